package rules

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"

	"v2gbench/results/timeline"
	"v2gbench/stack/v2gtp"
)

const sdpClause = "ISO 15118-2 7.10.1"

var (
	sdpRequestFormat = declare(Rule{
		ID: "sdp/request-format", Title: "An SDP request has its header, two bytes, and options that are not reserved.",
		Party: timeline.EV, Severity: Fail, Source: sdpClause, Requirement: Requirements{Any: "V2G2-142"}, Explains: true,
	})
	sdpResponseFormat = declare(Rule{
		ID: "sdp/response-format", Title: "An SDP response has its header, twenty bytes, an address and port, and options that are not reserved.",
		Party: timeline.EVSE, Severity: Fail, Source: sdpClause, Requirement: Requirements{Any: "V2G2-154"}, Explains: true,
	})
	sdpAddressing = declare(Rule{
		ID: "sdp/addressing", Title: "Requests go from a dynamic port to ff02::1; responses come from port 15118 and announce a dynamic port.",
		Severity: Warn, Limits: "ports from 49152", Source: "ISO 15118-2 Tables 8 and 15",
		Requirement: Requirements{Any: "V2G2-078, V2G2-138, V2G2-139, V2G2-149"},
	})
	sdpUnanswered = declare(Rule{
		ID: "sdp/unanswered", Title: "The charger answers SDP requests.",
		Party: timeline.EVSE, Severity: Fail, Limit: 250, Unit: "ms", Source: sdpClause, Requirement: Requirements{Any: "V2G2-144"},
		Quirks: []string{"Q22"}, Explains: true, Reaction: true,
	})
	sdpInterval = declare(Rule{
		ID: "sdp/retry-interval", Title: "The vehicle waits for a response before it repeats an SDP request.",
		Party: timeline.EV, Severity: Warn, Limit: 250, Unit: "ms", Source: sdpClause, Requirement: Requirements{Any: "V2G2-159"},
	})
	sdpRetries = declare(Rule{
		ID: "sdp/retry-count", Title: "The vehicle gives up SDP after 50 unanswered requests.",
		Party: timeline.EV, Severity: Warn, Limit: 50, Unit: "requests", Source: sdpClause, Requirement: Requirements{Any: "V2G2-161"},
	})
	sdpSecurity = declare(Rule{
		ID: "sdp/security", Title: "The charger announced another security option than the vehicle asked for, which is allowed.",
		Party: timeline.EVSE, Severity: Pass, Source: sdpClause, Requirement: Requirements{Any: "V2G2-627"}, Quirks: []string{"Q22"}, Explains: true,
	})
	sdpSecurityIgnored = declare(Rule{
		ID: "sdp/security-ignored", Title: "The vehicle uses TLS if the charger announced it, or gives up.",
		Party: timeline.EV, Severity: Fail, Source: sdpClause, Requirement: Requirements{Any: "V2G2-628"}, Explains: true,
	})
	sdpInSession = declare(Rule{
		ID: "sdp/during-session", Title: "An SDP request came in the middle of a session, which makes some chargers drop it.",
		Party: timeline.EV, Severity: Pass, Source: "field reports", Quirks: []string{"Q24"}, Explains: true, momentary: true,
		lawful: true,
	})
)

const (
	sdpPort          = 15118
	firstDynamicPort = 49152
	optionTLS        = 0x00
	optionPlain      = 0x10
	optionTCP        = 0x00
)

// memory is what outlasts a session.
type memory struct {
	linked    timeline.Optional[timeline.Stamp] // when the next session's setup began
	announced announcement
	paused    paused
}

// An announcement is the latest SDP response.
type announcement struct {
	at          moment
	port        uint16
	tls         bool
	tried, used bool // an attempt to connect was reported; a session has followed
}

type sdpChecker struct {
	*Judge
	first, last timeline.Stamp // of the unanswered requests
	unanswered  int
	wantsTLS    bool
	chargerSeen bool // the record holds frames from the charger, so it could hold a response
}

func init() { register(func(j *Judge) checker { return &sdpChecker{Judge: j} }) }

func (c *sdpChecker) observe(event timeline.Event) {
	switch e := event.(type) {
	case *timeline.Link:
		c.memory.linked = timeline.Optional[timeline.Stamp]{Value: e.Stamp, Valid: e.Up}
	case *timeline.HomePlug:
		const parmRequest = 0x6064
		c.chargerSeen = c.chargerSeen || e.Party == timeline.EVSE
		if e.Type == parmRequest {
			c.silence(e.T)
			c.memory.linked.Valid = false
		}
	case *timeline.SDPRequest:
		c.request(e)
	case *timeline.SDPResponse:
		c.response(e)
	case *timeline.Message, *timeline.TLSHandshake:
		c.unanswered = 0 // the vehicle found the charger, whatever the record shows
	case *timeline.End:
		c.silence(c.now)
	}
}

// sdpPayload returns a datagram's payload, or what is wrong with it.
func sdpPayload(wire []byte, kind v2gtp.PayloadType, length int) (payload []byte, flaw string) {
	got, payload, err := v2gtp.Parse(wire)
	switch {
	case err != nil:
		return nil, err.Error()
	case got != kind:
		return nil, fmt.Sprintf("its payload type is %v, not %v", got, kind)
	case len(payload) != length:
		return nil, fmt.Sprintf("it has %d bytes, not %d", len(payload), length)
	}
	if security := payload[length-2]; security != optionTLS && security != optionPlain {
		return nil, fmt.Sprintf("its security option 0x%02X is reserved", security)
	}
	if transport := payload[length-1]; transport != optionTCP {
		return nil, fmt.Sprintf("its transport option is 0x%02X, not TCP", transport)
	}
	return payload, ""
}

