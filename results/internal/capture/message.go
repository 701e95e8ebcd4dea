package capture

import (
	"bytes"
	"cmp"
	"fmt"
	"time"

	"v2gbench/results/timeline"
	"v2gbench/stack/v2gtp"
)

// maxGarbage is how many bytes of a run of garbage are kept.
const maxGarbage = 256

// A framer cuts one direction of a connection into V2GTP messages.
type framer struct {
	buf      []byte // the beginning of a message
	first    time.Duration
	segments int
	resent   bool
	adrift   bool // bytes are missing, so what is no message may be the rest of one, and is nobody's fault
}

func (f *framer) lose() { *f = framer{adrift: true} }

// startsMessage is stricter than V2GTP, since it must not take the middle of one message for the start of another.
func startsMessage(b []byte) bool {
	if len(b) < v2gtp.HeaderLen || b[0] != 0x01 || b[1] != 0xFE {
		return false
	}
	header, err := v2gtp.ParseHeader(b)
	return err == nil && header.Type&0xFE00 == 0x8000 && header.Length < 1<<16
}

// findMessage returns b from its first message on, or nil.
func findMessage(b []byte) []byte {
	for ; len(b) >= v2gtp.HeaderLen; b = b[1:] {
		if startsMessage(b) {
			return b
		}
	}
	return nil
}

func (c *conn) frame(from int, p piece) {
	f, rest := &c.framers[from], p.data
	if len(f.buf) == 0 {
		f.first, f.segments, f.resent = p.arrived, 0, false
	} else {
		f.buf = append(f.buf, rest...)
		rest = f.buf
	}
	f.segments++
	f.resent = f.resent || p.resent
	whole := len(rest)

	var garbage *timeline.Garbage
	for len(rest) > 0 {
		if f.adrift && len(rest) >= v2gtp.HeaderLen && !startsMessage(rest) {
			rest = rest[1:]
			continue
		}
		n, err := v2gtp.Cut(rest)
		if n == 0 {
			break
		}
		if err == nil {
			c.message(from, rest[:n], *f, p.arrived)
			garbage, f.adrift = nil, false
		} else if !f.adrift {
			garbage = c.garbage(from, garbage, rest[:n], err.Error())
		}
		f.first, f.segments, f.resent = p.arrived, 1, p.resent
		rest = rest[n:]
	}
	if len(f.buf) == 0 || len(rest) < whole {
		f.buf = bytes.Clone(rest)
	}
}

// message makes the event of a message whose last byte arrived at a time that may by now be past.
func (c *conn) message(from int, wire []byte, f framer, arrived time.Duration) {
	m := &timeline.Message{
		Stamp: c.r.now, Conn: c.id, Party: parties[from], Wire: bytes.Clone(wire),
		Spread: max(0, arrived-f.first), Segments: f.segments, Retransmitted: f.resent,
	}
	m.Uncertainty += m.T - arrived
	c.r.decoder.Decode(m)
	c.r.emit(m)
}

// garbage adds to a run of bytes that are no message, or begins one.
func (c *conn) garbage(from int, run *timeline.Garbage, data []byte, why string) *timeline.Garbage {
	if run == nil {
		run = &timeline.Garbage{Stamp: c.r.now, Conn: c.id, Party: parties[from]}
		c.r.emit(run)
	}
	run.Text = cmp.Or(run.Text, why)
	run.Bytes += len(data)
	run.Wire = append(run.Wire, data[:min(len(data), maxGarbage-len(run.Wire))]...)
	return run
}

// abandon reports a message that its sender closed the connection in the middle of.
func (c *conn) abandon(from int) {
	f := &c.framers[from]
	if len(f.buf) > 0 && !f.adrift {
		why := "the connection was closed inside a V2GTP header"
		if header, err := v2gtp.ParseHeader(f.buf); err == nil {
			why = fmt.Sprintf("the connection was closed after %d of the %d bytes announced", len(f.buf)-v2gtp.HeaderLen, header.Length)
		}
		c.garbage(from, nil, f.buf, why)
	}
	f.buf = nil
}
