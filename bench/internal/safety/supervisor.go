// Package safety is the one owner of a rig's contactors, power outputs and pilot. Everything else asks it, and on any
// fault, its own included, it opens the power path.
package safety

import (
	"context"
	"sync"
	"time"

	"v2gbench/bench/internal/journal"
	"v2gbench/bench/internal/rig"
	"v2gbench/cp"
	"v2gbench/instruments"
	"v2gbench/stack"
)

// A Request is the whole state that a vehicle or a charger wants of its power path, in the units of messages.
type Request struct {
	Closed bool
	Stage  instruments.SetPoint // DC
	Draw   rig.Draw             // AC, for a vehicle

	WatchInsulation bool
	CheckWeld       bool // a vehicle's welding detection
	// Expect is what the connector would show if all went as the messages say. It stands in on a rig with no power path.
	Expect stack.Flow
}

// State is the latest that is known, in the units of messages.
type State struct {
	Pilot cp.Reading // empty on a rig with no pilot

	Closed bool
	// Withdrawn says that the pilot took back its consent, so the path stays open until it is asked for anew.
	Withdrawn bool
	Pins      stack.Flow
	Own       stack.Volts // on the bench's side of the contactor

	Insulation          instruments.InsulationState
	Charged, Discharged stack.WattHours

	Trip *Trip
}

// A Supervisor runs one end of a rig for one session. No method but Close and those with a context waits for a device.
type Supervisor struct {
	end    *rig.End
	record *journal.Journal

	// acting ends at a trip, and every command that could energise something runs under it; watching ends at Close.
	acting, watching         context.Context
	stopActing, stopWatching context.CancelFunc
	workers                  sync.WaitGroup
	wakeStage, wakeRelays    chan struct{}
	wakeMeter                chan struct{}
	driving                  chan struct{} // held while the pilot is set
	tripped                  chan struct{}

	mu      sync.Mutex
	request Request
	state   State
	changed chan struct{}
	orders  orders
	seen    readings
	timers  timers
	// consenting says that the bench's end of the pilot asks for power, or offers it.
	consenting bool
	// unconfirmed lists the devices that could not be halted, which leaves it to the dead-men.
	unconfirmed []string
	deadManTime time.Duration
	reported    []string // the causes that the record has
}

// Start puts an end under supervision, with its limits set in the instruments and its dead-man armed.
func Start(ctx context.Context, end *rig.End, record *journal.Journal) (*Supervisor, error) {
	s := &Supervisor{
		end: end, record: record,
		wakeStage: make(chan struct{}, 1), wakeRelays: make(chan struct{}, 1), driving: make(chan struct{}, 1),
		wakeMeter: make(chan struct{}, 1), tripped: make(chan struct{}),
	}
	s.watching, s.stopWatching = context.WithCancel(context.WithoutCancel(ctx))
	s.acting, s.stopActing = context.WithCancel(s.watching)
	if err := Bounded(armTime, func() error { return s.arm(ctx) }); err != nil {
		s.stopWatching()
		return nil, err
	}
	s.timers.began, s.timers.beat = time.Now(), time.Now()
	s.startWorkers()
	if err := s.Await(ctx, func(State) bool { return s.seen.complete() }); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Ask replaces the request. The supervisor follows it as far and as soon as that is safe.
func (s *Supervisor) Ask(r Request) { s.update(func() { s.request = r }) }

// State returns the latest state.
func (s *Supervisor) State() State {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state
}

// Await waits until the state is as wanted. It fails with the context's cause, or with the Trip.
// The function runs with the supervisor locked.
func (s *Supervisor) Await(ctx context.Context, wanted func(State) bool) error {
	return s.await(ctx, s.tripped, wanted)
}

func (s *Supervisor) await(ctx context.Context, tripped <-chan struct{}, wanted func(State) bool) error {
	for {
		changed, done := s.look(wanted)
		if done {
			return nil
		}
		select {
		case <-changed:
		case <-tripped:
			return s.State().Trip
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (s *Supervisor) look(wanted func(State) bool) (<-chan struct{}, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed == nil {
		s.changed = make(chan struct{})
	}
	return s.changed, wanted(s.state)
}

// Tripped returns a channel that is closed at a trip.
func (s *Supervisor) Tripped() <-chan struct{} { return s.tripped }

// update applies news and acts on it at once. It survives a panic of its own, since the way to the safe state leads
// through it.
func (s *Supervisor) update(apply func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.notify()
	defer func() {
		if cause := recover(); cause != nil {
			s.faulted(program, Panic(cause))
			s.give(orders{}, time.Now())
		}
	}()
	s.checkBeat() // first, since after a stall every device looks silent
	apply()
	s.review(time.Now())
}

func (s *Supervisor) notify() {
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}
