// Package signature makes and verifies the XML signatures of ISO 15118-2 and -20, which are taken over EXI fragments.
// It knows which parts of each message the standards want signed.
package signature

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"

	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	"v2gbench/stack/message/xmldsig"
	"v2gbench/stack/pki"
)

// Why a signature is refused. Errors wrap one of these.
var (
	ErrUnsigned  = errors.New("the message is not signed")
	ErrReference = errors.New("a reference does not point at exactly one element")
	ErrDigest    = errors.New("a digest does not match")
	ErrUncovered = errors.New("a part that must be signed is not")
	ErrAlgorithm = errors.New("an algorithm is unknown or does not fit the key")
	ErrValue     = errors.New("the signature value does not verify")
)

// Sign signs the parts of a message that its standard names, with the algorithms of the key's family, and puts the
// signature into the header. It fills in Ids that are empty. A message without such parts is left as it is.
// It meets V2G2-005, V2G2-117, V2G2-764, V2G2-767, V2G2-768.
func Sign(m exi.Message, key crypto.Signer) error {
	parts := partsOf(m)
	if len(parts) == 0 {
		return nil
	}
	suite, ok := suites[pki.FamilyOf(key.Public())]
	if !ok {
		return fmt.Errorf("signing %s: %w", m.Name(), ErrAlgorithm)
	}
	nameParts(parts)
	codec, place := message.ByName(m.Schema()), message.Signature(m)
	*place = nil
	root, err := codec.Element(m)
	if err != nil {
		return err
	}
	s := &xmldsig.SignatureType{}
	s.SignedInfo.CanonicalizationMethod.Algorithm, s.SignedInfo.SignatureMethod.Algorithm = CanonicalEXI, suite.Signature
	for _, p := range parts {
		reference := xmldsig.ReferenceType{
			URI:          new("#" + p.id()),
			Transforms:   &xmldsig.TransformsType{Transform: []xmldsig.TransformType{{Algorithm: CanonicalEXI}}},
			DigestMethod: xmldsig.DigestMethodType{Algorithm: suite.Digest},
		}
		fragment, err := referenced(codec, root, reference)
		if err != nil {
			return fmt.Errorf("signing %s: %w", m.Name(), err)
		}
		reference.DigestValue = digests[suite.Digest](fragment)
		s.SignedInfo.Reference = append(s.SignedInfo.Reference, reference)
	}
	info, err := xmldsig.Codec.EncodeFragment("SignedInfo", &s.SignedInfo)
	if err != nil {
		return err
	}
	if s.SignatureValue.Value, err = signValue(key, suite.Signature, info); err != nil {
		return fmt.Errorf("signing %s: %w", m.Name(), err)
	}
	*place = s
	return nil
}

// Verify checks a message's signature against the signer's certificate: see [CheckReferences] and [CheckValue].
// It meets V2G2-653.
func Verify(m exi.Message, signer *x509.Certificate) error {
	if err := CheckReferences(m); err != nil {
		return err
	}
	return CheckValue(m, signer.PublicKey)
}

// Required reports whether the message has a part that Plug and Charge wants signed.
func Required(m exi.Message) bool { return len(partsOf(m)) > 0 }

func of(m exi.Message) (*xmldsig.SignatureType, error) {
	if place := message.Signature(m); place != nil && *place != nil {
		return *place, nil
	}
	return nil, ErrUnsigned
}

// maxReferences bounds the work. The standards need four (V2G2-909), or six for the price schedules of -20.
const maxReferences = 16

// CheckReferences checks what needs no key: each reference points at one element of the message and has its digest,
// and together they cover every part that must be signed.
func CheckReferences(m exi.Message) error {
	s, err := of(m)
	if err != nil {
		return err
	}
	references := s.SignedInfo.Reference
	if len(references) == 0 || len(references) > maxReferences {
		return fmt.Errorf("%w: there are %d references, where 1 to %d are taken", ErrReference, len(references), maxReferences)
	}
	codec := message.ByName(m.Schema())
	root, err := codec.Element(m)
	if err != nil {
		return err
	}
	for _, reference := range references {
		fragment, err := referenced(codec, root, reference)
		if err != nil {
			return err
		}
		if err := checkDigest(reference, fragment); err != nil {
			return err
		}
	}
	for _, p := range partsOf(m) {
		if !slices.ContainsFunc(references, func(r xmldsig.ReferenceType) bool { return *r.URI == "#"+p.id() }) {
			return fmt.Errorf("%w: %s", ErrUncovered, p.name)
		}
	}
	return nil
}

func referenced(codec *exi.Codec, root *exi.Element, reference xmldsig.ReferenceType) ([]byte, error) {
	if reference.URI == nil {
		return nil, fmt.Errorf("%w: it has no URI", ErrReference)
	}
	var found []*exi.Element
	if id, local := strings.CutPrefix(*reference.URI, "#"); local && id != "" {
		found = root.ByID(id)
	}
	if len(found) != 1 {
		return nil, fmt.Errorf("%w: %q matches %d", ErrReference, *reference.URI, len(found))
	}
	return codec.AppendElement(nil, found[0], exi.Fragment)
}

func checkDigest(reference xmldsig.ReferenceType, fragment []byte) error {
	algorithm := reference.DigestMethod.Algorithm
	digest, known := digests[algorithm]
	if !known {
		return fmt.Errorf("%w: %q", ErrAlgorithm, algorithm)
	}
	want := digest(fragment)
	if algorithm == suites[pki.Ed448].Digest && len(reference.DigestValue) == shakeSizeOf2022 {
		want = want[:shakeSizeOf2022]
	}
	if !bytes.Equal(want, reference.DigestValue) {
		return fmt.Errorf("%w: that of %q", ErrDigest, *reference.URI)
	}
	return nil
}

// CheckValue checks that the holder of the key signed the references. It does not look at what they refer to.
func CheckValue(m exi.Message, key crypto.PublicKey) error {
	s, err := of(m)
	if err != nil {
		return err
	}
	// Stacks differ on the grammar of SignedInfo: XML Signature's alone (Annex J), or the message's.
	var first error
	for _, codec := range []*exi.Codec{xmldsig.Codec, message.ByName(m.Schema())} {
		info, err := codec.EncodeFragment("SignedInfo", &s.SignedInfo)
		if err == nil {
			err = verifyValue(key, s.SignedInfo.SignatureMethod.Algorithm, info, s.SignatureValue.Value)
		}
		if err == nil {
			return nil
		}
		if first == nil {
			first = err
		}
	}
	return first
}
