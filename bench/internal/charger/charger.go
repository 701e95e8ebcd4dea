// Package charger is the charger that the bench plays: a power stage, a pilot, a contactor and an insulation check.
// It serves every protocol, and basic signalling, through secc.Charger.
package charger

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
	"v2gbench/stack/secc"
)

const tick = 50 * time.Millisecond

// A Charger is good for one plug-in.
type Charger struct {
	seat    *seat.Seat
	profile *profiles.Charger
	limits  stack.Limits

	mu         sync.Mutex
	script     seat.Script
	phase      stack.Phase
	entered    time.Time
	demand     secc.Demand
	state      safety.State
	closed     bool // what it wants of its contactor
	authorized bool
	check      cableCheck
	volts      stack.Volts // its DC set points
	amps       stack.Amps
	basic      bool // it has given power before or without a digital link
	grid       seat.Grid
	der        *der.Settings
	derChanges []profiles.DERChange
}

var _ secc.Charger = (*Charger)(nil)

// New returns a charger that waits for a vehicle.
func New(s *seat.Seat, profile *profiles.Charger) *Charger {
	return &Charger{
		seat: s, profile: profile, limits: s.Limits(profile.Limits), script: seat.NewScript(&profile.Party),
		authorized: profile.AuthorizeAfter == 0 || profile.NominalDuty, grid: s.NewGrid(profile.Grid, false), der: gridSupport(profile), derChanges: profile.DER.Changes,
	}
}

// Do makes an event happen now, as if the profile listed it.
func (c *Charger) Do(event profiles.Event) { c.change(0, func() { c.script.Do(event) }) }

// change applies a change, lets time pass and tells the supervisor what follows.
func (c *Charger) change(elapsed time.Duration, apply func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.state = c.seat.Safety.State()
	apply()
	c.script.Advance(c.phase, elapsed)
	if c.seat.Stopping() {
		c.script.Wish = stack.Stop
	}
	if c.phase == stack.Authorization && time.Since(c.entered) >= c.profile.AuthorizeAfter.Time() {
		c.authorized = true
	}
	if c.profile.IsAC() {
		c.grid.Advance(c.phase, c.script.Elapsed)
		c.changeSetPoints()
		c.seat.Ask(c.acRequest())
	} else {
		c.seat.Ask(c.dcRequest(elapsed))
	}
}

// Status implements secc.Charger.
func (c *Charger) Status() secc.Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.state = c.seat.Safety.State()
	status := secc.Status{
		Limits: c.offered(), Phases: c.profile.Limits.Phases,
		Pilot: c.pilot(), Authorized: c.authorized, Insulation: c.insulation(), Closed: c.state.Closed,
		Present: c.state.Pins, Charged: c.state.Charged, Discharged: c.state.Discharged,
		TargetWatts: c.targetWatts(), NominalHertz: stack.Hertz(c.profile.Grid.Frequency), DER: c.der, Wish: c.script.Wish,
	}
	if !c.seat.End.SeesPins() && !c.state.Closed {
		status.Present.Volts = c.state.Own
	}
	switch trip := c.state.Trip; {
	case trip == nil:
	case trip.Device != "":
		status.Fault = secc.Malfunction
	default:
		status.Fault = secc.Emergency
	}
	return status
}

func (c *Charger) pilot() secc.Pilot {
	switch state := c.state.Pilot.State; {
	case c.seat.End.Pilot == nil:
		return secc.PilotUnknown
	case state.Ready():
		return secc.PilotReady
	case state.Connected():
		return secc.PilotConnected
	default:
		return secc.PilotLost
	}
}

// Demand implements secc.Charger.
func (c *Charger) Demand(demand secc.Demand) {
	c.change(0, func() {
		if c.demand = demand; demand.Renegotiating {
			c.script.Entered(stack.Parameters)
		}
	})
}

// Enter implements secc.Charger.
func (c *Charger) Enter(ctx context.Context, phase stack.Phase) error {
	c.seat.Phase(phase.String())
	jammed := false
	c.change(0, func() {
		jammed = c.profile.IsAC() && phase == stack.Ending && (c.phase == stack.Starting && !c.state.Closed || c.phase == stack.Stopping && c.state.Closed)
		c.phase, c.entered = phase, time.Now()
		c.script.Entered(phase)
		switch phase {
		case stack.CableCheck, stack.PreCharge, stack.Starting:
			c.closed = true
		case stack.Discovery, stack.Stopping, stack.WeldingDetection, stack.Ending:
			c.closed = false
		}
		// Across a renegotiation the battery stays on the cable, which no test voltage may then meet.
		if phase == stack.CableCheck && !c.state.Closed {
			c.check = unchecked
		}
	})
	if jammed { // V2G2-866
		_ = c.seat.SetOutput(ctx, cp.Steady) // any error is a trip, which the supervisor keeps
	}
	return nil
}
