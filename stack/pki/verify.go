package pki

import (
	"bytes"
	"crypto/x509"
	"math/big"
	"slices"
	"strings"
	"time"
)

const dateLayout = "2006-01-02 15:04 MST"

// Verify checks a peer's chain for a role against the roots, the CRLs and the accounts, and returns its root.
// The error is an [*Error]. Whatever only breaks a profile is left to [Grade].
// It meets V2G2-008, V2G2-650, V2G2-877, V2G2-910, V2G2-924.
func (h *Hierarchy) Verify(role Role, chain Chain, at time.Time) (*x509.Certificate, error) {
	if len(chain) == 0 {
		return nil, fail(Malformed, nil, "no certificate was sent")
	}
	if role == Provisioning && len(chain) == 1 { // -2 sends the leaf alone
		chain, _ = h.complete(chain)
	}
	if err := checkOrder(chain); err != nil {
		return nil, err
	}
	path, err := anchor(chain, h.Roots.For(role))
	if err != nil {
		return nil, err
	}
	root := path[len(path)-1]
	if role == SECC && slices.Contains(h.Roots.Private, root) {
		role = PrivateSECC
	}
	if err := CheckChain(h.Standard, role, path, at); err != nil {
		return nil, err
	}
	for _, cert := range path {
		if h.isRevoked(cert) {
			return nil, fail(Revoked, cert, "is revoked")
		}
	}
	if role == Contract {
		if err := h.Accounts.check(chain); err != nil {
			return nil, err
		}
	}
	return root, nil
}

// CheckChain does the part of [Hierarchy.Verify] that needs no roots: order, signatures, constraints, validity
// and the leaf's fitness for its role. A zero time leaves out the comparison with the clock.
func CheckChain(standard Standard, role Role, chain Chain, at time.Time) error {
	if len(chain) == 0 {
		return fail(Malformed, nil, "no certificate was sent")
	}
	if err := checkOrder(chain); err != nil {
		return err
	}
	if err := checkPath(standard, chain, at); err != nil {
		return err
	}
	return checkLeaf(standard, role, chain[0])
}

func checkOrder(chain Chain) error {
	for i, cert := range chain {
		if i == len(chain)-1 || names(cert, chain[i+1]) {
			continue
		}
		related := func(other *x509.Certificate) bool { return other != cert && names(cert, other) }
		issuedLater := func(other *x509.Certificate) bool { return names(other, cert) }
		if slices.ContainsFunc(chain, related) || slices.ContainsFunc(chain[i+1:], issuedLater) {
			return fail(Misordered, cert, "is not followed by its issuer: the chain is out of order")
		}
		return fail(BrokenChain, cert, "was issued by %q, which is not in the chain", cert.Issuer.CommonName)
	}
	return nil
}

// anchor returns the chain with its trusted root at the end.
func anchor(chain Chain, roots []*x509.Certificate) (Chain, error) {
	last := chain[len(chain)-1]
	if i := slices.IndexFunc(roots, last.Equal); i >= 0 && len(chain) > 1 {
		return append(slices.Clone(chain[:len(chain)-1]), roots[i]), nil
	}
	named := slices.DeleteFunc(slices.Clone(roots), func(root *x509.Certificate) bool { return !names(last, root) })
	for i, root := range named {
		// With one candidate left, checkPath verifies the signature and says what is wrong.
		if i == len(named)-1 || signedBy(last, root) {
			return append(slices.Clone(chain), root), nil
		}
	}
	return nil, fail(UnknownRoot, last, "comes from %q, which is not a trusted root for this use", DistinguishedName(last.RawIssuer))
}

func checkPath(standard Standard, path Chain, at time.Time) error {
	for i, cert := range path {
		if FamilyOf(cert.PublicKey) == "" {
			return fail(WrongAlgorithm, cert, "has a key that is none of P-256, P-521 and Ed448")
		}
		for _, oid := range cert.UnhandledCriticalExtensions {
			if !oid.Equal(oidSubjectInfoAccess) {
				return fail(WrongUsage, cert, "has the unknown critical extension %v", oid)
			}
		}
		if i > 0 {
			if err := checkIssuer(path[i-1], cert, i-1); err != nil {
				return err
			}
		}
	}
	for _, cert := range path {
		if err := checkDates(cert, at); err != nil {
			return err
		}
	}
	for i, cert := range path[:len(path)-1] {
		if standard == ISO20 && !nested(cert, path[i+1]) { // V2G20-3001
			return fail(OutlivesIssuer, cert, "is valid outside its issuer's validity")
		}
	}
	return nil
}

func nested(cert, issuer *x509.Certificate) bool {
	return !cert.NotBefore.Before(issuer.NotBefore) && !cert.NotAfter.After(issuer.NotAfter)
}

