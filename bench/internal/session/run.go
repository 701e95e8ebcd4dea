package session

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"v2gbench/bench/internal/charger"
	"v2gbench/bench/internal/journal"
	"v2gbench/bench/internal/rig"
	"v2gbench/bench/internal/safety"
	"v2gbench/bench/internal/seat"
	"v2gbench/bench/internal/vehicle"
	"v2gbench/bench/internal/virtual"
	"v2gbench/plc/modem"
	"v2gbench/results"
	"v2gbench/results/timeline"
	"v2gbench/stack"
)

// OpenedAtOnce begins the text of the safety trip that the end of the context makes.
const OpenedAtOnce = "The bench was told to open the power path at once"

// A Session is how one run of a plan is kept, watched and steered.
type Session struct {
	// Dir is the run's folder; with none, nothing is stored.
	Dir     string
	Version string
	// Unreported leaves out report.html, for a run that may not be kept.
	Unreported bool
	// Stop is closed to end the session in good order. The end of the context opens the power path at once.
	Stop <-chan struct{}
	// Watch is called on a goroutine of its own with the run's events, and Run waits for it to return.
	Watch func(*timeline.Feed)

	// Bench and DUT bring faults in at the bench's end, and at the virtual device's.
	Bench, DUT Intervention
	// Impair spoils the virtual device's own rig before its supervisor sees it. Nothing can do that to the bench's.
	Impair func(*rig.End)

	// Name and Case, if set, say in the record which test case this is.
	Name string
	Case any
	// Decided is closed once the case needs the session no longer, which then ends as it does on Stop.
	Decided <-chan struct{}
}

// An Intervention reaches into one end.
type Intervention = seat.Intervention

// Controls are the handles of an end that is being played.
type Controls = seat.Controls

// A Player is a vehicle or a charger.
type Player = seat.Player

// Run plays one plug-in. It fails only if the record cannot be begun: all else is in the summary.
func (p *Plan) Run(ctx context.Context, s Session) (*results.Summary, error) {
	start, manifest := p.describe(s.Version)
	start.Name, manifest.Case = cmp.Or(s.Name, start.Name), s.Case
	run, err := results.Create(s.Dir, start, manifest)
	if err != nil {
		return nil, err
	}
	if s.Unreported {
		run.OmitReport()
	}
	if s.Bench = p.withQuirks(ctx, p.Role, s.Bench); p.Rig.Emulated {
		s.DUT = p.withQuirks(ctx, p.Role.Peer(), s.DUT)
	}
	r := &runner{Plan: p, Session: s, run: run, ready: make(chan struct{}), panicked: make(chan error, 1)}
	r.journal = &journal.Journal{Party: p.Role, To: run, Observe: s.Bench.Observe}
	var watcher sync.WaitGroup
	if s.Watch != nil {
		feed := run.Tap()
		watcher.Go(func() {
			defer feed.Close()
			defer r.contain()
			s.Watch(feed)
		})
	}
	how, text := r.ending(ctx, r.play(ctx))
	summary, _ := run.Close(how, text) // a failure to store is in the summary
	watcher.Wait()
	return summary, nil
}

type runner struct {
	*Plan
	Session
	run     *results.Run
	journal *journal.Journal
	world   *virtual.World
	ready   chan struct{} // closed when the bench's end is under supervision
	trip    *safety.Trip
	// panicked carries the panic of a goroutine that may begin before the supervisor does.
	panicked chan error
}

func (r *runner) contain() {
	if cause := recover(); cause != nil {
		select {
		case r.panicked <- safety.Panic(cause):
		default: // one is enough to end the session
		}
	}
}

func (r *runner) play(ctx context.Context) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = &rig.DeviceError{Device: "v2gbench", Err: safety.Panic(cause)}
		}
	}()
	r.announce()
	config := r.rigConfig()
	config.Identified = func(device, identity string) { r.run.Identify(results.Instrument{Name: device, Identity: identity}) }
	if r.Rig.Emulated {
		r.world = virtual.New(config.Service, r.Charger, config.Powerline())
		defer r.world.Close()
		stop, err := r.startDUT(ctx)
		if err != nil {
			return err
		}
		defer stop()
	}
	if name := config.Interface(); name != "" && r.Dir != "" {
		defer r.capture(name)()
	}
	end, err := r.open(ctx, config, r.journal, r.Bench)
	if err != nil {
		return err
	}
	// The guard outlasts the orderly opening, which a second signal must be able to cut short.
	unguard := r.guard(ctx, end.seat)
	defer func() { r.trip, err = end.close(err, unguard) }()
	close(r.ready)
	return end.play(ctx)
}

// A played end is open and under supervision.
type played struct {
	plan         *Plan
	seat         *seat.Seat
	world        *virtual.World
	intervention Intervention
}

