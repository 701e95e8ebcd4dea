package rules

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

// No text of IEC 61851 was at hand: its figures are those of public implementations that cite the clauses.
const (
	pilotSourceIEC = "IEC 61851-1 Annex A, as public implementations cite it"
	pilotSourceDC  = "IEC 61851-23, as public implementations cite it"
	pilotSourceISO = "ISO 15118-2 8.7.4"
)

// pilotLines is a pilot reading in the terms that the rules ask about. The zero value is "not measured".
type pilotLines struct{ timeline.Pilot }

func (p *pilotLines) known() bool { return p.State != "" }

func (p *pilotLines) ready() bool { return p.State == timeline.StateC || p.State == timeline.StateD }

func (p *pilotLines) connected() bool {
	return p.ready() || p.State == timeline.StateB || p.State == "B0" || p.State == "EC"
}

// offering says that the charger's oscillator runs or, with MCS, that its SS3 is closed.
func (p *pilotLines) offering() bool {
	if p.PWM.Valid {
		return p.PWM.Value
	}
	return p.Duty.Valid && p.Duty.Value > 0 && p.Duty.Value < 100
}

// nominal says that the duty certainly stands for a current.
func (p *pilotLines) nominal() bool {
	return p.offering() && p.Duty.Valid && p.Duty.Value-p.DutyTolerance > 7
}

// digital says that the duty may be 5 %.
func (p *pilotLines) digital() bool { return p.offering() && p.Duty.Valid && !p.nominal() }

// pilotAmps is the current that a duty stands for (IEC 61851-1 Annex A).
func pilotAmps(duty timeline.Percent) float64 {
	switch d := float64(duty); {
	case d < 8 || d > 97:
		return 0
	case d <= 85:
		return max(6, d*0.6)
	default:
		return min(80, (d-64)*2.5)
	}
}

// pilotChecker applies the rules of the pilot and of the power pins. They share what the cable is doing.
// Values that the bench only modelled never reach them.
type pilotChecker struct {
	*Judge
	lines   pilotLines
	readyAt timeline.Stamp // when ready() last changed
	offerAt timeline.Stamp // when offering() did
	driven  timeline.PilotState
	blur    time.Duration // the error bar of the latest edge

	doubts []pilotDoubt
	signal pilotSignal
	talk   pilotTalk
	pins   powerPins
	dc     powerDC
	ac     powerAC
	waits  []*pilotWait // those that are open
}

func init() { register(func(j *Judge) checker { return &pilotChecker{Judge: j} }) }

func pilotSeen(f timeline.Fidelity) bool { return f == timeline.Measured || f == timeline.Emulated }

func (c *pilotChecker) coupling() timeline.Coupling {
	if c.start.Coupling == "" && c.session != nil {
		return c.session.coupling
	}
	return c.start.Coupling
}

func (c *pilotChecker) direct() bool {
	return c.coupling() == timeline.DC || c.coupling() == timeline.MCS
}

// before reports what has become certain by the time of an event, so that the event can be judged as a reaction.
func (c *pilotChecker) before(event timeline.Event) {
	if !c.lines.known() {
		return
	}
	c.settle(c.now)
	if len(c.doubts)+len(c.waits) == 0 {
		return
	}
	_, end := event.(*timeline.End)
	quitter, quits, orderly := pilotQuitter(event)
	c.doubts = slices.DeleteFunc(c.doubts, func(d pilotDoubt) bool {
		// An orderly stop within the edge's error bar may have come first.
		due := c.now > d.seen+d.transit || end || quits && quitter != d.party && (!orderly || c.now > d.seen)
		if due {
			c.report(d.breach, "%s", d.text)
		}
		return due
	})
	for i := len(c.waits) - 1; quits && i >= 0; i-- {
		if w := c.waits[i]; w.rule.Explains && quitter != w.party && c.overdue(w).certain() {
			c.drop(w)
		}
	}
}

// pilotQuitter says whether an event is an end giving up, for which the other end may have given it reason.
func pilotQuitter(event timeline.Event) (party timeline.Party, quits, orderly bool) {
	switch e := event.(type) {
	case *timeline.SafetyTrip:
		return timeline.Bench, true, false
	case *timeline.TCPClose:
		return e.Party, true, false
	case *timeline.Message:
		var r signals.Reading
		r.Read(e.Body)
		orderly = r.Request && (r.Step == signals.SessionStop || r.Progress == signals.Stop)
		return e.Party, orderly || r.Code.Failed(), orderly
	}
	return timeline.Unknown, false, false
}

// pilotTransit is how long a message may be on its way. The device's own are stamped when they reach the bench, so
// what it does to the pilot just after sending one is seen first.
const pilotTransit = 100 * time.Millisecond

// transit is how much earlier than its stamp a party may have sent a message.
func (c *pilotChecker) transit(sender timeline.Party) time.Duration {
	if sender == timeline.Unknown || c.plays(sender) {
		return 0
	}
	return pilotTransit
}

func (c *pilotChecker) observe(event timeline.Event) {
	if !pilotSeen(c.start.Pilot) && !pilotSeen(c.start.Power) {
		return
	}
	switch e := event.(type) {
	case *timeline.Pilot:
		if pilotSeen(c.start.Pilot) && !e.Modelled && e.State != "" {
			c.takePilot(e)
		}
	case *timeline.PilotDrive:
		c.driven = e.State
	case *timeline.Message:
		c.takeMessage(e)
	case *timeline.TCPClose:
		if c.talk.session != nil && c.talk.session.over {
			c.endTalk(e.Stamp)
		}
	case *timeline.Sample, *timeline.RelayCommand, *timeline.RelayFeedback:
		if pilotSeen(c.start.Power) {
			c.takePower(e)
		}
	case *timeline.Dropped:
		// A reading holds until the next, and that may be among those lost.
		for len(c.waits) > 0 {
			c.closeWait(c.waits[0])
		}
		c.lines, c.doubts, c.pins.last = pilotLines{}, nil, powerSample{}
	}
	c.review(event)
}

