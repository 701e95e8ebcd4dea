package evcc

import (
	"cmp"
	"crypto/x509"
	"errors"
	"slices"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/internal/dialect"
	"v2gbench/stack/message/iso2"
	"v2gbench/stack/message/xmldsig"
	"v2gbench/stack/pki"
	"v2gbench/stack/signature"
	"v2gbench/stack/v2gtls"
)

// ContractUse says whether a vehicle pays by Plug and Charge. Where the charger cannot, it pays externally.
type ContractUse uint8

// The uses.
const (
	NoContract      ContractUse = iota
	UseContract                 // the one in TLS.PKI
	InstallContract             // one that it first asks for, with its provisioning certificate
	UpdateContract              // the one in TLS.PKI, renewed first if the charger offers that
)

// maxRoots is the schema's limit on ListOfRootCertificateIDs.
const maxRoots = 20

// plugAndCharge is the state of Plug and Charge in ISO 15118-2.
type plugAndCharge struct {
	contract  *pki.Credential
	challenge []byte // until it has been answered
}

func (s *sequence) hierarchy() *pki.Hierarchy {
	if s.TLS.PKI == nil {
		return nil
	}
	return s.TLS.PKI.ISO2
}

// mayUseContract allows Plug and Charge over TLS alone (V2G2-633, V2G2-635). A resumed session keeps its payment (V2G2-740).
func (s *sequence) mayUseContract() bool {
	if s.Contract != InstallContract {
		s.pnc.contract = s.hierarchy().Credential(pki.Contract)
	}
	if s.Resume != nil && s.Resume.installed != nil {
		s.pnc.contract, s.result.Installed = s.Resume.installed, s.Resume.installed
	}
	return s.Contract != NoContract && s.result.TLS != 0 && (!s.result.Resumed || s.Resume.outcome.Contract)
}

// certificateSet returns the parameter set of the certificate service that the vehicle wants, or 0 (V2G2-411, V2G2-413).
func (s *sequence) certificateSet() int16 {
	switch {
	case !s.result.Contract || s.result.Installed != nil:
		return 0
	case s.Contract == InstallContract && s.hierarchy().Credential(pki.Provisioning) != nil:
		return dialect.InstallationSet
	case s.Contract == UpdateContract && s.pnc.contract != nil:
		return dialect.UpdateSet
	}
	return 0
}

func (s *sequence) selectedCertificates() bool {
	return slices.ContainsFunc(s.extras, func(e iso2.SelectedServiceType) bool { return e.ServiceID == dialect.CertificateService })
}

// settlePayment falls back to external payment if there is no contract, and none to be had.
func (s *sequence) settlePayment() {
	s.result.Contract = s.result.Contract && (s.pnc.contract != nil || s.selectedCertificates())
	if !s.result.Contract && !slices.Contains(s.heard.services.PaymentOptionList.PaymentOption, iso2.PaymentOption_ExternalPayment) {
		s.giveUp(stack.ErrIncompatible, "the charger offers no external payment, and no contract can be used")
	}
}

func (s *sequence) presentContract() error {
	if !s.result.Contract {
		return nil
	}
	var refusal error
	if s.selectedCertificates() {
		refusal = s.fetchContract()
		if e, ok := errors.AsType[*stack.Error](refusal); refusal != nil && (!ok || !dialect.Survivable(s.step, e.Code)) {
			return refusal
		}
	}
	if err := s.ask(dialect.PaymentDetails); err != nil { // with the old contract, if its update was refused (V2G2-501)
		return cmp.Or(refusal, err)
	}
	if m, ok := s.heard.last.(*iso2.PaymentDetailsRes); ok {
		s.pnc.challenge = m.GenChallenge
	}
	return nil
}

