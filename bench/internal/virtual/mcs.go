package virtual

import (
	"v2gbench/cp"
	"v2gbench/profiles"
)

func mcsLevels(p profiles.MCSLevels) (map[cp.State]cp.Volts, map[cp.Proximity]cp.Volts) {
	return given(map[cp.State]*profiles.Volts{cp.A: p.A, cp.B0: p.B0, cp.B: p.B, cp.C: p.C, cp.EC: p.EC, cp.E: p.E}),
		given(map[cp.Proximity]*profiles.Volts{cp.Plugged: p.Mated, cp.Unplugged: p.Unmated})
}

func given[K comparable](levels map[K]*profiles.Volts) map[K]cp.Volts {
	found := map[K]cp.Volts{}
	for state, volts := range levels {
		if volts != nil {
			found[state] = cp.Volts(*volts)
		}
	}
	return found
}
