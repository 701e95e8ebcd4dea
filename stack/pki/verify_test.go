package pki

import (
	"crypto/x509"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/stack/message/iso2"
	"v2gbench/stack/message/iso20"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// builtIns returns the hierarchies of -2, and of -20 on P-521 and Ed448.
func builtIns() []*Hierarchy {
	store := conformant()
	return slices.Concat(store.Hierarchies(ISO2), store.Hierarchies(ISO20))
}

// conformant returns the built-in store without -20 on P-256.
func conformant() *Store {
	store := must(Open(Options{}))
	store.Others = store.Others[:1]
	return store
}

func TestBuiltInMeetsItsProfiles(t *testing.T) {
	check := func(t *testing.T) {
		reports := conformant().Inspect(time.Now())
		if len(reports) != 6+7+7 {
			t.Errorf("%d credentials", len(reports))
		}
		for _, r := range reports {
			if !r.Anchored || len(r.Findings) > 0 {
				t.Errorf("%s: anchored %t, %v", r.Name, r.Anchored, r.Findings)
			}
		}
	}
	check(t)
	synctest.Test(t, check)
}

func TestBuiltInKeepsItsRootsAndStaysValid(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first := builtIns()[0]
		time.Sleep(100 * day)
		c := builtIns()[0].Credential(SECC)
		root, err := first.Verify(SECC, c.Chain, time.Now())
		if err != nil {
			t.Fatal(err)
		}
		if err := CheckStaples(ISO2, c.Chain, root, c.Staples, time.Now()); err != nil {
			t.Error(err)
		}
	})
}

func TestEachFlawGivesItsReason(t *testing.T) {
	want := map[string]Reason{
		"expired": Expired, "not-yet-valid": NotYetValid, "revoked": Revoked, "revoked-sub-ca": Revoked, "wrong-root": UnknownRoot,
		"wrong-domain": WrongDomain, "wrong-usage": WrongUsage, "misordered": Misordered, "missing-sub-ca": BrokenChain,
		"bad-signature": BadSignature, "outlives-issuer": OutlivesIssuer, "expires-soon": "", "oversize": "", "wrong-key": "",
		"no-staples": NoStatus, "leaf-staple-only": NoStatus, "stale-staples": BadStatus, "unknown-staples": BadStatus, "forged-staples": BadStatus,
	}
	now := time.Now()
	for _, h := range builtIns() {
		for kind := range FlawKinds() {
			reason, listed := want[kind]
			if kind == "outlives-issuer" && h.Standard == ISO2 {
				reason = "" // there it is the CA's breach, not a reason to refuse
			}
			c := must(h.With(now, Flaw("secc/"+kind))).Credential(SECC)
			der := c.Chain.DER()
			chain := must(ParseChain(der[0], der[1:]...))
			root, err := h.Verify(SECC, chain, now)
			if err == nil {
				err = CheckStaples(h.Standard, chain, root, c.Staples, now)
			}
			if !listed || ReasonOf(err) != reason {
				t.Errorf("%s %s: got %q (%v), want %q", h.Folder(), kind, ReasonOf(err), err, reason)
			}
			if matches(c.Key, chain[0]) == (kind == "wrong-key") || chain.ExpiresSoon(now) != (kind == "expires-soon" || kind == "expired") {
				t.Errorf("%s %s: key or expiry is not as the flaw says", h.Folder(), kind)
			}
		}
	}
}

func TestEveryFlawOfEveryRoleCanBeMade(t *testing.T) {
	h := must(Make(ISO20, P256, time.Now()))
	for _, role := range Roles() {
		for kind := range FlawKinds() {
			flaw := Flaw(string(role) + "/" + kind)
			if _, err := h.With(time.Now(), flaw); (err == nil) != (flaw.Check() == nil) {
				t.Errorf("%s: %v", flaw, err)
			}
		}
	}
}

func TestRevokedStapleNeedsNoList(t *testing.T) {
	for _, h := range builtIns() {
		c := must(h.With(time.Now(), "secc/revoked-sub-ca")).Credential(SECC)
		if err := CheckStaples(h.Standard, c.Chain, c.Root, c.Staples, time.Now()); ReasonOf(err) != Revoked {
			t.Errorf("%s: %v", h.Folder(), err)
		}
	}
}

func TestResponderUnderTheSameRootServesOnly20(t *testing.T) {
	h, now := builtIns()[1], time.Now()
	c := h.Credential(SECC)
	staples := must(h.staples(c.Chain, nil, response{at: now, signer: h.entries["v2g-root-ocsp"]}))
	if err := CheckStaples(ISO20, c.Chain, c.Root, staples, now); err != nil {
		t.Errorf("V2G20-3002: %v", err)
	}
	if err := CheckStaples(ISO2, c.Chain, c.Root, staples, now); ReasonOf(err) != BadStatus {
		t.Errorf("RFC 6960: %v", err)
	}
}

