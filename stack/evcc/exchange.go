package evcc

import (
	"errors"
	"fmt"
	"slices"

	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/internal/dialect"
	"v2gbench/stack/internal/wire"
	"v2gbench/stack/message/iso2"
)

// sequence is a session of DIN 70121, SAE J2847/2 or ISO 15118-2. It thinks in the messages of ISO 15118-2.
type sequence struct {
	*session
	heard heard
	plan  plan
	pnc   plugAndCharge

	step          dialect.Step // the last one asked
	mode          iso2.EnergyTransferModeType
	extras        []iso2.SelectedServiceType // the services selected besides charging
	detailOf      uint16
	readyToCharge *timer

	pausing bool
}

func runSequence(frame *session) error {
	s := &sequence{session: frame}
	s.mode = iso2.EnergyTransferMode_DC_extended
	s.conn.SetDecoder(wire.Only(dialect.Codec(s.result.Protocol)))
	s.conn.Compose = func(name string) (wire.Message, error) {
		step, ok := dialect.StepOf(name, "Req")
		if !ok {
			return wire.Message{}, fmt.Errorf("%s is not a request", name)
		}
		return s.compose(step)
	}
	return s.run()
}

func (s *sequence) isAC() bool { return s.result.Service == stack.AC }

// compose returns the request of a step as it would be sent now.
func (s *sequence) compose(step dialect.Step) (wire.Message, error) {
	codec := dialect.Codec(s.result.Protocol)
	var body exi.Message
	if m := s.build(step); m != nil {
		body = dialect.Write(s.result.Protocol, m)
	}
	if body == nil { // only an injector asks for these
		var err error
		if body, err = codec.New(string(step) + "Req"); err != nil {
			return wire.Message{}, err
		}
	}
	body.SetSessionID(s.result.SessionID)
	return wire.Message{Codec: codec, Body: body, Sign: s.signer(step)}, nil
}

// ask sends the request of a step, and takes in its response.
func (s *sequence) ask(step dialect.Step) error { return s.askWithPilot(step, s.ready) }

// askWithPilot is ask, with the pilot moved to state C or B between the request and its response.
func (s *sequence) askWithPilot(step dialect.Step, ready bool) error {
	if err := s.pace(step == s.step); err != nil {
		return err
	}
	request, err := s.compose(step)
	if err != nil {
		return err
	}
	s.step = step
	m, err := s.exchangeWithPilot(request, ready)
	if err != nil {
		return err
	}
	response, ok := m.(exi.Response)
	if !ok {
		return errors.New("the injector left no response")
	}
	if code := response.GetResponseCode(); dialect.Failed(code) {
		return explained(s.refused(code), m) // V2G2-735, V2G2-928
	}
	s.hear(dialect.Read(m)) // V2G2-734
	return nil
}

// explained adds the reason that a response's header gives to its refusal (V2G2-280).
func explained(refusal error, response exi.Message) error {
	m, isISO2 := response.(iso2.Message)
	if e, ok := errors.AsType[*stack.Error](refusal); ok && isISO2 {
		if n := m.GetHeader().Notification; n != nil && n.FaultMsg != nil {
			e.Err = fmt.Errorf("%w, and said %q", e.Err, *n.FaultMsg)
		}
	}
	return refusal
}

// heard is what the charger has said.
type heard struct {
	last     iso2.Message
	services iso2.ServiceDiscoveryRes
	limits   stack.Limits
	present  stack.Flow
	noAmps   bool // it has set the current limit to zero

	// These are of the last response alone.
	ongoing, renegotiate bool
	customer             bool                // it is a person that the charger waits for
	receipt              *iso2.MeterInfoType // the reading that it wants signed
	receiptTuple         uint8
}

func (s *sequence) hear(m iso2.Message) {
	h := &s.heard
	h.last, h.ongoing, h.customer, h.renegotiate, h.receipt = m, false, false, false, nil
	switch m := m.(type) {
	case *iso2.ServiceDiscoveryRes:
		h.services = *m
	case *iso2.AuthorizationRes:
		h.customer = m.EVSEProcessing == iso2.EVSEProcessing_Ongoing_WaitingForCustomerInteraction
		h.ongoing = m.EVSEProcessing != iso2.EVSEProcessing_Finished
	case *iso2.ChargeParameterDiscoveryRes:
		h.ongoing = m.EVSEProcessing != iso2.EVSEProcessing_Finished
		s.hearParameters(m.EVSEChargeParameter)
	case *iso2.CableCheckRes:
		h.ongoing = m.EVSEProcessing != iso2.EVSEProcessing_Finished
		if level := m.DC_EVSEStatus.EVSEIsolationStatus; s.result.Protocol == stack.J2847 && level != nil {
			h.ongoing = *level == iso2.IsolationLevel_Invalid // J2847/2 5.3.4.15, 5.3.4.16
		}
		s.hearStatus(&m.DC_EVSEStatus)
	case *iso2.PreChargeRes:
		h.present.Volts = dialect.Value[stack.Volts](m.EVSEPresentVoltage)
		s.hearStatus(&m.DC_EVSEStatus)
	case *iso2.PowerDeliveryRes:
		s.hearStatus(m.EVSEStatus)
	case *iso2.CurrentDemandRes:
		h.present.Volts, h.present.Amps = dialect.Value[stack.Volts](m.EVSEPresentVoltage), dialect.Value[stack.Amps](m.EVSEPresentCurrent)
		dialect.Limit(&h.limits.MaxVolts, m.EVSEMaximumVoltageLimit)
		dialect.Limit(&h.limits.MaxWatts, m.EVSEMaximumPowerLimit)
		h.maxAmps(m.EVSEMaximumCurrentLimit)
		h.meter(m.ReceiptRequired, m.MeterInfo, m.SAScheduleTupleID)
		s.hearStatus(&m.DC_EVSEStatus)
	case *iso2.ChargingStatusRes:
		h.maxAmps(m.EVSEMaxCurrent)
		h.meter(m.ReceiptRequired, m.MeterInfo, m.SAScheduleTupleID)
		s.hearStatus(&m.AC_EVSEStatus)
	case *iso2.MeteringReceiptRes:
		s.hearStatus(m.EVSEStatus)
	case *iso2.WeldingDetectionRes:
		h.present = stack.Flow{Volts: dialect.Value[stack.Volts](m.EVSEPresentVoltage)}
	}
	if s.phase > stack.Parameters {
		s.offer()
	}
}

