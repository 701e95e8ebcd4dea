package summary

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"v2gbench/results/rules"
	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

const (
	maxNotes = 50
	// keptConns is how far back a connection's number may lie and its state still be kept.
	keptConns = 1 << 12
)

// A Tally makes a [Summary] of one stream of events. It is for one goroutine.
type Tally struct {
	judge    *rules.Judge
	summary  Summary
	now      time.Duration
	homeplug map[uint16]int
	spreads  map[string]*spread
	conns    map[timeline.Conn]*conn
	current  *conn // of the latest message; the power on the pins is put down to it
	dropped  int
	reading  signals.Reading
}

type conn struct {
	session int // its index plus one; 0 until it carries data
	tls     *timeline.TLSVersion
	request string // the one that waits for its response, less Req
	asked   time.Duration
	energy  energy
}

// NewTally returns a Tally that has seen nothing.
func NewTally() *Tally {
	return &Tally{
		judge: rules.New(), homeplug: map[uint16]int{}, spreads: map[string]*spread{}, conns: map[timeline.Conn]*conn{},
		summary: Summary{Format: formatVersion, Messages: map[string]int{}, Sessions: []Session{}, Notes: []string{}},
	}
}

// Watch has tell called with each finding when it first occurs, and again with each repeat that is the worst so far.
func (t *Tally) Watch(tell func(rules.Finding)) { t.judge.OnFinding, t.judge.OnWorse = tell, tell }

// Observe counts and judges the next event. Messages must have been through a [timeline.Decoder].
func (t *Tally) Observe(event timeline.Event) {
	t.judge.Observe(event)
	t.now = max(t.now, event.When().T)
	switch s := &t.summary; e := event.(type) {
	case *timeline.Message:
		t.message(e)
	case *timeline.Sample:
		if t.current != nil {
			t.current.energy.sample(e)
			s.Sessions[t.current.session-1].EnergyWh = t.current.energy.wattHours()
		}
	case *timeline.Start:
		s.Name, s.Simulated = e.Name, e.Simulated
		if e.Redacted {
			t.note(timeline.RedactedNote)
		}
	case *timeline.HomePlug:
		t.homeplug[e.Type]++
	case *timeline.SDPRequest:
		s.SDP.Requests++
	case *timeline.SDPResponse:
		s.SDP.Responses++
	case *timeline.TLSEstablished:
		t.conn(e.Conn).tls = new(e.Version)
	case *timeline.TLSEncrypted:
		if c := t.conn(e.Conn); c.tls != nil && !e.Alert {
			t.session(c)
		}
	case *timeline.TCPGap:
		if c := t.conn(e.Conn); e.Party == timeline.EVSE {
			c.request = "" // its response is in the gap
		}
	case *timeline.TCPClose:
		if t.current == t.conns[e.Conn] {
			t.current = nil
		}
	case *timeline.Damage:
		t.damage(e)
	case *timeline.Note:
		if e.Warning {
			t.note(e.Text)
		}
	case *timeline.Dropped:
		t.dropped += e.Samples + e.Others
	case *timeline.End:
		s.Ending = e.How
	}
}

// Finish ends the stream and returns its summary.
func (t *Tally) Finish() *Summary {
	if t.dropped > 0 {
		t.note(fmt.Sprintf("The recorder had no room for %d events.", t.dropped))
	}
	s, result := t.summary, t.judge.Result()
	s.Verdict, s.Cause, s.Findings, s.Duration = result.Verdict, result.Cause, result.Findings, t.now.Seconds()
	s.HomePlug, s.Responses = map[string]int{}, map[string]ResponseTimes{}
	for mmtype, n := range t.homeplug {
		s.HomePlug[fmt.Sprintf("0x%04x", mmtype)] = n
	}
	for name, spread := range t.spreads {
		s.Responses[name] = spread.times()
	}
	return &s
}

func (t *Tally) damage(e *timeline.Damage) {
	t.note(e.Text)
	if e.Flaw == timeline.ClockStep {
		for _, c := range t.conns {
			c.request = ""
		}
	}
}

func (t *Tally) note(text string) {
	if s := &t.summary; len(s.Notes) < maxNotes && !slices.Contains(s.Notes, text) {
		s.Notes = append(s.Notes, text)
	}
}

func (t *Tally) conn(id timeline.Conn) *conn {
	c := t.conns[id]
	if c == nil {
		c = &conn{}
		t.conns[id] = c
		if len(t.conns) > 2*keptConns {
			for old := range t.conns {
				if old < id-keptConns || old > id {
					delete(t.conns, old)
				}
			}
		}
	}
	return c
}

// session returns a connection's entry, brought up to now.
func (t *Tally) session(c *conn) *Session {
	s := &t.summary
	if c.session == 0 {
		s.Sessions = append(s.Sessions, Session{Start: t.now.Seconds()})
		c.session = len(s.Sessions)
	}
	session := &s.Sessions[c.session-1]
	session.TLS, session.End, t.current = c.tls, t.now.Seconds(), c
	return session
}

func (t *Tally) message(m *timeline.Message) {
	c := t.conn(m.Conn)
	session := t.session(c)
	session.Messages++
	if session.Protocol == nil && m.Namespace != "" {
		session.Protocol = new(m.Namespace)
	}
	if m.Name == "" {
		return
	}
	t.summary.Messages[m.Name]++
	session.LastMessage = m.Name
	if m.Name == "CurrentDemandRes" || m.Name == "ChargingStatusRes" || strings.Contains(m.Name, "_ChargeLoop") {
		t.reading.Read(m.Body)
		c.energy.chargeLoop(m.T, &t.reading)
		session.EnergyWh = c.energy.wattHours()
	}
	if name, ok := strings.CutSuffix(m.Name, "Req"); ok {
		c.request, c.asked = name, m.T
	} else if c.request != "" && c.request == strings.TrimSuffix(m.Name, "Res") {
		times := t.spreads[c.request]
		if times == nil {
			times = &spread{first: c.asked, counts: map[time.Duration]int{}}
			t.spreads[c.request] = times
		}
		times.add(m.T - c.asked)
		c.request = ""
	}
}
