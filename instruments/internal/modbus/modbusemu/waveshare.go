package modbusemu

import (
	"cmp"
	"sync"
	"time"

	"v2gbench/instruments/emulator"
	"v2gbench/instruments/internal/rtu"
)

// Waveshare describes a relay board.
type Waveshare struct {
	Unit, Channels int // 1 and 8 if zero
	Switched       func(channel int, on bool)
	Input          func(channel int) bool // nil for a model without inputs
	// Stubborn ignores "off" during a timed pulse, as some boards are said to.
	Stubborn bool
}

type board struct {
	Waveshare
	mu     sync.Mutex
	on     []bool
	pulses []*time.Timer
}

// Start switches the board on, with its relays at rest.
func (w Waveshare) Start() *emulator.Port {
	w.Channels = cmp.Or(w.Channels, 8)
	b := &board{Waveshare: w, on: make([]bool, w.Channels), pulses: make([]*time.Timer, w.Channels)}
	return serve(cmp.Or(w.Unit, 1), 1750*time.Microsecond, b.stop, b.handle)
}

func (b *board) stop() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for i := range b.pulses {
		b.cancel(i)
	}
}

func (b *board) cancel(i int) {
	if b.pulses[i] != nil {
		b.pulses[i].Stop()
		b.pulses[i] = nil
	}
}

func (b *board) set(i int, on bool) {
	if b.cancel(i); b.on[i] != on {
		b.on[i] = on
		b.Switched(i+1, on)
	}
}

func (b *board) command(i int, on bool) {
	if !b.Stubborn || b.pulses[i] == nil {
		b.set(i, on)
	}
}

func (b *board) pulse(i int, on bool, d time.Duration) {
	b.set(i, on)
	var timer *time.Timer
	timer = time.AfterFunc(d, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		if b.pulses[i] == timer {
			b.set(i, !on)
		}
	})
	b.pulses[i] = timer
}

func (b *board) handle(r request) ([]byte, exception) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case r.function == rtu.ReadCoils:
		return b.bits(r, func(channel int) bool { return b.on[channel-1] })
	case r.function == rtu.ReadInputs && b.Input != nil:
		return b.bits(r, b.Input)
	case r.function == rtu.ReadHolding:
		return memory{0x8000: 300, 0x4000: uint16(cmp.Or(b.Unit, 1))}.read(r)
	case r.function == rtu.WriteCoil:
		return r.echo(), b.writeCoil(r)
	}
	return nil, illegalFunction
}

func (b *board) bits(r request, get func(channel int) bool) ([]byte, exception) {
	if r.value == 0 || int(r.address)+int(r.value) > b.Channels {
		return nil, illegalAddress
	}
	data := make([]byte, 1+(r.value+7)/8)
	data[0] = byte(len(data) - 1)
	for i := range r.value {
		if get(int(r.address+i) + 1) {
			data[1+i/8] |= 1 << (i % 8)
		}
	}
	return data, 0
}

func (b *board) writeCoil(r request) exception {
	kind, coil := r.address>>8, int(r.address&0xFF)
	switch {
	case coil >= b.Channels && r.address != 0xFF, kind != 0 && kind != 2 && kind != 4:
		return illegalAddress
	case kind != 0 && r.value <= 0x7FFF:
		b.pulse(coil, kind == 2, time.Duration(r.value)*100*time.Millisecond)
		return 0
	case kind != 0, r.value != 0 && r.value != 0xFF00 && r.value != 0x5500:
		return illegalValue
	}
	for i, on := range b.on {
		if i == coil || coil == 0xFF {
			b.command(i, r.value == 0xFF00 || r.value == 0x5500 && !on)
		}
	}
	return 0
}
