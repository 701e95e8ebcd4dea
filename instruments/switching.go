package instruments

import (
	"context"
	"time"
)

// Relays is a bank of relays, with channels from 1. No board senses its contacts: that takes an input.
type Relays interface {
	Device
	Halter
	Channels() int
	Set(ctx context.Context, channel int, on bool) error
}

// Holder is a relay bank with a timer of its own, which serves as a dead-man.
type Holder interface {
	// Hold switches a channel on, and the board switches it off after d unless Hold is called again first.
	// Once a hold has run out, Hold fails with ErrTripped until the channel has been switched off or halted.
	Hold(ctx context.Context, channel int, d time.Duration) error
}

// Inputs is a bank of digital inputs, with channels from 1: contactor feedback, emergency stop, interlock.
type Inputs interface {
	// Input reports whether a channel is active.
	Input(ctx context.Context, channel int) (bool, error)
}

// Heartbeat is a pin whose edges keep a monostable triggered, which serves as a dead-man.
type Heartbeat interface {
	Device
	Halter
	// Beat toggles the pin. A monostable that sees only rising edges is retriggered by every second call.
	Beat() error
}
