package report

import (
	"cmp"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509/pkix"
	"encoding/base64"
	"fmt"
	"strings"
	"time"

	"golang.org/x/crypto/cryptobyte"

	"v2gbench/results/timeline"
	"v2gbench/stack/pki"
)

const maxChain = 8 // certificates shown of one message

// A certificate is what a reader wants to know of one.
type certificate struct {
	Subject, Issuer, From, Until, Key, Fingerprint string
}

func (c certificate) fields() []fact {
	return []fact{
		{"Subject", c.Subject}, {"Issuer", c.Issuer}, {"Valid from", c.From}, {"Valid until", c.Until},
		{"Key", c.Key}, {"SHA-256", c.Fingerprint},
	}
}

// appendCertificate leaves out what does not parse: the rules report that.
func appendCertificate(list []certificate, der []byte) []certificate {
	c, err := pki.ParseCertificate(der)
	if err != nil || len(list) == maxChain {
		return list
	}
	key := cmp.Or(string(pki.FamilyOf(c.PublicKey)), c.PublicKeyAlgorithm.String())
	return append(list, certificate{
		distinguished(c.Subject), distinguished(c.Issuer), c.NotBefore.UTC().Format(time.DateOnly), c.NotAfter.UTC().Format(time.DateOnly),
		key, fmt.Sprintf("%x", sha256.Sum256(der)),
	})
}

// distinguished gives a name's common name and its domain component, which tells the role in a V2G hierarchy.
func distinguished(name pkix.Name) string {
	text := name.CommonName
	if text == "" {
		text = name.String()
	}
	for _, part := range name.Names {
		if part.Type.String() == "0.9.2342.19200300.100.1.25" {
			text += fmt.Sprintf(" (DC=%v)", part.Value)
		}
	}
	return shorten(text, 200)
}

// appendEncoded takes a message's field if it holds a certificate.
func appendEncoded(list []certificate, path, value string) []certificate {
	if !strings.Contains(path, "Cert") {
		return list
	}
	der, err := base64.StdEncoding.DecodeString(value)
	if err != nil {
		return list
	}
	return appendCertificate(list, der)
}

// presented returns the chain of a TLS Certificate message.
func presented(handshake []byte) (list []certificate) {
	const certificateType = 11
	if len(handshake) < 7 || handshake[0] != certificateType {
		return nil
	}
	// TLS 1.3 puts a context before the list, and extensions after each entry.
	var context, chain cryptobyte.String
	body := cryptobyte.String(handshake[4:])
	tls13 := !body.ReadUint24LengthPrefixed(&chain) || !body.Empty()
	if body = handshake[4:]; tls13 && (!body.ReadUint8LengthPrefixed(&context) || !body.ReadUint24LengthPrefixed(&chain)) {
		return nil
	}
	for der := cryptobyte.String(nil); chain.ReadUint24LengthPrefixed(&der); {
		if list = appendCertificate(list, der); tls13 && !chain.ReadUint16LengthPrefixed(&context) {
			break
		}
	}
	return list
}

// security names a connection's version and cipher suite.
func security(e *timeline.TLSEstablished) string {
	suite := tls.CipherSuiteName(e.Suite)
	if e.Suite == 0xC025 { // ISO 15118-2's second suite, which crypto/tls does not know
		suite = "TLS_ECDH_ECDSA_WITH_AES_128_CBC_SHA256"
	}
	return fmt.Sprintf("TLS %s, %s", e.Version, suite)
}
