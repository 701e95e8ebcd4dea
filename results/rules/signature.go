package rules

import (
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"

	"v2gbench/results/timeline"
	"v2gbench/stack/message"
	"v2gbench/stack/message/xmldsig"
	"v2gbench/stack/pki"
	"v2gbench/stack/signature"
)

const signatureSource = "ISO 15118-2, 7.9.2; ISO 15118-20 Amendment 1, 7.9.2"

var (
	signatureMissing = declare(Rule{
		ID: "signature/missing", Title: "Under Plug and Charge, each message that must be signed is.",
		Severity: Fail, Requirement: Requirements{ISO2: "V2G2-652", ISO20: "Amendment 1, Table 17"}, Source: signatureSource, Explains: true,
	})
	signatureReference = declare(Rule{
		ID: "signature/reference", Title: "Each reference points at one element and has its digest, and together they cover what must be signed. On a message with nothing to sign it warns.",
		Severity: Fail, Requirement: Requirements{Any: "XML Signature", ISO2: "V2G2-119, V2G2-652"}, Source: signatureSource, Explains: true,
	})
	signatureValue = declare(Rule{
		ID: "signature/value", Title: "A signature verifies under the certificate that the session names. That of a tariff warns.",
		Severity: Fail, Requirement: Requirements{ISO2: "V2G2-652", ISO20: "Amendment 1, Table 17"}, Source: signatureSource, Explains: true,
	})
	signatureForm = declare(Rule{
		ID: "signature/form", Title: "A signature names the standard's algorithms and one transform, and uses no forbidden element.",
		Severity: Fail, Requirement: Requirements{ISO2: "V2G2-765 to V2G2-771, V2G2-909", ISO20: "V2G20-2473, V2G20-3012"}, Source: signatureSource,
	})
	signatureAccepted = declare(Rule{
		ID: "signature/accepted", Title: "The charger grants no authorization and no contract on a bad signature.",
		Party: timeline.EVSE, Severity: Fail, Requirement: Requirements{ISO2: "V2G2-461, V2G2-901", ISO20: "Amendment 1, Table 17"}, Source: signatureSource,
	})
)

// checkSignature judges a message's signature, and returns what is wrong with it. Signer may be unknown.
func (j *Judge) checkSignature(e *timeline.Message, signer *x509.Certificate, required, ofTariff bool) error {
	b := breach{party: e.Party, at: e.T, subject: e.Name}
	s := *message.Signature(e.Body)
	if s == nil {
		if !required {
			return nil
		}
		b.rule, b.severity = signatureMissing, either(ofTariff && j.protocol == ISO20, Warn, Fail)
		b.requirement = either(ofTariff && j.protocol == ISO2, "V2G2-307", "")
		j.report(b, "The %s did not sign %s.", noun(e.Party), e.Name)
		return signature.ErrUnsigned
	}
	j.checkSignatureForm(b, s)
	err := signature.CheckReferences(e.Body)
	if b.rule = signatureReference; err == nil && signer != nil {
		b.rule, err = signatureValue, signature.CheckValue(e.Body, signer.PublicKey)
	}
	switch {
	case err == nil:
	case errors.Is(err, signature.ErrReference) && !signature.Required(e.Body):
		// No requirement forbids it, and nothing rests on it.
		b.subject, b.severity, b.harmless = "left over", Warn, true
		b.requirement = either(j.protocol == ISO2, "V2G2-181", "")
		j.report(b, "%s has nothing to sign, yet carries a signature, perhaps left over from an earlier message: %v.", e.Name, err)
	case b.rule == signatureValue:
		if ofTariff { // a charger on a bench seldom has the key of the contract's issuer
			b.severity, b.requirement = Warn, either(j.protocol == ISO2, "V2G2-906", "")
		}
		j.report(b, "The signature of %s is not that of the certificate %s: %v.", e.Name, quoted(signer.Subject.CommonName), err)
	default:
		j.report(b, "In the signature of %s, %v.", e.Name, err)
	}
	return err
}

func (j *Judge) checkSignatureForm(b breach, s *xmldsig.SignatureType) {
	b.rule, b.subject = signatureForm, ""
	info, faults := &s.SignedInfo, []string(nil)
	fault := func(when bool, format string, args ...any) {
		if text := fmt.Sprintf(format, args...); when && !slices.Contains(faults, text) && len(faults) < 4 {
			faults = append(faults, text)
		}
	}
	families := either(j.protocol == ISO20, []pki.Family{pki.P521, pki.Ed448}, []pki.Family{pki.P256})
	i := slices.IndexFunc(families, func(f pki.Family) bool { return signature.AlgorithmsOf(f).Signature == info.SignatureMethod.Algorithm })
	fault(i < 0, "the SignatureMethod %s", quoted(info.SignatureMethod.Algorithm))
	fault(info.CanonicalizationMethod.Algorithm != signature.CanonicalEXI, "the CanonicalizationMethod %s", quoted(info.CanonicalizationMethod.Algorithm))
	forbidden := info.Id != nil || s.SignatureValue.Id != nil || s.KeyInfo != nil || info.SignatureMethod.HMACOutputLength != nil ||
		len(s.Object)+len(info.CanonicalizationMethod.Any)+len(info.SignatureMethod.Any) > 0
	for _, r := range info.Reference {
		fault(i >= 0 && r.DigestMethod.Algorithm != signature.AlgorithmsOf(families[max(i, 0)]).Digest, "the DigestMethod %s", quoted(r.DigestMethod.Algorithm))
		fault(i == 1 && len(r.DigestValue) != 114, "a SHAKE256 digest of %d bytes", len(r.DigestValue))
		one := r.Transforms != nil && len(r.Transforms.Transform) == 1 && r.Transforms.Transform[0].Algorithm == signature.CanonicalEXI
		fault(!one, "transforms other than canonical EXI alone")
		forbidden = forbidden || r.Type != nil || len(r.DigestMethod.Any) > 0 || one && len(r.Transforms.Transform[0].XPath)+len(r.Transforms.Transform[0].Any) > 0
	}
	fault(forbidden && j.protocol == ISO2, "an element that V2G2-771 forbids")
	fault(len(info.Reference) > 4 && j.protocol == ISO2, "%d references", len(info.Reference))
	if len(faults) > 0 {
		b.severity = either(j.plays(b.party), Warn, Fail) // the bench signs with the keys that its user gave it
		j.report(b, "The %s's signature has %s.", noun(b.party), strings.Join(faults, " and "))
	}
}