func checkIssuer(cert, issuer *x509.Certificate, casBelow int) error {
	switch {
	case !issuer.IsCA, issuer.KeyUsage != 0 && issuer.KeyUsage&x509.KeyUsageCertSign == 0:
		return fail(BrokenChain, issuer, "may not issue certificates")
	case (issuer.MaxPathLen > 0 || issuer.MaxPathLenZero) && casBelow > issuer.MaxPathLen:
		return fail(BrokenChain, issuer, "allows %d CAs below it, and the chain has %d", issuer.MaxPathLen, casBelow)
	case !signedBy(cert, issuer):
		return fail(BadSignature, cert, "does not bear a valid signature of %q", issuer.Subject.CommonName)
	}
	return nil
}

func checkDates(cert *x509.Certificate, at time.Time) error {
	switch {
	case at.IsZero():
	case at.After(cert.NotAfter):
		return fail(Expired, cert, "expired at %s", cert.NotAfter.Format(dateLayout))
	case at.Before(cert.NotBefore):
		return fail(NotYetValid, cert, "is not valid before %s", cert.NotBefore.Format(dateLayout))
	}
	return nil
}

// The domain components without which a leaf is invalid (V2G2-875, V2G2-925).
var requiredDomains = map[Role]string{SECC: "CPO", CPS: "CPS", Provisioning: "OEM"}

func checkLeaf(standard Standard, role Role, leaf *x509.Certificate) error {
	if role == authority {
		return nil
	}
	if leaf.IsCA != (role == Tariff) {
		return fail(WrongUsage, leaf, "cannot serve as %s: its CA flag is %t", role, leaf.IsCA)
	}
	if leaf.KeyUsage != 0 && leaf.KeyUsage&signs == 0 {
		return fail(WrongUsage, leaf, "lacks the key usage digitalSignature")
	}
	purpose, forTLS := map[Role]x509.ExtKeyUsage{
		SECC: x509.ExtKeyUsageServerAuth, PrivateSECC: x509.ExtKeyUsageServerAuth, Vehicle: x509.ExtKeyUsageClientAuth,
	}[role]
	if forTLS && len(leaf.ExtKeyUsage) > 0 && !slices.Contains(leaf.ExtKeyUsage, purpose) && !slices.Contains(leaf.ExtKeyUsage, x509.ExtKeyUsageAny) {
		return fail(WrongUsage, leaf, "has an extended key usage that does not cover this end of TLS")
	}
	want, have := requiredDomains[role], domainComponents(leaf)
	if want == "" || slices.Contains(have, want) {
		return nil
	}
	if standard == ISO20 {
		// The values for -20 are unconfirmed, so only one that belongs to neither standard counts.
		if renamed, ok := domains20[want]; ok {
			want = renamed
		}
		if len(have) == 0 || slices.ContainsFunc(have, func(dc string) bool { return strings.HasSuffix(dc, want) }) {
			return nil
		}
	}
	return fail(WrongDomain, leaf, "has the domain component %q, not %q", strings.Join(have, ","), want)
}

// A revocation is a line of a CRL.
type revocation struct {
	issuer []byte
	serial *big.Int
}

func (h *Hierarchy) isRevoked(cert *x509.Certificate) bool {
	if cert.SerialNumber.Cmp(revokedSerial) == 0 && h.issuerOf(cert) != nil {
		return true
	}
	return slices.ContainsFunc(h.revoked, func(r revocation) bool {
		return r.serial.Cmp(cert.SerialNumber) == 0 && bytes.Equal(r.issuer, cert.RawIssuer)
	})
}

func (a Accounts) check(contract Chain) error {
	emaid := contract.ID()
	if len(a.Providers) > 0 && !slices.ContainsFunc(a.Providers, func(p string) bool { return strings.HasPrefix(emaid, plainID(p)) }) {
		return fail(UnknownProvider, contract[0], "is from a provider that this charger does not accept")
	}
	if slices.ContainsFunc(a.Canceled, contract.HasID) {
		return fail(Canceled, contract[0], "belongs to a canceled contract")
	}
	return nil
}

// HasID reports whether the leaf bears an identifier. Separators, letter case and an EMAID's check digit do not count.
func (c Chain) HasID(id string) bool {
	const emaidLength = 14
	a, b := c.ID(), plainID(id)
	if len(a) > len(b) {
		a, b = b, a
	}
	return a == b || len(a) == emaidLength && len(b) == emaidLength+1 && strings.HasPrefix(b, a)
}

// ExpiresSoon reports whether a charger should answer OK_CertificateExpiresSoon: within 21 days (V2G2-690).
func (c Chain) ExpiresSoon(at time.Time) bool { return len(c) > 0 && c[0].NotAfter.Sub(at) <= 21*day }
