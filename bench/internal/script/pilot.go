package script

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"v2gbench/bench/internal/rig"
	"v2gbench/bench/internal/safety"
	"v2gbench/cp"
	"v2gbench/instruments"
	"v2gbench/results/timeline"
	"v2gbench/stack"
)

// pins are what the steps have fixed, whatever the end itself wants. All of it still goes through the supervisor.
type pins struct {
	mu sync.Mutex
	pinned
	wantedLoad   cp.Load
	wantedOutput cp.Output

	volts, amps *float64
	mains       float64

	frozen   bool // a virtual device no longer sees its pilot
	careless bool // or a missing diode
	last     cp.Reading
}

type pinned struct {
	state cp.State
	diode bool
	level *cp.Output
	hertz cp.Hertz
}

func (p *pins) load(wanted cp.Load) cp.Load {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.wantedLoad = wanted; wanted.State == cp.A { // a vehicle can always leave
		return wanted
	}
	return cp.Load{State: cmp.Or(p.state, wanted.State), DiodeShort: p.diode}
}

func (p *pins) output(wanted cp.Output) cp.Output {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.wantedOutput = wanted; p.level != nil {
		wanted = *p.level
	}
	wanted.Frequency = p.hertz
	return wanted
}

func (p *pins) keepOutput(volts, amps *float64, mains float64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.volts, p.amps, p.mains = volts, amps, mains
}

func (p *pins) power(r safety.Request) safety.Request {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.volts != nil {
		if r.Stage.Mode == instruments.Off {
			r.Stage = instruments.SetPoint{Mode: instruments.Source, SourceAmps: 1}
		}
		r.Closed, r.Stage.Volts = true, instruments.Volts(*p.volts)
	}
	if p.amps != nil {
		r.Stage.SourceAmps, r.Stage.SinkAmps = instruments.Amps(*p.amps), instruments.Amps(*p.amps)
		r.Draw.Watts = stack.Watts(*p.amps * p.mains * float64(r.Draw.Phases))
	}
	return r
}

func (r *Run) capabilities() (can cp.Capabilities) {
	if front := r.end.End.Pilot; front != nil {
		can = front.Capabilities()
	}
	return can
}

// with returns the pins after a step. On a virtual rig it leaves to the model what the front end cannot do.
func (p pinned) with(s *step, vehicle bool, can cp.Capabilities, modelled bool) pinned {
	switch short := s.Pilot == "E" || s.Pilot == "short"; {
	case s.Pilot == "auto":
		return pinned{}
	case s.Pilot == "" || s.Pilot == "unseen" || short && modelled && !can.StateE:
	case vehicle:
		p.state = cmp.Or(map[string]cp.State{"open": cp.A, "short": cp.E}[s.Pilot], cp.State(s.Pilot))
	case s.Pilot != "open":
		p.level = map[string]*cp.Output{"E": &cp.Unpowered, "short": &cp.Unpowered, "F": &cp.Unavailable, "steady": &cp.Steady}[s.Pilot]
	}
	if s.Duty != nil {
		p.level = &cp.Output{Duty: cp.Percent(*s.Duty)}
	}
	if s.Frequency != 0 && (can.SetFrequency || !modelled) {
		p.hertz = cp.Hertz(s.Frequency)
	}
	if s.Diode != "" && vehicle && (can.DiodeShort || !modelled) {
		p.diode = s.Diode == "missing"
	}
	return p
}

// beyondFrontEnd says why the front end that was found cannot do a step, or is empty.
func (r *Run) beyondFrontEnd() string {
	can, modelled, vehicle := r.capabilities(), r.end.World != nil, r.party == timeline.EV
	for _, s := range r.steps {
		p, err := pinned{}.with(s, vehicle, can, modelled), error(nil)
		switch {
		case s.Proximity != "" && !modelled && vehicle:
			err = errors.New("the resistor on PP is in the charger's plug, where the bench cannot change it")
		case s.Proximity != "" && !modelled:
			err = can.CheckPlug(s.plug)
		case s.Pilot == "open" && !modelled && !vehicle:
			err = errors.New("a charger's front end cannot break the pilot wire")
		}
		if out := cmp.Or(p.level, &cp.Digital); vehicle && p != (pinned{}) {
			err = errors.Join(err, can.CheckLoad(cp.Load{State: cmp.Or(p.state, cp.B), DiodeShort: p.diode}))
		} else if p != (pinned{}) {
			err = errors.Join(err, can.CheckOutput(cp.Output{Duty: out.Duty, Off: out.Off, Frequency: p.hertz}), r.end.Safety.CheckOutput(*out))
		}
		if err != nil {
			return fmt.Sprintf("step %d: %v", s.Number(), err)
		}
	}
	return ""
}

func (r *Run) drivePilot(s *step) error {
	p := &r.pins
	p.mu.Lock()
	was := p.pinned
	p.pinned = was.with(s, r.party == timeline.EV, r.capabilities(), r.end.World != nil)
	p.frozen = s.Pilot == "unseen" || p.frozen && s.Pilot != "auto"
	p.careless = p.careless || s.Diode == "unseen"
	changed := p.pinned != was
	p.mu.Unlock()
	if front, ok := r.end.End.Pilot.(cp.Charger); ok && s.Proximity != "" && r.party == timeline.EVSE && r.capabilities().SetPlug {
		if err := front.SetPlug(r.ctx, s.plug); err != nil && r.end.World == nil {
			return err
		}
	}
	if !changed {
		return nil
	}
	return r.reapply()
}

// reapply puts on the pilot what the end last wanted, as far as the pins allow.
func (r *Run) reapply() error {
	p := &r.pins
	p.mu.Lock()
	load, out := cp.Load{State: cmp.Or(p.wantedLoad.State, cp.B)}, cmp.Or(p.wantedOutput, cp.Steady)
	p.mu.Unlock()
	if r.party == timeline.EV {
		return r.end.SetLoad(r.ctx, load)
	}
	return r.end.SetOutput(r.ctx, out)
}

// withdraw takes back what asks for power or offers it, so that a decided case leaves the end free to stop.
func (r *Run) withdraw() {
	p := &r.pins
	p.mu.Lock()
	consents := p.state.Ready() || p.level != nil && p.level.PWM()
	if p.volts, p.amps = nil, nil; consents {
		p.state, p.level = "", nil
	}
	p.mu.Unlock()
	if consents {
		_ = r.reapply() // a trip is in the record
	}
}

// Impair lets the steps of a defect blind a virtual device to its pilot.
func (r *Run) Impair(end *rig.End) {
	if end.Pilot == nil || !slices.ContainsFunc(r.steps, func(s *step) bool { return s.Blinds() }) {
		return
	}
	if end.Party == timeline.EV {
		end.Pilot = blindVehicle{end.Pilot.(cp.Vehicle), &r.pins}
	} else {
		end.Pilot = blindCharger{end.Pilot.(cp.Charger), &r.pins}
	}
}

type blindVehicle struct {
	cp.Vehicle
	pins *pins
}

type blindCharger struct {
	cp.Charger
	pins *pins
}

func (b blindVehicle) Read(ctx context.Context) (cp.Reading, error) {
	return b.pins.read(ctx, b.Vehicle)
}
func (b blindCharger) Read(ctx context.Context) (cp.Reading, error) {
	return b.pins.read(ctx, b.Charger)
}

func (p *pins) read(ctx context.Context, front cp.FrontEnd) (cp.Reading, error) {
	reading, err := front.Read(ctx)
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.frozen {
		p.last = reading
	}
	p.last.Time, p.last.DiodeFault = time.Now(), p.last.DiodeFault && !p.careless
	return p.last, err
}
