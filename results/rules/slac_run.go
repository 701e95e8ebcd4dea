package rules

import (
	"fmt"
	"math"
	"slices"

	"v2gbench/plc/homeplug"
	"v2gbench/results/timeline"
)

// A slacStage is the last thing that a run achieved.
type slacStage int

const (
	slacRequested slacStage = iota
	slacConfirmed
	slacSounded
	slacReported
	slacAcknowledged
	slacKeyRequested
	slacKeyed
)

// A slacRun is one vehicle's way from CM_SLAC_PARM.REQ to the key.
type slacRun struct {
	vehicle       homeplug.MAC
	id, earlierID homeplug.RunID
	number        int // among the vehicle's runs since it last had a link
	stage         slacStage
	progress      timeline.Stamp // when it reached the stage
	chargers      []*slacCharger
	foreign       bool // the vehicle talks to a charger that the record does not show
	linked        bool
	flaw          slacFlaw // the latest that the other end has not got over

	request               timeline.Stamp
	requests              int
	firstSound, lastSound timeline.Stamp // announcements included
	starts, sounds        int
	remaining             int
	atCharger, measured   bool // the charger's modem is in the record; it gave a profile
	acknowledged          slacMark
	decided               bool

	validation slacMark // the latest request
	counting   bool
	validated  bool
	toggles    int

	keyRequest  timeline.Stamp
	keyRequests int
	chosen      homeplug.MAC
	key         homeplug.NMK
}

type slacCharger struct {
	mac          homeplug.MAC
	report       timeline.Stamp // the latest
	reports      int
	attenuation  homeplug.Decibels
	acknowledged bool
}

// A slacFlaw is a reason that the other end had to ignore a message.
type slacFlaw struct {
	party timeline.Party
	text  string
}

func (r *slacRun) charger(mac homeplug.MAC) *slacCharger {
	for _, known := range r.chargers {
		if known.mac == mac {
			return known
		}
	}
	return nil
}

func (r *slacRun) nearest() (nearest *slacCharger) {
	for _, known := range r.chargers {
		if known.reports > 0 && (nearest == nil || known.attenuation < nearest.attenuation) {
			nearest = known
		}
	}
	return nearest
}

// sender tells the two matched hosts apart, for a frame from one to the other.
func (r *slacRun) sender(f slacFrame) timeline.Party {
	switch {
	case r == nil:
	case f.Src == r.vehicle && f.Dst == r.chosen:
		return timeline.EV
	case f.Src == r.chosen && f.Dst == r.vehicle:
		return timeline.EVSE
	}
	return timeline.Unknown
}

func (c *slacChecker) reach(r *slacRun, stage slacStage, f slacFrame) {
	if stage <= r.stage {
		return
	}
	if r.stage, r.progress = stage, f.Stamp; r.flaw.party != f.party {
		r.flaw = slacFlaw{}
	}
	c.rank(r)
}

// fault reports a flaw of a frame, and remembers it in case the run ends there.
func (c *slacChecker) fault(r *slacRun, rule *Rule, f slacFrame, subject, flaw string) {
	text := fmt.Sprintf("The %s's %s %s.", noun(f.party), f.Name(), flaw)
	c.j.report(breach{rule: rule, party: f.party, at: f.T, subject: f.Name() + subject}, "%s", text)
	r.flaw = slacFlaw{f.party, text}
}

// late remembers a frame that came after its receiver had given up.
func (c *slacChecker) late(r *slacRun, f slacFrame, since timeline.Stamp, timeout float64) {
	if took := c.j.elapsed(since, f.Stamp).atMost(timeout); took.certain() {
		r.flaw = slacFlaw{f.party, fmt.Sprintf("The %s's %s came after %s, and the %s waits %s.",
			noun(f.party), f.Name(), span(took.value), noun(f.party.Peer()), span(timeout))}
	}
}

func (c *slacChecker) follow(r *slacRun, f slacFrame) {
	if f.party == timeline.EVSE && !c.hear(r, f) {
		return
	}
	if r.foreign = r.foreign || len(r.chargers) == 0 && f.Type() != homeplug.TypeSlacParmReq; r.foreign {
		c.aside(r, f)
		return
	}
	c.step(r, f)
	for field, flaw := range f.flaws {
		c.fault(r, slacField, f, field, flaw)
	}
	if id, err := f.Get("RunID"); err == nil && id != r.id.String() && id != r.earlierID.String() {
		c.fault(r, slacRunID, f, "", fmt.Sprintf("has RunID %s, and the run has %v", id, r.id))
	}
}

