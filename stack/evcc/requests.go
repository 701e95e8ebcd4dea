package evcc

import (
	"math"

	"v2gbench/stack"
	"v2gbench/stack/internal/dialect"
	"v2gbench/stack/message/iso2"
)

const (
	bulkSoC = 80 // percent; where fast charging ends
	// preChargeAmps is the most that IEC 61851-23 lets flow in pre-charge.
	preChargeAmps = 2
	// maxEntries is how long a schedule may be. Without it a charger sends 12 entries at most.
	maxEntries = 1024
	// maxSeconds is the longest remaining time that may be sent (Table 68).
	maxSeconds = 172800
)

// build returns the request of a step, from the vehicle's status at this moment (V2G2-179, V2G2-180, V2G2-181, V2G2-183).
func (s *sequence) build(step dialect.Step) iso2.Message {
	v := s.Vehicle.Status()
	switch step {
	case dialect.SessionSetup: // V2G2-188, V2G2-189
		if s.result.Protocol == stack.ISO2 { // V2G2-879
			return &iso2.SessionSetupReq{EVCCID: s.EVCCID[max(0, len(s.EVCCID)-6):]}
		}
		return &iso2.SessionSetupReq{EVCCID: s.EVCCID}
	case dialect.ServiceDiscovery: // V2G2-193, V2G2-194
		return &iso2.ServiceDiscoveryReq{}
	case dialect.ServiceDetail: // V2G2-197, V2G2-198
		return &iso2.ServiceDetailReq{ServiceID: s.detailOf} // V2G2-424
	case dialect.PaymentSelection: // V2G2-201, V2G2-202
		return s.selection()
	case dialect.ChargeParameters: // V2G2-214, V2G2-216
		return s.parameters(v)
	case dialect.CableCheck: // V2G2-249, V2G2-250
		return &iso2.CableCheckReq{DC_EVStatus: s.dcStatus(v)}
	case dialect.PreCharge: // V2G2-253, V2G2-254
		return &iso2.PreChargeReq{
			DC_EVStatus: s.dcStatus(v), EVTargetVoltage: dialect.Volts(v.TargetVolts), EVTargetCurrent: dialect.Amps(max(0, min(v.TargetAmps, preChargeAmps))),
		}
	case dialect.PowerStart: // V2G2-221, V2G2-222
		return s.powerDelivery(v, iso2.ChargeProgress_Start)
	case dialect.PowerStop:
		return s.powerDelivery(v, iso2.ChargeProgress_Stop)
	case dialect.PowerRenegotiate:
		return s.powerDelivery(v, iso2.ChargeProgress_Renegotiate)
	case dialect.CurrentDemand: // V2G2-257, V2G2-258
		return s.currentDemand(v)
	case dialect.ChargingStatus: // V2G2-242
		return &iso2.ChargingStatusReq{}
	case dialect.WeldingDetection: // V2G2-261, V2G2-262
		return &iso2.WeldingDetectionReq{DC_EVStatus: s.dcStatus(v)}
	case dialect.SessionStop: // V2G2-239, V2G2-738
		if s.pausing {
			return &iso2.SessionStopReq{ChargingSession: iso2.ChargingSession_Pause}
		}
		return &iso2.SessionStopReq{ChargingSession: iso2.ChargingSession_Terminate}
	}
	return s.buildContract(step)
}

// selection names the charge service by the charger's own id, and any others (V2G2-431, V2G2-432).
func (s *sequence) selection() iso2.Message {
	m := &iso2.PaymentServiceSelectionReq{SelectedPaymentOption: iso2.PaymentOption_ExternalPayment}
	if s.result.Contract {
		m.SelectedPaymentOption = iso2.PaymentOption_Contract
	}
	m.SelectedServiceList.SelectedService = append([]iso2.SelectedServiceType{{ServiceID: s.heard.services.ChargeService.ServiceID}}, s.extras...)
	return m
}

