// Package timeline is the record of a run: one ordered stream of events on one monotonic clock.
// It defines the events, stores them as JSON Lines, and orders them as they come in from many goroutines.
package timeline

import "time"

// An Event is a pointer to one of this package's event types. Once recorded it is shared, and nobody changes it.
type Event interface {
	When() Stamp
	Kind() Kind
	stamp() *Stamp
	// fields names each stored field once, for both writing and reading.
	fields(*codec)
}

// A Stream gives events in time order, and then io.EOF.
type Stream interface {
	Next() (Event, error)
}

// A Stamp places an event: it happened within Uncertainty of T, either way.
type Stamp struct {
	T           time.Duration // since the start of the run
	Uncertainty time.Duration
}

// When returns the stamp, for the events that embed it.
func (s *Stamp) When() Stamp { return *s }

func (s *Stamp) stamp() *Stamp { return s }

// A Kind is what a stored line calls an event type.
type Kind struct {
	Layer Layer
	Name  string
}

// A Layer is the part of the bench or of the cable that an event belongs to.
type Layer string

// The layers, from the bench itself up to the messages.
const (
	LayerBench Layer = "bench"
	LayerPilot Layer = "pilot"
	LayerPower Layer = "power"
	LayerRelay Layer = "relay"
	LayerSLAC  Layer = "slac"
	LayerSDP   Layer = "sdp"
	LayerTCP   Layer = "tcp"
	LayerTLS   Layer = "tls"
	LayerV2G   Layer = "v2g"
)

// A Party is who did something. On the cable that is EV or EVSE, also for the end that the bench plays.
type Party uint8

// The parties.
const (
	Unknown Party = iota
	EV
	EVSE
	Bench
)

// Peer returns the other end of the cable, or Unknown.
func (p Party) Peer() Party {
	switch p {
	case EV:
		return EVSE
	case EVSE:
		return EV
	default:
		return Unknown
	}
}

func (p Party) String() string {
	switch p {
	case EV:
		return "ev"
	case EVSE:
		return "evse"
	case Bench:
		return "bench"
	default:
		return "unknown"
	}
}

// Noun is what a text for people calls the party: vehicle, charger or bench. It is empty for Unknown.
func (p Party) Noun() string {
	switch p {
	case EV:
		return "vehicle"
	case EVSE:
		return "charger"
	case Bench:
		return "bench"
	default:
		return ""
	}
}

// MarshalText implements [encoding.TextMarshaler].
func (p Party) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler]. A name that it does not know is Unknown.
func (p *Party) UnmarshalText(text []byte) error {
	for *p = Bench; *p != Unknown && p.String() != string(text); {
		*p--
	}
	return nil
}

// Units. Positive current and power flow from charger to vehicle.
type (
	// Volts is a voltage; for AC, the RMS value against neutral.
	Volts float64
	// Amps is a current; for AC, the RMS value.
	Amps float64
	// Watts is an active power.
	Watts float64
	// Vars is a reactive power.
	Vars float64
	// Hertz is a frequency.
	Hertz float64
	// Ohms is a resistance.
	Ohms float64
	// Percent runs from 0 to 100.
	Percent float64
)

// Optional is a value that may not have been measured. The zero Optional is absent.
type Optional[T any] struct {
	Value T
	Valid bool
}

// Some returns a present value.
func Some[T any](value T) Optional[T] { return Optional[T]{value, true} }

// Get returns the value and whether there is one.
func (o Optional[T]) Get() (T, bool) { return o.Value, o.Valid }
