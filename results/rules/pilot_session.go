package rules

import (
	"strings"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

var (
	pilotLost = declare(Rule{
		ID: "pilot/lost", Title: "The pilot was shorted, withdrawn or unplugged before the session was over.",
		Severity: Pass, Source: pilotSourceIEC, ChargeX: "CX014", Quirks: []string{"Q04"}, Explains: true, Reaction: true,
	})
	pilotReadyEarly = declare(Rule{
		ID: "pilot/ready-early", Title: "The vehicle stays in state B until the parameters are agreed (DC) or it asks for power (AC at 5 %).",
		Party: timeline.EV, Severity: Fail, Source: pilotSourceISO, Quirks: []string{"Q01"}, Unconfirmed: DIN | J2847, Explains: true,
		Requirement: Requirements{ISO2: "V2G2-912, V2G2-846", ISO20: "V2G20-912, V2G20-1617", DIN: "V2G-DC-501"},
	})
	pilotReadyLate = declare(Rule{
		ID: "pilot/ready-late", Title: "The vehicle is in state C or D for the cable check (DC) or on asking for power (AC).",
		Party: timeline.EV, Severity: Fail, Limits: "DC before the request; AC 250 ms after", Unit: "ms", Source: pilotSourceISO, Explains: true,
		Requirement: Requirements{ISO2: "V2G2-912, V2G2-847", ISO20: "V2G20-912, V2G20-847", DIN: "V2G-DC-501", J2847: "J2847/2 5.3.4.17"},
	})
	pilotReadyLeft = declare(Rule{
		ID: "pilot/ready-left", Title: "The vehicle stays in state C or D until it stops power delivery, unless it has found an error.",
		Party: timeline.EV, Severity: Warn, Source: pilotSourceISO, Quirks: []string{"Q08"}, Explains: true, Reaction: true,
		Requirement: Requirements{ISO2: "V2G2-914, V2G2-849", ISO20: "V2G20-914", DIN: "V2G-DC-668"},
	})
	pilotReleaseLate = declare(Rule{
		ID: "pilot/release-late", Title: "The vehicle goes back to state B when it stops power delivery.",
		Party: timeline.EV, Severity: Fail, Limits: "DC before its next request; AC 250 ms", Unit: "ms", Source: pilotSourceISO,
		Requirement: Requirements{ISO2: "V2G2-913, V2G2-848", ISO20: "V2G20-913, V2G20-848", DIN: "V2G-DC-502"},
		Unconfirmed: J2847, Explains: true,
	})
	pilotUnchecked = declare(Rule{
		ID: "pilot/state-unchecked", Title: "A DC charger answers OK to the cable check only in state C or D, and at the end only in state B.",
		Party: timeline.EVSE, Severity: Fail, Unit: "ms", Source: pilotSourceISO,
		Requirement: Requirements{ISO2: "V2G2-918, V2G2-922", ISO20: "V2G20-918, V2G20-922", DIN: "V2G-DC-547, V2G-DC-556", J2847: "J2847/2 5.3.4.17"},
	})
	pilotDutyLeft = declare(Rule{
		ID: "pilot/duty-in-session", Title: "The charger keeps its 5 % duty cycle until the session ends, unless it stops for an error.",
		Party: timeline.EVSE, Severity: Fail, Source: pilotSourceISO, Quirks: []string{"Q06"}, Unconfirmed: DIN | J2847,
		Requirement: Requirements{ISO2: "V2G2-915, V2G2-857", ISO20: "V2G20-1408"}, Explains: true, Reaction: true,
	})
	pilotRetain = declare(Rule{
		ID: "pilot/oscillator-retain", Title: "A DIN 70121 charger keeps its oscillator on for a while after SessionStopRes.",
		Party: timeline.EVSE, Severity: Warn, Limit: 1500, Unit: "ms", Source: "DIN 70121, as public implementations cite it",
		Requirement: Requirements{DIN: "V2G-DC-968"}, Unconfirmed: DIN, Reaction: true,
	})
	pilotOscillatorOn = declare(Rule{
		ID: "pilot/oscillator-after-error", Title: "An AC charger stops its oscillator after it has reported a contactor error.",
		Party: timeline.EVSE, Severity: Fail, Limit: 250, Unit: "ms", Source: pilotSourceISO,
		Requirement: Requirements{ISO2: "V2G2-866"}, Unconfirmed: ISO20,
	})
	pilotS2Late = declare(Rule{
		ID: "pilot/stays-ready", Title: "The vehicle leaves state C or D when the charger stops its oscillator.",
		Party: timeline.EV, Severity: Fail, Limit: 6000, Unit: "ms", Source: pilotSourceIEC,
		Requirement: Requirements{Any: "IEC 61851-1 Table A.6"}, Unconfirmed: everyProtocol,
	})
	pilotOutlived = declare(Rule{
		ID: "pilot/session-outlives", Title: "The session ends when the pilot is lost.",
		Severity: Fail, Limit: 5000, Unit: "ms", Source: pilotSourceISO + "; the time is that of public conformance tests",
		Requirement: Requirements{ISO2: "V2G2-737", DIN: "V2G-DC-668"}, Quirks: []string{"Q08"}, Unconfirmed: DIN | J2847 | ISO20,
	})
)

// pilotACWindow is how long an AC vehicle has to switch after a PowerDeliveryReq, in milliseconds.
const pilotACWindow = 250

// pilotTalk is what the session at hand asks of the pilot.
type pilotTalk struct {
	session    *session
	active     bool // it has begun, and nobody has begun to end it
	authorized bool
	checked    bool // a cable check was asked for
	started    bool // so was power
	delivering bool // and it has not been asked to stop
	holding    bool // the vehicle must stay ready
	releasing  bool // DC: the next request must find state B
	wrongAsked bool // the latest request found the pilot in the wrong state, and it still is
	stoppedAt  timeline.Optional[timeline.Stamp]

	toReady, toB, okUnready, okReady, oscillator, s2, outlived pilotWait
}

// pilotID picks one of a rule's two requirements, such as those for DC and for AC.
func (c *pilotChecker) pilotID(rule *Rule, first bool) string {
	one, other, both := strings.Cut(rule.Requirement.For(c.protocol), ", ")
	if first || !both {
		return one
	}
	return other
}

func (c *pilotChecker) of(rule *Rule, first bool) breach {
	return breach{rule: rule, party: rule.Party, requirement: c.pilotID(rule, first)}
}

func (c *pilotChecker) takeMessage(m *timeline.Message) {
	s, t := c.session, &c.talk
	if s == nil {
		return
	}
	if t.session != s {
		c.endTalk(m.Stamp)
		c.drop(&t.okUnready, &t.okReady, &t.oscillator, &t.s2, &t.toB)
		*t = pilotTalk{session: s, active: !s.over}
		c.beginPower()
	}
	switch c.reading {
	case &s.req.Reading:
		c.pilotRequest(&s.req)
		c.powerRequest(&s.req)
	case &s.res.Reading:
		c.pilotResponse(&s.req, &s.res)
		c.powerResponse(&s.req, &s.res)
	}
}

// endTalk notes that the session is over, or that an end has begun to end it.
func (c *pilotChecker) endTalk(at timeline.Stamp) {
	t := &c.talk
	t.active, t.holding, t.delivering = false, false, false
	c.drop(&t.toReady)
	c.drop(&c.ac.closing)
	c.done(&t.outlived, at)
}

func (c *pilotChecker) pilotRequest(req *turn) {
	t, p, dc := &c.talk, &c.lines, c.direct()
	t.wrongAsked = false
	if t.releasing && p.ready() {
		c.await(&t.toB, pilotWait{breach: c.of(pilotReleaseLate, true), from: req.Stamp, what: "go to state B before " + req.name})
	}
	t.releasing = false
	switch {
	case req.Step == signals.Parameters && dc && t.active && p.connected() && p.nominal():
		c.report(breach{rule: pilotDutyLeft, party: timeline.EVSE, at: req.T, requirement: c.pilotID(pilotDutyLeft, true)},
			"The duty cycle was %s %% in a DC session, which needs 5 %%.", decimal(float64(p.Duty.Value), 1))
	case req.Step == signals.CableCheck:
		c.askedReady(req, !t.checked, 0, "go to state C before "+req.name)
		t.checked, t.wrongAsked = true, p.known() && !p.ready()
	case req.Step == signals.PowerDelivery && req.Progress == signals.Start:
		if !dc && !t.started {
			c.askedReady(req, true, pilotACWindow, "go to state C after asking for power")
		}
		t.started, t.delivering = true, t.active
		t.holding = t.active
	case req.Step == signals.PowerDelivery && (dc || req.Progress != signals.Renegotiate):
		t.holding, t.delivering = false, false
		c.forgive(pilotReadyLeft)
		c.drop(&t.toReady)
		if !dc && req.Progress == signals.Stop && p.ready() {
			c.await(&t.toB, pilotWait{breach: c.of(pilotReleaseLate, false), from: req.Stamp, limit: pilotACWindow, what: "go to state B after asking to stop"})
		}
	case req.Step == signals.WeldingDetection, req.Step == signals.SessionStop:
		t.holding, t.delivering, t.wrongAsked = false, false, dc && p.ready() && c.protocol != J2847
		c.forgive(pilotReadyLeft)
		c.done(&t.outlived, req.Stamp)
	}
	// The charger may then refuse, whatever the pilot is later found to have been.
	t.session.doubtful = t.session.doubtful || t.wrongAsked || t.toReady.open
}

// askedReady takes the request for which the vehicle must be ready, and until which it must not be.
func (c *pilotChecker) askedReady(req *turn, first bool, limit float64, what string) {
	t, p, dc := &c.talk, &c.lines, limit == 0
	if !p.known() || !t.active {
		return
	}
	t.holding = true
	if !first {
		return
	}
	if p.connected() && !p.ready() {
		c.await(&t.toReady, pilotWait{breach: c.of(pilotReadyLate, dc), from: req.Stamp, limit: limit, what: what})
		return
	}
	due, name := req.Stamp, req.name
	due.Uncertainty += c.transit(timeline.EV)
	if dc {
		due, name = t.session.res.Stamp, t.session.res.name
	}
	early := c.elapsed(c.readyAt, due).atMost(0)
	if p.ready() && early.certain() && !t.session.partial && (dc || p.digital()) {
		b := c.of(pilotReadyEarly, dc)
		b.at, b.measure, b.unit = c.readyAt.T, early, "ms"
		c.report(b, "The vehicle was in state %s %s before %s.", p.State, span(early.value), name)
	}
}

func (c *pilotChecker) pilotResponse(req, res *turn) {
	t, p := &c.talk, &c.lines
	if res.Code.Failed() {
		if res.Code == "FAILED_ContactorError" && !c.direct() && p.offering() {
			c.await(&t.oscillator, pilotWait{breach: c.of(pilotOscillatorOn, true), from: res.Stamp, limit: pilotOscillatorOn.Limit,
				what: "stop its oscillator after FAILED_ContactorError"})
		}
		c.forgive(pilotDutyLeft)
		c.drop(&t.toB)
		c.endTalk(res.Stamp)
		return
	}
	if res.Step != req.Step {
		return
	}
	if t.wrongAsked {
		w, state := &t.okReady, "B"
		if res.Step == signals.CableCheck {
			w, state = &t.okUnready, "C"
		}
		b := c.of(pilotUnchecked, res.Step == signals.CableCheck)
		if c.plays(timeline.EVSE) {
			b.severity = Warn // the bench's charger is tolerant by design
		}
		c.await(w, pilotWait{breach: b, from: res.Stamp, what: "see state " + state + " before it answered " + req.name + " with OK"})
	}
	switch {
	case res.Step == signals.Authorization && !res.Processing.Busy():
		t.authorized = true
	case res.Step == signals.PowerDelivery && req.Progress == signals.Stop:
		t.releasing = c.direct()
	case res.Step == signals.SessionStop && req.Progress != signals.RenegotiateService:
		t.stoppedAt = timeline.Some(res.Stamp)
		c.forgive(pilotDutyLeft)
		c.forgive(pilotLost)
		c.endTalk(res.Stamp)
	}
}

// pilotMoved judges a change of the pilot against the session.
func (c *pilotChecker) pilotMoved(was *pilotLines) {
	t, p := &c.talk, &c.lines
	// With MCS, state EC is a vehicle that is still ready.
	ready := p.ready() || p.State == "EC"
	switch {
	case !p.connected():
		c.drop(&t.toReady, &t.toB, &t.okReady, &t.oscillator, &t.s2)
	case ready:
		c.done(&t.toReady, p.Stamp)
		c.done(&t.okUnready, p.Stamp)
	default:
		c.done(&t.toB, p.Stamp)
		c.done(&t.okReady, p.Stamp)
		c.done(&t.s2, p.Stamp)
	}
	t.wrongAsked = t.wrongAsked && was.ready() == p.ready()
	switch {
	case was.connected() && !p.connected():
		c.lostPilot(was)
	case was.ready() && !ready && t.holding:
		t.holding = false
		c.doubt(c.of(pilotReadyLeft, c.direct()), p.Stamp, c.transit(timeline.EV),
			"The vehicle went from state %s to %s during %s, which stops the charge.",
			was.State, p.State, t.session.stage)
		if c.direct() {
			c.mustEnd(timeline.EVSE)
		}
	}
	if p.connected() && was.connected() {
		c.oscillatorMoved(was, ready)
	}
}

func (c *pilotChecker) lostPilot(was *pilotLines) {
	t, p := &c.talk, &c.lines
	unplugged := p.State == timeline.StateA || p.Proximity == timeline.Unplugged
	if t.session != nil && !t.active || unplugged && !t.active && (!was.ready() || !c.flowing()) {
		return
	}
	b, bound := breach{rule: pilotLost, subject: string(p.State)}, c.start.Role.Peer()
	text := "The pilot fell to 0 V: a short, a broken wire, or a charger without power."
	switch {
	case p.State == timeline.StateF:
		b.party, bound, text = timeline.EVSE, timeline.EV, "The charger signalled state F: it is not available."
	case p.State == timeline.StateA:
		bound, text = timeline.EVSE, "The pilot went to state A: the plug was pulled, or CP or PE is broken."
	case unplugged:
		text = "The plug was pulled."
	case p.State == timeline.StateInvalid:
		text = "The pilot went to a level that is no state."
	}
	if c.driven == p.State {
		b.party = c.start.Role
	}
	c.doubt(b, p.Stamp, c.transit(b.party), "%s", text)
	t.holding = false
	c.mustEnd(bound)
}

func (c *pilotChecker) mustEnd(party timeline.Party) {
	t := &c.talk
	if !t.active || t.session.req.ending() {
		return
	}
	b := breach{rule: pilotOutlived, party: party}
	if party != timeline.EV {
		b.severity, b.requirement = Warn, "IEC 61851-23" // ISO 15118 says this of the vehicle only
	}
	c.await(&t.outlived, pilotWait{breach: b, from: c.lines.Stamp, limit: pilotOutlived.Limit,
		what: "end the session after the pilot went to state " + string(c.lines.State)})
}

func (c *pilotChecker) oscillatorMoved(was *pilotLines, ready bool) {
	t, p, dc := &c.talk, &c.lines, c.direct()
	stopped := was.offering() && !p.offering()
	if p.offering() {
		c.drop(&t.s2)
	} else {
		c.done(&t.oscillator, p.Stamp)
	}
	if stopped && ready {
		c.await(&t.s2, pilotWait{breach: c.of(pilotS2Late, true), from: p.Stamp, limit: pilotS2Late.Limit, what: "leave state C after the oscillator stopped"})
	}
	if stopped && t.stoppedAt.Valid && c.protocol == DIN && !t.session.refused {
		t.stoppedAt.Value.Uncertainty += c.transit(timeline.EVSE)
		if kept := c.elapsed(t.stoppedAt.Value, p.Stamp).atLeast(pilotRetain.Limit); kept.certain() {
			c.report(breach{rule: pilotRetain, party: timeline.EVSE, at: p.T, measure: kept},
				"The charger stopped its oscillator %s after SessionStopRes; it stays on for 1.5 s.", span(max(kept.value, 0)))
		}
	}
	if stopped {
		t.holding, t.stoppedAt.Valid = false, false
		c.drop(&t.toReady)
	}
	if !t.active || !dc && (!t.authorized || !was.digital()) {
		return
	}
	b := c.of(pilotDutyLeft, dc)
	switch {
	case stopped && dc:
		b.severity, b.subject = Warn, "stopped" // which is how a charger signals an emergency
		c.doubt(b, p.Stamp, c.transit(b.party), "The charger withdrew its 5 %% signal, or its readiness, during %s.", t.session.stage)
	case stopped:
		b.severity, b.subject = Pass, "stopped" // V2G2-851: it may have no energy
		c.doubt(b, p.Stamp, c.transit(b.party), "The charger stopped its oscillator during %s, which makes some vehicles end the session.", t.session.stage)
	case p.nominal() && !was.nominal():
		if !dc {
			b.severity = Warn // V2G2-853 asks for this very change on external authorization
		}
		c.doubt(b, p.Stamp, c.transit(b.party), "The charger went from 5 %% to %s %% duty during %s.", decimal(float64(p.Duty.Value), 1), t.session.stage)
	}
}
