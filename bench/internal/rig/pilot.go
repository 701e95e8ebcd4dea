package rig

import (
	"context"
	"errors"
	"fmt"
	"time"

	"v2gbench/cp"
	"v2gbench/cp/direct"
	"v2gbench/cp/frontend"
	"v2gbench/instruments/gpio"
	"v2gbench/instruments/port"
	"v2gbench/profiles"
	"v2gbench/results/timeline"
)

func (o *opener) pilot(ctx context.Context) error {
	wired := o.wired.Pilot
	if !wired.Driver.Fitted() {
		return nil
	}
	config, err := o.frontEnd(wired)
	if err != nil {
		return err
	}
	var front cp.FrontEnd
	if o.Party == timeline.EV {
		front, err = frontend.OpenVehicle(ctx, config)
	} else {
		front, err = frontend.OpenCharger(ctx, config)
	}
	if err != nil {
		return err
	}
	o.end.Pilot = front
	o.end.closers = append(o.end.closers, halted{front})
	can := front.Capabilities()
	if o.end.Identified("pilot", can.Device); can.MCS != o.Service.IsMCS() {
		return fmt.Errorf("%s cannot signal for the service %s; MCS needs a front end of its own", can.Device, o.Service)
	}
	return nil
}

// halted withdraws a front end's consent before it lets go of it.
type halted struct{ cp.FrontEnd }

func (h halted) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	return errors.Join(h.Halt(ctx), h.FrontEnd.Close())
}

func (o *opener) frontEnd(wired profiles.Pilot) (frontend.Config, error) {
	c := frontend.Config{
		Driver: string(wired.Driver), Connector: cp.Connector(wired.Connector), Inlet: cp.Ohms(wired.Inlet), Socket: wired.Socket,
		MCS: o.Service.IsMCS(), Timeout: wired.Timeout.Time(), Latency: wired.Latency.Time(),
		VoltsPerUnit: cp.Volts(wired.VoltsPerUnit), DutyPerUnit: cp.Percent(wired.DutyPerUnit), Direct: directConfig(wired.Direct),
	}
	if o.Emulation != nil {
		return c, o.Emulation.Pilot(&c)
	}
	if wired.ResetPin != "" {
		c.Reset = o.pulse(wired.ResetPin)
	}
	if line := frontend.Line(c.Driver); line != "" {
		address, err := port.Parse(wired.Address, line)
		if err != nil {
			return c, err
		}
		c.Port = cp.Port{Name: address.String(), Dial: func(ctx context.Context) (cp.Conn, error) { return address.Dial(ctx) }}
	}
	return c, nil
}

func directConfig(d profiles.Direct) direct.Config {
	input := func(c profiles.Channel) direct.Input {
		in := direct.Input{Channel: c.Channel}
		for i, point := range c.Calibration {
			in.Calibration[i] = direct.Point{Volts: cp.Volts(point.Voltage), Counts: point.Counts}
		}
		return in
	}
	c := direct.Config{
		SPI: d.SPI, ADC: direct.ADC(d.ADC), Clock: cp.Hertz(d.Clock), CP: input(d.CP), PWM: d.PWM, Generator: d.Generator,
		Permanent: d.Permanent, C: d.C, D: d.D, DiodeShort: d.DiodeShort, Short: d.Short, Edges: d.Edges,
		Plugs: map[cp.Ohms]string{},
	}
	if d.PP != nil {
		c.PP = new(input(*d.PP))
	}
	for _, plug := range d.Plugs {
		c.Plugs[cp.Ohms(plug.Resistance)] = plug.Pin
	}
	return c
}

const resetPulse = 100 * time.Millisecond

// pulse returns a function that holds an active-low reset pin down for a moment.
func (o *opener) pulse(pin string) func(context.Context) error {
	return func(ctx context.Context) error {
		line, err := gpio.OpenRelays(o.board, gpio.Pin{Name: pin, ActiveLow: true})
		if err != nil {
			return err
		}
		err = line.Set(ctx, 1, true)
		time.Sleep(resetPulse)
		return errors.Join(err, line.Close())
	}
}
