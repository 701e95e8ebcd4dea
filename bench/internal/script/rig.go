package script

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"v2gbench/bench/internal/physics"
	"v2gbench/bench/internal/virtual"
	"v2gbench/cp"
	"v2gbench/cp/circuit"
	"v2gbench/profiles"
	"v2gbench/results/timeline"
)

// rigDeeds says in words what the step does outside the messages.
func (s *step) rigDeeds() []string {
	deeds := append(s.pilotDeeds(), s.powerDeeds()...)
	for _, deed := range [][2]string{{"link ", s.Link}, {"", s.Do}, {"prompt: ", s.Prompt}} {
		if deed[1] != "" {
			deeds = append(deeds, deed[0]+deed[1])
		}
	}
	if s.Demand != nil {
		deeds = append(deeds, "demand "+s.Demand.String())
	}
	if s.Reset {
		deeds = append(deeds, "reset the device")
	}
	return deeds
}

func (s *step) pilotDeeds() (deeds []string) {
	for _, deed := range [][2]string{{"state ", s.Pilot}, {"diode ", s.Diode}, {"proximity ", s.Proximity}, {"plug ", s.Plug}} {
		if deed[1] != "" {
			deeds = append(deeds, deed[0]+deed[1])
		}
	}
	if s.Duty != nil {
		deeds = append(deeds, "duty "+s.Duty.String())
	}
	if s.Frequency != 0 {
		deeds = append(deeds, "frequency "+s.Frequency.String())
	}
	return deeds
}

func (s *step) powerDeeds() (deeds []string) {
	add := func(does bool, what string, value any) {
		if does {
			deeds = append(deeds, fmt.Sprint(what, " ", value))
		}
	}
	add(s.Contactor != "", "contactor", s.Contactor)
	add(s.Output != "", "output", s.Output)
	add(s.Insulation != nil, "insulation", s.Insulation)
	add(s.GridVoltage != nil, "grid", s.GridVoltage)
	add(s.GridFrequency != nil, "grid", s.GridFrequency)
	return deeds
}

func (r *Run) actOnRig(ctx context.Context, s *step) error {
	r.inject(timeline.LayerPilot, "the pilot", s.pilotDeeds())
	r.inject(timeline.LayerPower, "the power path", s.powerDeeds())
	if s.Link != "" {
		r.inject(timeline.LayerSLAC, "the powerline", []string{"link " + s.Link})
	}
	if r.quirk && s.Do != "" { // lawful, so no injection in a case, but here it is the habit that is acted out
		r.inject(timeline.LayerV2G, "the session", []string{s.Do})
	}
	r.moveMark(len(r.history), r.now())
	undo := r.alterWorld(s)
	if err := r.drivePilot(s); err != nil {
		return err
	}
	if s.Do != "" || s.Demand != nil {
		r.end.Player.Do(profiles.Event{Do: cmp.Or(s.Do, "limit"), Current: s.Demand, For: s.Lasting})
	}
	half := (r.now().T - r.mark.T) / 2
	r.mark = timeline.Stamp{T: r.mark.T + half, Uncertainty: half}
	if s.Lasting > 0 && len(s.pilotDeeds())+len(s.powerDeeds())+len(s.Link) > 0 {
		r.later(s.Lasting.Time(), undo)
	}
	return r.askOutside(ctx, s)
}

// later has the run's goroutine undo a step's faults after a time.
func (r *Run) later(d time.Duration, undo func()) {
	r.others.Go(func() {
		defer r.end.Safety.Contain()
		timer := time.NewTimer(d)
		defer timer.Stop()
		select {
		case <-timer.C:
			r.queue.post(func() {
				undo()
				_ = r.drivePilot(&step{Step: profiles.Step{RigAction: profiles.RigAction{Pilot: "auto"}}}) // a trip is in the record
			})
		case <-r.decided:
		case <-r.gone:
		}
	})
}

var jams = map[string]physics.Jam{"welded": physics.Welded, "stuck": physics.Stuck, "free": physics.Free}

// soundInsulation is what a fault that has lasted its time leaves behind, in ohms.
const soundInsulation = 10e6

