package safety

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"v2gbench/instruments"
	"v2gbench/results/timeline"
)

// The causes of a trip, as the record names them.
const (
	emergencyStop   = "emergency stop"
	interlockOpen   = "interlock open"
	pilotLost       = "pilot lost"
	overvoltage     = "overvoltage"
	overcurrent     = "overcurrent"
	overpower       = "overpower"
	welded          = "contactor welded"
	stuck           = "contactor stuck"
	insulationFault = "insulation fault"
	currentStays    = "current does not fall"
	notDischarged   = "not discharged"
)

// A Trip is why the supervisor opened the power path. It lasts for the rest of the session.
type Trip struct {
	// Device is set when a part of the bench failed, and Cause when a safety limit or input did it.
	Device, Cause string
	Text          string
}

func (t *Trip) Error() string {
	if t.Device != "" {
		return t.Device + ": " + t.Text
	}
	return t.Text
}

// Fail trips the supervisor for a failure of the bench.
func (s *Supervisor) Fail(device string, err error) { s.update(func() { s.faulted(device, err) }) }

// Stop trips the supervisor at once, as its emergency stop input does.
func (s *Supervisor) Stop(text string) {
	s.update(func() { s.trip(timeline.SafetyTrip{Party: timeline.Bench, Cause: emergencyStop, Text: text}) })
}

// Contain is deferred to turn a panic of the calling goroutine into a trip.
func (s *Supervisor) Contain() {
	if cause := recover(); cause != nil {
		s.Fail(program, Panic(cause))
	}
}

func (s *Supervisor) faulted(device string, err error) {
	if s.state.Trip == nil {
		s.cut(&Trip{Device: device, Text: err.Error()})
		s.record.Record(&timeline.BenchFault{Stamp: s.record.Now(), Device: device, Text: err.Error()})
	}
}

func (s *Supervisor) exceeded(party timeline.Party, cause string, measured, limit float64, unit string) {
	s.trip(timeline.SafetyTrip{
		Party: party, Cause: cause, Measured: timeline.Some(measured), Limit: timeline.Some(limit), Unit: unit,
		Text: fmt.Sprintf("The rig measured %.1f %s where it allows %g %s (%s).", measured, unit, limit, unit, cause),
	})
}

func (s *Supervisor) trip(event timeline.SafetyTrip) {
	event.Stamp = s.record.Now()
	first := s.state.Trip == nil
	if first {
		s.cut(&Trip{Cause: event.Cause, Text: event.Text})
	}
	// What leaves the rig live is news even after another trip.
	if first || (event.Cause == notDischarged || event.Cause == welded) && !slices.Contains(s.reported, event.Cause) {
		s.reported = append(s.reported, event.Cause)
		s.record.Record(&event)
	}
}

func (s *Supervisor) cut(trip *Trip) {
	s.state.Trip = trip
	s.stopActing()
	close(s.tripped)
	if !s.timers.closed {
		s.workers.Go(s.haltPath)
		s.workers.Go(s.withdraw)
	}
}

// haltPath tells every device at once, so that one that hangs holds up no other.
func (s *Supervisor) haltPath() {
	var halts sync.WaitGroup
	if s.end.Stage != nil {
		halts.Go(func() { s.halt("power stage", s.end.Stage) })
	}
	if s.end.Inverter != nil {
		halts.Go(func() { s.halt("inverter", s.end.Inverter) })
	}
	if s.end.Heartbeat != nil && s.State().Trip != nil {
		halts.Go(func() { s.halt("dead-man", s.end.Heartbeat) })
	}
	if s.State().Trip != nil {
		halts.Go(s.haltRelays)
	}
	halts.Wait()
}

func (s *Supervisor) haltRelays() {
	if s.end.Relays != nil && s.halt("relays", s.end.Relays) {
		s.update(func() { s.coilMoved(false) })
	}
}

func (s *Supervisor) halt(device string, halter instruments.Halter) (done bool) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(s.watching), haltTime)
	defer cancel()
	err := Bounded(hungAfter, func() error { return halter.Halt(ctx) })
	if done = err == nil || errors.Is(err, instruments.ErrHalted); !done {
		s.unsure(device, err)
	}
	return done
}

// unsure records that a device may still be on.
func (s *Supervisor) unsure(device string, err error) {
	s.update(func() {
		if slices.Contains(s.unconfirmed, device) {
			return
		}
		if trip := s.state.Trip; trip != nil && trip.Device == "" {
			s.record.Record(&timeline.BenchFault{Stamp: s.record.Now(), Device: device, Text: err.Error()})
		}
		s.unconfirmed = append(s.unconfirmed, device)
		s.record.Warnf("The %s did not confirm that it is off. Treat the rig as live until you have checked it: %v.", device, err)
		s.faulted(device, fmt.Errorf("could not be made safe: %w", err))
	})
}
