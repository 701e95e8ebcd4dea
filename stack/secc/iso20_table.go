package secc

import (
	"slices"

	"v2gbench/stack"
	"v2gbench/stack/exi"
	v "v2gbench/stack/internal/part20"
	"v2gbench/stack/message/deriec"
	"v2gbench/stack/message/dersae"
	"v2gbench/stack/message/iso20"
	"v2gbench/stack/message/iso20ac"
	"v2gbench/stack/message/iso20dc"
	"v2gbench/stack/v2gtp"
)

// A state20 is where a stream of an ISO 15118-20 session stands after a response.
type state20 uint8

const (
	agreed state20 = iota // on the protocol; for the side stream, nothing is under way
	established
	unauthorized
	authorized
	offering
	detailed
	chosen
	adjusting // AC DER: the vehicle has not yet taken the settings
	planning
	plannedAC
	plannedDC
	sentToPause
	cableChecking
	cableChecked
	matching
	matched
	deciding // the vehicle has said Ongoing in PowerDelivery
	delivering
	looping
	replanning // on the main stream
	poweredOff
	weldChecking
	weldChecked
	finished
)

// The kinds of PowerDelivery besides Start.
const (
	powerStop        v.Step = "PowerStop"
	powerStandby     v.Step = "PowerStandby"
	powerRenegotiate v.Step = "PowerRenegotiate"
)

type moves = []v.Step

// follows20 says which request may follow on the main stream: first by the standard, then what is put up with unless
// Strict is set. SessionStop is allowed while no power flows (V2G20-2644, V2G20-2645), and put up with everywhere.
var follows20 = [finished]struct{ allowed, tolerated moves }{
	agreed:        {allowed: moves{v.SessionSetup}},
	established:   {allowed: moves{v.AuthorizationSetup}},                       // V2G20-1749
	unauthorized:  {allowed: moves{v.Authorization, v.CertificateInstallation}}, // V2G20-1576, V2G20-1577, V2G20-1583
	authorized:    {allowed: moves{v.ServiceDiscovery}},
	offering:      {moves{v.ServiceDetail}, moves{v.ServiceSelection, v.ServiceDiscovery}},
	detailed:      {allowed: moves{v.ServiceDetail, v.ServiceSelection}}, // V2G20-1981
	chosen:        {allowed: moves{v.Parameters}},
	adjusting:     {moves{v.Parameters, v.ServiceDiscovery}, moves{v.ScheduleExchange}}, // V2G20-3150, V2G20-3354
	planning:      {moves{v.ScheduleExchange}, moves{v.Parameters}},                     // V2G20-3151
	plannedAC:     {allowed: moves{v.PowerDelivery, powerStop, powerStandby}},           // V2G20-1989
	plannedDC:     {moves{v.CableCheck}, moves{powerStop}},
	sentToPause:   {allowed: moves{powerStop}}, // V2G20-2121
	cableChecking: {moves{v.CableCheck}, moves{powerStop}},
	cableChecked:  {moves{v.PreCharge}, moves{v.CableCheck, powerStop}},
	matching:      {moves{v.PreCharge}, moves{v.PowerDelivery, powerStop, powerStandby}}, // V2G20-2005
	matched:       {moves{v.PowerDelivery, powerStop, powerStandby}, moves{v.PreCharge}}, // V2G20-1385, V2G20-2006
	deciding:      {allowed: moves{v.PowerDelivery, powerStop, powerStandby}},
	delivering:    {moves{v.ChargeLoop}, moves{v.PowerDelivery, powerStop, powerStandby}},                               // V2G20-2010
	looping:       {moves{v.ChargeLoop, v.PowerDelivery, powerStop, powerStandby}, moves{powerRenegotiate, v.Metering}}, // V2G20-2013, V2G20-2018
	replanning:    {allowed: moves{v.Parameters, v.ScheduleExchange, powerStop}},
	poweredOff:    {moves{v.WeldingDetection}, moves{powerStop}}, // V2G20-1448, V2G20-1623
	weldChecking:  {allowed: moves{v.WeldingDetection}},          // V2G20-3295
	weldChecked:   {tolerated: moves{v.WeldingDetection}},
}

// followsAside is the same for schedule renegotiation (V2G20-1046, V2G20-1048). A vehicle may start afresh at any point.
var followsAside = map[state20]moves{
	agreed:    {v.Parameters},
	adjusting: {v.Parameters},
	planning:  {v.Parameters, v.ScheduleExchange},
	deciding:  {v.Parameters, v.PowerDelivery, powerRenegotiate},
}

func moveOf(request exi.Message) v.Step {
	if m, ok := request.(*iso20.PowerDeliveryReq); ok && m.EVProcessing == iso20.Processing_Finished {
		switch m.ChargeProgress {
		case iso20.ChargeProgress_Stop:
			return powerStop
		case iso20.ChargeProgress_Standby:
			return powerStandby
		case iso20.ChargeProgress_ScheduleRenegotiation:
			return powerRenegotiate
		case iso20.ChargeProgress_Start:
		}
	}
	return v.StepOf(request.Name())
}

// expects reports whether a request may come now, on its stream.
func (s *sequence20) expects(frame stack.Frame, step v.Step) bool {
	row, pair := follows20[s.state], v.StepOf(frame.Name)
	switch {
	case pair != v.Parameters && pair.Pair(s.choice.Service)+"Req" != frame.Name, s.isAC() && step == v.WeldingDetection:
		return false
	case frame.Type == v2gtp.ScheduleRenegotiation: // V2G20-1045, V2G20-1846
		return s.state >= delivering && s.result.Charged && slices.Contains(followsAside[s.side], step)
	case frame.Type == v2gtp.MeteringConfirmation:
		return s.state >= delivering && step == v.Metering
	case step == v.SessionStop:
		return s.state != agreed && (!s.Strict || !s.powered && s.state != weldChecking)
	case step == v.ServiceDiscovery && s.state == planning: // V2G20-3154, V2G20-3355
		return v.IsDER(s.choice.Service)
	}
	return slices.Contains(row.allowed, step) || !s.Strict && slices.Contains(row.tolerated, step)
}

// vehicleBusy reports whether a request says that the vehicle needs more time.
func vehicleBusy(request exi.Message) bool {
	processing := iso20.Processing_Finished
	switch m := request.(type) {
	case *iso20dc.DC_PreChargeReq:
		processing = m.EVProcessing
	case *iso20dc.DC_WeldingDetectionReq:
		processing = m.EVProcessing
	case *iso20.PowerDeliveryReq:
		processing = m.EVProcessing
	case *iso20ac.AC_ChargeParameterDiscoveryReq:
		switch mode := m.AC_CPDReqEnergyTransferMode.(type) {
		case *deriec.DER_AC_CPDReqEnergyTransferModeType:
			processing = mode.EVProcessing
		case *dersae.DER_AC_CPDReqEnergyTransferModeType:
			processing = mode.EVProcessing
		}
	}
	return processing != iso20.Processing_Finished
}
