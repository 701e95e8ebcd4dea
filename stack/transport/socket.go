package transport

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

type udpSocket struct {
	*net.UDPConn
	raw   syscall.RawConn
	local netip.AddrPort
	index int
}

func (s *udpSocket) Send(data []byte, to netip.AddrPort) (Datagram, error) {
	// Name the source, so that the datagram is reported as it went out (V2G2-136).
	source := unix.PktInfo6(&unix.Inet6Pktinfo{Addr: s.local.Addr().As16(), Ifindex: uint32(s.index)})
	before := time.Now()
	_, _, err := s.WriteMsgUDPAddrPort(data, source, zoned(to, s.index))
	return Datagram{Stamp: sendStamp(s.raw, before), From: s.local, To: to, Data: data}, err
}

func (s *udpSocket) Receive() (Datagram, error) {
	var data [maxDatagram]byte
	var control [controlLen]byte
	for {
		before := time.Now()
		n, controlN, _, from, err := s.ReadMsgUDPAddrPort(data[:], control[:])
		if err != nil {
			return Datagram{}, err
		}
		info := controlData(control[:controlN], unix.IPPROTO_IPV6, unix.IPV6_PKTINFO)
		if len(info) < unix.SizeofInet6Pktinfo || int(binary.NativeEndian.Uint32(info[16:])) != s.index {
			continue
		}
		return Datagram{
			Stamp: stampOf(control[:controlN], before),
			From:  withZone(from, ""),
			To:    netip.AddrPortFrom(netip.AddrFrom16([16]byte(info)), s.local.Port()),
			Data:  bytes.Clone(data[:n]),
		}, nil
	}
}

type tcpListener struct{ net.Listener }

func (l tcpListener) Addr() netip.AddrPort { return AddrPort(l.Listener.Addr()) }

func (l tcpListener) Accept() (Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return newTCPConn(c), nil
}

// tcpConn embeds the interface, not *net.TCPConn, whose ReadFrom and WriteTo would go round the stamps.
type tcpConn struct {
	net.Conn
	raw           syscall.RawConn
	control       [controlLen]byte
	read, written Stamp
}

// newTCPConn wraps a connection of package net, which has already set TCP_NODELAY.
func newTCPConn(c net.Conn) *tcpConn {
	raw, _ := c.(*net.TCPConn).SyscallConn() // fails only on a nil connection
	return &tcpConn{Conn: c, raw: raw}
}

func (c *tcpConn) Read(p []byte) (n int, err error) {
	if len(p) == 0 {
		return 0, nil
	}
	before, controlN := time.Now(), 0
	var errno unix.Errno
	err = c.raw.Read(func(fd uintptr) bool {
		n, controlN, errno = receiveNow(fd, p, c.control[:], 0)
		return errno != unix.EAGAIN
	})
	c.read = stampOf(c.control[:controlN], before).notBefore(c.read)
	switch {
	case err != nil:
		return 0, err
	case errno != 0:
		return 0, c.failed("read", errno)
	case n == 0:
		return 0, io.EOF
	}
	return n, nil
}

func (c *tcpConn) Write(p []byte) (n int, err error) {
	before := time.Now()
	var errno unix.Errno
	err = c.raw.Write(func(fd uintptr) bool {
		for errno = 0; n < len(p) && errno == 0; {
			var sent int
			sent, errno = sendNow(fd, p[n:])
			n += sent
		}
		return errno != unix.EAGAIN
	})
	c.written = sendStamp(c.raw, before).notBefore(c.written)
	if err == nil && errno != 0 {
		err = c.failed("write", errno)
	}
	return n, err
}

func (c *tcpConn) failed(op string, errno unix.Errno) error {
	return &net.OpError{Op: op, Net: "tcp6", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: errno}
}

func (c *tcpConn) ReadStamp() Stamp  { return c.read }
func (c *tcpConn) WriteStamp() Stamp { return c.written }

func (c *tcpConn) CloseWrite() error { return c.Conn.(*net.TCPConn).CloseWrite() }

func (c *tcpConn) Reset() error {
	return errors.Join(c.Conn.(*net.TCPConn).SetLinger(0), c.Close())
}
