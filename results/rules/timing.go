package rules

import (
	"time"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
	"v2gbench/stack/v2gtp"
)

const timerTables = "ISO 15118-2 Table 109; SAE J2847/2 Table 2; DIN 70121 Tables 75 and 77; ISO 15118-20 Tables 215 to 223"

var (
	responseTimeout = declare(Rule{
		ID: "v2g/response-timeout", Title: "The charger answers each request before the vehicle's timeout.",
		Party: timeline.EVSE, Severity: Fail, Unit: "ms", Source: timerTables, Quirks: []string{"Q42", "Q43"},
		Limits:      "2 s; CurrentDemand 250 ms; the -20 charge loop 500 ms; 5 s for ServiceDetail, certificates and, in -2, PaymentDetails and PowerDelivery",
		Requirement: Requirements{ISO2: "V2G2-436", ISO20: "ISO 15118-20 Tables 215 to 223", DIN: "DIN 70121 Tables 75 and 77", J2847: "J2847/2 5.6.3.1"},
		Explains:    true, Reaction: true, momentary: true,
	})
	responseTime = declare(Rule{
		ID: "v2g/response-time", Title: "The charger answers each request within its performance time.",
		Party: timeline.EVSE, Severity: Warn, Unit: "ms", Source: timerTables, Quirks: []string{"Q42", "Q43"},
		Limits:      "1.5 s; CurrentDemand 25 ms; the -20 charge loop 250 ms; 4.5 s where the timeout is 5 s",
		Requirement: Requirements{ISO2: "V2G2-435", ISO20: "ISO 15118-20 Tables 215 to 223", DIN: "DIN 70121 Tables 75 and 77", J2847: "J2847/2 5.6.2"},
	})
	requestTimeout = declare(Rule{
		ID: "v2g/request-timeout", Title: "The vehicle sends its next request before the charger's timeout.",
		Party: timeline.EV, Severity: Fail, Unit: "ms", Source: timerTables, Quirks: []string{"Q43"},
		Limits:      "60 s; the -20 charge loop 500 ms",
		Requirement: Requirements{ISO2: "V2G2-443", ISO20: "V2G20-443", DIN: "DIN 70121 Tables 75 and 77", J2847: "J2847/2 5.6.4.3"},
		Explains:    true, Reaction: true, momentary: true,
	})
	requestTime = declare(Rule{
		ID: "v2g/request-time", Title: "The vehicle sends its next request within its performance time.",
		Party: timeline.EV, Severity: Warn, Unit: "ms", Source: timerTables,
		Limits:      "40 s; J2847/2 56 s; the -20 charge loop 250 ms",
		Requirement: Requirements{ISO2: "V2G2-434", ISO20: "ISO 15118-20 Tables 215 to 223", DIN: "DIN 70121 Tables 75 and 77", J2847: "J2847/2 5.6.2"},
	})
	timeoutIgnored = declare(Rule{
		ID: "v2g/timeout-ignored", Title: "An end whose timeout has expired ends the session.",
		Severity: Warn, Unit: "ms", Limits: "the timeout and 250 ms", Source: "ISO 15118-2 8.7.2, 8.7.3; the allowance is ISO 15118-4's",
		Requirement: Requirements{ISO2: "V2G2-438, V2G2-537", J2847: "J2847/2 5.6.3.3, 5.3.4.35"},
	})
	vehicleSilent = declare(Rule{
		ID: "v2g/vehicle-silent", Title: "The vehicle does not abandon a session without a SessionStopReq.",
		Party: timeline.EV, Severity: Warn, Limit: 2000, Unit: "ms", Source: "ISO 15118-2 8.8.4.2; the limit is this bench's",
		Requirement: Requirements{ISO2: "V2G2-728"}, Quirks: []string{"Q07", "Q40"}, Explains: true, Reaction: true,
	})
	linkDelay = declare(Rule{
		ID: "tcp/lost-in-transit", Title: "A message is late or missing while TCP retransmits, so the link and not a slow device may be why.",
		Severity: Warn, Unit: "ms", Limits: "the message's timeout", Source: "field reports", Quirks: []string{"Q25"},
		Explains: true, momentary: true,
	})
)

// A timer is a timeout and the performance time below it, in milliseconds.
type timer struct{ timeout, performance float64 }

func (t timer) expiry(start timeline.Stamp) time.Duration {
	return start.T + time.Duration(t.timeout*float64(time.Millisecond))
}

// ranOut says that an end which gave up after so long did so on its timeout. Its own timer starts before the
// frame reaches the wire, so it may seem a little early.
func (t timer) ranOut(waited measurement) bool { return waited.value >= earlyTimer*t.timeout }

const earlyTimer = 0.95

// allowance is the time in milliseconds that ISO 15118-4 grants a device beyond a timeout.
const allowance = 250

