package rules

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

const (
	handshakeClause = "ISO 15118-2 8.2"
	sessionClause   = "ISO 15118-2 8.4.2"
)

const dinNamespace = "urn:din:70121:2012:MsgDef"

var (
	handshakeOffer = declare(Rule{
		ID: "handshake/offer", Title: "Each protocol that the vehicle offers has a SchemaID of its own.",
		Party: timeline.EV, Severity: Fail, Source: handshakeClause, Requirement: Requirements{Any: "V2G2-167"}, Explains: true,
	})
	handshakeChoice = declare(Rule{
		ID: "handshake/choice", Title: "A positive handshake response names a SchemaID from the offer.",
		Party: timeline.EVSE, Severity: Fail, Source: handshakeClause, Requirement: Requirements{Any: "V2G2-169"},
		Quirks: []string{"Q30"}, Explains: true,
	})
	handshakeFailed = declare(Rule{
		ID: "handshake/no-common-protocol", Title: "The two ends have a protocol in common.",
		Party: timeline.EVSE, Severity: Warn, Source: handshakeClause, Requirement: Requirements{Any: "V2G2-172"}, Explains: true, Reaction: true,
	})
	handshakeStrayID = declare(Rule{
		ID: "handshake/stray-schema-id", Title: "A negative handshake response names no SchemaID.",
		Party: timeline.EVSE, Severity: Warn, Source: handshakeClause, Requirement: Requirements{Any: "V2G2-172"},
	})
	handshakePrivate = declare(Rule{
		ID: "handshake/private-protocol", Title: "The vehicle offers a protocol that is none of the standards, which is allowed.",
		Party: timeline.EV, Severity: Pass, Source: "field reports", Quirks: []string{"Q31"},
	})
	handshakeZero = declare(Rule{
		ID: "handshake/schema-id-zero", Title: "The vehicle offers one protocol alone, as SchemaID 0, which is allowed and which some chargers do not echo.",
		Party: timeline.EV, Severity: Pass, Source: "field reports", Quirks: []string{"Q30"}, lawful: true,
	})
	handshakeTransport = declare(Rule{
		ID: "handshake/transport", Title: "ISO 15118-20 is agreed only over TLS 1.3, and DIN 70121 only without TLS.",
		Party: timeline.EVSE, Severity: Warn, Source: "ISO 15118-20 and DIN 70121 by public implementations", Unconfirmed: DIN | ISO20,
		Requirement: Requirements{ISO20: "V2G20-1237, V2G20-2356", DIN: "V2G-DC-618"},
	})
	handshakeMCS = declare(Rule{
		ID: "handshake/mcs-fallback", Title: "On an MCS connector, only ISO 15118-20 is agreed.",
		Party: timeline.EVSE, Severity: Fail, Source: "ISO 15118-20 Amendment 1", Requirement: Requirements{Any: "V2G20-3009, V2G20-3010"},
	})
	sessionID = declare(Rule{
		ID: "v2g/session-id", Title: "Every message carries the SessionID that SessionSetupRes gave.",
		Severity: Fail, Source: sessionClause, Quirks: []string{"Q32", "Q33"}, Explains: true, momentary: true,
		Requirement: Requirements{ISO2: "V2G2-747, V2G2-752", DIN: "V2G-DC-391", J2847: "J2847/2 5.3.3.4"},
	})
	sessionZero = declare(Rule{
		ID: "v2g/session-id-zero", Title: "The charger gives out a SessionID other than zero.",
		Party: timeline.EVSE, Severity: Fail, Source: sessionClause, Unconfirmed: DIN | J2847, Explains: true, momentary: true,
		Requirement: Requirements{ISO2: "V2G2-750", ISO20: "V2G20-2106"},
	})
	sessionCode = declare(Rule{
		ID: "v2g/session-setup-code", Title: "SessionSetupRes says rightly whether the session is new or resumed.",
		Party: timeline.EVSE, Severity: Warn, Source: codeClauses,
		Requirement: Requirements{ISO2: "V2G2-462, V2G2-463", DIN: "V2G-DC-393", J2847: "J2847/2 5.3.3.6"},
	})
	sessionShort = declare(Rule{
		ID: "v2g/session-id-short", Title: "The SessionID has fewer than eight bytes, which is allowed and which some vehicles cannot keep.",
		Party: timeline.EVSE, Severity: Pass, Source: "field reports", Quirks: []string{"Q32"}, Explains: true, momentary: true,
		lawful: true,
	})
	resumption = declare(Rule{
		ID: "v2g/resume", Title: "A resumed session keeps its payment option and energy transfer mode.",
		Severity: Warn, Source: sessionClause, Requirement: Requirements{ISO2: "V2G2-740, V2G2-741"},
	})
	identifier = declare(Rule{
		ID: "v2g/identifier", Title: "The EVCCID is a MAC address, and the EVSEID has the form of Annex H. A remark in DIN 70121.",
		Severity: Warn, Source: "ISO 15118-2 8.4.3.2, Annex H", Requirement: Requirements{ISO2: "V2G2-879, V2G2-192"},
		Quirks: []string{"Q34"},
	})
	headerTime = declare(Rule{
		ID: "v2g/timestamp", Title: "An ISO 15118-20 header counts in seconds, as many stacks do, where microseconds are meant.",
		Severity: Pass, Source: "ISO 15118-20 header", Requirement: Requirements{ISO20: "V2G20-1534"},
	})
)

