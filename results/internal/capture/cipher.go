package capture

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/binary"
	"hash"
	"slices"

	"golang.org/x/crypto/chacha20poly1305"
)

// A suite says how a cipher suite protects records: with aead, or else with AES-CBC and mac.
type suite struct {
	keyLen, ivLen int
	hash          func() hash.Hash
	aead          func(key []byte) (cipher.AEAD, error)
	mac           func() hash.Hash
}

var suites = func() map[uint16]suite {
	all := map[uint16]suite{}
	add := func(s suite, ids ...uint16) {
		for _, id := range ids {
			all[id] = s
		}
	}
	add(suite{16, 12, sha256.New, newGCM, nil}, 0x1301)
	add(suite{32, 12, sha512.New384, newGCM, nil}, 0x1302)
	add(suite{32, 12, sha256.New, chacha20poly1305.New, nil}, 0x1303, 0xcca8, 0xcca9)
	add(suite{16, 4, sha256.New, newGCM, nil}, 0xc02b, 0xc02d, 0xc02f, 0x009c, 0x009e)
	add(suite{32, 4, sha512.New384, newGCM, nil}, 0xc02c, 0xc02e, 0xc030, 0x009d, 0x009f)
	add(suite{16, 0, sha256.New, nil, sha256.New}, 0xc023, 0xc025, 0xc027, 0x003c)
	add(suite{32, 0, sha512.New384, nil, sha512.New384}, 0xc024, 0xc026, 0xc028)
	add(suite{16, 0, sha256.New, nil, sha1.New}, 0xc004, 0xc009, 0xc013, 0x002f)
	add(suite{32, 0, sha256.New, nil, sha1.New}, 0xc005, 0xc00a, 0xc014, 0x0035)
	return all
}()

func newGCM(key []byte) (cipher.AEAD, error) {
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCM(block)
}

// An opener decrypts one direction's record with this sequence number, if it is authentic, and gives its content type.
type opener func(seq uint64, record []byte) (kind uint8, plain []byte, ok bool)

// opener12 expands a master secret (RFC 5246, 6.3).
func (s suite) opener12(master []byte, randoms [2][randomLen]byte, from int, encryptThenMAC bool) opener {
	macLen := 0
	if s.mac != nil {
		macLen = s.mac().Size()
	}
	keys := s.prf(master, slices.Concat([]byte("key expansion"), randoms[server][:], randoms[client][:]), 2*(macLen+s.keyLen+s.ivLen))
	own := func(n int) []byte {
		key := keys[from*n:][:n]
		keys = keys[2*n:]
		return key
	}
	macKey, key, iv := own(macLen), own(s.keyLen), own(s.ivLen)
	if s.aead == nil {
		block, _ := aes.NewCipher(key) // the length is right
		return cbc{block, hmac.New(s.mac, macKey), encryptThenMAC}.open
	}
	aead, _ := s.aead(key)
	explicit := aead.NonceSize() - len(iv)
	return func(seq uint64, record []byte) (uint8, []byte, bool) {
		body := record[recordHeaderLen:]
		size := len(body) - explicit - aead.Overhead()
		if size < 0 {
			return 0, nil, false
		}
		nonce := slices.Concat(iv, body[:explicit])
		if explicit == 0 {
			nonce = sequenced(iv, seq)
		}
		plain, err := aead.Open(nil, nonce, body[explicit:], authenticated(seq, record, size))
		return record[0], plain, err == nil
	}
}

func (s suite) prf(secret, seed []byte, n int) []byte {
	mac := hmac.New(s.hash, secret)
	var out []byte
	for a := seed; len(out) < n; {
		a = digest(mac, a)
		out = append(out, digest(mac, a, seed)...)
	}
	return out
}

func digest(mac hash.Hash, parts ...[]byte) []byte {
	mac.Reset()
	for _, part := range parts {
		mac.Write(part)
	}
	return mac.Sum(nil)
}

// authenticated is what TLS 1.2 protects besides the content.
func authenticated(seq uint64, record []byte, size int) []byte {
	return binary.BigEndian.AppendUint16(append(binary.BigEndian.AppendUint64(make([]byte, 0, 13), seq), record[:3]...), uint16(size))
}

func sequenced(iv []byte, seq uint64) []byte {
	nonce := slices.Clone(iv)
	tail := nonce[len(nonce)-8:]
	binary.BigEndian.PutUint64(tail, binary.BigEndian.Uint64(tail)^seq)
	return nonce
}

type cbc struct {
	block          cipher.Block
	mac            hash.Hash
	encryptThenMAC bool // RFC 7366
}

func (c cbc) open(seq uint64, record []byte) (uint8, []byte, bool) {
	verify := func(signed []byte) ([]byte, bool) {
		n := len(signed) - c.mac.Size()
		if n < 0 {
			return nil, false
		}
		return signed[:n], hmac.Equal(signed[n:], digest(c.mac, authenticated(seq, record, n), signed[:n]))
	}
	first, second := c.decrypt, verify
	if c.encryptThenMAC {
		first, second = second, first
	}
	plain, ok := first(record[recordHeaderLen:])
	if ok {
		plain, ok = second(plain)
	}
	return record[0], plain, ok
}

func (c cbc) decrypt(body []byte) ([]byte, bool) {
	if len(body) < 2*aes.BlockSize || len(body)%aes.BlockSize != 0 {
		return nil, false
	}
	plain := make([]byte, len(body)-aes.BlockSize)
	cipher.NewCBCDecrypter(c.block, body[:aes.BlockSize]).CryptBlocks(plain, body[aes.BlockSize:])
	n := len(plain) - 1 - int(plain[len(plain)-1])
	return plain[:max(0, n)], n >= 0
}

// opener13 expands a traffic secret (RFC 8446, 7.3). Without one, or for a suite of another version, it returns nil.
func (s suite) opener13(secret []byte) opener {
	if secret == nil || s.ivLen != chacha20poly1305.NonceSize {
		return nil
	}
	aead, err := s.aead(s.expand(secret, "key", s.keyLen))
	if err != nil {
		return nil
	}
	iv := s.expand(secret, "iv", s.ivLen)
	return func(seq uint64, record []byte) (uint8, []byte, bool) {
		plain, _ := aead.Open(nil, sequenced(iv, seq), record[recordHeaderLen:], record[:recordHeaderLen])
		for n := len(plain) - 1; n >= 0; n-- {
			if plain[n] != 0 {
				return plain[n], plain[:n], true
			}
		}
		return 0, nil, false
	}
}

func (s suite) expand(secret []byte, label string, n int) []byte {
	label = "tls13 " + label
	info := append(append([]byte{0, byte(n), byte(len(label))}, label...), 0)
	key, _ := hkdf.Expand(s.hash, secret, string(info), n) // fails only for lengths far beyond these
	return key
}
