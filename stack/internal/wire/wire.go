// Package wire is what both roles share below their state machines: the SDP socket and the V2GTP connection.
// It reports to the hooks and hands over to the injector, so that the state machines know of neither.
package wire

import (
	"context"
	"errors"
	"runtime/debug"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/transport"
)

// ErrDeadline says that nothing came in time. The caller knows which timer that was.
var ErrDeadline = errors.New("nothing arrived in time")

// ErrPanic is in the errors that Contain makes.
var ErrPanic = errors.New("panic")

// queue is how many messages may wait for the session before the reader stops reading.
const queue = 16

// Aborted returns the error for a context that has ended.
func Aborted(ctx context.Context) error {
	if known := (*stack.Error)(nil); errors.As(context.Cause(ctx), &known) {
		return known
	}
	return stack.Errorf(stack.ErrAborted, "%w", context.Cause(ctx))
}

// Classify gives err a kind, unless it has one or the context's end explains it.
func Classify(ctx context.Context, kind, err error) error {
	var known *stack.Error
	switch {
	case err == nil || errors.As(err, &known):
		return err
	case ctx.Err() != nil:
		return Aborted(ctx)
	}
	return &stack.Error{Kind: kind, Err: err}
}

// Contain is deferred to turn a panic on a goroutine of the stack's own into an error. Nobody else could recover it, and
// the process may have a power path to open.
func Contain(err *error) {
	if cause := recover(); cause != nil {
		*err = stack.Errorf(stack.ErrLocal, "%w: %v; please report this\n%s", ErrPanic, cause, debug.Stack())
	}
}

// Place returns err as a [stack.Error] that says where in the session it happened.
func Place(err error, phase stack.Phase, message string) error {
	if err == nil {
		return nil
	}
	placed := stack.Error{Kind: stack.ErrLocal, Err: err}
	if known := (*stack.Error)(nil); errors.As(err, &known) {
		placed = *known
	}
	placed.Phase, placed.Message = phase, message
	return &placed
}

// Sleep waits for d, or for the context's end.
func Sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return nil
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return Aborted(ctx)
	}
}

// take receives from a reader's channel. A zero deadline is none. Ok is false once the reader has ended.
func take[T any](ctx context.Context, from <-chan T, deadline time.Time) (v T, ok bool, err error) {
	var due <-chan time.Time
	if !deadline.IsZero() {
		timer := time.NewTimer(time.Until(deadline))
		defer timer.Stop()
		due = timer.C
	}
	select {
	case v, ok = <-from:
	case <-ctx.Done():
		err = Aborted(ctx)
	case <-due:
		select {
		case v, ok = <-from: // this machine was late, not the peer
		default:
			err = ErrDeadline
		}
	}
	return v, ok, err
}

// stamped runs a call that has no timestamp of its own, and returns its span as one.
func stamped(call func() error) (transport.Stamp, error) {
	before := time.Now()
	err := call()
	half := time.Since(before) / 2
	return transport.Stamp{Time: before.Add(half), Uncertainty: half}, err
}

// now stamps what is seen only after the kernel has done it, such as a new connection.
func now() transport.Stamp {
	return transport.Stamp{Time: time.Now(), Uncertainty: 5 * time.Millisecond}
}
