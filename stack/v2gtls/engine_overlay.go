//go:build v2gtls_overlay

package v2gtls

import (
	"crypto"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"

	"github.com/cloudflare/circl/dh/x448"
	"github.com/cloudflare/circl/sign/ed448"

	"v2gbench/stack/pki"
)

const full = true

// extend uses what internal/overlay adds to crypto/tls.
func extend(engine *tls.Conn, h hooks) {
	engine.SetHooks(&tls.Hooks{
		Suites:  func() []uint16 { return h.lists.suites },
		Groups:  func() []tls.CurveID { return h.lists.groups },
		Schemes: func() []tls.SignatureScheme { return h.lists.schemes },
		Send:    h.send, Receive: h.receive, Fragment: h.fragment, Refusal: h.refusal,
		X448: newX448, Ed448: ed448Of,
	})
}

func newX448() ([]byte, func(peer []byte) ([]byte, error)) {
	var secret, public x448.Key
	rand.Read(secret[:])
	x448.KeyGen(&public, &secret)
	return public[:], func(peer []byte) ([]byte, error) {
		var shared x448.Key
		if len(peer) != x448.Size || !x448.Shared(&shared, &secret, (*x448.Key)(peer)) {
			return nil, errors.New("not a usable X448 key")
		}
		return shared[:], nil
	}
}

func ed448Of(cert *x509.Certificate) tls.Ed448Verifier {
	parsed, err := pki.ParseCertificate(cert.Raw)
	if err != nil {
		return nil
	}
	key, ok := parsed.PublicKey.(ed448.PublicKey)
	if !ok {
		return nil
	}
	return func(message, signature []byte) bool { return ed448.Verify(key, message, signature, "") }
}

// An ed448Signer shows the engine a key type that it knows.
type ed448Signer struct{ crypto.Signer }

func (ed448Signer) Public() crypto.PublicKey { return tls.Ed448Verifier(nil) }

func engineKey(key crypto.Signer) crypto.Signer {
	if pki.FamilyOf(key.Public()) == pki.Ed448 {
		return ed448Signer{key}
	}
	return key
}
