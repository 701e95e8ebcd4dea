package rules

import (
	"fmt"

	"v2gbench/results/timeline"
)

// rank keeps the run that says most about a failure: the one that got furthest, and of those the latest.
func (c *slacChecker) rank(r *slacRun) {
	// A link that works stays the point of reference while others knock.
	if !c.session && (c.furthest == nil || r.stage >= c.furthest.stage) {
		c.furthest = r
	}
}

// waited says whether a timeout ran out while the pilot still invited matching.
func (c *slacChecker) waited(since, now timeline.Stamp, timeout float64) bool {
	if c.withdrawn.Valid && !c.invited.Valid && c.withdrawn.Value.T >= since.T {
		now = c.withdrawn.Value
	}
	return c.j.elapsed(since, now).atMost(timeout).certain()
}

// A slacStall is where matching stopped, and who owed the next step.
type slacStall struct {
	party   timeline.Party
	timeout float64
	// heard says that the silent end is known to hear the other. If not, the coupling may be to blame.
	heard bool
	text  string
}

func (r *slacRun) stall() slacStall {
	nearest := r.nearest()
	switch {
	case r.stage == slacRequested:
		return slacStall{timeline.EVSE, slacMatchResponse, false,
			"No charger answered CM_SLAC_PARM.REQ: it is not listening, or the signal does not reach it."}
	case r.stage == slacConfirmed && r.requests > 1:
		return slacStall{timeline.EV, slacMatchResponse, false,
			"The vehicle repeated CM_SLAC_PARM.REQ although the charger answered, and never began sounding: it does not hear or accept the answer."}
	case r.stage == slacConfirmed:
		return slacStall{timeline.EV, slacMatchSequence, false, "The vehicle never began sounding after the charger's CM_SLAC_PARM.CNF."}
	case r.stage == slacSounded && r.sounds == 0:
		return slacStall{timeline.EV, slacAttenResults, true, "The vehicle announced its sounds and sent none."}
	case r.stage == slacSounded:
		return slacStall{timeline.EVSE, slacAttenResults, true, fmt.Sprintf(
			"The charger sent no CM_ATTEN_CHAR.IND after %d sounds, which began %s after CM_SLAC_PARM.REQ.", r.sounds, span(ms(r.firstSound.T-r.request.T)))}
	case r.stage == slacReported:
		return slacStall{timeline.EV, slacMatchResponse, true, "The vehicle did not acknowledge CM_ATTEN_CHAR.IND."}
	case r.stage == slacAcknowledged && r.validation.Valid:
		return slacStall{timeline.Unknown, slacMatchSequence, false, "Validation by pilot toggles did not convince the vehicle."}
	case r.stage == slacAcknowledged && float64(nearest.attenuation) > slacUnsure.Limit:
		return slacStall{timeline.Unknown, slacMatchSession, false, fmt.Sprintf(
			"The vehicle did not ask for the key after a reported attenuation of %.1f dB, which it may take for a neighbour's; check the coupling to the pilot.", nearest.attenuation)}
	case r.stage == slacAcknowledged:
		return slacStall{timeline.EV, slacMatchSession, true, fmt.Sprintf(
			"The vehicle sent no CM_SLAC_MATCH.REQ although the attenuation was only %.1f dB.", nearest.attenuation)}
	case r.stage == slacKeyRequested:
		return slacStall{timeline.EVSE, slacMatchResponse, true, "The charger did not answer CM_SLAC_MATCH.REQ."}
	}
	return slacStall{timeline.Unknown, slacJoinTime.Limit, false,
		"The charger handed over its key, but no link or traffic followed: one of the modems did not take it."}
}

// explain says why no link came of the last attempt.
func (c *slacChecker) explain(end *timeline.End) {
	r := c.furthest
	switch {
	case r != nil && c.traffic && (r.stage == slacRequested || r.linked):
		// Cars go on calling after a session, and chargers need not answer.
	case r != nil:
		c.stalled(r, end)
	case c.oneSided.Valid && !c.traffic:
		f := c.oneSided.Value
		c.j.flag(slacPartial, timeline.Unknown, f.T,
			"The record shows the %s's side of matching only, as a third modem hears it, so it does not show how the session went.", noun(f.party))
	case c.unheeded.Valid && c.j.start.Link != timeline.Absent && c.j.start.Link != timeline.Modelled:
		if since := c.unheeded.Value; c.waited(since, end.Stamp, slacStartTime.Limit) && c.j.whole(since.T) {
			b := breach{rule: slacNoMatch, party: timeline.EV, at: since.T, severity: Inconclusive}
			if end.How == timeline.Completed {
				b.severity = Pass
			}
			c.j.report(b, "The pilot showed 5 %% duty, but no CM_SLAC_PARM.REQ came: the vehicle does not communicate, or its signal does not arrive.")
		}
	case c.j.start.Role == timeline.EVSE && c.pilot == "" && c.keyed.Valid && !c.requested && end.How == timeline.Aborted:
		// Without a pilot in the record, the wait begins when the modem is ready.
		if since := c.keyed.Value; c.waited(since, end.Stamp, slacStartTime.Limit) && c.j.whole(since.T) {
			c.j.report(breach{rule: slacNoMatch, party: timeline.EV, at: since.T, severity: Inconclusive},
				"No CM_SLAC_PARM.REQ came: no vehicle saw 5 %% duty, it does not communicate, or its signal does not arrive.")
		}
	}
}

func (c *slacChecker) stalled(r *slacRun, end *timeline.End) {
	stall, runs := r.stall(), r.number
	if latest := c.find(r.vehicle); latest != nil {
		runs = latest.number
	}
	b := breach{rule: slacNoMatch, party: stall.party, at: r.progress.T}
	switch {
	case !c.j.whole(r.request.T):
		b.party, b.severity = timeline.Unknown, Pass
		stall.text = "The record of matching has gaps, and shows no link."
	case !c.waited(r.progress, end.Stamp, stall.timeout) && runs == 1:
		b.party, b.severity = timeline.Unknown, Pass
		stall.text = "The record or the pilot's 5 % duty ended while matching was under way."
	case r.flaw.party != timeline.Unknown:
		b.party, stall.text = r.flaw.party, r.flaw.text+" Matching went no further."
	case !stall.heard:
		b.severity = Inconclusive
	}
	if b.severity == Pass && c.traffic {
		return // the session before is the last that the record shows
	}
	if end.How == timeline.Completed && b.severity != Pass {
		b.severity = Warn // the session fell back to plain PWM
	}
	if runs > 1 {
		stall.text += fmt.Sprintf(" None of %d runs got further.", runs)
	}
	c.j.report(b, "%s", stall.text)
}
