package link

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"time"

	"v2gbench/cp"
)

// Talker is the protocol of a board that reports of its own accord and wants to hear from its host at intervals.
// Its functions are called with the Stream locked.
type Talker struct {
	Name   string // of the board and its port
	Advice string // for when it is silent
	Split  Split

	Period  time.Duration
	Tick    func() []byte // what to send each Period
	Silence time.Duration // after this long without a frame, the link counts as lost
	Latency time.Duration // how long before its report a change may have happened

	// Heard takes in a frame, and Report returns what is known by now. Its State is empty until the board has said.
	Heard  func(frame []byte)
	Report func() (cp.Reading, error)
}

// Stream keeps up the conversation with a Talker.
type Stream struct {
	talker Talker
	line   *Line
	stop   context.CancelFunc
	done   chan struct{}
	// sending keeps commands in the order in which they were composed, so that none overtakes a Halt.
	sending Turn

	mu        sync.Mutex
	changed   chan struct{}
	reading   cp.Reading
	changedAt time.Time
	heardAt   time.Time
	broken    error // of the link
	trouble   error // of the board
}

// NewStream opens the port and starts to listen.
func NewStream(ctx context.Context, port cp.Port, t Talker) (*Stream, error) {
	s := &Stream{talker: t, line: NewLine(port, t.Split), done: make(chan struct{}), sending: NewTurn(), heardAt: time.Now()}
	if err := s.Send(ctx, t.Tick); err != nil {
		return nil, errors.Join(err, s.line.Close())
	}
	ctx, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	go s.run(ctx)
	return s, nil
}

func (s *Stream) run(ctx context.Context) {
	defer close(s.done)
	defer func() { // nobody else could recover it, and the process may have a power path to open
		if cause := recover(); cause != nil {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.broken = fmt.Errorf("%w: panic: %v; please report this\n%s", cp.ErrGone, cause, debug.Stack())
		}
	}()
	for due := time.Now().Add(s.talker.Period); ctx.Err() == nil; {
		frame, err := s.line.Next(due)
		s.note(frame, err)
		if errors.Is(err, cp.ErrGone) {
			select {
			case <-ctx.Done():
			case <-time.After(time.Until(due)):
			}
		}
		if now := time.Now(); !now.Before(due) {
			due = now.Add(s.talker.Period)
			_ = s.Send(ctx, s.talker.Tick) // a failure shows in the next read
		}
	}
}

func (s *Stream) note(frame []byte, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	sound := s.broken == nil
	switch {
	case err == nil:
		s.heardAt, s.broken = time.Now(), nil
		s.talker.Heard(frame)
	case sound && errors.Is(err, cp.ErrGone):
		s.broken = err
	case sound && time.Since(s.heardAt) >= s.talker.Silence:
		s.broken = fmt.Errorf("%w for %v; %s", cp.ErrNoReply, s.talker.Silence, s.talker.Advice)
	}
	s.refresh(sound != (s.broken == nil))
}

func (s *Stream) refresh(news bool) {
	r, trouble := s.talker.Report()
	if r.Differs(s.reading) {
		s.changedAt, news = time.Now(), true
	}
	news = news || (trouble == nil) != (s.trouble == nil)
	s.reading, s.trouble = r, trouble
	if news && s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}

// Send writes what compose returns, which is called with the Stream locked.
func (s *Stream) Send(ctx context.Context, compose func() []byte) error {
	if err := s.sending.Take(ctx); err != nil {
		return err
	}
	defer s.sending.Give()
	var b []byte
	s.Locked(func() bool {
		b = compose()
		s.refresh(false)
		return true
	})
	return s.Named(s.line.Send(ctx, b))
}

// Command is Send, but it also fails if the board has fallen silent: these boards acknowledge nothing.
func (s *Stream) Command(ctx context.Context, compose func() []byte) error {
	if err := s.Send(ctx, compose); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.Named(s.broken)
}

// Named puts the board's name before an error.
func (s *Stream) Named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", s.talker.Name, err)
}

// Locked calls f, and reports what it does, while no function of the Talker runs.
func (s *Stream) Locked(f func() bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return f()
}

// Await returns once ready, which is called with the Stream locked, reports true.
func (s *Stream) Await(ctx context.Context, timeout time.Duration, ready func() bool) error {
	for deadline := time.Now().Add(timeout); !s.Locked(ready); {
		if time.Now().After(deadline) {
			return s.Named(fmt.Errorf("%w in %v; %s", cp.ErrNoReply, timeout, s.talker.Advice))
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(10 * time.Millisecond):
		}
	}
	return nil
}

// Changed implements cp.Notifier.
func (s *Stream) Changed() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed == nil {
		s.changed = make(chan struct{})
	}
	return s.changed
}

// Read returns what the board last said. Shortly after a change it is dated to that, however late the caller ran.
func (s *Stream) Read() (cp.Reading, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.broken != nil {
		return cp.Reading{}, s.Named(s.broken)
	} else if s.trouble != nil {
		return cp.Reading{}, s.Named(s.trouble)
	}
	r, at := s.reading, time.Now()
	if at.Sub(s.changedAt) < s.talker.Latency {
		at = s.changedAt
	}
	r.SetSpan(at.Add(-s.talker.Latency), at)
	return r, nil
}

// Close ends the conversation.
func (s *Stream) Close() error {
	s.stop()
	err := s.line.Close()
	<-s.done
	s.note(nil, cp.ErrGone)
	return err
}