func TestChainsServeOnlyTheirRole(t *testing.T) {
	h := builtIns()[0]
	for _, tc := range []struct {
		is, as Role
		want   Reason
	}{
		{Contract, SECC, UnknownRoot}, {CPS, SECC, WrongDomain}, {SECC, CPS, WrongDomain}, {Tariff, Contract, WrongUsage},
		{Provisioning, Contract, UnknownRoot}, {PrivateSECC, SECC, ""}, {PrivateSECC, CPS, UnknownRoot},
	} {
		if _, err := h.Verify(tc.as, h.Credential(tc.is).Chain, time.Now()); ReasonOf(err) != tc.want {
			t.Errorf("%s as %s: got %v, want %q", tc.is, tc.as, err, tc.want)
		}
	}
}

func TestALeafCannotIssue(t *testing.T) {
	h, now := builtIns()[0], time.Now()
	p, _ := planOf(ISO2, "secc")
	o := h.order(p, now)
	o.parent = h.entries["secc"]
	o.name = "ZZV2GE0002"
	chain := append(Chain{must(o.issue()).cert}, h.Credential(SECC).Chain...)
	if _, err := h.Verify(SECC, chain, now); ReasonOf(err) != BrokenChain {
		t.Error(err)
	}
}

func TestResponseCodesExistInTheSchemas(t *testing.T) {
	reached := map[string]bool{}
	for _, reason := range []Reason{Malformed, Expired, NotYetValid, Revoked, UnknownRoot, UnknownProvider, UnknownPCID, Canceled, NoCertificate} {
		for _, role := range []Role{Contract, Provisioning} {
			code2, code20 := reason.ResponseCode(ISO2, role), reason.ResponseCode(ISO20, role)
			if !new(iso2.PaymentDetailsRes).SetResponseCode(code2) || !new(iso20.AuthorizationRes).SetResponseCode(code20) {
				t.Errorf("%s: %s or %s is no response code", reason, code2, code20)
			}
			reached[code2], reached[code20] = true, true
		}
	}
	if len(reached) != 6+8 {
		t.Errorf("the reasons reach %d codes: %v", len(reached), reached)
	}
}

func TestGrade(t *testing.T) {
	now := time.Now()
	for _, tc := range []struct {
		hierarchy int
		role      Role
		change    func(*order)
		want      string
		certain   bool
	}{
		{0, SECC, func(o *order) { o.name = strings.Repeat("x", 400) }, "V2G2-010", true},
		{1, Vehicle, func(o *order) { o.organization = strings.Repeat("x", 1000) }, "7.3.2", true},
		{0, SECC, func(o *order) { o.family = P521 }, "V2G2-006", true},
		{1, SECC, func(o *order) { o.family = P256 }, "V2G20-2674", true},
		{0, SECC, func(o *order) { o.noCountry = true }, "no country", true},
		{1, SECC, func(o *order) { o.noCountry = true }, "no country", false},
		{0, SECC, func(o *order) { o.until = now.Add(year) }, "two to three months", false},
		{0, CPS, func(o *order) { o.usage |= x509.KeyUsageDataEncipherment }, "dataEncipherment", false},
		{0, Contract, func(o *order) { o.until = now.Add(3 * year) }, "V2G2-103", true},
		{0, Contract, func(o *order) { o.name = "Contract" }, "V2G2-108", true},
		{0, Contract, func(o *order) { o.usage &^= agrees }, "lacks the key usage keyAgreement", true},
		{0, Provisioning, func(o *order) { o.until = now.Add(25 * year) }, "V2G2-869", true},
		{0, Provisioning, func(o *order) { o.name = "no such id" }, "V2G2-932", true},
		{1, Vehicle, func(o *order) { o.from = now.Add(-year) }, "V2G20-3000", true},
		{2, Vehicle, func(o *order) { o.name = "SHORT" }, "5 characters", false},
	} {
		h := builtIns()[tc.hierarchy]
		c := must(h.flawed(tc.role, []flawKind{{apply: before(func(f *flawing) { f.order.key = nil; tc.change(&f.order) })}}, now))
		found := Grade(h.Standard, tc.role, c.Chain)
		if len(found) != 1 || !strings.Contains(found[0].Requirement+found[0].Text, tc.want) || found[0].Certain != tc.certain {
			t.Errorf("%s %s: got %v, want only %q", h.Folder(), tc.role, found, tc.want)
		}
	}
}

func FuzzChain(f *testing.F) {
	all := builtIns()
	for _, h := range all {
		c := h.Credential(SECC)
		f.Add(c.Chain[0].Raw, c.Chain[1].Raw, c.Staples[0])
		f.Add(h.Credential(Provisioning).Chain[0].Raw, c.Root.Raw, c.Staples[2])
	}
	f.Fuzz(func(t *testing.T, leaf, issuer, staple []byte) {
		chain, err := ParseChain(leaf, issuer)
		if err != nil {
			return
		}
		for _, h := range all {
			if _, err := h.Verify(SECC, chain, time.Now()); err != nil && ReasonOf(err) == "" {
				t.Errorf("a refusal without a reason: %v", err)
			}
			Grade(h.Standard, Provisioning, chain)
			_ = CheckStaples(h.Standard, chain, h.Roots.V2G[0], [][]byte{staple, staple}, time.Now())
			_, _ = h.Deliver(chain)
		}
	})
}
