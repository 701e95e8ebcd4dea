package v2gtls

import (
	"crypto/tls"
	"fmt"
	"slices"

	"v2gbench/stack/pki"
	"v2gbench/stack/v2gtls/tlswire"
)

// hooks is all that the overlay lets us do; internal/overlay/hooks.go describes each. A stock build calls none.
type hooks struct {
	lists         *profile
	send, receive func(message []byte) ([]byte, error)
	fragment      func(sending bool) int
	refusal       func() tls.AlertError
}

// Alerts of RFC 8446 6.2.
const (
	alertBadCertificate         tls.AlertError = 42
	alertUnsupportedCertificate tls.AlertError = 43
	alertRevoked                tls.AlertError = 44
	alertExpired                tls.AlertError = 45
	alertIllegalParameter       tls.AlertError = 47
	alertUnknownCA              tls.AlertError = 48
	alertUnsupportedExtension   tls.AlertError = 110
	alertBadStatus              tls.AlertError = 113
)

// refusal tells the peer what was wrong with its certificates.
func (h *handshake) refusal() tls.AlertError {
	switch pki.ReasonOf(h.facts.Problem) {
	case pki.Revoked:
		return alertRevoked
	case pki.Expired, pki.NotYetValid:
		return alertExpired
	case pki.UnknownRoot, pki.BrokenChain:
		return alertUnknownCA
	case pki.WrongUsage, pki.WrongAlgorithm:
		return alertUnsupportedCertificate
	case pki.NoStatus, pki.BadStatus:
		return alertBadStatus
	default:
		return alertBadCertificate
	}
}

// fragment holds us to the agreed length, and the peer only under the strict policy.
func (h *handshake) fragment(sending bool) int {
	if sending || h.Policy == Strict {
		return h.facts.MaxFragment
	}
	return 0
}

func (h *handshake) send(message []byte) ([]byte, error) {
	is13 := h.facts.Standard == pki.ISO20
	switch kind := message[0]; {
	case kind == tlswire.TypeClientHello:
		return rewrite(message, h.offer)
	case h.isClient:
	case kind == tlswire.TypeServerHello && !is13, kind == tlswire.TypeEncryptedExtensions:
		return rewrite(message, h.answer)
	case kind == tlswire.TypeCertificateRequest: // V2G20-2407, V2G20-1667
		return rewrite(message, func(e tlswire.Extensions) (tlswire.Extensions, error) {
			return e.Without(tlswire.ExtStatusRequest, tlswire.ExtSCT, tlswire.ExtSchemesForChains), nil
		})
	case kind == tlswire.TypeCertificate && is13:
		c := tlswire.Certificates{Chain: h.own.Chain.DER()}
		if h.asksForAll() { // V2G20-3379
			c.Staples = h.own.Staples
		}
		return c.Marshal()
	case kind == tlswire.TypeCertificateStatus: // V2G2-871
		return tlswire.MarshalStatus(h.own.Staples, h.asksForAll())
	}
	return message, nil
}

func rewrite(message []byte, change func(tlswire.Extensions) (tlswire.Extensions, error)) ([]byte, error) {
	m, err := tlswire.ParseExtended(message)
	if err == nil {
		m.Extensions, err = change(slices.Clone(m.Extensions))
	}
	if err != nil {
		return nil, err
	}
	return m.Marshal()
}

// offer makes the ClientHello's extensions those of the profiles.
func (h *handshake) offer(e tlswire.Extensions) (tlswire.Extensions, error) {
	e = e.Without(tlswire.ExtSCT, tlswire.ExtSchemesForChains)
	name := func(id tlswire.ExtensionID, standard pki.Standard) {
		if roots := h.roots(standard, pki.SECC); len(roots) > 0 && !h.Pairing { // V2G20-3373, V2G20-3374
			e = append(e, tlswire.Authorities(id, roots))
		}
	}
	if slices.Contains(h.standards, pki.ISO20) {
		name(tlswire.ExtAuthorities, pki.ISO20) // V2G20-1006
	} else {
		e = e.Without(tlswire.ExtVersions, tlswire.ExtStatusRequest)
	}
	if slices.Contains(h.standards, pki.ISO2) {
		name(tlswire.ExtTrustedCAKeys, pki.ISO2) // V2G2-651
		e = append(e, tlswire.StatusRequestV2()) // V2G2-070
	}
	if extension, ok := tlswire.MaxFragment(h.MaxFragment); ok {
		e = append(e, extension)
	}
	h.offered = e.Without(h.omit...)
	return h.offered, nil
}

