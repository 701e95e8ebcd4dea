// Package message finds the codec of a schema set by name, namespace or V2GTP payload type. The packages below it hold the
// Go types of each set, made from the schemas by exigen:
//
//   - A message is a struct named as its element. It holds its Header, also in DIN 70121 and ISO 15118-2.
//   - Other types and all fields are named as in the schema. An enumeration's constants are like ResponseCode_OK.
//   - An optional field is a pointer, or a nil slice. A list is a slice.
//   - A substitution group or a choice is a sealed interface, whose comment lists the members.
//   - An extension embeds its base, which Base returns. The fields of an abstract base are written out instead.
package message

import (
	"slices"
	"strings"

	"v2gbench/stack/exi"
	"v2gbench/stack/message/acdp"
	"v2gbench/stack/message/appprotocol"
	"v2gbench/stack/message/deriec"
	"v2gbench/stack/message/dersae"
	"v2gbench/stack/message/din"
	"v2gbench/stack/message/iso2"
	"v2gbench/stack/message/iso20"
	"v2gbench/stack/message/iso20ac"
	"v2gbench/stack/message/iso20dc"
	"v2gbench/stack/message/wpt"
	"v2gbench/stack/message/xmldsig"
)

var codecs = []*exi.Codec{
	appprotocol.Codec, din.Codec, iso2.Codec, iso20.Codec, iso20dc.Codec, iso20ac.Codec,
	deriec.Codec, dersae.Codec, wpt.Codec, acdp.Codec, xmldsig.Codec,
}

// Codecs returns the codec of every schema set.
func Codecs() []*exi.Codec { return slices.Clone(codecs) }

func find(match func(*exi.Codec) bool) *exi.Codec {
	if i := slices.IndexFunc(codecs, match); i >= 0 {
		return codecs[i]
	}
	return nil
}

// ByName returns the codec of a set such as "din" or "iso20-dc", or nil.
func ByName(name string) *exi.Codec {
	return find(func(c *exi.Codec) bool { return strings.EqualFold(c.Name(), name) })
}

// ByNamespace returns the codec for a namespace of the handshake, or nil.
func ByNamespace(namespace string) *exi.Codec {
	return find(func(c *exi.Codec) bool { return c.Namespace() == namespace })
}

// ByPayloadType returns the codec for a V2GTP payload type, or nil. Type 0x8001 carries the handshake, DIN 70121 and
// ISO 15118-2 alike: agreed is the codec that the handshake chose, or nil before it.
func ByPayloadType(payloadType uint16, agreed *exi.Codec) *exi.Codec {
	switch {
	case payloadType == 0:
		return nil
	case agreed != nil && agreed.PayloadType() == payloadType:
		return agreed
	case payloadType == 0x8101, payloadType == 0x8102, payloadType == 0x8104: // side streams of ISO 15118-20
		return iso20.Codec
	case payloadType == 0x8103:
		return acdp.Codec
	}
	return find(func(c *exi.Codec) bool { return c.PayloadType() == payloadType })
}

// Signature returns the place of the signature in a message's header, or nil if it has no header.
func Signature(m exi.Message) **xmldsig.SignatureType {
	switch m := m.(type) {
	case din.Message:
		return &m.GetHeader().Signature
	case iso2.Message:
		return &m.GetHeader().Signature
	case iso20.Message:
		return &m.GetHeader().Signature
	}
	return nil
}
