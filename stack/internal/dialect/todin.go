package dialect

import (
	"encoding/hex"
	"math"

	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/message/din"
	"v2gbench/stack/message/iso2"
)

// Codec returns the codec of a protocol. That of ISO 15118-2 holds the data types of clause 8.5: V2G2-265, V2G2-266,
// V2G2-267, V2G2-268, V2G2-271, V2G2-272, V2G2-274, V2G2-275, V2G2-276, V2G2-277, V2G2-278, V2G2-279, V2G2-282,
// V2G2-283, V2G2-284, V2G2-288, V2G2-294, V2G2-299, V2G2-310, V2G2-313, V2G2-316, V2G2-321, V2G2-327, V2G2-343,
// V2G2-344, V2G2-345, V2G2-346, V2G2-347, V2G2-348, V2G2-349, V2G2-350, V2G2-351, V2G2-352, V2G2-353, V2G2-354,
// V2G2-355, V2G2-356, V2G2-358, V2G2-359, V2G2-360, V2G2-361, V2G2-362, V2G2-363, V2G2-364, V2G2-365, V2G2-367,
// V2G2-368, V2G2-370, V2G2-371, V2G2-372, V2G2-373, V2G2-374, V2G2-375, V2G2-606, V2G2-607, V2G2-608, V2G2-609,
// V2G2-610, V2G2-611, V2G2-612, V2G2-613, V2G2-614, V2G2-757, V2G2-758, V2G2-778, V2G2-779, V2G2-780, V2G2-781,
// V2G2-782, V2G2-783.
func Codec(p stack.Protocol) *exi.Codec {
	if p == stack.ISO2 {
		return iso2.Codec
	}
	return din.Codec
}

// Write returns a message in the set of a protocol, or nil for one that DIN 70121 does not use.
// Response codes and the header are not carried over: set them on the result.
func Write(p stack.Protocol, m iso2.Message) exi.Message {
	if p == stack.ISO2 {
		return m
	}
	if out := requestToDIN(m); out != nil {
		return out
	}
	return responseToDIN(m)
}

func requestToDIN(m iso2.Message) exi.Message {
	switch m := m.(type) {
	case *iso2.SessionSetupReq:
		return &din.SessionSetupReq{EVCCID: m.EVCCID}
	case *iso2.ServiceDiscoveryReq:
		return &din.ServiceDiscoveryReq{ServiceCategory: new(din.ServiceCategory_EVCharging)}
	case *iso2.PaymentServiceSelectionReq:
		out := &din.ServicePaymentSelectionReq{SelectedPaymentOption: din.PaymentOptionType(m.SelectedPaymentOption)}
		for _, s := range m.SelectedServiceList.SelectedService {
			out.SelectedServiceList.SelectedService = append(out.SelectedServiceList.SelectedService, din.SelectedServiceType(s))
		}
		return out
	case *iso2.AuthorizationReq:
		return &din.ContractAuthenticationReq{}
	case *iso2.ChargeParameterDiscoveryReq:
		p := m.EVChargeParameter.(*iso2.DC_EVChargeParameterType) // DIN is only negotiated for DC
		return &din.ChargeParameterDiscoveryReq{
			EVRequestedEnergyTransferType: din.EVRequestedEnergyTransferType(m.RequestedEnergyTransferMode),
			EVChargeParameter: &din.DC_EVChargeParameterType{
				DC_EVStatus:           evStatusToDIN(p.DC_EVStatus),
				EVMaximumCurrentLimit: valueToDIN(p.EVMaximumCurrentLimit),
				EVMaximumPowerLimit:   optional(p.EVMaximumPowerLimit, valueToDIN),
				EVMaximumVoltageLimit: valueToDIN(p.EVMaximumVoltageLimit),
				EVEnergyCapacity:      optional(p.EVEnergyCapacity, valueToDIN),
				EVEnergyRequest:       optional(p.EVEnergyRequest, valueToDIN),
				FullSOC:               p.FullSOC, BulkSOC: p.BulkSOC,
			},
		}
	case *iso2.CableCheckReq:
		return &din.CableCheckReq{DC_EVStatus: evStatusToDIN(m.DC_EVStatus)}
	case *iso2.PreChargeReq:
		return &din.PreChargeReq{
			DC_EVStatus:     evStatusToDIN(m.DC_EVStatus),
			EVTargetVoltage: valueToDIN(m.EVTargetVoltage), EVTargetCurrent: valueToDIN(m.EVTargetCurrent),
		}
	case *iso2.PowerDeliveryReq:
		out := &din.PowerDeliveryReq{ReadyToChargeState: m.ChargeProgress == iso2.ChargeProgress_Start}
		if p, ok := m.EVPowerDeliveryParameter.(*iso2.DC_EVPowerDeliveryParameterType); ok {
			out.EVPowerDeliveryParameter = &din.DC_EVPowerDeliveryParameterType{
				DC_EVStatus: evStatusToDIN(p.DC_EVStatus), BulkChargingComplete: p.BulkChargingComplete, ChargingComplete: p.ChargingComplete,
			}
		}
		return out
	case *iso2.CurrentDemandReq:
		return &din.CurrentDemandReq{
			DC_EVStatus:     evStatusToDIN(m.DC_EVStatus),
			EVTargetVoltage: valueToDIN(m.EVTargetVoltage), EVTargetCurrent: valueToDIN(m.EVTargetCurrent),
			EVMaximumVoltageLimit: optional(m.EVMaximumVoltageLimit, valueToDIN),
			EVMaximumCurrentLimit: optional(m.EVMaximumCurrentLimit, valueToDIN),
			EVMaximumPowerLimit:   optional(m.EVMaximumPowerLimit, valueToDIN),
			BulkChargingComplete:  m.BulkChargingComplete, ChargingComplete: m.ChargingComplete,
			RemainingTimeToFullSoC: optional(m.RemainingTimeToFullSoC, valueToDIN),
			RemainingTimeToBulkSoC: optional(m.RemainingTimeToBulkSoC, valueToDIN),
		}
	case *iso2.WeldingDetectionReq:
		return &din.WeldingDetectionReq{DC_EVStatus: evStatusToDIN(m.DC_EVStatus)}
	case *iso2.SessionStopReq:
		return &din.SessionStopReq{}
	}
	return nil
}

