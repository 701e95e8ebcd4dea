package tlswire

import (
	"bytes"
	"crypto/tls"
	"fmt"
)

// Handshake message types.
const (
	TypeClientHello         = 1
	TypeServerHello         = 2
	TypeEncryptedExtensions = 8
	TypeCertificate         = 11
	TypeServerKeyExchange   = 12
	TypeCertificateRequest  = 13
	TypeServerHelloDone     = 14
	TypeCertificateVerify   = 15
	TypeFinished            = 20
	TypeCertificateStatus   = 22
)

// What ISO 15118 uses, and crypto/tls has no name for.
const (
	StaticECDH uint16              = 0xc025 // TLS_ECDH_ECDSA_WITH_AES_128_CBC_SHA256
	X448       tls.CurveID         = 30
	Ed448      tls.SignatureScheme = 0x0808
)

// An ExtensionID is the type of an extension.
type ExtensionID uint16

// The extensions that ISO 15118 cares about.
const (
	ExtMaxFragment      ExtensionID = 1
	ExtTrustedCAKeys    ExtensionID = 3
	ExtStatusRequest    ExtensionID = 5
	ExtGroups           ExtensionID = 10
	ExtSchemes          ExtensionID = 13
	ExtStatusRequestV2  ExtensionID = 17
	ExtSCT              ExtensionID = 18
	ExtVersions         ExtensionID = 43
	ExtAuthorities      ExtensionID = 47
	ExtOIDFilters       ExtensionID = 48
	ExtSchemesForChains ExtensionID = 50
	ExtKeyShare         ExtensionID = 51
)

var extensionNames = map[ExtensionID]string{
	ExtMaxFragment: "max_fragment_length", ExtTrustedCAKeys: "trusted_ca_keys", ExtStatusRequest: "status_request",
	ExtGroups: "supported_groups", ExtSchemes: "signature_algorithms", ExtStatusRequestV2: "status_request_v2",
	ExtSCT: "signed_certificate_timestamp", ExtVersions: "supported_versions",
	ExtAuthorities: "certificate_authorities", ExtOIDFilters: "oid_filters", ExtSchemesForChains: "signature_algorithms_cert",
	ExtKeyShare: "key_share",
}

func (id ExtensionID) String() string { return named(extensionNames, id, "extension %d") }

func named[K ~uint8 | ~uint16](names map[K]string, key K, otherwise string) string {
	if name, ok := names[key]; ok {
		return name
	}
	return fmt.Sprintf(otherwise, uint16(key))
}

var messageNames = map[uint8]string{
	0: "HelloRequest", TypeClientHello: "ClientHello", TypeServerHello: "ServerHello", 4: "NewSessionTicket",
	TypeEncryptedExtensions: "EncryptedExtensions", TypeCertificate: "Certificate", TypeServerKeyExchange: "ServerKeyExchange",
	TypeCertificateRequest: "CertificateRequest", TypeServerHelloDone: "ServerHelloDone", TypeCertificateVerify: "CertificateVerify",
	16: "ClientKeyExchange", TypeFinished: "Finished", TypeCertificateStatus: "CertificateStatus",
}

// The random of a ServerHello that asks for a new ClientHello (RFC 8446 4.1.3).
var retryRandom = []byte("\xcf\x21\xad\x74\xe5\x9a\x61\x11\xbe\x1d\x8c\x02\x1e\x65\xb8\x91\xc2\xa2\x11\x16\x7a\xbb\x8c\x5e\x07\x9e\x09\xe2\xc8\xa8\x33\x9c")

// MessageName names a handshake message.
func MessageName(message []byte) string {
	switch {
	case len(message) == 0:
		return ""
	case message[0] == TypeServerHello && len(message) > 6 && bytes.HasPrefix(message[6:], retryRandom):
		return "HelloRetryRequest"
	}
	return named(messageNames, message[0], "handshake type %d")
}

// SuiteName returns a cipher suite's name in the RFCs, or its number.
func SuiteName(suite uint16) string {
	if suite == StaticECDH {
		return "TLS_ECDH_ECDSA_WITH_AES_128_CBC_SHA256"
	}
	return tls.CipherSuiteName(suite)
}

var groupNames = map[tls.CurveID]string{tls.CurveP256: "secp256r1", tls.CurveP384: "secp384r1", tls.CurveP521: "secp521r1", tls.X25519: "x25519", X448: "x448"}

// GroupName returns a key-exchange group's name in the RFCs, or its number.
func GroupName(group tls.CurveID) string { return named(groupNames, group, "0x%04X") }

var schemeNames = map[tls.SignatureScheme]string{
	tls.ECDSAWithP256AndSHA256: "ecdsa_secp256r1_sha256", tls.ECDSAWithP384AndSHA384: "ecdsa_secp384r1_sha384",
	tls.ECDSAWithP521AndSHA512: "ecdsa_secp521r1_sha512", tls.Ed25519: "ed25519", Ed448: "ed448",
}

// SchemeName returns a signature scheme's name in the RFCs, or its number.
func SchemeName(scheme tls.SignatureScheme) string { return named(schemeNames, scheme, "0x%04X") }
