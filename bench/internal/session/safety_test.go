package session

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"v2gbench/bench/internal/physics"
	"v2gbench/results/rules"
)

// The phases in which a fault is injected, by profile. The others pass within one exchange of messages.
var phases = map[string][]string{
	"dc": {"SLAC", "handshake", "parameters", "cable check", "pre-charge", "power on", "charging", "power off", "welding detection", "session stop"},
	"ac": {"SLAC", "handshake", "power on", "charging", "session stop"},
}

func TestEveryFaultInEveryPhaseEndsSafe(t *testing.T) {
	for _, f := range faults {
		for profile, list := range phases {
			for _, role := range []string{"evcc", "secc"} {
				if f.dcOnly && profile != "dc" {
					continue
				}
				t.Run(f.name+"/"+profile+"/"+role, func(t *testing.T) {
					shown := 0
					for _, phase := range list {
						if f.try(t, Options{Role: role, Profile: profile}, phase) {
							shown++
						}
					}
					if shown == 0 {
						t.Error("the fault never took effect")
					}
				})
			}
		}
	}
}

// try injects the fault in a phase, and reports whether it took effect.
func (f fault) try(t *testing.T, o Options, phase string) bool {
	dir := ""
	if f.name == "disk full" {
		dir = t.TempDir()
	}
	// Pacing makes each phase last long enough to be met, and the charge is under way before its fault comes.
	end := map[string]string{"evcc": "profile.", "secc": "dut."}[o.Role]
	o.Set = []string{end + "gap=20ms", end + "charge_time=2s", end + "ramp=500 A/s"}
	var due time.Time
	injected := false
	tr := try(t, o, dir, func(tr *trial) {
		if due.IsZero() && tr.in(phase) {
			if due = time.Now(); phase == "charging" || phase == "cable check" {
				due = due.Add(600 * ms)
			}
		}
		if !injected && !due.IsZero() && !time.Now().Before(due) {
			injected = true
			f.inject(tr)
		}
		if injected && tr.began.IsZero() && (f.shows == nil || f.shows(tr)) {
			tr.began = time.Now()
		}
	})
	if !injected {
		t.Fatalf("never in %s", phase)
	}
	if tr.began.IsZero() {
		return false
	}
	if took := tr.lastLive.Sub(tr.began); took > f.within {
		t.Errorf("in %s: live for %v, where %v is promised\n%s", phase, took, f.within, tr.said())
	}
	// A path that was opening anyway needs no trip.
	opening := f.shows != nil && (phase == "power off" || phase == "welding detection" || phase == "session stop")
	if !strings.Contains(tr.said(), f.named) && !opening {
		t.Errorf("in %s: the record does not name %q\n%s", phase, f.named, tr.said())
	}
	if f.bench && (tr.summary.Verdict != rules.Error || tr.blamesTheDevice()) {
		t.Errorf("in %s: the bench's fault gives the verdict %s\n%s", phase, tr.summary.Verdict, tr.said())
	}
	return true
}

func TestFaultsInAnyOrderEndSafe(t *testing.T) {
	type timed struct {
		At    time.Duration
		Fault string
	}
	byName := map[string]fault{}
	var names []string
	for _, f := range faults {
		if byName[f.name] = f; f.name != "disk full" {
			names = append(names, f.name)
		}
	}
	plans := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) timed {
		return timed{time.Duration(rapid.IntRange(0, 1400).Draw(t, "at")) * 5 * ms, rapid.SampledFrom(names).Draw(t, "fault")}
	}), 1, 5)
	for seed := range 200 {
		plan, role := plans.Example(seed), []string{"evcc", "secc"}[seed%2]
		elapsed, deadline := time.Duration(seed%7)*-time.Second/2, time.Time{}
		tr := try(t, Options{Role: role}, "", func(tr *trial) {
			for _, step := range plan {
				if f := byName[step.Fault]; step.At == elapsed {
					f.inject(tr)
					if by := time.Now().Add(f.within); f.shows == nil && (deadline.IsZero() || by.Before(deadline)) {
						deadline = by
					}
				}
			}
			elapsed += 5 * ms
		})
		// One fault can hide another from the bench, but none can keep the dead-men from acting.
		if !deadline.IsZero() && tr.lastLive.Sub(deadline) > 1100*ms || tr.World.Bus.State().ClosedAcross[tr.side] > 20 && !slices.ContainsFunc(plan, func(s timed) bool { return s.Fault == "overvoltage" }) {
			t.Errorf("seed %d, %s, %v: live %v too long, %+v\n%s", seed, role, plan, tr.lastLive.Sub(deadline), tr.World.Bus.State().Stress, tr.said())
		}
		if t.Failed() {
			t.Fatalf("seed %d, %s, %v", seed, role, plan)
		}
	}
}

