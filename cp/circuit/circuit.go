// Package circuit models the pilot lines of one charging cable: the charger's oscillator, the vehicle's diode and
// resistors, the plug, and what can go wrong with each. Emulated front ends throw its switches and measure its
// voltages, so a wrong part shows as a wrong level and nowhere else.
package circuit

import (
	"sync"

	"v2gbench/cp"
)

// Parts are the circuit's components and its faults. Start from Nominal.
type Parts struct {
	Positive, Negative cp.Volts // the generator, unloaded
	Source             cp.Ohms
	FrequencyError     cp.Hertz   // added to what the charger sets
	DutyError          cp.Percent // likewise, while there is PWM

	DiodeDrop                       cp.Volts
	Permanent, SwitchedC, SwitchedD cp.Ohms

	Plug  cp.Ohms // from PP to PE, unless the charger's front end switches its own
	Inlet cp.Ohms // from PP to PE in the vehicle: 2700 in Type 1, and 0 for none

	Unplugged bool
	BrokenCP  bool // with MCS, the charge enable line
	BrokenPE  bool
	BrokenPP  bool    // with MCS, the insertion detection line
	Leak      cp.Ohms // from CP to PE in the cable: cp.Open when sound, 0 for a dead short
	NoDiode   bool
	StuckS2   bool // the vehicle cannot leave state C for B

	// MCS makes the lines charge enable and insertion detection. Their voltages are not public, so they are states,
	// and read as voltages only where these tables give one.
	MCS     bool
	CEVolts map[cp.State]cp.Volts
	IDVolts map[cp.Proximity]cp.Volts
}

// Nominal returns a sound circuit, plugged in, with a 32 A Type 2 cable.
func Nominal() Parts {
	return Parts{
		Positive: 12, Negative: -12, Source: 1000,
		DiodeDrop: 0.7, Permanent: 2740, SwitchedC: 1300, SwitchedD: 270,
		Plug: 220, Leak: cp.Open,
	}
}

// Switches are the vehicle's.
type Switches struct {
	Permanent, C, D   bool // the three resistors
	Short, DiodeShort bool
}

// SwitchesFor returns the switches that make a load.
func SwitchesFor(l cp.Load) Switches {
	return Switches{
		Permanent: l.State.Connected(), C: l.State == cp.C, D: l.State == cp.D,
		Short: l.State == cp.E, DiodeShort: l.DiodeShort,
	}
}

// Side is an end of the cable.
type Side uint8

// The sides.
const (
	ChargerSide Side = iota
	VehicleSide
)

// Circuit is one cable with both its ends. It is safe for concurrent use and has no goroutine.
type Circuit struct {
	mu       sync.Mutex
	parts    Parts
	output   cp.Output
	switches Switches
	plug     cp.Ohms
	ownPlug  bool
	signals  [2]Signal
	faults   [2]Fault
	changed  chan struct{}
}

// New returns a circuit in state A1: a steady +12 V, and all of the vehicle's switches open.
func New(parts Parts) *Circuit {
	c := &Circuit{parts: parts, output: cp.Steady}
	c.update(func() {})
	return c
}

// Alter changes parts while the circuit is in use: it pulls the plug, breaks a wire or swaps a resistor.
// The function must not call the circuit.
func (c *Circuit) Alter(change func(*Parts)) { c.update(func() { change(&c.parts) }) }

// Parts returns the parts as they are now.
func (c *Circuit) Parts() Parts {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.parts
}

// Drive sets the charger's generator.
func (c *Circuit) Drive(o cp.Output) { c.update(func() { c.output = o }) }

// Switch sets the vehicle's switches.
func (c *Circuit) Switch(s Switches) {
	c.update(func() {
		s.C = s.C || c.parts.StuckS2 && c.switches.C && s.Permanent
		c.switches = s
	})
}

// SetPlug puts a resistor of the charger's front end in place of Parts.Plug.
func (c *Circuit) SetPlug(r cp.Ohms) { c.update(func() { c.plug, c.ownPlug = r, true }) }

// At returns what a perfect instrument sees at one end.
func (c *Circuit) At(side Side) Signal {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.signals[side]
}

// Changed returns a channel that is closed when the signal at either end next changes.
func (c *Circuit) Changed() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.changed == nil {
		c.changed = make(chan struct{})
	}
	return c.changed
}

func (c *Circuit) update(change func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change()
	before := c.signals
	c.signals = [2]Signal{c.solve(ChargerSide), c.solve(VehicleSide)}
	if c.signals != before {
		c.notify()
	}
}

func (c *Circuit) notify() {
	if c.changed != nil {
		close(c.changed)
		c.changed = nil
	}
}

// Fault is a way for the link to an emulated front end to fail.
type Fault uint8

// The faults.
const (
	Healthy Fault = iota
	Silent        // the link stays open, but nothing passes either way
	Gone          // the link breaks and cannot be opened
)
