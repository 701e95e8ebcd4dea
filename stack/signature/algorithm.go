package signature

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha256"
	"crypto/sha3"
	"crypto/sha512"
	"encoding/asn1"
	"fmt"
	"math/big"

	"github.com/cloudflare/circl/sign/ed448"

	"v2gbench/stack/pki"
)

// CanonicalEXI names the canonicalization and the one transform (V2G2-765, V2G2-766).
const CanonicalEXI = "http://www.w3.org/TR/canonical-exi/"

// Algorithms are the URIs of a SignatureMethod and of the DigestMethod that goes with it.
type Algorithms struct{ Signature, Digest string }

// V2G2-769, V2G2-770; V2G20-2473 to -2476.
var suites = map[pki.Family]Algorithms{
	pki.P256:  {"http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256", "http://www.w3.org/2001/04/xmlenc#sha256"},
	pki.P521:  {"http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha512", "http://www.w3.org/2001/04/xmlenc#sha512"},
	pki.Ed448: {"urn:iso:std:iso:15118:-20:Security:xmldsig#Ed448", "urn:iso:std:iso:15118:-20:Security:xmlenc#SHAKE256"},
}

// AlgorithmsOf returns those of a key family.
func AlgorithmsOf(family pki.Family) Algorithms { return suites[family] }

const (
	shakeSize       = 114 // V2G20-3012
	shakeSizeOf2022 = 64  // what stacks chose before the amendment
	// RFC 9231's name, which one stack sends instead of ISO's.
	ed448OfW3C = "http://www.w3.org/2021/04/xmldsig-more#eddsa-ed448"
)

var digests = map[string]func([]byte) []byte{
	suites[pki.P256].Digest:  func(data []byte) []byte { sum := sha256.Sum256(data); return sum[:] },
	suites[pki.P521].Digest:  func(data []byte) []byte { sum := sha512.Sum512(data); return sum[:] },
	suites[pki.Ed448].Digest: func(data []byte) []byte { return sha3.SumSHAKE256(data, shakeSize) },
}

var ecdsaHashes = map[string]crypto.Hash{suites[pki.P256].Signature: crypto.SHA256, suites[pki.P521].Signature: crypto.SHA512}

func hashed(hash crypto.Hash, data []byte) []byte {
	h := hash.New()
	h.Write(data)
	return h.Sum(nil)
}

func scalarSize(key *ecdsa.PublicKey) int { return (key.Params().BitSize + 7) / 8 }

// signValue gives an ECDSA signature as r and s side by side, each as long as the curve's order (RFC 4050 3.3).
func signValue(key crypto.Signer, method string, info []byte) ([]byte, error) {
	public, isECDSA := key.Public().(*ecdsa.PublicKey)
	if !isECDSA {
		return key.Sign(rand.Reader, info, crypto.Hash(0))
	}
	der, err := key.Sign(rand.Reader, hashed(ecdsaHashes[method], info), ecdsaHashes[method])
	if err != nil {
		return nil, err
	}
	var pair struct{ R, S *big.Int }
	if _, err := asn1.Unmarshal(der, &pair); err != nil {
		return nil, err
	}
	size := scalarSize(public)
	return append(pair.R.FillBytes(make([]byte, size)), pair.S.FillBytes(make([]byte, size))...), nil
}

func verifyValue(key crypto.PublicKey, method string, info, value []byte) error {
	fits, valid := false, false
	switch key := key.(type) {
	case ed448.PublicKey:
		fits = method == suites[pki.Ed448].Signature || method == ed448OfW3C
		valid = fits && ed448.Verify(key, info, value, "")
	case *ecdsa.PublicKey:
		size := scalarSize(key)
		if len(value) != 2*size {
			return fmt.Errorf("%w: it has %d bytes, where r and s take %d", ErrValue, len(value), 2*size)
		}
		hash := ecdsaHashes[method]
		fits = hash != 0
		valid = fits && ecdsa.Verify(key, hashed(hash, info), new(big.Int).SetBytes(value[:size]), new(big.Int).SetBytes(value[size:]))
	}
	switch {
	case !fits:
		return fmt.Errorf("%w: %q", ErrAlgorithm, method)
	case !valid:
		return ErrValue
	}
	return nil
}
