package v2gtls

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"slices"
	"time"

	"v2gbench/stack/pki"
	"v2gbench/stack/v2gtls/tlswire"
)

func (h *handshake) clientConfig() *tls.Config {
	config := h.engineConfig(h.standards...)
	config.GetClientCertificate = func(request *tls.CertificateRequestInfo) (*tls.Certificate, error) {
		if request.Version != tls.VersionTLS13 {
			return new(tls.Certificate), nil // -2 has no certificate for the vehicle
		}
		var named []tlswire.Authority
		for _, name := range request.AcceptableCAs {
			named = append(named, tlswire.Authority{Name: name})
		}
		return h.show(h.choose(pki.ISO20, pki.Vehicle, request.SignatureSchemes, named)), nil
	}
	return config
}

// serverConfig runs once the ClientHello is in.
func (h *handshake) serverConfig(info *tls.ClientHelloInfo) (*tls.Config, error) {
	hello, err := tlswire.ParseHello(h.tap.firstMessage())
	if err != nil {
		return nil, err
	}
	h.offered = hello.Extensions.Without(h.omit...)
	role, naming := pki.SECC, tlswire.ExtTrustedCAKeys
	if h.Private {
		role = pki.PrivateSECC
	}
	standard := h.pickStandard(info, role)
	if standard == pki.ISO20 {
		naming = tlswire.ExtAuthorities
	}
	h.facts.Standard = standard
	named, _ := h.offered.Authorities(naming) // a malformed list names nothing, and the rules report it
	credential := h.choose(standard, role, info.SignatureSchemes, named)
	if credential == nil {
		return nil, fmt.Errorf("there is no %s certificate with its key for %s", role, standard)
	}
	config := h.engineConfig(standard)
	config.Certificates = []tls.Certificate{*h.show(credential)}
	if h.facts.Private = h.Private; h.Private && standard == pki.ISO2 && credential.Root != nil { // V2G2-872
		config.Certificates[0].Certificate = append(credential.Chain.DER(), credential.Root.Raw)
	}
	if standard == pki.ISO20 { // V2G20-2400, V2G20-2401
		if config.ClientAuth = tls.RequireAnyClientCert; h.Policy == Lenient {
			config.ClientAuth = tls.RequestClientCert
		}
		if !h.Pairing && !h.omits(tlswire.ExtAuthorities) { // V2G20-3382
			config.ClientCAs = x509.NewCertPool()
			for _, root := range h.roots(standard, pki.Vehicle) {
				config.ClientCAs.AddCert(root)
			}
		}
	}
	return config, nil
}

// pickStandard prefers TLS 1.3, unless the vehicle offers 1.2 too and shows that it means ISO 15118-2: many a TLS
// library offers 1.3 unasked.
func (h *handshake) pickStandard(info *tls.ClientHelloInfo, role pki.Role) pki.Standard {
	if len(h.standards) == 1 {
		return h.standards[0]
	}
	switch {
	case !slices.Contains(info.SupportedVersions, tls.VersionTLS13):
		return pki.ISO2
	case !slices.Contains(info.SupportedVersions, tls.VersionTLS12):
		return pki.ISO20
	}
	p := h.profile(pki.ISO20)
	own := h.choose(pki.ISO20, role, info.SignatureSchemes, nil)
	if own != nil && fits(own, info.SignatureSchemes) && overlap(p.suites, info.CipherSuites) && overlap(p.groups, info.SupportedCurves) &&
		(h.offered.Has(tlswire.ExtAuthorities) || !h.offered.Has(tlswire.ExtTrustedCAKeys)) {
		return pki.ISO20
	}
	return pki.ISO2
}

func overlap[T comparable](a, b []T) bool {
	return slices.ContainsFunc(a, func(v T) bool { return slices.Contains(b, v) })
}

func fits(c *pki.Credential, schemes []tls.SignatureScheme) bool {
	return slices.Contains(schemes, schemeOf[pki.FamilyOf(c.Chain[0].PublicKey)])
}

// hierarchies returns those of a standard that this build and these settings can use.
func (s *settings) hierarchies(standard pki.Standard) []*pki.Hierarchy {
	return slices.DeleteFunc(s.PKI.Hierarchies(standard), func(h *pki.Hierarchy) bool {
		return h.Family == pki.Ed448 && !full || h.Family == pki.P256 && slices.Contains(s.PKI.Others, h) && !s.Wide
	})
}

