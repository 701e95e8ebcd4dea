package pki

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

// Options say which certificates one end of a session uses. The zero value gives the built-in test hierarchies.
type Options struct {
	Dir      string // a folder as [Store.Save] writes it, or with the user's own files under the same names
	Password string // of the PKCS #12 files and encrypted keys in Dir
	Family   Family // the one to prefer for -20; P521 if empty
	Flaws    []Flaw
	Accounts Accounts
	TPM      string // a device such as /dev/tpmrm0, or an emulator's socket, into which a P-521 contract is delivered
}

// A Store is all that a vehicle or a charger needs.
type Store struct {
	ISO2  *Hierarchy // nil if Dir has none
	ISO20 *Hierarchy // of the preferred family; nil if Dir has none
	// Others are the -20 hierarchies of the remaining families, for a peer that cannot use the preferred one.
	Others []*Hierarchy
	// BuiltIn says that the roots exist only in this process, so that no real device can know them.
	BuiltIn bool
}

// Open returns the certificates that the options describe, with fresh OCSP responses: call it for each session.
// The built-in hierarchies are made on first use, and all callers in a process get the same roots.
func Open(o Options) (*Store, error) {
	family := cmp.Or(o.Family, P521)
	if err := family.check(); err != nil {
		return nil, err
	}
	now := time.Now()
	var all []*Hierarchy
	var err error
	if o.Dir == "" {
		all, err = builtIn(now)
	} else {
		all, err = load(o.Dir, o.Password, now)
	}
	if err != nil {
		return nil, err
	}
	for i, h := range all {
		h = h.clone()
		h.Accounts = o.Accounts
		if o.TPM != "" && h.Standard == ISO20 && h.Family == P521 {
			if h, err = h.withTPM(o.TPM, now); err != nil {
				return nil, err
			}
		}
		if all[i], err = h.With(now, o.Flaws...); err != nil {
			return nil, err
		}
	}
	store := newStore(all, family)
	store.BuiltIn = o.Dir == ""
	if o.Family != "" && store.ISO20 != nil && store.ISO20.Family != o.Family {
		return nil, fmt.Errorf("%s has no iso20-%s folder; make it, or choose the family %s", o.Dir, o.Family, store.ISO20.Family)
	}
	return store, nil
}

// NewStore makes a hierarchy for -2, and one for -20 in each of the families, the first being preferred.
func NewStore(now time.Time, families ...Family) (*Store, error) {
	store := new(Store)
	var err error
	if store.ISO2, err = Make(ISO2, P256, now); err != nil {
		return nil, err
	}
	for _, family := range families {
		h, err := Make(ISO20, family, now)
		if err != nil {
			return nil, err
		}
		store.add(h)
	}
	return store, nil
}

// Renew does [Hierarchy.Renew] for every hierarchy.
func (s *Store) Renew(now time.Time) (*Store, error) {
	next := new(Store)
	for _, h := range slices.Concat(s.Hierarchies(ISO2), s.Hierarchies(ISO20)) {
		renewed, err := h.Renew(now)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", h.Folder(), err)
		}
		next.add(renewed)
	}
	return next, nil
}

func newStore(all []*Hierarchy, preferred Family) *Store {
	store := new(Store)
	for _, first := range []bool{true, false} {
		for _, h := range all {
			if (h.Family == preferred) == first {
				store.add(h)
			}
		}
	}
	return store
}

func (s *Store) add(h *Hierarchy) {
	switch {
	case h.Standard == ISO2:
		s.ISO2 = h
	case s.ISO20 == nil:
		s.ISO20 = h
	default:
		s.Others = append(s.Others, h)
	}
}

// Hierarchies returns those of a standard, the preferred one first.
func (s *Store) Hierarchies(standard Standard) []*Hierarchy {
	switch {
	case standard == ISO2 && s.ISO2 != nil:
		return []*Hierarchy{s.ISO2}
	case standard == ISO20 && s.ISO20 != nil:
		return append([]*Hierarchy{s.ISO20}, s.Others...)
	}
	return nil
}

