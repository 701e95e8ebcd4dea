package rules

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	hp "v2gbench/plc/homeplug"
	"v2gbench/results/timeline"
)

var slacCar, slacPost, slacOther = hp.MAC{2, 0, 0, 0, 0, 1}, hp.MAC{2, 0, 0, 0, 0, 2}, hp.MAC{2, 0, 0, 0, 0, 3}

// A slacLine is a frame or another event, and the pause before it.
type slacLine struct {
	after time.Duration
	frame hp.Frame
	event timeline.Event
}

type slacTalk []slacLine

// Where each message stands in slacMatching.
const (
	slacAtRequest = 0
	slacAtConfirm = 1
	slacAtStart   = 2
	slacAtSound   = 5
	slacAtResult  = 15
	slacAtAck     = 16
	slacAtKeyReq  = 17
	slacAtKey     = 18
)

func slacSays(after int, from, to hp.MAC, m hp.Message) slacLine {
	return slacLine{after: time.Duration(after) * time.Millisecond, frame: hp.NewFrame(to, from, m)}
}

func slacResult(from hp.MAC, level byte) slacLine {
	return slacSays(10, from, slacCar, &hp.AttenCharInd{VehicleMAC: slacCar, Sounds: 10, Groups: 58, Attenuation: bytes.Repeat([]byte{level}, 58)})
}

// slacMatching is a faultless run.
func slacMatching() slacTalk {
	t := slacTalk{
		slacSays(0, slacCar, hp.Broadcast, &hp.SlacParmReq{}),
		slacSays(10, slacPost, slacCar, &hp.SlacParmCnf{SoundTarget: hp.Broadcast, Sounds: 10, Timeout: 6, ResponseType: 1, ForwardingMAC: slacCar}),
	}
	for range 3 {
		t = append(t, slacSays(20, slacCar, hp.Broadcast, &hp.StartAttenCharInd{Sounds: 10, Timeout: 6, ResponseType: 1, ForwardingMAC: slacCar}))
	}
	for i := range uint8(10) {
		t = append(t, slacSays(20, slacCar, hp.Broadcast, &hp.MNBCSoundInd{Remaining: 9 - i}))
	}
	key := hp.NewKey()
	return append(t,
		slacResult(slacPost, 8),
		slacSays(10, slacCar, slacPost, &hp.AttenCharRsp{VehicleMAC: slacCar}),
		slacSays(10, slacCar, slacPost, &hp.SlacMatchReq{Length: 62, VehicleMAC: slacCar, ChargerMAC: slacPost}),
		slacSays(10, slacPost, slacCar, &hp.SlacMatchCnf{Length: 86, VehicleMAC: slacCar, ChargerMAC: slacPost, NID: key.NID, NMK: key.NMK}),
		slacLine{after: time.Second, event: &timeline.Link{Up: true}},
	)
}

func (t slacTalk) after(i, milliseconds int) slacTalk {
	t[i].after = time.Duration(milliseconds) * time.Millisecond
	return t
}

func (t slacTalk) set(i int, field, value string) slacTalk {
	if err := t[i].frame.Set(field, value); err != nil {
		panic(err)
	}
	return t
}

func (t slacTalk) with(i int, lines ...slacLine) slacTalk { return slices.Insert(t, i, lines...) }

func (t slacTalk) write(s *script) *script {
	for _, line := range t {
		if line.event == nil {
			line.event = &timeline.HomePlug{Type: uint16(line.frame.Type()), Frame: line.frame.Marshal()}
		}
		s.wait(line.after).add(line.event)
	}
	return s
}

func slacPilot(state timeline.PilotState) slacLine {
	return slacLine{event: &timeline.Pilot{State: state, Duty: timeline.Some(timeline.Percent(5))}}
}

func slacValidating(timer, counted uint8) slacTalk {
	return slacMatching().with(slacAtKeyReq,
		slacSays(10, slacCar, slacPost, &hp.ValidateReq{Result: 1}), slacSays(10, slacPost, slacCar, &hp.ValidateCnf{Result: 1}),
		slacSays(10, slacCar, hp.Broadcast, &hp.ValidateReq{Timer: timer, Result: 1}), slacPilot(timeline.StateC), slacPilot(timeline.StateB),
		slacSays(600, slacPost, slacCar, &hp.ValidateCnf{Toggles: counted, Result: 2}))
}

func slacTrial(rule *Rule, name string, talk func(t slacTalk, broken bool) slacTalk) {
	trial(rule, name, func(s *script, broken bool) { talk(slacMatching(), broken).write(s).wait(time.Second) })
}

