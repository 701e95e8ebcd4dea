package evacharge

import (
	"encoding/binary"
	"fmt"

	"v2gbench/cp"
)

type service byte

const (
	test          service = 0x01
	testExtended  service = 0x04
	measurePWM    service = 0x10
	setPWM        service = 0x11
	generator     service = 0x12
	measureCP     service = 0x14
	setResistors  service = 0x15
	lock1         service = 0x17
	lock2         service = 0x18
	motorFault    service = 0x1A
	periodic      service = 0x20
	pairingButton service = 0x31
	reset         service = 0x33
	setPPResistor service = 0x50
	ppPullUp      service = 0x51
	measurePP     service = 0x52

	replyBit     service = 0x80
	refusal      service = 0x99
	periodicData service = 0xC0
)

// services has each service's name, the sizes of its payloads, and whether old firmware lacks it.
var services = [0x80]struct {
	name           string
	request, reply int
	extended       bool
}{
	test:          {"asking for the version", 0, 3, false},
	testExtended:  {"asking for the build", 0, 3, true},
	measurePWM:    {"measuring the PWM", 0, 4, false},
	setPWM:        {"setting the PWM", 4, 1, false},
	generator:     {"switching the generator", 1, 1, true},
	measureCP:     {"measuring CP", 0, 4, false},
	setResistors:  {"switching the CP resistors", 1, 1, false},
	lock1:         {"working lock 1", 1, 1, false},
	lock2:         {"working lock 2", 1, 1, true},
	motorFault:    {"asking for motor faults", 0, 1, true},
	periodic:      {"setting periodic data", 1, 1, false},
	pairingButton: {"pressing the pairing button", 1, 1, false},
	reset:         {"resetting", 0, 1, true},
	setPPResistor: {"switching the PP resistor", 1, 1, true},
	ppPullUp:      {"switching the PP pull-up", 1, 1, true},
	measurePP:     {"measuring PP", 0, 2, true},
}

const (
	startByte  = 0x02
	maxPayload = 16

	badChecksum    = 0x43
	unknownService = 0x44

	query = 2 // in place of on or off

	permanentBit, cBit, dBit = 1, 2, 4

	voltsPerCount = 0.029
)

// ppResistors is in the order of the codes that select them.
var ppResistors = []cp.Ohms{2700, 150, 487, 1500, 680, 220, 100, cp.Open}

func appendFrame(b []byte, s service, payload ...byte) []byte {
	start := len(b)
	b = append(append(b, startByte, byte(3+len(payload)), 0, byte(s)), payload...)
	return append(b, xor(b[start:]))
}

func xor(b []byte) (sum byte) {
	for _, x := range b {
		sum ^= x
	}
	return sum
}

// split finds frames by start byte, length, address and checksum, since the protocol has no escaping.
func split(data []byte) (int, []byte) { return splitFrames(data, true) }

func splitFrames(data []byte, checked bool) (int, []byte) {
	for i := range data {
		rest := data[i:]
		if rest[0] != startByte {
			continue
		} else if len(rest) < 3 {
			return i, nil
		}
		size := int(rest[1]) + 2
		switch {
		case size < 5 || size > 5+maxPayload || rest[2] != 0:
		case len(rest) < size:
			return i, nil
		case !checked || xor(rest[:size]) == 0:
			return i + size, rest[:size]
		}
	}
	return len(data), nil
}

func parse(frame []byte) (service, []byte) { return service(frame[3]), frame[4 : len(frame)-1] }

// match says whether a frame answers a request, and if so, with what.
func match(s service, frame []byte) (payload []byte, matches bool, err error) {
	got, payload := parse(frame)
	switch {
	case got == s|replyBit && len(payload) >= services[s].reply:
		return payload, true, nil
	case got == s|replyBit:
		return nil, true, fmt.Errorf("%w: the reply % X is too short", errGarbled, frame)
	case got != refusal || len(payload) < 2 || service(payload[0]) != s:
		return nil, false, nil
	case payload[1] == badChecksum:
		return nil, true, fmt.Errorf("%w: the board saw a bad checksum", errGarbled)
	case payload[1] == unknownService:
		return nil, true, errUnknownService
	}
	return nil, true, fmt.Errorf("%w with code 0x%02X", cp.ErrRefused, payload[1])
}

var (
	errGarbled        = fmt.Errorf("%w that makes sense", cp.ErrNoReply)
	errUnknownService = fmt.Errorf("%w: the firmware lacks this service; update it", cp.ErrRefused)
)

func volts(b []byte) cp.Volts {
	return cp.Volts(int(int16(binary.LittleEndian.Uint16(b)))*29) / 1000
}