// asksForAll reports whether the vehicle wants an OCSP response for each certificate.
func (h *handshake) asksForAll() bool {
	if h.facts.Standard == pki.ISO20 {
		return h.offered.Has(tlswire.ExtStatusRequest)
	}
	_, multiple, _ := h.offered.StatusRequestV2()
	return multiple
}

// answer acknowledges the vehicle's extensions.
func (h *handshake) answer(e tlswire.Extensions) (_ tlswire.Extensions, err error) {
	if h.facts.MaxFragment, err = h.offered.MaxFragment(); err != nil {
		return nil, fmt.Errorf("%w: %w", err, alertIllegalParameter)
	}
	if extension, ok := tlswire.MaxFragment(h.facts.MaxFragment); ok { // V2G2-810, V2G20-2446
		e = append(e, extension)
	}
	if h.facts.Standard == pki.ISO20 {
		return e, nil
	}
	if h.named {
		e = append(e, tlswire.Extension{ID: tlswire.ExtTrustedCAKeys})
	}
	if e.Has(tlswire.ExtStatusRequest) && (h.asksForAll() || !h.offered.Has(tlswire.ExtStatusRequest)) {
		e = append(e.Without(tlswire.ExtStatusRequest), tlswire.Extension{ID: tlswire.ExtStatusRequestV2})
	}
	return e, nil
}

// receive notes what the engine would drop, and gives it each message in a form that it knows.
func (h *handshake) receive(message []byte) ([]byte, error) {
	switch kind := message[0]; {
	case h.done:
	case !h.isClient && kind == tlswire.TypeClientHello:
		return rewrite(message, h.translate)
	case !h.isClient:
	case kind == tlswire.TypeServerHello, kind == tlswire.TypeEncryptedExtensions:
		return rewrite(message, h.accept)
	case kind == tlswire.TypeCertificate && h.facts.Standard == pki.ISO20:
		c, err := tlswire.ParseCertificates(message, tls.VersionTLS13)
		h.staples = c.Staples
		return message, err
	case kind == tlswire.TypeCertificateStatus:
		var err error
		if h.staples, _, err = tlswire.ParseStatus(message); err != nil {
			return nil, err
		}
		return tlswire.MarshalStatus([][]byte{{0}}, false) // the engine only stores it
	}
	return message, nil
}

// translate turns the vehicle's extensions into those that make the engine do the same.
func (h *handshake) translate(e tlswire.Extensions) (tlswire.Extensions, error) {
	e = e.Without(h.omit...)
	if single, multiple, _ := e.StatusRequestV2(); (single || multiple) && !e.Has(tlswire.ExtStatusRequest) {
		e = append(tlswire.Extensions{tlswire.StatusRequest()}, e...)
	}
	if !e.Has(tlswire.ExtGroups) && !e.Has(tlswire.ExtKeyShare) { // RFC 8422 4 then leaves the curve to us
		e = append(tlswire.Extensions{tlswire.Groups(tls.CurveP256)}, e...)
	}
	return e, nil
}

// accept checks the charger's acknowledgements.
func (h *handshake) accept(e tlswire.Extensions) (tlswire.Extensions, error) {
	if e.Has(tlswire.ExtVersions) {
		h.facts.Standard = pki.ISO20
	}
	for _, id := range omittable {
		if e.Has(id) && !h.offered.Has(id) && h.Policy != Lenient {
			return nil, fmt.Errorf("the charger answered %s, which was not sent: %w", id, alertUnsupportedExtension)
		}
	}
	size, err := e.MaxFragment()
	if err != nil || size != 0 && size != h.MaxFragment {
		return nil, fmt.Errorf("the charger changed the %s: %w", tlswire.ExtMaxFragment, alertIllegalParameter)
	}
	h.facts.MaxFragment = size
	if e.Has(tlswire.ExtStatusRequestV2) && !e.Has(tlswire.ExtStatusRequest) {
		e = append(e, tlswire.Extension{ID: tlswire.ExtStatusRequest})
	}
	return e, nil
}