func init() {
	slacTrial(slacTextRunID, "a word", func(t slacTalk, broken bool) slacTalk {
		return t.set(slacAtRequest, "RunID", pick(broken, "5445534c41204556", "5445534c41204500"))
	})
	for _, tt := range []struct {
		rule        *Rule
		name        string
		line, limit int
	}{
		{slacResponseTime, "parameters", slacAtConfirm, 100}, {slacResponseTime, "result", slacAtAck, 100}, {slacResponseTime, "key", slacAtKey, 100},
		{slacSequenceTime, "start", slacAtStart, 300 - 10}, {slacSoundInterval, "slow", slacAtSound + 3, 50},
		{slacResultTime, "result", slacAtResult, 700 - 12*20}, {slacDecisionTime, "key", slacAtKeyReq, 500}, {slacJoinTime, "link", slacAtKey + 1, 12_000},
	} {
		slacTrial(tt.rule, tt.name, func(t slacTalk, broken bool) slacTalk { return t.after(tt.line, tt.limit+pick(broken, 1, 0)) })
	}
	for _, tt := range []struct {
		rule         *Rule
		line         int
		field, value string
	}{
		{slacField, slacAtRequest, "Security", "1"}, {slacField, slacAtConfirm, "ForwardingMAC", "04"}, {slacField, slacAtConfirm, "Dst", "ff"},
		{slacField, slacAtStart, "Timeout", "10"}, {slacField, slacAtSound, "SenderID", "01"}, {slacField, slacAtResult, "Sounds", "0"},
		{slacField, slacAtResult, "Groups", "200"}, {slacField, slacAtAck, "Result", "1"}, {slacField, slacAtKeyReq, "Length", "61"},
		{slacField, slacAtKey, "ChargerMAC", "04"}, {slacRunID, slacAtConfirm, "RunID", "01"}, {slacRunID, slacAtSound, "RunID", "01"},
		{slacSoundCount, slacAtSound, "Remaining", "10"}, {slacKey, slacAtKey, "NID", "01"},
	} {
		slacTrial(tt.rule, tt.field, func(t slacTalk, broken bool) slacTalk {
			if broken {
				t.set(tt.line, tt.field, tt.value)
			}
			return t
		})
	}
	for rule, limit := range map[*Rule]byte{slacAttenuation: 40, slacUnsure: 20} {
		slacTrial(rule, "level", func(t slacTalk, broken bool) slacTalk {
			t[slacAtResult] = slacResult(slacPost, pick(broken, limit+1, limit))
			return t
		})
	}
}

