package dialect

import (
	"encoding/hex"
	"strings"

	"v2gbench/stack/exi"
	"v2gbench/stack/message/din"
	"v2gbench/stack/message/iso2"
)

// Read returns a message of either set in the terms of ISO 15118-2, or nil for one that DIN 70121 does not use.
// Response codes are not carried over: take them from the original. A DIN EVSEID becomes its hex digits.
func Read(m exi.Message) iso2.Message {
	if m, ok := m.(iso2.Message); ok {
		return m
	}
	out := requestFromDIN(m)
	if out == nil {
		out = responseFromDIN(m)
	}
	if out != nil {
		out.SetSessionID(m.GetSessionID())
	}
	return out
}

func requestFromDIN(m exi.Message) iso2.Message {
	switch m := m.(type) {
	case *din.SessionSetupReq:
		return &iso2.SessionSetupReq{EVCCID: m.EVCCID}
	case *din.ServiceDiscoveryReq:
		return &iso2.ServiceDiscoveryReq{}
	case *din.ServicePaymentSelectionReq:
		out := &iso2.PaymentServiceSelectionReq{SelectedPaymentOption: iso2.PaymentOptionType(m.SelectedPaymentOption)}
		for _, s := range m.SelectedServiceList.SelectedService {
			out.SelectedServiceList.SelectedService = append(out.SelectedServiceList.SelectedService, iso2.SelectedServiceType(s))
		}
		return out
	case *din.ContractAuthenticationReq:
		return &iso2.AuthorizationReq{}
	case *din.ChargeParameterDiscoveryReq:
		out := &iso2.ChargeParameterDiscoveryReq{RequestedEnergyTransferMode: iso2.EnergyTransferModeType(m.EVRequestedEnergyTransferType)}
		if p, ok := m.EVChargeParameter.(*din.DC_EVChargeParameterType); ok {
			out.EVChargeParameter = &iso2.DC_EVChargeParameterType{
				DC_EVStatus:           evStatusFromDIN(p.DC_EVStatus),
				EVMaximumCurrentLimit: valueFromDIN(p.EVMaximumCurrentLimit),
				EVMaximumPowerLimit:   optional(p.EVMaximumPowerLimit, valueFromDIN),
				EVMaximumVoltageLimit: valueFromDIN(p.EVMaximumVoltageLimit),
			}
		}
		return out
	case *din.CableCheckReq:
		return &iso2.CableCheckReq{DC_EVStatus: evStatusFromDIN(m.DC_EVStatus)}
	case *din.PreChargeReq:
		return &iso2.PreChargeReq{
			DC_EVStatus:     evStatusFromDIN(m.DC_EVStatus),
			EVTargetVoltage: valueFromDIN(m.EVTargetVoltage), EVTargetCurrent: valueFromDIN(m.EVTargetCurrent),
		}
	case *din.PowerDeliveryReq:
		return powerDeliveryFromDIN(m)
	case *din.CurrentDemandReq:
		return &iso2.CurrentDemandReq{
			DC_EVStatus:     evStatusFromDIN(m.DC_EVStatus),
			EVTargetVoltage: valueFromDIN(m.EVTargetVoltage), EVTargetCurrent: valueFromDIN(m.EVTargetCurrent),
			EVMaximumVoltageLimit: optional(m.EVMaximumVoltageLimit, valueFromDIN),
			EVMaximumCurrentLimit: optional(m.EVMaximumCurrentLimit, valueFromDIN),
			EVMaximumPowerLimit:   optional(m.EVMaximumPowerLimit, valueFromDIN),
		}
	case *din.WeldingDetectionReq:
		return &iso2.WeldingDetectionReq{DC_EVStatus: evStatusFromDIN(m.DC_EVStatus)}
	case *din.SessionStopReq:
		return &iso2.SessionStopReq{ChargingSession: iso2.ChargingSession_Terminate}
	}
	return nil
}

func powerDeliveryFromDIN(m *din.PowerDeliveryReq) iso2.Message {
	out := &iso2.PowerDeliveryReq{ChargeProgress: iso2.ChargeProgress_Stop}
	if m.ReadyToChargeState {
		out.ChargeProgress = iso2.ChargeProgress_Start
	}
	if p := m.ChargingProfile; p != nil {
		out.SAScheduleTupleID, out.ChargingProfile = uint8(max(0, min(p.SAScheduleTupleID, 255))), &iso2.ChargingProfileType{}
		for _, e := range p.ProfileEntry {
			out.ChargingProfile.ProfileEntry = append(out.ChargingProfile.ProfileEntry, iso2.ProfileEntryType{
				ChargingProfileEntryStart:    e.ChargingProfileEntryStart,
				ChargingProfileEntryMaxPower: iso2.PhysicalValueType{Value: e.ChargingProfileEntryMaxPower},
			})
		}
	}
	return out
}

