package profiles_test

import (
	"strings"
	"testing"

	"v2gbench/profiles"
)

func TestGridSupportMistakesAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		`der.functions = ["volt-var", "watt-var"]`:                                   "only one of",
		`der.functions = ["zero-current"]`:                                           "der-sae has no zero-current",
		`der.volt_var.points = [{ voltage = "240 V", reactive = "0 %" }]`:            "2 to 10 points",
		`der.watt_var.points = [{ voltage = "1 V" }, { voltage = "2 V" }]`:           "has power and reactive",
		`der.trip = [{ do = "cease", frequency = "62 Hz" }]`:                         "by voltage alone",
		`der.change = [{ at = "1s", power_factor = 0.9, reactive_power = "1 var" }]`: "either power_factor or reactive_power",
		`grid.frequency = "50 Hz"`:                                                   "at or below the grid's 50 Hz",
		`iso20.currency = "euro"`:                                                    "ISO 4217",
	} {
		if _, err := profiles.LoadCharger(write(t, "grid.toml", []byte("base = 'der-sae'\n"+text))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestCostMistakesAreNamed(t *testing.T) {
	for slots, want := range map[string]string{
		`{ costs = [{ from = "1 kW", co2 = 1 }] }`:          `first cost is from "0 W"`,
		`{ costs = [{ from = "0 W" }] }`:                    "needs a price",
		`{ costs = [{ price = "101 %" }] }`:                 "100 %",
		`{ costs = [{ price = "1 %" }] }, { start = "1h" }`: "as many costs as the first",
	} {
		if _, err := profiles.LoadCharger(write(t, "costs.toml", []byte("[[schedule]]\nslots = ["+slots+"]"))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", slots, err, want)
		}
	}
}
