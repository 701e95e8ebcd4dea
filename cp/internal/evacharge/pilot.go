package evacharge

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"v2gbench/cp"
)

// ppInterval is how often PP is measured while CP stays as it is. A pressed latch must be acted on within 100 ms.
const ppInterval = 50 * time.Millisecond

// Read implements cp.FrontEnd.
func (b *Board) Read(ctx context.Context) (cp.Reading, error) {
	if err := b.turn.Take(ctx); err != nil {
		return cp.Reading{}, err
	}
	defer b.turn.Give()
	start := time.Now()
	r, err := b.readCP(ctx)
	if err == nil && b.caps.Measures&cp.PP != 0 {
		err = b.readPP(ctx, &r)
	}
	if err == nil && b.lost {
		err = b.fail(measureCP, errRestarted)
	}
	if err != nil {
		return cp.Reading{}, err
	}
	b.state = r.State
	r.SetSpan(start, time.Now())
	return r, nil
}

func (b *Board) readLevels(ctx context.Context) (r cp.Reading, err error) {
	levels, err := b.ask(ctx, measureCP)
	if err == nil {
		r.SetLevels(volts(levels), volts(levels[2:]), b.state)
	}
	return r, err
}

// readCP goes by the low level for whether there is PWM: what the board reports as the duty of a steady level is not known.
func (b *Board) readCP(ctx context.Context) (cp.Reading, error) {
	r, err := b.readLevels(ctx)
	if err != nil || !r.PWM {
		return r, err
	}
	pwm, err := b.ask(ctx, measurePWM)
	if err != nil {
		return r, err
	}
	hertz, permille := binary.LittleEndian.Uint16(pwm), binary.LittleEndian.Uint16(pwm[2:])
	switch {
	case permille >= 999 && permille <= 1000: // some of these boards can come no closer to a steady level
		high := r.High
		r = cp.Reading{}
		r.SetLevels(high, high, b.state)
	case hertz == 0 || permille == 0 || permille > 1000: // the PWM stopped between the two requests
		return b.readLevels(ctx)
	default:
		r.Frequency, r.Duty, r.Measured = cp.Hertz(hertz), cp.Percent(permille)/10, r.Measured|cp.Duty|cp.Frequency
	}
	return r, nil
}

func (b *Board) readPP(ctx context.Context, r *cp.Reading) error {
	if r.State != b.state || time.Since(b.plugAt) >= ppInterval {
		pp, err := b.ask(ctx, measurePP)
		if err != nil {
			return err
		}
		b.plug, b.plugAt = cp.PlugOhms(volts(pp), b.config.Inlet), time.Now()
	}
	r.SetPlug(b.plug, b.config.Connector)
	return nil
}

// preparePP takes away a resistor that an earlier user left on PP, and sets the pull-up.
func (b *Board) preparePP(ctx context.Context) error {
	if !b.extended {
		return nil
	}
	if err := b.set(ctx, setPPResistor, 0, byte(slices.Index(ppResistors, cp.Open))); err != nil {
		return err
	}
	_, err := b.ask(ctx, ppPullUp, bit(b.caps.Measures&cp.PP != 0))
	return err
}

// Vehicle is a board on the vehicle's side.
type Vehicle struct{ *Board }

// OpenVehicle identifies the board, switches its generator off and goes to state A.
func OpenVehicle(ctx context.Context, config Config) (*Vehicle, error) {
	b, err := open(ctx, config)
	if err != nil {
		return nil, err
	}
	b.caps.StateD = true
	if b.extended {
		b.caps.Measures |= cp.PP
	}
	v := &Vehicle{b}
	if err := v.Halt(ctx); err != nil {
		return nil, errors.Join(err, b.Close())
	}
	return v, nil
}

// Halt implements cp.FrontEnd.
func (v *Vehicle) Halt(ctx context.Context) error { return v.SetLoad(ctx, cp.Load{State: cp.A}) }

// SetLoad implements cp.Vehicle.
func (v *Vehicle) SetLoad(ctx context.Context, l cp.Load) error {
	if err := v.caps.CheckLoad(l); err != nil {
		return err
	}
	if err := v.turn.Take(ctx); err != nil {
		return err
	}
	defer v.turn.Give()
	mask := permanentBit*bit(l.State.Connected()) | cBit*bit(l.State.Ready()) | dBit*bit(l.State == cp.D)
	if err := v.set(ctx, setResistors, mask, mask); err != nil || v.setUp {
		return err
	}
	if v.extended {
		if err := v.set(ctx, generator, 0, 0); err != nil {
			return err
		}
	}
	err := v.preparePP(ctx)
	v.setUp, v.lost = err == nil, v.lost && err != nil
	return err
}

