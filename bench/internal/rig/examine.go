package rig

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"v2gbench/cp"
	"v2gbench/instruments"
	"v2gbench/plc/modem"
	"v2gbench/profiles"
	"v2gbench/results/timeline"
	"v2gbench/stack/transport"
)

// Demand is what the profile to be played asks of a rig, in the units of messages.
type Demand struct {
	Profile string
	profiles.Limits
	// Battery is the voltage of a vehicle's full battery, which no limit can lower.
	Battery profiles.Volts
}

type examiner struct {
	*opener
	demand   Demand
	tell     func(Finding)
	identity string // of the device opened last
	watchdog bool
	unknown  bool // a device that could be the dead-man did not open
}

// Examine checks each device of an end in turn, and goes on past those that fail. It closes no relay, switches no
// stage on, never beats the dead-man, and leaves the pilot without consent to charge.
func Examine(ctx context.Context, config Config, demand Demand, tell func(Finding)) {
	x := &examiner{demand: demand, tell: tell}
	config.Identified = func(_, identity string) { x.identity = identity }
	x.opener = newOpener(config)
	x.end.AC = false // the devices of both kinds are checked
	held, err := take(config.things(), true)
	if x.on("owner").failed(err) {
		return
	}
	defer held.Close()
	for _, check := range []func(*examiner, context.Context){
		(*examiner).switches, (*examiner).power, (*examiner).guards, (*examiner).voltmeters, (*examiner).frontEnd, (*examiner).network,
	} {
		if ctx.Err() == nil {
			check(x, ctx)
		}
	}
	x.on("rig").failed(errors.Join(ctx.Err(), x.end.Close()))
}

func (x *examiner) on(device string) witness { return witness{x.key, device, x.tell} }

func (x *examiner) switches(ctx context.Context) {
	wired := x.wired
	if w := x.on("relays"); wired.Relays.Driver.Fitted() {
		switch {
		case !x.open(ctx, w, relaysPort, (*opener).relays):
			x.unknown = wired.Relays.Driver == holdingRelays
		case wired.Relays.Driver == muteRelays:
			w.warnf("the port opens, but an LCUS board never replies; only a feedback input shows that it works")
		default:
			w.passf("%s, all released", x.identity)
		}
	}
	w, in := x.on("inputs"), wired.Inputs
	if !in.Driver.Fitted() || in.Driver != GPIO && x.end.Relays == nil || w.failed(x.inputs(ctx)) {
		return
	}
	for i, channel := range []int{in.EmergencyStop, in.Interlock} {
		if w := x.on([...]string{"emergency stop", "interlock"}[i]); channel != 0 {
			switch closed, err := x.end.Inputs.Input(ctx, channel); {
			case w.failed(err):
			case closed:
				w.passf("input %d is closed", channel)
			default:
				w.failf("input %d is open, so no session will start; release or close it, and check its wire and active_low: "+
					"the contact must be closed while all is well", channel)
			}
		}
	}
	x.checkFeedback(ctx, x.on("contactor"))
}

func (x *examiner) power(ctx context.Context) {
	w := x.on("power stage")
	if !x.wired.Power.Fitted() {
		return
	} else if !x.open(ctx, w, stagePort, (*opener).stage) {
		x.unknown = true
		return
	}
	stage := x.end.Stage
	r := stage.Ratings()
	w.passf("%s, rated %.0f V, %.0f A, %.0f W", x.identity, r.Volts, r.Amps, r.Watts)
	if err := stage.Check(ctx); errors.Is(err, instruments.ErrTripped) {
		w.failf("%v; it is switched off now, and v2gbench safe does that after a crash", err)
	} else if err != nil {
		w.warnf("%v", err)
	}
	if w.failed(stage.Halt(ctx)) || w.failed(stage.Protect(ctx, x.end.Protection())) {
		x.unknown = true
		return
	}
	bites, err := stage.ArmWatchdog(ctx, x.end.Limits.StaleAfter)
	x.unknown, x.watchdog = w.failed(err) || x.unknown, bites > 0
	// An armed watchdog would bite while the other devices are checked.
	x.checkDead(ctx, stage, "the stage's terminals", dropTime, x.on("voltage"))
	w.failed(stage.Close())
	if l := x.end.Limits; r.Volts < l.Volts {
		w.warnf("max_voltage is %.0f V and the stage is rated %.0f V, so the supervisor trips at the rating; lower max_voltage", l.Volts, r.Volts)
	}
}

