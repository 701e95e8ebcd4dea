// Package dialect holds what DIN 70121, SAE J2847/2 and ISO 15118-2 have in common, for both roles.
// They are one sequence in two message sets: the state machines speak of steps, and map them at the edge.
package dialect

import (
	"math"
	"slices"
	"strings"
	"time"

	"v2gbench/stack"
)

// A Step is a request and its response, by the name that ISO 15118-2 gives them.
type Step string

// The steps. PowerDelivery is three, since what may follow depends on what it asks.
const (
	SessionSetup            Step = "SessionSetup"
	ServiceDiscovery        Step = "ServiceDiscovery"
	ServiceDetail           Step = "ServiceDetail"
	PaymentSelection        Step = "PaymentServiceSelection"
	CertificateInstallation Step = "CertificateInstallation"
	CertificateUpdate       Step = "CertificateUpdate"
	PaymentDetails          Step = "PaymentDetails"
	Authorization           Step = "Authorization"
	ChargeParameters        Step = "ChargeParameterDiscovery"
	CableCheck              Step = "CableCheck"
	PreCharge               Step = "PreCharge"
	PowerStart              Step = "PowerDelivery"
	PowerStop               Step = "PowerDelivery(Stop)"
	PowerRenegotiate        Step = "PowerDelivery(Renegotiate)"
	CurrentDemand           Step = "CurrentDemand"
	ChargingStatus          Step = "ChargingStatus"
	MeteringReceipt         Step = "MeteringReceipt"
	WeldingDetection        Step = "WeldingDetection"
	SessionStop             Step = "SessionStop"
)

// StepOf returns the step of a message of either set, given its name and the suffix Req or Res that it must have.
func StepOf(name, suffix string) (Step, bool) {
	switch name, ok := strings.CutSuffix(name, suffix); name {
	case "ServicePaymentSelection":
		return PaymentSelection, ok
	case "ContractAuthentication":
		return Authorization, ok
	default:
		return Step(name), ok
	}
}

// NameOf returns the name of a step's messages in a protocol, less the suffix.
func NameOf(p stack.Protocol, step Step) string {
	switch {
	case p != stack.ISO2 && step == PaymentSelection:
		return "ServicePaymentSelection"
	case p != stack.ISO2 && step == Authorization:
		return "ContractAuthentication"
	}
	name, _, _ := strings.Cut(string(step), "(")
	return name
}

// The services of ISO 15118-2 Table 105, and the parameter sets of Table 106.
const (
	ChargeService      = 1
	CertificateService = 2
	InternetService    = 3

	InstallationSet = 1
	UpdateSet       = 2
)

// CustomerTime bounds Ongoing_WaitingForCustomerInteraction, which no timer of the standard does. A bench that runs
// overnight must not wait for ever.
const CustomerTime = 10 * time.Minute

// Namespaces returns the names of a protocol in the handshake, the usual one first. There are none if it carries none of
// the services, or does not suit the TLS version, which is 0 for plain TCP.
func Namespaces(p stack.Protocol, services []stack.Service, version uint16) []stack.AppProtocol {
	dc, ac := slices.Contains(services, stack.DC), slices.Contains(services, stack.AC)
	if p == stack.ISO2 && !dc && !ac || p != stack.ISO2 && (!dc || version != 0) {
		return nil
	}
	din := stack.AppProtocol{Namespace: "urn:din:70121:2012:MsgDef", Major: 2}
	switch p {
	case stack.DIN:
		return []stack.AppProtocol{din}
	case stack.J2847:
		return []stack.AppProtocol{{Namespace: "urn:sae:SAE_J2847-2:2012:MsgDef", Major: 1}, din}
	}
	return []stack.AppProtocol{{Namespace: "urn:iso:15118:2:2013:MsgDef", Major: 2}}
}

// Failed reports whether a response code is a negative one.
func Failed(code string) bool { return !strings.HasPrefix(code, "OK") }

// scale writes v as value x 10^multiplier: to a tenth where that fits in 16 bits, and whole numbers as they are.
func scale(v float64) (value int16, multiplier int8) {
	if math.IsNaN(v) {
		return 0, 0
	}
	if math.Round(v*10) != math.Round(v)*10 {
		multiplier = -1
	}
	for multiplier < 3 && math.Abs(math.Round(v/math.Pow10(int(multiplier)))) > math.MaxInt16 {
		multiplier++
	}
	return int16(max(-math.MaxInt16, min(math.MaxInt16, math.Round(v/math.Pow10(int(multiplier)))))), multiplier
}

func unscale(value int16, multiplier int8) float64 {
	if multiplier < 0 {
		return float64(value) / math.Pow10(-int(multiplier))
	}
	return float64(value) * math.Pow10(int(multiplier))
}

// Survivable reports whether a session goes on after a failure code, as it does when the update of a contract is
// refused (V2G2-499, V2G2-558).
func Survivable(step Step, code string) bool {
	return step == CertificateUpdate && Failed(code) && code != "FAILED_SequenceError" && code != "FAILED_UnknownSession"
}
