package exi_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"slices"
	"testing"

	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	"v2gbench/stack/message/iso2"
)

func FuzzDecode(f *testing.F) {
	codecs := message.Codecs()
	for i, c := range codecs {
		for _, name := range c.Messages() {
			f.Add(uint8(i), false, must(c.Encode(must(c.New(name))(f)))(f))
		}
	}
	for _, tc := range chargeLoop {
		f.Add(uint8(slices.Index(codecs, tc.codec)), false, must(hex.DecodeString(tc.hex))(f))
	}
	for _, tc := range undeclared {
		f.Add(uint8(0), false, must(hex.DecodeString(tc.hex))(f))
	}
	f.Add(uint8(1), false, []byte{0x80, 0x9a, 0, 0x10, 0})       // the abstract BodyElement
	f.Add(uint8(0), false, []byte{0x80, 0x98, 0x16, 0x10, 0x80}) // a name with a letter that XML lacks
	f.Add(uint8(2), true, must(iso2.Codec.EncodeFragment("eMAID", &iso2.EMAIDType{Id: "a", Value: "b"}))(f))
	f.Fuzz(func(t *testing.T, set uint8, fragment bool, data []byte) {
		grammar := exi.Document
		if fragment {
			grammar = exi.Fragment
		}
		tryStream(t, codecs[int(set)%len(codecs)], grammar, data)
	})
}

// tryStream holds the generated and the general codec to each other on any bytes.
func tryStream(t *testing.T, c *exi.Codec, grammar exi.Grammar, data []byte) {
	m, violations, typedErr := c.DecodeChecked(data)
	root, err := c.DecodeElement(data, grammar)
	if err != nil {
		if e, ok := errors.AsType[*exi.Error](err); !ok || e.Bit > 8*len(data) {
			t.Fatalf("%x: error without a place in the stream: %v", data, err)
		}
		if typedErr == nil && grammar == exi.Document {
			t.Fatalf("%x: only the generated decoder takes this: %v", data, err)
		}
		return
	}
	if _, err := exi.ParseXML([]byte(c.XML(root, ""))); err != nil {
		t.Fatalf("%x: the XML is not well formed: %v", data, err)
	}
	if stream, err := c.AppendElement(nil, root, grammar); err == nil {
		must(c.DecodeElement(stream, grammar))(t)
	}
	if grammar == exi.Fragment || typedErr != nil {
		return
	}
	if !slices.Equal(violations, c.Check(root)) {
		t.Fatalf("%x: violations %v, but Check finds %v", data, violations, c.Check(root))
	}
	general := must(c.Element(must(c.Message(root))(t)))(t)
	if !bytes.Equal(must(c.Encode(m))(t), must(c.AppendElement(nil, general, grammar))(t)) {
		t.Fatalf("%x: the generated and the general codec disagree", data)
	}
}

func TestEveryBitFlipped(t *testing.T) {
	for _, tc := range chargeLoop {
		data := must(hex.DecodeString(tc.hex))(t)
		for bit := range 8 * len(data) {
			data[bit/8] ^= 1 << (bit % 8)
			tryStream(t, tc.codec, exi.Document, data)
			data[bit/8] ^= 1 << (bit % 8)
		}
	}
}

func FuzzXML(f *testing.F) {
	codecs := message.Codecs()
	for i, c := range codecs {
		for _, name := range c.Messages()[:min(3, len(c.Messages()))] {
			f.Add(uint8(i), c.XML(must(c.Element(must(c.New(name))(f)))(f), " "), "Header.SessionID", "00")
		}
	}
	for _, tc := range undeclared {
		f.Add(uint8(0), handshakeResponse(tc.attrs, tc.content), "SchemaID[2]", "300")
	}
	f.Fuzz(func(t *testing.T, set uint8, text, path, value string) {
		c := codecs[int(set)%len(codecs)]
		root, err := exi.ParseXML([]byte(text))
		if err != nil {
			return
		}
		_ = c.Set(root, path, value)
		c.Check(root)
		_, _ = c.Message(root)
		if stream, err := c.AppendElement(nil, root, exi.Document); err == nil {
			tryStream(t, c, exi.Document, stream)
		}
		_ = root.Omit(path)
	})
}
