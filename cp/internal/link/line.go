// Package link carries frames between a serial front end's driver and its device, and between an emulator and its host.
package link

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"v2gbench/cp"
)

// Split finds the first sound frame in data. It returns how many bytes are done with, garbage included, and the
// frame, which is nil while none is complete. It must not leave more than MaxFrame bytes over.
type Split func(data []byte) (used int, frame []byte)

// MaxFrame is the size of the longest frame of any protocol.
const MaxFrame = 512

const writeTimeout = 500 * time.Millisecond

// Turn is a lock whose wait ends with a context, and which may be held while waiting for a device.
type Turn chan struct{}

// NewTurn returns a free Turn.
func NewTurn() Turn { return make(Turn, 1) }

// Take waits for the turn. A free turn is taken even if the context has ended, so that a late Halt still goes out.
func (t Turn) Take(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	default:
	}
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Give ends the turn.
func (t Turn) Give() { <-t }

// Line is the host's end of a link. Any goroutine may Send; one at a time may call Next and Discard.
type Line struct {
	port    cp.Port
	split   Split
	sending Turn

	mu     sync.Mutex
	conn   cp.Conn
	closed bool

	buffer     [2 * MaxFrame]byte
	start, end int
}

// NewLine returns a line that dials when it first sends.
func NewLine(port cp.Port, split Split) *Line {
	return &Line{port: port, split: split, sending: NewTurn()}
}

// Send writes bytes, after opening the link if need be.
func (l *Line) Send(ctx context.Context, b []byte) error {
	if err := l.sending.Take(ctx); err != nil {
		return err
	}
	defer l.sending.Give()
	conn, err := l.connect(ctx)
	if err != nil {
		return fmt.Errorf("%w: %w", cp.ErrGone, err)
	}
	if err = conn.SetWriteDeadline(time.Now().Add(writeTimeout)); err == nil {
		_, err = conn.Write(b)
	}
	if err != nil {
		return l.lost(conn, err)
	}
	return nil
}

func (l *Line) current() (conn cp.Conn, closed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.conn, l.closed
}

func (l *Line) connect(ctx context.Context) (cp.Conn, error) {
	conn, closed := l.current()
	switch {
	case conn != nil:
		return conn, nil
	case closed:
		return nil, os.ErrClosed
	case l.port.Dial == nil:
		return nil, errors.New("no port is given")
	}
	conn, err := l.port.Dial(ctx)
	if err != nil {
		return nil, err
	}
	l.mu.Lock()
	if closed = l.closed; !closed {
		l.conn = conn
	}
	l.mu.Unlock()
	if closed {
		return nil, errors.Join(os.ErrClosed, conn.Close())
	}
	return conn, nil
}

func (l *Line) lost(conn cp.Conn, cause error) error {
	l.mu.Lock()
	if l.conn == conn {
		l.conn = nil
	}
	l.mu.Unlock()
	conn.Close()
	return fmt.Errorf("%w: %w; check the cable and the board's power", cp.ErrGone, cause)
}

// Next returns the next frame, which is valid until the call after, or cp.ErrNoReply at the deadline.
func (l *Line) Next(deadline time.Time) ([]byte, error) {
	for late := false; ; late = time.Now().After(deadline) {
		used, frame := l.split(l.buffer[l.start:l.end])
		l.start += used
		if frame != nil {
			return frame, nil
		} else if late {
			return nil, cp.ErrNoReply
		}
		l.start, l.end = 0, copy(l.buffer[:], l.buffer[l.start:l.end])
		conn, _ := l.current()
		if conn == nil {
			return nil, cp.ErrGone
		}
		n, err := 0, conn.SetReadDeadline(deadline)
		if err == nil {
			n, err = conn.Read(l.buffer[l.end:])
		}
		l.end += n
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return nil, cp.ErrNoReply
		} else if err != nil && n == 0 {
			l.Discard()
			return nil, l.lost(conn, err)
		}
	}
}

// Discard forgets a frame that has begun to arrive.
func (l *Line) Discard() { l.start, l.end = 0, 0 }

// Close ends the link for good.
func (l *Line) Close() error {
	l.mu.Lock()
	conn := l.conn
	l.conn, l.closed = nil, true
	l.mu.Unlock()
	if conn == nil {
		return nil
	}
	return conn.Close()
}
