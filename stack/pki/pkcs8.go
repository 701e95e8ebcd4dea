package pki

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/pbkdf2"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/asn1"
	"errors"
)

// encryptedKey is an EncryptedPrivateKeyInfo under PBES2 (RFC 8018), which is what OpenSSL writes.
type encryptedKey struct {
	Algorithm struct {
		PBES2      asn1.ObjectIdentifier
		Parameters struct {
			KDF struct {
				PBKDF2     asn1.ObjectIdentifier
				Parameters struct {
					Salt       []byte
					Iterations int
					KeyLength  int                                `asn1:"optional"`
					PRF        struct{ ID asn1.ObjectIdentifier } `asn1:"optional"`
				}
			}
			Cipher struct {
				ID asn1.ObjectIdentifier
				IV []byte
			}
		}
	}
	Data []byte
}

const maxIterations = 2_000_000

var cbcKeySizes = map[string]int{"2.16.840.1.101.3.4.1.2": 16, "2.16.840.1.101.3.4.1.22": 24, "2.16.840.1.101.3.4.1.42": 32}

func decryptPKCS8(der []byte, password string) ([]byte, error) {
	var k encryptedKey
	_, err := asn1.Unmarshal(der, &k)
	kdf, cbc := k.Algorithm.Parameters.KDF.Parameters, k.Algorithm.Parameters.Cipher
	size := cbcKeySizes[cbc.ID.String()]
	if err != nil || size == 0 || len(cbc.IV) != aes.BlockSize || len(k.Data)%aes.BlockSize != 0 || kdf.Iterations > maxIterations {
		return nil, errors.New("the key is not encrypted with PBKDF2 and AES-CBC; convert it with openssl pkey")
	}
	hash := sha256.New
	if len(kdf.PRF.ID) == 0 {
		hash = sha1.New
	}
	secret, err := pbkdf2.Key(hash, password, kdf.Salt, kdf.Iterations, size)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(secret)
	if err != nil {
		return nil, err
	}
	plain := make([]byte, len(k.Data))
	cipher.NewCBCDecrypter(block, cbc.IV).CryptBlocks(plain, k.Data)
	padding, err := asn1.Unmarshal(plain, new(privateKeyInfo))
	if err != nil {
		return nil, errPassword
	}
	return plain[:len(plain)-len(padding)], nil
}
