// Package modbusemu emulates the Modbus RTU devices. The functions that wire one to a circuit may run with the device
// locked, so they must neither block nor call it. Close each port when done.
package modbusemu

import (
	"encoding/binary"
	"math"
	"time"

	"v2gbench/instruments/emulator"
	"v2gbench/instruments/internal/rtu"
)

type exception byte

const (
	illegalFunction exception = iota + 1
	illegalAddress
	illegalValue
)

// request has the two words with which every request begins, and the rest.
type request struct {
	function       byte
	address, value uint16
	rest           []byte
}

func (r request) echo() []byte { return rtu.Words(r.address, r.value) }

func serve(unit int, gap time.Duration, stop func(), handle func(request) ([]byte, exception)) *emulator.Port {
	return emulator.New(emulator.Protocol{Split: rtu.Requests(byte(unit)), Gap: gap, Stop: stop, Answer: func(frame []byte) []byte {
		r := request{frame[1], binary.BigEndian.Uint16(frame[2:]), binary.BigEndian.Uint16(frame[4:]), frame[6 : len(frame)-2]}
		data, failed := handle(r)
		if failed != 0 {
			return rtu.Frame(frame[0], r.function|rtu.Exception, []byte{byte(failed)})
		}
		return rtu.Frame(frame[0], r.function, data)
	}})
}

// memory holds the registers that exist.
type memory map[uint16]uint16

func (m memory) putFloat(address uint16, v float64) {
	bits := math.Float32bits(float32(v))
	m[address], m[address+1] = uint16(bits>>16), uint16(bits)
}

func (m memory) read(r request) ([]byte, exception) {
	if r.value == 0 || r.value > 80 {
		return nil, illegalValue
	}
	data := []byte{byte(2 * r.value)}
	for i := range r.value {
		word, ok := m[r.address+i]
		if !ok {
			return nil, illegalAddress
		}
		data = binary.BigEndian.AppendUint16(data, word)
	}
	return data, 0
}
