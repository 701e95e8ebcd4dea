package secc

import (
	"v2gbench/stack"
	"v2gbench/stack/internal/wire"
	"v2gbench/stack/message/appprotocol"
)

// negotiate answers the handshake (V2G2-165, V2G2-168, V2G2-174, V2G2-176, V2G2-540, V2G2-541).
func (s *session) negotiate(offer *appprotocol.SupportedAppProtocolReq) error {
	if err := s.enter(stack.Handshake); err != nil {
		return err
	}
	response := s.choose(offer.AppProtocol)
	if s.result.Protocol != "" {
		if s.Hooks.Negotiated != nil {
			s.Hooks.Negotiated(s.result.Protocol)
		}
		// The next request can arrive before the protocol has taken over.
		s.conn.SetDecoder(protocols[s.result.Protocol].decoder(s))
	}
	if _, err := s.reply(wire.Message{Codec: appprotocol.Codec, Body: response}); err != nil {
		return err
	}
	if s.result.Protocol == "" {
		return refuse(stack.ErrIncompatible, response.GetResponseCode(), "the vehicle offers none of %v for %v", s.Protocols, s.Services)
	}
	return nil
}

// choose takes the vehicle's best priority among the entries that it knows (V2G2-169, V2G2-170, V2G2-172).
func (s *session) choose(offer []appprotocol.AppProtocolType) *appprotocol.SupportedAppProtocolRes {
	response := &appprotocol.SupportedAppProtocolRes{ResponseCode: appprotocol.ResponseCode_Failed_NoNegotiation}
	var best uint8
	for _, p := range s.Protocols {
		for _, ours := range protocols[p].names(&s.Config, s.result.TLS) {
			for _, theirs := range offer {
				known := theirs.ProtocolNamespace == ours.Namespace && theirs.VersionNumberMajor == ours.Major
				if !known || response.SchemaID != nil && theirs.Priority >= best {
					continue
				}
				s.result.Protocol, s.namespace, best = p, ours.Namespace, theirs.Priority
				response.SchemaID, response.ResponseCode = &theirs.SchemaID, appprotocol.ResponseCode_OK_SuccessfulNegotiation
				if theirs.VersionNumberMinor != ours.Minor {
					response.ResponseCode = appprotocol.ResponseCode_OK_SuccessfulNegotiationWithMinorDeviation
				}
			}
		}
	}
	return response
}
