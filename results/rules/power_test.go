package rules

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"v2gbench/results/timeline"
)

// pins adds a sample from an instrument that is all but perfect.
func (s *script) pins(volts, amps float64) *script {
	return s.add(&timeline.Sample{
		Volts: timeline.Some(timeline.Volts(volts)), Amps: timeline.Some(timeline.Amps(amps)), VoltsTolerance: 1e-12, AmpsTolerance: 1e-12,
		BatteryVolts: timeline.Some[timeline.Volts](400),
	})
}

// hold adds a sample every 100 ms, the first of them now.
func (s *script) hold(d time.Duration, volts, amps float64) *script {
	for s.pins(volts, amps); d > 0; d -= 100 * time.Millisecond {
		s.wait(min(d, 100*time.Millisecond)).pins(volts, amps)
	}
	return s
}

func (s *script) contactor(closed bool) *script {
	return s.add(&timeline.RelayCommand{Party: s.start.Role, Name: timeline.Contactor, Closed: closed})
}

// charging plays a sound DC session into the charge loop, at 400 V and 50 A.
func (s *script) charging(role timeline.Party) *script {
	s.rig(role, timeline.DC).iso2().checking().with("PreChargeReq").pins(400, 0).contactor(true).with("CurrentDemandReq").pins(400, 50)
	return s.with("CurrentDemandRes").hold(3*time.Second, 400, 50)
}

// loop exchanges a demand and its answer.
func (s *script) loop(demand string, answer ...string) *script {
	return s.say("CurrentDemandReq", "EVTargetCurrent.Value="+demand).say("CurrentDemandRes", answer...)
}

