// Package catalog opens a device, or starts its emulator, by the name of its driver.
// GPIO is not here, since it has pins in place of an address.
package catalog

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"v2gbench/instruments"
	"v2gbench/instruments/emulator"
	"v2gbench/instruments/internal/modbus"
	"v2gbench/instruments/port"
	"v2gbench/instruments/scpi"
)

// Kind is what a device is for.
type Kind string

// The kinds.
const (
	Stage      Kind = "power stage"
	Relays     Kind = "relay board"
	DCMeter    Kind = "DC meter"
	ACMeter    Kind = "AC meter"
	Insulation Kind = "insulation monitor"
)

// Config describes one device.
type Config struct {
	Driver   string // one of Drivers; for a stage, also the path of a table
	Name     string // begins errors, such as "load"; the driver's if empty
	Address  string // as port.Parse reads it
	Unit     int    // Modbus address; 0 for the one that the device is shipped with
	Channels int    // of a relay board; 0 for 8
	// Dial, if set, is used in place of Address: an emulator's, for one.
	Dial instruments.Dial
}

// Drivers lists the drivers of a kind.
func Drivers(kind Kind) (names []string) {
	if kind == Stage {
		return scpi.Families()
	}
	for _, d := range drivers {
		if d.kind == kind {
			names = append(names, d.name)
		}
	}
	return names
}

// Line returns the serial settings that a driver's device is shipped with, or "" if there is no such driver.
func Line(kind Kind, name string) string {
	if kind != Stage {
		d, _ := Config{Driver: name}.driver(kind)
		return d.serial
	}
	if table, err := scpi.Load(name); err == nil {
		return table.Serial()
	}
	return ""
}

func (c Config) driver(kind Kind) (driver, error) {
	i := slices.IndexFunc(drivers, func(d driver) bool { return d.kind == kind && strings.EqualFold(d.name, c.Driver) })
	switch {
	case i < 0:
		return driver{}, fmt.Errorf("no %s driver %q; choose from %s", kind, c.Driver, strings.Join(Drivers(kind), ", "))
	case c.Channels < 0 || c.Channels > 32:
		return driver{}, fmt.Errorf("%s: %d channels are %w: give 1 to 32", c.name(), c.Channels, instruments.ErrUnsupported)
	}
	return drivers[i], nil
}

func (c Config) name() string  { return cmp.Or(c.Name, c.Driver) }
func (c Config) channels() int { return cmp.Or(c.Channels, 8) }

func (c Config) reach(serial string) (modbus.Config, error) {
	if c.Dial != nil {
		return modbus.Config{Name: strings.TrimSpace(c.name() + " " + c.Address), Dial: c.Dial, Unit: c.Unit}, nil
	}
	a, err := port.Parse(c.Address, serial)
	if err != nil {
		return modbus.Config{}, fmt.Errorf("%s: %w", c.name(), err)
	}
	return modbus.Config{Name: c.name() + " " + a.String(), Dial: a.Dial, Unit: c.Unit, Baud: a.Baud()}, nil
}

// open gives the device as the interface of its kind.
func open[D instruments.Device](ctx context.Context, c Config, kind Kind) (none D, err error) {
	d, err := c.driver(kind)
	if err != nil {
		return none, err
	}
	at, err := c.reach(d.serial)
	if err != nil {
		return none, err
	}
	device, err := d.open(ctx, c, at)
	if err != nil {
		return none, err
	}
	return device.(D), nil
}

func emulate(c Config, kind Kind, w wiring) (*emulator.Port, error) {
	d, err := c.driver(kind)
	if err != nil {
		return nil, err
	}
	return d.emulate(c, w), nil
}

// OpenStage opens a load or supply. Its emulator is scpiemu.New.
func OpenStage(ctx context.Context, c Config) (instruments.Stage, error) {
	table, err := scpi.Load(c.Driver)
	if err != nil {
		return nil, err
	}
	at, err := c.reach(table.Serial())
	if err != nil {
		return nil, err
	}
	stage, err := scpi.Open(ctx, at.Name, table, at.Dial)
	if err != nil {
		return nil, err
	}
	return stage, nil
}

// HaltStage switches a load or supply off without opening it, so also one that hears and no longer answers.
func HaltStage(ctx context.Context, c Config) error {
	table, err := scpi.Load(c.Driver)
	if err != nil {
		return err
	}
	at, err := c.reach(table.Serial())
	if err != nil {
		return err
	}
	return scpi.Halt(ctx, at.Name, table, at.Dial)
}

// OpenRelays opens a relay board. A Waveshare is also an instruments.Holder and instruments.Inputs.
func OpenRelays(ctx context.Context, c Config) (instruments.Relays, error) {
	return open[instruments.Relays](ctx, c, Relays)
}

// OpenDCMeter opens a DC meter.
func OpenDCMeter(ctx context.Context, c Config) (instruments.DCMeter, error) {
	return open[instruments.DCMeter](ctx, c, DCMeter)
}

// OpenACMeter opens an AC meter.
func OpenACMeter(ctx context.Context, c Config) (instruments.ACMeter, error) {
	return open[instruments.ACMeter](ctx, c, ACMeter)
}

// OpenInsulation opens an insulation monitor.
func OpenInsulation(ctx context.Context, c Config) (instruments.InsulationMonitor, error) {
	return open[instruments.InsulationMonitor](ctx, c, Insulation)
}

// EmulateRelays starts an emulated relay board. Only a Waveshare has inputs, and only if input is not nil.
// Here and in the other emulators, the functions must not block, and the port must be closed when done.
func EmulateRelays(c Config, switched func(channel int, on bool), input func(channel int) bool) (*emulator.Port, error) {
	return emulate(c, Relays, wiring{switched: switched, input: input})
}

// EmulateDCMeter starts an emulated DC meter.
func EmulateDCMeter(c Config, sense func() (instruments.Volts, instruments.Amps)) (*emulator.Port, error) {
	return emulate(c, DCMeter, wiring{dc: sense})
}

// EmulateACMeter starts an emulated AC meter. The stamp of what sense returns is ignored.
func EmulateACMeter(c Config, sense func() instruments.ACReading) (*emulator.Port, error) {
	return emulate(c, ACMeter, wiring{ac: sense})
}

// EmulateInsulation starts an emulated insulation monitor.
func EmulateInsulation(c Config, sense func() (instruments.Ohms, instruments.Volts)) (*emulator.Port, error) {
	return emulate(c, Insulation, wiring{insulation: sense})
}
