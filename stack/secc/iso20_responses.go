package secc

import (
	"cmp"
	"math"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/internal/dialect"
	"v2gbench/stack/internal/part20"
	"v2gbench/stack/internal/rational"
	"v2gbench/stack/message/iso20"
	"v2gbench/stack/message/iso20ac"
	"v2gbench/stack/message/iso20dc"
)

const (
	defaultHertz = 50
	// atLimit is how near a limit counts as having reached it.
	atLimit = 0.99
)

func (s *sequence20) processing() iso20.ProcessingType {
	if s.busy {
		return iso20.Processing_Ongoing
	}
	return iso20.Processing_Finished
}

func (s *sequence20) discharge(limit stack.Watts) rational.Number {
	return part20.Discharge(s.ISO20.Conventions, limit)
}

// build returns the response of a step without its header and code, or nil where the least that the schema allows will do.
func (s *sequence20) build(step part20.Step, code string) exi.Message {
	c := s.status()
	switch step {
	case part20.SessionSetup:
		return &iso20.SessionSetupRes{EVSEID: s.EVSEID}
	case part20.Authorization:
		return &iso20.AuthorizationRes{EVSEProcessing: s.processing()}
	case part20.ServiceDiscovery:
		m := &iso20.ServiceDiscoveryRes{ServiceRenegotiationSupported: !s.ISO20.NoServiceRenegotiation}
		for _, service := range s.Services {
			m.EnergyTransferServiceList.Service = append(m.EnergyTransferServiceList.Service, iso20.ServiceType{ServiceID: part20.ServiceID(service)})
		}
		return m
	case part20.ServiceDetail:
		m, choices := &iso20.ServiceDetailRes{ServiceID: s.detailOf}, s.choices(s.detailOf)
		if choices == nil {
			choices = []part20.Choice{s.choice}
		}
		for _, choice := range choices {
			m.ServiceParameterList.ParameterSet = append(m.ServiceParameterList.ParameterSet, choice.Write(s.ISO20.Conventions))
		}
		return m
	case part20.Parameters:
		if s.isAC() {
			return &iso20ac.AC_ChargeParameterDiscoveryRes{AC_CPDResEnergyTransferMode: s.acCapability(c)}
		}
		return &iso20dc.DC_ChargeParameterDiscoveryRes{DC_CPDResEnergyTransferMode: s.dcCapability()}
	case part20.ScheduleExchange:
		m := &iso20.ScheduleExchangeRes{EVSEProcessing: s.processing(), SEResControlMode: s.schedules()}
		if c.Wish == stack.Pause && !s.powered && !s.busy {
			m.GoToPause = new(true)
		}
		return m
	case part20.CableCheck:
		return &iso20dc.DC_CableCheckRes{EVSEProcessing: s.processing()}
	case part20.PreCharge:
		return &iso20dc.DC_PreChargeRes{EVSEPresentVoltage: rational.Of(c.Present.Volts)}
	case part20.ChargeLoop:
		if s.isAC() {
			return &iso20ac.AC_ChargeLoopRes{EVSEStatus: s.notification(c), MeterInfo: s.meter(c), CLResControlMode: s.acCommand(c)}
		}
		return s.dcLoopResponse(c)
	case part20.WeldingDetection:
		return &iso20dc.DC_WeldingDetectionRes{EVSEPresentVoltage: rational.Of(c.Present.Volts)}
	default:
		return s.buildContract(step, code)
	}
}

