package rules

import (
	"cmp"
	"time"

	"v2gbench/results/timeline"
)

// A ruling is whose a breach is and how much it counts.
type ruling struct {
	party     timeline.Party
	verdict   Verdict
	weight    Verdict // for the run
	excuse    string
	follows   bool // it is the consequence of something already reported
	injected  bool
	blameless bool
}

// The excuses.
const (
	excuseInjected    = "the bench did this on purpose"
	excuseAnswered    = "it follows from a fault that the bench injected"
	excuseProvoked    = "it follows from the other end's breach"
	excuseBench       = "it follows from a failure of the bench"
	excuseShutdown    = "the bench was shutting down"
	excuseDecided     = "the test case was over, and the bench was ending the session"
	excuseUnconfirmed = "the requirement is known only at second hand"
	excuseErrorBar    = "the limit lies inside the error bar"
	excuseNobody      = "the record does not show whose doing it was"
)

// A moment is a time that may not have come.
type moment = timeline.Optional[time.Duration]

func reached(m moment, t time.Duration) bool { return m.Valid && m.Value <= t }

// blame weighs a breach against what went before it.
func (j *Judge) blame(b breach) ruling {
	severity := cmp.Or(b.severity, b.rule.Severity)
	r := ruling{party: b.party, verdict: severity, blameless: b.blameless || severity == Pass}
	if severity == Fail && b.rule.Unconfirmed&cmp.Or(j.protocol, everyProtocol) == cmp.Or(j.protocol, everyProtocol) {
		severity = Warn
		r.verdict, r.excuse = Warn, excuseUnconfirmed
	}
	if b.measure.made && !b.measure.certain() && severity != Pass && severity != Error {
		r.verdict, r.excuse = Inconclusive, excuseErrorBar
	}
	j.attribute(b, &r)
	r.weight = r.verdict
	if r.verdict == Inconclusive && (severity == Warn || r.party == timeline.Bench && severity == Fail) {
		r.weight = Pass // however it was, the device would have passed
	}
	return r
}

func (j *Judge) attribute(b breach, r *ruling) {
	ours := j.plays(b.party)
	if ours {
		r.party = timeline.Bench
	}
	excuse := func(why string) { r.verdict, r.excuse, r.follows = Pass, why, true }
	switch {
	case r.verdict == Error, b.rule == benchInjection, b.rule == benchImitation:
		r.injected = b.rule == benchInjection
	case reached(j.faulted, j.now):
		r.party = timeline.Bench
		excuse(excuseBench)
	case b.rule == caseStep:
		// A case says what must follow its own injection.
	case reached(j.decided, j.now) && b.rule != benchTrip && (b.at >= j.decided.Value || ours || b.rule.Reaction):
		excuse(excuseDecided)
	case ours && j.injected.Valid:
		excuse(excuseInjected)
		// An imitated device that lawfully gives up, as on a charger that does not suit it, was not meant to.
		r.injected = !r.blameless || j.injectedLast.Valid || j.actedOut
	case b.rule.Reaction && j.injectionInForce():
		excuse(excuseAnswered)
		r.injected = true
	case b.rule.Reaction && !b.unprovoked && j.story.provokedBy(b.party.Peer(), b.at):
		excuse(excuseProvoked)
	case j.halted.Valid && b.rule != benchTrip && (ours || b.rule.Reaction):
		excuse(excuseShutdown)
	case r.verdict == Fail && ours:
		r.verdict = Error
	case r.verdict == Fail && b.party == timeline.Unknown:
		r.verdict, r.excuse = Inconclusive, excuseNobody
	}
}

// plays says whether the party is the bench, or the end that it plays.
func (j *Judge) plays(p timeline.Party) bool {
	return p == timeline.Bench || p != timeline.Unknown && p == j.start.Role
}

// injectionInForce says whether a device may still be reacting to an injected fault.
// One in the communication has lapsed when charging has gone on undisturbed for a while.
func (j *Judge) injectionInForce() bool {
	return j.injectedLasting || j.injectedLast.Valid && !reached(j.injectedLast, j.story.steady-1)
}
