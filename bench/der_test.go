package bench_test

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"v2gbench/bench"
	"v2gbench/results/signals"
)

// closely is under 1 % of either vehicle's rating.
const closely = 60

// A response is the power that must be measured at a time in the charge loop.
type response struct{ at, watts, vars float64 }

func (p played) mustRespond(t *testing.T, want []response, tolerance float64) {
	t.Helper()
	p.mustPass(t)
	for _, w := range want {
		if s := p.at(w.at); !near(p.wattsAt(w.at), w.watts, tolerance) || !near(float64(s.Vars.Value), w.vars, tolerance) {
			t.Errorf("after %v s, at %.1f V and %.2f Hz: %.0f W and %.0f var, want %.0f W and %.0f var",
				w.at, s.Volts.Value, s.Frequency.Value, p.wattsAt(w.at), s.Vars.Value, w.watts, w.vars)
		}
	}
}

// The IEC car has 11040 W and VA, 16 A on three phases at 230 V, and 5000 var. The SAE car has 7200 W and VA,
// 30 A at 240 V, and 3600 var. Both discharge from the first second on, and reactive power ranks above active power.
var builtInResponses = map[string][]response{
	"der-iec": {
		{3.4, -11040, 0},
		{5.4, -6624, 0},       // 51.2 Hz: 1 Hz at 40 % a hertz
		{7.4, -10889, 1822},   // 241.5 V: half of 33 %, and √(11040² - 1822²)
		{9.4, -5520, 3643},    // 255 V: volt-watt leaves half, and all of 33 %
		{11.4, -10488, -1228}, // 220 V: 3.1/9.2 of -33 %, and √((3·16·220)² - 1228²)
	},
	"der-sae": {
		{3.4, -7200, 0},
		{5.4, -4886, 0},    // 61 Hz: (1 - 0.036) / (60 · 0.05) of 7200 W less
		{7.4, -7024, 1584}, // 252 V: half of 44 %, and √(7200² - 1584²)
		{9.4, -3600, 3168}, // 259.2 V: volt-watt leaves half, and all of 44 %
		{10.4, 0, 0},       // 110 V: momentary cessation
		{11.9, -7200, 0},   // 240 V after a second: no trip
	},
}

func TestBuiltInsSupportTheGrid(t *testing.T) {
	for profile, want := range builtInResponses {
		t.Run(profile, func(t *testing.T) {
			eachRole(t, func(t *testing.T, role string) {
				mode := map[string]string{"evcc": "scheduled", "secc": "dynamic"}[role]
				p := play(t, bench.Options{Role: role, Profile: profile, Set: []string{"control_mode=" + mode}})
				if role == "evcc" {
					p.mustRespond(t, want, closely)
				} else { // the charger's meter dates a reading to half a second either way
					for _, w := range want[1:4] {
						p.mustRespond(t, []response{{w.at - 0.5, w.watts, w.vars}}, 4*closely)
					}
				}
				if said := p.said(map[string]uint16{"der-iec": 0x8010, "der-sae": 0x8011}[profile]); said != "AC_ChargeParameterDiscovery AC_ChargeLoop" {
					t.Errorf("under the service's payload type: %q", said)
				}
				p.mustChart(t)
			})
		})
	}
}

// mustChart checks that the settled measurements of each chart lie on its curve, and that these are not all at rest.
func (p played) mustChart(t *testing.T) {
	t.Helper()
	var support signals.GridSupport
	for _, event := range p.events {
		support.Observe(event)
	}
	var titles []string
	for _, chart := range support.Charts()[:3] {
		curve, levels := chart.Commanded[0].Points, map[float64]bool{}
		for _, m := range chart.Measured {
			if near(m.Y, curve.At(m.X), 4*closely) {
				levels[math.Round(curve.At(m.X)/500)] = true
			}
		}
		if titles = append(titles, chart.Title[:8]); len(levels) < 2 {
			t.Errorf("%s: the measurements meet %v at %d levels", chart.Title, curve, len(levels))
		}
	}
	if got := strings.Join(titles, " "); got != "Volt-var Volt-wat Frequenc" {
		t.Errorf("charts: %s", got)
	}
}

// grid returns the setting for steps such as "3s 250 V" and "5s 50.4 Hz".
func grid(steps ...string) string {
	for i, step := range steps {
		at, value, _ := strings.Cut(step, " ")
		steps[i] = fmt.Sprintf("{at=%q, %s=%q}", at, map[bool]string{true: "voltage", false: "frequency"}[strings.HasSuffix(value, "V")], value)
	}
	return "grid.step=[" + strings.Join(steps, ", ") + "]"
}

