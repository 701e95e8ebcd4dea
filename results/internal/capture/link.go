package capture

import (
	"bytes"

	"v2gbench/plc/homeplug"
	"v2gbench/results/timeline"
	"v2gbench/stack/sdp"
	"v2gbench/stack/v2gtp"
)

// maxRemembered bounds the stations and the announced addresses that are kept in mind.
const maxRemembered = 1024

// slacSenders are the frames that only one end sends.
var slacSenders = map[homeplug.MMType]timeline.Party{
	homeplug.TypeSlacParmReq:       timeline.EV,
	homeplug.TypeSlacParmCnf:       timeline.EVSE,
	homeplug.TypeStartAttenCharInd: timeline.EV,
	homeplug.TypeMNBCSoundInd:      timeline.EV,
	homeplug.TypeAttenCharInd:      timeline.EVSE,
	homeplug.TypeAttenCharRsp:      timeline.EV,
	homeplug.TypeValidateReq:       timeline.EV,
	homeplug.TypeValidateCnf:       timeline.EVSE,
	homeplug.TypeSlacMatchReq:      timeline.EV,
	homeplug.TypeSlacMatchCnf:      timeline.EVSE,
}

// homePlug keeps frame.
func (r *Reader) homePlug(frame []byte) {
	mmtype, ok := homeplug.TypeOf(frame)
	if !ok {
		r.note("HomePlug frames too short to have a type were passed over.")
		return
	}
	source := homeplug.MAC(frame[6:])
	party, ok := slacSenders[mmtype]
	if !ok {
		party = r.stations[source]
	} else if source != (homeplug.MAC{}) {
		remember(r.stations, source, party)
	}
	name := mmtype.String()
	if mmtype.IsVendor() {
		if parsed, err := homeplug.Parse(frame); err == nil {
			name = parsed.Name()
		}
	}
	r.emit(&timeline.HomePlug{Stamp: r.now, Party: party, Type: uint16(mmtype), Name: name, Frame: frame})
}

func remember[K comparable, V any](known map[K]V, key K, value V) {
	if len(known) == maxRemembered {
		clear(known)
	}
	known[key] = value
}

// datagram reports whether a UDP datagram is one of SDP. The payload type says which; where that is wrong, the port does.
func (r *Reader) datagram(s *segment) bool {
	header, _ := v2gtp.ParseHeader(s.payload)
	request := header.Type == v2gtp.SDPRequest || header.Type == v2gtp.SDPRequestWireless
	response := header.Type == v2gtp.SDPResponse || header.Type == v2gtp.SDPResponseWireless
	switch {
	case !request && !response && r.embedded.publish(s.payload):
		return false
	case request || !response && s.to.Port() == sdp.Port:
		r.emit(&timeline.SDPRequest{Stamp: r.now, From: s.from, To: s.to, Wire: bytes.Clone(s.payload)})
	case response || s.from.Port() == sdp.Port:
		r.emit(&timeline.SDPResponse{Stamp: r.now, From: s.from, To: s.to, Wire: bytes.Clone(s.payload)})
		if parsed, _ := sdp.Parse(s.payload); parsed != nil {
			if response, ok := parsed.(*sdp.Response); ok {
				remember(r.announced, response.Address, true)
			}
		}
	default:
		return false
	}
	return true
}
