package scpi_test

import (
	"errors"
	"math"
	"path"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/instruments"
	"v2gbench/instruments/emulator"
	"v2gbench/instruments/scpi"
	"v2gbench/instruments/scpi/scpiemu"
)

// circuit is a stiff source of volts for a load, and takes all the current that a supply allows.
type circuit struct {
	mu    sync.Mutex
	point instruments.SetPoint
	volts instruments.Volts
	past  []instruments.SetPoint
}

func (c *circuit) Drive(p instruments.SetPoint) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.point, c.past = p, append(c.past, p)
}

func (c *circuit) Sense() (instruments.Volts, instruments.Amps) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.volts, c.point.SourceAmps - c.point.SinkAmps
}

func (c *circuit) setVolts(v instruments.Volts) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.volts = v
}

type rig struct {
	*scpi.Stage
	t       *testing.T
	device  *scpiemu.Instrument
	circuit *circuit
	point   instruments.SetPoint // one that the stage supports
}

func newRig(t *testing.T, family string, connect func(*emulator.Port) instruments.Dial) *rig {
	t.Helper()
	r := &rig{t: t, circuit: &circuit{volts: 20}}
	table, err := scpi.Load(family)
	r.ok(err)
	r.device, err = scpiemu.New(family, instruments.Limits{}, r.circuit)
	r.ok(err)
	t.Cleanup(func() { r.device.Close() })
	r.Stage, err = scpi.Open(t.Context(), "stage under test", table, connect(r.device.Port))
	r.ok(err)
	t.Cleanup(func() { r.Close() })
	r.point = instruments.SetPoint{Mode: instruments.Sink, SinkAmps: 7.5}
	if r.Ratings().Sources {
		r.point = instruments.SetPoint{Mode: instruments.Source, Volts: 24, SourceAmps: 7.5}
	}
	return r
}

func inMemory(p *emulator.Port) instruments.Dial { return p.Dial }

func (r *rig) ok(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) fails(err, want error) {
	r.t.Helper()
	if !errors.Is(err, want) || !strings.HasPrefix(err.Error(), "stage under test: ") {
		r.t.Fatalf("got %v, want a named %q", err, want)
	}
}

func (r *rig) drives(want instruments.SetPoint) {
	r.t.Helper()
	r.circuit.mu.Lock()
	defer r.circuit.mu.Unlock()
	if r.circuit.point != want {
		r.t.Fatalf("the terminals have %+v, want %+v", r.circuit.point, want)
	}
}

func (r *rig) start() {
	r.t.Helper()
	r.ok(r.Apply(r.t.Context(), r.point))
	r.drives(r.point)
}

func eachFamily(t *testing.T, test func(*testing.T, *rig)) {
	for _, family := range scpi.Families() {
		t.Run(family, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(t, newRig(t, family, inMemory)) })
		})
	}
}

var off instruments.SetPoint

func TestModes(t *testing.T) {
	eachFamily(t, func(t *testing.T, r *rig) {
		r.drives(off)
		r.ok(r.Protect(t.Context(), instruments.Limits{Volts: 100, Amps: 20}))
		for range 3 {
			for _, p := range []instruments.SetPoint{
				{Mode: instruments.Source, Volts: 24.5, SourceAmps: 3},
				{Mode: instruments.Battery, Volts: 19, SourceAmps: 1, SinkAmps: 8},
				{Mode: instruments.Sink, SinkAmps: 9.25},
				{Mode: instruments.Sink, SinkAmps: 0.5},
				off,
			} {
				err := r.Apply(t.Context(), p)
				if !r.Ratings().Supports(p.Mode) {
					r.fails(err, instruments.ErrUnsupported)
					continue
				}
				r.ok(err)
				r.drives(p)
				r.ok(r.Check(t.Context()))
				if m, err := r.Measure(t.Context()); err != nil || m.Volts != 20 || m.Amps != p.SourceAmps-p.SinkAmps {
					t.Fatalf("%+v measures %+v, %v", p, m, err)
				}
			}
		}
		for _, amps := range []instruments.Amps{20.1, -1, instruments.Amps(math.NaN())} {
			p := r.point
			p.SourceAmps, p.SinkAmps = amps, amps
			r.fails(r.Apply(t.Context(), p), instruments.ErrUnsupported)
			r.drives(off)
		}
	})
}

func TestTripStaysOffUntilHalt(t *testing.T) {
	eachFamily(t, func(t *testing.T, r *rig) {
		for _, trip := range []func(){func() { r.device.Trip(scpiemu.Overtemperature) }, r.device.PowerCycle} {
			r.start()
			trip()
			r.fails(r.Check(t.Context()), instruments.ErrTripped)
			r.fails(r.Apply(t.Context(), r.point), instruments.ErrTripped)
			r.drives(off)
			r.ok(r.Halt(t.Context()))
		}
		r.start()
	})
}

