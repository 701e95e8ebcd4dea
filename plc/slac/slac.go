// Package slac pairs a vehicle with the charger at the other end of its cable, by ISO 15118-3 Annex A. Both sides
// take the same steps in order: Prepare, Match, Watch and Leave.
//
// An *Error is the peer's failure, or the cable's. A *modem.Error is a fault on this side.
package slac

import (
	"context"
	"fmt"

	"v2gbench/plc/homeplug"
	"v2gbench/plc/modem"
)

// A Side is a Vehicle or a Charger. Its steps must not overlap, and each ends with its context.
type Side interface {
	// Prepare checks the modem, resets it if it is silent and gives it a fresh key. Call it before plug-in.
	Prepare(context.Context) (modem.Identity, error)
	// Match finds the peer and waits for the link. Call it once the pilot shows 5 % duty.
	Match(context.Context) (Link, error)
	// Watch serves the link until it is lost. It never returns nil.
	Watch(context.Context) error
	// Rejoin waits for the link to come back on the same key after a pause. If it fails, Match again.
	Rejoin(context.Context) error
	// Leave drops the link by setting a fresh key.
	Leave(context.Context) error
}

// A Link is the outcome of matching.
type Link struct {
	Peer        homeplug.MAC
	RunID       homeplug.RunID
	NID         homeplug.NID
	Attenuation homeplug.Decibels // the mean that the charger reported
	Runs        int               // how many runs it took
	Validated   bool              // pilot toggles were counted
	StandIn     bool              // this charger's modem measured nothing, so Attenuation is made up
	Assumed     bool              // the modem cannot report its link, so only traffic will prove it
}

// Config is what both sides can be told. The zero value serves real devices.
type Config struct {
	Timers Timers
	// Strict ignores any message with a wrong fixed field, as the standard demands. Otherwise a message needs only
	// the right application, security type, addresses and RunID.
	Strict bool
	// AmplitudeMap asks the peer to lower its transmit power once the link is up: a level from 0 to 15 for each group.
	AmplitudeMap []uint8
	Trace        Trace
}

// Trace reports what the frames alone do not show. Any function may be nil; none may block.
type Trace struct {
	// Link is called when the link comes up or goes down.
	Link func(up bool)
	// RunFailed is called for each run that fails, even if a later one succeeds.
	RunFailed func(*Error)
	// AmplitudeMap is called after an exchange of the map, ours or the peer's. Its failure does not end the link.
	AmplitudeMap func(levels []uint8, ours bool, err error)
}

// A Step is a stage of matching.
type Step int

// The steps, in order.
const (
	StepParameters Step = iota + 1
	StepSounding
	StepAttenuation
	StepValidation
	StepMatch
	StepJoin
	StepAmplitudeMap
	StepLinked
)

func (s Step) String() string {
	names := [...]string{"parameter exchange", "sounding", "attenuation", "validation", "key exchange", "joining", "amplitude map", "link"}
	if s < StepParameters || s > StepLinked {
		return fmt.Sprintf("step %d", int(s))
	}
	return names[s-1]
}

// An Error is a failure of the peer or the cable, while this side's modem was answering. StepLinked is a lost link.
type Error struct {
	Step Step
	Peer homeplug.MAC // zero if none was heard
	Text string
}

func (e *Error) Error() string { return fmt.Sprintf("SLAC %v: %s", e.Step, e.Text) }

func failure(step Step, peer homeplug.MAC, format string, args ...any) *Error {
	return &Error{step, peer, fmt.Sprintf(format, args...)}
}

// furthest picks the failure that says most: a last run that found nobody explains less than one that nearly matched.
func furthest(earlier, later *Error) *Error {
	if earlier != nil && earlier.Step > later.Step {
		return earlier
	}
	return later
}
