package session

import (
	"context"
	"fmt"

	"v2gbench/bench/internal/journal"
	"v2gbench/bench/internal/rig"
	"v2gbench/cp/frontend"
	"v2gbench/profiles"
	"v2gbench/results/timeline"
)

// startDUT plays the other end of a virtual rig. Nothing of it is recorded but what crosses the cable.
func (r *runner) startDUT(ctx context.Context) (stop func(), err error) {
	party := r.Role.Peer()
	ownRig, err := r.dutRig()
	if err != nil {
		return nil, &rig.DeviceError{Device: "virtual rig", Err: err}
	}
	end, err := r.open(ctx, r.configOn(ownRig, party), &journal.Journal{Party: party, Observe: r.DUT.Observe}, r.DUT)
	if err != nil {
		return nil, fmt.Errorf("the virtual device under test: %w", err)
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		defer r.contain()
		defer func() {
			// A fault in the emulation is the bench's own, and must not pass for a device's.
			if trip, _ := end.close(nil, func() {}); trip != nil && trip.Device != "" {
				r.journal.Record(&timeline.BenchFault{Stamp: r.journal.Now(), Device: "virtual device under test", Text: trip.Error()})
			}
		}()
		// It waits for the bench, so that the record has the session from its beginning.
		select {
		case <-r.ready:
		case <-ctx.Done():
			return
		}
		if err := end.play(ctx); err != nil && ctx.Err() == nil {
			r.journal.Notef("The virtual device under test gave up: %v.", err)
		}
	}()
	return func() {
		cancel()
		<-ended
	}, nil
}

// dutRig is the built-in virtual rig, made to suit the bench's end: the same link and scale, and a perfect pilot.
func (r *runner) dutRig() (*profiles.Rig, error) {
	own, err := profiles.LoadRig("virtual")
	if err != nil {
		return nil, err
	}
	ours, _ := r.rigConfig().Wired()
	theirs, _ := r.configOn(own, r.Role.Peer()).Wired()
	theirs.Pilot = profiles.Pilot{Driver: frontend.Ideal, Connector: ours.Pilot.Connector}
	theirs.Power.VoltageScale, theirs.Power.CurrentScale = ours.Power.VoltageScale, ours.Power.CurrentScale
	if !ours.Modem.Driver.Fitted() {
		theirs.Modem = profiles.Modem{}
	}
	// It must model what the bench models, or it would wait for a voltage or a pilot that never comes.
	if !ours.HasPower() {
		*theirs = profiles.End{Modem: theirs.Modem, Pilot: theirs.Pilot}
	}
	if !ours.Pilot.Driver.Fitted() {
		theirs.Pilot = profiles.Pilot{}
	}
	return own, nil
}
