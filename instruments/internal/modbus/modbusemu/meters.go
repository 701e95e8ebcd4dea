package modbusemu

import (
	"cmp"
	"encoding/binary"
	"math"
	"time"

	"v2gbench/instruments"
	"v2gbench/instruments/emulator"
	"v2gbench/instruments/internal/rtu"
)

// Eastron starts an SDM630 (3 phases) or SDM120 (1), whose registers change once a second. Unit 0 means 1.
func Eastron(unit, phases int, sense func() instruments.ACReading) *emulator.Port {
	m := memory{}
	var refreshed time.Time
	return serve(cmp.Or(unit, 1), 1750*time.Microsecond, nil, func(r request) ([]byte, exception) {
		switch {
		case r.function != rtu.ReadMeasured:
			return nil, illegalFunction
		case r.address%2 == 1 || r.value%2 == 1:
			return nil, illegalAddress
		case time.Since(refreshed) < time.Second:
			return m.read(r)
		}
		refreshed = time.Now()
		now := sense()
		for i, p := range now.Phases[:min(phases, 3)] {
			m.putFloat(uint16(2*i), float64(p.Volts))
			m.putFloat(uint16(6+2*i), float64(p.Amps))
			m.putFloat(uint16(12+2*i), float64(p.Watts))
			m.putFloat(uint16(24+2*i), float64(p.Vars))
		}
		m.putFloat(0x46, float64(now.Frequency))
		m.putFloat(0x48, float64(now.Imported)/1000)
		m.putFloat(0x4A, float64(now.Exported)/1000)
		return m.read(r)
	})
}

// Acrel starts a DJSF1352-RN, which shows four digits of each value. Unit 0 means 1.
func Acrel(unit int, sense func() (instruments.Volts, instruments.Amps)) *emulator.Port {
	m := memory{}
	for i := range uint16(20) {
		m[i] = 0
	}
	put := func(address uint16, v float64) {
		var exponent uint16
		for v *= 1000; math.Abs(v) > 9999 && exponent < 9; v /= 10 {
			exponent++
		}
		m[address], m[address+1] = uint16(int16(math.Round(v))), exponent
	}
	return serve(cmp.Or(unit, 1), 1750*time.Microsecond, nil, func(r request) ([]byte, exception) {
		if r.function != rtu.ReadHolding {
			return nil, illegalFunction
		}
		v, a := sense()
		put(0, float64(v))
		put(2, float64(a))
		put(8, float64(v)*float64(a))
		return m.read(r)
	})
}

// Bender describes an isoCHA425HV.
type Bender struct {
	Unit  int // 3 if zero
	Sense func() (instruments.Ohms, instruments.Volts)
	// Broken, if set, says whether it has a device error.
	Broken func() bool
}

// The fact sheets give only an upper bound for these.
const (
	testBegins = 1200 * time.Millisecond
	testEnds   = 6 * time.Second
	settling   = time.Second
)

type monitor struct {
	Bender
	memory
	tested, started time.Time
}

// Start switches the monitor on, measuring.
func (b Bender) Start() *emulator.Port {
	m := &monitor{Bender: b, memory: memory{3005: 600, 3007: 120, 3021: 0, 3026: 1, 9820: 500}}
	name := []byte("isoCHA425HV\x00\x00\x00\x00\x00\x00\x00\x00\x00")
	for i := range uint16(10) {
		m.memory[9800+i] = binary.BigEndian.Uint16(name[2*i:])
	}
	return serve(cmp.Or(b.Unit, 3), 10*time.Millisecond, nil, func(r request) ([]byte, exception) {
		switch {
		case r.function == rtu.ReadHolding:
			m.measure()
			return m.read(r)
		case r.function != rtu.WriteRegisters:
			return nil, illegalFunction
		case r.value != 1 || len(r.rest) != 3:
			return nil, illegalValue
		}
		return r.echo(), m.write(r.address, binary.BigEndian.Uint16(r.rest[1:]))
	})
}

func (m *monitor) write(address, value uint16) exception {
	switch address {
	case 8005:
		if value != 0x5445 {
			return illegalValue
		}
		m.tested = time.Now()
		return 0
	case 3026:
		m.started = time.Now()
	case 3005, 3007:
		if address == 3005 && value < m.memory[3007] || address == 3007 && value > m.memory[3005] {
			return illegalValue
		}
	case 3021:
	default:
		return illegalAddress
	}
	m.memory[address] = value
	return 0
}

func (m *monitor) measure() {
	const top = 2e6 // of its range, in ohms
	ohms, volts := m.Sense()
	var status uint16
	switch since := time.Since(m.tested); {
	case since >= testBegins && since < testEnds:
		ohms, status = 0, 2<<14|5<<8 // it tests itself with a fault of its own making
	case m.Broken != nil && m.Broken():
		status = 2 << 8
	case m.memory[3026] == 0:
	case time.Since(m.started) < settling:
		status = 3 << 6
	case ohms < 1000*instruments.Ohms(m.memory[3007]):
		status = 5 << 8
	case ohms < 1000*instruments.Ohms(m.memory[3005]):
		status = 1 << 8
	case ohms > top:
		status = 2 << 6
	}
	m.putFloat(1000, min(float64(ohms), top))
	m.memory[1002], m.memory[1003] = status|2, 71
	m.putFloat(1008, float64(volts))
	m.memory[1010], m.memory[1011] = 4, 76
}
