package direct

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"v2gbench/cp"
	"v2gbench/cp/internal/link"
)

var errClosed = fmt.Errorf("%w: the front end is closed", cp.ErrGone)

// front is what the two sides have in common. Switching never waits for a reading.
type front struct {
	config      Config
	caps        cp.Capabilities
	cp, pp      Input
	oscillating atomic.Bool // our own generator is

	switching sync.Mutex
	pins      map[string]Pin // nil once closed

	reading          link.Turn // guards the fields below
	bus              SPI
	edges            Edges
	cpBurst, ppBurst *burst
	seen             []Edge
	deaf             int
	state            cp.State
}

func open(config Config) (*front, error) {
	f := &front{config: config, pins: map[string]Pin{}, reading: link.NewTurn()}
	c := &f.config
	if err := c.complete(); err != nil {
		return nil, f.fail(err)
	}
	f.caps = cp.Capabilities{
		Device: "direct circuit with an " + string(c.ADC), StateE: c.Short != "", Measures: cp.Levels | cp.Diode,
		VoltsTolerance: 0.5, Poll: 5 * time.Millisecond, Uncertainty: 16 * time.Millisecond,
	}
	if c.CP.calibrated() {
		f.caps.VoltsTolerance = 0.1
	}
	if c.Edges != "" {
		f.caps.Measures, f.caps.DutyTolerance, f.caps.FrequencyTolerance = f.caps.Measures|cp.Duty|cp.Frequency, 0.5, 2
	}
	f.cp, f.cpBurst = c.CP.orSpan(c.ADC, -15, 15), newBurst(c.ADC, c.CP.Channel, burstSize)
	if c.PP != nil {
		f.pp, f.ppBurst = c.PP.orSpan(c.ADC, 0, 5.5), newBurst(c.ADC, c.PP.Channel, 9)
	}
	if err := f.claim(); err != nil {
		return nil, errors.Join(f.fail(err), f.Close())
	}
	return f, nil
}

// claim takes the outputs first and goes on past a bad one, so that none stays on after a crash.
func (f *front) claim() (err error) {
	c := &f.config
	for _, name := range c.outputs() {
		if pin, bad := c.Board.Output(pinName(name)); bad != nil {
			err = errors.Join(err, fmt.Errorf("output %s: %w", name, bad))
		} else {
			f.pins[name] = pin
		}
	}
	if err != nil {
		return err
	}
	if f.bus, err = c.Board.SPI(c.SPI, c.Clock); err != nil || c.Edges == "" {
		return err
	}
	if f.edges, err = c.Board.Edges(pinName(c.Edges)); err != nil {
		return fmt.Errorf("input %s: %w", c.Edges, err)
	}
	return nil
}

func (f *front) fail(err error) error {
	return fmt.Errorf("pilot circuit on %s: %w", f.config.SPI, err)
}

// Capabilities implements cp.FrontEnd.
func (f *front) Capabilities() cp.Capabilities { return f.caps }

// Close implements cp.FrontEnd. The PWM runs on, and on a Raspberry Pi the pins keep their levels.
func (f *front) Close() (err error) {
	_ = f.reading.Take(context.Background())
	defer f.reading.Give()
	f.switching.Lock()
	defer f.switching.Unlock()
	for _, pin := range f.pins {
		err = errors.Join(err, pin.Close())
	}
	if f.bus != nil {
		err = errors.Join(err, f.bus.Close())
	}
	if f.edges != nil {
		err = errors.Join(err, f.edges.Close())
	}
	f.pins, f.bus, f.edges = nil, nil, nil
	return err
}

type setting struct {
	pin string
	on  bool
}

// set closes switches before it opens others, so that the pilot never passes through state A on its way.
func (f *front) set(settings ...setting) (err error) {
	if f.pins == nil {
		return f.fail(errClosed)
	}
	for _, value := range []int{1, 0} {
		for _, s := range settings {
			if s.pin == "" || s.on != (value == 1) {
				continue
			}
			if bad := f.pins[s.pin].SetValue(value); bad != nil {
				err = errors.Join(err, f.fail(fmt.Errorf("output %s: %w: %w", s.pin, cp.ErrGone, bad)))
			}
		}
	}
	return err
}

// Vehicle is the circuit on the vehicle's side.
type Vehicle struct{ *front }

// OpenVehicle claims the devices, disconnects the generator and goes to state A.
func OpenVehicle(ctx context.Context, config Config) (*Vehicle, error) {
	if config.Permanent == "" || config.C == "" || config.Edges == "" {
		return nil, errors.New("pilot circuit: a vehicle needs pins for the permanent resistor, the state C resistor and the comparator's edges")
	}
	f, err := open(config)
	if err != nil {
		return nil, err
	}
	f.caps.StateD, f.caps.DiodeShort = config.D != "", config.DiodeShort != ""
	if config.PP != nil {
		f.caps.Measures |= cp.PP
	}
	if _, _, err := f.Counts(ctx); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return &Vehicle{f}, nil
}

