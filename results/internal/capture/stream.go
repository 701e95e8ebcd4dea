package capture

import (
	"bytes"
	"slices"
	"time"

	"v2gbench/results/timeline"
	"v2gbench/stack/v2gtp"
)

const (
	maxLeap  = 1 << 24 // a sequence number further off than this is not of the stream
	maxHeld  = 64      // segments that wait for an earlier one
	maxHoles = 16
)

// A stream puts one direction of a connection in order.
type stream struct {
	begun      bool
	heard      bool // the capture holds frames of this direction
	next       uint32
	held       []heldSegment // in order of sequence
	holes      []hole        // gaps that were reported, and that a late segment may yet fill
	fin, reset bool
}

func (s *stream) closed() bool { return s.fin || s.reset }

// A piece is some bytes of a stream.
type piece struct {
	data    []byte
	arrived time.Duration
	resent  bool // it came, or could be read, only by a retransmission
}

type heldSegment struct {
	piece
	seq     uint32
	missing int
}

type hole struct{ from, to uint32 }

// past returns how far a sequence number lies after another.
func past(a, b uint32) int { return int(int32(a - b)) }

func (c *conn) receive(from int, s *segment) {
	stream, peer := &c.streams[from], &c.streams[1-from]
	if stream.heard = true; !stream.begun {
		stream.begun, stream.next = true, s.seq
	}
	// Where the capture is losing frames, or shows only this direction, what is missing will not come.
	lossy := s.flags&flagACK != 0 && c.acknowledge(1-from, s.ack) || !peer.heard
	if size := len(s.payload) + s.missing; size > 0 {
		c.data(from, heldSegment{piece{data: s.payload, arrived: c.r.now.T}, s.seq, s.missing}, lossy)
	}
	if s.flags&flagFIN != 0 && !stream.fin {
		stream.fin = true
		end := s.seq + uint32(len(s.payload)+s.missing)
		if lossy && past(end, stream.next) < maxLeap {
			c.skipTo(from, end)
		}
		if stream.next == end {
			c.abandon(from)
		}
		c.r.emit(&timeline.TCPClose{Stamp: c.r.now, Conn: c.id, Party: parties[from]})
	}
}

// acknowledge takes the peer's word for what a stream has sent, and reports whether the capture lacks some of that.
func (c *conn) acknowledge(of int, ack uint32) bool {
	stream := &c.streams[of]
	if !stream.begun {
		stream.begun, stream.next = true, ack
	}
	ahead := past(ack, stream.next)
	if ahead <= 1 || ahead > maxLeap { // a FIN takes one number
		return false
	}
	if stream.fin {
		ack--
	}
	c.skipTo(of, ack)
	return true
}

func (c *conn) data(from int, s heldSegment, lossy bool) {
	stream := &c.streams[from]
	switch ahead := past(s.seq, stream.next); {
	case ahead > maxLeap || ahead < -maxLeap:
		// A listener's capture can hold a new connection between the same ports, without its SYN.
		if startsMessage(s.data) {
			c.flush()
			c.gap(from, 0)
			stream.next = s.seq
			c.take(from, s)
		}
	case ahead > 0:
		c.hold(from, s, lossy)
	case ahead == -1 && len(s.data) == 1: // a keep-alive
	case ahead < 0 && c.fillHole(from, s):
	default:
		if again := min(-ahead, len(s.data)+s.missing); again > 0 {
			c.retransmission(from, again)
		}
		s.resent = len(stream.held) > 0
		c.take(from, s)
		c.release(from, s.resent)
	}
}

func (c *conn) retransmission(from, size int) {
	c.r.emit(&timeline.TCPRetransmission{Stamp: c.r.now, Conn: c.id, Party: parties[from], Bytes: size})
}

func (c *conn) hold(from int, s heldSegment, lossy bool) {
	stream := &c.streams[from]
	at, found := slices.BinarySearchFunc(stream.held, s.seq, func(h heldSegment, seq uint32) int { return past(h.seq, seq) })
	if found && len(stream.held[at].data) >= len(s.data) {
		c.retransmission(from, len(s.data))
		return
	}
	s.data = bytes.Clone(s.data)
	stream.held = slices.Insert(stream.held, at, s)
	if lossy {
		c.skipTo(from, s.seq)
	} else if len(stream.held) > maxHeld {
		c.skipTo(from, stream.held[0].seq)
	}
}

// take delivers what is new in a segment that does not start after the stream's next byte.
func (c *conn) take(from int, s heldSegment) {
	stream := &c.streams[from]
	end := s.seq + uint32(len(s.data)+s.missing)
	if old := past(stream.next, s.seq); old < len(s.data) {
		s.data = s.data[old:]
		stream.next += uint32(len(s.data))
		c.deliver(from, s.piece)
	}
	if lost := past(end, stream.next); lost > 0 {
		stream.next = end
		c.gap(from, lost)
	}
}

// release delivers the held segments whose turn has come.
func (c *conn) release(from int, resent bool) {
	stream := &c.streams[from]
	for len(stream.held) > 0 && past(stream.held[0].seq, stream.next) <= 0 {
		s := stream.held[0]
		stream.held, s.resent = stream.held[1:], resent
		c.take(from, s)
	}
}

// skipTo gives up waiting for anything before seq.
func (c *conn) skipTo(from int, seq uint32) {
	stream := &c.streams[from]
	for past(seq, stream.next) > 0 {
		to := seq
		if len(stream.held) > 0 && past(stream.held[0].seq, seq) < 0 {
			to = stream.held[0].seq
		}
		stream.holes = append(stream.holes[max(0, len(stream.holes)-maxHoles):], hole{stream.next, to})
		c.gap(from, past(to, stream.next))
		stream.next = to
		c.release(from, false)
	}
}

// fillHole reads a whole message that was given up for lost, as when a capture has an ACK before its data.
func (c *conn) fillHole(from int, s heldSegment) bool {
	stream, end := &c.streams[from], s.seq+uint32(len(s.data))
	at := slices.IndexFunc(stream.holes, func(h hole) bool { return past(s.seq, h.from) >= 0 && past(h.to, end) >= 0 })
	if at < 0 || c.tls != nil {
		return false
	}
	if _, _, err := v2gtp.Parse(s.data); err != nil {
		return false
	}
	h := stream.holes[at]
	stream.holes = slices.Replace(stream.holes, at, at+1, hole{h.from, s.seq}, hole{end, h.to})
	stream.holes = stream.holes[max(0, len(stream.holes)-maxHoles):]
	c.message(from, s.data, framer{first: s.arrived, segments: 1, resent: true}, s.arrived)
	return true
}

// flush delivers all that is still held.
func (c *conn) flush() {
	for from := range c.streams {
		if held := c.streams[from].held; len(held) > 0 {
			c.skipTo(from, held[len(held)-1].seq)
		}
	}
}
