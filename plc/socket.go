package plc

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/mdlayher/packet"
	"golang.org/x/sys/unix"

	"v2gbench/plc/homeplug"
)

const (
	// Segmentation offload hands a tap frames far larger than the MTU.
	maxFrameSize = 1<<16 + 64
	headerSize   = 14
	controlSize  = 256
)

// A socket is a packet socket on one interface, with kernel timestamps.
type socket struct {
	conn     *packet.Conn
	raw      syscall.RawConn
	name     string
	mac      homeplug.MAC
	loopback bool
	closed   atomic.Bool
	buffer   []byte
	control  [controlSize]byte
}

func openSocket(name string, protocol, timestamping int) (*socket, error) {
	iface, err := findInterface(name)
	if err != nil {
		return nil, err
	}
	conn, err := packet.Listen(iface, packet.Raw, protocol, nil)
	if errors.Is(err, os.ErrPermission) {
		program, _ := os.Executable()
		return nil, fmt.Errorf("interface %s: raw Ethernet needs CAP_NET_RAW (%w); run as root, or once: sudo setcap cap_net_raw+ep %s",
			name, os.ErrPermission, program)
	}
	if err != nil {
		return nil, fmt.Errorf("interface %s: %w", name, err)
	}
	s := &socket{conn: conn, name: name, loopback: iface.Flags&net.FlagLoopback != 0}
	copy(s.mac[:], iface.HardwareAddr)
	if s.raw, err = conn.SyscallConn(); err != nil {
		conn.Close()
		return nil, s.fail(err)
	}
	// Without kernel timestamps the frames still pass, with a wider error bar.
	s.option(unix.SOL_SOCKET, unix.SO_TIMESTAMPING, timestamping|unix.SOF_TIMESTAMPING_SOFTWARE)
	return s, nil
}

func findInterface(name string) (*net.Interface, error) {
	all, err := net.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("interface %s: %w", name, err)
	}
	var names []string
	for _, iface := range all {
		switch {
		case iface.Name != name:
			names = append(names, iface.Name)
		case iface.Flags&net.FlagUp == 0:
			return nil, fmt.Errorf("interface %s is down; bring it up with: sudo ip link set %[1]s up", name)
		case len(iface.HardwareAddr) != len(homeplug.MAC{}) && iface.Flags&net.FlagLoopback == 0:
			return nil, fmt.Errorf("interface %s is not Ethernet; name the one that the modem is on", name)
		default:
			return &iface, nil
		}
	}
	return nil, fmt.Errorf("no interface %q; this machine has %s", name, strings.Join(names, ", "))
}

// option sets a socket option that the socket can do without.
func (s *socket) option(level, option, value int) {
	_ = s.raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), level, option, value) })
}

func (s *socket) fail(err error) error {
	if s.closed.Load() {
		err = net.ErrClosed
	}
	return fmt.Errorf("interface %s: %w", s.name, err)
}

func (s *socket) read() (f Frame, outgoing bool, err error) {
	if s.buffer == nil {
		s.buffer = make([]byte, maxFrameSize)
	}
	var (
		n, controlLen int
		from          unix.Sockaddr
		readErr       error
	)
	err = s.raw.Read(func(fd uintptr) bool {
		for {
			n, controlLen, _, from, readErr = unix.Recvmsg(int(fd), s.buffer, s.control[:], unix.MSG_DONTWAIT)
			// An interface that goes down says so once, and the socket works again when it is back.
			if !errors.Is(readErr, unix.ENETDOWN) {
				return !errors.Is(readErr, unix.EAGAIN)
			}
		}
	})
	if err = errors.Join(err, readErr); err != nil {
		return Frame{}, false, s.fail(err)
	}
	stamp, ok := kernelStamp(s.control[:controlLen])
	if !ok {
		stamp = Stamp{time.Now(), wakeUpUncertainty}
	}
	link, _ := from.(*unix.SockaddrLinklayer)
	return Frame{bytes.Clone(s.buffer[:n]), stamp}, link != nil && link.Pkttype == unix.PACKET_OUTGOING, nil
}

func (s *socket) write(data []byte) error {
	if len(data) < headerSize {
		return s.fail(fmt.Errorf("a frame of %d bytes has no Ethernet header", len(data)))
	}
	if _, err := s.conn.WriteTo(data, &packet.Addr{HardwareAddr: data[:len(s.mac)]}); err != nil {
		return s.fail(err)
	}
	return nil
}

func (s *socket) close() error {
	if s.closed.Swap(true) {
		return nil
	}
	return s.conn.Close()
}

// A socketConn sends on a socket of its own: send timestamps come on the error queue, which would wake Go's poller
// with an error in the reader.
type socketConn struct {
	in, out *socket
	writing chan struct{}
}

// Listen opens the HomePlug frames of a network interface. It needs CAP_NET_RAW; without it the error wraps
// os.ErrPermission and says how to get it.
func Listen(iface string) (Conn, error) {
	in, err := openSocket(iface, homeplug.EtherType, unix.SOF_TIMESTAMPING_RX_SOFTWARE)
	if err != nil {
		return nil, err
	}
	// Every interface stamps a frame as it is queued; only some drivers stamp it again as they take it.
	out, err := openSocket(iface, 0, unix.SOF_TIMESTAMPING_TX_SCHED|unix.SOF_TIMESTAMPING_TX_SOFTWARE|unix.SOF_TIMESTAMPING_OPT_TSONLY)
	if err != nil {
		in.close()
		return nil, err
	}
	return &socketConn{in: in, out: out, writing: make(chan struct{}, 1)}, nil
}

func (c *socketConn) MAC() homeplug.MAC { return c.in.mac }

func (c *socketConn) Close() error { return errors.Join(c.in.close(), c.out.close()) }

func (c *socketConn) ReadFrame() (Frame, error) {
	f, _, err := c.in.read()
	return f, err
}

func (c *socketConn) WriteFrame(data []byte) (Stamp, error) {
	c.writing <- struct{}{}
	defer func() { <-c.writing }()
	before := time.Now()
	if err := c.out.write(data); err != nil {
		return Stamp{}, err
	}
	half := time.Since(before) / 2
	stamp := Stamp{before.Add(half), half + driverUncertainty}
	err := c.out.raw.Control(func(fd uintptr) {
		for {
			_, n, _, _, err := unix.Recvmsg(int(fd), nil, c.out.control[:], unix.MSG_ERRQUEUE|unix.MSG_DONTWAIT)
			if err != nil {
				return
			}
			// A stamp from before this write belongs to an earlier frame.
			if s, ok := kernelStamp(c.out.control[:n]); ok && !s.Time.Before(before) {
				stamp = s
			}
		}
	})
	if err != nil {
		return Stamp{}, c.out.fail(err)
	}
	return stamp, nil
}
