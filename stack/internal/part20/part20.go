// Package part20 is what both roles share of ISO 15118-20: its services, schema sets, streams, clock and schedules.
package part20

import (
	"crypto/sha512"
	"crypto/tls"
	"fmt"
	"slices"
	"strings"

	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/internal/rational"
	"v2gbench/stack/internal/wire"
	"v2gbench/stack/message"
	"v2gbench/stack/message/deriec"
	"v2gbench/stack/message/dersae"
	"v2gbench/stack/message/iso20"
	"v2gbench/stack/message/iso20ac"
	"v2gbench/stack/message/iso20dc"
	"v2gbench/stack/pki"
	"v2gbench/stack/signature"
	"v2gbench/stack/v2gtp"
)

// A Step is a pair of request and response, by its name without AC_ or DC_.
type Step string

// The steps.
const (
	SessionSetup            Step = "SessionSetup"
	AuthorizationSetup      Step = "AuthorizationSetup"
	Authorization           Step = "Authorization"
	CertificateInstallation Step = "CertificateInstallation"
	ServiceDiscovery        Step = "ServiceDiscovery"
	ServiceDetail           Step = "ServiceDetail"
	ServiceSelection        Step = "ServiceSelection"
	Parameters              Step = "ChargeParameterDiscovery"
	ScheduleExchange        Step = "ScheduleExchange"
	CableCheck              Step = "CableCheck"
	PreCharge               Step = "PreCharge"
	PowerDelivery           Step = "PowerDelivery"
	ChargeLoop              Step = "ChargeLoop"
	Metering                Step = "MeteringConfirmation"
	WeldingDetection        Step = "WeldingDetection"
	SessionStop             Step = "SessionStop"
)

// Pair returns the step's name in a service, without Req or Res.
func (s Step) Pair(service stack.Service) string {
	switch {
	case (s == Parameters || s == ChargeLoop) && service.IsAC():
		return "AC_" + string(s)
	case s == Parameters, s == ChargeLoop, s == CableCheck, s == PreCharge, s == WeldingDetection:
		return "DC_" + string(s)
	}
	return string(s)
}

// StepOf returns the step that a request or response belongs to.
func StepOf(name string) Step {
	name = strings.TrimPrefix(strings.TrimPrefix(name, "AC_"), "DC_")
	return Step(strings.TrimSuffix(strings.TrimSuffix(name, "Req"), "Res"))
}

// Failed reports whether a response code ends the session. A warning does not.
func Failed(code string) bool { return strings.HasPrefix(code, "FAILED") }

var serviceIDs = map[stack.Service]uint16{
	stack.AC: 1, stack.DC: 2, stack.ACBPT: 5, stack.DCBPT: 6, stack.MCS: 8, stack.MCSBPT: 9, stack.DERIEC: 10, stack.DERSAE: 11,
}

// ServiceID returns a service's number in Table 204.
func ServiceID(s stack.Service) uint16 { return serviceIDs[s] }

// IsDER reports whether a service supports the grid.
func IsDER(s stack.Service) bool { return s == stack.DERIEC || s == stack.DERSAE }

// Codec returns the schema set of a service's own messages. MCS uses those of DC (V2G20-3011, V2G20-3161).
func Codec(s stack.Service) *exi.Codec {
	switch {
	case s == stack.DERIEC:
		return deriec.Codec
	case s == stack.DERSAE:
		return dersae.Codec
	case s.IsAC():
		return iso20ac.Codec
	}
	return iso20dc.Codec
}

// CodecOf returns the schema set of a message in a service, whose payload type it then has (V2G20-3386, V2G20-3387).
func CodecOf(name string, s stack.Service) *exi.Codec {
	switch prefix, _, _ := strings.Cut(name, "_"); {
	case prefix == "AC" && s.IsAC():
		return Codec(s)
	case prefix == "AC":
		return iso20ac.Codec
	case prefix == "DC":
		return iso20dc.Codec
	case prefix == "WPT", prefix == "ACDP":
		return message.ByName(prefix)
	}
	return iso20.Codec
}

