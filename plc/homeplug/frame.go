// Package homeplug reads and writes the HomePlug Green PHY management frames of ISO 15118-3 and of the common modems.
// Messages are plain structs whose fields lie in wire order, and any field can be read or set by name.
package homeplug

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
)

// EtherType marks HomePlug AV and Green PHY management frames.
const EtherType = 0x88E1

const (
	addressesSize = 12
	tagSize       = 4
	minFrameSize  = 60
)

// The errors that Parse wraps.
var (
	ErrNotHomePlug = errors.New("not a HomePlug frame")
	ErrShort       = errors.New("frame ends early")
)

// A Message is the payload of a frame: a pointer to one of this package's structs.
type Message interface {
	Type() MMType
}

// Raw is a message of a type that this package does not know, or one too short to read.
type Raw struct {
	MMType  MMType `homeplug:"-"`
	Payload []byte
}

// Type implements Message.
func (m *Raw) Type() MMType { return m.MMType }

// A Frame is an Ethernet frame that holds one message.
type Frame struct {
	Dst, Src MAC
	Tags     []byte // VLAN tags, as on the wire
	Version  uint8  // MMV
	Fragment uint16 // not on the wire when Version is 0
	Message  Message
	Trailer  []byte // what follows the message, mostly padding
}

// NewFrame addresses a message, with the version that its type calls for.
func NewFrame(dst, src MAC, m Message) Frame {
	f := Frame{Dst: dst, Src: src, Version: 1, Message: m}
	if oui, ok := vendorOf(m); ok && oui != Vertexcom {
		f.Version = 0
	}
	return f
}

// Parse reads an Ethernet frame, judges no value and keeps no reference to data. If the header is whole but the
// message is not, it returns ErrShort together with a frame whose message is a *Raw.
func Parse(data []byte) (Frame, error) {
	f, mmtype, payload, err := parseHeader(bytes.Clone(data))
	if err != nil {
		return Frame{}, err
	}
	f.Message = newMessage(mmtype)
	if f.Trailer, err = unmarshal(f.Message, payload); err != nil {
		f.Message = &Raw{MMType: mmtype, Payload: payload}
		return f, fmt.Errorf("%v: %w", mmtype, err)
	}
	return f, nil
}

// TypeOf returns the type of a frame without reading its message, and whether it has a whole HomePlug header.
func TypeOf(data []byte) (MMType, bool) {
	_, mmtype, _, err := parseHeader(data)
	return mmtype, err == nil
}

func parseHeader(data []byte) (f Frame, mmtype MMType, payload []byte, err error) {
	at := addressesSize
	for len(data) >= at+2 && isTag(binary.BigEndian.Uint16(data[at:])) {
		at += tagSize
	}
	if len(data) < at+2 || binary.BigEndian.Uint16(data[at:]) != EtherType {
		return f, 0, nil, ErrNotHomePlug
	}
	f.Dst, f.Src = MAC(data), MAC(data[len(f.Dst):])
	if at > addressesSize {
		f.Tags = data[addressesSize:at:at]
	}
	header, size := data[at+2:], 5
	if len(header) > 0 && header[0] == 0 {
		size = 3
	}
	if len(header) < size {
		return f, 0, nil, fmt.Errorf("HomePlug header: %w", ErrShort)
	}
	if f.Version = header[0]; f.Version != 0 {
		f.Fragment = binary.LittleEndian.Uint16(header[3:])
	}
	return f, MMType(binary.LittleEndian.Uint16(header[1:])), header[size:], nil
}

func isTag(etherType uint16) bool { return etherType == 0x8100 || etherType == 0x88A8 }

// Type returns the type of the frame's message, or 0 if it has none.
func (f Frame) Type() MMType {
	if f.Message == nil {
		return 0
	}
	return f.Message.Type()
}

// Marshal returns the frame's bytes, padded to Ethernet's minimum. It writes counts and lengths as they stand, so a
// frame can be wrong on purpose.
func (f Frame) Marshal() []byte {
	b := make([]byte, 0, 2*minFrameSize)
	b = append(append(append(b, f.Dst[:]...), f.Src[:]...), f.Tags...)
	b = binary.BigEndian.AppendUint16(b, EtherType)
	b = binary.LittleEndian.AppendUint16(append(b, f.Version), uint16(f.Type()))
	if f.Version != 0 {
		b = binary.LittleEndian.AppendUint16(b, f.Fragment)
	}
	b = append(appendMessage(b, f.Message), f.Trailer...)
	return append(b, make([]byte, max(0, minFrameSize-len(b)))...)
}
