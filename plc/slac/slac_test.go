package slac_test

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	hp "v2gbench/plc/homeplug"
	"v2gbench/plc/modem"
	"v2gbench/plc/modememu"
	"v2gbench/plc/slac"
)

var strict = slac.Config{Strict: true}

func TestSessionsBackToBack(t *testing.T) {
	s := setup{
		line:    modememu.Config{Attenuation: 30},
		vehicle: slac.VehicleConfig{Config: strict}, charger: slac.ChargerConfig{Config: strict, ReceiveLoss: 10},
	}
	withPair(t, s, func(p *pair) {
		var last hp.NID
		for n := 1; n <= 3; n++ {
			v, c := p.mustMatch()
			if v.NID != c.NID || v.NID == last || v.RunID != c.RunID || v.Runs != 1 || c.Runs != 1 || !p.line.Linked() {
				p.Errorf("vehicle %+v, charger %+v", v, c)
			}
			if v.Attenuation < 19.5 || v.Attenuation > 20.5 || v.took > 1200*time.Millisecond {
				p.Errorf("%.1f dB after %v", v.Attenuation, v.took)
			}
			if starts, sounds := p.count(hp.TypeStartAttenCharInd), p.count(hp.TypeMNBCSoundInd); starts != 3*n || sounds != 10*n {
				p.Errorf("%d starts and %d sounds in %d sessions", starts, sounds, n)
			}
			last = v.NID
			if err := errors.Join(p.vehicle.Leave(p.Context()), p.charger.Leave(p.Context())); err != nil || p.line.Linked() {
				p.Errorf("still linked: %v", err)
			}
		}
	})
}

func TestMatchingSurvives(t *testing.T) {
	both := func(c modememu.ModemConfig) modememu.Config { return modememu.Config{Vehicle: c, Charger: c} }
	for name, tt := range map[string]struct {
		setup
		runs int
	}{
		"two lost requests":         {setup{fault: drop(hp.TypeSlacParmReq, 2)}, 1},
		"three lost confirmations":  {setup{fault: drop(hp.TypeSlacParmCnf, 3)}, 2},
		"all starts lost":           {setup{fault: drop(hp.TypeStartAttenCharInd, always)}, 1},
		"eight lost sounds":         {setup{fault: drop(hp.TypeMNBCSoundInd, 8)}, 1},
		"Q20 two lost results":      {setup{fault: drop(hp.TypeAttenCharInd, 2)}, 1},
		"no acknowledgement":        {setup{fault: drop(hp.TypeAttenCharRsp, always)}, 1},
		"two lost keys":             {setup{fault: drop(hp.TypeSlacMatchCnf, 2)}, 1},
		"Q19 an aborted match":      {setup{fault: drop(hp.TypeSlacMatchCnf, 3)}, 2},
		"every frame twice":         {setup{fault: func(*hp.Frame, int) int { return 2 }}, 1},
		"Q15 a constant RunID":      {setup{vehicle: slac.VehicleConfig{RunID: hp.RunID([]byte("TESLA EV"))}, fault: drop(hp.TypeSlacMatchReq, 3)}, 2},
		"Q16 another sound timeout": {setup{fault: set(hp.TypeStartAttenCharInd, "Timeout", "10")}, 1},
		"Q17 a slow start":          {setup{vehicle: slac.VehicleConfig{Config: slac.Config{Timers: slac.Timers{Gather: 250 * time.Millisecond}}}}, 1},
		"Q18 a neighbour":           {setup{line: modememu.Config{Attenuation: 25}, neighbour: 32}, 1},
		"Q12 empty profiles":        {setup{line: both(modememu.ModemConfig{Profiles: modememu.EmptyProfiles})}, 1},
		"Q12 vendor profiles":       {setup{line: both(modememu.ModemConfig{Profiles: modememu.VendorProfiles})}, 1},
		"Q10 result 0 for a key":    {setup{line: both(modememu.ModemConfig{Chip: modem.Lumissil})}, 1},
		"a restart on each key":     {setup{line: both(modememu.ModemConfig{KeyRestart: 5 * time.Second})}, 1},
		"no vendor queries":         {setup{line: both(modememu.ModemConfig{Chip: modem.Generic})}, 1},
		"a slow join":               {setup{line: modememu.Config{JoinTime: 11 * time.Second}}, 1},
	} {
		t.Run(name, func(t *testing.T) {
			withPair(t, tt.setup, func(p *pair) {
				v, c := p.mustMatch()
				time.Sleep(time.Second)
				if v.Runs != tt.runs || !p.line.Linked() {
					p.Errorf("%d runs, want %d; linked %v", v.Runs, tt.runs, p.line.Linked())
				}
				if emulated := tt.line.Charger; c.StandIn != (emulated.Profiles != modememu.FullProfiles) || c.Assumed != (emulated.Chip == modem.Generic) {
					p.Errorf("the link claims %+v", c.Link)
				}
			})
		})
	}
}

