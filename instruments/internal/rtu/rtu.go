// Package rtu frames Modbus RTU messages for the drivers and their emulators.
// The usual libraries open their own port, and refuse the coil values of a Waveshare's timed pulse.
package rtu

import (
	"bufio"
	"encoding/binary"
)

// Function codes.
const (
	ReadCoils      = 0x01
	ReadInputs     = 0x02
	ReadHolding    = 0x03
	ReadMeasured   = 0x04
	WriteCoil      = 0x05
	WriteCoils     = 0x0F
	WriteRegisters = 0x10
	Exception      = 0x80 // added to the code in a reply
)

func checksum(data []byte) uint16 {
	crc := uint16(0xFFFF)
	for _, b := range data {
		crc ^= uint16(b)
		for range 8 {
			crc = crc>>1 ^ 0xA001*(crc&1)
		}
	}
	return crc
}

// Frame returns a whole message.
func Frame(unit, function byte, data []byte) []byte {
	frame := append(append(make([]byte, 0, len(data)+4), unit, function), data...)
	return binary.LittleEndian.AppendUint16(frame, checksum(frame))
}

// Words returns registers as bytes.
func Words(words ...uint16) []byte {
	data := make([]byte, 0, 2*len(words))
	for _, w := range words {
		data = binary.BigEndian.AppendUint16(data, w)
	}
	return data
}

// Replies finds what a unit sends.
func Replies(unit byte) bufio.SplitFunc {
	return split(unit, func(b []byte) int {
		switch {
		case b[1]&Exception != 0:
			return 5
		case b[1] <= ReadMeasured:
			return 5 + int(b[2])
		}
		return 8
	})
}

// Requests finds what is sent to a unit.
func Requests(unit byte) bufio.SplitFunc {
	return split(unit, func(b []byte) int {
		if (b[1] == WriteCoils || b[1] == WriteRegisters) && len(b) > 6 {
			return 9 + int(b[6])
		}
		return 8
	})
}

// split goes by lengths and checksums, since USB adapters do not keep the pauses between frames. It skips the noise
// of a bus that changes direction, but never looks inside a frame that is still arriving: over a night, some of its
// data would pass for a frame.
func split(unit byte, length func([]byte) int) bufio.SplitFunc {
	const shortest = 5
	return func(data []byte, _ bool) (int, []byte, error) {
		for start := range data {
			switch b := data[start:]; {
			case b[0] != unit:
			case len(b) < shortest || len(b) < length(b):
				return start, nil, nil
			case checksum(b[:length(b)]) == 0:
				return start + length(b), b[:length(b)], nil
			}
		}
		return len(data), nil, nil
	}
}
