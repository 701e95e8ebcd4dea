package main

// release is the Go release whose crypto/tls the edits were reviewed against. To move on, change it, mend any
// anchor that no longer fits, read what else changed around the edits, and run make test.
const release = "go1.26"

// An edit replaces a piece of text that occurs exactly once within one declaration. In with, $ stands for that text.
type edit struct{ within, anchor, with string }

// edits calls the code of hooks.go from the files of crypto/tls.
var edits = map[string][]edit{
	"conn.go": {
		{"type Conn struct", "struct {", "$ hooks *Hooks;"},
		{") writeHandshakeRecord(", "msg.marshal()", "c.marshalHooked(msg)"},
		{") unmarshalHandshakeMessage(", "if !m.unmarshal(data)", "if ok, err := c.unmarshalHooked(m, data); err != nil { return nil, err } else if !ok"},
		{") writeRecordLocked(", "c.maxPayloadSizeForWrite(typ)", "min($, c.hooks.fragment(true))"},
		{") readRecordOrCCS(", "len(data) > maxPlaintext", "len(data) > c.hooks.fragment(false)"},
		{") sendAlertLocked(", "(err alert) error {", "$ err = c.hooks.alert(err);"},
	},
	"handshake_client.go": {
		{") makeClientHello(", "config.curvePreferences(maxVersion)", "c.hooks.groups($)"},
		{") makeClientHello(", "supportedSignatureAlgorithms(minVersion)", "c.hooks.schemes($)"},
		{") makeClientHello(", "keyExchangeForCurveID(", "c.hooks.keyExchange("},
		{") makeClientHello(", "return hello,", "hello.cipherSuites = c.hooks.suites(hello.cipherSuites); $"},
		{") verifyServerCertificate(", "certs[i] = cert", "certs[i] = c.hooks.withKey(cert)"},
		{") verifyServerCertificate(", "ed25519.PublicKey", "$, Ed448Verifier"},
	},
	"handshake_client_tls13.go": {
		{") handshake(", "hs.keyShareKeys.ecdhe == nil", "$ && hs.keyShareKeys.x448 == nil"},
		{") processHelloRetryRequest(", "keyExchangeForCurveID(", "c.hooks.keyExchange("},
		{") establishHandshakeKeys(", "keyExchangeForCurveID(", "c.hooks.keyExchange("},
		{") readServerCertificate(", "supportedSignatureAlgorithms(c.vers)", "c.hooks.schemes($)"},
	},
	"handshake_server.go": {
		{") pickCipherSuite(", "selectCipherSuite(preferenceList,", "selectCipherSuite(c.hooks.suites(preferenceList),"},
		{") cipherSuiteOk(", "(c *cipherSuite) bool {", "$ if c == staticECDH { return hs.ecSignOk };"},
		{") processCertsFromClient(", "if certs[i].PublicKeyAlgorithm ==", "certs[i] = c.hooks.withKey(certs[i]); $"},
		{") processCertsFromClient(", "ed25519.PublicKey", "$, Ed448Verifier"},
	},
	"handshake_server_tls13.go": {
		{") processClientHello(", "range preferenceList", "range c.hooks.suites(preferenceList)"},
		{") processClientHello(", "c.config.curvePreferences(c.vers)", "c.hooks.groups($)"},
		{") processClientHello(", "keyExchangeForCurveID(", "c.hooks.keyExchange("},
		{") sendServerCertificate(", "supportedSignatureAlgorithms(c.vers)", "c.hooks.schemes($)"},
		{") readClientCertificate(", "supportedSignatureAlgorithms(c.vers)", "c.hooks.schemes($)"},
	},
	"key_schedule.go": {
		{"type keySharePrivateKeys struct", "crypto.Decapsulator", "$; x448 func([]byte) ([]byte, error)"},
	},
	"cipher_suites.go": {
		{"func cipherSuiteByID(", "*cipherSuite {", "$ if id == staticECDH.id { return staticECDH };"},
	},
	"auth.go": {
		// Ed448 signs the message itself, as Ed25519 does, and so shares its path.
		{"func typeAndHashFromSignatureScheme(", "err error) {", "$ if signatureAlgorithm == schemeEd448 { signatureAlgorithm = Ed25519 };"},
		{"func verifyHandshakeSignature(", "sig []byte) error {", "$ if key, ok := pubkey.(Ed448Verifier); ok { return key.verify(sigType, signed, sig) };"},
		{"func signatureSchemesForPublicKey(", "pub.(type) {", "$ case Ed448Verifier: return []SignatureScheme{schemeEd448};"},
	},
}
