// Package v2gtls is TLS as ISO 15118 wants it: version 1.2 with the charger's certificate for -2, and mutual 1.3 for
// -20. The engine is crypto/tls; what that cannot do needs the build-time overlay, and [Has] tells which build this is.
package v2gtls

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"v2gbench/stack/pki"
	"v2gbench/stack/v2gtls/tlswire"
)

// A Policy says what an end does about its peer's certificates.
type Policy string

// The policies.
const (
	// Tolerant refuses a bad chain or a bad OCSP response, but not a missing response. It is the default.
	Tolerant Policy = "tolerant"
	// Strict refuses whatever the standards say to refuse (V2G2-873, V2G2-875).
	Strict Policy = "strict"
	// Lenient refuses nothing, and notes it in [Facts.Problem]. It is for a peer whose root is not at hand.
	Lenient Policy = "lenient"
)

// Config describes one end. Only PKI is needed.
type Config struct {
	PKI *pki.Store
	// Standards chooses the versions: TLS 1.2 for pki.ISO2, and 1.3 for pki.ISO20. Empty means all that PKI has.
	Standards []pki.Standard
	Policy    Policy
	// Private makes a charger show its private-environment chain, root included and without OCSP (V2G2-872).
	Private bool
	// Pairing makes a vehicle name no roots, and accept a private root that comes in the chain, for one session (V2G20-3374).
	Pairing bool
	// Wide adds, after the profile's own, the suites, groups and schemes that open stacks use.
	Wide bool
	// MaxFragment is the record size that a vehicle asks for: 512, 1024, 2048 or 4096; or 0.
	MaxFragment int

	// Suites, Groups and Schemes replace the profile's lists. They take the RFCs' names, or numbers such as "0xC025".
	Suites, Groups, Schemes []string
	// Omit names extensions that a vehicle does not send, or a charger ignores: trusted_ca_keys, status_request,
	// status_request_v2, certificate_authorities, max_fragment_length.
	Omit []string

	KeyLog io.Writer // gets the secrets in NSS format
	// Tap, if set, follows each read and write beneath TLS, on the goroutine that made it. The data is only lent.
	Tap func(sent bool, data []byte)
}

// A profile holds the lists of one standard, in order of preference.
type profile struct {
	suites  []uint16
	groups  []tls.CurveID
	schemes []tls.SignatureScheme
}

var (
	// V2G2-602, V2G2-006; ISO 15118-20 Tables 6 to 8.
	profiles = map[pki.Standard]profile{
		pki.ISO2: {
			[]uint16{tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA256, tlswire.StaticECDH},
			[]tls.CurveID{tls.CurveP256}, []tls.SignatureScheme{tls.ECDSAWithP256AndSHA256},
		},
		pki.ISO20: {
			[]uint16{tls.TLS_AES_256_GCM_SHA384, tls.TLS_CHACHA20_POLY1305_SHA256},
			[]tls.CurveID{tls.CurveP521, tlswire.X448}, []tls.SignatureScheme{tls.ECDSAWithP521AndSHA512, tlswire.Ed448},
		},
	}
	wide = profile{
		[]uint16{
			tls.TLS_AES_128_GCM_SHA256, tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384,
			tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA, tls.TLS_ECDHE_ECDSA_WITH_AES_256_CBC_SHA,
		},
		[]tls.CurveID{tls.CurveP256, tls.CurveP384, tls.CurveP521, tls.X25519},
		[]tls.SignatureScheme{tls.ECDSAWithP256AndSHA256, tls.ECDSAWithP384AndSHA384, tls.ECDSAWithP521AndSHA512},
	}
	versions = map[pki.Standard]uint16{pki.ISO2: tls.VersionTLS12, pki.ISO20: tls.VersionTLS13}
	schemeOf = map[pki.Family]tls.SignatureScheme{pki.P256: tls.ECDSAWithP256AndSHA256, pki.P521: tls.ECDSAWithP521AndSHA512, pki.Ed448: tlswire.Ed448}

	omittable = []tlswire.ExtensionID{
		tlswire.ExtTrustedCAKeys, tlswire.ExtStatusRequest, tlswire.ExtStatusRequestV2, tlswire.ExtAuthorities, tlswire.ExtMaxFragment,
	}
)

func standardOfSuite(suite uint16) pki.Standard {
	if suite>>8 == 0x13 {
		return pki.ISO20
	}
	return pki.ISO2
}

func union[T comparable](list []T, more ...T) []T {
	list = slices.Clone(list)
	for _, item := range more {
		if !slices.Contains(list, item) {
			list = append(list, item)
		}
	}
	return list
}

