package redact

import (
	"net/netip"
	"testing"

	"v2gbench/results/timeline"
	"v2gbench/stack/message/iso2"
	"v2gbench/stack/v2gtp"
)

func TestOneAddressHasOneStandInEverywhere(t *testing.T) {
	payload, err := iso2.Codec.Encode(&iso2.SessionSetupReq{EVCCID: []byte{0x98, 0xed, 0x5c, 0xda, 0xd9, 0x98}})
	if err != nil {
		t.Fatal(err)
	}
	m := &timeline.Message{Wire: v2gtp.Append(nil, v2gtp.EXI, append(payload, "trailing secret"...))}
	new(timeline.Decoder).Decode(m)

	r := New()
	open := r.Event(&timeline.TCPOpen{Client: netip.MustParseAddrPort("[fe80::9aed:5cff:feda:d998]:50000")}).(*timeline.TCPOpen)
	redacted := r.Event(m).(*timeline.Message)
	note := r.Event(&timeline.Note{Text: "98:ED:5C:DA:D9:98 at fe80::9aed:5cff:feda:d998 is 98ED5CDAD998; 12:30:05."}).(*timeline.Note)

	if got := open.Client.String(); got != "[fe80::ff:fe00:1]:50000" {
		t.Errorf("address %s", got)
	}
	if id := redacted.Body.(*iso2.SessionSetupReq).EVCCID; string(id) != "\x02\x00\x00\x00\x00\x01" || len(redacted.Wire) != v2gtp.HeaderLen+len(payload) {
		t.Errorf("EVCCID %x in %x", id, redacted.Wire)
	}
	if note.Text != "02:00:00:00:00:01 at fe80::ff:fe00:1 is 020000000001; 12:30:05." {
		t.Errorf("text %q", note.Text)
	}
	if m.Body.(*iso2.SessionSetupReq).EVCCID[0] != 0x98 {
		t.Error("the original was changed")
	}
}

func TestWhatCannotBeReadIsBlanked(t *testing.T) {
	r := New()
	m := r.Event(&timeline.Message{Wire: v2gtp.Append(nil, v2gtp.EXI, []byte("VIN"))}).(*timeline.Message)
	garbage := r.Event(&timeline.Garbage{Wire: []byte("VIN")}).(*timeline.Garbage)
	if string(m.Wire[v2gtp.HeaderLen:])+string(garbage.Wire) != "\x00\x00\x00\x00\x00\x00" || r.Event(&timeline.Secret{}) != nil {
		t.Errorf("left %q and %q", m.Wire, garbage.Wire)
	}
}

func TestStandInKeepsTheForm(t *testing.T) {
	for given, want := range map[string]string{
		"DE*PNX*E12345*1": "ZZ*000*E0000001", "DEPNXC123456789": "ZZ000C000000001", "AB123E": "000001", "TUlJQg==": "00001A==", "00": "00",
	} {
		if got := New().value(given); got != want {
			t.Errorf("%s became %s, want %s", given, got, want)
		}
	}
}
