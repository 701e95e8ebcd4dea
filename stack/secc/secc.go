// Package secc plays the charger's end of a session, from SDP to SessionStop, in DIN 70121, SAE J2847/2 and ISO 15118.
// It speaks for a [Charger], and carries on through whatever real vehicles get away with.
package secc

import (
	"context"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/internal/wire"
	"v2gbench/stack/transport"
	"v2gbench/stack/v2gtls"
)

// Config says whom a session plays. Network and Charger are required; the rest has defaults.
type Config struct {
	Network transport.Network
	Charger Charger

	Protocols []stack.Protocol // the vehicle's priority chooses among them; by default ISO2, DIN
	Services  []stack.Service  // by default DC
	EVSEID    string           // in ISO 15118; by default ZZ00000, which stands for none
	DINEVSEID []byte           // in DIN 70121; by default one zero byte, likewise
	SessionID []byte           // of a new session; by default 8 random bytes
	Port      uint16           // for TCP; by default a free dynamic one

	Security stack.Security
	// TLS holds the certificates, also those of Plug and Charge. Without its PKI there is no TLS. With the lenient
	// policy a contract or provisioning certificate need not chain to a known root either.
	TLS v2gtls.Config
	// Contracts offers Plug and Charge, and the installation and update of contracts, wherever TLS is in use.
	Contracts bool
	// Receipts is how often a Plug and Charge vehicle must sign the meter reading; by default never.
	Receipts time.Duration

	// Resume lets a vehicle join a session that was paused on this plug-in.
	Resume *Paused

	// Schedules are offered in this order, each held to the charger's limit. A Duration of zero lasts until the
	// vehicle's departure, or for 24 hours. By default there is one, at the charger's limit.
	Schedules []stack.Schedule
	// Internet announces the internet access service. The session only negotiates it, and routes nothing.
	Internet bool
	// Explain gives the reason for a FAILED response of ISO 15118-2 in its header's Notification.
	Explain bool

	// Fields sets or omits fields. Left alone, the optional fields that real chargers send are sent.
	Fields []stack.Field
	// Delay holds each response back. Delays does so by the name of the pair, such as PowerDelivery.
	Delay  time.Duration
	Delays map[string]time.Duration
	// ParametersTime is how long ChargeParameterDiscovery is answered with Ongoing.
	ParametersTime time.Duration
	Timers         Timers

	// Strict refuses what the standard forbids and real vehicles do all the same, such as a stop at any point.
	Strict bool

	ISO20 ISO20

	Hooks    stack.Hooks
	Injector stack.Injector
}

// Timers says how long the charger waits. A zero field keeps the protocol's value, and a negative one turns it off.
type Timers struct {
	Setup    time.Duration // from the call of Run to SessionSetupReq
	Sequence time.Duration // for each further request
	Ongoing  time.Duration // for its own work, while it answers Ongoing

	PilotReady     time.Duration // for state C after CableCheckReq
	PilotConnected time.Duration // for state B after WeldingDetectionReq or SessionStopReq
	PilotDrop      time.Duration // for the vehicle's next request, once the pilot has left its state
	Contactor      time.Duration // for its AC contactor after PowerDeliveryReq

	Stop  time.Duration // for the vehicle to follow a wish to stop or renegotiate; sent as NotificationMaxDelay
	Close time.Duration // for the vehicle to close the connection first, after SessionStopRes
	// Linger is for the record: how long the vehicle's FIN is waited for after the charger's own.
	Linger time.Duration
}

// Result is what a session came to.
type Result struct {
	stack.Outcome
	EVCCID []byte
	// Paused is set if the vehicle paused the session. It is good until the pilot shows A, E or F.
	Paused *Paused
}

// Paused is what a charger keeps of a paused session (V2G2-741).
type Paused struct {
	outcome stack.Outcome
	plan    plan
	iso20   kept
}

// Run serves one session on a link that has just come up. Connections that carry nothing do not count. It ends in good
// order, with a nil error, when the vehicle stops the session. Any error is a [*stack.Error].
func Run(ctx context.Context, config Config) (Result, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	s := &session{ctx: ctx, fail: fail, Config: config}
	defer func() { s.conn.Abandon() }()
	err := s.configure()
	if err == nil {
		err = s.run()
	}
	return s.result, wire.Place(err, s.phase, s.request)
}
