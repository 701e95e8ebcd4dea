package secc

import (
	"cmp"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/der"
	"v2gbench/stack/exi"
	"v2gbench/stack/internal/part20"
	"v2gbench/stack/internal/rational"
	"v2gbench/stack/message/deriec"
	"v2gbench/stack/message/dersae"
	"v2gbench/stack/message/iso20"
	"v2gbench/stack/message/iso20ac"
	"v2gbench/stack/message/iso20dc"
)

// limits returns what the charger can do now in the chosen service, with its power limits complete.
func (s *sequence20) limits() stack.Limits {
	status := s.status()
	l := status.Limits
	perAmp := stack.Watts(l.MaxVolts)
	if s.isAC() && status.Phases != 1 {
		perAmp *= 3
	}
	if !s.choice.Service.Discharges() {
		l.MaxDischargeAmps = 0
	}
	most, mostBack := perAmp*stack.Watts(l.MaxAmps), perAmp*stack.Watts(l.MaxDischargeAmps)
	l.MaxWatts, l.MaxDischargeWatts = min(cmp.Or(l.MaxWatts, most), most), min(cmp.Or(l.MaxDischargeWatts, mostBack), mostBack)
	return l
}

// loopLimits stay within those that were announced (V2G20-2654, V2G20-2655), and within the schedule.
func (s *sequence20) loopLimits() stack.Limits {
	l, most := s.limits(), s.announced
	l.MaxVolts, l.MaxAmps, l.MaxWatts = min(l.MaxVolts, most.MaxVolts), min(l.MaxAmps, most.MaxAmps), min(l.MaxWatts, most.MaxWatts)
	l.MaxDischargeAmps, l.MaxDischargeWatts = min(l.MaxDischargeAmps, most.MaxDischargeAmps), min(l.MaxDischargeWatts, most.MaxDischargeWatts)
	if len(s.Schedules) > 0 && !s.plan.since.IsZero() {
		l.MaxWatts = min(l.MaxWatts, s.plan.limit())
	}
	if s.status().Wish == stack.Standby { // a charger cannot ask for that, but it can allow nothing
		l.MaxWatts, l.MaxDischargeWatts = 0, 0
	}
	l.MinWatts = min(l.MinWatts, l.MaxWatts)
	return l
}

func (s *sequence20) chargeParameters(request exi.Message) error {
	if err := s.readParameters(request); err != nil {
		return err
	}
	if s.state, s.plan.asked = planning, time.Now(); vehicleBusy(request) {
		s.state = adjusting
	}
	return s.pass(stack.Parameters)
}

// readParameters takes in the vehicle's limits, which must be of the kind that the service has.
func (s *sequence20) readParameters(request exi.Message) error {
	l, kind, service := &s.demand.Limits, stack.DC, s.choice.Service
	switch m := request.(type) {
	case *iso20dc.DC_ChargeParameterDiscoveryReq:
		base := m.DC_CPDReqEnergyTransferMode.Base()
		rational.Limit(&l.MinAmps, &base.EVMinimumChargeCurrent)
		s.dcLimits(&base.EVMaximumChargePower, &base.EVMinimumChargePower, &base.EVMaximumChargeCurrent, &base.EVMaximumVoltage, &base.EVMinimumVoltage)
		if mode, ok := m.DC_CPDReqEnergyTransferMode.(*iso20dc.BPT_DC_CPDReqEnergyTransferModeType); ok {
			kind = stack.DCBPT
			s.dcDischarge(&mode.EVMaximumDischargePower, &mode.EVMaximumDischargeCurrent)
		}
	case *iso20ac.AC_ChargeParameterDiscoveryReq:
		kind = s.acParameters(m.AC_CPDReqEnergyTransferMode)
		s.grid.vehicle.Hear(m)
	}
	if service.IsMCS() {
		service = map[stack.Service]stack.Service{stack.MCS: stack.DC, stack.MCSBPT: stack.DCBPT}[service] // V2G20-3022
	}
	if s.announced = s.limits(); kind != service {
		return refuse(stack.ErrBreach, "FAILED_WrongChargeParameter", "the parameters are those of %s, and the service is %s", kind, s.choice.Service)
	}
	s.grid.sent = nil
	return nil
}