// notification passes on the charger's most pressing wish, with the time that is left for it
// (V2G20-1083, V2G20-1845, V2G20-1850, V2G20-1854, V2G20-3308).
func (s *sequence20) notification(c Status) *iso20.EVSEStatusType {
	ask := func(what iso20.EvseNotificationType, since time.Time) *iso20.EVSEStatusType {
		left := max(s.timers.Stop-time.Since(cmp.Or(since, time.Now())), 0)
		return &iso20.EVSEStatusType{EVSENotification: what, NotificationMaxDelay: uint16(min(dialect.Seconds(left), math.MaxUint16))}
	}
	// The loop of scheduled AC has no limits, so a new one needs a new schedule.
	outdated := s.isAC() && !s.dynamic() && !part20.IsDER(s.choice.Service) && s.limits().MaxWatts != s.plan.watts
	switch {
	case c.Wish == stack.Pause && c.Fault == Healthy:
		s.askedPause = true
		return ask(iso20.EvseNotification_Pause, s.stopping)
	case !s.stopping.IsZero():
		return ask(iso20.EvseNotification_Terminate, s.stopping)
	case c.Wish == stack.RenegotiateService && !s.ISO20.NoServiceRenegotiation:
		return ask(iso20.EvseNotification_ServiceRenegotiation, time.Time{})
	case s.asking:
		return ask(iso20.EvseNotification_MeteringConfirmation, time.Time{})
	case s.side == agreed && (c.Wish == stack.Renegotiate || c.Wish == stack.RenegotiateService || outdated):
		return ask(iso20.EvseNotification_ScheduleRenegotiation, time.Time{})
	case over(s.stoodBy, s.ISO20.Standby):
		return ask(iso20.EvseNotification_ExitStandby, time.Time{})
	}
	return nil
}

func (s *sequence20) meter(c Status) *iso20.MeterInfoType {
	if !s.metered {
		return nil
	}
	if s.asking {
		return new(s.reading)
	}
	return new(s.read(c))
}

func (s *sequence20) read(c Status) iso20.MeterInfoType {
	m := iso20.MeterInfoType{MeterID: "v2gbench", ChargedEnergyReadingWh: uint64(max(0, c.Charged)), MeterTimestamp: new(s.clock.At(time.Now()))}
	if s.choice.Service.Discharges() {
		m.BPT_DischargedEnergyReadingWh = new(uint64(max(0, c.Discharged)))
	}
	return m
}

func (s *sequence20) dcCapability() iso20dc.DC_CPDResEnergyTransferMode {
	l := s.limits()
	m := iso20dc.DC_CPDResEnergyTransferModeType{
		EVSEMaximumChargePower: rational.Of(l.MaxWatts), EVSEMinimumChargePower: rational.Of(l.MinWatts),
		EVSEMaximumChargeCurrent: rational.Of(l.MaxAmps), EVSEMinimumChargeCurrent: rational.Of(l.MinAmps),
		EVSEMaximumVoltage: rational.Of(l.MaxVolts), EVSEMinimumVoltage: rational.Of(l.MinVolts),
	}
	if !s.choice.Service.Discharges() {
		return &m
	}
	return &iso20dc.BPT_DC_CPDResEnergyTransferModeType{
		DC_CPDResEnergyTransferModeType: m, EVSEMaximumDischargePower: s.discharge(l.MaxDischargeWatts),
		EVSEMaximumDischargeCurrent: part20.Discharge(s.ISO20.Conventions, l.MaxDischargeAmps),
	}
}

func (s *sequence20) dcLoopResponse(c Status) exi.Message {
	l, now := s.loopLimits(), c.Present
	watts, amps := stack.Watts(now.Volts)*stack.Watts(now.Amps), now.Amps
	return &iso20dc.DC_ChargeLoopRes{
		EVSEStatus: s.notification(c), MeterInfo: s.meter(c), CLResControlMode: s.dcCommand(l),
		EVSEPresentCurrent: rational.Of(math.Round(float64(amps)*100) / 100), EVSEPresentVoltage: rational.Of(now.Volts),
		EVSEPowerLimitAchieved:   watts >= atLimit*l.MaxWatts || watts < 0 && -watts >= atLimit*l.MaxDischargeWatts,
		EVSECurrentLimitAchieved: amps >= atLimit*l.MaxAmps || amps < 0 && -amps >= atLimit*l.MaxDischargeAmps,
		EVSEVoltageLimitAchieved: now.Volts >= atLimit*l.MaxVolts,
	}
}

