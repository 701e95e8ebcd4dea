package rules

import (
	"net/netip"
	"strings"
	"time"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
	"v2gbench/stack/v2gtp"
)

var (
	tcpPort = declare(Rule{
		ID: "tcp/port", Title: "The vehicle connects to the port that SDP announced.",
		Party: timeline.EV, Severity: Fail, Source: "ISO 15118-2 7.8.2", Requirement: Requirements{Any: "V2G2-081"},
		Quirks: []string{"Q23"}, Explains: true,
	})
	tcpRefused = declare(Rule{
		ID: "tcp/refused", Title: "The charger accepts a connection on the port that it announced.",
		Party: timeline.EVSE, Severity: Fail, Source: "ISO 15118-2 7.8.2", Requirement: Requirements{Any: "V2G2-080"},
		Explains: true, Reaction: true,
	})
	tcpUnused = declare(Rule{
		ID: "tcp/no-handshake", Title: "After SDP the vehicle connects and begins the handshake.",
		Party: timeline.EV, Severity: Warn, Source: "ISO 15118-2 7.4, 8.2", Requirement: Requirements{Any: "V2G2-483"},
		Explains: true, Reaction: true,
	})
	tcpClosedEarly = declare(Rule{
		ID: "tcp/closed-early", Title: "Neither end closes the connection before the session has ended.",
		Severity: Fail, Source: "ISO 15118-2 8.8.1", Requirement: Requirements{Any: "ISO 15118-2 8.8.1"},
		Quirks: []string{"Q07", "Q41"}, Explains: true, Reaction: true,
	})
	tcpCloseOrder = declare(Rule{
		ID: "tcp/charger-closes-first", Title: "After SessionStopRes the charger leaves the vehicle time to close. A warning in ISO 15118-20 alone.",
		Party: timeline.EVSE, Severity: Pass, Limits: "500 ms; -20 5 s", Unit: "ms", Source: "ISO 15118-20; field reports",
		Requirement: Requirements{ISO20: "V2G20-1633"}, Quirks: []string{"Q28"},
	})
	tcpReset = declare(Rule{
		ID: "tcp/reset", Title: "A finished session's connection was reset, not closed.",
		Severity: Pass, Source: "field reports", Quirks: []string{"Q28"},
	})
	tcpLeftOpen = declare(Rule{
		ID: "tcp/left-open", Title: "The device under test closes the connection once the session has ended.",
		Severity: Warn, Limit: 5000 + allowance, Unit: "ms", Source: "ISO 15118-2 8.8.4; the limit is ISO 15118-4's",
		Requirement: Requirements{ISO2: "V2G2-508, V2G2-539", J2847: "J2847/2 5.3.4.32"},
	})
	tcpResent = declare(Rule{
		ID: "tcp/retransmission", Title: "TCP sent data again. A delay that goes with it is not counted as a slow device.",
		Severity: Pass, Source: "field reports", Quirks: []string{"Q25"},
	})
	v2gtpHeader = declare(Rule{
		ID: "v2gtp/header", Title: "All data on the connection is V2GTP, with the right version and length.",
		Severity: Fail, Source: "ISO 15118-2 7.8.3", Requirement: Requirements{Any: "V2G2-087"}, Explains: true, momentary: true,
	})
	v2gtpType = declare(Rule{
		ID: "v2gtp/payload-type", Title: "A message has the payload type of its schema set.",
		Severity: Fail, Source: "ISO 15118-2 Table 10; ISO 15118-20 Amendment 1", Quirks: []string{"Q27"},
		Requirement: Requirements{Any: "V2G2-087", ISO20: "ISO 15118-20 payload types"}, Explains: true, momentary: true,
	})
	v2gtpSplit = declare(Rule{
		ID: "v2gtp/split", Title: "A message came in several TCP segments, which is allowed and which some stacks cannot read.",
		Severity: Pass, Source: "field reports", Quirks: []string{"Q26"}, Explains: true, momentary: true,
		lawful: true,
	})
	exiUndecodable = declare(Rule{
		ID: "exi/undecodable", Title: "A message decodes with the schema that was agreed.",
		Severity: Fail, Source: "ISO 15118-2 7.9.1, 8.2.1", Requirement: Requirements{Any: "V2G2-174"}, Explains: true, momentary: true,
	})
	exiInvalid = declare(Rule{
		ID: "exi/schema", Title: "A message is valid against its schema: required elements, lengths and ranges.",
		Severity: Fail, Source: "the XML schemas", Requirement: Requirements{Any: "the XML schema"}, Explains: true, momentary: true,
	})
	exiGuessed = declare(Rule{
		ID: "exi/schema-guessed", Title: "The record lacks the handshake, so the schema is the one that fitted.",
		Severity: Pass, Source: thisBench, Quirks: []string{"Q49"},
	})
)

