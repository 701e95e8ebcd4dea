package yeti

import (
	"bytes"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"v2gbench/cp"
	"v2gbench/cp/circuit"
	"v2gbench/cp/internal/link"
)

// Emulator is a board at one end of a circuit, with the firmware for that end. Like the real one it acknowledges
// nothing, reports states only when they change, is deaf while it restarts, and keeps its outputs when the host
// falls silent. Its levels are in volts and its duty is a fraction.
type Emulator struct {
	*link.Socket
	circuit *circuit.Circuit
	side    circuit.Side
	stop    func()

	mu      sync.Mutex
	ticks   int
	booting int // ticks to go
	enabled bool
	allowed bool
	locked  bool
	diode   bool
	state   cp.State
	said    map[protowire.Number][]byte
}

// NewEmulator returns a board that has been running for a while. Close it when done.
func NewEmulator(c *circuit.Circuit, side circuit.Side) *Emulator {
	e := &Emulator{circuit: c, side: side}
	e.Socket = link.NewSocket(115200, split, e.receive)
	e.Greeting = []byte{0x41, 0x07, 0x9C, 0x00} // the end of a packet
	e.Restart()
	e.booting = 0
	e.reportChanges()
	e.stop = link.Firmware(c, 100*time.Millisecond, e.step)
	return e
}

// Close switches the board's UART off.
func (e *Emulator) Close() error {
	e.stop()
	return e.Socket.Close()
}

// Restart makes the board forget its settings, as after a brown-out.
func (e *Emulator) Restart() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.restart()
}

func (e *Emulator) restart() {
	e.booting, e.enabled, e.allowed, e.locked, e.diode = 3, false, false, false, false
	e.said = map[protowire.Number][]byte{}
	if e.side == circuit.ChargerSide {
		e.circuit.Drive(cp.Steady)
	} else {
		e.circuit.Switch(circuit.Switches{})
	}
}

func (e *Emulator) receive(message []byte) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.booting > 0 {
		return
	}
	if f, _ := next(message); e.side == circuit.ChargerSide {
		e.obeyAsCharger(f)
	} else {
		e.obeyAsVehicle(f)
	}
	if e.booting == 0 {
		e.reportChanges()
	}
}

func (e *Emulator) obeyAsCharger(f field) {
	switch f.number {
	case toChargerDuty:
		e.circuit.Drive(cp.Output{Duty: cp.Percent(min(f.value, 10000)) / 100})
	case toChargerAllowPower:
		e.allowed = f.value != 0
	case toChargerLock:
		e.locked = f.value != 0
	case toChargerReset:
		e.restart()
	}
}

func (e *Emulator) obeyAsVehicle(f field) {
	switch f.number {
	case toVehicleEnable:
		e.enabled = true
	case toVehicleState:
		if e.enabled {
			e.circuit.Switch(circuit.SwitchesFor(cp.Load{State: stateOf(f.get(1).value)}))
		}
	case toVehicleAllowPower:
		e.allowed = f.get(1).value != 0
	case toVehicleReset:
		e.restart()
	}
}

func (e *Emulator) step(tick bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	charger := e.side == circuit.ChargerSide
	if e.booting > 0 {
		if tick {
			e.booting--
		}
		if e.booting > 0 {
			return
		} else if charger {
			e.Send(pack(integer(fromChargerReset, 0)))
		} else {
			e.Send(pack(nested(fromVehicleReset)))
		}
	}
	if !tick || len(e.said) == 0 {
		e.reportChanges()
	}
	if !tick {
		return
	}
	s := e.circuit.At(e.side)
	high, low := float64(s.High), float64(s.Low)
	if !charger {
		e.Send(pack(nested(fromVehicleMeasurements, float(1, float64(s.Duty)/100), float(2, high), float(3, low),
			boolean(4, s.Frequency > 0), boolean(5, e.relay()))))
	}
	if e.ticks++; e.ticks%10 == 0 {
		e.Send(pack(nested(fromKeepAlive, integer(1, uint64(e.ticks)))))
		if charger {
			e.Send(pack(nested(fromChargerTelemetry, float(1, high), float(2, low))))
		}
	}
}

func (e *Emulator) relay() bool { return e.allowed && e.state.Ready() && !e.diode }

func (e *Emulator) reportChanges() {
	s := e.circuit.At(e.side)
	e.state = cp.StateOf(s.High, e.state)
	code := slices.Index(states, e.state)
	if e.side == circuit.VehicleSide {
		if code < 0 || e.state == cp.E || e.state == cp.F {
			code = eventEOrF
		}
		e.say(fromVehicleEvent, nested(fromVehicleEvent, integer(1, uint64(code))))
		return
	}
	if code < 0 {
		code = slices.Index(states, cp.E)
	}
	e.diode = e.state != cp.A && (e.diode || s.Frequency > 0 && cp.DiodeMissing(s.High, s.Low))
	proximity, rating := cp.Type2.Decode(s.Plug)
	pp := slices.Index(cables, rating)
	if proximity == cp.ProximityInvalid {
		pp = len(cables)
	}
	e.say(fromChargerPP, integer(fromChargerPP, uint64(pp)))
	e.say(fromChargerErrors, nested(fromChargerErrors, boolean(1, e.diode)))
	e.say(fromChargerState, integer(fromChargerState, uint64(code)))
	e.say(fromChargerRelay, boolean(fromChargerRelay, e.relay()))
	e.say(fromChargerLock, integer(fromChargerLock, 1+protowire.EncodeBool(e.locked)))
}

func (e *Emulator) say(number protowire.Number, message []byte) {
	if !bytes.Equal(e.said[number], message) {
		e.said[number] = message
		e.Send(pack(message))
	}
}
