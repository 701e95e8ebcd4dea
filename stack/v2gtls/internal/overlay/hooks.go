//go:build ignore

// This file joins package crypto/tls in the overlay. A connection without hooks behaves as it does in stock Go.

package tls

import (
	"crypto/ecdsa"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"slices"
)

// Hooks extends one connection. Every field must be set.
type Hooks struct {
	// Suites, Groups and Schemes replace the built-in lists, order and all.
	Suites  func() []uint16
	Groups  func() []CurveID
	Schemes func() []SignatureScheme

	// Send returns the handshake message to put on the wire, and into the transcript, in place of the given one.
	Send func(message []byte) ([]byte, error)
	// Receive returns the message to parse in place of the one received. The transcript gets the original.
	// An AlertError within the error of either is sent to the peer.
	Receive func(message []byte) ([]byte, error)

	// Fragment returns the most plaintext that a record may hold, or 0 for the usual limit.
	Fragment func(sending bool) int
	// Refusal returns the alert to send in place of bad_certificate.
	Refusal func() AlertError

	// X448 returns a fresh public key, and the function that completes the agreement.
	X448 func() (public []byte, agree func(peer []byte) ([]byte, error))
	// Ed448 returns a certificate's key if it is an Ed448 key, else nil.
	Ed448 func(*x509.Certificate) Ed448Verifier
}

// An Ed448Verifier stands for an Ed448 public key.
type Ed448Verifier func(message, signature []byte) bool

// SetHooks must be called before the handshake.
func (c *Conn) SetHooks(h *Hooks) { c.hooks = h }

const (
	groupX448   CurveID         = 30
	schemeEd448 SignatureScheme = 0x0808
)

func (h *Hooks) suites(builtIn []uint16) []uint16 {
	if h == nil {
		return builtIn
	}
	return slices.Clone(h.Suites())
}

func (h *Hooks) groups(builtIn []CurveID) []CurveID {
	if h == nil {
		return builtIn
	}
	return slices.Clone(h.Groups())
}

func (h *Hooks) schemes(builtIn []SignatureScheme) []SignatureScheme {
	if h == nil {
		return builtIn
	}
	return slices.Clone(h.Schemes())
}

func (h *Hooks) fragment(sending bool) int {
	if h == nil || h.Fragment(sending) == 0 {
		return maxPlaintext
	}
	return h.Fragment(sending)
}

func (h *Hooks) alert(a alert) alert {
	if h == nil || a != alertBadCertificate {
		return a
	}
	return alert(h.Refusal())
}

func alertWithin(err error, otherwise alert) alert {
	if a, ok := errors.AsType[AlertError](err); ok {
		return alert(a)
	}
	return otherwise
}

// marshalHooked is called with c.out locked.
func (c *Conn) marshalHooked(m handshakeMessage) ([]byte, error) {
	data, err := m.marshal()
	if c.hooks == nil || err != nil {
		return data, err
	}
	if data, err = c.hooks.Send(data); err != nil {
		c.sendAlertLocked(alertWithin(err, alertInternalError))
		return nil, fmt.Errorf("tls: %w", err)
	}
	keepOriginal(m, data)
	return data, nil
}

func (c *Conn) unmarshalHooked(m handshakeMessage, wire []byte) (bool, error) {
	if c.hooks == nil {
		return m.unmarshal(wire), nil
	}
	data, err := c.hooks.Receive(wire)
	if err != nil {
		c.sendAlert(alertWithin(err, alertDecodeError))
		return false, c.in.setErrorLocked(fmt.Errorf("tls: %w", err))
	}
	ok := m.unmarshal(data)
	keepOriginal(m, wire)
	return ok, nil
}

// keepOriginal serves the hellos, which enter the transcript only once its hash is known.
func keepOriginal(m handshakeMessage, wire []byte) {
	switch m := m.(type) {
	case *clientHelloMsg:
		m.original = wire
	case *serverHelloMsg:
		m.original = wire
	}
}