// aside notes a run whose charger the record does not show. It is not judged, since its frames come through by chance.
func (c *slacChecker) aside(r *slacRun, f slacFrame) {
	if c.furthest == r {
		c.furthest = nil
	}
	if c.traffic || c.furthest != nil {
		c.crosstalk(f.Stamp, r.vehicle, "Vehicle %v is heard matching with a charger that is not on this cable.")
		return
	}
	c.oneSided = timeline.Some(f)
}

// hear notes the charger that sent a frame, and reports whether there was room for it.
func (c *slacChecker) hear(r *slacRun, f slacFrame) bool {
	if r.charger(f.Src) != nil {
		return true
	}
	if len(r.chargers) == slacMaxChargers {
		return false
	}
	r.chargers = append(r.chargers, &slacCharger{mac: f.Src})
	if len(r.chargers) > 1 {
		c.j.report(breach{rule: slacCrosstalk, at: f.T}, "More than one charger answered the vehicle: %v and %v.", r.chargers[0].mac, f.Src)
	}
	return true
}

func (c *slacChecker) step(r *slacRun, f slacFrame) {
	switch m := f.Message.(type) {
	case *homeplug.SlacParmCnf:
		c.answered(f, r.request)
		if r.stage == slacRequested {
			c.reach(r, slacConfirmed, f)
			c.late(r, f, r.request, slacMatchResponse)
		}
	case *homeplug.StartAttenCharInd:
		c.start(r, f)
	case *homeplug.MNBCSoundInd:
		c.sound(r, f, int(m.Remaining))
	case *homeplug.AttenCharInd:
		c.result(r, f, m)
	case *homeplug.AttenCharRsp:
		if known := r.charger(f.Dst); known != nil && known.reports > 0 && !known.acknowledged {
			c.answered(f, known.report)
			c.reach(r, slacAcknowledged, f)
			known.acknowledged, r.acknowledged = true, timeline.Some(f.Stamp)
		}
	case *homeplug.ValidateReq:
		c.validateRequest(r, f, m)
	case *homeplug.ValidateCnf:
		c.validateReply(r, f, m)
	case *homeplug.SlacMatchReq:
		c.keyRequest(r, f)
	case *homeplug.SlacMatchCnf:
		c.keyReply(r, f, m)
	}
}

// pace judges the time since the last announcement or sound, which spans so many intervals.
func (c *slacChecker) pace(r *slacRun, f slacFrame, intervals int) {
	if r.starts+r.sounds == 0 {
		r.firstSound = f.Stamp
		confirmed := r.progress
		c.reach(r, slacSounded, f)
		if f.Type() == homeplug.TypeStartAttenCharInd {
			c.timed(slacSequenceTime, timeline.EV, r.request, f.Stamp, "Sounding began %s after CM_SLAC_PARM.REQ.")
			c.late(r, f, confirmed, slacMatchSequence)
		}
	} else {
		gap := c.j.elapsed(r.lastSound, f.Stamp)
		gap.value /= float64(max(intervals, 1))
		if slow := gap.atMost(50); slow.suspect() {
			c.j.report(breach{rule: slacSoundInterval, party: timeline.EV, at: f.T, subject: "slow", measure: slow},
				"The vehicle left %s between two messages of its sounding.", span(gap.value))
		}
	}
	r.lastSound = f.Stamp
}

func (c *slacChecker) start(r *slacRun, f slacFrame) {
	// One that was lost on the wire may lie between this and the last.
	c.pace(r, f, slacStarts-r.starts)
	if r.starts++; r.sounds > 0 {
		c.fault(r, slacOrder, f, "", "comes after a sound")
	} else if r.starts > slacStarts {
		c.fault(r, slacSoundCount, f, "", "comes more than 3 times")
	}
}

