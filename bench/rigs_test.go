package bench_test

import (
	"slices"
	"testing"
	"testing/synctest"

	"v2gbench/bench"
	"v2gbench/profiles"
	"v2gbench/results/rules"
)

func TestShippedRigsRunOnEmulators(t *testing.T) {
	tried := []string{"virtual", "network", "modem"}
	for _, c := range []struct {
		rig, role, profile string
		watts              float64 // the least that must flow
	}{
		{"evacharge-load", "evcc", "dc", 6000},
		{"pi-direct", "evcc", "dc-bpt", 10000},
		{"pi-direct", "secc", "dc-bpt", 10000},
		{"low-voltage", "evcc", "dc", 30000},
		{"low-voltage", "secc", "dc", 30000},
		{"yeti-ac", "secc", "ac", 10000},
		{"yeti-ac", "secc", "basic-ac", 10000},
		{"chargebyte-mcs", "secc", "mcs", 12000},
	} {
		tried = append(tried, c.rig)
		t.Run(c.rig+"/"+c.role+"/"+c.profile, func(t *testing.T) {
			o := bench.Options{Rig: c.rig, Role: c.role, Profile: c.profile}
			if _, err := bench.Load(o); err != nil { // as a real rig; this opens nothing
				t.Fatal(err)
			}
			o.Set = []string{"emulated=true"}
			p := play(t, o)
			if _, most := p.watts(); p.Verdict != rules.Pass || most < c.watts {
				t.Errorf("%s at %.0f W: %+v", p.Verdict, most, p.Findings)
			}
			synctest.Test(t, func(t *testing.T) {
				if r, err := bench.Doctor(t.Context(), o, nil); err != nil || r.Verdict == rules.Error || len(r.Checks) < 6 {
					t.Errorf("doctor: %+v, %v", r, err)
				}
				if r, err := bench.Safe(t.Context(), o); err != nil || r.Verdict != rules.Pass || len(r.Checks) < 3 {
					t.Errorf("safe: %+v, %v", r, err)
				}
			})
		})
	}
	for _, name := range profiles.Names(profiles.Rigs) {
		if !slices.Contains(tried, name) {
			t.Errorf("the rig %s is not tried", name)
		}
	}
}