func (s *sequence20) dcCommand(l stack.Limits) iso20.CLResControlMode {
	watts, amps, volts := s.discharge(l.MaxDischargeWatts), part20.Discharge(s.ISO20.Conventions, l.MaxDischargeAmps), rational.Of(l.MinVolts)
	d := iso20dc.Dynamic_DC_CLResControlModeType{
		EVSEMaximumChargePower: rational.Of(l.MaxWatts), EVSEMinimumChargePower: rational.Of(l.MinWatts),
		EVSEMaximumChargeCurrent: rational.Of(l.MaxAmps), EVSEMaximumVoltage: rational.Of(l.MaxVolts),
	}
	m := iso20dc.Scheduled_DC_CLResControlModeType{
		EVSEMaximumChargePower: &d.EVSEMaximumChargePower, EVSEMinimumChargePower: &d.EVSEMinimumChargePower,
		EVSEMaximumChargeCurrent: &d.EVSEMaximumChargeCurrent, EVSEMaximumVoltage: &d.EVSEMaximumVoltage,
	}
	switch bpt := s.choice.Service.Discharges(); {
	case s.dynamic() && bpt:
		return &iso20dc.BPT_Dynamic_DC_CLResControlModeType{
			Dynamic_DC_CLResControlModeType: d, EVSEMaximumDischargePower: watts, EVSEMaximumDischargeCurrent: amps, EVSEMinimumVoltage: volts,
		}
	case s.dynamic():
		return &d
	case bpt:
		return &iso20dc.BPT_Scheduled_DC_CLResControlModeType{
			Scheduled_DC_CLResControlModeType: m, EVSEMaximumDischargePower: &watts, EVSEMinimumDischargePower: &rational.Number{},
			EVSEMaximumDischargeCurrent: &amps, EVSEMinimumVoltage: &volts,
		}
	}
	return &m
}

// acCapability gives each power as the sum of the phases, which every vehicle must read (V2G20-1209, V2G20-1817, V2G20-1822).
func (s *sequence20) acCapability(c Status) iso20ac.AC_CPDResEnergyTransferMode {
	l := s.limits()
	m := iso20ac.AC_CPDResEnergyTransferModeType{
		EVSEMaximumChargePower: rational.Of(l.MaxWatts), EVSEMinimumChargePower: rational.Of(l.MinWatts),
		EVSENominalFrequency: rational.Of(cmp.Or(c.NominalHertz, defaultHertz)),
	}
	switch s.choice.Service {
	case stack.ACBPT:
		return &iso20ac.BPT_AC_CPDResEnergyTransferModeType{AC_CPDResEnergyTransferModeType: m, EVSEMaximumDischargePower: s.discharge(l.MaxDischargeWatts)}
	case stack.DERIEC:
		return s.iecCapability(c, m)
	case stack.DERSAE:
		return s.saeCapability(c, m)
	default:
		return &m
	}
}

// acCommand sets the power in dynamic mode alone (V2G20-1826, V2G20-2179).
func (s *sequence20) acCommand(c Status) iso20.CLResControlMode {
	l, present := s.loopLimits(), new(rational.Of(math.Round(float64(c.Present.Watts))))
	if !s.stoodBy.IsZero() {
		c.TargetWatts, c.TargetVars = 0, 0
	}
	m := iso20ac.Scheduled_AC_CLResControlModeType{EVSEPresentActivePower: present}
	d := iso20ac.Dynamic_AC_CLResControlModeType{
		EVSETargetActivePower: rational.Of(min(max(c.TargetWatts, -l.MaxDischargeWatts), l.MaxWatts)), EVSEPresentActivePower: present,
	}
	if c.TargetVars != 0 {
		d.EVSETargetReactivePower = new(rational.Of(c.TargetVars))
	}
	switch service := s.choice.Service; {
	case service == stack.DERIEC:
		return s.iecCommand(c, m, d)
	case service == stack.DERSAE:
		return s.saeCommand(c, m, d)
	case service == stack.ACBPT && s.dynamic():
		return &iso20ac.BPT_Dynamic_AC_CLResControlModeType{Dynamic_AC_CLResControlModeType: d}
	case service == stack.ACBPT:
		return &iso20ac.BPT_Scheduled_AC_CLResControlModeType{Scheduled_AC_CLResControlModeType: m}
	case s.dynamic():
		return &d
	}
	return &m
}
