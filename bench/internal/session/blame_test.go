package session

import (
	"math"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"v2gbench/bench/internal/physics"
	"v2gbench/bench/internal/seat"
	"v2gbench/bench/internal/virtual"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
	"v2gbench/stack"
)

func TestAStageThatDisobeysIsTheBenchsFault(t *testing.T) {
	for _, c := range []struct {
		name, role, phase string
		does              physics.Regulator
	}{
		{"a battery that stays low", "evcc", "SLAC", physics.Regulator{Volts: 200, Source: 2, Sink: 100}},
		{"a battery that rises", "evcc", "charging", physics.Regulator{Volts: 435, Source: 20, Sink: 100}},
		{"a battery that collapses", "evcc", "charging", physics.Regulator{Sink: 140}},
		{"a battery that takes nothing", "evcc", "charging", physics.Regulator{Volts: 360}},
		{"a supply that gives nothing", "secc", "SLAC", physics.Regulator{}},
		{"a supply that stays low", "secc", "pre-charge", physics.Regulator{Volts: 200, Source: 2}},
		{"a supply that gives too much", "secc", "charging", physics.Regulator{Volts: 490, Source: 145}},
	} {
		tr := try(t, Options{Role: c.role}, "", func(tr *trial) {
			if tr.in(c.phase) {
				tr.World.Bus.Runaway(tr.side, &c.does)
			}
		})
		if tr.summary.Verdict != rules.Error || tr.blamesTheDevice() {
			t.Errorf("%s: %s\n%s", c.name, tr.summary.Verdict, tr.said())
		}
	}
}

func panicAt(when func(timeline.Event) bool) func(*timeline.Feed) {
	return func(feed *timeline.Feed) {
		for events := feed.Next(); events != nil; events = feed.Next() {
			if slices.ContainsFunc(events, when) {
				panic("on purpose")
			}
		}
	}
}

func TestAPanicOnAnyGoroutineEndsSafe(t *testing.T) {
	inCharge := func(event timeline.Event) bool {
		m, ok := event.(*timeline.Message)
		return ok && strings.HasPrefix(m.Name, "CurrentDemand")
	}
	for _, role := range []string{"evcc", "secc"} {
		plan, err := Load(Options{Role: role, Protocols: []string{"iso2"}})
		check(t, err)
		var panicked float64 // seconds
		observing := func(when func(timeline.Event) bool) Session {
			return Session{Bench: Intervention{Observe: func(event timeline.Event) {
				if when(event) {
					panicked = event.When().T.Seconds()
					panic("on purpose")
				}
			}}}
		}
		from := func(party timeline.Party) Session {
			return observing(func(e timeline.Event) bool { return inCharge(e) && e.(*timeline.Message).Party == party })
		}
		for name, s := range map[string]Session{
			"the connection's reader": from(plan.Role.Peer()),
			"the session":             from(plan.Role),
			"the modem's reader":      observing(is[*timeline.HomePlug]),
			"SDP's request":           observing(is[*timeline.SDPRequest]),
			"SDP's response":          observing(is[*timeline.SDPResponse]),
			"a new connection":        observing(is[*timeline.TCPOpen]),
			"the pilot's watcher":     observing(is[*timeline.Pilot]),
			"the relays' worker":      observing(is[*timeline.RelayCommand]),
			"an injector":             {Bench: Intervention{Seams: seat.Seams{Messages: stack.Injector{Edit: func(*stack.Outgoing) error { panic("on purpose") }}}}},
			"the display":             {Watch: panicAt(inCharge)},
		} {
			t.Run(role+"/"+name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					tr := &trial{side: virtual.SideOf(plan.Role)}
					s.Bench.Begin = func(c *Controls) func() { tr.Controls = c; return nil }
					tr.summary, err = plan.Run(t.Context(), s)
					check(t, err)
					if tr.summary.Verdict != rules.Error || !strings.Contains(tr.said(), "on purpose") {
						t.Errorf("%s\n%s", tr.summary.Verdict, tr.said())
					}
					if cause := tr.summary.Cause; name == "the session" && cause.T > panicked+0.05 {
						t.Errorf("a panic at %.3f s trips at %.3f s", panicked, cause.T)
					}
					if tr.Controls != nil && (tr.live() || tr.blamesTheDevice()) {
						t.Errorf("live: %v\n%s", tr.live(), tr.said())
					}
				})
			})
		}
	}
}

func is[E timeline.Event](event timeline.Event) bool {
	_, ok := event.(E)
	return ok
}

func TestSamplesCarryTheRigsAccuracy(t *testing.T) {
	plan, err := Load(Options{Rig: "low-voltage", Set: []string{"emulated=true", "vehicle.accuracy={reading='1 %', voltage='0.1 V'}"}})
	check(t, err)
	synctest.Test(t, func(t *testing.T) {
		seen := false
		_, err := plan.Run(t.Context(), Session{Bench: Intervention{Observe: func(event timeline.Event) {
			if s, ok := event.(*timeline.Sample); ok && s.Amps.Value > 10 {
				seen = true
				// The rig's scales are 10 and 25.
				if math.Abs(float64(s.Volts.Value/100+1-s.VoltsTolerance)) > 0.001 || math.Abs(float64(s.Amps.Value/100+1.25-s.AmpsTolerance)) > 0.001 {
					t.Errorf("%+v", s)
				}
			}
		}}})
		if check(t, err); !seen {
			t.Error("no current flowed")
		}
	})
}

func TestAnACChargerOffersNoMorePowerThanItsRig(t *testing.T) {
	most := 0.0
	tr := try(t, Options{Role: "secc", Profile: "basic-ac", Set: []string{"safety.max_power=5 kW"}}, "", func(tr *trial) {
		most = max(most, tr.World.Mains.State().Watts)
	})
	if tr.summary.Verdict != rules.Pass || most < 4000 || most > 5050 {
		t.Errorf("%.0f W\n%s", most, tr.said())
	}
}
