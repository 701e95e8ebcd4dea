package pki

import (
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdsa"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"

	"github.com/cloudflare/circl/dh/x448"
	"github.com/cloudflare/circl/sign/ed448"
)

// ivSize holds the length of each wrapping's initialization vector (V2G2-815, V2G20-2499, V2G20-3391).
var ivSize = map[Wrapping]int{WrapISO2: aes.BlockSize, WrapSECP521: 12, WrapX448: 11}

const (
	tagSize      = 16
	p521KeySize  = 66
	iso2KeySize  = 32
	ivSizeOf2022 = 12 // of X448_EncryptedPrivateKey before the amendment
)

// sessionKey is the concatenation KDF of NIST SP 800-56A with algorithm 1 and parties U and V (V2G2-818, V2G20-2535).
func (d *Delivery) sessionKey(secret []byte) (cipher.Block, error) {
	input := slices.Concat([]byte{0, 0, 0, 1}, secret, []byte{1, 'U', 'V'})
	if d.Wrapping == WrapISO2 {
		return aes.NewCipher(digest(crypto.SHA256, input)[:16])
	}
	return aes.NewCipher(digest(crypto.SHA512, input)[:32])
}

// aad ties the key to the vehicle and to the certificate (V2G20-3388).
func (d *Delivery) aad(receiver Chain) []byte {
	return fmt.Appendf(nil, "%s%X", receiver.ID(), d.Contract[0].SubjectKeyId)
}

// encrypt wraps a contract's key for the receiver (V2G20-3390).
func (d *Delivery) encrypt(standard Standard, key crypto.Signer, receiver Chain) error {
	var secret, plain []byte
	var err error
	switch key := key.(type) {
	case ed448.PrivateKey:
		d.Wrapping, plain = WrapX448, key.Seed()
		secret, err = d.agreeX448(receiver)
	case *ecdsa.PrivateKey:
		if plain, err = key.Bytes(); err != nil {
			return err
		}
		d.Wrapping = WrapISO2
		if standard == ISO20 {
			// A P-256 test key is padded to the field's fixed length.
			d.Wrapping, plain = WrapSECP521, append(make([]byte, p521KeySize-len(plain)), plain...)
		}
		secret, err = d.agreeECDH(receiver)
	default:
		return fail(NoCertificate, d.Contract[0], "has a key that cannot be exported")
	}
	if err != nil {
		return err
	}
	block, err := d.sessionKey(secret)
	if err != nil {
		return err
	}
	iv := make([]byte, ivSize[d.Wrapping])
	rand.Read(iv)
	if d.Wrapping == WrapISO2 {
		cipher.NewCBCEncrypter(block, iv).CryptBlocks(plain, plain)
		d.EncryptedKey = slices.Concat(iv, plain)
		return nil
	}
	gcm, err := cipher.NewGCMWithNonceSize(block, len(iv))
	if err != nil {
		return err
	}
	d.EncryptedKey = slices.Concat(iv, gcm.Seal(nil, iv, plain, d.aad(receiver)))
	return nil
}

func (d *Delivery) agreeECDH(receiver Chain) ([]byte, error) {
	public, ok := receiver[0].PublicKey.(*ecdsa.PublicKey)
	if !ok {
		return nil, fail(WrongAlgorithm, receiver[0], "has no key for ECDH")
	}
	static, err := public.ECDH()
	if err != nil {
		return nil, err
	}
	ephemeral, err := static.Curve().GenerateKey(rand.Reader)
	if err != nil {
		return nil, err
	}
	d.DHPublicKey = ephemeral.PublicKey().Bytes()
	return ephemeral.ECDH(static)
}

func (d *Delivery) agreeX448(receiver Chain) ([]byte, error) {
	var ephemeral, public, secret x448.Key
	rand.Read(ephemeral[:])
	x448.KeyGen(&public, &ephemeral)
	if static := x448Key(receiver[0]); static == nil || !x448.Shared(&secret, &ephemeral, static) {
		return nil, fail(WrongAlgorithm, receiver[0], "has no usable X448 key in its subjectInfoAccess")
	}
	d.DHPublicKey = append([]byte{0}, public[:]...) // 456 bits, not padded further (V2G20-3389)
	return secret[:], nil
}

