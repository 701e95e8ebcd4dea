package evcc

import (
	"cmp"
	"fmt"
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

// defaultStay is the departure in dynamic mode, which needs one, for a vehicle that does not know it.
const defaultStay = 24 * time.Hour

// status is the vehicle's, with its power limits complete and the needs that the charger has set.
func (s *sequence20) status() Status {
	v, h := s.Vehicle.Status(), &s.heard
	l, perAmp := &v.Limits, stack.Watts(v.Limits.MaxVolts)
	if s.isAC() {
		perAmp = stack.Watts(cmp.Or(s.choice.Volts, l.MaxVolts)) * stack.Watts(s.phases(v))
		l.MinWatts = max(l.MinWatts, perAmp*stack.Watts(l.MinAmps))
	}
	most, mostBack := perAmp*stack.Watts(l.MaxAmps), perAmp*stack.Watts(l.MaxDischargeAmps)
	l.MaxWatts, l.MaxDischargeWatts = min(cmp.Or(l.MaxWatts, most), most), min(cmp.Or(l.MaxDischargeWatts, mostBack), mostBack)
	l.MinWatts = min(l.MinWatts, l.MaxWatts)
	if !h.departure.IsZero() {
		v.Departure = max(time.Until(h.departure), time.Second)
	}
	if h.minSoC != nil {
		v.MinSoC = stack.Percent(*h.minSoC)
	}
	if h.targetSoC != nil {
		v.TargetSoC = stack.Percent(*h.targetSoC)
	}
	return v
}

func (s *sequence20) phases(v Status) int {
	if s.choice.Phases == 1 || v.Phases == 1 {
		return 1
	}
	return 3
}

func (s *sequence20) processing() iso20.ProcessingType {
	if s.busy {
		return iso20.Processing_Ongoing
	}
	return iso20.Processing_Finished
}

// build returns the request of a step without its header, or nil if the session has nothing to put in one.
func (s *sequence20) build(step part20.Step) exi.Message {
	v := s.status()
	switch step {
	case part20.SessionSetup:
		return &iso20.SessionSetupReq{EVCCID: s.name()}
	case part20.ServiceDetail:
		return &iso20.ServiceDetailReq{ServiceID: part20.ServiceID(s.detailOf)}
	case part20.ServiceSelection:
		return &iso20.ServiceSelectionReq{
			SelectedEnergyTransferService: iso20.SelectedServiceType{ServiceID: part20.ServiceID(s.choice.Service), ParameterSetID: s.choice.SetID},
		}
	case part20.Parameters:
		if s.isAC() {
			return &iso20ac.AC_ChargeParameterDiscoveryReq{AC_CPDReqEnergyTransferMode: s.acCapability(v)}
		}
		return &iso20dc.DC_ChargeParameterDiscoveryReq{DC_CPDReqEnergyTransferMode: s.dcCapability(v)}
	case part20.ScheduleExchange:
		return &iso20.ScheduleExchangeReq{MaximumSupportingPoints: maxEntries, SEReqControlMode: s.needs(v)}
	case part20.PreCharge:
		return &iso20dc.DC_PreChargeReq{
			EVProcessing: s.processing(), EVPresentVoltage: rational.Of(v.Present.Volts), EVTargetVoltage: rational.Of(v.TargetVolts),
		}
	case part20.PowerDelivery:
		return &iso20.PowerDeliveryReq{ChargeProgress: s.progress, EVPowerProfile: s.profile(v)}
	case part20.ChargeLoop:
		if s.isAC() {
			return &iso20ac.AC_ChargeLoopReq{DisplayParameters: display(v), MeterInfoRequested: s.step != step, CLReqControlMode: s.acDemand(v)}
		}
		return &iso20dc.DC_ChargeLoopReq{
			DisplayParameters: display(v), MeterInfoRequested: s.step != step,
			EVPresentVoltage: rational.Of(v.Present.Volts), CLReqControlMode: s.dcDemand(v),
		}
	case part20.WeldingDetection:
		return &iso20dc.DC_WeldingDetectionReq{EVProcessing: s.processing()}
	case part20.SessionStop:
		return &iso20.SessionStopReq{ChargingSession: s.ending}
	default:
		return s.buildContract(step)
	}
}

// name returns the EVCCID, which is that of the vehicle's certificate (V2G20-2598).
func (s *sequence20) name() string {
	if own := s.conn.Facts.Own; s.ISO20.EVCCID == "" && len(own) > 0 {
		return own[0].Subject.CommonName
	}
	return cmp.Or(s.ISO20.EVCCID, fmt.Sprintf("ZZZV%016X", s.EVCCID))
}

func (s *sequence20) discharge(limit stack.Watts) rational.Number {
	return part20.Discharge(s.ISO20.Conventions, limit)
}

// energies returns what is missing up to the target, a full battery and the minimum. What is past is negative.
func energies(v Status) (target, most, least rational.Number) {
	to := func(soc stack.Percent) rational.Number {
		return rational.Of(math.Round(float64(soc-v.SoC) / 100 * float64(v.Capacity)))
	}
	return to(v.TargetSoC), to(100), to(min(v.MinSoC, v.TargetSoC))
}

func departure(v Status) *uint32 {
	if v.Departure <= 0 {
		return nil
	}
	return new(dialect.Seconds(v.Departure)) // V2G20-2104
}

func (s *sequence20) needs(v Status) iso20.ScheduleExchangeReqChoice {
	target, most, least := energies(v)
	if !s.dynamic() {
		return &iso20.Scheduled_SEReqControlModeType{
			DepartureTime: departure(v), EVTargetEnergyRequest: &target, EVMaximumEnergyRequest: &most, EVMinimumEnergyRequest: &least,
		}
	}
	return &iso20.Dynamic_SEReqControlModeType{
		DepartureTime: dialect.Seconds(cmp.Or(v.Departure, defaultStay)), MinimumSOC: new(percent(v.MinSoC)), TargetSOC: new(percent(v.TargetSoC)),
		EVTargetEnergyRequest: target, EVMaximumEnergyRequest: most, EVMinimumEnergyRequest: least,
	}
}

// profile takes all that the chosen schedule and the vehicle allow, and nothing when power is to stop (V2G20-1546).
func (s *sequence20) profile(v Status) *iso20.EVPowerProfileType {
	p, watts := s.plan, min(v.Limits.MaxWatts, s.heard.limits.MaxWatts)
	switch s.progress {
	case iso20.ChargeProgress_ScheduleRenegotiation:
		if p = s.heard.plan; s.ISO20.MainStream { // V2G20-1414
			return nil
		}
	case iso20.ChargeProgress_Stop, iso20.ChargeProgress_Standby:
		if watts = 0; s.progress == iso20.ChargeProgress_Stop && s.ISO20.NoStopProfile {
			return nil
		}
	case iso20.ChargeProgress_Start:
	}
	m := &iso20.EVPowerProfileType{EVPPTControlMode: &iso20.Dynamic_EVPPTControlModeType{}}
	if !s.dynamic() {
		mode := &iso20.Scheduled_EVPPTControlModeType{SelectedScheduleTupleID: max(p.tuple, 1)}
		if m.EVPPTControlMode = mode; p.tolerant {
			mode.PowerToleranceAcceptance = new(iso20.PowerToleranceAcceptance_PowerToleranceConfirmed)
		}
	}
	if len(p.schedule.Slots) == 0 {
		p = plan{since: time.Now(), schedule: stack.Schedule{Slots: []stack.Slot{{MaxWatts: watts}}, Duration: cmp.Or(v.Departure, defaultStay)}}
	}
	m.TimeAnchor = s.clock.At(p.since)
	m.EVPowerProfileEntries.EVPowerProfileEntry = part20.Entries(p.schedule, func(limit stack.Watts) rational.Number {
		return rational.AtMost(max(min(limit, watts), 0))
	})
	return m
}

func display(v Status) *iso20.DisplayParametersType {
	return &iso20.DisplayParametersType{
		PresentSOC: new(percent(v.SoC)), MinimumSOC: new(percent(v.MinSoC)), TargetSOC: new(percent(v.TargetSoC)),
		ChargingComplete: &v.Complete, BatteryEnergyCapacity: new(rational.Of(v.Capacity)),
	}
}

func (s *sequence20) dcCapability(v Status) iso20dc.DC_CPDReqEnergyTransferMode {
	l := v.Limits
	m := iso20dc.DC_CPDReqEnergyTransferModeType{
		EVMaximumChargePower: rational.Of(l.MaxWatts), EVMinimumChargePower: rational.Of(l.MinWatts),
		EVMaximumChargeCurrent: rational.Of(l.MaxAmps), EVMinimumChargeCurrent: rational.Of(l.MinAmps),
		EVMaximumVoltage: rational.Of(l.MaxVolts), EVMinimumVoltage: rational.Of(l.MinVolts), TargetSOC: new(percent(v.TargetSoC)),
	}
	if !s.choice.Service.Discharges() {
		return &m
	}
	return &iso20dc.BPT_DC_CPDReqEnergyTransferModeType{
		DC_CPDReqEnergyTransferModeType: m, EVMaximumDischargePower: s.discharge(l.MaxDischargeWatts),
		EVMaximumDischargeCurrent: part20.Discharge(s.ISO20.Conventions, l.MaxDischargeAmps),
	}
}

// dcDemand sends both targets in scheduled mode, as the schema needs them.
func (s *sequence20) dcDemand(v Status) iso20.CLReqControlMode {
	l, bpt := v.Limits, s.choice.Service.Discharges()
	watts, amps := s.discharge(l.MaxDischargeWatts), part20.Discharge(s.ISO20.Conventions, l.MaxDischargeAmps)
	target, most, least := energies(v)
	d := iso20dc.Dynamic_DC_CLReqControlModeType{
		DepartureTime: departure(v), EVTargetEnergyRequest: target, EVMaximumEnergyRequest: most, EVMinimumEnergyRequest: least,
		EVMaximumChargePower: rational.Of(l.MaxWatts), EVMinimumChargePower: rational.Of(l.MinWatts), EVMaximumChargeCurrent: rational.Of(l.MaxAmps),
		EVMaximumVoltage: rational.Of(l.MaxVolts), EVMinimumVoltage: rational.Of(l.MinVolts),
	}
	if !bpt {
		v.TargetAmps = max(v.TargetAmps, 0)
	}
	m := iso20dc.Scheduled_DC_CLReqControlModeType{
		EVTargetCurrent: rational.Of(v.TargetAmps), EVTargetVoltage: rational.Of(v.TargetVolts),
		EVMaximumChargePower: &d.EVMaximumChargePower, EVMinimumChargePower: &d.EVMinimumChargePower, EVMaximumChargeCurrent: &d.EVMaximumChargeCurrent,
		EVMaximumVoltage: &d.EVMaximumVoltage, EVMinimumVoltage: &d.EVMinimumVoltage,
	}
	switch {
	case s.dynamic() && bpt:
		return &iso20dc.BPT_Dynamic_DC_CLReqControlModeType{Dynamic_DC_CLReqControlModeType: d, EVMaximumDischargePower: watts, EVMaximumDischargeCurrent: amps}
	case s.dynamic():
		return &d
	case bpt:
		return &iso20dc.BPT_Scheduled_DC_CLReqControlModeType{
			Scheduled_DC_CLReqControlModeType: m, EVMaximumDischargePower: &watts, EVMinimumDischargePower: &rational.Number{}, EVMaximumDischargeCurrent: &amps,
		}
	}
	return &m
}

// acCapability gives each power as the sum of the phases (V2G20-1817).
func (s *sequence20) acCapability(v Status) iso20ac.AC_CPDReqEnergyTransferMode {
	m := iso20ac.AC_CPDReqEnergyTransferModeType{EVMaximumChargePower: rational.Of(v.Limits.MaxWatts), EVMinimumChargePower: rational.Of(v.Limits.MinWatts)}
	switch s.choice.Service {
	case stack.ACBPT:
		return &iso20ac.BPT_AC_CPDReqEnergyTransferModeType{AC_CPDReqEnergyTransferModeType: m, EVMaximumDischargePower: s.discharge(v.Limits.MaxDischargeWatts)}
	case stack.DERIEC:
		return s.iecCapability(v, m)
	case stack.DERSAE:
		return s.saeCapability(v, m)
	default:
		return &m
	}
}

func (s *sequence20) acDemand(v Status) iso20.CLReqControlMode {
	target, most, least := energies(v)
	d := iso20ac.Dynamic_AC_CLReqControlModeType{
		DepartureTime: departure(v), EVTargetEnergyRequest: target, EVMaximumEnergyRequest: most, EVMinimumEnergyRequest: least,
		EVMaximumChargePower: rational.Of(v.Limits.MaxWatts), EVMinimumChargePower: rational.Of(v.Limits.MinWatts),
		EVPresentActivePower: rational.Of(math.Round(float64(v.Present.Watts))), EVPresentReactivePower: rational.Of(math.Round(float64(v.Present.Vars))),
	}
	m := iso20ac.Scheduled_AC_CLReqControlModeType{
		EVMaximumChargePower: &d.EVMaximumChargePower, EVMinimumChargePower: &d.EVMinimumChargePower,
		EVPresentActivePower: d.EVPresentActivePower, EVPresentReactivePower: &d.EVPresentReactivePower,
	}
	switch service, watts := s.choice.Service, s.discharge(v.Limits.MaxDischargeWatts); {
	case service == stack.DERIEC:
		return s.iecDemand(v, m, d)
	case service == stack.DERSAE:
		return s.saeDemand(v, m, d)
	case service == stack.ACBPT && s.dynamic():
		return &iso20ac.BPT_Dynamic_AC_CLReqControlModeType{Dynamic_AC_CLReqControlModeType: d, EVMaximumDischargePower: watts}
	case service == stack.ACBPT:
		return &iso20ac.BPT_Scheduled_AC_CLReqControlModeType{
			Scheduled_AC_CLReqControlModeType: m, EVMaximumDischargePower: &watts, EVMinimumDischargePower: &rational.Number{},
		}
	case s.dynamic():
		return &d
	}
	return &m
}
