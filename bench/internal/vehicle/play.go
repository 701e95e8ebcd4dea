package vehicle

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
	"v2gbench/stack/evcc"
)

const (
	// leaveTime is how long the vehicle stays for the charger to stop its oscillator and discharge the cable.
	leaveTime = 5 * time.Second
	// toggleTime is each state of a wake-up (TP_EV_vald_state_duration).
	toggleTime = 300 * time.Millisecond
	wakeTime   = 10 * time.Second
	// powerTime is how long an AC charger may take to close its contactor, with room to see by how much it is late.
	powerTime = 10 * time.Second
)

// Play takes the vehicle from plugging in to unplugging.
func (v *Vehicle) Play(ctx context.Context) (err error) {
	v.seat.TPM = string(v.profile.ISO20.TPM)
	config, err := v.config()
	if err != nil {
		return err
	}
	idle, cancel := v.seat.Idle(ctx)
	defer cancel()
	link, err := v.seat.OpenLink(idle, &v.profile.Party, v.slac)
	if err != nil {
		return err
	}
	v.plugged = time.Now()
	defer v.seat.Every(tick, func(elapsed time.Duration) { v.change(elapsed, func() {}) })()
	defer func() { err = errors.Join(err, v.unplug(ctx, link)) }()
	defer v.seat.Safety.Contain() // so that a panic does not wait for the unplugging

	digital, err := v.plugIn(idle)
	if err != nil {
		return err
	}
	if !digital {
		return v.chargeByDuty(ctx)
	}
	for config.PluggedIn = time.Now(); ; config.PluggedIn = time.Now() {
		err := link.Join(idle)
		if v.seat.Safety.State().Pilot.Offer() > 0 && config.Resume == nil {
			if silent, ok := errors.AsType[*slac.Error](err); ok && silent.Step == slac.StepParameters {
				v.seat.Journal.Notef("The charger offers current by the duty cycle and does not answer SLAC, so the vehicle charges without a digital link.")
				return v.chargeByDuty(ctx)
			}
			config.Contract = evcc.NoContract // nominal duty says that the charge is paid for (V2G2-828)
		}
		if err != nil {
			return err
		}
		var result evcc.Result
		err = link.Carry(ctx, func(ctx context.Context) (err error) {
			defer v.repeatSDP(ctx, config)()
			result, err = evcc.Run(ctx, config)
			return err
		})
		if v.profile.AuthorizeOnly && v.profile.IsAC() && !result.Charged && err == nil {
			return v.chargeAfterAuthorization(ctx, idle)
		}
		if config.Resume = result.Paused; err != nil || result.Paused == nil {
			return err
		}
		if err := v.sleep(idle); err != nil {
			return err
		}
	}
}

// plugIn waits for the charger's oscillator, and says whether to go on with a digital link.
// It meets V2G2-930.
func (v *Vehicle) plugIn(ctx context.Context) (digital bool, err error) {
	if v.seat.End.Pilot == nil {
		return true, nil
	}
	v.seat.Phase("plug in")
	if err := v.SetReady(ctx, false); err != nil {
		return false, err
	}
	speaks, wait := len(v.profile.Protocols) > 0, v.profile.Wait.Time()
	late := fmt.Errorf("%w: the pilot showed no duty cycle that this vehicle can use within %v", seat.ErrNobody, wait)
	err = v.seat.Await(ctx, wait, late, func(s safety.State) bool {
		nominal := v.profile.IsAC() && s.Pilot.Offer() > 0
		digital = speaks && (s.Pilot.Digital() || nominal)
		return s.Pilot.State.Connected() && (digital || nominal)
	})
	if digital && err == nil {
		v.seat.Phase("link requested")
	}
	return digital, err
}

// chargeByDuty is AC charging by IEC 61851-1 alone.
func (v *Vehicle) chargeByDuty(ctx context.Context) error {
	ctx, cancel := v.seat.Busy(ctx)
	defer cancel()
	if err := errors.Join(v.Enter(ctx, stack.Starting), v.SetReady(ctx, true)); err != nil {
		return err
	}
	late := stack.Errorf(stack.ErrTimeout, "the charger gave no voltage within %v of state C", powerTime)
	if err := v.seat.Await(ctx, powerTime, late, func(s safety.State) bool { return s.Pins.Volts > safeVolts }); err != nil {
		if state := v.seat.Safety.State().Pilot.State; errors.Is(err, stack.ErrTimeout) && !state.Ready() {
			return stack.Errorf(stack.ErrTimeout, "the pilot is in state %s and not in C, so the charger gave no voltage", state)
		}
		return err
	}
	if err := v.Enter(ctx, stack.Charging); err != nil {
		return err
	}
	for v.Status().Wish != stack.Stop && v.seat.Safety.State().Pilot.Offer() > 0 {
		if err := seat.Sleep(ctx, tick); err != nil {
			return err
		}
	}
	return errors.Join(v.Enter(ctx, stack.Stopping), v.SetReady(ctx, false))
}

// sleep lasts for the vehicle's own pause, or until the charger ends its own, and then wakes the other end.
// It meets V2G2-718.
func (v *Vehicle) sleep(ctx context.Context) error {
	v.seat.Phase("pause")
	own, rest := false, v.profile.Wait.Time()
	v.change(0, func() {
		if own = v.script.Wish == stack.Pause; own || v.seat.End.Pilot == nil {
			rest = v.script.Rest
		}
	})
	if v.seat.End.Pilot == nil {
		return seat.Sleep(ctx, rest)
	}
	slept := false
	err := v.seat.Await(ctx, rest, nil, func(s safety.State) bool {
		slept = slept || !awake(s)
		return slept && awake(s) && !own
	})
	if err == nil && !slept { // a short pause may be over before the charger has gone to sleep
		err = v.seat.Await(ctx, leaveTime, nil, func(s safety.State) bool { return !s.Pilot.Digital() })
	}
	if err != nil {
		return err
	}
	v.seat.Phase("wake up")
	if !awake(v.seat.Safety.State()) {
		toggle := []error{v.SetReady(ctx, true), seat.Sleep(ctx, toggleTime), v.SetReady(ctx, false)}
		if err := errors.Join(toggle...); err != nil {
			return err
		}
	}
	late := stack.Errorf(stack.ErrTimeout, "the charger did not wake within %v", wakeTime)
	return v.seat.Await(ctx, wakeTime, late, awake)
}

func awake(s safety.State) bool { return s.Pilot.Digital() || s.Pilot.Offer() > 0 }

func (v *Vehicle) unplug(ctx context.Context, link *seat.Link) error {
	v.change(0, func() { v.phase, v.closed = stack.Ending, false })
	if v.seat.End.Pilot != nil {
		// Any error here is a trip, which the supervisor keeps, or the end of the context.
		_ = v.SetReady(ctx, false)
		_ = v.seat.Await(ctx, leaveTime, nil, func(s safety.State) bool {
			return !s.Closed && s.Pins.Volts < safeVolts && !s.Pilot.Digital()
		})
	}
	err := link.Close(ctx)
	if v.seat.End.Pilot != nil {
		v.seat.Phase("unplug")
		_ = v.seat.SetLoad(ctx, cp.Load{State: cp.A})
		_ = v.seat.Await(ctx, time.Second, nil, func(s safety.State) bool { return !s.Pilot.State.Connected() })
	}
	return err
}
