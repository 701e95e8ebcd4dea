package v2gtls

import (
	"net"

	"golang.org/x/crypto/cryptobyte"
)

// A tap lies beneath the engine. It reports the ciphertext, and keeps a ClientHello, of whose extensions
// crypto/tls hands out only the numbers.
type tap struct {
	net.Conn
	report  func(sent bool, data []byte)
	keeping bool
	kept    cryptobyte.String // bounded by the engine's limit on a hello
}

func (t *tap) Read(p []byte) (int, error) {
	n, err := t.Conn.Read(p)
	if t.keeping {
		t.kept = append(t.kept, p[:n]...)
	}
	if t.report != nil && n > 0 {
		t.report(false, p[:n])
	}
	return n, err
}

func (t *tap) Write(p []byte) (int, error) {
	n, err := t.Conn.Write(p)
	if t.report != nil && n > 0 {
		t.report(true, p[:n])
	}
	return n, err
}

// firstMessage returns the first handshake message that came in, however many records it took, and stops keeping.
func (t *tap) firstMessage() []byte {
	const handshakeRecord = 22
	records := t.kept
	t.keeping, t.kept = false, nil
	var stream, fragment cryptobyte.String
	var kind uint8
	for records.ReadUint8(&kind) && records.Skip(2) && records.ReadUint16LengthPrefixed(&fragment) {
		if kind == handshakeRecord {
			stream = append(stream, fragment...)
		}
	}
	if rest := stream; rest.Skip(1) && rest.ReadUint24LengthPrefixed(&fragment) {
		return stream[:len(stream)-len(rest)]
	}
	return nil
}
