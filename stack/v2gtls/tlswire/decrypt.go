package tlswire

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/tls"
	"encoding/binary"
	"hash"
	"slices"

	"golang.org/x/crypto/chacha20poly1305"
)

// A protection is how a suite encrypts records.
type protection struct {
	keySize int
	prf     func() hash.Hash
	mac     func() hash.Hash // for CBC
	chacha  bool
}

var protections = []struct {
	protection
	suites []uint16
}{
	{protection{keySize: 16, prf: sha256.New, mac: sha256.New}, []uint16{0xc023, 0xc025, 0xc027, 0xc029}},
	{protection{keySize: 32, prf: sha512.New384, mac: sha512.New384}, []uint16{0xc024, 0xc026, 0xc028, 0xc02a}},
	{protection{keySize: 16, prf: sha256.New, mac: sha1.New}, []uint16{0xc004, 0xc009, 0xc013}},
	{protection{keySize: 32, prf: sha256.New, mac: sha1.New}, []uint16{0xc005, 0xc00a, 0xc014}},
	{protection{keySize: 16, prf: sha256.New}, []uint16{0x1301, 0xc02b, 0xc02d, 0xc02f}},
	{protection{keySize: 32, prf: sha512.New384}, []uint16{0x1302, 0xc02c, 0xc02e, 0xc030}},
	{protection{keySize: 32, prf: sha256.New, chacha: true}, []uint16{0x1303, 0xcca8, 0xcca9}},
}

func protectionOf(suite uint16) (protection, bool) {
	for _, p := range protections {
		if slices.Contains(p.suites, suite) {
			return p.protection, true
		}
	}
	return protection{}, false
}

func (p protection) aead(key []byte) cipher.AEAD {
	// The table's key sizes leave no error possible.
	if p.chacha {
		aead, _ := chacha20poly1305.New(key)
		return aead
	}
	block, _ := aes.NewCipher(key)
	aead, _ := cipher.NewGCM(block)
	return aead
}

// An opener authenticates and decrypts a whole record into new memory.
type opener func(sequence uint64, record []byte) ([]byte, bool)

func (d *Decoder) open(dir *direction, record []byte) (kind byte, plain []byte, ok bool) {
	p, known := protectionOf(d.suite)
	switch {
	case !known:
		return 0, nil, false
	case d.version == tls.VersionTLS13:
		if plain, ok = d.open13(p, dir, record); !ok {
			return 0, nil, false
		}
		if plain = bytes.TrimRight(plain, "\x00"); len(plain) == 0 {
			return 0, nil, false
		}
		return plain[len(plain)-1], plain[:len(plain)-1], true
	}
	if dir.opener == nil && d.version == tls.VersionTLS12 {
		dir.opener = d.opener12(p, dir.fromClient)
	}
	if dir.opener != nil {
		plain, ok = dir.opener(dir.sequence, record)
	}
	dir.sequence++
	return record[0], plain, ok
}

// maxMissed bounds the search for the first application record when the handshake secrets are not in the log.
const maxMissed = 64

func (d *Decoder) open13(p protection, dir *direction, record []byte) ([]byte, bool) {
	side := map[bool]string{true: "CLIENT", false: "SERVER"}[dir.fromClient]
	application := side + "_TRAFFIC_SECRET_0"
	if dir.opener == nil {
		label := side + "_HANDSHAKE_TRAFFIC_SECRET"
		if dir.finished {
			label = application
		}
		dir.secret = d.keys.secret(label, d.clientRandom)
		dir.opener = p.opener13(dir.secret)
	}
	dir.sequence++
	if dir.opener != nil {
		if plain, ok := dir.opener(dir.sequence-1, record); ok {
			return plain, true
		}
	}
	dir.missed++
	secret := d.keys.secret(application, d.clientRandom)
	if dir.finished || secret == nil || dir.missed > maxMissed {
		return nil, false
	}
	open := p.opener13(secret)
	for sequence := range dir.missed {
		if plain, ok := open(sequence, record); ok {
			dir.finished, dir.secret, dir.opener, dir.sequence = true, secret, open, sequence+1
			return plain, true
		}
	}
	return nil, false
}

func (d *Decoder) updateKey(dir *direction) {
	if p, ok := protectionOf(d.suite); ok && dir.secret != nil {
		dir.secret = p.expand(dir.secret, "traffic upd", p.prf().Size())
		dir.opener, dir.sequence = p.opener13(dir.secret), 0
	}
}

