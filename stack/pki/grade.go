package pki

import (
	"crypto/x509"
	"encoding/asn1"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

// A Topic groups findings.
type Topic string

// The topics.
const (
	TopicChain     Topic = "chain" // a refusal by Verify; the rest come from Grade
	TopicSize      Topic = "size"
	TopicAlgorithm Topic = "algorithm"
	TopicDepth     Topic = "depth"
	TopicLifetime  Topic = "lifetime"
	TopicProfile   Topic = "profile"
)

// A Finding is one way in which a chain departs from its standard.
type Finding struct {
	Topic Topic `json:"topic"`
	// Certain is false where the source is second-hand or unclear. Such a finding only warns.
	Certain     bool   `json:"certain"`
	Requirement string `json:"requirement"`
	Text        string `json:"text"`
}

// A grader holds its own tables, apart from the plans that the test hierarchy is issued by, so each checks the other.
type grader struct {
	standard Standard
	role     Role
	cert     *x509.Certificate
	findings []Finding
}

const (
	certain   = true
	uncertain = false
	annexFID  = "V2G2-884"
	annexBID  = "ISO 15118-20 Annex B"
)

func (g *grader) add(topic Topic, sure bool, requirement, format string, args ...any) {
	text := (&Error{Certificate: g.cert, Text: fmt.Sprintf(format, args...)}).Error()
	g.findings = append(g.findings, Finding{topic, sure, requirement, text})
}

// profile reports a breach of the tables. Those of -20 are known at second hand only.
func (g *grader) profile(sure bool, format string, args ...any) {
	g.add(TopicProfile, sure && g.standard == ISO2, g.by(annexFID, annexBID), format, args...)
}

func (g *grader) by(iso2, iso20 string) string {
	if g.standard == ISO2 {
		return iso2
	}
	return iso20
}

// Grade compares a chain, with or without its root, with the profiles: Annex F of ISO 15118-2, or Annex B of -20
// and its amendment. It checks no signature and no date against the clock; [Hierarchy.Verify] does.
func Grade(standard Standard, role Role, chain Chain) []Finding {
	g := &grader{standard: standard, role: role}
	if checkOrder(chain) != nil {
		chain = chain[:1] // who is who above the leaf is not known
	}
	depth := 0
	for i, cert := range chain {
		g.cert = cert
		g.basics()
		switch {
		case SelfIssued(cert) && cert.IsCA:
			g.root()
			continue
		case i == 0 && !cert.IsCA:
			g.leaf()
		case chain[0].IsCA:
			g.subCA(i, role == Tariff)
		default:
			g.subCA(i-1, true)
		}
		depth++
		if i+1 < len(chain) {
			g.against(chain[i+1])
		}
	}
	g.cert = nil
	if limit := map[Standard]int{ISO2: 3, ISO20: 4}[standard]; depth > limit { // -20 allows for a cross certificate
		g.add(TopicDepth, standard == ISO2, g.by("V2G2-009", "V2G20-1005"), "the chain has %d certificates below its root; the limit is %d", depth, limit)
	}
	return g.findings
}

var (
	oidKeyUsage         = asn1.ObjectIdentifier{2, 5, 29, 15}
	oidBasicConstraints = asn1.ObjectIdentifier{2, 5, 29, 19}
)

func (g *grader) basics() {
	c := g.cert
	if limit := sizeLimit(g.standard); len(c.Raw) > limit {
		g.add(TopicSize, certain, g.by("V2G2-010", "ISO 15118-20 Amd 1, 7.3.2"), "has %d bytes; the limit is %d", len(c.Raw), limit)
	}
	g.algorithms()
	if c.Version != 3 {
		g.add(TopicProfile, certain, g.by("V2G2-004", annexBID), "is X.509 version %d, not 3", c.Version)
	}
	if len(c.Subject.Organization) == 0 || c.Subject.CommonName == "" {
		g.profile(certain, "lacks an organization or a common name in its subject")
	}
	for i, oid := range []asn1.ObjectIdentifier{oidKeyUsage, oidBasicConstraints} {
		name := [...]string{"keyUsage", "basicConstraints"}[i]
		if e, present := extension(c, oid); !present {
			g.profile(certain, "has no %s", name)
		} else if !e.Critical {
			g.profile(certain, "does not mark %s critical", name)
		}
	}
	if g.standard == ISO20 && (len(c.SubjectKeyId) == 0 || len(c.AuthorityKeyId) == 0 && !SelfIssued(c)) {
		g.profile(uncertain, "lacks a subject or authority key identifier")
	}
}

func (g *grader) algorithms() {
	var envelope signed
	_, _ = asn1.Unmarshal(g.cert.Raw, &envelope) // x509 has parsed it
	allowed, names := []Family{P256}, "P-256 with SHA-256"
	if g.standard == ISO20 {
		allowed, names = []Family{P521, Ed448}, "P-521 with SHA-512, or Ed448"
	}
	signedRight := slices.ContainsFunc(allowed, func(f Family) bool { oid, _ := f.algorithm(); return oid.Equal(envelope.Algorithm.Algorithm) })
	if !signedRight || !slices.Contains(allowed, FamilyOf(g.cert.PublicKey)) {
		g.add(TopicAlgorithm, certain, g.by("V2G2-006", "V2G20-2674"), "does not use %s", names)
	}
}

// lives allows a week either way, for leap days and backdating.
func (g *grader) lives(sure bool, requirement string, least, most time.Duration, words string) {
	if life := g.cert.NotAfter.Sub(g.cert.NotBefore); g.standard == ISO2 && (life < least-7*day || life > most+7*day) {
		g.add(TopicLifetime, sure, requirement, "is valid for %d days, where the profile has %s", life/day, words)
	}
}

func (g *grader) root() {
	if slices.Contains(domainComponents(g.cert), "V2G") || g.role == CPS || g.role == SECC {
		g.lives(certain, "V2G2-011", 40*year, 40*year+10*day, "40 years")
		if !slices.Contains(domainComponents(g.cert), "V2G") {
			g.profile(certain, "is a V2G root without the domain component V2G")
		}
	}
	g.usage(x509.KeyUsageCertSign, issues)
}

// subCA grades a CA that has casBelow others under it, if that is known.
func (g *grader) subCA(casBelow int, known bool) {
	if !g.cert.IsCA {
		return // Verify refuses it
	}
	if known && casBelow <= 1 && (g.cert.MaxPathLen != casBelow || casBelow == 0 && !g.cert.MaxPathLenZero) {
		g.profile(certain, "does not have the path length %d of a sub-CA %d", casBelow, 2-casBelow)
	}
	if known && (g.role == SECC || g.role == CPS) {
		if casBelow == 0 {
			g.lives(uncertain, annexFID, year, 2*year, "one to two years")
		} else {
			g.lives(uncertain, annexFID, 4*year, 4*year, "four years")
		}
	}
	if tariff := signs | x509.KeyUsageContentCommitment; casBelow == 0 && (g.role == Contract || g.role == Tariff) {
		g.usage(x509.KeyUsageCertSign|tariff, issues|tariff)
	} else {
		g.usage(x509.KeyUsageCertSign, issues)
	}
	if g.standard == ISO20 && len(domainComponents(g.cert)) == 0 {
		g.add(TopicProfile, uncertain, "V2G20-3406", "is a sub-CA without a domain component")
	}
}

func (g *grader) against(issuer *x509.Certificate) {
	if g.cert.NotAfter.After(issuer.NotAfter) || g.standard == ISO20 && !nested(g.cert, issuer) {
		g.add(TopicLifetime, certain, g.by("V2G2-869", "V2G20-3000"), "is valid outside its issuer's validity")
	}
	if g.standard == ISO2 && g.role != PrivateSECC && !g.cert.IsCA && slices.Contains(domainComponents(issuer), "V2G") && SelfIssued(issuer) {
		g.add(TopicDepth, certain, "V2G2-867", "is a leaf that a V2G root issued")
	}
}

var usageNames = []string{
	"digitalSignature", "nonRepudiation", "keyEncipherment", "dataEncipherment", "keyAgreement", "keyCertSign", "cRLSign", "encipherOnly", "decipherOnly",
}

func usageText(usage x509.KeyUsage) string {
	var names []string
	for bit, name := range usageNames {
		if usage&(1<<bit) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, ", ")
}

// usage only warns of extra bits: our copy of the tables does not tell "absent" from "optional" reliably.
func (g *grader) usage(required, allowed x509.KeyUsage) {
	if g.cert.KeyUsage == 0 {
		return
	}
	if g.standard == ISO20 {
		required &^= x509.KeyUsageContentCommitment | x509.KeyUsageKeyEncipherment
	}
	if missing := required &^ g.cert.KeyUsage; missing != 0 {
		g.profile(certain, "lacks the key usage %s", usageText(missing))
	}
	if extra := g.cert.KeyUsage &^ allowed; extra != 0 {
		g.profile(uncertain, "has the key usage %s, which its profile does not list", usageText(extra))
	}
}

var (
	emaidSyntax = regexp.MustCompile(`^[A-Za-z]{2}-?[A-Za-z0-9]{3}-?[A-Za-z0-9]{9}(-?[A-Za-z0-9])?$`) // Annex H.1.1
	pcidSyntax  = regexp.MustCompile(`^[A-Za-z0-9]{1,18}$`)                                           // V2G2-932
	// The shortest identifiers of -20 (V2G20-3083 to -3087).
	shortestID = map[Role]int{SECC: 39, Vehicle: 20, Provisioning: 18}
)

func (g *grader) leaf() {
	c := g.cert
	switch g.role {
	case SECC, CPS:
		g.lives(uncertain, annexFID, 59*day, 92*day, "two to three months")
		fallthrough
	case PrivateSECC:
		if len(c.Subject.Country) == 0 {
			g.profile(certain, "has no country in its subject")
		}
		g.usage(signs, signs|agrees) // the static ECDH suite needs keyAgreement
	case Contract:
		g.lives(certain, "V2G2-103", 0, 2*year, "two years at most")
		all := signs | agrees | x509.KeyUsageContentCommitment | x509.KeyUsageKeyEncipherment
		g.usage(map[Standard]x509.KeyUsage{ISO2: all, ISO20: signs}[g.standard], all)
	case Provisioning:
		g.usage(signs|agrees, signs|agrees)
	default:
		g.usage(signs, signs|agrees)
	}
	if g.standard == ISO20 {
		g.leafOf20()
		return
	}
	if want := requiredDomains[g.role]; want != "" && !slices.Contains(domainComponents(c), want) {
		g.add(TopicProfile, certain, "V2G2-925", "lacks the domain component %s", want)
	}
	if len(c.ExtKeyUsage)+len(c.UnknownExtKeyUsage) > 0 {
		g.profile(uncertain, "has an extended key usage, which its profile does not list")
	}
	if g.role == Contract && !emaidSyntax.MatchString(c.Subject.CommonName) {
		g.add(TopicProfile, certain, "V2G2-108", "does not have an EMAID as its common name")
	}
	if g.role == Provisioning && !pcidSyntax.MatchString(c.Subject.CommonName) {
		g.add(TopicProfile, certain, "V2G2-932", "does not have up to 18 letters and digits as its common name")
	}
}

func (g *grader) leafOf20() {
	const longestID = 64
	if n := len(Chain{g.cert}.ID()); n < shortestID[g.role] || n > longestID {
		g.profile(uncertain, "has an identifier of %d characters, not %d to %d", n, shortestID[g.role], longestID)
	}
	if g.role == SECC && (!slices.Contains(domainComponents(g.cert), "CSO") || len(g.cert.OCSPServer) == 0) {
		g.profile(uncertain, "lacks the domain component CSO or an OCSP address")
	}
	if g.role == Provisioning && FamilyOf(g.cert.PublicKey) == Ed448 && x448Key(g.cert) == nil {
		g.add(TopicProfile, uncertain, "V2G20-2534", "has no X448 key for which a contract could be encrypted")
	}
}
