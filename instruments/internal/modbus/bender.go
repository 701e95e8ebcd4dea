package modbus

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"v2gbench/instruments"
	"v2gbench/instruments/internal/link"
	"v2gbench/instruments/internal/rtu"
)

// Registers of the isoCHA.
const (
	benderResistance = 1000
	benderVolts      = 1008
	benderWarning    = 3005
	benderFault      = 3007
	benderMeasuring  = 3026
	benderTest       = 8005
	benderName       = 9800
	benderFirmware   = 9820
)

// The device is easily overloaded.
const (
	benderPause   = 20 * time.Millisecond
	benderPoll    = time.Second
	benderTestMax = 30 * time.Second
)

// benderStatus is the third register of a measurement.
type benderStatus uint16

func (s benderStatus) alarm() int    { return int(s >> 8 & 7) }
func (s benderStatus) broken() bool  { return s.alarm() == 2 }
func (s benderStatus) testing() bool { return s>>14 != 0 }
func (s benderStatus) invalid() bool { return s>>6&3 == 3 }

var errBroken = fmt.Errorf("%w: it reports a device error; check its connections to earth and to both poles", instruments.ErrTripped)

// Bender is an isoCHA425HV insulation monitor.
type Bender struct {
	client
	warning, fault instruments.Ohms
	last           instruments.Insulation
}

var _ instruments.InsulationMonitor = (*Bender)(nil)

// OpenBender identifies a monitor.
func OpenBender(ctx context.Context, cfg Config) (*Bender, error) {
	b := &Bender{}
	cfg.Unit = cmp.Or(cfg.Unit, 3)
	err := b.open(ctx, cfg, span{rtu.ReadHolding, benderName, 10}, benderPause, func() error {
		name := link.Printable(b.probed)
		if !strings.Contains(strings.ToLower(name), "isocha") {
			return fmt.Errorf("%w: it is %q, not an isoCHA", instruments.ErrUnsupported, name)
		}
		firmware, err := b.register(benderFirmware)
		b.identity = instruments.Identity{Maker: "Bender", Model: name, Firmware: strconv.Itoa(int(firmware))}
		return err
	})
	if err != nil {
		return nil, err
	}
	return b, nil
}

func (b *Bender) register(register uint16) (uint16, error) {
	r, err := b.read(span{rtu.ReadHolding, register, 1})
	if err != nil {
		return 0, err
	}
	return r.word(0), nil
}

// set spares the device's EEPROM a value that it has already.
func (b *Bender) set(register, value uint16) error {
	b.last = instruments.Insulation{}
	got, err := b.register(register)
	if err != nil || got == value {
		return err
	}
	if err := b.writeRegister(register, value); err != nil {
		return err
	}
	if got, err = b.register(register); err != nil || got == value {
		return err
	}
	return fmt.Errorf("%w %d for register %d, which stays %d; check the range in its manual", instruments.ErrRefused, value, register, got)
}

// SetThresholds implements instruments.InsulationMonitor. They are rounded up to kilohms.
func (b *Bender) SetThresholds(ctx context.Context, warning, fault instruments.Ohms) error {
	return b.dialog.Write(ctx, func() error {
		if !(fault > 0 && warning >= fault && warning <= math.MaxUint16*1000) {
			return fmt.Errorf("a warning at %g ohms with a fault at %g is %w", warning, fault, instruments.ErrUnsupported)
		}
		writes := [][2]uint16{
			{benderWarning, uint16(math.Ceil(float64(warning) / 1000))},
			{benderFault, uint16(math.Ceil(float64(fault) / 1000))},
		}
		// The warning never goes below the fault, not even between the two writes.
		old, err := b.register(benderFault)
		if err != nil {
			return err
		}
		if writes[1][1] < old {
			writes[0], writes[1] = writes[1], writes[0]
		}
		for _, w := range writes {
			if err := b.set(w[0], w[1]); err != nil {
				return err
			}
		}
		b.warning, b.fault = warning, fault
		return nil
	})
}

// SetMeasuring implements instruments.InsulationMonitor.
func (b *Bender) SetMeasuring(ctx context.Context, on bool) error {
	var value uint16
	if on {
		value = 1
	}
	return b.dialog.Write(ctx, func() error { return b.set(benderMeasuring, value) })
}

func (b *Bender) channel(register uint16) (float64, benderStatus, error) {
	r, err := b.read(span{rtu.ReadHolding, register, 4})
	if err != nil {
		return 0, 0, err
	}
	return r.float(0), benderStatus(r.word(2)), nil
}

// SelfTest implements instruments.InsulationMonitor.
func (b *Bender) SelfTest(ctx context.Context) error {
	err := b.dialog.Write(ctx, func() error {
		b.last = instruments.Insulation{}
		return b.writeRegister(benderTest, 0x5445)
	})
	by, began, ended := time.Now().Add(benderTestMax), false, false
	for err == nil && !ended {
		select {
		case <-ctx.Done():
		case <-time.After(benderPoll):
		}
		err = b.dialog.Read(ctx, func() error {
			_, status, err := b.channel(benderResistance)
			began = began || status.testing()
			switch ended = began && !status.testing(); {
			case err != nil:
				return err
			case ended && status.broken():
				return errBroken
			case !ended && time.Now().After(by):
				return fmt.Errorf("%w to finish a self-test in %v; start one at its panel", instruments.ErrRefused, benderTestMax)
			}
			return nil
		})
	}
	return err
}

// MeasureInsulation implements instruments.InsulationMonitor. Within a second of a reading it returns that again.
func (b *Bender) MeasureInsulation(ctx context.Context) (reading instruments.Insulation, err error) {
	err = b.dialog.Read(ctx, func() error {
		if time.Since(b.last.Time.Add(-b.last.Uncertainty)) >= benderPoll {
			if err := b.measure(); err != nil {
				return err
			}
		}
		reading = b.last
		return nil
	})
	return reading, err
}

func (b *Bender) measure() error {
	from := time.Now()
	measuring, err := b.register(benderMeasuring)
	if err != nil {
		return err
	}
	volts, voltStatus, err := b.channel(benderVolts)
	if err != nil {
		return err
	}
	ohms, status, err := b.channel(benderResistance)
	if err != nil {
		return err
	}
	m := instruments.Insulation{Stamp: instruments.Between(from, time.Now())}
	if !voltStatus.invalid() && finite(volts) == nil {
		m.Volts = instruments.Volts(volts)
	}
	switch {
	case status.broken():
		return errBroken
	case measuring == 0 || status.testing() || status.invalid() || finite(ohms) != nil:
	default:
		m.Resistance = instruments.Ohms(ohms)
		m.State = b.judge(m.Resistance, status)
	}
	b.last = m
	return nil
}

// judge takes the worse of the device's alarm, which comes after a delay, and the resistance.
func (b *Bender) judge(r instruments.Ohms, status benderStatus) instruments.InsulationState {
	switch {
	case status.alarm() == 5 || r < b.fault:
		return instruments.InsulationFault
	case status.alarm() != 0 || r < b.warning:
		return instruments.InsulationWarning
	}
	return instruments.InsulationGood
}
