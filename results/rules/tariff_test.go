package rules

import (
	"slices"
	"testing"

	"v2gbench/results/timeline"
)

func init() {
	const (
		res, tariff = "ChargeParameterDiscoveryRes", tuple + "SalesTariff."
		first       = tariff + "SalesTariffEntry[0]."
		block       = first + "ConsumptionCost[0]."
		price       = block + "Cost[0].costKind=relativePricePercentage " + block + "Cost[0].amountMultiplier=-1 " + block + "Cost[0].amount="
	)
	edited(tariffForm, iso2, res, tariff+"NumEPriceLevels=2 "+first+"EPriceLevel=3", tariff+"NumEPriceLevels=2 "+first+"EPriceLevel=2")
	edited(tariffForm, iso2, res, block+"startValue.Value=1", block+"startValue.Value=0")
	edited(tariffForm, iso2, res, price+"1001", price+"1000")
	edited(tariffForm, iso2, res, price+"1 "+block+"Cost[1].costKind=relativePricePercentage", price+"1 "+block+"Cost[1].costKind=CarbonDioxideEmission")
	const second = " " + tariff + "SalesTariffEntry[1].ConsumptionCost[0].Cost[0].costKind="
	edited(tariffForm, iso2, res, price+"1"+second+"CarbonDioxideEmission", price+"1"+second+"relativePricePercentage")
}

func TestASessionGoesOnAfterARefusedUpdate(t *testing.T) {
	for code, goesOn := range map[string]bool{"FAILED": true, "FAILED_SequenceError": false} {
		s := newScript(t).iso2().secure(timeline.TLS12).with("ServiceDiscoveryRes", "PaymentOptionList.PaymentOption[0]=Contract")
		s.with("PaymentServiceSelectionReq", "SelectedPaymentOption=Contract").until("AuthorizationReq")
		s.say("CertificateUpdateReq").say("CertificateUpdateRes", "ResponseCode="+code, "Header.Notification.FaultMsg=offline")
		result := s.say("PaymentDetailsReq").say("PaymentDetailsRes").until("").closes(timeline.EV).judge()
		if blamed := len(result.of(errorIgnored))+len(result.of(sequence)) > 0; blamed == goesOn || goesOn && result.Cause != nil {
			t.Errorf("%s: %v", code, result)
		}
		const want = `The charger refused to update the contract with FAILED. Its header says "offline".`
		if goesOn && !slices.ContainsFunc(result.of(failureCode), func(f Finding) bool { return f.Text == want }) {
			t.Errorf("no %q in %v", want, result)
		}
	}
}
