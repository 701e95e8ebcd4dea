package direct

import (
	"errors"
	"math"
	"math/rand/v2"
	"strconv"
	"sync"
	"syscall"
	"time"

	"periph.io/x/conn/v3/spi"

	"v2gbench/cp"
	"v2gbench/cp/circuit"
)

// What the emulated circuit makes of a perfect signal.
const (
	riseTime, fallTime = 7 * time.Microsecond, 11 * time.Microsecond
	gainError          = 1.008
	offsetError        = -0.06
	noise              = 0.06 // volts, peak to peak
	jitter             = 2 * time.Microsecond
	lateInterrupt      = 25 * time.Microsecond // one edge in 64; as many are lost
)

// Emulator is a Board with the circuit of a Config, at one end of a cable. Its converter takes each sample at the
// moment that the SPI clock dictates, edges and noise included, through a divider that is slightly off. Its edge
// stamps jitter, and some come late or never. Its PWM refuses what the kernel's refuses.
type Emulator struct {
	circuit *circuit.Circuit
	side    circuit.Side
	config  Config
	start   time.Time

	mu      sync.Mutex
	random  *rand.Rand
	gap     time.Duration // between transfers
	fault   circuit.Fault
	files   map[string]string
	levels  map[string]bool
	claimed map[string]bool
	ownPlug bool
	drained time.Duration
	clock   cp.Hertz
}

// NewEmulator returns a board whose pins are wired as the Config says. It has no goroutine.
func NewEmulator(c *circuit.Circuit, side circuit.Side, config Config) *Emulator {
	_ = config.complete() // opening the front end reports what is wrong
	return &Emulator{
		circuit: c, side: side, config: config, start: time.Now(),
		random: rand.New(rand.NewPCG(3, uint64(side))), gap: 4 * time.Microsecond,
		files:  map[string]string{"period": "0", "duty_cycle": "0", "polarity": "normal", "enable": "0"},
		levels: map[string]bool{}, claimed: map[string]bool{},
	}
}

// Calibration returns what a calibration of the CP input at -12 V and +12 V would give.
func (e *Emulator) Calibration() [2]Point {
	top := float64(e.config.ADC.top())
	return [2]Point{{-12, divide(-12) * top}, {12, divide(12) * top}}
}

// divide returns the part of the converter's range that a voltage on CP takes.
func divide(volts float64) float64 { return (volts*gainError + offsetError + 15) / 30 }

// SetFault makes the converter fall silent, or every device fail.
func (e *Emulator) SetFault(f circuit.Fault) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.fault = f
}

// Close does nothing: the outputs keep their levels, as on a Raspberry Pi.
func (e *Emulator) Close() error { return nil }

// PWM implements Board.
func (e *Emulator) PWM(string) (PWM, error) { return emulatedPWM{e}, nil }

// SPI implements Board.
func (e *Emulator) SPI(_ string, clock cp.Hertz) (SPI, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.clock = clock
	return emulatedSPI{e}, nil
}

// Output implements Board.
func (e *Emulator) Output(name string) (Pin, error) {
	pin, err := e.claim(name)
	if err != nil {
		return nil, err
	}
	if err := pin.SetValue(0); err != nil {
		return nil, errors.Join(err, pin.Close())
	}
	return pin, nil
}

// Edges implements Board.
func (e *Emulator) Edges(name string) (Edges, error) {
	pin, err := e.claim(name)
	if err != nil {
		return nil, err
	}
	return pin, nil
}

func (e *Emulator) claim(name string) (emulatedPin, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.claimed[name] {
		return emulatedPin{}, syscall.EBUSY
	}
	e.claimed[name] = true
	return emulatedPin{e, name}, nil
}

func (e *Emulator) on(pin string) bool { return e.levels[pinName(pin)] }

func (e *Emulator) apply() {
	c := &e.config
	if e.side == circuit.VehicleSide {
		e.circuit.Switch(circuit.Switches{
			Permanent: e.on(c.Permanent), C: e.on(c.C), D: e.on(c.D), Short: e.on(c.Short), DiodeShort: e.on(c.DiodeShort),
		})
		return
	}
	o := cp.Output{Off: e.on(c.Short) || c.Generator != "" && !e.on(c.Generator)}
	if e.files["enable"] == "1" {
		period, pulse := e.number("period"), e.number("duty_cycle")
		o.Duty, o.Frequency = cp.Percent(100*pulse/period), cp.Hertz(1e9/period)
	}
	e.circuit.Drive(o)
	var siemens cp.Ohms
	for r, pin := range c.Plugs {
		if e.on(pin) {
			siemens, e.ownPlug = siemens+1/r, true
		}
	}
	if e.ownPlug { // until then the cable's own plug stays in the circuit
		e.circuit.SetPlug(1 / siemens)
	}
}