// Names returns the handshake's entries for some services: each family's namespace, and with own that of a DER schema
// before it. There are none but over TLS 1.3, unless security is off (V2G20-1237, V2G20-2356).
func Names(services []stack.Service, security stack.Security, version uint16, own bool) (names []stack.AppProtocol) {
	if version != tls.VersionTLS13 && security != stack.TLSOff {
		return nil
	}
	add := func(codec *exi.Codec) {
		if entry := (stack.AppProtocol{Namespace: codec.Namespace(), Major: 1}); !slices.Contains(names, entry) {
			names = append(names, entry)
		}
	}
	for _, s := range services {
		if own || !IsDER(s) {
			add(Codec(s))
		}
		if IsDER(s) {
			add(iso20ac.Codec)
		}
	}
	return names
}

// Under returns the services that can run under the namespace that the handshake chose.
func Under(namespace string, services []stack.Service) []stack.Service {
	dc := namespace == iso20dc.Codec.Namespace()
	return slices.DeleteFunc(slices.Clone(services), func(s stack.Service) bool { return s.IsAC() == dc || ServiceID(s) == 0 })
}

// Side reports whether a payload type is that of schedule renegotiation or of metering confirmation.
func Side(t v2gtp.PayloadType) bool {
	return t == v2gtp.ScheduleRenegotiation || t == v2gtp.MeteringConfirmation
}

// Decoder reads the messages of a session in a service. It takes a common message under the handshake's type too (Q27).
func Decoder(s stack.Service) wire.Decoder {
	return func(t v2gtp.PayloadType, payload []byte) (exi.Message, string, error) {
		codec := message.ByPayloadType(uint16(t), nil)
		switch {
		case t == v2gtp.EXI:
			codec = iso20.Codec
		case t == v2gtp.ScheduleRenegotiation:
			codec = message.Renegotiation(payload, Codec(s))
		case codec == nil:
			return nil, "", fmt.Errorf("payload type %v is not in use", t)
		}
		m, err := codec.Decode(payload)
		return m, codec.Name(), err
	}
}

// Discharge writes a discharge limit, which is negative unless the conventions say otherwise (V2G20-1213).
func Discharge[T ~float64](c stack.Conventions, limit T) rational.Number {
	if c.PositiveDischarge {
		return rational.Of(limit)
	}
	return rational.Of(-limit)
}

// Binding ties a session to the peer's TLS certificate, so that no one else can resume it (V2G20-2539, V2G20-2545).
func Binding(sessionID []byte, peer pki.Chain) [sha512.Size]byte {
	var leaf []byte
	if len(peer) > 0 {
		leaf = peer[0].Raw
	}
	hash := sha512.Sum512(leaf)
	return sha512.Sum512(slices.Concat(sessionID, hash[:]))
}

// WriteChain returns the leaf of a chain, and its sub-CAs or nil.
func WriteChain(chain pki.Chain) ([]byte, *iso20.SubCertificatesType) {
	der := chain.DER()
	if len(der) == 1 {
		return der[0], nil
	}
	return der[0], &iso20.SubCertificatesType{Certificate: der[1:]}
}

// WriteContract writes a contract's chain. The schema wants a sub-CA, so a lone leaf stands in for it.
func WriteContract(chain pki.Chain) iso20.ContractCertificateChainType {
	der := chain.DER()
	return iso20.ContractCertificateChainType{Certificate: der[0], SubCertificates: iso20.SubCertificatesType{Certificate: der[min(1, len(der)-1):]}}
}

// ReadChain parses a leaf with its sub-CAs, which may be nil.
func ReadChain(leaf []byte, subs *iso20.SubCertificatesType) (pki.Chain, error) {
	if subs == nil {
		return pki.ParseChain(leaf)
	}
	return pki.ParseChain(leaf, subs.Certificate...)
}

// Signer returns what signs a message with a credential, or nil without one.
// A message that the injector has put in its place is left as it is.
func Signer(name string, credential *pki.Credential) func(exi.Message) error {
	if credential == nil {
		return nil
	}
	return func(m exi.Message) error {
		if m.Name() != name {
			return nil
		}
		return signature.Sign(m, credential.Key)
	}
}
