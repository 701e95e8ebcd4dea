package pki

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"encoding/asn1"
	"errors"
	"fmt"
	"io"
	"math/big"
	"os"
	"slices"
	"time"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"
	"github.com/google/go-tpm/tpm2/transport/linuxtpm"
	"github.com/google/go-tpm/tpm2/transport/linuxudstpm"
)

// A chip is a connection to a vehicle's TPM 2.0, with the P-521 storage key of the amendment's Table 19 loaded.
type chip struct {
	link    transport.TPMCloser
	storage tpm2.NamedHandle
	point   []byte // the storage key, uncompressed
}

// useTPM connects for one job and leaves nothing behind: the TPM derives the same storage key each time.
func useTPM(path string, job func(*chip) error) error {
	open := linuxtpm.Open
	if info, err := os.Stat(path); err == nil && info.Mode()&os.ModeSocket != 0 {
		open = linuxudstpm.Open
	}
	link, err := open(path)
	if err != nil {
		return fmt.Errorf("TPM %s: %w", path, err)
	}
	defer link.Close()
	t := &chip{link: link}
	if err := t.createStorageKey(); err != nil {
		return fmt.Errorf("TPM %s: making the storage key, which needs P-521, SHA-512 and AES-256: %w", path, err)
	}
	if err := errors.Join(job(t), t.flush(t.storage.Handle)); err != nil {
		return fmt.Errorf("TPM %s: %w", path, err)
	}
	return nil
}

func (t *chip) createStorageKey() error {
	created, err := tpm2.CreatePrimary{PrimaryHandle: tpm2.TPMRHOwner, InPublic: tpm2.New2B(storageArea(nil))}.Execute(t.link)
	if err != nil {
		return err
	}
	t.storage = tpm2.NamedHandle{Handle: created.ObjectHandle, Name: created.Name}
	public, err := created.OutPublic.Contents()
	if err != nil {
		return err
	}
	point, err := public.Unique.ECC()
	if err != nil {
		return err
	}
	t.point = fromTPMPoint(point)
	return nil
}

func (t *chip) flush(handle tpm2.TPMHandle) error {
	_, err := tpm2.FlushContext{FlushHandle: handle}.Execute(t.link)
	return err
}

const p521PointSize = 1 + 2*p521KeySize

func toTPMPoint(point []byte) *tpm2.TPMSECCPoint {
	if len(point) != p521PointSize {
		return &tpm2.TPMSECCPoint{}
	}
	return &tpm2.TPMSECCPoint{
		X: tpm2.TPM2BECCParameter{Buffer: point[1 : 1+p521KeySize]},
		Y: tpm2.TPM2BECCParameter{Buffer: point[1+p521KeySize:]},
	}
}

func fromTPMPoint(p *tpm2.TPMSECCPoint) []byte {
	pad := func(b []byte) []byte { return append(make([]byte, max(0, p521KeySize-len(b))), b...) }
	return slices.Concat([]byte{4}, pad(p.X.Buffer), pad(p.Y.Buffer))
}

func publicArea(point []byte, attributes tpm2.TPMAObject, symmetric tpm2.TPMTSymDefObject) tpm2.TPMTPublic {
	return tpm2.TPMTPublic{
		Type: tpm2.TPMAlgECC, NameAlg: tpm2.TPMAlgSHA512, ObjectAttributes: attributes,
		// The scheme stays null: the table's EDDSA cannot apply to P-521.
		Parameters: tpm2.NewTPMUPublicParms(tpm2.TPMAlgECC, &tpm2.TPMSECCParms{Symmetric: symmetric, CurveID: tpm2.TPMECCNistP521}),
		Unique:     tpm2.NewTPMUPublicID(tpm2.TPMAlgECC, toTPMPoint(point)),
	}
}

