package v2gtp_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"testing"

	"v2gbench/stack/v2gtp"
)

func unhex(s string) []byte {
	b, _ := hex.DecodeString(s)
	return b
}

func Example() {
	frame := v2gtp.Append(nil, v2gtp.EXI, []byte{0x80, 0x40, 0x00, 0x40})
	t, payload, err := v2gtp.Parse(frame)
	fmt.Printf("%X\n%v %X %v\n", frame, t, payload, err)
	// Output:
	// 01FE80010000000480400040
	// 0x8001 80400040 <nil>
}

func TestParseRefuses(t *testing.T) {
	for wire, want := range map[string]error{
		"":                     v2gtp.ErrLength,
		"01fe8001000000":       v2gtp.ErrLength,
		"01fe80010000000280":   v2gtp.ErrLength,
		"01fe8001000000018080": v2gtp.ErrLength,
		"fffe80010000000180":   v2gtp.ErrVersion,
		"01ff80010000000180":   v2gtp.ErrVersion,
		"01fe800100100001":     v2gtp.ErrTooLarge,
	} {
		if _, _, err := v2gtp.Parse(unhex(wire)); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", wire, err, want)
		}
	}
}

func TestCut(t *testing.T) {
	for _, c := range []struct {
		name, stream string
		n            int
		err          error
	}{
		{"nothing", "", 0, nil},
		{"part of a header", "01fe80", 0, nil},
		{"part of a payload", "01fe80010000000280", 0, nil},
		{"empty payload", "01fe800100000000", 8, nil},
		{"two in a segment", "01fe8001000000018001fe80010000000180", 9, nil},
		{"noise before a header", "aabb01fe80010000000180", 2, v2gtp.ErrVersion},
		{"noise that ends like a header's start", "aabb01", 2, v2gtp.ErrVersion},
		{"too large", "01fe8001ffffffff", 8, v2gtp.ErrTooLarge},
	} {
		if n, err := v2gtp.Cut(unhex(c.stream)); n != c.n || !errors.Is(err, c.err) {
			t.Errorf("%s: got %d, %v; want %d, %v", c.name, n, err, c.n, c.err)
		}
	}
}

func FuzzCut(f *testing.F) {
	f.Add(unhex("01fe80010000000480400040"))
	f.Add(unhex("0101fe8001ffffffff01fe9000000000021000"))
	f.Fuzz(func(t *testing.T, stream []byte) {
		for {
			n, err := v2gtp.Cut(stream)
			if n == 0 {
				return
			}
			if err == nil {
				kind, payload, err := v2gtp.Parse(stream[:n])
				if err != nil || !bytes.Equal(v2gtp.Append(nil, kind, payload), stream[:n]) {
					t.Fatalf("%X was cut as a message, but does not come back: %v", stream[:n], err)
				}
			}
			stream = stream[n:]
		}
	})
}
