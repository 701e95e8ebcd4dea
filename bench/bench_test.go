package bench_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/bench"
	"v2gbench/results"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
)

// A played session is a virtual run under simulated time, with all of its events.
type played struct {
	*results.Summary
	events []timeline.Event
}

func play(t *testing.T, o bench.Options) played { return playUntil(t, o, 0) }

// playUntil asks the session to stop after a time, unless that is 0.
func playUntil(t *testing.T, o bench.Options, stopAfter time.Duration) (p played) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		setup, err := bench.Load(o)
		if err != nil {
			t.Fatal(err)
		}
		stop := make(chan struct{})
		if stopAfter > 0 {
			defer time.AfterFunc(stopAfter, func() { close(stop) }).Stop()
		}
		p.Summary, err = setup.Run(t.Context(), bench.Session{Stop: stop, Watch: func(feed *timeline.Feed) {
			for events := feed.Next(); events != nil; events = feed.Next() {
				p.events = append(p.events, events...)
			}
		}})
		if err != nil {
			t.Fatal(err)
		}
	})
	if t.Failed() {
		t.FailNow()
	}
	return p
}

func eventsOf[E timeline.Event](p played) (found []E) {
	for _, event := range p.events {
		if e, ok := event.(E); ok {
			found = append(found, e)
		}
	}
	return found
}

func (p played) phases() (names []string) {
	for _, phase := range eventsOf[*timeline.Phase](p) {
		names = append(names, phase.Name)
	}
	return names
}

func (p played) end() *timeline.End { return eventsOf[*timeline.End](p)[0] }

// watts returns the least and the most power that was measured.
func (p played) watts() (least, most float64) {
	for _, sample := range eventsOf[*timeline.Sample](p) {
		if watts, ok := sample.Power(); ok {
			least, most = min(least, float64(watts)), max(most, float64(watts))
		}
	}
	return least, most
}

func (p played) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "verdict %s, ended %s %q, phases %v", p.Verdict, p.end().How, p.end().Text, p.phases())
	for _, f := range p.Findings {
		fmt.Fprintf(&b, "\n  %s %s %s at %v: %s", f.Verdict, f.Party, f.Rule, f.T, f.Text)
	}
	for _, note := range eventsOf[*timeline.Note](p) {
		fmt.Fprintf(&b, "\n  note at %v: %s", note.T, note.Text)
	}
	return b.String()
}

func (p played) mustPass(t *testing.T) {
	t.Helper()
	if p.Verdict != rules.Pass || p.Cause != nil || p.end().How != timeline.Completed {
		t.Fatal(p)
	}
}

func (p played) mustReach(t *testing.T, watts float64) {
	t.Helper()
	least, most := p.watts()
	if watts < 0 {
		most = least
	}
	if ratio := most / watts; ratio < 0.95 || ratio > 1.05 {
		t.Errorf("reached %.0f W, want %.0f W\n%v", most, watts, p)
	}
}

func eachRole(t *testing.T, test func(t *testing.T, role string)) {
	for _, role := range []string{"evcc", "secc"} {
		t.Run(role, func(t *testing.T) { test(t, role) })
	}
}

// on prefixes a setting so that it reaches the vehicle or the charger, whichever the bench plays.
func on(end, role string, settings ...string) (list []string) {
	prefix := "dut."
	if (end == "vehicle") == (role == "evcc") {
		prefix = "profile."
	}
	for _, setting := range settings {
		list = append(list, prefix+setting)
	}
	return list
}

func TestDCChargeInEachProtocol(t *testing.T) {
	for protocol, namespace := range map[string]string{"din": "urn:din:70121:2012:MsgDef", "j2847": "", "iso2": "urn:iso:15118:2:2013:MsgDef"} {
		t.Run(protocol, func(t *testing.T) {
			eachRole(t, func(t *testing.T, role string) {
				p := play(t, bench.Options{Role: role, Protocols: []string{protocol}})
				p.mustPass(t)
				p.mustReach(t, 100*365)
				if s := p.Sessions[0]; !p.Simulated || s.LastMessage != "SessionStopRes" || namespace != "" && *s.Protocol != namespace {
					t.Errorf("simulated %v, session %+v", p.Simulated, s)
				}
				want := []string{"plug in", "SLAC", "handshake", "cable check", "pre-charge", "charging", "welding detection", "unplug"}
				if got := slices.DeleteFunc(p.phases(), func(s string) bool { return !slices.Contains(want, s) }); !slices.Equal(got, want) {
					t.Errorf("phases %v, want %v", got, want)
				}
			})
		})
	}
}

