package dialect

import (
	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/message/iso2"
	"v2gbench/stack/pki"
	"v2gbench/stack/signature"
)

// WriteChain writes a certificate with its sub-CAs.
func WriteChain(chain pki.Chain) iso2.CertificateChainType {
	der := chain.DER()
	out := iso2.CertificateChainType{Certificate: der[0]}
	if len(der) > 1 {
		out.SubCertificates = &iso2.SubCertificatesType{Certificate: der[1:]}
	}
	return out
}

// ReadChain parses a certificate with its sub-CAs.
func ReadChain(c iso2.CertificateChainType) (pki.Chain, error) {
	if c.SubCertificates == nil {
		return pki.ParseChain(c.Certificate)
	}
	return pki.ParseChain(c.Certificate, c.SubCertificates.Certificate...)
}

// Signer returns what signs a step's request or response with a credential, or nil without one.
// A message that the injector has put in its place is left as it is.
func Signer(p stack.Protocol, step Step, suffix string, credential *pki.Credential) func(exi.Message) error {
	if credential == nil || p != stack.ISO2 {
		return nil
	}
	return func(m exi.Message) error {
		if m.Name() != string(step)+suffix {
			return nil
		}
		return signature.Sign(m, credential.Key)
	}
}