// alterWorld makes the faults that only a model has, and returns what mends them.
func (r *Run) alterWorld(s *step) (undo func()) {
	w := r.end.World
	if w == nil {
		return func() {}
	}
	side, parts, grid, can := virtual.SideOf(r.party), w.Circuit.Parts(), w.Mains.State(), r.capabilities()
	jam := func(how physics.Jam) {
		w.Bus.SetJam(side, how)
		w.Mains.SetJam(side, how)
	}
	var mends []func()
	do := func(wanted bool, act, mend func()) {
		if wanted {
			act()
			mends = append(mends, mend)
		}
	}
	do(s.Plug != "", func() { w.Plug(s.Plug == "in") }, func() { w.Plug(s.Plug != "in") })
	do(s.Link != "", func() { w.Line.Plug(s.Link == "up") }, func() { w.Line.Plug(s.Link != "up") })
	do(s.Contactor != "", func() { jam(jams[s.Contactor]) }, func() { jam(physics.Free) })
	do(s.Insulation != nil, func() { w.Bus.SetInsulation(float64(*s.Insulation)) }, func() { w.Bus.SetInsulation(soundInsulation) })
	do(s.GridVoltage != nil || s.GridFrequency != nil,
		func() { w.StepGrid(profiles.GridStep{Voltage: s.GridVoltage, Frequency: s.GridFrequency}) },
		func() { w.Mains.SetGrid(cmp.Or(grid.Volts, -1), grid.Hertz) })
	do(s.Output != "", func() { r.pins.keepOutput(s.volts, s.amps, grid.Volts) }, func() { r.pins.keepOutput(nil, nil, 0) })
	do(len(s.pilotDeeds()) > 0,
		func() { w.Circuit.Alter(func(p *circuit.Parts) { r.alterCircuit(s, can, p) }) },
		func() { w.Circuit.Alter(func(p *circuit.Parts) { *p = parts }) })
	return func() {
		for _, mend := range mends {
			mend()
		}
	}
}

// alterCircuit does in the model of the cable what the front end cannot.
func (r *Run) alterCircuit(s *step, can cp.Capabilities, p *circuit.Parts) {
	switch {
	case s.Pilot == "auto":
		p.BrokenCP, p.Leak = false, cp.Open
	case s.Pilot == "open" && r.party == timeline.EVSE:
		p.BrokenCP = true
	case (s.Pilot == "short" || s.Pilot == "E") && !can.StateE:
		p.Leak = 0
	}
	if s.Diode != "" && r.party == timeline.EV && !can.DiodeShort {
		p.NoDiode = s.Diode == "missing"
	}
	if s.Frequency != 0 && !can.SetFrequency {
		p.FrequencyError = cp.Hertz(s.Frequency) - cp.Nominal
	}
	if s.Proximity != "" {
		p.Plug, p.BrokenPP = s.plug, s.plug == cp.Open
	}
}

// askOutside prompts the operator and resets the device. A prompt with an expectation needs no answer.
func (r *Run) askOutside(ctx context.Context, s *step) error {
	text := s.Prompt
	if r.end.World == nil && s.Plug != "" {
		text = cmp.Or(text, map[string]string{"out": "Pull the connector out.", "in": "Plug the connector in."}[s.Plug])
	}
	if r.end.World != nil && s.Emulate != "" {
		if text = ""; s.Emulate != "nothing" && r.help.Device != nil {
			r.help.Device(profiles.Event{Do: s.Emulate})
		}
	}
	if s.Reset {
		r.inject(timeline.LayerBench, "the device", []string{"reset by the user's command"})
		if err := r.outside(ctx, r.help.Reset, true); err != nil {
			return err
		}
	}
	if text == "" {
		return nil
	}
	r.end.Journal.Notef("The operator is asked: %s", text)
	return r.outside(ctx, func(ctx context.Context) error { return r.help.Prompt(ctx, text) }, !s.Expects())
}

// outside runs something slow, while the session goes on.
func (r *Run) outside(ctx context.Context, slow func(context.Context) error, wait bool) (err error) {
	finished := false
	r.others.Go(func() {
		defer r.end.Safety.Contain()
		failure := slow(ctx)
		declined := failure != nil && ctx.Err() == nil
		r.queue.post(func() {
			if finished, err = true, failure; declined && !wait {
				r.trouble = cmp.Or(r.trouble, "the operator did not do it ("+failure.Error()+")")
			}
		})
	})
	if !wait {
		return nil
	}
	if !r.until(forever, func() bool { return finished }) {
		return errors.New(r.trouble)
	}
	r.mark = r.now() // what came meanwhile stays in the history
	return err
}