func (c *pilotChecker) takePilot(e *timeline.Pilot) {
	was := c.lines
	c.lines = pilotLines{*e}
	if c.coupling() == timeline.MCS {
		c.lines.PWM = timeline.Some(e.State == timeline.StateB || e.State == timeline.StateC)
	}
	c.blur, c.signal.judged = e.Uncertainty, false
	if !was.known() {
		c.readyAt, c.offerAt = e.Stamp, e.Stamp
		c.signal = pilotSignal{}
		return
	}
	c.pace(&was)
	if was.ready() != c.lines.ready() {
		c.readyAt = e.Stamp
	}
	if was.offering() != c.lines.offering() {
		c.offerAt = e.Stamp
	}
	if c.direct() {
		c.pilotMovedDC(&was)
	}
	c.pilotMoved(&was)
	if c.coupling() == timeline.AC {
		c.pilotMovedAC(&was)
	}
}

// pilotMaxDoubts bounds memory on a pilot that chatters.
const pilotMaxDoubts = 16

// A pilotDoubt is a breach that a message may yet make harmless, if that comes within the error bar of its edge.
type pilotDoubt struct {
	breach
	text    string
	seen    time.Duration // the end of the edge's error bar
	transit time.Duration
}

func (c *pilotChecker) doubt(b breach, at timeline.Stamp, transit time.Duration, format string, args ...any) {
	b.at = at.T
	d := pilotDoubt{b, fmt.Sprintf(format, args...), at.T + at.Uncertainty, transit}
	if len(c.doubts) >= pilotMaxDoubts {
		c.report(d.breach, "%s", d.text)
	} else {
		c.doubts = append(c.doubts, d)
	}
}

func (c *pilotChecker) forgive(rule *Rule) {
	c.doubts = slices.DeleteFunc(c.doubts, func(d pilotDoubt) bool { return d.rule == rule })
}

// weigh reports a comparison that is suspect. On a rig whose error bar is a large part of the allowance, sound devices
// would make every run inconclusive; there an open question is listed, but does not decide the verdict.
func (c *pilotChecker) weigh(b breach, allowance float64, format string, args ...any) {
	if !b.measure.suspect() {
		return
	}
	if !b.measure.certain() {
		b.harmless = true
		if b.measure.uncertainty > allowance/4 {
			b.severity = Warn
		}
	}
	c.report(b, format, args...)
}

// A pilotWait is something that an end must do within a time. With no time at all it is a matter of order, and is
// reported only when certain: an end that does the two things in turn, as it should, is always inside the error bar.
type pilotWait struct {
	breach
	what    string // follows "to"
	limit   float64
	from    timeline.Stamp
	sampled bool           // only samples show it, whereas a pilot reading holds until the next
	still   timeline.Stamp // the latest sample that lacked it
	open    bool
}

// pilotPatience is how long past its limit a wait runs, in milliseconds, so that the finding can say how long it took.
const pilotPatience = 1000

// await opens a wait, unless it is open already.
func (c *pilotChecker) await(w *pilotWait, begun pilotWait) {
	if !w.open {
		*w = begun
		w.open, w.still, w.at, w.subject = true, w.from, w.from.T+time.Duration(w.limit*1e6), cmp.Or(w.subject, w.what)
		c.waits = append(c.waits, w)
	}
}

func (c *pilotChecker) closeWait(w *pilotWait) {
	w.open = false
	c.waits = slices.DeleteFunc(c.waits, func(x *pilotWait) bool { return x == w })
}

// done ends a wait because the thing has happened.
func (c *pilotChecker) done(w *pilotWait, at timeline.Stamp) {
	if !w.open {
		return
	}
	c.closeWait(w)
	b := w.breach
	b.measure = c.elapsed(w.from, at).atMost(w.limit)
	switch {
	case w.limit > 0:
		c.weigh(b, w.limit, "The %s took %s to %s; it has %s.", noun(b.party), span(max(b.measure.value, 0)), w.what, span(w.limit))
	case b.measure.certain():
		c.report(b, "The %s was %s too late to %s.", noun(b.party), span(b.measure.value), w.what)
	}
}

// drop ends waits whose things have not happened, and reports those whose time had certainly run out.
func (c *pilotChecker) drop(waits ...*pilotWait) {
	for _, w := range waits {
		if w.open {
			c.giveUp(w)
		}
	}
}

func (c *pilotChecker) giveUp(w *pilotWait) {
	c.closeWait(w)
	b := w.breach
	switch b.measure = c.overdue(w); {
	case !b.measure.certain():
	case w.limit > 0:
		c.report(b, "The %s did not %s in %s; it has %s.", noun(b.party), w.what, span(b.measure.value), span(w.limit))
	default:
		c.report(b, "The %s did not %s, nor in the next %s.", noun(b.party), w.what, span(b.measure.value))
	}
}

// review gives up the waits that are long overdue.
func (c *pilotChecker) review(event timeline.Event) {
	_, end := event.(*timeline.End)
	for i := len(c.waits) - 1; i >= 0; i-- {
		if w := c.waits[i]; end || c.overdue(w).excess > pilotPatience {
			c.drop(w)
		}
	}
}

// overdue measures how long a wait is known to have gone on. The pilot's next edge may be dated a little late.
func (c *pilotChecker) overdue(w *pilotWait) comparison {
	until := w.still
	if !w.sampled {
		until = timeline.Stamp{T: c.now, Uncertainty: 2 * c.blur}
	}
	return c.elapsed(w.from, until).atMost(w.limit)
}
