package rig

import (
	"cmp"
	"context"
	"fmt"

	"v2gbench/cp/frontend"
	"v2gbench/instruments"
	"v2gbench/instruments/catalog"
	"v2gbench/instruments/gpio"
	"v2gbench/plc"
	"v2gbench/profiles"
	"v2gbench/results/timeline"
	"v2gbench/stack"
	"v2gbench/stack/transport"
)

// Config says which end of which rig to open, and for what.
type Config struct {
	Rig     *profiles.Rig
	Party   timeline.Party
	Service stack.Service
	// Digital says that a link is needed; basic AC charging has none.
	Digital bool
	// Emulation, if set, stands in for the machine's ports.
	Emulation  *Emulation
	Identified func(device, identity string)
}

// An Emulation is the ways to emulated devices.
type Emulation struct {
	Pilot func(*frontend.Config) error // points the configuration at an emulator
	Dials map[catalog.Kind]instruments.Dial
	Board gpio.Board

	Network    transport.Network
	MAC        [6]byte
	Modem      func() (plc.Conn, error)
	ResetModem func()

	Inverter Inverter
	StepGrid func(profiles.GridStep)
}

// Wired returns the part of the rig file for the role, and its key.
func (c Config) Wired() (*profiles.End, string) {
	if c.Party == timeline.EV {
		return &c.Rig.Vehicle, "vehicle"
	}
	return &c.Rig.Charger, "charger"
}

type opener struct {
	Config
	wired *profiles.End
	key   string
	end   *End
	board gpio.Board
}

// A step opens one device, if the rig has it and the service needs it.
type step struct {
	device string
	open   func(*opener, context.Context) error
}

// The relays come first, since opening them releases whatever a crash left on.
var steps = []step{
	{"relays", (*opener).relays}, {"dead-man", (*opener).deadMan}, {"inputs", (*opener).inputs}, {"power stage", (*opener).stage},
	{"meter", (*opener).meters}, {"insulation monitor", (*opener).insulation}, {"pilot", (*opener).pilot}, {"link", (*opener).link},
}

// Open locks, opens and identifies the devices, and energises nothing. The rig must have passed Check.
func Open(ctx context.Context, config Config) (*End, error) {
	held, err := take(config.things(), true)
	if err != nil {
		return nil, &DeviceError{"rig", err}
	}
	o := newOpener(config)
	o.end.closers = append(o.end.closers, held)
	for _, step := range steps {
		if err := step.open(o, ctx); err != nil {
			_ = o.end.Close() // the first error says more
			return nil, &DeviceError{step.device, err}
		}
	}
	// The other end sets a load's voltage, so a rating below the rig file's limit must trip as that limit does.
	o.end.Limits.Volts = o.end.StageLimits().Volts
	return o.end, nil
}

// A DeviceError is a device that cannot be opened.
type DeviceError struct {
	Device string
	Err    error
}

func (e *DeviceError) Error() string { return e.Err.Error() }
func (e *DeviceError) Unwrap() error { return e.Err }

func newOpener(config Config) *opener {
	s := config.Rig.Safety
	o := &opener{Config: config, board: gpio.Host{}, end: &End{
		Party: config.Party, AC: config.Service.IsAC(), VoltsScale: 1, AmpsScale: 1, Identified: config.Identified,
		Limits: Limits{
			Limits:       instruments.Limits{Volts: instruments.Volts(s.MaxVoltage), Amps: instruments.Amps(s.MaxCurrent), Watts: instruments.Watts(s.MaxPower)},
			ClosingVolts: instruments.Volts(s.ClosingDifference), SafeVolts: instruments.Volts(s.SafeVoltage),
			OpeningAmps: instruments.Amps(s.OpeningCurrent), DischargeTime: s.DischargeTime.Time(), StaleAfter: s.StaleAfter.Time(),
			AcceptNoDeadMan: s.AcceptNoDeadMan,
		},
	}}
	o.wired, o.key = config.Wired()
	// An instrument of which the rig file says nothing is taken for an ordinary one, not for a perfect one.
	a := o.wired.Accuracy
	o.end.Accuracy = profiles.Accuracy{Reading: cmp.Or(a.Reading, 0.2), Voltage: cmp.Or(a.Voltage, 0.5), Current: cmp.Or(a.Current, 0.05)}
	if o.end.Identified == nil {
		o.end.Identified = func(string, string) {}
	}
	if e := config.Emulation; e != nil {
		o.board, o.end.StepGrid = e.Board, e.StepGrid
		if o.end.AC && config.Party == timeline.EV && o.wired.Relays.ACContactor != 0 {
			o.end.Inverter = e.Inverter
		}
	}
	return o
}

func (o *opener) keep(name string, device instruments.Device) {
	o.end.closers = append(o.end.closers, device)
	o.end.Identified(name, device.Identity().String())
}

func (o *opener) reach(kind catalog.Kind, d profiles.Device) catalog.Config {
	c := catalog.Config{Driver: string(d.Driver), Name: string(kind), Address: d.Address, Unit: d.Unit}
	if o.Emulation != nil {
		c.Dial, c.Address = o.Emulation.Dials[kind], "(emulated)"
	}
	return c
}

