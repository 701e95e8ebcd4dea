// Package seat holds what playing a vehicle and playing a charger have in common: the rig's end under its supervisor,
// the powerline link, the profile's script, and the ways in which a session is cut short.
package seat

import (
	"context"
	"errors"
	"sync"
	"time"

	"v2gbench/bench/internal/journal"
	"v2gbench/bench/internal/rig"
	"v2gbench/bench/internal/safety"
	"v2gbench/cp"
	"v2gbench/instruments"
	"v2gbench/plc"
	"v2gbench/profiles"
	"v2gbench/results/timeline"
	"v2gbench/stack"
)

// A Seat is one end of the cable for one plug-in.
type Seat struct {
	End     *rig.End
	Safety  *safety.Supervisor
	Journal *journal.Journal
	// TPM is the path of the TPM that takes the key of a contract that a vehicle installs.
	TPM string
	// Stop is closed to end the session in good order.
	Stop  <-chan struct{}
	Seams Seams
	// Virtual says that the other end runs in this process, and so knows the built-in certificates.
	Virtual bool
}

// Seams are where faults come in from outside.
type Seams struct {
	Messages stack.Injector
	// Frames wraps the connection to the modem. What it lets through is what the record shows.
	Frames func(plc.Conn) plc.Conn
	// These change what the end asks of its supervisor, which still decides. They must not wait.
	Load   func(cp.Load) cp.Load
	Output func(cp.Output) cp.Output
	Power  func(safety.Request) safety.Request
}

// ErrStopped ends a session that was told to stop before V2G began.
var ErrStopped = errors.New("stopped before the session had begun")

// ErrNobody ends a session whose other end never showed itself.
var ErrNobody = errors.New("nothing to test")

// ErrLeft says that the other end was unplugged during a pause, which is a proper way to end.
var ErrLeft = errors.New("unplugged during the pause")

// How long a V2G session may go on, so as to take leave of its peer.
const (
	afterTrip = 3 * time.Second
	afterStop = 10 * time.Second
)

// Stopping reports whether the session is to end, by the operator's wish or after a trip.
func (s *Seat) Stopping() bool {
	select {
	case <-s.Stop:
	case <-s.Safety.Tripped():
	default:
		return false
	}
	return true
}

// Idle returns a context for waiting, which ends at once with a stop or a trip.
func (s *Seat) Idle(ctx context.Context) (context.Context, context.CancelFunc) {
	return s.until(ctx, 0, 0)
}

// Busy returns a context for a V2G session, which ends some time after a stop or a trip.
func (s *Seat) Busy(ctx context.Context) (context.Context, context.CancelFunc) {
	return s.until(ctx, afterStop, afterTrip)
}

func (s *Seat) until(parent context.Context, stopGrace, tripGrace time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(parent)
	var watchers sync.WaitGroup
	watch := func(signal <-chan struct{}, grace time.Duration, cause func() error) {
		select {
		case <-ctx.Done():
		case <-signal:
			if Sleep(ctx, grace) == nil {
				cancel(cause())
			}
		}
	}
	watchers.Go(func() { watch(s.Stop, stopGrace, func() error { return ErrStopped }) })
	watchers.Go(func() { watch(s.Safety.Tripped(), tripGrace, func() error { return s.Safety.State().Trip }) })
	return ctx, func() {
		cancel(nil)
		watchers.Wait()
	}
}

// Sleep waits, or fails with the context's cause.
func Sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Await waits for a state for at most a time, after which it fails with late. With a nil late it just gives up.
func (s *Seat) Await(ctx context.Context, limit time.Duration, late error, wanted func(safety.State) bool) error {
	timed, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	err := s.Safety.Await(timed, wanted)
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		return late
	}
	return err
}

// Phase records that a part of the session begins.
func (s *Seat) Phase(name string) {
	s.Journal.Record(&timeline.Phase{Stamp: s.Journal.Now(), Name: name})
}

// Every runs tick at a pace, with the time since the last, until the returned function is called.
func (s *Seat) Every(pace time.Duration, tick func(elapsed time.Duration)) (stop func()) {
	done, ended := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(ended)
		defer s.Safety.Contain()
		ticker := time.NewTicker(pace)
		defer ticker.Stop()
		for last := time.Now(); ; {
			select {
			case <-done:
				return
			case <-ticker.C:
				elapsed := time.Since(last)
				last = last.Add(elapsed)
				tick(elapsed)
			}
		}
	}()
	return func() {
		close(done)
		<-ended
	}
}

// Limits returns a profile's limits as far as the rig can keep them. It says so where the rig is the weaker.
func (s *Seat) Limits(p profiles.Limits) stack.Limits {
	l := stack.Limits{
		MinVolts: stack.Volts(p.MinVoltage), MaxVolts: stack.Volts(p.MaxVoltage),
		MinAmps: stack.Amps(p.MinCurrent), MaxAmps: stack.Amps(p.MaxCurrent), MaxWatts: stack.Watts(p.MaxPower),
		MaxDischargeAmps: stack.Amps(p.MaxDischargeCurrent), MaxDischargeWatts: stack.Watts(p.MaxDischargePower),
	}
	if !s.End.HasPower() {
		return l
	}
	asked, most := l, s.End.Reach()
	if !s.End.AC {
		l.MaxVolts = min(l.MaxVolts, stack.Volts(most.Volts))
	}
	l.MaxAmps, l.MaxDischargeAmps = min(l.MaxAmps, stack.Amps(most.Amps)), min(l.MaxDischargeAmps, stack.Amps(most.Amps))
	l.MaxWatts, l.MaxDischargeWatts = min(l.MaxWatts, stack.Watts(most.Watts)), min(l.MaxDischargeWatts, stack.Watts(most.Watts))
	if s.End.AC && l.MaxVolts > 0 { // a duty cycle can state a power only as a current
		amps := stack.Amps(float64(most.Watts) / float64(l.MaxVolts) / float64(max(p.Phases, 1)))
		l.MaxAmps, l.MaxDischargeAmps = min(l.MaxAmps, amps), min(l.MaxDischargeAmps, amps)
	}
	l.MinVolts, l.MinAmps = min(l.MinVolts, l.MaxVolts), min(l.MinAmps, l.MaxAmps)
	if s.End.Stage != nil && !s.End.Stage.Ratings().Supports(instruments.Battery) {
		l.MaxDischargeAmps, l.MaxDischargeWatts = 0, 0
	}
	if l != asked {
		s.Journal.Notef("The rig is weaker than the profile, so the bench announces at most %.0f V, %.1f A and %.0f W, and %.0f W of discharge.",
			l.MaxVolts, l.MaxAmps, l.MaxWatts, l.MaxDischargeWatts)
	}
	return l
}
