package pki

import (
	"crypto/ecdsa"
	"sync"
)

// A proof is a signature with all that it depends on.
type proof struct{ key, digest, signature string }

// proven holds signatures that have verified. The stack and the rules check the same chains and OCSP responses in
// every session, and P-521 takes milliseconds for each.
var proven struct {
	sync.Mutex
	set map[proof]struct{}
}

const maxProven = 256

func verifyOnce(key *ecdsa.PublicKey, digest, signature []byte) bool {
	point, err := key.Bytes() // its length tells the curve
	if err != nil {
		return false
	}
	p := proof{string(point), string(digest), string(signature)}
	proven.Lock()
	_, known := proven.set[p]
	proven.Unlock()
	if known || !ecdsa.VerifyASN1(key, digest, signature) {
		return known
	}
	proven.Lock()
	defer proven.Unlock()
	if proven.set == nil || len(proven.set) >= maxProven {
		proven.set = map[proof]struct{}{}
	}
	proven.set[p] = struct{}{}
	return true
}
