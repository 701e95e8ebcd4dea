package pki

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"

	"github.com/cloudflare/circl/sign/ed448"
)

// A Family is a key type together with the hash that goes with it.
type Family string

// The families. ISO 15118-2 has P256 alone; -20 has the other two, though open stacks often run it on P256.
const (
	P256  Family = "p256"
	P521  Family = "p521"
	Ed448 Family = "ed448"
)

var (
	oidECDSASHA256 = asn1.ObjectIdentifier{1, 2, 840, 10045, 4, 3, 2}
	oidECDSASHA384 = asn1.ObjectIdentifier{1, 2, 840, 10045, 4, 3, 3}
	oidECDSASHA512 = asn1.ObjectIdentifier{1, 2, 840, 10045, 4, 3, 4}
	oidEd448       = asn1.ObjectIdentifier{1, 3, 101, 113}
	oidX448        = asn1.ObjectIdentifier{1, 3, 101, 111}
)

// FamilyOf returns the family of a public key, or "" for a key that neither standard uses.
func FamilyOf(key crypto.PublicKey) Family {
	switch key := key.(type) {
	case ed448.PublicKey:
		return Ed448
	case *ecdsa.PublicKey:
		switch key.Curve {
		case elliptic.P256():
			return P256
		case elliptic.P521():
			return P521
		}
	}
	return ""
}

func (f Family) check() error {
	if f != P256 && f != P521 && f != Ed448 {
		return fmt.Errorf("no key family %q; choose p256, p521 or ed448", string(f))
	}
	return nil
}

func (f Family) curve() elliptic.Curve {
	if f == P256 {
		return elliptic.P256()
	}
	return elliptic.P521()
}

func (f Family) generate() (crypto.Signer, error) {
	if f == Ed448 {
		_, key, err := ed448.GenerateKey(rand.Reader)
		return key, err
	}
	return ecdsa.GenerateKey(f.curve(), rand.Reader)
}

// algorithm returns the X.509 signature algorithm, and the hash to apply first, if any.
func (f Family) algorithm() (asn1.ObjectIdentifier, crypto.Hash) {
	switch f {
	case Ed448:
		return oidEd448, 0
	case P521:
		return oidECDSASHA512, crypto.SHA512
	default:
		return oidECDSASHA256, crypto.SHA256
	}
}

func digest(hash crypto.Hash, data []byte) []byte {
	if hash == 0 {
		return data
	}
	h := hash.New()
	h.Write(data)
	return h.Sum(nil)
}

// signed is the envelope of a certificate, a CRL and an OCSP response.
type signed struct {
	Body      asn1.RawValue
	Algorithm pkix.AlgorithmIdentifier
	Signature asn1.BitString
	Certs     []asn1.RawValue `asn1:"explicit,tag:0,optional"` // OCSP only
}

func sign(body []byte, key crypto.Signer) (signed, error) {
	oid, hash := FamilyOf(key.Public()).algorithm()
	signature, err := key.Sign(rand.Reader, digest(hash, body), hash)
	return signed{
		Body:      asn1.RawValue{FullBytes: body},
		Algorithm: pkix.AlgorithmIdentifier{Algorithm: oid},
		Signature: bits(signature),
	}, err
}

func bits(b []byte) asn1.BitString { return asn1.BitString{Bytes: b, BitLength: 8 * len(b)} }

func (s signed) madeBy(key crypto.PublicKey) bool {
	oid := s.Algorithm.Algorithm
	switch key := key.(type) {
	case ed448.PublicKey:
		return oid.Equal(oidEd448) && ed448.Verify(key, s.Body.FullBytes, s.Signature.Bytes, "")
	case *ecdsa.PublicKey:
		var hash crypto.Hash
		switch {
		case oid.Equal(oidECDSASHA256):
			hash = crypto.SHA256
		case oid.Equal(oidECDSASHA384):
			hash = crypto.SHA384
		case oid.Equal(oidECDSASHA512):
			hash = crypto.SHA512
		default:
			return false
		}
		return verifyOnce(key, digest(hash, s.Body.FullBytes), s.Signature.Bytes)
	}
	return false
}

func signedBy(cert, issuer *x509.Certificate) bool {
	var s signed
	_, err := asn1.Unmarshal(cert.Raw, &s)
	return err == nil && s.madeBy(issuer.PublicKey)
}

type publicKeyInfo struct {
	Algorithm pkix.AlgorithmIdentifier
	Key       asn1.BitString
}

type privateKeyInfo struct {
	Version   int
	Algorithm pkix.AlgorithmIdentifier
	Key       []byte
}

func marshalPublicKey(key crypto.PublicKey) ([]byte, error) {
	if key, ok := key.(ed448.PublicKey); ok {
		return asn1.Marshal(publicKeyInfo{pkix.AlgorithmIdentifier{Algorithm: oidEd448}, bits(key)})
	}
	return x509.MarshalPKIXPublicKey(key)
}

// keyBits returns the key inside a SubjectPublicKeyInfo, which is what key identifiers are hashes of.
func keyBits(spki []byte) []byte {
	var info publicKeyInfo
	_, _ = asn1.Unmarshal(spki, &info) // x509 has parsed or written it before
	return info.Key.Bytes
}

// marshalSeed writes an Ed448 or X448 secret as PKCS #8 (RFC 8410).
func marshalSeed(oid asn1.ObjectIdentifier, seed []byte) ([]byte, error) {
	inner, err := asn1.Marshal(seed)
	if err != nil {
		return nil, err
	}
	return asn1.Marshal(privateKeyInfo{Algorithm: pkix.AlgorithmIdentifier{Algorithm: oid}, Key: inner})
}

func parseSeed(oid asn1.ObjectIdentifier, size int, der []byte) []byte {
	var info privateKeyInfo
	var seed []byte
	if _, err := asn1.Unmarshal(der, &info); err != nil || !info.Algorithm.Algorithm.Equal(oid) {
		return nil
	}
	if _, err := asn1.Unmarshal(info.Key, &seed); err != nil || len(seed) != size {
		return nil
	}
	return seed
}

func marshalPrivateKey(key crypto.Signer) ([]byte, error) {
	if key, ok := key.(ed448.PrivateKey); ok {
		return marshalSeed(oidEd448, key.Seed())
	}
	return x509.MarshalPKCS8PrivateKey(key)
}

func parsePrivateKey(der []byte) (crypto.Signer, error) {
	if seed := parseSeed(oidEd448, ed448.SeedSize, der); seed != nil {
		return ed448.NewKeyFromSeed(seed), nil
	}
	if key, err := x509.ParseECPrivateKey(der); err == nil {
		return key, nil
	}
	key, err := x509.ParsePKCS8PrivateKey(der)
	if err != nil {
		return nil, errors.New("not a private key in PKCS #8 or SEC 1 form")
	}
	if key, ok := key.(*ecdsa.PrivateKey); ok {
		return key, nil
	}
	return nil, fmt.Errorf("a key of type %T, where ISO 15118 uses ECDSA or Ed448", key)
}

func matches(key crypto.Signer, cert *x509.Certificate) bool {
	public, ok := key.Public().(interface{ Equal(crypto.PublicKey) bool })
	return ok && public.Equal(cert.PublicKey)
}
