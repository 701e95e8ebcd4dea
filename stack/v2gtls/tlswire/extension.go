package tlswire

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/sha1"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"fmt"
	"slices"

	"golang.org/x/crypto/cryptobyte"
)

// An Extension is a type and its content.
type Extension struct {
	ID   ExtensionID
	Data []byte
}

// Extensions is a message's list, in order.
type Extensions []Extension

// maxExtensions is several times what any stack sends.
const maxExtensions = 100

func readExtensions(s *cryptobyte.String) (all Extensions, ok bool) {
	var list, data cryptobyte.String
	var id uint16
	if !s.ReadUint16LengthPrefixed(&list) {
		return nil, false
	}
	for !list.Empty() {
		if !list.ReadUint16(&id) || !list.ReadUint16LengthPrefixed(&data) || all.Has(ExtensionID(id)) || len(all) == maxExtensions {
			return nil, false
		}
		all = append(all, Extension{ExtensionID(id), data})
	}
	return all, true
}

func (e Extensions) write(b *cryptobyte.Builder) {
	for _, extension := range e {
		b.AddUint16(uint16(extension.ID))
		b.AddUint16LengthPrefixed(bytesOf(extension.Data))
	}
}

// Has reports whether an extension is present.
func (e Extensions) Has(id ExtensionID) bool {
	return slices.ContainsFunc(e, func(x Extension) bool { return x.ID == id })
}

// Get returns an extension's content, or nil.
func (e Extensions) Get(id ExtensionID) []byte {
	for _, extension := range e {
		if extension.ID == id {
			return extension.Data
		}
	}
	return nil
}

// Without returns the list less some types.
func (e Extensions) Without(ids ...ExtensionID) Extensions {
	return slices.DeleteFunc(slices.Clone(e), func(x Extension) bool { return slices.Contains(ids, x.ID) })
}

func numbers[T ~uint16](data []byte) []T {
	var list []T
	for ; len(data) >= 2; data = data[2:] {
		list = append(list, T(binary.BigEndian.Uint16(data)))
	}
	return list
}

// list returns what is inside an extension that is one length-prefixed list. An absent one is empty.
func (e Extensions) list(id ExtensionID) (list cryptobyte.String, ok bool) {
	s := cryptobyte.String(e.Get(id))
	ok = !e.Has(id) || s.ReadUint16LengthPrefixed(&list) && s.Empty()
	return list, ok
}

func listOf(id ExtensionID, items []byte) Extension {
	return Extension{id, append(binary.BigEndian.AppendUint16(nil, uint16(len(items))), items...)}
}

func (id ExtensionID) check(ok bool) error {
	if ok {
		return nil
	}
	return fmt.Errorf("malformed %s", id)
}

// Groups returns the content of supported_groups.
func (e Extensions) Groups() []tls.CurveID {
	list, _ := e.list(ExtGroups)
	return numbers[tls.CurveID](list)
}

// Groups makes supported_groups.
func Groups(groups ...tls.CurveID) Extension {
	var items []byte
	for _, group := range groups {
		items = binary.BigEndian.AppendUint16(items, uint16(group))
	}
	return listOf(ExtGroups, items)
}

// Schemes returns the content of signature_algorithms.
func (e Extensions) Schemes() []tls.SignatureScheme {
	list, _ := e.list(ExtSchemes)
	return numbers[tls.SignatureScheme](list)
}

// MaxFragment returns the length that max_fragment_length names, or 0 without it.
func (e Extensions) MaxFragment() (int, error) {
	code := e.Get(ExtMaxFragment)
	if len(code) == 1 && code[0] >= 1 && code[0] <= 4 {
		return 256 << code[0], nil
	}
	return 0, ExtMaxFragment.check(!e.Has(ExtMaxFragment))
}

// MaxFragment makes that extension, if size is 512, 1024, 2048 or 4096.
func MaxFragment(size int) (Extension, bool) {
	i := slices.Index([]int{512, 1024, 2048, 4096}, size)
	return Extension{ExtMaxFragment, []byte{byte(i + 1)}}, i >= 0
}

// StatusRequest makes that extension of a ClientHello: a response from any responder.
func StatusRequest() Extension { return Extension{ExtStatusRequest, []byte{statusSingle, 0, 0, 0, 0}} }

// StatusRequestV2 makes that extension: a response for every certificate, from any responder.
func StatusRequestV2() Extension {
	return listOf(ExtStatusRequestV2, []byte{statusMultiple, 0, 4, 0, 0, 0, 0})
}

// StatusRequestV2 returns which kinds of status that extension of a ClientHello asks for.
func (e Extensions) StatusRequestV2() (single, multiple bool, err error) {
	var kind uint8
	var request cryptobyte.String
	list, ok := e.list(ExtStatusRequestV2)
	for ok && !list.Empty() {
		ok = list.ReadUint8(&kind) && list.ReadUint16LengthPrefixed(&request)
		single, multiple = single || ok && kind == statusSingle, multiple || ok && kind == statusMultiple
	}
	return single, multiple, ExtStatusRequestV2.check(ok)
}

// An Authority names a root that the sender trusts. At most one field is set: none means "as agreed beforehand".
type Authority struct {
	Name, KeyHash, CertificateHash []byte
}

// Identifier types of trusted_ca_keys (RFC 6066 6).
const (
	preAgreed = iota
	byKeyHash
	byName
	byCertificateHash
)

// Authorities returns the content of certificate_authorities or of trusted_ca_keys.
func (e Extensions) Authorities(id ExtensionID) ([]Authority, error) {
	var all []Authority
	list, ok := e.list(id)
	for ok && !list.Empty() {
		var a Authority
		kind := uint8(byName)
		if id == ExtTrustedCAKeys {
			list.ReadUint8(&kind)
		}
		switch kind {
		case preAgreed:
		case byKeyHash:
			ok = list.ReadBytes(&a.KeyHash, sha1.Size)
		case byName:
			ok = list.ReadUint16LengthPrefixed((*cryptobyte.String)(&a.Name)) && len(a.Name) > 0
		case byCertificateHash:
			ok = list.ReadBytes(&a.CertificateHash, sha1.Size)
		default:
			ok = false
		}
		all = append(all, a)
	}
	if !ok {
		return nil, id.check(false)
	}
	return all, nil
}

// HashMatches reports whether the authority is a hash of that root or of its key.
func (a Authority) HashMatches(root *x509.Certificate) bool {
	is := func(hash, data []byte) bool { sum := sha1.Sum(data); return bytes.Equal(hash, sum[:]) }
	if key, ok := root.PublicKey.(*ecdsa.PublicKey); ok {
		// Stacks differ on whether the point or its whole SubjectPublicKeyInfo is hashed.
		if point, err := key.Bytes(); err == nil && is(a.KeyHash, point) {
			return true
		}
	}
	return is(a.KeyHash, root.RawSubjectPublicKeyInfo) || is(a.CertificateHash, root.Raw)
}

// Authorities makes certificate_authorities from the roots' names, or trusted_ca_keys from their hashes.
func Authorities(id ExtensionID, roots []*x509.Certificate) Extension {
	var items []byte
	for _, root := range roots {
		if id == ExtTrustedCAKeys {
			sum := sha1.Sum(root.Raw)
			items = append(append(items, byCertificateHash), sum[:]...)
		} else {
			items = append(items, listOf(id, root.RawSubject).Data...)
		}
	}
	return listOf(id, items)
}
