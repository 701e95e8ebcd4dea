package secc

import (
	"bytes"
	"crypto/rand"
	"reflect"
	"slices"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/internal/dialect"
	"v2gbench/stack/message/iso2"
	"v2gbench/stack/pki"
	"v2gbench/stack/signature"
)

// plugAndCharge is the state of Plug and Charge in ISO 15118-2. The charger plays the back-end actors itself.
type plugAndCharge struct {
	contract  pki.Chain
	challenge []byte
	delivery  *pki.Delivery
	receipted time.Time
	refusal   error // of an update; it is why the session ends, unless the old contract is accepted
}

func (s *sequence) hierarchy() *pki.Hierarchy {
	if s.TLS.PKI == nil {
		return nil
	}
	return s.TLS.PKI.ISO2
}

func (s *sequence) takesContracts() bool {
	return s.Contracts && s.result.TLS != 0 && s.hierarchy() != nil
}

func (s *sequence) issuesContracts() bool { return s.hierarchy().Credential(pki.CPS) != nil }

func (s *sequence) handleContract(request iso2.Message) error {
	switch m := request.(type) {
	case *iso2.PaymentDetailsReq:
		return s.paymentDetails(m)
	case *iso2.CertificateInstallationReq:
		return s.install(m)
	case *iso2.CertificateUpdateReq:
		return s.update(m)
	case *iso2.MeteringReceiptReq:
		return s.meteringReceipt(m)
	}
	return refuse(stack.ErrBreach, "FAILED_SequenceError", "%s is not served", request.Name())
}

// refuseChain answers with the code for what is wrong with a chain: V2G2-468, V2G2-469, V2G2-470, V2G2-471, V2G2-472,
// V2G2-473, V2G2-474, V2G2-694, V2G2-695, V2G2-824.
func refuseChain(standard pki.Standard, role pki.Role, err error) error {
	reason, kind := pki.ReasonOf(err), stack.ErrBreach
	switch reason {
	case "":
		return err
	case pki.NoCertificate, pki.UnknownPCID, pki.UnknownProvider, pki.Canceled: // the vehicle is not to blame
		kind = stack.ErrFailed
	default:
	}
	return refuse(kind, reason.ResponseCode(standard, role), "%w", err)
}

func refuseSignature(err error) error { // V2G2-461
	return refuse(stack.ErrBreach, "FAILED_SignatureError", "%w", err)
}

// paymentDetails validates the contract (V2G2-899), and sets the challenge (V2G2-697, V2G2-698, V2G2-825, V2G2-826).
func (s *sequence) paymentDetails(m *iso2.PaymentDetailsReq) error {
	chain, err := dialect.ReadChain(m.ContractSignatureCertChain)
	if err == nil && !s.trusting() {
		_, err = s.hierarchy().Verify(pki.Contract, chain, time.Now())
	}
	if err != nil {
		return refuseChain(pki.ISO2, pki.Contract, err)
	}
	if !chain.HasID(m.EMAID) && !s.trusting() {
		return refuse(stack.ErrBreach, "FAILED", "eMAID %q is not that of the contract, %q", m.EMAID, chain.ID())
	}
	if chain.ExpiresSoon(time.Now()) { // V2G2-690 names the response before this one, which has seen no certificate
		s.code = "OK_CertificateExpiresSoon"
	}
	s.pnc.contract, s.pnc.challenge, s.pnc.refusal, s.state = chain, make([]byte, 16), nil, authorizing
	rand.Read(s.pnc.challenge) // V2G2-835
	return nil
}

// authorizeContract checks that the vehicle holds the contract's key (V2G2-901).
func (s *sequence) authorizeContract(m *iso2.AuthorizationReq) error {
	if !bytes.Equal(m.GenChallenge, s.pnc.challenge) { // V2G2-475
		return refuse(stack.ErrBreach, "FAILED_ChallengeInvalid", "the challenge %X came back as %X", s.pnc.challenge, m.GenChallenge)
	}
	if err := signature.Verify(m, s.pnc.contract[0]); err != nil {
		return refuseSignature(err)
	}
	return nil
}

// certificateService checks that the vehicle has selected the service that it now uses. Not all do.
func (s *sequence) certificateService() error {
	selected := slices.ContainsFunc(s.extras, func(e iso2.SelectedServiceType) bool { return e.ServiceID == dialect.CertificateService })
	if s.Strict && !selected {
		return refuse(stack.ErrBreach, "FAILED_SequenceError", "the certificate service was not selected")
	}
	s.state = certified
	return nil
}

// install verifies the request and the provisioning certificate (V2G2-234, V2G2-894).
func (s *sequence) install(m *iso2.CertificateInstallationReq) error {
	if err := s.certificateService(); err != nil {
		return err
	}
	chain, err := pki.ParseChain(m.OEMProvisioningCert)
	if err != nil {
		return refuseChain(pki.ISO2, pki.Provisioning, err)
	}
	if err := signature.Verify(m, chain[0]); err != nil {
		return refuseSignature(err)
	}
	if s.trusting() {
		s.pnc.delivery, err = s.hierarchy().Deliver(chain)
	} else {
		s.pnc.delivery, err = s.hierarchy().Install(chain, time.Now())
	}
	return refuseChain(pki.ISO2, pki.Provisioning, err)
}

