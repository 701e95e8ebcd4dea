package emulator_test

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/instruments/emulator"
)

func TestFaults(t *testing.T) {
	for fault, want := range map[emulator.Fault]string{
		emulator.Healthy: `heard "ac", replied "ac" after 0s`,
		emulator.Silent:  `heard "", replied "" after 5s`,
		emulator.Mute:    `heard "ac", replied "" after 5s`,
		emulator.Late:    `heard "ac", replied "ac" after 1.5s`,
		emulator.Gone:    `heard "", replied "" after 0s`,
	} {
		synctest.Test(t, func(t *testing.T) {
			var heard []byte
			p := emulator.New(emulator.Protocol{
				Split: bufio.ScanBytes, Gap: 10 * time.Millisecond, Idle: 5 * time.Second,
				Answer: func(b []byte) []byte { heard = append(heard, b...); return bytes.Clone(b) },
			})
			conn, err := p.Dial(t.Context())
			if err != nil {
				t.Fatal(err)
			}
			p.SetFault(fault)
			for i, pause := range []time.Duration{0, 9 * time.Millisecond, 10 * time.Millisecond} {
				time.Sleep(pause)
				_, _ = conn.Write([]byte{'a' + byte(i)})
			}
			sent, replies := time.Now(), make([]byte, 2)
			n, _ := io.ReadFull(conn, replies)
			p.Close()
			if got := fmt.Sprintf("heard %q, replied %q after %v", heard, replies[:n], time.Since(sent)); got != want {
				t.Errorf("fault %d: %s, want %s", fault, got, want)
			}
			if _, err := p.Dial(t.Context()); err == nil {
				t.Error("a closed port can be dialled")
			}
		})
	}
}

func ExampleNew() {
	device := emulator.New(emulator.Protocol{Split: bufio.ScanLines, Answer: func(line []byte) []byte {
		return append(bytes.ToUpper(line), '\n')
	}})
	defer device.Close()
	conn, _ := device.Dial(context.Background())
	fmt.Fprintln(conn, "hello")
	reply, _ := bufio.NewReader(conn).ReadString('\n')
	fmt.Print(reply)
	// Output: HELLO
}
