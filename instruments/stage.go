package instruments

import (
	"context"
	"fmt"
	"time"
)

// Mode is how a power stage regulates.
type Mode uint8

// The modes, with the fields of SetPoint that each uses.
const (
	Off     Mode = iota
	Source       // holds Volts, giving at most SourceAmps
	Sink         // draws SinkAmps
	Battery      // holds Volts, giving at most SourceAmps and drawing at most SinkAmps
)

func (m Mode) String() string {
	if m > Battery {
		return fmt.Sprintf("mode %d", uint8(m))
	}
	return [...]string{"off", "source", "sink", "battery"}[m]
}

// SetPoint is all that a power stage is to do. No value is negative, and those that Mode does not use are ignored.
type SetPoint struct {
	Mode       Mode
	Volts      Volts
	SourceAmps Amps
	SinkAmps   Amps
}

// Limits bounds voltage, current and power, in either direction.
type Limits struct {
	Volts Volts
	Amps  Amps
	Watts Watts
}

// Ratings is what a power stage is built for.
type Ratings struct {
	Limits
	Sources, Sinks bool
	// Watchdog says that the family has a communication watchdog. Only ArmWatchdog proves it for one unit.
	Watchdog bool
}

// Supports reports whether the stage has a mode.
func (r Ratings) Supports(m Mode) bool {
	return m == Off || m == Source && r.Sources || m == Sink && r.Sinks || m == Battery && r.Sources && r.Sinks
}

// Stage is a DC load, supply or bidirectional unit. It does not know which end of the cable it plays, so its current
// is positive when it gives and negative when it draws: a vehicle's stage reads negative while charging.
type Stage interface {
	Device
	Halter
	DCMeter
	Ratings() Ratings
	// Protect sets the levels at which the stage trips, as far as it has such settings; zero means its rating.
	// From then on Apply refuses set points beyond them.
	Protect(context.Context, Limits) error
	// ArmWatchdog makes the stage switch off once it has heard nothing for about the given time; any call feeds it.
	// It returns the time that the stage took, which may be longer, or 0 if the stage has no watchdog.
	ArmWatchdog(context.Context, time.Duration) (time.Duration, error)
	// Apply sends what differs from the last set point and reads it back. An output that tripped stays off until
	// Halt or a set point of Off has come between.
	Apply(context.Context, SetPoint) error
	// Check fails if the stage has an alarm or a queued error, or if its output is not as last commanded.
	Check(context.Context) error
}