func (e *Emulator) number(file string) float64 {
	n, _ := strconv.ParseUint(e.files[file], 10, 63)
	return float64(n)
}

type emulatedPWM struct{ *Emulator }

func (e emulatedPWM) Get(file string) (string, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.fault == circuit.Gone {
		return "", syscall.ENODEV
	}
	return e.files[file], nil
}

func (e emulatedPWM) Set(file, value string) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	old := e.files[file]
	e.files[file] = value
	if e.number("period") == 0 || e.number("duty_cycle") > e.number("period") || file == "polarity" && e.files["enable"] == "1" {
		e.files[file] = old
		return syscall.EINVAL
	}
	e.apply()
	return nil
}

type emulatedPin struct {
	*Emulator
	name string
}

func (p emulatedPin) SetValue(value int) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.fault == circuit.Gone {
		return syscall.ENODEV
	}
	p.levels[p.name] = value != 0
	p.apply()
	return nil
}

func (p emulatedPin) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.claimed, p.name)
	return nil
}

func shape(s circuit.Signal) (period, pulse time.Duration) {
	period = time.Duration(1e9 / s.Frequency)
	return period, time.Duration(float64(period) * float64(s.Duty) / 100)
}

func (p emulatedPin) Drain(into []Edge) []Edge {
	p.mu.Lock()
	defer p.mu.Unlock()
	s, from, now := p.circuit.At(p.side), p.drained, time.Since(p.start)
	if p.drained = now; s.Frequency == 0 || s.High < 0.5 || p.fault != circuit.Healthy {
		return into
	}
	period, pulse := shape(s)
	from = max(from, now-keptEdges/2*period)
	for begin := from - from%period; begin <= now; begin += period {
		for _, edge := range [2]Edge{{begin, true}, {begin + pulse, false}} {
			luck := p.random.IntN(64)
			if edge.At <= from || edge.At > now || luck == 0 {
				continue
			} else if luck == 1 {
				edge.At += lateInterrupt
			}
			edge.At += time.Duration(p.random.Int64N(int64(jitter)))
			into = append(into, edge)
		}
	}
	return into
}

type emulatedSPI struct{ *Emulator }

func (e emulatedSPI) TxPackets(packets []spi.Packet) error {
	took, err := e.convert(packets)
	time.Sleep(took)
	return err
}

func (e emulatedSPI) convert(packets []spi.Packet) (took time.Duration, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.fault == circuit.Gone {
		return 0, syscall.ENODEV
	} else if len(packets) > 511 {
		return 0, syscall.EMSGSIZE
	}
	s, now, perByte := e.circuit.At(e.side), time.Since(e.start), time.Duration(8e9/e.clock)
	adc := e.config.ADC
	top, onCP, onPP := adc.top(), adc.request(e.config.CP.Channel), [3]byte{0xFF}
	if e.config.PP != nil {
		onPP = adc.request(e.config.PP.Channel)
	}
	for _, p := range packets {
		if len(p.W) < 3 || len(p.R) != len(p.W) {
			return 0, syscall.EINVAL
		}
		var fraction float64
		switch [3]byte(p.W) {
		case onCP:
			fraction = divide(waveform(s, now+took) + (e.random.Float64()-0.5)*noise)
		case onPP:
			fraction = float64(s.PPVolts) / 5.5
		}
		// The bits before the zero that leads the result are not driven.
		word := 0xFFFF&^(2*top+1) | min(max(int(math.Round(fraction*float64(top))), 0), top)
		if e.fault == circuit.Silent {
			word = 0xFFFF
		}
		p.R[0], p.R[1], p.R[2] = 0xFF, byte(word>>8), byte(word)
		took += time.Duration(len(p.W))*perByte + e.gap
	}
	return took, nil
}

func waveform(s circuit.Signal, t time.Duration) float64 {
	if s.Frequency == 0 {
		return float64(s.High)
	}
	period, pulse := shape(s)
	t %= period
	up := min(float64(t)/float64(riseTime), 1)
	if t >= pulse {
		up = max(1-float64(t-pulse)/float64(fallTime), 0)
	}
	return float64(s.Low) + up*float64(s.High-s.Low)
}