// Pins returns a list of a rig file as package gpio has it.
func Pins(names []string, activeLow bool) (pins []gpio.Pin) {
	for _, name := range names {
		pins = append(pins, gpio.Pin{Name: name, ActiveLow: activeLow})
	}
	return pins
}

func (o *opener) relays(ctx context.Context) (err error) {
	wired, e := o.wired.Relays, o.end
	var relays instruments.Relays
	switch {
	case !wired.Driver.Fitted():
		return nil
	case wired.Driver == GPIO:
		relays, err = gpio.OpenRelays(o.board, Pins(wired.Pins, wired.ActiveLow)...)
	default:
		c := o.reach(catalog.Relays, wired.Device)
		c.Channels = wired.Channels
		relays, err = catalog.OpenRelays(ctx, c)
	}
	if err != nil {
		return err
	}
	o.keep("relays", relays)
	e.Relays, e.Contactor, e.Discharge = relays, wired.Contactor, wired.Discharge
	if e.AC {
		e.Contactor, e.Discharge = wired.ACContactor, 0
	}
	e.Holder, _ = relays.(instruments.Holder)
	return relays.Halt(ctx)
}

func (o *opener) deadMan(context.Context) error {
	if o.wired.DeadMan.Pin == "" {
		return nil
	}
	beat, err := gpio.OpenHeartbeat(o.board, gpio.Pin{Name: o.wired.DeadMan.Pin})
	if err == nil {
		o.end.Heartbeat = beat
		o.keep("dead-man", beat)
	}
	return err
}

func (o *opener) inputs(context.Context) error {
	wired, e := o.wired.Inputs, o.end
	switch {
	case !wired.Driver.Fitted():
		return nil
	case wired.Driver == GPIO:
		inputs, err := gpio.OpenInputs(o.board, Pins(wired.Pins, wired.ActiveLow)...)
		if err != nil {
			return err
		}
		e.Inputs = inputs
		o.keep("inputs", inputs)
	default:
		var ok bool
		if e.Inputs, ok = e.Relays.(instruments.Inputs); !ok {
			return fmt.Errorf("the inputs are those of the relay board, and no board with inputs is open; see [%s.inputs]", o.key)
		}
	}
	e.Feedback, e.EmergencyStop, e.Interlock = wired.Contactor, wired.EmergencyStop, wired.Interlock
	if e.AC {
		e.Feedback = wired.ACContactor
	}
	if e.Contactor == 0 {
		e.Feedback = 0
	}
	return nil
}

func (o *opener) stage(ctx context.Context) error {
	wired, e := o.wired.Power, o.end
	if !wired.Fitted() || e.AC {
		return nil
	}
	stage, err := catalog.OpenStage(ctx, o.reach(catalog.Stage, stageDevice(wired)))
	if err != nil {
		return err
	}
	o.keep("power stage", stage)
	if r := stage.Ratings(); o.Party == timeline.EV && !r.Sinks || o.Party == timeline.EVSE && !r.Sources {
		return fmt.Errorf("%v cannot serve a %s: a vehicle needs a load and a charger a supply; see [%s.power]", stage.Identity(), o.key, o.key)
	}
	e.Stage, e.VoltsScale, e.AmpsScale = stage, cmp.Or(wired.VoltageScale, 1), cmp.Or(wired.CurrentScale, 1)
	return nil
}

func (o *opener) meters(ctx context.Context) (err error) {
	switch e := o.end; {
	case e.AC && o.wired.ACMeter.Driver.Fitted():
		return o.acMeter(ctx)
	case !e.AC && o.wired.Power.Fitted() && o.wired.Meter.Driver.Fitted():
		if e.Meter, err = catalog.OpenDCMeter(ctx, o.reach(catalog.DCMeter, o.wired.Meter)); err == nil {
			o.keep("meter", e.Meter)
		}
	}
	return err
}

func (o *opener) acMeter(ctx context.Context) (err error) {
	if o.end.ACMeter, err = catalog.OpenACMeter(ctx, o.reach(catalog.ACMeter, o.wired.ACMeter)); err == nil {
		o.keep("meter", o.end.ACMeter)
	}
	return err
}

func (o *opener) insulation(ctx context.Context) (err error) {
	wired, e := o.wired.Insulation, o.end
	if !wired.Driver.Fitted() || e.AC {
		return nil
	}
	if e.Insulation, err = catalog.OpenInsulation(ctx, o.reach(catalog.Insulation, wired.Device)); err == nil {
		o.keep("insulation monitor", e.Insulation)
	}
	e.InsulationWarning, e.InsulationFault = insulationLevels(wired)
	return err
}

// The fault level is that of IEC 61851-23 (2023); the warning is 500 ohms for each of 1000 V.
func insulationLevels(m profiles.Monitor) (warning, fault instruments.Ohms) {
	return instruments.Ohms(cmp.Or(m.Warning, 500e3)), instruments.Ohms(cmp.Or(m.Fault, 100e3))
}
