// Package physics models the power path of a virtual rig: a DC bus and the mains, with a contactor at each end.
// Emulated instruments act on it and measure it, so that an open contactor or a wrong set point shows by itself.
package physics

import (
	"math"
	"sync"
	"time"
)

// A Side is an end of the cable.
type Side uint8

// The sides.
const (
	Charger Side = iota
	Vehicle
)

// A Regulator is what a power stage tries to do: hold Volts, while giving at most Source and drawing at most Sink amps.
// A load has no Source and 0 V, a supply no Sink, and one that is off has neither.
type Regulator struct {
	On                  bool
	Volts, Source, Sink float64
}

// A Jam is a fault of a contactor.
type Jam uint8

// The jams.
const (
	Free   Jam = iota
	Welded     // once closed, it stays closed
	Stuck      // it does not close
)

const (
	step = 2 * time.Millisecond

	stageFarads  = 200e-6
	stageOhms    = 0.002 // in series
	runningBleed = 50e3  // ohms across a stage that is on
	stoppedBleed = 500.0 // a stage that is off discharges its terminals
	cableFarads  = 1e-6
	cableBleed   = 200e3
	foreignOhms  = 1.0
	dumpOhms     = 100.0 // the discharge resistor

	voltsPerSecond = 2000.0
	ampsPerSecond  = 20000.0
)

// Bus is the DC path: each side's stage, behind its contactor, on the cable's two conductors.
// It has no goroutine: every call first brings it up to the present.
type Bus struct {
	mu    sync.Mutex
	at    time.Time
	ends  [2]busEnd
	cable float64 // volts
	// steady says that nothing moves until something is switched.
	steady bool

	insulation float64
	foreign    float64 // volts
	stress     Stress
}

type busEnd struct {
	contactor
	wanted, present Regulator
	runaway         *Regulator
	dump            bool
	volts, amps     float64 // at the stage; amps are positive when it gives
}

type contactor struct {
	coil, closed bool
	jam          Jam
}

func (c *contactor) settle() {
	c.closed = c.coil && c.jam != Stuck || c.closed && c.jam == Welded
}

// Stress is the worst that the contactors have been through.
type Stress struct {
	ClosedAcross [2]float64 // volts, by side
	OpenedUnder  [2]float64 // amps
}

// NewBus returns a dead bus with sound insulation.
func NewBus() *Bus { return &Bus{at: time.Now(), insulation: 10e6, steady: true} }

// change applies a change at the present moment.
func (b *Bus) change(apply func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.advance()
	apply()
	for side := range b.ends {
		e := &b.ends[side]
		was := e.closed
		switch e.settle(); {
		case e.closed && !was:
			b.stress.ClosedAcross[side] = max(b.stress.ClosedAcross[side], math.Abs(e.volts-b.cable))
		case was && !e.closed:
			b.stress.OpenedUnder[side] = max(b.stress.OpenedUnder[side], math.Abs(e.amps))
		}
	}
	b.steady = false
}

// Regulate gives a side's stage its orders.
func (b *Bus) Regulate(side Side, r Regulator) { b.change(func() { b.ends[side].wanted = r }) }

// Runaway makes a stage that is on follow r in place of its orders, as a broken one would; nil mends it.
func (b *Bus) Runaway(side Side, r *Regulator) { b.change(func() { b.ends[side].runaway = r }) }

// Switch powers the coil of a side's contactor.
func (b *Bus) Switch(side Side, on bool) { b.change(func() { b.ends[side].coil = on }) }

// Dump switches a side's discharge resistor, which lies across its stage.
func (b *Bus) Dump(side Side, on bool) { b.change(func() { b.ends[side].dump = on }) }

// SetJam breaks or mends a side's contactor.
func (b *Bus) SetJam(side Side, jam Jam) { b.change(func() { b.ends[side].jam = jam }) }

// SetInsulation sets the resistance from the conductors to earth.
func (b *Bus) SetInsulation(ohms float64) { b.change(func() { b.insulation = ohms }) }

// Force puts a source of its own on the cable, as a broken device might; 0 V takes it away.
func (b *Bus) Force(volts float64) { b.change(func() { b.foreign = volts }) }

