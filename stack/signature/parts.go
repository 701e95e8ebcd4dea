package signature

import (
	"fmt"
	"slices"

	"v2gbench/stack/exi"
	"v2gbench/stack/message/iso2"
	"v2gbench/stack/message/iso20"
)

// A part is an element that must be signed, held by its Id field, which the schema may make optional.
type part struct {
	name     string
	required *string
	optional **string
}

func (p part) id() string {
	switch {
	case p.required != nil:
		return *p.required
	case *p.optional != nil:
		return **p.optional
	}
	return ""
}

func nameParts(parts []part) {
	n := 0
	for _, p := range parts {
		for p.id() == "" {
			n++
			id := fmt.Sprintf("ID%d", n)
			switch {
			case slices.ContainsFunc(parts, func(other part) bool { return other.id() == id }):
			case p.required != nil:
				*p.required = id
			default:
				*p.optional = &id
			}
		}
	}
}

// partsOf follows Table 13 of ISO 15118-2 and Table 17 of the amendment to -20.
func partsOf(m exi.Message) []part {
	switch m := m.(type) {
	case *iso2.AuthorizationReq:
		if m.GenChallenge != nil {
			return []part{{name: m.Name(), optional: &m.Id}}
		}
	case *iso2.MeteringReceiptReq:
		return []part{{name: m.Name(), optional: &m.Id}}
	case *iso2.CertificateInstallationReq:
		return []part{{name: m.Name(), required: &m.Id}}
	case *iso2.CertificateUpdateReq:
		return []part{{name: m.Name(), required: &m.Id}}
	case *iso2.CertificateInstallationRes:
		return delivered(&m.ContractSignatureCertChain.Id, &m.ContractSignatureEncryptedPrivateKey.Id, &m.DHpublickey.Id, &m.EMAID.Id)
	case *iso2.CertificateUpdateRes:
		return delivered(&m.ContractSignatureCertChain.Id, &m.ContractSignatureEncryptedPrivateKey.Id, &m.DHpublickey.Id, &m.EMAID.Id)
	case *iso2.ChargeParameterDiscoveryRes:
		return tariffs(m)
	case *iso20.AuthorizationReq:
		if mode, ok := m.AReqAuthorizationMode.(*iso20.PnC_AReqAuthorizationModeType); ok {
			return []part{{name: "PnC_AReqAuthorizationMode", required: &mode.Id}}
		}
	case *iso20.CertificateInstallationReq:
		return []part{{name: "OEMProvisioningCertificateChain", required: &m.OEMProvisioningCertificateChain.Id}}
	case *iso20.CertificateInstallationRes:
		return []part{{name: "SignedInstallationData", required: &m.SignedInstallationData.Id}}
	case *iso20.MeteringConfirmationReq:
		return []part{{name: "SignedMeteringData", required: &m.SignedMeteringData.Id}}
	case *iso20.ScheduleExchangeRes:
		return prices(m)
	}
	return nil
}

func delivered(chain **string, key, dh, emaid *string) []part {
	return []part{
		{name: "ContractSignatureCertChain", optional: chain}, {name: "ContractSignatureEncryptedPrivateKey", required: key},
		{name: "DHpublickey", required: dh}, {name: "eMAID", required: emaid},
	}
}

func tariffs(m *iso2.ChargeParameterDiscoveryRes) (parts []part) {
	if list, ok := m.SASchedules.(*iso2.SAScheduleListType); ok {
		for _, tuple := range list.SAScheduleTuple {
			if tuple.SalesTariff != nil {
				parts = append(parts, part{name: "SalesTariff", optional: &tuple.SalesTariff.Id})
			}
		}
	}
	return parts
}

func prices(m *iso20.ScheduleExchangeRes) (parts []part) {
	add := func(schedule any) { // either of two choices with the same members
		switch s := schedule.(type) {
		case *iso20.AbsolutePriceScheduleType:
			parts = append(parts, part{name: "AbsolutePriceSchedule", optional: &s.Id})
		case *iso20.PriceLevelScheduleType:
			parts = append(parts, part{name: "PriceLevelSchedule", optional: &s.Id})
		}
	}
	switch mode := m.SEResControlMode.(type) {
	case *iso20.Dynamic_SEResControlModeType:
		add(mode.Schedule)
	case *iso20.Scheduled_SEResControlModeType:
		for _, tuple := range mode.ScheduleTuple {
			add(tuple.ChargingSchedule.Schedule)
			if tuple.DischargingSchedule != nil {
				add(tuple.DischargingSchedule.Schedule)
			}
		}
	}
	return parts
}
