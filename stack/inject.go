package stack

import (
	"context"

	"v2gbench/stack/exi"
	"v2gbench/stack/v2gtp"
)

// The names that an [Injector] sees for the two datagrams of SDP.
const (
	SDPRequest  = "SDPRequest"
	SDPResponse = "SDPResponse"
)

// An Injector makes either role misbehave, from outside its state machine. Any function may be nil. They may take
// their time: the session waits, and starts its timer for the answer only afterwards. An error ends the session as
// [ErrInjected], unless it is an [Error] that a [Line] returned. Calls for SDP can overlap those for messages.
type Injector struct {
	// Edit may change or replace a message before it is signed, so that the signature covers the change.
	Edit func(*Outgoing) error
	// Tamper may change or replace a message after it is signed. It is called for unsigned ones too.
	Tamper func(*Outgoing) error
	// Send takes the place of line.Write(out.Wire), for messages and SDP datagrams. To drop is to write nothing;
	// to delay, repeat, split or corrupt is to write later, twice, in parts or other bytes.
	Send func(ctx context.Context, out *Outgoing, line Line) error
	// Receive sees each message or datagram before the session does, and hides it by returning false.
	// A message that does not decode is shown too.
	Receive func(ctx context.Context, in *Frame, line Line) (pass bool, err error)
}

// Outgoing is a message or datagram on its way out.
type Outgoing struct {
	Name    string      // of the message that the session means to send, or SDPRequest or SDPResponse
	Schema  string      // the set that encodes Message; empty for SDP
	Message exi.Message // nil for SDP
	Type    v2gtp.PayloadType
	Wire    []byte // header included; set only for Send
}

// A Line is the connection, or for SDP the socket, in the hands of an [Injector]. The hooks report all that it does.
// It is good only during the call that it was passed to.
type Line interface {
	// Write sends bytes as they are: a TCP segment, within TLS if that is in use, or a datagram.
	Write(wire []byte) error
	// Compose returns a message of this end by name, such as SessionStopReq, as the session would send it now,
	// header included. The session itself is not moved by it.
	Compose(name string) (*Outgoing, error)
	// Encode sets out.Wire from out.Message, out.Schema and out.Type.
	Encode(out *Outgoing) error
	// Read waits for the next message or datagram, which the session then never sees.
	// When the peer closes first, it fails with [ErrClosed].
	Read(ctx context.Context) (Frame, error)
	// Close sends FIN and Reset sends RST. The session then ends as [ErrInjected].
	Close() error
	Reset() error
}
