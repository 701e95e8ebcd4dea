package capture

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"v2gbench/results/timeline"
	"v2gbench/stack/sdp"
)

// maxSegment is what one TCP segment carries over IPv6 on Ethernet.
const maxSegment = 1440

// Addresses for events that name none.
var (
	madeEV   = netip.MustParseAddr("fe80::1")
	madeEVSE = netip.MustParseAddr("fe80::2")
)

// A rebuilder makes up the frames that would have carried a stream's events.
type rebuilder struct {
	conns map[timeline.Conn]*madeConn
	send  func(time.Duration, []byte)
	buf   []byte
}

type madeConn struct {
	ends     [2]madeEnd // client, server
	syn      bool
	segments bool // its bytes come as Segment events, so its messages are in those already
}

type madeEnd struct {
	address netip.AddrPort
	seq     uint32
	closed  bool
	last    []byte // its latest data
}

func side(party timeline.Party) int {
	if party == timeline.EVSE {
		return server
	}
	return client
}

func (b *rebuilder) add(event timeline.Event) {
	var none netip.AddrPort
	const anyPort = 49152
	switch e := event.(type) {
	case *timeline.HomePlug:
		b.send(e.T, e.Frame)
	case *timeline.SDPRequest:
		b.udp(e.T, orElse(e.From, madeEV, anyPort), orElse(e.To, netip.IPv6LinkLocalAllNodes(), sdp.Port), e.Wire)
	case *timeline.SDPResponse:
		b.udp(e.T, orElse(e.From, madeEVSE, sdp.Port), orElse(e.To, madeEV, anyPort), e.Wire)
	case *timeline.TCPConnect:
		b.syn(e.T, b.conn(e.Conn, e.Client, e.Server))
	case *timeline.TCPOpen:
		if c := b.conn(e.Conn, e.Client, e.Server); !e.NoSYN {
			b.syn(e.T, c)
			b.tcp(e.T, c, server, flagSYN|flagACK, nil)
			b.tcp(e.T, c, client, flagACK, nil)
		}
	case *timeline.TCPRefused:
		b.tcp(e.T, b.conn(e.Conn, none, none), server, flagRST|flagACK, nil)
		delete(b.conns, e.Conn)
	case *timeline.TCPClose:
		b.close(e)
	case *timeline.TCPRetransmission:
		b.resend(e)
	case *timeline.TCPGap:
		end := &b.conn(e.Conn, none, none).ends[side(e.Party)]
		end.seq, end.last = end.seq+uint32(e.Bytes), nil
	case *timeline.Segment:
		c := b.conn(e.Conn, none, none)
		c.segments = true
		b.data(e.T, c, e.Party, e.Data)
	case *timeline.Message:
		if c := b.conn(e.Conn, none, none); !c.segments {
			b.data(e.T, c, e.Party, e.Wire)
		}
	case *timeline.Garbage:
		if c := b.conn(e.Conn, none, none); !c.segments {
			b.data(e.T, c, e.Party, e.Wire)
		}
	}
}

// orElse also stands in for a wildcard address, which a socket may give as its own.
func orElse(address netip.AddrPort, ip netip.Addr, port uint16) netip.AddrPort {
	if address.IsValid() {
		if port = address.Port(); !address.Addr().IsUnspecified() {
			ip = address.Addr()
		}
	}
	return netip.AddrPortFrom(ip, port)
}

func (b *rebuilder) conn(id timeline.Conn, from, to netip.AddrPort) *madeConn {
	c := b.conns[id]
	if c == nil {
		const firstPort, ports, spacing = 49152, 16384, 1 << 24
		c = &madeConn{}
		c.ends[client] = madeEnd{address: orElse(from, madeEV, uint16(firstPort+id%ports)), seq: uint32(id) * spacing}
		c.ends[server] = madeEnd{address: orElse(to, madeEVSE, firstPort), seq: ^uint32(id) * spacing}
		b.conns[id] = c
		delete(b.conns, id-maxConns)
	}
	return c
}

func (b *rebuilder) syn(t time.Duration, c *madeConn) {
	if !c.syn {
		c.syn = true
		b.tcp(t, c, client, flagSYN, nil)
	}
}

