package plc

import (
	"encoding/binary"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// From the wire to the kernel's stamp, on an Ethernet or SPI driver.
	driverUncertainty = 50 * time.Microsecond
	// From the kernel to a goroutine that reads the clock itself.
	wakeUpUncertainty = 5 * time.Millisecond
	// A frame that seems older than this has seen the wall clock step.
	maxFrameAge = 5 * time.Second
)

// kernelStamp finds the software timestamp among a frame's control messages.
func kernelStamp(control []byte) (Stamp, bool) {
	messages, err := unix.ParseSocketControlMessage(control)
	if err != nil {
		return Stamp{}, false
	}
	for _, m := range messages {
		if m.Header.Level != unix.SOL_SOCKET || m.Header.Type != unix.SCM_TIMESTAMPING {
			continue
		}
		var ts unix.Timespec
		if _, err := binary.Decode(m.Data, binary.NativeEndian, &ts); err == nil {
			return onMonotonicClock(time.Unix(ts.Unix()), bothClocks())
		}
	}
	return Stamp{}, false
}

// onMonotonicClock converts the kernel's wall time by its age, so that a step of the wall clock between two frames
// moves neither.
func onMonotonicClock(wall, now time.Time) (Stamp, bool) {
	age := now.Round(0).Sub(wall)
	if age < 0 || age > maxFrameAge {
		return Stamp{}, false
	}
	return Stamp{now.Add(-age), driverUncertainty}, true
}

// bothClocks returns a time whose wall and monotonic readings are of one moment. time.Now reads one after the other,
// and a thread that loses its core in between would move a frame by that long, even past its answer.
func bothClocks() time.Time {
	const tries, apart = 4, 5 * time.Microsecond
	now := time.Now()
	for range tries {
		before := now
		if now = time.Now(); (now.Sub(before) - now.Round(0).Sub(before.Round(0))).Abs() < apart {
			break
		}
	}
	return now
}
