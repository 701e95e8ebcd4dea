package rules

import (
	"crypto/tls"
	"crypto/x509"
	"slices"
	"strings"
	"time"

	"v2gbench/results/timeline"
	"v2gbench/stack/pki"
	"v2gbench/stack/v2gtls/tlswire"
)

const (
	tlsSource2  = "ISO 15118-2, 7.7.3"
	tlsSource20 = "ISO 15118-20, 7.7.3, and its amendment"
	tlsSources  = tlsSource2 + "; " + tlsSource20
)

var (
	tlsMalformed = declare(Rule{
		ID: "tls/malformed", Title: "Handshake messages and their extensions are well formed.",
		Severity: Fail, Requirement: Requirements{Any: "RFC 5246, 6066, 6961, 8446"}, Source: tlsSources, Explains: true,
	})
	tlsVersion = declare(Rule{
		ID: "tls/version", Title: "ISO 15118-2 runs over TLS 1.2. An older version fails, and 1.3 warns.",
		Severity: Fail, Requirement: Requirements{ISO2: "V2G2-067"}, Source: tlsSource2, Explains: true,
	})
	tlsAlert = declare(Rule{
		ID: "tls/alert", Title: "One end gave up the TLS connection with a fatal alert. The bench's refusal of a bad handshake signature fails the device.",
		Severity: Pass, Source: "RFC 8446, 6.2", Explains: true, Reaction: true,
	})
	tlsUnfinished = declare(Rule{
		ID: "tls/unfinished", Title: "The TLS handshake stopped halfway, without an alert.",
		Severity: Pass, Source: thisBench, Explains: true, Reaction: true,
	})
	tlsUnsupported = declare(Rule{
		ID: "tls/unsupported", Title: "A part of the TLS profile was not tested, because this build has Go's stock TLS.",
		Severity: Pass, Source: thisBench,
	})
)

// A tlsLink is what has been seen of one connection's handshake.
type tlsLink struct {
	*Judge
	planted         certificateFlaws
	began           time.Duration
	offer, answer   *tlswire.Hello
	requested       bool              // the charger asked for the vehicle's certificate
	leaf            *x509.Certificate // the charger's
	chain           pki.Chain         // a public charger's
	staples         [][]byte
	last            *timeline.TLSHandshake
	graded, settled bool // the offer has been; the handshake has ended one way or the other
	hidden          bool
	refusable       [timeline.Bench]*certificateDefect // by the end that should refuse it
	pending         []func()                           // findings that hold only if ISO 15118-20 follows
}

type tlsChecker struct {
	*Judge
	links   map[timeline.Conn]*tlsLink
	order   []timeline.Conn
	planted certificateFlaws
}

// tlsLinks is how many handshakes are followed at once.
const tlsLinks = 16

func init() {
	register(func(j *Judge) checker { return &tlsChecker{Judge: j, links: map[timeline.Conn]*tlsLink{}} })
}

func (c *tlsChecker) observe(event timeline.Event) {
	switch e := event.(type) {
	case *timeline.Injection:
		c.planted.note(c.Judge, e)
	case *timeline.TLSHandshake:
		if len(e.Wire) > 0 {
			c.link(e).message(e)
		}
	case *timeline.TLSEstablished:
		c.with(e.Conn, func(l *tlsLink) { l.settled = true })
	case *timeline.TLSEncrypted:
		c.with(e.Conn, func(l *tlsLink) { l.hidden = true })
	case *timeline.TLSAlert:
		c.alert(e)
	case *timeline.Message:
		c.with(e.Conn, func(l *tlsLink) { l.carries(e) })
	case *timeline.TCPClose:
		c.with(e.Conn, func(l *tlsLink) { l.end(e.Party, e.T) })
	case *timeline.End:
		for _, id := range c.order {
			c.links[id].end(timeline.Unknown, e.T)
		}
	}
}

func (c *tlsChecker) with(id timeline.Conn, do func(*tlsLink)) {
	if l := c.links[id]; l != nil {
		do(l)
	}
}

func (c *tlsChecker) link(e *timeline.TLSHandshake) *tlsLink {
	if c.links[e.Conn] == nil {
		if len(c.order) == tlsLinks {
			c.links[c.order[0]].release()
			delete(c.links, c.order[0])
			c.order = slices.Delete(c.order, 0, 1)
		}
		c.links[e.Conn], c.order = &tlsLink{Judge: c.Judge, began: e.T, planted: c.planted}, append(c.order, e.Conn)
	}
	return c.links[e.Conn]
}

func (l *tlsLink) message(e *timeline.TLSHandshake) {
	l.last = e
	var err error
	switch kind := e.Wire[0]; {
	case l.settled:
	case kind == tlswire.TypeClientHello:
		l.offer, err = tlswire.ParseHello(e.Wire)
	case kind == tlswire.TypeServerHello:
		err = l.serverHello(e)
	case l.offer == nil || l.answer == nil:
	case kind == tlswire.TypeEncryptedExtensions:
		err = l.extended(e, l.acknowledgements)
	case kind == tlswire.TypeCertificateRequest && l.standard() == pki.ISO20:
		err = l.extended(e, l.certificateRequest)
	case kind == tlswire.TypeCertificate:
		err = l.certificate(e)
	case kind == tlswire.TypeCertificateStatus:
		l.staples, _, err = tlswire.ParseStatus(e.Wire)
	case kind == tlswire.TypeServerKeyExchange:
		l.checkKeyExchange(e)
	case kind == tlswire.TypeServerHelloDone:
		l.checkStaples(e)
	}
	l.malformed(e.Party, e.T, err)
}