// withKey returns a copy, since parsed certificates are shared between connections.
func (h *Hooks) withKey(cert *x509.Certificate) *x509.Certificate {
	if h == nil || cert.PublicKey != nil {
		return cert
	}
	key := h.Ed448(cert)
	if key == nil {
		return cert
	}
	clone := *cert
	clone.PublicKey = key
	return &clone
}

func (v Ed448Verifier) verify(sigType uint8, message, signature []byte) error {
	if sigType != signatureEd25519 || !v(message, signature) {
		return errors.New("Ed448 verification failure")
	}
	return nil
}

func (h *Hooks) keyExchange(id CurveID) (keyExchange, error) {
	if h == nil || id != groupX448 {
		return keyExchangeForCurveID(id)
	}
	return x448Exchange{h}, nil
}

type x448Exchange struct{ *Hooks }

func (x x448Exchange) keyShares(io.Reader) (*keySharePrivateKeys, []keyShare, error) {
	public, agree := x.X448()
	return &keySharePrivateKeys{x448: agree}, []keyShare{{groupX448, public}}, nil
}

func (x x448Exchange) serverSharedSecret(_ io.Reader, peer []byte) ([]byte, keyShare, error) {
	public, agree := x.X448()
	secret, err := agree(peer)
	return secret, keyShare{groupX448, public}, err
}

func (x448Exchange) clientSharedSecret(own *keySharePrivateKeys, peer []byte) ([]byte, error) {
	if own.x448 == nil {
		return nil, errors.New("tls: no X448 key share was sent")
	}
	return own.x448(peer)
}

// staticECDH is TLS_ECDH_ECDSA_WITH_AES_128_CBC_SHA256 (RFC 5289). It is in no built-in list.
var staticECDH = &cipherSuite{
	id: 0xc025, keyLen: 16, macLen: 32, ivLen: 16, flags: suiteTLS12, cipher: cipherAES, mac: macSHA256,
	ka: func(uint16) keyAgreement { return staticAgreement{} },
}

// A staticAgreement uses the key of the server's certificate, so there is no ServerKeyExchange (RFC 4492 2.1).
type staticAgreement struct{}

var errStaticKey = errors.New("tls: the static ECDH suite needs an elliptic-curve certificate")

func (staticAgreement) generateServerKeyExchange(*Config, *Certificate, *clientHelloMsg, *serverHelloMsg) (*serverKeyExchangeMsg, error) {
	return nil, nil
}

func (staticAgreement) processServerKeyExchange(*Config, *clientHelloMsg, *serverHelloMsg, *x509.Certificate, *serverKeyExchangeMsg) error {
	return errors.New("tls: the static ECDH suite has no ServerKeyExchange")
}

func (staticAgreement) generateClientKeyExchange(config *Config, _ *clientHelloMsg, cert *x509.Certificate) ([]byte, *clientKeyExchangeMsg, error) {
	key, ok := cert.PublicKey.(*ecdsa.PublicKey)
	if !ok {
		return nil, nil, errStaticKey
	}
	static, err := key.ECDH()
	if err != nil {
		return nil, nil, err
	}
	ephemeral, err := static.Curve().GenerateKey(config.rand())
	if err != nil {
		return nil, nil, err
	}
	secret, err := ephemeral.ECDH(static)
	point := ephemeral.PublicKey().Bytes()
	return secret, &clientKeyExchangeMsg{ciphertext: append([]byte{byte(len(point))}, point...)}, err
}

func (staticAgreement) processClientKeyExchange(_ *Config, cert *Certificate, m *clientKeyExchangeMsg, _ uint16) ([]byte, error) {
	key, ok := cert.PrivateKey.(*ecdsa.PrivateKey)
	if !ok {
		return nil, errStaticKey
	}
	static, err := key.ECDH()
	if err != nil {
		return nil, err
	}
	if len(m.ciphertext) == 0 || int(m.ciphertext[0]) != len(m.ciphertext)-1 {
		return nil, errClientKeyExchange
	}
	ephemeral, err := static.Curve().NewPublicKey(m.ciphertext[1:])
	if err != nil {
		return nil, errClientKeyExchange
	}
	return static.ECDH(ephemeral)
}