// A connection is what is known of a TCP connection. Cars open many that carry no V2G data.
type connection struct {
	id      timeline.Conn
	server  netip.AddrPort
	opened  moment // absent if it began before the record
	meant   bool   // it goes to the address that SDP announced
	carried bool   // it has carried a V2G message
	tls     timeline.TLSVersion
}

const maxConnections = 1024

func (j *Judge) connection(id timeline.Conn) *connection {
	c := j.connections[id]
	if c == nil {
		if len(j.connections) >= maxConnections {
			clear(j.connections)
			if j.session != nil {
				j.connections[j.session.link.id] = j.session.link
			}
		}
		c = &connection{id: id}
		j.connections[id] = c
	}
	return c
}

// transportKnown says that the record would show TLS on the connection. A redacted one is rewritten as plain TCP,
// so there only SDP can say that it was that before.
func (j *Judge) transportKnown(c *connection) bool {
	announced := j.memory.announced
	return c.opened.Valid && (!j.start.Redacted || announced.at.Valid && !announced.tls)
}

// framed judges a message's header and encoding, and says whether its content can be followed.
func (s *session) framed(m *timeline.Message) bool {
	b := breach{party: m.Party, at: m.T, subject: m.Name}
	kind := v2gtp.PayloadType(m.PayloadType)
	const manufacturerSpecific = 0xA000
	switch {
	case kind >= manufacturerSpecific && m.Body == nil:
		return false
	case m.Body == nil && m.Guessed, m.Body == nil && s.partial && s.protocol == 0:
		s.flag(recordPartial, timeline.Unknown, m.T, "A message fits no schema, and the record lacks the handshake that would name one.")
		return false
	case m.Body == nil && !knownPayload(s.protocol, kind):
		b.rule = v2gtpType
		s.report(b, "The %s sent payload type %v, which this protocol does not have.", noun(m.Party), kind)
		return false
	case m.Body == nil:
		if b.rule = exiUndecodable; s.foreign {
			b.severity = Inconclusive // a protocol that this bench does not know
		}
		s.report(b, "A message from the %s does not decode: %s", noun(m.Party), sentence(m.Error))
		return false
	}
	if want := payloadOf(m); kind != want && (s.protocol != ISO20 || !sideStream(m.PayloadType)) {
		b.rule = v2gtpType
		s.report(b, "%s has payload type %v instead of %v.", m.Name, kind, want)
	}
	for _, v := range m.Violations {
		if strings.HasSuffix(v.Path, ".DHPublicKey") {
			continue // V2G20-3389 overrules the schema's length; certificate/delivery judges it
		}
		s.report(breach{rule: exiInvalid, party: m.Party, at: m.T, subject: m.Name + v.Path},
			"%s is not valid at %s: %s", m.Name, v.Path, sentence(v.Reason))
	}
	if m.Segments > 1 {
		b.rule = v2gtpSplit
		s.report(b, "%s came in %d segments over %s.", m.Name, m.Segments, span(ms(m.Spread)))
	}
	if m.Guessed {
		s.report(breach{rule: exiGuessed, at: m.T, subject: m.Schema}, "The handshake was not seen; the messages fit schema set %s.", m.Schema)
	}
	return true
}

func payloadOf(m *timeline.Message) v2gtp.PayloadType {
	switch m.Schema {
	case "iso20-common":
		return v2gtp.Common
	case "iso20-ac":
		return v2gtp.AC
	case "iso20-dc":
		return v2gtp.DC
	case "acdp":
		return v2gtp.ACDP
	case "wpt":
		return v2gtp.WPT
	case "der-iec":
		return v2gtp.DERIEC
	case "der-sae":
		return v2gtp.DERSAE
	}
	return v2gtp.EXI
}

