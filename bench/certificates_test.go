package bench_test

import (
	"errors"
	"strings"
	"testing"

	"v2gbench/bench"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
	"v2gbench/stack/v2gtls"
)

// Whole sessions with flawed certificates at either end: the verdict, and who is blamed under which rule.
func TestCertificatesAreBlamedOnTheirEnd(t *testing.T) {
	const careless = " dut.certificates.policy=lenient"
	flaw := func(name string) string { return `certificates.flaws=["` + name + `"]` }
	for _, c := range []struct {
		role, protocol, set string
		needs               []v2gtls.Feature
		verdict             rules.Verdict
		rule                string
	}{
		{"evcc", "iso2", "dut." + flaw("secc/expired"), nil, rules.Fail, "certificate/validity"},
		{"evcc", "iso2", "dut." + flaw("secc/wrong-key"), nil, rules.Fail, "tls/key-exchange"},
		{"evcc", "iso20", "dut." + flaw("secc/wrong-key"), nil, rules.Fail, "tls/alert"},
		{"evcc", "iso2", "dut." + flaw("secc/wrong-root"), nil, rules.Inconclusive, "tls/alert"},
		{"evcc", "iso20", "dut." + flaw("secc/leaf-staple-only"), []v2gtls.Feature{v2gtls.AllStaples}, rules.Fail, "tls/staples"},
		{"secc", "iso2", "dut." + flaw("contract/revoked"), nil, rules.Inconclusive, "certificate/refused"},
		{"secc", "iso2", `certificates.providers=["DE8AA"]`, nil, rules.Inconclusive, "certificate/refused"},
		{"secc", "iso2", "dut." + flaw("contract/wrong-key"), nil, rules.Fail, "signature/value"},
		{"secc", "iso2", flaw("secc/wrong-domain"), nil, rules.Pass, ""},
		{"secc", "iso2", flaw("secc/wrong-root") + careless, nil, rules.Fail, "certificate/accepted"},
		{"evcc", "iso20", flaw("vehicle/expired") + careless, nil, rules.Fail, "certificate/accepted"},
		{"evcc", "iso2", `certificates.suites=["0xc025"] dut.certificates.suites=["0xc023"]`, []v2gtls.Feature{v2gtls.StaticECDH}, rules.Fail, "tls/suite"},
		{"evcc", "iso20", "certificates.family=ed448 contract=install", []v2gtls.Feature{v2gtls.Ed448}, rules.Pass, ""},
	} {
		t.Run(c.role+" "+c.protocol+" "+c.set, func(t *testing.T) {
			if err, lacking := errors.AsType[*v2gtls.UnsupportedError](v2gtls.Require(c.needs...)); lacking {
				t.Skip(err)
			}
			set := append(strings.Fields(c.set), `protocols=["`+c.protocol+`"]`, "charge_time=1s")
			p := play(t, bench.Options{Role: c.role, Profile: "dc-pnc", Set: set})
			blamed := c.rule == ""
			for _, f := range p.Findings {
				blamed = blamed || f.Rule == c.rule && f.Party != timeline.Bench
			}
			if p.Verdict != c.verdict || !blamed {
				t.Errorf("want %s with %q; got %v", c.verdict, c.rule, p)
			}
		})
	}
}