func (c *slacChecker) sound(r *slacRun, f slacFrame, remaining int) {
	before, lostStarts := r.remaining, 0
	if r.sounds == 0 {
		before, lostStarts = slacSounds, max(slacStarts-r.starts, 0)
	}
	c.pace(r, f, before-remaining+lostStarts)
	if r.sounds++; remaining >= before {
		c.fault(r, slacSoundCount, f, "", fmt.Sprintf("says that %d remain, where the count should fall from 9 to 0", remaining))
	}
	if r.remaining = remaining; remaining > 0 || r.starts+r.sounds == 1 {
		return
	}
	// The wire bunches frames up, so only the mean shows a vehicle that is too quick. Its clock counts whole ms.
	mean := c.j.elapsed(r.firstSound, f.Stamp)
	intervals := float64(r.starts + r.sounds - 1)
	mean = measurement{math.Round(mean.value / intervals), mean.uncertainty / intervals}
	if quick := mean.atLeast(20); quick.certain() {
		c.j.report(breach{rule: slacSoundInterval, party: timeline.EV, at: f.T, subject: "quick", measure: quick},
			"The vehicle's sounds came only %s apart.", span(mean.value))
	}
}

func (c *slacChecker) result(r *slacRun, f slacFrame, m *homeplug.AttenCharInd) {
	known := r.charger(f.Src)
	known.report, known.attenuation = f.Stamp, m.Attenuation.Mean()
	known.reports++
	if c.repeated(f, known.reports); known.reports > 1 {
		return
	}
	if r.stage < slacSounded {
		if c.j.whole(r.request.T) {
			c.fault(r, slacOrder, f, "", "comes before any sounding")
		}
		return
	}
	c.reach(r, slacReported, f)
	c.timed(slacResultTime, timeline.EVSE, r.firstSound, f.Stamp, "CM_ATTEN_CHAR.IND came %s after sounding began.")
	c.late(r, f, r.firstSound, slacAttenResults)
	if r.atCharger && !r.measured {
		c.j.flag(slacNotMeasured, timeline.EVSE, f.T, "The charger's modem gave no attenuation profile, so the %.1f dB that it reports was not measured.", known.attenuation)
	}
}

// decide marks the vehicle's first request after the results.
func (c *slacChecker) decide(r *slacRun, f slacFrame) {
	// A vehicle may wait out its timer for a charger that has confirmed and not reported.
	awaited := slices.ContainsFunc(r.chargers, func(known *slacCharger) bool { return known.reports == 0 })
	if !r.decided && r.acknowledged.Valid && !awaited {
		c.timed(slacDecisionTime, timeline.EV, r.acknowledged.Value, f.Stamp, f.Name()+" came %s after CM_ATTEN_CHAR.RSP.")
		c.late(r, f, r.acknowledged.Value, slacMatchSession)
	}
	r.decided = true
}

func (c *slacChecker) validateRequest(r *slacRun, f slacFrame, m *homeplug.ValidateReq) {
	c.decide(r, f)
	r.validation, r.counting, r.toggles = timeline.Some(f.Stamp), m.Timer > 0, 0
	r.progress = f.Stamp
	if window := (float64(m.Timer) + 1) * 100; r.counting && (window < 600 || window > 3500) {
		c.fault(r, slacValidation, f, "", "asks for "+span(window)+" of counting, outside 600 ms to 3.5 s")
	}
}

func (c *slacChecker) validateReply(r *slacRun, f slacFrame, m *homeplug.ValidateCnf) {
	if r.validation.Valid && !r.counting {
		c.answered(f, r.validation.Value)
	}
	if !r.counting || m.Result != homeplug.ValidateSuccess {
		return
	}
	r.validated, r.progress = true, f.Stamp
	seen := c.j.start.Pilot == timeline.Measured || c.j.start.Pilot == timeline.Emulated
	switch {
	case !seen || !c.j.whole(r.validation.Value.T):
	case r.toggles < 1 || r.toggles > 3:
		c.j.flag(slacValidation, timeline.EV, f.T, "The vehicle toggled the pilot %d times while validating, instead of 1 to 3.", r.toggles)
	case int(m.Toggles) != r.toggles && len(r.chargers) == 1: // a neighbour rightly counts none
		c.fault(r, slacValidation, f, "", fmt.Sprintf("counts %d pilot toggles, and there were %d", m.Toggles, r.toggles))
	}
}

