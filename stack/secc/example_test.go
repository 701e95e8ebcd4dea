package secc_test

import (
	"context"
	"fmt"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/secc"
	"v2gbench/stack/transport"
)

type station struct{}

func (station) Status() secc.Status                      { return secc.Status{Authorized: true} }
func (station) Demand(secc.Demand)                       {}
func (station) Enter(context.Context, stack.Phase) error { return nil }

// A charger that no vehicle speaks to. Package stack has a whole session.
func ExampleRun() {
	cable := transport.NewCable([6]byte{2, 0, 0, 0, 0, 1}, [6]byte{2, 0, 0, 0, 0, 2}, time.Millisecond)
	_, err := secc.Run(context.Background(), secc.Config{
		Network: cable.Charger(), Charger: station{},
		Timers: secc.Timers{Setup: 30 * time.Millisecond},
	})
	fmt.Println(err)
	// Output: discovery: timeout: no SDP request within 30ms
}
