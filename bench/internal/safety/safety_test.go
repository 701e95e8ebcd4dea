package safety

import (
	"errors"
	"math"
	"testing"
	"time"

	"v2gbench/bench/internal/rig"
	"v2gbench/cp"
	"v2gbench/instruments"
	"v2gbench/results/timeline"
)

var (
	battery = Request{Closed: true, Stage: instruments.SetPoint{Mode: instruments.Battery, Volts: 400, SinkAmps: 100, SourceAmps: 2}}
	supply  = Request{Closed: true, Stage: instruments.SetPoint{Mode: instruments.Source, Volts: 400, SourceAmps: 100}}
)

func asLoad(d *desk) { d.end.Stage = deskStage{d: d} }

func TestItClosesOnlyAcrossASmallVoltage(t *testing.T) {
	for name, c := range map[string]struct {
		party   timeline.Party
		wire    func(*desk)
		before  func(*desk)
		request Request
		closes  bool
	}{
		"a matched battery": {timeline.EV, func(d *desk) { d.own, d.pins = 400, 395 }, func(*desk) {}, battery, true},
		"a dead cable":      {timeline.EVSE, nil, func(*desk) {}, supply, true},
		"a cable that came alive since the last reading": {timeline.EVSE, nil, func(d *desk) { d.pins = 400 }, supply, false},
		"an inlet that overshot since the last reading": {
			timeline.EV, func(d *desk) { d.own, d.pins = 400, 395 }, func(d *desk) { d.pins = 450 }, battery, false,
		},
		"a battery that has not come up":    {timeline.EV, nil, func(*desk) {}, battery, false},
		"a bidirectional stage that is off": {timeline.EV, func(d *desk) { d.pins = 400 }, func(*desk) {}, Request{Closed: true}, false},
		"a load":                            {timeline.EV, asLoad, func(d *desk) { d.pins = 400 }, Request{Closed: true}, true},
		"a load on reversed pins":           {timeline.EV, asLoad, func(d *desk) { d.pins = -400 }, Request{Closed: true}, false},
	} {
		t.Run(name, func(t *testing.T) {
			onDesk(t, c.party, c.wire, func(t *testing.T, d *desk) {
				d.with(func() { c.before(d) })
				d.Ask(c.request)
				closed := false
				for range 100 {
					time.Sleep(5 * ms)
					closed = closed || get(d, &d.coil)
				}
				if closed != c.closes {
					t.Errorf("closed: %v", closed)
				}
			})
		})
	}
}

func TestAReadingThatIsNoNumberIsAFault(t *testing.T) {
	onDesk(t, timeline.EVSE, nil, func(t *testing.T, d *desk) {
		d.with(func() { d.pins = instruments.Volts(math.NaN()) })
		time.Sleep(200 * ms)
		if trip := d.State().Trip; trip == nil || trip.Device != "meter" {
			t.Errorf("trip: %v", trip)
		}
	})
}

func TestFeedbackThatBeatsTheRelaysReplyIsNoFault(t *testing.T) {
	onDesk(t, timeline.EVSE, func(d *desk) { d.confirm = 60 * ms }, func(t *testing.T, d *desk) {
		for _, r := range []Request{supply, {}} {
			d.Ask(r)
			time.Sleep(2 * time.Second)
			if state := d.State(); state.Trip != nil || state.Closed != r.Closed {
				t.Fatalf("asked for closed = %v: closed = %v, trip: %v", r.Closed, state.Closed, state.Trip)
			}
		}
	})
}

func TestItOpensOnlyOnAReadingFromAfterTheStageWasOff(t *testing.T) {
	onDesk(t, timeline.EVSE, func(d *desk) { d.measure = 40 * ms }, func(t *testing.T, d *desk) {
		d.Ask(Request{Closed: true})
		time.Sleep(time.Second)
		for d.Ask(supply); get(d, &d.point.Mode) == instruments.Off; {
			time.Sleep(ms)
		}
		// The reading under way shows no current yet. The relay is the faster of the two to obey.
		d.with(func() { d.obey = 30 * ms })
		d.Ask(Request{})
		time.Sleep(time.Second)
		if get(d, &d.openedOn) || d.State().Closed {
			t.Error("it opened while the stage was set to 100 A, or not at all")
		}
	})
}

