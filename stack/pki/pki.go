// Package pki makes, stores, verifies and grades the certificates of ISO 15118-2 and -20, and plays the back-end actors
// that install contracts. [Open] gives a vehicle or a charger all that it needs, with no set-up.
package pki

import (
	"crypto"
	"crypto/x509"
	"maps"
	"slices"
	"strings"
)

// A Standard selects a set of certificate profiles.
type Standard string

// The standards.
const (
	ISO2  Standard = "iso2"
	ISO20 Standard = "iso20"
)

// A Role is what a chain's leaf is for. It is also the stem of that chain's file names.
type Role string

// The roles.
const (
	SECC         Role = "secc"         // a public charger's TLS certificate
	PrivateSECC  Role = "private-secc" // the same in a private environment
	Vehicle      Role = "vehicle"      // a vehicle's TLS certificate (-20 only)
	Provisioning Role = "provisioning" // the OEM provisioning certificate, which asks for a contract
	Contract     Role = "contract"
	CPS          Role = "cps"    // the certificate provisioning service, which signs a delivery
	Tariff       Role = "tariff" // the mobility operator's sub-CA 2, which signs tariffs and issues contracts
)

// Roles lists the roles.
func Roles() []Role { return []Role{SECC, PrivateSECC, Vehicle, Provisioning, Contract, CPS, Tariff} }

// A Chain is a leaf followed by its issuers, in the order of the wire.
type Chain []*x509.Certificate

// DER returns each certificate's bytes.
func (c Chain) DER() [][]byte {
	der := make([][]byte, len(c))
	for i, cert := range c {
		der[i] = cert.Raw
	}
	return der
}

// ID returns the leaf's common name without separators and in capitals: an EMAID, PCID, EVCCID or SECCID.
func (c Chain) ID() string {
	if len(c) == 0 {
		return ""
	}
	return plainID(c[0].Subject.CommonName)
}

var separators = strings.NewReplacer("-", "", "*", "")

func plainID(id string) string { return strings.ToUpper(separators.Replace(id)) }

// A Credential is a chain with its private key.
type Credential struct {
	Chain Chain             // without the root
	Root  *x509.Certificate // nil when it is not at hand
	Key   crypto.Signer     // *ecdsa.PrivateKey, ed448.PrivateKey, or a key inside a TPM
	// Staples holds an OCSP response for each certificate of Chain, or nil in its place.
	Staples [][]byte

	x448 []byte // the secret that goes with an Ed448 provisioning certificate's agreement key
	tpm  string // the path of the TPM that its certificate names
}

// Roots are trust anchors, by who runs them.
type Roots struct {
	V2G, MO, OEM, Private []*x509.Certificate
}

// For returns the roots in which a chain of that role may end (V2G2-925, V2G2-927, V2G20-2331).
func (r Roots) For(role Role) []*x509.Certificate {
	var own []*x509.Certificate
	switch role {
	case SECC, PrivateSECC:
		own = r.Private
	case Vehicle, Provisioning:
		own = r.OEM
	case Contract, Tariff:
		own = r.MO
	case CPS:
	}
	return append(r.V2G[:len(r.V2G):len(r.V2G)], own...)
}

// A Hierarchy is the certificates of one standard and one algorithm family. Its methods are safe for concurrent use.
type Hierarchy struct {
	Standard Standard
	Family   Family
	Roots    Roots
	Accounts Accounts

	credentials map[Role]*Credential
	entries     map[string]*entry // by file stem, the CAs and responders too
	revoked     []revocation
}

// Accounts is what the back end knows of its customers. The zero value accepts everyone.
type Accounts struct {
	Providers []string // if any, only EMAIDs that start with one of these may charge
	PCIDs     []string // if any, only these vehicles have a contract waiting
	Canceled  []string // EMAIDs whose contract has ended
}

// Credential returns the chain and key of a role, or nil if the hierarchy has none.
func (h *Hierarchy) Credential(role Role) *Credential {
	if h == nil {
		return nil
	}
	return h.credentials[role]
}

// Credentials returns the role's credential, and after it those of further roots, whose files are named secc-2,
// secc-other and so on. TLS chooses among them.
func (h *Hierarchy) Credentials(role Role) []*Credential {
	var all []*Credential
	for _, stem := range slices.Sorted(maps.Keys(h.credentials)) {
		if roleOf(string(stem)) == role {
			all = append(all, h.credentials[stem])
		}
	}
	return all
}

// roleOf returns the role of a file stem, or "".
func roleOf(stem string) Role {
	for _, role := range Roles() {
		if stem == string(role) || strings.HasPrefix(stem, string(role)+"-") && !strings.Contains(stem, "#") {
			return role
		}
	}
	return ""
}

// An entry is one certificate and, where we hold it, its key.
type entry struct {
	cert    *x509.Certificate
	key     crypto.Signer
	x448    []byte
	staples [][]byte // read from a file, for a chain whose issuers' keys we lack
}
