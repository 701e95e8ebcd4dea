package rules

import (
	"errors"
	"slices"
	"strings"
	"time"

	"v2gbench/results/timeline"
	"v2gbench/stack/pki"
)

const certificateSource = "ISO 15118-2, 7.3 and Annex F; ISO 15118-20, Annex B, and its amendment"

var (
	certificateChain = declare(Rule{
		ID: "certificate/chain", Title: "A chain is in order, properly signed and fit for its role. The record does not hold the roots.",
		Severity: Fail, Requirement: Requirements{ISO2: "V2G2-885, V2G2-925", ISO20: "V2G20-3000"}, Source: certificateSource, Explains: true,
	})
	certificateValidity = declare(Rule{
		ID: "certificate/validity", Title: "A chain is valid by the record's clock. A contract or provisioning certificate that is not only warns.",
		Severity: Fail, Requirement: Requirements{Any: "RFC 5280", ISO2: "V2G2-887"}, Source: certificateSource, Explains: true,
	})
	certificateSize = declare(Rule{
		ID: "certificate/size", Title: "A certificate is not too large, nor a chain too long.", Limits: "800 bytes, 3 below the root; -20: 1600 and 4",
		Severity: Fail, Requirement: Requirements{ISO2: "V2G2-009, V2G2-010"}, Source: certificateSource,
	})
	certificateAlgorithm = declare(Rule{
		ID: "certificate/algorithm", Title: "Certificates use P-256 with SHA-256 under -2, and P-521 with SHA-512 or Ed448 under -20.",
		Severity: Fail, Requirement: Requirements{ISO2: "V2G2-006", ISO20: "V2G20-2674"}, Source: certificateSource,
	})
	certificateProfile = declare(Rule{
		ID: "certificate/profile", Title: "Names, extensions and lifetimes follow the profiles. That is up to the issuer, so it warns.",
		Severity: Warn, Requirement: Requirements{ISO2: "V2G2-884"}, Source: certificateSource,
	})
	certificateAccepted = declare(Rule{
		ID: "certificate/accepted", Title: "A device refuses a chain or an OCSP response that the record shows to be bad.",
		Severity: Fail, Requirement: Requirements{ISO2: "V2G2-875, V2G2-885", ISO20: "V2G20-3001"}, Source: certificateSource,
	})
)

// A certificateUse says whose chain it is and what for, and how its findings are to be reported.
type certificateUse struct {
	standard pki.Standard
	role     pki.Role
	party    timeline.Party
	at       time.Duration
	report   func(b breach, format string, args ...any)
}

// A certificateDefect is something for which the receiver should refuse a chain.
type certificateDefect struct {
	err         error
	severity    Verdict // of accepting it
	requirement string
}

// certificateFlaws are those that the bench gave its own certificates, as role/kind.
type certificateFlaws []string

func (f *certificateFlaws) note(j *Judge, e *timeline.Injection) {
	if e.Layer == timeline.LayerTLS && j.plays(e.Party) {
		*f = strings.Split(e.Target, ", ")
	}
}

// of returns a defect that only the bench's word shows.
func (f certificateFlaws) of(standard pki.Standard, role pki.Role) *certificateDefect {
	switch {
	case role == pki.PrivateSECC: // a vehicle that is pairing takes any root
	case slices.Contains(f, string(role)+"/wrong-root"):
		return &certificateDefect{errors.New("certificate chain ends in a root that nobody trusts"), Fail, pki.UnknownRoot.Requirement(standard)}
	case slices.Contains(f, string(role)+"/wrong-key") && (role == pki.SECC || role == pki.Vehicle):
		return &certificateDefect{errors.New("key does not belong to its certificate"), Fail, "RFC 5246, RFC 8446"}
	}
	return nil
}

// onTheClock runs a check at the wall time of t, and says whether it failed only for the date.
func (j *Judge) onTheClock(t time.Duration, check func(at time.Time) error) (dated bool, err error) {
	const firstYear = 2000 // a recorder that shows less has no clock
	if j.start.Wall.UTC().Year() < firstYear {
		return false, check(time.Time{})
	}
	if err = check(j.start.Wall.Add(t)); err == nil {
		return false, nil
	}
	if timeless := check(time.Time{}); timeless != nil {
		return false, timeless
	}
	return true, err
}

var certificateNouns = map[pki.Role]string{
	pki.SECC: "charger's TLS", pki.PrivateSECC: "charger's TLS", pki.Vehicle: "vehicle's TLS", pki.Contract: "contract",
	pki.Provisioning: "OEM provisioning", pki.CPS: "provisioning service's",
}

// gradeChain judges a chain, or the error of parsing it, and returns its defect if it has one.
func (j *Judge) gradeChain(use certificateUse, chain pki.Chain, err error) *certificateDefect {
	dated := false
	if err == nil {
		j.gradeProfile(use, chain)
		dated, err = j.onTheClock(use.at, func(at time.Time) error { return pki.CheckChain(use.standard, use.role, chain, at) })
	}
	if err == nil {
		return nil
	}
	reason, inTLS := pki.ReasonOf(err), use.role == pki.SECC || use.role == pki.PrivateSECC || use.role == pki.Vehicle
	defect := &certificateDefect{err, Fail, reason.Requirement(use.standard)}
	b := breach{rule: certificateChain, party: use.party, at: use.at, subject: string(use.role), requirement: defect.requirement}
	clock := ""
	switch {
	case dated:
		b.rule, b.severity = certificateValidity, either(inTLS, j.sure(), Warn)
		// A vehicle need not have a good clock (V2G2-650, V2G2-886).
		defect.severity = either(use.party == timeline.EV, j.sure(), Warn)
		clock = " The record's clock says " + j.start.Wall.Add(use.at).UTC().Format("2006-01-02 15:04 MST") + "."
	case reason == pki.Misordered:
		b.severity, defect.severity = either(inTLS && use.standard == pki.ISO20, Warn, Fail), Warn // RFC 8446 4.4.2
	case reason == pki.WrongDomain && use.standard == pki.ISO20:
		b.severity, defect.severity = Warn, Warn // the values are unconfirmed
	}
	use.report(b, "In the %s chain, %v.%s", certificateNouns[use.role], err, clock)
	return defect
}

func (j *Judge) gradeProfile(use certificateUse, chain pki.Chain) {
	for _, f := range pki.Grade(use.standard, use.role, chain) {
		b := breach{rule: certificateProfile, party: use.party, at: use.at, subject: f.Text, requirement: f.Requirement}
		switch f.Topic {
		case pki.TopicSize, pki.TopicDepth:
			b.rule = certificateSize
		case pki.TopicAlgorithm:
			b.rule, b.subject = certificateAlgorithm, string(use.role)
		default:
		}
		if !f.Certain || j.plays(use.party) { // the bench shows what its user gave it
			b.severity = Warn
		}
		use.report(b, "In the %s chain, %s.", certificateNouns[use.role], f.Text)
	}
}

// acceptedDefect reports that a device did something in spite of a defect. The bench may carry on by its settings.
func (j *Judge) acceptedDefect(party timeline.Party, at time.Duration, defect *certificateDefect, did string) {
	if !j.plays(party) {
		j.report(breach{rule: certificateAccepted, party: party, at: at, severity: defect.severity, requirement: defect.requirement},
			"The %s %s, although the %s's %v.", noun(party), did, noun(party.Peer()), defect.err)
	}
}