// paused is what a session that paused must take up again.
type paused struct {
	id      []byte
	payment signals.Payment
	mode    string
}

type handshakeChecker struct {
	endless
	*session
	id     []byte
	hasID  bool
	mode   string
	before paused
	timed  [timeline.Bench]bool
}

func init() {
	registerSession(func(s *session) sessionChecker { return &handshakeChecker{session: s} })
}

func (j *Judge) protocolNamed(namespace string) Protocol {
	switch {
	case namespace == dinNamespace:
		return j.protocolOf("din")
	case namespace == "urn:iso:15118:2:2013:MsgDef":
		return ISO2
	case strings.HasPrefix(namespace, "urn:iso:std:iso:15118:-20:"):
		return ISO20
	case strings.Contains(strings.ToLower(namespace), "j2847"):
		return J2847
	}
	return 0
}

func (c *handshakeChecker) request() {
	req := &c.req
	c.timestamp(req, timeline.EV)
	switch req.Step {
	case signals.Handshake:
		c.offer()
		return
	case signals.SessionSetup:
		c.evccID()
		return
	case signals.Parameters:
		if len(req.TransferModes) > 0 {
			c.mode = req.TransferModes[0]
			c.kept(timeline.EV, "V2G2-740", "energy transfer mode", c.before.mode, c.mode)
		}
	case signals.ServiceSelection:
		if len(req.Payments) > 0 {
			c.kept(timeline.EV, "V2G2-740", "payment option", string(c.before.payment), string(req.Payments[0]))
		}
	}
	if c.hasID && !bytes.Equal(req.SessionID, c.id) {
		c.refuse(sessionID, Requirements{ISO2: "V2G2-460", DIN: "V2G-DC-391", J2847: "J2847/2 5.3.3.4"}, "FAILED_UnknownSession",
			"%s carries %s, where the charger gave %s.", req.name, describeID(req.SessionID), describeID(c.id))
	}
}

func describeID(id []byte) string {
	if allZero(id) {
		return "a SessionID of zero"
	}
	return fmt.Sprintf("SessionID %X", id[:min(len(id), 16)])
}

func allZero(id []byte) bool { return !slices.ContainsFunc(id, func(b byte) bool { return b != 0 }) }

func (c *handshakeChecker) offer() {
	if c.offers = c.req.Offers; len(c.offers) == 1 && c.offers[0].SchemaID == 0 {
		c.flag(handshakeZero, timeline.EV, c.req.T, "The vehicle offers %s alone, as SchemaID 0.", quoted(c.offers[0].Namespace))
	}
	for i, o := range c.offers {
		if slices.ContainsFunc(c.offers[:i], func(other signals.Offer) bool { return other.SchemaID == o.SchemaID }) {
			c.flag(handshakeOffer, timeline.EV, c.req.T, "The vehicle gave SchemaID %d to more than one protocol.", o.SchemaID)
		}
		if c.protocolNamed(o.Namespace) == 0 && !strings.HasPrefix(o.Namespace, "urn:iso:15118:2:") {
			c.report(breach{rule: handshakePrivate, party: timeline.EV, at: c.req.T, subject: o.Namespace},
				"The vehicle offers %s at priority %d.", quoted(o.Namespace), o.Priority)
		}
	}
}

// noProtocol reports Failed_NoNegotiation.
func (s *session) noProtocol() {
	var names []string
	for _, o := range s.offers[:min(len(s.offers), 20)] {
		names = append(names, fmt.Sprintf("%s %d.%d", quoted(o.Namespace), o.Major, o.Minor))
	}
	s.report(breach{rule: handshakeFailed, party: timeline.EVSE, at: s.res.T, blameless: true},
		"The charger answered Failed_NoNegotiation: it speaks none of what the vehicle offered (%s).",
		either(len(names) > 0, strings.Join(names, ", "), "the offer is not in the record"))
	if s.res.SchemaID.Valid {
		s.flag(handshakeStrayID, timeline.EVSE, s.res.T, "Failed_NoNegotiation came with SchemaID %d.", s.res.SchemaID.Value)
	}
}

