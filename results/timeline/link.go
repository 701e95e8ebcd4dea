package timeline

import (
	"net/netip"
	"time"

	"v2gbench/stack/exi"
)

// HomePlug is a management frame of any type, SLAC or not.
type HomePlug struct {
	Stamp
	Party Party  // the sender; Unknown for a modem's own frames and where it cannot be told
	Type  uint16 // MMTYPE
	Name  string // such as CM_SLAC_PARM.REQ
	Frame []byte // the whole Ethernet frame, without VLAN tags
}

// Link is the powerline link coming up or going down.
type Link struct {
	Stamp
	Party Party // whose modem says so
	Up    bool
	Text  string
}

// ModemReset is the bench resetting its modem.
type ModemReset struct {
	Stamp
	Party Party
	Text  string
}

// SDPRequest is a vehicle's discovery datagram.
type SDPRequest struct {
	Stamp
	From, To netip.AddrPort
	Wire     []byte // the whole datagram, V2GTP header included
}

// SDPResponse is a charger's discovery datagram.
type SDPResponse struct {
	Stamp
	From, To netip.AddrPort
	Wire     []byte // the whole datagram, V2GTP header included
}

// A Conn numbers a TCP connection within its run, from 1.
type Conn int

// TCPConnect is an attempt to connect: the first SYN. A live charger does not see it.
type TCPConnect struct {
	Stamp
	Conn           Conn
	Client, Server netip.AddrPort
}

// TCPOpen is an established connection. It precedes all of the connection's data.
type TCPOpen struct {
	Stamp
	Conn           Conn
	Client, Server netip.AddrPort
	NoSYN          bool // it began before the capture did, so its first messages may be missing
}

// TCPRefused is an attempt to connect that failed.
type TCPRefused struct {
	Stamp
	Conn Conn
	Text string
}

// TCPClose is one party's first FIN or first RST.
type TCPClose struct {
	Stamp
	Conn  Conn
	Party Party
	Reset bool
}

// TCPRetransmission is data sent again.
type TCPRetransmission struct {
	Stamp
	Conn  Conn
	Party Party
	Bytes int
}

// TCPGap is data that Party sent and the capture lacks. A capture of one direction has these for the other.
type TCPGap struct {
	Stamp
	Conn  Conn
	Party Party
	Bytes int
}

// TLSHandshake is one handshake message.
type TLSHandshake struct {
	Stamp
	Conn  Conn
	Party Party
	Name  string // such as ClientHello
	Wire  []byte // decrypted, from the type and length on
}

// TLSAlert is an alert, close_notify included.
type TLSAlert struct {
	Stamp
	Conn  Conn
	Party Party
	Fatal bool
	Code  uint8
	Name  string // such as unknown_ca
}

// TLSEstablished is the end of a handshake.
type TLSEstablished struct {
	Stamp
	Conn    Conn
	Version TLSVersion
	Suite   uint16
}

// A TLSVersion is "1.2", "1.3" or another version by the same pattern.
type TLSVersion string

// The versions that the standards use.
const (
	TLS12 TLSVersion = "1.2"
	TLS13 TLSVersion = "1.3"
)

// TLSEncrypted is a record that could not be decrypted. What it held is missing from the stream.
type TLSEncrypted struct {
	Stamp
	Conn  Conn
	Party Party
	Bytes int
	Alert bool // the record says that it is an alert (TLS 1.2 only)
}

// Message is a V2GTP message on a connection. T is when its last byte first arrived or was sent.
type Message struct {
	Stamp
	Conn        Conn
	Party       Party // the sender
	PayloadType uint16
	Schema      string // the schema set: appprotocol, din, iso2, iso20-common and so on
	Guessed     bool   // the handshake was not seen, so Schema is the set that fitted
	Name        string // such as CurrentDemandReq; empty when it does not decode
	Wire        []byte // V2GTP header included
	Error       string // why it does not decode

	// These are not stored. A [Decoder] sets them, so that each message is decoded once for all its readers.
	Body       exi.Message     // nil when it does not decode
	Violations []exi.Violation // where it breaks its schema
	Namespace  string          // the protocol that the connection has agreed on so far

	Spread   time.Duration // from its first byte to its last
	Segments int           // TCP segments that carried it; 0 when not known
	// Retransmitted says that it arrived only with a retransmission, so the sender had it ready before T.
	Retransmitted bool
}

// Garbage is data on a connection that is no V2GTP message.
type Garbage struct {
	Stamp
	Conn  Conn
	Party Party
	Bytes int
	Wire  []byte // the first of them
	Text  string // what is wrong
}
