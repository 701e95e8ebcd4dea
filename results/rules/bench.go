package rules

import (
	"cmp"
	"math"
	"strconv"
	"strings"

	"v2gbench/results/timeline"
)

const thisBench = "this bench"

var (
	benchFault = declare(Rule{
		ID: "bench/fault", Title: "The bench and its rig work. What follows their failure is held against no device.",
		Party: timeline.Bench, Severity: Error, Source: thisBench, Quirks: []string{"Q11"}, Explains: true,
	})
	benchInjection = declare(Rule{
		ID: "bench/injection", Title: "The bench injected a fault. A sound reaction to it is held against nobody.",
		Party: timeline.Bench, Severity: Pass, Source: thisBench, Explains: true,
	})
	benchImitation = declare(Rule{
		ID: "bench/imitation", Title: "The bench imitated a real device. The other end is judged as it would be against that device.",
		Party: timeline.Bench, Severity: Pass, Source: thisBench,
	})
	benchStop = declare(Rule{
		ID: "bench/operator-stop", Title: "The operator ended the run early.",
		Party: timeline.Bench, Severity: Pass, Source: thisBench, Explains: true,
	})
	benchTrip = declare(Rule{
		ID: "bench/safety-trip", Title: "The safety supervisor has no reason to open the power path.",
		Severity: Fail, Limits: "the rig's", Source: thisBench, Explains: true, Reaction: true,
	})
	caseStep = declare(Rule{
		ID: "case/expectation", Title: "The device does what the test case expects of it.",
		Severity: Fail, Limits: "the case's", Source: "the test case",
	})
	recordDamaged = declare(Rule{
		ID: "record/damaged", Title: "The record is not whole. Nothing is concluded from what is missing.",
		Severity: Pass, Source: thisBench, Quirks: []string{"Q50"},
	})
)

// observeBench reads the events that decide how all others are weighed, so it runs before the checkers.
func (j *Judge) observeBench(event timeline.Event) {
	switch e := event.(type) {
	case *timeline.Start:
		j.start = *e
	case *timeline.Deviation:
		if _, ok := Lookup(e.Rule); ok {
			j.deviations[e.Rule] = e.Reason
		}
	case *timeline.BenchFault:
		j.report(breach{rule: benchFault, party: timeline.Bench, at: e.T, subject: e.Device},
			"%s failed: %s", cmp.Or(e.Device, "The bench"), sentence(e.Text))
		j.story.pardon("slac")
		if e.Device == "power stage" { // what it did to the pins showed first as the device's doing, and in its reports
			j.story.pardon("power")
			j.story.pardon("v2g")
		}
		j.faulted = cmp.Or(j.faulted, timeline.Some(e.T))
	case *timeline.Injection:
		j.injection(e)
	case *timeline.OperatorStop:
		j.flag(benchStop, timeline.Bench, e.T, "The operator ended the run.")
		j.halted = cmp.Or(j.halted, timeline.Some(e.T))
	case *timeline.SafetyTrip:
		j.trip(e)
	case *timeline.Step:
		j.step(e)
	case *timeline.Damage:
		j.damage(e)
	case *timeline.Dropped:
		if e.Others > 0 {
			j.lost = timeline.Some(e.T)
			j.flag(recordDamaged, timeline.Unknown, e.T, "The recorder had no room for %d events.", e.Others)
		}
	case *timeline.TCPGap, *timeline.TLSEncrypted:
		j.lost = timeline.Some(e.When().T)
	case *timeline.End:
		if e.How == timeline.Faulted && !j.faulted.Valid {
			j.observeBench(&timeline.BenchFault{Stamp: e.Stamp, Text: e.Text})
		}
	}
}

