package rules

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"v2gbench/results/timeline"
)

func (r Result) causeAndParty() string {
	if r.Cause == nil {
		return ""
	}
	return r.Cause.Rule + " " + r.Cause.Party.String()
}

// with lists the rules and parties of the findings that have a verdict.
func (r Result) with(v Verdict) string {
	var found []string
	for _, f := range r.Findings {
		if f.Verdict == v {
			found = append(found, f.Rule+" "+f.Party.String())
		}
	}
	slices.Sort(found)
	return strings.Join(slices.Compact(found), ", ")
}

// networked makes it a live run that sees only the messages.
func (s *script) networked(role timeline.Party) *script {
	s.start.Source, s.start.Role = timeline.Live, role
	return s
}

// charge keeps a DC charge loop going.
func (s *script) charge(d time.Duration) *script {
	for end := s.now + d; s.now < end; {
		s.wait(500 * time.Millisecond).say("CurrentDemandReq").say("CurrentDemandRes")
	}
	return s
}

func (s *script) inject(p timeline.Party) *script {
	return s.add(&timeline.Injection{Party: p, Layer: timeline.LayerV2G, Action: "set"})
}

func (s *script) lateResponse() *script {
	return s.until("CurrentDemandRes").wait(312 * time.Millisecond).say("CurrentDemandRes")
}

func TestSoundSessionsHaveNoFindings(t *testing.T) {
	for name, write := range map[string]func(*script){
		"din": func(s *script) { s.discover().din() }, "j2847": func(s *script) { j2847(s) },
		"iso2": func(s *script) { s.iso2() }, "iso2 ac": func(s *script) { s.iso2AC() }, "iso20": func(s *script) { s.iso20() },
		"plug and charge": func(s *script) { contract(s).say("AuthorizationReq", testChallenge) },
		"resumed":         func(s *script) { resumed(s) },
		"renegotiated": func(s *script) {
			s.iso2().until("PowerDeliveryReq/stop").say("PowerDeliveryReq", "ChargeProgress=Renegotiate").say("PowerDeliveryRes")
			s.say("ChargeParameterDiscoveryReq").say("ChargeParameterDiscoveryRes").say("PowerDeliveryReq").say("PowerDeliveryRes").charge(time.Second)
		},
		"standby": func(s *script) {
			s.iso20().until("PowerDeliveryReq/stop").say("PowerDeliveryReq", "ChargeProgress=Standby").say("PowerDeliveryRes")
			s.say("DC_ChargeLoopReq").say("DC_ChargeLoopRes")
		},
	} {
		s := newScript(t)
		write(s)
		r := s.until("").closes(timeline.EV).judge()
		// The scripts' signatures and certificates are placeholders.
		r.Findings = slices.DeleteFunc(r.Findings, func(f Finding) bool {
			return name == "plug and charge" && (strings.HasPrefix(f.Rule, "signature/") || strings.HasPrefix(f.Rule, "certificate/"))
		})
		if len(r.Findings) > 0 || r.Cause != nil {
			t.Errorf("%s: %v", name, r)
		}
	}
}

