// Package rig opens the devices that a rig file names, for one role. Nothing above it asks whether they are real.
package rig

import (
	"errors"
	"io"
	"slices"
	"time"

	"v2gbench/cp"
	"v2gbench/instruments"
	"v2gbench/plc"
	"v2gbench/plc/modem"
	"v2gbench/profiles"
	"v2gbench/results/timeline"
	"v2gbench/stack"
	"v2gbench/stack/transport"
)

// An End is the open devices of one role, for one kind of service. Any may be nil, and a channel of 0 is not wired.
type End struct {
	Party  timeline.Party
	AC     bool
	Limits Limits

	Interface string // empty when the link is emulated
	Network   transport.Network
	MAC       [6]byte
	Modem     *Modem
	Pilot     cp.FrontEnd // a cp.Vehicle or a cp.Charger

	Stage                 instruments.Stage
	VoltsScale, AmpsScale float64 // in messages, for each one on the wire
	Inverter              Inverter

	Relays               instruments.Relays
	Holder               instruments.Holder
	Contactor, Discharge int
	Heartbeat            instruments.Heartbeat

	Inputs                             instruments.Inputs
	Feedback, EmergencyStop, Interlock int

	Meter                              instruments.DCMeter // at the connector; positive from charger to vehicle
	ACMeter                            instruments.ACMeter
	Accuracy                           profiles.Accuracy // of the stage and the meters
	Insulation                         instruments.InsulationMonitor
	InsulationWarning, InsulationFault instruments.Ohms

	// StepGrid changes the mains, where they are a model.
	StepGrid func(profiles.GridStep)
	// Identified is told what each device says that it is.
	Identified func(device, identity string)

	closers []io.Closer
}

// Limits is the rig file's [safety], in the units of the wire.
type Limits struct {
	instruments.Limits
	ClosingVolts, SafeVolts   instruments.Volts
	OpeningAmps               instruments.Amps
	DischargeTime, StaleAfter time.Duration
	AcceptNoDeadMan           bool
}

// A Modem is the way to a Green PHY modem, which each plug-in opens anew.
type Modem struct {
	modem.Config
	Connect func() (plc.Conn, error)
}

// An Inverter is a vehicle's AC side. It measures faster than an energy meter, and neither call waits.
type Inverter interface {
	instruments.Halter
	Draw(Draw)
	Measure() (instruments.ACReading, stack.Vars)
}

// Draw is what an inverter is to take from the mains.
type Draw struct {
	Watts  stack.Watts
	Vars   stack.Vars
	Phases int
}

// HasPower reports whether the end switches or drives real power.
func (e *End) HasPower() bool { return e.Stage != nil || e.Contactor != 0 }

// Modelled reports whether voltage and current are worked out, for want of an instrument.
func (e *End) Modelled() bool { return e.Stage == nil && e.ACMeter == nil && e.Inverter == nil }

// SeesPins reports whether the connector's voltage is known while the contactor is open.
func (e *End) SeesPins() bool { return e.Stage == nil || e.Meter != nil || e.Contactor == 0 }

// StandsForBattery reports whether a vehicle's stage holds a battery's voltage. That takes one that can give current
// too, a contactor to keep it off the pins, and a meter to compare the two sides before closing. Any other only sinks.
func (e *End) StandsForBattery() bool {
	return e.Stage != nil && e.Stage.Ratings().Supports(instruments.Battery) && e.Contactor != 0 && e.Meter != nil
}

// StageLimits is the most that the stage may be set to, on the wire.
func (e *End) StageLimits() instruments.Limits { return e.rated(1) }

// Protection is the levels at which the stage trips by itself: a little above the supervisor's, so that the record
// names the cause, and there in case the supervisor does not act.
func (e *End) Protection() instruments.Limits { return e.rated(1.05) }

func (e *End) rated(factor float64) instruments.Limits {
	l := instruments.Limits{
		Volts: e.Limits.Volts * instruments.Volts(factor), Amps: e.Limits.Amps * instruments.Amps(factor),
		Watts: e.Limits.Watts * instruments.Watts(factor),
	}
	if e.Stage != nil {
		r := e.Stage.Ratings()
		l = instruments.Limits{Volts: min(l.Volts, r.Volts), Amps: min(l.Amps, r.Amps), Watts: min(l.Watts, r.Watts)}
	}
	return l
}

// Reach is the most that the end can keep to, in the units of messages.
func (e *End) Reach() instruments.Limits {
	l := e.StageLimits()
	return instruments.Limits{
		Volts: l.Volts * instruments.Volts(e.VoltsScale), Amps: l.Amps * instruments.Amps(e.AmpsScale),
		Watts: l.Watts * instruments.Watts(e.VoltsScale*e.AmpsScale),
	}
}

// Close lets go of every device, the last opened first.
func (e *End) Close() (err error) {
	for _, closer := range slices.Backward(e.closers) {
		err = errors.Join(err, closer.Close())
	}
	e.closers = nil
	return err
}
