// Package modbus drives the Modbus RTU devices: Waveshare relay boards, Eastron and Acrel meters, and the Bender
// isoCHA insulation monitor. Each needs a serial port, or a transparent TCP gateway, of its own.
package modbus

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"time"

	"v2gbench/instruments"
	"v2gbench/instruments/internal/link"
	"v2gbench/instruments/internal/rtu"
)

// Config says how to reach a device.
type Config struct {
	Name string // begins every error, such as "meter /dev/ttyUSB0 9600 8N1"
	Dial instruments.Dial
	Unit int // the Modbus address; 0 for the one that the device is shipped with
	Baud int // decides the pause between frames; 0 for 9600
}

// span is a run of registers.
type span struct {
	function     byte
	start, count uint16
}

// client is what the drivers share.
type client struct {
	dialog   link.Dialog
	unit     byte
	identity instruments.Identity
	probed   []byte // the registers in the last reply to the probe
}

// open reads the probe, which must differ in function or length from all else that the driver reads, and then runs
// identify if there is one.
func (c *client) open(ctx context.Context, cfg Config, probe span, pause time.Duration, identify func() error) error {
	if cfg.Unit < 0 || cfg.Unit > 255 {
		return fmt.Errorf("%s: Modbus address %d is %w: give 1 to 255", cfg.Name, cfg.Unit, instruments.ErrUnsupported)
	}
	const silentBits = 39 // 3.5 characters
	c.unit = byte(cmp.Or(cfg.Unit, 1))
	d := &c.dialog
	d.Name, d.Dial, d.Timeout = cfg.Name, cfg.Dial, time.Second
	d.Gap = max(pause, 2*time.Millisecond, silentBits*time.Second/time.Duration(cmp.Or(cfg.Baud, 9600)))
	d.Split, d.Silence = rtu.Replies(c.unit), c.silence
	d.Probe = rtu.Frame(c.unit, probe.function, rtu.Words(probe.start, probe.count))
	d.IsProbe = func(reply []byte) bool {
		is := reply[1] == probe.function && int(reply[2]) == 2*int(probe.count)
		if is {
			c.probed = append(c.probed[:0], reply[3:len(reply)-2]...)
		}
		return is
	}
	err := d.Read(ctx, func() error {
		if err := d.CatchUp(); err != nil || identify == nil {
			return err
		}
		return identify()
	})
	if err != nil {
		d.Close()
	}
	return err
}

// Identity implements instruments.Device.
func (c *client) Identity() instruments.Identity { return c.identity }

// Close closes the link.
func (c *client) Close() error { return c.dialog.Close() }

func (c *client) silence(request, other []byte) error {
	if other != nil {
		return refusal(request, other)
	}
	return fmt.Errorf("%w from Modbus address %d in %v; check the address, baud rate and parity set on the device, "+
		"and that A and B are not swapped", instruments.ErrNoReply, c.unit, c.dialog.Timeout)
}

func refusal(request, reply []byte) error {
	what := fmt.Sprintf("the reply is % X", reply[:min(len(reply), 16)])
	if reply[1]&rtu.Exception != 0 {
		names := map[byte]string{1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "busy"}
		what = fmt.Sprintf("exception %d, %s", reply[2], cmp.Or(names[reply[2]], "of no known meaning"))
	}
	return fmt.Errorf("%w function %d at %#04x: %s; check that the driver and its settings fit the device",
		instruments.ErrRefused, request[1], binary.BigEndian.Uint16(request[2:]), what)
}

// exchange returns what follows the expected start of the reply.
func (c *client) exchange(function byte, data, expected []byte) ([]byte, error) {
	request := rtu.Frame(c.unit, function, data)
	reply, err := c.dialog.Ask(request)
	if err != nil {
		return nil, err
	}
	rest, ok := bytes.CutPrefix(reply[2:len(reply)-2], expected)
	if !ok || reply[1] != function {
		c.dialog.Distrust()
		return nil, refusal(request, reply)
	}
	return rest, nil
}

type registers []byte

func (r registers) word(i int) uint16 { return binary.BigEndian.Uint16(r[2*i:]) }

func (r registers) float(i int) float64 {
	return float64(math.Float32frombits(binary.BigEndian.Uint32(r[2*i:])))
}

func (c *client) read(s span) (registers, error) {
	data, err := c.exchange(s.function, rtu.Words(s.start, s.count), []byte{byte(2 * s.count)})
	return bytes.Clone(data), err
}

// bits reads up to 32 coils or inputs.
func (c *client) bits(function byte, count int) (bits uint32, err error) {
	data, err := c.exchange(function, rtu.Words(0, uint16(count)), []byte{byte((count + 7) / 8)})
	for i, b := range data {
		bits |= uint32(b) << (8 * i)
	}
	return bits & uint32(uint64(1)<<count-1), err
}

func (c *client) writeCoil(coil, value uint16) error {
	data := rtu.Words(coil, value)
	_, err := c.exchange(rtu.WriteCoil, data, data)
	return err
}

func (c *client) writeRegister(register, value uint16) error {
	head := rtu.Words(register, 1)
	_, err := c.exchange(rtu.WriteRegisters, append(append(rtu.Words(register, 1), 2), rtu.Words(value)...), head)
	return err
}

func finite(values ...float64) error {
	for _, v := range values {
		if !(math.Abs(v) < 1e12) {
			return fmt.Errorf("%w: it measures %g; check that the driver fits the device", instruments.ErrRefused, v)
		}
	}
	return nil
}