func (b *rebuilder) close(e *timeline.TCPClose) {
	c, from := b.conn(e.Conn, netip.AddrPort{}, netip.AddrPort{}), side(e.Party)
	if e.Reset {
		b.tcp(e.T, c, from, flagRST|flagACK, nil)
	} else if !c.ends[from].closed {
		c.ends[from].closed = true
		b.tcp(e.T, c, from, flagFIN|flagACK, nil)
	}
}

func (b *rebuilder) data(t time.Duration, c *madeConn, party timeline.Party, data []byte) {
	for part := range slices.Chunk(data, maxSegment) {
		b.tcp(t, c, side(party), flagPSH|flagACK, part)
		c.ends[side(party)].last = part
	}
}

// resend repeats the latest segment, so that the delay is still seen to be the link's.
func (b *rebuilder) resend(e *timeline.TCPRetransmission) {
	c := b.conn(e.Conn, netip.AddrPort{}, netip.AddrPort{})
	if end := &c.ends[side(e.Party)]; len(end.last) > 0 && !end.closed {
		end.seq -= uint32(len(end.last))
		b.tcp(e.T, c, side(e.Party), flagPSH|flagACK, end.last)
	}
}

func (b *rebuilder) tcp(t time.Duration, c *madeConn, sender int, flags uint8, payload []byte) {
	from, to := &c.ends[sender], &c.ends[1-sender]
	var header [tcpHeaderLen]byte
	binary.BigEndian.PutUint32(header[4:], from.seq)
	if flags&flagACK != 0 {
		binary.BigEndian.PutUint32(header[8:], to.seq)
	}
	header[12], header[13] = tcpHeaderLen/4<<4, flags
	header[14], header[15] = 0xff, 0xff // window
	if from.seq += uint32(len(payload)); flags&(flagSYN|flagFIN) != 0 {
		from.seq++
	}
	b.ip(t, from.address, to.address, protoTCP, header[:], 16, payload)
}

func (b *rebuilder) udp(t time.Duration, from, to netip.AddrPort, payload []byte) {
	var header [udpHeaderLen]byte
	payload = payload[:min(len(payload), 0xffff-udpHeaderLen)]
	binary.BigEndian.PutUint16(header[4:], uint16(udpHeaderLen+len(payload)))
	b.ip(t, from, to, protoUDP, header[:], 6, payload)
}

// ip fills in the ports and the checksum of a UDP or TCP header, and sends it in an IPv6 frame.
func (b *rebuilder) ip(t time.Duration, from, to netip.AddrPort, proto uint8, header []byte, sumAt int, payload []byte) {
	const hopLimit = 255
	binary.BigEndian.PutUint16(header, from.Port())
	binary.BigEndian.PutUint16(header[2:], to.Port())
	src, dst, length := from.Addr().As16(), to.Addr().As16(), len(header)+len(payload)

	f := appendMAC(appendMAC(b.buf[:0], dst), src)
	f = append(binary.BigEndian.AppendUint16(f, etherIPv6), 6<<4, 0, 0, 0)
	f = append(binary.BigEndian.AppendUint16(f, uint16(length)), proto, hopLimit)
	summed := len(f)
	f = append(append(f, src[:]...), dst[:]...)
	sumAt += len(f)
	f = append(append(f, header...), payload...)
	binary.BigEndian.PutUint16(f[sumAt:], checksum(f[summed:], uint32(length)+uint32(proto)))
	b.buf = f
	b.send(t, f)
}

// appendMAC gives the address that an IPv6 address was derived from, or else a local one.
func appendMAC(b []byte, ip [16]byte) []byte {
	switch {
	case ip[0] == 0xff:
		return append(append(b, 0x33, 0x33), ip[12:]...)
	case ip[11] == 0xff && ip[12] == 0xfe:
		return append(b, ip[8]^2, ip[9], ip[10], ip[13], ip[14], ip[15])
	default:
		return append(append(b, 2), ip[11:]...)
	}
}

// checksum is that of RFC 1071, in the form that is never zero.
func checksum(b []byte, sum uint32) uint16 {
	for ; len(b) >= 2; b = b[2:] {
		sum += uint32(binary.BigEndian.Uint16(b))
	}
	if len(b) == 1 {
		sum += uint32(b[0]) << 8
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	if sum == 0xffff {
		return 0xffff
	}
	return ^uint16(sum)
}
