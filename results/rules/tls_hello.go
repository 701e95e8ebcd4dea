package rules

import (
	"crypto/tls"
	"slices"
	"strings"

	"v2gbench/results/timeline"
	"v2gbench/stack/pki"
	"v2gbench/stack/v2gtls/tlswire"
)

var (
	tlsOffer = declare(Rule{
		ID: "tls/offer", Title: "The vehicle offers a cipher suite, group and signature scheme of the profile. Under -20, less than all of them warns.",
		Party: timeline.EV, Severity: Fail, Requirement: Requirements{ISO2: "V2G2-603", ISO20: "V2G20-2458, V2G20-1634"}, Source: tlsSources, Explains: true,
	})
	tlsSuite = declare(Rule{
		ID: "tls/suite", Title: "The charger takes either cipher suite of ISO 15118-2, and under -20 chooses from the profile when it can.",
		Party: timeline.EVSE, Severity: Fail, Requirement: Requirements{ISO2: "V2G2-602", ISO20: "V2G20-2459"}, Source: tlsSources, Explains: true,
	})
	tlsRoots = declare(Rule{
		ID: "tls/roots-named", Title: "Each end names the roots that it trusts. Under -20 an end without roots may not, so there it warns.",
		Severity: Fail, Requirement: Requirements{ISO2: "V2G2-651", ISO20: "V2G20-1006"}, Source: tlsSources, Quirks: []string{"Q29"},
	})
	tlsStatusRequest = declare(Rule{
		ID: "tls/status-request", Title: "The vehicle asks for OCSP responses: with status_request_v2 under -2, and status_request under -20.",
		Party: timeline.EV, Severity: Fail, Requirement: Requirements{ISO2: "V2G2-070", ISO20: "V2G20-2372"}, Source: tlsSources,
	})
	tlsUnsolicited = declare(Rule{
		ID: "tls/unsolicited-extension", Title: "The charger acknowledges only extensions that the vehicle sent.",
		Party: timeline.EVSE, Severity: Fail, Requirement: Requirements{Any: "RFC 5246, 7.4.1.4"}, Source: "RFC 5246, RFC 8446", Explains: true,
	})
	tlsForbidden = declare(Rule{
		ID: "tls/forbidden-extension", Title: "Under -20 there is no trusted_ca_keys, and no status_request or oid_filters in CertificateRequest.",
		Severity: Warn, Requirement: Requirements{Any: "V2G20-2406, V2G20-2407"}, Source: tlsSource20, Unconfirmed: ISO20,
	})
	tlsFragment = declare(Rule{
		ID: "tls/fragment-length", Title: "The charger acknowledges the max_fragment_length that the vehicle asks for.",
		Party: timeline.EVSE, Severity: Fail, Requirement: Requirements{ISO2: "V2G2-810", ISO20: "V2G20-2446"}, Source: tlsSources, Explains: true,
	})
)

// Table 7 of ISO 15118-2; Tables 6 to 8 of -20.
var (
	tlsSuites  = map[pki.Standard][]uint16{pki.ISO2: {0xc025, 0xc023}, pki.ISO20: {0x1302, 0x1303}}
	tlsGroups  = map[pki.Standard][]tls.CurveID{pki.ISO2: {23}, pki.ISO20: {25, 30}}
	tlsSchemes = map[pki.Standard][]tls.SignatureScheme{pki.ISO2: {0x0403}, pki.ISO20: {0x0603, 0x0808}}
)

// tlsMissing names what of the profile is not in a list, and says whether that is all of it.
func tlsMissing[T comparable](profile, list []T, name func(T) string) (missing []string, all bool) {
	for _, item := range profile {
		if !slices.Contains(list, item) {
			missing = append(missing, name(item))
		}
	}
	return missing, len(missing) == len(profile)
}

