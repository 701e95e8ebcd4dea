package pki

import (
	"cmp"
	"slices"
	"time"
)

// A Wrapping says how a contract's key is encrypted, and so which element of the response carries it.
type Wrapping string

// The wrappings.
const (
	WrapISO2    Wrapping = "iso2"    // ContractSignatureEncryptedPrivateKey
	WrapSECP521 Wrapping = "secp521" // SECP521_EncryptedPrivateKey
	WrapX448    Wrapping = "x448"    // X448_EncryptedPrivateKey
	WrapTPM     Wrapping = "tpm"     // TPM_EncryptedPrivateKey
)

// A Delivery is a contract on its way to a vehicle: the content of a certificate installation or update response.
type Delivery struct {
	Contract     Chain // Contract.ID() is the EMAID
	Wrapping     Wrapping
	DHPublicKey  []byte
	EncryptedKey []byte
}

// Install plays the OEM and the mobility operator: it verifies a provisioning chain, and returns the contract with
// its key encrypted for that vehicle. The caller signs the response with the [CPS] credential.
// It meets V2G2-122, V2G2-814, V2G2-816, V2G2-820.
func (h *Hierarchy) Install(provisioning Chain, at time.Time) (*Delivery, error) {
	if _, err := h.Verify(Provisioning, provisioning, at); err != nil {
		return nil, err
	}
	if known := h.Accounts.PCIDs; len(known) > 0 && !slices.ContainsFunc(known, provisioning.HasID) {
		return nil, fail(UnknownPCID, provisioning[0], "belongs to a vehicle without a contract")
	}
	return h.Deliver(provisioning)
}

// Update verifies a contract, and returns a new one for the same EMAID with its key encrypted for the old (-2 only).
// It meets V2G2-821, V2G2-827.
func (h *Hierarchy) Update(contract Chain, emaid string, at time.Time) (*Delivery, error) {
	if _, err := h.Verify(Contract, contract, at); err != nil {
		return nil, err
	}
	if !contract.HasID(emaid) {
		return nil, fail(Canceled, contract[0], "is not the contract of %q", emaid)
	}
	p, _ := planOf(h.Standard, string(Contract))
	p.name = contract[0].Subject.CommonName
	o := h.order(p, at)
	if o.parent == nil || o.parent.key == nil {
		return nil, fail(NoCertificate, nil, "no new contract can be issued without the key of %s", p.issuer)
	}
	e, err := o.issue()
	if err != nil {
		return nil, err
	}
	renewed, err := h.credential(Contract, e, at)
	if err != nil {
		return nil, err
	}
	return h.wrap(renewed, contract)
}

// Deliver is [Hierarchy.Install] without the verification, for a vehicle whose OEM root is not at hand.
func (h *Hierarchy) Deliver(provisioning Chain) (*Delivery, error) {
	if len(provisioning) == 0 {
		return nil, fail(Malformed, nil, "no certificate was sent")
	}
	if h.Credential(Contract) == nil || h.Credential(CPS) == nil {
		return nil, fail(NoCertificate, nil, "a delivery needs the certificates and keys of contract and cps")
	}
	return h.wrap(h.Credential(Contract), provisioning)
}

func (h *Hierarchy) wrap(contract *Credential, receiver Chain) (*Delivery, error) {
	leaf := receiver[0]
	d := &Delivery{Contract: contract.Chain}
	if storage := accessValue(leaf, oidStorageKey); storage != nil && h.Standard == ISO20 { // V2G20-2595
		return d, d.wrapForTPM(contract.Key, storage, accessValue(leaf, oidContractPolicy))
	}
	family := FamilyOf(leaf.PublicKey)
	if family != h.Family {
		return nil, fail(WrongAlgorithm, leaf, "has a key of the family %q, and the contract one of %q", cmp.Or(family, "other"), h.Family)
	}
	if leaf.KeyUsage&agrees == 0 && family != Ed448 { // V2G2-822
		return nil, fail(WrongUsage, leaf, "lacks the key usage keyAgreement")
	}
	return d, d.encrypt(h.Standard, contract.Key, receiver)
}

// Unwrap decrypts a delivery with the provisioning credential (for an update, the old contract), and checks that the
// key belongs to the certificate (V2G2-823, V2G20-3395). The caller verifies the response's signature first.
// It meets V2G2-121, V2G2-230, V2G2-817.
func (c *Credential) Unwrap(d *Delivery) (*Credential, error) {
	if len(d.Contract) == 0 {
		return nil, fail(Malformed, nil, "the delivery holds no contract")
	}
	open := d.decrypt
	if d.Wrapping == WrapTPM {
		open = d.importToTPM
	}
	key, err := open(c)
	if err != nil {
		return nil, fail(BadKey, d.Contract[0], "came with a key that cannot be decrypted: %v", err)
	}
	if !matches(key, d.Contract[0]) {
		return nil, fail(BadKey, d.Contract[0], "came with a key that does not belong to it")
	}
	return &Credential{Chain: d.Contract, Key: key}, nil
}
