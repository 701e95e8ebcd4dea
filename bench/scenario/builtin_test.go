package scenario

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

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

// mustFind wants the case's own step to find the defect, and no other step before it.
func mustFind(t *testing.T, file *profiles.Case, r *Result) {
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
