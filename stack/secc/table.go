package secc

import (
	"slices"

	"v2gbench/stack"
	d "v2gbench/stack/internal/dialect"
)

// A state is where a session of DIN 70121, SAE J2847/2 or ISO 15118-2 stands after a response.
type state uint8

const (
	negotiated state = iota
	setUp
	discovered
	selected2012 // J2847/2 has no authorization
	selectedContract
	certified
	authorizing
	discovering // the charge parameters
	rediscovered
	readyAC
	readyDC
	checking
	checked
	preCharging
	startedAC
	chargingAC
	chargingDC
	receiptDue
	receiptedDC
	stoppedAC
	stoppedDC
	welding
	ended
)

type steps = []d.Step

// follows says which request may follow in each state: first by the standard, then what is put up with unless Strict
// is set. SessionStop is put up with everywhere, and DIN allows it before energy flows (V2G-DC-648).
var follows = [ended]struct{ allowed, tolerated steps }{
	negotiated:       {allowed: steps{d.SessionSetup}},                                                   // V2G2-541
	setUp:            {allowed: steps{d.ServiceDiscovery}},                                               // V2G2-543
	discovered:       {steps{d.ServiceDetail, d.PaymentSelection}, steps{d.ServiceDiscovery}},            // V2G2-545, V2G2-548
	selected2012:     {steps{d.ChargeParameters}, steps{d.Authorization}},                                // J2847/2 5.3.4.46
	selectedContract: {allowed: steps{d.PaymentDetails, d.CertificateInstallation, d.CertificateUpdate}}, // V2G2-551
	certified:        {allowed: steps{d.PaymentDetails}},                                                 // V2G2-554, V2G2-557
	authorizing:      {allowed: steps{d.Authorization}},                                                  // V2G2-560, V2G2-687
	discovering:      {steps{d.ChargeParameters}, steps{d.PowerStop}},                                    // V2G2-563, V2G2-688, V2G2-813
	rediscovered:     {steps{d.CableCheck}, steps{d.ChargeParameters, d.PreCharge, d.PowerStart, d.PowerStop}},
	readyAC:          {steps{d.PowerStart, d.PowerStop, d.PowerRenegotiate}, steps{d.ChargeParameters}},                    // V2G2-573
	readyDC:          {steps{d.CableCheck}, steps{d.ChargeParameters, d.PowerStop}},                                        // V2G2-582
	checking:         {steps{d.CableCheck}, steps{d.PowerStop}},                                                            // V2G2-621
	checked:          {steps{d.PreCharge}, steps{d.CableCheck, d.PowerStop}},                                               // V2G2-584
	preCharging:      {allowed: steps{d.PreCharge, d.PowerStart, d.PowerStop, d.PowerRenegotiate}},                         // V2G2-587
	startedAC:        {steps{d.ChargingStatus}, steps{d.PowerStart, d.PowerStop, d.PowerRenegotiate}},                      // V2G2-576
	chargingAC:       {allowed: steps{d.ChargingStatus, d.PowerStart, d.PowerStop, d.PowerRenegotiate}},                    // V2G2-575, V2G2-580
	chargingDC:       {allowed: steps{d.CurrentDemand, d.PowerStart, d.PowerStop, d.PowerRenegotiate}},                     // V2G2-590, V2G2-593
	receiptDue:       {steps{d.MeteringReceipt}, steps{d.PowerStop}},                                                       // V2G2-577, V2G2-795
	receiptedDC:      {allowed: steps{d.CurrentDemand, d.PowerStart, d.PowerStop, d.PowerRenegotiate, d.ChargeParameters}}, // V2G2-797
	stoppedAC:        {steps{d.SessionStop}, steps{d.PowerStop, d.ChargeParameters}},                                       // V2G2-568
	stoppedDC:        {steps{d.WeldingDetection, d.SessionStop, d.ChargeParameters}, steps{d.PowerStop}},                   // V2G2-601
	welding:          {allowed: steps{d.WeldingDetection, d.SessionStop}},                                                  // V2G2-597
}

// expects reports whether a request may come now.
func (s *sequence) expects(step d.Step) bool {
	row := follows[s.state]
	switch {
	case s.isDIN() && step == d.ChargeParameters && s.state == stoppedDC: // DIN has no way back
		return false
	case slices.Contains(row.allowed, step):
		return true
	case step == d.SessionStop:
		return s.state != negotiated && (!s.Strict || s.isDIN() && s.state <= preCharging)
	case step == d.Authorization && s.state == discovering: // a car that misses the Finished
		return !s.Strict && s.phase == stack.Authorization
	case s.isDIN() && step == d.ChargeParameters && s.state == authorizing: // a car of the 2012 text, under DIN's name
		return !s.Strict && s.status().Authorized
	}
	return !s.Strict && slices.Contains(row.tolerated, step)
}
