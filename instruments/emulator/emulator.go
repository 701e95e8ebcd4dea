// Package emulator is the connector of an emulated instrument: it carries the device's bytes over an in-memory link,
// a socket or a pseudo-terminal. Its faults can be switched on and off while a driver is at work.
package emulator

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"v2gbench/instruments"
)

// Fault is a way for a link to fail.
type Fault uint8

// The faults.
const (
	Healthy Fault = iota
	Silent        // the link stays open, but nothing passes either way
	Mute          // the device obeys, but its replies are lost
	Late          // replies come LateBy late, even if the port was opened anew meanwhile, as on a serial line
	Gone          // the link breaks and cannot be opened
)

// LateBy is the delay of the fault Late. It is longer than any driver waits by default.
const LateBy = 1500 * time.Millisecond

const backlog = 64 // replies that may wait for a reader; more are lost

// Protocol is the device behind a Port.
type Protocol struct {
	// Split finds the next request in the bytes received.
	Split bufio.SplitFunc
	// Answer acts on a request and returns the reply, if any. Calls never overlap.
	Answer func(request []byte) []byte
	// Gap is the pause that the device needs after a write; a write that comes sooner is lost. It holds on links from
	// Dial only, since a socket or pseudo-terminal does not tell when its bytes were sent.
	Gap time.Duration
	// Idle, if set, is how long a link may be quiet before the device closes it.
	Idle time.Duration
	// Stop, if set, ends the device's timers when the port is closed.
	Stop func()
}

// Port serves one link at a time: a new one takes the place of the last.
type Port struct {
	protocol  Protocol
	replies   chan reply
	answering chan struct{}
	closed    chan struct{}
	running   sync.WaitGroup

	mu        sync.Mutex
	link      io.ReadWriteCloser
	fault     Fault
	lastWrite time.Time
}

type reply struct {
	bytes []byte
	due   time.Time
}

var errGone = errors.New("the emulated device is unplugged")

// New returns a port for a device. Close it when done.
func New(protocol Protocol) *Port {
	p := &Port{
		protocol:  protocol,
		replies:   make(chan reply, backlog),
		answering: make(chan struct{}, 1),
		closed:    make(chan struct{}),
	}
	p.running.Go(p.transmit)
	return p
}

// Dial returns a new in-memory link to the device. As a method value it is an instruments.Dial.
func (p *Port) Dial(context.Context) (instruments.Conn, error) {
	near, far := net.Pipe()
	if !p.attach(far) {
		return nil, errGone
	}
	go p.receive(far)
	return pacedConn{near, p}, nil
}

// Serve answers on a link until that ends, and closes it. Closing the link must interrupt its reads.
func (p *Port) Serve(link io.ReadWriteCloser) {
	if p.attach(link) {
		p.receive(link)
	}
}

// SetFault switches to a fault, or back to Healthy.
func (p *Port) SetFault(f Fault) {
	p.mu.Lock()
	p.fault = f
	link := p.link
	p.mu.Unlock()
	if f == Gone && link != nil {
		link.Close()
	}
}

// Close ends the link and all goroutines.
func (p *Port) Close() error {
	p.mu.Lock()
	if !p.isClosed() {
		close(p.closed)
	}
	p.mu.Unlock()
	p.SetFault(Gone)
	p.running.Wait()
	if p.protocol.Stop != nil {
		p.protocol.Stop()
	}
	return nil
}

func (p *Port) isClosed() bool {
	select {
	case <-p.closed:
		return true
	default:
		return false
	}
}

func (p *Port) attach(link io.ReadWriteCloser) bool {
	p.mu.Lock()
	ok, dropped := p.fault != Gone && !p.isClosed(), link
	if ok {
		dropped, p.link = p.link, link
		p.running.Add(1)
	}
	p.mu.Unlock()
	if dropped != nil {
		dropped.Close()
	}
	return ok
}

func (p *Port) state() (io.ReadWriteCloser, Fault) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.link, p.fault
}

func (p *Port) receive(link io.ReadWriteCloser) {
	defer p.running.Done()
	defer link.Close()
	heard := func() {}
	if p.protocol.Idle > 0 {
		idle := time.AfterFunc(p.protocol.Idle, func() { link.Close() })
		defer idle.Stop()
		heard = func() { idle.Reset(p.protocol.Idle) }
	}
	requests := bufio.NewScanner(link)
	requests.Split(p.protocol.Split)
	for requests.Scan() {
		heard()
		p.answer(requests.Bytes())
	}
}

func (p *Port) answer(request []byte) {
	_, fault := p.state()
	if fault == Silent || fault == Gone {
		return
	}
	p.answering <- struct{}{}
	defer func() { <-p.answering }()
	r := reply{bytes: p.protocol.Answer(request)}
	if len(r.bytes) == 0 || fault == Mute {
		return
	}
	if fault == Late {
		r.due = time.Now().Add(LateBy)
	}
	select {
	case p.replies <- r:
	default:
	}
}

// transmit runs apart from receive because an in-memory link has no buffer: the device must go on listening while
// nobody reads its reply.
func (p *Port) transmit() {
	for {
		select {
		case <-p.closed:
			return
		case r := <-p.replies:
			if wait := time.Until(r.due); wait > 0 {
				select {
				case <-p.closed:
					return
				case <-time.After(wait):
				}
			}
			link, _ := p.state()
			_, _ = link.Write(r.bytes)
		}
	}
}

// pacedConn loses the writes that come before the device is ready.
type pacedConn struct {
	net.Conn
	port *Port
}

func (c pacedConn) Write(b []byte) (int, error) {
	p, now := c.port, time.Now()
	p.mu.Lock()
	early := now.Sub(p.lastWrite) < p.protocol.Gap
	p.lastWrite = now
	p.mu.Unlock()
	if early {
		return len(b), nil
	}
	return c.Conn.Write(b)
}