func (r *runner) open(ctx context.Context, config rig.Config, j *journal.Journal, in Intervention) (opened *played, err error) {
	if r.world != nil {
		if config.Emulation, err = r.world.Wire(config); err != nil {
			return nil, &rig.DeviceError{Device: "virtual rig", Err: err}
		}
	}
	end, err := rig.Open(ctx, config)
	if err != nil {
		return nil, err
	}
	defer func() {
		if opened == nil { // also after a panic, or the rig would stay locked
			_ = safety.Bounded(closeTime, end.Close) // the first error says more
		}
	}()
	if r.Impair != nil && config.Party != r.Role {
		r.Impair(end)
	}
	supervisor, err := safety.Start(ctx, end, j)
	if err != nil {
		return nil, &rig.DeviceError{Device: "rig", Err: err}
	}
	s := &seat.Seat{End: end, Safety: supervisor, Journal: j, Seams: in.Seams, Virtual: r.world != nil}
	return &played{plan: r.Plan, seat: s, world: r.world, intervention: in}, nil
}

func (p *played) play(ctx context.Context) error {
	defer p.seat.Safety.Contain()
	var player Player
	if p.seat.End.Party == timeline.EV {
		player = vehicle.New(p.seat, p.plan.Vehicle)
	} else {
		player = charger.New(p.seat, p.plan.Charger)
	}
	if begin := p.intervention.Begin; begin != nil {
		if end := begin(&Controls{Seat: p.seat, Player: player, World: p.world}); end != nil {
			defer end()
		}
	}
	return player.Play(ctx)
}

// closeTime lets every device of a rig run into its own timeouts.
const closeTime = 30 * time.Second

// close makes the rig safe, calls then, and lets go of the devices.
func (p *played) close(played error, then func()) (*safety.Trip, error) {
	p.seat.Safety.Close()
	then()
	trip := p.seat.Safety.State().Trip
	if err := safety.Bounded(closeTime, p.seat.End.Close); err != nil && trip == nil {
		return nil, errors.Join(played, &rig.DeviceError{Device: "rig", Err: err})
	}
	return trip, played
}

// guard tells the supervisor of what happens outside the rig.
func (r *runner) guard(ctx context.Context, s *seat.Seat) (stop func()) {
	done, ended, leave := make(chan struct{}), make(chan struct{}), make(chan struct{})
	s.Stop = leave
	takeLeave := sync.OnceFunc(func() { close(leave) })
	go func() {
		defer close(ended)
		defer s.Safety.Contain()
		for stop, decided := r.Stop, r.Decided; ; {
			select {
			case <-stop:
				stop = nil
				r.journal.Record(&timeline.OperatorStop{Stamp: r.journal.Now(), Text: "The operator ended the session."})
				takeLeave()
				continue
			case <-decided:
				decided = nil
				takeLeave()
				continue
			case <-r.run.Failed():
				s.Safety.Fail("record", r.run.Err())
			case err := <-r.panicked:
				s.Safety.Fail("v2gbench", err)
			case <-ctx.Done():
				s.Safety.Stop(fmt.Sprintf("%s (%v).", OpenedAtOnce, context.Cause(ctx)))
			case <-done:
			}
			return
		}
	}()
	return func() {
		close(done)
		<-ended
	}
}

// ending says why the record ends, and records a fault of the bench that nothing else has.
func (r *runner) ending(ctx context.Context, err error) (timeline.Ending, string) {
	device, isBench := "", true
	var broken *rig.DeviceError
	switch {
	case ctx.Err() != nil && errors.Is(err, context.Cause(ctx)), errors.As(err, new(*safety.Trip)) && r.trip != nil:
		isBench = false
	case errors.As(err, &broken):
		device = broken.Device
	case errors.As(err, new(*modem.Error)):
		device = "modem"
	case errors.Is(err, stack.ErrLocal):
		device = "v2gbench"
	default:
		isBench = false
	}
	switch stopped := isClosed(r.Stop); {
	case isBench:
		r.journal.Record(&timeline.BenchFault{Stamp: r.journal.Now(), Device: device, Text: err.Error()})
		return timeline.Faulted, err.Error()
	case r.trip != nil && r.trip.Device != "":
		return timeline.Faulted, r.trip.Error()
	case r.trip != nil:
		return timeline.Tripped, r.trip.Error()
	case stopped && err == nil:
		return timeline.Stopped, ""
	case stopped || ctx.Err() != nil && err != nil:
		return timeline.Stopped, err.Error()
	case err == nil || errors.Is(err, seat.ErrLeft):
		return timeline.Completed, ""
	case isClosed(r.Decided):
		return timeline.Stopped, "the case was decided"
	default:
		return timeline.Aborted, err.Error()
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
