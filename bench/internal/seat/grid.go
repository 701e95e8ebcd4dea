package seat

import (
	"cmp"
	"time"

	"v2gbench/profiles"
	"v2gbench/stack"
)

// A Grid takes the mains through a profile's steps. Its owner locks it.
type Grid struct {
	steps []profiles.GridStep
	world func(profiles.GridStep)
	volts *profiles.Volts
	hertz profiles.Hertz
}

// NewGrid returns the mains of a profile. Real ones have no such handle, and a model of this end alone is of use
// only to a vehicle, which follows it.
func (s *Seat) NewGrid(p profiles.Grid, follows bool) Grid {
	g := Grid{steps: p.Steps, world: s.End.StepGrid, hertz: p.Frequency}
	if len(g.steps) > 0 && g.world == nil && (s.End.HasPower() || !follows) {
		s.Journal.Notef("This rig cannot move the vehicle's grid, so the profile's grid steps are left out.")
		g.steps = nil
	}
	return g
}

// Advance takes the steps that are due after a time in the charge loop.
func (g *Grid) Advance(phase stack.Phase, elapsed time.Duration) {
	for ; len(g.steps) > 0 && phase == stack.Charging && g.steps[0].At.Time() <= elapsed; g.steps = g.steps[1:] {
		step := g.steps[0]
		if g.volts, g.hertz = cmp.Or(step.Voltage, g.volts), *cmp.Or(step.Frequency, &g.hertz); g.world != nil {
			g.world(step)
		}
	}
}

// Model puts what the profile says of the mains into a flow.
func (g *Grid) Model(flow *stack.Flow) {
	if flow.Frequency = cmp.Or(stack.Hertz(g.hertz), flow.Frequency); g.volts != nil {
		flow.Volts = stack.Volts(*g.volts)
	}
}
