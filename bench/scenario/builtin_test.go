package scenario

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"v2gbench/.ci/need"
	"v2gbench/bench"
	"v2gbench/profiles"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
)

// simulate runs a case under simulated time.
func simulate(t *testing.T, c *Case, how Session) (r *Result) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		var err error
		if r, err = c.Run(t.Context(), how); err != nil {
			t.Fatal(err)
		}
	})
	if r == nil {
		t.FailNow()
	}
	return r
}

func (r *Result) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s: %s", r.Verdict, r.Reason)
	for _, s := range r.steps {
		fmt.Fprintf(&b, "\n  step %d %s at %v: %s", s.Index, s.Outcome, s.T, s.Text)
	}
	for _, f := range r.Findings {
		fmt.Fprintf(&b, "\n  %s %s %s at %v: %s", f.Verdict, f.Party, f.Rule, f.T, f.Text)
	}
	return b.String()
}

func builtIn(t *testing.T) (all []*profiles.Case) {
	for _, name := range profiles.Names(profiles.Cases) {
		cases, err := profiles.LoadCases(name)
		if err != nil {
			t.Error(err)
		}
		all = append(all, cases...)
	}
	return all
}

// TestEveryCaseCanFail runs each built-in case against the conformant virtual device, and against one with its defect.
func TestEveryCaseCanFail(t *testing.T) {
	sound, err := newChoice(Options{}, nil)
	if err != nil {
		t.Fatal(err)
	}
	defective := *sound
	defective.Defect = true
	for _, file := range builtIn(t) {
		t.Run(file.ID, func(t *testing.T) {
			t.Parallel()
			c := sound.pick([]*profiles.Case{file})[0]
			r := simulate(t, c, Session{})
			if c.unsupported != "" {
				t.Skip(r.Reason)
			}
			if r.Verdict != rules.Pass || !slices.ContainsFunc(r.steps, func(s timeline.Step) bool { return s.Outcome == timeline.StepPassed }) {
				t.Fatalf("against the conformant device: %v", r)
			}
			mustFind(t, file, simulate(t, defective.pick([]*profiles.Case{file})[0], Session{}))
		})
	}
}

// mustFind wants the defect found by the rule that it names, or else by the case's own step and no other before it.
func mustFind(t *testing.T, file *profiles.Case, r *Result) {
	if id := file.Defect.Rule; id != "" {
		want := map[bool]rules.Verdict{false: rules.Fail, true: rules.Warn}[file.Unconfirmed]
		if r.Verdict != want || !slices.ContainsFunc(r.Findings, func(f rules.Finding) bool { return f.Rule == id && f.Verdict == want }) {
			t.Errorf("the rule %s did not find that %s: %v", id, file.Defect.Title, r)
		}
		return
	}
	finder := file.Steps[slices.IndexFunc(file.Steps, func(s profiles.Step) bool {
		return s.Expects() && (file.Defect.Breaks == 0 || file.Defect.Breaks == s.Number())
	})]
	outcome, verdicts := timeline.StepFailed, []rules.Verdict{rules.Fail}
	if finder.Unconfirmed || file.Unconfirmed {
		outcome, verdicts = timeline.StepWarned, append(verdicts, rules.Warn) // a firm rule may fail it besides
	}
	first := slices.IndexFunc(r.steps, func(s timeline.Step) bool { return s.Outcome != timeline.StepDone && s.Outcome != timeline.StepPassed })
	if first < 0 || r.steps[first].Index != finder.Number() || r.steps[first].Outcome != outcome || !slices.Contains(verdicts, r.Verdict) || !r.defective {
		t.Errorf("step %d did not find that %s (the defect was made: %t): %v", finder.Number(), file.Defect.Title, r.defective, r)
	}
}

func TestBuiltInSuites(t *testing.T) {
	for _, name := range profiles.Names(profiles.Suites) {
		suite, err := profiles.LoadSuite(name)
		if err != nil {
			t.Fatal(err)
		}
		distinct := map[string]string{}
		for _, c := range suite.All() {
			steps := fmt.Sprint(c.Role, c.Protocol, c.Profile, c.Settings, profiles.Resolved(c)["step"])
			if other, seen := distinct[steps]; seen || c.Requirement == "" || c.Title == "" {
				t.Errorf("%s lacks a title or a requirement, or does the same as %q", c.ID, other)
			}
			distinct[steps] = c.ID
		}
		if name == "conformance" && len(distinct) < 400 {
			t.Errorf("conformance has only %d cases", len(distinct))
		}
	}
}

func TestRequirementsAreInTheTexts(t *testing.T) {
	read := func(names ...string) (text string) {
		for _, name := range names {
			data, err := os.ReadFile(need.Shared(t, name))
			if err != nil {
				t.Fatal(err)
			}
			text += string(data)
		}
		return text
	}
	// The fact sheets give numbers in brackets, without their prefix.
	sources := map[*regexp.Regexp]string{
		regexp.MustCompile(`(V2G2-\d+)`):                   read("standards/iso15118-2.txt"),
		regexp.MustCompile(`V2G20-(\d+)`):                  read("facts/iso15118-20.md", "standards/iso15118-20-amd1-preview.txt"),
		regexp.MustCompile(`V2G-DC-(\d+)`):                 read("facts/din70121.md"),
		regexp.MustCompile(`J2847/2 ([\d.]+)`):             read("standards/sae-j2847-2.txt"),
		regexp.MustCompile(`ISO 15118-3 ([CT][A-Z]?_\w+)`): read("facts/slac.md"),
	}
	found := map[string]bool{}
	for _, c := range builtIn(t) {
		cited := c.Requirement
		for _, step := range c.Steps {
			cited += " " + step.Requirement
		}
		for form, text := range sources {
			for _, id := range form.FindAllStringSubmatch(cited, -1) {
				if !found[id[0]] && !strings.Contains(text, id[1]) {
					t.Errorf("%s cites %s, which is not in its source", c.ID, id[0])
				}
				found[id[0]] = true
			}
		}
	}
}

// The device is as slow as a real one may be: its cable check takes 20 s, and it needs 3 s between cases.
func TestSmokeTakesUnderTwoMinutes(t *testing.T) {
	for role, slow := range map[string]string{"evcc": "dut.cable_check_time=20s", "secc": "dut.gap=500ms"} {
		o := Options{Options: bench.Options{Role: role, Set: []string{slow}}, Supports: []string{"dc", "din", "iso2"}}
		_, index := runSuite(t, "smoke", o, Selection{})
		seconds := 0.0
		for _, r := range index.Cases {
			seconds += r.Duration + 3
		}
		if t.Logf("%s: %d cases in %.0f s", role, len(index.Cases), seconds); seconds >= 120 || index.Verdict != rules.Pass {
			t.Errorf("%s: %s after %.0f s", role, index.Verdict, seconds)
		}
	}
}
