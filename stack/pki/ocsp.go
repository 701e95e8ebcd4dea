package pki

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"slices"
	"time"

	"golang.org/x/crypto/ocsp"
)

// A response says how OCSP responses are to be made. Flaws are changes to it.
type response struct {
	at      time.Time
	unknown bool
	signer  *entry // instead of the proper one
}

const (
	responseLife = 7 * day // V2G20-1021; -2 allows four weeks
	clockSkew    = day     // V2G2-886
)

// envelope is OCSPResponse of RFC 6960. The library cannot check or make an Ed448 signature, so it gets only the body.
type envelope struct {
	Status asn1.Enumerated
	Bytes  struct {
		Type  asn1.ObjectIdentifier
		Basic []byte
	} `asn1:"explicit,tag:0,optional"`
}

func openEnvelope(der []byte) (outer envelope, basic signed, err error) {
	if _, err = asn1.Unmarshal(der, &outer); err == nil && outer.Status != 0 {
		err = errors.New("the responder reports an error")
	}
	if err == nil {
		_, err = asn1.Unmarshal(outer.Bytes.Basic, &basic)
	}
	return outer, basic, err
}

func (e envelope) around(basic signed) (der []byte, err error) {
	if e.Bytes.Basic, err = asn1.Marshal(basic); err != nil {
		return nil, err
	}
	return asn1.Marshal(e)
}

// staples answers for each certificate whose responder's key we hold, and keeps what is given for the others.
func (h *Hierarchy) staples(chain Chain, given [][]byte, r response) ([][]byte, error) {
	staples := make([][]byte, len(chain))
	for i, cert := range chain {
		if j := slices.IndexFunc(given, func(der []byte) bool { return isAbout(der, cert) }); j >= 0 {
			staples[i] = given[j]
		}
		issuer := h.issuerOf(cert)
		if issuer == nil {
			continue
		}
		signer := cmp.Or(r.signer, h.responder(issuer, r.at))
		if signer.key == nil {
			continue
		}
		from := r.at.Add(-time.Hour).Truncate(time.Second)
		t := ocsp.Response{SerialNumber: cert.SerialNumber, ThisUpdate: from, NextUpdate: from.Add(responseLife)}
		if h.isRevoked(cert) {
			t.Status, t.RevokedAt = ocsp.Revoked, cert.NotBefore
		} else if r.unknown {
			t.Status = ocsp.Unknown
		}
		var err error
		if staples[i], err = respond(t, issuer.cert, signer); err != nil {
			return nil, err
		}
	}
	return staples, nil
}

// responder returns a CA's delegate, or else the CA itself.
func (h *Hierarchy) responder(ca *entry, at time.Time) *entry {
	for _, e := range h.entries {
		if e.key != nil && slices.Contains(e.cert.ExtKeyUsage, x509.ExtKeyUsageOCSPSigning) && names(e.cert, ca.cert) && at.Before(e.cert.NotAfter) {
			return e
		}
	}
	return ca
}

func respond(template ocsp.Response, issuer *x509.Certificate, signer *entry) ([]byte, error) {
	temporary, err := P256.generate()
	if err != nil {
		return nil, err
	}
	draft, err := ocsp.CreateResponse(issuer, signer.cert, template, temporary)
	if err != nil {
		return nil, err
	}
	outer, basic, err := openEnvelope(draft)
	if err != nil {
		return nil, err
	}
	if basic, err = sign(basic.Body.FullBytes, signer.key); err != nil {
		return nil, err
	}
	if signer.cert != issuer { // V2G2-871
		basic.Certs = []asn1.RawValue{{FullBytes: signer.cert.Raw}}
	}
	return outer.around(basic)
}

// A Status is an OCSP response about one certificate.
type Status struct {
	Revoked, Unknown       bool
	ThisUpdate, NextUpdate time.Time
	Certificates           Chain // those that came with it

	body   *ocsp.Response
	signed signed
}

// ParseStatus reads what an OCSP response says of a certificate, without checking who says it.
func ParseStatus(der []byte, cert *x509.Certificate) (*Status, error) {
	outer, basic, err := openEnvelope(der)
	if err != nil || len(basic.Certs) > maxChainLength {
		return nil, fail(BadStatus, cert, "has an OCSP response that is malformed or reports an error")
	}
	s := &Status{signed: basic}
	for _, raw := range basic.Certs {
		enclosed, err := ParseCertificate(raw.FullBytes)
		if err != nil {
			return nil, fail(BadStatus, cert, "has an OCSP response with a malformed certificate: %v", err)
		}
		s.Certificates = append(s.Certificates, enclosed)
	}
	basic.Certs = nil
	if der, err = outer.around(basic); err == nil {
		s.body, err = ocsp.ParseResponseForCert(der, cert, nil)
	}
	if err != nil {
		return nil, fail(BadStatus, cert, "has an OCSP response that cannot be used: %v", err)
	}
	s.Revoked, s.Unknown = s.body.Status == ocsp.Revoked, s.body.Status == ocsp.Unknown
	s.ThisUpdate, s.NextUpdate = s.body.ThisUpdate, s.body.NextUpdate
	return s, nil
}

