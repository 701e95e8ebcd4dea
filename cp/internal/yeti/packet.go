package yeti

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math"

	"google.golang.org/protobuf/encoding/protowire"

	"v2gbench/cp"
	"v2gbench/cp/internal/link"
)

// Field numbers, by firmware and direction.
const (
	toChargerKeepAlive  = 100
	toChargerLock       = 102
	toChargerDuty       = 103
	toChargerAllowPower = 104
	toChargerReset      = 105

	fromKeepAlive        = 3
	fromChargerReset     = 101
	fromChargerState     = 102
	fromChargerRelay     = 103
	fromChargerErrors    = 104
	fromChargerTelemetry = 105
	fromChargerPP        = 106
	fromChargerLock      = 107

	toVehicleEnable     = 6
	toVehicleKeepAlive  = 13
	toVehicleAllowPower = 21
	toVehicleReset      = 23
	toVehicleState      = 25

	fromVehicleMeasurements = 5
	fromVehicleEvent        = 6
	fromVehicleReset        = 7
)

// The vehicle firmware's events, after those that are states.
const (
	eventEOrF      = 6
	eventUnplugged = 8
	eventRelayOn   = 10
	eventRelayOff  = 11
)

// states and cables are in the order of their codes.
var (
	states = []cp.State{cp.A, cp.B, cp.C, cp.D, cp.E, cp.F}
	cables = []cp.Amps{0, 13, 20, 32, 63}
)

// checksum is CRC-32/JAMCRC.
func checksum(b []byte) uint32 { return ^crc32.ChecksumIEEE(b) }

// pack adds the checksum to a message and stuffs it (COBS), so that a zero byte can end it.
func pack(message []byte) []byte {
	out, code := make([]byte, 1, len(message)+8), 0
	for _, b := range binary.LittleEndian.AppendUint32(message[:len(message):len(message)], checksum(message)) {
		if b != 0 {
			out = append(out, b)
		}
		if b == 0 || len(out)-code == 0xFF {
			out[code], code = byte(len(out)-code), len(out)
			out = append(out, 0)
		}
	}
	out[code] = byte(len(out) - code)
	return append(out, 0)
}

// unpack returns the message of a packet without its final zero, or nil.
func unpack(packet []byte) []byte {
	out := make([]byte, 0, len(packet))
	for len(packet) > 0 {
		n := int(packet[0])
		if n == 0 || n > len(packet) {
			return nil
		}
		out, packet = append(out, packet[1:n]...), packet[n:]
		if n < 0xFF && len(packet) > 0 {
			out = append(out, 0)
		}
	}
	n := len(out) - 4
	if n < 1 || checksum(out[:n]) != binary.LittleEndian.Uint32(out[n:]) {
		return nil
	}
	return out[:n]
}

func split(data []byte) (used int, message []byte) {
	for message == nil {
		n := bytes.IndexByte(data[used:], 0)
		if n < 0 {
			return max(used, len(data)-link.MaxFrame), nil
		}
		message, used = unpack(data[used:used+n]), used+n+1
	}
	return used, message
}

// field is one field of a protobuf message.
type field struct {
	number protowire.Number
	kind   protowire.Type
	value  uint64
	nested []byte
}

// next returns the first field of a message and what follows. The number is 0 if there is none.
func next(message []byte) (f field, rest []byte) {
	number, kind, size := protowire.ConsumeField(message)
	if size < 0 {
		return field{}, nil
	}
	_, _, tag := protowire.ConsumeTag(message)
	f = field{number: number, kind: kind}
	switch body := message[tag:size]; kind {
	case protowire.VarintType:
		f.value, _ = protowire.ConsumeVarint(body)
	case protowire.Fixed32Type:
		f.value = uint64(binary.LittleEndian.Uint32(body))
	case protowire.BytesType:
		f.nested, _ = protowire.ConsumeBytes(body)
	}
	return f, message[size:]
}

// get returns a field of a nested message. One that is left out is zero, as always in protobuf.
func (f field) get(number protowire.Number) (found field) {
	for inner, rest := next(f.nested); inner.number != 0; inner, rest = next(rest) {
		if inner.number == number {
			found = inner
		}
	}
	return found
}

// real returns a float or a signed integer. What is not finite gives 0.
func (f field) real() float64 {
	if f.kind != protowire.Fixed32Type {
		return float64(int32(f.value))
	}
	x := float64(math.Float32frombits(uint32(f.value)))
	if math.IsNaN(x) || math.IsInf(x, 0) {
		return 0
	}
	return x
}

// integer writes a field even if it is zero, which a member of a oneof needs.
func integer(number protowire.Number, value uint64) []byte {
	return protowire.AppendVarint(protowire.AppendTag(nil, number, protowire.VarintType), value)
}

func boolean(number protowire.Number, value bool) []byte {
	return integer(number, protowire.EncodeBool(value))
}

func float(number protowire.Number, value float64) []byte {
	return protowire.AppendFixed32(protowire.AppendTag(nil, number, protowire.Fixed32Type), math.Float32bits(float32(value)))
}

func nested(number protowire.Number, fields ...[]byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(nil, number, protowire.BytesType), bytes.Join(fields, nil))
}