func (l *tlsLink) malformed(party timeline.Party, at time.Duration, err error) {
	if err != nil {
		l.flag(tlsMalformed, party, at, "The %s sent a %v.", noun(party), err)
	}
}

func (l *tlsLink) extended(e *timeline.TLSHandshake, check func(*timeline.TLSHandshake, tlswire.Extensions)) error {
	m, err := tlswire.ParseExtended(e.Wire)
	if err == nil {
		check(e, m.Extensions)
	}
	return err
}

// standard is the one whose TLS version was agreed, or failing that, offered.
func (l *tlsLink) standard() pki.Standard {
	hello := either(l.answer != nil, l.answer, l.offer)
	return either(hello != nil && slices.Contains(hello.Versions, tls.VersionTLS13), pki.ISO20, pki.ISO2)
}

// breaks reports a breach of the profile. One of the TLS 1.3 profile waits until the protocol is known, since many
// a library agrees on 1.3 unasked and goes on with ISO 15118-2.
func (l *tlsLink) breaks(b breach, format string, args ...any) {
	if b.requirement == "" {
		b.requirement = b.rule.Requirement.For(either(l.standard() == pki.ISO20, ISO20, ISO2))
	}
	if l.standard() == pki.ISO2 {
		l.report(b, format, args...)
	} else if len(l.pending) < maxFolds {
		l.pending = append(l.pending, func() { l.report(b, format, args...) })
	}
}

// lacks is breaks for what a stock build of the bench cannot do, at its own end or in a virtual device.
func (l *tlsLink) lacks(feature string, b breach, format string, args ...any) {
	if !l.stock(b.party) {
		l.breaks(b, format, args...)
		return
	}
	l.report(breach{rule: tlsUnsupported, party: timeline.Bench, at: b.at, subject: feature},
		"Not supported by this build, and so not tested: %s. Build with make build.", feature)
}

func (l *tlsLink) stock(p timeline.Party) bool {
	return l.start.StockTLS && (l.plays(p) || l.start.Link == timeline.Emulated)
}

func (l *tlsLink) release() {
	for _, report := range l.pending {
		report()
	}
	l.pending = nil
}

// carries takes a V2G message, which shows that its sender has accepted the handshake.
func (l *tlsLink) carries(e *timeline.Message) {
	l.settled = true
	if e.Party < timeline.Bench && l.refusable[e.Party] != nil {
		l.acceptedDefect(e.Party, e.T, l.refusable[e.Party], "went on")
		l.refusable[e.Party] = nil
	}
	switch {
	case e.Schema == "appprotocol" || e.Schema == "" || l.answer == nil:
	case l.protocol == ISO20:
		l.release()
	case l.protocol == ISO2 && l.standard() == pki.ISO20:
		l.report(breach{rule: tlsVersion, party: timeline.EVSE, at: l.began, severity: Warn, harmless: true}, "ISO 15118-2 ran over TLS 1.3, not 1.2.")
		l.pending, l.answer = nil, nil
	}
}

// end takes the close of the connection by a party, or the end of the record.
func (l *tlsLink) end(closer timeline.Party, at time.Duration) {
	l.gradeOffer()
	l.release()
	if l.settled || l.hidden || !l.whole(l.began) || closer == timeline.Unknown && l.start.Source != timeline.Live {
		return
	}
	l.settled = true
	silent := l.last.Party.Peer()
	if closer == timeline.Unknown || closer != silent && l.plays(closer) {
		l.flag(tlsUnfinished, silent, l.last.T, "The %s did not answer the %s's %s in the TLS handshake.", noun(silent), noun(l.last.Party), l.last.Name)
		return
	}
	l.flag(tlsUnfinished, closer, at, "The %s closed the connection during the TLS handshake, after the %s's %s.", noun(closer), noun(l.last.Party), l.last.Name)
}

// What an alert most often means in this field.
var tlsHints = map[string]string{
	"unknown_ca":                      "It does not trust the root of its peer's chain: give both ends the same test hierarchy.",
	"bad_certificate":                 "It refused its peer's chain; pki check tells what may be wrong with it.",
	"certificate_expired":             "By its clock, its peer's chain has expired or is not yet valid.",
	"certificate_revoked":             "It takes a certificate of its peer's chain to be revoked.",
	"certificate_required":            "It wants a vehicle certificate and got none.",
	"bad_certificate_status_response": "It missed an OCSP response or refused one.",
	"handshake_failure":               "The ends may have no cipher suite, group or signature scheme in common.",
	"protocol_version":                "The ends have no version in common: ISO 15118-2 uses TLS 1.2, and -20 uses 1.3.",
	"decrypt_error":                   "A signature of the handshake did not verify: its peer's key may not belong to the certificate.",
}

func (c *tlsChecker) alert(e *timeline.TLSAlert) {
	if !e.Fatal {
		return
	}
	c.with(e.Conn, func(l *tlsLink) {
		l.settled = true
		l.gradeOffer()
		l.refusedOffer(e)
		l.release()
	})
	text := "The " + noun(e.Party) + " sent the TLS alert " + e.Name + "."
	if hint, ok := tlsHints[e.Name]; ok {
		text += " " + hint
	}
	b := breach{rule: tlsAlert, party: e.Party, at: e.T, subject: e.Name}
	// The bench knows what the record does not: the roots, and whether the handshake's signatures verify.
	if c.plays(e.Party) && (strings.Contains(e.Name, "certificate") || e.Name == "unknown_ca" || e.Name == "decrypt_error") {
		b.party, b.severity = e.Party.Peer(), either(e.Name == "decrypt_error", Fail, Pass)
	}
	c.report(b, "%s", text)
}
