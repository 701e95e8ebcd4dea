package soak

import (
	"context"

	"v2gbench/bench/internal/session"
	"v2gbench/bench/scenario"
	"v2gbench/results"
	"v2gbench/results/timeline"
)

// resetter returns what runs the user's reset command, or nil. A stop ends the command, which may take minutes.
func resetter(line string, stop <-chan struct{}) func(context.Context) error {
	if line == "" {
		return nil
	}
	return func(ctx context.Context) error {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		go func() {
			select {
			case <-stop:
				cancel()
			case <-ctx.Done():
			}
		}()
		return scenario.Command(line)(ctx)
	}
}

// unplayed records a plain cycle whose reset command failed, as a case does for itself.
func (d *draw) unplayed(how session.Session, failure error) (*results.Summary, error) {
	start := timeline.Start{Name: d.plan.Name(), Role: d.plan.Role, Simulated: d.plan.Rig.Emulated}
	run, err := results.Create(how.Dir, start, results.Manifest{Version: how.Version, DUTName: d.plan.DUTName})
	if err != nil {
		return nil, err
	}
	run.Record(&timeline.BenchFault{Device: "the reset command", Text: failure.Error()})
	summary, _ := run.Close(timeline.Completed, "") // a failure to store is in the summary
	return summary, nil
}
