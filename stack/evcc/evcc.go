// Package evcc plays the vehicle's end of a session, from SDP to SessionStop, in DIN 70121, SAE J2847/2 and ISO 15118.
// It speaks for a [Vehicle], and carries on through whatever real chargers get away with.
package evcc

import (
	"context"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/internal/wire"
	"v2gbench/stack/pki"
	"v2gbench/stack/transport"
	"v2gbench/stack/v2gtls"
)

// Config says whom a session plays. Network and Vehicle are required; the rest has defaults.
type Config struct {
	Network transport.Network
	Vehicle Vehicle

	Protocols []stack.Protocol // best first; by default ISO2, DIN
	Services  []stack.Service  // best first; by default DC
	EVCCID    []byte           // the MAC address (V2G2-879); DIN takes up to 8 bytes

	Security stack.Security
	// PreferTLS makes TLSAuto ask for TLS even with nothing that needs it.
	PreferTLS bool
	// TLS holds the certificates, also those of Plug and Charge. Without its PKI there is no TLS. With the lenient
	// policy the signer of a delivered contract need not chain to a known root either.
	TLS      v2gtls.Config
	Contract ContractUse

	// Resume continues a session that was paused on this plug-in.
	Resume *Paused
	// PluggedIn starts the ready-to-charge timer of DIN and J2847/2. By default that is the call of Run.
	PluggedIn time.Time

	// Offer replaces the handshake's list. The entry that the charger picks must belong to one of Protocols.
	Offer []stack.AppProtocol
	// Fields sets or omits fields. Left alone, the optional fields that real cars send are sent.
	Fields []stack.Field
	// Pace is the wait from a response to a request of the same kind; by default 100 ms. Gap is that for all others.
	Pace, Gap time.Duration
	Timers    Timers

	// Strict heeds only the stop signals that the protocol makes binding, and not a charger's other status codes.
	Strict             bool
	NoWeldingDetection bool
	// StopAfterFailure sends SessionStopReq after a FAILED response before the cable check, as some cars do in DIN.
	StopAfterFailure bool
	// Cheapest picks the schedule with the lowest mean price level, instead of the first. The standard allows
	// that only with a contract.
	Cheapest bool
	// Internet selects the internet access service if it is offered.
	Internet bool

	ISO20 ISO20

	Hooks    stack.Hooks
	Injector stack.Injector
}

// Result is what a session came to.
type Result struct {
	stack.Outcome
	// Installed is the contract that the charger delivered, if it did.
	Installed *pki.Credential
	// Paused is set if the session was paused. It is good until the pilot shows A, E or F.
	Paused *Paused
}

// Paused is what a vehicle keeps of a paused session (V2G2-740, V2G2-744).
type Paused struct {
	outcome   stack.Outcome
	installed *pki.Credential
	iso20     kept
}

// Run plays one session on a link that has just come up. It ends in good order, with a nil error, when the vehicle or
// the charger wishes it. Any error is a [*stack.Error], and leaves the pilot in state B; so does the end of ctx.
func Run(ctx context.Context, config Config) (Result, error) {
	s := &session{ctx: ctx, Config: config}
	defer func() { s.conn.Abandon() }()
	err := s.configure()
	if err == nil {
		err = s.run()
		s.close(err)
	}
	return s.result, wire.Place(err, s.phase, s.request)
}
