package pki

import (
	"crypto/x509"
	"slices"
	"time"
)

const (
	day  = 24 * time.Hour
	year = 365 * day
)

// A plan says how one certificate of the test hierarchy is issued.
type plan struct {
	stem, issuer string // a root has no issuer
	name, domain string // common name and domain component
	tier         tier
	life         time.Duration
	usage        x509.KeyUsage
	purpose      []x509.ExtKeyUsage
	noCountry    bool
	only         Standard // if set, the other standard has no such certificate
}

type tier int

const (
	leafTier tier = iota
	sub2Tier
	sub1Tier
	rootTier
)

// backdating lets a device whose clock is behind accept the hierarchy, and leaves room for an expired leaf.
var backdating = [...]time.Duration{leafTier: day, sub2Tier: 120 * day, sub1Tier: 150 * day, rootTier: 180 * day}

const (
	signs  = x509.KeyUsageDigitalSignature
	agrees = x509.KeyUsageKeyAgreement
	issues = x509.KeyUsageCertSign | x509.KeyUsageCRLSign

	rootLife = 40*year + 10*day // V2G2-011, with the leap days
	// The shortest of the profiles: SECC and CPS leaves live two to three months.
	shortLife = 89 * day
)

var responds = []x509.ExtKeyUsage{x509.ExtKeyUsageOCSPSigning}

// annexF follows Tables F.1 to F.6 of ISO 15118-2. Issuers come before what they issue.
var annexF = []plan{
	{stem: "v2g-root", name: "V2G Root", domain: "V2G", tier: rootTier, life: rootLife, usage: issues},
	{stem: "cpo-sub1", issuer: "v2g-root", name: "CPO Sub-CA 1", domain: "CPO", tier: sub1Tier, life: 4 * year, usage: issues},
	{stem: "cpo-sub2", issuer: "cpo-sub1", name: "CPO Sub-CA 2", domain: "CPO", tier: sub2Tier, life: 2 * year, usage: issues},
	// The static ECDH suite needs keyAgreement.
	{stem: "secc", issuer: "cpo-sub2", name: "ZZV2GE0001", domain: "CPO", life: shortLife, usage: signs | agrees},
	// Under -2 a root issues no leaf (V2G2-867), so it answers for sub-CA 1 itself.
	{stem: "v2g-root-ocsp", issuer: "v2g-root", name: "OCSP Root", life: year, usage: signs, purpose: responds, noCountry: true, only: ISO20},
	{stem: "cpo-sub1-ocsp", issuer: "cpo-sub1", name: "OCSP CPO 1", life: year, usage: signs, purpose: responds, noCountry: true},
	{stem: "cpo-sub2-ocsp", issuer: "cpo-sub2", name: "OCSP CPO 2", life: year, usage: signs, purpose: responds, noCountry: true},

	{stem: "cps-sub1", issuer: "v2g-root", name: "CPS Sub-CA 1", domain: "CPS", tier: sub1Tier, life: 4 * year, usage: issues},
	{stem: "cps-sub2", issuer: "cps-sub1", name: "CPS Sub-CA 2", domain: "CPS", tier: sub2Tier, life: 2 * year, usage: issues},
	{stem: "cps", issuer: "cps-sub2", name: "Provisioning Service", domain: "CPS", life: shortLife, usage: signs},

	{stem: "mo-root", name: "MO Root", domain: "MO", tier: rootTier, life: rootLife, usage: issues},
	{stem: "mo-sub1", issuer: "mo-root", name: "MO Sub-CA 1", domain: "MO", tier: sub1Tier, life: 10 * year, usage: issues},
	{stem: "tariff", issuer: "mo-sub1", name: "MO Sub-CA 2", domain: "MO", tier: sub2Tier, life: 5 * year,
		usage: issues | signs | x509.KeyUsageContentCommitment},
	{stem: "contract", issuer: "tariff", name: "ZZV2GC00000001", domain: "MO", life: year, noCountry: true,
		usage: signs | agrees | x509.KeyUsageContentCommitment | x509.KeyUsageKeyEncipherment},

	{stem: "oem-root", name: "OEM Root", domain: "OEM", tier: rootTier, life: rootLife, usage: issues},
	{stem: "oem-sub1", issuer: "oem-root", name: "OEM Sub-CA 1", domain: "OEM", tier: sub1Tier, life: 30 * year, usage: issues},
	{stem: "oem-sub2", issuer: "oem-sub1", name: "OEM Sub-CA 2", domain: "OEM", tier: sub2Tier, life: 20 * year, usage: issues},
	{stem: "provisioning", issuer: "oem-sub2", name: "V2GBENCH000000001", domain: "OEM", life: 10 * year, usage: signs | agrees, noCountry: true},
	{stem: "ev-sub1", issuer: "oem-root", name: "EV Sub-CA 1", domain: "EV", tier: sub1Tier, life: 30 * year, usage: issues, only: ISO20},
	{stem: "ev-sub2", issuer: "ev-sub1", name: "EV Sub-CA 2", domain: "EV", tier: sub2Tier, life: 20 * year, usage: issues, only: ISO20},
	{stem: "vehicle", issuer: "ev-sub2", name: "V2GV0000000000000001", domain: "EV", life: 10 * year, usage: signs | agrees,
		purpose: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}, only: ISO20},

	{stem: "private-root", name: "Private Root", tier: rootTier, life: rootLife, usage: issues},
	{stem: "private-secc", issuer: "private-root", name: "Wallbox 1", life: 10 * year, usage: signs | agrees},
}

// The actors that ISO 15118-20 renames.
var domains20 = map[string]string{"CPO": "CSO", "MO": "MSP"}

func plans(standard Standard) []plan {
	all := slices.DeleteFunc(slices.Clone(annexF), func(p plan) bool { return p.only != "" && p.only != standard })
	if standard == ISO20 {
		for i := range all {
			all[i].adaptTo20()
		}
	}
	return all
}

func (p *plan) adaptTo20() {
	if renamed, ok := domains20[p.domain]; ok {
		p.domain = renamed
	}
	p.usage &^= x509.KeyUsageCRLSign | x509.KeyUsageKeyEncipherment
	switch Role(p.stem) {
	case SECC, PrivateSECC:
		p.name = "ZZV2GS000000000000000000000000000000001"
		p.purpose = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}
	case Provisioning:
		p.name = "V2GBENCH0000000001" // 18 characters (V2G20-3388)
	default:
	}
}

func planOf(standard Standard, stem string) (plan, bool) {
	all := plans(standard)
	i := slices.IndexFunc(all, func(p plan) bool { return p.stem == stem })
	if i < 0 {
		return plan{}, false
	}
	return all[i], true
}
