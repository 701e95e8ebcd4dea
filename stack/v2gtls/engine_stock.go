//go:build !v2gtls_overlay

package v2gtls

import (
	"crypto"
	"crypto/tls"
	"slices"

	"v2gbench/stack/pki"
)

const full = false

// extend does what stock crypto/tls allows. That ignores the order of the groups, and would send a key share for
// P-256 if it were listed, which a -20 charger answers with a retry.
func (h *handshake) extend(config *tls.Config, p profile) {
	config.CipherSuites = slices.DeleteFunc(p.suites, func(suite uint16) bool { return standardOfSuite(suite) == pki.ISO20 })
	config.CurvePreferences = p.groups
}

func engineKey(key crypto.Signer) crypto.Signer { return key }
