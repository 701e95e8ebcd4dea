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
)

// Drivers returns the names that Config.Driver takes.
func Drivers() (names []string) {
	for _, d := range drivers {
		names = append(names, d.name)
	}
	return names
}

// Line returns the serial settings of a driver's device, such as "57600 8N1", or "" if it needs no port.
func Line(driver string) string {
	d, _ := find(driver)
	return d.line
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

func (c Config) driver(side circuit.Side) (driver, error) {
	d, known := find(c.Driver)
	switch {
	case !known:
		return d, fmt.Errorf("the pilot driver %q is none of %s", c.Driver, strings.Join(Drivers(), ", "))
	case d.vehicle == nil && side == circuit.VehicleSide:
		return d, fmt.Errorf("playing the vehicle is %w with a %s board, which is a charger's", cp.ErrUnsupported, d.name)
	case c.MCS && !d.mcs:
		return d, fmt.Errorf("MCS is %w with the pilot driver %s; for a charger, use %s", cp.ErrUnsupported, d.name, Chargebyte)
	case c.Driver == Ideal && c.model == nil:
		return d, errors.New("the ideal front end drives no device: it exists only in a virtual rig")
	}
	return d, nil
}

// OpenVehicle opens a front end on the vehicle's side, in state A.
func OpenVehicle(ctx context.Context, c Config) (cp.Vehicle, error) {
	d, err := c.driver(circuit.VehicleSide)
	if err != nil {
		return nil, err
	}
	return opened(d.vehicle(ctx, c))
}

// OpenCharger opens a front end on the charger's side, with a steady +12 V.
func OpenCharger(ctx context.Context, c Config) (cp.Charger, error) {
	d, err := c.driver(circuit.ChargerSide)
	if err != nil {
		return nil, err
	}
	return opened(d.charger(ctx, c))
}

// opened keeps a nil pointer from passing for a front end.
func opened[F cp.FrontEnd](front F, err error) (none F, _ error) {
	if err != nil {
		return none, err
	}
	return front, nil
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
	d, err := c.driver(side)
	if err != nil {
		return nil, err
	}
	c.Port.Name = "(emulated)"
	return d.emulate(c, side), nil
}

// portless is an emulator that holds nothing open.
type portless func(circuit.Fault)

func (p portless) SetFault(f circuit.Fault)    { p(f) }
func (portless) Serve(link io.ReadWriteCloser) { link.Close() }
func (portless) Close() error                  { return nil }
