package pki

import (
	"cmp"
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha1"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"sync"
	"time"
)

// The responder's address is a name that never resolves (RFC 2606): responses travel as staples.
const responderURL = "http://ocsp.v2gbench.invalid"

// revokedSerial is withdrawn by every CA of a test hierarchy from the start, so that both ends of a session, and a
// device that was given the CRLs, agree on a certificate that is made later. Random serials stay below it.
var revokedSerial = big.NewInt(0x7fffdead)

// Make issues a whole test hierarchy with fresh keys, valid at the given time.
func Make(standard Standard, family Family, now time.Time) (*Hierarchy, error) {
	if err := family.check(); err != nil {
		return nil, err
	}
	if standard != ISO20 && (standard != ISO2 || family != P256) {
		return nil, fmt.Errorf("no hierarchy for %s on %s; iso2 takes p256, and iso20 any family", standard, family)
	}
	return (&Hierarchy{Standard: standard, Family: family}).reissue(now)
}

// Renew reissues everything below the roots for the same keys, so that devices which trust the roots need no change.
func (h *Hierarchy) Renew(now time.Time) (*Hierarchy, error) {
	for _, p := range plans(h.Standard) {
		if e := h.entries[p.stem]; e == nil || e.key == nil {
			return nil, fmt.Errorf("cannot renew without the certificate and key of %s", p.stem)
		} else if !slices.Contains(e.cert.Subject.Organization, h.organization()) {
			return nil, fmt.Errorf("%s is not a certificate of the test hierarchy, and would be lost", p.stem)
		}
	}
	return h.reissue(now)
}

func (h *Hierarchy) reissue(now time.Time) (*Hierarchy, error) {
	next := &Hierarchy{Standard: h.Standard, Family: h.Family, Accounts: h.Accounts, entries: map[string]*entry{}}
	for _, p := range plans(h.Standard) {
		e := h.entries[p.stem]
		if e == nil || p.tier != rootTier {
			o := next.order(p, now)
			if e != nil {
				o.key, o.x448 = e.key, e.x448
			}
			var err error
			if e, err = o.issue(); err != nil {
				return nil, fmt.Errorf("issuing %s: %w", p.stem, err)
			}
		}
		next.entries[p.stem] = e
	}
	return next, next.assemble(now)
}

// An order is a plan with its dates and parties filled in. Flaws are changes to an order.
type order struct {
	plan
	standard     Standard
	family       Family
	organization string
	parent       *entry // nil for a root
	from, until  time.Time
	serial       *big.Int      // random if nil
	key          crypto.Signer // fresh if nil
	x448         []byte
	access       []accessDescription
	extensions   []pkix.Extension
}

// organization differs between hierarchies, since TLS chooses a chain by its root's name.
func (h *Hierarchy) organization() string {
	return fmt.Sprintf("v2gbench test %s %s", h.Standard, h.Family)
}

func (h *Hierarchy) order(p plan, now time.Time) order {
	o := order{plan: p, standard: h.Standard, family: h.Family, parent: h.entries[p.issuer]}
	o.organization = h.organization()
	o.from = now.Add(-backdating[p.tier]).Truncate(time.Second)
	o.until = o.from.Add(p.life)
	if o.parent != nil { // V2G2-869, V2G20-3000
		if start := o.parent.cert.NotBefore; o.from.Before(start) {
			o.from = start
		}
		if end := o.parent.cert.NotAfter; o.until.After(end) {
			o.until = end
		}
	}
	return o
}

func (o order) issue() (e *entry, err error) {
	e = &entry{key: o.key, x448: o.x448}
	if e.key == nil {
		if e.key, err = o.family.generate(); err != nil {
			return nil, err
		}
	}
	if o.family == Ed448 && o.stem == string(Provisioning) {
		var access accessDescription
		if e.x448, access, err = agreementKey(e.x448); err != nil {
			return nil, err
		}
		o.access = append(o.access, access)
	}
	spki, err := marshalPublicKey(e.key.Public())
	if err != nil {
		return nil, err
	}
	template, err := o.template(spki)
	if err != nil {
		return nil, err
	}
	parent := cmp.Or(o.parent, &entry{cert: template, key: e.key})
	if parent.key == nil {
		return nil, errors.New("the issuer's key is missing")
	}
	der, err := createCertificate(template, spki, parent)
	if err != nil {
		return nil, err
	}
	e.cert, err = ParseCertificate(der)
	return e, err
}

