package usbrelay

import (
	"context"
	"time"

	"v2gbench/instruments"
)

// OpenLCUS opens the port of an LCUS board. The board never replies, so nothing proves that it is there or that it
// obeys: that takes a feedback input.
func OpenLCUS(ctx context.Context, name string, dial instruments.Dial, channels int) (*Board, error) {
	b := &Board{identity: instruments.Identity{Model: "LCUS relay board"}}
	d := &b.dialog
	d.Name, d.Dial, d.Timeout, d.Gap = name, dial, time.Second, 50*time.Millisecond
	b.command = func(channel int, on bool) error {
		frame := []byte{0xA0, byte(channel), 0, 0}
		if on {
			frame[2] = 1
		}
		frame[3] = frame[0] + frame[1] + frame[2]
		return d.Send(frame)
	}
	b.confirm = func(int, bool) error { return nil }
	return b.open(ctx, channels, 16, d.Open)
}