// Halt implements cp.FrontEnd.
func (v *Vehicle) Halt(ctx context.Context) error { return v.SetLoad(ctx, cp.Load{State: cp.A}) }

// SetLoad implements cp.Vehicle.
func (v *Vehicle) SetLoad(_ context.Context, l cp.Load) error {
	if err := v.caps.CheckLoad(l); err != nil {
		return err
	}
	v.switching.Lock()
	defer v.switching.Unlock()
	c := &v.config
	return v.set(setting{c.Short, l.State == cp.E}, setting{c.DiodeShort, l.DiodeShort},
		setting{c.C, l.State == cp.C}, setting{c.D, l.State == cp.D}, setting{c.Permanent, l.State.Connected()})
}

// Charger is the circuit on the charger's side.
type Charger struct {
	*front
	pwm PWM
}

// OpenCharger claims the devices and puts out a steady +12 V.
func OpenCharger(ctx context.Context, config Config) (*Charger, error) {
	if config.PWM == "" {
		return nil, errors.New("pilot circuit: a charger needs a PWM pin: GPIO12, GPIO13, GPIO18 or GPIO19")
	}
	config.Inlet = 0
	f, err := open(config)
	if err != nil {
		return nil, err
	}
	f.caps.StateF, f.caps.SetFrequency, f.caps.SetPlug = true, true, len(config.Plugs) > 0 && !config.Socket
	f.caps.StateE = config.Short != "" || config.Generator != ""
	if config.PP != nil && config.Socket {
		f.caps.Measures |= cp.PP
	}
	c := &Charger{front: f}
	if c.pwm, err = f.config.Board.PWM(pinName(config.PWM)); err != nil {
		err = f.fail(fmt.Errorf("PWM %s: %w", config.PWM, err))
	} else if err = c.Halt(ctx); err == nil {
		_, _, err = f.Counts(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return c, nil
}

// Halt implements cp.FrontEnd.
func (c *Charger) Halt(ctx context.Context) error { return c.SetOutput(ctx, cp.Steady) }

// SetOutput implements cp.Charger. If the PWM cannot be set, it takes the generator off the pilot.
func (c *Charger) SetOutput(_ context.Context, o cp.Output) error {
	if err := c.caps.CheckOutput(o); err != nil {
		return err
	}
	c.switching.Lock()
	defer c.switching.Unlock()
	if c.pins == nil {
		return c.fail(errClosed)
	}
	c.oscillating.Store(false)
	connect := func(on bool) error { return c.set(setting{c.config.Generator, on}, setting{c.config.Short, !on}) }
	if o.Off {
		return connect(false)
	}
	period := int64(1e9/o.Hertz() + 0.5)
	if err := program(c.pwm, period, int64(float64(period)*float64(o.Duty)/100+0.5)); err != nil {
		return errors.Join(c.fail(fmt.Errorf("PWM %s: %w: %w", c.config.PWM, cp.ErrGone, err)), connect(false))
	}
	c.oscillating.Store(o.PWM())
	return connect(true)
}

// program sets period and pulse, in nanoseconds, from whatever state the channel is in. The kernel refuses a pulse
// longer than the period at every step, and anything at all while the period is 0. A channel is never switched off
// for a steady level, because its level would then be undefined.
func program(pwm PWM, period, pulse int64) (err error) {
	get := func(file string) string {
		value, bad := pwm.Get(file)
		err = errors.Join(err, bad)
		return value
	}
	set := func(file, value string) {
		if get(file) != value && err == nil {
			err = pwm.Set(file, value)
		}
	}
	if old, _ := strconv.ParseInt(get("duty_cycle"), 10, 64); old > period {
		set("duty_cycle", strconv.FormatInt(pulse, 10))
	}
	set("period", strconv.FormatInt(period, 10))
	set("duty_cycle", strconv.FormatInt(pulse, 10))
	if get("polarity") != "normal" {
		set("enable", "0")
		set("polarity", "normal")
	}
	set("enable", "1")
	return err
}

// SetPlug implements cp.Charger. It takes a fitted resistor that is within 3 %.
func (c *Charger) SetPlug(_ context.Context, r cp.Ohms) error {
	if err := c.caps.CheckPlug(r); err != nil {
		return err
	}
	fitted := slices.Sorted(maps.Keys(c.config.Plugs))
	chosen := slices.IndexFunc(fitted, func(have cp.Ohms) bool { return r >= have*0.97 && r <= have*1.03 })
	if chosen < 0 && r != cp.Open {
		return c.fail(fmt.Errorf("a PP resistor of %g ohms is %w: the circuit has %v", r, cp.ErrUnsupported, fitted))
	}
	settings := make([]setting, len(fitted))
	for i, have := range fitted {
		settings[i] = setting{c.config.Plugs[have], i == chosen}
	}
	c.switching.Lock()
	defer c.switching.Unlock()
	return c.set(settings...)
}
