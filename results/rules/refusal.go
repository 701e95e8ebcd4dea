package rules

import (
	"fmt"
	"slices"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

const codeClauses = "ISO 15118-2 8.8.3; SAE J2847/2 5.3.3"

var (
	failureCode = declare(Rule{
		ID: "v2g/failure-code", Title: "The charger does not end the session with a failure code.",
		Party: timeline.EVSE, Severity: Fail, Source: codeClauses, Explains: true, Reaction: true,
		Requirement: Requirements{ISO2: "V2G2-458", ISO20: "V2G20-2220, V2G20-2222", J2847: "J2847/2 5.3.3.2"},
	})
	refusalMissing = declare(Rule{
		ID: "v2g/refusal-missing", Title: "The charger refuses a faulty request.",
		Party: timeline.EVSE, Severity: Fail, Source: codeClauses, Quirks: []string{"Q33"},
		Requirement: Requirements{ISO2: "V2G2-459 to V2G2-479", J2847: "J2847/2 5.3.3"},
	})
	refusalCode = declare(Rule{
		ID: "v2g/refusal-code", Title: "A refusal has the code that the standard gives for the fault.",
		Party: timeline.EVSE, Severity: Warn, Source: codeClauses,
		Requirement: Requirements{ISO2: "V2G2-458", J2847: "J2847/2 5.3.3.2"},
	})
	warningCode = declare(Rule{
		ID: "v2g/warning-code", Title: "An ISO 15118-20 charger turned a request down with a warning.",
		Party: timeline.EVSE, Severity: Pass, Source: "ISO 15118-20 response codes", Explains: true, momentary: true,
	})
	earlyStop = declare(Rule{
		ID: "v2g/early-stop", Title: "The vehicle does not give up before charging. Only ISO 15118-2 has no place for this in its sequence.",
		Party: timeline.EV, Severity: Warn, Source: sequenceClauses, Quirks: []string{"Q06", "Q07", "Q39", "Q40", "Q41"},
		Requirement: Requirements{ISO2: "V2G2-538", ISO20: "V2G20-2644", DIN: "V2G-DC-648"}, Explains: true, Reaction: true,
	})
)

// A refusal is what a faulty request must be answered with.
type refusal struct {
	rule        *Rule          // that the request broke; nil when it is sound
	codes       []signals.Code // any of them; none for any failure code
	requirement Requirements
}

// refuse reports a faulty request, and notes the answer that is due. The first fault decides the requirement.
func (s *session) refuse(rule *Rule, requirement Requirements, code signals.Code, format string, args ...any) {
	b := breach{rule: rule, party: timeline.EV, at: s.req.T, subject: string(code)}
	if rule == selection || rule == wrongParameters {
		b.requirement = requirement.For(s.protocol) // the standards define these faults by their refusals
	}
	s.report(b, format, args...)
	if s.due.rule == nil {
		s.due.rule, s.due.requirement = rule, requirement
	}
	s.due.codes = append(s.due.codes, code)
}

// judgeCode judges the ResponseCode at hand against what the request deserved.
func (s *session) judgeCode(answers bool) {
	res, due := &s.res, s.due
	b := breach{party: timeline.EVSE, at: res.T, subject: res.name + string(res.Code)}
	switch {
	case res.Code.Failed() && res.Step == signals.Handshake:
		s.noProtocol()
	case res.Code.Failed() && s.refused:
	case res.Code.Failed():
		s.failure(b)
		if due.rule != nil && len(due.codes) > 0 && !slices.Contains(due.codes, res.Code) {
			b.rule, b.requirement = refusalCode, due.requirement.For(s.protocol)
			s.report(b, "The charger refused %s with %s, where %s is due.", s.req.name, res.Code, due.codes[0])
		}
	case res.Code.Warning():
		b.rule = warningCode
		s.report(b, "The charger answered %s with %s.", s.req.name, res.Code)
	case answers && due.rule != nil:
		b.rule, b.requirement = refusalMissing, due.requirement.For(s.protocol)
		if s.plays(timeline.EVSE) || due.rule.Severity != Fail || due.rule.Unconfirmed&s.protocol != 0 {
			b.severity = Warn // the bench's charger is tolerant by design
		}
		s.report(b, "The charger answered %s with %s, although it breaks %s.", s.req.name, res.Code, due.rule.ID)
	case answers && s.lateRequest.at == s.req.Stamp:
		s.carriedOn(timeline.EVSE, res.T, s.lateRequest.took, s.lateRequest.limits, s.req.name)
	}
	if res.Code.Failed() {
		s.noteFailure(res.Code, res.name)
	}
}

func (s *session) noteFailure(code signals.Code, name string) {
	if !s.refused {
		s.refused, s.failedWith = true, fmt.Sprintf("%s in %s", code, name)
		s.lastError = s.failedWith
	}
}

func (s *session) failure(b breach) {
	res := &s.res
	b.rule, b.chargeX = failureCode, failureChargeX(res)
	why := ""
	needsPilot := steps(signals.CableCheck, signals.WeldingDetection, signals.SessionStop).has(res.Step) && res.Code == "FAILED"
	switch {
	case s.due.rule != nil || s.story.provokedBy(timeline.EV, res.T):
	case res.Step == signals.CableCheck && res.Isolation == "Fault":
		b.severity, b.blameless, why = Warn, true, " It reported an insulation fault."
	case res.Step == signals.Authorization && res.Code == "FAILED" && s.staged != s.req.Stamp:
		// V2G2-713 has it end the waiting in this way.
		b.severity, b.blameless, b.chargeX = Warn, true, "CX009"
		why = " No authorization had come in " + span(ms(res.T-s.staged.T)) + "."
	case needsPilot && s.start.Pilot != timeline.Measured && s.start.Pilot != timeline.Emulated:
		// V2G2-918 and V2G2-922 demand this very answer when the pilot is in the wrong state.
		b.severity, why = Inconclusive, " That is right if the pilot was in the wrong state, which the record does not show."
	case s.mayBeDIN && res.Step == signals.Parameters && res.Code == "FAILED_SequenceError":
		b.severity, b.requirement = Inconclusive, "V2G-DC-444"
		why = " That is right for a DIN 70121 charger, which expects the ContractAuthenticationReq that J2847/2 of 2012 lacks: play din."
	case s.doubtful || !s.pending:
		b.severity = Warn
	case res.Code == "FAILED_SequenceError":
		why = " The request was in its place."
	case res.Code == "FAILED_UnknownSession":
		why = " The request had the right SessionID."
	case s.start.Source != timeline.Live:
		b.severity = Warn // the charger may have a reason that no capture shows
	}
	if res.FaultText != "" {
		why += " Its header says " + quoted(res.FaultText) + "."
	}
	if s.survivable() {
		b.severity, b.requirement = Warn, "V2G2-558"
		s.report(b, "The charger refused to update the contract with %s.%s", res.Code, why)
		return
	}
	s.report(b, "The charger ended the session with %s in %s.%s", res.Code, res.name, why)
}

// survivable says that the latest response refuses the update of a contract. V2G2-558 lets the session go on with
// the old one, and V2G2-539 lets the charger end it.
func (s *session) survivable() bool {
	code := s.res.Code
	return s.protocol == ISO2 && s.res.Step == signals.CertificateUpdate && code.Failed() && code != "FAILED_SequenceError" && code != "FAILED_UnknownSession"
}

func failureChargeX(res *turn) string {
	switch {
	case res.Code == "FAILED_ContactorError":
		return "CX017"
	case res.Code != "FAILED":
		return ""
	case res.Step == signals.CableCheck:
		return "CX011"
	case res.Step == signals.PreCharge:
		return "CX012"
	}
	return ""
}

// earlyStop reports the first request by which the vehicle shuts down before power was delivered.
func (s *session) earlyStop() {
	req := &s.req
	wasLeaving := s.leaving
	if s.leaving = req.ending(); wasLeaving && !s.leaving {
		s.story.dismiss(func(x *suspect) bool { return x.rule == earlyStop }) // it did not mean it
	}
	if !s.leaving || wasLeaving || s.delivered || s.charged || s.partial || s.refused || s.res.GoToPause {
		return
	}
	// The note in 8.7.4.4 lets a vehicle begin with a pause.
	pausing := req.Step == signals.PowerDelivery && s.res.Step == signals.Parameters
	b := breach{rule: earlyStop, party: timeline.EV, at: req.T, severity: either(s.protocol == ISO2 && s.doubtful && !pausing, Warn, Pass)}
	b.blameless = s.plays(timeline.EV) // the bench leaves a charger that does not suit its profile, and has not failed
	s.report(b, "The vehicle gave up with %s %s.%s", req.name, s.where(req.Stamp), s.hint())
}

// where says how far the session had come.
func (s *session) where(at timeline.Stamp) string {
	switch {
	case s.res.Step == signals.WeldingDetection:
		return "during welding detection"
	case s.res.Step != s.stage: // the stage stays behind once the vehicle shuts down
	case s.res.Processing.Busy() || s.stage == signals.PreCharge || s.stage == signals.ChargeLoop:
		return fmt.Sprintf("after %s of %s", span(ms(at.T-s.staged.T)), s.stage)
	}
	return "after " + s.lastName()
}

// hint adds what the last exchanges suggest about a vehicle's giving up.
func (s *session) hint() string {
	switch {
	case s.res.Step == signals.PreCharge && s.res.Present.Volts.Valid:
		return fmt.Sprintf(" The charger last reported %s V for a target of %s V.",
			decimal(float64(s.res.Present.Volts.Value), 1), decimal(float64(s.target.Volts.Value), 1))
	case s.stage == signals.Authorization && s.res.Processing.Busy():
		return " The charger had not authorized it yet."
	case s.stage == signals.CableCheck && s.res.Processing.Busy():
		return " The charger had not finished; it may take 40 s."
	case s.stage < signals.Parameters && s.offered != "":
		return " The charger offered " + s.offered + "."
	case (s.stage == signals.Parameters || s.stage == signals.ScheduleExchange) && s.ranges != "":
		return " " + s.ranges
	}
	return ""
}
