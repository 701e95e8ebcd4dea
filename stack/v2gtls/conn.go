package v2gtls

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"

	"v2gbench/stack/pki"
	"v2gbench/stack/v2gtls/tlswire"
)

// Conn is a connection whose handshake is done. Closing it sends close_notify and closes what lies beneath.
type Conn struct {
	net.Conn
	Facts Facts
}

// Facts is what a handshake came to.
type Facts struct {
	Standard    pki.Standard // ISO2 after TLS 1.2, ISO20 after 1.3
	Suite       uint16
	Group       tls.CurveID // 0 with the static suite
	MaxFragment int         // 0 unless agreed
	Own, Peer   pki.Chain   // a -2 vehicle has none
	PeerRoot    *x509.Certificate
	Private     bool  // the charger's chain ends in a private root
	Problem     error // what was wrong with the peer's certificates, where the policy let it pass
}

// Version returns "1.2" or "1.3".
func (f Facts) Version() string {
	if f.Standard == pki.ISO20 {
		return "1.3"
	}
	return "1.2"
}

// Client does the vehicle's handshake. If it fails, the caller closes conn; where the charger's certificates were
// the reason, [pki.ReasonOf] tells it. In TLS 1.3 the charger's refusal of ours shows only at the first Read.
func Client(ctx context.Context, conn net.Conn, config Config) (*Conn, error) {
	s, err := config.resolve()
	if err != nil {
		return nil, err
	}
	h := &handshake{settings: s, isClient: true, tap: &tap{Conn: conn, report: s.Tap}}
	return h.run(ctx, tls.Client(h.tap, h.clientConfig()))
}

// Server does the charger's handshake, in whichever version suits the vehicle. Failure is as for [Client].
func Server(ctx context.Context, conn net.Conn, config Config) (*Conn, error) {
	s, err := config.resolve()
	if err != nil {
		return nil, err
	}
	h := &handshake{settings: s, tap: &tap{Conn: conn, report: s.Tap, keeping: true}}
	return h.run(ctx, tls.Server(h.tap, &tls.Config{GetConfigForClient: h.serverConfig, SessionTicketsDisabled: true}))
}

// A handshake is the state that lies outside the engine. Nothing writes it once done is set.
type handshake struct {
	*settings
	isClient bool
	tap      *tap
	lists    profile // of the versions still in question
	facts    Facts
	done     bool

	offered tlswire.Extensions // by the ClientHello; a stock client does not see its own
	own     *pki.Credential
	named   bool     // own ends in a root that the peer named
	staples [][]byte // the peer's, where the engine lets us see them all
}

func (h *handshake) engineConfig(standards ...pki.Standard) *tls.Config {
	h.lists = h.profile(standards...)
	return &tls.Config{
		MaxVersion: versions[standards[0]], MinVersion: versions[standards[len(standards)-1]],
		// Stock crypto/tls takes from these what it knows, in an order of its own.
		CipherSuites: h.lists.suites, CurvePreferences: h.lists.groups,
		// The web's checks do not fit V2G chains: VerifyConnection does ours instead.
		InsecureSkipVerify: true, VerifyConnection: h.verify,
		SessionTicketsDisabled: true, DynamicRecordSizingDisabled: true, KeyLogWriter: h.KeyLog,
	}
}

func (h *handshake) run(ctx context.Context, engine *tls.Conn) (*Conn, error) {
	extend(engine, hooks{lists: &h.lists, send: h.send, receive: h.receive, fragment: h.fragment, refusal: h.refusal})
	err := engine.HandshakeContext(ctx)
	h.done = true
	if err != nil {
		return nil, fmt.Errorf("TLS handshake: %w", err)
	}
	state := engine.ConnectionState()
	h.facts.Suite, h.facts.Group = state.CipherSuite, state.CurveID
	return &Conn{engine, h.facts}, nil
}