// parameters gives what is still needed from now on, so a resumed session asks for less (V2G2-742, V2G2-743).
func (s *sequence) parameters(v Status) iso2.Message {
	if s.step == dialect.ChargeParameters && s.plan.asked != nil { // V2G2-685
		return new(*s.plan.asked)
	}
	m := &iso2.ChargeParameterDiscoveryReq{MaxEntriesSAScheduleTuple: new(uint16(maxEntries)), RequestedEnergyTransferMode: s.mode}
	var departure *uint32
	if v.Departure > 0 { // V2G2-215
		departure = new(dialect.Seconds(v.Departure))
	}
	energy := dialect.Physical(energyTo(v, v.TargetSoC), iso2.UnitSymbol_Wh)
	if s.isAC() {
		m.EVChargeParameter = &iso2.AC_EVChargeParameterType{
			DepartureTime: departure, EAmount: energy, EVMaxVoltage: dialect.Volts(v.Limits.MaxVolts),
			EVMaxCurrent: dialect.Amps(v.Limits.MaxAmps), EVMinCurrent: dialect.Amps(v.Limits.MinAmps),
		}
	} else {
		m.EVChargeParameter = &iso2.DC_EVChargeParameterType{
			DepartureTime: departure, DC_EVStatus: s.dcStatus(v),
			EVMaximumCurrentLimit: dialect.Amps(v.Limits.MaxAmps), EVMaximumVoltageLimit: dialect.Volts(v.Limits.MaxVolts),
			EVMaximumPowerLimit: new(dialect.Watts(s.maxWatts(v))),
			EVEnergyCapacity:    new(dialect.Physical(v.Capacity, iso2.UnitSymbol_Wh)), EVEnergyRequest: &energy,
			FullSOC: new(percent(v.TargetSoC)), BulkSOC: new(percent(min(v.TargetSoC, bulkSoC))),
		}
	}
	s.plan.asked = new(*m)
	return m
}

func (s *sequence) powerDelivery(v Status, progress iso2.ChargeProgressType) iso2.Message {
	m := &iso2.PowerDeliveryReq{ChargeProgress: progress, SAScheduleTupleID: max(s.plan.schedule.ID, 1)} // V2G2-286
	if progress == iso2.ChargeProgress_Start {
		m.ChargingProfile = s.profile(v)
	}
	if !s.isAC() {
		m.EVPowerDeliveryParameter = &iso2.DC_EVPowerDeliveryParameterType{
			DC_EVStatus: s.dcStatus(v), BulkChargingComplete: new(v.SoC >= bulkSoC), ChargingComplete: v.Complete,
		}
	}
	return m
}

// currentDemand sends the optional limits, without which some chargers refuse to charge.
func (s *sequence) currentDemand(v Status) iso2.Message {
	if s.wish != stack.Continue {
		v.TargetAmps = 0
	}
	return &iso2.CurrentDemandReq{
		DC_EVStatus: s.dcStatus(v), EVTargetVoltage: dialect.Volts(v.TargetVolts), EVTargetCurrent: dialect.Amps(max(0, v.TargetAmps)),
		EVMaximumVoltageLimit: new(dialect.Volts(v.Limits.MaxVolts)),
		EVMaximumCurrentLimit: new(dialect.Amps(v.Limits.MaxAmps)),
		EVMaximumPowerLimit:   new(dialect.Watts(s.maxWatts(v))),
		BulkChargingComplete:  new(v.SoC >= bulkSoC), ChargingComplete: v.Complete,
		RemainingTimeToFullSoC: s.timeTo(v, v.TargetSoC), RemainingTimeToBulkSoC: s.timeTo(v, min(v.TargetSoC, bulkSoC)),
	}
}

// dcStatus reports no error: a vehicle that has one ends the session (V2G2-369).
func (s *sequence) dcStatus(v Status) iso2.DC_EVStatusType {
	return iso2.DC_EVStatusType{EVReady: s.wish == stack.Continue, EVErrorCode: iso2.DC_EVErrorCode_NO_ERROR, EVRESSSOC: percent(v.SoC)}
}

func percent(p stack.Percent) int8 { return int8(max(0, min(100, math.Floor(float64(p))))) }

func energyTo(v Status, soc stack.Percent) stack.WattHours {
	return stack.WattHours(math.Round(float64(max(0, soc-v.SoC)) / 100 * float64(v.Capacity)))
}

func (s *sequence) maxWatts(v Status) stack.Watts {
	if v.Limits.MaxWatts > 0 {
		return v.Limits.MaxWatts
	}
	return stack.Watts(v.Limits.MaxVolts) * stack.Watts(v.Limits.MaxAmps) * stack.Watts(s.phases(v))
}

func (s *sequence) phases(v Status) int8 {
	if s.mode == iso2.EnergyTransferMode_AC_three_phase_core && v.Phases != 1 {
		return 3
	}
	return 1
}

func (s *sequence) timeTo(v Status, soc stack.Percent) *iso2.PhysicalValueType {
	watts := float64(v.TargetVolts) * float64(v.TargetAmps)
	if watts <= 0 {
		watts = max(1, float64(s.maxWatts(v)))
	}
	return new(dialect.Physical(math.Round(min(maxSeconds, float64(energyTo(v, soc))*3600/watts)), iso2.UnitSymbol_s))
}
