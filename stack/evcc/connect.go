package evcc

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/internal/wire"
	"v2gbench/stack/sdp"
	"v2gbench/stack/transport"
	"v2gbench/stack/v2gtls"
)

// connect finds the charger and opens the connection. A charger may answer SDP before it listens, or change its
// port, so a refused connection starts discovery again.
func (s *session) connect() error {
	socket, err := wire.ListenSDP(s.ctx, s.Network, 0, s.Hooks, s.Injector) // V2G2-019, V2G2-138
	if err != nil {
		return err
	}
	defer socket.Close()
	for attempt := 1; ; attempt++ {
		found, err := s.discover(socket)
		if err != nil {
			return err
		}
		if err := s.acceptable(found); err != nil {
			return err
		}
		if err = s.dial(found); !errors.Is(err, syscall.ECONNREFUSED) || attempt >= s.timers.SDPAttempts {
			return err
		}
		if err := wire.Sleep(s.ctx, s.timers.SDP); err != nil {
			return err
		}
		if s.overdue() != nil {
			return err
		}
	}
}

// discover asks until a charger answers (V2G2-157, V2G2-158, V2G2-159, V2G2-160, V2G2-161).
func (s *session) discover(socket *wire.Socket) (*sdp.Response, error) {
	request := &sdp.Request{Security: sdp.NoTLS, Transport: sdp.TCP}
	if s.wantsTLS() {
		request.Security = sdp.TLS
	}
	everyone := netip.AddrPortFrom(transport.AllNodes(), sdp.Port) // V2G2-135, V2G2-137, V2G2-139
	for range s.timers.SDPAttempts {
		if err := s.overdue(); err != nil { // V2G2-020
			return nil, err
		}
		if s.Vehicle.Status().Wish == stack.Stop {
			return nil, stack.Errorf(stack.ErrAborted, "stopped before a charger was found")
		}
		began := time.Now()
		if err := socket.Send(s.ctx, request, everyone); err != nil {
			return nil, err
		}
		s.excuse(began)
		for deadline := time.Now().Add(s.timers.SDP); ; {
			m, _, err := socket.Receive(s.ctx, deadline)
			if errors.Is(err, wire.ErrDeadline) {
				break
			}
			if response, ok := m.(*sdp.Response); ok || err != nil { // V2G2-126, V2G2-145
				return response, err
			}
		}
	}
	return nil, stack.Errorf(stack.ErrTimeout, "no answer to %d SDP requests", s.timers.SDPAttempts)
}

func (s *session) wantsTLS() bool {
	if s.Security != stack.TLSAuto {
		return s.Security == stack.TLSOn
	}
	return s.PreferTLS || s.TLS.PKI != nil && (s.Contract != NoContract || s.Internet ||
		slices.ContainsFunc(s.Protocols, func(p stack.Protocol) bool { return protocols[p].secure }))
}

// acceptable decides whether to take what the charger offers (V2G2-628, V2G2-645).
func (s *session) acceptable(found *sdp.Response) error {
	switch {
	case found.Transport != sdp.TCP, found.Security != sdp.TLS && found.Security != sdp.NoTLS:
		return stack.Errorf(stack.ErrBreach, "SDP names transport %v and security %v", found.Transport, found.Security)
	case found.Security == sdp.NoTLS && s.Security == stack.TLSOn:
		return stack.Errorf(stack.ErrIncompatible, "the charger offers no TLS, and this vehicle needs it")
	case found.Security == sdp.TLS && s.TLS.PKI == nil:
		return stack.Errorf(stack.ErrIncompatible, "the charger demands TLS, and this vehicle has it turned off")
	}
	return nil
}

// dial connects to the address and port that SDP gave (V2G2-021, V2G2-022, V2G2-081, V2G2-646).
func (s *session) dial(found *sdp.Response) error {
	ctx := s.ctx
	if !s.setup.stopped { // V2G2-023
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, s.setup.due)
		defer cancel()
	}
	conn, err := wire.Dial(ctx, s.Network, found.Address, wire.Options{Hooks: s.Hooks, Injector: s.Injector, Fields: s.Fields})
	if s.conn = conn; err == nil && found.Security == sdp.TLS {
		err = conn.Secure(ctx, v2gtls.Client, s.TLS)
		s.result.TLS = conn.TLS
	}
	var errno syscall.Errno
	switch {
	case err == nil:
		conn.Start()
		return nil
	case s.ctx.Err() == nil && (ctx.Err() != nil || s.overdue() != nil):
		return stack.Errorf(stack.ErrTimeout, "no connection to %v within %v", found.Address, s.setup.limit)
	case errors.As(err, &errno) && slices.Contains(unreachable, errno):
		return stack.Errorf(stack.ErrClosed, "the address that SDP gave: %w", err)
	}
	return wire.Classify(s.ctx, stack.ErrLocal, err)
}

// unreachable lists the failures to connect that the charger, or the address that it gave, accounts for.
var unreachable = []syscall.Errno{syscall.ECONNREFUSED, syscall.ECONNRESET, syscall.EHOSTUNREACH, syscall.ENETUNREACH, syscall.ETIMEDOUT}
