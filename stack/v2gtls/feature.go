package v2gtls

import (
	"fmt"
	"slices"

	"v2gbench/stack/pki"
	"v2gbench/stack/v2gtls/tlswire"
)

// A Feature is a part of the profiles that stock crypto/tls lacks.
type Feature string

// The features.
const (
	StaticECDH      Feature = "static-ecdh"
	TrustedCAKeys   Feature = "trusted_ca_keys"
	StatusRequestV2 Feature = "status_request_v2"
	MaxFragment     Feature = "max_fragment_length"
	Authorities     Feature = "certificate_authorities"
	AllStaples      Feature = "all-staples" // an OCSP response for every certificate in TLS 1.3
	X448            Feature = "x448"
	Ed448           Feature = "ed448"
	ExactLists      Feature = "exact-lists" // TLS 1.3 suites, signature schemes and extensions, exactly as given
)

// Features lists them all.
func Features() []Feature {
	return []Feature{StaticECDH, TrustedCAKeys, StatusRequestV2, MaxFragment, Authorities, AllStaples, X448, Ed448, ExactLists}
}

// Has reports whether this binary has a feature.
func Has(f Feature) bool { return full && slices.Contains(Features(), f) }

// Build names this binary's TLS: "full" with the overlay, else "stock".
func Build() string {
	if full {
		return "full"
	}
	return "stock"
}

// UnsupportedError says that a test cannot be run with this binary. It says nothing of the device.
type UnsupportedError struct{ Feature Feature }

func (e *UnsupportedError) Error() string {
	return fmt.Sprintf("%s is not supported by this build, which has Go's stock TLS; build with make build", e.Feature)
}

// Require returns an [*UnsupportedError] for the first of the features that this binary lacks.
func Require(features ...Feature) error {
	for _, f := range features {
		if !slices.Contains(Features(), f) {
			return fmt.Errorf("no TLS feature %q; there are %v", f, Features())
		}
		if !Has(f) {
			return &UnsupportedError{f}
		}
	}
	return nil
}

// needs lists the features that the settings ask for outright. The profiles' own lists just shrink in a stock build.
func (s *settings) needs() []Feature {
	uses20 := slices.Contains(s.standards, pki.ISO20)
	var features []Feature
	for _, need := range []struct {
		feature Feature
		when    bool
	}{
		{StaticECDH, slices.Contains(s.own.suites, tlswire.StaticECDH)},
		{X448, slices.Contains(s.own.groups, tlswire.X448)},
		{Ed448, uses20 && s.PKI.ISO20.Family == pki.Ed448},
		{MaxFragment, s.MaxFragment != 0},
		{ExactLists, uses20 && len(s.own.suites) > 0 || len(s.own.schemes) > 0 || len(s.omit) > 0},
	} {
		if need.when {
			features = append(features, need.feature)
		}
	}
	return features
}
