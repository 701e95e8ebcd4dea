package secc

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/internal/wire"
	"v2gbench/stack/message/appprotocol"
	"v2gbench/stack/sdp"
	"v2gbench/stack/transport"
	"v2gbench/stack/v2gtls"
)

const (
	// maxCallers bounds the connections that are open and have said nothing. One real car opened 165 in a row.
	maxCallers = 256
	// fallBackTime is how long a vehicle whose TLS handshake failed has to come back, with or without TLS.
	fallBackTime = 3 * time.Second
)

// door is the SDP server and the listener. They serve for the whole session, and never disturb it.
type door struct {
	*session
	ctx      context.Context
	stop     context.CancelFunc
	workers  sync.WaitGroup
	socket   *wire.Socket
	listener transport.Listener

	offeredTLS, offeredPlain atomic.Bool
	callers                  chan caller
	failures                 chan error
	talkative                atomic.Pointer[rationed] // the one caller that may pass its ration
}

// caller is a connection that has begun the protocol handshake.
type caller struct {
	conn  *wire.Conn
	offer *appprotocol.SupportedAppProtocolReq
}

// open listens, and only then answers SDP (V2G2-027, V2G2-030, V2G2-080).
func (s *session) open() (*door, error) {
	listener, err := s.Network.Listen(s.ctx, s.Port)
	if err != nil {
		return nil, wire.Classify(s.ctx, stack.ErrLocal, err)
	}
	socket, err := wire.ListenSDP(s.ctx, s.Network, sdp.Port, s.Hooks, s.Injector) // V2G2-123, V2G2-149
	if err != nil {
		_ = listener.Close()
		return nil, err
	}
	d := &door{session: s, socket: socket, listener: listener, callers: make(chan caller), failures: make(chan error, 1)}
	d.ctx, d.stop = context.WithCancel(s.ctx)
	d.workers.Go(func() { d.report(d.answerSDP()) })
	d.workers.Go(func() { d.report(d.accept()) })
	return d, nil
}

// close stops the servers (V2G2-723).
func (d *door) close() {
	d.stop()
	_ = d.listener.Close()
	d.workers.Wait()
	d.socket.Close()
}

// report ends the session with the error of a server that was not asked to stop.
func (d *door) report(err error) {
	if d.ctx.Err() == nil {
		d.fail(wire.Classify(d.ctx, stack.ErrLocal, err))
	}
}

// answerSDP answers every request with what the charger can do (V2G2-143, V2G2-144, V2G2-146, V2G2-147, V2G2-150, V2G2-151).
func (d *door) answerSDP() (err error) {
	defer wire.Contain(&err)
	for {
		m, from, err := d.socket.Receive(d.ctx, time.Time{})
		if err != nil {
			return err
		}
		request, ok := m.(*sdp.Request)
		if !ok {
			continue
		}
		response := &sdp.Response{Address: d.listener.Addr(), Security: sdp.NoTLS, Transport: sdp.TCP} // V2G2-625, V2G2-627
		offered := &d.offeredPlain
		if d.Security == stack.TLSOn || request.Security == sdp.TLS && d.TLS.PKI != nil { // V2G2-626
			response.Security, offered = sdp.TLS, &d.offeredTLS
		}
		offered.Store(true)
		// An address that cannot be answered is the sender's doing, and no reason to stop.
		if err := d.socket.Send(d.ctx, response, from); err != nil && !errors.Is(err, stack.ErrLocal) {
			return err
		}
	}
}

func (d *door) accept() (err error) {
	defer wire.Contain(&err)
	room := make(chan struct{}, maxCallers)
	for {
		tcp, err := d.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return err
		}
		if err != nil { // such as a connection that was reset while it waited
			if err := wire.Sleep(d.ctx, idlePoll); err != nil {
				return err
			}
			continue
		}
		waiting := &rationed{Conn: tcp, talkative: &d.talkative}
		conn := wire.Accepted(waiting, wire.Options{Hooks: d.Hooks, Injector: d.Injector, Fields: d.Fields})
		select {
		case room <- struct{}{}:
			d.workers.Go(func() {
				d.greet(conn)
				waiting.release()
				<-room
			})
		default:
			conn.Close(d.ctx, 0)
		}
	}
}

// greet hands a connection to the session if it begins the handshake, and closes it otherwise (V2G2-033, V2G2-536).
func (d *door) greet(conn *wire.Conn) {
	ctx := d.ctx
	if limit := d.Timers.or(baseTimers).Sequence; limit > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, limit)
		defer cancel()
	}
	offer, err := d.firstRequest(ctx, conn)
	if err == nil {
		select {
		case d.callers <- caller{conn, offer}:
			return
		case <-ctx.Done():
		}
	}
	conn.Close(d.ctx, 0)
	if errors.Is(err, stack.ErrInjected) || errors.Is(err, wire.ErrPanic) {
		d.report(err)
	}
}

func (d *door) firstRequest(ctx context.Context, conn *wire.Conn) (_ *appprotocol.SupportedAppProtocolReq, err error) {
	defer wire.Contain(&err)
	secure, err := conn.BeginsTLS(ctx)
	if err != nil {
		return nil, err
	}
	if err = d.allows(secure); err == nil && secure {
		err = conn.Secure(ctx, v2gtls.Server, d.TLS) // V2G2-068
	}
	if err != nil {
		select {
		case d.failures <- err:
		default:
		}
		return nil, err
	}
	conn.Start()
	for {
		frame, err := conn.Receive(ctx, time.Time{})
		if offer, ok := frame.Message.(*appprotocol.SupportedAppProtocolReq); ok || err != nil {
			return offer, err
		}
	}
}

// allows holds a connection to what SDP has offered (V2G2-629). One that comes without SDP is taken as it is.
func (d *door) allows(secure bool) error {
	offeredTLS, offeredPlain := d.offeredTLS.Load(), d.offeredPlain.Load()
	switch {
	case secure && (d.TLS.PKI == nil || offeredPlain && !offeredTLS):
		return stack.Errorf(stack.ErrBreach, "the vehicle began TLS, which SDP had not offered")
	case !secure && (d.Security == stack.TLSOn || offeredTLS && !offeredPlain):
		return stack.Errorf(stack.ErrBreach, "the vehicle used plain TCP, though SDP had said TLS")
	}
	return nil
}

// admit waits for the first vehicle that begins the handshake (V2G2-031, V2G2-032).
func (s *session) admit(d *door) (*appprotocol.SupportedAppProtocolReq, error) {
	var failure error
	var failed time.Time
	poll := time.NewTicker(idlePoll)
	defer poll.Stop()
	for {
		select {
		case c := <-d.callers:
			s.conn, s.result.TLS, s.request = c.conn, c.conn.TLS, c.offer.Name()
			return c.offer, nil
		case failure = <-d.failures:
			failed = time.Now()
		case <-s.ctx.Done():
			return nil, wire.Aborted(s.ctx)
		case <-poll.C:
		}
		switch {
		case failure != nil && (over(failed, fallBackTime) || over(s.setup, s.timers.Setup)):
			return nil, failure
		case over(s.setup, s.timers.Setup) && (d.offeredTLS.Load() || d.offeredPlain.Load()):
			return nil, stack.Errorf(stack.ErrTimeout, "SDP was answered, but no handshake followed within %v", s.timers.Setup)
		case over(s.setup, s.timers.Setup):
			return nil, stack.Errorf(stack.ErrTimeout, "no SDP request within %v", s.timers.Setup)
		case s.Charger.Status().Wish == stack.Stop:
			return nil, stack.Errorf(stack.ErrAborted, "stopped before a vehicle came")
		}
	}
}
