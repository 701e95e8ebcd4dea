package wire

import (
	"cmp"
	"context"
	"errors"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/v2gtp"
)

// Message is what a session hands over to be sent.
type Message struct {
	Codec *exi.Codec
	Type  v2gtp.PayloadType // by default the codec's
	Body  exi.Message
	// Sign, if set, signs the message in place. The injector may have put another in the place of Body.
	Sign func(exi.Message) error
}

// Send signs, encodes and writes a message, each step open to the injector. It returns the message as it went out.
func (c *Conn) Send(ctx context.Context, m Message) (exi.Message, error) {
	injector := &c.options.Injector
	c.sending = m.Codec.Name()
	out, err := c.prepare(ctx, m, injector.Edit, injector.Tamper)
	if err != nil {
		return nil, err
	}
	if err := encode(out); err != nil {
		return nil, err
	}
	if injector.Send != nil {
		return out.Message, c.injected(ctx, injector.Send(ctx, out, line{c}))
	}
	return out.Message, c.write(out.Wire, func() {
		if c.hooks.Message != nil {
			c.hooks.Message(stack.Sent, stack.Frame{
				Stamp: c.tap.stamp(stack.Sent), Segments: 1, Type: out.Type, Wire: out.Wire,
				Schema: out.Schema, Name: out.Message.Name(), Message: out.Message,
			})
		}
	})
}

func (c *Conn) prepare(ctx context.Context, m Message, edit, tamper func(*stack.Outgoing) error) (*stack.Outgoing, error) {
	out := &stack.Outgoing{Name: m.Body.Name(), Schema: m.Codec.Name(), Message: m.Body}
	out.Type = cmp.Or(m.Type, v2gtp.PayloadType(m.Codec.PayloadType()))
	if err := applyFields(out, m.Codec, c.options.Fields); err != nil {
		return nil, err
	}
	if edit != nil {
		if err := edit(out); err != nil {
			return nil, c.injected(ctx, err)
		}
	}
	if m.Sign != nil {
		if err := m.Sign(out.Message); err != nil {
			return nil, stack.Errorf(stack.ErrLocal, "sign %s: %w", out.Name, err)
		}
	}
	if tamper != nil {
		return out, c.injected(ctx, tamper(out))
	}
	return out, nil
}

func (c *Conn) write(data []byte, report func()) error {
	c.turn <- struct{}{}
	defer func() { <-c.turn }()
	_ = c.tap.SetWriteDeadline(time.Now().Add(writeTimeout)) // fails only when Write will
	if _, err := c.stream.Write(data); err != nil {
		return broken(err)
	}
	report()
	return nil
}

// injected gives the error, if any, with which a call of the injector ends the session.
func (c *Conn) injected(ctx context.Context, err error) error {
	if c.finished {
		return stack.Errorf(stack.ErrInjected, "this end closed the connection")
	}
	return Classify(ctx, stack.ErrInjected, err)
}

// line is the [stack.Line] of a connection.
type line struct{ c *Conn }

func (l line) Write(data []byte) error {
	c := l.c
	return c.write(data, func() {
		c.sent.add(c.tap.stamp(stack.Sent), data)
		for more := true; more; {
			_, more = c.nextFrame(&c.sent, stack.Sent)
		}
	})
}

func (l line) Compose(name string) (*stack.Outgoing, error) {
	if l.c.Compose == nil {
		return nil, errors.New("no protocol has been agreed yet")
	}
	m, err := l.c.Compose(name)
	if err != nil {
		return nil, err
	}
	out, err := l.c.prepare(context.Background(), m, nil, nil)
	if err != nil {
		return nil, err
	}
	return out, encode(out)
}

func (line) Encode(out *stack.Outgoing) error { return encode(out) }

func (l line) Read(ctx context.Context) (stack.Frame, error) { return l.c.next(ctx, time.Time{}) }

func (l line) Close() error {
	l.c.finish(false)
	return nil
}

func (l line) Reset() error {
	l.c.finish(true)
	return nil
}
