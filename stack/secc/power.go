package secc

import (
	"cmp"
	"slices"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/internal/dialect"
	"v2gbench/stack/message/iso2"
)

func (s *sequence) chargeParameters(m *iso2.ChargeParameterDiscoveryReq) error {
	s.mode = m.RequestedEnergyTransferMode
	service := stack.DC
	if s.mode <= iso2.EnergyTransferMode_AC_three_phase_core {
		service = stack.AC
	}
	// Cars name the connector loosely: any mode of an offered kind will do.
	offered := slices.Contains(s.modes(), s.mode) || !s.Strict && s.serves(service) && (service == stack.DC || !s.isDIN())
	if !offered || s.started && service != s.result.Service { // V2G2-476
		code := "FAILED_WrongEnergyTransferMode"
		if s.isDIN() {
			code = "FAILED_WrongEnergyTransferType"
		}
		return refuse(stack.ErrBreach, code, "%v was not offered", s.mode)
	}
	s.result.Service = service // V2G2-402, V2G2-403, V2G2-404, V2G2-405
	if err := s.readParameters(m.EVChargeParameter); err != nil {
		return err
	}
	if s.phase == stack.Charging { // straight after a receipt
		s.state, s.demand.TargetAmps = discovering, 0
		if err := s.pass(stack.Renegotiating); err != nil {
			return err
		}
	}
	if s.phase != stack.Parameters {
		s.plan.asked = time.Now()
	}
	if err := s.pass(stack.Parameters); err != nil {
		return err
	}
	if err := s.awaitPayment(); err != nil { // J2847/2 has no earlier place to wait
		return err
	}
	if s.busy = s.busy || time.Since(s.plan.asked) < s.ParametersTime; s.busy {
		return nil
	}
	s.makeSchedules(m.MaxEntriesSAScheduleTuple)
	switch {
	case s.isAC():
		s.state = readyAC
	case s.needsReady:
		s.state = rediscovered
	default:
		s.state = readyDC
	}
	return nil
}

// readParameters takes in the vehicle's limits. Its error code changes nothing (V2G2-881).
func (s *sequence) readParameters(parameters iso2.EVChargeParameter) error {
	var departure *uint32
	var volts, amps *iso2.PhysicalValueType
	limits := &s.demand.Limits
	switch p := parameters.(type) {
	case *iso2.AC_EVChargeParameterType:
		if s.isAC() {
			departure, volts, amps = p.DepartureTime, &p.EVMaxVoltage, &p.EVMaxCurrent
			dialect.Limit(&limits.MinAmps, &p.EVMinCurrent)
		}
	case *iso2.DC_EVChargeParameterType:
		if !s.isAC() {
			departure, volts, amps = p.DepartureTime, &p.EVMaximumVoltageLimit, &p.EVMaximumCurrentLimit
			dialect.Limit(&limits.MaxWatts, p.EVMaximumPowerLimit)
			s.demand.SoC = stack.Percent(p.DC_EVStatus.EVRESSSOC)
		}
	}
	switch {
	case volts == nil: // V2G2-477
		return refuse(stack.ErrBreach, "FAILED_WrongChargeParameter", "the parameters are not those of %v", s.mode)
	case volts.Value < 0 || amps.Value < 0:
		return refuse(stack.ErrBreach, "FAILED_WrongChargeParameter", "a limit is negative")
	}
	dialect.Limit(&limits.MaxVolts, volts)
	dialect.Limit(&limits.MaxAmps, amps)
	if s.demand.Departure = 0; departure != nil {
		s.demand.Departure = time.Duration(*departure) * time.Second
	}
	return nil
}

// cableCheck starts the check once the pilot is in state C (V2G2-916, V2G2-917, V2G2-918).
func (s *sequence) cableCheck(m *iso2.CableCheckReq) error {
	if !s.await(s.timers.PilotReady, pilotIs(PilotReady)) {
		return refuse(stack.ErrBreach, "FAILED", "the pilot is not in state C for the cable check")
	}
	s.demand.SoC = stack.Percent(m.DC_EVStatus.EVRESSSOC)
	// In a renegotiation the battery may still be on the cable, whose insulation is being watched anyway.
	if renegotiating := s.started && s.needsReady; !renegotiating || !insulated(s.status()) {
		if err := s.pass(stack.CableCheck); err != nil {
			return err
		}
	}
	s.state, s.needsReady = checked, true
	status := s.status()
	if status.Insulation == InsulationFault {
		return refuse(stack.ErrFailed, "FAILED", "the cable check found an insulation fault")
	}
	s.busy = !insulated(status) && s.stopping.IsZero() // some cars poll through a shutdown for as long as it says Ongoing
	return nil
}

