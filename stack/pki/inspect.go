package pki

import (
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// An Inspection says how a chain is to be judged. Standard and Role are guessed from the leaf if empty.
type Inspection struct {
	Standard Standard
	Role     Role
	Roots    []*x509.Certificate // if none, the chain may end anywhere
	At       time.Time
}

// A Report is the judgement of one chain.
type Report struct {
	Name     string    `json:"name"`
	Standard Standard  `json:"standard"`
	Role     Role      `json:"role"`
	Anchored bool      `json:"anchored"` // it was verified up to a trusted root
	Subjects []string  `json:"subjects"`
	Expires  time.Time `json:"expires"` // when the first of its certificates does
	Findings []Finding `json:"findings"`
}

// Inspect verifies and grades a chain, which must not be empty.
func (i Inspection) Inspect(name string, chain Chain) (Report, error) {
	if len(chain) > maxChainLength {
		return Report{}, fmt.Errorf("%s: a chain of %d certificates; the limit is %d", name, len(chain), maxChainLength)
	}
	if i.Standard == "" {
		i.Standard = map[bool]Standard{true: ISO2, false: ISO20}[FamilyOf(chain[0].PublicKey) == P256]
	}
	if i.Role == "" {
		i.Role = guessRole(chain)
	}
	switch {
	case i.Standard != ISO2 && i.Standard != ISO20:
		return Report{}, fmt.Errorf("no standard %q; choose iso2 or iso20", i.Standard)
	case i.Role == "":
		return Report{}, fmt.Errorf("%s: cannot tell what %q is for; give one of the roles %v", name, chain[0].Subject.CommonName, Roles())
	case i.Role != authority && !slices.Contains(Roles(), i.Role):
		return Report{}, fmt.Errorf("no role %q; choose one of %v", i.Role, Roles())
	}
	h := &Hierarchy{Standard: i.Standard, Roots: Roots{V2G: i.Roots}}
	return h.report(name, i.Role, chain, i.At), nil
}

// authority stands for a chain that begins with a CA.
const authority Role = "ca"

func guessRole(chain Chain) Role {
	leaf := chain[0]
	domains := strings.Join(domainComponents(leaf), ",")
	switch {
	case leaf.IsCA && leaf.KeyUsage&signs != 0 && leaf.MaxPathLenZero && !SelfIssued(leaf):
		return Tariff
	case leaf.IsCA:
		return authority
	case domains == "CPO", domains == "CSO":
		return SECC
	case domains == "CPS":
		return CPS
	case domains == "EV", slices.Contains(leaf.ExtKeyUsage, x509.ExtKeyUsageClientAuth):
		return Vehicle
	case domains == "OEM":
		return Provisioning
	case domains == "MO", domains == "MSP", emaidSyntax.MatchString(leaf.Subject.CommonName):
		return Contract
	case len(chain) == 2 && SelfIssued(chain[1]):
		return PrivateSECC
	}
	return ""
}

// Inspect judges every credential of the store.
func (s *Store) Inspect(at time.Time) []Report {
	var reports []Report
	for _, h := range slices.Concat(s.Hierarchies(ISO2), s.Hierarchies(ISO20)) {
		for _, role := range Roles() {
			for _, c := range h.Credentials(role) {
				r := h.report(h.Folder()+"/"+string(role), role, c.Chain, at)
				if role == SECC && len(r.Findings) == 0 {
					r.refuse(CheckStaples(h.Standard, c.Chain, c.Root, c.Staples, time.Time{}, h.Roots.V2G...))
				}
				reports = append(reports, r)
			}
		}
	}
	return reports
}

func (h *Hierarchy) report(name string, role Role, chain Chain, at time.Time) Report {
	r := Report{Name: name, Standard: h.Standard, Role: role, Expires: chain[0].NotAfter, Findings: []Finding{}}
	var err error
	if len(h.Roots.For(role)) == 0 {
		err = CheckChain(h.Standard, role, chain, at)
	} else {
		var root *x509.Certificate
		root, err = h.Verify(role, chain, at)
		if r.Anchored = err == nil; r.Anchored && !SelfIssued(chain[len(chain)-1]) {
			chain = append(slices.Clone(chain), root)
		}
	}
	r.refuse(err)
	r.Findings = append(r.Findings, Grade(h.Standard, role, chain)...)
	for _, cert := range chain {
		r.Subjects = append(r.Subjects, DistinguishedName(cert.RawSubject))
		if cert.NotAfter.Before(r.Expires) {
			r.Expires = cert.NotAfter
		}
	}
	return r
}

func (r *Report) refuse(err error) {
	if e, ok := errors.AsType[*Error](err); ok {
		r.Findings = append(r.Findings, Finding{TopicChain, certain, e.Reason.Requirement(r.Standard), e.Error()})
	}
}
