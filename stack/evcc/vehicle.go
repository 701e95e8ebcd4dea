package evcc

import (
	"context"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/der"
)

// Vehicle is the battery, pilot and contactors that a session speaks for, whatever its protocol.
// Status and Offer lie on the reply path and must not wait for anything.
type Vehicle interface {
	Status() Status
	// Offer passes on what the charger has said so far, after each response that changes it.
	Offer(Offer)
	// SetReady puts the pilot in state C, or back in B, at the moment that the protocol prescribes.
	SetReady(ctx context.Context, ready bool) error
	// Enter is called before the first request of a phase, and returns once the vehicle is fit for it: contactors
	// closed for Starting, current gone for Stopping and Renegotiating, contactors open for WeldingDetection and Ending.
	// An error ends the session. A DC renegotiation repeats CableCheck, with open contactors, and PreCharge.
	// In ISO 15118-20 the charge loop goes on, and calls Status and Offer, while Enter waits for the current to go.
	// At CableCheck, stack.ErrIncompatible turns down the charger's limits, and the session ends in good order.
	// A session that fails goes to state B and then straight to Ending.
	Enter(context.Context, stack.Phase) error
}

// Status is a vehicle at one moment.
type Status struct {
	Limits stack.Limits
	Phases int // AC: 1 or 3

	SoC, MinSoC, TargetSoC stack.Percent
	Capacity               stack.WattHours
	Departure              time.Duration // from now; 0 when not known

	// DC: what the vehicle asks for. A negative current discharges.
	TargetVolts stack.Volts
	TargetAmps  stack.Amps
	Present     stack.Flow

	PreCharged  bool // the inlet's voltage matches the battery's
	WeldChecked bool // the inlet's voltage has fallen since the contactors opened
	Complete    bool // the target is reached

	// AC DER: the most reactive power in either direction, and where the inverter stands.
	MaxVars stack.Vars
	DER     der.State

	Wish stack.Wish
}

// Offer is what a charger has said. Values that it has not given are zero.
type Offer struct {
	Protocol stack.Protocol
	Service  stack.Service

	// Limits includes the schedule's limit for the present time. For AC, MaxVolts is the nominal voltage.
	Limits  stack.Limits
	Present stack.Flow
	// Suspended says that the charger allows no power for now, which a limit of zero cannot.
	Suspended bool

	// Dynamic says that the charger commands the power: by TargetWatts for AC, and by what it delivers for DC.
	Dynamic     bool
	TargetWatts stack.Watts
	TargetVars  stack.Vars

	// DER is the grid support that the charger commands.
	DER *der.Settings
	// Renegotiating says that ISO 15118-20 exchanges a new schedule, while power flows. It fulfils a wish to renegotiate.
	Renegotiating bool
	// StandbyOver says that the charger has refused or ended the standby that the vehicle wishes.
	StandbyOver bool
}