func responseToDIN(m iso2.Message) exi.Message {
	switch m := m.(type) {
	case *iso2.SessionSetupRes:
		id, _ := hex.DecodeString(m.EVSEID) // the session wrote these digits
		return &din.SessionSetupRes{EVSEID: id, DateTimeNow: m.EVSETimeStamp}
	case *iso2.ServiceDiscoveryRes:
		out := &din.ServiceDiscoveryRes{}
		out.PaymentOptions.PaymentOption = []din.PaymentOptionType{din.PaymentOption_ExternalPayment}
		out.ChargeService.ServiceTag.ServiceID, out.ChargeService.FreeService = m.ChargeService.ServiceID, m.ChargeService.FreeService
		out.ChargeService.EnergyTransferType.Set(m.ChargeService.SupportedEnergyTransferMode.EnergyTransferMode[0].String())
		return out
	case *iso2.PaymentServiceSelectionRes:
		return &din.ServicePaymentSelectionRes{}
	case *iso2.AuthorizationRes:
		return &din.ContractAuthenticationRes{EVSEProcessing: processingToDIN(m.EVSEProcessing)}
	case *iso2.ChargeParameterDiscoveryRes:
		p := m.EVSEChargeParameter.(*iso2.DC_EVSEChargeParameterType) // DIN is only negotiated for DC
		return &din.ChargeParameterDiscoveryRes{
			EVSEProcessing: processingToDIN(m.EVSEProcessing), SASchedules: schedulesToDIN(m.SASchedules),
			EVSEChargeParameter: &din.DC_EVSEChargeParameterType{
				DC_EVSEStatus:           evseStatusToDIN(p.DC_EVSEStatus),
				EVSEMaximumCurrentLimit: valueToDIN(p.EVSEMaximumCurrentLimit),
				EVSEMaximumPowerLimit:   new(valueToDIN(p.EVSEMaximumPowerLimit)),
				EVSEMaximumVoltageLimit: valueToDIN(p.EVSEMaximumVoltageLimit),
				EVSEMinimumCurrentLimit: valueToDIN(p.EVSEMinimumCurrentLimit),
				EVSEMinimumVoltageLimit: valueToDIN(p.EVSEMinimumVoltageLimit),
				EVSEPeakCurrentRipple:   valueToDIN(p.EVSEPeakCurrentRipple),
			},
		}
	case *iso2.CableCheckRes:
		return &din.CableCheckRes{DC_EVSEStatus: evseStatusToDIN(m.DC_EVSEStatus), EVSEProcessing: processingToDIN(m.EVSEProcessing)}
	case *iso2.PreChargeRes:
		return &din.PreChargeRes{DC_EVSEStatus: evseStatusToDIN(m.DC_EVSEStatus), EVSEPresentVoltage: valueToDIN(m.EVSEPresentVoltage)}
	case *iso2.PowerDeliveryRes:
		return &din.PowerDeliveryRes{EVSEStatus: new(evseStatusToDIN(*m.EVSEStatus.(*iso2.DC_EVSEStatusType)))}
	case *iso2.CurrentDemandRes:
		return &din.CurrentDemandRes{
			DC_EVSEStatus:      evseStatusToDIN(m.DC_EVSEStatus),
			EVSEPresentVoltage: valueToDIN(m.EVSEPresentVoltage), EVSEPresentCurrent: valueToDIN(m.EVSEPresentCurrent),
			EVSECurrentLimitAchieved: m.EVSECurrentLimitAchieved,
			EVSEVoltageLimitAchieved: m.EVSEVoltageLimitAchieved,
			EVSEPowerLimitAchieved:   m.EVSEPowerLimitAchieved,
			EVSEMaximumVoltageLimit:  optional(m.EVSEMaximumVoltageLimit, valueToDIN),
			EVSEMaximumCurrentLimit:  optional(m.EVSEMaximumCurrentLimit, valueToDIN),
			EVSEMaximumPowerLimit:    optional(m.EVSEMaximumPowerLimit, valueToDIN),
		}
	case *iso2.WeldingDetectionRes:
		return &din.WeldingDetectionRes{DC_EVSEStatus: evseStatusToDIN(m.DC_EVSEStatus), EVSEPresentVoltage: valueToDIN(m.EVSEPresentVoltage)}
	case *iso2.SessionStopRes:
		return &din.SessionStopRes{}
	}
	return nil
}

