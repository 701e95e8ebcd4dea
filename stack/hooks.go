package stack

import (
	"io"
	"net/netip"
	"time"

	"v2gbench/stack/exi"
	"v2gbench/stack/transport"
	"v2gbench/stack/v2gtp"
)

// Direction says which way something went, as seen from this end.
type Direction uint8

// The directions.
const (
	Sent Direction = iota
	Received
)

// Hooks report what a session does on the link, injected faults included. Any may be nil. They are called from
// several goroutines, some on the reply path, so they must not wait. They may keep the bytes, but not change them.
type Hooks struct {
	// Datagram reports every UDP datagram of the SDP socket, valid or not.
	Datagram func(Direction, transport.Datagram)
	// Connection is called for each TCP connection, dialled or accepted, and returns the hooks for that one.
	Connection func() ConnHooks
	// KeyLog receives TLS secrets in NSS format.
	KeyLog io.Writer
	// Negotiated reports the protocol, as soon as the handshake has settled it.
	Negotiated func(Protocol)
}

// ConnHooks report on one TCP connection, in the manner of [Hooks].
type ConnHooks struct {
	Dialing func(at transport.Stamp, server netip.AddrPort)
	Refused func(at transport.Stamp, err error)
	Opened  func(at transport.Stamp, client, server netip.AddrPort)
	// Closed reports each end's FIN or RST, once.
	Closed func(at transport.Stamp, d Direction, reset bool)
	// Segment reports the bytes of each read and write below TLS, from which, with the key log, the
	// handshake and alerts can be read and a capture rebuilt.
	Segment        func(at transport.Stamp, d Direction, data []byte)
	TLSEstablished func(at transport.Stamp, version, suite uint16)

	Message func(Direction, Frame)
	// Garbage reports bytes that are no V2GTP message, and were ignored.
	Garbage func(at transport.Stamp, d Direction, data []byte, why error)
}

// Frame is one V2GTP message as it crossed the link. Its stamp is that of its last byte.
type Frame struct {
	transport.Stamp
	Spread   time.Duration // from its first byte to its last
	Segments int           // the reads or writes that carried it
	Datagram bool          // it came on the SDP socket

	Type   v2gtp.PayloadType
	Wire   []byte // header included
	Schema string // the schema set that applied, such as iso2

	Name    string      // such as CurrentDemandReq; empty if it does not decode
	Message exi.Message // nil if it does not decode; a hook must neither keep nor change it
	Err     error       // why it does not decode
}
