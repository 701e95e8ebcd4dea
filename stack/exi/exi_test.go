package exi_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math/big"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"v2gbench/.ci/need"
	"v2gbench/stack/exi"
	"v2gbench/stack/internal/exibits"
	"v2gbench/stack/message"
	"v2gbench/stack/message/appprotocol"
	"v2gbench/stack/message/deriec"
	"v2gbench/stack/message/din"
	"v2gbench/stack/message/iso2"
	"v2gbench/stack/message/iso20ac"
)

const failed = "<ResponseCode>Failed_NoNegotiation</ResponseCode>"

// undeclared holds handshake responses that stray from the schema, with the bytes that EXIficient makes of them.
var undeclared = []struct{ name, attrs, content, hex string }{
	{"missing element", ``, `<SchemaID>1</SchemaID>`, "8074804c0cc500"},
	{"nothing", ``, ``, "8060"},
	{"unknown enumeration value", ``, `<ResponseCode>Maybe</ResponseCode>`, "805c0e9ac2f2c4cb10"},
	{"number out of range", ``, failed + `<SchemaID>300</SchemaID>`, "8048702999818400"},
	{"unknown attribute", ` a="1"`, failed + ``, "806c8130819891"},
	{"stray text", ``, failed + `hi`, "8049411a1a50"},
	{"learned grammar", ``, failed + `<v:x xmlns:v="urn:v" k="1"><y>1</y><y>2</y><v:x k="2"/></v:x>`, "8049002bab9371d3b013c2409ac0cc710279c0cc510080199260040cca24"},
	{"nil", ` xmlns:i="http://www.w3.org/2001/XMLSchema-instance" i:nil="true"`, ``, "806a"},
	{"type cast", ``, failed + `<SchemaID xmlns:i="http://www.w3.org/2001/XMLSchema-instance" xmlns:xs="http://www.w3.org/2001/XMLSchema" i:type="xs:int">-7</SchemaID>`, "80484c00750600"},
}

func handshakeResponse(attrs, content string) string {
	return `<a:supportedAppProtocolRes xmlns:a="urn:iso:15118:2:2010:AppProtocol"` + attrs + ">" + content + "</a:supportedAppProtocolRes>"
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want one with %q", err, text)
	}
}

func TestUndeclaredContent(t *testing.T) {
	c := appprotocol.Codec
	for _, tc := range undeclared {
		t.Run(tc.name, func(t *testing.T) {
			text := handshakeResponse(tc.attrs, tc.content)
			sameBytes(t, "the XML", must(c.AppendElement(nil, must(exi.ParseXML([]byte(text)))(t), exi.Document))(t), tc.hex)
			root := must(c.DecodeElement(must(hex.DecodeString(tc.hex))(t), exi.Document))(t)
			if got := c.XML(root, ""); !slices.Equal(tokens(got), tokens(text)) {
				t.Errorf("decodes to %s", got)
			}
			if len(c.Check(root)) == 0 {
				t.Error("Check finds nothing")
			}
		})
	}
}

func TestNewIsValid(t *testing.T) {
	for _, c := range message.Codecs() {
		for _, name := range c.Messages() {
			m, violations, err := c.DecodeChecked(must(c.Encode(must(c.New(name))(t)))(t))
			if err != nil || violations != nil || m.Name() != name {
				t.Fatalf("%s %s: %v, %v", c.Name(), name, violations, err)
			}
			if _, ok := m.(exi.Response); ok != strings.HasSuffix(name, "Res") {
				t.Errorf("%s %s: is a Response: %v", c.Name(), name, ok)
			}
		}
	}
	res := must(deriec.Codec.New("AC_ChargeLoopRes"))(t).(*iso20ac.AC_ChargeLoopRes)
	if _, ok := res.CLResControlMode.(*iso20ac.Scheduled_AC_CLResControlModeType); !ok {
		t.Errorf("the least control mode is %T", res.CLResControlMode)
	}
	_, err := din.Codec.New("PrechargeReq")
	wantError(t, err, "the nearest is PreChargeReq")
}

