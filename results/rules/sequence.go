package rules

import (
	"slices"
	"strings"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

const sequenceClauses = "ISO 15118-2 8.8.4; SAE J2847/2 5.3.4; DIN 70121 and ISO 15118-20 by public implementations"

var (
	sequence = declare(Rule{
		ID: "v2g/sequence", Title: "Each request is one that may follow the response before it.",
		Party: timeline.EV, Severity: Fail, Source: sequenceClauses, Quirks: []string{"Q06", "Q40"}, Explains: true, momentary: true,
		Requirement: Requirements{ISO2: "V2G2-538", ISO20: "V2G20-459", DIN: "V2G-DC-390", J2847: "J2847/2 5.3.4.36"},
	})
	requestOverlap = declare(Rule{
		ID: "v2g/request-overlap", Title: "The vehicle waits for a response before it sends its next request.",
		Party: timeline.EV, Severity: Fail, Source: "ISO 15118-2 8.7.2.2", Explains: true, momentary: true,
		Requirement: Requirements{ISO2: "V2G2-437", J2847: "J2847/2 5.6.3.2"},
	})
	wrongResponse = declare(Rule{
		ID: "v2g/wrong-response", Title: "The charger sends one response to each request, and the one that belongs to it.",
		Party: timeline.EVSE, Severity: Fail, Source: sequenceClauses, Explains: true, momentary: true,
		Requirement: Requirements{ISO2: "V2G2-538", J2847: "J2847/2 5.3.4.37"},
	})
	errorIgnored = declare(Rule{
		ID: "v2g/error-ignored", Title: "After a failure code or a wrong response the vehicle does nothing but shut down.",
		Party: timeline.EV, Severity: Fail, Source: sequenceClauses, Unconfirmed: DIN,
		Requirement: Requirements{ISO2: "V2G2-728", ISO20: "V2G20-2220, V2G20-2222", DIN: "V2G-DC-649", J2847: "J2847/2 5.3.4.1"},
	})
)

// successors are the requests that may follow a response, with the requirement that says so where it is known.
type successors struct {
	requirement string
	steps       stepSet
	doubtful    stepSet // the sources disagree, so neither the request nor its refusal is a fault
}

type stepSet uint32

func steps(list ...signals.Step) (set stepSet) {
	for _, s := range list {
		set |= 1 << s
	}
	return set
}

func (set stepSet) has(s signals.Step) bool { return set&(1<<s) != 0 }

func (set stepSet) String() string {
	var names []string
	for s := signals.Handshake; s <= signals.SessionStop; s++ {
		if set.has(s) {
			names = append(names, s.String())
		}
	}
	if len(names) == 0 {
		return "nothing"
	}
	return strings.Join(names, " or ")
}

func next(requirement string, list ...signals.Step) successors {
	return successors{requirement: requirement, steps: steps(list...)}
}

func (n successors) perhaps(list ...signals.Step) successors {
	n.doubtful |= steps(list...)
	return n
}

type sequenceChecker struct {
	endless
	*session
	allowed       successors
	previous      string // the response that they follow
	renegotiating bool
}

func init() {
	registerSession(func(s *session) sessionChecker {
		return &sequenceChecker{session: s, allowed: next("", signals.Handshake), previous: "the connection was opened"}
	})
}

func (c *sequenceChecker) request() {
	req := &c.req
	switch {
	case c.survivable() && req.Step == signals.PaymentDetails:
	case c.refused || c.misanswered:
		c.doubtful = true
		if !req.ending() {
			c.report(breach{rule: errorIgnored, party: timeline.EV, at: req.T, subject: req.name},
				"The vehicle went on with %s after %s.", req.name, c.lastError)
		}
	case !c.inStep:
	case c.protocol == DIN && req.Step == signals.Parameters && c.res.Step == signals.ServiceSelection:
		// J2847/2 of 2012 has no authorization and shares DIN's namespace, so the vehicle may be following that.
		c.doubtful = true
		c.report(breach{rule: sequence, party: timeline.EV, at: req.T, requirement: "V2G-DC-444", severity: Warn},
			"The vehicle left out ContractAuthenticationReq, as in J2847/2 of 2012; DIN 70121 requires it.")
	case req.Step == signals.Other || c.allowed.doubtful.has(req.Step) || c.exotic():
		c.doubtful = true
	case !c.allowed.steps.has(req.Step):
		c.outOfPlace()
	case req.Step > signals.Parameters && req.Coupling != "" && c.coupling != "" && req.Coupling != c.coupling:
		c.misplaced("", "%s belongs to %s, but the session is %s.", req.name, upper(req.Coupling), upper(c.coupling))
	case req.Progress == signals.Renegotiate && c.protocol == ISO2 && !c.delivered:
		c.misplaced("V2G2-841", "PowerDeliveryReq asks to renegotiate before charging has started.")
		c.due.codes = nil // V2G2-812 names no particular code
	case req.Progress == signals.Renegotiate && c.protocol == ISO20,
		req.Progress == signals.Start && c.res.Step == signals.ChargeLoop:
		c.doubtful = true
	}
}

func upper(c timeline.Coupling) string { return strings.ToUpper(string(c)) }

// exotic says that the session is wireless or by pantograph, whose order no source here gives.
func (c *sequenceChecker) exotic() bool {
	return c.protocol == ISO20 && (c.res.Step == signals.Other || slices.Contains([]int{3, 4, 7}, c.service))
}

func (c *sequenceChecker) outOfPlace() {
	req := &c.req
	// Giving up before energy flows is v2g/early-stop's business.
	if req.ending() && !c.energized && c.res.present && !c.stopped {
		c.doubtful = true
		return
	}
	c.misplaced(c.allowed.requirement, "%s came after %s, where the sequence allows %s.", req.name, c.previous, c.allowed.steps)
}

func (c *sequenceChecker) misplaced(requirement, format string, args ...any) {
	// A vehicle that leaves the charge loop by the shortest way may be answering an emergency.
	if c.req.ending() && (c.injectionInForce() || c.story.provokedBy(timeline.EVSE, c.req.T)) {
		c.doubtful = true
		return
	}
	c.report(breach{rule: sequence, party: timeline.EV, at: c.req.T, subject: c.req.name, requirement: requirement}, format, args...)
	c.due = refusal{rule: sequence, codes: []signals.Code{"FAILED_SequenceError"},
		requirement: Requirements{ISO2: "V2G2-459", ISO20: "V2G20-459", DIN: "V2G-DC-390", J2847: "J2847/2 5.3.3.3"}}
}

func (c *sequenceChecker) response() {
	c.previous = c.res.name
	if c.req.Progress != "" {
		c.previous += " to " + string(c.req.Progress)
	}
	if c.res.Step == signals.PowerDelivery && !c.req.Processing.Busy() {
		c.renegotiating = c.req.Progress == signals.Renegotiate
		c.energized = c.req.Progress != signals.Stop
	}
	switch c.protocol {
	case ISO2:
		c.allowed = c.afterISO2()
	case ISO20:
		c.allowed = c.afterISO20()
	case DIN, J2847:
		c.allowed = c.afterDIN()
	default:
		c.allowed = next("", signals.SessionSetup)
	}
	if c.protocol == J2847 {
		c.allowed.requirement = ""
	}
}

func (c *sequenceChecker) afterDIN() successors {
	busy := c.res.Processing.Busy()
	switch c.res.Step {
	case signals.Handshake:
		return next("V2G-DC-437", signals.SessionSetup)
	case signals.SessionSetup:
		return next("V2G-DC-439", signals.ServiceDiscovery)
	case signals.ServiceDiscovery:
		return next("V2G-DC-441", signals.ServiceSelection)
	case signals.ServiceSelection:
		if c.protocol == J2847 {
			return next("", signals.Parameters).perhaps(signals.Authorization)
		}
		return next("V2G-DC-444", signals.Authorization)
	case signals.Authorization:
		return either(busy, next("V2G-DC-497", signals.Authorization), next("V2G-DC-495", signals.Parameters))
	case signals.Parameters:
		return either(busy, next("V2G-DC-498", signals.Parameters), next("V2G-DC-453", signals.CableCheck))
	case signals.CableCheck:
		n := either(c.cableCheckBusy(), next("V2G-DC-418", signals.CableCheck), next("V2G-DC-455", signals.PreCharge))
		if c.protocol == J2847 || c.res.Isolation == "Invalid" {
			n = n.perhaps(signals.CableCheck)
		}
		return n
	case signals.PreCharge:
		return next("V2G-DC-458", signals.PreCharge, signals.PowerDelivery)
	case signals.PowerDelivery:
		return either(c.req.Progress == signals.Start, next("V2G-DC-462", signals.ChargeLoop).perhaps(signals.PowerDelivery),
			next("V2G-DC-459", signals.WeldingDetection, signals.SessionStop))
	case signals.ChargeLoop:
		return next("V2G-DC-465", signals.ChargeLoop, signals.PowerDelivery)
	case signals.WeldingDetection:
		return next("V2G-DC-469", signals.WeldingDetection, signals.SessionStop)
	}
	return successors{}
}

func either[T any](condition bool, yes, no T) T {
	if condition {
		return yes
	}
	return no
}

func (c *sequenceChecker) afterISO2() successors {
	busy := c.res.Processing.Busy()
	switch c.res.Step {
	case signals.Handshake:
		return next("V2G2-485", signals.SessionSetup)
	case signals.SessionSetup:
		return next("V2G2-543", signals.ServiceDiscovery)
	case signals.ServiceDiscovery:
		return next("V2G2-545", signals.ServiceDetail, signals.ServiceSelection)
	case signals.ServiceDetail:
		return next("V2G2-548", signals.ServiceDetail, signals.ServiceSelection)
	case signals.ServiceSelection:
		return either(c.payment == signals.Contract,
			next("V2G2-551", signals.PaymentDetails, signals.CertificateInstallation, signals.CertificateUpdate),
			next("V2G2-551", signals.Authorization))
	case signals.CertificateInstallation:
		return next("V2G2-554", signals.PaymentDetails)
	case signals.CertificateUpdate:
		return next("V2G2-557", signals.PaymentDetails)
	case signals.PaymentDetails:
		return next("V2G2-560", signals.Authorization)
	case signals.Authorization:
		return either(busy, next("V2G2-687", signals.Authorization), next("V2G2-563", signals.Parameters))
	case signals.Parameters:
		return either(busy, next("V2G2-688", signals.Parameters), c.afterParametersISO2())
	}
	return c.chargingISO2()
}

func (c *sequenceChecker) afterParametersISO2() successors {
	switch {
	case c.coupling == timeline.AC:
		return next("V2G2-573", signals.PowerDelivery)
	case c.renegotiating:
		// V2G2-582 asks for a cable check, while 8.7.4.3 keeps the contactors closed.
		return next("V2G2-582", signals.CableCheck, signals.PowerDelivery).perhaps(signals.PreCharge)
	}
	return next("V2G2-582", signals.CableCheck)
}

func (c *sequenceChecker) chargingISO2() successors {
	dc := c.coupling != timeline.AC
	switch c.res.Step {
	case signals.CableCheck:
		return either(c.res.Processing.Busy(), next("V2G2-621", signals.CableCheck), next("V2G2-584", signals.PreCharge))
	case signals.PreCharge:
		return next("V2G2-587", signals.PreCharge, signals.PowerDelivery)
	case signals.PowerDelivery:
		switch c.req.Progress {
		case signals.Start:
			return either(dc, next("V2G2-590", signals.ChargeLoop, signals.PowerDelivery), next("V2G2-576", signals.ChargeLoop))
		case signals.Renegotiate:
			return next("V2G2-813", signals.Parameters)
		}
		return either(dc, next("V2G2-601", signals.Parameters, signals.WeldingDetection, signals.SessionStop),
			next("V2G2-568", signals.SessionStop))
	case signals.ChargeLoop:
		if c.res.ReceiptRequired && c.payment != signals.External {
			return next(either(dc, "V2G2-795", "V2G2-577"), signals.Metering)
		}
		n := next(either(dc, "V2G2-593", "V2G2-575"), signals.ChargeLoop, signals.PowerDelivery)
		return either(c.res.ReceiptRequired, n.perhaps(signals.Metering), n)
	case signals.Metering:
		return either(dc, next("V2G2-797", signals.ChargeLoop, signals.PowerDelivery, signals.Parameters),
			next("V2G2-580", signals.ChargeLoop, signals.PowerDelivery))
	case signals.WeldingDetection:
		return next("V2G2-597", signals.WeldingDetection, signals.SessionStop)
	}
	return next("V2G2-508")
}

func (c *sequenceChecker) afterISO20() successors {
	busy := c.res.Processing.Busy()
	switch c.res.Step {
	case signals.Handshake:
		return next("", signals.SessionSetup)
	case signals.SessionSetup:
		return either(c.resumed, next("V2G20-1032", signals.Parameters), next("V2G20-1749", signals.AuthorizationSetup))
	case signals.AuthorizationSetup:
		return next("V2G20-1576", signals.Authorization, signals.CertificateInstallation)
	case signals.CertificateInstallation:
		return either(busy, next("V2G20-1578", signals.CertificateInstallation),
			next("", signals.Authorization, signals.CertificateInstallation))
	case signals.Authorization:
		if c.res.Code.Warning() {
			return next("V2G20-1583", signals.Authorization, signals.CertificateInstallation)
		}
		return either(busy, next("V2G20-1582", signals.Authorization), next("", signals.ServiceDiscovery))
	case signals.ServiceDiscovery:
		return next("", signals.ServiceDetail).perhaps(signals.ServiceSelection)
	case signals.ServiceDetail:
		return next("V2G20-1981", signals.ServiceDetail, signals.ServiceSelection)
	case signals.ServiceSelection:
		return next("", signals.Parameters)
	case signals.Parameters:
		n := next("", signals.ScheduleExchange)
		return either(c.req.DER, n.perhaps(signals.Parameters, signals.ServiceDiscovery), n)
	case signals.ScheduleExchange:
		if busy {
			return next("", signals.ScheduleExchange)
		} else if c.coupling == timeline.AC {
			return next("V2G20-1989", signals.PowerDelivery)
		}
		n := next("", signals.CableCheck)
		return either(c.res.GoToPause || c.delivered, n.perhaps(signals.PowerDelivery), n)
	}
	return c.chargingISO20()
}

func (c *sequenceChecker) chargingISO20() successors {
	vehicleBusy := c.req.Processing.Busy()
	switch c.res.Step {
	case signals.CableCheck:
		return either(c.res.Processing.Busy(), next("", signals.CableCheck), next("", signals.PreCharge))
	case signals.PreCharge:
		return either(vehicleBusy, next("V2G20-2005", signals.PreCharge), next("V2G20-2006", signals.PowerDelivery).perhaps(signals.PreCharge))
	case signals.PowerDelivery:
		switch {
		case vehicleBusy:
			return next("", signals.PowerDelivery)
		case c.res.Code.Warning(), c.req.Progress == signals.Renegotiate:
			return successors{doubtful: ^stepSet(0)}
		case c.req.Progress != signals.Stop:
			return next("V2G20-2010", signals.ChargeLoop).perhaps(signals.PowerDelivery)
		case c.coupling == timeline.AC:
			return next("V2G20-1623", signals.SessionStop)
		}
		return next("V2G20-1448", signals.WeldingDetection).perhaps(signals.SessionStop)
	case signals.ChargeLoop, signals.Metering:
		return next("V2G20-2013", signals.ChargeLoop, signals.PowerDelivery).perhaps(signals.Metering)
	case signals.WeldingDetection:
		return next("", signals.WeldingDetection, signals.SessionStop)
	case signals.SessionStop:
		if c.req.Progress == signals.RenegotiateService {
			return next("V2G20-1643", signals.ServiceDiscovery)
		}
	}
	return successors{}
}

// answers says whether the response at hand belongs to the open request, and reports it if it plainly does not.
func (s *session) answers() bool {
	res := &s.res
	s.misanswered = false
	switch {
	case s.pending && res.pair() == s.req.pair():
		return true
	case !s.inStep || res.pair() == s.abandoned || s.over || s.refused:
	case !s.pending:
		s.report(breach{rule: wrongResponse, party: timeline.EVSE, at: res.T, subject: res.name}, "%s answers no request.", res.name)
	default:
		b := breach{rule: wrongResponse, party: timeline.EVSE, at: res.T, subject: res.name}
		if res.Code.Failed() {
			b.severity, b.harmless = Warn, true // the session ends either way
		}
		s.report(b, "%s was answered with %s.", s.req.name, res.name)
		s.misanswered, s.lastError = true, "a response that was not the one it had asked for"
	}
	return false
}
