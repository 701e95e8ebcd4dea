package bench_test

import (
	"cmp"
	"slices"
	"strings"
	"testing"

	"v2gbench/bench"
	"v2gbench/profiles"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
	"v2gbench/stack/v2gtls"
)

// fatalQuirks end the session before any energy flows. The value is the last response that must still get through.
var fatalQuirks = map[string]string{
	"balks-at-5-percent": "", "zero-session-id": "ChargeParameterDiscoveryRes", "stops-in-cable-check": "SessionStopRes",
	"cable-check-in-ac": "CableCheckRes", "stops-after-parameters": "ChargeParameterDiscoveryRes", "phantom-precharge": "PreChargeRes",
	"slow-charge-loop": "DC_ChargeLoopRes",
}

// provocations are the settings of the other end without which a quirk does not show.
var provocations = map[string]string{
	"impatient-cable-check": "cable_check_time=25s", "bare-client-hello": "tls=on", "welding-voltage-frozen": "pace=2.5s",
	"single-attenuation-report": "quirks=restarts-matching",
}

// quirkRun returns options in which the bench has a quirk, or else meets it in the virtual device.
func quirkRun(q *profiles.Quirk, own bool) bench.Options {
	o := bench.Options{Role: "secc", Profile: strings.Replace(cmp.Or(q.Service, "dc"), "bpt", "dc-bpt", 1), Set: []string{"quirks=" + q.Name}}
	if (q.Side == "vehicle") == own {
		o.Role = "evcc"
	}
	if len(q.Protocols) > 0 && !slices.Contains(q.Protocols, "iso2") {
		o.Protocols = q.Protocols[:1]
	} else if q.Name == "slow-power-delivery" { // only DIN asks for less than 1.6 s
		o.Protocols = []string{"din"}
	}
	if !own {
		o.Set[0] = "dut." + o.Set[0]
	}
	return o
}

func eachQuirk(t *testing.T, test func(*testing.T, *profiles.Quirk)) {
	for _, name := range profiles.Names(profiles.Quirks) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if name == "bare-client-hello" && v2gtls.Build() == "stock" {
				t.Skip("Go's stock TLS never sends these extensions")
			}
			q, err := profiles.LoadQuirk(name)
			if err != nil {
				t.Fatal(err)
			}
			test(t, q)
		})
	}
}

func (p played) finding(rule string) *rules.Finding {
	if i := slices.IndexFunc(p.Findings, func(f rules.Finding) bool { return f.Rule == rule }); i >= 0 {
		return &p.Findings[i]
	}
	return nil
}

func TestTheOtherRoleSurvivesEachQuirkAndTheRulesNameIt(t *testing.T) {
	eachQuirk(t, func(t *testing.T, q *profiles.Quirk) {
		o := quirkRun(q, false)
		p := play(t, o)
		_, most := p.watts()
		switch last, fatal := fatalQuirks[q.Name]; {
		case p.Verdict == rules.Error:
			t.Fatal(p)
		case fatal && (most > 1000 || last != "" && p.Messages[last] == 0):
			t.Errorf("reached %.0f W, and wanted none and a %s\n%v", most, last, p)
		case !fatal && most < 3000:
			t.Errorf("reached only %.0f W\n%v", most, p)
		case !fatal && q.Name != "leaves-state-c" && p.end().How != timeline.Completed:
			t.Error(p)
		}
		if setting := provocations[q.Name]; setting != "" {
			o.Set = append(o.Set, setting)
			p = play(t, o)
		}
		if q.Name == "assumes-port-15118" { // a listener does not hear of a connection that was refused
			p = play(t, quirkRun(q, true))
		}
		if p.finding(q.Rule) == nil {
			t.Errorf("no finding of %s\n%v", q.Rule, p)
		}
		if rule, _ := rules.Lookup(q.Rule); !slices.Contains(rule.Quirks, q.Number) {
			t.Errorf("%s does not list %s", q.Rule, q.Number)
		}
	})
}