func TestALossyLine(t *testing.T) {
	for seed := range uint64(40) {
		withPair(t, setup{line: modememu.Config{Loss: 0.2, Seed: seed}, neighbour: 52}, func(p *pair) { p.mustMatch() })
	}
}

func TestFailuresNameTheirStep(t *testing.T) {
	for name, tt := range map[string]struct {
		setup
		vehicle, charger slac.Step
	}{
		"nobody":         {setup{line: modememu.Config{Loss: 1}}, slac.StepParameters, slac.StepParameters},
		"a wrong RunID":  {setup{fault: set(hp.TypeSlacParmCnf, "RunID", "00")}, slac.StepParameters, slac.StepSounding},
		"no sounds":      {setup{fault: drop(hp.TypeMNBCSoundInd, always)}, slac.StepSounding, slac.StepSounding},
		"no result":      {setup{fault: drop(hp.TypeAttenCharInd, always)}, slac.StepSounding, slac.StepAttenuation},
		"too far":        {setup{line: modememu.Config{Attenuation: 45}}, slac.StepAttenuation, slac.StepParameters},
		"no key request": {setup{fault: drop(hp.TypeSlacMatchReq, always)}, slac.StepMatch, slac.StepMatch},
		"a wrong key":    {setup{fault: set(hp.TypeSlacMatchCnf, "NMK", "55")}, slac.StepJoin, slac.StepJoin},
		"another's key":  {setup{fault: set(hp.TypeSlacMatchCnf, "VehicleMAC", "04")}, slac.StepMatch, slac.StepJoin},
		"strictness": {
			setup{charger: slac.ChargerConfig{Config: strict}, fault: set(hp.TypeStartAttenCharInd, "Timeout", "10")},
			slac.StepSounding, slac.StepSounding,
		},
	} {
		t.Run(name, func(t *testing.T) {
			withPair(t, tt.setup, func(p *pair) {
				v, c := p.match()
				if stepOf(v.err) != tt.vehicle || stepOf(c.err) != tt.charger || v.took < 10*time.Second || c.took < 40*time.Second {
					p.Errorf("vehicle after %v: %v\ncharger after %v: %v", v.took, v.err, c.took, c.err)
				}
			})
		})
	}
}

func TestAHungModemIsOurFaultAndIsReset(t *testing.T) {
	withPair(t, setup{}, func(p *pair) {
		p.line.Vehicle().Hang()
		if v, c := p.match(); !errors.Is(v.err, modem.ErrSilent) || stepOf(c.err) != slac.StepParameters {
			p.Errorf("vehicle: %v; charger: %v", v.err, c.err)
		}
		p.prepare()
		p.mustMatch()
		p.charger.Commit()
		p.line.Charger().Hang()
		v, c := p.start(p.vehicle.Watch), p.start(p.charger.Watch)
		if v, c := <-v, <-c; stepOf(v) != slac.StepLinked || !errors.Is(c, modem.ErrSilent) || p.resets != 1 {
			p.Errorf("vehicle: %v; charger: %v; %d resets", v, c, p.resets)
		}
	})
}

func TestWatchSeesTheLinkFallAndRejoinFindsIt(t *testing.T) {
	var changes []bool
	trace := slac.Config{Trace: slac.Trace{Link: func(up bool) { changes = append(changes, up) }}}
	withPair(t, setup{vehicle: slac.VehicleConfig{Config: trace}}, func(p *pair) {
		p.mustMatch()
		ctx, cancel := context.WithTimeout(p.Context(), time.Minute)
		defer cancel()
		if err := p.vehicle.Watch(ctx); !errors.Is(err, context.DeadlineExceeded) {
			p.Fatalf("a sound link: %v", err)
		}
		p.line.Plug(false)
		began := time.Now()
		if err := p.vehicle.Watch(p.Context()); stepOf(err) != slac.StepLinked || time.Since(began) > time.Second {
			p.Errorf("after %v: %v", time.Since(began), err)
		}
		if err := p.vehicle.Rejoin(p.Context()); stepOf(err) != slac.StepJoin {
			p.Errorf("unplugged: %v", err)
		}
		p.line.Plug(true)
		if err := p.vehicle.Rejoin(p.Context()); err != nil || !slices.Equal(changes, []bool{true, false, true}) {
			p.Errorf("%v; link changes %v", err, changes)
		}
	})
}