// fetchContract installs or updates the contract. It checks the delivery and its signer (V2G2-891, V2G2-896),
// and keeps the chain for the tariffs.
func (s *sequence) fetchContract() error {
	step, receiver := dialect.CertificateUpdate, s.pnc.contract
	if s.certificateSet() == dialect.InstallationSet {
		step, receiver = dialect.CertificateInstallation, s.hierarchy().Credential(pki.Provisioning)
	}
	if err := s.ask(step); err != nil {
		return err
	}
	var signer, contract iso2.CertificateChainType
	d := &pki.Delivery{Wrapping: pki.WrapISO2}
	switch m := s.heard.last.(type) {
	case *iso2.CertificateInstallationRes:
		signer, contract = m.SAProvisioningCertificateChain, m.ContractSignatureCertChain
		d.DHPublicKey, d.EncryptedKey = m.DHpublickey.Value, m.ContractSignatureEncryptedPrivateKey.Value
	case *iso2.CertificateUpdateRes:
		signer, contract = m.SAProvisioningCertificateChain, m.ContractSignatureCertChain
		d.DHPublicKey, d.EncryptedKey = m.DHpublickey.Value, m.ContractSignatureEncryptedPrivateKey.Value
	}
	chain, err := dialect.ReadChain(signer)
	if err == nil && s.TLS.Policy != v2gtls.Lenient {
		_, err = s.hierarchy().Verify(pki.CPS, chain, time.Now())
	}
	if err == nil {
		err = signature.Verify(s.heard.last, chain[0])
	}
	if err == nil {
		d.Contract, err = dialect.ReadChain(contract)
	}
	if err == nil {
		s.result.Installed, err = receiver.Unwrap(d)
	}
	if err != nil {
		return stack.Errorf(stack.ErrBreach, "%sRes is discarded: %w", step, err)
	}
	s.pnc.contract = s.result.Installed
	return nil
}

// buildContract returns the requests that differ with Plug and Charge, or nil if the certificate for one is missing.
func (s *sequence) buildContract(step dialect.Step) iso2.Message {
	contract, provisioning := s.pnc.contract, s.hierarchy().Credential(pki.Provisioning)
	switch {
	case step == dialect.Authorization && s.answersChallenge(): // V2G2-210, V2G2-211
		return &iso2.AuthorizationReq{GenChallenge: s.pnc.challenge}
	case step == dialect.Authorization: // V2G2-684
		return &iso2.AuthorizationReq{}
	case step == dialect.CertificateInstallation && provisioning != nil: // V2G2-235, V2G2-236
		return &iso2.CertificateInstallationReq{OEMProvisioningCert: provisioning.Chain[0].Raw, ListOfRootCertificateIDs: s.rootList()}
	case contract == nil:
		return nil
	case step == dialect.CertificateUpdate: // V2G2-228, V2G2-229
		return &iso2.CertificateUpdateReq{
			ContractSignatureCertChain: dialect.WriteChain(contract.Chain), EMAID: contract.Chain.ID(), ListOfRootCertificateIDs: s.rootList(),
		}
	case step == dialect.PaymentDetails: // V2G2-205, V2G2-206, V2G2-898
		return &iso2.PaymentDetailsReq{EMAID: contract.Chain.ID(), ContractSignatureCertChain: dialect.WriteChain(contract.Chain)}
	case step == dialect.MeteringReceipt && s.heard.receipt != nil: // V2G2-245, V2G2-246, V2G2-776
		return &iso2.MeteringReceiptReq{SessionID: s.result.SessionID, SAScheduleTupleID: new(s.heard.receiptTuple), MeterInfo: *s.heard.receipt}
	}
	return nil
}

func (s *sequence) answersChallenge() bool {
	return s.pnc.challenge != nil && s.step != dialect.Authorization
}

func (s *sequence) rootList() iso2.ListOfRootCertificateIDsType {
	return iso2.ListOfRootCertificateIDsType{RootCertificateID: rootIDs(s.hierarchy().Roots.V2G)}
}

func rootIDs(roots []*x509.Certificate) (ids []xmldsig.X509IssuerSerialType) {
	for _, root := range roots[:min(len(roots), maxRoots)] {
		ids = append(ids, xmldsig.X509IssuerSerialType{X509IssuerName: pki.DistinguishedName(root.RawIssuer), X509SerialNumber: root.SerialNumber})
	}
	return ids
}

// signer returns what signs a step's request, if it is signed (V2G2-182, V2G2-888, V2G2-893, V2G2-900, V2G2-903).
func (s *sequence) signer(step dialect.Step) func(exi.Message) error {
	var credential *pki.Credential
	switch {
	case step == dialect.CertificateInstallation:
		credential = s.hierarchy().Credential(pki.Provisioning)
	case step == dialect.CertificateUpdate, step == dialect.MeteringReceipt, step == dialect.Authorization && s.answersChallenge():
		credential = s.pnc.contract
	}
	return dialect.Signer(s.result.Protocol, step, "Req", credential)
}

// trustsTariffs verifies the tariffs of a Plug and Charge session with the contract's issuer (V2G2-907, V2G2-908).
func (s *sequence) trustsTariffs(m *iso2.ChargeParameterDiscoveryRes) bool {
	if !s.result.Contract {
		return true
	}
	chain := s.pnc.contract.Chain
	return len(chain) > 1 && signature.Verify(m, chain[1]) == nil
}