func TestACCharge(t *testing.T) {
	for _, c := range []struct {
		name, profile, dut string
		set                []string
		watts              float64
	}{
		{name: "three phases", profile: "ac", watts: 3 * 16 * 230},
		{name: "one phase", profile: "ac", set: []string{"limits.phases=1"}, watts: 16 * 230},
		{name: "by duty", profile: "basic-ac", watts: 3 * 16 * 230},
	} {
		t.Run(c.name, func(t *testing.T) {
			eachRole(t, func(t *testing.T, role string) {
				p := play(t, bench.Options{Role: role, Profile: c.profile, Set: c.set})
				p.mustPass(t)
				p.mustReach(t, c.watts)
			})
		})
	}
}

func TestDutySetsTheCurrent(t *testing.T) {
	eachRole(t, func(t *testing.T, role string) {
		p := play(t, bench.Options{Role: role, Profile: "basic-ac", Set: on("charger", role, "limits.max_current=10 A")})
		p.mustPass(t)
		p.mustReach(t, 3*10*230)
	})
}

func TestChargerFallsBackToNominalDuty(t *testing.T) {
	for _, o := range []bench.Options{{Role: "secc", Profile: "ac", DUT: "basic-ac"}, {Role: "evcc", Profile: "basic-ac", DUT: "ac"}} {
		p := play(t, o)
		p.mustPass(t)
		p.mustReach(t, 3*16*230)
		if len(p.Messages) != 0 || p.Duration < 20 {
			t.Errorf("%d kinds of message in %v s", len(p.Messages), p.Duration)
		}
	}
}

func TestVehicleFallsBackAtAChargerWithNoDigitalLink(t *testing.T) {
	p := play(t, bench.Options{Role: "evcc", Profile: "ac", DUT: "basic-ac"})
	p.mustReach(t, 3*16*230)
	if p.Verdict != rules.Warn || len(p.Findings) != 1 || p.Findings[0].Rule != "slac/no-match" {
		t.Errorf("the user must learn that the protocol was not tried: %v", p)
	}
	p = play(t, bench.Options{Role: "secc", Profile: "basic-ac", DUT: "ac"})
	p.mustPass(t)
	p.mustReach(t, 3*16*230)
}

func TestSessionControl(t *testing.T) {
	for _, profile := range []string{"dc", "ac"} {
		for _, c := range []struct {
			end, do         string
			sessions, loops int
		}{{"vehicle", "renegotiate", 1, 2}, {"charger", "renegotiate", 1, 2}, {"vehicle", "pause", 2, 2}, {"charger", "stop", 1, 1}} {
			t.Run(profile+" "+c.end+" "+c.do, func(t *testing.T) {
				eachRole(t, func(t *testing.T, role string) {
					p := play(t, bench.Options{Role: role, Profile: profile, Set: on(c.end, role, `event=[{at="2s", do="`+c.do+`"}]`)})
					p.mustPass(t)
					loops := len(slices.DeleteFunc(p.phases(), func(s string) bool { return s != "charging" }))
					if len(p.Sessions) != c.sessions || loops != c.loops {
						t.Errorf("%d sessions and %d charge loops\n%v", len(p.Sessions), loops, p)
					}
				})
			})
		}
	}
}

func TestTheWeakerEndSetsTheCurrent(t *testing.T) {
	eachRole(t, func(t *testing.T, role string) {
		for setting, watts := range map[string]float64{
			"limits.max_current=30 A": 30 * 361.5, "limits.max_power=20 kW": 20e3, `schedule=[{slots=[{start="0s", power="15 kW"}]}]`: 15e3,
		} {
			p := play(t, bench.Options{Role: role, Set: on("charger", role, setting)})
			p.mustPass(t)
			p.mustReach(t, watts)
		}
	})
}

func TestChargeEndsAtTheTarget(t *testing.T) {
	p := play(t, bench.Options{ChargeTime: new(time.Duration(0)), Set: []string{"battery.capacity=1 kWh", "battery.target_soc=60 %"}})
	p.mustPass(t)
	if wh := p.Sessions[0].EnergyWh; wh < 195 || wh > 210 {
		t.Errorf("a fifth of 1 kWh took %v Wh", wh)
	}
}

func TestStopInEveryPhaseIsOrderly(t *testing.T) {
	eachRole(t, func(t *testing.T, role string) {
		for after := 100 * time.Millisecond; after < 7*time.Second; after += 450 * time.Millisecond {
			p := playUntil(t, bench.Options{Role: role, ChargeTime: new(time.Hour)}, after)
			if p.end().How != timeline.Stopped || p.Verdict == rules.Fail || p.Verdict == rules.Error || p.Duration > after.Seconds()+10 {
				t.Errorf("stopped after %v, ended after %v s: %v", after, p.Duration, p)
			}
			if slices.Contains(p.phases(), "charging") && p.Sessions[0].LastMessage != "SessionStopRes" {
				t.Errorf("stopped after %v: %v", after, p)
			}
		}
	})
}