func isAbout(der []byte, cert *x509.Certificate) bool {
	_, err := ParseStatus(der, cert)
	return err == nil
}

// CheckStaples verifies an OCSP response for each certificate of a charger's chain that needs one: the sub-CAs under
// -2 (V2G2-070), and all under -20 (V2G20-3379). The chain must have been verified. With a nil root, or a zero
// time, what depends on them is left out.
func CheckStaples(standard Standard, chain Chain, root *x509.Certificate, staples [][]byte, at time.Time, otherRoots ...*x509.Certificate) error {
	var missing error
	for i, cert := range chain {
		if SelfIssued(cert) {
			break
		}
		if i >= len(staples) || len(staples[i]) == 0 {
			if missing == nil && (i > 0 || standard == ISO20) {
				missing = fail(NoStatus, cert, "came without an OCSP response")
			}
			continue
		}
		s, err := ParseStatus(staples[i], cert)
		if err != nil {
			return err
		}
		issuer := root
		if i+1 < len(chain) {
			issuer = chain[i+1]
		}
		if issuer != nil && !s.authentic(issuer, at) && (standard == ISO2 || !s.anchored(chain, root, otherRoots, at)) {
			return fail(BadStatus, cert, "has an OCSP response that no authorized responder signed")
		}
		if err := s.check(cert, issuer, at); err != nil {
			return err
		}
	}
	return missing
}

func (s *Status) check(cert, issuer *x509.Certificate, at time.Time) error {
	switch {
	case issuer != nil && !bytes.Contains(s.body.TBSResponseData, digest(s.body.IssuerHash, keyBits(issuer.RawSubjectPublicKeyInfo))):
		return fail(BadStatus, cert, "has an OCSP response about another issuer's certificate")
	case s.Revoked:
		return fail(Revoked, cert, "is revoked, says its OCSP response")
	case s.Unknown:
		return fail(BadStatus, cert, "is unknown to its OCSP responder")
	case at.IsZero():
	case !s.NextUpdate.IsZero() && at.After(s.NextUpdate):
		return fail(BadStatus, cert, "has an OCSP response that ran out at %s", s.NextUpdate.Format(dateLayout))
	case s.ThisUpdate.Sub(at) > clockSkew:
		return fail(BadStatus, cert, "has an OCSP response from the future, %s", s.ThisUpdate.Format(dateLayout))
	}
	return nil
}

// delegate returns the enclosed certificate that signed the response, if it may.
func (s *Status) delegate(at time.Time) *x509.Certificate {
	for _, cert := range s.Certificates {
		if slices.Contains(cert.ExtKeyUsage, x509.ExtKeyUsageOCSPSigning) && checkDates(cert, at) == nil && s.signed.madeBy(cert.PublicKey) {
			return cert
		}
	}
	return nil
}

// authentic reports whether the issuer or its delegate signed (RFC 6960 4.2.2.2).
func (s *Status) authentic(issuer *x509.Certificate, at time.Time) bool {
	if delegate := s.delegate(at); delegate != nil && signedBy(delegate, issuer) {
		return true
	}
	return s.signed.madeBy(issuer.PublicKey)
}

// anchored reports whether the signer chains to the charger's root or to another of the vehicle's (V2G20-3002).
func (s *Status) anchored(chain Chain, root *x509.Certificate, others []*x509.Certificate, at time.Time) bool {
	delegate := s.delegate(at)
	if delegate == nil {
		return false
	}
	if root == nil {
		return true // it may end in a root that we have not seen
	}
	pool, path := slices.Concat(s.Certificates, chain), Chain{delegate}
	for len(path) < maxChainLength {
		if full, err := anchor(path, append([]*x509.Certificate{root}, others...)); err == nil {
			return checkPath(ISO20, full, at) == nil
		}
		i := slices.IndexFunc(pool, func(c *x509.Certificate) bool { return names(path[len(path)-1], c) })
		if i < 0 {
			break
		}
		path = append(path, pool[i])
	}
	return false
}
