package port

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"go.bug.st/serial"

	"v2gbench/instruments"
)

// serialConn gives a serial port deadlines. The library has none: its reads time out with (0, nil), cannot be
// interrupted, and its writes block. So reads come through a pipe and writes run aside.
type serialConn struct {
	port     serial.Port
	received net.Conn
	writing  chan struct{} // held while a write is in the kernel
	ended    chan struct{} // closed when the port has been closed or unplugged
	sendBy   deadline
}

var errUnplugged = errors.New("the serial port was unplugged or closed")

func openSerial(path string, mode serial.Mode) (instruments.Conn, error) {
	p, err := serial.Open(path, &mode)
	if portErr := (*serial.PortError)(nil); errors.As(err, &portErr) {
		// The library hides the system's error, which errors.Is needs.
		switch portErr.Code() {
		case serial.PortBusy:
			err = syscall.EBUSY
		case serial.PermissionDenied:
			err = syscall.EACCES
		}
	}
	if err != nil {
		return nil, err
	}
	near, far := net.Pipe()
	c := &serialConn{port: p, received: near, writing: make(chan struct{}, 1), ended: make(chan struct{})}
	go func() {
		_, _ = io.Copy(far, p)
		close(c.ended)
		far.Close()
	}()
	return c, nil
}

func (c *serialConn) Read(p []byte) (int, error) {
	n, err := c.received.Read(p)
	if errors.Is(err, io.EOF) {
		err = errUnplugged
	}
	return n, err
}

func (c *serialConn) Write(p []byte) (int, error) {
	var expired <-chan time.Time
	if by := c.sendBy.get(); !by.IsZero() {
		if !time.Now().Before(by) {
			return 0, os.ErrDeadlineExceeded
		}
		expired = time.After(time.Until(by))
	}
	select {
	case <-c.ended:
		return 0, errUnplugged
	default:
	}
	turn, done := c.writing, make(chan error, 1)
	for {
		select {
		case turn <- struct{}{}:
			turn = nil
			go c.send(append([]byte(nil), p...), done)
		case err := <-done:
			if err != nil {
				return 0, err
			}
			return len(p), nil
		case <-c.ended:
			return 0, errUnplugged
		case <-expired:
			return 0, os.ErrDeadlineExceeded
		}
	}
}

func (c *serialConn) send(p []byte, done chan<- error) {
	var err error
	for len(p) > 0 && (err == nil || errors.Is(err, syscall.EINTR)) {
		var n int
		n, err = c.port.Write(p)
		p = p[n:]
	}
	<-c.writing
	done <- err
}

func (c *serialConn) Close() error {
	c.received.Close()
	err := c.port.Close()
	<-c.ended
	return err
}

func (c *serialConn) SetDeadline(t time.Time) error {
	c.sendBy.set(t)
	return c.SetReadDeadline(t)
}

func (c *serialConn) SetReadDeadline(t time.Time) error {
	// The pipe fails here only once it has ended, which the next read reports better.
	_ = c.received.SetReadDeadline(t)
	return nil
}

func (c *serialConn) SetWriteDeadline(t time.Time) error {
	c.sendBy.set(t)
	return nil
}

// deadline binds the calls that begin after it was set.
type deadline struct {
	mu sync.Mutex
	at time.Time
}

func (d *deadline) set(t time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.at = t
}

func (d *deadline) get() time.Time {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.at
}
