package clone

import (
	"context"
	"sync"
	"time"

	"v2gbench/results/timeline"
	"v2gbench/stack"
	"v2gbench/stack/evcc"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	"v2gbench/stack/secc"
	"v2gbench/stack/transport"
)

// A specimen is a message as the bench sends it when left alone.
type specimen struct {
	shape
	wire []byte        // the first one, in EXI
	each [][]exi.Field // of every one
}

// rehearse plays both ends of the stack against each other in memory, with no waits and no rig, to learn which
// optional fields one of them sends. So no list here has to follow the stack.
func rehearse(party timeline.Party, protocol string, service stack.Service, mode stack.ControlMode, departure time.Duration) (map[string]*specimen, error) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	var mu sync.Mutex
	sent := map[string]*specimen{}
	keep := stack.Injector{Tamper: func(out *stack.Outgoing) (err error) {
		mu.Lock()
		defer mu.Unlock()
		if codec := message.ByName(out.Schema); sent[out.Name] == nil {
			sent[out.Name] = &specimen{shape: shape{codec: codec}}
			sent[out.Name].wire, err = codec.Encode(out.Message)
		}
		s := sent[out.Name]
		s.each = append(s.each, s.add(out.Message))
		return err
	}}
	cable := transport.NewCable([6]byte{2, 5: 1}, [6]byte{2, 5: 2}, 0)
	protocols, services := []stack.Protocol{stack.Protocol(protocol)}, []stack.Service{service}
	ev := evcc.Config{
		Network: cable.Vehicle(), Vehicle: &dummyVehicle{departure: departure}, Protocols: protocols, Services: services,
		EVCCID: []byte{2, 5: 1}, Security: stack.TLSOff, Pace: time.Millisecond, ISO20: evcc.ISO20{Mode: mode},
		Timers: evcc.Timers{SDP: 20 * time.Millisecond, SDPAttempts: 1000, Response: time.Minute, Responses: patient},
	}
	evse := secc.Config{Network: cable.Charger(), Charger: new(dummyCharger), Protocols: protocols, Services: services, Security: stack.TLSOff}
	if evse.Timers.Sequence = time.Minute; party == timeline.EV {
		ev.Injector = keep
	} else {
		evse.Injector = keep
	}
	var charger sync.WaitGroup
	charger.Go(func() { _, _ = secc.Run(ctx, evse) }) // the vehicle tells of any failure
	_, err := evcc.Run(ctx, ev)
	cancel()
	charger.Wait()
	return sent, err
}

// patient keeps a busy machine from spoiling the rehearsal.
var patient = map[string]time.Duration{"CurrentDemand": time.Minute, "AC_ChargeLoop": time.Minute, "DC_ChargeLoop": time.Minute}

func (s *specimen) tree() (*exi.Element, error) { return s.codec.DecodeElement(s.wire, exi.Document) }

var dummyLimits = stack.Limits{MinVolts: 200, MaxVolts: 400, MaxAmps: 32, MaxWatts: 11_000, MaxDischargeAmps: 32, MaxDischargeWatts: 11_000}

// A dummyVehicle is ready for each step at once, and stops after one turn of the loop.
type dummyVehicle struct {
	departure time.Duration
	wish      stack.Wish
	charging  bool
}

func (v *dummyVehicle) Status() evcc.Status {
	return evcc.Status{
		Limits: dummyLimits, Phases: 3, SoC: 50, MinSoC: 20, TargetSoC: 100, Capacity: 60_000, Departure: v.departure,
		TargetVolts: 350, TargetAmps: 1, PreCharged: true, WeldChecked: true, Wish: v.wish,
	}
}

func (v *dummyVehicle) Offer(evcc.Offer) {
	if v.charging {
		v.wish = stack.Stop
	}
}

func (*dummyVehicle) SetReady(context.Context, bool) error { return nil }

func (v *dummyVehicle) Enter(_ context.Context, phase stack.Phase) error {
	v.charging = phase == stack.Charging
	return nil
}

type dummyCharger struct {
	mu    sync.Mutex
	phase stack.Phase
}

func (c *dummyCharger) Status() secc.Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	return secc.Status{
		Limits: dummyLimits, Phases: 3, Authorized: true, Insulation: secc.InsulationValid, NominalHertz: 50,
		Closed: c.phase >= stack.CableCheck && c.phase < stack.Stopping,
	}
}

func (*dummyCharger) Demand(secc.Demand) {}

func (c *dummyCharger) Enter(_ context.Context, phase stack.Phase) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.phase = phase
	return nil
}