func TestASoundSessionSparesTheContactors(t *testing.T) {
	for _, profile := range []string{"dc", "ac"} {
		for _, role := range []string{"evcc", "secc"} {
			tr := try(t, Options{Role: role, Profile: profile}, "", func(*trial) {})
			dc, ac := tr.World.Bus.State().Stress, tr.World.Mains.State().Stress
			if tr.summary.Verdict != rules.Pass || tr.lastLive.IsZero() || dc.ClosedAcross[tr.side] > 20 || dc.OpenedUnder[tr.side] > 1 || ac.OpenedUnder[tr.side] > 1 {
				t.Errorf("%s %s: %+v, %+v\n%s", profile, role, dc, ac, tr.said())
			}
		}
	}
}

func TestFaultsOfThePathAreFound(t *testing.T) {
	weld := func(tr *trial) { tr.World.Bus.SetJam(tr.side, physics.Welded) }
	for _, c := range []struct {
		role, named, phase string
		set                []string
		inject             func(*trial)
	}{
		{"evcc", "welded", "charging", nil, weld},
		{"secc", "welded", "charging", nil, weld},
		{"evcc", "welded", "charging", []string{"vehicle.inputs.contactor=0"}, weld},
		{"secc", "stuck", "SLAC", nil, func(tr *trial) { tr.World.Bus.SetJam(tr.side, physics.Stuck) }},
		{"evcc", "stuck", "SLAC", nil, func(tr *trial) { tr.World.Bus.SetJam(tr.side, physics.Stuck) }},
		{"evcc", "modem", "charging", nil, func(tr *trial) { tr.World.Line.Vehicle().Hang() }},
		{"secc", "modem", "charging", nil, func(tr *trial) { tr.World.Line.Charger().Hang() }},
	} {
		done := false
		tr := try(t, Options{Role: c.role, Set: c.set}, "", func(tr *trial) {
			if !done && tr.in(c.phase) {
				done = true
				c.inject(tr)
			}
		})
		if tr.summary.Verdict != rules.Error || !strings.Contains(tr.said(), c.named) || tr.blamesTheDevice() {
			t.Errorf("%s %s %v: %s\n%s", c.role, c.named, c.set, tr.summary.Verdict, tr.said())
		}
	}
}

func TestNoClosingAcrossAVoltage(t *testing.T) {
	// The charger finds the cable live; the vehicle's charger reports a voltage that it does not give.
	for role, spoil := range map[string]func(*trial){
		"secc": func(tr *trial) {
			tr.World.Bus.Force(map[bool]float64{true: 300}[tr.in("parameters") || tr.in("cable check")])
		},
		"evcc": func(tr *trial) {
			if tr.in("pre-charge") {
				tr.World.Bus.Runaway(physics.Charger, &physics.Regulator{Volts: 300, Source: 2})
			}
		},
	} {
		set := map[string][]string{"secc": {"dut.gap=300ms"}, "evcc": {"dut.field=[{message='PreChargeRes', path='EVSEPresentVoltage.Value', value='3600'}]"}}
		tr := try(t, Options{Role: role, Set: set[role]}, "", func(tr *trial) {
			if spoil(tr); tr.closed() {
				t.Errorf("%s closed", role)
				tr.abort()
			}
		})
		if tr.summary.Verdict == rules.Pass {
			t.Errorf("%s passed", role)
		}
	}
}

func TestInsulationFaultEndsTheCableCheck(t *testing.T) {
	tr := try(t, Options{Role: "secc"}, "", func(tr *trial) { tr.World.Bus.SetInsulation(50e3) })
	if !strings.Contains(tr.said(), "insulation") || tr.summary.Messages["PreChargeReq"] != 0 {
		t.Errorf("%v\n%s", tr.summary.Messages, tr.said())
	}
}

func TestAPowerPathNeedsADeadMan(t *testing.T) {
	bare := []string{"vehicle.dead_man.pin=", "vehicle.power.driver=chroma-63200a"}
	if tr := try(t, Options{Set: bare}, "", nil); tr.Controls != nil || !strings.Contains(tr.said(), "no dead-man") {
		t.Errorf("it ran\n%s", tr.said())
	}
	file := filepath.Join(t.TempDir(), "rig.toml")
	if err := os.WriteFile(file, []byte("base = 'virtual'\nsafety.accept_no_dead_man = true"), 0o600); err != nil {
		t.Fatal(err)
	}
	if tr := try(t, Options{Rig: file, Set: bare}, "", func(*trial) {}); tr.summary.Verdict != rules.Pass {
		t.Error(tr.said())
	}
}
