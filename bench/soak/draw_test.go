package soak

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"v2gbench/profiles"
)

func drawsOf(t *testing.T, spec Spec, n int) (draws []*draw) {
	t.Helper()
	d, err := newDrawer(spec.anchored().withDefaults())
	check(t, err)
	for number := 1; number <= n; number++ {
		drawn, err := d.draw(number)
		check(t, err)
		draws = append(draws, drawn)
	}
	return draws
}

func commands(draws []*draw) (list []string) {
	for _, d := range draws {
		list = append(list, d.command())
	}
	return list
}

func TestAPlanVariesWithinItsBoundsByItsSeed(t *testing.T) {
	draws := drawsOf(t, Spec{Plan: "mixed", Seed: new(uint64(3))}, 60)
	variants, socs := map[string]int{}, map[profiles.Percent]bool{}
	for _, d := range draws {
		v := d.plan.Vehicle
		variants[d.variant]++
		if socs[v.Battery.SoC] = true; v.Battery.SoC < 10 || v.Battery.SoC > 90 || v.ChargeTime.Time() < 3*time.Second ||
			v.ChargeTime.Time() > 20*time.Second || d.rest < 2*time.Second || d.rest > 10*time.Second {
			t.Errorf("%s, after %v", d.command(), d.rest)
		}
	}
	if len(variants) != 3 || variants["dc din"] < 20 || variants["dc iso2, paused"] == 0 || len(socs) < 30 {
		t.Errorf("%v, %d states of charge", variants, len(socs))
	}
	again, other := drawsOf(t, Spec{Plan: "mixed", Seed: new(uint64(3))}, 5), drawsOf(t, Spec{Plan: "mixed", Seed: new(uint64(4))}, 5)
	if !slices.Equal(commands(again), commands(draws[:5])) || slices.Equal(commands(other), commands(again)) {
		t.Errorf("%q\n%q", commands(again), commands(other))
	}

	fixed := drawsOf(t, Spec{Plan: "mixed", Seed: new(uint64(3)), Protocols: []string{"din"}, Set: []string{"battery.soc=55 %"}}, 5)
	for i, d := range fixed {
		if v := d.plan.Vehicle; d.variant != "dc din" || v.Battery.SoC != 55 || v.ChargeTime != draws[i].plan.Vehicle.ChargeTime {
			t.Errorf("the flags must win, and change nothing else: %s", d.command())
		}
	}
}

func TestAPauseJoinsTheProfilesOwnEvents(t *testing.T) {
	plan := writeFile(t, "plan.toml", "profiles = ['car.toml', 'basic-ac', 'dc-pnc']\nprotocols = ['din', 'iso2']\npause = {share = '100 %', from = '5s', to = '5s'}")
	check(t, os.WriteFile(filepath.Join(filepath.Dir(plan), "car.toml"), []byte("event = [{at = '1s', do = 'limit', current = '20 A'}]"), 0o600))
	seen := map[string]string{}
	for _, d := range drawsOf(t, Spec{Plan: plan, Seed: new(uint64(1))}, 20) {
		seen[d.variant] = ""
		for _, e := range d.plan.Vehicle.Events {
			seen[d.variant] += fmt.Sprint(e.Do, e.For, e.Current, ";")
		}
	}
	if got := fmt.Sprint(seen); got != "map[basic-ac: car din:limit0s 20 A; car iso2, paused:limit0s 20 A;pause5s <nil>; dc-pnc iso2, paused:pause5s <nil>;]" {
		t.Error(got)
	}
}

func TestAPlansMistakesShowBeforeItBegins(t *testing.T) {
	for text, want := range map[string]string{
		"\nprofile = ['dc']":                                                     `plan.toml:2: profile: unknown key; did you mean "profiles"`,
		"profiles = ['dc', 'dcc']":                                               `plan.toml:1: profiles.2: there is no built-in vehicle "dcc"`,
		"profiles = ['ac']\nprotocols = ['din']":                                 "plan.toml:2: protocols: none of them fits evcc-ac",
		"soc = {from = '80 %', to = '20 %'}":                                     "plan.toml:1: soc: from, 80 %, is above to",
		"charge_time = {to = '5s'}":                                              "charges until the battery is full",
		"[[vary]]\nkey = 'ramp'\nvalues = ['20 A/s', 'fast']":                    "plan.toml:3: vary.1.values.2",
		"[[vary]]\nkey = 'safety.max_voltage'\nvalues = ['1500 V']":              "is a key of the rig",
		"[[fault]]\nshare = '5 %'\ncases = ['exampel']":                          `plan.toml:3: fault.1.cases: there is no built-in case "exampel"`,
		"protocols = 'din'\n[[fault]]\nshare='5 %'\ncases='example'":             "none of them suits",
		"fault = [{share = '60 %', cases = 'a'}, {share = '60 %', cases = 'b'}]": "add up to 120 %",
	} {
		dir := filepath.Join(t.TempDir(), "out")
		_, err := Open(dir, Config{Spec: Spec{Plan: writeFile(t, "plan.toml", text)}})
		if _, made := os.Stat(dir); err == nil || !strings.Contains(err.Error(), want) || made == nil {
			t.Errorf("%q: %v; want %q, and no folder", text, err, want)
		}
	}
}

func TestTheBuiltInPlansPassInBothRoles(t *testing.T) {
	for _, role := range []string{"evcc", "secc"} {
		config := short(6)
		config.Spec = Spec{Plan: "faults", Role: role, Seed: new(uint64(2))}
		n := soakIn(t, t.TempDir(), config)
		n.must(t, "pass pass pass pass pass pass", Done, "pass")
		faults := len(slices.DeleteFunc(n.cycles, func(c Cycle) bool { return !strings.HasPrefix(c.Variant, "fault ") }))
		if faults == 0 || n.ChargeX.SessionSuccess.N != 6-faults || n.ChargeX.SessionSuccess.Of != 6-faults {
			t.Errorf("%s: %d faults, %+v, %+v", role, faults, n.ChargeX.SessionSuccess, n.Variants)
		}
	}
}

func TestASuiteGoesRoundAndRound(t *testing.T) {
	own := writeFile(t, "own.toml", "role = 'secc'\n[[step]]\nexpect = 'SessionStopReq'\nwithin = '30s'")
	sweep := "[sweep]\nname = 'x'\nfrom = '1s'\nto = '2s'\nstep = '1s'\n[[step]]\non = 'SessionSetupReq'\ndelay = '{x}'"
	check(t, os.WriteFile(filepath.Join(filepath.Dir(own), "sweep.toml"), []byte(sweep), 0o600))
	suite := filepath.Join(filepath.Dir(own), "suite.toml")
	check(t, os.WriteFile(suite, []byte("cases = ['example', 'own.toml', 'sweep.toml']\nsettings = ['charge_time=1s']"), 0o600))
	dir, config := t.TempDir(), short(3)
	config.Spec = Spec{Suite: suite}
	n := soakIn(t, dir, config)
	if n.must(t, "pass pass pass", Done, "pass"); !slices.ContainsFunc(n.notes, func(s string) bool { return strings.Contains(s, "2 cases; 1 more") }) {
		t.Error(n.notes)
	}
	if n = soakIn(t, dir, resumed(4)); n.cycles[0].Variant != "own" || len(n.Variants) != 2 || n.Variants[0].Passed != 2 {
		t.Errorf("%+v", n.Variants)
	}
	if got, want := drawsOf(t, config.Spec, 2)[1].command(), "v2gbench run --rig virtual --role secc --set charge_time=1s --case "+own; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
