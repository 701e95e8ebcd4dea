package safety

import (
	"context"
	"errors"
	"fmt"
	"time"

	"v2gbench/cp"
	"v2gbench/results/timeline"
)

// SetLoad sets a vehicle's resistors. After a trip it refuses the states that ask for power.
func (s *Supervisor) SetLoad(ctx context.Context, load cp.Load) error {
	vehicle, ok := s.end.Pilot.(cp.Vehicle)
	if !ok {
		return nil
	}
	event := &timeline.PilotDrive{State: timeline.PilotState(load.State), DiodeFault: timeline.Some(load.DiodeShort)}
	return s.drive(ctx, load.State.Ready(), event, func(ctx context.Context) error { return vehicle.SetLoad(ctx, load) })
}

// SetOutput sets a charger's oscillator. After a trip it refuses to run it.
func (s *Supervisor) SetOutput(ctx context.Context, out cp.Output) error {
	charger, ok := s.end.Pilot.(cp.Charger)
	if !ok {
		return nil
	}
	if err := s.CheckOutput(out); err != nil {
		return err
	}
	event := &timeline.PilotDrive{Duty: timeline.Some(timeline.Percent(out.Duty))}
	switch {
	case out.Off:
		event = &timeline.PilotDrive{State: timeline.StateE}
	case out.Duty == 0:
		event.State = timeline.StateF
	case out.PWM():
		event.Frequency = timeline.Some(timeline.Hertz(out.Hertz()))
	}
	return s.drive(ctx, out.PWM(), event, func(ctx context.Context) error { return charger.SetOutput(ctx, out) })
}

// CheckOutput refuses a duty cycle that offers more than the rig can carry: on AC nothing else limits the current.
func (s *Supervisor) CheckOutput(out cp.Output) error {
	offer, most := cp.CurrentOf(out.Duty), cp.Amps(s.end.Limits.Amps)
	if s.end.AC && s.end.HasPower() && out.PWM() && offer > most*leeway {
		return fmt.Errorf("%w: a duty cycle of %g %% offers %.1f A, and the rig's max_current is %g A", cp.ErrUnsupported, out.Duty, offer, most)
	}
	return nil
}

func (s *Supervisor) drive(ctx context.Context, consents bool, event *timeline.PilotDrive, set func(context.Context) error) error {
	s.driving <- struct{}{}
	defer func() { <-s.driving }()
	if trip := s.State().Trip; trip != nil && consents {
		return trip
	}
	// A command that has begun is seen through, so that the lines are never left in a state that nobody knows.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), haltTime)
	defer cancel()
	began := time.Now()
	if err := Bounded(hungAfter, func() error { return set(ctx) }); errors.Is(err, cp.ErrUnsupported) {
		return err
	} else if err != nil {
		s.update(func() {
			s.consenting = s.consenting || consents // the reply may be all that is lost
			s.faulted(sourceNames[pilotSource], err)
		})
		return s.State().Trip
	}
	took := time.Since(began) / 2
	event.Stamp, event.Party = s.record.At(began.Add(took), took), s.end.Party
	s.record.Record(event)
	s.update(func() { s.consenting = consents })
	return nil
}

// withdraw tells the other end of a trip: a vehicle goes back to B, and a charger stops its oscillator.
func (s *Supervisor) withdraw() {
	defer s.Contain()
	s.driving <- struct{}{} // waits for a command under way
	<-s.driving
	consenting := false
	s.update(func() { consenting = s.consenting })
	switch {
	case !consenting:
	case s.end.Party == timeline.EV:
		_ = s.SetLoad(s.watching, cp.Load{State: cp.B}) // there is a trip already
	default:
		_ = s.SetOutput(s.watching, cp.Steady)
	}
}

func (s *Supervisor) watchPilot() {
	can := s.end.Pilot.Capabilities()
	err := cp.Watch(s.watching, s.end.Pilot, 0, func(r cp.Reading, changed bool) {
		if changed {
			s.record.Record(s.pilotEvent(r, can))
		}
		if changed && s.end.Inverter != nil && s.State().Pilot.State.Ready() && !r.State.Ready() {
			s.workers.Go(s.watchOpening)
		}
		s.update(func() { s.state.Pilot, s.seen.heard[pilotSource] = r, time.Now() })
	})
	if s.watching.Err() == nil {
		s.Fail(sourceNames[pilotSource], err)
	}
}

func (s *Supervisor) pilotEvent(r cp.Reading, can cp.Capabilities) *timeline.Pilot {
	volts := func(q cp.Quantity, v cp.Volts) timeline.Optional[timeline.Volts] {
		return when(r.Has(q), timeline.Volts(v))
	}
	return &timeline.Pilot{
		Stamp: s.record.At(r.Time, r.Uncertainty),
		State: timeline.PilotState(r.State), Proximity: timeline.Proximity(r.Proximity),
		High: volts(cp.Levels, r.High), Low: volts(cp.Levels, r.Low), CE: volts(cp.CE, r.CE), ID: volts(cp.ID, r.ID),
		PWM:        when(!r.MCS, r.PWM),
		Duty:       when(r.PWM && r.Has(cp.Duty), timeline.Percent(r.Duty)),
		Frequency:  when(r.PWM && r.Has(cp.Frequency), timeline.Hertz(r.Frequency)),
		DiodeFault: when(r.PWM && r.Has(cp.Diode), r.DiodeFault),
		PP:         when(r.Has(cp.PP), timeline.Ohms(r.PP)),
		Cable:      when(r.Cable > 0, timeline.Amps(r.Cable)),

		VoltsTolerance: timeline.Volts(can.VoltsTolerance), DutyTolerance: timeline.Percent(can.DutyTolerance),
		FrequencyTolerance: timeline.Hertz(can.FrequencyTolerance),
	}
}

func when[T any](known bool, value T) timeline.Optional[T] {
	if !known {
		return timeline.Optional[T]{}
	}
	return timeline.Some(value)
}
