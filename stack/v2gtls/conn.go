package v2gtls

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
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
	h, err := newHandshake(conn, config, true)
	if err != nil {
		return nil, err
	}
	return h.run(ctx, tls.Client(h.tap, h.clientConfig()))
}

// Server does the charger's handshake, in whichever version suits the vehicle. Failure is as for [Client].
func Server(ctx context.Context, conn net.Conn, config Config) (*Conn, error) {
	h, err := newHandshake(conn, config, false)
	if err != nil {
		return nil, err
	}
	return h.run(ctx, tls.Server(h.tap, &tls.Config{GetConfigForClient: h.serverConfig, SessionTicketsDisabled: true}))
}

// A handshake is the state that lies outside the engine. Only the goroutine in run writes it.
type handshake struct {
	*settings
	tap   *tap
	keys  tlswire.Keys
	facts Facts
	done  bool

	clientHello *tlswire.Hello // as the wire had them
	serverHello *tlswire.Hello
	request     tlswire.Extensions // of the CertificateRequest
	staples     [][]byte           // the peer's
	own         *pki.Credential
}

func newHandshake(conn net.Conn, config Config, isClient bool) (*handshake, error) {
	s, err := config.resolve()
	if err != nil {
		return nil, err
	}
	h := &handshake{settings: s}
	h.tap = &tap{Conn: conn, isClient: isClient, bytes: s.Trace.Bytes, item: h.observe, decoder: tlswire.NewDecoder(&h.keys)}
	return h, nil
}

func (h *handshake) engineConfig(standards ...pki.Standard) *tls.Config {
	config := &tls.Config{
		MaxVersion: versions[standards[0]], MinVersion: versions[standards[len(standards)-1]],
		// The web's checks do not fit V2G chains: VerifyConnection does ours instead.
		InsecureSkipVerify: true, VerifyConnection: h.verify,
		SessionTicketsDisabled: true, DynamicRecordSizingDisabled: true, KeyLogWriter: &h.keys,
	}
	if h.KeyLog != nil {
		config.KeyLogWriter = io.MultiWriter(&h.keys, h.KeyLog)
	}
	h.extend(config, h.profile(standards...))
	return config
}

func (h *handshake) run(ctx context.Context, engine *tls.Conn) (*Conn, error) {
	err := engine.HandshakeContext(ctx)
	h.done = true
	if err != nil {
		return nil, fmt.Errorf("TLS handshake: %w", err)
	}
	state := engine.ConnectionState()
	h.facts.Suite, h.facts.Group = state.CipherSuite, state.CurveID
	return &Conn{engine, h.facts}, nil
}

// observe keeps what the engine does not hand out.
func (h *handshake) observe(sent bool, item tlswire.Item) {
	if h.Trace.Item != nil {
		h.Trace.Item(sent, item)
	}
	if h.done || item.Kind != tlswire.Handshake {
		return
	}
	// What does not parse stays nil; the engine refuses it.
	switch item.Data[0] {
	case tlswire.TypeClientHello:
		h.clientHello, _ = tlswire.ParseHello(item.Data)
	case tlswire.TypeServerHello:
		h.serverHello, _ = tlswire.ParseHello(item.Data)
	case tlswire.TypeCertificateRequest:
		if m, err := tlswire.ParseExtended(item.Data); err == nil {
			h.request = m.Extensions
		}
	case tlswire.TypeCertificate:
		if c, err := tlswire.ParseCertificates(item.Data, tls.VersionTLS13); err == nil && !sent {
			h.staples = c.Staples
		}
	case tlswire.TypeCertificateStatus:
		h.staples, _, _ = tlswire.ParseStatus(item.Data)
	}
}
