package capture

import (
	"io"

	"v2gbench/results/timeline"
)

// A TLSWatcher makes the TLS events of a live run from its Segment and Secret events, just as a [Reader] makes them from a
// capture. It is for one goroutine.
type TLSWatcher struct {
	reader Reader
	conns  map[timeline.Conn]*conn
}

// NewTLSWatcher returns a TLSWatcher that has seen nothing.
func NewTLSWatcher() *TLSWatcher {
	return &TLSWatcher{reader: Reader{fileErr: io.EOF, noted: map[string]bool{}}, conns: map[timeline.Conn]*conn{}}
}

// Derive appends the handshake messages, alerts and completed handshakes that an event shows. The run records its own
// messages, so nothing is made of application data, nor of a record that does not decrypt.
func (w *TLSWatcher) Derive(events []timeline.Event, event timeline.Event) []timeline.Event {
	r := &w.reader
	switch e := event.(type) {
	case *timeline.Secret:
		r.embedded.add(e.Lines)
	case *timeline.Segment:
		c := w.conns[e.Conn]
		if c == nil {
			c = &conn{r: r, id: e.Conn}
			c.tls = &tlsConn{conn: c, handshakeOnly: true}
			w.conns[e.Conn] = c
			delete(w.conns, e.Conn-maxConns)
		}
		r.now, r.events = e.Stamp, r.events[:0]
		c.tls.feed(side(e.Party), piece{data: e.Data, arrived: e.T})
		for _, made := range r.events {
			switch made.(type) {
			case *timeline.TLSHandshake, *timeline.TLSAlert, *timeline.TLSEstablished:
				events = append(events, made)
			}
		}
	}
	return events
}
