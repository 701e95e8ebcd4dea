package rules

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"v2gbench/plc/homeplug"
	"v2gbench/results/timeline"
)

const (
	slacMaxRuns     = 16
	slacMaxChargers = 8
	// A capture on a bridge or a VLAN shows a frame twice within this time.
	slacEcho = 2 * time.Millisecond
)

// A slacMark is when something happened, if it has.
type slacMark = timeline.Optional[timeline.Stamp]

// A slacChecker follows every vehicle's matching, and what becomes of the link.
type slacChecker struct {
	j    *Judge
	runs []*slacRun // the latest of each vehicle, oldest first
	last timeline.HomePlug

	slacAttempt
	matched *slacRun
	usedKey timeline.Optional[homeplug.NMK] // of the latest link that carried messages
	session bool                            // V2G messages are flowing
	traffic bool                            // something has used a link

	keyed     slacMark // when the local modem first took a key
	pilot     timeline.PilotState
	invited   slacMark // since when the pilot has shown 5 %
	withdrawn slacMark // when it last stopped doing so
	amplitude timeline.Optional[slacFrame]
}

// A slacAttempt is what has happened since the link was last seen to work.
type slacAttempt struct {
	furthest  *slacRun
	oneSided  timeline.Optional[slacFrame]
	unheeded  slacMark // an invitation that no request followed
	requested bool
}

func (c *slacChecker) observe(event timeline.Event) {
	switch e := event.(type) {
	case *timeline.HomePlug:
		c.homePlug(e)
	case *timeline.Pilot:
		c.pilotChange(e)
	case *timeline.Link:
		c.link(e)
	case *timeline.SDPRequest, *timeline.SDPResponse, *timeline.TCPOpen:
		c.linkWorks()
	case *timeline.Message:
		if c.linkWorks(); c.matched != nil {
			c.usedKey = timeline.Some(c.matched.key)
		}
		c.session = e.Name != "SessionStopReq" && e.Name != "SessionStopRes"
	case *timeline.TCPClose:
		c.session = false
	case *timeline.End:
		c.unconfirmedMap(e.Stamp)
		for _, r := range c.runs {
			c.close(r, e.Stamp)
		}
		c.explain(e)
	}
}

func (c *slacChecker) linkWorks() {
	c.traffic, c.slacAttempt = true, slacAttempt{requested: true}
	if c.matched != nil {
		c.matched.linked = true
	}
}

func (c *slacChecker) link(e *timeline.Link) {
	if !e.Up {
		if c.session && (c.invited.Valid || !c.withdrawn.Valid) {
			c.j.flag(slacLinkLost, timeline.Unknown, e.T, "The powerline link went down in the middle of the session.")
		}
		c.session = false
		return
	}
	if r := c.matched; r != nil && !r.linked {
		c.timed(slacJoinTime, timeline.Unknown, r.progress, e.Stamp, "The link came up %s after CM_SLAC_MATCH.CNF.")
	}
	c.linkWorks()
}

func (c *slacChecker) pilotChange(e *timeline.Pilot) {
	if e.State == timeline.StateB && (c.pilot == timeline.StateC || c.pilot == timeline.StateD) {
		for _, r := range c.runs {
			r.toggles++
		}
	}
	if c.pilot = e.State; e.State == timeline.StateA {
		c.session = false
	}
	plugged := e.State == timeline.StateB || e.State == timeline.StateC || e.State == timeline.StateD
	switch digital := plugged && e.Duty.Valid && e.Duty.Value >= 3 && e.Duty.Value <= 7; {
	case digital && !c.invited.Valid:
		c.invited = timeline.Some(e.Stamp)
		if !c.requested {
			c.unheeded = cmp.Or(c.unheeded, c.invited)
		}
	case !digital && c.invited.Valid:
		c.invited, c.withdrawn = slacMark{}, timeline.Some(e.Stamp)
	}
}

func (c *slacChecker) homePlug(e *timeline.HomePlug) {
	mmtype := homeplug.MMType(e.Type)
	if mmtype == homeplug.TypeSetKeyCnf && !c.keyed.Valid {
		c.keyed = timeline.Some(e.Stamp)
	}
	if !mmtype.IsSLAC() && mmtype != homeplug.TypeAmpMapReq && mmtype != homeplug.TypeAmpMapCnf && mmtype != slacVendorProfile {
		return
	}
	echo := c.j.start.Source == timeline.Capture && e.T-c.last.T < slacEcho && bytes.Equal(e.Frame, c.last.Frame)
	c.last = *e
	frame, err := homeplug.Parse(e.Frame)
	if echo || frame.Message == nil || err != nil && !c.j.whole(0) {
		return
	}
	f := slacFrame{frame, e.Stamp, slacLayouts[frame.Type()].sender}
	if f.party == timeline.Unknown {
		c.besideMatching(f)
		return
	}
	if request, ok := f.Message.(*homeplug.SlacParmReq); ok {
		if id := request.RunID; slacWord.Match(id[:]) {
			c.j.flag(slacTextRunID, timeline.EV, e.T, "The vehicle's RunID is the text %s.", quoted(string(id[:])))
		}
		c.request(f, request.RunID)
	}
	r := c.find(f.vehicle())
	if f.vehicle() == homeplug.Broadcast && c.matched != nil && c.matched.chosen == f.Src {
		r = c.matched
	}
	switch {
	case r != nil:
		c.follow(r, f)
	case len(c.runs) > 0 || c.session:
		c.crosstalk(f.Stamp, f.vehicle(), "Frames of another vehicle's matching (%v) leak into this cable.")
	default:
		c.oneSided = timeline.Some(f)
	}
}

