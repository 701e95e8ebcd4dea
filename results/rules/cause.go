package rules

import (
	"cmp"
	"slices"
	"time"

	"v2gbench/results/timeline"
)

// A Cause is the earliest event that explains why a session did not end properly.
type Cause struct {
	Rule        string         `json:"rule"`
	Party       timeline.Party `json:"party"`
	T           float64        `json:"t"` // seconds since the start
	Text        string         `json:"text"`
	Requirement string         `json:"requirement,omitempty"`
	ChargeX     string         `json:"chargex,omitempty"`
	Evidence    []Evidence     `json:"evidence,omitempty"` // what led up to it and what followed, in order of time
}

// Evidence is one thing that the record shows about a cause.
type Evidence struct {
	T    float64 `json:"t"`
	Text string  `json:"text"`
}

// A suspect is a breach that may turn out to be the cause.
type suspect struct {
	Cause
	rule   *Rule
	at     time.Duration
	ruling ruling
}

// A story holds the breaches that the session has not got over.
type story struct {
	suspects []suspect
	survived moment // the session went on as normal after this
	cause    *Cause
	weight   Verdict
}

const maxSuspects = 32

// over says whether the session has got over what happened at t.
func (s *story) over(t time.Duration) bool { return s.survived.Valid && t < s.survived.Value }

func (s *story) wants(b breach) bool {
	return len(s.suspects) < maxSuspects &&
		!slices.ContainsFunc(s.suspects, func(x suspect) bool { return x.rule == b.rule })
}

func (s *story) suspect(b breach, r ruling, f *fold, text string) {
	s.suspects = append(s.suspects, suspect{rule: b.rule, at: b.at, ruling: r, Cause: Cause{
		Rule: f.Rule, Party: r.party, T: b.at.Seconds(), Text: text, Requirement: f.Requirement, ChargeX: f.ChargeX,
	}})
}

// survived says that the session has got past whatever happened before t, so that none of it is the cause.
func (j *Judge) survived(t time.Duration) {
	s := &j.story
	s.survived = timeline.Some(max(t, s.survived.Value))
	s.suspects = slices.DeleteFunc(s.suspects, func(x suspect) bool { return x.at < t && x.rule.layer() != "bench" })
}

// conclude names the cause.
func (j *Judge) conclude(end *timeline.End) {
	s := &j.story
	if end.How == timeline.Completed || len(s.suspects) == 0 {
		return
	}
	slices.SortStableFunc(s.suspects, func(a, b suspect) int { return cmp.Compare(a.at, b.at) })
	s.cause = &s.suspects[0].Cause
}
