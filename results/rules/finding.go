package rules

import (
	"cmp"
	"fmt"
	"math"
	"time"

	"v2gbench/results/timeline"
)

// A Finding is a breach of a rule, or all its repeats. Times are seconds since the start.
type Finding struct {
	Rule        string         `json:"rule"`
	Requirement string         `json:"requirement"`
	Verdict     Verdict        `json:"verdict"`
	Party       timeline.Party `json:"party"`
	T           float64        `json:"t"` // of the first repeat
	Count       int            `json:"count"`

	// The measurement and the text are those of the worst repeat, at WorstT.
	Measured    *float64 `json:"measured"`
	Limit       *float64 `json:"limit"`
	Uncertainty *float64 `json:"uncertainty"`
	Unit        string   `json:"unit"`
	Text        string   `json:"text"`
	WorstT      float64  `json:"worst_t"`
	LastT       float64  `json:"last_t"`

	ChargeX string `json:"chargex,omitempty"`
	// Excuse says why the finding weighs less than its rule, or lies with the bench.
	Excuse string `json:"excuse,omitempty"`
}

// A breach is what a checker reports. Only rule, party and at are needed.
type breach struct {
	rule    *Rule
	party   timeline.Party // the end that did it, also when the bench plays that end
	at      time.Duration
	subject string     // repeats fold when they have the same one, such as a message's name
	measure comparison // with the limit inside its error bar, the finding is inconclusive

	// These replace the rule's own, where it depends on the case.
	requirement, unit, chargeX string
	severity                   Verdict
	harmless                   bool // this breach cannot be the cause
	blameless                  bool // the end did as it should, so that it is no error where the bench plays it
	unprovoked                 bool // nothing that the peer did can excuse it
}

type foldKey struct {
	rule    *Rule
	party   timeline.Party
	verdict Verdict
	excuse  string
	subject string
}

// A fold is a finding that is still counting.
type fold struct {
	Finding
	rule   *Rule
	excess float64
	weight Verdict // what it makes of the run's verdict
}

// maxFolds bounds memory on hostile input. Past it, findings fold whatever their subject.
const maxFolds = 500

// flag reports a breach that has no measurement and no subject.
func (j *Judge) flag(rule *Rule, party timeline.Party, at time.Duration, format string, args ...any) {
	j.report(breach{rule: rule, party: party, at: at}, format, args...)
}

// report records a breach. The text is one or two whole sentences for the user.
func (j *Judge) report(b breach, format string, args ...any) {
	if layer := b.rule.layer(); j.start.Redacted && (layer == "tls" || layer == "certificate" || layer == "signature") {
		return // what they would judge was replaced
	}
	blame := j.blame(b)
	key := foldKey{b.rule, blame.party, blame.verdict, blame.excuse, b.subject}
	f := j.folds[key]
	if f == nil && len(j.folds) >= maxFolds {
		key.subject = ""
		f = j.folds[key]
	}
	first := f == nil
	if first {
		f = &fold{rule: b.rule, weight: blame.weight, Finding: Finding{
			Rule: b.rule.ID, Verdict: blame.verdict, Party: blame.party, T: inSeconds(b.at), Excuse: blame.excuse,
			Requirement: cmp.Or(b.requirement, b.rule.requirementIn(j.protocol)),
			Unit:        cmp.Or(b.unit, b.rule.Unit), ChargeX: cmp.Or(b.chargeX, b.rule.ChargeX),
		}}
		j.folds[key] = f
		j.found = append(j.found, f)
	}
	f.Count++
	f.LastT = max(f.LastT, inSeconds(b.at))
	if first || b.measure.made && b.measure.excess > f.excess {
		f.describe(b, fmt.Sprintf(format, args...))
		if !first && j.OnWorse != nil {
			j.OnWorse(j.accepted(f).Finding)
		}
	}
	if b.rule.Explains && !b.harmless && j.story.wants(b) {
		j.story.suspect(b, blame, f, fmt.Sprintf(format, args...))
	}
	if first && j.OnFinding != nil {
		j.OnFinding(j.accepted(f).Finding)
	}
}

func (f *fold) describe(b breach, text string) {
	f.Text, f.WorstT, f.excess = text, inSeconds(b.at), b.measure.excess
	if b.measure.made {
		f.Measured, f.Limit, f.Uncertainty = stored(b.measure.value), stored(b.measure.limit), stored(b.measure.uncertainty)
	}
}

// stored makes a number fit for JSON.
func stored(value float64) *float64 {
	if math.IsNaN(value) || math.IsInf(value, 0) {
		return nil
	}
	return new(rounded(value, 6))
}

// noun is what the texts call a party.
func noun(p timeline.Party) string { return cmp.Or(p.Noun(), "device") }