func TestAQuirkOfTheBenchIsMarkedAndNotHeldAgainstASoundDevice(t *testing.T) {
	eachQuirk(t, func(t *testing.T, q *profiles.Quirk) {
		o := quirkRun(q, true)
		switch q.Name {
		case "balks-at-5-percent":
			o.DUT = "ac"
		case "single-attenuation-report":
			o.Set = append(o.Set, "dut."+provocations[q.Name])
		}
		p := play(t, o)
		marks := eventsOf[*timeline.Injection](p)
		if len(marks) == 0 || marks[0].Action != timeline.Imitate || marks[0].Target != q.Name {
			t.Errorf("no mark in the timeline\n%v", p)
		}
		if q.Name == "balks-at-5-percent" { // with no session and no charge, there is nothing to pass
			if p.Verdict != rules.Inconclusive || p.Cause.Party == timeline.EVSE || !strings.Contains(p.Cause.Text, "not in C") {
				t.Error(p)
			}
		} else if p.Verdict != rules.Pass && p.Verdict != rules.Warn {
			t.Error(p)
		}
		if slices.ContainsFunc(eventsOf[*timeline.Note](p), func(n *timeline.Note) bool { return n.Warning }) {
			t.Error(p)
		}
	})
}

func TestADeviceThatStumblesOnALawfulQuirkIsNotExcused(t *testing.T) {
	p := play(t, bench.Options{Set: []string{"quirks=Q36", "dut.delays.CurrentDemand=400ms"}})
	if f := p.finding("v2g/response-timeout"); p.Verdict != rules.Fail || f == nil || f.Excuse != "" {
		t.Error(p)
	}
}

func TestQuirksAddUp(t *testing.T) {
	p := play(t, bench.Options{Role: "secc", Set: []string{"dut.quirks=split-requests,q37,Q16,text-run-id,Q31,Q36"}})
	for _, rule := range []string{"v2gtp/split", "v2g/negative-value", "slac/field", "slac/run-id-text", "handshake/private-protocol", "v2g/optional-limit"} {
		if p.finding(rule) == nil {
			t.Errorf("no finding of %s\n%v", rule, p)
		}
	}
	p.mustReach(t, 36_000)
}

func TestQuirksThatCannotBeActedOutAreRefused(t *testing.T) {
	for want, o := range map[string]bench.Options{
		"only the virtual rig":                              {Rig: "network", Interface: "lo", Role: "secc", Set: []string{"quirks=Q44"}},
		"no quirk acts out Q09":                             {Set: []string{"quirks=Q9"}},
		"needs a pilot front end":                           {Rig: "network", Interface: "lo", Set: []string{"quirks=ready-at-plug-in"}},
		"is a vehicle's profile, and a charger's is needed": {Role: "secc", Profile: "../profiles/vehicles/dc.toml"},
		"is a charger's profile, and a vehicle's is needed": {Profile: "../profiles/chargers/dc.toml"},
		"is a quirk of a charger":                           {Set: []string{"quirks=short-session-id"}},
		`"negative-current"`:                                {Set: []string{"quirks=negativ-current"}},
		"needs the protocol iso20":                          {Set: []string{"quirks=Q27"}},
		"needs a profile for AC":                            {Set: []string{"quirks=Q07"}},
		"needs a profile that can ":                         {Protocols: []string{"iso20"}, Set: []string{"quirks=Q48"}},
	} {
		if _, err := bench.Load(o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %s", o.Set, err, want)
		}
	}
}

func TestAnImitatedVehicleThatCannotChargeIsNoPass(t *testing.T) {
	p := play(t, bench.Options{Set: []string{"imitates=a car", "dut.limits.max_voltage=200 V"}})
	if p.Verdict != rules.Inconclusive || p.Cause == nil {
		t.Error(p)
	}
}
