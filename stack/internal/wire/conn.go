package wire

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/message/appprotocol"
	"v2gbench/stack/transport"
	"v2gbench/stack/v2gtls"
	"v2gbench/stack/v2gtp"
)

const (
	readSize = 16 << 10 // a whole TLS record
	// writeTimeout ends a write to a peer that has stopped reading.
	writeTimeout = 5 * time.Second
)

// Options is what a session lends its connections.
type Options struct {
	Hooks    stack.Hooks
	Injector stack.Injector
	Fields   []stack.Field
}

// Conn carries V2GTP messages over TCP or TLS. One goroutine at a time uses it, and ends with [Conn.Close].
type Conn struct {
	// Compose serves [stack.Line.Compose]. The running protocol sets it.
	Compose func(name string) (Message, error)
	// TLS is the version in use, or 0.
	TLS uint16
	// Facts is what the TLS handshake came to.
	Facts v2gtls.Facts

	options Options
	hooks   stack.ConnHooks
	tap     *tap
	stream  net.Conn // tap, or TLS over it
	decoder atomic.Pointer[Decoder]

	turn     chan struct{} // held to write and report, so that no answer is reported before its question
	incoming chan stack.Frame
	ended    error         // why incoming was closed
	done     chan struct{} // closed when the reader has ended
	sent     framer
	sending  string // the schema set of the last message that the session sent
	finished bool   // this end has sent FIN or RST
}

func newConn(options Options) *Conn {
	c := &Conn{options: options, turn: make(chan struct{}, 1)}
	if options.Hooks.Connection != nil {
		c.hooks = options.Hooks.Connection()
	}
	c.SetDecoder(Only(appprotocol.Codec))
	return c
}

func (c *Conn) open(tcp transport.Conn, client, server net.Addr) {
	c.tap = &tap{Conn: tcp, hooks: &c.hooks}
	c.stream = c.tap
	if c.hooks.Opened != nil {
		c.hooks.Opened(now(), transport.AddrPort(client), transport.AddrPort(server))
	}
}

// Dial connects to a charger. Its error is the network's own.
func Dial(ctx context.Context, network transport.Network, server netip.AddrPort, options Options) (*Conn, error) {
	c := newConn(options)
	if c.hooks.Dialing != nil {
		c.hooks.Dialing(now(), server)
	}
	tcp, err := network.Dial(ctx, server)
	if err != nil {
		if c.hooks.Refused != nil {
			c.hooks.Refused(now(), err)
		}
		return nil, err
	}
	c.open(tcp, tcp.LocalAddr(), tcp.RemoteAddr())
	return c, nil
}

// Accepted takes over a connection that a vehicle has opened.
func Accepted(tcp transport.Conn, options Options) *Conn {
	c := newConn(options)
	c.open(tcp, tcp.RemoteAddr(), tcp.LocalAddr())
	return c
}

// BeginsTLS waits for the first byte, and reports whether it starts a TLS handshake.
func (c *Conn) BeginsTLS(ctx context.Context) (bool, error) {
	defer context.AfterFunc(ctx, func() { _ = c.tap.SetReadDeadline(time.Now()) })()
	const handshakeRecord = 0x16
	first, err := c.tap.peek()
	if err != nil {
		return false, Classify(ctx, stack.ErrClosed, err)
	}
	return first == handshakeRecord, nil
}

// SetDecoder says how to read what arrives from now on. Until then it is the protocol handshake.
func (c *Conn) SetDecoder(d Decoder) { c.decoder.Store(&d) }

// Start begins to read messages, once TLS is up or known not to come.
func (c *Conn) Start() {
	c.incoming, c.done = make(chan stack.Frame, queue), make(chan struct{})
	go func() {
		defer close(c.done)
		c.read()
		close(c.incoming)
		defer Contain(new(error))
		_, _ = io.Copy(io.Discard, c.tap) // TLS ends before TCP does, and the hooks want to see both
	}()
}

func (c *Conn) read() {
	defer Contain(&c.ended)
	var received framer
	defer received.flush(&c.hooks, stack.Received)
	buffer := make([]byte, readSize)
	for c.ended == nil {
		n, err := c.stream.Read(buffer)
		if n > 0 {
			received.add(c.tap.stamp(stack.Received), buffer[:n])
			c.deliver(&received)
		}
		c.ended = broken(err)
	}
}

func (c *Conn) deliver(received *framer) {
	for {
		frame, ok := c.nextReceived(received)
		if !ok {
			return
		}
		c.incoming <- frame
	}
}

func (c *Conn) nextReceived(received *framer) (stack.Frame, bool) {
	c.turn <- struct{}{}
	defer func() { <-c.turn }()
	return c.nextFrame(received, stack.Received)
}