func TestCloseWaitsForTheDischarge(t *testing.T) {
	onDesk(t, timeline.EV, func(d *desk) { d.measure = 40 * ms }, func(t *testing.T, d *desk) {
		for d.Ask(Request{Stage: battery.Stage}); get(d, &d.point.Mode) == instruments.Off; {
			time.Sleep(ms)
		}
		time.Sleep(ms)                 // simulated time would else let the reading under way begin at the very instant of the halt
		d.with(func() { d.own = 400 }) // after the last reading, and for good
		if d.Close(); !d.says(notDischarged) {
			t.Error("400 V were left without a word")
		}
	})
}

func TestAWeldAfterATripIsReported(t *testing.T) {
	onDesk(t, timeline.EVSE, nil, func(t *testing.T, d *desk) {
		d.Ask(supply)
		time.Sleep(time.Second)
		d.with(func() { d.welded = true })
		d.Stop("on purpose")
		if d.Close(); !d.says(welded) {
			t.Error("the contactor stayed closed without a word")
		}
	})
}

func TestAnUnconfirmedCloseIsUndoneOnceTheLineIsBack(t *testing.T) {
	onDesk(t, timeline.EVSE, nil, func(t *testing.T, d *desk) {
		d.with(func() { d.relayErr = instruments.ErrNoReply })
		d.Ask(supply)
		time.Sleep(500 * ms)
		if !get(d, &d.coil) || d.State().Trip == nil {
			t.Fatal("the fault did not take effect")
		}
		d.with(func() { d.relayErr = nil })
		time.Sleep(200 * ms)
		if get(d, &d.coil) {
			t.Error("the contactor is still closed")
		}
	})
}

func TestAStallIsTheMachinesAndNoDevices(t *testing.T) {
	onDesk(t, timeline.EVSE, nil, func(t *testing.T, d *desk) {
		d.Supervisor.mu.Lock()
		d.timers.beat = d.timers.beat.Add(-2 * time.Second)
		d.Supervisor.mu.Unlock()
		if d.Fail("meter", instruments.ErrNoReply); d.State().Trip.Device != "supervisor" {
			t.Errorf("trip: %v", d.State().Trip)
		}
	})
}

func TestAModelledInletShowsNoVoltageThatTheChargerNeverReported(t *testing.T) {
	onDesk(t, timeline.EV, func(d *desk) { d.end = &rig.End{Party: timeline.EV, Limits: d.end.Limits} }, func(t *testing.T, d *desk) {
		var r Request
		r.Expect.Volts = 900
		d.Ask(r)
		time.Sleep(180 * ms)
		if volts := d.State().Pins.Volts; volts != 900 {
			t.Errorf("%v V", volts)
		}
	})
}

func TestGapsInTheWiringAreWarnedOf(t *testing.T) {
	for _, c := range []struct {
		party timeline.Party
		wire  func(*rig.End)
		want  string
	}{
		{timeline.EVSE, func(*rig.End) {}, "leave the contactor closed"},
		{timeline.EVSE, func(e *rig.End) { e.Meter = nil }, "onto a live cable"},
		{timeline.EV, func(e *rig.End) { e.Meter = nil }, "empty capacitors"},
		{timeline.EVSE, asMains, "has no dead-man"},
		{timeline.EVSE, asMains, "nothing watches its limits"},
	} {
		onDesk(t, c.party, func(d *desk) { c.wire(d.end) }, func(t *testing.T, d *desk) {
			if !d.says(c.want) {
				t.Errorf("no word of %q", c.want)
			}
		})
	}
}

func asMains(e *rig.End) {
	e.AC, e.Stage, e.Meter, e.Limits.Amps, e.Limits.AcceptNoDeadMan = true, nil, nil, 32, true
}

func TestNoDutyCycleOffersMoreThanTheRigCarries(t *testing.T) {
	onDesk(t, timeline.EVSE, func(d *desk) { asMains(d.end) }, func(t *testing.T, d *desk) {
		for duty, allowed := range map[cp.Percent]bool{5: true, cp.DutyOf(32): true, 55: false, 96: false, 98: true, 100: true} {
			if err := d.CheckOutput(cp.Output{Duty: duty}); errors.Is(err, cp.ErrUnsupported) == allowed {
				t.Errorf("%v %%: %v", duty, err)
			}
		}
	})
}