// responseTimer is what bounds the answer to a request.
func responseTimer(p Protocol, req *turn) timer {
	switch req.Step {
	case signals.ChargeLoop:
		if p == ISO20 {
			return timer{500, 250}
		} else if req.Coupling == timeline.DC {
			return timer{250, 25}
		}
	case signals.ServiceDetail, signals.CertificateInstallation, signals.CertificateUpdate, signals.PaymentDetails:
		return timer{5000, 4500}
	case signals.PowerDelivery:
		if p == ISO2 {
			return timer{5000, 4500}
		}
	}
	return timer{2000, 1500}
}

// requestTimer is what bounds the request after the latest response.
func (s *session) requestTimer() timer {
	switch {
	case s.protocol == ISO20 && s.res.Step == signals.ChargeLoop,
		s.protocol == ISO20 && s.coupling == timeline.DC && s.res.Step == signals.PowerDelivery &&
			s.req.Progress == signals.Start && !s.req.Processing.Busy(): // V2G20-2010
		return timer{500, 250}
	case s.protocol == J2847:
		return timer{60_000, 56_000}
	}
	return timer{60_000, 40_000}
}

// awaitsRequest says that it is the vehicle's turn, and that the record would show its request.
func (s *session) awaitsRequest() bool {
	return !s.pending && s.res.present && s.req.present && s.inStep && !s.stopped && !s.refused && s.whole(s.res.T)
}

// watchClock notes a timeout as it expires, so that what the other end does about it is seen as a reaction.
func (s *session) watchClock() {
	now := timeline.Stamp{T: s.now}
	s.story.overdue = timeline.Unknown
	if s.pending && responseTimer(s.protocol, &s.req).ranOut(s.elapsed(s.req.Stamp, now)) {
		s.story.overdue = timeline.EVSE
	} else if s.awaitsRequest() && s.requestTimer().ranOut(s.elapsed(s.res.Stamp, now)) {
		s.story.overdue = timeline.EV
	}
}

// timeResponse judges how long the response at hand took.
func (s *session) timeResponse() { s.timeAnswer(&s.req, &s.res) }

func (s *session) timeAnswer(req, res *turn) {
	limits, took := responseTimer(s.protocol, req), s.elapsed(req.Stamp, res.Stamp)
	slow := took.atMost(limits.performance)
	if !slow.suspect() || !s.whole(req.T) {
		return
	}
	late := breach{
		rule: responseTimeout, party: timeline.EVSE, at: min(res.T, limits.expiry(req.Stamp)),
		subject: res.name, measure: took.atMost(limits.timeout), unprovoked: true,
	}
	switch resent := req.resent || res.resent; {
	case late.measure.suspect() && resent:
		late.rule, late.party = linkDelay, timeline.Unknown
		s.report(late, "%s came after %s, with a TCP retransmission in between; the vehicle waits %s.",
			res.name, span(took.value), span(limits.timeout))
	case late.measure.suspect():
		s.report(late, "%s took %s; the vehicle waits %s.", res.name, span(took.value), span(limits.timeout))
	case !resent:
		s.report(breach{rule: responseTime, party: timeline.EVSE, at: res.T, subject: res.name, measure: slow},
			"%s took %s; it is due within %s.", res.name, span(took.value), span(limits.performance))
	}
}

// beforeRequest judges when a request comes, while req and res are still the previous exchange.
func (s *session) beforeRequest(m *timeline.Message) {
	if s.over {
		return
	}
	if s.pending {
		s.overlap(m)
		return
	}
	if !s.awaitsRequest() {
		return
	}
	if m.Name != "SessionStopReq" && m.Name != "PowerDeliveryReq" {
		s.carriedOn(timeline.EV, m.T, s.elapsed(s.req.Stamp, s.res.Stamp), responseTimer(s.protocol, &s.req), s.res.name)
	}
	limits, took := s.requestTimer(), s.elapsed(s.res.Stamp, m.Stamp)
	slow := took.atMost(limits.performance)
	if !slow.suspect() {
		return
	}
	late := breach{
		rule: requestTimeout, party: timeline.EV, at: min(m.T, limits.expiry(s.res.Stamp)),
		subject: m.Name, measure: took.atMost(limits.timeout), unprovoked: true,
	}
	switch resent := s.res.resent || m.Retransmitted; {
	case late.measure.suspect() && resent:
		late.rule, late.party = linkDelay, timeline.Unknown
		s.report(late, "%s came %s after %s, with a TCP retransmission in between; the charger waits %s.",
			m.Name, span(took.value), s.res.name, span(limits.timeout))
	case late.measure.suspect():
		s.report(late, "%s came %s after %s; the charger waits %s.", m.Name, span(took.value), s.res.name, span(limits.timeout))
		s.lateRequest = lateness{took, limits, m.Stamp}
	case !resent:
		s.report(breach{rule: requestTime, party: timeline.EV, at: m.T, subject: m.Name, measure: slow},
			"%s came %s after %s; it is due within %s.", m.Name, span(took.value), s.res.name, span(limits.performance))
	}
}

// lateness is a request that came after the charger's timeout.
type lateness struct {
	took   measurement
	limits timer
	at     timeline.Stamp
}

