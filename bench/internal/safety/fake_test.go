package safety

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/bench/internal/journal"
	"v2gbench/bench/internal/rig"
	"v2gbench/instruments"
	"v2gbench/results/timeline"
)

const ms = time.Millisecond

// A desk is a rig whose devices do just what a test says, so that it can arrange the races that emulators seldom meet.
type desk struct {
	*Supervisor
	end *rig.End

	mu           sync.Mutex
	point        instruments.SetPoint
	own, pins    instruments.Volts
	coil, welded bool
	openedOn     bool          // the contactor opened while the stage was set to give current
	confirm      time.Duration // from a relay's moving to its reply
	measure      time.Duration // from the stage's measuring to its reply
	obey         time.Duration // until the stage follows a command
	relayErr     error         // the relays' reply; they close all the same, and do not open
	hang         chan struct{} // if set, the stage's calls wait for it, whatever their context
	dump         bool
	insulation   instruments.InsulationState
	spoil        func(timeline.Event) // sees each event
	said         []string
}

func (d *desk) with(change func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change()
}

func get[T any](d *desk, field *T) (v T) {
	d.with(func() { v = *field })
	return v
}

func (d *desk) says(word string) (found bool) {
	d.with(func() { found = strings.Contains(strings.Join(d.said, "\n"), word) })
	return found
}

type (
	deskStage struct {
		instruments.Stage
		d       *desk
		sources bool
	}
	deskMeter struct {
		instruments.DCMeter
		d *desk
	}
	deskMonitor struct {
		instruments.InsulationMonitor
		d *desk
	}
	deskRelays struct {
		instruments.Relays
		d *desk
	}
)

func (s deskStage) Ratings() instruments.Ratings {
	return instruments.Ratings{Limits: s.d.end.Limits.Limits, Sources: s.sources, Sinks: true}
}
func (deskStage) Protect(context.Context, instruments.Limits) error { return nil }
func (deskStage) Check(context.Context) error                       { return nil }
func (s deskStage) Halt(ctx context.Context) error                  { return s.Apply(ctx, instruments.SetPoint{}) }

func (deskStage) ArmWatchdog(_ context.Context, d time.Duration) (time.Duration, error) {
	return d, nil
}

func (s deskStage) Apply(_ context.Context, p instruments.SetPoint) error {
	s.wait()
	time.Sleep(get(s.d, &s.d.obey))
	s.d.with(func() { s.d.point = p })
	return nil
}

func (s deskStage) Measure(context.Context) (instruments.Reading, error) {
	s.wait()
	began, volts := time.Now(), get(s.d, &s.d.own)
	time.Sleep(get(s.d, &s.d.measure))
	return instruments.Reading{Stamp: instruments.Between(began, time.Now()), Volts: volts}, nil
}

func (s deskStage) wait() {
	if hang := get(s.d, &s.d.hang); hang != nil {
		<-hang
	}
}

func (deskMonitor) SetMeasuring(context.Context, bool) error { return nil }
func (deskMonitor) SetThresholds(context.Context, instruments.Ohms, instruments.Ohms) error {
	return nil
}
func (m deskMonitor) MeasureInsulation(context.Context) (instruments.Insulation, error) {
	return instruments.Insulation{State: get(m.d, &m.d.insulation)}, nil
}

func (m deskMeter) Measure(context.Context) (instruments.Reading, error) {
	return instruments.Reading{Stamp: instruments.Stamp{Time: time.Now()}, Volts: get(m.d, &m.d.pins)}, nil
}

func (r deskRelays) Halt(ctx context.Context) error {
	return errors.Join(r.Set(ctx, 1, false), r.Set(ctx, 2, false))
}

func (r deskRelays) Set(_ context.Context, channel int, on bool) (err error) {
	d := r.d
	if channel == 2 {
		d.with(func() { d.dump = on })
		return nil
	}
	d.with(func() {
		d.openedOn = d.openedOn || d.coil && !on && d.point.SourceAmps > 5
		err = d.relayErr
		d.coil = on || d.coil && err != nil
	})
	time.Sleep(get(d, &d.confirm))
	return err
}

func (r deskRelays) Input(context.Context, int) (bool, error) {
	return get(r.d, &r.d.coil) || get(r.d, &r.d.welded), nil
}

// onDesk supervises a desk under simulated time. wire may change the rig first.
func onDesk(t *testing.T, party timeline.Party, wire func(*desk), test func(*testing.T, *desk)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		d := &desk{}
		d.end = &rig.End{
			Party: party, VoltsScale: 1, AmpsScale: 1, Contactor: 1, Feedback: 1,
			Stage: deskStage{d: d, sources: true}, Meter: deskMeter{d: d}, Relays: deskRelays{d: d}, Inputs: deskRelays{d: d},
			Limits: rig.Limits{
				Limits:       instruments.Limits{Volts: 1000, Amps: 200, Watts: 200e3},
				ClosingVolts: 20, SafeVolts: 60, OpeningAmps: 5, DischargeTime: 10 * time.Second, StaleAfter: time.Second,
			},
		}
		if wire != nil {
			wire(d)
		}
		var err error
		if d.Supervisor, err = Start(t.Context(), d.end, &journal.Journal{Party: party, Observe: d.observe}); err != nil {
			t.Fatal(err)
		}
		time.Sleep(10 * ms) // off the beat of the polls
		defer func() {
			if d.watching.Err() == nil {
				d.Close()
			}
		}()
		test(t, d)
	})
}

func (d *desk) observe(event timeline.Event) {
	if spoil := get(d, &d.spoil); spoil != nil {
		spoil(event)
	}
	d.with(func() {
		switch e := event.(type) {
		case *timeline.SafetyTrip:
			d.said = append(d.said, e.Cause)
		case *timeline.BenchFault:
			d.said = append(d.said, e.Device+": "+e.Text)
		case *timeline.Note:
			d.said = append(d.said, e.Text)
		}
	})
}
