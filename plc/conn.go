// Package plc is the host's connection to a HomePlug Green PHY modem, which appears as an Ethernet interface.
// It moves frames and says when they passed; packages modem and slac say what is in them.
package plc

import (
	"time"

	"v2gbench/plc/homeplug"
)

// A Stamp is a moment on the monotonic clock, give or take its uncertainty.
type Stamp struct {
	Time        time.Time
	Uncertainty time.Duration
}

// A Frame is a whole Ethernet frame and the moment it passed. The reader owns Data.
type Frame struct {
	Data []byte
	Stamp
}

// A Conn carries HomePlug frames between a host and its modem. Wrap one to record frames or to spoil them.
// One goroutine may read while others write.
type Conn interface {
	// ReadFrame waits for the next frame from the modem. After Close its error wraps net.ErrClosed.
	ReadFrame() (Frame, error)
	// WriteFrame sends a frame and says when it left.
	WriteFrame(data []byte) (Stamp, error)
	// MAC returns the host's address.
	MAC() homeplug.MAC
	Close() error
}
