package pki

import (
	"bytes"
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// A Flaw is a deliberate fault in one role's credential, written role/kind: "secc/expired", "contract/revoked".
type Flaw string

// A flawing is a credential in the making: flaws change the order first, and the result afterwards.
type flawing struct {
	h        *Hierarchy
	now      time.Time
	order    order
	response response
	after    []func(*Credential) error
}

type flawKind struct {
	about   string
	staples bool // it concerns OCSP, and so only the SECC
	apply   func(*flawing) error
}

func before(change func(*flawing)) func(*flawing) error {
	return func(f *flawing) error { change(f); return nil }
}

func after(change func(*Credential)) func(*flawing) error {
	return before(func(f *flawing) {
		f.after = append(f.after, func(c *Credential) error { change(c); return nil })
	})
}

// An identifier from the arc that ITU-T X.660 keeps for examples.
var oidPadding = asn1.ObjectIdentifier{2, 999, 1}

var flawKinds = map[string]flawKind{
	"expired": {about: "the leaf expired a week ago", apply: before(func(f *flawing) {
		f.order.from, f.order.until = f.now.Add(-70*day), f.now.Add(-7*day)
	})},
	"not-yet-valid": {about: "the leaf becomes valid in a week", apply: before(func(f *flawing) { f.order.from = f.now.Add(7 * day) })},
	"expires-soon": {about: "the leaf is valid for ten more days", apply: before(func(f *flawing) {
		f.order.from, f.order.until = f.now.Add(-60*day), f.now.Add(10*day)
	})},
	"outlives-issuer": {about: "the leaf expires after its issuer", apply: before(func(f *flawing) {
		f.order.until = f.order.parent.cert.NotAfter.Add(day)
	})},
	"revoked":        {about: "the leaf is on its issuer's CRL, and its OCSP response says so", apply: before(func(f *flawing) { f.order.serial = revokedSerial })},
	"revoked-sub-ca": {about: "the same for the leaf's issuer", apply: (*flawing).revokeIssuer},
	"wrong-root":     {about: "a sound chain under a root that nobody trusts", apply: (*flawing).changeRoot},
	"wrong-domain":   {about: "the leaf has another domain component", apply: before(func(f *flawing) { f.order.domain = "XYZ" })},
	"wrong-usage":    {about: "the leaf may not sign", apply: before(func(f *flawing) { f.order.usage = agrees })},
	"oversize": {about: "the leaf is larger than the standard allows", apply: before(func(f *flawing) {
		padding, _ := asn1.Marshal(make([]byte, sizeLimit(f.h.Standard)/2+400))
		f.order.extensions = []pkix.Extension{{Id: oidPadding, Value: padding}}
	})},
	"misordered": {about: "the sub-CAs change places", apply: after(func(c *Credential) {
		slices.Reverse(c.Chain[1:])
		if len(c.Staples) > 0 {
			slices.Reverse(c.Staples[1:])
		}
	})},
	"missing-sub-ca": {about: "the leaf's issuer is left out", apply: after(func(c *Credential) {
		c.Chain = slices.Delete(c.Chain, 1, min(2, len(c.Chain)))
		if len(c.Staples) > 1 {
			c.Staples = slices.Delete(c.Staples, 1, 2)
		}
	})},
	"bad-signature": {about: "a bit of the leaf's signature is flipped", apply: after(func(c *Credential) {
		leaf := *c.Chain[0]
		leaf.Raw = bytes.Clone(leaf.Raw)
		leaf.Raw[len(leaf.Raw)-8] ^= 1
		c.Chain[0] = &leaf
	})},
	"wrong-key": {about: "the private key does not belong to the leaf", apply: before(func(f *flawing) {
		f.after = append(f.after, func(c *Credential) (err error) {
			c.Key, err = f.h.Family.generate()
			return err
		})
	})},

	"no-staples":       {about: "no OCSP response", staples: true, apply: after(func(c *Credential) { c.Staples = nil })},
	"leaf-staple-only": {about: "an OCSP response for the leaf alone", staples: true, apply: after(func(c *Credential) { c.Staples = c.Staples[:min(1, len(c.Staples))] })},
	"stale-staples":    {about: "the OCSP responses ran out a month ago", staples: true, apply: before(func(f *flawing) { f.response.at = f.now.Add(-37 * day) })},
	"unknown-staples":  {about: "the OCSP responses say unknown", staples: true, apply: before(func(f *flawing) { f.response.unknown = true })},
	"forged-staples": {about: "the OCSP responses come from a responder that no CA appointed", staples: true, apply: func(f *flawing) (err error) {
		forger := plan{name: "OCSP Forger", life: year, usage: signs, purpose: responds}
		f.response.signer, err = f.h.order(forger, f.now).issue()
		return err
	}},
}

// FlawKinds lists the kinds of flaw, each with what it does.
func FlawKinds() map[string]string {
	kinds := map[string]string{}
	for name, kind := range flawKinds {
		kinds[name] = kind.about
	}
	return kinds
}

// Check reports whether there is such a flaw.
func (f Flaw) Check() error {
	_, _, err := f.parse()
	return err
}

func (f Flaw) parse() (Role, flawKind, error) {
	stem, name, _ := strings.Cut(string(f), "/")
	role := Role(stem)
	kind, ok := flawKinds[name]
	switch {
	case !slices.Contains(Roles(), role):
		return "", kind, fmt.Errorf("flaw %q: write it as role/kind, the role being one of %v", string(f), Roles())
	case !ok:
		return "", kind, fmt.Errorf("flaw %q: the kind must be one of %v", string(f), slices.Sorted(maps.Keys(flawKinds)))
	case kind.staples && role != SECC:
		return "", kind, fmt.Errorf("flaw %q: only secc has OCSP responses", string(f))
	case (role == PrivateSECC || role == Tariff) && slices.Contains([]string{"misordered", "missing-sub-ca", "revoked-sub-ca"}, name):
		return "", kind, fmt.Errorf("flaw %q: that chain has too few sub-CAs", string(f))
	}
	return role, kind, nil
}

// With returns a copy of the hierarchy with flawed credentials. It trusts the same roots.
// A flaw of a role that the hierarchy lacks does nothing.
func (h *Hierarchy) With(now time.Time, flaws ...Flaw) (*Hierarchy, error) {
	byRole := map[Role][]flawKind{}
	for _, flaw := range flaws {
		role, kind, err := flaw.parse()
		if err != nil {
			return nil, err
		}
		byRole[role] = append(byRole[role], kind)
	}
	next := h.clone()
	for role, kinds := range byRole {
		if h.credentials[role] == nil {
			continue
		}
		c, err := h.flawed(role, kinds, now)
		if err != nil {
			return nil, fmt.Errorf("making a flawed %s certificate: %w", role, err)
		}
		next.credentials[role] = c
	}
	return next, nil
}

func (h *Hierarchy) flawed(role Role, kinds []flawKind, now time.Time) (*Credential, error) {
	p, _ := planOf(h.Standard, string(role))
	f := &flawing{h: h.clone(), now: now, order: h.order(p, now), response: response{at: now}}
	sound := h.entries[p.stem]
	if f.order.parent = h.issuerOf(sound.cert); f.order.parent == nil || f.order.parent.key == nil {
		return nil, fmt.Errorf("it needs the certificate and key of %s", p.issuer)
	}
	f.order.name, f.order.key, f.order.x448 = sound.cert.Subject.CommonName, sound.key, sound.x448
	for _, kind := range kinds {
		if err := kind.apply(f); err != nil {
			return nil, err
		}
	}
	leaf, err := f.order.issue()
	if err != nil {
		return nil, err
	}
	c := &Credential{Key: leaf.key, x448: leaf.x448}
	c.Chain, c.Root = f.h.complete(Chain{leaf.cert})
	if role == SECC {
		if c.Staples, err = f.h.staples(c.Chain, nil, f.response); err != nil {
			return nil, err
		}
	}
	for _, change := range f.after {
		if err := change(c); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func (f *flawing) revokeIssuer() (err error) {
	p, _ := planOf(f.h.Standard, f.order.issuer)
	o := f.h.order(p, f.now)
	o.key, o.serial = f.order.parent.key, revokedSerial
	if o.parent == nil {
		return fmt.Errorf("it needs the certificate and key of %s", p.issuer)
	}
	f.order.parent, err = o.issue()
	f.h.entries[p.stem] = f.order.parent
	return err
}

// changeRoot replaces every CA above the leaf with a stranger.
func (f *flawing) changeRoot() error {
	var line []plan
	for stem := f.order.issuer; stem != ""; stem = line[len(line)-1].issuer {
		p, _ := planOf(f.h.Standard, stem)
		line = append(line, p)
	}
	f.h.entries = map[string]*entry{}
	for _, p := range slices.Backward(line) {
		o := f.h.order(p, f.now)
		o.organization = "v2gbench test stranger"
		e, err := o.issue()
		if err != nil {
			return err
		}
		f.h.entries[p.stem], f.order.parent = e, e
	}
	return nil
}

// sizeLimit is that of a certificate in DER (V2G2-010; the amendment's 7.3.2).
func sizeLimit(standard Standard) int {
	if standard == ISO2 {
		return 800
	}
	return 1600
}
