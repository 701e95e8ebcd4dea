package wire

import (
	"bytes"
	"fmt"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/transport"
	"v2gbench/stack/v2gtp"
)

// framer cuts one direction of a connection into messages, however they are split or joined.
type framer struct {
	pending  []byte
	first    time.Time // when pending began
	last     transport.Stamp
	segments int
}

// add takes the bytes of one read or write.
func (f *framer) add(at transport.Stamp, data []byte) {
	if len(f.pending) == 0 {
		f.first, f.segments = at.Time, 0
	}
	f.pending, f.last = append(f.pending, data...), at
	f.segments++
}

// next returns the next whole item, if there is one: a message, or with an error bytes that are none.
func (f *framer) next() (frame stack.Frame, ok bool, garbage error) {
	n, garbage := v2gtp.Cut(f.pending)
	if n == 0 {
		return frame, false, nil
	}
	frame = stack.Frame{Stamp: f.last, Spread: f.last.Time.Sub(f.first), Segments: f.segments, Wire: bytes.Clone(f.pending[:n])}
	if n == len(f.pending) {
		f.pending = f.pending[:0]
	} else {
		f.pending = f.pending[n:]
	}
	f.first, f.segments = f.last.Time, 1
	return frame, true, garbage
}

// flush reports the start of a message that the connection's end has cut off.
func (f *framer) flush(hooks *stack.ConnHooks, d stack.Direction) {
	if len(f.pending) > 0 && hooks.Garbage != nil {
		hooks.Garbage(f.last, d, f.pending, fmt.Errorf("%w: the connection ended within a message", v2gtp.ErrLength))
	}
	f.pending = nil
}