// guards holds the rig against the profile, and looks for what makes a power path safe.
func (x *examiner) guards(ctx context.Context) {
	wired := x.wired
	if !wired.HasPower() {
		if x.Party == timeline.EVSE && !x.Service.IsAC() {
			x.on("power").warnf("power is modelled, and a real car may still put its battery on the DC pins: treat them as live")
		}
		return
	}
	x.reaches(x.on("profile"))
	contactor, feedback := wired.Relays.Contactor, wired.Inputs.Contactor
	if x.Service.IsAC() {
		contactor, feedback = wired.Relays.ACContactor, wired.Inputs.ACContactor
	}
	switched := contactor != 0 && wired.Relays.Driver.Fitted()
	x.deadMen(ctx, switched)
	if !wired.Inputs.Driver.Fitted() || wired.Inputs.EmergencyStop == 0 {
		x.on("emergency stop").warnf("no input; wire a spare contact of the hard-wired stop to one, so that the bench stops too")
	}
	if switched && (!wired.Inputs.Driver.Fitted() || feedback == 0) {
		x.on("contactor").warnf("no feedback input, so a weld shows late or not at all; wire its auxiliary contact to one")
	}
}

func (x *examiner) deadMen(ctx context.Context, switched bool) {
	w := x.on("dead-man")
	var kinds []string
	if pin := x.wired.DeadMan.Pin; pin != "" && w.failed(x.deadMan(ctx)) {
		x.unknown = true
	} else if pin != "" && switched {
		kinds = append(kinds, "the monostable on "+pin+" (not tried)")
	}
	if x.end.Holder != nil && switched {
		kinds = append(kinds, "the relay board's timed pulse")
	}
	if x.watchdog && !x.Service.IsAC() {
		kinds = append(kinds, "the stage's watchdog")
	}
	const mend = "wire a heartbeat pin, a Waveshare relay board or a stage with a watchdog"
	switch {
	case kinds != nil:
		w.passf("%s", strings.Join(kinds, ", "))
	case x.unknown:
	case x.end.Limits.AcceptNoDeadMan:
		w.warnf("none, as the rig file accepts: a killed process leaves the rig live; %s", mend)
	default:
		w.failf("none, so no session will start; %s, or write accept_no_dead_man = true under [safety]", mend)
	}
}

func (x *examiner) reaches(w witness) {
	d, most, dc := x.demand, x.end.Reach(), !x.Service.IsAC()
	if dc && x.end.Stage == nil {
		return
	}
	var short []string
	for _, q := range []struct {
		wanted, most float64
		unit         string
	}{{float64(d.MaxVoltage), float64(most.Volts), "V"}, {float64(d.MaxCurrent), float64(most.Amps), "A"}, {float64(d.MaxPower), float64(most.Watts), "W"}} {
		if q.wanted > q.most {
			short = append(short, fmt.Sprintf("%.0f %s of %.0f %[2]s", q.most, q.unit, q.wanted))
		}
	}
	needed := max(d.Battery, d.MinVoltage)
	if !dc {
		needed = d.MaxVoltage
	}
	switch {
	case float64(needed) > float64(most.Volts):
		w.failf("%s needs %.0f V, and the stage and [safety] allow %.0f V; take a profile with a lower voltage, a stage rated for it, "+
			"or between two benches set voltage_scale", d.Profile, float64(needed), most.Volts)
	case dc && d.MaxDischargePower > 0 && !x.end.Stage.Ratings().Supports(instruments.Battery):
		w.warnf("%s discharges, and the stage is not bidirectional, so the bench will announce no discharge", d.Profile)
	case short != nil:
		w.warnf("the rig is rated below %s, so the bench will announce less: %s", d.Profile, strings.Join(short, ", "))
	default:
		w.passf("the rig covers the limits of %s", d.Profile)
	}
}