// Charger is a board on the charger's side.
type Charger struct {
	*Board
	running bool // the generator is known to be on
}

// OpenCharger identifies the board, takes its own resistors off the pilot and puts out a steady +12 V.
func OpenCharger(ctx context.Context, config Config) (*Charger, error) {
	config.Inlet = 0
	b, err := open(ctx, config)
	if err != nil {
		return nil, err
	}
	b.caps.StateF, b.caps.SetFrequency = true, true
	b.caps.StateE, b.caps.SetPlug = b.extended, b.extended && !config.Socket
	if b.extended && config.Socket {
		b.caps.Measures |= cp.PP
	}
	c := &Charger{Board: b}
	if err := c.Halt(ctx); err != nil {
		return nil, errors.Join(err, b.Close())
	}
	return c, nil
}

// Halt implements cp.FrontEnd.
func (c *Charger) Halt(ctx context.Context) error { return c.SetOutput(ctx, cp.Steady) }

// SetOutput implements cp.Charger.
func (c *Charger) SetOutput(ctx context.Context, o cp.Output) error {
	if err := c.caps.CheckOutput(o); err != nil {
		return err
	}
	if err := c.turn.Take(ctx); err != nil {
		return err
	}
	defer c.turn.Give()
	c.running = c.running && c.setUp && c.inStep
	err := c.drive(ctx, o)
	if !c.setUp && errors.Is(err, cp.ErrRefused) { // a restart came to light on the way
		c.running = false
		err = c.drive(ctx, o)
	}
	if err != nil || c.setUp {
		return err
	}
	if err := c.set(ctx, setResistors, 0, 0); err != nil {
		return err
	}
	err = c.preparePP(ctx)
	c.setUp, c.lost = err == nil, c.lost && err != nil
	return err
}

func (c *Charger) drive(ctx context.Context, o cp.Output) error {
	if o.Off {
		// The generator comes back with its last duty, which must not then be an offer to charge.
		if c.running {
			if err := c.setDuty(ctx, cp.Steady); err != nil {
				return err
			}
		}
		c.running = false
		return c.set(ctx, generator, 0, 0)
	}
	if !c.running && c.extended {
		if err := c.set(ctx, generator, 1, 1); err != nil {
			return err
		}
	}
	c.running = true
	if err := c.setDuty(ctx, o); err != nil || o.Duty > 0 {
		return err
	}
	// That a duty of 0 makes state F is not documented, so look.
	time.Sleep(2 * time.Millisecond)
	r, err := c.readLevels(ctx)
	if err == nil && r.High > 2 {
		err = c.fail(setPWM, fmt.Errorf("%w: at 0 %% duty the pilot still reaches %.1f V, so this board cannot make state F", cp.ErrRefused, r.High))
	}
	return err
}

func (c *Charger) setDuty(ctx context.Context, o cp.Output) error {
	send := func(permille uint16) error {
		hertz := uint16(math.Round(float64(o.Hertz())))
		return c.set(ctx, setPWM, 0, byte(hertz), byte(hertz>>8), byte(permille), byte(permille>>8))
	}
	// Rounding down never offers more current than was meant.
	permille := uint16(o.Duty*10 + 1e-6)
	if o.PWM() {
		permille = max(permille, 1)
	}
	err := send(permille)
	if permille == 1000 && errors.Is(err, cp.ErrRefused) {
		return send(999)
	}
	return err
}

// SetPlug implements cp.Charger. It takes the board's nearest resistor, if that is within 3 %.
func (c *Charger) SetPlug(ctx context.Context, r cp.Ohms) error {
	if err := c.caps.CheckPlug(r); err != nil {
		return err
	}
	code := slices.IndexFunc(ppResistors, func(have cp.Ohms) bool { return r >= have*0.97 && r <= have*1.03 })
	if code < 0 {
		return c.fail(setPPResistor, fmt.Errorf("%g ohms is %w: the board has %v", r, cp.ErrUnsupported, ppResistors[:7]))
	}
	if err := c.turn.Take(ctx); err != nil {
		return err
	}
	defer c.turn.Give()
	return c.set(ctx, setPPResistor, 0, byte(code))
}
