package scpiemu_test

import (
	"context"
	"fmt"

	"v2gbench/instruments"
	"v2gbench/instruments/scpi"
	"v2gbench/instruments/scpi/scpiemu"
)

// A battery is 400 V, whatever the instrument does.
type battery struct{}

func (battery) Drive(instruments.SetPoint)                   {}
func (battery) Sense() (instruments.Volts, instruments.Amps) { return 400, 0 }

func ExampleNew() {
	ctx := context.Background()
	device, err := scpiemu.New("delta-sm15k", instruments.Limits{}, battery{})
	if err != nil {
		panic(err)
	}
	defer device.Close()
	table, _ := scpi.Load("delta-sm15k")
	stage, err := scpi.Open(ctx, "supply", table, device.Dial)
	if err != nil {
		panic(err)
	}
	defer stage.Close()
	reading, err := stage.Measure(ctx)
	fmt.Println(reading.Volts, err)
	// Output: 400 <nil>
}