func (c *slacChecker) keyRequest(r *slacRun, f slacFrame) {
	if r.chosen != f.Dst {
		r.chosen, r.keyRequests = f.Dst, 0
	}
	r.keyRequest = f.Stamp
	r.keyRequests++
	if c.repeated(f, r.keyRequests); r.keyRequests > 1 {
		return
	}
	sounded := r.stage >= slacSounded
	c.reach(r, slacKeyRequested, f)
	c.decide(r, f)
	if !sounded && c.j.whole(r.request.T) {
		c.fault(r, slacOrder, f, "", "comes before any sounding")
	}
	chosen, nearest := r.charger(f.Dst), r.nearest()
	if chosen == nil || chosen.reports == 0 || r.validation.Valid {
		return
	}
	if chosen.attenuation > nearest.attenuation && nearest.acknowledged {
		c.j.flag(slacChoice, timeline.EV, f.T, "The vehicle chose %v at %.1f dB over %v at %.1f dB.",
			chosen.mac, chosen.attenuation, nearest.mac, nearest.attenuation)
	}
	if weak := (measurement{value: float64(chosen.attenuation)}).atMost(slacUnsure.Limit); weak.suspect() {
		c.j.report(breach{rule: slacUnsure, party: timeline.EV, at: f.T, measure: weak},
			"The vehicle accepted %.1f dB without validation, as many cars do.", chosen.attenuation)
	}
}

func (c *slacChecker) keyReply(r *slacRun, f slacFrame, m *homeplug.SlacMatchCnf) {
	if r.stage == slacKeyed {
		return
	}
	if r.chosen != f.Src {
		if c.j.whole(r.request.T) {
			c.fault(r, slacOrder, f, "", "hands out a key that was not asked for")
		}
		return
	}
	c.answered(f, r.keyRequest)
	c.reach(r, slacKeyed, f)
	c.late(r, f, r.keyRequest, slacMatchResponse)
	c.matched, r.key = r, m.NMK
	if m.NID != m.NMK.NID() {
		c.j.report(breach{rule: slacKey, party: timeline.EVSE, at: f.T, subject: "NID"}, "The charger's NID is not the one that its key gives.")
	}
	if c.usedKey == timeline.Some(m.NMK) {
		c.j.report(breach{rule: slacKey, party: timeline.EVSE, at: f.T, subject: "NMK"}, "The charger handed out the key of the session before.")
	}
	if r.number > 1 {
		c.j.flag(slacAttempts, timeline.Unknown, f.T, "The key was handed over in run %d.", r.number)
	}
}

// close judges what a run lacks, once nothing more can come.
func (c *slacChecker) close(r *slacRun, at timeline.Stamp) {
	if r.foreign {
		return
	}
	if r.stage >= slacReported && (r.starts < slacStarts || r.sounds < slacSounds) {
		c.j.flag(slacSoundsMissing, timeline.Unknown, r.lastSound.T, "The record has %d of 3 announcements and %d of 10 sounds.", r.starts, r.sounds)
	}
	nearest := r.nearest()
	if nearest == nil {
		return
	}
	if far := (measurement{value: float64(nearest.attenuation)}).atMost(slacAttenuation.Limit); far.suspect() {
		if c.matched != nil && c.matched.vehicle != r.vehicle && r.stage < slacKeyRequested {
			c.crosstalk(nearest.report, r.vehicle, "Vehicle %v is heard faintly, from another outlet.")
			return
		}
		c.j.report(breach{rule: slacAttenuation, at: nearest.report.T, measure: far}, "The nearest charger reports %.1f dB.", nearest.attenuation)
	}
	switch r.stage {
	case slacReported:
		c.notRepeated(timeline.EVSE, "CM_ATTEN_CHAR.IND", nearest.reports, nearest.report, at)
	case slacKeyRequested:
		c.notRepeated(timeline.EV, "CM_SLAC_MATCH.REQ", r.keyRequests, r.keyRequest, at)
	}
}

func (c *slacChecker) notRepeated(party timeline.Party, name string, times int, last, now timeline.Stamp) {
	few := measurement{value: float64(times)}.atLeast(slacNoRetry.Limit)
	if few.suspect() && c.j.whole(last.T) && c.waited(last, now, slacMatchSequence) {
		c.j.report(breach{rule: slacNoRetry, party: party, at: last.T, subject: name, measure: few},
			"The %s's %s got no answer, and is in the record %d of 3 times.", noun(party), name, times)
	}
}
