package pki

import (
	"bytes"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	"slices"

	"github.com/cloudflare/circl/sign/ed448"
)

// Limits on what is parsed at all. The standards' own are far lower, and [Grade] holds chains to those.
const (
	maxCertificateSize = 16 << 10
	maxChainLength     = 10
)

var oidDomainComponent = asn1.ObjectIdentifier{0, 9, 2342, 19200300, 100, 1, 25}

// ParseCertificate reads DER. Unlike crypto/x509 it fills in an Ed448 public key.
func ParseCertificate(der []byte) (*x509.Certificate, error) {
	if len(der) > maxCertificateSize {
		return nil, fmt.Errorf("a certificate of %d bytes; the limit is %d", len(der), maxCertificateSize)
	}
	cert, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, err
	}
	var info publicKeyInfo
	if _, err := asn1.Unmarshal(cert.RawSubjectPublicKeyInfo, &info); err == nil &&
		info.Algorithm.Algorithm.Equal(oidEd448) && len(info.Key.Bytes) == ed448.PublicKeySize {
		cert.PublicKey = ed448.PublicKey(info.Key.Bytes)
	}
	return cert, nil
}

// ParseChain reads a leaf and its issuers as a message carries them. Its error is an [*Error] of reason [Malformed].
func ParseChain(leaf []byte, issuers ...[]byte) (Chain, error) {
	if len(issuers) >= maxChainLength {
		return nil, fail(Malformed, nil, "a chain of %d certificates; the limit is %d", len(issuers)+1, maxChainLength)
	}
	var chain Chain
	for i, der := range append([][]byte{leaf}, issuers...) {
		cert, err := ParseCertificate(der)
		if err != nil {
			return nil, fail(Malformed, nil, "certificate %d of the chain: %v", i+1, err)
		}
		chain = append(chain, cert)
	}
	return chain, nil
}

// DistinguishedName writes a raw subject or issuer by RFC 4514, as X509IssuerName wants it.
func DistinguishedName(raw []byte) string {
	var name pkix.RDNSequence
	if _, err := asn1.Unmarshal(raw, &name); err != nil {
		return fmt.Sprintf("#%x", raw)
	}
	var text []byte
	for _, set := range slices.Backward(name) {
		if len(text) > 0 {
			text = append(text, ',')
		}
		if len(set) == 1 && set[0].Type.Equal(oidDomainComponent) {
			// pkix has no short name for DC; borrow the escaping of one that it has.
			asCountry := pkix.RDNSequence{{{Type: oidCountry, Value: set[0].Value}}}
			text = append(text, "D"+asCountry.String()...)
		} else {
			text = append(text, pkix.RDNSequence{set}.String()...)
		}
	}
	return string(text)
}

var (
	oidCountry      = asn1.ObjectIdentifier{2, 5, 4, 6}
	oidOrganization = asn1.ObjectIdentifier{2, 5, 4, 10}
	oidCommonName   = asn1.ObjectIdentifier{2, 5, 4, 3}
)

func domainComponents(cert *x509.Certificate) []string {
	var values []string
	for _, attribute := range cert.Subject.Names {
		if value, ok := attribute.Value.(string); ok && attribute.Type.Equal(oidDomainComponent) {
			values = append(values, value)
		}
	}
	return values
}

// InDomain reports whether the leaf has a domain component.
func (c Chain) InDomain(component string) bool {
	return len(c) > 0 && slices.Contains(domainComponents(c[0]), component)
}

// SelfIssued reports whether a certificate names itself as its issuer, as a root does.
func SelfIssued(cert *x509.Certificate) bool { return SameName(cert.RawSubject, cert.RawIssuer) }

// SameName compares two raw names as RFC 5280 7.1 asks: string type, letter case and runs of spaces do not count.
func SameName(a, b []byte) bool {
	fold := func(raw []byte) []byte {
		return bytes.Join(bytes.Fields([]byte(DistinguishedName(raw))), []byte(" "))
	}
	return bytes.Equal(a, b) || bytes.EqualFold(fold(a), fold(b))
}

// names reports whether cert claims to come from issuer.
func names(cert, issuer *x509.Certificate) bool {
	if len(cert.AuthorityKeyId) > 0 && len(cert.AuthorityKeyId) == len(issuer.SubjectKeyId) &&
		!bytes.Equal(cert.AuthorityKeyId, issuer.SubjectKeyId) {
		return false
	}
	return SameName(cert.RawIssuer, issuer.RawSubject)
}

func extension(cert *x509.Certificate, oid asn1.ObjectIdentifier) (pkix.Extension, bool) {
	i := slices.IndexFunc(cert.Extensions, func(e pkix.Extension) bool { return e.Id.Equal(oid) })
	if i < 0 {
		return pkix.Extension{}, false
	}
	return cert.Extensions[i], true
}