// schedulesToDIN leaves out the tariffs, which DIN forbids. Its schema demands the element even with no schedule.
func schedulesToDIN(schedules iso2.SASchedules) din.SASchedules {
	list, _ := schedules.(*iso2.SAScheduleListType)
	if list == nil {
		list = &iso2.SAScheduleListType{SAScheduleTuple: []iso2.SAScheduleTupleType{Tuple(stack.Schedule{ID: 1, Slots: []stack.Slot{{}}})}}
	}
	out := &din.SAScheduleListType{}
	for _, tuple := range list.SAScheduleTuple {
		id := int16(tuple.SAScheduleTupleID)
		schedule := din.PMaxScheduleType{PMaxScheduleID: id}
		for _, e := range tuple.PMaxSchedule.PMaxScheduleEntry {
			schedule.PMaxScheduleEntry = append(schedule.PMaxScheduleEntry, din.PMaxScheduleEntryType{
				TimeInterval: (*din.RelativeTimeIntervalType)(e.TimeInterval.(*iso2.RelativeTimeIntervalType)),
				PMax:         int16(min(Value[float64](e.PMax), math.MaxInt16)),
			})
		}
		out.SAScheduleTuple = append(out.SAScheduleTuple, din.SAScheduleTupleType{SAScheduleTupleID: id, PMaxSchedule: schedule})
	}
	return out
}

func processingToDIN(p iso2.EVSEProcessingType) din.EVSEProcessingType {
	if p == iso2.EVSEProcessing_Finished {
		return din.EVSEProcessing_Finished
	}
	return din.EVSEProcessing_Ongoing
}

func valueToDIN(v iso2.PhysicalValueType) din.PhysicalValueType {
	unit := new(din.UnitSymbolType)
	unit.Set(v.Unit.String())
	return din.PhysicalValueType{Multiplier: v.Multiplier, Unit: unit, Value: v.Value}
}

func evStatusToDIN(s iso2.DC_EVStatusType) din.DC_EVStatusType {
	return din.DC_EVStatusType{EVReady: s.EVReady, EVErrorCode: din.DC_EVErrorCodeType(s.EVErrorCode), EVRESSSOC: s.EVRESSSOC}
}

// evseStatusToDIN drops the notification: in DIN the status code alone asks for a stop (V2G-DC-500, V2G-DC-650).
func evseStatusToDIN(s iso2.DC_EVSEStatusType) din.DC_EVSEStatusType {
	return din.DC_EVSEStatusType{
		EVSEStatusCode: din.DC_EVSEStatusCodeType(s.EVSEStatusCode),
		EVSEIsolationStatus: optional(s.EVSEIsolationStatus, func(l iso2.IsolationLevelType) din.IsolationLevelType {
			return din.IsolationLevelType(l)
		}),
	}
}
