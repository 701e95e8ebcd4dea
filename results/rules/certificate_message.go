package rules

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"slices"
	"strings"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	msg2 "v2gbench/stack/message/iso2"
	msg20 "v2gbench/stack/message/iso20"
	"v2gbench/stack/pki"
	"v2gbench/stack/signature"
)

var (
	certificateIdentity = declare(Rule{
		ID: "certificate/emaid", Title: "The eMAID of a message is that of the contract certificate beside it.",
		Severity: Fail, Requirement: Requirements{ISO2: "V2G2-108"}, Source: "ISO 15118-2, 7.9.2.3", Explains: true,
	})
	certificateRefused = declare(Rule{
		ID: "certificate/refused", Title: "The charger refused a certificate for a reason that the record cannot show, such as its root or its revocation.",
		Party: timeline.EV, Severity: Pass, Source: thisBench, Explains: true,
	})
	certificateDelivery = declare(Rule{
		ID: "certificate/delivery", Title: "A delivered contract has an uncompressed 65-byte DHpublickey and a 48-byte encrypted key. Under -20 a wrong length warns.",
		Party: timeline.EVSE, Severity: Fail, Requirement: Requirements{ISO2: "V2G2-815, V2G2-819", ISO20: "V2G20-3389"}, Source: "ISO 15118-2, 7.9.2.4.3", Explains: true,
	})
)

// contractChecker judges the certificates and signatures within messages.
type contractChecker struct {
	*Judge
	of       *session
	planted  certificateFlaws
	contract pki.Chain // the vehicle's, in this session
	graded   [][]byte  // the same, which a vehicle repeats while authorization is ongoing
	// What the charger has been given, and should refuse.
	shown  bool
	defect *certificateDefect
	forged error
}

func init() { register(func(j *Judge) checker { return &contractChecker{Judge: j} }) }

func (c *contractChecker) observe(event timeline.Event) {
	if e, ok := event.(*timeline.Injection); ok {
		c.planted.note(c.Judge, e)
	}
	e, ok := event.(*timeline.Message)
	if !ok || e.Body == nil || c.start.Redacted || c.session == nil || c.protocol&(ISO2|ISO20) == 0 || message.Signature(e.Body) == nil {
		return
	}
	if c.of != c.session {
		*c = contractChecker{Judge: c.Judge, of: c.session, planted: c.planted}
	}
	switch code := string(c.reading.Code); {
	case c.reading.Request:
		c.request(e)
	case strings.HasPrefix(code, "OK") && (c.reading.Processing == "" || c.reading.Processing == signals.Finished):
		c.granted(e) // any other response holds only what its schema demands
	}
}

// before keeps a charger from being blamed for a refusal that only its roots, CRLs and back end can justify.
func (c *contractChecker) before(event timeline.Event) {
	e, _ := event.(*timeline.Message)
	if e == nil || !c.shown || c.of != c.session {
		return
	}
	response, ok := e.Body.(exi.Response)
	if !ok {
		return
	}
	code := response.GetResponseCode()
	ofCertificate := strings.Contains(code, "Cert") || strings.Contains(code, "ContractC") || strings.Contains(code, "PCID") || strings.Contains(code, "eMSP")
	if ofCertificate && !strings.HasPrefix(code, "OK") && c.defect == nil && c.forged == nil {
		c.flag(certificateRefused, timeline.EV, e.T,
			"The charger answered the vehicle's certificate with %s. The record shows nothing wrong with the chain itself: "+
				"check that the charger has its root, and that its back end knows the contract.", code)
	}
}

func (c *contractChecker) request(e *timeline.Message) {
	signer := certificateAt(c.contract, 0)
	switch m := e.Body.(type) {
	case *msg2.PaymentDetailsReq:
		c.present(e, certificatesOf2(m.ContractSignatureCertChain))
		c.checkEMAID(e, c.contract, m.EMAID)
	case *msg2.CertificateUpdateReq:
		signer = c.applicant(e, pki.Contract, certificatesOf2(m.ContractSignatureCertChain))
	case *msg2.CertificateInstallationReq:
		signer = c.applicant(e, pki.Provisioning, [][]byte{m.OEMProvisioningCert})
	case *msg20.CertificateInstallationReq:
		signer = c.applicant(e, pki.Provisioning, certificatesOf20(m.OEMProvisioningCertificateChain.Certificate, m.OEMProvisioningCertificateChain.SubCertificates))
	case *msg20.AuthorizationReq:
		mode, ok := m.AReqAuthorizationMode.(*msg20.PnC_AReqAuthorizationModeType)
		if !ok {
			*c = contractChecker{Judge: c.Judge, of: c.session, planted: c.planted}
			break
		}
		c.present(e, certificatesOf20(mode.ContractCertificateChain.Certificate, &mode.ContractCertificateChain.SubCertificates))
		signer = certificateAt(c.contract, 0)
	}
	required := signature.Required(e.Body) && (signer != nil || c.session.payment == signals.Contract)
	if err := c.checkSignature(e, signer, required, false); required {
		c.forged = err
	}
}

