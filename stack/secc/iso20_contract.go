package secc

import (
	"bytes"
	"crypto/rand"
	"errors"
	"reflect"
	"strings"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/internal/part20"
	"v2gbench/stack/message/iso20"
	"v2gbench/stack/pki"
	"v2gbench/stack/signature"
)

// hierarchy returns the one in the algorithm family of a vehicle's chain, or nil if the charger has none at all.
func (s *sequence20) hierarchy(chain pki.Chain) *pki.Hierarchy {
	if s.TLS.PKI == nil {
		return nil
	}
	return s.TLS.PKI.For(pki.ISO20, chain)
}

func (s *sequence20) takesContracts() bool {
	return s.Contracts && s.result.TLS != 0 && s.hierarchy(nil) != nil
}

func (s *sequence20) issuesContracts() bool {
	return s.takesContracts() && s.hierarchy(nil).Credential(pki.CPS) != nil
}

// warn turns a refusal with a warning for its code into that response, and keeps it as the reason for an early end.
func (s *sequence20) warn(err error) error {
	if code := codeOf(err); strings.HasPrefix(code, "WARNING") {
		s.code, s.busy, s.refusal = code, false, err
		return nil
	}
	return err
}

// authorizationSetup sets the challenge (V2G20-697, V2G20-698).
func (s *sequence20) authorizationSetup() error {
	s.state, s.pnc.challenge = unauthorized, make([]byte, 16)
	rand.Read(s.pnc.challenge)
	return s.enter(stack.Authorization)
}

func (s *sequence20) authorization(m *iso20.AuthorizationReq) error {
	mode, signed := m.AReqAuthorizationMode.(*iso20.PnC_AReqAuthorizationModeType)
	switch s.refusal = nil; {
	case signed != (m.SelectedAuthorizationService == iso20.Authorization_PnC), signed && !s.takesContracts(): // V2G20-2209
		return s.warn(refuse(stack.ErrBreach, "WARNING_AuthorizationSelectionInvalid", "%v was not offered in this form", m.SelectedAuthorizationService))
	case signed:
		if err := s.authorizeContract(m, mode); err != nil {
			return s.warn(err)
		}
	case !s.status().Authorized:
		s.busy = true
		return s.unlessStopping("FAILED")
	}
	s.state, s.result.Contract = authorized, signed
	return nil
}

// authorizeContract checks the chain, the challenge and that the vehicle holds the key
// (V2G20-2211, V2G20-2212, V2G20-2213, V2G20-2565).
func (s *sequence20) authorizeContract(m *iso20.AuthorizationReq, mode *iso20.PnC_AReqAuthorizationModeType) error {
	chain, err := part20.ReadChain(mode.ContractCertificateChain.Certificate, &mode.ContractCertificateChain.SubCertificates)
	if err == nil && !s.trusting() {
		_, err = s.hierarchy(chain).Verify(pki.Contract, chain, time.Now())
	}
	if err != nil {
		return refuseChain(pki.ISO20, pki.Contract, err)
	}
	if err := signature.Verify(m, chain[0]); err != nil {
		return refuseSignature(err)
	}
	if !bytes.Equal(mode.GenChallenge, s.pnc.challenge) {
		return refuse(stack.ErrBreach, "WARNING_ChallengeInvalid", "the challenge %X came back as %X", s.pnc.challenge, mode.GenChallenge)
	}
	if s.contract = chain; chain.ExpiresSoon(time.Now()) {
		s.code = "OK_CertificateExpiresSoon"
	}
	return nil
}

// install delivers a contract in the family of the provisioning certificate, for the TPM if that names one (V2G20-2595).
func (s *sequence20) install(m *iso20.CertificateInstallationReq) error {
	if s.pnc.delivery = nil; !s.issuesContracts() {
		return refuse(stack.ErrBreach, "FAILED_SequenceError", "certificate installation was not offered")
	}
	chain, err := part20.ReadChain(m.OEMProvisioningCertificateChain.Certificate, m.OEMProvisioningCertificateChain.SubCertificates)
	if err != nil {
		return s.warn(refuseChain(pki.ISO20, pki.Provisioning, err))
	}
	if err := signature.Verify(m, chain[0]); err != nil {
		return refuseSignature(err)
	}
	if s.trusting() {
		s.pnc.delivery, err = s.hierarchy(chain).Deliver(chain)
	} else {
		s.pnc.delivery, err = s.hierarchy(chain).Install(chain, time.Now())
	}
	return s.warn(refuseChain(pki.ISO20, pki.Provisioning, err))
}