func TestBlame(t *testing.T) {
	const ev, evse, wrongID = timeline.EV, timeline.EVSE, "Header.SessionID=00"
	for _, c := range []struct {
		name         string
		write        func(*script)
		verdict      Verdict
		cause, fails string
	}{
		{"the device times out and the bench hangs up", func(s *script) {
			s.networked(ev).din().until("CurrentDemandRes").wait(249 * time.Millisecond).closes(ev)
		}, Fail, "v2g/response-timeout evse", "v2g/response-timeout evse"},
		{"the bench times out and the device hangs up", func(s *script) {
			s.networked(evse).din().lateResponse().closes(ev)
		}, Error, "v2g/response-timeout bench", ""},
		{"the bench is only slow", func(s *script) {
			s.networked(evse).din().until("CurrentDemandRes").wait(30 * time.Millisecond).until("")
		}, Warn, "", ""},
		{"an injected delay and the proper reaction", func(s *script) {
			s.networked(evse).din().until("CurrentDemandRes").inject(evse).lateResponse().closes(ev)
		}, Pass, "bench/injection bench", ""},
		{"an injected wrong id is refused", func(s *script) {
			s.networked(ev).iso2().until("PreChargeReq").inject(ev).say("PreChargeReq", wrongID).say("PreChargeRes", "ResponseCode=FAILED_UnknownSession").closes(evse)
		}, Pass, "bench/injection bench", ""},
		{"an injected wrong id is served", func(s *script) {
			s.networked(ev).iso2().until("PreChargeReq").inject(ev).say("PreChargeReq", wrongID).until("")
		}, Fail, "", "v2g/refusal-missing evse"},
		{"an injection long got over excuses nothing", func(s *script) {
			s.networked(ev).inject(ev).din().until("PowerDeliveryReq/stop").charge(6 * time.Second).closes(evse)
		}, Fail, "tcp/closed-early evse", "tcp/closed-early evse"},
		{"a defect of the virtual device is its own", func(s *script) {
			s.networked(ev).inject(evse).din().lateResponse().closes(ev)
		}, Fail, "v2g/response-timeout evse", "v2g/response-timeout evse"},
		{"nothing counts after a rig fault", func(s *script) {
			s.networked(ev).din().until("CurrentDemandRes").add(&timeline.BenchFault{Device: "modem"}).lateResponse().closes(evse)
		}, Error, "bench/fault bench", ""},
		{"a rig fault that shows first as a silent device", func(s *script) {
			s.networked(ev).din().lateResponse().closes(ev).wait(time.Second).add(&timeline.BenchFault{Device: "modem"})
		}, Error, "bench/fault bench", ""},
		{"the operator stops early", func(s *script) {
			s.networked(ev).iso2().until("CableCheckReq").add(&timeline.OperatorStop{}).say("SessionStopReq").say("SessionStopRes").closes(ev)
		}, Inconclusive, "bench/operator-stop bench", ""},
		{"the operator stops a charge", func(s *script) {
			s.networked(ev).iso2().until("PowerDeliveryReq/stop").add(&timeline.OperatorStop{}).until("")
		}, Pass, "", ""},
		{"the device trips the supervisor", func(s *script) {
			s.networked(ev).din().until("CurrentDemandReq").add(&timeline.SafetyTrip{Party: evse, Cause: "overvoltage"})
			s.until("").add(&timeline.End{How: timeline.Tripped})
		}, Fail, "bench/safety-trip evse", "bench/safety-trip evse"},
		{"nobody is known to have tripped it", func(s *script) {
			s.networked(ev).add(&timeline.SafetyTrip{Cause: "emergency stop"}, &timeline.End{How: timeline.Tripped})
		}, Inconclusive, "bench/safety-trip unknown", ""},
		{"a step fails", func(s *script) {
			s.networked(ev).din().until("").add(&timeline.Step{Case: "c", Index: 1, Outcome: timeline.StepFailed})
		}, Fail, "", "case/expectation evse"},
		{"a step is not reached", func(s *script) {
			s.networked(ev).din().until("").add(&timeline.Step{Case: "c", Index: 1, Outcome: timeline.StepInconclusive})
		}, Inconclusive, "", ""},
		{"an accepted deviation", func(s *script) {
			s.add(&timeline.Deviation{Rule: responseTimeout.ID, Reason: "debug build"}).din().lateResponse().until("")
		}, Warn, "", ""},
		{"the limit is inside the error bar", func(s *script) {
			s.uncertainty = 40 * time.Millisecond
			s.din().lateResponse().until("")
		}, Inconclusive, "", ""},
		{"a retransmission is no slow device", func(s *script) {
			s.din().lateResponse().sent().Retransmitted = true
			s.closes(ev)
		}, Inconclusive, "tcp/lost-in-transit unknown", ""},
		{"a gap hides the response", func(s *script) {
			s.din().until("PreChargeRes").add(&timeline.TCPGap{Conn: 1, Party: evse}).wait(3 * time.Second).say("PowerDeliveryReq").say("PowerDeliveryRes")
		}, Inconclusive, "record/ends-early unknown", ""},
		{"the capturing clock steps", func(s *script) {
			s.din().until("CurrentDemandRes").add(&timeline.Damage{Flaw: timeline.ClockStep}).wait(time.Hour).until("")
		}, Pass, "", ""},
		{"encrypted throughout", func(s *script) {
			s.discover().din().add(&timeline.TLSEncrypted{Conn: 1}).wait(time.Minute)
		}, Inconclusive, "", ""},
		{"a timeout that was got over is not the cause", func(s *script) {
			s.din().lateResponse().charge(time.Second).closes(evse)
		}, Fail, "tcp/closed-early evse", "v2g/response-timeout evse"},
		{"allowed behaviour excuses nobody", func(s *script) {
			s.networked(evse).din().with("SessionSetupRes", "Header.SessionID=06EF0071").closes(ev)
		}, Fail, "tcp/closed-early ev", "tcp/closed-early ev"},
		{"the vehicle's warning does not excuse a late response", func(s *script) {
			s.din().with("CurrentDemandReq", "EVTargetVoltage.Value=451").lateResponse().until("")
		}, Fail, "", "v2g/response-timeout evse"},
		{"the two do not suit each other", func(s *script) {
			s.networked(ev).din().with("ChargeParameterDiscoveryRes", "DC_EVSEChargeParameter.EVSEMaximumVoltageLimit.Value=300")
			s.repeat("PreCharge", 7*time.Second, "EVSEPresentVoltage.Value=300", "EVSEPresentVoltage.Value=300").closes(ev)
		}, Inconclusive, "v2g/voltage-mismatch unknown", ""},
		{"the bench rightly finds no common protocol", func(s *script) {
			s.networked(evse).din().with("supportedAppProtocolRes", "ResponseCode=Failed_NoNegotiation -SchemaID").closes(ev)
		}, Inconclusive, "handshake/no-common-protocol bench", ""},
		{"nobody authorizes", func(s *script) {
			s.networked(ev).iso2().repeat("Authorization", 55*time.Second, "EVSEProcessing=Ongoing", "ResponseCode=FAILED").closes(evse)
		}, Inconclusive, "v2g/failure-code evse", ""},
		{"only the last session needs a cause", func(s *script) {
			s.din().lateResponse().closes(ev).din().until("")
		}, Fail, "", "v2g/response-timeout evse"},
		{"the charger's fault comes before the vehicle's stop", func(s *script) {
			s.din().with("CableCheckRes", "DC_EVSEStatus.EVSEIsolationStatus=Fault").say("SessionStopReq").say("SessionStopRes")
		}, Inconclusive, "v2g/charger-fault evse", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newScript(t)
			c.write(s)
			if r := s.judge(); r.Verdict != c.verdict || r.causeAndParty() != c.cause || r.with(Fail) != c.fails {
				t.Errorf("want %s, cause %q, fails %q; got %v", c.verdict, c.cause, c.fails, r)
			}
		})
	}
}

