package rules

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

var (
	recordEnds = declare(Rule{
		ID: "record/ends-early", Title: "The record ends before the session does, and shows no reason.",
		Severity: Inconclusive, Source: thisBench, Explains: true,
	})
	recordPartial = declare(Rule{
		ID: "record/partial", Title: "Messages are missing or encrypted. Only what can be seen is judged.",
		Severity: Inconclusive, Source: thisBench, Quirks: []string{"Q13"},
	})
	recordEmpty = declare(Rule{
		ID: "record/empty", Title: "The capture holds no charging communication.",
		Severity: Inconclusive, Source: thisBench,
	})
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
	end    timeline.Party // who did it, also where that is the bench's end
	at     time.Duration
	ruling ruling
	fold   *fold
}

// A story holds the breaches that the session has not got over.
type story struct {
	suspects []suspect
	overdue  timeline.Party // whose message is late at present
	stepDue  moment         // when the vehicle may give up on the step that the charger has not finished
	steady   time.Duration  // charging went on undisturbed well past this time
	heard    bool           // the record holds some charging communication
	attempt  string         // where the vehicle last called for a charger, in words
	hidden   moment         // the latest encrypted data

	cause  *Cause
	weight Verdict
}

// aftermath is how long a session may carry on after what ends it: ends ramp down, and notice things late.
const aftermath = 5 * time.Second

// wants bounds the list. It keeps a few repeats of a breach, as the session may get over the first and not the next.
func (s *story) wants(b breach) bool {
	const most, apart = 4, 200 * time.Millisecond
	repeats := 0
	for i := range s.suspects {
		if x := &s.suspects[i]; x.rule == b.rule && x.end == b.party {
			if repeats++; repeats == most || b.at-x.at < apart {
				return false
			}
		}
	}
	return true
}

func (s *story) suspect(b breach, r ruling, f *fold, text string) {
	s.suspects = append(s.suspects, suspect{rule: b.rule, end: b.party, at: b.at, ruling: r, fold: f, Cause: Cause{
		Rule: f.Rule, Party: r.party, T: inSeconds(b.at), Text: text,
		Requirement: cmp.Or(b.requirement, f.Requirement), ChargeX: cmp.Or(b.chargeX, b.rule.ChargeX),
	}})
}

// provokedBy says whether, by time t, the party or the link had given its peer a reason to react.
func (s *story) provokedBy(p timeline.Party, t time.Duration) bool {
	return p != timeline.Unknown && (s.overdue == p || p == timeline.EVSE && reached(s.stepDue, t) || slices.ContainsFunc(s.suspects, func(x suspect) bool {
		return (x.end == p || x.end == timeline.Unknown) && x.at <= t && !x.rule.lawful &&
			(x.rule != earlyStop || x.ruling.verdict != Pass)
	}))
}

// survived says that the session has got past whatever happened before t, so that none of it is the cause.
func (j *Judge) survived(t time.Duration) {
	j.story.dismiss(func(x *suspect) bool { return x.at < t })
}

func (s *story) dismiss(cleared func(*suspect) bool) {
	for i := len(s.suspects) - 1; i >= 0; i-- {
		if x := &s.suspects[i]; x.rule.layer() != "bench" && cleared(x) {
			s.suspects = slices.Delete(s.suspects, i, i+1)
		}
	}
}

// pardon lays at the bench's door what the device seemed to be doing wrong when the rig's failure came to light:
// a dead modem shows first as a silent peer.
// Breaches in the given layer are pardoned whatever their kind.
func (s *story) pardon(layer string) {
	for i := range s.suspects {
		x := &s.suspects[i]
		earlier := x.fold.T < x.T && x.fold.Excuse != excuseBench // it began before, and that stands
		if !x.rule.Reaction && x.rule.layer() != layer || x.rule == benchTrip || earlier {
			continue
		}
		x.ruling.follows = true
		x.fold.Party, x.fold.Verdict, x.fold.weight, x.fold.Excuse = timeline.Bench, Pass, Pass, excuseBench
	}
}

// wentOn takes a request that was granted, and that may have begun a new step.
func (j *Judge) wentOn(req *turn, newStep bool) {
	past := req.T - aftermath
	if req.Step == signals.ChargeLoop {
		j.story.steady = past
	}
	j.story.dismiss(func(x *suspect) bool {
		// What was said earlier, such as a limit, can still be why a later step fails. The layers below are done with.
		return x.at < past || x.rule.momentary && x.at <= req.T || newStep && x.at < req.T && x.rule.layer() != "v2g"
	})
}

// reachedStage says that a new attempt has got as far as t. A session that broke off stays the one to explain.
func (j *Judge) reachedStage(t time.Duration) {
	if j.session == nil || j.session.proper() {
		j.survived(t)
	}
}

// recordChecker notes what the record cannot show.
type recordChecker struct{ *Judge }

func init() { register(func(j *Judge) checker { return recordChecker{j} }) }

func (c recordChecker) observe(event timeline.Event) {
	switch e := event.(type) {
	case *timeline.Message, *timeline.SDPRequest, *timeline.SDPResponse, *timeline.TLSHandshake:
		c.story.heard = true
	case *timeline.HomePlug:
		const firstSLAC, lastSLAC = 0x6064, 0x607f
		c.story.heard = c.story.heard || e.Type >= firstSLAC && e.Type <= lastSLAC
	case *timeline.TLSEncrypted:
		c.story.heard, c.story.hidden = true, timeline.Some(e.T)
		c.report(breach{rule: recordPartial, at: e.T, subject: "encrypted"},
			"The messages are encrypted, and the record holds no keys for them. Give a key log to have them judged.")
	case *timeline.TCPGap:
		if c.connection(e.Conn).carried {
			c.report(breach{rule: recordPartial, at: e.T, subject: noun(e.Party)},
				"The capture lacks data that the %s sent, so nothing is concluded from a missing message.", noun(e.Party))
		}
	}
}