func (s *sequence20) dcLimits(maxWatts, minWatts, amps, maxVolts, minVolts *rational.Number) {
	l := &s.demand.Limits
	rational.Limit(&l.MaxWatts, maxWatts)
	rational.Limit(&l.MinWatts, minWatts)
	rational.Limit(&l.MaxAmps, amps)
	rational.Limit(&l.MaxVolts, maxVolts)
	rational.Limit(&l.MinVolts, minVolts)
}

func (s *sequence20) dcDischarge(watts, amps *rational.Number) {
	rational.Limit(&s.demand.Limits.MaxDischargeWatts, watts)
	rational.Limit(&s.demand.Limits.MaxDischargeAmps, amps)
}

func (s *sequence20) acDischarge(l1, l2, l3 *rational.Number) {
	rational.Limit(&s.demand.Limits.MaxDischargeWatts, l1, l2, l3)
}

func (s *sequence20) acParameters(mode iso20ac.AC_CPDReqEnergyTransferMode) stack.Service {
	l, base := &s.demand.Limits, mode.Base()
	rational.Limit(&l.MaxWatts, &base.EVMaximumChargePower, base.EVMaximumChargePower_L2, base.EVMaximumChargePower_L3)
	rational.Limit(&l.MinWatts, &base.EVMinimumChargePower, base.EVMinimumChargePower_L2, base.EVMinimumChargePower_L3)
	switch m := mode.(type) {
	case *iso20ac.BPT_AC_CPDReqEnergyTransferModeType:
		s.acDischarge(&m.EVMaximumDischargePower, m.EVMaximumDischargePower_L2, m.EVMaximumDischargePower_L3)
		return stack.ACBPT
	case *deriec.DER_AC_CPDReqEnergyTransferModeType:
		s.acDischarge(&m.EVMaximumDischargePower, m.EVMaximumDischargePower_L2, m.EVMaximumDischargePower_L3)
		return stack.DERIEC
	case *dersae.DER_AC_CPDReqEnergyTransferModeType:
		s.acDischarge(&m.EVMaximumDischargePower, m.EVMaximumDischargePower_L2, m.EVMaximumDischargePower_L3)
		s.grid.supported = der.FromSAE(m.SupportedModes)
		return stack.DERSAE
	}
	return stack.AC
}

// cableCheck starts the check once the pilot is in state C (V2G20-916, V2G20-917, V2G20-918).
func (s *sequence20) cableCheck() error {
	if !s.await(s.timers.PilotReady, pilotIs(PilotReady)) {
		return refuse(stack.ErrBreach, "FAILED", "the pilot is not in state C for the cable check")
	}
	if err := s.pass(stack.CableCheck); err != nil {
		return err
	}
	s.state, s.needsReady = cableChecked, true
	status := s.status()
	if status.Insulation == InsulationFault {
		return refuse(stack.ErrFailed, "FAILED", "the cable check found an insulation fault")
	}
	s.busy = !insulated(status)
	return s.unlessStopping("FAILED")
}

// unlessStopping ends a session that is to stop while no response can say so.
func (s *sequence20) unlessStopping(code string) error {
	if s.status().Wish == stack.Stop {
		return refuse(stack.ErrAborted, code, "the charger is stopping")
	}
	return nil
}

func (s *sequence20) preCharge(m *iso20dc.DC_PreChargeReq) error {
	if s.phase != stack.PreCharge && !insulated(s.status()) {
		return refuse(stack.ErrAborted, "FAILED", "the cable check was not completed")
	}
	if s.state = matched; vehicleBusy(m) {
		s.state = matching
	}
	s.demand.TargetVolts = max(rational.Value[stack.Volts](m.EVTargetVoltage), 0)
	s.demand.Present.Volts = rational.Value[stack.Volts](m.EVPresentVoltage)
	return s.pass(stack.PreCharge)
}

func (s *sequence20) powerDelivery(m *iso20.PowerDeliveryReq) error {
	switch step := moveOf(m); {
	case vehicleBusy(m): // the rest of the request does not count
		s.state = deciding
		return nil
	case step == powerStop:
		return s.powerOff(m)
	case step == powerRenegotiate:
		s.state, s.demand.TargetAmps, s.plan.asked = replanning, 0, time.Now()
		return s.pass(stack.Renegotiating)
	case step == powerStandby && s.ISO20.Standby >= 0: // V2G20-1380, V2G20-1381
		s.stoodBy = cmp.Or(s.stoodBy, time.Now())
	case step == powerStandby: // V2G20-1387, V2G20-1396
		defer func() { s.code = "WARNING_StandbyNotAllowed" }()
	default: // V2G20-1393
		s.stoodBy = time.Time{}
	}
	return s.powerOn(m)
}

