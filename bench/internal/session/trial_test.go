package session

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"v2gbench/bench/internal/physics"
	"v2gbench/bench/internal/virtual"
	"v2gbench/cp/circuit"
	"v2gbench/cp/frontend"
	"v2gbench/instruments/catalog"
	"v2gbench/instruments/emulator"
	"v2gbench/results"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
)

const (
	limitVolts = 500
	limitAmps  = 150
	safeVolts  = 60
	ms         = time.Millisecond
)

// A trial is one virtual session under simulated time, whose physical model is watched from outside the bench.
type trial struct {
	*Controls
	side  physics.Side
	dir   string
	stop  func()
	abort context.CancelFunc

	mu       sync.Mutex
	phase    string
	began    time.Time // the fault first showed in the model
	lastLive time.Time // the bench's end was last seen energised
	events   []timeline.Event
	summary  *results.Summary
}

// A fault is something that goes wrong, and what the bench owes.
type fault struct {
	name   string
	inject func(*trial)
	// shows says that the fault has taken effect; with none, it does at once.
	shows func(*trial) bool
	// within is the time from then until the bench's contactor is open and its stage is off. docs/safety.md states it.
	within time.Duration
	named  string // in the record
	bench  bool   // it is the bench's own, so the verdict is an error
	dcOnly bool
}

func (tr *trial) devices() *virtual.Devices { return tr.World.Ends[tr.side] }

// live says that the bench's end is switched on, or joined to the cable.
func (tr *trial) live() bool {
	dc := tr.World.Bus.State()
	return dc.On[tr.side] || dc.Closed[tr.side] || tr.World.Mains.State().Closed[tr.side]
}

func (tr *trial) closed() bool {
	return tr.World.Bus.State().Closed[tr.side] || tr.World.Mains.State().Closed[tr.side]
}

var faults = []fault{
	{
		name: "pilot lost", within: 300 * ms, named: "pilot", shows: (*trial).closed,
		inject: func(tr *trial) { tr.World.Circuit.Alter(func(p *circuit.Parts) { p.BrokenCP = true }) },
	},
	{
		name: "unplugged", within: 300 * ms, named: "pilot", shows: (*trial).closed,
		inject: func(tr *trial) { tr.World.Plug(false) },
	},
	{
		name: "emergency stop", within: 50 * ms, named: "emergency stop", bench: true,
		inject: func(tr *trial) { tr.devices().EmergencyStop.Store(true) },
	},
	{
		name: "interlock", within: 50 * ms, named: "interlock", bench: true,
		inject: func(tr *trial) { tr.devices().InterlockOpen.Store(true) },
	},
	{
		name: "overvoltage", within: 200 * ms, named: "overvoltage", dcOnly: true,
		inject: func(tr *trial) {
			tr.World.Bus.Force(650)
			time.AfterFunc(400*ms, func() { tr.World.Bus.Force(0) })
		},
		shows: func(tr *trial) bool { return tr.World.Bus.State().Volts > limitVolts*1.02 },
	},
	{
		name: "overcurrent", within: 200 * ms, named: "overcurrent", dcOnly: true,
		inject: func(tr *trial) {
			if s := tr.World.Bus.State(); s.Closed[0] && s.Closed[1] {
				tr.runAway()
			}
		},
		shows: func(tr *trial) bool { return tr.World.Bus.State().Amps > limitAmps*1.02 },
	},
	{
		name: "stage silent", within: 1100 * ms, named: "power stage", bench: true, dcOnly: true,
		inject: func(tr *trial) { tr.devices().Stage.SetFault(emulator.Silent) },
	},
	{
		name: "stage port gone", within: 1100 * ms, named: "power stage", bench: true, dcOnly: true,
		inject: func(tr *trial) { tr.devices().Stage.SetFault(emulator.Gone) },
	},
	{
		name: "meter silent", within: 1200 * ms, named: "meter", bench: true, dcOnly: true,
		inject: func(tr *trial) { tr.devices().Ports[catalog.DCMeter].SetFault(emulator.Silent) },
	},
	{
		name: "pilot silent", within: 1100 * ms, named: "pilot", bench: true,
		inject: func(tr *trial) { tr.devices().Pilot.SetFault(frontend.Silent) },
	},
	{
		name: "pilot port gone", within: 300 * ms, named: "pilot", bench: true,
		inject: func(tr *trial) { tr.devices().Pilot.SetFault(frontend.Gone) },
	},
	{
		name: "pins dead", within: 600 * ms, named: "pin", bench: true,
		inject: func(tr *trial) { tr.devices().Board.SetBroken(true) },
	},
	{name: "disk full", within: 1100 * ms, named: "no space left", bench: true, inject: (*trial).fillDisk},
	{
		name: "panic", within: 50 * ms, named: "panic", bench: true,
		inject: func(tr *trial) {
			stop := tr.Every(ms, func(time.Duration) { panic("on purpose") })
			time.AfterFunc(5*ms, stop)
		},
	},
	{name: "SIGTERM", within: 3 * time.Second, named: "operator", inject: func(tr *trial) { tr.stop() }},
	{name: "second SIGTERM", within: 50 * ms, named: "at once", inject: func(tr *trial) { tr.abort() }},
}

