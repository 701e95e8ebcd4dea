package scenario

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"v2gbench/bench"
	"v2gbench/results"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
	"v2gbench/stack/v2gtls"
)

func write(t testing.TB, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(t *testing.T, name string, o Options) *Case {
	t.Helper()
	c, err := LoadCase(name, o)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

const sketch = `title = "The charger ends the session when the pilot is lost under load"
requirement = "IEC 61851-23"

[[step]]
after = "CurrentDemandRes"
nth = 20
pilot = "open"

[[step]]
expect = "current < 5 A"
within = "30ms"
`

func TestAnInjectedFaultIsMarkedAndHeldAgainstNobody(t *testing.T) {
	dir := t.TempDir()
	var injected []*timeline.Injection
	r := simulate(t, load(t, write(t, "lost.toml", sketch), Options{}), Session{Dir: dir, Watch: func(_ string, feed *timeline.Feed) {
		for events := feed.Next(); events != nil; events = feed.Next() {
			for _, event := range events {
				if e, ok := event.(*timeline.Injection); ok {
					injected = append(injected, e)
				}
			}
		}
	}})
	if r.Verdict != rules.Pass || len(injected) != 1 || injected[0].Layer != timeline.LayerPilot || r.Summary.Messages["CurrentDemandRes"] < 20 {
		t.Errorf("%v\ninjected %+v", r, injected)
	}
	if again, err := results.Analyze(dir, results.Options{}); err != nil || again.Verdict != rules.Pass {
		t.Errorf("the stored run is judged otherwise: %+v, %v", again, err)
	}
}

func TestTheEndOfADecidedCaseNeedsNoCause(t *testing.T) {
	file := write(t, "plain.toml", `step = [{after = "PreChargeRes", expect = "PreChargeRes", within = "1s"}]`)
	if r := simulate(t, load(t, file, Options{}), Session{}); r.Verdict != rules.Pass || r.Summary.Cause != nil {
		t.Errorf("%v\ncause %+v", r, r.Summary.Cause)
	}
}

func TestSteps(t *testing.T) {
	const secc = "role = 'secc'\n"
	for name, c := range map[string]struct {
		head, steps string
		want        rules.Verdict
		says        string // the reason, or a finding
	}{
		"no precondition": {"", `{after = "MeteringReceiptReq", expect = "tcp = closed", within = "1s"}`, rules.Inconclusive, "precondition was not reached"},
		"trigger timeout": {"", `{when = "current > 900 A", timeout = "2s"}`, rules.Inconclusive, "did not come within 2s"},
		"too slow":        {"", `{after = "CableCheckReq", expect = "PreChargeRes", within = "100ms"}`, rules.Fail, "it did not come"},
		"too soon":        {"", `{after = "PreChargeReq", expect = "PreChargeRes", not_before = "1s", within = "2s"}`, rules.Fail, "no sooner than 1s"},
		"a measurement": {
			"", `{when = "phase = charging"}, {expect = "current > 20 A", within = "300ms"}`, rules.Fail, "current was",
		},
		"unconfirmed":       {"unconfirmed = true\n", `{after = "CableCheckReq", expect = "PreChargeRes", within = "1ms"}`, rules.Warn, "second hand"},
		"a range backwards": {"", `{when = "current > 10 A", demand = "5 A", expect = "current = 6 A to 4 A", within = "3s"}`, rules.Pass, ""},
		"welded":            {secc, `{when = "current > 10 A", contactor = "welded", do = "stop"}`, rules.Pass, "contactor welded"},
		"at":                {"", `{at = "6s", expect = "phase = charging", for = "1s"}`, rules.Pass, ""},
		"repeat":            {"", `{on = "SessionSetupReq", repeat = 1, hold = true, expect = "SessionSetupRes with ResponseCode = FAILED_SequenceError", within = "1s"}`, rules.Pass, ""},
		"raw":               {"", `{on = "SessionSetupReq", raw = "01fe8001 00000002 ffff", hold = true, never = "*Res", for = "1s"}`, rules.Pass, "raw bytes"},
		"conversation": {
			"", `{on = "SessionSetupReq", drop = true, hold = true}, {send = "SessionSetupReq", expect = "SessionSetupRes", within = "1s"},
			{send = "ServiceDiscoveryReq", expect = "ServiceDiscoveryRes with ResponseCode = OK", within = "1s"}`, rules.Pass, "",
		},
		"past the schema": {"", `{on = "CableCheckReq", set = "EVRESSSOC = 120"}, {after = "CableCheckRes"}`, rules.Pass, "exi/schema"},
		"omit what is required": {
			"", `{on = "SessionSetupReq", omit = "EVCCID", hold = true, never = "*Res", for = "1s"}`, rules.Pass, "omit EVCCID",
		},
		"reset":       {"", `{after = "PreChargeRes", tcp = "reset", expect = "voltage < 60 V", within = "5s"}`, rules.Pass, "reset TCP"},
		"unplug":      {"", `{when = "current > 20 A", plug = "out", expect = "current < 5 A", within = "100ms"}`, rules.Pass, "plug out"},
		"link":        {"", `{when = "current > 20 A", link = "down", expect = "link = down", within = "5s"}`, rules.Pass, "link down"},
		"wrong value": {secc, `{on = "CurrentDemandRes", set = "EVSEPresentVoltage += 50 V", always = true}`, rules.Pass, "power/reported-voltage"},
		"grid":        {secc + "profile = 'ac'\n", `{when = "current > 5 A", grid_voltage = "200 V", expect = "voltage = 195 V to 205 V", within = "1s"}`, rules.Pass, "grid 200 V"},
		"lasting":     {secc + "profile = 'basic-ac'\n", `{when = "current > 9 A", duty = "10 %", lasting = "2s"}, {wait = "2.5s", expect = "duty > 50 %", for = "200ms"}`, rules.Pass, ""},
		// The supervisor opens the path whatever the case wants.
		"supervisor": {secc, `{when = "current > 20 A", insulation = "1 kohm", output = "20 A"}, {when = "current < 1 A", timeout = "2s"}`, rules.Pass, "insulation 1000 ohm"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := simulate(t, load(t, write(t, "case.toml", c.head+"step = ["+c.steps+"]"), Options{}), Session{})
			if said, _ := json.Marshal(r.Summary.Findings); r.Verdict != c.want || !strings.Contains(r.Reason+string(said), c.says) {
				t.Errorf("want %s, saying %q; got %v\n%s", c.want, c.says, r, said)
			}
		})
	}
}

func TestMistakesNameTheLine(t *testing.T) {
	for text, want := range map[string]string{
		"[[step]]\nafter = 'CurrentDemandRez'":                                   `:2: step.1.after: the message "CurrentDemandRez" is not possible; did you mean "CurrentDemandRe`,
		"[[step]]\non = 'PreChargeReq'\nset = 'EVTargetVoltag = 5 V'":            ":3: step.1.set: ",
		"[[step]]\nexpect = 'current < 5 V'\nwithin = '1s'":                      `:2: step.1.expect: "5 V" is not a number with the unit A`,
		"[[step]]\nexpect = 'curent < 5 A'\nwithin = '1s'":                       `did you mean "current"`,
		"[[step]]\nexpect = 'PreChargeRes with ResponseCode = FAIL'\nfor = '1s'": ":2: step.1.expect: ",
		"[[step]]\nexpect = 'PreChargeReq'\nwithin = '1s'":                       "is the role right?",
		"[[step]]\non = 'PreChargeReq'\nset = 'EVTargetVoltage = 900 A'":         `:3: step.1.set: EVTargetVoltage is in V, and "900 A" is not`,
		"[[step]]\nafter = 'PreChargeRes with EVSEPresentVoltage > 5 A'":         ":2: step.1.after: EVSEPresentVoltage is in V",
		"[[step]]\nwait = '1s'\n[defect]\ntitle = 'x'\nrule = 'tls/nope'":        `:5: defect.rule: there is no rule "tls/nope"`,
		"[[step]]\nexpect = 'pilot = B'":                                         ":2: step.1.expect: give the time limit",
		"[[step]]\nwait = '1s'\n[[step]]\nduty = '5 %'":                          ":4: step.2.duty: only a charger",
		"[[step]]\ndrop = true":                                                  ":1: step.1: this action works on a message",
		"[[step]]\npilot = 'unseen'":                                             "only a defect",
		"[[step]]\non = 'CM_SLAC_PARM.REQ'\ncorrupt = 'Run'":                     ":3: step.1.corrupt: ",
		"protocol = 'din'\n[[step]]\nafter = 'AuthorizationRes'":                 ":3: step.1.after: ",
		"settings = ['safety.max_voltage=1500 V']\n[[step]]\nwait = '1s'":        ":1: settings.1: ",
		"[[step]]\nafter = '{mesage}Res'":                                        ":2: step.1.after: no matrix has a column {mesage}",
		"matrix = [{columns = 'a', rows = ['{a}{a}']}]\n[[step]]\nwait = '{a}'":  "does a cell name itself?",
		"matrix = [{columns = 'a', rows = ['1s', '2s']}]\n[[step]]\nwait='{a}'":  "holds 2 cases",
	} {
		if _, err := LoadCase(write(t, "case.toml", text), Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v\nwant %s", text, err, want)
		}
	}
}

type operator func(string) error

func (o operator) Prompt(_ context.Context, text string) error { return o(text) }

func TestPromptsAndResets(t *testing.T) {
	c := load(t, write(t, "ask.toml", `step = [{after = "PreChargeRes", prompt = "Look"}, {reset = true, expect = "CurrentDemandRes", within = "5s"}]`), Options{})
	var log []string
	how := Session{
		Operator: operator(func(text string) error { log = append(log, text); return nil }),
		Reset:    func(context.Context) error { log = append(log, "reset"); return nil },
	}
	if r := simulate(t, c, how); r.Verdict != rules.Pass || !slices.Equal(log, []string{"reset", "Look", "reset"}) {
		t.Errorf("%v after %q", r, log)
	}
	declining, failing, alone := how, how, how
	declining.Operator, failing.Reset, alone.Operator = operator(func(string) error { return errors.New("no") }), func(context.Context) error { return errors.New("no") }, nil
	for want, how := range map[rules.Verdict]Session{rules.Inconclusive: declining, rules.Error: failing, Skipped: alone} {
		if r := simulate(t, c, how); r.Verdict != want || r.Reason == "" {
			t.Errorf("want %s, got %v", want, r)
		}
	}
	if err := Command("echo it is off; exit 3")(t.Context()); err == nil || !strings.Contains(err.Error(), "it is off") {
		t.Errorf("a failing command gave %v", err)
	}
	console := &Console{In: strings.NewReader("n\n"), Out: t.Output()}
	if console.Prompt(t.Context(), "Look") == nil {
		t.Error("the operator declined, and the prompt counts as done")
	}
}

func TestARigThatLacksAPartSkipsWithTheReason(t *testing.T) {
	o := Options{Options: bench.Options{Set: []string{"vehicle.modem.driver=none"}}}
	if r := simulate(t, load(t, "charger-slac-repeats/lost", o), Session{}); r.Verdict != Skipped || !strings.Contains(r.Reason, "modem") {
		t.Error(r)
	}
}

func TestBisectionFindsTheDevicesLimit(t *testing.T) {
	o := Options{Options: bench.Options{Set: []string{"dut.timers.cable_check=19.5s"}}}
	r := simulate(t, load(t, "limit-cable-check", o), Session{})
	if r.Verdict != rules.Fail || !strings.Contains(r.Reason, "gives up on the cable check after 19.4 s to 19.6 s; 39.6s is required") {
		t.Error(r)
	}
}

func TestASweepTriesEachValue(t *testing.T) {
	file := write(t, "sweep.toml", `role = "secc"
sweep = {name = "late", method = "each", from = "100ms", to = "400ms", step = "100ms", required = "200ms"}
step = [{on = "SessionSetupRes", delay = "{late}", expect = "ServiceDiscoveryReq", within = "1s"}]`)
	dir := t.TempDir()
	o := Options{Options: bench.Options{Set: []string{"dut.timers.response=250ms"}}}
	r := simulate(t, load(t, file, o), Session{Dir: dir})
	trials, _ := filepath.Glob(filepath.Join(dir, "trials", "*", "summary.json"))
	if r.Verdict != rules.Pass || len(trials) != 4 || !strings.Contains(r.Reason, "0.2 s pass, 0.3 s fail, 0.4 s fail") {
		t.Errorf("%d trials: %v", len(trials), r)
	}
}

func TestFlawedCertificatesNeedAHierarchyThatTheDeviceTrusts(t *testing.T) {
	c := load(t, "charger-contract/iso2-dc-pnc/expired", Options{Options: bench.Options{Rig: "network", Interface: "lo"}})
	if why := c.obstacle(Session{}); !strings.Contains(why, "certificates.folder") {
		t.Errorf("the obstacle is %q", why)
	}
}

// make test runs this one in both builds.
func TestAStockBuildSkipsWhatItCannotRun(t *testing.T) {
	for id, lacks := range map[string]v2gtls.Feature{
		"charger-tls-offer/iso2/ecdhe":   "",
		"charger-tls-offer/iso2/ecdh":    v2gtls.StaticECDH,
		"vehicle-tls-chain/iso2/revoked": v2gtls.StatusRequestV2,
	} {
		want := rules.Pass
		if lacks != "" && !v2gtls.Has(lacks) {
			want = Skipped
		}
		if r := simulate(t, load(t, id, Options{}), Session{}); r.Verdict != want || want == Skipped && !strings.Contains(r.Reason, string(lacks)) {
			t.Errorf("%s: want %s, got %v", id, want, r)
		}
	}
}
