// Package tlswire reads and writes the handshake messages and extensions that ISO 15118 sets rules for.
// It serves both our own ends, which add what crypto/tls leaves out, and the rules that grade a device's.
package tlswire

import (
	"crypto/tls"
	"fmt"
	"slices"

	"golang.org/x/crypto/cryptobyte"
)

const (
	randomSize = 32
	namedCurve = 3
)

func malformed(message []byte) error { return fmt.Errorf("malformed %s", MessageName(message)) }

// body returns what follows a message's type and length, if these are right.
func body(message []byte, types ...uint8) (s cryptobyte.String, ok bool) {
	var kind uint8
	whole := cryptobyte.String(message)
	ok = whole.ReadUint8(&kind) && slices.Contains(types, kind) && whole.ReadUint24LengthPrefixed(&s) && whole.Empty()
	return s, ok
}

func build(kind uint8, content cryptobyte.BuilderContinuation) ([]byte, error) {
	var b cryptobyte.Builder
	b.AddUint8(kind)
	b.AddUint24LengthPrefixed(content)
	return b.Bytes()
}

func bytesOf(data []byte) cryptobyte.BuilderContinuation {
	return func(b *cryptobyte.Builder) { b.AddBytes(data) }
}

// An Extended message is one that ends in a list of extensions: a hello, EncryptedExtensions, or the
// CertificateRequest of TLS 1.3.
type Extended struct {
	Extensions Extensions

	kind  uint8
	front []byte
}

// ParseExtended reads such a message.
func ParseExtended(message []byte) (*Extended, error) {
	s, ok := body(message, TypeClientHello, TypeServerHello, TypeEncryptedExtensions, TypeCertificateRequest)
	if !ok {
		return nil, malformed(message)
	}
	whole := s
	var skipped cryptobyte.String
	switch message[0] {
	case TypeClientHello:
		ok = s.Skip(2+randomSize) && s.ReadUint8LengthPrefixed(&skipped) && s.ReadUint16LengthPrefixed(&skipped) && s.ReadUint8LengthPrefixed(&skipped)
	case TypeServerHello:
		ok = s.Skip(2+randomSize) && s.ReadUint8LengthPrefixed(&skipped) && s.Skip(3)
	case TypeCertificateRequest:
		ok = s.ReadUint8LengthPrefixed(&skipped)
	}
	m := &Extended{kind: message[0], front: whole[:len(whole)-len(s)]}
	if ok && !s.Empty() {
		m.Extensions, ok = readExtensions(&s)
	}
	if !ok || !s.Empty() {
		return nil, malformed(message)
	}
	return m, nil
}

// Marshal writes the message with its extensions as they now are.
func (m *Extended) Marshal() ([]byte, error) {
	return build(m.kind, func(b *cryptobyte.Builder) {
		b.AddBytes(m.front)
		if len(m.Extensions) > 0 || m.kind > TypeServerHello {
			b.AddUint16LengthPrefixed(m.Extensions.write)
		}
	})
}

// A Hello is a ClientHello, or a ServerHello, whose lists hold its one choice.
type Hello struct {
	Extended
	Random   []byte
	Versions []uint16 // never empty
	Suites   []uint16
}

// ParseHello reads either hello.
func ParseHello(message []byte) (*Hello, error) {
	m, err := ParseExtended(message)
	if err != nil || m.kind > TypeServerHello {
		return nil, malformed(message)
	}
	h := &Hello{Extended: *m, Random: m.front[2 : 2+randomSize], Versions: numbers[uint16](m.front[:2])}
	rest := cryptobyte.String(m.front[2+randomSize+1+int(m.front[2+randomSize]):])
	suites, versions := rest[:2], cryptobyte.String(m.Extensions.Get(ExtVersions))
	if m.kind == TypeClientHello {
		rest.ReadUint16LengthPrefixed(&suites)
		versions.Skip(1)
	}
	if h.Suites = numbers[uint16](suites); len(versions) >= 2 {
		h.Versions = numbers[uint16](versions)
	}
	return h, nil
}

// Group returns the group of a ServerHello's key share, or 0.
func Group(message []byte) tls.CurveID {
	var field []byte
	if m, err := ParseExtended(message); err == nil && m.kind == TypeServerHello {
		field = m.Extensions.Get(ExtKeyShare)
	}
	if len(field) < 2 {
		return 0
	}
	return numbers[tls.CurveID](field[:2])[0]
}

