package rtu

import (
	"bytes"
	"testing"
)

func TestDataIsNotTakenForAFrame(t *testing.T) {
	inner := Frame(1, ReadCoils, []byte{1, 1})
	frame := Frame(1, ReadHolding, append([]byte{8}, append(inner, 0, 0)...))
	for n := range len(frame) {
		if skipped, got, _ := Replies(1)(frame[:n], false); skipped != 0 || got != nil {
			t.Errorf("after %d bytes: skipped %d, found % X", n, skipped, got)
		}
	}
	if _, got, _ := Replies(1)(frame, false); !bytes.Equal(got, frame) {
		t.Errorf("found % X", got)
	}
}

func FuzzSplit(f *testing.F) {
	f.Add([]byte{0x01, 0x85, 0x03, 0x02, 0x91})
	f.Add([]byte{0x00, 0x01, 0x0F, 0x00, 0x00, 0x00, 0x08, 0x01, 0xFF, 0xBE, 0xD5})
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, split := range []func([]byte, bool) (int, []byte, error){Replies(1), Requests(1)} {
			n, frame, _ := split(data, false)
			if frame != nil && (!bytes.HasSuffix(data[:n], frame) || !bytes.Equal(frame, Frame(1, frame[1], frame[2:len(frame)-2]))) {
				t.Errorf("found % X", frame)
			}
		}
	})
}