func responseFromDIN(m exi.Message) iso2.Message {
	switch m := m.(type) {
	case *din.SessionSetupRes:
		return &iso2.SessionSetupRes{EVSEID: hex.EncodeToString(m.EVSEID)}
	case *din.ServiceDiscoveryRes:
		return servicesFromDIN(m)
	case *din.ServicePaymentSelectionRes:
		return &iso2.PaymentServiceSelectionRes{}
	case *din.ContractAuthenticationRes:
		return &iso2.AuthorizationRes{EVSEProcessing: iso2.EVSEProcessingType(m.EVSEProcessing)}
	case *din.ChargeParameterDiscoveryRes:
		// The schedule is left behind: its PMax ends at 32767 W, so no DC charger means it.
		out := &iso2.ChargeParameterDiscoveryRes{EVSEProcessing: iso2.EVSEProcessingType(m.EVSEProcessing)}
		if p, ok := m.EVSEChargeParameter.(*din.DC_EVSEChargeParameterType); ok {
			dc := &iso2.DC_EVSEChargeParameterType{
				DC_EVSEStatus:           evseStatusFromDIN(p.DC_EVSEStatus),
				EVSEMaximumCurrentLimit: valueFromDIN(p.EVSEMaximumCurrentLimit),
				EVSEMaximumVoltageLimit: valueFromDIN(p.EVSEMaximumVoltageLimit),
				EVSEMinimumCurrentLimit: valueFromDIN(p.EVSEMinimumCurrentLimit),
				EVSEMinimumVoltageLimit: valueFromDIN(p.EVSEMinimumVoltageLimit),
			}
			if p.EVSEMaximumPowerLimit != nil {
				dc.EVSEMaximumPowerLimit = valueFromDIN(*p.EVSEMaximumPowerLimit)
			}
			out.EVSEChargeParameter = dc
		}
		return out
	case *din.CableCheckRes:
		return &iso2.CableCheckRes{DC_EVSEStatus: evseStatusFromDIN(m.DC_EVSEStatus), EVSEProcessing: iso2.EVSEProcessingType(m.EVSEProcessing)}
	case *din.PreChargeRes:
		return &iso2.PreChargeRes{DC_EVSEStatus: evseStatusFromDIN(m.DC_EVSEStatus), EVSEPresentVoltage: valueFromDIN(m.EVSEPresentVoltage)}
	case *din.PowerDeliveryRes:
		if status, ok := m.EVSEStatus.(*din.DC_EVSEStatusType); ok {
			return &iso2.PowerDeliveryRes{EVSEStatus: new(evseStatusFromDIN(*status))}
		}
		return &iso2.PowerDeliveryRes{}
	case *din.CurrentDemandRes:
		return &iso2.CurrentDemandRes{
			DC_EVSEStatus:      evseStatusFromDIN(m.DC_EVSEStatus),
			EVSEPresentVoltage: valueFromDIN(m.EVSEPresentVoltage), EVSEPresentCurrent: valueFromDIN(m.EVSEPresentCurrent),
			EVSEMaximumVoltageLimit: optional(m.EVSEMaximumVoltageLimit, valueFromDIN),
			EVSEMaximumCurrentLimit: optional(m.EVSEMaximumCurrentLimit, valueFromDIN),
			EVSEMaximumPowerLimit:   optional(m.EVSEMaximumPowerLimit, valueFromDIN),
		}
	case *din.WeldingDetectionRes:
		return &iso2.WeldingDetectionRes{DC_EVSEStatus: evseStatusFromDIN(m.DC_EVSEStatus), EVSEPresentVoltage: valueFromDIN(m.EVSEPresentVoltage)}
	case *din.SessionStopRes:
		return &iso2.SessionStopRes{}
	}
	return nil
}

func servicesFromDIN(m *din.ServiceDiscoveryRes) iso2.Message {
	out := &iso2.ServiceDiscoveryRes{}
	for _, p := range m.PaymentOptions.PaymentOption {
		out.PaymentOptionList.PaymentOption = append(out.PaymentOptionList.PaymentOption, iso2.PaymentOptionType(p))
	}
	out.ChargeService.ServiceID = m.ChargeService.ServiceTag.ServiceID
	// DIN has one value for each combination of modes. Only its DC part counts.
	var mode iso2.EnergyTransferModeType
	name := m.ChargeService.EnergyTransferType.String()
	if !mode.Set(name[max(0, strings.Index(name, "DC_")):]) {
		mode = iso2.EnergyTransferMode_DC_extended // DC_dual
	}
	out.ChargeService.SupportedEnergyTransferMode.EnergyTransferMode = []iso2.EnergyTransferModeType{mode}
	return out
}

func optional[A, B any](v *A, convert func(A) B) *B {
	if v == nil {
		return nil
	}
	return new(convert(*v))
}

func valueFromDIN(v din.PhysicalValueType) iso2.PhysicalValueType {
	return iso2.PhysicalValueType{Multiplier: v.Multiplier, Value: v.Value}
}

// The enumerations that are converted by number have the same order in both schemas; a test holds them to it.

func evStatusFromDIN(s din.DC_EVStatusType) iso2.DC_EVStatusType {
	return iso2.DC_EVStatusType{EVReady: s.EVReady, EVErrorCode: iso2.DC_EVErrorCodeType(s.EVErrorCode), EVRESSSOC: s.EVRESSSOC}
}

func evseStatusFromDIN(s din.DC_EVSEStatusType) iso2.DC_EVSEStatusType {
	return iso2.DC_EVSEStatusType{
		EVSENotification: iso2.EVSENotificationType(s.EVSENotification),
		EVSEStatusCode:   iso2.DC_EVSEStatusCodeType(s.EVSEStatusCode),
		EVSEIsolationStatus: optional(s.EVSEIsolationStatus, func(l din.IsolationLevelType) iso2.IsolationLevelType {
			return iso2.IsolationLevelType(l)
		}),
	}
}
