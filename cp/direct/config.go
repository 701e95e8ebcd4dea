// Package direct is a pilot front end made of a Raspberry Pi's own parts: kernel PWM into an op-amp, an SPI converter,
// resistors switched by GPIO, and a comparator whose edges the kernel stamps. It has been run against the Emulator
// here, and not yet against a real circuit.
package direct

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"periph.io/x/conn/v3/spi"

	"v2gbench/cp"
)

// Config says how the circuit is wired. Pins go by the kernel's names, such as "GPIO17", and are active high.
// A pin that is left empty is not there, and neither is what it would make possible.
type Config struct {
	Board Board // nil stands for this machine
	cp.Wiring

	SPI   string // the converter's device, such as "/dev/spidev1.0"
	ADC   ADC
	Clock cp.Hertz // of the SPI bus; 0 stands for 900 kHz, which all three converters take at 3.3 V
	CP    Input
	PP    *Input // nil if PP is not measured

	PWM       string             // charger: "GPIO12", 13, 18 or 19, or a chip and channel such as "pwmchip0:1"
	Generator string             // the relay that joins the generator to CP
	Plugs     map[cp.Ohms]string // charger: resistors from PP to PE

	Permanent, C, D string // vehicle: 2740, 1300 and 270 ohms
	DiodeShort      string // vehicle
	Short           string // from CP to PE
	Edges           string // the comparator's output; a vehicle needs it to measure the duty
}

// Input is one channel of the converter.
type Input struct {
	Channel int
	// Calibration is two known voltages and what Counts gave for them. Without it CP is taken to span -15 to +15 V
	// and PP 0 to 5.5 V, and levels get a wide error bar.
	Calibration [2]Point
}

// Point is a voltage and its reading.
type Point struct {
	Volts  cp.Volts
	Counts float64
}

func (in Input) calibrated() bool { return in.Calibration != [2]Point{} }

func (in Input) orSpan(adc ADC, from, to cp.Volts) Input {
	if !in.calibrated() {
		in.Calibration = [2]Point{{from, 0}, {to, float64(adc.top())}}
	}
	return in
}

func (in Input) volts(counts int) cp.Volts {
	a, b := in.Calibration[0], in.Calibration[1]
	return a.Volts + (b.Volts-a.Volts)*cp.Volts((float64(counts)-a.Counts)/(b.Counts-a.Counts))
}

func (in Input) check(name string, adc ADC) error {
	if in.Channel < 0 || in.Channel >= adc.channels() {
		return fmt.Errorf("%s is on channel %d, but an %s has channels 0 to %d", name, in.Channel, adc, adc.channels()-1)
	}
	a, b := in.Calibration[0], in.Calibration[1]
	top := float64(adc.top())
	inRange := a.Counts >= 0 && a.Counts <= top && b.Counts >= 0 && b.Counts <= top
	if in.calibrated() && !(inRange && max(a.Counts-b.Counts, b.Counts-a.Counts) >= top/10 && max(a.Volts-b.Volts, b.Volts-a.Volts) >= 1) {
		return fmt.Errorf("the calibration of %s needs two points within 0 to %g counts, at least 1 V and %.0f counts apart", name, top, top/10)
	}
	return nil
}

// Reference returns the wiring that the manual describes, with every option fitted.
func Reference() Config {
	return Config{
		SPI: "/dev/spidev1.0", ADC: MCP3208, PP: &Input{Channel: 1},
		PWM: "GPIO12", Generator: "GPIO16", Plugs: map[cp.Ohms]string{1500: "GPIO17", 220: "GPIO23"},
		Permanent: "GPIO22", C: "GPIO24", D: "GPIO25", DiodeShort: "GPIO26", Short: "GPIO27", Edges: "GPIO6",
	}
}

// outputs lists the pins that are driven, whichever side is played: the other side's must be held off.
func (c *Config) outputs() (names []string) {
	for _, name := range []string{c.Generator, c.Permanent, c.C, c.D, c.DiodeShort, c.Short} {
		if name != "" {
			names = append(names, name)
		}
	}
	for _, name := range c.Plugs {
		names = append(names, name)
	}
	return names
}

func (c *Config) complete() error {
	c.ADC, c.Clock = ADC(strings.ToUpper(string(c.ADC))), cmp.Or(c.Clock, 900e3)
	if c.Board == nil {
		c.Board = host{}
	}
	switch {
	case c.ADC.channels() == 0:
		return fmt.Errorf("the converter %q is none of %s, %s and %s", c.ADC, MCP3008, MCP3202, MCP3208)
	case !(c.Clock >= 400e3 && c.Clock <= 3.6e6):
		return fmt.Errorf("an SPI clock of %g Hz is outside 400 kHz to 3.6 MHz", c.Clock)
	case c.PP != nil && c.PP.Channel == c.CP.Channel:
		return fmt.Errorf("CP and PP are both on channel %d", c.CP.Channel)
	}
	used := map[string]bool{}
	for _, name := range append(c.outputs(), c.PWM, c.Edges) {
		if name != "" && used[pinName(name)] {
			return fmt.Errorf("pin %s is given two jobs", name)
		}
		used[pinName(name)] = true
	}
	if c.PP != nil {
		return errors.Join(c.CP.check("CP", c.ADC), c.PP.check("PP", c.ADC))
	}
	return c.CP.check("CP", c.ADC)
}

// pinName lets "17" and "gpio17" stand for "GPIO17".
func pinName(name string) string {
	if number := strings.TrimPrefix(strings.ToUpper(name), "GPIO"); number != "" && strings.Trim(number, "0123456789") == "" {
		return "GPIO" + number
	}
	return name
}

// Board hands out a computer's devices.
type Board interface {
	PWM(name string) (PWM, error)
	// SPI opens a device in mode 0 with 8-bit words.
	SPI(device string, clock cp.Hertz) (SPI, error)
	// Output claims a pin, which starts low.
	Output(name string) (Pin, error)
	Edges(name string) (Edges, error)
}

// PWM is one channel's directory under /sys/class/pwm: the files period, duty_cycle, polarity and enable.
type PWM interface {
	Get(file string) (string, error)
	Set(file, value string) error
}

// SPI is an open SPI device.
type SPI interface {
	TxPackets([]spi.Packet) error
	io.Closer
}

// Pin is a claimed output.
type Pin interface {
	SetValue(int) error
	io.Closer
}

// Edges is a claimed input whose edges the kernel stamps.
type Edges interface {
	// Drain appends the edges since the last call, or the latest of them, oldest first.
	Drain([]Edge) []Edge
	io.Closer
}

// Edge is a change of an input.
type Edge struct {
	At     time.Duration // on the kernel's clock
	Rising bool
}
