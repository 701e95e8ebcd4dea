package charger

import (
	"context"
	"errors"
	"fmt"
	"time"

	"v2gbench/bench/internal/safety"
	"v2gbench/bench/internal/seat"
	"v2gbench/cp"
	"v2gbench/plc/slac"
	"v2gbench/stack"
	"v2gbench/stack/secc"
)

const (
	// retainTime keeps the oscillator on after the last response, so that it reaches the vehicle (V2G-DC-968).
	retainTime = 1500 * time.Millisecond
	// stepTime is the steady level between 5 % and nominal duty, and the least between two runs of the oscillator.
	stepTime = 3 * time.Second
	// yieldTime is how long a vehicle may stay in state C after the oscillator has stopped (IEC 61851-1 Table A.6).
	yieldTime = 6 * time.Second
	// leaveTime is how long the record goes on, to show the vehicle leaving.
	leaveTime = 3 * time.Second
	// dcPlug tells a CCS2 inlet that a plug is there.
	dcPlug cp.Ohms = 1500
)

// Play takes the charger from waiting for a vehicle to seeing it leave.
func (c *Charger) Play(ctx context.Context) (err error) {
	config, err := c.config()
	if err != nil {
		return err
	}
	idle, cancel := c.seat.Idle(ctx)
	defer cancel()
	link, err := c.seat.OpenLink(idle, &c.profile.Party, c.slac)
	if err != nil {
		return err
	}
	defer c.seat.Every(tick, func(elapsed time.Duration) { c.change(elapsed, func() {}) })()
	defer func() { err = errors.Join(err, c.leave(ctx, link)) }()
	defer c.seat.Safety.Contain() // so that a panic does not wait for the vehicle to leave

	if err := c.awaitVehicle(idle); err != nil {
		return err
	}
	if len(c.profile.Protocols) == 0 {
		return c.chargeByDuty(ctx)
	}
	result, err := c.converse(ctx, idle, link, config)
	if c.profile.NominalDuty && !result.Charged && (err == nil || unmatched(err) || errors.Is(err, seat.ErrUnplugged)) {
		return c.stayNominal(ctx, err)
	}
	if c.fallsBack(result, err) {
		c.seat.Journal.Notef("The vehicle does not charge over the digital link, so the charger offers current by the duty cycle.")
		if err := errors.Join(c.seat.SetOutput(idle, cp.Steady), seat.Sleep(idle, stepTime)); err != nil {
			return err
		}
		return c.chargeByDuty(ctx)
	}
	return err
}

// converse serves V2G sessions until one ends in anything but a pause.
// It meets V2G2-931.
func (c *Charger) converse(ctx, idle context.Context, link *seat.Link, config secc.Config) (result secc.Result, err error) {
	committed := config.Hooks.Connection
	config.Hooks.Connection = func() stack.ConnHooks {
		link.Commit()
		return committed()
	}
	output := cp.Digital // V2G2-852
	if c.profile.NominalDuty {
		output = c.nominal() // V2G2-853
	}
	for {
		if err := c.seat.SetOutput(idle, output); err != nil {
			return result, err
		}
		if err := link.Join(idle); err != nil {
			return result, err
		}
		err = link.Carry(ctx, func(ctx context.Context) (err error) {
			result, err = secc.Run(ctx, config)
			return err
		})
		if config.Resume = result.Paused; err != nil || result.Paused == nil {
			return result, err
		}
		if err := c.sleep(idle); err != nil {
			return result, err
		}
	}
}

// fallsBack says that an AC vehicle never spoke, or used the link only to be authorized.
func (c *Charger) fallsBack(result secc.Result, err error) bool {
	if c.profile.Service != string(stack.AC) || c.seat.End.Pilot == nil || c.seat.Stopping() || !c.seat.Safety.State().Pilot.State.Connected() {
		return false
	}
	return unmatched(err) || err == nil && !result.Charged && c.Status().Wish != stack.Stop
}

// unmatched says that the vehicle never began SLAC.
func unmatched(err error) bool {
	silent, ok := errors.AsType[*slac.Error](err)
	return ok && silent.Step == slac.StepParameters
}

func (c *Charger) nominal() cp.Output {
	return cp.Output{Duty: cp.DutyOf(cp.Amps(c.Status().Limits.MaxAmps))}
}

// stayNominal serves a vehicle that does not charge over the digital link, unless it has charged and finished meanwhile.
func (c *Charger) stayNominal(ctx context.Context, why error) error {
	var served bool
	c.change(0, func() { served = c.basic })
	switch state := c.seat.Safety.State().Pilot.State; {
	case served && !state.Ready():
		return nil
	case c.seat.End.Pilot == nil || !state.Connected() || c.seat.Stopping():
		return why
	}
	return c.chargeByDuty(ctx)
}

