package safety

import (
	"math"
	"time"

	"v2gbench/instruments"
	"v2gbench/results/timeline"
	"v2gbench/stack"
)

// This file works out the orders. It talks to no device, and all of it runs with the supervisor locked.

// plan turns the request into orders: it closes only across a small voltage, and opens only once the current is gone.
func (s *Supervisor) plan(now time.Time) orders {
	next := orders{stage: s.toWire(s.request.Stage), insulation: s.request.WatchInsulation}
	want := s.request.Closed && !s.state.Withdrawn
	ready := s.confirmed(want && !s.orders.closed && s.consent() && s.matched(next.stage), now)
	switch {
	case want:
		s.timers.unloading = time.Time{}
		next.closed = s.orders.closed || ready
	case s.orders.closed:
		next.closed = !s.unloaded(now)
	}
	if next.closed && s.state.Closed && s.timers.unloading.IsZero() {
		most := stack.Watts(s.end.Limits.Watts)
		next.draw = s.request.Draw
		next.draw.Watts, next.draw.Vars = eitherWay(next.draw.Watts, most), eitherWay(next.draw.Vars, stack.Vars(most))
		return next
	}
	// Until the path is closed, and from when it is to open, a stage may do no more than stand for a battery at rest.
	if s.end.Party == timeline.EV && next.stage.Mode == instruments.Battery && s.end.Contactor != 0 && (s.consent() || next.closed) {
		if s.probing(now) {
			next.stage.Volts *= probe
		}
		next.stage.SinkAmps, next.stage.SourceAmps = min(next.stage.SinkAmps, restAmps), min(next.stage.SourceAmps, restAmps)
	} else {
		next.stage = instruments.SetPoint{}
	}
	return next
}

// restAmps keeps up the voltage of a stage that stands for a battery.
const restAmps = 0.5

// matched says that the latest readings allow the contactor to close.
func (s *Supervisor) matched(stage instruments.SetPoint) bool {
	own, pins, gap := s.seen.stage.Volts, s.seen.meter.Volts, s.end.Limits.ClosingVolts
	switch {
	case s.end.Stage == nil || s.end.Contactor == 0:
		return true
	case s.end.Party == timeline.EV && !s.end.StandsForBattery():
		return pins >= -gap // a load that is off draws nothing, unless its poles are swapped
	case s.end.Party == timeline.EV && stage.Mode == instruments.Battery && abs(own-stage.Volts) > gap:
		return false // the battery is still on its way up
	default:
		return abs(pins-own) <= gap
	}
}

// confirmed says that a match also shows in readings that were taken after it was first seen.
func (s *Supervisor) confirmed(matched bool, now time.Time) bool {
	if !matched || s.end.Stage == nil || s.end.Contactor == 0 {
		s.timers.matched = time.Time{}
		return matched
	}
	if s.timers.matched.IsZero() {
		s.timers.matched = now
		wake(s.wakeStage)
		wake(s.wakeMeter)
	}
	return takenSince(s.seen.stage.Stamp, s.timers.matched) && (s.end.Meter == nil || takenSince(s.seen.meter.Stamp, s.timers.matched))
}

func (s *Supervisor) unloaded(now time.Time) bool {
	if s.timers.unloading.IsZero() {
		s.timers.unloading = now
	}
	// A small current means little while the stage is still set to a large one.
	resting := s.seen.flowAt.After(s.timers.unloading) && max(s.seen.setTo.SourceAmps, s.seen.setTo.SinkAmps) <= restAmps
	switch overdue := now.Sub(s.timers.unloading) > unloadTime; {
	case !s.end.HasPower(), s.end.AC && (overdue || !s.consent() || s.end.Inverter == nil && s.end.Party == timeline.EV):
		return true // an AC contactor is made to break its load, and must within 100 ms of state B
	case s.amps() <= s.end.Limits.OpeningAmps && (s.end.AC || resting || overdue):
		return true
	case overdue:
		s.exceeded(timeline.Unknown, currentStays, float64(s.amps()), float64(s.end.Limits.OpeningAmps), "A")
	}
	return false
}

// dumps says whether the discharge resistor is to be on. It is made for a capacitor's charge, so it comes off again if
// something keeps feeding it.
func (s *Supervisor) dumps(next orders, now time.Time) bool {
	volts, limits := abs(s.seen.stage.Volts), s.end.Limits
	alone := !s.state.Closed && !next.closed && (s.end.Contactor != 0 || s.end.Party == timeline.EVSE)
	if s.end.Discharge == 0 || !alone || next.stage.Mode != instruments.Off || volts < limits.SafeVolts/2 {
		s.timers.dumping = time.Time{}
		return false
	}
	if s.timers.dumping.IsZero() {
		s.timers.dumping = now
	}
	overdue := now.Sub(s.timers.dumping) > limits.DischargeTime
	if overdue && volts >= limits.SafeVolts && !s.seen.lost[stageSource] {
		s.leftCharged()
	}
	return !overdue
}

// toWire scales a set point and keeps it inside the rig's limits.
func (s *Supervisor) toWire(p instruments.SetPoint) instruments.SetPoint {
	if p.Mode == instruments.Off || s.end.Stage == nil {
		return instruments.SetPoint{}
	}
	limits := s.end.StageLimits()
	p.Volts = within(p.Volts/instruments.Volts(s.end.VoltsScale), limits.Volts)
	volts := max(s.seen.stage.Volts, 1)
	// Whole volts keep noise in the reading from causing a new set point each time.
	most := min(limits.Amps, instruments.Amps(float64(limits.Watts)/math.Ceil(float64(volts))))
	p.SourceAmps = within(p.SourceAmps/instruments.Amps(s.end.AmpsScale), most)
	p.SinkAmps = within(p.SinkAmps/instruments.Amps(s.end.AmpsScale), most)
	return p
}

// within also turns NaN, which a device's message could lead to, into 0.
func within[T ~float64](v, most T) T {
	if v > 0 {
		return min(v, most)
	}
	return 0
}

func eitherWay[T ~float64](v, most T) T { return within(v, most) - within(-v, most) }

func abs[T ~float64](v T) T { return T(math.Abs(float64(v))) }