func init() {
	const ev, evse = timeline.EV, timeline.EVSE
	trial(powerReportedVolts, "charger", func(s *script, broken bool) {
		s.charging(ev).loop("50", "EVSEPresentVoltage.Value="+pick(broken, "411", "410")).hold(time.Second, 400, 50)
	})
	trial(powerReportedVolts, "frozen while the pins discharge", func(s *script, broken bool) {
		s.charging(ev).until("WeldingDetectionReq").hold(pick(broken, 2100*time.Millisecond, 900*time.Millisecond), 0, 0)
		s.with("WeldingDetectionRes", "EVSEPresentVoltage.Value=400").hold(time.Second, 0, 0)
	})
	trial(powerReportedAmps, "1.5 %", func(s *script, broken bool) {
		s.charging(ev).loop("50", "EVSEPresentCurrent.Multiplier=-2 EVSEPresentCurrent.Value="+pick(broken, "5076", "5075")).hold(time.Second, 400, 50)
	})
	trial(powerReportedAmps, "ahead of a slow instrument", func(s *script, broken bool) {
		s.charging(ev).loop("60", "EVSEPresentCurrent.Value=60").hold(pick(broken, 500*time.Millisecond, 400*time.Millisecond), 400, 50)
		s.hold(time.Second, 400, 60)
	})
	trial(powerReportedAmps, "the pre-charge current, as the contactors close", func(s *script, broken bool) {
		s.rig(ev, timeline.DC).iso2().checking().with("PreChargeReq").pins(400, 0).contactor(true)
		s.with("CurrentDemandReq", "EVTargetCurrent.Value=0").pins(400, 0)
		s.with("CurrentDemandRes", "EVSEPresentCurrent.Value="+pick(broken, "3", "2")).hold(time.Second, 400, 0)
	})
	trial(powerLiveEarly, "at authorization", func(s *script, broken bool) {
		s.rig(ev, timeline.DC).iso2().until("AuthorizationReq").hold(time.Second, pick(broken, 60.1, 60), 0)
	})
	trial(powerTestVolts, "a 450 V vehicle", func(s *script, broken bool) {
		s.rig(ev, timeline.DC).iso2().checking().hold(time.Second, pick(broken, 526.0, 525), 0)
	})
	trial(powerOvershoot, "after the cable check's voltage has gone", func(s *script, broken bool) {
		s.rig(ev, timeline.DC).iso2().checking().with("PreChargeReq").hold(time.Second, 500, 0).pins(50, 0).hold(time.Second, pick(broken, 420.1, 420), 0)
	})
	trial(powerMismatch, "a vehicle's request", func(s *script, broken bool) {
		volts := pick(broken, 379.9, 380)
		s.rig(evse, timeline.DC).iso2().checking().with("PreChargeReq").pins(volts, 0).with("PowerDeliveryReq").pins(volts, 0)
	})
	for name, sign := range map[string]float64{"from the charger": 1, "from the battery": -1} {
		trial(powerInrush, name, func(s *script, broken bool) {
			s.rig(either(sign > 0, ev, evse), timeline.DC).iso2().checking().with("PreChargeReq").pins(400, sign*pick(broken, 2.16, 2.15))
		})
	}
	trial(powerDemand, "too much", func(s *script, broken bool) { s.charging(ev).hold(2*time.Second, 400, pick(broken, 52.6, 52.5)) })
	trial(powerDemand, "too little, unless at a limit", func(s *script, broken bool) {
		s.charging(ev).loop("50", "EVSEPowerLimitAchieved="+pick(broken, "false", "true")).hold(5*time.Second, 400, 30)
	})
	trial(powerDemand, "slow", func(s *script, broken bool) {
		s.charging(ev).loop("190").wait(time.Second)
		for amps := 50.0; amps < 190; amps += pick(broken, 1.0, 2) {
			s.pins(100, amps).wait(100 * time.Millisecond)
		}
	})
	trial(powerOvervoltage, "level", func(s *script, broken bool) { s.charging(ev).hold(time.Second, pick(broken, 450.1, 450), 50) })
	trial(powerOvervoltage, "time", func(s *script, broken bool) {
		s.charging(ev).hold(pick(broken, 401*time.Millisecond, 400*time.Millisecond), 500, 50).pins(400, 50)
	})
	trial(powerRampDown, "50 A", func(s *script, broken bool) {
		s.charging(ev).with("PowerDeliveryReq/stop").hold(pick(broken, 1501*time.Millisecond, 1500*time.Millisecond), 400, 20).pins(400, 1)
	})
	trial(powerOpening, "the bench's", func(s *script, broken bool) { s.charging(ev).pins(400, pick(broken, 1.1, 1)).contactor(false) })
	for _, state := range []timeline.PilotState{stateB, timeline.StateE} {
		trial(powerShutdown, string(state), func(s *script, broken bool) {
			s.charging(ev).add(&timeline.Injection{Party: ev}).pilot(state, 100).hold(pick(broken, 31*time.Millisecond, 30*time.Millisecond), 400, 50).pins(400, 5)
		})
	}
	trial(powerResidual, "seen from the vehicle", func(s *script, broken bool) {
		s.charging(ev).until("WeldingDetectionReq").pins(400, 0).contactor(false).hold(pick(broken, 1001*time.Millisecond, 1000*time.Millisecond), 100, 0).pins(60, 0)
	})
	trial(powerResidual, "seen from the charger", func(s *script, broken bool) {
		s.charging(evse).with("SessionStopReq").hold(pick(broken, 1001*time.Millisecond, 1000*time.Millisecond), 400, 0).pins(60, 0)
	})
}

// basic plays AC charging by the duty cycle alone, which offers 30 A, up to the moment when the vehicle draws 20 A.
func (s *script) basic(role timeline.Party) *script {
	return s.rig(role, timeline.AC).pilot(stateB, 50).pins(0, 0).pilot(stateC, 50).contactor(true).hold(10*time.Second, 230, 20)
}