func (h *heard) maxAmps(limit *iso2.PhysicalValueType) {
	dialect.Limit(&h.limits.MaxAmps, limit)
	h.noAmps = h.limits.MaxAmps == 0
}

func (h *heard) meter(required *bool, info *iso2.MeterInfoType, tuple uint8) {
	if required != nil && *required {
		if h.receipt, h.receiptTuple = info, tuple; info == nil {
			h.receipt = &iso2.MeterInfoType{}
		}
	}
}

func (s *sequence) hearParameters(parameters iso2.EVSEChargeParameter) {
	h := &s.heard
	switch p := parameters.(type) {
	case *iso2.DC_EVSEChargeParameterType:
		dialect.Limit(&h.limits.MaxVolts, &p.EVSEMaximumVoltageLimit)
		dialect.Limit(&h.limits.MinVolts, &p.EVSEMinimumVoltageLimit)
		dialect.Limit(&h.limits.MinAmps, &p.EVSEMinimumCurrentLimit)
		dialect.Limit(&h.limits.MaxWatts, &p.EVSEMaximumPowerLimit)
		h.maxAmps(&p.EVSEMaximumCurrentLimit)
		if !h.ongoing || p.DC_EVSEStatus.EVSEStatusCode == iso2.DC_EVSEStatusCode_EVSE_Shutdown { // other values are not yet meant
			s.hearStatus(&p.DC_EVSEStatus)
		}
	case *iso2.AC_EVSEChargeParameterType:
		dialect.Limit(&h.limits.MaxVolts, &p.EVSENominalVoltage)
		h.maxAmps(&p.EVSEMaxCurrent)
		s.hearStatus(&p.AC_EVSEStatus)
	}
}

// hearStatus acts on a charger's wishes and faults. The delay of a notification is never used up (V2G2-678).
func (s *sequence) hearStatus(status iso2.EVSEStatus) {
	var notification iso2.EVSENotificationType
	switch status := status.(type) {
	case *iso2.AC_EVSEStatusType:
		if notification = status.EVSENotification; status.RCD {
			s.giveUp(stack.ErrFailed, "the charger's residual current device has tripped")
		}
	case *iso2.DC_EVSEStatusType:
		notification = status.EVSENotification
		if s.wish == stack.Continue {
			s.hearDCStatus(status)
		}
	}
	s.heard.renegotiate = notification == iso2.EVSENotification_ReNegotiation
	if notification == iso2.EVSENotification_StopCharging && s.wish == stack.Continue { // V2G2-679
		s.wish = stack.Stop
	}
}

var faultCodes = []iso2.DC_EVSEStatusCodeType{iso2.DC_EVSEStatusCode_EVSE_EmergencyShutdown, iso2.DC_EVSEStatusCode_EVSE_Malfunction}

// hearDCStatus goes beyond the standards unless Strict is set (V2G2-880), since real chargers stop by the status code alone.
func (s *sequence) hearDCStatus(status *iso2.DC_EVSEStatusType) {
	code, level := status.EVSEStatusCode, status.EVSEIsolationStatus
	switch {
	case level != nil && *level == iso2.IsolationLevel_Fault && !s.heard.ongoing: // V2G2-801
		s.giveUp(stack.ErrFailed, "the charger reports an insulation fault")
	case slices.Contains(faultCodes, code) && !s.Strict:
		s.giveUp(stack.ErrFailed, "the charger reports %v", code)
	case code == iso2.DC_EVSEStatusCode_EVSE_Shutdown && (!s.Strict || s.result.Protocol != stack.ISO2):
		s.wish = stack.Stop
	}
}

// offer passes the charger's limits on to the vehicle, with the schedule's (V2G2-837, V2G2-844).
func (s *sequence) offer() {
	o := Offer{Protocol: s.result.Protocol, Service: s.result.Service, Limits: s.heard.limits, Present: s.heard.present, Suspended: s.heard.noAmps}
	o.Present.Watts = stack.Watts(o.Present.Volts) * stack.Watts(o.Present.Amps)
	if watts, ok := s.plan.limit(); ok {
		if o.Suspended = o.Suspended || watts == 0; o.Limits.MaxWatts == 0 || watts < o.Limits.MaxWatts {
			o.Limits.MaxWatts = watts
		}
	}
	if s.isAC() && s.mode == iso2.EnergyTransferMode_AC_single_phase_core {
		if one := stack.Watts(o.Limits.MaxVolts) * stack.Watts(o.Limits.MaxAmps); o.Limits.MaxWatts == 0 || one < o.Limits.MaxWatts {
			o.Limits.MaxWatts = one // V2G2-709
		}
	}
	s.Vehicle.Offer(o)
}