func (l *tlsLink) serverHello(e *timeline.TLSHandshake) (err error) {
	if tlswire.MessageName(e.Wire) == "HelloRetryRequest" {
		return nil
	}
	if l.answer, err = tlswire.ParseHello(e.Wire); err != nil || l.offer == nil {
		return err
	}
	l.gradeOffer()
	if version := l.answer.Versions[0]; version < tls.VersionTLS12 {
		if slices.Max(l.offer.Versions) >= tls.VersionTLS12 {
			l.flag(tlsVersion, timeline.EVSE, e.T, "The charger chose %s.", tls.VersionName(version))
		}
		return nil
	}
	if l.standard() == pki.ISO2 {
		l.acknowledgements(e, l.answer.Extensions)
		return nil
	}
	suite, group := l.answer.Suites[0], tlswire.Group(e.Wire)
	b := breach{rule: tlsSuite, party: timeline.EVSE, at: e.T, severity: Warn, harmless: true}
	if _, none := tlsMissing(tlsSuites[pki.ISO20], l.offer.Suites, tlswire.SuiteName); !none && !slices.Contains(tlsSuites[pki.ISO20], suite) {
		l.lacks("the choice of TLS 1.3 cipher suites", b, "The charger chose %s, although the vehicle offered a suite of the profile.", tlswire.SuiteName(suite))
	}
	if _, none := tlsMissing(tlsGroups[pki.ISO20], l.offer.Extensions.Groups(), tlswire.GroupName); !none && !slices.Contains(tlsGroups[pki.ISO20], group) && !l.plays(b.party) {
		b.subject, b.requirement = "group", "V2G20-1637"
		l.breaks(b, "The charger chose the group %s, although the vehicle offered one of the profile.", tlswire.GroupName(group))
	}
	return nil
}

// gradeOffer judges the ClientHello, once it is known by which profile.
func (l *tlsLink) gradeOffer() {
	if l.graded || l.offer == nil {
		return
	}
	l.graded = true
	by := func(rule *Rule) breach { return breach{rule: rule, party: timeline.EV, at: l.began} }
	if newest := slices.Max(l.offer.Versions); newest < tls.VersionTLS12 {
		l.report(by(tlsVersion), "The vehicle offered nothing newer than %s.", tls.VersionName(newest))
		return
	}
	l.gradeLists(by(tlsOffer))
	e := l.offer.Extensions
	naming, asking := tlswire.ExtTrustedCAKeys, tlswire.ExtStatusRequestV2
	roots := by(tlsRoots)
	if l.standard() == pki.ISO20 {
		naming, asking, roots.severity = tlswire.ExtAuthorities, tlswire.ExtStatusRequest, Warn
		if e.Has(tlswire.ExtTrustedCAKeys) && !slices.Contains(l.offer.Versions, tls.VersionTLS12) {
			l.breaks(by(tlsForbidden), "The vehicle sent trusted_ca_keys, although it offered TLS 1.3 alone.")
		}
	}
	named, err := e.Authorities(naming) // the bench names none only when it is pairing, or was given none
	if l.malformed(timeline.EV, l.began, err); len(named) == 0 && err == nil && (!l.plays(timeline.EV) || l.stock(timeline.EV)) {
		l.lacks(naming.String(), roots, "The vehicle named no roots in %s, so the charger cannot know which chain to send.", naming)
	}
	_, multiple, err := e.StatusRequestV2()
	if l.malformed(timeline.EV, l.began, err); err == nil && (!e.Has(asking) || asking == tlswire.ExtStatusRequestV2 && !multiple) {
		l.lacks(asking.String(), by(tlsStatusRequest), "The vehicle did not ask for the chain's OCSP responses with %s.", asking)
	}
	_, err = e.MaxFragment()
	l.malformed(timeline.EV, l.began, err)
}

