// Package instruments says what a bench may ask of loads, supplies, relay boards, meters and insulation monitors.
// Its sub-packages hold the drivers, each with an emulator of the device.
//
// Opening a device only identifies it and never energises anything. Every driver is safe for concurrent use, sends
// nothing of its own accord, and dials again when its link has been lost.
package instruments

import (
	"context"
	"errors"
	"io"
	"strings"
	"time"
)

type (
	// Volts is a voltage.
	Volts float64
	// Amps is a current.
	Amps float64
	// Watts is a power.
	Watts float64
	// WattHours is an energy.
	WattHours float64
	// Ohms is a resistance.
	Ohms float64
	// Hertz is a frequency.
	Hertz float64
)

// Errors that drivers wrap.
var (
	// ErrNoReply means that the link is open but the device did not answer in time.
	ErrNoReply = errors.New("no reply")
	// ErrGone means that the link broke or cannot be opened.
	ErrGone = errors.New("link lost")
	// ErrRefused means that the device reported an error or did not take a setting.
	ErrRefused = errors.New("refused")
	// ErrTripped means that the device raised an alarm or switched its output by itself.
	ErrTripped = errors.New("tripped")
	// ErrUnsupported means that a request lies outside what the device can do. Nothing was sent.
	ErrUnsupported = errors.New("not possible")
	// ErrHalted means that Halt overtook the call, which was then given up.
	ErrHalted = errors.New("overtaken by a halt")
)

// Conn is a byte stream whose reads and writes end with os.ErrDeadlineExceeded. Any net.Conn is one.
type Conn interface {
	io.ReadWriteCloser
	SetDeadline(time.Time) error
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
}

// Dial opens the link to a device. A driver calls it at first and again whenever the link has been lost.
type Dial func(context.Context) (Conn, error)

// Identity is what a device says of itself, as printable ASCII. What it does not say is empty.
type Identity struct {
	Maker, Model, Serial, Firmware string
}

func (id Identity) String() string {
	return strings.Join(strings.Fields(id.Maker+" "+id.Model+" "+id.Serial+" "+id.Firmware), " ")
}

// Device is what all drivers have in common.
type Device interface {
	Identity() Identity
	io.Closer
}

// Halter is a device with a safe state.
type Halter interface {
	// Halt switches everything off. It needs no earlier call, so it works after a crash, and it goes ahead of calls
	// that are waiting. The device can be used again afterwards.
	Halt(context.Context) error
}

// Stamp says that a value was true at some moment within Uncertainty either side of Time.
type Stamp struct {
	Time        time.Time
	Uncertainty time.Duration
}

// Between returns the stamp that spans from one moment to another, such as a query's round trip.
func Between(from, to time.Time) Stamp {
	half := to.Sub(from) / 2
	return Stamp{Time: from.Add(half), Uncertainty: half}
}
