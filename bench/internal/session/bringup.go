package session

import (
	"cmp"
	"context"
	"errors"

	"v2gbench/bench/internal/rig"
	"v2gbench/bench/internal/virtual"
	"v2gbench/profiles"
	"v2gbench/results/timeline"
	"v2gbench/stack"
)

// Reserve keeps other processes off the rig between sessions too.
func (p *Plan) Reserve() (release func(), err error) { return rig.Reserve(p.rigConfig()) }

// loadRig reads only the rig that the options name.
func (o Options) loadRig() (*profiles.Rig, error) {
	settings, err := profiles.ParseSettings(o.Set)
	if err != nil {
		return nil, err
	}
	return LoadRig(o.Rig, o.Interface, settings.Rig)
}

// Safe puts both ends of the options' rig in their safe state. Any error is in the user's input.
func Safe(ctx context.Context, o Options) (findings []rig.Finding, emulated bool, err error) {
	r, err := o.loadRig()
	if err != nil {
		return nil, false, err
	}
	ends := []rig.Config{{Rig: r, Party: timeline.EV, Service: stack.DC}, {Rig: r, Party: timeline.EVSE, Service: stack.DC}}
	for i := range ends {
		if !r.Emulated {
			break
		}
		world := virtual.New(stack.DC, new(profiles.Charger), false)
		defer world.Close()
		if ends[i].Emulation, err = world.Wire(ends[i]); err != nil {
			return nil, true, err
		}
	}
	return rig.Safe(ctx, ends...), r.Emulated, nil
}

// Examinations returns a plan for the options' role, or with none for each end that the rig has. With no profile, an
// end gets the plainest one that it can play.
func Examinations(o Options) (plans []*Plan, err error) {
	r, err := o.loadRig()
	if err != nil {
		return nil, err
	}
	roles := []string{o.Role}
	if vehicle, charger := r.Vehicle.Pilot.Driver.Fitted(), r.Charger.Pilot.Driver.Fitted(); o.Role == "" {
		switch modem := r.Vehicle.Modem.Driver.Fitted() || r.Charger.Modem.Driver.Fitted(); {
		case charger && !vehicle:
			roles = []string{"secc"}
		// A modem serves one role, so one that both ends name would always be wrong for one of them.
		case charger && (r.Emulated || !modem || cmp.Or(r.Vehicle.Interface, r.Interface) != cmp.Or(r.Charger.Interface, r.Interface)):
			roles = []string{"evcc", "secc"}
		}
	}
	names := []string{o.Profile}
	if o.Profile == "" {
		names = []string{"dc", "ac", "basic-ac"}
	}
	for _, o.Role = range roles {
		plan, err := loadFirst(o, names)
		if err != nil {
			return nil, err
		}
		plans = append(plans, plan)
	}
	return plans, nil
}

func loadFirst(o Options, names []string) (plan *Plan, first error) {
	for _, o.Profile = range names {
		plan, err := Load(o)
		if err == nil {
			return plan, nil
		}
		first = cmp.Or(first, err)
	}
	return nil, first
}

// Examine checks the devices of the plan's end, and energises nothing.
func (p *Plan) Examine(ctx context.Context, tell func(rig.Finding)) (err error) {
	config := p.rigConfig()
	if p.Rig.Emulated {
		world := virtual.New(config.Service, p.Charger, config.Powerline())
		defer func() { err = errors.Join(err, world.Close()) }()
		if config.Emulation, err = world.Wire(config); err != nil {
			return err
		}
	}
	rig.Examine(ctx, config, p.demand(), tell)
	return nil
}

func (p *Plan) demand() rig.Demand {
	profile := p.Party(p.Role)
	d := rig.Demand{Profile: "the profile " + profile.Name, Limits: profile.Limits}
	if p.Role == timeline.EV {
		d.Battery = p.Vehicle.Battery.FullVoltage
	}
	return d
}
