package chargebyte

import (
	"context"
	"slices"
	"sync"
	"time"

	"v2gbench/cp"
	"v2gbench/cp/circuit"
	"v2gbench/cp/internal/link"
)

// patience is how many periods the emulator waits for its host. The real figure is not published.
const patience = 10

// Emulator is a board at the charger's end of a circuit, speaking MCS if the circuit does. Like the real one it says
// nothing before the host's first periodic frame, reports only every 100 ms, and latches its safe state on a short, a
// missing diode, an emergency stop or a silent host.
type Emulator struct {
	*link.Socket
	circuit *circuit.Circuit
	mcs     bool
	stop    func()

	mu      sync.Mutex
	awake   time.Time
	running bool
	silent  int
	output  cp.Output
	state   cp.State
	safe    bool
	reason  uint64
}

// NewEmulator returns a board that is waiting for its host. Close it when done.
func NewEmulator(c *circuit.Circuit) *Emulator {
	e := &Emulator{circuit: c, mcs: c.Parts().MCS}
	e.Socket = link.NewSocket(115200, split, e.receive)
	e.Greeting = []byte{0x00, startByte, 0x03}
	e.drive(cp.Unpowered)
	e.stop = link.Firmware(c, period, e.step)
	return e
}

// Close switches the board's UART off.
func (e *Emulator) Close() error {
	e.stop()
	return e.Socket.Close()
}

// Reset pulses the reset line. It suits Config.Reset.
func (e *Emulator) Reset(context.Context) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.awake, e.running, e.safe, e.reason = time.Now().Add(bootTime), false, false, 0
	e.drive(cp.Unpowered)
	return nil
}

func (e *Emulator) drive(o cp.Output) {
	e.output = o
	e.circuit.Drive(o)
}

func (e *Emulator) latch(reason uint64) {
	if !e.safe {
		e.safe, e.reason = true, reason
		e.drive(cp.Unavailable)
	}
}

func (e *Emulator) receive(f []byte) {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch id, data := parse(f); {
	case time.Now().Before(e.awake):
	case id == inquiry && wanted.of(data) == versionID:
		e.Send(frame(versionID, major.with(0)|minor.with(2)|release.with(9)))
	case id == controlMCS && e.mcs, id == controlCCS && !e.mcs:
		e.running, e.silent = true, 0
		if !e.safe {
			e.obey(data)
		}
	}
}

func (e *Emulator) obey(data uint64) {
	switch {
	case !e.mcs:
		e.drive(cp.Output{Off: !pwmOn.set(data), Duty: cp.Percent(min(duty.of(data), 1000)) / 10})
	case readiness.of(data) == ready:
		e.drive(cp.Digital)
	case readiness.of(data) == notReady:
		e.drive(cp.Steady)
	default:
		e.latch(0)
	}
}

func (e *Emulator) step(tick bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !tick || !e.running {
		return
	}
	if e.silent++; e.silent > patience {
		e.latch(reasonHostSilent)
	}
	if e.mcs {
		e.Send(frame(stateMCS, e.measureMCS()))
	} else {
		e.Send(frame(stateCCS, e.measureCCS()))
	}
}

func (e *Emulator) measureMCS() uint64 {
	s := e.circuit.At(circuit.ChargerSide)
	switch {
	case s.CE == cp.E:
		e.latch(reasonCP)
	case s.CE == cp.C && s.ID != cp.Plugged:
		e.latch(reasonPP)
	}
	return ceState.with(uint64(slices.Index(ceStates, s.CE))) | idState.with(uint64(slices.Index(idStates, s.ID))) |
		safeMCS.when(e.safe) | reasonMCS.with(e.reason)
}

func (e *Emulator) measureCCS() uint64 {
	s, o := e.circuit.At(circuit.ChargerSide), e.output
	e.state = cp.StateOf(s.High, e.state)
	switch {
	case e.state == cp.E && !o.Off:
		e.latch(reasonShort)
	case o.PWM() && cp.DiodeMissing(s.High, s.Low):
		e.latch(reasonDiode)
	}
	proximity, rating := cp.Type2.Decode(s.Plug)
	pp := slices.Index(proximities, proximity)
	if rating > 0 {
		pp = slices.Index(cables, rating)
	}
	return pwmOn.when(!o.Off) | duty.with(uint64(o.Duty*10+0.5)) | safeCCS.when(e.safe) | reasonCCS.with(e.reason) |
		diodeFault.when(e.reason == reasonDiode) | cpShort.when(e.reason == reasonShort) |
		cpState.with(uint64(slices.Index(cpStates, e.state))) | ppState.with(uint64(pp))
}