func knownPayload(p Protocol, t v2gtp.PayloadType) bool {
	if p != ISO20 {
		return t == v2gtp.EXI
	}
	return t >= v2gtp.Common && t <= v2gtp.WPT || t == v2gtp.DERIEC || t == v2gtp.DERSAE || sideStream(uint16(t))
}

func (c closing) verb() string { return either(c.reset, "reset", "closed") }

// judgeClosing judges the first FIN or RST of a session.
func (s *session) judgeClosing(c closing) {
	switch {
	case c.party == timeline.Unknown:
	case s.stopped || s.refused:
		s.closedAfterEnd(c)
	case !s.whole(s.last.T) || s.oneWay() || s.story.overdue == c.party.Peer():
	default:
		b := breach{rule: tcpClosedEarly, party: c.party, at: c.T}
		if s.start.Source != timeline.Live || s.alternating() && !s.delivered && c.party == timeline.EV {
			b.severity = Warn // a capture does not show the pilot or the stop button, and AC goes on without messages
		}
		where := either(s.pending, "while "+s.req.name+" was unanswered", s.where(c.Stamp))
		s.report(b, "The %s %s the connection %s, without ending the session.%s",
			noun(c.party), c.verb(), where, either(c.party == timeline.EV, s.hint(), ""))
	}
}

func (s *session) closedAfterEnd(c closing) {
	if !s.stopped {
		return
	}
	if c.reset {
		s.flag(tcpReset, c.party, c.T, "The %s reset the connection after SessionStopRes.", noun(c.party))
	}
	waited := s.elapsed(s.res.Stamp, c.Stamp).atLeast(either(s.protocol == ISO20, 5000.0, 500))
	if c.party == timeline.EVSE && waited.certain() && !s.refused && s.notified != timeline.EV && !s.oneWay() { // after a failure code it must close
		s.report(breach{rule: tcpCloseOrder, party: c.party, at: c.T, measure: waited, severity: either(s.protocol == ISO20, Warn, Pass)},
			"The charger %s the connection %s after SessionStopRes, before the vehicle did.", c.verb(), span(waited.value))
	}
}

// transportChecker judges connections up to their first message, and after their last.
type transportChecker struct {
	*Judge
	dialled    *connection // to the announced port, and not yet open
	dialedAt   time.Duration
	opened     *connection // the latest that V2G was meant for
	closedBy   timeline.Party
	deviceDone bool // the device under test has closed the latest session's connection
}

func init() { register(func(j *Judge) checker { return &transportChecker{Judge: j} }) }

func (c *transportChecker) observe(event timeline.Event) {
	switch e := event.(type) {
	case *timeline.TCPConnect:
		if link := c.address(e.Conn, e.Server); link.meant {
			c.dialled, c.dialedAt = link, e.T
		}
	case *timeline.TCPOpen:
		c.open(e)
	case *timeline.TCPRefused:
		c.refusedConnection(e)
	case *timeline.TLSEstablished:
		c.connection(e.Conn).tls = e.Version
	case *timeline.TLSHandshake:
		c.memory.announced.used = c.memory.announced.used || c.connection(e.Conn).meant
	case *timeline.TCPRetransmission:
		if c.connection(e.Conn).carried {
			c.flag(tcpResent, e.Party, e.T, "The %s retransmitted TCP data.", noun(e.Party))
		}
	case *timeline.Garbage:
		if link := c.connection(e.Conn); (link.carried || link.meant) && link.opened.Valid && c.whole(link.opened.Value) {
			c.flag(v2gtpHeader, e.Party, e.T, "The %s sent %d bytes that are no V2GTP message: %s", noun(e.Party), e.Bytes, sentence(e.Text))
		}
	case *timeline.Message:
		if c.reading.Step == signals.Handshake && c.reading.Request {
			c.handshake(e)
		}
		c.memory.announced.used = true
	case *timeline.TCPClose:
		c.close(e)
	case *timeline.End:
		c.leftOpen(e.Stamp)
		c.unused(e)
	}
}

func (c *transportChecker) address(id timeline.Conn, server netip.AddrPort) *connection {
	link, announced := c.connection(id), c.memory.announced
	link.server = server
	link.meant = announced.at.Valid && server.Port() == announced.port || c.start.Source == timeline.Live && !server.IsValid()
	return link
}

