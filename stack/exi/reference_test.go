package exi_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"encoding/xml"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"v2gbench/.ci/need"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	"v2gbench/stack/message/xmldsig"
)

type row struct {
	Name, Schema, Message, Grammar, Hex, XML string
	Roundtrip                                bool
	Valid                                    *bool    `json:"xsd_valid"`
	Invalid                                  []string `json:"invalid_elements"`
	Tags                                     []string

	SignedInfo        string `json:"signed_info_hex"`
	SignedInfoGrammar string `json:"signed_info_grammar"`
	References        []struct {
		URI      string
		Fragment string `json:"fragment_hex"`
	}
}

func readRows(t testing.TB, name string) (rows []row) {
	data, err := os.ReadFile(filepath.Join(need.Shared(t, "reference/exi"), name+".jsonl"))
	if err != nil {
		t.Fatal(err)
	}
	for line := range bytes.Lines(data) {
		var r row
		if err := json.Unmarshal(line, &r); err != nil {
			t.Fatal(err)
		}
		rows = append(rows, r)
	}
	if len(rows) == 0 {
		t.Fatalf("%s has no rows", name)
	}
	return rows
}

// must fails the test on an error, as in must(f())(t).
func must[T any](v T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return v
	}
}

// tokens reads XML without our parser, into a form that does not depend on prefixes or the order of attributes.
func tokens(text string) (out []string) {
	d := xml.NewDecoder(strings.NewReader(text))
	for {
		token, err := d.Token()
		switch token := token.(type) {
		case xml.StartElement:
			out = append(out, "<"+token.Name.Space+" "+token.Name.Local)
			start := len(out)
			for _, a := range token.Attr {
				if a.Name.Space != "xmlns" && a.Name.Local != "xmlns" {
					out = append(out, "@"+a.Name.Space+" "+a.Name.Local+"="+a.Value)
				}
			}
			slices.Sort(out[start:])
		case xml.EndElement:
			out = append(out, ">")
		case xml.CharData:
			out = append(out, "="+string(token))
		case nil:
			return append(out, err.Error())
		}
	}
}

func sameBytes(t testing.TB, what string, got []byte, wantHex string) {
	t.Helper()
	if hex.EncodeToString(got) != wantHex {
		t.Errorf("%s gives\n%.300x, want\n%.600s", what, got, wantHex)
	}
}

func TestReferenceRows(t *testing.T) {
	var d exi.Decoder // one for all, so that anything left over from an earlier row shows
	for _, c := range message.Codecs() {
		for _, r := range readRows(t, c.Name()) {
			t.Run(c.Name()+"/"+r.Name, func(t *testing.T) { testRow(t, c, &d, r) })
		}
	}
}

func testRow(t *testing.T, c *exi.Codec, d *exi.Decoder, r row) {
	data, grammar := must(hex.DecodeString(r.Hex))(t), exi.Document
	if r.Grammar == "fragment" {
		grammar = exi.Fragment
	}
	root := must(c.DecodeElement(data, grammar))(t)
	if got := c.XML(root, ""); !slices.Equal(tokens(got), tokens(r.XML)) {
		t.Fatalf("decodes to\n%.3000s, want\n%.3000s", got, r.XML)
	}
	canonical := must(c.AppendElement(nil, must(exi.ParseXML([]byte(r.XML)))(t), grammar))(t)
	if r.Roundtrip {
		sameBytes(t, "the XML", canonical, r.Hex)
	}
	if grammar == exi.Fragment {
		return
	}
	m, violations, err := c.DecodeChecked(data)
	if err != nil || m.Name() != r.Message {
		t.Fatalf("DecodeChecked gives %T, %v", m, err)
	}
	var invalid []string
	for _, v := range violations {
		invalid = append(invalid, v.Path[strings.LastIndex(v.Path, ".")+1:])
	}
	if !slices.Equal(invalid, r.Invalid) || !slices.Equal(violations, c.Check(root)) {
		t.Errorf("violations %v and %v; xmllint says %v", violations, c.Check(root), r.Invalid)
	}
	if !reflect.DeepEqual(m, must(c.Message(root))(t)) && !strings.Contains(r.XML, "SerialNumber") { // big.Int has several forms of zero
		t.Error("the generated and the general decoder disagree")
	}
	want := hex.EncodeToString(canonical)
	sameBytes(t, "the message", must(c.Encode(m))(t), want)
	sameBytes(t, "the reused message", must(c.Encode(must(d.Decode(c, data))(t)))(t), want)
	sameBytes(t, "the message's tree", must(c.AppendElement(nil, must(c.Element(m))(t), grammar))(t), want)
	if r.Roundtrip && len(invalid) == 0 && !strings.Contains(r.XML, "KeyInfo") && !strings.Contains(r.XML, ":Object") && !c.Fast(data) {
		t.Error("an ordinary message left the generated codec")
	}
}

func TestSignedMessages(t *testing.T) {
	for _, r := range readRows(t, "signed/messages") {
		t.Run(r.Name, func(t *testing.T) {
			c, data := message.ByName(r.Schema), must(hex.DecodeString(r.Hex))(t)
			m := must(c.Decode(data))(t)
			info := &(*message.Signature(m)).SignedInfo
			sameBytes(t, "SignedInfo", must(message.ByName(r.SignedInfoGrammar).EncodeFragment("SignedInfo", info))(t), r.SignedInfo)
			for _, ref := range r.References {
				for _, e := range must(c.Element(m))(t).ByID(ref.URI[1:]) {
					sameBytes(t, ref.URI, must(c.AppendElement(nil, e, exi.Fragment))(t), ref.Fragment)
				}
			}
		})
	}
	if _, err := xmldsig.Codec.EncodeFragment("SignedInfo", &xmldsig.ReferenceType{}); err == nil {
		t.Error("a value of another type was encoded")
	}
}
