package transport

import (
	"bytes"
	"io"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"
)

// segment is data, or the end of the stream, on its way.
type segment struct {
	data    []byte
	end     error     // io.EOF for FIN, syscall.ECONNRESET for RST
	arrival time.Time // zero if it was sent while the link was down
}

// cableConn is one end of a TCP connection over a cable.
type cableConn struct {
	cable *Cable
	peer  *cableConn
	local netip.AddrPort

	incoming                    []segment
	buffered                    int // bytes in incoming
	closed, finished, broken    bool
	readDeadline, writeDeadline time.Time
	read, written               Stamp
}

// nextArrival is when the first incoming segment arrives, or zero if none is under way.
func (c *cableConn) nextArrival() time.Time {
	if len(c.incoming) == 0 {
		return time.Time{}
	}
	first := &c.incoming[0]
	if first.arrival.IsZero() && !c.cable.down {
		first.arrival = c.cable.upSince.Add(c.cable.latency)
	}
	return first.arrival
}

func (c *cableConn) Read(p []byte) (int, error) {
	c.cable.mu.Lock()
	defer c.cable.mu.Unlock()
	for {
		arrival := c.nextArrival()
		switch {
		case c.closed:
			return 0, net.ErrClosed
		case passed(c.readDeadline):
			return 0, os.ErrDeadlineExceeded
		case passed(arrival):
			c.read = Stamp{Time: arrival}
			return c.take(p)
		}
		c.cable.wait(nil, arrival, c.readDeadline)
	}
}

func (c *cableConn) take(p []byte) (int, error) {
	first := &c.incoming[0]
	if first.end != nil {
		return 0, first.end
	}
	if c.buffered >= streamBuffer {
		c.cable.wake() // the peer may be waiting to write
	}
	n := copy(p, first.data)
	c.buffered -= n
	if first.data = first.data[n:]; len(first.data) == 0 {
		c.incoming = c.incoming[1:]
	}
	return n, nil
}

func (c *cableConn) Write(p []byte) (written int, err error) {
	c.cable.mu.Lock()
	defer c.cable.mu.Unlock()
	for written < len(p) {
		c.written = Stamp{Time: time.Now()}
		n := min(len(p)-written, streamBuffer-c.peer.buffered)
		switch {
		case c.closed:
			return written, net.ErrClosed
		case passed(c.writeDeadline):
			return written, os.ErrDeadlineExceeded
		case c.broken || c.finished:
			return written, syscall.EPIPE
		case c.peer.closed: // as in TCP, only the write after this one learns of it
			c.broken = !c.cable.down
			return len(p), nil
		case n > 0:
			c.send(segment{data: bytes.Clone(p[written : written+n])})
			written += n
		default:
			c.cable.wait(nil, c.writeDeadline)
		}
	}
	return written, nil
}

func (c *cableConn) send(s segment) {
	if !c.cable.down {
		s.arrival = time.Now().Add(c.cable.latency)
	}
	c.peer.incoming = append(c.peer.incoming, s)
	c.peer.buffered += len(s.data)
	c.cable.wake()
}

func (c *cableConn) shut(end error) {
	c.finish(end)
	c.closed = true
}

func (c *cableConn) finish(end error) {
	if !c.finished {
		c.finished = true
		c.send(segment{end: end})
	}
}

func (c *cableConn) CloseWrite() error { return c.change(func() { c.finish(io.EOF) }) }

// change runs f under the cable's lock, and lets those who wait look again.
func (c *cableConn) change(f func()) error {
	c.cable.mu.Lock()
	defer c.cable.mu.Unlock()
	f()
	c.cable.wake()
	return nil
}

func (c *cableConn) Close() error { return c.change(func() { c.shut(io.EOF) }) }
func (c *cableConn) Reset() error { return c.change(func() { c.shut(syscall.ECONNRESET) }) }

func (c *cableConn) SetDeadline(t time.Time) error {
	return c.change(func() { c.readDeadline, c.writeDeadline = t, t })
}

func (c *cableConn) SetReadDeadline(t time.Time) error {
	return c.change(func() { c.readDeadline = t })
}

func (c *cableConn) SetWriteDeadline(t time.Time) error {
	return c.change(func() { c.writeDeadline = t })
}

func (c *cableConn) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(c.local) }
func (c *cableConn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.peer.local) }
func (c *cableConn) ReadStamp() Stamp     { return c.read }
func (c *cableConn) WriteStamp() Stamp    { return c.written }
