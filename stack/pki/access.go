package pki

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"

	"github.com/cloudflare/circl/dh/x448"
)

// A -20 provisioning certificate carries further keys in its subjectInfoAccess. The access methods are unconfirmed,
// so an X448 key is also recognized by its length.
var (
	oidSubjectInfoAccess = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 1, 11}
	oidAlternativeKey    = asn1.ObjectIdentifier{2, 5, 29, 72} // where the 2022 text may have put the X448 key
	oidStorageKey        = asn1.ObjectIdentifier{1, 0, 15118, 20, 0, 4}
	oidContractPolicy    = asn1.ObjectIdentifier{1, 0, 15118, 20, 0, 5}
)

type accessDescription struct {
	Method   asn1.ObjectIdentifier
	Location asn1.RawValue // a GeneralName
}

const (
	otherNameTag = 0
	uriTag       = 6
)

type otherName struct {
	Type  asn1.ObjectIdentifier
	Value asn1.RawValue `asn1:"explicit,tag:0"`
}

func textAccess(method asn1.ObjectIdentifier, value []byte) accessDescription {
	text := base64.StdEncoding.AppendEncode(nil, value)
	return accessDescription{method, asn1.RawValue{Class: asn1.ClassContextSpecific, Tag: uriTag, Bytes: text}}
}

// agreementKey returns an X448 secret, fresh if none is given, and the entry that publishes it.
func agreementKey(secret []byte) ([]byte, accessDescription, error) {
	if secret == nil {
		secret = make([]byte, x448.Size)
		rand.Read(secret)
	}
	var public x448.Key
	x448.KeyGen(&public, (*x448.Key)(secret))
	name, err := asn1.MarshalWithParams(struct {
		Type  asn1.ObjectIdentifier
		Value []byte `asn1:"explicit,tag:0"`
	}{oidX448, public[:]}, "tag:0")
	return secret, accessDescription{oidX448, asn1.RawValue{FullBytes: name}}, err
}

func (a accessDescription) value() []byte {
	switch a.Location.Tag {
	case uriTag:
		if value, err := base64.StdEncoding.DecodeString(string(a.Location.Bytes)); err == nil {
			return value
		}
	case otherNameTag:
		var name otherName
		var inner asn1.RawValue
		if _, err := asn1.UnmarshalWithParams(a.Location.FullBytes, &name, "tag:0"); err != nil {
			return nil
		}
		if _, err := asn1.Unmarshal(name.Value.Bytes, &inner); err == nil {
			return inner.Bytes
		}
	}
	return nil
}

func accesses(cert *x509.Certificate) []accessDescription {
	var list []accessDescription
	e, _ := extension(cert, oidSubjectInfoAccess)
	if _, err := asn1.Unmarshal(e.Value, &list); err != nil {
		return nil
	}
	return list
}

func accessValue(cert *x509.Certificate, method asn1.ObjectIdentifier) []byte {
	for _, a := range accesses(cert) {
		if a.Method.Equal(method) {
			return a.value()
		}
	}
	return nil
}

// x448Key returns a certificate's agreement key, or nil.
func x448Key(cert *x509.Certificate) *x448.Key {
	e, _ := extension(cert, oidAlternativeKey)
	candidates := [][]byte{keyBits(e.Value)}
	for _, a := range accesses(cert) {
		candidates = append(candidates, a.value(), keyBits(a.value()))
	}
	for _, value := range candidates {
		if key := trimX448(value); key != nil {
			return key
		}
	}
	return nil
}

// trimX448 takes the 56 bytes of a key out of a longer field: the amendment counts 57, and the 2022 schema 133.
func trimX448(field []byte) *x448.Key {
	extra := len(field) - x448.Size
	zeros := func(b []byte) bool { return string(b) == string(make([]byte, len(b))) }
	switch {
	case extra < 0:
	case zeros(field[:extra]):
		return (*x448.Key)(field[extra:])
	case zeros(field[x448.Size:]):
		return (*x448.Key)(field[:x448.Size])
	}
	return nil
}
