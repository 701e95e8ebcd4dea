// Package bench runs sessions on a rig: it plays a vehicle or a charger against a device under test, under a safety
// supervisor, and returns what the record makes of it.
package bench

import (
	"context"

	"v2gbench/bench/internal/session"
	"v2gbench/results"
	"v2gbench/results/timeline"
)

// Options name the rig, the role and the profiles, as the session flags do.
type Options = session.Options

// A Setup is a checked rig with its profiles. It can be run any number of times, one after another.
type Setup struct{ plan *session.Plan }

// Load reads and checks all that the options name, and opens no device. Any error is in the user's input.
func Load(o Options) (*Setup, error) {
	plan, err := session.Load(o)
	if err != nil {
		return nil, err
	}
	return &Setup{plan}, nil
}

// Name is the role and the profile, such as "evcc-dc".
func (s *Setup) Name() string { return s.plan.Name() }

// Session says how a run is kept and watched. Every field may be left out.
type Session struct {
	Dir     string // the run's folder; with none, nothing is stored
	Version string // of the program, for the record
	// Stop is closed to end the session in good order. The end of the context opens the power path at once.
	Stop <-chan struct{}
	// Watch gets the run's events on a goroutine of its own. If it is slow it loses events, and holds nothing up.
	Watch func(*timeline.Feed)
}

// Run plays one plug-in, and leaves the rig safe. It fails only if the run's folder cannot be made: a failure of the
// rig or of the device is in the summary.
func (s *Setup) Run(ctx context.Context, how Session) (*results.Summary, error) {
	return s.plan.Run(ctx, session.Session{Dir: how.Dir, Version: how.Version, Stop: how.Stop, Watch: how.Watch})
}
