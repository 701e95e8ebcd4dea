package message_test

import (
	"fmt"
	"testing"

	"v2gbench/stack/exi"
	"v2gbench/stack/message"
)

func TestByPayloadType(t *testing.T) {
	for _, tc := range []struct {
		payloadType  uint16
		agreed, want string
	}{
		{0x8001, "", "appprotocol"}, {0x8001, "din", "din"}, {0x8001, "iso20-dc", "appprotocol"},
		{0x8002, "iso20-dc", "iso20-common"}, {0x8003, "", "iso20-ac"}, {0x8004, "", "iso20-dc"}, {0x8005, "", "acdp"},
		{0x8006, "", "wpt"}, {0x8010, "iso20-ac", "der-iec"}, {0x8011, "", "der-sae"}, {0x8102, "", "iso20-common"},
		{0x9000, "", ""}, {0, "", ""},
	} {
		if message.ByPayloadType(tc.payloadType, message.ByName(tc.agreed)) != message.ByName(tc.want) {
			t.Errorf("%#x after %q is not %q", tc.payloadType, tc.agreed, tc.want)
		}
	}
}

func TestGuess(t *testing.T) {
	for _, c := range message.Codecs() {
		for _, name := range c.Messages() {
			m, _ := c.New(name)
			data, _ := c.Encode(m)
			readings, err := message.Guess(data, exi.Document, message.Codecs())
			found := false
			for _, r := range readings {
				found = found || r.Codec == c
			}
			if !found {
				t.Errorf("%s %s is not among %d readings: %v", c.Name(), name, len(readings), err)
			}
		}
	}
}

func Example() {
	codec := message.ByNamespace("urn:iso:15118:2:2013:MsgDef")
	m, _ := codec.New("CableCheckRes")
	m.SetSessionID([]byte{0xca, 0xfe})
	res := m.(exi.Response)
	res.SetResponseCode("FAILED_SequenceError")
	fmt.Printf("%s %s %x %s, signed: %v\n", codec.Name(), res.Name(), res.GetSessionID(), res.GetResponseCode(), *message.Signature(m) != nil)
	// Output: iso2 CableCheckRes cafe FAILED_SequenceError, signed: false
}
