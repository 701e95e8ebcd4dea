package evacharge

import (
	"encoding/binary"
	"math"
	"sync"
	"time"

	"v2gbench/cp"
	"v2gbench/cp/circuit"
	"v2gbench/cp/internal/link"
)

// Quirks are the ways in which boards differ, or may.
type Quirks struct {
	OldFirmware bool // refuses the extended services
	NoFullDuty  bool // refuses 100 %
	JammedLock  bool // lock 1 never moves, and its motor reports a fault
}

// Emulator is a board at one end of a circuit. Like the real one it greets a host with garbage, takes as long as the
// wire does, reads in steps of 29 mV, and refuses a duty while its generator is off. On a steady level it goes on
// reporting the last PWM. Lock 2 is not connected.
type Emulator struct {
	*link.Socket
	circuit *circuit.Circuit
	side    circuit.Side
	quirks  Quirks

	mu        sync.Mutex
	reply     []byte
	running   bool
	output    cp.Output
	pullUp    bool
	ownPlug   bool
	hertz     uint16
	permille  uint16
	lock      LockState
	lockMoved time.Time
	booting   bool
	interval  time.Duration
	timer     *time.Timer // for the end of a restart, or periodic data
}

const bootTime = 800 * time.Millisecond

// NewEmulator returns a board that has just been switched on. Close it when done.
func NewEmulator(c *circuit.Circuit, side circuit.Side, quirks Quirks) *Emulator {
	e := &Emulator{circuit: c, side: side, quirks: quirks}
	e.Socket = link.NewSocket(57600, func(b []byte) (int, []byte) { return splitFrames(b, false) }, e.receive)
	e.Greeting = []byte{0xFF, 0x02, 0x04, 0x00, 0x7E}
	e.timer = time.AfterFunc(time.Hour, e.tick)
	e.timer.Stop()
	e.powerOn()
	return e
}

func (e *Emulator) powerOn() {
	e.output, e.pullUp, e.interval = cp.Steady, false, 0
	e.running = e.quirks.OldFirmware && e.side == circuit.ChargerSide
	e.applyOutput()
	e.applyResistors(0)
}

// Restart makes the board forget its settings, as after a brown-out.
func (e *Emulator) Restart() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.restart()
}

func (e *Emulator) restart() {
	e.powerOn()
	e.booting = true
	e.timer.Reset(bootTime)
}

// Close switches the board's UART off.
func (e *Emulator) Close() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.interval = 0
	e.timer.Stop()
	return e.Socket.Close()
}

func (e *Emulator) tick() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.booting {
		e.booting = false
		e.answer(reset|replyBit, 0)
	} else if e.interval > 0 {
		s := e.circuit.At(e.side)
		data := binary.LittleEndian.AppendUint16(nil, uint16(s.Duty*10))
		e.answer(periodicData, append(appendVolts(appendVolts(data, s.High), s.Low), byte(e.lock), byte(NoLock))...)
		e.timer.Reset(e.interval)
	}
}

func (e *Emulator) answer(s service, payload ...byte) {
	e.reply = appendFrame(e.reply[:0], s, payload...)
	e.Send(e.reply)
}

func (e *Emulator) receive(frame []byte) {
	e.mu.Lock()
	defer e.mu.Unlock()
	s, request := parse(frame)
	switch {
	case e.booting:
	case xor(frame) != 0:
		e.answer(refusal, byte(s), badChecksum)
	case s >= replyBit, services[s].name == "", services[s].extended && e.quirks.OldFirmware, len(request) != services[s].request:
		e.answer(refusal, byte(s), unknownService)
	case s == reset:
		e.restart()
	case len(request) == 0:
		var room [4]byte
		e.answer(s|replyBit, e.measure(room[:0], s)...)
	default:
		e.answer(s|replyBit, e.obey(s, request))
	}
}

func (e *Emulator) measure(b []byte, s service) []byte {
	signal := e.circuit.At(e.side)
	switch s {
	case test:
		return append(b, 3, 2, 1)
	case testExtended:
		return append(b, 117, 0, 0)
	case measurePWM:
		if signal.Frequency > 0 {
			e.hertz, e.permille = uint16(math.Round(float64(signal.Frequency))), uint16(math.Round(float64(signal.Duty*10)))
		}
		return binary.LittleEndian.AppendUint16(binary.LittleEndian.AppendUint16(b, e.hertz), e.permille)
	case measureCP:
		return appendVolts(appendVolts(b, signal.High), signal.Low)
	case measurePP:
		return appendVolts(b, signal.PPVolts*cp.Volts(bit(e.pullUp)))
	}
	return append(b, bit(e.quirks.JammedLock))
}

func appendVolts(b []byte, v cp.Volts) []byte {
	return binary.LittleEndian.AppendUint16(b, uint16(int16(math.Round(float64(v/voltsPerCount)))))
}

func (e *Emulator) obey(s service, request []byte) byte {
	switch arg := request[0]; s {
	case setPWM:
		hertz, permille := binary.LittleEndian.Uint16(request), binary.LittleEndian.Uint16(request[2:])
		if !e.running || hertz == 0 || permille > 1000 || permille == 1000 && e.quirks.NoFullDuty {
			return 1
		}
		e.output = cp.Output{Duty: cp.Percent(permille) / 10, Frequency: cp.Hertz(hertz)}
		e.applyOutput()
	case generator:
		if arg < query {
			e.running = arg == 1
			e.applyOutput()
		}
		return bit(e.running)
	case setResistors:
		e.applyResistors(arg)
		return arg & 7
	case lock1:
		return byte(e.moveLock(arg))
	case lock2:
		return byte(NoLock)
	case periodic:
		if e.interval = time.Duration(arg) * 100 * time.Millisecond; arg > 0 {
			e.timer.Reset(e.interval)
		}
	case pairingButton:
		return bit(arg == 0)
	case setPPResistor:
		return e.applyPlug(int(arg))
	case ppPullUp:
		e.pullUp = arg != 0
	}
	return 0
}

func (e *Emulator) moveLock(command byte) LockState {
	if command < query && LockState(command) != e.lock && !e.quirks.JammedLock {
		e.lock, e.lockMoved = LockState(command), time.Now()
	}
	if time.Since(e.lockMoved) < motorTime {
		return Locked - e.lock
	}
	return e.lock
}

func (e *Emulator) applyOutput() {
	if e.side == circuit.ChargerSide {
		o := e.output
		o.Off = !e.running
		e.circuit.Drive(o)
	}
}

func (e *Emulator) applyResistors(mask byte) {
	if e.side == circuit.VehicleSide {
		e.circuit.Switch(circuit.Switches{Permanent: mask&permanentBit != 0, C: mask&cBit != 0, D: mask&dBit != 0})
	}
}

// applyPlug leaves the cable's own plug in the circuit until the board first stands in for it.
func (e *Emulator) applyPlug(code int) byte {
	if code >= len(ppResistors) {
		return 1
	}
	e.ownPlug = e.ownPlug || ppResistors[code] != cp.Open
	if e.ownPlug && e.side == circuit.ChargerSide {
		e.circuit.SetPlug(ppResistors[code])
	}
	return 0
}