func init() {
	const ev, evse = timeline.EV, timeline.EVSE
	trial(powerACEarly, "before PowerDeliveryReq", func(s *script, broken bool) {
		s.rig(ev, timeline.AC).iso2AC().until(pick(broken, "PowerDeliveryReq", "PowerDeliveryRes")).pilot(stateC, 5).pins(0, 0).pins(230, 0)
	})
	trial(powerACEarly, "in state B", func(s *script, broken bool) {
		s.rig(ev, timeline.AC).pilot(stateB, 50).pins(0, 0).hold(pick(broken, time.Millisecond, 0), 230, 0).pilot(stateC, 50)
	})
	trial(powerACDiode, "basic", func(s *script, broken bool) {
		s.rig(ev, timeline.AC).add(&timeline.Injection{Party: ev}).pilot(stateC, 50, func(p *timeline.Pilot) { p.DiodeFault = timeline.Some(broken) })
		s.hold(time.Second, 0, 0).pins(230, 0)
	})
	trial(powerACLate, "basic", func(s *script, broken bool) {
		s.rig(ev, timeline.AC).pins(0, 0).pilot(stateC, 50).hold(pick(broken, 3001*time.Millisecond, 3000*time.Millisecond), 0, 0).pins(230, 0)
	})
	for state, limit := range map[timeline.PilotState]time.Duration{stateB: 100 * time.Millisecond, timeline.StateE: 3 * time.Second} {
		trial(powerACOpenLate, string(state), func(s *script, broken bool) {
			s.basic(ev).pilot(state, 100).hold(pick(broken, limit+time.Millisecond, limit), 230, 0).pins(0, 0)
		})
	}
	trial(powerACAnswer, "start", func(s *script, broken bool) {
		s.rig(ev, timeline.AC).pins(0, 0).granted().hold(pick(broken, time.Millisecond, 0), 0, 0).pins(230, 0)
	})
	trial(powerACAnswer, "stop", func(s *script, broken bool) {
		s.rig(ev, timeline.AC).granted().pins(230, 0).with("PowerDeliveryRes/stop").hold(pick(broken, time.Millisecond, 0), 230, 0).pins(0, 0)
	})
	// The contactor may have moved and moved back between two samples.
	trial(powerACAnswer, "start, then a stop", func(s *script, broken bool) {
		s.rig(ev, timeline.AC).pins(0, 0).granted().hold(pick(broken, time.Millisecond, 0), 0, 0)
		s.with("PowerDeliveryReq/stop").hold(2*time.Second, 0, 0)
	})
	trial(powerACAnswer, "start, then state B", func(s *script, broken bool) {
		s.rig(ev, timeline.AC).pins(0, 0).granted().hold(pick(broken, time.Millisecond, 0), 0, 0)
		s.pilot(stateB, 5).hold(2*time.Second, 0, 0)
	})
	trial(powerACAnswer, "stop, then a start", func(s *script, broken bool) {
		s.rig(ev, timeline.AC).granted().pins(230, 0).with("PowerDeliveryRes/stop").hold(pick(broken, time.Millisecond, 0), 230, 0)
		s.say("PowerDeliveryReq").hold(2*time.Second, 230, 0)
	})
	trial(powerACStop, "under load", func(s *script, broken bool) {
		s.rig(evse, timeline.AC).granted().pins(230, 16).with("PowerDeliveryReq/stop").hold(100*time.Millisecond, 230, pick(broken, 1.1, 1))
	})
	trial(powerACCurrent, "duty", func(s *script, broken bool) { s.basic(evse).hold(6*time.Second, 230, pick(broken, 30.7, 30.6)) })
	trial(powerACCurrent, "following a lower duty", func(s *script, broken bool) {
		s.basic(evse).pilot(stateC, 10).hold(pick(broken, 5001*time.Millisecond, 5000*time.Millisecond), 230, 20).pins(230, 6)
	})
	trial(powerACCurrent, "EVSEMaxCurrent, on the third phase", func(s *script, broken bool) {
		s.rig(evse, timeline.AC).granted().with("ChargingStatusRes", physical("EVSEMaxCurrent", "10", "A"))
		for range 60 {
			sample := &timeline.Sample{AmpsTolerance: 0.1}
			sample.Lines[2].Amps = timeline.Some(pick[timeline.Amps](broken, 12, 10.2))
			s.wait(100 * time.Millisecond).add(sample)
		}
	})
	trial(powerACUnload, "oscillator", func(s *script, broken bool) {
		s.basic(evse).pilot(stateC, 100).hold(pick(broken, 3001*time.Millisecond, 3000*time.Millisecond), 230, 20).pins(230, 1)
	})
	trial(powerACUnload, "latch", func(s *script, broken bool) {
		s.basic(evse).pilot(stateC, 50, func(p *timeline.Pilot) { p.Proximity = timeline.LatchPressed })
		s.hold(pick(broken, 101*time.Millisecond, 100*time.Millisecond), 230, 20).pins(230, 1)
	})
}