func (c *sdpChecker) request(e *timeline.SDPRequest) {
	if c.unanswered == 0 && !c.memory.announced.pending() {
		c.reachedStage(e.T)
	}
	payload, flaw := sdpPayload(e.Wire, v2gtp.SDPRequest, 2)
	if flaw != "" {
		c.flag(sdpRequestFormat, timeline.EV, e.T, "An SDP request is malformed: %s.", flaw)
		return
	}
	c.wantsTLS = payload[0] == optionTLS
	c.requestAddress(e)
	if s := c.session; s != nil && !s.over && !s.stopped && !s.refused && e.T-s.last.T < time.Second {
		c.flag(sdpInSession, timeline.EV, e.T, "An SDP request came while a session was running.")
		return
	}
	if !c.memory.linked.Valid {
		c.memory.linked = timeline.Some(e.Stamp)
	}
	const duplicate = 2 // ms; some taps record a frame twice
	waited := c.elapsed(c.last, e.Stamp)
	if c.unanswered > 0 && waited.value < duplicate {
		return
	}
	if c.unanswered++; c.unanswered == 1 {
		c.first = e.Stamp
	} else if early := waited.atLeast(sdpInterval.Limit); early.certain() {
		c.report(breach{rule: sdpInterval, party: timeline.EV, at: e.T, measure: early},
			"The vehicle repeated its SDP request after %s; it must wait %s.", span(early.value), span(early.limit))
	}
	if many := (measurement{value: float64(c.unanswered)}).atMost(sdpRetries.Limit); many.certain() && c.chargerSeen {
		c.report(breach{rule: sdpRetries, party: timeline.EV, at: e.T, measure: many},
			"The vehicle sent %d SDP requests in a row without an answer.", c.unanswered)
	}
	c.last = e.Stamp
}

// pending says that SDP was answered and nothing has come of it yet.
func (a announcement) pending() bool { return a.at.Valid && !a.used }

func (c *sdpChecker) requestAddress(e *timeline.SDPRequest) {
	if e.From.IsValid() && e.From.Port() < firstDynamicPort {
		c.misaddressed(timeline.EV, e.T, "V2G2-138", "The SDP request came from port %d, below the dynamic range.", e.From.Port())
	}
	// A live charger's socket does not tell where a datagram was sent to.
	if to := e.To.Addr().WithZone(""); c.start.Role != timeline.EVSE && e.To.IsValid() && to != netip.IPv6LinkLocalAllNodes() {
		c.misaddressed(timeline.EV, e.T, "V2G2-139", "The SDP request went to %v, not to ff02::1.", to)
	}
}

func (c *sdpChecker) misaddressed(p timeline.Party, at time.Duration, requirement, format string, value any) {
	c.report(breach{rule: sdpAddressing, party: p, at: at, subject: requirement, requirement: requirement}, format, value)
}

func (c *sdpChecker) response(e *timeline.SDPResponse) {
	c.chargerSeen, c.unanswered = true, 0
	payload, flaw := sdpPayload(e.Wire, v2gtp.SDPResponse, 20)
	if flaw != "" {
		c.flag(sdpResponseFormat, timeline.EVSE, e.T, "An SDP response is malformed: %s.", flaw)
		return
	}
	address, port := netip.AddrFrom16([16]byte(payload)), binary.BigEndian.Uint16(payload[16:])
	if address.IsUnspecified() || address.IsMulticast() || port == 0 {
		c.flag(sdpResponseFormat, timeline.EVSE, e.T, "An SDP response announces %v, to which nobody can connect.", netip.AddrPortFrom(address, port))
		return
	}
	if old := c.memory.announced; !old.pending() || old.port != port {
		c.reachedStage(e.T)
		c.memory.announced = announcement{at: timeline.Some(e.T), port: port}
	}
	c.memory.announced.tls = payload[18] == optionTLS
	if port < firstDynamicPort {
		c.misaddressed(timeline.EVSE, e.T, "V2G2-078", "The charger announced TCP port %d, below the dynamic range.", port)
	}
	if e.From.IsValid() && e.From.Port() != sdpPort {
		c.misaddressed(timeline.EVSE, e.T, "V2G2-149", "The SDP response came from port %d, not from 15118.", e.From.Port())
	}
	if c.last != (timeline.Stamp{}) && c.wantsTLS != c.memory.announced.tls {
		c.flag(sdpSecurity, timeline.EVSE, e.T, "The vehicle asked for %s, and the charger announced %s.",
			either(c.wantsTLS, "TLS", "plain TCP"), either(c.wantsTLS, "plain TCP", "TLS"))
	}
}

// silence judges the requests that an attempt leaves unanswered.
func (c *sdpChecker) silence(now time.Duration) {
	count := c.unanswered
	c.unanswered = 0
	waited := c.elapsed(c.first, timeline.Stamp{T: now})
	// After a session the link goes down, and a vehicle's further requests reach nobody.
	if count == 0 || !waited.atMost(sdpUnanswered.Limit).certain() || !c.whole(c.first.T) ||
		c.session != nil && c.start.Source != timeline.Live || c.memory.announced.pending() {
		return
	}
	b := breach{rule: sdpUnanswered, party: timeline.EVSE, at: c.first.T, severity: c.sure()}
	if !c.chargerSeen && c.start.Source != timeline.Live {
		b.party, b.severity = timeline.Unknown, Inconclusive
	}
	c.report(b, "%s no answer in %s.", either(count == 1, "The SDP request got", fmt.Sprintf("%d SDP requests got", count)), span(waited.value))
}
