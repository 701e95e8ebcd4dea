package gpioemu_test

import (
	"context"
	"fmt"

	"v2gbench/instruments/gpio"
	"v2gbench/instruments/gpio/gpioemu"
)

// A relay stays closed when the process that closed it dies, which is why a rig needs a dead-man.
func ExampleBoard_Abandon() {
	var board gpioemu.Board
	defer board.Close()
	pin, closed := gpio.Pin{Name: "GPIO17"}, false
	board.Relay(pin, func(on bool) { closed = on })
	relays, err := gpio.OpenRelays(&board, pin)
	if err != nil {
		panic(err)
	}
	fmt.Println(relays.Set(context.Background(), 1, true))
	board.Abandon()
	fmt.Println("closed:", closed)
	// Output:
	// <nil>
	// closed: true
}
