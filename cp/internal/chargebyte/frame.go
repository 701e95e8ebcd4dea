package chargebyte

import (
	"encoding/binary"
	"fmt"

	"v2gbench/cp"
)

// Frame IDs.
const (
	controlCCS = 0x06
	stateCCS   = 0x07
	versionID  = 0x0A
	stateMCS   = 0x10
	controlMCS = 0x11
	inquiry    = 0xFF
)

const (
	startByte, endByte = 0xA5, 0x03
	frameSize          = 12
)

// bits is a field of a frame's 64 bits of data.
type bits struct{ lowest, width uint }

func (b bits) of(data uint64) uint64 { return data >> b.lowest & (1<<b.width - 1) }
func (b bits) with(v uint64) uint64  { return v & (1<<b.width - 1) << b.lowest }
func (b bits) set(data uint64) bool  { return b.of(data) != 0 }
func (b bits) when(holds bool) uint64 {
	if holds {
		return b.with(1)
	}
	return 0
}

var (
	pwmOn, duty           = bits{63, 1}, bits{48, 10}
	diodeFault, cpShort   = bits{44, 1}, bits{43, 1}
	cpState, ppState      = bits{40, 3}, bits{32, 3}
	safeCCS, reasonCCS    = bits{58, 2}, bits{8, 8}
	readiness             = bits{60, 4}
	ceState, idState      = bits{60, 4}, bits{56, 4}
	safeMCS, reasonMCS    = bits{46, 2}, bits{48, 8}
	wanted                = bits{56, 8}
	major, minor, release = bits{56, 8}, bits{48, 8}, bits{40, 8}
)

// Values of readiness.
const (
	notReady = iota
	ready
	emergencyStop
)

// Reasons for the safe state.
const (
	reasonInternal   = 1
	reasonHostSilent = 2
	reasonLastSensor = 10
	reasonPP         = 11 // with MCS, ID
	reasonCP         = 12 // with MCS, CE
	reasonShort      = 13 // CCS only
	reasonDiode      = 14 // CCS only
)

// These are in the order of their codes.
var (
	cpStates    = []cp.State{"", cp.A, cp.B, cp.C, cp.D, cp.E, cp.F, cp.Invalid}
	ceStates    = []cp.State{"", cp.A, cp.B0, cp.B, cp.C, cp.E, cp.EC, cp.Invalid}
	idStates    = []cp.Proximity{"", cp.Unplugged, cp.Plugged, cp.ProximityInvalid}
	proximities = []cp.Proximity{cp.Unplugged, cp.Plugged, cp.Plugged, cp.Plugged, cp.Plugged, cp.Plugged, cp.LatchPressed, cp.ProximityInvalid}
	cables      = []cp.Amps{0, 13, 20, 32, 63, 0, 0, 0}
)

// lookUp gives a table's last entry for a code beyond it.
func lookUp[T any](table []T, code uint64) T { return table[min(code, uint64(len(table)-1))] }

// crc is CRC-8/SAE-J1850.
func crc(b []byte) byte {
	sum := byte(0xFF)
	for _, x := range b {
		sum ^= x
		for range 8 {
			sum = sum<<1 ^ sum>>7*0x1D
		}
	}
	return ^sum
}

func frame(id byte, data uint64) []byte {
	b := binary.BigEndian.AppendUint64(append(make([]byte, 0, frameSize), startByte, id), data)
	return append(b, crc(b[1:]), endByte)
}

func parse(frame []byte) (id byte, data uint64) { return frame[1], binary.BigEndian.Uint64(frame[2:]) }

func split(data []byte) (int, []byte) {
	for i := range data {
		switch f := data[i:]; {
		case f[0] != startByte:
		case len(f) < frameSize:
			return i, nil
		case f[11] == endByte && f[10] == crc(f[1:10]):
			return i + frameSize, f[:frameSize]
		}
	}
	return len(data), nil
}

// status is a state frame.
type status struct {
	mcs  bool
	data uint64
}

func (s status) reading() cp.Reading {
	if s.mcs {
		return cp.Reading{MCS: true, State: lookUp(ceStates, ceState.of(s.data)), Proximity: lookUp(idStates, idState.of(s.data))}
	}
	pp, permille := ppState.of(s.data), duty.of(s.data)
	r := cp.Reading{State: cpStates[cpState.of(s.data)], Proximity: proximities[pp], Cable: cables[pp]}
	r.PWM = pwmOn.set(s.data) && permille > 0 && permille < 1000 && r.State != cp.E
	if r.DiodeFault = diodeFault.set(s.data); r.DiodeFault || r.PWM && r.State.Connected() {
		r.Measured = cp.Diode
	}
	return r
}

// stopped returns why the board is in its safe state, or "". byCable says that the cause came from the other end.
func (s status) stopped() (why string, byCable bool) {
	safe, reason, lines := safeCCS.of(s.data), reasonCCS.of(s.data), [2]string{"PP", "CP"}
	if s.mcs {
		safe, reason, lines = safeMCS.of(s.data), reasonMCS.of(s.data), [2]string{"ID", "CE"}
	}
	switch {
	case safe != 1 && reason == 0:
		return "", false
	case reason == 0:
		return "an emergency stop", true
	case reason == reasonInternal:
		return "an internal error", false
	case reason == reasonHostSilent:
		return "silence from the host", false
	case reason <= reasonLastSensor:
		return "a temperature sensor", false
	case reason <= reasonCP:
		return "a fault on " + lines[reason-reasonPP], true
	case reason == reasonShort && !s.mcs:
		return "a short on CP", true
	case reason == reasonDiode && !s.mcs:
		return "a missing diode", true
	}
	return fmt.Sprintf("reason %d (a contactor, an emergency input or the residual current monitor)", reason), false
}
