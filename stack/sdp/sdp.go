// Package sdp holds the two datagrams of the SECC Discovery Protocol, by which a vehicle finds the charger's address.
// They are plain structs that marshal themselves; packages evcc and secc send them.
package sdp

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"v2gbench/stack/v2gtp"
)

// Port is the UDP port of the SDP server (V2G2-125, V2G2-137).
const Port = 15118

const (
	requestLen  = 2  // V2G2-141
	responseLen = 20 // V2G2-153
)

// Security is the security option of a request or response.
type Security uint8

// The security options (V2G2-623, V2G2-624). Other values are reserved, and are kept as they come.
const (
	TLS   Security = 0x00
	NoTLS Security = 0x10
)

// String gives "tls", "none" or a reserved value in hex.
func (s Security) String() string {
	switch s {
	case TLS:
		return "tls"
	case NoTLS:
		return "none"
	}
	return fmt.Sprintf("0x%02X", uint8(s))
}

// Transport is the transport option of a request or response.
type Transport uint8

// The transport options. Other values are reserved, and are kept as they come.
const (
	TCP Transport = 0x00
	UDP Transport = 0x10
)

// String gives "tcp", "udp" or a reserved value in hex.
func (t Transport) String() string {
	switch t {
	case TCP:
		return "tcp"
	case UDP:
		return "udp"
	}
	return fmt.Sprintf("0x%02X", uint8(t))
}

// Message is a *Request or a *Response.
type Message interface {
	// Append appends the whole datagram, V2GTP header included, to dst.
	Append(dst []byte) []byte
}

// Request asks every charger on the link for its address.
type Request struct {
	Security  Security
	Transport Transport
}

// Append implements [Message] (V2G2-127, V2G2-129, V2G2-140, V2G2-142, V2G2-622).
func (r *Request) Append(dst []byte) []byte {
	return v2gtp.Append(dst, v2gtp.SDPRequest, []byte{byte(r.Security), byte(r.Transport)})
}

// Response says where the charger listens, and what it expects there.
type Response struct {
	Address   netip.AddrPort
	Security  Security
	Transport Transport
}

// Append implements [Message] (V2G2-130, V2G2-132, V2G2-152, V2G2-154, V2G2-155, V2G2-156).
func (r *Response) Append(dst []byte) []byte {
	ip := r.Address.Addr().As16()
	payload := binary.BigEndian.AppendUint16(ip[:], r.Address.Port())
	return v2gtp.Append(dst, v2gtp.SDPResponse, append(payload, byte(r.Security), byte(r.Transport)))
}

// Parse reads one UDP payload as a *Request or a *Response (V2G2-133, V2G2-134).
func Parse(datagram []byte) (Message, error) {
	t, p, err := v2gtp.Parse(datagram)
	switch {
	case err != nil:
		return nil, fmt.Errorf("SDP: %w", err)
	case t == v2gtp.SDPRequest && len(p) == requestLen:
		return &Request{Security: Security(p[0]), Transport: Transport(p[1])}, nil
	case t == v2gtp.SDPResponse && len(p) == responseLen:
		address := netip.AddrPortFrom(netip.AddrFrom16([16]byte(p)), binary.BigEndian.Uint16(p[16:]))
		return &Response{Address: address, Security: Security(p[18]), Transport: Transport(p[19])}, nil
	case t == v2gtp.SDPRequest:
		return nil, fmt.Errorf("SDP: %w: a request has %d bytes, not %d", v2gtp.ErrLength, requestLen, len(p))
	case t == v2gtp.SDPResponse:
		return nil, fmt.Errorf("SDP: %w: a response has %d bytes, not %d", v2gtp.ErrLength, responseLen, len(p))
	}
	return nil, fmt.Errorf("SDP: payload type %v is neither a request nor a response", t)
}