func TestNewSatisfiesXmllint(t *testing.T) {
	xmllint, schemas := need.Tool(t, "xmllint", "libxml2-utils"), need.Shared(t, "reference/schemas")
	for set, entry := range map[string]string{
		"din": "din/V2G_CI_MsgDef", "iso2": "iso2/V2G_CI_MsgDef", "iso20-common": "iso20/V2G_CI_CommonMessages",
		"iso20-dc": "iso20/V2G_CI_DC", "der-sae": "iso20/V2G_CI_AC_DER_SAE", "wpt": "iso20/V2G_CI_WPT", "acdp": "iso20/V2G_CI_ACDP",
	} {
		c, dir := message.ByName(set), t.TempDir()
		args := []string{"--nonet", "--noout", "--schema", filepath.Join(schemas, entry+".xsd")}
		for _, name := range c.Messages() {
			args = append(args, filepath.Join(dir, name))
			if err := os.WriteFile(args[len(args)-1], []byte(c.XML(must(c.Element(must(c.New(name))(t)))(t), "\t")), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		if out, err := exec.Command(xmllint, args...).CombinedOutput(); err != nil {
			t.Errorf("%s: %v\n%s", set, err, out)
		}
	}
}

func TestTypedValuesPastLimits(t *testing.T) {
	req := &appprotocol.SupportedAppProtocolReq{AppProtocol: slices.Repeat([]appprotocol.AppProtocolType{{Priority: 1}}, 21)}
	req.AppProtocol[0] = appprotocol.AppProtocolType{ProtocolNamespace: strings.Repeat("é", 101), Priority: 32}
	req.AppProtocol[1].Priority = 0
	m, violations, err := appprotocol.Codec.DecodeChecked(must(appprotocol.Codec.Encode(req))(t))
	if err != nil || !slices.Equal(m.(*appprotocol.SupportedAppProtocolReq).AppProtocol, req.AppProtocol) {
		t.Fatalf("read back as %v, %v", m, err)
	}
	want := []exi.Violation{
		{Path: "supportedAppProtocolReq.AppProtocol[0].ProtocolNamespace", Reason: "has 101 characters; the most is 100"},
		{Path: "supportedAppProtocolReq.AppProtocol[0].Priority", Reason: "is 32; the most is 20"},
		{Path: "supportedAppProtocolReq.AppProtocol[1].Priority", Reason: "is 0; the least is 1", Undeclared: true},
		{Path: "supportedAppProtocolReq.AppProtocol", Reason: "occurs 21 times; the most is 20", Undeclared: true},
	}
	if !slices.Equal(violations, want) {
		t.Errorf("violations %v", violations)
	}
	_, err = appprotocol.Codec.Decode(must(appprotocol.Codec.Encode(&appprotocol.SupportedAppProtocolRes{ResponseCode: 3}))(t))
	wantError(t, err, "bit 12, in supportedAppProtocolRes.ResponseCode: there is no enumeration value 3")
}

func TestMessagesThatCannotBeEncoded(t *testing.T) {
	var noStatus *din.DC_EVSEStatusType
	for _, tc := range []struct {
		codec *exi.Codec
		m     exi.Message
		want  string
	}{
		{din.Codec, nil, "not a message of din"},
		{din.Codec, (*din.PreChargeReq)(nil), "not a message of din"},
		{din.Codec, &iso2.PreChargeReq{}, "not a message of din"},
		{din.Codec, &din.PowerDeliveryRes{}, "PowerDeliveryRes.EVSEStatus is required"},
		{din.Codec, &din.PowerDeliveryRes{EVSEStatus: noStatus}, "EVSEStatus: *din.DC_EVSEStatusType is nil"},
		{iso2.Codec, &iso2.ServiceDiscoveryRes{}, "PaymentOptionList.PaymentOption is required"},
		{iso20ac.Codec, &iso20ac.AC_ChargeLoopRes{CLResControlMode: &deriec.DER_Dynamic_AC_CLResControlModeType{}}, "not of the set iso20-ac"},
	} {
		buf, err := tc.codec.Append([]byte("kept"), tc.m)
		if wantError(t, err, tc.want); string(buf) != "kept" {
			t.Errorf("the buffer became %q", buf)
		}
	}
}

func TestCutStreams(t *testing.T) {
	for _, tc := range chargeLoop {
		data := must(hex.DecodeString(tc.hex))(t)
		for n := range data {
			_, err := tc.codec.Decode(data[:n])
			if e, ok := errors.AsType[*exi.Error](err); !ok || e.Bit > 8*n || e.Reason != "the stream ends too early" {
				t.Errorf("%s cut to %d bytes: %v", tc.name, n, err)
			}
		}
	}
}

func TestDecodedMessageOwnsItsBytes(t *testing.T) {
	tc := chargeLoop[3]
	data := must(hex.DecodeString(tc.hex))(t)
	m := must(tc.codec.Decode(data))(t)
	clear(data)
	_ = append(m.GetSessionID(), bytes.Repeat([]byte{0xff}, 8)...)
	sameBytes(t, "the message", must(tc.codec.Encode(m))(t), tc.hex)
}

func TestHostileStreams(t *testing.T) {
	stream := func(write func(w *exibits.Writer)) []byte {
		var w exibits.Writer
		w.Bits(8, 0x80)
		write(&w)
		data, _ := w.Finish()
		return data
	}
	unknownRoot := func(w *exibits.Writer) {
		w.Bits(2, 2)
		w.Bits(3, 1)
		w.Runes("x", 1)
	}
	for want, data := range map[string][]byte{
		"the limit is":    make([]byte, exi.MaxSize+1),
		"carries options": {0xa0, 0},
		"ends too early":  stream(func(w *exibits.Writer) { w.Bits(5, 0); w.Varint(1 << 32) }),
		"not a character": stream(func(w *exibits.Writer) { w.Bits(5, 0); w.Varint(3); w.Varint(0xd800) }),
		"number is too long": stream(func(w *exibits.Writer) {
			w.Text(5, "a")
			w.Bits(2, 0)
			w.Magnitude(new(big.Int).Lsh(big.NewInt(1), 1000))
		}),
		"nested more than": stream(func(w *exibits.Writer) {
			unknownRoot(w)
			w.Bits(2, 2)
			w.Bits(3, 1)
			w.Varint(0)
			w.Bits(3, 7) // "x", after the schema's seven unqualified names
			for range 1000 {
				w.Bits(32, 0)
			}
		}),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := appprotocol.Codec.Decode(data)
		runtime.ReadMemStats(&after)
		if wantError(t, err, want); after.TotalAlloc-before.TotalAlloc > 1<<20 {
			t.Errorf("%s: took %d bytes", want, after.TotalAlloc-before.TotalAlloc)
		}
	}
}

func TestXMLAsPeopleSaveIt(t *testing.T) {
	body := strings.ReplaceAll(handshakeResponse("", "\n  <!-- é -->\n  "+failed+"\n  <SchemaID> 7 </SchemaID>\n"), "\n", "\r\n")
	declared := func(encoding string) string {
		return fmt.Sprintf("<?xml version='1.0' encoding='%s'?>\n%s\n", encoding, body)
	}
	for name, text := range map[string]string{
		"plain":    body,
		"BOM":      "\ufeff" + declared("UTF-8"),
		"Latin-1":  strings.ReplaceAll(declared("ISO-8859-1"), "é", "\xe9"),
		"UTF-16LE": must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(declared("UTF-16")))(t),
		"UTF-16BE": must(unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(declared("UTF-8")))(t),
	} {
		sameBytes(t, name, must(appprotocol.Codec.AppendElement(nil, must(exi.ParseXML([]byte(text)))(t), exi.Document))(t), "804801c0")
	}
	for text, want := range map[string]string{
		"":                         "no XML element",
		"<a>\n<b></a>":             "line 2",
		"<a/><a/>":                 "second root",
		"<a b='1' b='2'/>":         "comes twice",
		strings.Repeat("<a>", 100): "nested more than",
		"<!DOCTYPE a [<!ENTITY e SYSTEM 'e.txt'>]><a>&e;</a>": "entity",
	} {
		_, err := exi.ParseXML([]byte(text))
		wantError(t, err, want)
	}
}

func TestXMLKeepsTextAsText(t *testing.T) {
	const text = "<&\"\x00\x1b[2J\r\n\u009b\u202e]]>"
	m := &appprotocol.SupportedAppProtocolReq{AppProtocol: []appprotocol.AppProtocolType{{ProtocolNamespace: text, Priority: 1}}}
	line := appprotocol.Codec.XML(must(appprotocol.Codec.Element(m))(t), "")
	got := must(must(exi.ParseXML([]byte(line)))(t).Get("ProtocolNamespace"))(t)
	if got != text || strings.ContainsAny(line, "\x00\x1b\r\n\u009b\u202e") {
		t.Errorf("%q reads back as %q", line, got)
	}
}
