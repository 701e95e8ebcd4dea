package plc

import (
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const tapBuffer = 4 << 20

// A Tap sees every frame that passes an interface, of any protocol and in both directions.
type Tap struct {
	socket  *socket
	dropped atomic.Uint64
}

// OpenTap starts to listen on an interface. Like Listen, it needs CAP_NET_RAW.
func OpenTap(iface string) (*Tap, error) {
	s, err := openSocket(iface, unix.ETH_P_ALL, unix.SOF_TIMESTAMPING_RX_SOFTWARE)
	if err != nil {
		return nil, err
	}
	s.option(unix.SOL_SOCKET, unix.SO_RCVBUF, tapBuffer)
	return &Tap{socket: s}, nil
}

// ReadFrame waits for the next frame, and says whether this machine sent it. After Close its error wraps
// net.ErrClosed.
func (t *Tap) ReadFrame() (f Frame, sent bool, err error) {
	for {
		f, sent, err = t.socket.read()
		// Loopback shows each frame twice, as it leaves and as it arrives.
		if err != nil || !sent || !t.socket.loopback {
			return f, sent, err
		}
	}
}

// Inject sends a frame out of the interface as it is. The tap itself does not read it back.
func (t *Tap) Inject(data []byte) error { return t.socket.write(data) }

// Dropped counts the frames that the kernel threw away because they were not read in time.
func (t *Tap) Dropped() uint64 {
	// The kernel's counter starts again each time that it is read.
	if stats, err := t.socket.conn.Stats(); err == nil {
		t.dropped.Add(uint64(stats.Drops))
	}
	return t.dropped.Load()
}

// Close ends the tap and wakes its reader.
func (t *Tap) Close() error {
	t.Dropped()
	return t.socket.close()
}
