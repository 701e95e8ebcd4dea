package rules

import "v2gbench/results/timeline"

func init() {
	only := func(rule *Rule, event func() timeline.Event) {
		trial(rule, "recorded", func(s *script, broken bool) {
			s.live(timeline.EV).add(pick[timeline.Event](broken, event(), &timeline.Note{Text: "all is well"}))
		})
	}
	only(benchFault, func() timeline.Event { return &timeline.BenchFault{Device: "load", Text: "no reply"} })
	only(benchStop, func() timeline.Event { return &timeline.OperatorStop{} })
	only(benchTrip, func() timeline.Event { return &timeline.SafetyTrip{Party: timeline.EVSE, Cause: "overvoltage"} })
	only(recordDamaged, func() timeline.Event { return &timeline.Damage{Flaw: timeline.Corrupt} })
	trial(benchInjection, "only into the bench's end", func(s *script, broken bool) {
		s.live(timeline.EV).add(&timeline.Injection{Party: pick(broken, timeline.EV, timeline.EVSE), Action: "drop"})
	})
	trial(benchImitation, "only at the bench's end", func(s *script, broken bool) {
		s.live(timeline.EV).add(&timeline.Injection{Party: pick(broken, timeline.EV, timeline.EVSE), Action: timeline.Imitate, Target: "text-run-id"})
	})
	trial(caseStep, "failed", func(s *script, broken bool) {
		s.live(timeline.EV).add(&timeline.Injection{Party: timeline.EV, Action: "drop"})
		s.add(&timeline.Step{Case: "c", Index: 2, Outcome: pick(broken, timeline.StepFailed, timeline.StepPassed)})
	})
}
