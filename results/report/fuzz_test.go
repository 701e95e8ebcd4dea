package report_test

import (
	"bytes"
	"testing"

	"v2gbench/results/report"
	"v2gbench/results/timeline"
)

// FuzzWire gives the same bytes as each kind of event that the report decodes.
func FuzzWire(f *testing.F) {
	f.Add(supply().Wire)
	f.Add(said("PaymentDetailsReq").Wire)
	f.Add([]byte("\x0b\x00\x00\x08\x00\x00\x05\x00\x00\x02\x30\x00"))
	f.Add([]byte("\x0b\x00\x00\x0b\x00\x00\x00\x07\x00\x00\x02\x30\x00\x00\x00"))
	f.Add(append([]byte("\xff\xff\xff\xff\xff\xff\x02\x00\x00\x00\x00\x01\x88\xe1\x01\x6e\x60\x00\x00"), bytes.Repeat([]byte{58}, 110)...))
	f.Add([]byte{})
	f.Fuzz(func(t *testing.T, wire []byte) {
		r, m := newRecord(timeline.Start{}), &timeline.Message{Conn: 1, Party: timeline.EV, Wire: wire}
		new(timeline.Decoder).Decode(m)
		r.add(m, &timeline.HomePlug{Type: 0x606e, Frame: wire}, &timeline.SDPResponse{Wire: wire},
			&timeline.TLSHandshake{Conn: 1, Wire: wire}, &timeline.Note{Warning: true, Text: string(wire)})
		if n := bytes.Count(r.page(report.About{}), []byte("</script")); n != 2 {
			t.Errorf("the page ends %d scripts", n)
		}
	})
}
