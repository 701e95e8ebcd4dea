package frontend

import (
	"context"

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

// A driver is all that the rest of the program knows of one kind of front end.
type driver struct {
	name string
	line string // serial settings; empty if it needs no port
	mcs  bool

	vehicle func(context.Context, Config) (cp.Vehicle, error) // nil if it has no such side
	charger func(context.Context, Config) (cp.Charger, error)
	// emulate starts its emulator on the Config's model, and changes the Config to lead there.
	emulate func(*Config, circuit.Side) Emulator
}

var drivers = []driver{
	{
		name: EVAcharge, line: evacharge.Line,
		vehicle: func(ctx context.Context, c Config) (cp.Vehicle, error) {
			return evacharge.OpenVehicle(ctx, c.evacharge())
		},
		charger: func(ctx context.Context, c Config) (cp.Charger, error) {
			return evacharge.OpenCharger(ctx, c.evacharge())
		},
		emulate: func(c *Config, side circuit.Side) Emulator {
			e := evacharge.NewEmulator(c.model, side, evacharge.Quirks{})
			c.Port.Dial = e.Dial
			return e
		},
	},
	{
		name:    Direct,
		vehicle: func(ctx context.Context, c Config) (cp.Vehicle, error) { return direct.OpenVehicle(ctx, c.direct()) },
		charger: func(ctx context.Context, c Config) (cp.Charger, error) { return direct.OpenCharger(ctx, c.direct()) },
		emulate: func(c *Config, side circuit.Side) Emulator {
			if c.Direct.ADC == "" {
				c.Direct = direct.Reference()
			}
			// A real circuit's calibration does not fit the emulated dividers.
			if c.Direct.PP != nil {
				c.Direct.PP = &direct.Input{Channel: c.Direct.PP.Channel}
			}
			e := direct.NewEmulator(c.model, side, c.Direct)
			c.Direct.Board, c.Direct.CP.Calibration = e, e.Calibration()
			return portless(e.SetFault)
		},
	},
	{
		name: Yeti, line: yeti.Line,
		vehicle: func(ctx context.Context, c Config) (cp.Vehicle, error) { return yeti.OpenVehicle(ctx, c.yeti()) },
		charger: func(ctx context.Context, c Config) (cp.Charger, error) { return yeti.OpenCharger(ctx, c.yeti()) },
		emulate: func(c *Config, side circuit.Side) Emulator {
			e := yeti.NewEmulator(c.model, side)
			c.Port.Dial, c.VoltsPerUnit, c.DutyPerUnit = e.Dial, 1, 100
			return e
		},
	},
	{
		name: Chargebyte, line: chargebyte.Line, mcs: true,
		charger: func(ctx context.Context, c Config) (cp.Charger, error) {
			return chargebyte.OpenCharger(ctx, chargebyte.Config{Port: c.Port, MCS: c.MCS, Reset: c.Reset})
		},
		emulate: func(c *Config, _ circuit.Side) Emulator {
			e := chargebyte.NewEmulator(c.model)
			c.Port.Dial, c.Reset = e.Dial, e.Reset
			return e
		},
	},
	{
		name: Ideal, mcs: true,
		vehicle: func(ctx context.Context, c Config) (cp.Vehicle, error) {
			v := c.model.Vehicle(c.Connector)
			return v, v.Halt(ctx)
		},
		charger: func(ctx context.Context, c Config) (cp.Charger, error) {
			ch := c.model.Charger(c.Connector)
			return ch, ch.Halt(ctx)
		},
		emulate: func(c *Config, side circuit.Side) Emulator {
			model := c.model
			return portless(func(f circuit.Fault) { model.SetIdealFault(side, f) })
		},
	},
}

func find(name string) (driver, bool) {
	for _, d := range drivers {
		if d.name == name {
			return d, true
		}
	}
	return driver{}, false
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
