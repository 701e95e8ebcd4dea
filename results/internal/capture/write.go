package capture

import (
	"io"
	"time"

	"v2gbench/results/timeline"
)

// The section comments by which a capture says how it came about. A [Reader] knows them again.
const (
	rebuiltComment   = "Rebuilt by v2gbench from its events: the payloads and times are as recorded, the TCP/IP headers are made up."
	simulatedComment = "Simulated: a part of the rig or the device under test was emulated or modelled."
)

// A Writer stores a stream of events as pcapng, with its TLS secrets embedded. The stream must begin with its Start.
type Writer struct {
	w       io.Writer
	iface   string
	file    *pcapngWriter
	wall    time.Time
	rebuild *rebuilder
	err     error
}

// NewWriter returns a Writer of the [timeline.Frame] events that were taken from the named interface. With no name it
// rebuilds frames from the other events instead, and marks the file so.
func NewWriter(w io.Writer, iface string) *Writer {
	writer := &Writer{w: w, iface: iface}
	if iface == "" {
		writer.rebuild = &rebuilder{conns: map[timeline.Conn]*madeConn{}, send: writer.frame}
	}
	return writer
}

// Write adds the frames of an event, if it has any. After a failure it does nothing, and returns that failure again.
func (w *Writer) Write(event timeline.Event) error {
	if start, ok := event.(*timeline.Start); ok && w.file == nil && w.err == nil {
		w.begin(start)
	}
	if w.file == nil || w.err != nil {
		return w.err
	}
	switch e := event.(type) {
	case *timeline.Secret:
		w.err = w.file.secrets(e.Lines)
	case *timeline.Frame:
		if w.rebuild == nil {
			w.frame(e.T, e.Data)
		}
	default:
		if w.rebuild != nil {
			w.rebuild.add(event)
		}
	}
	return w.err
}

// Flush writes what has been held back.
func (w *Writer) Flush() error {
	if w.file != nil && w.err == nil {
		w.err = w.file.Flush()
	}
	return w.err
}

func (w *Writer) begin(start *timeline.Start) {
	comment, iface := "", w.iface
	if w.rebuild != nil {
		comment, iface = rebuiltComment+"\n", "rebuilt"
	}
	if start.Simulated {
		comment += simulatedComment + "\n"
	}
	if start.Redacted {
		comment += timeline.RedactedNote
	}
	if w.wall = start.Wall; w.wall.IsZero() {
		w.wall = time.Unix(0, 0)
	}
	w.file, w.err = newPcapngWriter(w.w, comment, iface)
}

func (w *Writer) frame(t time.Duration, data []byte) {
	if w.err == nil {
		w.err = w.file.packet(w.wall.Add(t), data)
	}
}
