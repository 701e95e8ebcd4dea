// Package transport carries SDP datagrams and TCP connections over link-local IPv6, and says when each byte came and went.
// A [Network] is either a real [Interface] or one end of an in-memory [Cable].
package transport

import (
	"context"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"
)

// Stamp is when something happened, on the monotonic clock, give or take Uncertainty.
type Stamp struct {
	Time        time.Time
	Uncertainty time.Duration
}

// Network is one node's access to the link. Port 0 stands for any free dynamic port.
// Addresses carry no zone: a Network has only one link.
type Network interface {
	ListenUDP(ctx context.Context, port uint16) (PacketConn, error)
	Listen(ctx context.Context, port uint16) (Listener, error)
	// Dial fails with an error that wraps syscall.ECONNREFUSED if nobody listens on that port.
	Dial(ctx context.Context, to netip.AddrPort) (Conn, error)
}

// Datagram is one UDP packet.
type Datagram struct {
	Stamp
	From, To netip.AddrPort
	Data     []byte
}

// PacketConn is a UDP socket. It also receives what is sent to [AllNodes].
type PacketConn interface {
	Send(data []byte, to netip.AddrPort) (Datagram, error)
	// Receive waits for a datagram, until Close makes it return net.ErrClosed.
	Receive() (Datagram, error)
	Close() error
}

// Listener accepts TCP connections.
type Listener interface {
	// Accept waits for a connection, until Close makes it return net.ErrClosed.
	Accept() (Conn, error)
	Addr() netip.AddrPort
	Close() error
}

// Conn is a TCP connection, for one reader and one writer at a time. Its addresses are *net.TCPAddr.
// Read returns io.EOF after the peer's FIN, and an error that wraps syscall.ECONNRESET after its RST.
type Conn interface {
	net.Conn
	// ReadStamp tells the reader when the last byte of its latest Read arrived.
	ReadStamp() Stamp
	// WriteStamp tells the writer when the last byte of its latest Write left.
	WriteStamp() Stamp
	// CloseWrite sends FIN, and leaves the connection open for reading.
	CloseWrite() error
	// Reset closes the connection with RST, where Close sends FIN.
	Reset() error
}

// AllNodes returns the link-local multicast address ff02::1.
func AllNodes() netip.Addr { return netip.IPv6LinkLocalAllNodes() }

// AddrPort returns an address of a [Conn] in the form that the rest of this package uses.
func AddrPort(a net.Addr) netip.AddrPort {
	tcp, _ := a.(*net.TCPAddr)
	return withZone(tcp.AddrPort(), "")
}

func withZone(a netip.AddrPort, zone string) netip.AddrPort {
	return netip.AddrPortFrom(a.Addr().WithZone(zone), a.Port())
}

// LinkLocal returns the address that a node derives from its MAC address (V2G2-051).
func LinkLocal(mac [6]byte) netip.Addr {
	return netip.AddrFrom16([16]byte{0xfe, 0x80, 8: mac[0] ^ 2, mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5]})
}

const (
	firstDynamicPort = 49152
	maxDatagram      = 1500
)

// dynamicPort picks a port from 49152 up (V2G2-077, V2G2-078, V2G2-124). Linux's own choice starts at 32768.
func dynamicPort() uint16 { return uint16(firstDynamicPort + rand.IntN(1<<16-firstDynamicPort)) }
