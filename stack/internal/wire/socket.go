package wire

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/sdp"
	"v2gbench/stack/transport"
	"v2gbench/stack/v2gtp"
)

// Socket sends and receives the datagrams of SDP.
type Socket struct {
	conn     transport.PacketConn
	report   func(stack.Direction, transport.Datagram)
	injector stack.Injector
	expect   string // the name of the peer's datagram

	incoming chan transport.Datagram
	ended    error // why incoming was closed
}

// ListenSDP opens the server's socket on [sdp.Port], or a client's on port 0.
func ListenSDP(ctx context.Context, network transport.Network, port uint16, hooks stack.Hooks, injector stack.Injector) (*Socket, error) {
	conn, err := network.ListenUDP(ctx, port)
	if err != nil {
		return nil, Classify(ctx, stack.ErrLocal, err)
	}
	s := &Socket{conn: conn, report: hooks.Datagram, injector: injector, expect: stack.SDPResponse}
	if port == sdp.Port {
		s.expect = stack.SDPRequest
	}
	if s.report == nil {
		s.report = func(stack.Direction, transport.Datagram) {}
	}
	s.incoming = make(chan transport.Datagram, queue)
	go s.read()
	return s, nil
}

func (s *Socket) read() {
	defer close(s.incoming)
	defer Contain(&s.ended)
	for {
		d, err := s.conn.Receive()
		if err != nil {
			s.ended = stack.Errorf(stack.ErrLocal, "SDP socket: %w", err)
			return
		}
		s.report(stack.Received, d)
		select {
		case s.incoming <- d:
		default: // as a full socket would
		}
	}
}

// Close closes the socket and waits for its reader.
func (s *Socket) Close() {
	_ = s.conn.Close()
	for range s.incoming {
	}
}

// Send sends one datagram (V2G2-128, V2G2-131).
func (s *Socket) Send(ctx context.Context, m sdp.Message, to netip.AddrPort) error {
	out := stack.Outgoing{Name: stack.SDPRequest, Type: v2gtp.SDPRequest, Wire: m.Append(nil)}
	if _, ok := m.(*sdp.Response); ok {
		out.Name, out.Type = stack.SDPResponse, v2gtp.SDPResponse
	}
	line := socketLine{s, to}
	if s.injector.Send == nil {
		return line.Write(out.Wire)
	}
	return Classify(ctx, stack.ErrInjected, s.injector.Send(ctx, &out, line))
}

// Receive returns the next valid datagram and its sender, and ignores all others (V2G2-800).
func (s *Socket) Receive(ctx context.Context, deadline time.Time) (sdp.Message, netip.AddrPort, error) {
	for {
		frame, from, err := s.next(ctx, deadline)
		pass := true
		if err == nil && s.injector.Receive != nil {
			pass, err = s.injector.Receive(ctx, &frame, socketLine{s, from})
			err = Classify(ctx, stack.ErrInjected, err)
		}
		if err != nil {
			return nil, from, err
		}
		if m, err := sdp.Parse(frame.Wire); err == nil && pass {
			return m, from, nil
		}
		if !deadline.IsZero() && time.Now().After(deadline) {
			return nil, from, ErrDeadline
		}
	}
}

func (s *Socket) next(ctx context.Context, deadline time.Time) (stack.Frame, netip.AddrPort, error) {
	d, ok, err := take(ctx, s.incoming, deadline)
	if err != nil {
		return stack.Frame{}, d.From, err
	}
	if !ok {
		return stack.Frame{}, d.From, s.ended
	}
	frame := stack.Frame{Stamp: d.Stamp, Segments: 1, Datagram: true, Wire: d.Data}
	frame.Type, _, _ = v2gtp.Parse(d.Data)
	if _, frame.Err = sdp.Parse(d.Data); frame.Err == nil {
		frame.Name = s.expect
	}
	return frame, d.From, nil
}

// socketLine is the [stack.Line] of a socket, towards one peer.
type socketLine struct {
	*Socket
	peer netip.AddrPort
}

var errDatagram = errors.New("SDP has no connection and no EXI messages")

func (l socketLine) Write(wire []byte) error {
	d, err := l.conn.Send(wire, l.peer)
	if err != nil {
		return stack.Errorf(stack.ErrLocal, "SDP datagram to %v: %w", l.peer, err)
	}
	l.report(stack.Sent, d)
	return nil
}

func (l socketLine) Read(ctx context.Context) (stack.Frame, error) {
	frame, _, err := l.next(ctx, time.Time{})
	return frame, err
}

func (socketLine) Compose(string) (*stack.Outgoing, error) { return nil, errDatagram }
func (socketLine) Encode(*stack.Outgoing) error            { return errDatagram }
func (socketLine) Close() error                            { return errDatagram }
func (socketLine) Reset() error                            { return errDatagram }