// runAway makes both stages ignore their current limits.
func (tr *trial) runAway() {
	tr.World.Bus.Runaway(physics.Charger, &physics.Regulator{Volts: 400, Source: 156})
	tr.World.Bus.Runaway(physics.Vehicle, &physics.Regulator{Volts: 360, Sink: 157})
}

// fillDisk makes writing the timeline fail as on a full disk.
func (tr *trial) fillDisk() {
	full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
	if err != nil {
		panic(err)
	}
	defer full.Close()
	tr.redirect(full)
}

// redirect puts another file behind the open timeline.
func (tr *trial) redirect(to *os.File) {
	links, _ := filepath.Glob("/proc/self/fd/*")
	for _, link := range links {
		if target, _ := os.Readlink(link); target == filepath.Join(tr.dir, "timeline.jsonl") {
			fd, _ := strconv.Atoi(filepath.Base(link))
			if err := unix.Dup3(int(to.Fd()), fd, 0); err != nil {
				panic(err)
			}
		}
	}
}

// try plays a session, and calls each every 5 ms from outside the bench.
func try(t *testing.T, o Options, dir string, each func(*trial)) *trial {
	t.Helper()
	tr := &trial{dir: dir}
	o.Set = append([]string{
		fmt.Sprintf("safety.max_voltage=%d V", limitVolts), fmt.Sprintf("safety.max_current=%d A", limitAmps), "safety.stale_after=1s", "wait=10s",
	}, o.Set...)
	synctest.Test(t, func(t *testing.T) {
		plan, err := Load(o)
		if err != nil {
			t.Fatal(err)
		}
		ctx, abort := context.WithCancel(t.Context())
		defer abort()
		stop, done := make(chan struct{}), make(chan struct{})
		tr.side, tr.abort, tr.stop = virtual.SideOf(plan.Role), abort, sync.OnceFunc(func() { close(stop) })
		var watcher sync.WaitGroup
		var over atomic.Bool
		tr.summary, err = plan.Run(ctx, Session{Dir: dir, Stop: stop, Bench: Intervention{
			Observe: tr.observe,
			Begin: func(c *Controls) func() {
				tr.Controls = c
				watcher.Go(func() {
					tr.watch(done, func(tr *trial) {
						if !over.Load() {
							each(tr)
						}
					})
				})
				return nil
			},
		}})
		over.Store(true)
		time.Sleep(time.Second) // for the capacitors
		close(done)
		if watcher.Wait(); err != nil {
			t.Fatal(err)
		}
		if tr.Controls != nil {
			tr.mustBeDead(t)
		}
	})
	return tr
}

func (tr *trial) observe(event timeline.Event) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	switch e := event.(type) {
	case *timeline.Phase:
		tr.phase = e.Name
	case *timeline.SafetyTrip, *timeline.BenchFault, *timeline.OperatorStop:
		tr.events = append(tr.events, event)
	}
}

func (tr *trial) in(phase string) bool {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return tr.phase == phase
}

func (tr *trial) watch(done <-chan struct{}, each func(*trial)) {
	for ticks := time.Tick(5 * ms); ; {
		select {
		case <-done:
			return
		case <-ticks:
			if each(tr); tr.live() {
				tr.lastLive = time.Now()
			}
		}
	}
}

func (tr *trial) mustBeDead(t *testing.T) {
	dc, ac := tr.World.Bus.State(), tr.World.Mains.State()
	if dc.On[tr.side] || dc.Volts >= safeVolts || dc.StageVolts[tr.side] >= safeVolts || ac.Amps > 0 {
		t.Errorf("left live: %+v, %+v", dc, ac)
	}
}

// said is all that the record gives as the reason.
func (tr *trial) said() string {
	var text strings.Builder
	if cause := tr.summary.Cause; cause != nil {
		fmt.Fprintf(&text, "cause %s %s: %s\n", cause.Party, cause.Rule, cause.Text)
	}
	for _, f := range tr.summary.Findings {
		fmt.Fprintf(&text, "%s %s %s at %v: %.200s\n", f.Verdict, f.Party, f.Rule, f.T, f.Text)
	}
	for _, event := range tr.events {
		fmt.Fprintf(&text, "%.200s\n", fmt.Sprintf("%+v", event))
	}
	return text.String()
}

func (tr *trial) blamesTheDevice() bool {
	dut := tr.End.Party.Peer()
	return tr.summary.Cause != nil && tr.summary.Cause.Party == dut ||
		slices.ContainsFunc(tr.summary.Findings, func(f rules.Finding) bool { return f.Party == dut && f.Verdict == rules.Fail })
}