func TestNoRequestTakesTheStagePastTheLimits(t *testing.T) {
	scaled := func(d *desk) { d.end.VoltsScale, d.end.AmpsScale, d.end.Limits.Watts = 2, 3, 50e3 }
	onDesk(t, timeline.EVSE, scaled, func(t *testing.T, d *desk) {
		d.Ask(supply)
		time.Sleep(time.Second)
		d.with(func() { d.own, d.pins = 500, 500 })
		values := []float64{math.NaN(), math.Inf(1), math.Inf(-1), -1, 1e300, 2001, 301}
		for _, volts := range values {
			for _, amps := range values {
				r := Request{Closed: true, Stage: instruments.SetPoint{
					Mode: instruments.Battery, Volts: instruments.Volts(volts), SourceAmps: instruments.Amps(amps), SinkAmps: instruments.Amps(amps),
				}}
				d.Ask(r)
				time.Sleep(100 * ms)
				p := get(d, &d.point)
				if !(p.Mode == instruments.Battery && p.Volts >= 0 && p.Volts <= 1000 && p.SourceAmps >= 0 && p.SourceAmps <= 100 && p.SinkAmps == p.SourceAmps) {
					t.Errorf("%g V and %g A set the stage to %+v", volts, amps, p)
				}
			}
		}
		d.with(func() { d.own, d.pins = 0, 0 })
	})
}

func TestAHungDriverHoldsUpNeitherTheContactorNorClose(t *testing.T) {
	onDesk(t, timeline.EVSE, nil, func(t *testing.T, d *desk) {
		d.Ask(supply)
		time.Sleep(time.Second)
		hang := make(chan struct{})
		defer close(hang)
		d.with(func() { d.hang = hang })
		if time.Sleep(1100 * ms); get(d, &d.coil) {
			t.Error("the contactor is still closed")
		}
		began := time.Now()
		if trip := d.Close(); trip == nil || trip.Device != "power stage" || !d.says("Treat the rig as live") || time.Since(began) > 20*time.Second {
			t.Errorf("after %v: %v", time.Since(began), trip)
		}
	})
}

func TestAPanicInsideTheSupervisorOpensThePath(t *testing.T) {
	onDesk(t, timeline.EVSE, nil, func(t *testing.T, d *desk) {
		d.Ask(supply)
		time.Sleep(time.Second)
		d.with(func() {
			d.spoil = func(event timeline.Event) {
				if _, ok := event.(*timeline.Sample); ok {
					panic("again and again")
				}
			}
		})
		if time.Sleep(50 * ms); get(d, &d.coil) || get(d, &d.point.Mode) != instruments.Off || !d.says("again and again") {
			t.Errorf("still live; trip: %v", d.State().Trip)
		}
	})
}

func TestTheDischargeResistorIsSpared(t *testing.T) {
	fed := func(d *desk) { d.end.Discharge, d.own = 2, 400 }
	onDesk(t, timeline.EVSE, fed, func(t *testing.T, d *desk) {
		if time.Sleep(9 * time.Second); !get(d, &d.dump) {
			t.Error("it is not used")
		}
		if time.Sleep(1100 * ms); get(d, &d.dump) || !d.says(notDischarged) {
			t.Error("it stays on a stage that keeps its voltage")
		}
	})
	onDesk(t, timeline.EV, func(d *desk) { fed(d); d.end.Contactor, d.end.Feedback = 0, 0 }, func(t *testing.T, d *desk) {
		if time.Sleep(time.Second); get(d, &d.dump) {
			t.Error("it lies across the charger's output")
		}
	})
}

func TestAnOldInsulationReadingDoesNotCount(t *testing.T) {
	wire := func(d *desk) { d.end.Insulation, d.insulation = deskMonitor{d: d}, instruments.InsulationGood }
	watch := func(t *testing.T, d *desk) {
		d.Ask(Request{WatchInsulation: true})
		if time.Sleep(2 * time.Second); d.State().Insulation != instruments.InsulationGood {
			t.Fatal("it does not measure")
		}
	}
	onDesk(t, timeline.EVSE, wire, func(t *testing.T, d *desk) {
		watch(t, d)
		d.Ask(Request{})
		if d.Ask(Request{WatchInsulation: true}); d.State().Insulation != instruments.InsulationUnknown {
			t.Error("a second cable check begins with the result of the first")
		}
	})
	onDesk(t, timeline.EVSE, wire, func(t *testing.T, d *desk) {
		watch(t, d)
		d.with(func() { d.insulation = instruments.InsulationUnknown })
		if time.Sleep(11 * time.Second); !d.says("measured nothing") {
			t.Error("a monitor that has stopped goes unnoticed")
		}
	})
}

func TestPinsThatStayLiveAreWarnedOf(t *testing.T) {
	onDesk(t, timeline.EVSE, func(d *desk) { d.pins = -400 }, func(t *testing.T, d *desk) {
		if trip := d.Close(); trip != nil || !d.says("still showed 400 V") {
			t.Errorf("no warning; trip: %v", trip)
		}
	})
}
