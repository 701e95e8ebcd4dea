package virtual

import (
	"sync"
	"sync/atomic"
	"time"

	"v2gbench/bench/internal/physics"
	"v2gbench/bench/internal/rig"
	"v2gbench/cp/circuit"
	"v2gbench/cp/frontend"
	"v2gbench/instruments"
	"v2gbench/instruments/catalog"
	"v2gbench/instruments/emulator"
	"v2gbench/instruments/gpio"
	"v2gbench/instruments/gpio/gpioemu"
	"v2gbench/instruments/scpi/scpiemu"
	"v2gbench/plc"
	"v2gbench/plc/homeplug"
	"v2gbench/profiles"
)

// Devices are the emulators at one end, with the handles by which they can be made to fail.
type Devices struct {
	Pilot frontend.Emulator
	Stage *scpiemu.Instrument
	Ports map[catalog.Kind]*emulator.Port
	Board *gpioemu.Board

	EmergencyStop, InterlockOpen atomic.Bool

	world *World
	side  physics.Side
	wired *profiles.End

	mu    sync.Mutex
	coils map[int]bool
	unfed bool // the dead-man has cut the coils' supply
}

// Wire puts an emulator on the model for each device of a rig's end, and returns the ways to them.
func (w *World) Wire(config rig.Config) (*rig.Emulation, error) {
	side := SideOf(config.Party)
	wired, _ := config.Wired()
	d := &Devices{
		Ports: map[catalog.Kind]*emulator.Port{}, Board: new(gpioemu.Board),
		world: w, side: side, wired: wired, coils: map[int]bool{}, unfed: wired.DeadMan.Pin != "",
	}
	w.Ends[side], w.closers = d, append(w.closers, d.Board)
	// A monostable is set to outlast the supervisor's own patience, but not by much.
	d.wirePins(max(300*time.Millisecond, config.Rig.Safety.StaleAfter.Time()/2))
	if err := d.wirePorts(config.Rig.Safety); err != nil {
		return nil, err
	}
	modem, network := w.Line.Vehicle(), w.Cable.Vehicle()
	if side == physics.Charger {
		modem, network = w.Line.Charger(), w.Cable.Charger()
	}
	e := &rig.Emulation{
		Pilot: d.wirePilot, Dials: map[catalog.Kind]instruments.Dial{}, Board: d.Board,
		Network: network, MAC: macs[side], ResetModem: modem.Reset,
		Modem:    func() (plc.Conn, error) { return modem.Connect(homeplug.MAC(macs[side])), nil },
		Inverter: inverter{w}, StepGrid: w.StepGrid,
	}
	for kind, port := range d.Ports {
		e.Dials[kind] = port.Dial
	}
	return e, nil
}

func (d *Devices) wirePilot(c *frontend.Config) (err error) {
	side := circuit.VehicleSide
	if d.side == physics.Charger {
		side = circuit.ChargerSide
	}
	// MCS has other lines, so the virtual rig swaps its front end for one that has them.
	switch {
	case !c.MCS || c.Driver == frontend.Ideal:
	case side == circuit.ChargerSide:
		c.Driver = frontend.Chargebyte
	default:
		c.Driver = frontend.Ideal
	}
	if d.Pilot, err = frontend.Emulate(c, d.world.Circuit, side); err == nil {
		d.world.closers = append(d.world.closers, d.Pilot)
	}
	return err
}

func (d *Devices) wirePins(hold time.Duration) {
	if relays := d.wired.Relays; relays.Driver == rig.GPIO {
		for i, pin := range rig.Pins(relays.Pins, relays.ActiveLow) {
			d.Board.Relay(pin, func(on bool) { d.switched(i+1, on) })
		}
	}
	if inputs := d.wired.Inputs; inputs.Driver == rig.GPIO {
		for i, pin := range rig.Pins(inputs.Pins, inputs.ActiveLow) {
			d.Board.Contact(pin, func() bool { return d.input(i + 1) })
		}
	}
	if pin := d.wired.DeadMan.Pin; pin != "" {
		d.Board.Monostable(gpio.Pin{Name: pin}, hold, func(on bool) { d.rewire(func() { d.unfed = !on }) })
	}
}

func (d *Devices) switched(channel int, on bool) { d.rewire(func() { d.coils[channel] = on }) }

func (d *Devices) rewire(change func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change()
	relays, w := d.wired.Relays, d.world
	w.Bus.Switch(d.side, d.coils[relays.Contactor] && !d.unfed || d.bridged())
	w.Bus.Dump(d.side, d.coils[relays.Discharge])
	w.Mains.Switch(d.side, d.coils[relays.ACContactor] && !d.unfed)
}

// bridged says that the stage is wired straight to the connector.
func (d *Devices) bridged() bool {
	return d.wired.Power.Fitted() && (!d.wired.Relays.Driver.Fitted() || d.wired.Relays.Contactor == 0)
}

func (d *Devices) input(channel int) bool {
	switch in := d.wired.Inputs; channel {
	case in.Contactor:
		return d.world.Bus.State().Closed[d.side]
	case in.ACContactor:
		return d.world.Mains.State().Closed[d.side]
	case in.EmergencyStop:
		return !d.EmergencyStop.Load()
	case in.Interlock:
		return !d.InterlockOpen.Load()
	}
	return false
}

func (d *Devices) wirePorts(limits profiles.Safety) (err error) {
	wired, w := d.wired, d.world
	d.rewire(func() {})
	if wired.Power.Fitted() {
		const headroom = 1.1
		rated := instruments.Limits{
			Volts: instruments.Volts(limits.MaxVoltage * headroom), Amps: instruments.Amps(limits.MaxCurrent * headroom),
			Watts: instruments.Watts(limits.MaxPower * headroom),
		}
		if d.Stage, err = scpiemu.New(string(wired.Power.Driver), rated, terminals{w.Bus, d.side}); err != nil {
			return err
		}
		d.Ports[catalog.Stage], w.closers = d.Stage.Port, append(w.closers, d.Stage)
	}
	add := func(kind catalog.Kind, device profiles.Device, start func(catalog.Config) (*emulator.Port, error)) {
		if err != nil || !device.Driver.Fitted() || device.Driver == rig.GPIO {
			return
		}
		var port *emulator.Port
		if port, err = start(catalog.Config{Driver: string(device.Driver), Unit: device.Unit, Channels: wired.Relays.Channels}); err == nil {
			d.Ports[kind], w.closers = port, append(w.closers, port)
		}
	}
	add(catalog.Relays, wired.Relays.Device, func(c catalog.Config) (*emulator.Port, error) {
		return catalog.EmulateRelays(c, d.switched, d.input)
	})
	add(catalog.DCMeter, wired.Meter, func(c catalog.Config) (*emulator.Port, error) {
		return catalog.EmulateDCMeter(c, func() (instruments.Volts, instruments.Amps) {
			s := w.Bus.State()
			return instruments.Volts(s.Volts), instruments.Amps(s.Amps)
		})
	})
	add(catalog.ACMeter, wired.ACMeter, func(c catalog.Config) (*emulator.Port, error) { return catalog.EmulateACMeter(c, w.acReading) })
	add(catalog.Insulation, wired.Insulation.Device, func(c catalog.Config) (*emulator.Port, error) {
		return catalog.EmulateInsulation(c, func() (instruments.Ohms, instruments.Volts) {
			s := w.Bus.State()
			return instruments.Ohms(s.Insulation), instruments.Volts(s.Volts)
		})
	})
	return err
}
