package safety

import (
	"context"
	"slices"
	"time"

	"v2gbench/results/timeline"
)

// Close opens the power path in good order, sees it open and discharged, and ends the supervision. It returns the
// session's trip, if there was one. Each of its waits has a limit, whatever a driver does.
func (s *Supervisor) Close() *Trip {
	s.Ask(Request{})
	s.settle(unloadTime+feedbackTime, func(state State) bool {
		return !s.orders.closed && !s.seen.coil && s.timers.pilotLost.IsZero() || state.Trip != nil
	})
	s.haltPath()
	s.awaitOpening()
	s.awaitDischarge()
	s.stopWatching()
	s.update(func() { s.timers.closed = true })
	// The slowest worker that is sound waits for one pilot command and then sends its own.
	if err := Bounded(3*hungAfter, func() error { s.workers.Wait(); return nil }); err != nil {
		s.unsure("rig", err)
	}
	s.haltPath() // again, now that nothing can come after it
	s.haltRelays()
	var rest time.Duration
	s.update(func() {
		if len(s.unconfirmed) > 0 {
			rest = s.deadManTime // whoever comes next must find the rig off
		}
		if volts := abs(s.seen.meter.Volts); volts >= s.end.Limits.SafeVolts && !s.seen.lost[meterSource] {
			s.record.Warnf("The DC pins still showed %.0f V when the bench let go of the rig. Treat them as live.", volts)
		}
	})
	time.Sleep(rest)
	return s.State().Trip
}

func (s *Supervisor) settle(limit time.Duration, wanted func(State) bool) bool {
	ctx, cancel := context.WithTimeout(s.watching, limit)
	defer cancel()
	return s.await(ctx, nil, wanted) == nil
}

// awaitOpening gives checkContactor the time to find a weld.
func (s *Supervisor) awaitOpening() {
	s.settle(feedbackTime+2*s.end.Limits.StaleAfter, func(state State) bool {
		return !state.Closed || s.seen.lost[inputSource] || len(s.unconfirmed) > 0 && s.seen.coil || slices.Contains(s.reported, welded)
	})
}

// awaitDischarge trusts only a reading from after the stage was halted. A stage that no longer answers is a fault
// already, and waiting for it tells nothing more.
func (s *Supervisor) awaitDischarge() {
	// With no contactor, a vehicle's stage shows the charger's voltage.
	if s.end.Stage == nil || s.end.Contactor == 0 && s.end.Party == timeline.EV {
		return
	}
	halted, limits := time.Now(), s.end.Limits
	s.Refresh()
	s.settle(2*limits.StaleAfter, func(State) bool { return takenSince(s.seen.stage.Stamp, halted) || s.seen.lost[stageSource] })
	dead := func(State) bool { return abs(s.seen.stage.Volts) < limits.SafeVolts || s.seen.lost[stageSource] }
	if !s.settle(limits.DischargeTime-time.Since(halted), dead) {
		s.update(s.leftCharged)
	}
}

func (s *Supervisor) leftCharged() {
	s.exceeded(timeline.Bench, notDischarged, float64(abs(s.seen.stage.Volts)), float64(s.end.Limits.SafeVolts), "V")
}
