// Package vehicle is the vehicle that the bench plays: a battery, an on-board charger, a pilot and contactors.
// It serves every protocol, and basic signalling, through evcc.Vehicle.
package vehicle

import (
	"context"
	"sync"
	"time"

	"v2gbench/bench/internal/safety"
	"v2gbench/bench/internal/seat"
	"v2gbench/cp"
	"v2gbench/profiles"
	"v2gbench/stack"
	"v2gbench/stack/der"
	"v2gbench/stack/evcc"
)

const (
	tick = 50 * time.Millisecond

	switchTime   = 2 * time.Second // for the contactor to close
	openTime     = 5 * time.Second // for the current to go and the contactor to open
	rampDownTime = 2 * time.Second // for the current to follow a demand of zero

	matchVolts = 10 // half of what IEC 61851-23 allows between inlet and battery
	safeVolts  = 60
	idleAmps   = 1
)

// A Vehicle is good for one plug-in.
type Vehicle struct {
	seat    *seat.Seat
	profile *profiles.Vehicle
	limits  stack.Limits
	plugged time.Time

	mu     sync.Mutex
	script seat.Script
	phase  stack.Phase
	offer  evcc.Offer
	state  safety.State
	closed bool       // what it wants of its contactor
	amps   stack.Amps // what it asks for; for AC, draws on each phase
	heard  stack.Amps // the demand that the charger last answered
	load   stack.Amps // what a stage that can only sink is set to
	idle   time.Duration

	grid     seat.Grid
	inverter der.Inverter
	live     bool // it has seen the grid
}

var _ evcc.Vehicle = (*Vehicle)(nil)

// New returns a vehicle that is not yet plugged in.
func New(s *seat.Seat, profile *profiles.Vehicle) *Vehicle {
	return &Vehicle{seat: s, profile: profile, limits: s.Limits(profile.Limits), script: seat.NewScript(&profile.Party), grid: s.NewGrid(profile.Grid, true)}
}

// Do makes an event happen now, as if the profile listed it.
func (v *Vehicle) Do(event profiles.Event) { v.change(0, func() { v.script.Do(event) }) }

// change applies a change, lets time pass and tells the supervisor what follows.
func (v *Vehicle) change(elapsed time.Duration, apply func()) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.state = v.seat.Safety.State()
	apply()
	v.script.Advance(v.phase, elapsed)
	if v.seat.Stopping() || v.state.Withdrawn || v.phase == stack.Charging && v.done() {
		v.script.Wish = stack.Stop
	}
	v.ramp(elapsed)
	if v.profile.IsAC() {
		v.grid.Advance(v.phase, v.script.Elapsed)
		v.seat.Ask(v.acRequest(elapsed))
	} else {
		v.seat.Ask(v.dcRequest(elapsed))
	}
}

// Status implements evcc.Vehicle.
func (v *Vehicle) Status() evcc.Status {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.state = v.seat.Safety.State()
	battery, pins := v.profile.Battery, v.state.Pins
	status := evcc.Status{
		Limits: v.limits, Phases: v.profile.Limits.Phases,
		SoC: v.soc(), MinSoC: stack.Percent(battery.MinSoC), TargetSoC: stack.Percent(battery.TargetSoC),
		Capacity: stack.WattHours(battery.Capacity),
		Present:  pins, TargetVolts: v.targetVolts(), TargetAmps: v.amps,
		PreCharged:  v.state.Closed || abs(v.inletVolts()-v.restVolts()) <= matchVolts && v.batteryReady(),
		WeldChecked: !v.state.Closed && v.inletVolts() < safeVolts,
		Complete:    v.full(),
		Wish:        v.wish(),
		MaxVars:     stack.Vars(v.profile.DER.MaxReactivePower), DER: v.inverter.State(),
	}
	if v.offer.Dynamic && !v.profile.IsAC() && v.phase == stack.Charging {
		status.Limits = v.dynamicLimits()
	}
	if v.phase == stack.PreCharge {
		status.TargetAmps = preChargeAmps
	}
	if departure := v.profile.Departure.Time(); departure > 0 {
		status.Departure = max(departure-time.Since(v.plugged), time.Second)
	}
	return status
}

// wish holds a wish back until the current has gone, so that the vehicle leaves the loop as gently as a real one.
func (v *Vehicle) wish() stack.Wish {
	if v.state.Trip != nil {
		return stack.Stop
	}
	flowing := v.amps != 0 || abs(v.state.Pins.Amps) > idleAmps && v.idle < rampDownTime
	if v.phase == stack.Charging && flowing && !v.drawing() {
		return stack.Continue
	}
	return v.script.Wish
}

// Offer implements evcc.Vehicle.
func (v *Vehicle) Offer(offer evcc.Offer) {
	v.change(0, func() {
		v.offer, v.heard = offer, v.amps
		v.fulfil()
	})
}

// SetReady implements evcc.Vehicle.
func (v *Vehicle) SetReady(ctx context.Context, ready bool) error {
	if ready {
		return v.seat.SetLoad(ctx, cp.Load{State: cp.C})
	}
	return v.seat.SetLoad(ctx, cp.Load{State: cp.B})
}

// Enter implements evcc.Vehicle.
func (v *Vehicle) Enter(ctx context.Context, phase stack.Phase) error {
	v.seat.Phase(phase.String())
	v.change(0, func() {
		v.phase = phase
		v.script.Entered(phase)
		if phase == stack.Parameters && v.profile.AuthorizeOnly && v.profile.IsAC() {
			v.script.Wish = stack.Stop
		}
		switch phase {
		case stack.Starting:
			v.closed = true
		case stack.Discovery, stack.CableCheck, stack.WeldingDetection, stack.Ending:
			v.closed = false
		}
	})
	if v.seat.Safety.State().Trip != nil && phase >= stack.Stopping {
		return nil // the path is open already; the session only takes its leave
	}
	switch ac := v.profile.IsAC(); {
	case phase == stack.CableCheck && !v.reachable():
		return stack.Errorf(stack.ErrIncompatible, "the battery's voltage lies outside the charger's range")
	case phase == stack.Starting && !ac:
		late := stack.Errorf(stack.ErrBreach, "the inlet's voltage or the pilot did not let the vehicle close its contactor")
		return v.seat.Await(ctx, switchTime, late, func(s safety.State) bool { return s.Closed })
	case (phase == stack.Stopping || phase == stack.Renegotiating) && ac:
		return v.seat.Await(ctx, rampDownTime, nil, func(s safety.State) bool { return abs(s.Pins.Amps) < idleAmps })
	case phase == stack.CableCheck || phase == stack.WeldingDetection || phase == stack.Ending:
		return v.seat.Await(ctx, openTime, nil, func(s safety.State) bool { return !s.Closed })
	}
	return nil
}

func (v *Vehicle) reachable() bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.restVolts() <= above0(v.offer.Limits.MaxVolts) && v.restVolts() >= v.offer.Limits.MinVolts
}

func abs[T ~float64](x T) T { return max(x, -x) }
