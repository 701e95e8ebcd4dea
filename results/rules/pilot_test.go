package rules

import (
	"slices"
	"testing"
	"time"

	"v2gbench/results/timeline"
)

const (
	stateA = timeline.StateA
	stateB = timeline.StateB
	stateC = timeline.StateC
)

// rig makes it a run on real hardware, with a vehicle plugged in at 5 % duty.
func (s *script) rig(role timeline.Party, coupling timeline.Coupling) *script {
	s.live(role).start.Coupling = coupling
	return s.pilot(stateB, 5).wait(time.Second)
}

// pilot adds a reading of a sound pilot, with changes.
func (s *script) pilot(state timeline.PilotState, duty timeline.Percent, changes ...func(*timeline.Pilot)) *script {
	high := map[timeline.PilotState]timeline.Volts{stateA: 12, stateB: 9, stateC: 6, timeline.StateF: -12}[state]
	p := &timeline.Pilot{State: state, High: timeline.Some(high), Low: timeline.Some(high), PWM: timeline.Some(duty < 100)}
	if duty < 100 {
		p.Low.Value, p.Duty, p.Frequency = -12, timeline.Some(duty), timeline.Some[timeline.Hertz](1000)
	}
	for _, change := range changes {
		change(p)
	}
	return s.add(p)
}

// checking plays a sound DC session as far as the first CableCheckRes.
func (s *script) checking() *script {
	return s.until("CableCheckReq").wait(time.Millisecond).pilot(stateC, 5).with("CableCheckRes")
}

// granted plays a sound AC session as far as the PowerDeliveryRes that starts it.
func (s *script) granted() *script {
	return s.iso2AC().with("PowerDeliveryReq").pilot(stateC, 5).with("PowerDeliveryRes")
}

// steady gives a rule a trial in which one reading holds.
func steady(rule *Rule, name string, role timeline.Party, state timeline.PilotState, change func(p *timeline.Pilot, broken bool)) {
	trial(rule, name, func(s *script, broken bool) {
		s.rig(role, timeline.AC).pilot(state, 5, func(p *timeline.Pilot) { change(p, broken) }).wait(time.Second)
	})
}

func init() {
	const ev, evse = timeline.EV, timeline.EVSE
	type reading = timeline.Pilot
	steady(pilotGenerator, "high", ev, stateA, func(p *reading, broken bool) { p.High.Value = pick[timeline.Volts](broken, 11.39, 11.4) })
	steady(pilotGenerator, "low", ev, stateB, func(p *reading, broken bool) { p.Low.Value = pick[timeline.Volts](broken, -12.61, -12.6) })
	steady(pilotLevel, "B", evse, stateB, func(p *reading, broken bool) { p.High.Value = pick[timeline.Volts](broken, 9.57, 9.56) })
	steady(pilotLevel, "C", evse, stateC, func(p *reading, broken bool) { p.High.Value = pick[timeline.Volts](broken, 5.47, 5.48) })
	steady(pilotFrequency, "fast", ev, stateB, func(p *reading, broken bool) { p.Frequency.Value = pick[timeline.Hertz](broken, 1021, 1020) })
	steady(pilotDuty, "short", ev, stateB, func(p *reading, broken bool) { p.Duty.Value = pick[timeline.Percent](broken, 2.9, 3) })
	steady(pilotDuty, "long", ev, stateB, func(p *reading, broken bool) { p.Duty.Value = pick[timeline.Percent](broken, 97.1, 97) })
	steady(pilotDutyAccuracy, "digital", ev, stateB, func(p *reading, broken bool) { p.Duty.Value = pick[timeline.Percent](broken, 5.6, 5.5) })
	steady(pilotDutyCable, "20 A", ev, stateB, func(p *reading, broken bool) {
		p.Duty.Value, p.Cable = pick[timeline.Percent](broken, 33.9, 33.8), timeline.Some[timeline.Amps](20)
	})
	steady(pilotDiode, "missing", evse, stateB, func(p *reading, broken bool) { p.DiodeFault = timeline.Some(broken) })
	steady(pilotProximity, "between codings", ev, stateB, func(p *reading, broken bool) {
		p.Proximity, p.Cable, p.PP = timeline.Plugged, timeline.Some[timeline.Amps](20), timeline.Some(pick[timeline.Ohms](broken, 350, 400))
	})
	steady(pilotProximity, "invalid", ev, stateB, func(p *reading, broken bool) { p.Proximity = pick(broken, timeline.ProximityInvalid, timeline.Plugged) })
	trial(pilotPace, "duties", func(s *script, broken bool) {
		s.rig(ev, timeline.AC).pilot(stateB, 50).wait(pick(broken, 4999*time.Millisecond, 5000*time.Millisecond)).pilot(stateB, 20)
	})
	trial(pilotPace, "restart", func(s *script, broken bool) {
		s.rig(ev, timeline.AC).pilot(stateB, 100).wait(pick(broken, 2999*time.Millisecond, 3000*time.Millisecond)).pilot(stateB, 20)
	})
}