func TestEveryDriverServesASession(t *testing.T) {
	small := []string{"safety.max_power=200 W", "safety.max_voltage=140 V", "safety.max_current=4 A", "vehicle.power.voltage_scale=4", "vehicle.power.current_scale=100"}
	for _, c := range []struct {
		role  string
		set   []string
		watts float64
	}{
		{"evcc", []string{"vehicle.pilot.driver=direct", "vehicle.power.driver=ea-psb", "vehicle.relays.driver=waveshare", "vehicle.inputs.driver=relays", "vehicle.dead_man.pin="}, 36500},
		{"evcc", []string{"vehicle.pilot.driver=yeti", "vehicle.power.driver=ea-el", "vehicle.relays.driver=lcus"}, 36000},
		{"evcc", []string{"vehicle.power.driver=itech-it8800", "vehicle.meter.driver=none", "vehicle.relays.driver=numato"}, 36000},
		{"evcc", []string{"vehicle.power.driver=chroma-63200a", "vehicle.modem.driver=none"}, 36000},
		{"evcc", append([]string{"vehicle.power.driver=rigol-dl3000"}, small...), 36000},
		{"evcc", append([]string{"vehicle.power.driver=siglent-sdl1000x"}, small...), 36000},
		{"secc", []string{"charger.pilot.driver=direct", "charger.power.driver=ea-ps", "charger.relays.driver=waveshare", "charger.inputs.driver=none"}, 36500},
		{"secc", []string{"charger.pilot.driver=yeti", "charger.power.driver=itech-it6000c", "charger.insulation.driver=none", "safety.max_power=50 kW"}, 36500},
		{"secc", []string{"charger.power.driver=keysight-rp7900", "charger.meter.driver=none", "dut.limits.max_current=10 A"}, 3600},
		{"secc", []string{"charger.power.driver=ea-psb", "charger.relays.contactor=0", "charger.inputs.driver=none"}, 36500},
	} {
		t.Run(strings.Join(c.set[:2], ","), func(t *testing.T) {
			p := play(t, bench.Options{Role: c.role, Set: c.set})
			p.mustPass(t)
			p.mustReach(t, c.watts)
		})
	}
}

func TestScaledBenchRecordsBothVoltages(t *testing.T) {
	p := play(t, bench.Options{Set: []string{"vehicle.power.voltage_scale=4", "safety.max_voltage=150 V"}})
	p.mustPass(t)
	peak := slices.MaxFunc(eventsOf[*timeline.Sample](p), func(a, b *timeline.Sample) int { return int(a.Amps.Value - b.Amps.Value) })
	if peak.Volts.Value < 360 || peak.Volts.Value != 4*peak.WireVolts.Value {
		t.Errorf("%+v in messages, %+v on the wire", peak.Volts, peak.WireVolts)
	}
}

func TestAFaultyDeviceIsNamed(t *testing.T) {
	p := play(t, bench.Options{Set: []string{"dut.delays={CurrentDemand='300ms'}"}})
	if p.Verdict != rules.Fail || p.Cause == nil || p.Cause.Rule != "v2g/response-timeout" || p.Cause.Party != timeline.EVSE {
		t.Errorf("cause %+v: %v", p.Cause, p)
	}
}

func TestAcceptedDeviationDoesNotFail(t *testing.T) {
	slow := "dut.delays={CurrentDemand='300ms'}"
	p := play(t, bench.Options{Set: []string{slow}})
	if p.Verdict != rules.Fail {
		t.Fatal(p)
	}
	p = play(t, bench.Options{Set: []string{slow, fmt.Sprintf("accept=[{rule=%q, reason='known'}]", p.Cause.Rule)}})
	if p.Verdict != rules.Warn {
		t.Error(p)
	}
}

func TestNoDeviceIsNoVerdict(t *testing.T) {
	p := play(t, bench.Options{Role: "secc", Profile: "basic-ac", DUT: "dc", Set: []string{"wait=5s"}})
	if p.Verdict != rules.Inconclusive {
		t.Error(p)
	}
}

func BenchmarkLoad(b *testing.B) {
	for b.Loop() {
		if _, err := bench.Load(bench.Options{}); err != nil {
			b.Fatal(err)
		}
	}
}
