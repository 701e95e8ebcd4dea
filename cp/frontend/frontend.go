// Package frontend opens any of the pilot drivers by name, on a real device or on its emulator.
package frontend

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"v2gbench/cp"
	"v2gbench/cp/circuit"
	"v2gbench/cp/direct"
	"v2gbench/cp/internal/chargebyte"
	"v2gbench/cp/internal/evacharge"
	"v2gbench/cp/internal/yeti"
)

// The drivers.
const (
	EVAcharge  = "evacharge"
	Direct     = "direct"
	Yeti       = "yeti"
	Chargebyte = "chargebyte" // the charger's side only
	Ideal      = "ideal"      // no device: it exists only through Emulate
)

// Drivers returns the names that Config.Driver takes.
func Drivers() []string { return []string{EVAcharge, Direct, Yeti, Chargebyte, Ideal} }

// Line returns the serial settings of a driver's device, such as "57600 8N1", or "" if it needs no port.
func Line(driver string) string {
	return map[string]string{EVAcharge: evacharge.Line, Yeti: yeti.Line, Chargebyte: chargebyte.Line}[driver]
}

// Config is the union of the drivers' own, which say what the fields mean.
type Config struct {
	Driver string
	Port   cp.Port // if the driver has a Line

	Connector cp.Connector
	Inlet     cp.Ohms
	Socket    bool
	MCS       bool // Chargebyte and Ideal

	Timeout time.Duration // EVAcharge

	VoltsPerUnit cp.Volts // Yeti
	DutyPerUnit  cp.Percent
	Latency      time.Duration

	Reset func(context.Context) error // Chargebyte

	Direct direct.Config // its Wiring is taken from the fields above

	model *circuit.Circuit
}

func (c Config) wiring() cp.Wiring {
	return cp.Wiring{Connector: c.Connector, Inlet: c.Inlet, Socket: c.Socket}
}

func (c Config) evacharge() evacharge.Config {
	return evacharge.Config{Port: c.Port, Wiring: c.wiring(), Timeout: c.Timeout}
}

func (c Config) yeti() yeti.Config {
	return yeti.Config{Port: c.Port, VoltsPerUnit: c.VoltsPerUnit, DutyPerUnit: c.DutyPerUnit, Latency: c.Latency}
}

func (c Config) direct() direct.Config {
	c.Direct.Wiring = c.wiring()
	return c.Direct
}

func (c Config) check(side circuit.Side) error {
	switch {
	case Line(c.Driver) == "" && c.Driver != Direct && c.Driver != Ideal:
		return fmt.Errorf("the pilot driver %q is none of %s", c.Driver, strings.Join(Drivers(), ", "))
	case c.Driver == Chargebyte && side == circuit.VehicleSide:
		return fmt.Errorf("playing the vehicle is %w with a chargebyte board, which is a charger's", cp.ErrUnsupported)
	case c.MCS && c.Driver != Chargebyte && c.Driver != Ideal:
		return fmt.Errorf("MCS is %w with the pilot driver %s; for a charger, use %s", cp.ErrUnsupported, c.Driver, Chargebyte)
	case c.Driver == Ideal && c.model == nil:
		return errors.New("the ideal front end drives no device: it exists only in a virtual rig")
	}
	return nil
}

// OpenVehicle opens a front end on the vehicle's side, in state A.
func OpenVehicle(ctx context.Context, c Config) (v cp.Vehicle, err error) {
	if err := c.check(circuit.VehicleSide); err != nil {
		return nil, err
	}
	switch c.Driver {
	case EVAcharge:
		v, err = evacharge.OpenVehicle(ctx, c.evacharge())
	case Direct:
		v, err = direct.OpenVehicle(ctx, c.direct())
	case Yeti:
		v, err = yeti.OpenVehicle(ctx, c.yeti())
	default:
		v = c.model.Vehicle(c.Connector)
		err = v.Halt(ctx)
	}
	if err != nil {
		return nil, err
	}
	return v, nil
}

// OpenCharger opens a front end on the charger's side, with a steady +12 V.
func OpenCharger(ctx context.Context, c Config) (ch cp.Charger, err error) {
	if err := c.check(circuit.ChargerSide); err != nil {
		return nil, err
	}
	switch c.Driver {
	case EVAcharge:
		ch, err = evacharge.OpenCharger(ctx, c.evacharge())
	case Direct:
		ch, err = direct.OpenCharger(ctx, c.direct())
	case Yeti:
		ch, err = yeti.OpenCharger(ctx, c.yeti())
	case Chargebyte:
		ch, err = chargebyte.OpenCharger(ctx, chargebyte.Config{Port: c.Port, MCS: c.MCS, Reset: c.Reset})
	default:
		ch = c.model.Charger(c.Connector)
		err = ch.Halt(ctx)
	}
	if err != nil {
		return nil, err
	}
	return ch, nil
}

// The faults of the link to an emulator.
const (
	Healthy = circuit.Healthy
	Silent  = circuit.Silent
	Gone    = circuit.Gone
)

// Emulator is an emulated front end.
type Emulator interface {
	SetFault(circuit.Fault)
	// Serve answers on a socket or pseudo-terminal until that ends, and closes it. A driver with no Line has nothing
	// to serve, and closes it at once.
	Serve(io.ReadWriteCloser)
	io.Closer
}

// Emulate puts the driver's emulator at one end of a circuit, and changes the Config to lead there. It takes MCS and
// the inlet from the circuit. A direct circuit with no converter named gets the reference wiring.
func Emulate(c *Config, model *circuit.Circuit, side circuit.Side) (Emulator, error) {
	parts := model.Parts()
	c.model, c.MCS, c.Inlet = model, parts.MCS, parts.Inlet
	if err := c.check(side); err != nil {
		return nil, err
	}
	c.Port.Name = "(emulated)"
	switch c.Driver {
	case EVAcharge:
		e := evacharge.NewEmulator(model, side, evacharge.Quirks{})
		c.Port.Dial = e.Dial
		return e, nil
	case Yeti:
		e := yeti.NewEmulator(model, side)
		c.Port.Dial, c.VoltsPerUnit, c.DutyPerUnit = e.Dial, 1, 100
		return e, nil
	case Chargebyte:
		e := chargebyte.NewEmulator(model)
		c.Port.Dial, c.Reset = e.Dial, e.Reset
		return e, nil
	case Direct:
		if c.Direct.ADC == "" {
			c.Direct = direct.Reference()
		}
		// A real circuit's calibration does not fit the emulated dividers.
		if c.Direct.PP != nil {
			c.Direct.PP = &direct.Input{Channel: c.Direct.PP.Channel}
		}
		e := direct.NewEmulator(model, side, c.Direct)
		c.Direct.Board, c.Direct.CP.Calibration = e, e.Calibration()
		return portless(e.SetFault), nil
	}
	return portless(func(f circuit.Fault) { model.SetIdealFault(side, f) }), nil
}

// portless is an emulator that holds nothing open.
type portless func(circuit.Fault)

func (p portless) SetFault(f circuit.Fault)    { p(f) }
func (portless) Serve(link io.ReadWriteCloser) { link.Close() }
func (portless) Close() error                  { return nil }
