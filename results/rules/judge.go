package rules

import (
	"cmp"
	"slices"
	"time"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

// A Result is the judgement of a whole stream.
type Result struct {
	Verdict  Verdict   `json:"verdict"`
	Cause    *Cause    `json:"cause"`    // why the last session did not end properly; nil when it did
	Findings []Finding `json:"findings"` // in order of time; never nil
}

// A Judge applies every rule to one stream of events. It is for one goroutine.
type Judge struct {
	// OnFinding, if set, is told of each finding when it first occurs.
	OnFinding func(Finding)
	// OnWorse, if set, is told of each repeat that is worse than all before it.
	OnWorse func(Finding)

	checkers []checker
	early    []earlyChecker
	folds    map[foldKey]*fold
	found    []*fold
	story    story

	// What checkers may read.
	start    timeline.Start
	now      time.Duration    // the time of the latest event
	protocol Protocol         // of the current session; 0 before the first handshake
	reading  *signals.Reading // of the event at hand, if that is a message; valid until the next event
	session  *session         // the latest; nil before the first message

	aside       signals.Reading // of a message outside the session's main stream
	connections map[timeline.Conn]*connection
	memory      memory

	lost, clockStep           moment // the latest of each
	faulted, injected, halted moment // the first bench fault, injection, and stop by operator or supervisor
	decided                   moment // when a test case ended the session
	injectedLast              moment // the latest injection
	injectedLasting           bool   // one of them was electrical, and so may still be in force
	actedOut                  bool   // a quirk's step has acted
	deviations                map[string]string
	ended                     bool
}

// New returns a Judge that has seen nothing.
func New() *Judge {
	j := &Judge{folds: map[foldKey]*fold{}, deviations: map[string]string{}, connections: map[timeline.Conn]*connection{}}
	for _, build := range checkers {
		c := build(j)
		j.checkers = append(j.checkers, c)
		if early, ok := c.(earlyChecker); ok {
			j.early = append(j.early, early)
		}
	}
	return j
}

// Observe judges the next event. Events after the End are ignored.
func (j *Judge) Observe(e timeline.Event) {
	if j.ended {
		return
	}
	j.now = max(j.now, e.When().T)
	for _, c := range j.early {
		c.before(e)
	}
	j.observeBench(e)
	j.follow(e)
	for _, c := range j.checkers {
		c.observe(e)
	}
	if end, ok := e.(*timeline.End); ok {
		j.conclude(end)
		j.ended = true
	}
}

// Findings returns what has been found so far, in order of time.
func (j *Judge) Findings() []Finding {
	findings := make([]Finding, len(j.found))
	for i, f := range j.found {
		findings[i] = j.accepted(f).Finding
	}
	slices.SortStableFunc(findings, func(a, b Finding) int { return cmp.Compare(a.T, b.T) })
	return findings
}

// Result ends the stream, if its End has not come, and gives the judgement.
func (j *Judge) Result() Result {
	j.Observe(&timeline.End{Stamp: timeline.Stamp{T: j.now}, How: timeline.EndOfInput})
	return Result{Verdict: j.verdict(), Cause: j.story.cause, Findings: j.Findings()}
}

func (j *Judge) verdict() Verdict {
	verdict := Pass
	for _, f := range j.found {
		weight := j.accepted(f).weight
		// Once the device has failed, a slip of the bench's end in the aftermath does not undo that.
		if weight == Error && verdict == Fail && f.rule != benchFault {
			continue
		}
		verdict = Worse(verdict, weight)
	}
	return Worse(verdict, j.story.weight)
}

// accepted applies the user's deviations. They cannot excuse the bench.
func (j *Judge) accepted(f *fold) fold {
	result := *f
	if reason, ok := j.deviations[f.Rule]; ok && (f.Verdict == Fail || f.Verdict == Warn || f.Verdict == Inconclusive) {
		result.Verdict, result.weight, result.Excuse = Warn, Warn, "accepted: "+reason
	}
	return result
}

// whole says that the record has lost nothing since t, so that the absence of an event proves something.
func (j *Judge) whole(since time.Duration) bool { return !j.lost.Valid || j.lost.Value < since }
