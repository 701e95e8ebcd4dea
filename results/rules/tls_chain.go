package rules

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"slices"
	"time"

	"v2gbench/results/timeline"
	"v2gbench/stack/pki"
	"v2gbench/stack/v2gtls/tlswire"
)

var (
	tlsMutual = declare(Rule{
		ID: "tls/mutual", Title: "Under -20 the charger asks for the vehicle's certificate, and the vehicle sends it.",
		Severity: Fail, Requirement: Requirements{Any: "V2G20-1264, V2G20-2400"}, Source: tlsSource20, Explains: true,
	})
	tlsKey = declare(Rule{
		ID: "tls/key-exchange", Title: "In TLS 1.2 the charger signs its key exchange with the key of its certificate.",
		Party: timeline.EVSE, Severity: Fail, Requirement: Requirements{Any: "RFC 8422, 5.4"}, Source: "RFC 8422", Explains: true,
	})
	tlsRootSent = declare(Rule{
		ID: "tls/root-sent", Title: "A chain is sent without its root, except by a private charger under -2.",
		Severity: Fail, Requirement: Requirements{ISO2: "V2G2-871", ISO20: "V2G20-3375"}, Source: tlsSources,
	})
	tlsOtherRoot = declare(Rule{
		ID: "tls/other-root", Title: "The charger's chain ends in a root that the vehicle named. It may have no other, so this warns.",
		Party: timeline.EVSE, Severity: Warn, Requirement: Requirements{ISO2: "V2G2-871", ISO20: "V2G20-3376"}, Source: tlsSources, Explains: true,
	})
	tlsStaples = declare(Rule{
		ID: "tls/staples", Title: "A public charger sends the OCSP responses that were asked for, each valid and properly signed.",
		Party: timeline.EVSE, Severity: Fail, Requirement: Requirements{ISO2: "V2G2-871", ISO20: "V2G20-3379"}, Source: tlsSources, Explains: true,
	})
	tlsStapleLife = declare(Rule{
		ID: "tls/staple-lifetime", Title: "An OCSP response is not valid for too long.",
		Party: timeline.EVSE, Severity: Fail, Limits: "28 days; 7 under -20", Unit: "d",
		Requirement: Requirements{ISO2: "V2G2-876", ISO20: "V2G20-1021"}, Source: tlsSources,
	})
)

func (l *tlsLink) certificate(e *timeline.TLSHandshake) error {
	sent, err := tlswire.ParseCertificates(e.Wire, l.answer.Versions[0])
	standard, role := l.standard(), either(e.Party == timeline.EV, pki.Vehicle, pki.SECC)
	by := func(rule *Rule) breach { return breach{rule: rule, party: e.Party, at: e.T} }
	switch {
	case err != nil || e.Party == timeline.Unknown || role == pki.Vehicle && standard == pki.ISO2:
		return err
	case len(sent.Chain) == 0 && role == pki.Vehicle:
		l.breaks(by(tlsMutual), "The vehicle sent no certificate.")
		return nil
	case len(sent.Chain) == 0:
		l.flag(tlsMalformed, e.Party, e.T, "The charger sent no certificate.")
		return nil
	case role == pki.SECC && standard == pki.ISO20 && !l.requested && l.whole(l.began):
		l.breaks(by(tlsMutual), "The charger did not ask for the vehicle's certificate.")
	}
	chain, err := pki.ParseChain(sent.Chain[0], sent.Chain[1:]...)
	if role == pki.SECC && err == nil && tlsPrivate(chain) {
		role = pki.PrivateSECC
	}
	l.refusable[e.Party.Peer()] = cmp.Or(l.gradeChain(certificateUse{standard, role, e.Party, e.T, l.breaks}, chain, err), l.planted.of(standard, role))
	if err != nil {
		return nil
	}
	if last := chain[len(chain)-1]; len(chain) > 1 && pki.SelfIssued(last) && (role != pki.PrivateSECC || standard == pki.ISO20) {
		b := by(tlsRootSent)
		b.requirement = either(role == pki.Vehicle, "V2G20-3384", "")
		l.breaks(b, "The %s sent its root certificate %s with the chain.", noun(e.Party), quoted(last.Subject.CommonName))
	}
	if role != pki.Vehicle {
		l.leaf = chain[0]
	}
	if role == pki.SECC {
		l.chain, l.staples = chain, sent.Staples
		l.checkRoot(by(tlsOtherRoot))
		if standard == pki.ISO20 {
			l.checkStaples(e)
		}
	}
	return nil
}

