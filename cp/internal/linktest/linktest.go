// Package linktest connects a driver to an emulator in tests: over a real serial port or socket, or with a record of
// what was written.
package linktest

import (
	"context"
	"encoding/hex"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/creack/pty"
	"go.bug.st/serial"

	"v2gbench/cp"
)

// Serial serves an emulator on a pseudo-terminal, and returns a port that opens the other end as a serial port.
func Serial(t *testing.T, baud int, serve func(io.ReadWriteCloser)) cp.Port {
	master, slave, err := pty.Open()
	if err != nil {
		t.Fatal(err)
	}
	var serving sync.WaitGroup
	t.Cleanup(func() {
		slave.Close() // with the driver's end closed as well, this ends the emulator's read
		serving.Wait()
		master.Close()
	})
	start := sync.OnceFunc(func() { serving.Go(func() { serve(master) }) })
	return cp.Port{Name: slave.Name(), Dial: func(context.Context) (cp.Conn, error) {
		port, err := serial.Open(slave.Name(), &serial.Mode{BaudRate: baud})
		if err != nil {
			return nil, err
		}
		start() // only now is the terminal raw
		return &serialConn{Port: port}, nil
	}}
}

type serialConn struct {
	serial.Port
	deadline time.Time
}

func (c *serialConn) SetReadDeadline(t time.Time) error {
	c.deadline = t
	return nil
}

func (*serialConn) SetWriteDeadline(time.Time) error { return nil }

// Read turns the library's "0, nil" into a timeout.
func (c *serialConn) Read(b []byte) (int, error) {
	if err := c.SetReadTimeout(max(time.Until(c.deadline), time.Millisecond)); err != nil {
		return 0, err
	}
	n, err := c.Port.Read(b)
	if n == 0 && err == nil {
		return 0, os.ErrDeadlineExceeded
	}
	return n, err
}

// TCP serves an emulator on a loopback socket, as a serial bridge would.
func TCP(t *testing.T, serve func(io.ReadWriteCloser)) cp.Port {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			serving.Go(func() { serve(conn) })
		}
	})
	t.Cleanup(func() {
		listener.Close()
		serving.Wait()
	})
	address := listener.Addr().String()
	return cp.Port{Name: "tcp://" + address, Dial: func(ctx context.Context) (cp.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "tcp", address)
	}}
}

// Tap records what a driver writes.
type Tap struct {
	mu      sync.Mutex
	written []byte
}

// Port returns a port that leads through the tap.
func (t *Tap) Port(dial func(context.Context) (cp.Conn, error)) cp.Port {
	return cp.Port{Name: "/dev/tapped", Dial: func(ctx context.Context) (cp.Conn, error) {
		conn, err := dial(ctx)
		return tapped{conn, t}, err
	}}
}

// Take returns what has been written since the last call.
func (t *Tap) Take() []byte {
	t.mu.Lock()
	defer t.mu.Unlock()
	written := t.written
	t.written = nil
	return written
}

type tapped struct {
	cp.Conn
	tap *Tap
}

func (c tapped) Write(b []byte) (int, error) {
	c.tap.mu.Lock()
	c.tap.written = append(c.tap.written, b...)
	c.tap.mu.Unlock()
	return c.Conn.Write(b)
}

// Hex reads bytes written as "02 03".
func Hex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Await reads a front end until it says what is wanted.
func Await(t testing.TB, f cp.FrontEnd, want func(cp.Reading) bool) {
	t.Helper()
	for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(10 * time.Millisecond) {
		if r, err := f.Read(t.Context()); err == nil && want(r) {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("still reading %+v, %v", r, err)
		}
	}
}
