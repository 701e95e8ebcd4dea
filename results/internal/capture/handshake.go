package capture

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"crypto/tls"
	"fmt"

	"golang.org/x/crypto/cryptobyte"

	"v2gbench/results/timeline"
)

const (
	handshakeHeaderLen = 4
	maxHandshake       = 1 << 18

	clientHello = 1
	serverHello = 2
	finished    = 20
	keyUpdate   = 24
)

var handshakeNames = map[uint8]string{
	0: "HelloRequest", clientHello: "ClientHello", serverHello: "ServerHello", 4: "NewSessionTicket", 5: "EndOfEarlyData",
	8: "EncryptedExtensions", 11: "Certificate", 12: "ServerKeyExchange", 13: "CertificateRequest", 14: "ServerHelloDone",
	15: "CertificateVerify", 16: "ClientKeyExchange", finished: "Finished", 22: "CertificateStatus", keyUpdate: "KeyUpdate",
}

var alertNames = map[uint8]string{
	0: "close_notify", 10: "unexpected_message", 20: "bad_record_mac", 21: "decryption_failed", 22: "record_overflow",
	30: "decompression_failure", 40: "handshake_failure", 42: "bad_certificate", 43: "unsupported_certificate",
	44: "certificate_revoked", 45: "certificate_expired", 46: "certificate_unknown", 47: "illegal_parameter", 48: "unknown_ca",
	49: "access_denied", 50: "decode_error", 51: "decrypt_error", 70: "protocol_version", 71: "insufficient_security",
	80: "internal_error", 86: "inappropriate_fallback", 90: "user_canceled", 100: "no_renegotiation", 109: "missing_extension",
	110: "unsupported_extension", 112: "unrecognized_name", 113: "bad_certificate_status_response", 115: "unknown_psk_identity",
	116: "certificate_required", 120: "no_application_protocol",
}

func alertName(code uint8) string { return cmp.Or(alertNames[code], fmt.Sprintf("alert_%d", code)) }

// retryRandom marks a ServerHello as a HelloRetryRequest (RFC 8446, 4.1.3).
var retryRandom = sha256.Sum256([]byte("HelloRetryRequest"))

func (t *tlsConn) handshakeBytes(from int, content []byte) {
	end := &t.ends[from]
	rest := append(end.handshake, content...)
	for len(rest) >= handshakeHeaderLen {
		n := handshakeHeaderLen + (int(rest[1])<<16 | int(rest[2])<<8 | int(rest[3]))
		if n > maxHandshake {
			rest = nil
		}
		if n > len(rest) {
			break
		}
		t.handshakeMessage(from, bytes.Clone(rest[:n]))
		rest = rest[n:]
	}
	end.handshake = rest
}

func (t *tlsConn) handshakeMessage(from int, wire []byte) {
	c, end, kind, body := t.conn, &t.ends[from], wire[0], wire[handshakeHeaderLen:]
	event := &timeline.TLSHandshake{
		Stamp: c.r.now, Conn: c.id, Party: parties[from], Name: cmp.Or(handshakeNames[kind], fmt.Sprintf("type %d", kind)), Wire: wire,
	}
	c.r.emit(event)
	switch s := suites[t.suite]; {
	case kind == clientHello && len(body) >= 2+randomLen:
		t.greeted, t.randoms[client] = true, [randomLen]byte(body[2:])
	case kind == serverHello && len(body) >= 2+randomLen:
		if t.randoms[server] = [randomLen]byte(body[2:]); t.randoms[server] == retryRandom {
			event.Name, t.version = "HelloRetryRequest", tls.VersionTLS13
		} else {
			t.serverHello(body)
		}
	case kind == finished:
		if secret := t.secrets[labelTraffic[from]]; t.version == tls.VersionTLS13 && end.traffic == nil {
			end.traffic, end.open, end.seq = secret, s.opener13(secret), 0
		}
		t.finish(from)
	case kind == keyUpdate && end.traffic != nil && s.hash != nil:
		end.traffic = s.expand(end.traffic, "traffic upd", s.hash().Size())
		end.open, end.seq = s.opener13(end.traffic), 0
	}
}

func (t *tlsConn) serverHello(body cryptobyte.String) {
	const encryptThenMAC, supportedVersions = 22, 43
	var session, extensions, value cryptobyte.String
	var version, suite, extension uint16
	if !body.ReadUint16(&version) || !body.Skip(randomLen) || !body.ReadUint8LengthPrefixed(&session) || !body.ReadUint16(&suite) {
		return
	}
	t.version, t.suite, t.encryptThenMAC = version, suite, false
	if body.Skip(1) && body.ReadUint16LengthPrefixed(&extensions) {
		for extensions.ReadUint16(&extension) && extensions.ReadUint16LengthPrefixed(&value) {
			switch extension {
			case encryptThenMAC:
				t.encryptThenMAC = true
			case supportedVersions:
				value.ReadUint16(&t.version)
			}
		}
	}
	t.secrets = map[string][]byte{}
	t.findSecrets()
	if t.version == tls.VersionTLS13 {
		for from := range t.ends {
			t.ends[from].open = t.opener(from)
		}
	}
}
