// Package cp is the control and proximity pilot of IEC 61851-1, and the lines that take their place in MCS: states,
// duty cycles, cable coding, and what a bench may ask of a front end on either side of the cable.
// Its sub-packages hold the drivers, each with an emulator that sits on one model of the circuit.
package cp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"
)

type (
	// Volts is a voltage.
	Volts float64
	// Amps is a current.
	Amps float64
	// Ohms is a resistance.
	Ohms float64
	// Hertz is a frequency.
	Hertz float64
	// Percent is a duty cycle, from 0 to 100.
	Percent float64
)

// Errors that drivers wrap.
var (
	// ErrNoReply means that the link is open but the device said nothing in time.
	ErrNoReply = errors.New("no reply")
	// ErrGone means that the link broke or cannot be opened.
	ErrGone = errors.New("link lost")
	// ErrRefused means that the device reported an error or did not take a setting.
	ErrRefused = errors.New("refused")
	// ErrUnsupported means that a request lies outside the front end's Capabilities. Nothing was sent.
	ErrUnsupported = errors.New("not possible")
)

// FrontEnd is what both sides have in common. Opening one leaves it halted. It is safe for concurrent use.
type FrontEnd interface {
	Capabilities() Capabilities
	// Read measures the lines. To follow them, use Watch.
	Read(context.Context) (Reading, error)
	// Halt withdraws this side's consent to charge: a vehicle goes to state A, a charger to a steady +12 V.
	// It needs no earlier call, and the front end can be used again afterwards.
	Halt(context.Context) error
	// Close lets go of the device and leaves the lines as they are.
	io.Closer
}

// Vehicle is a front end on the vehicle's side.
type Vehicle interface {
	FrontEnd
	SetLoad(context.Context, Load) error
}

// Charger is a front end on the charger's side.
type Charger interface {
	FrontEnd
	SetOutput(context.Context, Output) error
	// SetPlug puts a resistor between PP and PE, as a plug does; Open takes it away.
	SetPlug(context.Context, Ohms) error
}

// Load is what a vehicle puts on the pilot.
type Load struct {
	State      State // A (nothing), B, C, D, or E (a short)
	DiodeShort bool
}

// Output is what a charger puts on the pilot. With MCS, any PWM stands for "ready" (SS3 closed), Steady for
// "not ready" and Unavailable for an emergency stop.
type Output struct {
	Duty      Percent // 100 is a steady +12 V, 0 a steady -12 V
	Frequency Hertz   // 0 stands for Nominal
	Off       bool    // 0 V, whatever the duty
}

// Nominal is the pilot's frequency.
const Nominal Hertz = 1000

// The outputs that have names.
var (
	Steady      = Output{Duty: 100} // X1
	Digital     = Output{Duty: 5}   // digital communication required
	Unpowered   = Output{Off: true} // state E
	Unavailable = Output{Duty: 0}   // state F
)

// PWM reports whether the output oscillates.
func (o Output) PWM() bool { return !o.Off && o.Duty > 0 && o.Duty < 100 }

// Hertz returns the frequency, with Nominal in place of 0.
func (o Output) Hertz() Hertz {
	if o.Frequency == 0 {
		return Nominal
	}
	return o.Frequency
}

// Capabilities says what a front end is, and what it can do on the side that it was opened for.
type Capabilities struct {
	Device string // make, model and firmware
	MCS    bool   // charge enable and insertion detection in place of CP and PP

	StateD, StateE, StateF bool // it can make these states
	DiodeShort             bool
	SetFrequency           bool
	SetPlug                bool

	Measures Quantity
	// How far the true values may be from the readings.
	VoltsTolerance     Volts
	DutyTolerance      Percent
	FrequencyTolerance Hertz

	Poll        time.Duration // a good pause between reads
	Uncertainty time.Duration // of the time of a change, either side, as Watch will typically report it
}

// CheckLoad returns an error that wraps ErrUnsupported if the front end cannot make the load.
func (c Capabilities) CheckLoad(l Load) error {
	switch {
	case l.DiodeShort && !c.DiodeShort:
		return c.cannot("a shorted diode")
	case l.State == A, l.State == B, l.State == C, l.State == D && c.StateD, l.State == E && c.StateE:
		return nil
	}
	return c.cannot(fmt.Sprintf("state %q on the vehicle's side", l.State))
}

// CheckOutput returns an error that wraps ErrUnsupported if the front end cannot make the output.
func (c Capabilities) CheckOutput(o Output) error {
	const lowest, highest = 100, 10000
	switch {
	case !(o.Duty >= 0 && o.Duty <= 100):
		return c.cannot(fmt.Sprintf("a duty of %g %% (the range is 0 to 100)", o.Duty))
	case !(o.Hertz() >= lowest && o.Hertz() <= highest):
		return c.cannot(fmt.Sprintf("%g Hz (the range is %d to %d)", o.Frequency, lowest, highest))
	case o.Hertz() != Nominal && !c.SetFrequency:
		return c.cannot("a frequency other than 1000 Hz")
	case o.Off && !c.StateE:
		return c.cannot("state E")
	case !o.Off && o.Duty == 0 && !c.StateF:
		return c.cannot("state F")
	}
	return nil
}

// CheckPlug returns an error that wraps ErrUnsupported if the front end cannot act as a plug, or r is no resistance.
func (c Capabilities) CheckPlug(r Ohms) error {
	switch {
	case !c.SetPlug:
		return c.cannot("switching a PP resistor")
	case !(r >= 0):
		return c.cannot(fmt.Sprintf("a PP resistor of %g ohms", r))
	}
	return nil
}

func (c Capabilities) cannot(what string) error {
	return fmt.Errorf("%s: %s is %w with this front end", c.Device, what, ErrUnsupported)
}

// Conn is a byte stream whose reads and writes end with os.ErrDeadlineExceeded. Any net.Conn is one.
type Conn interface {
	io.ReadWriteCloser
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
}

// Port is the way to a front end on a serial line or a socket.
type Port struct {
	Name string // the address, for error messages
	// Dial opens the link. A driver calls it at first, and again when the link has been lost.
	Dial func(context.Context) (Conn, error)
}
