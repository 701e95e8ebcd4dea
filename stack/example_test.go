package stack_test

import (
	"context"
	"fmt"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/evcc"
	"v2gbench/stack/secc"
	"v2gbench/stack/transport"
)

var limits = stack.Limits{MaxVolts: 450, MaxAmps: 200, MaxWatts: 80e3}

// A car is always ready, and stops as soon as it charges.
type car struct{ wish stack.Wish }

func (c *car) Status() evcc.Status {
	return evcc.Status{Limits: limits, SoC: 40, TargetVolts: 400, TargetAmps: 100, PreCharged: true, WeldChecked: true, Wish: c.wish}
}
func (*car) Offer(evcc.Offer)                     {}
func (*car) SetReady(context.Context, bool) error { return nil }
func (c *car) Enter(_ context.Context, phase stack.Phase) error {
	if phase == stack.Charging {
		c.wish = stack.Stop
	}
	return nil
}

// A station has no pilot and no power stage.
type station struct{}

func (station) Status() secc.Status {
	return secc.Status{Limits: limits, Authorized: true, Insulation: secc.InsulationValid}
}
func (station) Demand(secc.Demand)                       {}
func (station) Enter(context.Context, stack.Phase) error { return nil }

// Both ends of a session, over a cable in memory. On a real link each has a transport.Interface.
func Example() {
	ctx := context.Background()
	cable := transport.NewCable([6]byte{2, 0, 0, 0, 0, 1}, [6]byte{2, 0, 0, 0, 0, 2}, time.Millisecond)
	served := make(chan error)
	go func() {
		_, err := secc.Run(ctx, secc.Config{Network: cable.Charger(), Charger: station{}})
		served <- err
	}()
	result, err := evcc.Run(ctx, evcc.Config{
		Network: cable.Vehicle(), Vehicle: &car{}, Protocols: []stack.Protocol{stack.DIN},
		Timers: evcc.Timers{Response: time.Minute, Responses: map[string]time.Duration{"CurrentDemand": time.Minute}},
	})
	fmt.Println(result.Protocol, result.Charged, err, <-served)
	// Output: din true <nil> <nil>
}