func (c *slacChecker) find(vehicle homeplug.MAC) *slacRun {
	for _, r := range c.runs {
		if r.vehicle == vehicle {
			return r
		}
	}
	return nil
}

// request opens a run, unless it repeats the request of an open one.
func (c *slacChecker) request(f slacFrame, id homeplug.RunID) {
	if c.unheeded.Valid && c.invited.Valid {
		c.timed(slacStartTime, timeline.EV, c.invited.Value, f.Stamp, "The first CM_SLAC_PARM.REQ came %s after the pilot showed 5 %% duty.")
	}
	c.requested, c.unheeded = true, slacMark{}
	r := c.find(f.Src)
	if r != nil && r.stage <= slacConfirmed && ms(f.T-r.request.T) < slacMatchSequence {
		r.earlierID, r.id, r.request = r.id, id, f.Stamp
		r.requests++
		c.repeated(f, r.requests)
		return
	}
	number := 1
	if r != nil && !r.linked {
		number = r.number + 1
	}
	if r == nil && len(c.runs) == slacMaxRuns {
		r = c.runs[0]
	}
	if r != nil {
		c.close(r, f.Stamp)
		c.runs = slices.DeleteFunc(c.runs, func(x *slacRun) bool { return x == r })
	}
	r = &slacRun{vehicle: f.Src, number: number, id: id, earlierID: id, request: f.Stamp, requests: 1, progress: f.Stamp}
	c.runs = append(c.runs, r)
	c.rank(r)
}

// Qualcomm's own report of a sound, which is all that some modems give.
const slacVendorProfile homeplug.MMType = 0xA14E

// besideMatching reads a modem's measurements and the amplitude map.
func (c *slacChecker) besideMatching(f slacFrame) {
	switch m := f.Message.(type) {
	case *homeplug.AttenProfileInd:
		if r := c.find(m.VehicleMAC); r != nil {
			r.atCharger, r.measured = true, r.measured || m.Groups > 0
		}
	case *homeplug.Vendor:
		// A vehicle's host receives these too.
		if len(c.runs) > 0 && c.j.start.Role == timeline.EVSE {
			c.runs[len(c.runs)-1].atCharger = true
		}
	case *homeplug.AmpMapReq:
		if f.party = c.matched.sender(f); f.party != timeline.Unknown {
			c.amplitude = timeline.Some(f)
		}
	case *homeplug.AmpMapCnf:
		if f.party = c.matched.sender(f); !c.amplitude.Valid || f.party != c.amplitude.Value.party.Peer() {
			return
		}
		c.answered(f, c.amplitude.Value.Stamp)
		if c.amplitude.Valid = false; m.Result != 0 {
			c.j.flag(slacAmplitudeMap, f.party, f.T, "The %s refused the amplitude map with result %d.", noun(f.party), m.Result)
		}
	}
}

func (c *slacChecker) unconfirmedMap(end timeline.Stamp) {
	f := c.amplitude.Value
	if c.amplitude.Valid && c.j.whole(f.T) && c.j.elapsed(f.Stamp, end).atMost(slacMatchResponse).certain() {
		c.j.flag(slacAmplitudeMap, f.party.Peer(), f.T, "The %s did not answer CM_AMP_MAP.REQ.", noun(f.party.Peer()))
	}
}

func (c *slacChecker) crosstalk(at timeline.Stamp, who homeplug.MAC, format string) {
	c.j.report(breach{rule: slacCrosstalk, at: at.T, subject: who.String()}, format, who)
}

// timed judges an interval against its rule's limit. The text has one verb, for the interval.
func (c *slacChecker) timed(rule *Rule, party timeline.Party, from, to timeline.Stamp, text string) {
	if took := c.j.elapsed(from, to).atMost(rule.Limit); took.suspect() {
		c.j.report(breach{rule: rule, party: party, at: to.T, subject: text, measure: took}, text, span(took.value))
	}
}

func (c *slacChecker) answered(f slacFrame, request timeline.Stamp) {
	c.timed(slacResponseTime, f.party, request, f.Stamp, f.Name()+" took %s.")
}

func (c *slacChecker) repeated(f slacFrame, times int) {
	if count := (measurement{value: float64(times)}).atMost(slacRetries.Limit); count.suspect() {
		c.j.report(breach{rule: slacRetries, party: f.party, at: f.T, subject: f.Name(), measure: count},
			"The %s sent %s %d times in a row.", noun(f.party), f.Name(), times)
	}
}