func init() {
	slacTrial(slacSoundInterval, "quick", func(t slacTalk, broken bool) slacTalk {
		for i := slacAtStart; i < slacAtResult; i++ {
			t.after(i, pick(broken, 19, 20))
		}
		return t
	})
	slacTrial(slacSoundInterval, "a lost sound", func(t slacTalk, broken bool) slacTalk {
		return slices.Delete(t, slacAtSound+2, slacAtSound+3).after(slacAtSound+2, pick(broken, 102, 100))
	})
	slacTrial(slacOrder, "result first", func(t slacTalk, broken bool) slacTalk {
		return t.with(pick(broken, slacAtStart, slacAtResult), t[slacAtResult])
	})
	slacTrial(slacOrder, "key unasked", func(t slacTalk, broken bool) slacTalk {
		return t.with(pick(broken, slacAtKeyReq, slacAtKey), t[slacAtKey])
	})
	slacTrial(slacSoundCount, "starts", func(t slacTalk, broken bool) slacTalk {
		return t.with(slacAtStart, slices.Repeat(t[slacAtStart:slacAtStart+1], pick(broken, 1, 0))...)
	})
	slacTrial(slacSoundsMissing, "nine", func(t slacTalk, broken bool) slacTalk {
		return slices.Delete(t, slacAtSound, slacAtSound+pick(broken, 1, 0))
	})
	for name, line := range map[string]int{"request": slacAtRequest, "result": slacAtResult, "key": slacAtKeyReq} {
		slacTrial(slacRetries, name, func(t slacTalk, broken bool) slacTalk {
			return t.with(line, slices.Repeat(t.after(line, 200)[line:line+1], pick(broken, 3, 2))...)
		})
	}
	for name, line := range map[string]int{"result": slacAtResult, "key": slacAtKeyReq} {
		slacTrial(slacNoRetry, name, func(t slacTalk, broken bool) slacTalk {
			return append(t[:line], slices.Repeat(t.after(line, 200)[line:line+1], pick(broken, 2, 3))...)
		})
	}
	slacTrial(slacStartTime, "late", func(t slacTalk, broken bool) slacTalk {
		return t.after(slacAtRequest, pick(broken, 10_001, 10_000)).with(0, slacPilot(timeline.StateB))
	})
	slacTrial(slacChoice, "two chargers", func(t slacTalk, broken bool) slacTalk {
		return t.with(slacAtKeyReq, slacResult(slacOther, pick[byte](broken, 7, 8)), slacSays(1, slacCar, slacOther, &hp.AttenCharRsp{VehicleMAC: slacCar}))
	})
	slacTrial(slacCrosstalk, "a second charger", func(t slacTalk, broken bool) slacTalk {
		return t.with(slacAtAck, slacResult(pick(broken, slacOther, slacPost), 50))
	})
	slacTrial(slacCrosstalk, "a neighbour's key", func(t slacTalk, broken bool) slacTalk {
		return append(t, slacSays(10, slacPost, pick(broken, slacOther, slacCar), t[slacAtKey].frame.Message))
	})
	slacTrial(slacNotMeasured, "no groups", func(t slacTalk, broken bool) slacTalk {
		groups := pick[uint8](broken, 0, 58)
		return t.with(slacAtResult, slacSays(0, slacOther, hp.Broadcast, &hp.AttenProfileInd{VehicleMAC: slacCar, Groups: groups, Attenuation: make([]byte, groups)}))
	})
	slacTrial(slacKey, "reused", func(t slacTalk, broken bool) slacTalk {
		second := slacMatching()
		if broken {
			second[slacAtKey] = t[slacAtKey]
		}
		return append(append(t, slacLine{event: &timeline.Message{Conn: 1, Party: timeline.EVSE, Name: "SessionStopRes"}}), second...)
	})
	slacTrial(slacValidation, "timer", func(_ slacTalk, broken bool) slacTalk { return slacValidating(pick[uint8](broken, 35, 34), 1) })
	trial(slacValidation, "count", func(s *script, broken bool) { slacValidating(5, pick[uint8](broken, 2, 1)).write(s.live(timeline.EV)) })
	slacTrial(slacAmplitudeMap, "refused", func(t slacTalk, broken bool) slacTalk {
		return append(t, slacSays(10, slacPost, slacCar, hp.NewAmpMapReq([]uint8{1})), slacSays(10, slacCar, slacPost, &hp.AmpMapCnf{Result: pick[uint8](broken, 1, 0)}))
	})
	slacTrial(slacAmplitudeMap, "unanswered", func(t slacTalk, broken bool) slacTalk {
		return append(t, slacSays(10, slacPost, pick(broken, slacCar, hp.LocalModem), hp.NewAmpMapReq([]uint8{1})))
	})
	slacTrial(slacAttempts, "two", func(t slacTalk, broken bool) slacTalk {
		return t.after(slacAtRequest, pick(broken, 400, 399)).with(0, slacMatching()[slacAtRequest])
	})
	slacTrial(slacPartial, "a listener", func(t slacTalk, broken bool) slacTalk {
		return pick(broken, slacTalk{t[slacAtConfirm], t[slacAtResult], t[slacAtKey]}, t)
	})
	slacTrial(slacNoMatch, "no key", func(t slacTalk, broken bool) slacTalk { return pick(broken, t[:slacAtKey], t) })
	trial(slacNoMatch, "no vehicle, and no pilot", func(s *script, broken bool) {
		slacTalk{slacSays(0, slacOther, slacPost, &hp.SetKeyCnf{})}.write(s.live(timeline.EVSE))
		s.wait(pick(broken, 10_001*time.Millisecond, 10*time.Second)).add(&timeline.End{How: timeline.Aborted})
	})
	slacTrial(slacLinkLost, "charging", func(t slacTalk, broken bool) slacTalk {
		last := &timeline.Message{Conn: 1, Party: timeline.EVSE, Name: pick(broken, "CurrentDemandRes", "SessionStopRes")}
		return append(t, slacLine{event: last}, slacLine{event: &timeline.Link{}})
	})
}

func slacFindings(r Result) []Finding {
	return slices.DeleteFunc(r.Findings, func(f Finding) bool { return !strings.HasPrefix(f.Rule, "slac/") })
}

