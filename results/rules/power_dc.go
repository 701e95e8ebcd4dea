package rules

import (
	"cmp"
	"math"
	"time"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

var powerIEC = Requirements{Any: "IEC 61851-23"}

var (
	powerReportedVolts = declare(Rule{
		ID: "power/reported-voltage", Title: "The voltage that an end reports is the one on the pins.",
		Severity: Fail, Limit: 10, Unit: "V", Source: pilotSourceDC, Requirement: Requirements{Any: "IEC 61851-23 CC.6.3"},
		Quirks: []string{"Q44", "Q47"}, Unconfirmed: DIN | J2847, Explains: true,
	})
	powerReportedAmps = declare(Rule{
		ID: "power/reported-current", Title: "The current that the charger reports is the one on the pins.",
		Party: timeline.EVSE, Severity: Fail, Limits: "1.5 % or 0.5 A, whichever is more", Unit: "A", Source: pilotSourceDC,
		Requirement: Requirements{Any: "IEC 61851-23 CC.6.3"}, Unconfirmed: DIN | J2847,
	})
	powerLiveEarly = declare(Rule{
		ID: "power/live-early", Title: "The DC pins are dead until the cable check.",
		Severity: Warn, Limit: powerSafeVolts, Unit: "V", Source: pilotSourceDC, Requirement: powerIEC, ChargeX: "CX024",
		Explains: true, Reaction: true,
	})
	powerTestVolts = declare(Rule{
		ID: "power/cable-check-voltage", Title: "The cable check uses no more voltage than the vehicle is built for.",
		Party: timeline.EVSE, Severity: Warn, Limits: "110 % of the vehicle's maximum, at least 500 V, plus 5 %", Unit: "V",
		Source: pilotSourceDC, Requirement: Requirements{Any: "IEC 61851-23 formula CC.1"}, ChargeX: "CX005", Explains: true,
	})
	powerOvershoot = declare(Rule{
		ID: "power/precharge-overshoot", Title: "The pre-charge does not rise past its target.",
		Party: timeline.EVSE, Severity: Warn, Limit: 20, Unit: "V", Source: pilotSourceDC, Requirement: powerIEC,
		ChargeX: "CX012", Quirks: []string{"Q45"}, Explains: true,
	})
	powerMismatch = declare(Rule{
		ID: "power/precharge-mismatch", Title: "The vehicle closes its contactors only when the pins are near its battery's voltage.",
		Party: timeline.EV, Severity: Fail, Limit: 20, Unit: "V", Source: pilotSourceDC, Requirement: powerIEC,
		ChargeX: "CX012", Quirks: []string{"Q44"}, Explains: true,
	})
	powerInrush = declare(Rule{
		ID: "power/precharge-current", Title: "Little current flows during pre-charge, also when the vehicle's contactors close.",
		Severity: Fail, Limit: 2, Unit: "A", Source: pilotSourceDC, Requirement: powerIEC, ChargeX: "CX004", Explains: true, Reaction: true,
	})
	powerDemand = declare(Rule{
		ID: "power/current-demand", Title: "The current follows the vehicle's demand, within 1 s and then at 20 A/s, unless the charger is at a limit.",
		Party: timeline.EVSE, Severity: Fail, Limits: "2.5 A or 5 %, whichever is more", Unit: "A", Source: pilotSourceDC,
		Requirement: powerIEC, Unconfirmed: everyProtocol, Explains: true, Reaction: true,
	})
	powerOvervoltage = declare(Rule{
		ID: "power/overvoltage", Title: "The charger does not hold the voltage above the vehicle's maximum for more than 400 ms.",
		Party: timeline.EVSE, Severity: Fail, Limits: "the vehicle's maximum", Unit: "V", Source: pilotSourceDC,
		Requirement: Requirements{Any: "IEC 61851-23 CC.6.2"}, ChargeX: "CX005", Quirks: []string{"Q45"}, Explains: true,
	})
	powerRampDown = declare(Rule{
		ID: "power/ramp-down", Title: "The charger brings the current below 1 A when the vehicle stops power delivery.",
		Party: timeline.EVSE, Severity: Fail, Limits: "1 s, and then 100 A/s", Unit: "ms", Source: pilotSourceDC,
		Requirement: powerIEC, Unconfirmed: everyProtocol, Explains: true,
	})
	powerOpening = declare(Rule{
		ID: "power/opening-current", Title: "A DC contactor opens only once the current has stopped, except in an emergency.",
		Severity: Fail, Limit: powerIdleAmps, Unit: "A", Source: pilotSourceDC, Requirement: powerIEC, Quirks: []string{"Q46"},
		Unconfirmed: everyProtocol, Reaction: true,
	})
	powerShutdown = declare(Rule{
		ID: "power/emergency-shutdown", Title: "The charger brings the current below 5 A at once when the pilot leaves state C.",
		Party: timeline.EVSE, Severity: Fail, Limit: 30, Unit: "ms", Source: pilotSourceDC, Requirement: powerIEC,
		Quirks: []string{"Q08"}, Unconfirmed: everyProtocol,
	})
	powerResidual = declare(Rule{
		ID: "power/residual-voltage", Title: "The DC pins fall below 60 V after the stop.",
		Severity: Fail, Limit: 1000, Unit: "ms", Source: pilotSourceDC, Requirement: powerIEC, ChargeX: "CX024",
		Unconfirmed: everyProtocol, Explains: true,
	})
)

const (
	powerSlew          = 20 // A/s
	powerEmergencyAmps = 5
	// powerLag is how far an instrument's reading may trail the pins, as it averages.
	powerLag = 500 * time.Millisecond
)

// A powerClaim is a reported value that waits for later samples, so that it is held against both sides of its moment.
type powerClaim struct {
	rule  *Rule
	party timeline.Party
	at    time.Duration
	value float64
	name  string
	open  bool
}

type powerDC struct {
	step      signals.Step // of the latest request
	target    signals.Flow
	limits    signals.Limits // the vehicle's
	energized bool           // in this run
	delivery  time.Duration  // when the latest pre-charge ended

	volts, amps         powerTrace
	matched             powerClaim    // the voltage to which the vehicle takes the pins to be pre-charged
	claims              [3]powerClaim // the charger's volts and amps, and the vehicle's volts
	demands             powerRange
	least, most         float64 // the current that the demands so far can account for
	limited, belowStart bool

	early, test, overshoot, over, astray powerExcess
	rampDown, shutdown, residual         pilotWait
}

// breachDC starts a breach. The limits of MCS are not public, so there those of CCS only warn.
func (c *pilotChecker) breachDC(rule *Rule, party timeline.Party, at time.Duration, measure comparison) breach {
	b := breach{rule: rule, party: party, at: at, measure: measure}
	if c.coupling() == timeline.MCS {
		b.severity = Warn
	}
	return b
}

func (c *pilotChecker) requestDC(req *turn) {
	d, last := &c.dc, &c.pins.last
	if req.Step == signals.PowerDelivery && req.Progress == signals.Start && d.step == signals.PreCharge {
		c.endOfPreCharge(req)
		d.demands, d.least, d.most, d.delivery = powerRange{}, 0, 0, req.T
	}
	if req.Step != d.step {
		d.belowStart, d.target = false, signals.Flow{}
	}
	d.step, d.energized = req.Step, d.energized || req.Step == signals.CableCheck || req.Step == signals.PreCharge
	if req.Step == signals.PreCharge || req.Step == signals.ChargeLoop {
		d.target = req.Target
	}
	d.limits.MaxVolts = cmp.Or(req.Limits.MaxVolts, d.limits.MaxVolts)
	d.limits.MaxAmps = cmp.Or(req.Limits.MaxAmps, d.limits.MaxAmps)
	d.limits.MaxDischargeAmps = cmp.Or(req.Limits.MaxDischargeAmps, d.limits.MaxDischargeAmps)
	if req.Step == signals.ChargeLoop {
		c.noteDemand(req.T)
		c.claim(&d.claims[2], powerReportedVolts, req)
	}
	if w := &d.shutdown; w.open && req.ending() && req.T <= w.from.T+w.from.Uncertainty+c.transit(timeline.EV) {
		c.closeWait(w) // it was an orderly stop after all
	}
	switch {
	case req.Step == signals.PowerDelivery && req.Progress == signals.Stop && c.flowing():
		c.await(&d.rampDown, pilotWait{breach: breach{rule: powerRampDown, party: timeline.EVSE}, from: req.Stamp, sampled: true,
			limit: 1000 + 10*math.Round(math.Abs(last.amps.value)), what: "stop the current after PowerDeliveryReq"})
	case req.Step == signals.SessionStop && req.Progress != signals.RenegotiateService && c.start.Role == timeline.EVSE && c.liveDC():
		// The vehicle's contactors cannot be seen from here, so the voltage may be either end's.
		c.await(&d.residual, pilotWait{breach: breach{rule: powerResidual}, from: req.Stamp, sampled: true,
			limit: powerResidual.Limit, what: "bring the pins below 60 V after SessionStopReq"})
	case req.Step == signals.CableCheck, req.Step == signals.PreCharge:
		c.drop(&d.residual)
	}
}

func (c *pilotChecker) liveDC() bool {
	return c.fresh(c.now) && c.pins.last.volts.above(powerSafeVolts)
}

// endOfPreCharge judges a vehicle whose contactors cannot be seen by its own target, which stands for its battery.
func (c *pilotChecker) endOfPreCharge(req *turn) {
	d := &c.dc
	if c.start.Role == timeline.EV || !d.target.Volts.Valid || !c.fresh(req.T) || !c.pins.last.hasVolts {
		return
	}
	d.matched = powerClaim{at: req.T, value: float64(d.target.Volts.Value), open: true}
}

func (c *pilotChecker) claim(claim *powerClaim, rule *Rule, t *turn) {
	value, valid := float64(t.Present.Volts.Value), t.Present.Volts.Valid
	if rule == powerReportedAmps {
		value, valid = float64(t.Present.Amps.Value), t.Present.Amps.Valid
	}
	if valid && !claim.open && c.fresh(t.T) {
		*claim = powerClaim{rule, either(t.Request, timeline.EV, timeline.EVSE), t.T, value, t.name, true}
	}
}

func (c *pilotChecker) responseDC(res *turn) {
	d := &c.dc
	c.claim(&d.claims[0], powerReportedVolts, res)
	if res.Step != signals.ChargeLoop {
		return
	}
	// As the contactors close, the pre-charge current flows for a moment that only one end's meter may catch.
	if res.T > d.delivery+powerLag || math.Abs(float64(res.Present.Amps.Value)) > powerInrush.Limit {
		c.claim(&d.claims[1], powerReportedAmps, res)
	}
	amps, volts := math.Abs(float64(d.target.Amps.Value)), float64(res.Present.Volts.Value)
	d.limited = res.AtLimit || res.Notification != "" || res.Status != "" && res.Status != "EVSE_Ready" ||
		res.Limits.MaxAmps.Valid && amps > float64(res.Limits.MaxAmps.Value) ||
		res.Limits.MaxWatts.Valid && amps*volts > float64(res.Limits.MaxWatts.Value)
	c.noteDemand(res.T)
}

// noteDemand adds the currents that are in order at present to those of the last second.
func (c *pilotChecker) noteDemand(at time.Duration) {
	d := &c.dc
	if !d.target.Amps.Valid { // the charger chooses, within the vehicle's limits
		d.demands.add(at, float64(cmp.Or(d.limits.MaxAmps, timeline.Some[timeline.Amps](1e6)).Value))
		d.demands.add(at, -math.Abs(float64(cmp.Or(d.limits.MaxDischargeAmps, timeline.Some[timeline.Amps](1e6)).Value)))
		return
	}
	d.demands.add(at, float64(d.target.Amps.Value))
	ceiling := cmp.Or(d.target.Volts, d.limits.MaxVolts)
	if d.limited || ceiling.Valid && c.pins.last.volts.value >= 0.98*float64(ceiling.Value) {
		d.demands.add(at, 0)
	}
}

func (c *pilotChecker) sampleDC(s *powerSample) {
	d := &c.dc
	if !c.fresh(s.T) {
		d.volts, d.amps, d.claims, d.matched = powerTrace{}, powerTrace{}, [3]powerClaim{}, powerClaim{}
	}
	if s.hasVolts {
		d.volts.add(s.T, s.volts)
		c.judgeVolts(s)
		c.followWait(&d.residual, s.Stamp, s.volts.above(powerSafeVolts))
	}
	if s.hasAmps {
		d.amps.add(s.T, s.amps)
		c.judgeAmps(s)
		c.followWait(&d.rampDown, s.Stamp, s.amps.above(powerIdleAmps))
		c.followWait(&d.shutdown, s.Stamp, s.amps.above(powerEmergencyAmps))
	}
	for i := range d.claims {
		if claim := &d.claims[i]; claim.open && s.T-s.Uncertainty >= claim.at {
			c.judgeClaim(claim, s.T)
		}
	}
	if target := &d.matched; target.open && s.hasVolts && s.T-s.Uncertainty >= target.at {
		target.open = false
		seen := d.volts.values.nearest(target.value)
		b := c.breachDC(powerMismatch, timeline.EV, target.at, measurement{math.Abs(target.value - seen), s.volts.uncertainty}.atMost(powerMismatch.Limit))
		b.severity = Warn // its battery's voltage is not known
		c.weigh(b, powerMismatch.Limit, "The vehicle asked for power with %s V on the pins, after a pre-charge to %s V.",
			decimal(seen, 1), decimal(target.value, 1))
	}
}

// judgeClaim holds a reported value against all that was measured around it, since it has an age and so has a sample.
func (c *pilotChecker) judgeClaim(claim *powerClaim, now time.Duration) {
	rule, trace := claim.rule, &c.dc.volts
	if rule == powerReportedAmps {
		trace = &c.dc.amps
	}
	seen := trace.values.nearest(claim.value)
	limit := cmp.Or(rule.Limit, max(0.5, 0.015*math.Abs(seen)))
	off := measurement{math.Abs(claim.value - seen), trace.latest.uncertainty}
	if !trace.values.valid || !off.atMost(limit+trace.stride()).suspect() {
		claim.open = false
	}
	if !claim.open || now-claim.at < powerLag {
		return
	}
	claim.open, off.uncertainty = false, off.uncertainty+trace.stride()
	b := c.breachDC(rule, claim.party, claim.at, off.atMost(limit))
	if b.subject = claim.name; claim.party == timeline.EV {
		b.severity = Warn // no accuracy is known for a vehicle
	}
	c.weigh(b, limit, "The %s reported %s %s in %s, and %s %s was measured.",
		noun(claim.party), decimal(claim.value, 1), rule.Unit, claim.name, decimal(seen, 1), rule.Unit)
}

func (c *pilotChecker) judgeVolts(s *powerSample) {
	d, t, volts := &c.dc, &c.talk, decimal(s.volts.value, 1)
	if d.early.lasts(s.Stamp, t.active && !d.energized && !t.session.partial && s.volts.above(powerSafeVolts), 0) {
		c.report(c.breachDC(powerLiveEarly, c.start.Role.Peer(), d.early.since.T, s.volts.size().atMost(powerSafeVolts)),
			"The DC pins carried %s V before the cable check.", volts)
	}
	ceiling, known := float64(d.limits.MaxVolts.Value), d.limits.MaxVolts.Valid && d.limits.MaxVolts.Value > 0
	test := s.volts.atMost(max(500, 1.1*ceiling) * 1.05)
	if d.test.lasts(s.Stamp, known && d.step == signals.CableCheck && test.certain(), 0) {
		c.report(c.breachDC(powerTestVolts, timeline.EVSE, d.test.since.T, test),
			"The charger tested the cable at %s V; the vehicle's maximum is %s V.", volts, decimal(ceiling, 0))
	}
	over := s.volts.atMost(ceiling)
	if d.over.lasts(s.Stamp, known && t.delivering && over.certain(), 400*time.Millisecond) {
		c.report(c.breachDC(powerOvervoltage, timeline.EVSE, d.over.since.T, over),
			"The voltage stayed at %s V for more than 400 ms; the vehicle's maximum is %s V.", volts, decimal(ceiling, 1))
	}
	// Only a vehicle knows that the voltage is not its own battery's. What the cable check left must first have gone.
	if d.step == signals.PreCharge && d.target.Volts.Valid && c.start.Role == timeline.EV && !c.pins.closed {
		past := measurement{s.volts.value - float64(d.target.Volts.Value), s.volts.uncertainty}.atMost(powerOvershoot.Limit)
		if d.belowStart = d.belowStart || past.value < 0; d.overshoot.lasts(s.Stamp, d.belowStart && past.certain(), 0) {
			c.report(c.breachDC(powerOvershoot, timeline.EVSE, d.overshoot.since.T, past),
				"The pre-charge rose to %s V for a target of %s V.", volts, decimal(float64(d.target.Volts.Value), 1))
		}
	}
}

func (c *pilotChecker) judgeAmps(s *powerSample) {
	d := &c.dc
	// A charger regulates to this very limit, so it has its regulation's 0.15 A to spare.
	if d.step == signals.PreCharge && c.talk.active && s.amps.above(powerInrush.Limit+0.15) {
		b := c.breachDC(powerInrush, timeline.EVSE, s.T, s.amps.size().atMost(powerInrush.Limit))
		if s.amps.value > 0 {
			c.report(b, "The charger delivered %s A during pre-charge.", decimal(s.amps.value, 1))
		} else {
			b.party = timeline.EV
			c.report(b, "%s A rushed out of the vehicle during pre-charge, so its contactors closed on too low a voltage.", decimal(-s.amps.value, 1))
		}
	}
	if d.step != signals.ChargeLoop || !c.talk.delivering || !d.demands.valid || c.lines.known() && (!c.lines.ready() || !c.lines.offering()) {
		d.astray, d.least, d.most = powerExcess{}, min(s.amps.value, 0), max(s.amps.value, 0)
		return
	}
	c.noteDemand(s.T)
	low, high := d.demands.bounds()
	reach := powerSlew * min(s.T-c.pins.last.T, powerFresh).Seconds()
	d.least, d.most = min(low, d.least+reach), max(high, d.most-reach)
	due := min(max(s.amps.value, d.least), d.most)
	off := measurement{math.Abs(s.amps.value - due), s.amps.uncertainty}.atMost(max(2.5, 0.05*math.Abs(due)))
	if d.astray.lasts(s.Stamp, off.certain(), time.Second) {
		b := c.breachDC(powerDemand, timeline.EVSE, d.astray.since.T, off)
		b.harmless = math.Abs(s.amps.value) < math.Abs(due)
		if !b.harmless {
			b.subject, b.chargeX = "over", "CX004"
		}
		c.report(b, "The current was %s A where the vehicle's demand called for %s A.", decimal(s.amps.value, 1), decimal(due, 1))
	}
}

func (c *pilotChecker) contactorDC(at timeline.Stamp, party timeline.Party, closed bool) {
	d, last := &c.dc, &c.pins.last
	if !c.fresh(at.T) {
		return
	}
	if closed {
		c.drop(&d.residual)
		if party == timeline.EV && last.hasVolts && last.battery.Valid {
			gap := measurement{math.Abs(last.volts.value - float64(last.battery.Value)), last.volts.uncertainty}.atMost(powerMismatch.Limit)
			if gap.certain() { // a vehicle closes as soon as it is inside the limit
				c.report(c.breachDC(powerMismatch, party, at.T, gap), "The vehicle closed its contactors with %s V on the pins and %s V on its battery.",
					decimal(last.volts.value, 1), decimal(float64(last.battery.Value), 1))
			}
		}
		return
	}
	// From here on the current says nothing of the charger.
	c.drop(&d.rampDown)
	if party == timeline.EV {
		c.drop(&d.shutdown)
	}
	if last.amps.above(powerIdleAmps) {
		c.report(c.breachDC(powerOpening, party, at.T, last.amps.size().atMost(powerIdleAmps)),
			"The %s opened its contactor with %s A flowing.", noun(party), decimal(math.Abs(last.amps.value), 1))
	}
	if party == timeline.EV && c.liveDC() && !c.talk.delivering && d.step != signals.PreCharge {
		b := breach{rule: powerResidual, party: timeline.EVSE}
		if c.injected.Valid {
			b.party = timeline.Unknown // the bench may have welded its own contactor
		}
		c.await(&d.residual, pilotWait{breach: b, from: at, sampled: true, limit: powerResidual.Limit,
			what: "bring the pins below 60 V after the vehicle's contactors opened"})
	}
}

func (c *pilotChecker) pilotMovedDC(was *pilotLines) {
	if p := &c.lines; was.ready() && !p.ready() && c.talk.holding && c.fresh(p.T) && c.pins.last.amps.above(powerEmergencyAmps) {
		c.await(&c.dc.shutdown, pilotWait{breach: breach{rule: powerShutdown, party: timeline.EVSE}, from: p.Stamp, sampled: true,
			limit: powerShutdown.Limit, what: "bring the current below 5 A after the pilot went to state " + string(p.State)})
	}
}
