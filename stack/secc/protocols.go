package secc

import (
	"cmp"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/internal/dialect"
	"v2gbench/stack/internal/wire"
)

// A protocol is what a message set adds to the frame of a session.
type protocol struct {
	// names returns the handshake entries that it takes, or none if it does not suit the services or the TLS version.
	names  func(c *Config, version uint16) []stack.AppProtocol
	timers Timers
	// decoder reads what follows the handshake.
	decoder func(*session) wire.Decoder
	// run takes over after the handshake, and returns after SessionStopRes.
	run func(*session) error
}

var protocols = map[stack.Protocol]protocol{
	stack.DIN:   {names: sequenceNames(stack.DIN), decoder: sequenceDecoder, run: runSequence},
	stack.J2847: {names: sequenceNames(stack.J2847), timers: j2847Timers, decoder: sequenceDecoder, run: runSequence},
	stack.ISO2:  {names: sequenceNames(stack.ISO2), timers: iso2Timers, decoder: sequenceDecoder, run: runSequence},
	stack.ISO20: {names: iso20Names, timers: iso20Timers, decoder: iso20Decoder, run: runISO20},
}

func sequenceNames(p stack.Protocol) func(*Config, uint16) []stack.AppProtocol {
	return func(c *Config, version uint16) []stack.AppProtocol {
		names := dialect.Namespaces(p, c.Services, version)
		if p == stack.J2847 && names != nil { // its text also gives the name in this form
			names = append(names, stack.AppProtocol{Namespace: "SAE_J2847-2", Major: 1})
		}
		return names
	}
}

// inTime is taken off a performance time that is waited out, so that the response still leaves within it.
const inTime = 100 * time.Millisecond

// The timers of every protocol. ISO 15118-2 Tables 109 and 111 (V2G2-435, V2G2-605); DIN 70121 Tables 75 and 77;
// SAE J2847/2 section 5.6, which wants state C before the request and has no rule for B. No standard sets the last four.
var (
	baseTimers = Timers{
		Setup: 18 * time.Second, Sequence: 60 * time.Second,
		PilotReady: 1500*time.Millisecond - inTime, PilotConnected: 1500*time.Millisecond - inTime,
		Contactor: 4500*time.Millisecond - inTime,
		PilotDrop: 2 * time.Second, Stop: 10 * time.Second, Close: 2 * time.Second, Linger: 500 * time.Millisecond,
	}
	iso2Timers  = Timers{Ongoing: 55 * time.Second}
	j2847Timers = Timers{PilotReady: inTime, PilotConnected: -1}
)

// or fills the zero fields of t from d.
func (t Timers) or(d Timers) Timers {
	return Timers{
		Setup: cmp.Or(t.Setup, d.Setup), Sequence: cmp.Or(t.Sequence, d.Sequence), Ongoing: cmp.Or(t.Ongoing, d.Ongoing),
		PilotReady: cmp.Or(t.PilotReady, d.PilotReady), PilotConnected: cmp.Or(t.PilotConnected, d.PilotConnected),
		PilotDrop: cmp.Or(t.PilotDrop, d.PilotDrop), Contactor: cmp.Or(t.Contactor, d.Contactor),
		Stop: cmp.Or(t.Stop, d.Stop), Close: cmp.Or(t.Close, d.Close), Linger: cmp.Or(t.Linger, d.Linger),
	}
}

// over reports whether a timer that started at a time has run out. One that has not started, or is off, never does.
func over(since time.Time, limit time.Duration) bool {
	return limit > 0 && !since.IsZero() && time.Since(since) >= limit
}
