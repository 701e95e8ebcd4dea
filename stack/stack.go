// Package stack holds the words that all protocols and both roles share: units, services, limits and phases.
// Its sub-packages carry V2G communication from SDP up.
package stack

import "fmt"

// Units. Positive current and power flow from charger to vehicle.
type (
	// Volts is a voltage; for AC, the RMS value against neutral.
	Volts float64
	// Amps is a current; for AC, the RMS value of one phase.
	Amps float64
	// Watts is an active power; for AC, the sum of the phases.
	Watts float64
	// Vars is a reactive power, positive when the vehicle absorbs it.
	Vars float64
	// WattHours is an energy.
	WattHours float64
	// Hertz is a frequency.
	Hertz float64
	// Percent runs from 0 to 100.
	Percent float64
)

// A Protocol is a message set with its sequence and timers.
type Protocol string

// The protocols.
const (
	DIN   Protocol = "din"
	J2847 Protocol = "j2847"
	ISO2  Protocol = "iso2"
	ISO20 Protocol = "iso20"
)

// A Service is a way to transfer energy. DIN 70121 has only DC, and ISO 15118-2 adds AC.
type Service string

// The services.
const (
	AC     Service = "ac"
	DC     Service = "dc"
	ACBPT  Service = "ac-bpt"
	DCBPT  Service = "dc-bpt"
	MCS    Service = "mcs"
	MCSBPT Service = "mcs-bpt"
	DERIEC Service = "der-iec"
	DERSAE Service = "der-sae"
)

// IsAC reports whether the service transfers alternating current.
func (s Service) IsAC() bool { return s == AC || s == ACBPT || s == DERIEC || s == DERSAE }

// IsMCS reports whether the service belongs to the megawatt charging system.
func (s Service) IsMCS() bool { return s == MCS || s == MCSBPT }

// Discharges reports whether energy may flow from the vehicle.
func (s Service) Discharges() bool { return s != AC && s != DC && s != MCS }

// Limits is what one end can do. No value is negative.
type Limits struct {
	MinVolts, MaxVolts Volts
	MinAmps, MaxAmps   Amps
	MinWatts, MaxWatts Watts

	MaxDischargeAmps  Amps
	MaxDischargeWatts Watts
}

// Flow is what an end measures at the connector.
type Flow struct {
	Volts     Volts
	Amps      Amps
	Watts     Watts
	Vars      Vars
	Frequency Hertz
}

// A Wish is what an end wants of a running session. It stands until the session has acted on it.
type Wish uint8

// The wishes.
const (
	Continue Wish = iota
	Stop
	Pause
	Renegotiate        // new limits and schedules, within the same service
	RenegotiateService // ISO 15118-20
	Standby            // ISO 15118-20; ends with Continue
)

// A Phase is a part of a session, the same for every protocol. A session leaves out those that do not apply.
type Phase uint8

// The phases, in the order of a DC session.
const (
	Discovery Phase = iota + 1 // SDP, TCP and TLS
	Handshake                  // protocol, session and services
	Authorization
	Parameters // limits and schedules
	CableCheck
	PreCharge
	Starting         // PowerDelivery with Start: contactors close
	Charging         // the charge loop
	StandingBy       // the charge loop with no power
	Renegotiating    // PowerDelivery with Renegotiate: power goes to zero, contactors stay closed
	Stopping         // PowerDelivery with Stop: power goes to zero
	WeldingDetection // contactors open
	Ending           // SessionStop
)

var phaseNames = [...]string{
	"", "discovery", "handshake", "authorization", "parameters", "cable check", "pre-charge", "power on", "charging",
	"standby", "renegotiation", "power off", "welding detection", "session stop",
}

func (p Phase) String() string {
	if p == 0 || int(p) >= len(phaseNames) {
		return fmt.Sprintf("phase %d", uint8(p))
	}
	return phaseNames[p]
}
