package tlswire

import (
	"bytes"
	"encoding/hex"
	"strings"
	"sync"
)

// Keys holds the secrets of an NSS key log. The zero value is empty, and it is safe for concurrent use.
type Keys struct {
	mu      sync.Mutex
	secrets map[keyName][]byte
	partial []byte
}

type keyName struct{ label, clientRandom string }

const maxLine = 512

// Write takes key-log text, in pieces of any size. Lines that hold no secret are ignored.
func (k *Keys) Write(text []byte) (int, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	lines := bytes.Split(append(k.partial, text...), []byte("\n"))
	// The last line counts too, as a file may lack its final newline; more of it replaces what it gave.
	for _, line := range lines {
		k.add(strings.Fields(string(line)))
	}
	last := lines[len(lines)-1]
	k.partial = bytes.Clone(last[:min(len(last), maxLine)])
	return len(text), nil
}

func (k *Keys) add(fields []string) {
	if len(fields) != 3 {
		return
	}
	random, err := hex.DecodeString(fields[1])
	if err != nil || len(random) != randomSize {
		return
	}
	secret, err := hex.DecodeString(fields[2])
	if err != nil || len(secret) != 32 && len(secret) != 48 {
		return
	}
	if k.secrets == nil {
		k.secrets = map[keyName][]byte{}
	}
	k.secrets[keyName{strings.ToUpper(fields[0]), string(random)}] = secret
}

// Len returns the number of secrets.
func (k *Keys) Len() int {
	k.mu.Lock()
	defer k.mu.Unlock()
	return len(k.secrets)
}

func (k *Keys) secret(label string, clientRandom []byte) []byte {
	if k == nil {
		return nil
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.secrets[keyName{label, string(clientRandom)}]
}