func (s *settings) roots(standard pki.Standard, role pki.Role) []*x509.Certificate {
	var roots []*x509.Certificate
	for _, h := range s.hierarchies(standard) {
		roots = append(roots, h.Roots.For(role)...)
	}
	return roots
}

// choose picks a chain that the peer can verify, from a root that it named if there is one, and else our first
// (V2G2-871, V2G2-923, V2G20-3375, V2G20-3376, V2G20-3377, V2G20-3378, V2G20-3383, V2G20-3384, V2G20-3385).
func (h *handshake) choose(standard pki.Standard, role pki.Role, schemes []tls.SignatureScheme, named []tlswire.Authority) *pki.Credential {
	var best *pki.Credential
	bestRank := -1
	for _, hierarchy := range h.hierarchies(standard) {
		for _, c := range hierarchy.Credentials(role) {
			rank := 0
			if fits(c, schemes) && fits(c, h.profile(standard).schemes) {
				rank += 2
			}
			if slices.ContainsFunc(named, func(a tlswire.Authority) bool {
				return pki.SameName(a.Name, c.Chain[len(c.Chain)-1].RawIssuer) || c.Root != nil && a.HashMatches(c.Root)
			}) {
				rank++
			}
			if rank > bestRank {
				best, bestRank, h.named = c, rank, rank%2 == 1
			}
		}
	}
	return best
}

// show makes a credential ours for this handshake. Nil gives an empty chain.
func (h *handshake) show(c *pki.Credential) *tls.Certificate {
	if c == nil {
		return new(tls.Certificate)
	}
	h.own, h.facts.Own = c, c.Chain
	certificate := &tls.Certificate{Certificate: c.Chain.DER(), PrivateKey: engineKey(c.Key), Leaf: c.Chain[0]}
	for i, staple := range c.Staples {
		// The engine sends a status only if it has one, and send then fills in the rest.
		if len(staple) > 0 && certificate.OCSPStaple == nil && (i == 0 || full && h.asksForAll()) {
			certificate.OCSPStaple = staple
		}
	}
	return certificate
}

// verify applies the policy to the peer's certificates.
func (h *handshake) verify(state tls.ConnectionState) error {
	if h.facts.Standard = pki.ISO2; state.Version == tls.VersionTLS13 {
		h.facts.Standard = pki.ISO20
	}
	if !h.isClient && h.facts.Standard == pki.ISO2 {
		return nil
	}
	if h.staples == nil {
		h.staples = [][]byte{state.OCSPResponse}
	}
	err := h.checkPeer(state.PeerCertificates)
	h.facts.Problem = err
	if h.Policy == Lenient || pki.ReasonOf(err) == pki.NoStatus && h.Policy != Strict {
		return nil
	}
	return err
}

func (h *handshake) checkPeer(sent []*x509.Certificate) (err error) {
	if len(sent) == 0 {
		return &pki.Error{Reason: pki.Malformed, Text: "the peer sent no certificate"}
	}
	f, der, now := &h.facts, pki.Chain(sent).DER(), time.Now()
	if f.Peer, err = pki.ParseChain(der[0], der[1:]...); err != nil {
		return err
	}
	hierarchy := h.PKI.For(f.Standard, f.Peer)
	if !h.isClient {
		f.PeerRoot, err = hierarchy.Verify(pki.Vehicle, f.Peer, now)
		return err
	}
	f.PeerRoot, err = hierarchy.Verify(pki.SECC, f.Peer, now)
	if h.Pairing && pki.ReasonOf(err) == pki.UnknownRoot && len(f.Peer) == 2 && pki.SelfIssued(f.Peer[1]) {
		f.PeerRoot, f.Private = f.Peer[1], true
		return pki.CheckChain(f.Standard, pki.PrivateSECC, f.Peer, now)
	}
	if f.Private = slices.Contains(hierarchy.Roots.Private, f.PeerRoot); err != nil || f.Private {
		return err
	}
	err = pki.CheckStaples(f.Standard, f.Peer, f.PeerRoot, h.staples, now, hierarchy.Roots.V2G...)
	asking := map[pki.Standard]tlswire.ExtensionID{pki.ISO2: tlswire.ExtStatusRequestV2, pki.ISO20: tlswire.ExtStatusRequest}[f.Standard]
	if pki.ReasonOf(err) == pki.NoStatus && !h.offered.Has(asking) {
		return nil
	}
	return err
}
