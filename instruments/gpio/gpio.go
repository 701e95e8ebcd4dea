// Package gpio drives relays, digital inputs and a heartbeat on a board's own pins.
// An output is at its off level from the moment that it is claimed, and is never read back.
package gpio

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	periph "periph.io/x/conn/v3/gpio"

	"v2gbench/instruments"
)

// Board hands out pins by name. Host is the real one.
type Board interface {
	// Output claims a pin, which must show no other level than the initial one.
	Output(name string, initial periph.Level) (OutputPin, error)
	Input(name string, pull periph.Pull) (InputPin, error)
}

// OutputPin is a claimed output. It has no Read, because periph.io would turn the pin into a pulled-up input.
type OutputPin interface {
	Out(periph.Level) error
	io.Closer
}

// InputPin is a claimed input.
type InputPin interface {
	Read() (periph.Level, error)
	io.Closer
}

// Pin is a pin and the sense of what is wired to it.
type Pin struct {
	Name      string // as the kernel has it, such as "GPIO17"
	ActiveLow bool
}

func (p Pin) level(active bool) periph.Level { return periph.Level(active != p.ActiveLow) }

// Relays is a bank of relays, one for each pin. A pin keeps its level when the process dies, so a contactor also
// needs a Heartbeat.
type Relays struct {
	pins []Pin

	mu      sync.Mutex
	outputs []OutputPin // nil once closed
}

var _ instruments.Relays = (*Relays)(nil)

// OpenRelays claims the pins, switched off, as channels 1, 2 and so on.
func OpenRelays(board Board, pins ...Pin) (*Relays, error) {
	r := &Relays{pins: append([]Pin(nil), pins...)}
	var errs []error
	// One bad pin must not keep the others on after a crash.
	for _, pin := range pins {
		if out, err := board.Output(pin.Name, pin.level(false)); err != nil {
			errs = append(errs, fmt.Errorf("output %q: %w", pin.Name, err))
		} else {
			r.outputs = append(r.outputs, out)
		}
	}
	if len(errs) > 0 {
		return nil, errors.Join(append(errs, release(r.outputs))...)
	}
	return r, nil
}

// Identity implements instruments.Device.
func (*Relays) Identity() instruments.Identity { return instruments.Identity{Model: "GPIO outputs"} }

// Channels implements instruments.Relays.
func (r *Relays) Channels() int { return len(r.pins) }

// Set implements instruments.Relays.
func (r *Relays) Set(ctx context.Context, channel int, on bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := checkChannel(channel, len(r.pins), len(r.outputs)); err != nil {
		return err
	}
	if on && ctx.Err() != nil { // or it could undo the halt that followed the context's end
		return fmt.Errorf("output %s: %w", r.pins[channel-1].Name, ctx.Err())
	}
	return r.set(channel-1, on)
}

func (r *Relays) set(i int, on bool) error {
	if err := r.outputs[i].Out(r.pins[i].level(on)); err != nil {
		return fmt.Errorf("output %s: %w: %w", r.pins[i].Name, instruments.ErrGone, err)
	}
	return nil
}

// Halt implements instruments.Halter.
func (r *Relays) Halt(context.Context) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.allOff()
}

func (r *Relays) allOff() (err error) {
	for i := range r.outputs {
		err = errors.Join(err, r.set(i, false))
	}
	return err
}

// Close switches all relays off and releases the pins.
func (r *Relays) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	err := errors.Join(r.allOff(), release(r.outputs))
	r.outputs = nil
	return err
}

// Heartbeat is a pin that the supervising loop toggles.
type Heartbeat struct {
	pin *Relays

	mu     sync.Mutex
	active bool
}

var _ instruments.Heartbeat = (*Heartbeat)(nil)

// OpenHeartbeat claims the pin, at rest.
func OpenHeartbeat(board Board, pin Pin) (*Heartbeat, error) {
	r, err := OpenRelays(board, pin)
	if err != nil {
		return nil, err
	}
	return &Heartbeat{pin: r}, nil
}

// Identity implements instruments.Device.
func (*Heartbeat) Identity() instruments.Identity {
	return instruments.Identity{Model: "GPIO heartbeat"}
}

// Beat implements instruments.Heartbeat.
func (h *Heartbeat) Beat() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.active = !h.active
	return h.pin.Set(context.Background(), 1, h.active)
}

// Halt brings the pin to rest.
func (h *Heartbeat) Halt(ctx context.Context) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.active = false
	return h.pin.Halt(ctx)
}

// Close brings the pin to rest and releases it.
func (h *Heartbeat) Close() error { return h.pin.Close() }

// Inputs is a bank of inputs, one for each pin.
type Inputs struct {
	pins []Pin

	mu     sync.Mutex
	inputs []InputPin // nil once closed
}

var _ instruments.Inputs = (*Inputs)(nil)

// OpenInputs claims the pins as channels 1, 2 and so on. Each is pulled to its inactive level, so that a broken wire
// reads as inactive: wire an emergency stop or interlock to be active while all is well.
func OpenInputs(board Board, pins ...Pin) (*Inputs, error) {
	in := &Inputs{pins: append([]Pin(nil), pins...)}
	for _, pin := range pins {
		pull := periph.PullDown
		if pin.ActiveLow {
			pull = periph.PullUp
		}
		input, err := board.Input(pin.Name, pull)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("input %q: %w", pin.Name, err), in.Close())
		}
		in.inputs = append(in.inputs, input)
	}
	return in, nil
}

// Identity implements instruments.Device.
func (*Inputs) Identity() instruments.Identity { return instruments.Identity{Model: "GPIO inputs"} }

// Input implements instruments.Inputs.
func (in *Inputs) Input(_ context.Context, channel int) (bool, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if err := checkChannel(channel, len(in.pins), len(in.inputs)); err != nil {
		return false, err
	}
	pin := in.pins[channel-1]
	level, err := in.inputs[channel-1].Read()
	if err != nil {
		return false, fmt.Errorf("input %s: %w: %w", pin.Name, instruments.ErrGone, err)
	}
	return level == pin.level(true), nil
}

// Close releases the pins.
func (in *Inputs) Close() error {
	in.mu.Lock()
	defer in.mu.Unlock()
	err := release(in.inputs)
	in.inputs = nil
	return err
}

func checkChannel(channel, wired, claimed int) error {
	switch {
	case channel < 1 || channel > wired:
		return fmt.Errorf("GPIO channel %d is %w: the channels are 1 to %d", channel, instruments.ErrUnsupported, wired)
	case claimed == 0:
		return fmt.Errorf("GPIO channel %d: %w: the pins have been released", channel, instruments.ErrGone)
	}
	return nil
}

func release[P io.Closer](pins []P) (err error) {
	for _, pin := range pins {
		err = errors.Join(err, pin.Close())
	}
	return err
}
