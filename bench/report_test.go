package bench_test

import (
	"strings"
	"testing"

	"v2gbench/results/report"
)

func TestTheReportShowsWhatIsSpecialInASession(t *testing.T) {
	settings := map[string][]string{
		"der-iec": {`dut.der.change=[{at="2s", power_factor=0.9}, {at="3s", release=true}]`},
		"ac-pnc":  {"contract=install", "dut.receipts=1h", `event=[{at="1s", do="renegotiate"}]`, `dut.schedule=[{slots=[{start="0s", power="6 kW"}]}]`},
	}
	for profile, pieces := range map[string][]string{
		"ac-pnc": {"contract installation, signed meter reading, renegotiation", `"label":"schedule"`},
		"der-iec": {"<h3>Volt-var</h3>", "<h3>Frequency droop</h3>", "where it stayed", `"lane":"vars"`, `"label":"L3"`, "Wh from the vehicle",
			"grid support (IEC)", `"label":"grid set point"`},
		"mcs-bpt": {"MCS, bidirectional", `"lane":"enable"`, `"lane":"insertion"`, "TLS 1.3", `id="certificates"`},
	} {
		p, drawing := play(t, iso20("evcc", profile, settings[profile]...)), report.NewBuilder()
		for _, event := range p.events {
			drawing.Observe(event)
		}
		var page strings.Builder
		if err := drawing.WriteHTML(&page, p.Summary, report.About{}); err != nil {
			t.Fatal(err)
		}
		for _, piece := range append(pieces, "Virtual run.") {
			if !strings.Contains(page.String(), piece) {
				t.Errorf("the report of %s lacks %s", profile, piece)
			}
		}
	}
}
