package timeline

import (
	"cmp"
	"errors"
	"fmt"

	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	"v2gbench/stack/message/appprotocol"
	"v2gbench/stack/message/din"
	"v2gbench/stack/message/iso2"
	"v2gbench/stack/v2gtp"
)

// A Decoder decodes a stream's messages with the schema set that each connection's handshake chose.
// The zero Decoder is ready for use, by one goroutine.
type Decoder struct {
	conns map[Conn]*handshake
}

type handshake struct {
	offered   []appprotocol.AppProtocolType
	namespace string
	agreed    *exi.Codec // nil also for a namespace that is not known
	service   *exi.Codec // ISO 15118-20: that of the last message of a service's own
	guess     *exi.Codec // what the latest message fitted, while none is agreed
}

// The first bytes of a message tell these sets apart, so at most one of them fits.
var sharingOneType = []*exi.Codec{appprotocol.Codec, din.Codec, iso2.Codec}

// Decode fills in what follows from the message's Wire and from the messages before it on its connection.
// A Schema that is given is tried first.
func (d *Decoder) Decode(m *Message) {
	h := d.conn(m.Conn)
	payloadType, payload, err := v2gtp.Parse(m.Wire)
	if len(m.Wire) >= v2gtp.HeaderLen {
		m.PayloadType = uint16(payloadType)
	}
	m.Name, m.Error, m.Body, m.Violations = "", "", nil, nil
	if err == nil {
		err = h.decode(m, payload)
	}
	if err != nil {
		m.Error = err.Error()
	}
	m.Namespace = h.namespace
}

func (d *Decoder) conn(id Conn) *handshake {
	const kept = 1 << 12
	h := d.conns[id]
	if h == nil {
		if d.conns == nil {
			d.conns = map[Conn]*handshake{}
		}
		h = &handshake{}
		d.conns[id] = h
		delete(d.conns, id-kept)
	}
	return h
}

// candidates lists the sets that a message may be in, the likeliest first.
func (h *handshake) candidates(m *Message, list []*exi.Codec) []*exi.Codec {
	if m.Schema != "" {
		if given := message.ByName(m.Schema); given != nil {
			list = append(list, given)
		}
	}
	if m.PayloadType == uint16(v2gtp.EXI) && h.agreed == nil {
		if h.guess != nil && h.guess.PayloadType() == m.PayloadType {
			list = append(list, h.guess)
		}
		return append(list, sharingOneType...)
	}
	if m.PayloadType == uint16(v2gtp.ScheduleRenegotiation) {
		return append(list, message.Renegotiation(m.Wire[v2gtp.HeaderLen:], cmp.Or(h.service, h.agreed)))
	}
	if codec := message.ByPayloadType(m.PayloadType, h.agreed); codec != nil {
		list = append(list, codec)
	}
	if m.PayloadType == uint16(v2gtp.EXI) {
		list = append(list, appprotocol.Codec) // a handshake may be repeated
	}
	return list
}

func (h *handshake) decode(m *Message, payload []byte) (failure error) {
	var room [5]*exi.Codec
	furthest := -1
	for _, codec := range h.candidates(m, room[:0]) {
		body, violations, err := codec.DecodeChecked(payload)
		if err == nil {
			m.Schema, m.Name, m.Body, m.Violations = codec.Name(), body.Name(), body, violations
			m.Guessed = h.namespace == "" && codec != appprotocol.Codec
			if h.guess = codec; codec.PayloadType() > uint16(v2gtp.Common) {
				h.service = codec
			}
			h.follow(body)
			return nil
		}
		reached := 0
		if at, ok := errors.AsType[*exi.Error](err); ok {
			reached = at.Bit
		}
		if failure == nil || h.agreed == nil && reached > furthest {
			failure, furthest, m.Schema, m.Violations = err, reached, codec.Name(), violations
		}
	}
	if failure == nil {
		return fmt.Errorf("payload type %v belongs to no schema set", v2gtp.PayloadType(m.PayloadType))
	}
	return failure
}

func (h *handshake) follow(body exi.Message) {
	switch body := body.(type) {
	case *appprotocol.SupportedAppProtocolReq:
		h.offered = body.AppProtocol
	case *appprotocol.SupportedAppProtocolRes:
		if body.SchemaID == nil || body.ResponseCode == appprotocol.ResponseCode_Failed_NoNegotiation {
			return
		}
		for _, offer := range h.offered {
			if offer.SchemaID == *body.SchemaID {
				h.namespace, h.agreed = offer.ProtocolNamespace, message.ByNamespace(offer.ProtocolNamespace)
				return
			}
		}
	}
}