// BusState is the bus at one moment. Arrays go by side.
type BusState struct {
	Volts      float64 // on the cable
	Amps       float64 // through it, from charger to vehicle
	Insulation float64

	StageVolts, StageAmps [2]float64 // amps are positive when the stage gives
	On, Closed            [2]bool
	Stress
}

// State measures everything.
func (b *Bus) State() BusState {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.advance()
	s := BusState{Volts: b.cable, Insulation: b.insulation, Stress: b.stress}
	for side, e := range b.ends {
		s.StageVolts[side], s.StageAmps[side], s.On[side], s.Closed[side] = e.volts, e.amps, e.wanted.On, e.closed
	}
	if s.Closed[Charger] && s.Closed[Vehicle] {
		s.Amps = (s.StageAmps[Charger] - s.StageAmps[Vehicle]) / 2
	}
	return s
}

func (b *Bus) advance() {
	now := time.Now()
	for !b.steady && now.Sub(b.at) >= step {
		b.at = b.at.Add(step)
		b.steady = !b.step()
	}
	if b.steady {
		b.at = now
	}
}

// step moves everything on by one step, and reports whether anything moved.
func (b *Bus) step() (moved bool) {
	joined := node{farads: cableFarads, charge: cableFarads * b.cable, siemens: 1 / cableBleed}
	if b.foreign > 0 {
		joined.siemens += 1 / foreignOhms
		joined.charge += b.foreign / foreignOhms * step.Seconds()
	}
	for side := range b.ends {
		e := &b.ends[side]
		moved = e.slew() || moved
		if e.closed {
			joined.add(e)
			continue
		}
		var alone node
		alone.add(e)
		moved = alone.solve(e.volts) || moved
	}
	moved = joined.solve(b.cable) || moved
	b.cable = joined.volts
	return moved
}

func (e *busEnd) slew() (moved bool) {
	want, was := e.wanted, e.present
	if e.runaway != nil && want.On {
		want = *e.runaway
		want.On = true
	}
	if !want.On {
		e.present = Regulator{Volts: e.volts}
		return was.On
	}
	toward := func(from, to, rate float64) float64 {
		return from + min(max(to-from, -rate*step.Seconds()), rate*step.Seconds())
	}
	e.present = Regulator{
		On: true, Volts: toward(was.Volts, want.Volts, voltsPerSecond),
		Source: toward(was.Source, want.Source, ampsPerSecond), Sink: toward(was.Sink, want.Sink, ampsPerSecond),
	}
	return e.present != was
}

func (e *busEnd) current(volts float64) float64 {
	return min(max((e.present.Volts-volts)/stageOhms, -e.present.Sink), e.present.Source)
}

// A node is everything that shares one voltage.
type node struct {
	farads, charge, siemens float64
	ends                    [2]*busEnd
	n                       int
	volts                   float64
}

func (n *node) add(e *busEnd) {
	n.ends[n.n] = e
	n.n++
	n.farads += stageFarads
	n.charge += stageFarads * e.volts
	if e.present.On {
		n.siemens += 1 / runningBleed
	} else {
		n.siemens += 1 / stoppedBleed
	}
	if e.dump {
		n.siemens += 1 / dumpOhms
	}
}

// solve takes one implicit Euler step. The surplus current falls as the voltage rises, so bisection finds its zero.
func (n *node) solve(before float64) (moved bool) {
	low, high := 0.0, 4096.0
	for range 36 {
		n.volts = (low + high) / 2
		surplus := (n.charge-n.farads*n.volts)/step.Seconds() - n.siemens*n.volts
		for _, e := range n.ends[:n.n] {
			surplus += e.current(n.volts)
		}
		if surplus > 0 {
			low = n.volts
		} else {
			high = n.volts
		}
	}
	if n.volts < 0.01 {
		n.volts = 0
	}
	moved = math.Abs(n.volts-before) > 1e-6
	for _, e := range n.ends[:n.n] {
		moved = moved || math.Abs(n.volts-e.volts) > 1e-6
		e.volts, e.amps = n.volts, e.current(n.volts)
	}
	return moved
}