func TestSLACHasNothingOnAFaultlessRun(t *testing.T) {
	var twice slacTalk
	for _, line := range slacMatching()[:slacAtKey+1] {
		twice = append(twice, line, slacLine{frame: line.frame})
	}
	for _, talk := range []slacTalk{slacMatching(), slacValidating(5, 1), append(twice, slacMatching()[slacAtKey+1])} {
		if found := slacFindings(talk.write(newScript(t)).judge()); len(found) > 0 {
			t.Errorf("%+v", found)
		}
	}
}

func TestWhyMatchingFailed(t *testing.T) {
	upTo := func(n int) slacTalk { return slacMatching()[:n] }
	for name, tt := range map[string]struct {
		talk    slacTalk
		party   timeline.Party
		verdict Verdict
		text    string
	}{
		"no request":         {slacTalk{slacPilot(timeline.StateB)}, timeline.EV, Inconclusive, "no CM_SLAC_PARM.REQ came"},
		"no charger":         {upTo(slacAtConfirm), timeline.EVSE, Inconclusive, "No charger answered"},
		"no sounding":        {upTo(slacAtStart), timeline.EV, Inconclusive, "never began sounding"},
		"Q15 a wrong RunID":  {upTo(slacAtStart).set(slacAtConfirm, "RunID", "01"), timeline.EVSE, Fail, "has RunID 0101"},
		"a late answer":      {upTo(slacAtStart).after(slacAtConfirm, 250), timeline.EVSE, Fail, "came after 250 ms"},
		"Q16 a wrong field":  {upTo(slacAtResult).set(slacAtStart, "Timeout", "10"), timeline.EV, Fail, "Timeout 10 instead of 6"},
		"Q17 a slow start":   {upTo(slacAtResult).after(slacAtStart, 250), timeline.EVSE, Fail, "began 260 ms after"},
		"no acknowledgement": {upTo(slacAtAck), timeline.EV, Fail, "did not acknowledge"},
		"no key request":     {upTo(slacAtKeyReq), timeline.EV, Fail, "no CM_SLAC_MATCH.REQ"},
		"too faint":          {append(upTo(slacAtResult), slacResult(slacPost, 45), slacMatching()[slacAtAck]), timeline.Unknown, Inconclusive, "45.0 dB"},
		"a flaw got over":    {upTo(slacAtKey).set(slacAtStart, "Timeout", "10"), timeline.EVSE, Fail, "did not answer CM_SLAC_MATCH.REQ"},
		"the furthest run":   {append(upTo(slacAtKey), upTo(slacAtConfirm)...), timeline.EVSE, Fail, "None of 2 runs"},
		"no link":            {upTo(slacAtKey + 1), timeline.Unknown, Inconclusive, "no link"},
		"unplugged":          {append(upTo(slacAtResult).with(0, slacPilot(timeline.StateB)), slacPilot(timeline.StateA)), timeline.Unknown, Pass, "under way"},
	} {
		s := newScript(t)
		s.start.Link = timeline.Measured
		r := tt.talk.write(s).wait(time.Minute).judge()
		if c := r.Cause; c == nil || c.Rule != slacNoMatch.ID || c.Party != tt.party || !strings.Contains(c.Text, tt.text) || r.of(slacNoMatch)[0].Verdict != tt.verdict {
			t.Errorf("%s: want %s of %v for %q: %v", name, tt.verdict, tt.party, tt.text, r)
		}
	}
}

// Any order of frames, with any byte changed, is judged without a panic.
func FuzzSLAC(f *testing.F) {
	f.Add([]byte{0, 0, 0, 15, 0, 0, 16, 0, 0, 23, 0, 0})
	f.Add([]byte{0, 0, 0, 1, 15, 3, 2, 0, 0, 15, 70, 0xFF, 17, 0, 0})
	f.Fuzz(func(t *testing.T, plan []byte) {
		lines, s := slacValidating(5, 1), newScript(t)
		for ; len(plan) >= 3; plan = plan[3:] {
			data := lines[int(plan[0])%len(lines)].frame.Marshal()
			data[int(plan[1])%len(data)] ^= plan[2]
			mmtype, _ := hp.TypeOf(data)
			s.wait(30 * time.Millisecond).add(&timeline.HomePlug{Type: uint16(mmtype), Frame: data})
		}
		for _, finding := range slacFindings(s.wait(time.Minute).judge()) {
			if strings.Contains(finding.Text, "%!") || !strings.HasSuffix(finding.Text, ".") {
				t.Errorf("no sentence: %q", finding.Text)
			}
		}
	})
}
