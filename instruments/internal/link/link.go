// Package link is a driver's end of the line to one device. It takes turns, paces writes, bounds every wait, lets a
// halt go first, and dials again when the line has been lost.
package link

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"v2gbench/instruments"
)

const (
	maxReply = 4096
	// grace is how long a halt lets a reply that is under way arrive.
	grace = 20 * time.Millisecond
)

// Link carries one device's exchanges. Send, Receive, Discard and Drop are for use inside Read, Write and Halt.
type Link struct {
	Name    string // begins every error
	Dial    instruments.Dial
	Timeout time.Duration // for one reply
	Gap     time.Duration // of quiet before each write
	Dials   int           // how often the line has been opened

	mu      sync.Mutex
	free    *sync.Cond
	busy    bool
	halting bool // the call that has the turn is a halt
	waiting int  // halts
	halts   int  // ever asked for
	closed  bool
	ctx     context.Context  // of the call that has the turn
	conn    instruments.Conn // changed only with both the turn and mu

	last     time.Time
	received []byte
	chunk    [256]byte
}

// Read runs exchanges that change nothing. If a halt overtakes them, they run again after it.
func (l *Link) Read(ctx context.Context, f func() error) error {
	for {
		if err := l.run(ctx, false, f); !errors.Is(err, instruments.ErrHalted) {
			return err
		}
	}
}

// Write runs exchanges that change the device. If a halt overtakes them, they are given up.
func (l *Link) Write(ctx context.Context, f func() error) error { return l.run(ctx, false, f) }

// Halt runs exchanges ahead of all others.
func (l *Link) Halt(ctx context.Context, f func() error) error { return l.run(ctx, true, f) }

// run calls f a second time if the line turns out to have died while idle, so f must bear repeating.
func (l *Link) run(ctx context.Context, halt bool, f func() error) error {
	defer context.AfterFunc(ctx, l.wake)()
	err := l.take(ctx, halt)
	if err == nil {
		defer l.release()
		defer context.AfterFunc(ctx, func() { l.interrupt(ctx) })()
		wasOpen := l.conn != nil
		if err = f(); wasOpen && errors.Is(err, instruments.ErrGone) {
			err = f()
		}
	}
	if err != nil {
		return fmt.Errorf("%s: %w", l.Name, err)
	}
	return nil
}

func (l *Link) take(ctx context.Context, halt bool) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.free == nil {
		l.free = sync.NewCond(&l.mu)
	}
	if halt {
		l.halts++
		l.waiting++
		defer func() { l.waiting--; l.free.Broadcast() }()
		if l.busy && !l.halting && l.conn != nil {
			_ = l.conn.SetDeadline(time.Now().Add(grace))
		}
	}
	for halts := l.halts; ; l.free.Wait() {
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case l.closed:
			return fmt.Errorf("%w: the driver has been closed", instruments.ErrGone)
		case !halt && halts != l.halts:
			return instruments.ErrHalted
		case !l.busy && (halt || l.waiting == 0):
			l.busy, l.halting, l.ctx = true, halt, ctx
			return nil
		}
	}
}

func (l *Link) release() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.busy, l.ctx = false, nil
	l.free.Broadcast()
}

func (l *Link) wake() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.free != nil {
		l.free.Broadcast()
	}
}

func (l *Link) interrupt(ctx context.Context) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ctx == ctx && l.conn != nil {
		_ = l.conn.SetDeadline(time.Now())
	}
}

// arm sets the line's deadline, unless the call has to give way.
func (l *Link) arm(by time.Time) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.ctx.Err() != nil:
		return l.ctx.Err()
	case l.closed:
		return fmt.Errorf("%w: the driver has been closed", instruments.ErrGone)
	case l.waiting > 0 && !l.halting:
		return instruments.ErrHalted
	case l.conn != nil && !by.IsZero():
		_ = l.conn.SetDeadline(by)
	}
	return nil
}

// Open dials unless the line is open.
func (l *Link) Open() error {
	if err := l.arm(time.Time{}); err != nil || l.conn != nil {
		return err
	}
	conn, err := l.Dial(l.ctx)
	if err != nil {
		return fmt.Errorf("%w: %w", instruments.ErrGone, err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.conn, l.last = conn, time.Now() // another process may just have used the device
	l.Dials++
	return nil
}

// Drop closes the line, so that the next Send dials again.
func (l *Link) Drop() {
	l.mu.Lock()
	conn := l.conn
	l.conn, l.received = nil, nil
	l.mu.Unlock()
	if conn != nil {
		conn.Close()
	}
}

// Send writes a request in one piece.
func (l *Link) Send(request []byte) error {
	if err := l.Open(); err != nil {
		return err
	}
	time.Sleep(time.Until(l.last.Add(l.Gap)))
	if err := l.arm(time.Now().Add(l.Timeout)); err != nil {
		return err
	}
	_, err := l.conn.Write(request)
	l.last = time.Now()
	if err != nil {
		// Half a request may have gone, so the line is of no more use even after a timeout.
		l.Drop()
		return l.explain(err)
	}
	return nil
}

// Receive returns the next reply that split finds before the deadline. It is valid until the next call.
func (l *Link) Receive(split bufio.SplitFunc, by time.Time) ([]byte, error) {
	for {
		n, reply, _ := split(l.received, false)
		l.received = l.received[n:]
		switch {
		case reply != nil:
			return reply, nil
		case n > 0:
			continue
		case len(l.received) > maxReply:
			l.Drop()
			return nil, fmt.Errorf("%w, but over %d bytes of something else", instruments.ErrNoReply, maxReply)
		}
		if err := l.arm(by); err != nil {
			return nil, err
		}
		n, err := l.conn.Read(l.chunk[:])
		l.received = append(l.received, l.chunk[:n]...)
		if err != nil && n == 0 {
			return nil, l.explain(err)
		}
		l.last = time.Now()
	}
}

// Discard forgets what has been received beyond the last reply.
func (l *Link) Discard() { l.received = nil }

func (l *Link) explain(err error) error {
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		l.Drop()
		return fmt.Errorf("%w: %w; check the cable and that the device is on", instruments.ErrGone, err)
	}
	if err := l.arm(time.Time{}); err != nil {
		return err
	}
	return instruments.ErrNoReply
}

// Close ends the call under way and closes the line for good.
func (l *Link) Close() error {
	l.mu.Lock()
	l.closed = true
	for l.busy {
		if l.conn != nil {
			_ = l.conn.SetDeadline(time.Now())
		}
		l.free.Wait()
	}
	l.mu.Unlock()
	l.Drop()
	return nil
}

// Printable returns a device's text as trimmed, printable ASCII.
func Printable(text []byte) string {
	return strings.TrimSpace(strings.Map(func(r rune) rune {
		switch {
		case r < ' ':
			return ' '
		case r > '~':
			return '?'
		}
		return r
	}, string(text)))
}
