package rules

import (
	"math"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

const phaseTables = "ISO 15118-2 Tables 109 and 111; SAE J2847/2 Table 4; DIN 70121 Tables 75 and 77; ISO 15118-20 Tables 215 to 223"

var (
	cableCheckTimeout = declare(Rule{
		ID: "v2g/cable-check-timeout", Title: "The charger finishes the cable check before the vehicle's timeout.",
		Party: timeline.EVSE, Severity: Fail, Limit: 40_000, Unit: "ms", Source: phaseTables, ChargeX: "CX011",
		Requirement: Requirements{ISO2: "V2G2-702", ISO20: "V2G20-700", DIN: "V2G-DC-377", J2847: "J2847/2 5.6.5.3.4"},
		Explains:    true, Reaction: true, momentary: true,
	})
	cableCheckTime = declare(Rule{
		ID: "v2g/cable-check-time", Title: "The charger finishes the cable check within its performance time.",
		Party: timeline.EVSE, Severity: Warn, Limits: "38 s; J2847/2 30 s", Unit: "ms", Source: phaseTables,
		Requirement: Requirements{ISO2: "V2G2-605", DIN: "DIN 70121 Tables 75 and 77", J2847: "J2847/2 Table 4"},
	})
	preChargeTimeout = declare(Rule{
		ID: "v2g/precharge-timeout", Title: "The charger reports the pre-charge voltage, to within 20 V, before the vehicle's timeout.",
		Party: timeline.EVSE, Severity: Fail, Limits: "7 s; J2847/2 6 s; -20 10 s", Unit: "ms", Source: phaseTables, ChargeX: "CX012",
		Requirement: Requirements{ISO2: "V2G2-706", ISO20: "V2G20-704", DIN: "V2G-DC-382", J2847: "J2847/2 5.6.5.4.4"},
		Explains:    true, Reaction: true, momentary: true,
	})
	preChargeTime = declare(Rule{
		ID: "v2g/precharge-time", Title: "The charger reports the pre-charge voltage within its performance time.",
		Party: timeline.EVSE, Severity: Warn, Limits: "5 s; -20 9 s", Unit: "ms", Source: phaseTables, Unconfirmed: ISO20,
		Requirement: Requirements{ISO2: "V2G2-605", DIN: "DIN 70121 Tables 75 and 77", J2847: "J2847/2 Table 4"},
	})
	ongoingTimeout = declare(Rule{
		ID: "v2g/ongoing-timeout", Title: "The charger does not answer Ongoing past the vehicle's timeout.",
		Party: timeline.EVSE, Severity: Fail, Limit: 60_000, Unit: "ms", Source: phaseTables, Unconfirmed: ISO20,
		Requirement: Requirements{ISO2: "V2G2-713", ISO20: "V2G20-2101, V2G20-2102"}, Explains: true, Reaction: true, momentary: true,
	})
	ongoingTime = declare(Rule{
		ID: "v2g/ongoing-time", Title: "The charger does not answer Ongoing past its performance time.",
		Party: timeline.EVSE, Severity: Warn, Limit: 55_000, Unit: "ms", Source: phaseTables,
		Requirement: Requirements{ISO2: "V2G2-713", ISO20: "V2G20-2101, V2G20-2102"},
	})
	vehicleOngoing = declare(Rule{
		ID: "v2g/vehicle-ongoing", Title: "An ISO 15118-20 vehicle does not say Ongoing past its performance time.",
		Party: timeline.EV, Severity: Warn, Limit: 55_000, Unit: "ms", Source: phaseTables, Unconfirmed: ISO20, Explains: true,
	})
	setupTime = declare(Rule{
		ID: "v2g/setup-time", Title: "The session is set up in time, counted from the link coming up or else from the first SDP request.",
		Severity: Warn, Limit: 18_000, Unit: "ms", Source: phaseTables, Explains: true, momentary: true,
		Requirement: Requirements{ISO2: "V2G2-716", ISO20: "V2G20-2298, V2G20-2303", DIN: "V2G-DC-369", J2847: "J2847/2 5.6.5.1"},
	})
	readyTime = declare(Rule{
		ID: "v2g/ready-to-charge-time", Title: "Power delivery is granted in time, counted as the setup time is.",
		Severity: Warn, Limits: "DIN 148 s; J2847/2 40 s", Unit: "ms", Source: phaseTables, Explains: true, momentary: true,
		Requirement: Requirements{DIN: "V2G-DC-373", J2847: "J2847/2 5.6.5.2"},
	})
)

// preChargeBand is how near to the target, in volts, IEC 61851-23 wants the pre-charge to come.
const preChargeBand = 20

// A phase is a step that is repeated until the charger has done its part.
type phase struct {
	step       signals.Step
	late, slow *Rule
	limits     timer
	start      timeline.Stamp
	until      timeline.Stamp // the latest moment at which the charger had not done it
	unfinished bool
}

type phaseChecker struct {
	*session
	phase        phase
	vehicleBusy  timeline.Optional[timeline.Stamp]
	origin       timeline.Optional[timeline.Stamp] // of the setup and ready-to-charge timers
	ready, setUp bool
}

func init() {
	registerSession(func(s *session) sessionChecker {
		c := &phaseChecker{session: s, origin: s.memory.linked}
		s.memory.linked.Valid, s.story.stepDue.Valid = false, false
		return c
	})
}

func (c *phaseChecker) request() {
	if c.req.Step != c.phase.step {
		c.closePhase(c.req.Stamp, c.req.ending())
		c.openPhase()
	} else if p := &c.phase; p.late != nil && p.step != signals.Authorization {
		c.carriedOn(timeline.EV, c.req.T, c.elapsed(p.start, c.res.Stamp), p.limits, p.step.String())
	}
	if !c.req.Processing.Busy() {
		c.vehicleBusy.Valid = false
	} else if !c.vehicleBusy.Valid {
		c.vehicleBusy = timeline.Some(c.req.Stamp)
	} else if busy := c.elapsed(c.vehicleBusy.Value, c.req.Stamp).atMost(vehicleOngoing.Limit); busy.suspect() {
		c.report(breach{rule: vehicleOngoing, party: timeline.EV, at: c.req.T, subject: c.req.name, measure: busy},
			"The vehicle said Ongoing in %s for %s.", c.req.name, span(busy.value))
	}
}

func (c *phaseChecker) openPhase() {
	p := phase{step: c.req.Step, start: c.req.Stamp, until: c.req.Stamp}
	switch p.step {
	case signals.CableCheck:
		p.late, p.slow, p.limits = cableCheckTimeout, cableCheckTime, timer{cableCheckTimeout.Limit, 38_000}
		if c.protocol == J2847 {
			p.limits.performance = 30_000
		}
	case signals.PreCharge:
		p.late, p.slow, p.limits = preChargeTimeout, preChargeTime, timer{7000, 5000}
		switch c.protocol {
		case J2847:
			p.limits.timeout = 6000
		case ISO20:
			p.limits = timer{10_000, 9000}
		}
	}
	c.phase = p
}

func (c *phaseChecker) response() {
	p := &c.phase
	switch p.step {
	case signals.CableCheck:
		p.until, p.unfinished = c.res.Stamp, c.cableCheckBusy()
	case signals.PreCharge:
		if p.unfinished = math.Abs(float64(c.res.Present.Volts.Value-c.req.Target.Volts.Value)) > preChargeBand; p.unfinished {
			p.until = c.res.Stamp
		}
	default:
		c.ongoing()
	}
	// A vehicle shows on the pilot that it has given up before closePhase hears of it.
	c.story.stepDue = moment{Value: timer{timeout: earlyTimer * p.limits.timeout}.expiry(p.start), Valid: p.late != nil && p.unfinished}
	c.overall(c.res.Stamp, c.res.Step == signals.SessionSetup, c.delivered)
}

// cableCheckBusy reads the latest CableCheckRes. The 2012 text has no Ongoing, and waits for an isolation status.
func (s *session) cableCheckBusy() bool {
	if s.protocol == J2847 {
		return s.res.Isolation == "Invalid" || s.res.Isolation == "" && s.res.Processing.Busy()
	}
	return s.res.Processing.Busy()
}

// ongoing runs the timer that starts with the first Ongoing. Waiting for the customer has no limit.
func (c *phaseChecker) ongoing() {
	p := &c.phase
	switch {
	case c.protocol&(ISO2|ISO20) == 0:
	case c.res.Processing == signals.WaitingForCustomer:
		p.late = nil
	case p.late != nil:
		p.until, p.unfinished = c.res.Stamp, c.res.Processing.Busy()
	case c.res.Processing == signals.Ongoing:
		p.late, p.slow, p.limits = ongoingTimeout, ongoingTime, timer{ongoingTimeout.Limit, ongoingTime.Limit}
		p.start, p.until, p.unfinished = c.res.Stamp, c.res.Stamp, true
	}
}

// closePhase judges the phase, which the vehicle leaves at a time, by giving up or by going on.
func (c *phaseChecker) closePhase(at timeline.Stamp, givenUp bool) {
	p := c.phase
	if c.story.stepDue.Valid = false; p.late == nil {
		return
	}
	took := c.elapsed(p.start, p.until)
	b := breach{rule: p.late, party: timeline.EVSE, at: min(at.T, p.limits.expiry(p.start)), measure: took.atMost(p.limits.timeout)}
	if p.step == signals.Authorization {
		b.chargeX, b.subject = "CX009", "authorization"
	}
	// A vehicle that asks every so often sees the last Ongoing a little before its timeout.
	expired := givenUp && p.unfinished && p.limits.ranOut(c.elapsed(p.start, at)) && took.value > p.limits.performance
	switch slow := took.atMost(p.limits.performance); {
	case expired && !b.measure.certain():
		b.measure = comparison{}
		fallthrough
	case b.measure.suspect() && p.unfinished:
		c.report(b, "The charger had not finished %s after %s; the vehicle waits %s.", p.step, span(took.value), span(p.limits.timeout))
	case b.measure.suspect():
		c.report(b, "The charger took %s over %s; the vehicle waits %s.", span(took.value), p.step, span(p.limits.timeout))
	case slow.suspect():
		c.report(breach{rule: p.slow, party: timeline.EVSE, at: p.until.T, subject: b.subject, measure: slow},
			"The charger took %s over %s; it is due within %s.", span(took.value), p.step, span(p.limits.performance))
	}
}

// overall runs the timers that both ends' pace adds to, so that their findings name no party.
func (c *phaseChecker) overall(now timeline.Stamp, setUp, ready bool) {
	if !c.origin.Valid {
		return
	}
	if setUp && !c.setUp {
		c.setUp = true
		if took := c.elapsed(c.origin.Value, now).atMost(setupTime.Limit); took.suspect() {
			c.report(breach{rule: setupTime, at: now.T, measure: took},
				"Setting up the session took %s; it is due within %s, and the vehicle waits 20 s.", span(took.value), span(took.limit))
		}
	}
	if ready && !c.ready && c.protocol&(DIN|J2847) != 0 {
		c.ready = true
		limit := 148_000.0
		if c.protocol == J2847 {
			limit = 40_000
		}
		if took := c.elapsed(c.origin.Value, now).atMost(limit); took.suspect() {
			c.report(breach{rule: readyTime, at: now.T, measure: took},
				"Power delivery had not begun after %s; it is due within %s.", span(took.value), span(limit))
		}
	}
}

func (c *phaseChecker) end(how closing) {
	if !c.refused || c.res.Step != c.phase.step {
		c.closePhase(how.Stamp, how.party == timeline.EV)
	}
	c.overall(c.last, false, true)
}
