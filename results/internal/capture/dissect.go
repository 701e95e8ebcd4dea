package capture

import (
	"encoding/binary"
	"net/netip"
)

// Link types, as pcap numbers them.
const (
	linkNull     = 0
	linkEthernet = 1
	linkRaw      = 101
	linkLoop     = 108
	linkCooked   = 113
	linkIPv4     = 228
	linkIPv6     = 229
	linkCooked2  = 276
)

const (
	etherHeaderLen = 14
	etherTypeAt    = 12
	etherIPv4      = 0x0800
	etherIPv6      = 0x86DD

	protoTCP     = 6
	protoUDP     = 17
	tcpHeaderLen = 20
	udpHeaderLen = 8

	flagFIN = 0x01
	flagSYN = 0x02
	flagRST = 0x04
	flagPSH = 0x08
	flagACK = 0x10
)

// asEthernet returns a packet as an Ethernet frame. Addresses that the link type does not keep are zero.
// It reports whether it knows the link type; a packet that is too short gives no frame.
func asEthernet(link uint16, data []byte) (frame []byte, known bool) {
	var header [etherHeaderLen]byte
	skip := 0
	switch link {
	case linkEthernet:
		return data, true
	case linkCooked:
		if skip = 16; len(data) >= skip {
			copy(header[6:], data[6:12])
			copy(header[etherTypeAt:], data[14:])
		}
	case linkCooked2:
		if skip = 20; len(data) >= skip {
			copy(header[6:], data[12:18])
			copy(header[etherTypeAt:], data)
		}
	case linkNull, linkLoop:
		skip = 4
		fallthrough
	case linkRaw, linkIPv4, linkIPv6:
		binary.BigEndian.PutUint16(header[etherTypeAt:], etherIPv6)
		if len(data) > skip && data[skip]>>4 == 4 {
			binary.BigEndian.PutUint16(header[etherTypeAt:], etherIPv4)
		}
	default:
		return nil, false
	}
	if len(data) < skip {
		return nil, true
	}
	return append(header[:], data[skip:]...), true
}

// untag returns a frame from its EtherType on, after any VLAN tags. It is nil for a frame too short to have one.
func untag(frame []byte) []byte {
	const tagLen = 4
	for at := etherTypeAt; at+2 <= len(frame); at += tagLen {
		if t := binary.BigEndian.Uint16(frame[at:]); t != 0x8100 && t != 0x88A8 && t != 0x9100 {
			return frame[at:]
		}
	}
	return nil
}

// A segment is a TCP segment or a UDP datagram. Checksums are not looked at: offloading leaves them wrong in captures.
type segment struct {
	proto    uint8
	from, to netip.AddrPort
	seq, ack uint32
	flags    uint8
	payload  []byte
	missing  int // bytes of the payload that were not captured
}

// dissect reads what untag returned.
func dissect(b []byte) (s segment, ok bool) {
	var src, dst netip.Addr
	length := 0
	switch kind, ip := binary.BigEndian.Uint16(b), b[2:]; {
	case kind == etherIPv6 && len(ip) >= 40:
		src, dst = netip.AddrFrom16([16]byte(ip[8:])), netip.AddrFrom16([16]byte(ip[24:]))
		s.proto, length, b = ip[6], int(binary.BigEndian.Uint16(ip[4:])), ip[40:]
		if length == 0 { // left for the network card to fill in
			length = len(b)
		}
		const hopByHop, routing, destination = 0, 43, 60
		for (s.proto == hopByHop || s.proto == routing || s.proto == destination) && len(b) >= 8 {
			n := min(8+8*int(b[1]), len(b))
			s.proto, length, b = b[0], length-n, b[n:]
		}
	case kind == etherIPv4 && len(ip) >= 20:
		n := 4 * int(ip[0]&0x0f)
		if fragment := binary.BigEndian.Uint16(ip[6:])&0x3fff != 0; fragment || n > len(ip) {
			return s, false
		}
		src, dst = netip.AddrFrom4([4]byte(ip[12:])), netip.AddrFrom4([4]byte(ip[16:]))
		s.proto, length, b = ip[9], int(binary.BigEndian.Uint16(ip[2:]))-n, ip[n:]
	default:
		return s, false
	}
	b = b[:max(0, min(length, len(b)))] // without Ethernet's padding
	header := udpHeaderLen
	switch {
	case s.proto == protoTCP && len(b) >= tcpHeaderLen:
		s.seq, s.ack, s.flags = binary.BigEndian.Uint32(b[4:]), binary.BigEndian.Uint32(b[8:]), b[13]
		if header = 4 * int(b[12]>>4); header < tcpHeaderLen || header > length {
			return s, false
		}
	case s.proto != protoUDP || len(b) < udpHeaderLen:
		return s, false
	}
	s.from = netip.AddrPortFrom(src, binary.BigEndian.Uint16(b))
	s.to = netip.AddrPortFrom(dst, binary.BigEndian.Uint16(b[2:]))
	s.payload = b[min(header, len(b)):]
	s.missing = length - header - len(s.payload)
	return s, true
}