// For returns the hierarchy that fits a peer's chain by the family of its key, or else the preferred one, or nil.
func (s *Store) For(standard Standard, peer Chain) *Hierarchy {
	all := s.Hierarchies(standard)
	for _, h := range all {
		if len(peer) > 0 && h.Family == FamilyOf(peer[0].PublicKey) {
			return h
		}
	}
	if len(all) == 0 {
		return nil
	}
	return all[0]
}

// hierarchyKinds returns an empty hierarchy of each kind, in order of preference.
func hierarchyKinds() []*Hierarchy {
	return []*Hierarchy{
		{Standard: ISO2, Family: P256}, {Standard: ISO20, Family: P521}, {Standard: ISO20, Family: Ed448}, {Standard: ISO20, Family: P256},
	}
}

// made holds the built-in hierarchies. A process may see two clocks, decades apart, when tests fake the time.
var made struct {
	sync.Mutex
	list []*cached
}

type cached struct {
	*Hierarchy
	born, renewed time.Time
}

func builtIn(now time.Time) ([]*Hierarchy, error) {
	made.Lock()
	defer made.Unlock()
	var all []*Hierarchy
	for _, kind := range hierarchyKinds() {
		i := slices.IndexFunc(made.list, func(c *cached) bool {
			age := now.Sub(c.born)
			return c.Standard == kind.Standard && c.Family == kind.Family && age > -7*day && age < 10*year
		})
		if i < 0 {
			i = len(made.list)
			made.list = append(made.list, &cached{Hierarchy: kind, born: now})
		}
		c := made.list[i]
		if age := now.Sub(c.renewed); age < -day/2 || age > day {
			h, err := c.reissue(now)
			if err != nil {
				return nil, err
			}
			c.Hierarchy, c.renewed = h, now
		}
		all = append(all, c.Hierarchy)
	}
	return all, nil
}

func (h *Hierarchy) clone() *Hierarchy {
	c := *h
	c.credentials, c.entries = maps.Clone(h.credentials), maps.Clone(h.entries)
	return &c
}

// assemble works out the roots, and each role's chain, from the entries.
func (h *Hierarchy) assemble(now time.Time) error {
	for _, stem := range slices.Sorted(maps.Keys(h.entries)) {
		for prefix, list := range map[string]*[]*x509.Certificate{
			"v2g-root": &h.Roots.V2G, "mo-root": &h.Roots.MO, "oem-root": &h.Roots.OEM, "private-root": &h.Roots.Private,
		} {
			if cert := h.entries[stem].cert; strings.HasPrefix(stem, prefix) && cert.IsCA && !slices.ContainsFunc(*list, cert.Equal) {
				*list = append(*list, cert)
			}
		}
	}
	h.credentials = map[Role]*Credential{}
	for stem, e := range h.entries {
		if role := roleOf(stem); role != "" && e.key != nil && e.cert.IsCA == (role == Tariff) {
			c, err := h.credential(role, e, now)
			if err != nil {
				return err
			}
			h.credentials[Role(stem)] = c
		}
	}
	return nil
}

func (h *Hierarchy) credential(role Role, e *entry, now time.Time) (c *Credential, err error) {
	c = &Credential{Key: e.key, x448: e.x448, Staples: e.staples}
	c.Chain, c.Root = h.complete(Chain{e.cert})
	if role != SECC {
		return c, nil
	}
	c.Staples, err = h.staples(c.Chain, e.staples, response{at: now})
	return c, err
}

// complete adds the issuers that we know of, and returns the root apart.
func (h *Hierarchy) complete(chain Chain) (Chain, *x509.Certificate) {
	chain = slices.Clip(chain)
	for len(chain) < maxChainLength && !SelfIssued(chain[len(chain)-1]) {
		issuer := h.issuerOf(chain[len(chain)-1])
		switch {
		case issuer == nil:
			return chain, nil
		case SelfIssued(issuer.cert):
			return chain, issuer.cert
		}
		chain = append(chain, issuer.cert)
	}
	return chain, nil
}

func (h *Hierarchy) issuerOf(cert *x509.Certificate) *entry {
	var found *entry
	for _, stem := range slices.Sorted(maps.Keys(h.entries)) {
		if e := h.entries[stem]; e.cert.IsCA && names(cert, e.cert) && (found == nil || found.key == nil && e.key != nil) {
			found = e
		}
	}
	return found
}
