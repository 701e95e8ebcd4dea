package transport

import (
	"encoding/binary"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// kernelUncertainty is the way between the kernel's stamp and the interface's driver.
	kernelUncertainty = 50 * time.Microsecond
	// userUncertainty is allowed for scheduling where the kernel gave no stamp.
	userUncertainty = 5 * time.Millisecond

	controlLen = 256
)

// enableStamps asks for software timestamps both ways. A kernel that refuses costs only accuracy.
// Not every driver stamps what it sends, so the stamp on entering its queue is asked for as well.
func enableStamps(fd int) {
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPING, unix.SOF_TIMESTAMPING_SOFTWARE|
		unix.SOF_TIMESTAMPING_RX_SOFTWARE|unix.SOF_TIMESTAMPING_TX_SOFTWARE|unix.SOF_TIMESTAMPING_TX_SCHED|
		unix.SOF_TIMESTAMPING_OPT_TSONLY)
}

// controlData returns the body of one kind of control message, or nil.
func controlData(control []byte, level, kind int32) []byte {
	for len(control) >= unix.SizeofCmsghdr {
		header, data, rest, err := unix.ParseOneSocketControlMessage(control)
		if err != nil {
			break
		}
		if header.Level == level && header.Type == kind {
			return data
		}
		control = rest
	}
	return nil
}

// kernelTime returns the wall time in a timestamp control message: a timespec of two C longs.
func kernelTime(control []byte) (time.Time, bool) {
	const long = strconv.IntSize / 8
	data := controlData(control, unix.SOL_SOCKET, unix.SO_TIMESTAMPING)
	switch {
	case len(data) < 2*long:
		return time.Time{}, false
	case long == 4:
		return time.Unix(int64(binary.NativeEndian.Uint32(data)), int64(binary.NativeEndian.Uint32(data[4:]))), true
	}
	return time.Unix(int64(binary.NativeEndian.Uint64(data)), int64(binary.NativeEndian.Uint64(data[8:]))), true
}

// stampOf moves a kernel timestamp from the wall clock to the monotonic one. Before is a reading from before the
// system call; it shows whether the wall clock was stepped meanwhile, which makes the stamp useless.
func stampOf(control []byte, before time.Time) Stamp {
	now := time.Now()
	wall, ok := kernelTime(control)
	age := now.Sub(wall)
	step := (now.Sub(before) - now.Round(0).Sub(before.Round(0))).Abs()
	if !ok || age < 0 || age > time.Minute || step > userUncertainty {
		return Stamp{Time: now, Uncertainty: userUncertainty}
	}
	return Stamp{Time: now.Add(-age), Uncertainty: kernelUncertainty + step}
}

// notBefore keeps a stream's stamps in order. Two reads of one segment have the same kernel time, which the change of
// clocks blurs; a record that sorts by time would then swap their bytes.
func (s Stamp) notBefore(last Stamp) Stamp {
	if early := last.Time.Sub(s.Time); !last.Time.IsZero() && early > 0 {
		return Stamp{Time: last.Time, Uncertainty: s.Uncertainty + early}
	}
	return s
}

// sendStamp empties the socket's error queue, where the kernel leaves its send timestamps, and returns the latest
// since before. It never waits: a packet that is still queued gets the span of the system call as its stamp.
func sendStamp(raw syscall.RawConn, before time.Time) Stamp {
	half := time.Since(before) / 2
	stamp := Stamp{Time: before.Add(half), Uncertainty: half + userUncertainty}
	_ = raw.Control(func(fd uintptr) { // a closed socket has no stamps
		var control [controlLen]byte
		for {
			_, n, errno := receiveNow(fd, nil, control[:], unix.MSG_ERRQUEUE)
			if errno != 0 {
				return
			}
			if s := stampOf(control[:n], before); s.Uncertainty < userUncertainty && !s.Time.Before(before) {
				stamp = s
			}
		}
	})
	return stamp
}
