package secc

import (
	"context"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/der"
)

// Charger is the power stage, pilot and contactors that a session speaks for, whatever its protocol.
// Every method lies on the reply path and must not wait for anything: work that takes time shows in Status.
type Charger interface {
	Status() Status
	// Demand passes on what the vehicle has said so far, with each request that changes it.
	Demand(Demand)
	// Enter is called with the first request of a phase, after Demand. An error ends the session.
	// A session that fails, or that the vehicle leaves early, goes straight to Ending.
	Enter(context.Context, stack.Phase) error
}

// Status is a charger at one moment.
type Status struct {
	Limits stack.Limits // for AC, MaxVolts is the nominal voltage
	Phases int          // AC: 1 or 3

	Pilot      Pilot
	Authorized bool // external payment has been accepted
	Insulation Insulation
	Closed     bool // its contactor

	Present             stack.Flow
	Charged, Discharged stack.WattHours

	// AC in dynamic control mode: the power that the vehicle is to take.
	TargetWatts stack.Watts
	TargetVars  stack.Vars
	// NominalHertz is the grid's; by default 50.
	NominalHertz stack.Hertz
	// DER is the grid support that the charger commands. Its ratings do not count. To change it, point to another.
	DER *der.Settings

	Wish  stack.Wish
	Fault Fault
}

// Pilot is what the vehicle signals on the pilot, or on the charge enable line of MCS.
type Pilot uint8

// The signals.
const (
	PilotUnknown   Pilot = iota // not measured: no rule of the pilot applies
	PilotConnected              // B
	PilotReady                  // C or D
	PilotLost                   // anything else
)

// Insulation is the result of the cable check.
type Insulation uint8

// The results.
const (
	InsulationUnchecked Insulation = iota // the check has not begun, or is still running
	InsulationValid
	InsulationWarning
	InsulationFault
)

// A Fault is why a charger cannot go on.
type Fault uint8

// The faults.
const (
	Healthy Fault = iota
	Malfunction
	Emergency
)

// Demand is what a vehicle has said. Values that it has not given are zero.
type Demand struct {
	Protocol stack.Protocol
	Service  stack.Service

	Limits    stack.Limits
	SoC       stack.Percent
	Departure time.Duration

	// DC, in pre-charge and in the charge loop. A negative current discharges.
	TargetVolts stack.Volts
	TargetAmps  stack.Amps
	// Dynamic says that the vehicle gives no target in the charge loop: the charger chooses, within Limits.
	Dynamic bool
	// Suspended says that in dynamic mode the vehicle or the schedule allows no charging now, which a limit of zero cannot.
	Suspended bool
	Present   stack.Flow
	// Renegotiating says that ISO 15118-20 exchanges a new schedule, while power flows. It fulfils a wish to renegotiate.
	Renegotiating bool
}
