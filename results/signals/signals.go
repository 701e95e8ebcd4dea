// Package signals reads what a V2G message says, in the same words for every protocol.
// The rules, the report and the cloning of a device work from a Reading, and know no schema.
package signals

import (
	"strings"
	"time"

	"v2gbench/results/timeline"
	"v2gbench/stack/message/iso2"
)

// A Step is a pair of request and response, whatever each protocol calls it.
type Step uint8

// The steps, in the order of an ISO 15118-2 session where it has them.
const (
	Other Step = iota // wireless and pantograph positioning, check-in, and what did not decode
	Handshake
	SessionSetup
	AuthorizationSetup
	ServiceDiscovery
	ServiceDetail
	ServiceSelection // with the payment option, before ISO 15118-20
	CertificateInstallation
	CertificateUpdate
	PaymentDetails
	Authorization // ContractAuthentication in DIN 70121
	Parameters    // ChargeParameterDiscovery
	ScheduleExchange
	CableCheck
	PreCharge
	PowerDelivery
	ChargeLoop // also CurrentDemand and ChargingStatus
	Metering   // MeteringReceipt and MeteringConfirmation
	WeldingDetection
	SessionStop
)

var stepNames = [...]string{
	"another step", "the handshake", "session setup", "authorization setup", "service discovery", "service detail",
	"service selection", "certificate installation", "certificate update", "payment details", "authorization",
	"parameter discovery", "schedule exchange", "cable check", "pre-charge", "power delivery", "the charge loop",
	"metering", "welding detection", "session stop",
}

// String gives the step in words that fit into a sentence.
func (s Step) String() string {
	if int(s) >= len(stepNames) {
		s = Other
	}
	return stepNames[s]
}

// A Code is a ResponseCode as the schema spells it.
type Code string

// Failed says that the code ends the session.
func (c Code) Failed() bool {
	return strings.HasPrefix(string(c), "FAILED") || strings.HasPrefix(string(c), "Failed")
}

// Warning says that the request was turned down and the session goes on (ISO 15118-20).
func (c Code) Warning() bool { return strings.HasPrefix(string(c), "WARNING") }

// Processing is EVSEProcessing or EVProcessing; empty when the message has neither.
type Processing string

// The values of Processing.
const (
	Finished           Processing = "Finished"
	Ongoing            Processing = "Ongoing"
	WaitingForCustomer Processing = "Ongoing_WaitingForCustomerInteraction"
)

// Busy says that the sender needs more time.
func (p Processing) Busy() bool { return p == Ongoing || p == WaitingForCustomer }

// Progress is what a PowerDeliveryReq or SessionStopReq asks for.
type Progress string

// The values of Progress. DIN 70121's ReadyToChargeState reads as Start or Stop, and its SessionStopReq as Terminate.
const (
	Start       Progress = "Start"
	Stop        Progress = "Stop"
	Renegotiate Progress = "Renegotiate" // also ScheduleRenegotiation
	Standby     Progress = "Standby"

	Terminate          Progress = "Terminate"
	Pause              Progress = "Pause"
	RenegotiateService Progress = "ServiceRenegotiation"
)

// A Notification is what the charger asks of the vehicle; empty for None.
type Notification string

// The notifications.
const (
	AskStop               Notification = "StopCharging"  // also Terminate
	AskRenegotiate        Notification = "ReNegotiation" // also ScheduleRenegotiation
	AskRenegotiateService Notification = "ServiceRenegotiation"
	AskPause              Notification = "Pause"
	AskExitStandby        Notification = "ExitStandby"
	AskMetering           Notification = "MeteringConfirmation"
)

// A ControlMode says who plans an ISO 15118-20 charge; empty when the message does not show it.
type ControlMode string

// The control modes.
const (
	Scheduled ControlMode = "scheduled"
	Dynamic   ControlMode = "dynamic"
)

// A Flow is a set point or a measurement. Power is the sum of the phases.
type Flow struct {
	Volts     timeline.Optional[timeline.Volts]
	Amps      timeline.Optional[timeline.Amps]
	Watts     timeline.Optional[timeline.Watts]
	Vars      timeline.Optional[timeline.Vars]
	Frequency timeline.Optional[timeline.Hertz]
}

