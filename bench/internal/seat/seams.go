package seat

import (
	"context"

	"v2gbench/bench/internal/safety"
	"v2gbench/cp"
)

// SetLoad asks the supervisor for a vehicle's resistors, by way of the seams.
func (s *Seat) SetLoad(ctx context.Context, load cp.Load) error {
	if s.Seams.Load != nil {
		load = s.Seams.Load(load)
	}
	return s.Safety.SetLoad(ctx, load)
}

// SetOutput asks the supervisor for a charger's oscillator, by way of the seams.
func (s *Seat) SetOutput(ctx context.Context, out cp.Output) error {
	if s.Seams.Output != nil {
		out = s.Seams.Output(out)
	}
	return s.Safety.SetOutput(ctx, out)
}

// Ask tells the supervisor what the end wants of its power path, by way of the seams.
func (s *Seat) Ask(r safety.Request) {
	if s.Seams.Power != nil {
		r = s.Seams.Power(r)
	}
	s.Safety.Ask(r)
}