// carriedOn reports an end that goes on as if what it waited for had come in time.
func (s *session) carriedOn(p timeline.Party, at time.Duration, waited measurement, limits timer, awaited string) {
	if c := waited.atMost(limits.timeout + allowance); c.certain() {
		s.report(breach{rule: timeoutIgnored, party: p, at: at, subject: awaited, measure: c},
			"The %s carried on after waiting %s for %s; its timeout is %s.", noun(p), span(waited.value), awaited, span(limits.timeout))
	}
}

// overlap judges a request that comes while the previous one is unanswered.
func (s *session) overlap(m *timeline.Message) {
	if !s.inStep || !s.res.present && s.partial {
		return
	}
	if responseTimer(s.protocol, &s.req).ranOut(s.elapsed(s.req.Stamp, m.Stamp)) {
		s.unanswered(m.Stamp)
	} else {
		s.report(breach{rule: requestOverlap, party: timeline.EV, at: m.T, subject: m.Name},
			"%s was sent while %s was still unanswered.", m.Name, s.req.name)
	}
	s.inStep, s.abandoned = false, s.req.pair()
}

// neverAnswered judges a request that is still open when the record of its session ends.
func (s *session) neverAnswered() {
	if s.pending && s.closed.party != timeline.EVSE || s.pending && s.story.overdue == timeline.EVSE {
		s.unanswered(s.closed.Stamp)
	}
	s.pending, s.story.overdue = s.pending && s.closed.party == timeline.Unknown, timeline.Unknown
}

func (s *session) unanswered(until timeline.Stamp) {
	limits, waited := responseTimer(s.protocol, &s.req), s.elapsed(s.req.Stamp, until)
	if !limits.ranOut(waited) || !s.whole(s.req.T) || !s.inStep || s.refused || s.stopped || s.partial && !s.res.present {
		return
	}
	b := breach{rule: responseTimeout, party: timeline.EVSE, at: min(until.T, limits.expiry(s.req.Stamp)), subject: s.req.name}
	if c := waited.atMost(limits.timeout); c.certain() {
		b.measure = c
	}
	if s.req.resent {
		b.rule, b.party = linkDelay, timeline.Unknown
		s.report(b, "%s was retransmitted and never answered: the link or the charger was gone.", s.req.name)
		return
	}
	s.report(b, "%s got no response in %s; the vehicle waits %s.", s.req.name, span(waited.value), span(limits.timeout))
}

// timeSilence judges a session that ends while it is the vehicle's turn.
func (s *session) timeSilence(c closing) {
	if !s.awaitsRequest() || c.party == timeline.EV {
		return
	}
	limits, waited := s.requestTimer(), s.elapsed(s.res.Stamp, c.Stamp)
	switch {
	case s.res.resent && waited.value > vehicleSilent.Limit:
		s.flag(linkDelay, timeline.Unknown, s.res.T,
			"%s was retransmitted and no request followed: the link or the vehicle was gone.", s.res.name)
	// In a capture, silence with no end to it may as well be a pulled plug.
	case limits.ranOut(waited) && (c.party == timeline.EVSE || s.start.Source == timeline.Live):
		b := breach{rule: requestTimeout, party: timeline.EV, at: s.res.T, subject: "none"}
		if late := waited.atMost(limits.timeout); late.certain() {
			b.measure = late
		}
		s.report(b, "No request followed %s in %s; the charger waits %s.", s.res.name, span(waited.value), span(limits.timeout))
	case waited.atMost(vehicleSilent.Limit).certain():
		s.report(breach{rule: vehicleSilent, party: timeline.EV, at: s.res.T, measure: waited.atMost(vehicleSilent.Limit)},
			"The vehicle sent nothing more after %s, for %s, and did not end the session.", s.res.name, span(waited.value))
	}
}

// sideMessage times the exchanges that ISO 15118-20 runs beside the charge loop.
func (s *session) sideMessage(m *timeline.Message) {
	open := &s.side[m.PayloadType-uint16(v2gtp.ScheduleRenegotiation)]
	if m.Party == timeline.EV {
		open.take(m)
		s.asked = asking{}
		return
	}
	if open.present {
		s.timeAnswer(open, &turn{Stamp: m.Stamp, name: m.Name, resent: m.Retransmitted})
		open.present = false
	}
	if s.aside.Code.Failed() {
		s.noteFailure(s.aside.Code, m.Name)
		s.report(breach{rule: failureCode, party: timeline.EVSE, at: m.T, subject: m.Name},
			"The charger ended the session with %s in %s.", s.aside.Code, m.Name)
	}
}

// ResponseLimits returns the performance time and the timeout, in milliseconds, for the answer to a request of a schema set.
func ResponseLimits(schema string, step signals.Step, coupling timeline.Coupling) (performance, timeout float64) {
	limits := responseTimer(new(Judge).protocolOf(schema), &turn{Reading: signals.Reading{Step: step, Coupling: coupling}})
	return limits.performance, limits.timeout
}