// conclude names the cause, if the last session needs one.
func (j *Judge) conclude(end *timeline.End) {
	if j.start.Source != timeline.Live && !j.story.heard && len(j.story.suspects) == 0 {
		j.flag(recordEmpty, timeline.Unknown, 0, "The record holds no SLAC, SDP or V2G traffic, so there is nothing to judge.")
		return
	}
	if !j.needsCause(end) {
		return
	}
	s := &j.story
	telling := func(x suspect) bool { return !x.rule.lawful }
	if !slices.ContainsFunc(s.suspects, telling) {
		if j.decided.Valid {
			return
		}
		j.unexplained(end)
	}
	slices.SortStableFunc(s.suspects, func(a, b suspect) int { return cmp.Compare(a.at, b.at) })
	first := slices.IndexFunc(s.suspects, func(x suspect) bool {
		return telling(x) && !x.ruling.follows && (x.rule != benchInjection || j.injectionInForce())
	})
	if first < 0 { // a reaction can be stamped just before the timeout that it answers
		first = slices.IndexFunc(s.suspects, func(x suspect) bool { return telling(x) && x.ruling.excuse != excuseProvoked })
	}
	if first < 0 {
		first = slices.IndexFunc(s.suspects, telling)
	}
	chosen := s.suspects[first]
	if chosen.ruling.excuse == excuseDecided {
		return // nothing went wrong before the bench ended the session
	}
	s.cause = &chosen.Cause
	if last := j.session; last != nil && last.refused && chosen.rule != failureCode && chosen.rule != handshakeFailed && chosen.at <= last.last.T {
		s.cause.Text += " The charger ended the session with " + last.failedWith + "."
	}
	s.cause.Evidence = j.evidence(chosen)
	switch {
	case chosen.ruling.injected, j.accepts(chosen.Rule), j.decided.Valid:
		// The session was meant to break off.
	case chosen.Party == timeline.Bench && chosen.ruling.verdict != Pass && !chosen.ruling.blameless:
		s.weight = Error
	default:
		s.weight = Inconclusive // nobody need have broken a rule, but this was no successful charge
	}
}

func (j *Judge) accepts(rule string) bool {
	_, ok := j.deviations[rule]
	return ok
}

func (j *Judge) needsCause(end *timeline.End) bool {
	s, hidden := j.session, j.story.hidden
	switch {
	case end.How == timeline.Tripped || end.How == timeline.Faulted:
		return true
	case hidden.Valid && (s == nil || hidden.Value > s.last.T && !s.stopped):
		return len(j.story.suspects) > 0 && j.story.suspects[len(j.story.suspects)-1].at >= hidden.Value
	case s != nil && s.proper():
		// A run that goes on after a pause can still fail to resume.
		return end.How == timeline.Aborted && s.req.Progress == signals.Pause
	case s != nil && s.alternating() && end.How == timeline.Completed && !s.refused && !s.delivered:
		return false // it fell back to basic charging
	case s != nil:
		return true
	}
	return end.How != timeline.Completed && (end.How != timeline.Stopped || j.story.heard)
}

func (j *Judge) unexplained(end *timeline.End) {
	at, where := j.now, "before any V2G message"
	if s := j.session; s != nil {
		at, where = s.last.T, "after "+s.lastName()
	} else if j.story.attempt != "" && end.How == timeline.EndOfInput {
		where = j.story.attempt
	}
	if end.How == timeline.EndOfInput || end.Text == "" {
		j.flag(recordEnds, timeline.Unknown, at, "The record ends %s and does not show how the session went on.", where)
	} else {
		j.flag(recordEnds, timeline.Unknown, at, "The run ended %s: %s", where, sentence(end.Text))
	}
}

func (s *session) lastName() string {
	if s.pending || !s.res.present {
		return cmp.Or(s.req.name, "a message that does not decode")
	}
	return s.res.name
}

func (j *Judge) evidence(chosen suspect) []Evidence {
	var all []Evidence
	told := []*Rule{chosen.rule}
	for _, x := range j.story.suspects {
		if !slices.Contains(told, x.rule) {
			told = append(told, x.rule)
			all = append(all, Evidence{x.T, x.Text})
		}
	}
	if s := j.session; s != nil {
		for _, t := range []*turn{&s.req, &s.res} {
			if t.present {
				all = append(all, Evidence{inSeconds(t.T), t.summary()})
			}
		}
		if c := s.closed; c.party != timeline.Unknown && !slices.Contains(told, tcpClosedEarly) {
			all = append(all, Evidence{inSeconds(c.T), fmt.Sprintf("The %s %s the connection.", noun(c.party), c.verb())})
		}
	}
	slices.SortStableFunc(all, func(a, b Evidence) int { return cmp.Compare(a.T, b.T) })
	return all
}

// summary gives the last message of a kind with the fields that tell most about a failure.
func (t *turn) summary() string {
	kind, flow := "response", t.Present
	if t.Request {
		kind, flow = "request", t.Target
	}
	text := "The last " + kind + " was " + t.name
	for _, word := range []string{string(t.Code), string(t.Processing), string(t.Progress), t.Status, t.EVError} {
		if word != "" {
			text += ", " + word
		}
	}
	if flow.Volts.Valid {
		text += ", " + decimal(float64(flow.Volts.Value), 1) + " V"
	}
	if flow.Amps.Valid {
		text += ", " + decimal(float64(flow.Amps.Value), 1) + " A"
	}
	if t.SoC.Valid {
		text += ", SoC " + decimal(float64(t.SoC.Value), 0) + " %"
	}
	return text + "."
}
