package capture

import (
	"io"
	"net/netip"

	"v2gbench/results/timeline"
)

// A Watcher adds to a live run what only the wire shows, just as a [Reader] would find it in a capture: TLS handshakes
// from Segment and Secret events, and TCP retransmissions from Frame events. It is for one goroutine.
type Watcher struct {
	reader Reader
	conns  map[timeline.Conn]*conn
	flows  map[[2]netip.AddrPort]*flow // by sender and receiver
}

// A flow is one direction of an open connection.
type flow struct {
	conn  timeline.Conn
	party timeline.Party
	sent  timeline.Optional[uint32] // the end of its data so far
}

// NewWatcher returns a Watcher that has seen nothing.
func NewWatcher() *Watcher {
	return &Watcher{
		reader: Reader{fileErr: io.EOF, noted: map[string]bool{}},
		conns:  map[timeline.Conn]*conn{}, flows: map[[2]netip.AddrPort]*flow{},
	}
}

// Derive appends the events that follow from one of the run's.
func (w *Watcher) Derive(events []timeline.Event, event timeline.Event) []timeline.Event {
	switch e := event.(type) {
	case *timeline.TCPOpen:
		remember(w.flows, [2]netip.AddrPort{e.Client, e.Server}, &flow{conn: e.Conn, party: timeline.EV})
		remember(w.flows, [2]netip.AddrPort{e.Server, e.Client}, &flow{conn: e.Conn, party: timeline.EVSE})
	case *timeline.Frame:
		return w.frame(events, e)
	case *timeline.Secret:
		w.reader.embedded.add(e.Lines)
	case *timeline.Segment:
		return w.segment(events, e)
	}
	return events
}

func (w *Watcher) frame(events []timeline.Event, e *timeline.Frame) []timeline.Event {
	body := untag(e.Data)
	if body == nil {
		return events
	}
	s, ok := dissect(body)
	f := w.flows[[2]netip.AddrPort{s.from, s.to}]
	if !ok || f == nil || s.proto != protoTCP {
		return events
	}
	if s.flags&flagSYN != 0 {
		f.sent.Valid = false
	}
	if len(s.payload) <= 1 { // a keep-alive repeats one byte
		return events
	}
	end := s.seq + uint32(len(s.payload))
	if again := min(past(f.sent.Value, s.seq), len(s.payload)); f.sent.Valid && again > 0 {
		events = append(events, &timeline.TCPRetransmission{Stamp: e.Stamp, Conn: f.conn, Party: f.party, Bytes: again})
	}
	if !f.sent.Valid || past(end, f.sent.Value) > 0 {
		f.sent = timeline.Some(end)
	}
	return events
}

// segment makes nothing of application data, or of a record that does not decrypt: the run records its own messages.
func (w *Watcher) segment(events []timeline.Event, e *timeline.Segment) []timeline.Event {
	r, c := &w.reader, w.conns[e.Conn]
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
	return events
}