func (c *transportChecker) open(e *timeline.TCPOpen) {
	link := c.address(e.Conn, e.Server)
	if !e.NoSYN {
		link.opened = timeline.Some(e.T)
	}
	if link.meant {
		c.dialled, c.opened, c.closedBy = nil, link, timeline.Unknown
	}
}

func (c *transportChecker) refusedConnection(e *timeline.TCPRefused) {
	link, announced := c.connection(e.Conn), &c.memory.announced
	switch {
	case announced.used || !announced.at.Valid:
	case link.meant || !link.server.IsValid():
		c.dialled, announced.tried = nil, true
		c.report(breach{rule: tcpRefused, party: timeline.EVSE, at: e.T, severity: c.sure()},
			"The charger did not accept a connection on port %d, which it had announced: %s", announced.port, sentence(e.Text))
	case link.server.Port() == sdpPort:
		announced.tried = true
		c.flag(tcpPort, timeline.EV, e.T, "The vehicle tried port %d and was refused; SDP had announced %d.", sdpPort, announced.port)
	}
}

// sure is the severity of something that a capture, which lacks the pilot and may lack frames, cannot prove.
func (j *Judge) sure() Verdict { return either(j.start.Source == timeline.Live, Fail, Warn) }

func (c *transportChecker) handshake(e *timeline.Message) {
	link, announced := c.connection(e.Conn), c.memory.announced
	c.deviceDone = false
	if !announced.at.Valid || announced.used || !link.opened.Valid || link.opened.Value < announced.at.Value {
		return
	}
	if link.server.IsValid() && !link.meant {
		c.report(breach{rule: tcpPort, party: timeline.EV, at: link.opened.Value, harmless: true},
			"The vehicle connected to port %d; SDP had announced %d.", link.server.Port(), announced.port)
	} else if announced.tls && link.tls == "" && c.transportKnown(link) {
		c.flag(sdpSecurityIgnored, timeline.EV, e.T, "The vehicle spoke plain TCP, although SDP had announced TLS.")
	}
}

func (c *transportChecker) close(e *timeline.TCPClose) {
	if c.opened != nil && c.opened.id == e.Conn && c.closedBy == timeline.Unknown {
		c.closedBy = e.Party
	}
	if s := c.session; s != nil && s.link.id == e.Conn && !c.deviceDone {
		c.leftOpen(e.Stamp)
		c.deviceDone = true // a bench that closes first may not see the other end follow
	}
}

func (c *transportChecker) leftOpen(now timeline.Stamp) {
	s, device := c.session, c.start.Role.Peer()
	if s == nil || c.deviceDone || device == timeline.Unknown || !s.stopped && !s.refused || !c.whole(s.last.T) ||
		s.protocol == ISO20 && device == timeline.EVSE {
		return
	}
	if open := c.elapsed(s.last, now).atMost(tcpLeftOpen.Limit); open.certain() {
		c.report(breach{rule: tcpLeftOpen, party: device, at: now.T, measure: open},
			"The %s left the connection open for %s after the session had ended.", noun(device), span(open.value))
	}
}

// unused explains a record in which SDP was answered and no session followed.
func (c *transportChecker) unused(end *timeline.End) {
	announced := c.memory.announced
	const patience = time.Second
	if !announced.at.Valid || announced.used || announced.tried || !c.whole(announced.at.Value) ||
		c.now-announced.at.Value < patience && c.closedBy == timeline.Unknown || c.session != nil && end.How != timeline.Aborted {
		return
	}
	switch {
	case c.dialled != nil:
		c.report(breach{rule: tcpRefused, party: timeline.EVSE, at: c.dialedAt, severity: c.sure()},
			"The charger did not answer the attempt to connect to port %d, which it had announced.", announced.port)
	case c.opened != nil && c.closedBy == timeline.EVSE:
		c.report(breach{rule: tcpClosedEarly, party: timeline.EVSE, at: c.opened.opened.Value, severity: c.sure()},
			"The charger closed the connection before the first message.")
	case c.opened != nil:
		c.flag(tcpUnused, timeline.EV, c.opened.opened.Value, "The vehicle connected and never sent supportedAppProtocolReq.")
	default:
		c.flag(tcpUnused, timeline.EV, announced.at.Value, "The charger announced port %d, and the vehicle never connected to it.", announced.port)
	}
}
