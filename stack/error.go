package stack

import (
	"errors"
	"fmt"
)

// The kinds of [Error], for errors.Is.
var (
	ErrTimeout      = errors.New("timeout")          // the peer let a timer run out
	ErrFailed       = errors.New("refused")          // the charger answered FAILED or reported a fault
	ErrClosed       = errors.New("connection lost")  // the peer closed or reset the connection, or refused it
	ErrBreach       = errors.New("protocol breach")  // the peer did what the protocol forbids, on the wire or the pilot
	ErrIncompatible = errors.New("no common ground") // no protocol, service, payment or security suits both ends
	ErrLocal        = errors.New("local failure")    // this end's configuration, network, vehicle or charger failed
	ErrInjected     = errors.New("injected")         // the [Injector] ended the session
	ErrAborted      = errors.New("aborted")          // the context ended; its cause is wrapped too
)

// Error is why a session did not end in good order.
type Error struct {
	Kind    error // one of the Err values of this package
	Phase   Phase
	Message string // the last request, such as CurrentDemandReq; empty before the first
	Code    string // the FAILED code that was sent or received, if any
	Err     error
}

// Errorf returns an [Error] of a kind. The session that it ends fills in Phase and Message.
func Errorf(kind error, format string, args ...any) *Error {
	return &Error{Kind: kind, Err: fmt.Errorf(format, args...)}
}

func (e *Error) Error() string {
	if e.Phase == 0 {
		return fmt.Sprintf("%v: %v", e.Kind, e.Err)
	}
	return fmt.Sprintf("%v: %v: %v", e.Phase, e.Kind, e.Err)
}

// Unwrap returns the kind and the cause.
func (e *Error) Unwrap() []error { return []error{e.Kind, e.Err} }