func (c *handshakeChecker) response() {
	res := &c.res
	c.timestamp(res, timeline.EVSE)
	switch {
	case res.Step == signals.Handshake:
		c.choice()
	case res.Step == signals.SessionSetup:
		c.setUp()
	case c.hasID && !bytes.Equal(res.SessionID, c.id) && c.due.rule == nil:
		c.flag(sessionID, timeline.EVSE, res.T, "%s carries %s, where the charger gave %s.", res.name, describeID(res.SessionID), describeID(c.id))
	case res.Step == signals.ServiceDiscovery && c.before.payment != "" && len(res.Payments) > 0:
		offered := either(len(res.Payments) == 1, string(res.Payments[0]), "both")
		c.kept(timeline.EVSE, "V2G2-741", "payment option on offer", string(c.before.payment), offered)
	case res.Step == signals.SessionStop && c.req.Progress == signals.Pause:
		c.memory.paused = paused{c.id, c.payment, c.mode}
	}
}

func (c *handshakeChecker) choice() {
	id, named := c.res.SchemaID.Get()
	i := slices.IndexFunc(c.offers, func(o signals.Offer) bool { return o.SchemaID == id })
	if !named || i < 0 {
		c.flag(handshakeChoice, timeline.EVSE, c.res.T, "The charger agreed to %s.",
			either(named, fmt.Sprintf("SchemaID %d, which the vehicle had not offered", id), "a protocol without naming its SchemaID"))
		c.foreign = true
		return
	}
	c.protocol = c.protocolNamed(c.offers[i].Namespace)
	c.foreign, c.mayBeDIN = c.protocol == 0, c.protocol == J2847 && c.offers[i].Namespace == dinNamespace
	if c.start.Coupling == timeline.MCS && !c.foreign && c.protocol != ISO20 {
		c.flag(handshakeMCS, timeline.EVSE, c.res.T, "%v was agreed on an MCS connector.", c.protocol)
	}
	if tls := c.link.tls; c.transportKnown(c.link) && (c.protocol == ISO20 && tls != timeline.TLS13 || c.protocol == DIN && tls != "") {
		c.flag(handshakeTransport, timeline.EVSE, c.res.T, "%v was agreed over %s.", c.protocol, either(tls == "", "plain TCP", "TLS "+string(tls)))
	}
}

func (c *handshakeChecker) setUp() {
	res := &c.res
	c.id, c.hasID = res.SessionID, true
	same := bytes.Equal(c.id, c.req.SessionID)
	switch {
	case allZero(c.id):
		c.flag(sessionZero, timeline.EVSE, res.T, "The charger gave out a SessionID of zero.")
	case same != (res.Code == "OK_OldSessionJoined"), res.Code == "OK":
		c.flag(sessionCode, timeline.EVSE, res.T, "SessionSetupRes says %s and has %s SessionID, for which %s is due.",
			res.Code, either(same, "the vehicle's", "a new"), either(same, "OK_OldSessionJoined", "OK_NewSessionEstablished"))
	}
	if n := len(c.id); n < 8 && !allZero(c.id) {
		c.flag(sessionShort, timeline.EVSE, res.T, "The charger gave out a SessionID of %d bytes.", n)
	}
	if c.resumed && c.protocol == ISO2 && bytes.Equal(c.id, c.memory.paused.id) {
		c.before = c.memory.paused
	}
	if c.protocol == ISO2 && res.ID != "ZZ00000" && !evseID.MatchString(res.ID) {
		c.report(breach{rule: identifier, party: timeline.EVSE, at: res.T, requirement: "V2G2-192"},
			"The EVSEID %s does not have the form DE*ABC*E123.", quoted(res.ID))
	}
}

var evseID = regexp.MustCompile(`(?i)^[a-z]{2}\*?[a-z0-9]{3}\*?E[a-z0-9][a-z0-9*]{0,30}$`)

func (c *handshakeChecker) evccID() {
	if id := c.req.ID; c.protocol != ISO20 && (len(id) != 12 || strings.Trim(id, "0") == "") {
		c.report(breach{rule: identifier, party: timeline.EV, at: c.req.T, severity: either(c.protocol == ISO2, Warn, Pass),
			requirement: either(c.protocol == ISO2, "V2G2-879", "")},
			"The EVCCID %s of %d bytes is no MAC address.", quoted(id), len(id)/2)
	}
}

func (c *handshakeChecker) kept(p timeline.Party, requirement, what, before, now string) {
	if before != "" && before != now {
		c.report(breach{rule: resumption, party: p, at: c.now, subject: what, requirement: requirement},
			"The %s was %s before the pause and is %s after it.", what, before, now)
	}
}

func (c *handshakeChecker) timestamp(t *turn, p timeline.Party) {
	const year2000, year2200 = 946_684_800, 7_258_118_400 // in microseconds these are the first hours of 1970
	if stamp := t.Timestamp.Value; stamp >= year2000 && stamp < year2200 && !c.timed[p] {
		c.timed[p] = true
		c.flag(headerTime, p, t.T, "The %s's TimeStamp of %d counts seconds, not microseconds.", noun(p), stamp)
	}
}
