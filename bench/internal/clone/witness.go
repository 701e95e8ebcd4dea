package clone

import (
	"errors"
	"io"
	"slices"
	"strings"
	"time"

	"v2gbench/results"
	"v2gbench/results/rules"
	"v2gbench/results/signals"
	"v2gbench/results/summary"
	"v2gbench/results/timeline"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	"v2gbench/stack/sdp"
	"v2gbench/stack/v2gtp"
)

// The limits that keep memory flat, however long the record.
const (
	maxTalks   = 16     // connections kept at a time
	maxSamples = 20_000 // of any one series
	maxShapes  = 100    // messages of a name whose fields are looked at
)

// A record is what a capture shows of both ends.
type record struct {
	talks     map[timeline.Conn]*talk
	findings  []rules.Finding
	simulated bool
	encrypted bool
	wantsTLS  bool // by the latest SDP request
}

// A talk is one connection.
type talk struct {
	conn      timeline.Conn
	protocol  string // din, iso2 or iso20
	schemas   []string
	tls       bool
	wantsTLS  bool
	port      uint16
	loops     int
	last      *timeline.Message
	requested string

	ends [timeline.Bench]end
	// The vehicle's waits before a request, by what it follows, and the charger's before each response.
	paces, repeats, gaps []time.Duration
	delays               map[string][]time.Duration
	began, busy          map[signals.Step]time.Duration
}

// An end is what one party said on a connection.
type end struct {
	first, latest map[signals.Step]*signals.Reading
	shapes        map[string]*shape
	loop          []sample
}

// A sample is one turn of the charge loop.
type sample struct {
	at          time.Duration
	volts, amps float64 // the vehicle's target, or the charger's limit
	watts       float64 // AC in ISO 15118-20
}

// A shape is all fields that the messages of one name had between them, each with its first value.
type shape struct {
	codec  *exi.Codec
	seen   int
	fields []exi.Field
}

func read(path, keyLog string) (*record, error) {
	source, err := results.Open(path, keyLog)
	if err != nil {
		return nil, err
	}
	defer source.Close()
	r, tally := &record{talks: map[timeline.Conn]*talk{}}, summary.NewTally()
	for {
		event, err := source.Next()
		if errors.Is(err, io.EOF) {
			r.findings = tally.Finish().Findings
			return r, nil
		} else if err != nil {
			return nil, err
		}
		if start, ok := event.(*timeline.Start); ok {
			r.simulated, start.Role = start.Simulated, timeline.Unknown // so that the bench's own end has findings too
		}
		if timeline.Stored(event) {
			tally.Observe(event)
		}
		r.observe(event)
	}
}

func (r *record) observe(event timeline.Event) {
	switch e := event.(type) {
	case *timeline.SDPRequest:
		if len(e.Wire) > v2gtp.HeaderLen {
			r.wantsTLS = sdp.Security(e.Wire[v2gtp.HeaderLen]) == sdp.TLS
		}
	case *timeline.TCPOpen:
		r.talk(e.Conn).port = e.Server.Port()
	case *timeline.TLSEstablished:
		r.talk(e.Conn).tls = true
	case *timeline.TLSEncrypted:
		r.encrypted = true
	case *timeline.Message:
		if e.Body != nil && (e.Party == timeline.EV || e.Party == timeline.EVSE) {
			r.talk(e.Conn).hear(e)
		}
	}
}

func (r *record) talk(conn timeline.Conn) *talk {
	if r.talks[conn] != nil {
		return r.talks[conn]
	}
	if all := r.ranked(); len(all) >= maxTalks {
		delete(r.talks, all[len(all)-1].conn)
	}
	t := &talk{
		conn: conn, wantsTLS: r.wantsTLS, delays: map[string][]time.Duration{},
		began: map[signals.Step]time.Duration{}, busy: map[signals.Step]time.Duration{},
	}
	for i := range t.ends {
		t.ends[i] = end{first: map[signals.Step]*signals.Reading{}, latest: map[signals.Step]*signals.Reading{}, shapes: map[string]*shape{}}
	}
	r.talks[conn] = t
	return t
}

// ranked puts first the connection that got furthest, and of equals the earliest.
func (r *record) ranked() (all []*talk) {
	for _, t := range r.talks {
		all = append(all, t)
	}
	slices.SortFunc(all, func(a, b *talk) int {
		return slices.Compare([]int{b.rank(), b.loops, len(b.began), int(a.conn)}, []int{a.rank(), a.loops, len(a.began), int(b.conn)})
	})
	return all
}

