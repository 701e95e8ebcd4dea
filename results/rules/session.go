package rules

import (
	"strings"

	"v2gbench/plc/homeplug"
	"v2gbench/results/signals"
	"v2gbench/results/timeline"
	"v2gbench/stack/v2gtp"
)

// A turn is a message with what it says.
type turn struct {
	timeline.Stamp
	signals.Reading
	name    string
	resent  bool // it, or since then any data, was retransmitted
	present bool
}

// pair is the name without Req or Res.
func (t *turn) pair() string { return t.name[:max(0, len(t.name)-len("Req"))] }

// ending says that a request belongs to shutting down, and so shows no progress.
func (t *turn) ending() bool {
	return t.Step == signals.WeldingDetection || t.Step == signals.SessionStop || t.Progress == signals.Stop
}

// A session is the V2G conversation on one connection.
type session struct {
	*Judge
	link     *connection
	checkers []sessionChecker

	req, res turn // the latest of each on the main stream
	pending  bool // req has no response yet
	// inStep says that no message is missing before the present one, so that its place can be judged.
	inStep bool
	began  timeline.Stamp
	last   timeline.Stamp // of the latest message

	coupling  timeline.Coupling
	payment   signals.Payment
	resumed   bool
	stage     signals.Step // of the latest request that did not shut down
	staged    timeline.Stamp
	delivered bool    // a PowerDeliveryReq with Start was granted
	charged   bool    // the charge loop was reached
	refused   bool    // a response had a failure code
	stopped   bool    // a SessionStopRes ended it
	due       refusal // what the charger must answer to req
	doubtful  bool    // req is one that a charger may take or refuse
	partial   bool    // its beginning is not in the record
	over      bool
	closed    closing
	notified  timeline.Party // the first to close TLS

	offers      []signals.Offer
	foreign     bool         // the protocol agreed is none that the judge knows
	mayBeDIN    bool         // J2847/2 is played under the namespace that it shares with DIN
	service     int          // ISO 15118-20: the energy transfer service chosen
	offered     string       // what the charger offers, in words
	ranges      string       // the voltages of both ends, as a sentence
	target      signals.Flow // the vehicle's latest demand
	asked       asking
	energized   bool   // between the PowerDelivery that starts and the one that stops
	leaving     bool   // the vehicle has begun to shut down
	misanswered bool   // the latest response belongs to another request
	failedWith  string // the first failure code, and where
	lastError   string
	abandoned   string // the pair whose response the vehicle did not wait for
	lateRequest lateness
	side        [4]turn // the open request of each side stream
}

// A sessionChecker applies some rules to one session. The message at hand is the session's req or res.
type sessionChecker interface {
	request()
	// response is called only for the positive answer to req.
	response()
	// end is called once, when the first end closes the connection or nothing more can come.
	end(closing)
}

// A closing is how a session came to its end. The party is Unknown when nobody closed the connection.
type closing struct {
	timeline.Stamp
	party timeline.Party
	reset bool
}

// closingOf reads a FIN or RST. One that answers close_notify is the doing of the end that sent that (RFC 5246, 7.2.1),
// though a reset after SessionStopRes stays its sender's.
func (s *session) closingOf(e *timeline.TCPClose) closing {
	if s.notified == timeline.Unknown || s.notified == e.Party || s.stopped && e.Reset {
		return closing{e.Stamp, e.Party, e.Reset}
	}
	return closing{Stamp: e.Stamp, party: s.notified}
}

// endless is for a sessionChecker that has nothing to do at the end.
type endless struct{}

func (endless) end(closing) {}

var sessionCheckers []func(*session) sessionChecker

// registerSession adds a checker, of which each session makes its own. A file calls it from init.
func registerSession(build func(*session) sessionChecker) {
	sessionCheckers = append(sessionCheckers, build)
}

// follow keeps track of sessions. It runs before the checkers, so that they find protocol and reading set.
func (j *Judge) follow(event timeline.Event) {
	j.reading = nil
	s := j.session
	if s != nil && !s.over {
		s.watchClock()
	}
	switch e := event.(type) {
	case *timeline.Message:
		j.message(e)
	case *timeline.HomePlug:
		if homeplug.MMType(e.Type) == homeplug.TypeSlacParmReq {
			j.tryAgain("in SLAC matching")
		}
	case *timeline.SDPRequest:
		j.tryAgain("in discovery")
	case *timeline.TCPClose:
		if s != nil && s.link.id == e.Conn {
			s.finish(s.closingOf(e))
		}
	case *timeline.TLSAlert:
		if s != nil && s.link.id == e.Conn && s.notified == timeline.Unknown && e.Name == "close_notify" {
			s.notified = e.Party
		}
	case *timeline.TCPRetransmission:
		if s != nil && s.link.id == e.Conn {
			s.req.resent, s.res.resent = s.req.resent || s.pending, s.res.resent || !s.pending
		}
	case *timeline.End:
		if s != nil {
			s.leave(timeline.Stamp{T: j.now})
		}
	}
}

// tryAgain takes a vehicle's call for a charger. If the record began with the last words of an earlier session, it is
// about this attempt, and those words must not pass for its proper end.
func (j *Judge) tryAgain(stage string) {
	if s := j.session; s != nil && s.over && s.partial && s.stopped && !s.charged && !s.delivered {
		j.session, j.protocol = nil, 0
	}
	j.story.attempt = stage
}

