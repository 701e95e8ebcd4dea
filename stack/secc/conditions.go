package secc

import (
	"time"

	"v2gbench/stack"
	"v2gbench/stack/internal/wire"
)

// fit refuses a request that would carry the session on, if the pilot or the charger does not allow that.
func (s *session) fit(starting bool) error {
	switch status := s.status(); {
	case !s.dropped.IsZero():
		return refuse(stack.ErrBreach, "FAILED", "%w", errPilot().Err)
	case status.Fault != Healthy && starting: // V2G2-480
		return refuse(stack.ErrFailed, "FAILED_PowerDeliveryNotApplied", "the charger has a fault")
	case status.Fault != Healthy:
		return refuse(stack.ErrFailed, "FAILED", "the charger has a fault")
	case status.Insulation == InsulationFault && s.phase >= stack.CableCheck:
		return refuse(stack.ErrFailed, "FAILED", "the insulation has a fault")
	case over(s.stopping, s.timers.Stop):
		return refuse(stack.ErrAborted, "FAILED", "the vehicle did not stop within %v of being asked", s.timers.Stop)
	}
	return nil
}

// pass tells the charger what the vehicle has said, and then moves it into a phase.
func (s *session) pass(phase stack.Phase) error {
	s.demand.Protocol, s.demand.Service = s.result.Protocol, s.result.Service
	s.Charger.Demand(s.demand)
	return s.enter(phase)
}

// awaitConnected waits for state B after the end of a DC charge (V2G2-919, V2G2-920, V2G2-921, V2G2-922).
func (s *session) awaitConnected() error {
	if !s.await(s.timers.PilotConnected, func(status Status) bool { return status.Pilot != PilotReady }) {
		return refuse(stack.ErrBreach, "FAILED", "the pilot is still in state C after the charge")
	}
	return nil
}

// await holds a response back until the charger's status meets a condition, and reports whether it did in time.
// Only the pilot and contactor rules use it. With the timer off, the rule is met.
func (s *session) await(limit time.Duration, met func(Status) bool) bool {
	for began := time.Now(); limit > 0 && !met(s.status()); {
		if over(began, limit) || wire.Sleep(s.ctx, replyPoll) != nil {
			return false
		}
	}
	return true
}

// pilotIs returns the condition that the pilot shows a state, or is not measured.
func pilotIs(want Pilot) func(Status) bool {
	return func(status Status) bool { return status.Pilot == want || status.Pilot == PilotUnknown }
}

// awaitContactor waits for the AC contactor to close or to open.
func (s *session) awaitContactor(closed bool) error {
	const code = "FAILED_ContactorError"
	switch {
	case s.await(s.timers.Contactor, func(status Status) bool { return status.Closed == closed }):
		return nil
	case !closed:
		return refuse(stack.ErrFailed, code, "the contactor did not open")
	case !pilotIs(PilotReady)(s.status()):
		return refuse(stack.ErrBreach, code, "the pilot did not go to state C")
	}
	return refuse(stack.ErrFailed, code, "the contactor did not close")
}
