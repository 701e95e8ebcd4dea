package bench_test

import (
	"slices"
	"strings"
	"testing"

	"v2gbench/bench"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
)

func TestPlugAndCharge(t *testing.T) {
	const tariff = `schedule=[{slots=[{start="0s",power="11 kW",price=2},{start="1h",power="7 kW",price=1}]}]`
	for _, c := range []struct {
		role, profile string
		set           []string
		want          string // a message that must occur
	}{
		{"evcc", "dc-pnc", nil, "PaymentDetailsRes"},
		{"secc", "dc-pnc", nil, "PaymentDetailsRes"},
		{"evcc", "ac-pnc", nil, "PaymentDetailsRes"},
		{"secc", "ac-pnc", nil, "PaymentDetailsRes"},
		{"evcc", "dc-pnc", []string{"contract=install"}, "CertificateInstallationRes"},
		{"secc", "ac-pnc", []string{"dut.contract=update"}, "CertificateUpdateRes"},
		{"secc", "dc-pnc", []string{"receipts=1s", tariff}, "MeteringReceiptRes"},
		{"evcc", "ac-pnc", []string{"dut.receipts=1s", "dut." + tariff}, "MeteringReceiptRes"},
	} {
		t.Run(c.role+" "+c.profile+" "+c.want, func(t *testing.T) {
			p := play(t, bench.Options{Role: c.role, Profile: c.profile, Set: c.set})
			if p.Verdict != rules.Pass || p.Messages[c.want] == 0 || p.Messages["SessionStopRes"] != 1 {
				t.Fatalf("%v\nmessages: %v", p, p.Messages)
			}
			if !slices.ContainsFunc(eventsOf[*timeline.TLSEstablished](p), func(e *timeline.TLSEstablished) bool { return e.Version == timeline.TLS12 }) {
				t.Error("no TLS 1.2 in the record")
			}
		})
	}
}

func TestARevokedContractDoesNotCharge(t *testing.T) {
	p := play(t, bench.Options{Profile: "dc-pnc", Set: []string{`certificates.flaws=["contract/revoked"]`}})
	if _, most := p.watts(); most > 0 || !strings.Contains(p.end().Text, "FAILED_CertificateRevoked") {
		t.Errorf("%v W; %v", most, p)
	}
}

func TestTheVehicleTakesTheLowestCostAtItsPower(t *testing.T) {
	const schedules = `schedule=[
		{slots=[{start="0s", power="20 kW", costs=[{price="10 %", co2=380}, {from="15 kW", price="100 %", co2=380}]}]},
		{slots=[{start="0s", power="10 kW", costs=[{price="42.5 %", co2=40}, {from="15 kW", price="100 %", co2=40}]}]}]`
	eachRole(t, func(t *testing.T, role string) {
		p := play(t, bench.Options{Role: role, Profile: "dc-pnc", Set: append(on("charger", role, schedules), on("vehicle", role, "cheapest_schedule=true")...)})
		p.mustPass(t)
		p.mustReach(t, 10e3)
	})
}

func TestAFailureIsExplainedInTheHeader(t *testing.T) {
	p := play(t, bench.Options{Profile: "dc-pnc", Set: []string{"certificates.flaws=contract/revoked", "dut.explain_failures=true"}})
	if !strings.Contains(p.end().Text, `and said "`) || !strings.Contains(p.String(), `Its header says "`) {
		t.Error(p)
	}
}