func TestOldLevelsNeverComeBack(t *testing.T) {
	eachFamily(t, func(t *testing.T, r *rig) {
		r.start()
		r.device.Trip(scpiemu.Overtemperature)
		table, err := scpi.Load(path.Base(t.Name()))
		r.ok(err)
		next, err := scpi.Open(t.Context(), "after a crash", table, r.device.Dial)
		r.ok(err)
		defer next.Close()
		lower := r.point
		lower.SourceAmps, lower.SinkAmps = lower.SourceAmps/3, lower.SinkAmps/3
		r.ok(next.Apply(t.Context(), lower))
		if want := []instruments.SetPoint{r.point, off, lower}; !slices.Equal(r.circuit.past, want) {
			t.Errorf("the terminals had %v, want %v", r.circuit.past, want)
		}
	})
}

func TestWatchdog(t *testing.T) {
	eachFamily(t, func(t *testing.T, r *rig) {
		after, err := r.ArmWatchdog(t.Context(), 300*time.Millisecond)
		r.ok(err)
		if (after >= 300*time.Millisecond) != r.Ratings().Watchdog {
			t.Fatalf("armed for %v with %+v", after, r.Ratings())
		}
		if after == 0 {
			return
		}
		r.device.PowerCycle() // it must be armed again without being asked
		r.start()
		for range 5 {
			time.Sleep(after / 2)
			r.ok(r.Apply(t.Context(), r.point))
		}
		r.drives(r.point)
		time.Sleep(after + time.Millisecond)
		r.drives(off)
		r.fails(r.Check(t.Context()), instruments.ErrTripped)
		r.ok(r.Halt(t.Context()))
		r.start()
	})
}

func TestReconnect(t *testing.T) {
	eachFamily(t, func(t *testing.T, r *rig) {
		r.start()
		time.Sleep(time.Minute) // an EA hangs up
		r.point.SinkAmps /= 2
		r.point.SourceAmps /= 2
		r.start()
		for fault, want := range map[emulator.Fault]error{emulator.Gone: instruments.ErrGone, emulator.Silent: instruments.ErrNoReply} {
			r.device.SetFault(fault)
			for range 3 {
				r.fails(r.Check(t.Context()), want)
			}
			r.device.SetFault(emulator.Healthy)
			r.ok(r.Check(t.Context()))
		}
	})
}

func TestHaltGoesFirst(t *testing.T) {
	eachFamily(t, func(t *testing.T, r *rig) {
		r.start()
		r.device.SetFault(emulator.Mute)
		results := make(chan error)
		for range 3 {
			go func() { results <- r.Apply(t.Context(), r.point) }()
		}
		time.Sleep(100 * time.Millisecond)
		halted := make(chan error)
		go func() { halted <- r.Halt(t.Context()) }()
		time.Sleep(50 * time.Millisecond)
		r.drives(off)
		for range 3 {
			r.fails(<-results, instruments.ErrHalted)
		}
		r.fails(<-halted, instruments.ErrNoReply)
	})
}

func TestLockedPanel(t *testing.T) {
	eachFamily(t, func(t *testing.T, r *rig) {
		r.device.LockPanel(true)
		r.fails(r.Apply(t.Context(), r.point), instruments.ErrRefused)
		r.drives(off)
		r.device.LockPanel(false)
		r.start()
		r.device.LockPanel(true)
		r.fails(r.Halt(t.Context()), instruments.ErrRefused)
		r.device.LockPanel(false)
		r.ok(r.Close())
		r.drives(off)
	})
}

func TestLateRepliesAreNeverTaken(t *testing.T) {
	eachFamily(t, func(t *testing.T, r *rig) {
		volts := instruments.Volts(1)
		for late := range 6 {
			for _, pause := range []time.Duration{0, 300 * time.Millisecond, 700 * time.Millisecond} {
				var err error
				for i := range late + 3 {
					r.device.SetFault(emulator.Healthy)
					if i < late {
						r.device.SetFault(emulator.Late)
					}
					volts++
					r.circuit.setVolts(volts)
					var m instruments.Reading
					if m, err = r.Measure(t.Context()); err == nil && (m.Volts != volts || m.Amps != 0) {
						t.Fatalf("read %+v at %v V", m, volts)
					}
					time.Sleep(pause)
				}
				r.ok(err)
			}
		}
	})
}