// secret is the receiver's side of the agreement.
func (d *Delivery) secret(c *Credential) ([]byte, error) {
	if d.Wrapping == WrapX448 {
		var secret x448.Key
		if len(c.x448) != x448.Size {
			return nil, errors.New("the provisioning certificate has no X448 key")
		}
		if public := trimX448(d.DHPublicKey); public == nil || !x448.Shared(&secret, (*x448.Key)(c.x448), public) {
			return nil, errors.New("DHPublicKey is no X448 key")
		}
		return secret[:], nil
	}
	key, ok := c.Key.(*ecdsa.PrivateKey)
	if !ok {
		return nil, errors.New("the receiver's key cannot do ECDH")
	}
	static, err := key.ECDH()
	if err != nil {
		return nil, err
	}
	public, err := static.Curve().NewPublicKey(d.DHPublicKey)
	if err != nil {
		return nil, errors.New("DHPublicKey is no uncompressed point on the receiver's curve")
	}
	return static.ECDH(public)
}

// decrypt fails for a key that was not wrapped for c (V2G20-3392, V2G20-3393, V2G20-3394).
func (d *Delivery) decrypt(c *Credential) (crypto.Signer, error) {
	n, known := ivSize[d.Wrapping]
	if !known {
		return nil, fmt.Errorf("no wrapping %q", d.Wrapping)
	}
	want := n + map[Wrapping]int{WrapISO2: iso2KeySize, WrapSECP521: p521KeySize + tagSize, WrapX448: ed448.SeedSize + tagSize}[d.Wrapping]
	// Some -2 back ends add a block of padding, which the standard does without.
	if size := len(d.EncryptedKey); size != want && (d.Wrapping != WrapISO2 || size != want+aes.BlockSize) {
		return nil, fmt.Errorf("it has %d bytes, not %d", size, want)
	}
	secret, err := d.secret(c)
	if err != nil {
		return nil, err
	}
	block, err := d.sessionKey(secret)
	if err != nil {
		return nil, err
	}
	if d.Wrapping == WrapISO2 {
		plain := make([]byte, iso2KeySize)
		cipher.NewCBCDecrypter(block, d.EncryptedKey[:n]).CryptBlocks(plain, d.EncryptedKey[n:want])
		return ecdsa.ParseRawPrivateKey(P256.curve(), plain)
	}
	plain, err := d.open(block, n, c.Chain)
	if d.Wrapping == WrapX448 {
		return d.ed448Key(plain, err, block, c.Chain)
	}
	if err != nil {
		return nil, err
	}
	if FamilyOf(d.Contract[0].PublicKey) == P256 {
		return ecdsa.ParseRawPrivateKey(P256.curve(), plain[p521KeySize-iso2KeySize:])
	}
	return ecdsa.ParseRawPrivateKey(P521.curve(), plain)
}

func (d *Delivery) open(block cipher.Block, ivSize int, receiver Chain) ([]byte, error) {
	gcm, err := cipher.NewGCMWithNonceSize(block, ivSize)
	if err != nil {
		return nil, err
	}
	plain, err := gcm.Open(nil, d.EncryptedKey[:ivSize], d.EncryptedKey[ivSize:], d.aad(receiver))
	if err != nil {
		return nil, errors.New("its tag does not match: it is for another vehicle, or was made with other additional data")
	}
	return plain, nil
}

// ed448Key falls back on the layout of 2022, whose 56 bytes are one short of an Ed448 key: a zero at either end.
func (d *Delivery) ed448Key(plain []byte, err error, block cipher.Block, receiver Chain) (crypto.Signer, error) {
	if err == nil {
		return ed448.NewKeyFromSeed(plain), nil
	}
	short, errOf2022 := d.open(block, ivSizeOf2022, receiver)
	if errOf2022 != nil {
		return nil, err
	}
	if key := ed448.NewKeyFromSeed(append([]byte{0}, short...)); matches(key, d.Contract[0]) {
		return key, nil
	}
	return ed448.NewKeyFromSeed(append(short, 0)), nil
}
