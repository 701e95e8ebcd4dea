package port

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"v2gbench/instruments"
)

// From linux/usb/tmc.h and the usbtmc driver.
const (
	usbtmcSetTimeout     = 0x40045b0a // _IOW(91, 10, __u32), in milliseconds
	usbtmcMinTimeout     = 100 * time.Millisecond
	usbtmcDefaultTimeout = 5 * time.Second
)

// usbtmcConn turns deadlines into the kernel driver's timeout. A read asks the device for a message and holds the
// driver's lock until it ends, so it cannot be cut short.
type usbtmcConn struct {
	*os.File
	readBy, writeBy deadline
}

func openUSBTMC(path string) (instruments.Conn, error) {
	// os.OpenFile would add the file to the poller, which this driver serves only for its asynchronous calls.
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC|unix.O_NOCTTY, 0)
	if err != nil {
		return nil, err
	}
	return &usbtmcConn{File: os.NewFile(uintptr(fd), path)}, nil
}

func (c *usbtmcConn) Read(p []byte) (int, error) { return c.transfer(c.File.Read, p, c.readBy.get()) }
func (c *usbtmcConn) Write(p []byte) (int, error) {
	return c.transfer(c.File.Write, p, c.writeBy.get())
}

func (c *usbtmcConn) transfer(call func([]byte) (int, error), p []byte, by time.Time) (int, error) {
	timeout := usbtmcDefaultTimeout
	if !by.IsZero() {
		if timeout = time.Until(by); timeout <= 0 {
			return 0, os.ErrDeadlineExceeded
		}
	}
	// Kernels before 4.19 lack the request and keep their default.
	_ = unix.IoctlSetPointerInt(int(c.Fd()), usbtmcSetTimeout, int(max(timeout, usbtmcMinTimeout).Milliseconds()))
	n, err := call(p)
	if errors.Is(err, unix.ETIMEDOUT) {
		err = os.ErrDeadlineExceeded
	}
	return n, err
}

func (c *usbtmcConn) SetDeadline(t time.Time) error {
	c.readBy.set(t)
	return c.SetWriteDeadline(t)
}

func (c *usbtmcConn) SetReadDeadline(t time.Time) error {
	c.readBy.set(t)
	return nil
}

func (c *usbtmcConn) SetWriteDeadline(t time.Time) error {
	c.writeBy.set(t)
	return nil
}
