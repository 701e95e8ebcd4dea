package stack_test

import (
	"context"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/evcc"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	"v2gbench/stack/secc"
	"v2gbench/stack/transport"
	"v2gbench/stack/v2gtp"
)

// A pair is a vehicle and a charger on one cable, with the least physics that a session needs.
// Tests change its fields before run, or during it from a function in at.
type pair struct {
	EV   evcc.Config
	EVSE secc.Config

	mu        sync.Mutex
	ev        evcc.Status
	evse      secc.Status
	offer     evcc.Offer
	demand    secc.Demand
	loops     int  // responses of the charge loop until the vehicle is done
	stuck     bool // the pilot does not follow the vehicle
	checkTime time.Duration
	checking  time.Time
	at        map[string]func() // called once, when the vehicle's end first sees that message

	frames               []stack.Frame // as the vehicle's end saw them
	closes               []string
	evPhases, evsePhases []stack.Phase

	evResult       evcc.Result
	evseResult     secc.Result
	evErr, evseErr error
	evTook         time.Duration
	evseTook       time.Duration
}

func newPair(protocols ...stack.Protocol) *pair {
	p := &pair{loops: 3, checkTime: 250 * time.Millisecond, at: map[string]func(){}}
	p.ev = evcc.Status{
		Limits: stack.Limits{MaxVolts: 450, MaxAmps: 200, MaxWatts: 80e3}, Phases: 3,
		SoC: 40, TargetSoC: 90, Capacity: 60e3, TargetVolts: 398.5, TargetAmps: 100,
	}
	p.evse = secc.Status{
		Limits: stack.Limits{MinVolts: 150, MaxVolts: 1000, MaxAmps: 400, MaxWatts: 150e3}, Phases: 3,
		Pilot: secc.PilotConnected, Authorized: true,
	}
	cable := transport.NewCable([6]byte{2, 0, 0, 0, 0, 1}, [6]byte{2, 0, 0, 0, 0, 2}, time.Millisecond)
	p.EV = evcc.Config{Network: cable.Vehicle(), Vehicle: vehicle{p}, Protocols: protocols}
	p.EVSE = secc.Config{Network: cable.Charger(), Charger: charger{p}, Protocols: protocols, Strict: true}
	p.EV.Hooks.Connection = func() stack.ConnHooks { return stack.ConnHooks{Message: p.saw, Closed: p.closed} }
	return p
}

func (p *pair) alternating() *pair {
	p.EV.Services, p.EVSE.Services = []stack.Service{stack.AC}, []stack.Service{stack.AC}
	p.ev.Limits, p.evse.Limits = stack.Limits{MaxVolts: 250, MinAmps: 6, MaxAmps: 16}, stack.Limits{MaxVolts: 230, MaxAmps: 32}
	return p
}

func (p *pair) lock() func() {
	p.mu.Lock()
	return p.mu.Unlock
}

func (p *pair) saw(_ stack.Direction, f stack.Frame) {
	defer p.lock()()
	f.Message = nil
	p.frames = append(p.frames, f)
	if f.Name == "CurrentDemandRes" || f.Name == "ChargingStatusRes" || strings.HasSuffix(f.Name, "ChargeLoopRes") {
		if p.loops--; p.loops == 0 {
			p.ev.Wish = stack.Stop
		}
	}
	if change := p.at[f.Name]; change != nil {
		delete(p.at, f.Name)
		change()
	}
}

func (p *pair) closed(_ transport.Stamp, d stack.Direction, reset bool) {
	defer p.lock()()
	p.closes = append(p.closes, [...]string{"ev", "evse"}[d]+map[bool]string{true: " RST", false: " FIN"}[reset])
}

// run plays one session. It belongs in a synctest bubble.
func (p *pair) run(ctx context.Context) *pair {
	began := time.Now()
	var ends sync.WaitGroup
	ends.Go(func() {
		p.evseResult, p.evseErr = secc.Run(ctx, p.EVSE)
		p.evseTook = time.Since(began)
	})
	time.Sleep(time.Millisecond)
	p.evResult, p.evErr = evcc.Run(ctx, p.EV)
	p.evTook = time.Since(began)
	ends.Wait()
	return p
}