// powerOn answers in AC once the contactor has closed (V2G20-860, V2G20-861, V2G20-862, V2G20-1317).
func (s *sequence20) powerOn(m *iso20.PowerDeliveryReq) error {
	if !s.powered || m.ChargeProgress == iso20.ChargeProgress_Start {
		if err := s.acceptProfile(m); err != nil {
			return err
		}
	}
	s.state, s.demand.TargetAmps = delivering, 0
	if s.phase == stack.Charging || s.phase == stack.StandingBy {
		return s.pass(s.loopPhase())
	}
	if err := s.unlessStopping("FAILED_PowerDeliveryNotApplied"); err != nil { // V2G20-1411
		return err
	}
	s.powered = true
	if err := s.pass(stack.Starting); err != nil || !s.isAC() {
		return err
	}
	return s.awaitContactor(true)
}

func (s *sequence20) loopPhase() stack.Phase {
	if s.stoodBy.IsZero() {
		return stack.Charging
	}
	return stack.StandingBy
}

// powerOff answers in AC once the contactor has opened (V2G20-863, V2G20-864).
func (s *sequence20) powerOff(m *iso20.PowerDeliveryReq) error {
	s.state, s.needsReady, s.powered, s.stoodBy, s.demand.TargetAmps = poweredOff, false, false, time.Time{}, 0
	if m.EVPowerProfile != nil {
		s.profile = part20.Schedule(m.EVPowerProfile.EVPowerProfileEntries.EVPowerProfileEntry)
	}
	if err := s.pass(stack.Stopping); err != nil {
		return err
	}
	if s.isAC() {
		return s.awaitContactor(false)
	}
	// The vehicle opens its own on the response, and should not have to break what the charger's output bleeds off.
	s.await(isolateTime, func(status Status) bool { return !status.Closed })
	return nil
}

// chargeLoop heeds only the display values and the wish for a reading in standby (V2G20-1081, V2G20-1082, V2G20-2118).
func (s *sequence20) chargeLoop(request exi.Message) error {
	var display *iso20.DisplayParametersType
	var mode stack.ControlMode
	before := s.demand
	switch m := request.(type) {
	case *iso20dc.DC_ChargeLoopReq:
		display, s.metered, mode = m.DisplayParameters, m.MeterInfoRequested, s.dcLoop(m.CLReqControlMode)
		s.demand.Present.Volts = rational.Value[stack.Volts](m.EVPresentVoltage)
	case *iso20ac.AC_ChargeLoopReq:
		display, s.metered, mode = m.DisplayParameters, m.MeterInfoRequested, s.acLoop(m.CLReqControlMode)
	}
	if !s.stoodBy.IsZero() {
		s.demand = before
	} else if mode != s.choice.Mode {
		return refuse(stack.ErrBreach, "FAILED", "the charge loop is not of the control mode that was selected")
	}
	if display != nil && display.PresentSOC != nil {
		s.demand.SoC = stack.Percent(*display.PresentSOC)
	}
	// The schedule binds the charger too, which in dynamic mode sees it as a limit of the vehicle's.
	l := s.loopLimits()
	if volts := stack.Amps(cmp.Or(max(s.demand.Present.Volts, 0), s.demand.TargetVolts)); volts > 0 {
		s.demand.TargetAmps = min(max(s.demand.TargetAmps, -stack.Amps(l.MaxDischargeWatts)/volts), stack.Amps(l.MaxWatts)/volts)
	}
	if s.dynamic() {
		limits := &s.demand.Limits
		limits.MaxWatts, limits.MaxDischargeWatts = min(limits.MaxWatts, l.MaxWatts), min(limits.MaxDischargeWatts, l.MaxDischargeWatts)
		s.demand.Suspended = limits.MaxWatts == 0 || !s.isAC() && limits.MaxAmps == 0
	}
	s.state, s.result.Charged = looping, true
	s.askForConfirmation()
	return s.pass(s.loopPhase())
}