func init() {
	const ev, evse = timeline.EV, timeline.EVSE
	trial(pilotLost, "unplugged", func(s *script, broken bool) {
		s.rig(evse, timeline.DC).iso2().until(pick(broken, "AuthorizationReq", "")).wait(time.Millisecond).pilot(stateA, 5)
	})
	trial(pilotLost, "state F before any message", func(s *script, broken bool) {
		s.rig(ev, timeline.DC).pilot(pick(broken, timeline.StateF, stateB), 100)
	})
	trial(pilotReadyUnasked, "at 5 % but not at a nominal duty", func(s *script, broken bool) {
		s.rig(evse, timeline.AC).pilot(stateC, pick[timeline.Percent](broken, 5, 50))
	})
	trial(pilotReadyUnasked, "but not to validate a match", func(s *script, broken bool) {
		talk := slacValidating(5, 1)
		pick(broken, slices.Delete(slices.Clone(talk), slacAtKeyReq, slacAtKeyReq+3), talk).write(s.rig(evse, timeline.DC))
	})
	trial(pilotReadyEarly, "DC", func(s *script, broken bool) {
		s.rig(evse, timeline.DC).iso2().until("ChargeParameterDiscoveryRes").pilot(stateC, 5).wait(pick(broken, time.Millisecond, 0))
		s.say("ChargeParameterDiscoveryRes").with("CableCheckReq")
	})
	trial(pilotReadyEarly, "AC at 5 % but not at a nominal duty", func(s *script, broken bool) {
		s.rig(evse, timeline.AC).pilot(stateC, pick[timeline.Percent](broken, 5, 50)).wait(time.Second).iso2AC().with("PowerDeliveryReq")
	})
	trial(pilotReadyEarly, "AC, with the request on its way", func(s *script, broken bool) {
		s.rig(evse, timeline.AC).iso2AC().until("PowerDeliveryReq").pilot(stateC, 5).wait(pick(broken, 101*time.Millisecond, 100*time.Millisecond)).say("PowerDeliveryReq")
	})
	for name, speak := range map[string]func(*script) *script{"DIN": (*script).din, "-2": (*script).iso2, "-20": (*script).iso20} {
		trial(pilotReadyLate, name, func(s *script, broken bool) {
			speak(s.rig(evse, timeline.DC)).with(either(name == "-20", "DC_", "")+"CableCheckReq").wait(pick(broken, time.Millisecond, 0)).pilot(stateC, 5)
		})
	}
	trial(pilotReadyLate, "AC", func(s *script, broken bool) {
		s.rig(evse, timeline.AC).iso2AC().with("PowerDeliveryReq").wait(pick(broken, 251*time.Millisecond, 250*time.Millisecond)).pilot(stateC, 5)
	})
	trial(pilotReadyLeft, "DC", func(s *script, broken bool) {
		s.rig(evse, timeline.DC).iso2().checking().until(pick(broken, "PowerDeliveryReq/stop", "WeldingDetectionReq")).pilot(stateB, 5)
	})
	trial(pilotReadyLeft, "an edge dated just before its request", func(s *script, broken bool) {
		s.rig(evse, timeline.AC).granted().until("PowerDeliveryReq/stop").blurred(12*time.Millisecond, func() { s.pilot(stateB, 5) })
		s.wait(pick(broken, 113*time.Millisecond, 112*time.Millisecond)).say("PowerDeliveryReq/stop")
	})
	trial(pilotReleaseLate, "DC", func(s *script, broken bool) {
		s.rig(evse, timeline.DC).iso2().checking().with("WeldingDetectionReq").wait(pick(broken, time.Millisecond, 0)).pilot(stateB, 5)
	})
	trial(pilotReleaseLate, "AC", func(s *script, broken bool) {
		s.rig(evse, timeline.AC).granted().with("PowerDeliveryReq/stop").wait(pick(broken, 251*time.Millisecond, 250*time.Millisecond)).pilot(stateB, 5)
	})
	trial(pilotUnchecked, "cable check", func(s *script, broken bool) {
		s.rig(ev, timeline.DC).iso2().with("CableCheckRes").wait(pick(broken, time.Millisecond, 0)).pilot(stateC, 5)
	})
	trial(pilotUnchecked, "welding detection", func(s *script, broken bool) {
		s.rig(ev, timeline.DC).iso2().checking().with("WeldingDetectionRes").wait(pick(broken, time.Millisecond, 0)).pilot(stateB, 5)
	})
	trial(pilotDutyLeft, "nominal duty in DC", func(s *script, broken bool) {
		s.rig(ev, timeline.DC).iso2().checking().pilot(stateC, pick[timeline.Percent](broken, 7.1, 7))
	})
	trial(pilotDutyLeft, "never 5 %", func(s *script, broken bool) {
		s.rig(ev, timeline.DC).pilot(stateB, pick[timeline.Percent](broken, 50, 5)).iso2().until("CableCheckReq")
	})
	trial(pilotDutyLeft, "AC after authorization", func(s *script, broken bool) {
		s.rig(ev, timeline.AC).iso2AC().until(pick(broken, "ChargeParameterDiscoveryReq", "AuthorizationRes")).pilot(stateB, 50)
	})
	trial(pilotDutyLeft, "MCS emergency stop", func(s *script, broken bool) {
		s.rig(ev, timeline.MCS).iso20().until("DC_CableCheckReq").pilot(stateC, 100).with("DC_ChargeLoopRes")
		s.add(&timeline.Pilot{State: pick(broken, "EC", stateC)})
	})
	trial(pilotRetain, "DIN", func(s *script, broken bool) {
		s.rig(ev, timeline.DC).din().checking().until("WeldingDetectionReq").pilot(stateB, 5).until("").wait(pick(broken, 1399*time.Millisecond, 1400*time.Millisecond)).pilot(stateB, 100)
	})
	trial(pilotOscillatorOn, "after a contactor error", func(s *script, broken bool) {
		s.rig(ev, timeline.AC).iso2AC().with("PowerDeliveryRes", "ResponseCode=FAILED_ContactorError")
		s.wait(pick(broken, 251*time.Millisecond, 250*time.Millisecond)).pilot(stateB, 100)
	})
	trial(pilotS2Late, "basic AC", func(s *script, broken bool) {
		s.rig(evse, timeline.AC).pilot(stateC, 50).wait(time.Minute).pilot(stateC, 100).wait(pick(broken, 6001*time.Millisecond, 6000*time.Millisecond)).pilot(stateB, 100)
	})
	trial(pilotOutlived, "a vehicle in state F", func(s *script, broken bool) {
		s.rig(evse, timeline.DC).iso2().checking().pilot(timeline.StateF, 100).wait(pick(broken, 5001*time.Millisecond, 5000*time.Millisecond)).closes(ev)
	})
	trial(pilotOutlived, "a charger in state B", func(s *script, broken bool) {
		s.rig(ev, timeline.DC).iso2().checking().pilot(stateB, 5).wait(pick(broken, 5001*time.Millisecond, 5000*time.Millisecond)).closes(evse)
	})
}