// expand is HKDF-Expand-Label of RFC 8446 7.1, with an empty context.
func (p protection) expand(secret []byte, label string, size int) []byte {
	label = "tls13 " + label
	out, _ := hkdf.Expand(p.prf, secret, string([]byte{0, byte(size), byte(len(label))})+label+"\x00", size) // fails only for a huge size
	return out
}

func (p protection) opener13(secret []byte) opener {
	if secret == nil {
		return nil
	}
	aead, iv := p.aead(p.expand(secret, "key", p.keySize)), p.expand(secret, "iv", 12)
	return func(sequence uint64, record []byte) ([]byte, bool) {
		plain, err := aead.Open(nil, nonce(iv, sequence), record[HeaderSize:], record[:HeaderSize])
		return plain, err == nil
	}
}

func nonce(iv []byte, sequence uint64) []byte {
	return binary.BigEndian.AppendUint64(bytes.Clone(iv[:4]), binary.BigEndian.Uint64(iv[4:])^sequence)
}

func mac(hash func() hash.Hash, key []byte, parts ...[]byte) []byte {
	h := hmac.New(hash, key)
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}

// keyBlock expands the master secret (RFC 5246 6.3) and returns one direction's share of each size.
func (d *Decoder) keyBlock(p protection, master []byte, fromClient bool, sizes ...int) [][]byte {
	seed := slices.Concat([]byte("key expansion"), d.serverRandom, d.clientRandom)
	var block []byte
	var keys [][]byte
	a := seed
	for _, size := range sizes {
		for len(block) < 2*size {
			a = mac(p.prf, master, a)
			block = append(block, mac(p.prf, master, a, seed)...)
		}
		key := block[size : 2*size : 2*size]
		if fromClient {
			key = block[:size:size]
		}
		keys, block = append(keys, key), block[2*size:]
	}
	return keys
}

// pseudoHeader is what TLS 1.2 authenticates beside the content.
func pseudoHeader(sequence uint64, record []byte, size int) []byte {
	return binary.BigEndian.AppendUint16(append(binary.BigEndian.AppendUint64(nil, sequence), record[:3]...), uint16(size))
}

func (d *Decoder) opener12(p protection, fromClient bool) opener {
	master := d.keys.secret("CLIENT_RANDOM", d.clientRandom)
	if master == nil {
		return nil
	}
	if p.mac != nil {
		keys := d.keyBlock(p, master, fromClient, p.mac().Size(), p.keySize)
		return p.cbc(keys[0], keys[1], d.encryptThenMAC)
	}
	explicit := 8 // bytes of the nonce that GCM sends along
	if p.chacha {
		explicit = 0
	}
	keys := d.keyBlock(p, master, fromClient, p.keySize, 12-explicit)
	aead := p.aead(keys[0])
	return func(sequence uint64, record []byte) ([]byte, bool) {
		body := record[HeaderSize:]
		size := len(body) - explicit - aead.Overhead()
		if size < 0 {
			return nil, false
		}
		iv := slices.Concat(keys[1], body[:explicit])
		if p.chacha {
			iv = nonce(iv, sequence)
		}
		plain, err := aead.Open(nil, iv, body[explicit:], pseudoHeader(sequence, record, size))
		return plain, err == nil
	}
}

func (p protection) cbc(macKey, key []byte, encryptThenMAC bool) opener {
	block, _ := aes.NewCipher(key)
	return func(sequence uint64, record []byte) ([]byte, bool) {
		authentic := func(data []byte) ([]byte, bool) {
			size := len(data) - len(macKey)
			if size < 0 {
				return nil, false
			}
			return data[:size], hmac.Equal(data[size:], mac(p.mac, macKey, pseudoHeader(sequence, record, size), data[:size]))
		}
		body, ok := record[HeaderSize:], true
		if encryptThenMAC {
			body, ok = authentic(body)
		}
		if !ok || len(body) < 2*aes.BlockSize || len(body)%aes.BlockSize != 0 {
			return nil, false
		}
		plain := make([]byte, len(body)-aes.BlockSize)
		cipher.NewCBCDecrypter(block, body[:aes.BlockSize]).CryptBlocks(plain, body[aes.BlockSize:])
		size := len(plain) - 1 - int(plain[len(plain)-1])
		switch {
		case size < 0:
			return nil, false
		case encryptThenMAC:
			return plain[:size], true
		}
		return authentic(plain[:size])
	}
}
