package evcc_test

import (
	"context"
	"fmt"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/evcc"
	"v2gbench/stack/transport"
)

type car struct{}

func (car) Status() evcc.Status                      { return evcc.Status{SoC: 40} }
func (car) Offer(evcc.Offer)                         {}
func (car) SetReady(context.Context, bool) error     { return nil }
func (car) Enter(context.Context, stack.Phase) error { return nil }

// A vehicle that finds no charger. Package stack has a whole session.
func ExampleRun() {
	cable := transport.NewCable([6]byte{2, 0, 0, 0, 0, 1}, [6]byte{2, 0, 0, 0, 0, 2}, time.Millisecond)
	_, err := evcc.Run(context.Background(), evcc.Config{
		Network: cable.Vehicle(), Vehicle: car{},
		Timers: evcc.Timers{SDP: 10 * time.Millisecond, SDPAttempts: 3},
	})
	fmt.Println(err)
	// Output: discovery: timeout: no answer to 3 SDP requests
}