func (l *tlsLink) checkKeyExchange(e *timeline.TLSHandshake) {
	parameters, scheme, value, err := tlswire.ParseKeyExchange(e.Wire)
	algorithm, known := map[tls.SignatureScheme]x509.SignatureAlgorithm{
		tls.ECDSAWithP256AndSHA256: x509.ECDSAWithSHA256, tls.ECDSAWithP384AndSHA384: x509.ECDSAWithSHA384, tls.ECDSAWithP521AndSHA512: x509.ECDSAWithSHA512,
	}[scheme]
	if err != nil || !known || l.leaf == nil || l.answer.Versions[0] != tls.VersionTLS12 {
		return // a suite outside the profile has another form
	}
	if l.leaf.CheckSignature(algorithm, slices.Concat(l.offer.Random, l.answer.Random, parameters), value) != nil {
		l.flag(tlsKey, e.Party, e.T, "The charger's key exchange does not bear the signature of its certificate %s: the key may belong to another.",
			quoted(l.leaf.Subject.CommonName))
	}
}

// tlsPrivate reports whether a chain has the shape of a private environment's: a leaf straight under a root.
// A leaf that comes alone counts only if it does not call itself a public operator's.
func tlsPrivate(chain pki.Chain) bool {
	if len(chain) == 1 {
		return !chain.InDomain("CPO") && !chain.InDomain("CSO")
	}
	return len(chain) == 2 && pki.SelfIssued(chain[1])
}

// checkRoot can tell only where the vehicle named its roots by name, not by hash.
func (l *tlsLink) checkRoot(b breach) {
	named, _ := l.offer.Extensions.Authorities(either(l.standard() == pki.ISO20, tlswire.ExtAuthorities, tlswire.ExtTrustedCAKeys))
	could := func(a tlswire.Authority) bool {
		return a.Name == nil || slices.ContainsFunc(l.chain, func(c *x509.Certificate) bool { return pki.SameName(a.Name, c.RawIssuer) })
	}
	if len(named) > 0 && !slices.ContainsFunc(named, could) {
		l.breaks(b, "The charger's certificate chain comes from %s, which is none of the vehicle's roots.",
			quoted(pki.DistinguishedName(l.chain[len(l.chain)-1].RawIssuer)))
	}
}

func (l *tlsLink) checkStaples(e *timeline.TLSHandshake) {
	standard := l.standard()
	if l.chain == nil || l.refusable[timeline.EV] != nil || !l.whole(l.began) {
		return // with a bad chain, nobody can say who may sign for it
	}
	_, asked, _ := l.offer.Extensions.StatusRequestV2()
	if standard == pki.ISO20 {
		asked = l.offer.Extensions.Has(tlswire.ExtStatusRequest)
	}
	b := breach{rule: tlsStaples, party: e.Party, at: e.T}
	dated, err := l.onTheClock(e.T, func(at time.Time) error { return pki.CheckStaples(standard, l.chain, nil, l.staples, at) })
	if dated {
		b.severity = l.sure()
	}
	switch reason := pki.ReasonOf(err); {
	case err == nil, reason == pki.NoStatus && !asked:
	case reason == pki.NoStatus:
		l.lacks("an OCSP response for every certificate", b, "The charger's %v.", err)
		if !l.stock(timeline.EV) && standard == pki.ISO2 {
			l.refusable[timeline.EV] = &certificateDefect{err, Fail, "V2G2-873"}
		}
	default:
		l.breaks(b, "The charger's %v.", err)
		if !l.stock(timeline.EV) {
			l.refusable[timeline.EV] = &certificateDefect{err, either(dated || standard == pki.ISO20, Warn, Fail), either(standard == pki.ISO2, "V2G2-875", "RFC 6960")}
		}
	}
	l.checkStapleLives(e)
}

func (l *tlsLink) checkStapleLives(e *timeline.TLSHandshake) {
	limit := either(l.standard() == pki.ISO2, 28.0, 7.0)
	for i, cert := range l.chain[:min(len(l.chain), len(l.staples))] {
		status, err := pki.ParseStatus(l.staples[i], cert)
		if err != nil || status.NextUpdate.IsZero() || i == 0 && l.standard() == pki.ISO2 {
			continue
		}
		days := status.NextUpdate.Sub(status.ThisUpdate).Hours() / 24
		if c := (measurement{value: days}).atMost(limit); c.suspect() {
			l.breaks(breach{rule: tlsStapleLife, party: e.Party, at: e.T, measure: c},
				"The OCSP response for the certificate %s is valid for %s days.", quoted(cert.Subject.CommonName), decimal(days, 1))
		}
	}
}