// blurred gives the events that write adds an error bar.
func (s *script) blurred(uncertainty time.Duration, write func()) *script {
	s.uncertainty = uncertainty
	write()
	s.uncertainty = 0
	return s
}

func TestThePilotsErrorBars(t *testing.T) {
	lateBy := func(delay time.Duration) func(*script) {
		return func(s *script) {
			s.rig(timeline.EVSE, timeline.AC).iso2AC().with("PowerDeliveryReq").wait(delay).blurred(12*time.Millisecond, func() { s.pilot(stateC, 5) })
		}
	}
	hertz := func(f timeline.Hertz, hold time.Duration, modelled bool) func(*script) {
		return func(s *script) {
			s.rig(timeline.EV, timeline.AC).pilot(stateB, 5, func(p *timeline.Pilot) { p.Frequency.Value, p.FrequencyTolerance, p.Modelled = f, 2, modelled })
			s.wait(hold).pilot(stateB, 5)
		}
	}
	for name, c := range map[string]struct {
		rule  *Rule
		write func(*script)
		want  Verdict
	}{
		"in time":          {pilotReadyLate, lateBy(238 * time.Millisecond), ""},
		"perhaps in time":  {pilotReadyLate, lateBy(245 * time.Millisecond), Inconclusive},
		"perhaps late":     {pilotReadyLate, lateBy(262 * time.Millisecond), Inconclusive},
		"late":             {pilotReadyLate, lateBy(263 * time.Millisecond), Fail},
		"perhaps too fast": {pilotFrequency, hertz(1021, time.Second, false), Inconclusive},
		"too fast":         {pilotFrequency, hertz(1023, time.Second, false), Fail},
		"across an edge":   {pilotFrequency, hertz(1500, 20*time.Millisecond, false), ""},
		"only modelled":    {pilotFrequency, hertz(1500, time.Second, true), ""},
		"in turn, as far as can be told": {pilotReadyLate, func(s *script) {
			s.rig(timeline.EVSE, timeline.DC).iso2().with("CableCheckReq").wait(8*time.Millisecond).blurred(12*time.Millisecond, func() { s.pilot(stateC, 5) })
		}, ""},
		"the edge may have been dropped": {pilotReadyLate, func(s *script) {
			s.rig(timeline.EVSE, timeline.DC).iso2().with("CableCheckReq").add(&timeline.Dropped{Samples: 1}).wait(time.Second).pilot(stateC, 5)
		}, ""},
	} {
		s := newScript(t)
		c.write(s)
		var got Verdict
		if found := s.judge().of(c.rule); len(found) > 0 {
			got = found[0].Verdict
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestThePilotIsTheCauseAndTheRefusalIsNot(t *testing.T) {
	for rule, write := range map[*Rule]func(*script){
		pilotReadyLate: func(s *script) {
			s.with("CableCheckReq").wait(1500*time.Millisecond).say("CableCheckRes", "ResponseCode=FAILED")
		},
		pilotReadyLeft: func(s *script) {
			s.checking().with("CurrentDemandReq").blurred(12*time.Millisecond, func() { s.pilot(stateB, 5) })
			s.wait(15*time.Millisecond).say("CurrentDemandRes", "ResponseCode=FAILED")
		},
		pilotLost: func(s *script) {
			s.checking().with("CurrentDemandReq").pilot(timeline.StateE, 100).wait(15*time.Millisecond).say("CurrentDemandRes", "ResponseCode=FAILED")
		},
	} {
		s := newScript(t)
		write(s.rig(timeline.EVSE, timeline.DC).iso2())
		result := s.closes(timeline.EVSE).judge()
		if result.Cause == nil || result.Cause.Rule != rule.ID || result.of(failureCode)[0].Verdict != Pass {
			t.Errorf("want the cause %s and the refusal excused: %v", rule.ID, result)
		}
	}
}

func TestAVehicleThatGivesUpByThePilotOnItsTimeoutIsNotTheCause(t *testing.T) {
	for waited, want := range map[int]*Rule{40: cableCheckTimeout, 30: pilotReadyLeft} {
		s := newScript(t).rig(timeline.EV, timeline.DC).iso2().until("CableCheckReq").pilot(stateC, 5)
		for range waited {
			s.say("CableCheckReq").wait(time.Second).say("CableCheckRes", "EVSEProcessing=Ongoing")
		}
		r := s.wait(100*time.Millisecond).pilot(stateB, 5).wait(500 * time.Millisecond).closes(timeline.EV).judge()
		if left := r.of(pilotReadyLeft); r.Cause == nil || r.Cause.Rule != want.ID || len(left) != 1 || (left[0].Verdict == Pass) != (waited == 40) {
			t.Errorf("after %d s, want the cause %s: %v", waited, want.ID, r)
		}
	}
}