func (j *Judge) message(m *timeline.Message) {
	s := j.session
	if s == nil || m.Conn > s.link.id || m.Conn != s.link.id && m.Name == "supportedAppProtocolReq" {
		s = j.beginSession(m)
	}
	j.reading = &j.aside
	if m.Conn != s.link.id || m.Party != timeline.EV && m.Party != timeline.EVSE {
		j.aside.Read(m.Body) // a straggler of an earlier connection
		return
	}
	if j.protocol == 0 {
		j.protocol = j.protocolOf(m.Schema)
	}
	s.inStep = s.inStep && j.whole(s.last.T)
	switch {
	case !s.framed(m):
		j.aside.Read(m.Body)
		s.inStep = false
	case sideStream(m.PayloadType):
		j.aside.Read(m.Body)
		s.sideMessage(m)
	case m.Party == timeline.EV:
		s.takeRequest(m)
	default:
		s.takeResponse(m)
	}
	s.last = m.Stamp
}

func (j *Judge) beginSession(m *timeline.Message) *session {
	if j.session != nil {
		j.session.leave(m.Stamp)
	}
	j.survived(m.T)
	s := &session{Judge: j, link: j.connection(m.Conn), began: m.Stamp, last: m.Stamp}
	s.inStep = s.link.opened.Valid && j.whole(s.link.opened.Value) || m.Name == "supportedAppProtocolReq"
	s.link.carried, s.partial = true, !s.inStep
	j.session, j.protocol = s, 0
	for _, build := range sessionCheckers {
		s.checkers = append(s.checkers, build(s))
	}
	return s
}

// protocolOf gives the protocol of a schema set. J2847/2 shares DIN's, and is meant when the bench played it.
func (j *Judge) protocolOf(schema string) Protocol {
	switch schema {
	case "", "appprotocol":
		return 0
	case "iso2":
		return ISO2
	case "din":
		for _, played := range j.start.Protocols {
			if played == "din" {
				break
			} else if played == "j2847" {
				return J2847
			}
		}
		return DIN
	}
	return ISO20
}

func sideStream(payloadType uint16) bool {
	t := v2gtp.PayloadType(payloadType)
	return t >= v2gtp.ScheduleRenegotiation && t <= v2gtp.ParkingStatus
}

func (t *turn) take(m *timeline.Message) {
	t.Stamp, t.name, t.resent, t.present = m.Stamp, m.Name, m.Retransmitted, true
	t.Read(m.Body)
}

func (s *session) takeRequest(m *timeline.Message) {
	s.beforeRequest(m)
	s.req.take(m)
	s.reading, s.due, s.doubtful = &s.req.Reading, refusal{}, !s.inStep
	if !s.over {
		for _, c := range s.checkers {
			c.request()
		}
		s.earlyStop()
	}
	s.pending, s.inStep = true, true
	if !s.req.ending() && s.req.Step != s.stage {
		s.stage, s.staged = s.req.Step, m.Stamp
	}
	if s.req.Step == signals.Parameters || s.coupling == "" {
		s.coupling = s.req.Coupling
	}
}

func (s *session) takeResponse(m *timeline.Message) {
	survivable := s.survivable()
	if s.res.take(m); survivable && s.res.Step == signals.PaymentDetails && !s.res.Code.Failed() {
		s.refused = false
	}
	s.reading = &s.res.Reading
	answers := s.answers()
	if answers {
		s.timeResponse()
	}
	s.judgeCode(answers)
	if answers && !s.res.Code.Failed() && !s.over {
		s.progress()
		for _, c := range s.checkers {
			c.response()
		}
	}
	s.stopped = s.res.Step == signals.SessionStop && s.req.Progress != signals.RenegotiateService
	s.pending, s.inStep = false, answers
}

// progress notes what a positive response has achieved.
func (s *session) progress() {
	switch {
	case s.req.Step == signals.SessionSetup:
		s.resumed = s.res.Code == "OK_OldSessionJoined"
	case s.req.Step == signals.ChargeLoop:
		s.charged = true
	case s.req.Step == signals.PowerDelivery && s.req.Progress == signals.Start:
		s.delivered = true
	}
	if !s.req.ending() {
		s.wentOn(&s.req, s.staged == s.req.Stamp)
	}
}

// leave ends a session of which the record shows no more.
func (s *session) leave(at timeline.Stamp) {
	s.finish(closing{Stamp: at})
	s.neverAnswered()
}

func (s *session) finish(c closing) {
	if s.over {
		return
	}
	s.over, s.closed = true, c
	if s.oneWay() {
		s.report(breach{rule: recordPartial, at: s.began.T, subject: "one way"},
			"A connection began before the record and shows only one direction, so its session cannot be judged.")
	}
	s.timeSilence(c)
	for _, checker := range s.checkers {
		checker.end(c)
	}
	s.judgeClosing(c)
}

// alternating says that the session is AC, which can go on by the pilot alone.
func (s *session) alternating() bool {
	return s.coupling == timeline.AC || s.coupling == "" && s.start.Coupling == timeline.AC
}

// oneWay says that the record may hold only one direction of the connection.
func (s *session) oneWay() bool { return s.partial && (!s.req.present || !s.res.present) }

// proper says that the session charged, or paused, and was stopped in good order.
func (s *session) proper() bool {
	return s.stopped && !s.refused && (s.charged || s.delivered || s.req.Progress == signals.Pause || s.partial)
}

// quoted makes a device's own text fit into a finding.
func quoted(text string) string {
	const most = 100
	if runes := []rune(text); len(runes) > most {
		text = string(runes[:most]) + "…"
	}
	return `"` + strings.Map(func(r rune) rune {
		if r < ' ' || r >= 0x7f && r < 0xa0 {
			return '\uFFFD'
		}
		return r
	}, text) + `"`
}