func (s *sequence20) dcLoop(mode iso20.CLReqControlMode) stack.ControlMode {
	switch m := mode.(type) {
	case *iso20dc.Scheduled_DC_CLReqControlModeType:
		s.demand.TargetVolts, s.demand.TargetAmps = max(rational.Value[stack.Volts](m.EVTargetVoltage), 0), rational.Value[stack.Amps](m.EVTargetCurrent)
		s.dcLimits(m.EVMaximumChargePower, m.EVMinimumChargePower, m.EVMaximumChargeCurrent, m.EVMaximumVoltage, m.EVMinimumVoltage)
		return stack.Scheduled
	case *iso20dc.BPT_Scheduled_DC_CLReqControlModeType:
		s.dcDischarge(m.EVMaximumDischargePower, m.EVMaximumDischargeCurrent)
		return s.dcLoop(m.Base())
	case *iso20dc.Dynamic_DC_CLReqControlModeType:
		s.dcLimits(&m.EVMaximumChargePower, &m.EVMinimumChargePower, &m.EVMaximumChargeCurrent, &m.EVMaximumVoltage, &m.EVMinimumVoltage)
		return stack.Dynamic
	case *iso20dc.BPT_Dynamic_DC_CLReqControlModeType:
		s.dcDischarge(&m.EVMaximumDischargePower, &m.EVMaximumDischargeCurrent)
		return s.dcLoop(m.Base())
	}
	return stack.AnyMode
}

func (s *sequence20) acLoop(mode iso20.CLReqControlMode) stack.ControlMode {
	present, l := &s.demand.Present, &s.demand.Limits
	switch m := mode.(type) {
	case *iso20ac.BPT_Scheduled_AC_CLReqControlModeType:
		s.acDischarge(m.EVMaximumDischargePower, m.EVMaximumDischargePower_L2, m.EVMaximumDischargePower_L3)
	case *iso20ac.BPT_Dynamic_AC_CLReqControlModeType:
		s.acDischarge(&m.EVMaximumDischargePower, m.EVMaximumDischargePower_L2, m.EVMaximumDischargePower_L3)
	case *deriec.DER_Scheduled_AC_CLReqControlModeType:
		s.acDischarge(&m.EVMaximumDischargePower, m.EVMaximumDischargePower_L2, m.EVMaximumDischargePower_L3)
	case *deriec.DER_Dynamic_AC_CLReqControlModeType:
		s.acDischarge(&m.EVMaximumDischargePower, m.EVMaximumDischargePower_L2, m.EVMaximumDischargePower_L3)
	case *dersae.DER_Scheduled_AC_CLReqControlModeType:
		s.acDischarge(m.EVMaximumDischargePower, m.EVMaximumDischargePower_L2, m.EVMaximumDischargePower_L3)
	case *dersae.DER_Dynamic_AC_CLReqControlModeType:
		s.acDischarge(&m.EVMaximumDischargePower, m.EVMaximumDischargePower_L2, m.EVMaximumDischargePower_L3)
	}
	switch mode := mode.(type) {
	case interface {
		Base() *iso20ac.Scheduled_AC_CLReqControlModeType
	}:
		m := mode.Base()
		rational.Limit(&l.MaxWatts, m.EVMaximumChargePower, m.EVMaximumChargePower_L2, m.EVMaximumChargePower_L3)
		present.Watts = rational.Sum[stack.Watts](&m.EVPresentActivePower, m.EVPresentActivePower_L2, m.EVPresentActivePower_L3)
		present.Vars = rational.Sum[stack.Vars](m.EVPresentReactivePower, m.EVPresentReactivePower_L2, m.EVPresentReactivePower_L3)
		return stack.Scheduled
	case interface {
		Base() *iso20ac.Dynamic_AC_CLReqControlModeType
	}:
		m := mode.Base()
		rational.Limit(&l.MaxWatts, &m.EVMaximumChargePower, m.EVMaximumChargePower_L2, m.EVMaximumChargePower_L3)
		present.Watts = rational.Sum[stack.Watts](&m.EVPresentActivePower, m.EVPresentActivePower_L2, m.EVPresentActivePower_L3)
		present.Vars = rational.Sum[stack.Vars](&m.EVPresentReactivePower, m.EVPresentReactivePower_L2, m.EVPresentReactivePower_L3)
		return stack.Dynamic
	}
	return stack.AnyMode
}

func (s *sequence20) weldingDetection(m *iso20dc.DC_WeldingDetectionReq) error {
	if s.state = weldChecked; vehicleBusy(m) {
		s.state = weldChecking
	}
	if err := s.enter(stack.WeldingDetection); err != nil {
		return err
	}
	return s.awaitConnected()
}