func (o order) template(spki []byte) (*x509.Certificate, error) {
	var name pkix.RDNSequence
	add := func(oid asn1.ObjectIdentifier, tag int, value string) {
		name = append(name, pkix.RelativeDistinguishedNameSET{{Type: oid, Value: asn1.RawValue{Tag: tag, Bytes: []byte(value)}}})
	}
	if o.domain != "" {
		add(oidDomainComponent, asn1.TagIA5String, o.domain)
	}
	if !o.noCountry {
		add(oidCountry, asn1.TagPrintableString, "ZZ") // the code that ISO 3166 leaves to users
	}
	add(oidOrganization, asn1.TagUTF8String, o.organization)
	add(oidCommonName, asn1.TagUTF8String, o.name)
	subject, err := asn1.Marshal(name)
	if err != nil {
		return nil, err
	}
	t := &x509.Certificate{
		SerialNumber: o.serial, RawSubject: subject, NotBefore: o.from, NotAfter: o.until,
		KeyUsage: o.usage, ExtKeyUsage: o.purpose, SubjectKeyId: keyID(o.standard, spki), ExtraExtensions: o.extensions,
		BasicConstraintsValid: true, IsCA: o.tier != leafTier, MaxPathLen: -1,
	}
	switch {
	case o.tier == sub1Tier:
		t.MaxPathLen = 1
	case o.tier == sub2Tier, o.stem == "private-root":
		t.MaxPathLen, t.MaxPathLenZero = 0, true
	}
	if o.tier != rootTier && o.stem != string(PrivateSECC) {
		t.OCSPServer = []string{responderURL}
	}
	if len(o.access) > 0 {
		value, err := asn1.Marshal(o.access)
		if err != nil {
			return nil, err
		}
		t.ExtraExtensions = append(t.ExtraExtensions, pkix.Extension{Id: oidSubjectInfoAccess, Value: value})
	}
	if t.SerialNumber == nil {
		// Some EXI codecs hold X509SerialNumber in 32 signed bits.
		n, err := rand.Int(rand.Reader, big.NewInt(0x7e000000))
		if err != nil {
			return nil, err
		}
		t.SerialNumber = n.Add(n, big.NewInt(0x01000000))
	}
	return t, nil
}

// keyID follows RFC 5280 4.2.1.2: method 1 for -2, method 2 for -20 (V2G20-1852).
func keyID(standard Standard, spki []byte) []byte {
	sum := sha1.Sum(keyBits(spki))
	if standard == ISO2 {
		return sum[:]
	}
	sum[12] = 0x40 | sum[12]&0x0f
	return sum[12:]
}

// crypto/x509 cannot write Ed448. So it writes each body for this stand-in, which secures nothing, and the real
// key and signature are put in afterwards.
var standIn = sync.OnceValue(func() ed25519.PrivateKey { return ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)) })

// Positions within TBSCertificate and TBSCertList (RFC 5280).
const (
	certificateAlgorithmField = 2
	certificateKeyField       = 6
	listAlgorithmField        = 1
)

func createCertificate(template *x509.Certificate, spki []byte, parent *entry) ([]byte, error) {
	issuer := *parent.cert
	issuer.PublicKey = nil
	draft, err := x509.CreateCertificate(rand.Reader, template, &issuer, standIn().Public(), standIn())
	if err != nil {
		return nil, err
	}
	return resign(draft, parent.key, certificateAlgorithmField, map[int][]byte{certificateKeyField: spki})
}

func resign(draft []byte, key crypto.Signer, algorithmField int, replace map[int][]byte) ([]byte, error) {
	var envelope signed
	var fields []asn1.RawValue
	if _, err := asn1.Unmarshal(draft, &envelope); err != nil {
		return nil, err
	}
	if _, err := asn1.Unmarshal(envelope.Body.FullBytes, &fields); err != nil {
		return nil, err
	}
	oid, _ := FamilyOf(key.Public()).algorithm()
	algorithm, err := asn1.Marshal(pkix.AlgorithmIdentifier{Algorithm: oid})
	if err != nil {
		return nil, err
	}
	fields[algorithmField] = asn1.RawValue{FullBytes: algorithm}
	for i, der := range replace {
		fields[i] = asn1.RawValue{FullBytes: der}
	}
	body, err := asn1.Marshal(fields)
	if err != nil {
		return nil, err
	}
	if envelope, err = sign(body, key); err != nil {
		return nil, err
	}
	return asn1.Marshal(envelope)
}

// revocationList returns a CA's CRL, which holds revokedSerial.
func revocationList(ca *entry) ([]byte, error) {
	draft, err := x509.CreateRevocationList(rand.Reader, &x509.RevocationList{
		Number: big.NewInt(1), ThisUpdate: ca.cert.NotBefore, NextUpdate: ca.cert.NotAfter,
		RevokedCertificateEntries: []x509.RevocationListEntry{{SerialNumber: revokedSerial, RevocationTime: ca.cert.NotBefore}},
	}, ca.cert, standIn())
	if err != nil {
		return nil, err
	}
	return resign(draft, ca.key, listAlgorithmField, nil)
}