func TestAVehicleMayMatchAgainUntilTrafficBegins(t *testing.T) {
	withPair(t, setup{}, func(p *pair) {
		p.mustMatch()
		watch := p.start(p.charger.Watch)
		for _, leave := range []bool{false, true, true} {
			if leave {
				if err := p.vehicle.Leave(p.Context()); err != nil {
					p.Fatal(err)
				}
			}
			if link, err := p.vehicle.Match(p.Context()); err != nil || link.Runs != 1 || len(watch) > 0 {
				p.Fatalf("%+v, %v", link, err)
			}
		}
		p.charger.Commit()
		if _, err := p.vehicle.Match(p.Context()); stepOf(err) != slac.StepParameters || !p.line.Linked() || len(watch) > 0 {
			p.Errorf("during a session: %v", err)
		}
	})
}

func TestValidation(t *testing.T) {
	var stateC atomic.Bool
	for name, tt := range map[string]struct {
		policy    slac.Validation
		sees      func() bool
		neighbour hp.Decibels
		validated bool
		fails     slac.Step
	}{
		"counted":                {policy: slac.ValidateAlways, sees: stateC.Load, validated: true},
		"not supported":          {policy: slac.ValidateAlways},
		"not asked for":          {policy: slac.ValidateNever, sees: stateC.Load},
		"a neighbour is louder":  {policy: slac.ValidateWhenUnsure, sees: stateC.Load, neighbour: 14, validated: true},
		"the pilot is elsewhere": {policy: slac.ValidateAlways, sees: func() bool { return false }, fails: slac.StepValidation},
	} {
		t.Run(name, func(t *testing.T) {
			s := setup{line: modememu.Config{Attenuation: 18}, neighbour: tt.neighbour, charger: slac.ChargerConfig{Config: strict, InStateC: tt.sees}}
			s.vehicle = slac.VehicleConfig{Validate: tt.policy, Toggles: 3, SetStateC: func(on bool) error { stateC.Store(on); return nil }}
			withPair(t, s, func(p *pair) {
				v, c := p.match()
				if stepOf(v.err) != tt.fails || v.Validated != tt.validated || c.Validated != tt.validated || p.line.Linked() != (tt.fails == 0) || stateC.Load() {
					p.Errorf("vehicle %+v %v, charger %+v %v, state C %v", v.Link, v.err, c.Link, c.err, stateC.Load())
				}
			})
		})
	}
}

func TestAmplitudeMapsReachThePeersModem(t *testing.T) {
	var s setup
	s.vehicle.AmplitudeMap, s.charger.AmplitudeMap = []uint8{1, 2, 3}, slices.Repeat([]uint8{15}, hp.Groups)
	outcome := errors.New("no exchange")
	s.charger.Trace.AmplitudeMap = func(_ []uint8, ours bool, err error) {
		if ours {
			outcome = err
		}
	}
	withPair(t, s, func(p *pair) {
		p.mustMatch()
		car, post := p.line.Vehicle().AmplitudeMap(), p.line.Charger().AmplitudeMap()
		if outcome != nil || !slices.Equal(car, s.charger.AmplitudeMap) || !slices.Equal(post, s.vehicle.AmplitudeMap) {
			p.Errorf("%v; the vehicle's modem has %v, the charger's %v", outcome, car, post)
		}
	})
	s.vehicle.AmplitudeMap, s.fault = nil, drop(hp.TypeAmpMapReq, always)
	withPair(t, s, func(p *pair) {
		if p.mustMatch(); stepOf(outcome) != slac.StepAmplitudeMap || p.count(hp.TypeAmpMapReq) != 3 {
			p.Errorf("%v after %d requests", outcome, p.count(hp.TypeAmpMapReq))
		}
	})
}

func TestTimersByName(t *testing.T) {
	var timers slac.Timers
	if err := timers.Set("tt_match_JOIN", time.Second); err != nil || timers != (slac.Timers{Join: time.Second}) {
		t.Errorf("%+v, %v", timers, err)
	}
	if timers.Set("TT_match", time.Second) == nil || timers.Set("gather", 0) == nil || timers.Set("", 1) == nil {
		t.Error("a wrong name or value was accepted")
	}
}

// Whatever happens to one byte of each frame, both sides come to an end, and do not blame their modems.
func FuzzSpoiledFrames(f *testing.F) {
	f.Add(uint8(0), uint8(19), uint8(1))
	f.Add(uint8(10), uint8(70), uint8(0xFF))
	f.Add(uint8(18), uint8(15), uint8(0x0E))
	f.Fuzz(func(t *testing.T, kind, at, flip uint8) {
		spoil := func(frame *hp.Frame, _ int) int {
			if data := frame.Marshal(); frame.Type() == hp.TypeSlacParmReq+hp.MMType(kind) && frame.Type().IsSLAC() {
				data[int(at)%len(data)] ^= flip
				*frame, _ = hp.Parse(data)
			}
			return 1
		}
		withPair(t, setup{fault: spoil}, func(p *pair) {
			v, c := p.match()
			if v.err != nil && stepOf(v.err) == 0 || c.err != nil && stepOf(c.err) == 0 {
				p.Errorf("vehicle: %v; charger: %v", v.err, c.err)
			}
		})
	})
}