func (c *contractChecker) granted(e *timeline.Message) {
	signer, ofTariff := certificateAt(c.contract, 1), true
	switch m := e.Body.(type) {
	case *msg2.CertificateInstallationRes:
		signer, ofTariff = c.delivered(e, certificatesOf2(m.SAProvisioningCertificateChain)), false
		c.checkDelivery(e, m.ContractSignatureCertChain, m.EMAID.Value, m.DHpublickey.Value, m.ContractSignatureEncryptedPrivateKey.Value)
	case *msg2.CertificateUpdateRes:
		signer, ofTariff = c.delivered(e, certificatesOf2(m.SAProvisioningCertificateChain)), false
		c.checkDelivery(e, m.ContractSignatureCertChain, m.EMAID.Value, m.DHpublickey.Value, m.ContractSignatureEncryptedPrivateKey.Value)
	case *msg20.CertificateInstallationRes:
		signer, ofTariff = c.delivered(e, certificatesOf20(m.CPSCertificateChain.Certificate, m.CPSCertificateChain.SubCertificates)), false
		contract := &m.SignedInstallationData.ContractCertificateChain
		c.chain(e, pki.Contract, certificatesOf20(contract.Certificate, &contract.SubCertificates))
		c.checkDelivery20(e, &m.SignedInstallationData)
	case *msg2.AuthorizationRes, *msg20.AuthorizationRes:
		c.checkRefusal(e, "authorized the vehicle")
	}
	_ = c.checkSignature(e, signer, signature.Required(e.Body) && (!ofTariff || c.contract != nil), ofTariff) // no message shows what the vehicle made of it
}

// chain judges a chain of a message. It returns nil for one that does not parse.
func (c *contractChecker) chain(e *timeline.Message, role pki.Role, der [][]byte) (pki.Chain, *certificateDefect) {
	chain, err := pki.ParseChain(der[0], der[1:]...)
	use := certificateUse{either(c.protocol == ISO20, pki.ISO20, pki.ISO2), role, e.Party, e.T, c.report}
	c.shown = true
	return chain, cmp.Or(c.gradeChain(use, chain, err), c.planted.of(use.standard, role))
}

// present takes the contract with which the vehicle wants to charge.
func (c *contractChecker) present(e *timeline.Message, der [][]byte) {
	if !slices.EqualFunc(der, c.graded, bytes.Equal) {
		c.contract, c.defect = c.chain(e, pki.Contract, der)
		c.graded = der
	}
}

// applicant takes the chain with which the vehicle asks for a contract, and returns its leaf.
func (c *contractChecker) applicant(e *timeline.Message, role pki.Role, der [][]byte) *x509.Certificate {
	var chain pki.Chain
	chain, c.defect = c.chain(e, role, der)
	c.graded = nil
	return certificateAt(chain, 0)
}

// delivered takes the chain of the provisioning service, and returns its leaf.
func (c *contractChecker) delivered(e *timeline.Message, der [][]byte) *x509.Certificate {
	c.checkRefusal(e, "delivered a contract")
	chain, _ := c.chain(e, pki.CPS, der)
	return certificateAt(chain, 0)
}

func (c *contractChecker) checkRefusal(e *timeline.Message, did string) {
	if c.whole(c.session.began.T) && c.defect != nil {
		c.acceptedDefect(e.Party, e.T, c.defect, did)
	}
	if c.whole(c.session.began.T) && c.forged != nil && !c.plays(e.Party) {
		c.flag(signatureAccepted, e.Party, e.T, "The charger %s in spite of a bad signature: %v.", did, c.forged)
	}
	c.defect, c.forged = nil, nil
}

func (c *contractChecker) checkEMAID(e *timeline.Message, contract pki.Chain, emaid string) {
	if contract != nil && !contract.HasID(emaid) {
		c.flag(certificateIdentity, e.Party, e.T, "%s has the eMAID %s, and its certificate %s.", e.Name, quoted(emaid), quoted(contract.ID()))
	}
}

func (c *contractChecker) checkDelivery(e *timeline.Message, sent msg2.CertificateChainType, emaid string, dh, key []byte) {
	const pointSize, uncompressed, keySize = 65, 4, 48
	contract, _ := c.chain(e, pki.Contract, certificatesOf2(sent))
	c.checkEMAID(e, contract, emaid)
	if len(dh) != pointSize || dh[0] != uncompressed {
		c.flag(certificateDelivery, e.Party, e.T, "The DHpublickey of %s, %d bytes long, is no uncompressed P-256 point.", e.Name, len(dh))
	}
	if len(key) != keySize {
		c.flag(certificateDelivery, e.Party, e.T, "The encrypted key of %s has %d bytes, where the IV and the key take %d.", e.Name, len(key), keySize)
	}
}

// checkDelivery20 stands in for the schema, whose one length of DHPublicKey the amendment has overruled.
func (c *contractChecker) checkDelivery20(e *timeline.Message, data *msg20.SignedInstallationDataType) {
	const pointSize = 133
	_, x448 := data.EncryptedPrivateKey.(msg20.SignedInstallationData_X448_EncryptedPrivateKey)
	if size := len(data.DHPublicKey); x448 == (size == pointSize) {
		c.report(breach{rule: certificateDelivery, party: e.Party, at: e.T, severity: Warn, harmless: true},
			"The DHPublicKey of %s has %d bytes. A P-521 point has %d, and an X448 key is not padded to that.", e.Name, size, pointSize)
	}
}

func certificateAt(chain pki.Chain, i int) *x509.Certificate {
	if i < len(chain) {
		return chain[i]
	}
	return nil
}

func certificatesOf2(chain msg2.CertificateChainType) [][]byte {
	if chain.SubCertificates == nil {
		return [][]byte{chain.Certificate}
	}
	return append([][]byte{chain.Certificate}, chain.SubCertificates.Certificate...)
}

func certificatesOf20(leaf []byte, issuers *msg20.SubCertificatesType) [][]byte {
	if issuers == nil {
		return [][]byte{leaf}
	}
	return append([][]byte{leaf}, issuers.Certificate...)
}
