// Package v2gtp is the V2G Transfer Protocol: the eight-byte header before every V2G message and SDP datagram.
// It frames payloads and cuts them out of a byte stream, and knows nothing of connections.
package v2gtp

import (
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	// HeaderLen is the size of the header in bytes.
	HeaderLen = 8
	// MaxPayload is the largest payload that is accepted. The header allows 4 GB; real messages stay below 10 kB.
	MaxPayload = 1 << 20

	version        = 0x01
	inverseVersion = 0xFE
)

// Errors for bytes that are no V2GTP message. They come wrapped with the values found.
var (
	ErrVersion  = errors.New("not a V2GTP header")
	ErrTooLarge = errors.New("V2GTP payload too large")
	ErrLength   = errors.New("wrong V2GTP length")
)

// PayloadType says how a payload is to be decoded.
type PayloadType uint16

// The payload types of ISO 15118-2 (V2G2-087), ISO 15118-20 and its Amendment 1.
const (
	EXI                   PayloadType = 0x8001 // the handshake, and every DIN 70121 and ISO 15118-2 message
	Common                PayloadType = 0x8002
	AC                    PayloadType = 0x8003
	DC                    PayloadType = 0x8004
	ACDP                  PayloadType = 0x8005
	WPT                   PayloadType = 0x8006
	DERIEC                PayloadType = 0x8010
	DERSAE                PayloadType = 0x8011
	ScheduleRenegotiation PayloadType = 0x8101
	MeteringConfirmation  PayloadType = 0x8102
	ACDPStatus            PayloadType = 0x8103
	ParkingStatus         PayloadType = 0x8104
	SDPRequest            PayloadType = 0x9000
	SDPResponse           PayloadType = 0x9001
	SDPRequestWireless    PayloadType = 0x9002
	SDPResponseWireless   PayloadType = 0x9003
)

// String gives the type in hex, as the standards write it.
func (t PayloadType) String() string { return fmt.Sprintf("0x%04X", uint16(t)) }

// Header is what precedes a payload.
type Header struct {
	Type   PayloadType
	Length uint32 // of the payload alone
}

// Append appends the header's eight bytes to dst (V2G2-082, V2G2-083, V2G2-084, V2G2-085).
func (h Header) Append(dst []byte) []byte {
	dst = append(dst, version, inverseVersion)
	dst = binary.BigEndian.AppendUint16(dst, uint16(h.Type))
	return binary.BigEndian.AppendUint32(dst, h.Length)
}

// ParseHeader reads the header at the start of b. With ErrTooLarge the header is returned as well.
func ParseHeader(b []byte) (Header, error) {
	if !startsHeader(b) { // V2G2-089, V2G2-090
		return Header{}, fmt.Errorf("%w: it starts with % X, not 01 FE", ErrVersion, b[:min(2, len(b))])
	}
	if len(b) < HeaderLen {
		return Header{}, fmt.Errorf("%w: %d bytes are less than a header", ErrLength, len(b))
	}
	h := Header{Type: PayloadType(binary.BigEndian.Uint16(b[2:])), Length: binary.BigEndian.Uint32(b[4:])}
	if h.Length > MaxPayload {
		return h, fmt.Errorf("%w: %d bytes announced, the limit is %d", ErrTooLarge, h.Length, MaxPayload)
	}
	return h, nil
}

// Append appends one message, header and payload, to dst (V2G2-086, V2G2-088).
func Append(dst []byte, t PayloadType, payload []byte) []byte {
	return append(Header{Type: t, Length: uint32(len(payload))}.Append(dst), payload...)
}

// Parse reads b as exactly one message. The payload shares b's memory.
func Parse(b []byte) (PayloadType, []byte, error) {
	h, err := ParseHeader(b)
	if err != nil {
		return h.Type, nil, err
	}
	if got := len(b) - HeaderLen; got != int(h.Length) { // V2G2-094
		return h.Type, nil, fmt.Errorf("%w: %d bytes announced, %d follow", ErrLength, h.Length, got)
	}
	return h.Type, b[HeaderLen:], nil
}

// Cut finds the end of the first item in the unread part of a byte stream. There are three outcomes:
//
//   - n == 0: more bytes are needed;
//   - n > 0, err == nil: stream[:n] is one message, for [Parse];
//   - n > 0, err != nil: stream[:n] is to be ignored (V2G2-800), and a header may start after it.
func Cut(stream []byte) (n int, err error) {
	if len(stream) < HeaderLen && startsHeader(stream) {
		return 0, nil
	}
	h, err := ParseHeader(stream)
	if err != nil {
		n = 1
		for !startsHeader(stream[n:]) {
			n++
		}
		return n, err
	}
	if n = HeaderLen + int(h.Length); n > len(stream) {
		return 0, nil
	}
	return n, nil
}

// startsHeader reports whether b could be the start of a header, however little of it there is.
func startsHeader(b []byte) bool {
	return (len(b) < 1 || b[0] == version) && (len(b) < 2 || b[1] == inverseVersion)
}
