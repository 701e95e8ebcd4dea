package evcc

import (
	"slices"

	"v2gbench/stack"
	"v2gbench/stack/internal/wire"
	"v2gbench/stack/message/appprotocol"
)

// negotiate agrees on a protocol (V2G2-165, V2G2-166, V2G2-173, V2G2-174, V2G2-483, V2G2-484).
func (s *session) negotiate() error {
	offer, owners := s.protocolOffer()
	if len(offer) == 0 {
		return stack.Errorf(stack.ErrIncompatible, "none of %v carries %v on this kind of connection", s.Protocols, s.Services)
	}
	request := &appprotocol.SupportedAppProtocolReq{} // V2G2-175, V2G2-178
	for _, p := range offer {
		request.AppProtocol = append(request.AppProtocol, appprotocol.AppProtocolType{
			ProtocolNamespace: p.Namespace, VersionNumberMajor: p.Major, VersionNumberMinor: p.Minor, SchemaID: p.SchemaID, Priority: p.Priority,
		})
	}
	m, err := s.exchange(wire.Message{Codec: appprotocol.Codec, Body: request})
	if err != nil {
		return err
	}
	response, ok := m.(*appprotocol.SupportedAppProtocolRes)
	if !ok || response.ResponseCode == appprotocol.ResponseCode_Failed_NoNegotiation {
		err := stack.Errorf(stack.ErrIncompatible, "the charger speaks none of %v", s.Protocols)
		err.Code = appprotocol.ResponseCode_Failed_NoNegotiation.String()
		return err
	}
	chosen := 0 // with one entry there is no doubt, whatever the charger calls it
	if len(offer) > 1 {
		chosen = slices.IndexFunc(offer, func(p stack.AppProtocol) bool { return response.SchemaID != nil && p.SchemaID == *response.SchemaID })
	}
	if chosen < 0 {
		return stack.Errorf(stack.ErrBreach, "the charger chose no SchemaID that was offered")
	}
	s.namespace = offer[chosen].Namespace
	if s.result.Protocol = owners[s.namespace]; s.result.Protocol == "" {
		return stack.Errorf(stack.ErrIncompatible, "the charger chose %q, which this vehicle offers but does not speak", s.namespace)
	}
	if s.Hooks.Negotiated != nil {
		s.Hooks.Negotiated(s.result.Protocol)
	}
	return nil
}

// protocolOffer returns the handshake's list (V2G2-167), and the protocol behind each namespace.
func (s *session) protocolOffer() ([]stack.AppProtocol, map[string]stack.Protocol) {
	var offer []stack.AppProtocol
	owners := map[string]stack.Protocol{}
	for _, p := range s.Protocols {
		for _, entry := range protocols[p].names(&s.Config, s.result.TLS) {
			if owners[entry.Namespace] == "" {
				owners[entry.Namespace] = p
				entry.SchemaID, entry.Priority = uint8(len(offer)+1), uint8(len(offer)+1)
				offer = append(offer, entry)
			}
		}
	}
	if len(s.Offer) > 0 {
		offer = s.Offer
	}
	return offer, owners
}
