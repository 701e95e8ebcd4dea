package wire

import (
	"bytes"
	"errors"
	"io"
	"sync"
	"syscall"

	"v2gbench/stack"
	"v2gbench/stack/transport"
)

// tap is the TCP connection below TLS. It keeps the stamps, and reports segments and the peer's close.
type tap struct {
	transport.Conn
	hooks  *stack.ConnHooks
	peeked []byte
	ended  error

	mu     sync.Mutex // TLS writes its alerts from the reader
	latest [2]transport.Stamp
}

func (t *tap) stamp(d stack.Direction) transport.Stamp {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.latest[d]
}

func (t *tap) crossed(at transport.Stamp, d stack.Direction, data []byte) {
	t.mu.Lock()
	t.latest[d] = at
	t.mu.Unlock()
	if t.hooks.Segment != nil {
		t.hooks.Segment(at, d, bytes.Clone(data))
	}
}

// peek returns the first byte of the stream, and leaves it to be read.
func (t *tap) peek() (byte, error) {
	buffer := make([]byte, readSize)
	n, err := t.Read(buffer)
	t.peeked = buffer[:n]
	return buffer[0], err
}

func (t *tap) Read(p []byte) (int, error) {
	if len(t.peeked) > 0 {
		n := copy(p, t.peeked)
		t.peeked = t.peeked[n:]
		return n, nil
	}
	if t.ended != nil {
		return 0, t.ended
	}
	n, err := t.Conn.Read(p)
	if n > 0 {
		t.crossed(t.ReadStamp(), stack.Received, p[:n])
	}
	if reset := errors.Is(err, syscall.ECONNRESET); reset || errors.Is(err, io.EOF) {
		t.ended = err
		if t.hooks.Closed != nil {
			t.hooks.Closed(t.ReadStamp(), stack.Received, reset)
		}
	}
	return n, err
}

func (t *tap) Write(p []byte) (int, error) {
	n, err := t.Conn.Write(p)
	if n > 0 {
		t.crossed(t.WriteStamp(), stack.Sent, p[:n])
	}
	return n, err
}