func (l *tlsLink) gradeLists(b breach) {
	standard, e := l.standard(), l.offer.Extensions
	suites, noSuite := tlsMissing(tlsSuites[standard], l.offer.Suites, tlswire.SuiteName)
	groups, noGroup := tlsMissing(tlsGroups[standard], e.Groups(), tlswire.GroupName)
	schemes, noScheme := tlsMissing(tlsSchemes[standard], e.Schemes(), tlswire.SchemeName)
	b.harmless = l.answer != nil
	var lacking []string
	for _, list := range []struct {
		missing []string
		none    bool
	}{{suites, noSuite}, {groups, noGroup && e.Has(tlswire.ExtGroups)}, {schemes, noScheme}} {
		if list.none {
			lacking = append(lacking, strings.Join(list.missing, " or "))
		}
	}
	if standard == pki.ISO20 && !noSuite && (len(lacking) > 0 || len(suites) == 0) {
		b.requirement = either(len(groups) > 0 && (noGroup || len(lacking) == 0), "V2G20-1634", "ISO 15118-20 Table 8")
	}
	if len(lacking) > 0 {
		l.breaks(b, "The vehicle did not offer %s.", strings.Join(lacking, ", nor "))
	} else if all := slices.Concat(suites, groups, schemes); standard == pki.ISO20 && len(all) > 0 {
		b.severity, b.harmless = Warn, true
		l.lacks("x448 and Ed448", b, "The vehicle did not offer %s.", strings.Join(all, ", "))
	}
}

// refusedOffer takes a fatal alert, which may be the charger's answer to a sound offer.
func (l *tlsLink) refusedOffer(e *timeline.TLSAlert) {
	if e.Party != timeline.EVSE || e.Name != "handshake_failure" || l.offer == nil || l.answer != nil || l.standard() != pki.ISO2 {
		return
	}
	x := l.offer.Extensions
	offered := slices.DeleteFunc(slices.Clone(tlsSuites[pki.ISO2]), func(s uint16) bool { return !slices.Contains(l.offer.Suites, s) })
	if len(offered) > 0 && slices.Contains(l.offer.Versions, tls.VersionTLS12) &&
		slices.Contains(x.Groups(), tls.CurveP256) && slices.Contains(x.Schemes(), tls.ECDSAWithP256AndSHA256) {
		l.lacks("the static ECDH suite", breach{rule: tlsSuite, party: e.Party, at: e.T},
			"The charger refused a vehicle that offered %s on P-256.", tlswire.SuiteName(offered[len(offered)-1]))
	}
}

// acknowledgements judges the extensions of a ServerHello in TLS 1.2, or of EncryptedExtensions in 1.3.
func (l *tlsLink) acknowledgements(e *timeline.TLSHandshake, answered tlswire.Extensions) {
	const renegotiationInfo = 0xff01 // which a cipher suite value can ask for too
	by := func(rule *Rule) breach { return breach{rule: rule, party: e.Party, at: e.T} }
	for _, x := range answered {
		if !l.offer.Extensions.Has(x.ID) && x.ID != renegotiationInfo {
			l.report(by(tlsUnsolicited), "The charger answered with %s, which the vehicle had not sent.", x.ID)
		}
	}
	asked, _ := l.offer.Extensions.MaxFragment()
	granted, err := answered.MaxFragment()
	switch l.malformed(e.Party, e.T, err); {
	case err != nil || asked == 0 || granted == asked:
	case granted == 0 && answered.Has(tlsRecordSizeLimit): // RFC 8449 5 lets that one stand in
	case granted == 0:
		l.lacks("max_fragment_length", by(tlsFragment), "The charger ignored the vehicle's max_fragment_length of %d bytes.", asked)
	default:
		l.breaks(by(tlsFragment), "The charger answered a max_fragment_length of %d bytes with %d.", asked, granted)
	}
}

const tlsRecordSizeLimit tlswire.ExtensionID = 28

func (l *tlsLink) certificateRequest(e *timeline.TLSHandshake, x tlswire.Extensions) {
	l.requested = true
	b := breach{rule: tlsRoots, party: e.Party, at: e.T, severity: Warn, requirement: "V2G20-2401"}
	named, err := x.Authorities(tlswire.ExtAuthorities)
	if l.malformed(e.Party, e.T, err); len(named) == 0 && err == nil && !l.plays(e.Party) {
		l.breaks(b, "The charger named no roots in its CertificateRequest, so the vehicle cannot know which chain to send.")
	}
	for _, id := range []tlswire.ExtensionID{tlswire.ExtStatusRequest, tlswire.ExtOIDFilters, tlswire.ExtTrustedCAKeys} {
		if x.Has(id) {
			l.lacks("an exact CertificateRequest", breach{rule: tlsForbidden, party: e.Party, at: e.T}, "The charger's CertificateRequest has %s.", id)
		}
	}
}
