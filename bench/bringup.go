package bench

import (
	"context"

	"v2gbench/bench/internal/rig"
	"v2gbench/bench/internal/session"
	"v2gbench/results/rules"
)

// A Check is one thing learnt of one device, with how to mend it.
type Check = rig.Finding

// A Report is what Safe or Doctor found.
type Report struct {
	Format    int           `json:"format"`
	Verdict   rules.Verdict `json:"verdict"` // the worst of the checks: pass, warn or error
	Simulated bool          `json:"simulated"`
	Checks    []Check       `json:"checks"`
}

func newReport(simulated bool) *Report {
	return &Report{Format: 1, Verdict: rules.Pass, Simulated: simulated, Checks: []Check{}}
}

func (r *Report) add(c Check) {
	if r.Checks = append(r.Checks, c); r.Verdict != rules.Error && c.Verdict != rules.Pass {
		r.Verdict = c.Verdict
	}
}

// Safe puts every output of both ends of the options' rig in its safe state, also after a crash. It goes on past a
// device that fails, and what it could not confirm is in the report. It first ends another process that owns the rig;
// a run of this process must be ended by the caller. Any error is in the user's input.
func Safe(ctx context.Context, o Options) (*Report, error) {
	checks, emulated, err := session.Safe(ctx, o)
	if err != nil {
		return nil, err
	}
	report := newReport(emulated)
	for _, c := range checks {
		report.add(c)
	}
	return report, nil
}

// Doctor checks each device of a rig in turn and energises nothing. With no role it checks each end that the rig has.
// each, unless nil, gets the checks as they are made. Any error is in the user's input.
func Doctor(ctx context.Context, o Options, each func(Check)) (*Report, error) {
	plans, err := session.Examinations(o)
	if err != nil {
		return nil, err
	}
	report := newReport(plans[0].Rig.Emulated)
	for _, plan := range plans {
		err := plan.Examine(ctx, func(c Check) {
			if report.add(c); each != nil {
				each(c)
			}
		})
		if err != nil {
			return nil, err
		}
	}
	return report, nil
}