// askForConfirmation has the next response ask the vehicle to sign the reading, when that is due. It does not ask again
// before the answer has come or its delay has passed (V2G20-1083, V2G20-2105, V2G20-2704).
func (s *sequence20) askForConfirmation() {
	due := s.pnc.receipted.IsZero() || over(s.pnc.receipted, s.Receipts)
	if s.result.Contract && s.Receipts > 0 && due && (s.confirming.IsZero() || over(s.confirming, s.timers.Stop)) {
		s.metered, s.asking, s.confirming, s.reading = true, true, time.Now(), s.read(s.status())
	}
}

// meteringConfirmation checks that the vehicle has signed the reading that it was given (V2G20-1084, V2G20-1085).
func (s *sequence20) meteringConfirmation(m *iso20.MeteringConfirmationReq) error {
	if !s.result.Contract || s.confirming.IsZero() {
		return refuse(stack.ErrBreach, "FAILED_SequenceError", "no confirmation of the meter was asked for")
	}
	data, err := &m.SignedMeteringData, signature.Verify(m, s.contract[0])
	if err == nil && (!bytes.Equal(data.SessionID, s.result.SessionID) || !reflect.DeepEqual(data.MeterInfo, s.reading)) {
		err = errors.New("the confirmation is not for the reading that was sent")
	}
	if err != nil {
		return refuse(stack.ErrBreach, "FAILED_MeteringSignatureNotValid", "%w", err)
	}
	s.pnc.receipted, s.confirming = time.Now(), time.Time{}
	return nil
}

// buildContract returns the responses that depend on Plug and Charge, or nil if there is nothing to put in one.
func (s *sequence20) buildContract(step part20.Step, code string) exi.Message {
	switch d := s.pnc.delivery; {
	case step == part20.AuthorizationSetup && s.takesContracts() && s.pnc.challenge != nil:
		return &iso20.AuthorizationSetupRes{
			AuthorizationServices: []iso20.AuthorizationType{iso20.Authorization_PnC, iso20.Authorization_EIM}, CertificateInstallationService: s.issuesContracts(),
			ASResAuthorizationMode: &iso20.PnC_ASResAuthorizationModeType{GenChallenge: s.pnc.challenge},
		}
	case step == part20.AuthorizationSetup:
		return &iso20.AuthorizationSetupRes{
			AuthorizationServices: []iso20.AuthorizationType{iso20.Authorization_EIM}, ASResAuthorizationMode: &iso20.EIM_ASResAuthorizationModeType{},
		}
	case step == part20.CertificateInstallation && code == "OK" && s.signer(step) != nil:
		m := &iso20.CertificateInstallationRes{}
		m.CPSCertificateChain.Certificate, m.CPSCertificateChain.SubCertificates = part20.WriteChain(s.signer(step).Chain)
		data := &m.SignedInstallationData
		data.ContractCertificateChain, data.DHPublicKey = part20.WriteContract(d.Contract), d.DHPublicKey
		switch d.Wrapping {
		case pki.WrapX448:
			data.ECDHCurve, data.EncryptedPrivateKey = iso20.EcdhCurve_X448, iso20.SignedInstallationData_X448_EncryptedPrivateKey(d.EncryptedKey)
		case pki.WrapTPM:
			data.EncryptedPrivateKey = iso20.SignedInstallationData_TPM_EncryptedPrivateKey(d.EncryptedKey)
		default:
			data.EncryptedPrivateKey = iso20.SignedInstallationData_SECP521_EncryptedPrivateKey(d.EncryptedKey)
		}
		return m
	}
	return nil
}

// signer returns the credential that signs a step's response, by Table 17 of the amendment.
func (s *sequence20) signer(step part20.Step) *pki.Credential {
	switch {
	case step == part20.CertificateInstallation && s.pnc.delivery != nil:
		return s.hierarchy(s.pnc.delivery.Contract).Credential(pki.CPS)
	case step == part20.ScheduleExchange && s.result.Contract && !s.busy:
		return s.hierarchy(s.contract).Credential(pki.Tariff)
	}
	return nil
}