func insulated(status Status) bool {
	return status.Insulation == InsulationValid || status.Insulation == InsulationWarning
}

// target takes in a request's set points. Cars send negative currents and stray voltages, so each request counts anew.
func (s *sequence) target(status iso2.DC_EVStatusType, volts, amps iso2.PhysicalValueType) {
	s.demand.SoC = stack.Percent(status.EVRESSSOC)
	dialect.Limit(&s.demand.TargetVolts, &volts)
	dialect.Limit(&s.demand.TargetAmps, &amps)
}

func (s *sequence) preCharge(m *iso2.PreChargeReq) error {
	if s.phase != stack.PreCharge && !insulated(s.status()) {
		return refuse(stack.ErrAborted, "FAILED", "the cable check was not completed")
	}
	s.target(m.DC_EVStatus, m.EVTargetVoltage, m.EVTargetCurrent)
	s.state = preCharging
	return s.pass(stack.PreCharge)
}

func (s *sequence) powerDelivery(m *iso2.PowerDeliveryReq) error {
	switch {
	case m.ChargeProgress == iso2.ChargeProgress_Start:
		return s.powerOn(m)
	case m.ChargeProgress == iso2.ChargeProgress_Stop:
		return s.powerOff()
	case !s.started: // V2G2-812
		return refuse(stack.ErrBreach, "FAILED", "there is nothing to renegotiate before the first Start")
	}
	s.state, s.demand.TargetAmps = discovering, 0
	return s.pass(stack.Renegotiating)
}

// powerOn answers in AC once the contactor has closed (V2G2-858, V2G2-859, V2G2-861, V2G2-862).
func (s *sequence) powerOn(m *iso2.PowerDeliveryReq) error {
	if err := s.acceptProfile(m); err != nil {
		return err
	}
	if !s.stopping.IsZero() && s.phase != stack.Charging { // V2G2-480
		return refuse(stack.ErrAborted, "FAILED_PowerDeliveryNotApplied", "the charger is stopping")
	}
	s.state, s.started = chargingDC, true
	if s.phase != stack.Charging {
		s.demand.TargetAmps = 0
		if err := s.pass(stack.Starting); err != nil {
			return err
		}
	}
	if !s.isAC() {
		return nil
	}
	s.state = startedAC
	return s.awaitContactor(true)
}

// powerOff answers in AC once the contactor has opened (V2G2-863, V2G2-864, V2G2-865).
func (s *sequence) powerOff() error {
	s.state, s.needsReady, s.demand.TargetAmps = stoppedDC, false, 0
	if err := s.pass(stack.Stopping); err != nil || !s.isAC() {
		return err
	}
	s.state = stoppedAC
	return s.awaitContactor(false)
}

func (s *sequence) currentDemand(m *iso2.CurrentDemandReq) error {
	s.target(m.DC_EVStatus, m.EVTargetVoltage, m.EVTargetCurrent)
	dialect.Limit(&s.demand.Limits.MaxVolts, m.EVMaximumVoltageLimit)
	dialect.Limit(&s.demand.Limits.MaxAmps, m.EVMaximumCurrentLimit)
	dialect.Limit(&s.demand.Limits.MaxWatts, m.EVMaximumPowerLimit)
	if volts := cmp.Or(s.status().Present.Volts, s.demand.TargetVolts); volts > 0 && len(s.Schedules) > 0 {
		s.demand.TargetAmps = min(s.demand.TargetAmps, stack.Amps(s.plan.limit())/stack.Amps(volts))
	}
	return s.chargeLoop()
}

func (s *sequence) chargeLoop() error {
	s.result.Charged = true
	if s.state = s.loopState(); s.wantsReceipt() {
		s.state = receiptDue
	}
	return s.pass(stack.Charging)
}

func (s *sequence) loopState() state {
	if s.isAC() {
		return chargingAC
	}
	return chargingDC
}

func (s *sequence) weldingDetection() error {
	s.state = welding
	if err := s.enter(stack.WeldingDetection); err != nil {
		return err
	}
	return s.awaitConnected()
}
