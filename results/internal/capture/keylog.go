package capture

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	maxKeyLog   = 64 << 20
	maxSecrets  = 1 << 18
	randomLen   = 32
	labelMaster = "CLIENT_RANDOM"
)

// The labels of the TLS 1.3 secrets, by end.
var (
	labelHandshake = [...]string{client: "CLIENT_HANDSHAKE_TRAFFIC_SECRET", server: "SERVER_HANDSHAKE_TRAFFIC_SECRET"}
	labelTraffic   = [...]string{client: "CLIENT_TRAFFIC_SECRET_0", server: "SERVER_TRAFFIC_SECRET_0"}
	labels         = slices.Concat([]string{labelMaster}, labelHandshake[:], labelTraffic[:])
)

// A KeyLog holds TLS secrets by the client random of their connection.
type KeyLog struct {
	secrets map[secretName][]byte
}

type secretName struct {
	label  string
	random [randomLen]byte
}

// ReadKeyLog reads the format of SSLKEYLOGFILE, as UTF-8 or UTF-16. It passes over lines that are of no use, as
// such a file is often cut off or mixed with other output, but fails if no line is.
func ReadKeyLog(r io.Reader) (*KeyLog, error) {
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(r, unicode.BOMOverride(transform.Nop)), maxKeyLog+1))
	if err != nil {
		return nil, err
	}
	if len(text) > maxKeyLog {
		return nil, fmt.Errorf("it is larger than %d MiB; keep only the lines of this capture", maxKeyLog>>20)
	}
	keys := &KeyLog{}
	// Without its zeros, UTF-16 that has no byte order mark is ASCII.
	switch taken := keys.add(bytes.ReplaceAll(text, []byte{0}, nil)); {
	case taken == 0:
		return nil, errors.New("it holds no TLS secret; a line should read CLIENT_RANDOM or a TLS 1.3 label, 64 hex digits, and the secret in hex")
	case taken > maxSecrets:
		return nil, fmt.Errorf("it holds more than %d secrets; keep only the lines of this capture", maxSecrets)
	}
	return keys, nil
}

// add counts the secrets that it took. When the log is full it starts afresh: the latest are the ones that a capture needs.
func (k *KeyLog) add(text []byte) (taken int) {
	for line := range bytes.FieldsFuncSeq(text, func(r rune) bool { return r == '\n' || r == '\r' }) {
		const longest = 512
		if len(line) > longest {
			continue
		}
		words := strings.Fields(strings.Trim(string(line), "\ufeff\x00\x1a"))
		if len(words) < 3 {
			continue
		}
		label := slices.Index(labels, strings.ToUpper(words[0]))
		random, randomErr := hex.DecodeString(words[1])
		secret, secretErr := hex.DecodeString(words[2])
		if label < 0 || randomErr != nil || secretErr != nil || len(random) != randomLen || len(secret) != 32 && len(secret) != 48 {
			continue
		}
		if k.secrets == nil || len(k.secrets) == maxSecrets {
			k.secrets = map[secretName][]byte{}
		}
		k.secrets[secretName{labels[label], [randomLen]byte(random)}] = secret
		taken++
	}
	return taken
}

// publish takes the secrets of a UDP datagram, which is how test stacks hand them to a listener, and says if it had any.
func (k *KeyLog) publish(datagram []byte) bool {
	return (bytes.HasPrefix(datagram, []byte("CLIENT_")) || bytes.HasPrefix(datagram, []byte("SERVER_"))) && k.add(datagram) > 0
}

func (k *KeyLog) get(name secretName) []byte {
	if k == nil {
		return nil
	}
	return k.secrets[name]
}
