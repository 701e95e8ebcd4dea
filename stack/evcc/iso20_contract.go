package evcc

import (
	"cmp"
	"slices"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/internal/part20"
	"v2gbench/stack/message/iso20"
	"v2gbench/stack/pki"
	"v2gbench/stack/signature"
	"v2gbench/stack/v2gtls"
)

func (s *sequence20) credential(role pki.Role) *pki.Credential {
	if s.TLS.PKI == nil {
		return nil
	}
	return s.TLS.PKI.ISO20.Credential(role)
}

// authorize pays by contract if it can. After a warning it is not authorized, and tries external payment (V2G20-1583).
func (s *sequence20) authorize() error {
	if err := s.enter(stack.Authorization); err != nil {
		return err
	}
	if err := s.ask(part20.AuthorizationSetup); err != nil {
		return err
	}
	offered, refusal := s.heard.setup.AuthorizationServices, ""
	if s.Contract != NoContract && s.challenge() != nil && slices.Contains(offered, iso20.Authorization_PnC) {
		if err := s.findContract(); err != nil {
			return err
		}
		if s.heard.warned() {
			refusal = s.heard.code
		}
	}
	for _, method := range []iso20.AuthorizationType{iso20.Authorization_PnC, iso20.Authorization_EIM} {
		if s.result.Contract = method == iso20.Authorization_PnC; !slices.Contains(offered, method) || s.result.Contract && s.contract == nil {
			continue
		}
		if s.leaving() {
			return nil
		}
		if err := s.whileOngoing(part20.Authorization, s.timers.Ongoing); err != nil || !s.heard.warned() {
			return err
		}
		refusal = s.heard.code
	}
	if s.giveUp(stack.ErrIncompatible, "the charger offers no external payment, and no contract can be used"); refusal != "" {
		s.fault = s.refused(refusal)
	}
	return nil
}

func (s *sequence20) challenge() []byte {
	if mode, ok := s.heard.setup.ASResAuthorizationMode.(*iso20.PnC_ASResAuthorizationModeType); ok {
		return mode.GenChallenge
	}
	return nil
}

// findContract takes the vehicle's own, or asks for one where that is offered (V2G20-1576, V2G20-1577).
// An update is an installation too.
func (s *sequence20) findContract() error {
	if s.Contract != InstallContract {
		s.contract = s.credential(pki.Contract)
	}
	if s.Contract == UseContract || !s.heard.setup.CertificateInstallationService || s.credential(pki.Provisioning) == nil {
		return nil
	}
	if err := s.whileOngoing(part20.CertificateInstallation, s.timers.Ongoing); err != nil {
		return err
	}
	m, ok := s.heard.last.(*iso20.CertificateInstallationRes)
	if !ok || s.heard.ongoing || s.heard.warned() {
		return nil
	}
	installed, err := s.unwrap(m)
	if err != nil {
		s.giveUp(stack.ErrBreach, "CertificateInstallationRes is discarded: %w", err)
	}
	s.contract, s.result.Installed = cmp.Or(installed, s.contract), installed
	return nil
}

// unwrap checks the provisioning service's signature, and then that the key belongs to the contract (V2G20-2507, V2G20-3395).
func (s *sequence20) unwrap(m *iso20.CertificateInstallationRes) (*pki.Credential, error) {
	signer, err := part20.ReadChain(m.CPSCertificateChain.Certificate, m.CPSCertificateChain.SubCertificates)
	if err == nil && s.TLS.Policy != v2gtls.Lenient {
		_, err = s.TLS.PKI.For(pki.ISO20, signer).Verify(pki.CPS, signer, time.Now())
	}
	if err == nil {
		err = signature.Verify(m, signer[0])
	}
	if err != nil {
		return nil, err
	}
	data := &m.SignedInstallationData
	d := &pki.Delivery{DHPublicKey: data.DHPublicKey}
	switch key := data.EncryptedPrivateKey.(type) {
	case iso20.SignedInstallationData_SECP521_EncryptedPrivateKey:
		d.Wrapping, d.EncryptedKey = pki.WrapSECP521, key
	case iso20.SignedInstallationData_X448_EncryptedPrivateKey:
		d.Wrapping, d.EncryptedKey = pki.WrapX448, key
	case iso20.SignedInstallationData_TPM_EncryptedPrivateKey:
		d.Wrapping, d.EncryptedKey = pki.WrapTPM, key
	}
	if d.Contract, err = part20.ReadChain(data.ContractCertificateChain.Certificate, &data.ContractCertificateChain.SubCertificates); err != nil {
		return nil, err
	}
	return s.credential(pki.Provisioning).Unwrap(d)
}

// buildContract returns the requests that depend on a certificate, or nil if that is missing.
func (s *sequence20) buildContract(step part20.Step) exi.Message {
	switch signer := s.signer(step); {
	case step == part20.Authorization && signer == nil:
		return &iso20.AuthorizationReq{SelectedAuthorizationService: iso20.Authorization_EIM, AReqAuthorizationMode: &iso20.EIM_AReqAuthorizationModeType{}}
	case signer == nil:
	case step == part20.Authorization:
		return &iso20.AuthorizationReq{
			SelectedAuthorizationService: iso20.Authorization_PnC,
			AReqAuthorizationMode:        &iso20.PnC_AReqAuthorizationModeType{GenChallenge: s.challenge(), ContractCertificateChain: part20.WriteContract(signer.Chain)},
		}
	case step == part20.CertificateInstallation:
		m := &iso20.CertificateInstallationReq{MaximumContractCertificateChains: 1}
		m.OEMProvisioningCertificateChain.Certificate, m.OEMProvisioningCertificateChain.SubCertificates = part20.WriteChain(signer.Chain)
		m.ListOfRootCertificateIDs.RootCertificateID = rootIDs(s.TLS.PKI.ISO20.Roots.V2G)
		return m
	case step == part20.Metering && s.heard.reading != nil:
		data := iso20.SignedMeteringDataType{
			SessionID: s.result.SessionID, MeterInfo: *s.heard.reading, Receipt: s.heard.receipt, SMDTControlMode: &iso20.Dynamic_SMDTControlModeType{},
		}
		if !s.dynamic() {
			data.SMDTControlMode = &iso20.Scheduled_SMDTControlModeType{SelectedScheduleTupleID: max(s.plan.tuple, 1)}
		}
		return &iso20.MeteringConfirmationReq{SignedMeteringData: data}
	}
	return nil
}

// signer returns the credential that signs a step's request, by Table 17 of the amendment.
func (s *sequence20) signer(step part20.Step) *pki.Credential {
	switch {
	case step == part20.CertificateInstallation:
		return s.credential(pki.Provisioning)
	case s.result.Contract && (step == part20.Authorization || step == part20.Metering):
		return s.contract
	}
	return nil
}

// trustsPrices verifies the prices of a Plug and Charge session with the contract's issuer.
func (s *sequence20) trustsPrices(m *iso20.ScheduleExchangeRes) bool {
	return !s.result.Contract || len(s.contract.Chain) > 1 && signature.Verify(m, s.contract.Chain[1]) == nil
}