func TestRepeatsFoldIntoTheWorst(t *testing.T) {
	s := newScript(t).iso2().until("CurrentDemandReq")
	s.now, s.uncertainty = 10*time.Second, 25*time.Microsecond
	for _, took := range []time.Duration{260_000, 312_500, 270_000} {
		s.say("CurrentDemandReq").wait(took * time.Microsecond).say("CurrentDemandRes")
	}
	got, err := json.Marshal(s.judge().of(responseTimeout))
	const want = `[{"rule":"v2g/response-timeout","requirement":"V2G2-436","verdict":"fail","party":"evse","t":10.25,"count":3,` +
		`"measured":312.5,"limit":250,"uncertainty":0.05,"unit":"ms","text":"CurrentDemandRes took 313 ms; the vehicle waits 250 ms.",` +
		`"worst_t":10.51,"last_t":10.8225}]`
	if err != nil || string(got) != want {
		t.Errorf("got  %s (%v)\nwant %s", got, err, want)
	}
}

func TestMemoryIsBounded(t *testing.T) {
	j := New()
	for i := range 20_000 {
		at := timeline.Stamp{T: time.Duration(i) * time.Second}
		j.Observe(&timeline.TCPOpen{Stamp: at, Conn: timeline.Conn(i)})
		j.Observe(&timeline.Injection{Stamp: at, Action: at.T.String()})
	}
	if len(j.found) > maxFolds+10 || len(j.connections) > maxConnections || len(j.story.suspects) > 10 {
		t.Errorf("%d findings, %d connections, %d suspects", len(j.found), len(j.connections), len(j.story.suspects))
	}
}

// FuzzJudge deals the events of all trials in any order.
func FuzzJudge(f *testing.F) {
	var events []timeline.Event
	for _, tr := range trials {
		s := newScript(f)
		tr.write(s, true)
		events = append(events, s.events[max(0, len(s.events)-6):]...)
	}
	for seed := range 50 {
		f.Add(uint16(seed*97), []byte(strings.Repeat(string([]byte{1, byte(seed), 2, 1, byte(seed * 5)}), 200)))
	}
	f.Fuzz(func(t *testing.T, start uint16, steps []byte) {
		j, at := New(), int(start)
		for _, step := range steps {
			at += int(step)
			j.Observe(events[at%len(events)])
		}
		if _, err := json.Marshal(j.Result()); err != nil {
			t.Error(err)
		}
	})
}

// BenchmarkJudge gives the time for one decoded charge-loop message of a charger that misses every performance time.
func BenchmarkJudge(b *testing.B) {
	s := newScript(b).iso2().until("PowerDeliveryReq/stop")
	j := New()
	for _, e := range s.events {
		j.Observe(e)
	}
	pair := []*timeline.Message{s.say("CurrentDemandReq").sent(), s.say("CurrentDemandRes").sent()}
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		pair[i%2].T = s.wait(50 * time.Millisecond).now
		j.Observe(pair[i%2])
	}
}