func (x *examiner) voltmeters(ctx context.Context) {
	wired, e := x.wired, x.end
	if w := x.on("meter"); wired.Power.Fitted() && wired.Meter.Driver.Fitted() && x.open(ctx, w, meterPort, (*opener).meters) {
		w.passf("%s", x.identity)
		x.checkDead(ctx, e.Meter, "the DC pins", dropTime, x.on("voltage"))
	}
	if w := x.on("AC meter"); wired.ACMeter.Driver.Fitted() && x.open(ctx, w, acMeterPort, (*opener).acMeter) {
		r, err := e.ACMeter.MeasureAC(ctx)
		volts := max(r.Phases[0].Volts, r.Phases[1].Volts, r.Phases[2].Volts)
		switch {
		case w.failed(err):
		case volts >= e.Limits.SafeVolts:
			w.warnf("%s reads %.0f V; unless it is on the mains side of the contactor, the pins are live", x.identity, volts)
		default:
			w.passf("%s, %.1f V", x.identity, volts)
		}
	}
	if w := x.on("insulation monitor"); wired.Insulation.Driver.Fitted() && x.open(ctx, w, insulationPort, (*opener).insulation) {
		w.passf("%s", x.identity)
	}
}

// A counter is a front end with a converter of its own.
type counter interface {
	Counts(context.Context) (onCP, onPP float64, err error)
}

func (x *examiner) frontEnd(ctx context.Context) {
	w := x.on("pilot")
	if !x.wired.Pilot.Driver.Fitted() || !x.open(ctx, w, pilotPort, (*opener).pilot) {
		return
	}
	r, err := x.end.Pilot.Read(ctx)
	if w.failed(err) {
		return
	}
	text := fmt.Sprintf("%s, state %s", x.identity, r.State)
	if r.Has(cp.Levels) {
		text += fmt.Sprintf(", %+.2f V", r.High)
	}
	if r.PWM && r.Has(cp.Duty) {
		text += fmt.Sprintf(", %.1f %% duty", r.Duty)
	}
	if x.Party == timeline.EVSE && r.State != cp.A && !r.State.Connected() {
		w.failf("%s, though it puts out +12 V; check the generator's supply, and for a short from CP to PE", text)
	} else {
		w.passf("%s", text)
	}
	converter, ok := x.end.Pilot.(counter)
	if !ok {
		return
	}
	onCP, onPP, err := converter.Counts(ctx)
	text = fmt.Sprintf("counts = %g on CP", onCP)
	if x.wired.Pilot.Direct.PP != nil {
		text += fmt.Sprintf(", counts = %g on PP", onPP)
	}
	switch w := x.on("calibration"); {
	case w.failed(err):
	case len(x.wired.Pilot.Direct.CP.Calibration) == 0:
		w.warnf("%s; not calibrated: note the counts at two known voltages under [%s.pilot.direct.cp]", text, x.key)
	default:
		w.passf("%s", text)
	}
}

func (x *examiner) network(ctx context.Context) {
	w := x.on("interface")
	if !x.Digital || w.failed(x.link(ctx)) {
		return
	}
	if iface, ok := x.end.Network.(*transport.Interface); ok {
		if address, err := iface.Address(ctx); !w.failed(err) {
			w.passf("%s, %v", x.end.Interface, address)
		}
	}
	m := x.end.Modem
	if m == nil {
		return
	}
	w = x.on("modem")
	conn, err := m.Connect()
	if w.failed(err) {
		return
	}
	m.RestartTimeout = quitTime // nothing has just reset it
	driver := modem.New(conn, m.Config)
	defer driver.Close()
	switch identity, err := driver.Check(ctx, modem.Role(x.key)); {
	case w.failed(err):
	case identity.Chip == modem.Generic:
		w.warnf("%v answers no vendor query, so its role and its link are not known", identity)
	default:
		w.passf("%v", identity)
	}
}

// open runs a step. If a serial device is silent, it looks for the settings at which it answers.
func (x *examiner) open(ctx context.Context, w witness, at portOf, step func(*opener, context.Context) error) bool {
	err := step(x.opener, ctx)
	if errors.Is(err, instruments.ErrNoReply) || errors.Is(err, cp.ErrNoReply) {
		if advice := x.search(ctx, at, step); advice != "" {
			err = fmt.Errorf("%w. %s", err, advice)
		}
	}
	return !w.failed(err)
}
