package rules

import (
	"encoding/json"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"v2gbench/results/timeline"
)

// A script writes a timeline as a timed conversation. It begins as a capture; see live.
type script struct {
	t           testing.TB
	now         time.Duration
	uncertainty time.Duration // of the events added from here on
	start       *timeline.Start
	events      []timeline.Event
	talk
}

func newScript(t testing.TB) *script {
	s := &script{t: t, start: &timeline.Start{Source: timeline.Capture}}
	return s.add(s.start)
}

// live makes it a run on real hardware in which the bench plays role.
func (s *script) live(role timeline.Party) *script {
	s.start.Source, s.start.Role = timeline.Live, role
	s.start.Pilot, s.start.Power, s.start.Link = timeline.Measured, timeline.Measured, timeline.Measured
	return s
}

func (s *script) wait(d time.Duration) *script {
	s.now += d
	return s
}

// add stamps events with the present time.
func (s *script) add(events ...timeline.Event) *script {
	for _, e := range events {
		stamp := timeline.Stamp{T: s.now, Uncertainty: s.uncertainty}
		reflect.ValueOf(e).Elem().FieldByName("Stamp").Set(reflect.ValueOf(stamp))
		s.events = append(s.events, e)
	}
	return s
}

// judge judges the script, which ends at the present time.
func (s *script) judge() Result {
	j := New()
	for _, e := range s.events {
		j.Observe(e)
	}
	j.Observe(&timeline.End{Stamp: timeline.Stamp{T: s.now}, How: timeline.EndOfInput})
	return j.Result()
}

// of returns the findings of one rule.
func (r Result) of(rule *Rule) []Finding {
	return slices.DeleteFunc(slices.Clone(r.Findings), func(f Finding) bool { return f.Rule != rule.ID })
}

func (r Result) String() string {
	text, _ := json.MarshalIndent(r, "", " ")
	return string(text)
}

// pick returns the value for a trial that breaks its rule, or the one just inside the limit.
func pick[T any](broken bool, beyond, inside T) T {
	if broken {
		return beyond
	}
	return inside
}

type ruleTrial struct {
	rule  *Rule
	name  string
	write func(s *script, broken bool)
}

var trials []ruleTrial

// trial gives a rule its two tests: write is run once to break the rule and once to stay just inside it.
// A test file calls it from init, as often as a rule has cases.
func trial(rule *Rule, name string, write func(s *script, broken bool)) {
	trials = append(trials, ruleTrial{rule, name, write})
}

func TestTrials(t *testing.T) {
	for _, tr := range trials {
		t.Run(tr.rule.ID+"/"+tr.name, func(t *testing.T) {
			inside := newScript(t)
			tr.write(inside, false)
			if found := inside.judge().of(tr.rule); len(found) > 0 {
				t.Errorf("fires inside the limit: %s", found[0].Text)
			}
			broken := newScript(t)
			tr.write(broken, true)
			result := broken.judge()
			found := result.of(tr.rule)
			if len(found) == 0 {
				t.Fatalf("does not fire: %v", result)
			}
			f := found[0]
			if f.Verdict != tr.rule.Severity && (f.Verdict == Pass && f.Excuse != "" || f.Verdict == Error || f.Excuse == excuseErrorBar) {
				t.Errorf("verdict %s (%s), want %s", f.Verdict, f.Excuse, tr.rule.Severity)
			}
			if tr.rule.Party != timeline.Unknown && f.Party != tr.rule.Party && f.Party != timeline.Bench {
				t.Errorf("blames %v, but binds %v", f.Party, tr.rule.Party)
			}
			if !strings.HasSuffix(f.Text, ".") || strings.Contains(f.Text, "%!") {
				t.Errorf("the text is no sentence: %q", f.Text)
			}
		})
	}
}

func TestEveryRuleIsDeclaredWholeAndTried(t *testing.T) {
	id := regexp.MustCompile(`^[a-z0-9]+/[a-z0-9]+(-[a-z0-9]+)*$`)
	seen := map[string]bool{}
	for _, r := range declared {
		if !id.MatchString(r.ID) || seen[r.ID] {
			t.Errorf("%s: the id is malformed or taken", r.ID)
		}
		seen[r.ID] = true
		if !strings.HasSuffix(r.Title, ".") || r.Source == "" || r.Severity.rank() < 0 {
			t.Errorf("%s: needs a title that is a sentence, a source and a severity", r.ID)
		}
		if !slices.ContainsFunc(trials, func(tr ruleTrial) bool { return tr.rule == r }) {
			t.Errorf("%s: has no trial", r.ID)
		}
	}
}