// succeeds runs a session that must charge and end well, with every message valid by its schema.
func (p *pair) succeeds(t *testing.T) *pair {
	t.Helper()
	if p.run(t.Context()); p.evErr != nil || p.evseErr != nil || !p.evResult.Charged || !p.evseResult.Charged {
		t.Fatalf("vehicle: %v\ncharger: %v\nrequests: %s", p.evErr, p.evseErr, p.requests())
	}
	p.valid(t)
	return p
}

func (p *pair) valid(t *testing.T) {
	t.Helper()
	for _, f := range p.frames {
		if f.Err == nil {
			if _, violations, _ := message.ByName(f.Schema).DecodeChecked(f.Wire[v2gtp.HeaderLen:]); len(violations) > 0 {
				t.Errorf("%s breaks its schema: %v", f.Name, violations)
			}
		}
	}
}

// requests lists the requests in order, without their suffix and with repeats folded.
func (p *pair) requests() string {
	var names []string
	for _, f := range p.frames {
		if name, ok := strings.CutSuffix(f.Name, "Req"); ok && name != "supportedAppProtocol" {
			names = append(names, name)
		}
	}
	return strings.Join(slices.Compact(names), " ")
}

// all returns every message of one type.
func all[M exi.Message](p *pair) (found []M) {
	for _, f := range p.frames {
		if f.Err == nil {
			m, _ := message.ByName(f.Schema).Decode(f.Wire[v2gtp.HeaderLen:])
			if m, ok := m.(M); ok {
				found = append(found, m)
			}
		}
	}
	return found
}

// editing returns an injector function that changes every message of one type.
func editing[M exi.Message](change func(M)) func(*stack.Outgoing) error {
	return func(out *stack.Outgoing) error {
		if m, ok := out.Message.(M); ok {
			change(m)
		}
		return nil
	}
}

// instead returns an injector function that takes over the sending of the messages of one name.
func instead(name string, send func(context.Context, *stack.Outgoing, stack.Line) error) func(context.Context, *stack.Outgoing, stack.Line) error {
	return func(ctx context.Context, out *stack.Outgoing, line stack.Line) error {
		if out.Name == name {
			return send(ctx, out, line)
		}
		return line.Write(out.Wire)
	}
}

func drop(context.Context, *stack.Outgoing, stack.Line) error { return nil }

// bubble runs a subtest in simulated time.
func bubble(t *testing.T, name string, test func(*testing.T)) {
	t.Helper()
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

type vehicle struct{ *pair }

func (v vehicle) Status() evcc.Status {
	defer v.lock()()
	status := v.ev
	status.PreCharged = v.offer.Present.Volts == v.ev.TargetVolts
	status.WeldChecked = v.offer.Present.Volts < 60
	return status
}

func (v vehicle) Offer(o evcc.Offer) {
	defer v.lock()()
	v.offer = o
}

func (v vehicle) SetReady(_ context.Context, ready bool) error {
	defer v.lock()()
	if !v.stuck {
		v.evse.Pilot = map[bool]secc.Pilot{true: secc.PilotReady, false: secc.PilotConnected}[ready]
	}
	return nil
}

func (v vehicle) Enter(_ context.Context, phase stack.Phase) error {
	defer v.lock()()
	if v.evPhases = append(v.evPhases, phase); phase == stack.Renegotiating && v.ev.Wish == stack.Renegotiate {
		v.ev.Wish = stack.Continue
	}
	return nil
}

type charger struct{ *pair }

func (c charger) Status() secc.Status {
	defer c.lock()()
	status := c.evse
	if status.Insulation == secc.InsulationUnchecked && !c.checking.IsZero() && time.Since(c.checking) >= c.checkTime {
		status.Insulation = secc.InsulationValid
	}
	status.Closed = status.Closed && status.Pilot == secc.PilotReady
	return status
}

func (c charger) Demand(d secc.Demand) {
	defer c.lock()()
	c.demand = d
	c.evse.Present.Volts, c.evse.Present.Amps = d.TargetVolts, d.TargetAmps
	c.evse.Charged += 10
}

func (c charger) Enter(_ context.Context, phase stack.Phase) error {
	defer c.lock()()
	switch c.evsePhases = append(c.evsePhases, phase); phase {
	case stack.CableCheck:
		c.checking = time.Now()
	case stack.Starting:
		c.evse.Closed = true
	case stack.Renegotiating:
		c.evse.Wish = stack.Continue
	case stack.Stopping, stack.Ending:
		c.evse.Closed, c.evse.Present = false, stack.Flow{}
	}
	return nil
}