func (c *Charger) awaitVehicle(ctx context.Context) error {
	front, ok := c.seat.End.Pilot.(cp.Charger)
	if !ok {
		return nil
	}
	c.seat.Phase("waiting for a vehicle")
	if can := front.Capabilities(); can.SetPlug && !can.MCS {
		plug := dcPlug
		if c.profile.IsAC() {
			plug = cp.PlugFor(cp.Amps(c.limits.MaxAmps))
		}
		if err := front.SetPlug(ctx, plug); errors.Is(err, cp.ErrUnsupported) {
			c.seat.Journal.Notef("PP is left as it is: %v.", err)
		} else if err != nil {
			c.seat.Safety.Fail("pilot", err)
		}
	}
	wait := c.profile.Wait.Time()
	late := fmt.Errorf("%w: no vehicle was plugged in within %v", seat.ErrNobody, wait)
	err := c.seat.Await(ctx, wait, late, func(s safety.State) bool { return s.Pilot.State.Connected() })
	if err == nil {
		c.seat.Phase("plug in")
	}
	return err
}

// chargeByDuty is AC charging by IEC 61851-1 alone. It ends when the vehicle leaves state C or the charger stops.
func (c *Charger) chargeByDuty(ctx context.Context) error {
	idle, cancel := c.seat.Idle(ctx)
	defer cancel()
	output := c.nominal()
	if err := c.seat.SetOutput(idle, output); err != nil {
		return err
	}
	wait := c.profile.Wait.Time()
	late := fmt.Errorf("%w: the vehicle did not ask for power within %v", seat.ErrNobody, wait)
	if err := c.seat.Await(idle, wait, late, func(s safety.State) bool { return s.Pilot.State != cp.B }); err != nil {
		return err
	}
	for _, phase := range []stack.Phase{stack.Starting, stack.Charging} {
		if c.seat.Safety.State().Pilot.State.Ready() {
			_ = c.Enter(ctx, phase) // cannot fail
		}
	}
	for c.Status().Pilot == secc.PilotReady && c.Status().Wish != stack.Stop && ctx.Err() == nil {
		if next := c.nominal(); next != output {
			output = next
			if err := c.seat.SetOutput(ctx, output); err != nil {
				return err
			}
		}
		if err := c.seat.Await(ctx, tick, nil, func(s safety.State) bool { return !s.Pilot.State.Ready() }); err != nil {
			return err // after a trip the vehicle may stay in state C for ever
		}
	}
	return errors.Join(
		c.seat.SetOutput(ctx, cp.Steady),
		c.seat.Await(ctx, yieldTime, nil, func(s safety.State) bool { return !s.Pilot.State.Ready() }),
		c.Enter(ctx, stack.Stopping),
	)
}

// sleep stops the oscillator until the vehicle toggles its pilot, or the charger's own pause is over.
// It meets V2G2-725, V2G2-745.
func (c *Charger) sleep(ctx context.Context) error {
	c.seat.Phase("pause")
	if c.seat.End.Pilot == nil {
		return nil
	}
	rest, late := c.profile.Wait.Time(), fmt.Errorf("%w: the vehicle did not wake", seat.ErrNobody)
	c.change(0, func() {
		if c.script.Wish == stack.Pause {
			rest, late = max(c.script.Rest-retainTime, stepTime), nil
		}
	})
	if err := errors.Join(seat.Sleep(ctx, retainTime), c.seat.SetOutput(ctx, cp.Steady)); err != nil {
		return err
	}
	toggled, stopped := false, time.Now()
	err := c.seat.Await(ctx, rest, late, func(s safety.State) bool {
		ready := s.Pilot.State.Ready() || s.Pilot.State == cp.EC
		toggled = toggled || ready
		return toggled && !ready || !s.Pilot.State.Connected() && !ready
	})
	if err == nil && !c.seat.Safety.State().Pilot.State.Connected() {
		return seat.ErrLeft
	}
	c.seat.Phase("wake up")
	if err != nil {
		return err
	}
	return seat.Sleep(ctx, stepTime-time.Since(stopped))
}

func (c *Charger) leave(ctx context.Context, link *seat.Link) error {
	c.change(0, func() { c.phase, c.closed = stack.Ending, false })
	if c.seat.End.Pilot == nil {
		return link.Close(ctx)
	}
	// Any error here is a trip, which the supervisor keeps, or the end of the context.
	gone := func(s safety.State) bool { return !s.Pilot.State.Connected() }
	if c.seat.Safety.State().Pilot.Digital() {
		_ = c.seat.Await(ctx, retainTime, nil, gone)
	}
	_ = c.seat.SetOutput(ctx, cp.Steady)
	err := link.Close(ctx)
	_ = c.seat.Await(ctx, leaveTime, nil, gone)
	if gone(c.seat.Safety.State()) && !c.entered.IsZero() {
		c.seat.Phase("unplug")
	}
	return err
}
