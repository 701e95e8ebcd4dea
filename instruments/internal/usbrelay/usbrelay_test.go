package usbrelay_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"v2gbench/instruments"
	"v2gbench/instruments/emulator"
	"v2gbench/instruments/internal/usbrelay"
	"v2gbench/instruments/internal/usbrelay/usbrelayemu"
)

// device passes each write to answer.
func device(t *testing.T, answer func(string) string) instruments.Dial {
	p := emulator.New(emulator.Protocol{
		Split:  bufio.SplitFunc(func(data []byte, _ bool) (int, []byte, error) { return len(data), append([]byte(nil), data...), nil }),
		Answer: func(request []byte) []byte { return []byte(answer(string(request))) },
	})
	t.Cleanup(func() { p.Close() })
	return p.Dial
}

func TestLCUSFrames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sent string
		b, err := usbrelay.OpenLCUS(t.Context(), "relays", device(t, func(s string) string { sent += s; return "" }), 2)
		if err != nil {
			t.Fatal(err)
		}
		err = errors.Join(b.Set(t.Context(), 1, true), b.Set(t.Context(), 1, false), b.Set(t.Context(), 2, true), b.Close())
		synctest.Wait()
		if got := fmt.Sprintf("% X", sent); err != nil || got != "A0 01 01 A2 A0 01 00 A1 A0 02 01 A3 A0 02 00 A2 A0 01 00 A1" {
			t.Errorf("sent %s: %v", got, err)
		}
	})
}

func TestNumatoLines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		replies := map[string]string{
			"\r":             "\n\r>",
			"ver\r":          "ver\n\r00000008\n\r>",
			"id get\r":       "id get\n\r0000\x1b001\n\r>",
			"relay on 0\r":   "relay on 0\n\r>",
			"relay off 0\r":  "relay off 0\n\r>",
			"relay read 0\r": "relay read 0\n\ron\n\r>",
			"relay read A\r": "relay read A\n\roff\n\r>",
			"relay read F\r": "relay read F\n\r>",
		}
		dial := device(t, func(line string) string { return replies[line] })
		if _, err := usbrelay.OpenNumato(t.Context(), "relays", dial, 16); err == nil || !strings.Contains(err.Error(), "number of channels") {
			t.Errorf("with too many channels: %v", err)
		}
		b, err := usbrelay.OpenNumato(t.Context(), "relays", dial, 11)
		if err != nil {
			t.Fatal(err)
		}
		defer b.Close()
		if got := b.Identity().String(); got != "Numato USB relay board 0000 001 00000008" {
			t.Error(got)
		}
		if err := b.Set(t.Context(), 1, true); err != nil {
			t.Error(err)
		}
		if err := b.Set(t.Context(), 1, false); !errors.Is(err, instruments.ErrRefused) {
			t.Errorf("a relay that stays on gives %v", err)
		}
	})
}

func FuzzNumato(f *testing.F) {
	f.Add("\n\ron\n\r>")
	f.Add("\r\n\x1b[2J>>")
	f.Fuzz(func(t *testing.T, tail string) {
		synctest.Test(t, func(t *testing.T) {
			b, err := usbrelay.OpenNumato(t.Context(), "relays", device(t, func(s string) string { return s + tail }), 1)
			var text string
			if err == nil {
				text, err = b.Identity().String(), errors.Join(b.Set(t.Context(), 1, true))
				b.Close()
			}
			if text += fmt.Sprint(err); strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
				t.Errorf("%q is not printable", text)
			}
		})
	})
}

func ExampleOpenNumato() {
	device := usbrelayemu.Numato(4, func(channel int, on bool) { fmt.Println("relay", channel, on) })
	defer device.Close()
	board, err := usbrelay.OpenNumato(context.Background(), "contactors", device.Dial, 4)
	if err != nil {
		panic(err)
	}
	defer board.Close()
	fmt.Println(board.Set(context.Background(), 3, true))
	// Output:
	// relay 3 true
	// <nil>
	// relay 3 false
}
