package compare

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"v2gbench/plc/homeplug"
	"v2gbench/results/summary"
	"v2gbench/results/timeline"
	"v2gbench/stack/exi"
)

// maxSteps bounds a lane. Loops count once, so only a session that keeps renegotiating comes near it.
const maxSteps = 1000

// Each lane is lined up by itself, since the order between lanes is partly chance.
const (
	laneSLAC = iota
	laneSetup
	laneMessages
	laneClose
	lanePilot
	laneRelays
	lanes
)

// sameStep gives the ISO 15118-2 name of the steps that other protocols call otherwise.
var sameStep = map[string]string{
	"ContractAuthentication": "Authorization", "ServicePaymentSelection": "PaymentServiceSelection",
	"ServiceSelection": "PaymentServiceSelection", "ChargeLoop": "CurrentDemand", "ChargingStatus": "CurrentDemand",
	"MeteringConfirmation": "MeteringReceipt",
}

// A step is an event, or a message pair with its repeats.
type step struct {
	name, key   string
	first, last time.Duration
	count       int

	request, lastRequest, response *timeline.Message // the response is to the last request
	wait, longest                  time.Duration
}

func (s *step) charging() bool { return s.key == "CurrentDemand" || s.key == "MeteringReceipt" }

func (s *step) outcome() string {
	if s.response == nil {
		return "no response"
	}
	// The codes that begin with OK all let the session go on; they differ as fields.
	if r, ok := s.response.Body.(exi.Response); ok && !strings.HasPrefix(r.GetResponseCode(), "OK") {
		return r.GetResponseCode()
	}
	return "OK"
}

// An Outline is the steps of one session, with what led up to it.
type Outline struct {
	side  Side
	lanes [lanes][]*step
	sees  [lanes]bool
}

// before returns a step that stands for all that precedes a lane.
func (o *Outline) before(lane int) *step {
	start := &step{name: "the start"}
	if lane > laneClose {
		return start
	}
	for _, earlier := range o.lanes[:lane] {
		for _, s := range earlier {
			start.last = max(start.last, s.last)
		}
	}
	if start.last > 0 {
		start.name = [...]string{laneSetup: "SLAC", laneMessages: "connecting", laneClose: "the last message"}[lane]
	}
	return start
}

// An outliner cuts a stream into sessions. What comes between two belongs to the later, except the earlier's closing.
type outliner struct {
	wanted   int
	sessions int
	conn     timeline.Conn
	ahead    *Outline // collects what leads up to the next session
	current  *Outline
	chosen   *Outline
	sees     [lanes]bool
	closed   bool
}

// Read outlines a stream's nth session, or its last if n is 0. With no session, it outlines the attempts at one.
func Read(events timeline.Stream, n int) (*Outline, error) {
	o, tally := &outliner{wanted: n, ahead: &Outline{}}, summary.NewTally()
	for {
		event, err := events.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		tally.Observe(event)
		o.observe(event)
	}
	s := tally.Finish()
	if n > o.sessions {
		return nil, fmt.Errorf("%s has no session %d: it has %d", s.Name, n, o.sessions)
	}
	outline := o.chosen
	if outline == nil {
		outline = o.ahead
	}
	outline.sees = o.sees
	outline.sees[laneMessages], outline.sees[laneClose] = true, true
	outline.sees[laneSetup] = o.sees[laneSetup] || o.sessions == 0
	outline.side = Side{s.Name, s.Simulated, outline.side.Session, o.sessions, s.Verdict, s.Cause, s.Notes}
	if len(outline.lanes[laneMessages]) == maxSteps {
		outline.side.Notes = append(s.Notes, fmt.Sprintf("Only the first %d steps were compared.", maxSteps))
	}
	return outline, nil
}

