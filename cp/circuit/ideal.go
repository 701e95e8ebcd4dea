package circuit

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"v2gbench/cp"
)

// Vehicle returns a front end at the vehicle's end that can do everything, at once and without error.
func (c *Circuit) Vehicle(connector cp.Connector) cp.Vehicle {
	return &idealVehicle{ideal{circuit: c, side: VehicleSide, connector: connector}}
}

// Charger returns a front end at the charger's end that can do everything, at once and without error.
func (c *Circuit) Charger(connector cp.Connector) cp.Charger {
	return &idealCharger{ideal{circuit: c, side: ChargerSide, connector: connector}}
}

// SetIdealFault makes the ideal front end at one end fail, or work again.
func (c *Circuit) SetIdealFault(side Side, f Fault) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.faults[side] = f
	c.notify()
}

func (f *ideal) broken() error {
	f.circuit.mu.Lock()
	defer f.circuit.mu.Unlock()
	switch f.circuit.faults[f.side] {
	case Silent:
		return fmt.Errorf("ideal front end: %w", cp.ErrNoReply)
	case Gone:
		return fmt.Errorf("ideal front end: %w", cp.ErrGone)
	}
	return nil
}

type ideal struct {
	circuit   *Circuit
	side      Side
	connector cp.Connector

	mu   sync.Mutex
	last cp.State
}

// wakeUp is how late a reader may be scheduled after a change, on a real clock.
const wakeUp = 500 * time.Microsecond

func (f *ideal) Capabilities() cp.Capabilities {
	c := cp.Capabilities{Device: "ideal front end", StateE: true, Poll: 10 * time.Millisecond, Uncertainty: wakeUp}
	vehicle := f.side == VehicleSide
	c.StateF = !vehicle
	if c.MCS = f.circuit.Parts().MCS; !c.MCS {
		c.StateD, c.DiodeShort = vehicle, vehicle
		c.SetFrequency, c.SetPlug = !vehicle, !vehicle
		c.Measures = cp.Levels | cp.Duty | cp.Frequency | cp.Diode | cp.PP
	}
	return c
}

func (f *ideal) Changed() <-chan struct{} { return f.circuit.Changed() }

func (f *ideal) Close() error { return nil }

func (f *ideal) Read(context.Context) (cp.Reading, error) {
	if err := f.broken(); err != nil {
		return cp.Reading{}, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	s := f.circuit.At(f.side)
	r := cp.Reading{Time: time.Now(), Uncertainty: wakeUp}
	if s.CE != "" {
		r.MCS, r.State, r.Proximity = true, s.CE, s.ID
		parts := f.circuit.Parts()
		if v, ok := parts.CEVolts[s.CE]; ok {
			r.CE, r.Measured = v, r.Measured|cp.CE
		}
		if v, ok := parts.IDVolts[s.ID]; ok {
			r.ID, r.Measured = v, r.Measured|cp.ID
		}
		return r, nil
	}
	r.SetLevels(s.High, s.Low, f.last)
	r.SetPlug(s.Plug, f.connector)
	if r.PWM {
		r.Duty, r.Frequency, r.Measured = s.Duty, s.Frequency, r.Measured|cp.Duty|cp.Frequency
	}
	f.last = r.State
	return r, nil
}

type idealVehicle struct{ ideal }

func (f *idealVehicle) Halt(ctx context.Context) error { return f.SetLoad(ctx, cp.Load{State: cp.A}) }

func (f *idealVehicle) SetLoad(_ context.Context, l cp.Load) error {
	if err := cmp.Or(f.Capabilities().CheckLoad(l), f.broken()); err != nil {
		return err
	}
	f.circuit.Switch(SwitchesFor(l))
	return nil
}

type idealCharger struct{ ideal }

func (f *idealCharger) Halt(ctx context.Context) error { return f.SetOutput(ctx, cp.Steady) }

func (f *idealCharger) SetOutput(_ context.Context, o cp.Output) error {
	if err := cmp.Or(f.Capabilities().CheckOutput(o), f.broken()); err != nil {
		return err
	}
	f.circuit.Drive(o)
	return nil
}

func (f *idealCharger) SetPlug(_ context.Context, r cp.Ohms) error {
	if err := cmp.Or(f.Capabilities().CheckPlug(r), f.broken()); err != nil {
		return err
	}
	f.circuit.SetPlug(r)
	return nil
}