// update verifies the request and the old contract (V2G2-233, V2G2-889).
func (s *sequence) update(m *iso2.CertificateUpdateReq) error {
	if err := s.certificateService(); err != nil {
		return err
	}
	chain, err := dialect.ReadChain(m.ContractSignatureCertChain)
	if err != nil {
		return refuseChain(pki.ISO2, pki.Contract, err)
	}
	if err := signature.Verify(m, chain[0]); err != nil {
		return refuseSignature(err)
	}
	if s.trusting() {
		s.pnc.delivery, err = s.hierarchy().Deliver(chain)
	} else {
		s.pnc.delivery, err = s.hierarchy().Update(chain, m.EMAID, time.Now())
	}
	return refuseChain(pki.ISO2, pki.Contract, err)
}

func (s *sequence) wantsReceipt() bool {
	return s.result.Contract && s.Receipts > 0 && (s.pnc.receipted.IsZero() || over(s.pnc.receipted, s.Receipts))
}

// meteringReceipt checks that the vehicle has signed the reading that it was given (V2G2-481, V2G2-904).
func (s *sequence) meteringReceipt(m *iso2.MeteringReceiptReq) error {
	const code = "FAILED_MeteringSignatureNotValid"
	if err := signature.Verify(m, s.pnc.contract[0]); err != nil {
		return refuse(stack.ErrBreach, code, "%w", err)
	}
	if !bytes.Equal(m.SessionID, s.result.SessionID) || m.MeterInfo.MeterID != s.reading.MeterID ||
		!reflect.DeepEqual(m.MeterInfo.MeterReading, s.reading.MeterReading) {
		return refuse(stack.ErrBreach, code, "the receipt is not for the reading that was sent")
	}
	s.pnc.receipted, s.state = time.Now(), s.loopState()
	if !s.isAC() {
		s.state = receiptedDC
	}
	return nil
}

// buildContract returns the responses that only Plug and Charge has, or nil if there is nothing to put in one.
func (s *sequence) buildContract(step dialect.Step, failed bool) iso2.Message {
	d := s.pnc.delivery
	switch {
	case step == dialect.CertificateUpdate && failed && !s.isDIN():
		m, _ := iso2.Codec.New("CertificateUpdateRes")
		if m, ok := m.(*iso2.CertificateUpdateRes); ok {
			m.RetryCounter = new(int16(-1)) // V2G2-696; never again at this charger
			return m
		}
		return nil
	case failed:
		return nil
	case step == dialect.PaymentDetails && s.pnc.challenge != nil: // V2G2-208, V2G2-209
		return &iso2.PaymentDetailsRes{GenChallenge: s.pnc.challenge, EVSETimeStamp: time.Now().Unix()}
	case d == nil || step != dialect.CertificateInstallation && step != dialect.CertificateUpdate:
		return nil
	}
	m := &iso2.CertificateInstallationRes{ // V2G2-237, V2G2-238, V2G2-410
		SAProvisioningCertificateChain: dialect.WriteChain(s.hierarchy().Credential(pki.CPS).Chain),
		ContractSignatureCertChain:     dialect.WriteChain(d.Contract),
	}
	m.ContractSignatureEncryptedPrivateKey.Value, m.DHpublickey.Value, m.EMAID.Value = d.EncryptedKey, d.DHPublicKey, d.Contract.ID()
	if step == dialect.CertificateInstallation {
		return m
	}
	return &iso2.CertificateUpdateRes{ // V2G2-231, V2G2-232, V2G2-412
		SAProvisioningCertificateChain: m.SAProvisioningCertificateChain, ContractSignatureCertChain: m.ContractSignatureCertChain,
		ContractSignatureEncryptedPrivateKey: m.ContractSignatureEncryptedPrivateKey, DHpublickey: m.DHpublickey, EMAID: m.EMAID,
	}
}

// signer returns what signs a step's response, if it is signed (V2G2-182, V2G2-307, V2G2-309, V2G2-890, V2G2-895, V2G2-906).
func (s *sequence) signer(step dialect.Step, code string) func(exi.Message) error {
	var credential *pki.Credential
	switch {
	case dialect.Failed(code):
	case s.pnc.delivery != nil && (step == dialect.CertificateInstallation || step == dialect.CertificateUpdate):
		credential = s.hierarchy().Credential(pki.CPS)
	case step == dialect.ChargeParameters && s.result.Contract && !s.busy &&
		slices.ContainsFunc(s.plan.offered, func(schedule stack.Schedule) bool { return dialect.Tuple(schedule).SalesTariff != nil }):
		credential = s.hierarchy().Credential(pki.Tariff)
	}
	return dialect.Signer(s.result.Protocol, step, "Res", credential)
}