// nextFrame reports what a framer holds up to its next message, and returns that.
func (c *Conn) nextFrame(f *framer, d stack.Direction) (stack.Frame, bool) {
	for {
		frame, ok, garbage := f.next()
		switch {
		case !ok:
			return frame, false
		case garbage == nil:
			var payload []byte
			frame.Type, payload, _ = v2gtp.Parse(frame.Wire) // V2G2-096
			decoder := *c.decoder.Load()
			if d == stack.Sent && c.sending == appprotocol.Codec.Name() {
				decoder = Only(appprotocol.Codec) // a charger is ready for the protocol before it answers the handshake
			}
			decode(decoder, &frame, payload)
			if c.hooks.Message != nil {
				c.hooks.Message(d, frame)
			}
			return frame, true
		case c.hooks.Garbage != nil:
			c.hooks.Garbage(frame.Stamp, d, frame.Wire, garbage)
		}
	}
}

// broken says whose doing the end of a stream was.
func broken(err error) error {
	var errno syscall.Errno
	switch {
	case err == nil:
		return nil
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, syscall.EPIPE):
		return stack.Errorf(stack.ErrClosed, "the peer closed the connection")
	case errors.Is(err, syscall.ECONNRESET):
		return stack.Errorf(stack.ErrClosed, "the peer reset the connection")
	case errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, syscall.ETIMEDOUT), errors.Is(err, syscall.EHOSTUNREACH):
		return stack.Errorf(stack.ErrTimeout, "the peer takes no more data: %w", err)
	case errors.Is(err, net.ErrClosed), errors.As(err, &errno):
		return stack.Errorf(stack.ErrLocal, "%w", err)
	}
	return stack.Errorf(stack.ErrClosed, "TLS ended: %w", err) // V2G2-640
}

// Receive returns the next message that decodes, and ignores all others (V2G2-440, V2G2-445).
// It fails with [ErrDeadline] or a [stack.Error].
func (c *Conn) Receive(ctx context.Context, deadline time.Time) (stack.Frame, error) {
	for {
		frame, err := c.next(ctx, deadline)
		pass := true
		if inject := c.options.Injector.Receive; err == nil && inject != nil {
			pass, err = inject(ctx, &frame, line{c})
			err = c.injected(ctx, err)
		}
		if err != nil || pass && frame.Message != nil {
			return frame, err
		}
		if !deadline.IsZero() && time.Now().After(deadline) {
			return frame, ErrDeadline
		}
	}
}

func (c *Conn) next(ctx context.Context, deadline time.Time) (stack.Frame, error) {
	frame, ok, err := take(ctx, c.incoming, deadline)
	if err == nil && !ok {
		err = c.ended
	}
	return frame, err
}

// Drain lets what still arrives be reported, until the peer closes or d has passed.
func (c *Conn) Drain(ctx context.Context, d time.Duration) {
	for deadline := time.Now().Add(d); c.incoming != nil && time.Now().Before(deadline); {
		if _, err := c.next(ctx, deadline); err != nil {
			return
		}
	}
}

// Finished reports whether this end has closed or reset the connection.
func (c *Conn) Finished() bool { return c.finished }

// finish sends FIN, after close_notify if TLS is up, or else RST.
func (c *Conn) finish(reset bool) {
	if c.finished {
		return
	}
	c.finished = true
	c.sent.flush(&c.hooks, stack.Sent)
	end := c.tap.CloseWrite
	if reset {
		end = c.tap.Reset
	} else if secured, ok := c.stream.(interface{ CloseWrite() error }); ok && c.TLS != 0 {
		_ = secured.CloseWrite() // the peer may have gone
	}
	c.turn <- struct{}{}
	if at, err := stamped(end); err == nil && c.hooks.Closed != nil {
		c.hooks.Closed(at, stack.Sent, reset)
	}
	<-c.turn
}

// Close ends the connection, and waits up to linger for the peer to do the same, so that the hooks see it.
func (c *Conn) Close(ctx context.Context, linger time.Duration) {
	c.finish(false)
	if c.incoming == nil {
		_ = c.tap.Close()
		return
	}
	deadline := time.Now().Add(linger)
	c.Drain(ctx, linger)
	_, _, _ = take(ctx, c.done, deadline)
	c.Abandon()
}

// Abandon drops the connection, if there is one, and waits for its reader. A session defers it against a panic.
func (c *Conn) Abandon() {
	if c == nil {
		return
	}
	if _ = c.tap.Close(); c.incoming != nil {
		for range c.incoming {
		}
		<-c.done
	}
}