func TestEachGridFunction(t *testing.T) {
	for name, c := range map[string]struct {
		profile string
		charger []string
		vehicle []string
		want    []response
	}{
		"under-frequency while charging": {"der-iec", []string{grid("3s 49.3 Hz", "5s 47.3 Hz")}, []string{"event=[]"},
			[]response{{2.9, 11040, 0}, {4.9, 8832, 0}, {6.9, 0, 0}}}, // 20 %, then 100 % of 11040 W less
		"droop of the momentary power, with hysteresis": {"der-iec",
			[]string{grid("3s 51.2 Hz", "5s 50.15 Hz", "7s 50 Hz"), "der.over_frequency.momentary=true", "der.over_frequency.stop=50.1 Hz", "der.max_discharge=50 %"}, nil,
			[]response{{2.9, -5520, 0}, {4.9, -3312, 0}, {6.9, -3312, 0}, {8.9, -5520, 0}}}, // 40 % of 5520 W
		"slope as droop": {"der-iec", []string{grid("3s 51.2 Hz"), "iso20.slope_is_droop=true"}, []string{"iso20.slope_is_droop=true"}, []response{{4.9, -6624, 0}}},
		"response time": {"der-sae", []string{grid("3s 252 V"), "der.volt_var.response=4s"}, nil,
			[]response{{5.15, -7118, 1083}, {7.15, -7057, 1426}}}, // 1 - 10^-0.5 and 90 % of 1584 var
		"watt-var, IEC": {"der-iec", []string{grid(), "der.functions=watt-var", `der.change=[{at="3s", max_discharge="75 %"}]`}, nil,
			[]response{{4.9, -8280, 1822}}},
		"watt-var, SAE": {"der-sae", []string{grid(), "der.functions=watt-var", `der.change=[{at="3s", active_power="-5400 W"}]`}, nil,
			[]response{{4.9, -5400, 1584}}},
		"watt-cos phi": {"der-iec", []string{grid(), "der.functions=watt-cos-phi", "der.max_discharge=75 %"}, nil,
			[]response{{3.9, -8280, 1887}}}, // cos φ 0.975, whose tangent is 0.2279
		"lock-in": {"der-iec", []string{grid("3s 242 V", "5s 235 V", "7s 229 V"), "der.functions=watt-var", "der.max_discharge=75 %", "der.watt_var.lock_in=241 V", "der.watt_var.lock_out=230 V"}, nil,
			[]response{{2.9, -8280, 0}, {4.9, -8280, 1822}, {6.9, -8280, 1822}, {8.9, -8280, 0}}},
		"set points, IEC": {"der-iec", []string{grid(), `der.change=[{at="3s", power_factor=0.9}, {at="4s", reactive_power="-2 kvar"}, {at="5s", release=true}]`}, nil,
			[]response{{3.9, -9936, 4812}, {4.9, -10857, -2000}, {6.9, -11040, 0}}},
		"set points, SAE": {"der-sae", []string{grid(), `der.change=[{at="3s", power_factor=-0.9}, {at="4s", reactive_power="2 kvar"}, {at="5s", release=true, max_discharge="25 %"}]`}, nil,
			[]response{{3.9, -6480, -3138}, {4.9, -6917, 2000}, {6.9, -1800, 0}}},
		"fault ride-through": {"der-iec", []string{grid("3s 184 V", "4s 230 V")}, nil,
			[]response{{3.9, -8095, -3533}, {5.9, -11040, 0}}}, // 2 · 0.2 · 16 A at 184 V, within 8832 VA
		"zero current": {"der-iec", []string{grid("3s 100 V", "4s 150 V", "5s 230 V")}, nil,
			[]response{{3.9, 0, 0}, {4.9, 0, 0}, {6.9, -11040, 0}}},
		"enter service": {"der-sae", []string{grid("0s 60.5 Hz", "3s 60 Hz"), "der.enter_service.delay=2s", "der.enter_service.ramp=40s"}, nil,
			[]response{{2.9, 0, 0}, {4.9, 0, 0}, {8.15, -540, 0}}}, // 3 s of the ramp
		"permit service": {"der-sae", []string{grid(), `der.change=[{at="3s", permit_service=false}, {at="5s", permit_service=true}]`}, nil,
			[]response{{2.9, -7200, 0}, {3.5, 0, 0}, {5.4, 0, 0}, {7.5, -7200, 0}}},
		"riding through 2 s": {"der-sae", []string{grid("3s 110 V", "4.5s 240 V")}, nil, []response{{4.4, 0, 0}, {5.4, -7200, 0}}},
		"tripping after 2 s": {"der-sae", []string{grid("3s 110 V", "5.2s 240 V"), "der.enter_service.delay=2s"}, nil,
			[]response{{6.9, 0, 0}, {8.9, -7200, 0}}},
		"tripping at 62 Hz while charging": {"der-sae", []string{grid("3s 62.1 Hz", "4s 60.2 Hz", "6s 60 Hz")}, []string{"event=[]"},
			[]response{{2.9, 7200, 0}, {3.4, 0, 0}, {5.9, 0, 0}, {7.9, 7200, 0}}},
		"a vehicle without volt-var": {"der-sae", []string{grid("3s 252 V")}, []string{"der.lacks=volt-var"}, []response{{4.9, -7200, 0}}},
	} {
		t.Run(name, func(t *testing.T) {
			set := append(on("charger", "evcc", c.charger...), on("vehicle", "evcc", c.vehicle...)...)
			play(t, bench.Options{Profile: c.profile, Set: set, ChargeTime: new(9 * time.Second)}).mustRespond(t, c.want, closely)
		})
	}
}

func TestAVehicleStepsTheGridToo(t *testing.T) {
	set := []string{"dut." + grid(), "profile." + grid("3s 61 Hz")}
	play(t, bench.Options{Profile: "der-sae", Set: set, ChargeTime: new(6 * time.Second)}).mustRespond(t, []response{{4.9, -4886, 0}}, closely)
}