// Limits are what the sender can do. Discharge limits keep the sign that they were sent with.
type Limits struct {
	MinVolts, MaxVolts timeline.Optional[timeline.Volts]
	MinAmps, MaxAmps   timeline.Optional[timeline.Amps]
	MinWatts, MaxWatts timeline.Optional[timeline.Watts]

	MaxDischargeAmps                     timeline.Optional[timeline.Amps]
	MinDischargeWatts, MaxDischargeWatts timeline.Optional[timeline.Watts]

	Tolerance, Ripple timeline.Optional[timeline.Amps] // of a DC charger's current
}

// Energy is a vehicle's battery and needs, in watt-hours.
type Energy struct {
	Capacity, Target, Min, Max timeline.Optional[float64]
}

// A Reading is what one message says. A field that the message lacks is absent, empty or nil.
// Enumerations without a type here keep the schema's spelling.
type Reading struct {
	Step     Step
	Request  bool
	Coupling timeline.Coupling // AC or DC, where the message or its parameters belong to one
	Mode     ControlMode
	BPT, DER bool // it uses the bidirectional or the grid-support elements

	SessionID []byte
	Timestamp timeline.Optional[uint64] // of an ISO 15118-20 header, as sent
	Signed    bool
	Fault     string // the FaultCode of a header's Notification
	FaultText string

	Code       Code
	Processing Processing
	Progress   Progress

	// Target is the vehicle's demand, or a charger's AC set point. Present is the sender's own measurement.
	Target, Present, Nominal Flow
	Limits                   Limits
	AtLimit                  bool // the charger says that its current, voltage or power limit is reached

	SoC, TargetSoC, BulkSoC timeline.Optional[timeline.Percent]
	Energy                  Energy
	Departure               timeline.Optional[time.Duration]
	Ready, Complete         timeline.Optional[bool]
	EVError                 string // EVErrorCode unless NO_ERROR, or EVTerminationCode

	Status       string // EVSEStatusCode, such as EVSE_Ready
	Isolation    string // Invalid, Valid, Warning, Fault or No_IMD
	RCD          bool   // the residual current device has tripped
	Notification Notification
	MaxDelay     time.Duration // in which to act on the notification
	GoToPause    bool

	MeterWh         timeline.Optional[float64]
	Metered         bool // it holds MeterInfo
	MeterRequested  bool
	ReceiptRequired bool

	EnabledModes  timeline.Optional[uint32] // SAE grid support: the vehicle's bitmap
	PermitService timeline.Optional[bool]

	Setup
	// Quantities lists each PhysicalValue of a DIN 70121 or ISO 15118-2 message as it was sent.
	Quantities []Quantity
}

// Setup is what the two ends offer and choose before charging.
type Setup struct {
	Offers   []Offer
	SchemaID timeline.Optional[uint8]
	ID       string // EVCCID or EVSEID; upper-case hex where the schema has bytes

	// Offered in a response, chosen in a request.
	Payments      []Payment
	Services      []Service // in an offer and in an ISO 15118-20 choice, energy transfer comes first
	TransferModes []string  // such as DC_extended

	ParameterSets        []ParameterSet
	ServiceRenegotiation bool
	Challenge            []byte
	// Extras names the optional elements present that DIN 70121 leaves out, such as ServiceName.
	Extras []string

	MaxEntries timeline.Optional[int]
	Schedules  []Schedule
	TupleID    timeline.Optional[int]
	Profile    []Slot
}

// An Offer is one protocol in a vehicle's handshake.
type Offer struct {
	Namespace          string
	Major, Minor       uint32
	SchemaID, Priority uint8
}

// A Payment is a way to authorize.
type Payment string

// The payments.
const (
	External Payment = "ExternalPayment" // also EIM
	Contract Payment = "Contract"        // also PnC
)

// A Service is a service id, with the parameter set if one was chosen.
type Service struct {
	ID           int
	ParameterSet timeline.Optional[int]
	Energy       bool // the message lists it as energy transfer
}

// A ParameterSet is one way in which a service is offered.
type ParameterSet struct {
	ID   int
	Mode ControlMode
}

// A Schedule is the power that a charger offers over time.
type Schedule struct {
	ID    int
	Slots []Slot
	// Tariff is the sales tariff of ISO 15118-2, as it was sent.
	Tariff *iso2.SalesTariffType
}

// A Slot is an entry of a schedule or of a vehicle's profile. It starts so long after the list does.
type Slot struct {
	Start    time.Duration
	Duration timeline.Optional[time.Duration]
	Watts    timeline.Watts
}

// A Quantity is a PhysicalValue with the name of its element.
type Quantity struct {
	Name  string
	Value float64
	Unit  string // empty where DIN 70121 lets it be left out
}
