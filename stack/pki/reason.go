package pki

import (
	"crypto/x509"
	"errors"
	"fmt"
)

// A Reason is why a chain or a request for a contract was refused.
type Reason string

// The reasons.
const (
	Malformed       Reason = "malformed"
	Misordered      Reason = "misordered"
	BrokenChain     Reason = "broken-chain" // a certificate's issuer is not the next one, or may not issue
	BadSignature    Reason = "bad-signature"
	UnknownRoot     Reason = "unknown-root"
	Expired         Reason = "expired"
	NotYetValid     Reason = "not-yet-valid"
	OutlivesIssuer  Reason = "outlives-issuer"
	Revoked         Reason = "revoked"
	WrongDomain     Reason = "wrong-domain"
	WrongUsage      Reason = "wrong-usage"
	WrongAlgorithm  Reason = "wrong-algorithm"
	NoStatus        Reason = "no-status"  // an OCSP response is missing
	BadStatus       Reason = "bad-status" // one is stale, forged or about another certificate
	UnknownProvider Reason = "unknown-provider"
	UnknownPCID     Reason = "unknown-pcid"
	Canceled        Reason = "canceled"
	NoCertificate   Reason = "no-certificate" // the back end has nothing to deliver
	BadKey          Reason = "bad-key"        // a delivered key does not decrypt or does not fit its certificate
)

// Error is a refusal with its reason.
type Error struct {
	Reason      Reason
	Certificate *x509.Certificate // the one at fault, if there is one
	Text        string
}

func (e *Error) Error() string {
	if e.Certificate == nil {
		return e.Text
	}
	return fmt.Sprintf("certificate %q %s", e.Certificate.Subject.CommonName, e.Text)
}

func fail(reason Reason, cert *x509.Certificate, format string, args ...any) error {
	return &Error{reason, cert, fmt.Sprintf(format, args...)}
}

// ReasonOf returns the reason within an error, or "" if it has none.
func ReasonOf(err error) Reason {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Reason
	}
	return ""
}

// Requirement returns what a chain that is refused for this reason breaks.
func (r Reason) Requirement(standard Standard) string {
	switch {
	case r == OutlivesIssuer:
		return "V2G20-3000"
	case standard == ISO20 && r == NoStatus:
		return "V2G20-3379"
	case standard == ISO20:
		return "RFC 5280"
	case r == WrongDomain, r == UnknownRoot:
		return "V2G2-925"
	case r == NoStatus, r == BadStatus:
		return "V2G2-871"
	}
	return "V2G2-885"
}

// ResponseCode returns the name of the response code with which a charger refuses a chain of that role.
func (r Reason) ResponseCode(standard Standard, role Role) string {
	if standard == ISO20 {
		return r.code20(role)
	}
	switch r {
	case Revoked: // V2G2-693 to -695
		return "FAILED_CertificateRevoked"
	case Expired, NotYetValid: // V2G2-473, -474, -824
		return "FAILED_CertificateExpired"
	case NoCertificate, UnknownPCID: // V2G2-469, -471
		return "FAILED_NoCertificateAvailable"
	case Canceled: // V2G2-472
		return "FAILED_ContractCanceled"
	case UnknownProvider:
		return "FAILED_CertificateNotAllowedAtThisEVSE"
	default:
		if role == Provisioning { // V2G2-468 has this one code for all that is wrong with it
			return "FAILED_CertificateExpired"
		}
		return "FAILED_CertChainError" // V2G2-470
	}
}

func (r Reason) code20(role Role) string {
	switch r {
	case Revoked:
		return "WARNING_CertificateRevoked"
	case Expired: // V2G20-2212
		return "WARNING_CertificateExpired"
	case NotYetValid: // V2G20-2213
		return "WARNING_CertificateNotYetValid"
	case NoCertificate:
		return "WARNING_NoCertificateAvailable"
	case UnknownPCID:
		return "WARNING_NoContractMatchingPCIDFound"
	case Canceled: // the schema lacks the code that the text names
		return "WARNING_GeneralPnCAuthorizationError"
	case UnknownProvider: // V2G20-2211
		if role == Contract {
			return "WARNING_eMSPUnknown"
		}
	default:
	}
	return "WARNING_CertificateValidationError"
}