// ParseKeyExchange reads a ServerKeyExchange on a named curve in TLS 1.2. The parameters are signed after both randoms.
func ParseKeyExchange(message []byte) (parameters []byte, scheme tls.SignatureScheme, signature []byte, err error) {
	var point, value cryptobyte.String
	s, ok := body(message, TypeServerKeyExchange)
	whole := s
	if !ok || !s.Skip(3) || whole[0] != namedCurve || !s.ReadUint8LengthPrefixed(&point) ||
		!s.ReadUint16((*uint16)(&scheme)) || !s.ReadUint16LengthPrefixed(&value) || !s.Empty() {
		return nil, 0, nil, malformed(message)
	}
	return whole[:4+len(point)], scheme, value, nil
}

// Certificates is a chain as TLS carries it, with an OCSP response, or nil, for each certificate.
type Certificates struct {
	Chain, Staples [][]byte
}

// Status types of RFC 6961.
const (
	statusSingle   = 1
	statusMultiple = 2
)

// ParseCertificates reads a Certificate message. Only TLS 1.3 has staples in it.
func ParseCertificates(message []byte, version uint16) (Certificates, error) {
	var c Certificates
	var list, der cryptobyte.String
	s, ok := body(message, TypeCertificate)
	ok = ok && (version != tls.VersionTLS13 || s.ReadUint8LengthPrefixed(&der)) && s.ReadUint24LengthPrefixed(&list) && s.Empty()
	for ok && !list.Empty() {
		var staple cryptobyte.String
		if ok = list.ReadUint24LengthPrefixed(&der); ok && version == tls.VersionTLS13 {
			var extensions Extensions
			if extensions, ok = readExtensions(&list); extensions.Has(ExtStatusRequest) {
				status := cryptobyte.String(extensions.Get(ExtStatusRequest))
				ok = status.Skip(1) && status.ReadUint24LengthPrefixed(&staple) && status.Empty()
			}
		}
		c.Chain, c.Staples = append(c.Chain, der), append(c.Staples, staple)
	}
	if !ok {
		return Certificates{}, malformed(message)
	}
	return c, nil
}

// Marshal writes the Certificate message of TLS 1.3.
func (c Certificates) Marshal() ([]byte, error) {
	return build(TypeCertificate, func(b *cryptobyte.Builder) {
		b.AddUint8(0)
		b.AddUint24LengthPrefixed(func(b *cryptobyte.Builder) {
			for i, der := range c.Chain {
				b.AddUint24LengthPrefixed(bytesOf(der))
				b.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) {
					if i < len(c.Staples) && len(c.Staples[i]) > 0 {
						b.AddUint16(uint16(ExtStatusRequest))
						b.AddUint16LengthPrefixed(singleStatus(c.Staples[i]))
					}
				})
			}
		})
	})
}

func singleStatus(staple []byte) cryptobyte.BuilderContinuation {
	return func(b *cryptobyte.Builder) {
		b.AddUint8(statusSingle)
		b.AddUint24LengthPrefixed(bytesOf(staple))
	}
}

// ParseStatus reads a CertificateStatus of TLS 1.2: one response (RFC 6066), or multiple (RFC 6961).
func ParseStatus(message []byte) (staples [][]byte, multiple bool, err error) {
	var kind uint8
	var content, staple cryptobyte.String
	s, ok := body(message, TypeCertificateStatus)
	ok = ok && s.ReadUint8(&kind) && s.ReadUint24LengthPrefixed(&content) && s.Empty() && !content.Empty()
	if ok && kind == statusSingle {
		return [][]byte{content}, false, nil
	}
	for ok = ok && kind == statusMultiple; ok && !content.Empty(); {
		ok = content.ReadUint24LengthPrefixed(&staple)
		staples = append(staples, staple)
	}
	if !ok {
		return nil, false, malformed(message)
	}
	return staples, true, nil
}

// MarshalStatus writes a CertificateStatus. Without multiple it holds the first staple.
func MarshalStatus(staples [][]byte, multiple bool) ([]byte, error) {
	if !multiple && len(staples) > 0 {
		return build(TypeCertificateStatus, singleStatus(staples[0]))
	}
	return build(TypeCertificateStatus, func(b *cryptobyte.Builder) {
		b.AddUint8(statusMultiple)
		b.AddUint24LengthPrefixed(func(b *cryptobyte.Builder) {
			for _, staple := range staples {
				b.AddUint24LengthPrefixed(bytesOf(staple))
			}
		})
	})
}
