package bench_test

import (
	"slices"
	"testing"
	"time"

	"v2gbench/bench"
	"v2gbench/results/timeline"
)

func TestTheDigitalLinkRunsBesideNominalDuty(t *testing.T) {
	eachRole(t, func(t *testing.T, role string) {
		set := append(on("charger", role, "nominal_duty=true", `event=[{at="2s", do="limit", current="8 A"}]`), on("vehicle", role, "payment=contract")...)
		p := play(t, bench.Options{Role: role, Profile: "ac-pnc", Set: set})
		p.mustPass(t)
		digital := slices.ContainsFunc(eventsOf[*timeline.Pilot](p), func(e *timeline.Pilot) bool { return e.PWM.Value && e.Duty.Value < 8 })
		if digital || p.Messages["PaymentDetailsReq"] > 0 || !near(p.wattsAt(4.5), 3*8*230, 100) {
			t.Errorf("5 %% duty: %v; %.0f W; %v", digital, p.wattsAt(4.5), p.Messages)
		}
	})
}

func TestNominalDutyServesAVehicleWithNoDigitalLink(t *testing.T) {
	for _, lasts := range []string{"3s", "30s"} { // shorter and longer than the wait for SLAC
		p := play(t, bench.Options{Role: "secc", Profile: "ac", DUT: "basic-ac", ChargeTime: new(time.Hour), Set: []string{"nominal_duty=true", "dut.charge_time=" + lasts}})
		p.mustPass(t)
		p.mustReach(t, 3*16*230)
	}
}