func storageArea(point []byte) tpm2.TPMTPublic {
	return publicArea(point,
		tpm2.TPMAObject{FixedTPM: true, FixedParent: true, SensitiveDataOrigin: true, UserWithAuth: true, Restricted: true, Decrypt: true},
		tpm2.TPMTSymDefObject{
			Algorithm: tpm2.TPMAlgAES,
			KeyBits:   tpm2.NewTPMUSymKeyBits(tpm2.TPMAlgAES, tpm2.TPMKeyBits(256)),
			Mode:      tpm2.NewTPMUSymMode(tpm2.TPMAlgAES, tpm2.TPMAlgCFB),
		})
}

func contractArea(key crypto.PublicKey, policy []byte) (tpm2.TPMTPublic, error) {
	public, ok := key.(*ecdsa.PublicKey)
	if !ok || FamilyOf(key) != P521 {
		return tpm2.TPMTPublic{}, fail(WrongAlgorithm, nil, "only a P-521 contract can be delivered to a TPM")
	}
	point, err := public.Bytes()
	area := publicArea(point,
		tpm2.TPMAObject{SensitiveDataOrigin: true, UserWithAuth: policy == nil, AdminWithPolicy: policy != nil, SignEncrypt: true},
		tpm2.TPMTSymDefObject{Algorithm: tpm2.TPMAlgNull})
	area.AuthPolicy.Buffer = policy
	return area, err
}

// withTPM reissues the provisioning certificate with the storage key, and with the policy that whoever may use
// that key may also sign with the contract.
func (h *Hierarchy) withTPM(path string, now time.Time) (*Hierarchy, error) {
	calculator, err := tpm2.NewPolicyCalculator(tpm2.TPMAlgSHA512)
	if err != nil {
		return nil, err
	}
	var point []byte
	if err := useTPM(path, func(t *chip) error {
		point = t.point
		return tpm2.PolicySecret{AuthHandle: t.storage}.Update(calculator)
	}); err != nil {
		return nil, err
	}
	name := flawKind{apply: before(func(f *flawing) {
		f.order.access = []accessDescription{textAccess(oidStorageKey, point), textAccess(oidContractPolicy, calculator.Hash().Digest)}
	})}
	if h.credentials[Provisioning] == nil {
		return nil, errors.New("a TPM needs a provisioning certificate and its key")
	}
	c, err := h.flawed(Provisioning, []flawKind{name}, now)
	if err != nil {
		return nil, fmt.Errorf("putting the TPM's key into the provisioning certificate: %w", err)
	}
	c.tpm = path
	next := h.clone()
	next.credentials[Provisioning] = c
	return next, nil
}

// wrapForTPM makes a duplicate with an outer wrapper only. The seed's point travels as DHPublicKey.
func (d *Delivery) wrapForTPM(key crypto.Signer, storagePoint, policy []byte) error {
	area, err := contractArea(d.Contract[0].PublicKey, policy)
	if err != nil {
		return err
	}
	private, ok := key.(*ecdsa.PrivateKey)
	if !ok {
		return fail(NoCertificate, d.Contract[0], "has a key that cannot be exported")
	}
	scalar, err := private.Bytes()
	if err != nil {
		return err
	}
	// A 64-byte authValue gives the schema's 206 bytes. Without a policy the vehicle must be able to present it,
	// and a TPM ignores trailing zeros.
	auth := make([]byte, 64)
	if policy != nil {
		rand.Read(auth)
	}
	sensitive := tpm2.Marshal(tpm2.TPMTSensitive{
		SensitiveType: tpm2.TPMAlgECC, AuthValue: tpm2.TPM2BAuth{Buffer: auth},
		Sensitive: tpm2.NewTPMUSensitiveComposite(tpm2.TPMAlgECC, &tpm2.TPM2BECCParameter{Buffer: scalar}),
	})
	// The point may come alone or at the end of a SubjectPublicKeyInfo.
	storage := storageArea(storagePoint[max(0, len(storagePoint)-p521PointSize):])
	parent, err := tpm2.ImportEncapsulationKey(&storage)
	if err != nil {
		return fail(WrongAlgorithm, nil, "the provisioning certificate's storage key is no P-521 point: %v", err)
	}
	name, err := tpm2.ObjectName(&area)
	if err != nil {
		return err
	}
	duplicate, seed, err := tpm2.CreateDuplicate(rand.Reader, parent, name.Buffer, sensitive)
	if err != nil {
		return err
	}
	point, err := tpm2.Unmarshal[tpm2.TPMSECCPoint](seed)
	if err != nil {
		return err
	}
	d.Wrapping, d.DHPublicKey, d.EncryptedKey = WrapTPM, fromTPMPoint(point), duplicate
	return nil
}

