// Package usbrelay drives the LCUS and Numato USB relay boards. Both keep their relays as they are when the host
// dies, so a contactor on one needs a dead-man elsewhere.
package usbrelay

import (
	"context"
	"sync/atomic"

	"v2gbench/instruments"
	"v2gbench/instruments/internal/link"
)

// Board is a relay board.
type Board struct {
	dialog   link.Dialog
	identity instruments.Identity
	on       []bool // as last commanded
	touched  atomic.Bool
	// command sends without needing a reply; confirm proves the state, as far as the board can.
	command, confirm func(channel int, on bool) error
}

var _ instruments.Relays = (*Board)(nil)

func (b *Board) open(ctx context.Context, channels, most int, identify func() error) (*Board, error) {
	if err := b.dialog.CheckChannel(channels, most); err != nil {
		return nil, err
	}
	b.on = make([]bool, channels)
	if err := b.dialog.Read(ctx, identify); err != nil {
		b.dialog.Close()
		return nil, err
	}
	return b, nil
}

// Identity implements instruments.Device.
func (b *Board) Identity() instruments.Identity { return b.identity }

// Channels implements instruments.Relays.
func (b *Board) Channels() int { return len(b.on) }

// Set implements instruments.Relays.
func (b *Board) Set(ctx context.Context, channel int, on bool) error {
	if err := b.dialog.CheckChannel(channel, len(b.on)); err != nil {
		return err
	}
	run := b.dialog.Read // switching off may follow a halt
	if on {
		run = b.dialog.Write
		b.touched.Store(true)
	}
	return run(ctx, func() error {
		b.on[channel-1] = b.on[channel-1] || on
		if err := b.command(channel, on); err != nil {
			return err
		}
		b.on[channel-1] = on
		return b.confirm(channel, on)
	})
}

// Halt implements instruments.Halter. It begins with the relays that are known to be on.
func (b *Board) Halt(ctx context.Context) error {
	return b.dialog.Halt(ctx, func() error {
		var first, rest []int
		for i, on := range b.on {
			if on {
				first = append(first, i+1)
			} else {
				rest = append(rest, i+1)
			}
		}
		for _, step := range []func(int, bool) error{b.command, b.confirm} {
			for _, channel := range append(first, rest...) {
				if err := step(channel, false); err != nil {
					return err
				}
			}
		}
		clear(b.on)
		return nil
	})
}

// Close switches all relays off if any was switched on, and closes the link.
func (b *Board) Close() error {
	defer b.dialog.Close()
	if b.touched.Swap(false) {
		return b.Halt(context.Background())
	}
	return nil
}