func (p profile) and(q profile) profile {
	return profile{union(p.suites, q.suites...), union(p.groups, q.groups...), union(p.schemes, q.schemes...)}
}

// settings is a Config that has been checked, with its names resolved.
type settings struct {
	Config
	standards []pki.Standard // the newer first
	own       profile
	omit      []tlswire.ExtensionID
}

// Check reports a mistake in the settings, or, with an [*UnsupportedError], that this build cannot honour them.
func (c Config) Check() error {
	_, err := c.resolve()
	return err
}

func (c Config) resolve() (*settings, error) {
	if c.PKI == nil {
		return nil, errors.New("TLS needs certificates")
	}
	s := &settings{Config: c}
	for _, standard := range []pki.Standard{pki.ISO20, pki.ISO2} {
		if len(c.PKI.Hierarchies(standard)) > 0 && (len(c.Standards) == 0 || slices.Contains(c.Standards, standard)) {
			s.standards = append(s.standards, standard)
		}
	}
	if len(s.standards) == 0 {
		return nil, fmt.Errorf("there are no certificates for TLS under %v", c.Standards)
	}
	if !slices.Contains([]Policy{"", Tolerant, Strict, Lenient}, c.Policy) {
		return nil, fmt.Errorf("no TLS policy %q; choose strict, tolerant or lenient", c.Policy)
	}
	if _, ok := tlswire.MaxFragment(c.MaxFragment); !ok && c.MaxFragment != 0 {
		return nil, fmt.Errorf("a fragment length of %d; TLS has 512, 1024, 2048 and 4096", c.MaxFragment)
	}
	known := profiles[pki.ISO2].and(profiles[pki.ISO20]).and(wide)
	var errs [4]error
	s.own.suites, errs[0] = lookUp("cipher suite", c.Suites, known.suites, tlswire.SuiteName)
	s.own.groups, errs[1] = lookUp("group", c.Groups, known.groups, tlswire.GroupName)
	s.own.schemes, errs[2] = lookUp("signature scheme", c.Schemes, known.schemes, tlswire.SchemeName)
	s.omit, errs[3] = lookUp("extension", c.Omit, omittable, tlswire.ExtensionID.String)
	if err := errors.Join(errs[:]...); err != nil {
		return nil, err
	}
	// A version without a suite cannot be offered.
	s.standards = slices.DeleteFunc(s.standards, func(standard pki.Standard) bool { return len(s.profile(standard).suites) == 0 })
	if len(s.standards) == 0 {
		return nil, fmt.Errorf("none of the cipher suites %v belongs to the TLS version of %v", c.Suites, c.Standards)
	}
	return s, Require(s.needs()...)
}

func lookUp[T ~uint16](what string, names []string, known []T, nameOf func(T) string) ([]T, error) {
	var found []T
	for _, name := range names {
		number, err := strconv.ParseUint(name, 0, 16)
		i := slices.IndexFunc(known, func(v T) bool { return strings.EqualFold(name, nameOf(v)) || err == nil && T(number) == v })
		if i < 0 {
			var all []string
			for _, v := range known {
				all = append(all, nameOf(v))
			}
			return nil, fmt.Errorf("no TLS %s %q; choose from %s", what, name, strings.Join(all, ", "))
		}
		found = union(found, known[i])
	}
	return found, nil
}

// profile returns the lists that this end uses for the given standards.
func (s *settings) profile(standards ...pki.Standard) profile {
	var p profile
	for _, standard := range standards {
		p = p.and(profiles[standard])
		if standard == pki.ISO20 {
			family := s.PKI.ISO20.Family
			p = profile{schemes: []tls.SignatureScheme{schemeOf[family]}}.and(p)
			if family == pki.P256 {
				p.groups = union(p.groups, tls.CurveP256)
			}
			if family == pki.Ed448 {
				p.groups = union([]tls.CurveID{tlswire.X448}, p.groups...)
			}
		}
	}
	if s.Wide {
		p = p.and(wide)
	}
	p = profile{either(s.own.suites, p.suites), either(s.own.groups, p.groups), either(s.own.schemes, p.schemes)}
	p.suites = slices.DeleteFunc(p.suites, func(suite uint16) bool { return !slices.Contains(standards, standardOfSuite(suite)) })
	return p
}

func either[T any](own, standard []T) []T {
	if len(own) > 0 {
		return slices.Clone(own)
	}
	return standard
}

func (s *settings) omits(id tlswire.ExtensionID) bool { return slices.Contains(s.omit, id) }
