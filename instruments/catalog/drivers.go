package catalog

import (
	"context"

	"v2gbench/instruments"
	"v2gbench/instruments/emulator"
	"v2gbench/instruments/internal/modbus"
	"v2gbench/instruments/internal/modbus/modbusemu"
	"v2gbench/instruments/internal/usbrelay"
	"v2gbench/instruments/internal/usbrelay/usbrelayemu"
)

// A driver is all that the rest of the program knows of one model. Loads and supplies are tables of package scpi.
type driver struct {
	name   string
	kind   Kind
	serial string // as shipped
	// open returns a device that has the interface of its kind.
	open    func(context.Context, Config, modbus.Config) (instruments.Device, error)
	emulate func(Config, wiring) *emulator.Port
}

// wiring is what an emulator switches or senses. Only the fields of its kind are set.
type wiring struct {
	switched   func(channel int, on bool)
	input      func(channel int) bool
	dc         func() (instruments.Volts, instruments.Amps)
	ac         func() instruments.ACReading
	insulation func() (instruments.Ohms, instruments.Volts)
}

var drivers = []driver{
	{
		name: "waveshare", kind: Relays, serial: "9600 8N1",
		open: func(ctx context.Context, c Config, at modbus.Config) (instruments.Device, error) {
			return modbus.OpenWaveshare(ctx, at, c.channels())
		},
		emulate: func(c Config, w wiring) *emulator.Port {
			return modbusemu.Waveshare{Unit: c.Unit, Channels: c.channels(), Switched: w.switched, Input: w.input}.Start()
		},
	},
	{
		name: "lcus", kind: Relays, serial: "9600 8N1",
		open: func(ctx context.Context, c Config, at modbus.Config) (instruments.Device, error) {
			return usbrelay.OpenLCUS(ctx, at.Name, at.Dial, c.channels())
		},
		emulate: func(c Config, w wiring) *emulator.Port { return usbrelayemu.LCUS(c.channels(), w.switched) },
	},
	{
		name: "numato", kind: Relays, serial: "19200 8N1",
		open: func(ctx context.Context, c Config, at modbus.Config) (instruments.Device, error) {
			return usbrelay.OpenNumato(ctx, at.Name, at.Dial, c.channels())
		},
		emulate: func(c Config, w wiring) *emulator.Port { return usbrelayemu.Numato(c.channels(), w.switched) },
	},
	{
		name: "acrel-djsf1352", kind: DCMeter, serial: "9600 8N1",
		open: func(ctx context.Context, _ Config, at modbus.Config) (instruments.Device, error) {
			return modbus.OpenAcrel(ctx, at)
		},
		emulate: func(c Config, w wiring) *emulator.Port { return modbusemu.Acrel(c.Unit, w.dc) },
	},
	{
		name: "eastron-sdm630", kind: ACMeter, serial: "9600 8N1",
		open: func(ctx context.Context, _ Config, at modbus.Config) (instruments.Device, error) {
			return modbus.OpenEastron(ctx, at, 3)
		},
		emulate: func(c Config, w wiring) *emulator.Port { return modbusemu.Eastron(c.Unit, 3, w.ac) },
	},
	{
		name: "eastron-sdm120", kind: ACMeter, serial: "2400 8N1",
		open: func(ctx context.Context, _ Config, at modbus.Config) (instruments.Device, error) {
			return modbus.OpenEastron(ctx, at, 1)
		},
		emulate: func(c Config, w wiring) *emulator.Port { return modbusemu.Eastron(c.Unit, 1, w.ac) },
	},
	{
		name: "bender-isocha425hv", kind: Insulation, serial: "19200 8E1",
		open: func(ctx context.Context, _ Config, at modbus.Config) (instruments.Device, error) {
			return modbus.OpenBender(ctx, at)
		},
		emulate: func(c Config, w wiring) *emulator.Port {
			return modbusemu.Bender{Unit: c.Unit, Sense: w.insulation}.Start()
		},
	},
}
