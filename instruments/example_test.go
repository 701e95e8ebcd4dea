package instruments_test

import (
	"context"
	"fmt"

	"v2gbench/instruments"
	"v2gbench/instruments/catalog"
)

// Code that takes the interface switches a board of any make.
func ExampleRelays() {
	ctx, c := context.Background(), catalog.Config{Driver: "numato"}
	device, err := catalog.EmulateRelays(c, func(channel int, on bool) { fmt.Println("relay", channel, on) }, nil)
	if err != nil {
		panic(err)
	}
	defer device.Close()
	c.Dial = device.Dial // for a real one: c.Address = "/dev/ttyACM0"

	var board instruments.Relays
	if board, err = catalog.OpenRelays(ctx, c); err != nil {
		panic(err)
	}
	defer board.Close()
	fmt.Println(board.Set(ctx, 2, true))
	fmt.Println(board.Halt(ctx))
	// Output:
	// relay 2 true
	// <nil>
	// relay 2 false
	// <nil>
}