func (j *Judge) injection(e *timeline.Injection) {
	// A defect given to the virtual device under test is that device's own, and is judged like any other.
	if j.start.Role != timeline.Unknown && e.Party == j.start.Role.Peer() {
		return
	}
	if e.Action == timeline.Imitate {
		j.report(breach{rule: benchImitation, party: timeline.Bench, at: e.T, subject: e.Target},
			"The bench imitates a real device: %s", sentence(cmp.Or(e.Text, e.Target)))
		// One in the bench's own layer only says whom it plays; a step names the layer on which it acts.
		j.injected, j.actedOut = cmp.Or(j.injected, timeline.Some(e.T)), j.actedOut || e.Layer != timeline.LayerBench
		return
	}
	what := strings.TrimSpace(e.Action + " " + e.Target)
	j.report(breach{rule: benchInjection, party: timeline.Bench, at: e.T, subject: what},
		"The bench injected a fault: %s", sentence(cmp.Or(e.Text, what)))
	j.injected, j.injectedLast = cmp.Or(j.injected, timeline.Some(e.T)), timeline.Some(e.T)
	switch e.Layer {
	case timeline.LayerSLAC, timeline.LayerSDP, timeline.LayerTCP, timeline.LayerTLS, timeline.LayerV2G:
	default:
		j.injectedLasting = true
	}
}

func (j *Judge) trip(e *timeline.SafetyTrip) {
	j.report(breach{
		rule: benchTrip, party: e.Party, at: e.T, subject: e.Cause,
		measure: decided(e.Measured, e.Limit), unit: e.Unit, chargeX: tripCode(e.Cause),
	}, "The safety supervisor opened the power path (%s): %s", e.Cause, sentence(e.Text))
	j.halted = cmp.Or(j.halted, timeline.Some(e.T))
	if e.Party == timeline.Bench && strings.HasPrefix(e.Cause, timeline.Contactor) {
		j.story.pardon("power") // a welded contactor shows first as a charger that does not discharge
		j.faulted = cmp.Or(j.faulted, timeline.Some(e.T))
	}
}

// tripCode finds the ChargeX code for the supervisor's name of a cause.
func tripCode(cause string) string {
	cause = strings.NewReplacer("-", "", "_", "", " ", "").Replace(strings.ToLower(cause))
	for _, c := range [...]struct{ word, code string }{
		{"overcurrent", "CX004"}, {"overvoltage", "CX005"}, {"undervoltage", "CX006"}, {"emergency", "CX008"},
		{"pilot", "CX014"}, {"insulation", "CX022"}, {"proximity", "CX023"},
	} {
		if strings.Contains(cause, c.word) {
			return c.code
		}
	}
	return ""
}

func (j *Judge) step(e *timeline.Step) {
	b := breach{
		rule: caseStep, party: cmp.Or(e.Party, j.start.Role.Peer()), at: e.T, subject: e.Case + "/" + strconv.Itoa(e.Index),
		measure: decided(e.Measured, e.Limit), requirement: e.Requirement, unit: e.Unit,
	}
	switch {
	case e.Index == 0 && e.Outcome == timeline.StepDone:
		// The case needs the session no longer, and the bench cuts it short.
		j.decided = cmp.Or(j.decided, timeline.Some(e.T))
		return
	case e.Outcome == timeline.StepFailed:
	case e.Outcome == timeline.StepWarned:
		b.severity = Warn
	case e.Outcome == timeline.StepInconclusive, e.Outcome == timeline.StepSkipped && e.Index == 0:
		b.severity = Inconclusive
	default:
		return
	}
	if e.Index == 0 {
		j.report(b, "Case %s: %s", e.Case, sentence(e.Text))
	} else {
		j.report(b, "Case %s, step %d: %s", e.Case, e.Index, sentence(e.Text))
	}
}

func (j *Judge) damage(e *timeline.Damage) {
	if e.Flaw == timeline.ClockStep {
		j.clockStep = timeline.Some(e.T)
	} else if e.Flaw != timeline.Cut { // a cut is the end of the record, and leaves no hole in it
		j.lost = timeline.Some(e.T)
	}
	j.report(breach{rule: recordDamaged, at: e.T, subject: string(e.Flaw)},
		"The record is not whole: %s", sentence(cmp.Or(e.Text, string(e.Flaw))))
}

// decided carries the figures of a comparison that the bench has already made.
func decided(measured, limit timeline.Optional[float64]) comparison {
	if !measured.Valid || !limit.Valid {
		return comparison{}
	}
	return comparison{measurement{value: measured.Value}, limit.Value, math.Abs(measured.Value-limit.Value) + 1, true}
}

// sentence ends a text with one full stop.
func sentence(text string) string {
	return cmp.Or(strings.TrimRight(text, ". "), "no reason given") + "."
}
