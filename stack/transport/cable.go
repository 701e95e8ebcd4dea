package transport

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"
)

// What a socket of a cable holds before it drops datagrams, leaves callers waiting or blocks a writer.
const (
	datagramQueue = 256
	acceptBacklog = 512
	streamBuffer  = 256 << 10
)

// Cable is an in-memory link between two nodes, for virtual rigs and tests. It runs no goroutine and needs no closing.
type Cable struct {
	latency time.Duration
	ends    [2]*cableEnd

	mu      sync.Mutex // guards the cable and all its sockets
	changed chan struct{}
	down    bool
	upSince time.Time
}

// NewCable returns a cable whose link is up. Everything takes latency to cross it.
func NewCable(vehicleMAC, chargerMAC [6]byte, latency time.Duration) *Cable {
	c := &Cable{latency: latency, changed: make(chan struct{})}
	for i, mac := range [][6]byte{vehicleMAC, chargerMAC} {
		c.ends[i] = &cableEnd{cable: c, address: LinkLocal(mac), udp: map[uint16]*cableUDP{}, tcp: map[uint16]*cableListener{}}
	}
	c.ends[0].peer, c.ends[1].peer = c.ends[1], c.ends[0]
	return c
}

// Vehicle returns the vehicle's end.
func (c *Cable) Vehicle() Network { return c.ends[0] }

// Charger returns the charger's end.
func (c *Cable) Charger() Network { return c.ends[1] }

// SetLink opens or shuts the gate. While the link is down datagrams are lost, and TCP traffic is held back until it
// returns, as retransmission would have it.
func (c *Cable) SetLink(up bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if up && c.down {
		c.upSince = time.Now()
	}
	c.down = !up
	c.wake()
}

func (c *Cable) wake() {
	close(c.changed)
	c.changed = make(chan struct{})
}

// wait gives up the lock until the cable changes, cancel is closed or the earliest of the non-zero times comes.
func (c *Cable) wait(cancel <-chan struct{}, times ...time.Time) {
	var first time.Time
	for _, t := range times {
		if !t.IsZero() && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	var due <-chan time.Time
	if !first.IsZero() {
		timer := time.NewTimer(time.Until(first))
		defer timer.Stop()
		due = timer.C
	}
	changed := c.changed
	c.mu.Unlock()
	defer c.mu.Lock()
	select {
	case <-changed:
	case <-due:
	case <-cancel:
	}
}

// passed reports whether t is set and has come.
func passed(t time.Time) bool { return !t.IsZero() && !t.After(time.Now()) }

type cableEnd struct {
	cable   *Cable
	peer    *cableEnd
	address netip.Addr
	udp     map[uint16]*cableUDP
	tcp     map[uint16]*cableListener
}

func freePort[T any](used map[uint16]*T, port uint16) (uint16, error) {
	if used[port] != nil {
		return 0, fmt.Errorf("cable: port %d: %w", port, syscall.EADDRINUSE)
	}
	for port == 0 || used[port] != nil {
		port = dynamicPort()
	}
	return port, nil
}

func (e *cableEnd) ListenUDP(_ context.Context, port uint16) (PacketConn, error) {
	e.cable.mu.Lock()
	defer e.cable.mu.Unlock()
	port, err := freePort(e.udp, port)
	if err != nil {
		return nil, err
	}
	e.udp[port] = &cableUDP{cableEnd: e, port: port}
	return e.udp[port], nil
}

func (e *cableEnd) Listen(_ context.Context, port uint16) (Listener, error) {
	e.cable.mu.Lock()
	defer e.cable.mu.Unlock()
	port, err := freePort(e.tcp, port)
	if err != nil {
		return nil, err
	}
	e.tcp[port] = &cableListener{cableEnd: e, port: port}
	return e.tcp[port], nil
}

func (e *cableEnd) Dial(ctx context.Context, to netip.AddrPort) (Conn, error) {
	c := e.cable
	c.mu.Lock()
	defer c.mu.Unlock()
	for answered := time.Now().Add(2 * c.latency); ctx.Err() == nil; {
		l := e.peer.tcp[to.Port()]
		switch {
		case !passed(answered):
			c.wait(ctx.Done(), answered)
		case c.down || to.Addr() != e.peer.address || l != nil && len(l.backlog) >= acceptBacklog:
			c.wait(ctx.Done())
		case l == nil:
			return nil, fmt.Errorf("dial %v: %w", to, syscall.ECONNREFUSED)
		default:
			from := netip.AddrPortFrom(e.address, dynamicPort())
			near, far := &cableConn{cable: c, local: from}, &cableConn{cable: c, local: to}
			near.peer, far.peer = far, near
			l.backlog = append(l.backlog, far)
			c.wake()
			return near, nil
		}
	}
	return nil, fmt.Errorf("dial %v: %w", to, ctx.Err())
}

type cableUDP struct {
	*cableEnd
	port   uint16
	queue  []Datagram
	closed bool
}

func (s *cableUDP) Send(data []byte, to netip.AddrPort) (Datagram, error) {
	s.cable.mu.Lock()
	defer s.cable.mu.Unlock()
	if s.closed {
		return Datagram{}, net.ErrClosed
	}
	sent := Datagram{Stamp: Stamp{Time: time.Now()}, From: netip.AddrPortFrom(s.address, s.port), To: to, Data: data}
	receiver := s.peer.udp[to.Port()]
	addressed := to.Addr() == AllNodes() || to.Addr() == s.peer.address
	if addressed && !s.cable.down && receiver != nil && len(receiver.queue) < datagramQueue {
		arriving := sent
		arriving.Time, arriving.Data = sent.Time.Add(s.cable.latency), bytes.Clone(data[:min(len(data), maxDatagram)])
		receiver.queue = append(receiver.queue, arriving)
		s.cable.wake()
	}
	return sent, nil
}

func (s *cableUDP) Receive() (Datagram, error) {
	s.cable.mu.Lock()
	defer s.cable.mu.Unlock()
	for !s.closed {
		var next Datagram
		if len(s.queue) > 0 {
			next = s.queue[0]
		}
		if passed(next.Time) {
			s.queue = s.queue[1:]
			return next, nil
		}
		s.cable.wait(nil, next.Time)
	}
	return Datagram{}, net.ErrClosed
}

func (s *cableUDP) Close() error {
	s.cable.mu.Lock()
	defer s.cable.mu.Unlock()
	if !s.closed {
		s.closed = true
		delete(s.udp, s.port)
		s.cable.wake()
	}
	return nil
}

type cableListener struct {
	*cableEnd
	port    uint16
	backlog []*cableConn
	closed  bool
}

func (l *cableListener) Addr() netip.AddrPort { return netip.AddrPortFrom(l.address, l.port) }

func (l *cableListener) Accept() (Conn, error) {
	l.cable.mu.Lock()
	defer l.cable.mu.Unlock()
	for !l.closed {
		if len(l.backlog) > 0 {
			conn := l.backlog[0]
			l.backlog = l.backlog[1:]
			l.cable.wake()
			return conn, nil
		}
		l.cable.wait(nil)
	}
	return nil, net.ErrClosed
}

func (l *cableListener) Close() error {
	l.cable.mu.Lock()
	defer l.cable.mu.Unlock()
	if !l.closed {
		l.closed = true
		delete(l.tcp, l.port)
		for _, conn := range l.backlog {
			conn.shut(syscall.ECONNRESET)
		}
		l.cable.wake()
	}
	return nil
}
