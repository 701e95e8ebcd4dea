package modbus

import (
	"context"
	"fmt"
	"math/bits"
	"sync/atomic"
	"time"

	"v2gbench/instruments"
	"v2gbench/instruments/internal/rtu"
)

const (
	maxRelays = 32
	coilOn    = 0xFF00
	allCoils  = 0x00FF
	pulseCoil = 0x0200
	pulseUnit = 100 * time.Millisecond
	maxPulse  = 0x7FFF * pulseUnit
)

// Waveshare is a Waveshare Modbus RTU Relay board with protocol V2.
type Waveshare struct {
	client
	channels  int
	touched   atomic.Bool
	heldUntil [maxRelays]time.Time // at least; zero when not held
}

var _ interface {
	instruments.Relays
	instruments.Holder
	instruments.Inputs
} = (*Waveshare)(nil)

// OpenWaveshare identifies a board with the given number of relays.
func OpenWaveshare(ctx context.Context, cfg Config, channels int) (*Waveshare, error) {
	w := &Waveshare{channels: channels}
	w.dialog.Name = cfg.Name
	if err := w.dialog.CheckChannel(channels, maxRelays); err != nil {
		return nil, err
	}
	err := w.open(ctx, cfg, span{rtu.ReadHolding, 0x8000, 1}, 0, func() error {
		version := registers(w.probed).word(0)
		w.identity = instruments.Identity{
			Maker: "Waveshare", Model: "Modbus RTU Relay", Firmware: fmt.Sprintf("V%d.%02d", version/100, version%100),
		}
		_, err := w.bits(rtu.ReadCoils, channels)
		return err
	})
	if err != nil {
		return nil, err
	}
	return w, nil
}

// Channels implements instruments.Relays.
func (w *Waveshare) Channels() int { return w.channels }

// Set implements instruments.Relays.
func (w *Waveshare) Set(ctx context.Context, channel int, on bool) error {
	if err := w.dialog.CheckChannel(channel, w.channels); err != nil {
		return err
	}
	coil := uint16(channel - 1)
	if !on {
		return w.dialog.Read(ctx, func() error { return w.switchOff(coil, 1<<coil) })
	}
	return w.dialog.Write(ctx, func() error {
		if !w.heldUntil[coil].IsZero() {
			return fmt.Errorf("switching on relay %d for good is %w while it is held", channel, instruments.ErrUnsupported)
		}
		w.touched.Store(true)
		if err := w.writeCoil(coil, coilOn); err != nil {
			return err
		}
		closed, err := w.bits(rtu.ReadCoils, w.channels)
		if err == nil && closed>>coil&1 == 0 {
			err = fmt.Errorf("%w to switch on relay %d; check the channel's control mode", instruments.ErrRefused, channel)
		}
		return err
	})
}

// Hold implements instruments.Holder. The time is rounded up to tenths of a second.
func (w *Waveshare) Hold(ctx context.Context, channel int, d time.Duration) error {
	if err := w.dialog.CheckChannel(channel, w.channels); err != nil {
		return err
	}
	return w.dialog.Write(ctx, func() error {
		if d <= 0 || d > maxPulse {
			return fmt.Errorf("a hold of %v is %w: the longest is %v", d, instruments.ErrUnsupported, maxPulse)
		}
		if err := w.dialog.CatchUp(); err != nil {
			return err
		}
		// A process that was frozen must not close the contactor again when it wakes.
		until, now := &w.heldUntil[channel-1], time.Now()
		if !until.IsZero() && !now.Add(w.dialog.Gap).Before(*until) {
			return fmt.Errorf("%w: the hold of relay %d ran out before it was renewed", instruments.ErrTripped, channel)
		}
		ticks := (d + pulseUnit - 1) / pulseUnit
		if until.IsZero() {
			*until = now.Add(ticks * pulseUnit)
		}
		w.touched.Store(true)
		if err := w.writeCoil(pulseCoil+uint16(channel-1), uint16(ticks)); err != nil {
			return err
		}
		*until = now.Add(ticks * pulseUnit)
		return nil
	})
}

// switchOff allows for boards that ignore "off" during a pulse: the shortest pulse then takes that one's place.
func (w *Waveshare) switchOff(coil uint16, mask uint32) error {
	for i := range w.heldUntil {
		if mask>>i&1 == 1 {
			w.heldUntil[i] = time.Time{}
		}
	}
	if err := w.dialog.Force(rtu.Frame(w.unit, rtu.WriteCoil, rtu.Words(coil, 0))); err != nil {
		return err
	}
	closed, err := w.bits(rtu.ReadCoils, w.channels)
	if closed &= mask; err != nil || closed == 0 {
		return err
	}
	for ; closed != 0; closed &= closed - 1 {
		if err := w.writeCoil(pulseCoil+uint16(bits.TrailingZeros32(closed)), 1); err != nil {
			return err
		}
	}
	time.Sleep(pulseUnit + pulseUnit/5)
	closed, err = w.bits(rtu.ReadCoils, w.channels)
	if closed &= mask; err != nil || closed == 0 {
		return err
	}
	return fmt.Errorf("%w to switch off relay %d; cut the board's power", instruments.ErrRefused, bits.TrailingZeros32(closed)+1)
}

// Halt implements instruments.Halter.
func (w *Waveshare) Halt(ctx context.Context) error {
	return w.dialog.Halt(ctx, func() error { return w.switchOff(allCoils, ^uint32(0)) })
}

// Input implements instruments.Inputs, on the models that have as many inputs as relays.
func (w *Waveshare) Input(ctx context.Context, channel int) (active bool, err error) {
	if err := w.dialog.CheckChannel(channel, w.channels); err != nil {
		return false, err
	}
	err = w.dialog.Read(ctx, func() error {
		inputs, err := w.bits(rtu.ReadInputs, w.channels)
		active = inputs>>(channel-1)&1 == 1
		return err
	})
	return active, err
}

// Close switches all relays off if any was switched on, and closes the link.
func (w *Waveshare) Close() error {
	defer w.client.Close()
	if w.touched.Swap(false) {
		return w.Halt(context.Background())
	}
	return nil
}
