package sdp_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/netip"
	"reflect"
	"testing"

	"v2gbench/stack/sdp"
)

func Example() {
	request := sdp.Request{Security: sdp.NoTLS, Transport: sdp.TCP}
	fmt.Printf("%X\n", request.Append(nil))
	// Output: 01FE9000000000021000
}

var datagrams = map[string]sdp.Message{
	"01fe9000000000020000": &sdp.Request{Security: sdp.TLS, Transport: sdp.TCP},
	"01fe900000000002ff10": &sdp.Request{Security: 0xFF, Transport: sdp.UDP},
	"01fe900100000014fe80000000000000020187fffe123456c3501000": &sdp.Response{
		Address: netip.MustParseAddrPort("[fe80::201:87ff:fe12:3456]:50000"), Security: sdp.NoTLS,
	},

	"":                       nil,
	"01fe90000000000110":     nil,
	"01fe900000000002100000": nil,
	"01fe9001000000021000":   nil,
	"01fe8001000000021000":   nil,
	"fffe9000000000021000":   nil,
}

func TestWireFormat(t *testing.T) {
	for text, want := range datagrams {
		wire, _ := hex.DecodeString(text)
		got, err := sdp.Parse(wire)
		if !reflect.DeepEqual(got, want) || (err == nil) != (want != nil) {
			t.Errorf("%s: got %+v, %v; want %+v", text, got, err, want)
		}
		if want != nil && !bytes.Equal(want.Append(nil), wire) {
			t.Errorf("%+v: got %x, want %s", want, want.Append(nil), text)
		}
	}
}

func FuzzParse(f *testing.F) {
	for text := range datagrams {
		wire, _ := hex.DecodeString(text)
		f.Add(wire)
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		if m, err := sdp.Parse(wire); err == nil && !bytes.Equal(m.Append(nil), wire) {
			t.Fatalf("%x came back as %x", wire, m.Append(nil))
		}
	})
}
