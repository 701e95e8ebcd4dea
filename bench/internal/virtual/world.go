// Package virtual builds a rig out of emulated devices, on one physical model of the cable: its pilot circuit, its
// powerline and its power path.
package virtual

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"v2gbench/bench/internal/physics"
	"v2gbench/bench/internal/rig"
	"v2gbench/cp/circuit"
	"v2gbench/instruments"
	"v2gbench/plc/modememu"
	"v2gbench/profiles"
	"v2gbench/results/timeline"
	"v2gbench/stack"
	"v2gbench/stack/transport"
)

// The ends' addresses are locally administered ones.
var macs = [2][6]byte{physics.Charger: {2, 0, 0, 0, 0, 2}, physics.Vehicle: {2, 0, 0, 0, 0, 1}}

// latency is typical of one way across a powerline.
const latency = 2 * time.Millisecond

// A World is one cable and the emulated devices at both of its ends.
type World struct {
	Circuit *circuit.Circuit
	Line    *modememu.Line
	Cable   *transport.Cable
	Bus     *physics.Bus
	Mains   *physics.Mains
	// Ends goes by physics.Side, and holds those that have been wired.
	Ends [2]*Devices

	powerline bool
	closers   []io.Closer
}

// New returns a cable that is plugged in. Without a powerline, its link is always up.
func New(service stack.Service, charger *profiles.Charger, powerline bool) *World {
	parts := circuit.Nominal()
	parts.MCS = service.IsMCS()
	parts.CEVolts, parts.IDVolts = mcsLevels(charger.MCS)
	w := &World{
		Circuit: circuit.New(parts), Cable: transport.NewCable(macs[physics.Vehicle], macs[physics.Charger], latency),
		Bus: physics.NewBus(), Mains: physics.NewMains(float64(charger.Limits.MaxVoltage), float64(charger.Grid.Frequency)),
		powerline: powerline,
	}
	var config modememu.Config
	if powerline {
		w.Cable.SetLink(false)
		config.OnLink = w.Cable.SetLink
	}
	w.Line = modememu.NewLine(config)
	w.Line.Plug(true)
	return w
}

// SideOf returns the side of the model at which a party sits.
func SideOf(party timeline.Party) physics.Side {
	if party == timeline.EV {
		return physics.Vehicle
	}
	return physics.Charger
}

// Plug pulls the connector out, or puts it back.
func (w *World) Plug(in bool) {
	w.Circuit.Alter(func(p *circuit.Parts) { p.Unplugged = !in })
	if w.Line.Plug(in); !w.powerline {
		w.Cable.SetLink(in)
	}
}

// StepGrid changes the mains.
func (w *World) StepGrid(step profiles.GridStep) {
	volts, hertz := -1.0, 0.0
	if step.Voltage != nil {
		volts = float64(*step.Voltage)
	}
	if step.Frequency != nil {
		hertz = float64(*step.Frequency)
	}
	w.Mains.SetGrid(volts, hertz)
}

// Close ends every emulator. Close the rig's ends first.
func (w *World) Close() (err error) {
	for _, closer := range slices.Backward(w.closers) {
		err = errors.Join(err, closer.Close())
	}
	return err
}

func (w *World) acReading() instruments.ACReading {
	s := w.Mains.State()
	r := instruments.ACReading{
		Stamp: instruments.Stamp{Time: time.Now()}, Frequency: instruments.Hertz(s.Hertz),
		Imported: instruments.WattHours(s.Imported), Exported: instruments.WattHours(s.Exported),
	}
	for i := range r.Phases {
		if r.Phases[i].Volts = instruments.Volts(s.Volts); i < s.Phases {
			r.Phases[i].Amps, r.Phases[i].Watts = instruments.Amps(s.Amps), instruments.Watts(s.Watts/float64(s.Phases))
			r.Phases[i].Vars = instruments.Vars(s.Vars / float64(s.Phases))
		}
	}
	return r
}

type inverter struct{ *World }

func (i inverter) Draw(d rig.Draw) { i.Mains.Draw(float64(d.Watts), float64(d.Vars), d.Phases) }

func (i inverter) Halt(context.Context) error {
	i.Mains.Draw(0, 0, 3)
	return nil
}

func (i inverter) Measure() (instruments.ACReading, stack.Vars) {
	return i.acReading(), stack.Vars(i.Mains.State().Vars)
}

// terminals joins an emulated stage to the bus.
type terminals struct {
	bus  *physics.Bus
	side physics.Side
}

func (t terminals) Drive(p instruments.SetPoint) {
	r := physics.Regulator{On: p.Mode != instruments.Off}
	if p.Mode == instruments.Source || p.Mode == instruments.Battery {
		r.Volts, r.Source = float64(p.Volts), float64(p.SourceAmps)
	}
	if p.Mode == instruments.Sink || p.Mode == instruments.Battery {
		r.Sink = float64(p.SinkAmps)
	}
	t.bus.Regulate(t.side, r)
}

func (t terminals) Sense() (instruments.Volts, instruments.Amps) {
	s := t.bus.State()
	return instruments.Volts(s.StageVolts[t.side]), instruments.Amps(s.StageAmps[t.side])
}