func TestTheBenchsOwnContactorIsJudgedAsItsOwn(t *testing.T) {
	for rule, write := range map[*Rule]func(*script, bool){
		powerMismatch: func(s *script, broken bool) {
			s.rig(timeline.EV, timeline.DC).iso2().checking().with("PreChargeReq").pins(pick(broken, 379.9, 380), 0)
		},
		powerACLate: func(s *script, broken bool) {
			s.rig(timeline.EVSE, timeline.AC).iso2AC().with("PowerDeliveryReq").pilot(stateC, 5).wait(pick(broken, 3001*time.Millisecond, 3000*time.Millisecond))
		},
	} {
		for _, broken := range []bool{false, true} {
			s := newScript(t)
			write(s, broken)
			found := s.contactor(true).judge().of(rule)
			if len(found) > 0 != broken || broken && (found[0].Party != timeline.Bench || found[0].Verdict != Error) {
				t.Errorf("%s, broken %v: %+v", rule.ID, broken, found)
			}
		}
	}
}

func TestModelledPowerJudgesNobody(t *testing.T) {
	for _, modelled := range []bool{false, true} {
		s := newScript(t).charging(timeline.EV).hold(3*time.Second, 600, 300).loop("50").hold(time.Second, 600, 300)
		for _, e := range s.events {
			if sample, ok := e.(*timeline.Sample); ok {
				sample.Modelled = modelled
			}
		}
		result := s.judge()
		for _, rule := range []*Rule{powerOvervoltage, powerDemand, powerReportedVolts, powerReportedAmps} {
			if found := len(result.of(rule)) > 0; found == modelled {
				t.Errorf("modelled %v: %s found %v", modelled, rule.ID, found)
			}
		}
	}
}

func TestASlowMeterCannotDecideAFastLimit(t *testing.T) {
	for gap, want := range map[time.Duration]Verdict{20 * time.Millisecond: Inconclusive, 200 * time.Millisecond: Pass} {
		s := newScript(t).basic(timeline.EV).pilot(stateB, 50).wait(90*time.Millisecond).pins(230, 0).wait(gap).pins(0, 0)
		result := s.add(&timeline.End{How: timeline.Completed}).judge()
		if found := result.of(powerACOpenLate); len(found) != 1 || found[0].Verdict != Inconclusive || result.Verdict != want {
			t.Errorf("samples %v apart: want an open finding and the verdict %s: %v", gap, want, result)
		}
	}
}

func TestTheLimitsOfCCSOnlyWarnInMCS(t *testing.T) {
	s := newScript(t).rig(timeline.EV, timeline.MCS).iso20().with("DC_PreChargeReq").pins(400, 10)
	if found := s.judge().of(powerInrush); len(found) != 1 || found[0].Verdict != Warn {
		t.Errorf("got %+v", found)
	}
}

func TestAnyOrderOfPilotAndPowerEventsGivesWholeFindings(t *testing.T) {
	states := []timeline.PilotState{stateA, stateB, stateC, "D", "E", "F", "B0", "EC", "invalid", ""}
	for seed := range uint64(200) {
		random, s := rand.New(rand.NewPCG(seed, 0)), newScript(t)
		role := either(seed%2 == 0, timeline.EV, timeline.EVSE)
		for range 2 {
			[]func() *script{s.din, s.iso2, s.iso20, s.iso2AC}[seed/2%4]()
			s.live(role).start.Coupling = []timeline.Coupling{timeline.DC, "", timeline.MCS, timeline.AC}[seed/2%4]
			for range 60 {
				s.wait(time.Duration(random.IntN(400)) * time.Millisecond).uncertainty = time.Duration(random.IntN(3)) * 20 * time.Millisecond
				switch n := random.IntN(100); {
				case n < 20:
					s.pilot(states[random.IntN(len(states))], []timeline.Percent{5, 5, 50, 100}[random.IntN(4)])
				case n < 55:
					s.pins(float64(random.IntN(4)*200), float64(random.IntN(5)*25-25))
				case n < 60:
					s.contactor(n%2 == 0)
				case n == 60:
					s.add(&timeline.Dropped{Samples: 1})
				case len(s.ahead) > 0:
					s.say(s.ahead[0])
				}
			}
		}
		for _, f := range s.judge().Findings {
			ours := strings.HasPrefix(f.Rule, "pilot/") || strings.HasPrefix(f.Rule, "power/")
			if ours && (!strings.HasSuffix(f.Text, ".") || strings.Contains(f.Text, "%!") || strings.Contains(f.Text, "NaN") || strings.Contains(f.Text, " took -")) {
				t.Fatalf("seed %d: %s: %q", seed, f.Rule, f.Text)
			}
		}
	}
}
