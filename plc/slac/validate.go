package slac

import (
	"context"
	"errors"
	"fmt"
	"time"

	"v2gbench/plc/homeplug"
	"v2gbench/plc/modem"
)

// Validation says when a vehicle proves its choice of charger by toggling the pilot.
type Validation int

// The policies. Production cars seldom validate.
const (
	ValidateNever      Validation = iota
	ValidateWhenUnsure            // when the nearest charger is above VehicleConfig.Direct
	ValidateAlways
)

// How often the charger looks at the pilot while it counts.
const pilotSampling = 20 * time.Millisecond

// choose takes the nearest charger that sees the toggles, or failing that the nearest that cannot count them.
func (v *Vehicle) choose(ctx context.Context, near []*candidate) (chosen *candidate, validated bool, err error) {
	policy := v.config.Validate
	if policy == ValidateNever || policy == ValidateWhenUnsure && near[0].attenuation <= v.config.Direct {
		return near[0], false, nil
	}
	var first error
	for _, c := range near {
		result, err := v.validate(ctx, c.mac)
		_, peers := errors.AsType[*Error](err)
		switch {
		case err != nil && !peers:
			return nil, false, err
		case err != nil && first == nil:
			first = err
		case err != nil:
		case result == homeplug.ValidateSuccess:
			return c, true, nil
		case chosen == nil:
			chosen = c
		}
	}
	if chosen == nil {
		return nil, false, first
	}
	return chosen, false, nil
}

// validate returns ValidateSuccess if the charger counted right, and its own result if it will not count.
func (v *Vehicle) validate(ctx context.Context, charger homeplug.MAC) (homeplug.ValidateResult, error) {
	var reply homeplug.ValidateCnf
	answered := func(f homeplug.Frame) bool {
		m, ok := f.Message.(*homeplug.ValidateCnf)
		if ok = ok && f.Src == charger && m.Result != homeplug.ValidateNotReady; ok {
			reply = *m
		}
		return ok
	}
	ready, err := v.request(ctx, charger, &homeplug.ValidateReq{Result: homeplug.ValidateReady}, answered)
	switch {
	case err != nil:
		return 0, err
	case !ready:
		return 0, failure(StepValidation, charger, "%v was not ready for CM_VALIDATE.REQ", charger)
	case reply.Result == homeplug.ValidateFailure || reply.Result == homeplug.ValidateNotRequired:
		return reply.Result, nil
	case reply.Result != homeplug.ValidateReady:
		return 0, failure(StepValidation, charger, "%v gave result %d before any toggle", charger, reply.Result)
	}

	units := min((time.Duration(2*v.config.Toggles+1)*v.Timers.Toggle+timerUnit-1)/timerUnit, 256)
	if err := v.modem.Send(homeplug.Broadcast, &homeplug.ValidateReq{Timer: uint8(units - 1), Result: homeplug.ValidateReady}); err != nil {
		return 0, err
	}
	deadline := time.Now().Add(units*timerUnit + v.Timers.Response)
	if err := v.toggle(ctx); err != nil {
		return 0, err
	}
	counted, err := v.await(ctx, deadline, answered)
	switch {
	case err != nil:
		return 0, err
	case !counted || reply.Result != homeplug.ValidateSuccess:
		return 0, failure(StepValidation, charger, "%v gave no count of the pilot toggles", charger)
	case int(reply.Toggles) != v.config.Toggles:
		return 0, failure(StepValidation, charger, "%v counted %d of %d pilot toggles", charger, reply.Toggles, v.config.Toggles)
	}
	return homeplug.ValidateSuccess, nil
}

// toggle leaves the pilot in state B, however it ends.
func (v *Vehicle) toggle(ctx context.Context) error {
	for range v.config.Toggles {
		if err := v.pause(ctx, v.Timers.Toggle); err != nil {
			return err
		}
		err := v.config.SetStateC(true)
		if err == nil {
			err = v.pause(ctx, v.Timers.Toggle)
		}
		if err = errors.Join(err, v.config.SetStateC(false)); err != nil {
			return fmt.Errorf("toggling the pilot for SLAC validation: %w", err)
		}
	}
	return nil
}

// offerValidation answers the first step. There is one pilot, so one vehicle validates at a time.
func (c *Charger) offerValidation(r *run, f modem.Received) error {
	result := homeplug.ValidateReady
	for _, other := range c.runs {
		if other != r && (other.phase == readyToCount || other.phase == counting) {
			result = homeplug.ValidateNotReady
		}
	}
	if c.config.InStateC == nil {
		result = homeplug.ValidateFailure
	}
	if r.enter(acknowledged, f.Time.Add(c.Timers.Session)); result == homeplug.ValidateReady {
		r.enter(readyToCount, f.Time.Add(c.Timers.Sequence))
	}
	return c.modem.Send(f.Src, &homeplug.ValidateCnf{Result: result})
}

func (c *Charger) handleValidation(r *run, f modem.Received, m *homeplug.ValidateReq) error {
	switch {
	case r.phase < reported || r.phase >= counting:
	case m.Timer == 0 && f.Dst != homeplug.Broadcast:
		return c.offerValidation(r, f)
	case m.Timer > 0 && r.phase == readyToCount:
		r.countUntil = f.Time.Add(min((time.Duration(m.Timer)+1)*timerUnit, c.Timers.Validation))
		r.toggles, r.inC = 0, false
		r.enter(counting, f.Time)
	}
	return nil
}

// count samples the pilot, and reports when the vehicle's timer has run out.
func (c *Charger) count(r *run, now time.Time) error {
	inC := c.config.InStateC()
	if r.inC && !inC {
		r.toggles++
	}
	r.inC = inC
	if left := r.countUntil.Sub(now); left > 0 {
		r.due = now.Add(min(left, pilotSampling))
		return nil
	}
	r.link.Validated = r.toggles > 0
	r.enter(acknowledged, now.Add(c.Timers.Session))
	return c.modem.Send(r.link.Peer, &homeplug.ValidateCnf{Toggles: r.toggles, Result: homeplug.ValidateSuccess})
}