func (o *outliner) observe(event timeline.Event) {
	at := event.When().T
	switch e := event.(type) {
	case *timeline.Message:
		o.message(e)
	case *timeline.HomePlug:
		// Only a charger's own host sees the profiles.
		if t := homeplug.MMType(e.Type); t.IsSLAC() && t != homeplug.TypeAttenProfileInd {
			o.lead(laneSLAC, at, t.String())
		}
	case *timeline.SDPRequest:
		o.lead(laneSetup, at, "SDP request")
	case *timeline.SDPResponse:
		o.lead(laneSetup, at, "SDP response")
	case *timeline.TCPOpen:
		o.lead(laneSetup, at, "TCP connection")
	case *timeline.TCPRefused:
		o.lead(laneSetup, at, "TCP refused")
	case *timeline.TLSEstablished:
		o.lead(laneSetup, at, "TLS "+string(e.Version))
	case *timeline.TLSAlert:
		if e.Fatal {
			o.closing(e.Conn, at, fmt.Sprintf("TLS alert %s from the %v", e.Name, e.Party))
		}
	case *timeline.TCPClose:
		if how := "closed"; e.Conn == o.conn && !o.closed {
			if e.Reset {
				how = "reset"
			}
			o.closing(e.Conn, at, fmt.Sprintf("TCP %s by the %v", how, e.Party))
			o.closed = true
		}
	case *timeline.Pilot:
		if e.State != "" && !e.Modelled {
			o.change(lanePilot, at, "pilot state "+string(e.State))
		}
	case *timeline.RelayCommand:
		o.change(laneRelays, at, fmt.Sprintf("%s %s", e.Name, map[bool]string{true: "closed", false: "opened"}[e.Closed]))
	}
}

// lead notes a step towards a session, once however often it is tried.
func (o *outliner) lead(lane int, at time.Duration, name string) {
	o.sees[lane] = true
	if i := slices.IndexFunc(o.ahead.lanes[lane], func(s *step) bool { return s.key == name }); i >= 0 {
		o.ahead.lanes[lane][i].last = at
	} else {
		o.ahead.add(lane, at, name)
	}
}

func (o *outliner) closing(conn timeline.Conn, at time.Duration, name string) {
	if o.current != nil && conn == o.conn {
		o.current.add(laneClose, at, name)
	} else {
		o.lead(laneSetup, at, name)
	}
}

// change notes a new state, for the session that is going on and else for the next.
func (o *outliner) change(lane int, at time.Duration, name string) {
	o.sees[lane] = true
	outline := o.current
	if outline == nil || len(o.ahead.lanes[laneSLAC])+len(o.ahead.lanes[laneSetup]) > 0 && o.closed {
		outline = o.ahead
	}
	if steps := outline.lanes[lane]; len(steps) == 0 || steps[len(steps)-1].key != name {
		outline.add(lane, at, name)
	}
}

func (o *Outline) add(lane int, at time.Duration, name string) *step {
	s := &step{name: name, key: name, first: at, last: at}
	if len(o.lanes[lane]) < maxSteps {
		o.lanes[lane] = append(o.lanes[lane], s)
	}
	return s
}

func (o *outliner) message(m *timeline.Message) {
	if o.current == nil || m.Conn > o.conn {
		o.sessions++
		o.current, o.ahead, o.conn, o.closed = o.ahead, &Outline{}, m.Conn, false
		if o.current.side.Session = o.sessions; o.wanted == 0 || o.wanted == o.sessions {
			o.chosen = o.current
		}
	}
	if m.Conn == o.conn {
		o.current.message(m)
	}
}

func (o *Outline) message(m *timeline.Message) {
	name, isRequest := strings.CutSuffix(m.Name, "Req")
	if name = strings.TrimSuffix(name, "Res"); name == "" {
		name = fmt.Sprintf("undecodable message from the %v", m.Party)
	}
	key := strings.TrimPrefix(strings.TrimPrefix(name, "DC_"), "AC_")
	if same, ok := sameStep[key]; ok {
		key = same
	}
	s := o.repeated(key)
	if s == nil {
		var since time.Duration
		if steps := o.lanes[laneMessages]; len(steps) > 0 {
			since = m.T - max(steps[len(steps)-1].last, steps[max(0, len(steps)-2)].last)
		}
		s = o.add(laneMessages, m.T, name)
		s.key, s.wait = key, since
	}
	switch s.last = m.T; {
	case isRequest:
		if s.count++; s.request == nil {
			s.request = m
		}
		s.lastRequest, s.response = m, nil
	case m.Name != "":
		if s.lastRequest != nil && s.response == nil {
			s.longest = max(s.longest, m.T-s.lastRequest.T)
		}
		s.response = m
	}
}

// repeated returns the step that a message is a repeat of. Receipts alternate with the charge loop, and do not end it.
func (o *Outline) repeated(key string) *step {
	steps := o.lanes[laneMessages]
	switch n := len(steps); {
	case n > 0 && steps[n-1].key == key:
		return steps[n-1]
	case n > 1 && steps[n-2].key == key && steps[n-2].charging() && steps[n-1].charging():
		return steps[n-2]
	}
	return nil
}
