package timeline

import (
	"io"

	"github.com/rs/zerolog"
)

// A Writer stores events as JSON Lines. It holds them back until Flush, or until it has a good amount.
type Writer struct {
	w     io.Writer
	lines lineBuffer
	log   zerolog.Logger
	codec codec
	err   error
}

type lineBuffer []byte

func (b *lineBuffer) Write(line []byte) (int, error) {
	*b = append(*b, line...)
	return len(line), nil
}

// NewWriter returns a Writer that hands w only whole lines.
func NewWriter(w io.Writer) *Writer {
	writer := &Writer{w: w}
	writer.log = zerolog.New(&writer.lines)
	return writer
}

// Write adds an event. After a failure it does nothing, and returns that failure again.
func (w *Writer) Write(event Event) error {
	if w.err != nil || !Stored(event) {
		return w.err
	}
	c, kind, stamp := &w.codec, event.Kind(), event.stamp()
	c.out = w.log.Log()
	c.putSeconds("t", stamp.T)
	c.out.Str("layer", string(kind.Layer)).Str("event", kind.Name)
	c.seconds("uncertainty", &stamp.Uncertainty)
	event.fields(c)
	c.out.Send()

	const flushAt = 64 << 10
	if len(w.lines) >= flushAt {
		return w.Flush()
	}
	return nil
}

// Flush writes what has been held back.
func (w *Writer) Flush() error {
	if w.err == nil && len(w.lines) > 0 {
		_, w.err = w.w.Write(w.lines)
		w.lines = w.lines[:0]
	}
	return w.err
}