func (d *Delivery) importToTPM(c *Credential) (crypto.Signer, error) {
	if c.tpm == "" {
		return nil, errors.New("it is for a TPM, and this vehicle has none")
	}
	area, err := contractArea(d.Contract[0].PublicKey, accessValue(c.Chain[0], oidContractPolicy))
	if err != nil {
		return nil, err
	}
	key := &tpmKey{path: c.tpm, public: d.Contract[0].PublicKey, area: area}
	return key, useTPM(c.tpm, func(t *chip) error {
		imported, err := tpm2.Import{
			ParentHandle: t.storage, ObjectPublic: tpm2.New2B(area), Duplicate: tpm2.TPM2BPrivate{Buffer: d.EncryptedKey},
			InSymSeed: tpm2.TPM2BEncryptedSecret{Buffer: tpm2.Marshal(toTPMPoint(d.DHPublicKey))},
		}.Execute(t.link)
		if err != nil {
			return err
		}
		key.private = imported.OutPrivate
		return nil
	})
}

// A tpmKey signs inside the TPM. It is loaded for each signature, since a TPM has room for very few objects.
type tpmKey struct {
	path    string
	public  crypto.PublicKey
	area    tpm2.TPMTPublic
	private tpm2.TPM2BPrivate
}

func (k *tpmKey) Public() crypto.PublicKey { return k.public }

func (k *tpmKey) Sign(_ io.Reader, digest []byte, opts crypto.SignerOpts) (signature []byte, err error) {
	if opts.HashFunc() != crypto.SHA512 {
		return nil, errors.New("a contract key in a TPM signs SHA-512 digests only")
	}
	err = useTPM(k.path, func(t *chip) error {
		signature, err = k.sign(t, digest)
		return err
	})
	return signature, err
}

func (k *tpmKey) sign(t *chip, digest []byte) ([]byte, error) {
	loaded, err := tpm2.Load{ParentHandle: t.storage, InPrivate: k.private, InPublic: tpm2.New2B(k.area)}.Execute(t.link)
	if err != nil {
		return nil, fmt.Errorf("loading the contract key: %w", err)
	}
	defer func() { _ = t.flush(loaded.ObjectHandle) }() // a full TPM shows at the next Load
	session := tpm2.Policy(tpm2.TPMAlgSHA512, 16, func(link transport.TPM, handle tpm2.TPMISHPolicy, nonce tpm2.TPM2BNonce) error {
		_, err := tpm2.PolicySecret{AuthHandle: t.storage, PolicySession: handle, NonceTPM: nonce}.Execute(link)
		return err
	})
	signed, err := tpm2.Sign{
		KeyHandle: tpm2.AuthHandle{Handle: loaded.ObjectHandle, Name: loaded.Name, Auth: session},
		Digest:    tpm2.TPM2BDigest{Buffer: digest},
		InScheme: tpm2.TPMTSigScheme{
			Scheme:  tpm2.TPMAlgECDSA,
			Details: tpm2.NewTPMUSigScheme(tpm2.TPMAlgECDSA, &tpm2.TPMSSchemeHash{HashAlg: tpm2.TPMAlgSHA512}),
		},
		Validation: tpm2.TPMTTKHashCheck{Tag: tpm2.TPMSTHashCheck, Hierarchy: tpm2.TPMRHNull},
	}.Execute(t.link)
	if err != nil {
		return nil, fmt.Errorf("signing: %w", err)
	}
	pair, err := signed.Signature.Signature.ECDSA()
	if err != nil {
		return nil, err
	}
	return asn1.Marshal([]*big.Int{new(big.Int).SetBytes(pair.SignatureR.Buffer), new(big.Int).SetBytes(pair.SignatureS.Buffer)})
}
