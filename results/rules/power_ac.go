package rules

import (
	"math"
	"time"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

var powerSequences = Requirements{Any: "IEC 61851-1 Table A.6"}

var (
	powerACEarly = declare(Rule{
		ID: "power/ac-closed-early", Title: "An AC charger closes its contactor only in state C or D, and at 5 % duty only when asked for power.",
		Party: timeline.EVSE, Severity: Fail, Unit: "ms", Source: pilotSourceISO + "; " + pilotSourceIEC, ChargeX: "CX024",
		Requirement: Requirements{Any: "IEC 61851-1 Table A.6", ISO2: "V2G2-859", ISO20: "V2G20-1317"}, Explains: true,
	})
	powerACDiode = declare(Rule{
		ID: "power/ac-diode-ignored", Title: "An AC charger does not close its contactor for a vehicle without a diode.",
		Party: timeline.EVSE, Severity: Fail, Source: pilotSourceIEC, Requirement: Requirements{Any: "IEC 61851-1 Table A.4"},
	})
	powerACLate = declare(Rule{
		ID: "power/ac-closed-late", Title: "An AC charger closes its contactor when the vehicle is ready.",
		Party: timeline.EVSE, Severity: Fail, Limit: 3000, Unit: "ms", Source: pilotSourceISO + "; " + pilotSourceIEC, ChargeX: "CX017",
		Requirement: Requirements{Any: "IEC 61851-1 Table A.6", ISO2: "V2G2-860", ISO20: "V2G20-860"}, Explains: true, Reaction: true,
	})
	powerACOpenLate = declare(Rule{
		ID: "power/ac-opened-late", Title: "An AC charger opens its contactor when the pilot leaves state C or D.",
		Party: timeline.EVSE, Severity: Fail, Limits: "100 ms; 3 s in state E or F", Unit: "ms", Source: pilotSourceIEC,
		Requirement: powerSequences, ChargeX: "CX017", Explains: true,
	})
	powerACAnswer = declare(Rule{
		ID: "power/ac-answered-early", Title: "An AC charger answers PowerDeliveryReq with OK only once its contactor has moved.",
		Party: timeline.EVSE, Severity: Fail, Unit: "ms", Source: pilotSourceISO, ChargeX: "CX017",
		Requirement: Requirements{ISO2: "V2G2-861, V2G2-864", ISO20: "V2G20-861, V2G20-864"},
	})
	powerACStop = declare(Rule{
		ID: "power/ac-stop-under-load", Title: "An AC vehicle stops drawing current before it asks to stop power delivery.",
		Party: timeline.EV, Severity: Fail, Unit: "ms", Source: pilotSourceISO,
		Requirement: Requirements{ISO2: "V2G2-838"}, Unconfirmed: ISO20, Reaction: true,
	})
	powerACCurrent = declare(Rule{
		ID: "power/ac-overcurrent", Title: "An AC vehicle draws no more than the duty cycle, the cable and the messages allow, 5 s after a change.",
		Party: timeline.EV, Severity: Fail, Limits: "the lowest of them; up to 10 % more only warns", Unit: "A",
		Source: pilotSourceISO + "; " + pilotSourceIEC, Requirement: Requirements{Any: "IEC 61851-1 Annex A", ISO2: "V2G2-844"},
		ChargeX: "CX004", Explains: true,
	})
	powerACUnload = declare(Rule{
		ID: "power/ac-unload", Title: "An AC vehicle brings its current below 1 A when the oscillator stops or the latch is pressed.",
		Party: timeline.EV, Severity: Fail, Limits: "3 s; the latch 100 ms", Unit: "ms", Source: pilotSourceIEC,
		Requirement: powerSequences, Unconfirmed: everyProtocol,
	})
)

type powerAC struct {
	known, live bool // the charger's contactor: by the voltage or, where the bench is the charger, by its relay
	left        bool // the pilot has been in state C, which a closing contactor may still be answering
	allowed     timeline.Optional[timeline.Amps]
	over        powerExcess

	unready, closing, opening, okOpen, okClosed, stopping, unloading pilotWait
}

// byVolts says that only samples show the charger's contactor.
func (c *pilotChecker) byVolts() bool { return c.start.Role != timeline.EVSE }

// seesAC says that the state of the charger's contactor is known.
func (c *pilotChecker) seesAC() bool {
	return pilotSeen(c.start.Power) && (!c.byVolts() || c.ac.known && c.fresh(c.now))
}

func (c *pilotChecker) sampleAC(s *powerSample) {
	a := &c.ac
	if s.hasVolts && c.byVolts() {
		live := s.volts.above(powerSafeVolts)
		for _, w := range [...]*pilotWait{&a.closing, &a.okOpen} {
			c.followWait(w, s.Stamp, !live)
		}
		for _, w := range [...]*pilotWait{&a.opening, &a.okClosed} {
			c.followWait(w, s.Stamp, live)
		}
		if a.known && c.fresh(s.T) {
			c.liveAC(powerBetween(c.pins.last.Stamp, s.Stamp), live)
		}
		a.known, a.live = true, live
	}
	if !s.hasAmps {
		return
	}
	c.followWait(&a.stopping, s.Stamp, s.amps.above(powerIdleAmps))
	c.followWait(&a.unloading, s.Stamp, s.amps.above(powerIdleAmps))
	limit, source := c.allowedAC()
	// A vehicle aims at the limit itself, so 2 % is left for its regulation.
	if a.over.lasts(s.Stamp, s.amps.above(limit*1.02), 5*time.Second) {
		b := breach{rule: powerACCurrent, party: timeline.EV, at: a.over.since.T, subject: source, measure: s.amps.size().atMost(limit)}
		if !s.amps.above(limit * 1.1) {
			b.severity = Warn
		}
		c.report(b, "The vehicle drew %s A for more than 5 s; %s allows %s A.", decimal(math.Abs(s.amps.value), 1), source, decimal(limit, 1))
	}
}

func (c *pilotChecker) allowedAC() (limit float64, source string) {
	p, limit := &c.lines, math.Inf(1)
	lower := func(applies bool, amps float64, name string) {
		if applies && amps < limit {
			limit, source = amps, name
		}
	}
	lower(p.nominal() && p.Duty.Value <= 97, pilotAmps(min(p.Duty.Value+p.DutyTolerance, 97)), "the duty cycle")
	lower(p.Cable.Valid && p.Cable.Value < 63, float64(p.Cable.Value), "the cable")
	lower(c.talk.delivering && c.ac.allowed.Valid, max(float64(c.ac.allowed.Value), powerIdleAmps), "the charger's message")
	return limit, source
}

// liveAC takes the state of the charger's contactor.
func (c *pilotChecker) liveAC(at timeline.Stamp, live bool) {
	a, p := &c.ac, &c.lines
	if live == a.live {
		return
	}
	if a.live = live; !live {
		c.done(&a.opening, at)
		c.done(&a.okClosed, at)
		c.drop(&a.unready, &a.unloading)
		return
	}
	c.done(&a.closing, at)
	c.done(&a.okOpen, at)
	b := breach{rule: powerACEarly, party: timeline.EVSE}
	switch {
	case !p.known():
	case p.DiodeFault.Value && c.signal.judged:
		c.flag(powerACDiode, timeline.EVSE, at.T, "The charger switched the power on although the vehicle's diode is missing.")
	case p.digital() && !c.talk.started:
		c.doubt(b, at, 0, "The charger switched the power on at 5 %% duty before the vehicle had asked for it.")
	case !p.ready() && (!a.left || c.readyAt.T < at.T-at.Uncertainty-100*time.Millisecond):
		b.requirement = powerSequences.Any
		c.await(&a.unready, pilotWait{breach: b, from: at, what: "see state C before it switched the power on"})
	}
}

// expectClosing starts the charger's 3 s once everything is in place for it.
func (c *pilotChecker) expectClosing(from timeline.Stamp) {
	a, p, t := &c.ac, &c.lines, &c.talk
	asked := t.delivering || p.nominal() && t.session == nil
	if !asked || !p.ready() || !p.offering() || p.DiodeFault.Value || p.State == timeline.StateD && !t.delivering ||
		p.Proximity != "" && p.Proximity != timeline.Plugged {
		c.drop(&a.closing)
	} else if !a.live && c.seesAC() {
		c.await(&a.closing, pilotWait{breach: breach{rule: powerACLate, party: timeline.EVSE}, from: from, sampled: c.byVolts(),
			limit: powerACLate.Limit, what: "switch the power on once the vehicle was ready"})
	}
}

func (c *pilotChecker) pilotMovedAC(was *pilotLines) {
	a, p := &c.ac, &c.lines
	c.expectClosing(p.Stamp)
	if was.ready() && !p.ready() {
		c.drop(&a.okOpen) // from here on the power must be off
	}
	if p.ready() {
		c.done(&a.unready, p.Stamp)
		c.drop(&a.opening)
	} else if a.left = a.left || was.ready(); was.ready() && a.live && c.seesAC() {
		limit := 3000.0
		if p.connected() || p.State == timeline.StateA {
			limit = 100
		}
		c.await(&a.opening, pilotWait{breach: breach{rule: powerACOpenLate, party: timeline.EVSE}, from: p.Stamp, sampled: c.byVolts(),
			limit: limit, what: "switch the power off after the pilot went to state " + string(p.State)})
	}
	unload := pilotWait{breach: breach{rule: powerACUnload, party: timeline.EV}, from: p.Stamp, sampled: true}
	switch pressed := p.Proximity == timeline.LatchPressed; {
	case p.offering() && !pressed:
		c.drop(&a.unloading)
	case !p.ready() || !c.flowing():
	case pressed && was.Proximity != timeline.LatchPressed:
		unload.limit, unload.what = 100, "stop its current after the latch was pressed"
		c.await(&a.unloading, unload)
	case was.offering() && !p.offering():
		unload.limit, unload.what = 3000, "stop its current after the oscillator stopped"
		c.await(&a.unloading, unload)
	}
}

func (c *pilotChecker) requestAC(req *turn) {
	if req.Step != signals.PowerDelivery {
		return
	}
	switch req.Progress {
	case signals.Start:
		c.forgive(powerACEarly)
		c.drop(&c.ac.stopping, &c.ac.okClosed) // a service renegotiation can be over between two samples
	case signals.Stop:
		c.drop(&c.ac.okOpen) // and so can a charge
		if c.flowing() {
			c.await(&c.ac.stopping, pilotWait{breach: breach{rule: powerACStop, party: timeline.EV}, from: req.Stamp, sampled: true,
				what: "stop its current before PowerDeliveryReq"})
		}
	}
	c.expectClosing(req.Stamp)
}

func (c *pilotChecker) responseAC(req, res *turn) {
	a := &c.ac
	if res.Limits.MaxAmps.Valid {
		a.allowed = res.Limits.MaxAmps
	}
	if res.Step != signals.PowerDelivery || res.Code.Warning() || req.Processing.Busy() || !c.seesAC() {
		return
	}
	switch {
	case req.Progress == signals.Start && !a.live:
		c.await(&a.okOpen, pilotWait{breach: c.of(powerACAnswer, true), from: res.Stamp, sampled: c.byVolts(),
			what: "switch the power on before it answered OK"})
	case req.Progress == signals.Stop && a.live:
		c.await(&a.okClosed, pilotWait{breach: c.of(powerACAnswer, false), from: res.Stamp, sampled: c.byVolts(),
			what: "switch the power off before it answered OK"})
	}
}
