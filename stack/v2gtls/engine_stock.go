//go:build !v2gtls_overlay

package v2gtls

import (
	"crypto"
	"crypto/tls"
)

const full = false

// extend has nothing to attach the hooks to.
func extend(*tls.Conn, hooks) {}

func engineKey(key crypto.Signer) crypto.Signer { return key }
