package slac_test

import (
	"context"
	"fmt"

	"v2gbench/plc/homeplug"
	"v2gbench/plc/modem"
	"v2gbench/plc/modememu"
	"v2gbench/plc/slac"
)

// On a real modem the connection comes from plc.Listen("eth1").
func Example() {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	line := modememu.NewLine(modememu.Config{})
	line.Plug(true)

	theirs := modem.New(line.Charger().Connect(homeplug.MAC{2, 0, 0, 0, 0, 2}), modem.Config{})
	defer theirs.Close()
	go slac.NewCharger(theirs, slac.ChargerConfig{}).Match(ctx) //nolint:errcheck // the vehicle reports the outcome

	ours := modem.New(line.Vehicle().Connect(homeplug.MAC{2, 0, 0, 0, 0, 1}), modem.Config{})
	defer ours.Close()
	vehicle := slac.NewVehicle(ours, slac.VehicleConfig{})
	if _, err := vehicle.Prepare(ctx); err != nil {
		fmt.Println(err)
		return
	}
	link, err := vehicle.Match(ctx)
	fmt.Printf("%v at %.0f dB, %v\n", link.Peer, link.Attenuation, err)
	fmt.Println(vehicle.Leave(ctx), line.Linked())
	// Output:
	// 02:00:00:00:00:02 at 8 dB, <nil>
	// <nil> false
}