// rank prefers a session that is seen from its beginning, as one that resumes or was captured late says less.
func (t *talk) rank() (n int) {
	if _, ok := t.began[signals.Parameters]; ok {
		n++
		if t.loops > 0 {
			n++
		}
	}
	return n
}

func (t *talk) hear(m *timeline.Message) {
	reading, e := new(signals.Reading), &t.ends[m.Party]
	reading.Read(m.Body)
	if m.Schema != "appprotocol" && !slices.Contains(t.schemas, m.Schema) {
		t.protocol, _, _ = strings.Cut(m.Schema, "-")
		t.schemas = append(t.schemas, m.Schema)
	}
	t.time(m, reading)
	if reading.Code.Failed() {
		return // its values mean nothing
	}
	if first := e.first[reading.Step]; first == nil || first.Processing.Busy() && !reading.Request {
		e.first[reading.Step] = reading
	}
	e.latest[reading.Step] = reading
	if e.shapes[m.Name] == nil {
		e.shapes[m.Name] = &shape{codec: message.ByName(m.Schema)}
	}
	e.shapes[m.Name].add(m.Body)
	if reading.Step != signals.ChargeLoop || len(e.loop) >= maxSamples {
		return
	}
	s := sample{at: m.T - t.began[signals.ChargeLoop], watts: float64(reading.Present.Watts.Value)}
	if reading.Request {
		t.loops++
		s.volts, s.amps = float64(reading.Target.Volts.Value), float64(reading.Target.Amps.Value)
	} else if s.amps = float64(reading.Limits.MaxAmps.Value); !reading.Limits.MaxAmps.Valid {
		return
	}
	e.loop = append(e.loop, s)
}

func (t *talk) time(m *timeline.Message, reading *signals.Reading) {
	step := reading.Step
	if _, ok := t.began[step]; !ok {
		t.began[step] = m.T
	}
	if _, done := t.busy[step]; !done && !reading.Request && !reading.Processing.Busy() {
		if t.busy[step] = 0; t.ends[timeline.EVSE].first[step] != nil {
			t.busy[step] = m.T - t.began[step]
		}
	}
	if last := t.last; last != nil && last.Party != m.Party {
		wait, pair := m.T-last.T, strings.TrimSuffix(m.Name, "Res")
		switch {
		case !reading.Request:
			t.delays[pair] = kept(t.delays[pair], wait)
		case m.Name != t.requested:
			t.gaps = kept(t.gaps, wait)
		case step == signals.ChargeLoop:
			t.paces = kept(t.paces, wait)
		default:
			t.repeats = kept(t.repeats, wait)
		}
	}
	if t.last = m; reading.Request {
		t.requested = m.Name
	}
}

func kept(series []time.Duration, d time.Duration) []time.Duration {
	if len(series) >= maxSamples {
		return series
	}
	return append(series, max(d, 0))
}

// add returns the message's own fields.
func (s *shape) add(m exi.Message) []exi.Field {
	if s.seen++; s.seen > maxShapes || s.codec == nil {
		return nil
	}
	root, err := s.codec.Element(m)
	if err != nil {
		return nil
	}
	own := fieldsOf(root, m.Name())
	for _, f := range own {
		if !slices.ContainsFunc(s.fields, func(other exi.Field) bool { return other.Path == f.Path }) {
			s.fields = append(s.fields, f)
		}
	}
	return own
}

// fieldsOf gives paths from below the message's name, and of a list its first entry. Headers are left out.
func fieldsOf(root *exi.Element, name string) (fields []exi.Field) {
	for _, f := range root.Fields() {
		_, path, below := strings.Cut(strings.ReplaceAll(f.Path, "[0]", ""), name+".")
		if below && !strings.Contains(path, "[") && !strings.HasPrefix(path, "Header.") {
			fields = append(fields, exi.Field{Path: path, Value: f.Value})
		}
	}
	return fields
}

// said returns an end's first message of a step, not counting Ongoing; an empty one if there was none.
func (e *end) said(step signals.Step) *signals.Reading {
	if r := e.first[step]; r != nil {
		return r
	}
	return new(signals.Reading)
}

func median[T time.Duration | float64](series []T) T {
	if len(series) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(series))[len(series)/2]
}
