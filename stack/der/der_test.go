package der_test

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"testing"
	"time"

	"v2gbench/.ci/need"
	"v2gbench/stack"
	"v2gbench/stack/der"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
)

const tick = 10 * time.Millisecond

var (
	ratings = der.Ratings{Volts: 230, Hertz: 60, ChargeWatts: 10e3, DischargeWatts: 10e3, Vars: 5e3}
	feeding = der.Input{Volts: 230, Hertz: 60, Watts: -8e3, MaxCharge: 10e3, MaxDischarge: 10e3, MaxApparent: 10e3}
)

func Example() {
	settings := &der.Settings{
		Ratings: der.Ratings{Volts: 240, Hertz: 60, DischargeWatts: 7200, Vars: 3600},
		VoltVar: &der.Response{Curve: der.Curve{{X: 244.8, Y: 0}, {X: 259.2, Y: 44}}},
	}
	var inverter der.Inverter
	watts, vars := inverter.Step(settings, der.Input{Volts: 252, Hertz: 60, Watts: -7200, MaxDischarge: 7200, MaxApparent: 7200}, time.Second)
	fmt.Printf("%v: %.0f W, %.0f var\n", inverter.State(), watts, vars)
	// Output: in service: -7024 W, 1584 var
}

// tripsAfter returns how long an inverter in service lasts at a voltage, or a minute.
func tripsAfter(s *der.Settings, in der.Input) (lasted time.Duration) {
	var inverter der.Inverter
	inverter.Step(s, feeding, tick)
	for ; lasted < time.Minute && inverter.State() != der.Tripped; lasted += tick {
		inverter.Step(s, in, tick)
	}
	return lasted
}

func TestTripTimes(t *testing.T) {
	s := &der.Settings{Ratings: ratings, OverVolts: der.Regions{MustTrip: der.Steps(der.Point{X: 13, Y: 253}, der.Point{X: 0.16, Y: 276})}}
	in := feeding
	for volts, want := range map[stack.Volts]time.Duration{253: time.Minute, 254: 13 * time.Second, 275: 13 * time.Second, 277: 160 * time.Millisecond} {
		in.Volts = volts
		if got := tripsAfter(s, in); got != want {
			t.Errorf("at %v V after %v, want %v", volts, got, want)
		}
	}
}

func TestRandomDelayStaysInItsRange(t *testing.T) {
	s := &der.Settings{Ratings: ratings, EnterService: &der.EnterService{MaxVolts: 250, MaxHertz: 61, Delay: time.Second, RandomDelay: 2 * time.Second}}
	seen := map[time.Duration]bool{}
	for range 20 {
		var inverter der.Inverter
		var waited time.Duration
		for ; inverter.State() != der.InService; waited += tick {
			inverter.Step(s, feeding, tick)
		}
		if seen[waited] = true; waited < time.Second || waited > 3*time.Second {
			t.Errorf("entered service after %v", waited)
		}
	}
	if len(seen) < 2 {
		t.Error("the delay is not random")
	}
}

// vectors returns the reference messages of both variants by name.
func vectors(t *testing.T) map[string]exi.Message {
	found := map[string]exi.Message{}
	for _, schema := range []string{"der-iec", "der-sae"} {
		file, err := os.Open(need.Shared(t, "reference/exi/"+schema+".jsonl"))
		if err != nil {
			t.Fatal(err)
		}
		defer file.Close()
		for decoder := json.NewDecoder(file); decoder.More(); {
			var row struct{ Name, Hex string }
			if err := decoder.Decode(&row); err != nil {
				t.Fatal(err)
			}
			payload, _ := hex.DecodeString(row.Hex)
			if m, err := message.ByName(schema).Decode(payload); err == nil {
				found[schema+"/"+row.Name] = m
			}
		}
	}
	return found
}

// These messages are EVerest's. It gives absolute units, and the time of a trip curve as y.
func TestSettingsOfAnotherStack(t *testing.T) {
	all := vectors(t)
	sae, iec := der.Settings{Ratings: ratings}, der.Settings{Ratings: ratings}
	if !sae.Hear(all["der-sae/everest-ac_der_sae_charge_parameter_discovery-3"]) || !iec.Hear(all["der-iec/everest-ac_der_iec_charge_parameter_discovery-4"]) {
		t.Fatal("they were not taken for settings")
	}
	got := fmt.Sprintf("%.4v", []any{
		sae.VoltVar.Curve, sae.VoltWatt.Curve, sae.OverVolts.MustTrip, *sae.PowerFactor, *sae.Vars, *sae.Watts, *sae.MaxDischarge, sae.EnterService.MaxVolts,
		iec.VoltVar.Curve, iec.OverFrequency.Start, iec.OverFrequency.Slope(iec.Ratings.Hertz), iec.OverVoltsRideThrough.Start,
	})
	const want = "[[{207 30} {253 -30}] [{253 110} {264 50}] [{1 264} {0.2 288}] {0.95 true} 2000 5000 80 253 [{207 32} {253 -32}] 50.1 0.4 110]"
	if got != want {
		t.Errorf("\n got %s\nwant %s", got, want)
	}
	in := feeding
	in.Volts = 276.1 // half way along the slope from 1 s to 0.2 s
	if lasted := tripsAfter(&sae, in); lasted != 600*time.Millisecond {
		t.Errorf("tripped after %v", lasted)
	}
}

// The vectors hold the lowest and highest value of every field. None may take the inverter past its limits.
func TestAnySettingsKeepTheLimits(t *testing.T) {
	heard := 0
	for name, m := range vectors(t) {
		s := der.Settings{Ratings: ratings}
		if !s.Hear(m) {
			continue
		}
		heard++
		for _, only := range []der.Function{der.All, der.VoltVar | der.VoltWatt, der.WattVar | der.FrequencyWatt, der.WattCosPhi | der.FaultSupport} {
			s, in, inverter := s.Only(only), feeding, der.Inverter{}
			s.Forbidden = false
			for i := range 40 {
				in.Volts, in.Hertz = stack.Volts(i*10), stack.Hertz(40+i)
				if watts, vars := inverter.Step(&s, in, time.Second); !(math.Hypot(float64(watts), float64(vars)) <= in.MaxApparent+1e-6) {
					t.Fatalf("%s: %v W and %v var at %v V", name, watts, vars, in.Volts)
				}
			}
		}
	}
	if heard < 40 {
		t.Errorf("only %d vectors belong to AC DER", heard)
	}
}
