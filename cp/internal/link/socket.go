package link

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"time"

	"v2gbench/cp"
	"v2gbench/cp/circuit"
)

// backlog is how many frames may wait for the host; more are lost, as in a UART's buffer.
const backlog = 64

// Socket is an emulated device's UART. It serves one host at a time, and delivers bytes at the pace of the wire.
// It has no goroutine: the device acts within the host's Write, which keeps a poll cheap.
type Socket struct {
	split   Split
	receive func(frame []byte)
	perByte time.Duration
	// Greeting is what a host finds waiting when it opens the port. Set it before the first Dial.
	Greeting []byte

	receiving sync.Mutex
	input     []byte

	mu      sync.Mutex
	host    *hostEnd
	fault   circuit.Fault
	closed  bool
	output  []byte
	pending []chunk
	busy    time.Time // until when the wire is taken
}

type chunk struct {
	size int
	due  time.Time
}

// NewSocket returns a socket that hands each sound frame to receive. Those calls never overlap.
func NewSocket(baud int, split Split, receive func(frame []byte)) *Socket {
	return &Socket{split: split, receive: receive, perByte: 10 * time.Second / time.Duration(baud)}
}

// Dial returns a new in-memory link, which takes the place of the last.
func (s *Socket) Dial(context.Context) (cp.Conn, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || s.fault == circuit.Gone {
		return nil, errors.New("the emulated board is unplugged")
	}
	s.hangUp()
	s.host = &hostEnd{socket: s, wake: make(chan struct{}, 1)}
	s.queue(s.Greeting)
	return s.host, nil
}

// Serve answers on a socket or pseudo-terminal until that ends, and closes it. Closing must interrupt its reads.
func (s *Socket) Serve(far io.ReadWriteCloser) {
	near, err := s.Dial(context.Background())
	if err != nil {
		far.Close()
		return
	}
	var copying sync.WaitGroup
	copying.Go(func() {
		_, _ = io.Copy(far, near)
		far.Close()
	})
	_, _ = io.Copy(near, far)
	near.Close()
	copying.Wait()
}

// Send queues bytes for the host.
func (s *Socket) Send(b []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queue(b)
}

func (s *Socket) queue(b []byte) {
	if len(b) == 0 || s.host == nil || s.fault != circuit.Healthy || len(s.pending) >= backlog {
		return
	}
	s.occupy(len(b))
	s.output = append(s.output, b...)
	s.pending = append(s.pending, chunk{len(b), s.busy})
	s.host.poke()
}

func (s *Socket) occupy(bytes int) {
	if now := time.Now(); s.busy.Before(now) {
		s.busy = now
	}
	s.busy = s.busy.Add(time.Duration(bytes) * s.perByte)
}

// SetFault switches to a fault of the link, or back to circuit.Healthy.
func (s *Socket) SetFault(f circuit.Fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fault = f; f == circuit.Gone {
		s.hangUp()
	}
}

// Close ends the link for good.
func (s *Socket) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.hangUp()
	return nil
}

func (s *Socket) hangUp() {
	if s.host != nil {
		s.host.poke()
	}
	s.host, s.output, s.pending = nil, nil, nil
}

type hostEnd struct {
	socket   *Socket
	wake     chan struct{}
	deadline time.Time // guarded by the socket's mu
	timer    *time.Timer
}

func (h *hostEnd) poke() {
	select {
	case h.wake <- struct{}{}:
	default:
	}
}

func (h *hostEnd) Write(b []byte) (int, error) {
	s := h.socket
	s.mu.Lock()
	attached, heard := s.host == h, s.fault == circuit.Healthy
	s.occupy(len(b))
	s.mu.Unlock()
	if !attached {
		return 0, io.ErrClosedPipe
	} else if !heard {
		return len(b), nil
	}
	s.receiving.Lock()
	defer s.receiving.Unlock()
	s.input = append(s.input, b...)
	for rest := s.input; ; {
		used, frame := s.split(rest)
		if rest = rest[used:]; frame == nil {
			s.input = append(s.input[:0], rest...)
			return len(b), nil
		}
		s.receive(frame)
	}
}

func (h *hostEnd) Read(b []byte) (int, error) {
	for {
		n, until, err := h.take(b)
		switch {
		case n > 0 || err != nil || len(b) == 0:
			return n, err
		case until.IsZero():
			<-h.wake
			continue
		case h.timer == nil:
			h.timer = time.NewTimer(time.Until(until))
		default:
			h.timer.Reset(time.Until(until))
		}
		select {
		case <-h.wake:
			h.timer.Stop()
		case <-h.timer.C:
		}
	}
}

// take returns the bytes that have arrived, or else when to look again. Bytes come before the deadline, so that a
// host which was scheduled late does not blame the device.
func (h *hostEnd) take(b []byte) (n int, until time.Time, err error) {
	s, now := h.socket, time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	select {
	case <-h.wake:
	default:
	}
	switch {
	case s.host != h:
		return 0, until, io.EOF
	case len(s.pending) > 0 && !s.pending[0].due.After(now):
		n = copy(b, s.output[:s.pending[0].size])
		s.output = append(s.output[:0], s.output[n:]...)
		if s.pending[0].size -= n; s.pending[0].size == 0 {
			s.pending = append(s.pending[:0], s.pending[1:]...)
		}
		return n, until, nil
	case !h.deadline.IsZero() && !h.deadline.After(now):
		return 0, until, os.ErrDeadlineExceeded
	case len(s.pending) > 0 && (h.deadline.IsZero() || s.pending[0].due.Before(h.deadline)):
		return 0, s.pending[0].due, nil
	}
	return 0, h.deadline, nil
}

func (h *hostEnd) SetReadDeadline(t time.Time) error {
	h.socket.mu.Lock()
	defer h.socket.mu.Unlock()
	h.deadline = t
	h.poke()
	return nil
}

func (*hostEnd) SetWriteDeadline(time.Time) error { return nil }

func (h *hostEnd) Close() error {
	s := h.socket
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.host == h {
		s.hangUp()
	}
	return nil
}
