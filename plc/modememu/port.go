package modememu

import (
	"bytes"
	"fmt"
	"net"
	"sync"
	"time"

	"v2gbench/plc"
	"v2gbench/plc/homeplug"
)

const (
	ethernetHeader = 14
	queueLength    = 1024
)

// A port is the Ethernet between a modem and its host.
type port struct {
	modem      *Modem
	mac        homeplug.MAC
	everything bool // not only HomePlug frames
	queue      chan plc.Frame
	last       time.Time // when the newest frame in the queue arrives
	closed     chan struct{}
	close      sync.Once
}

// Connect attaches a host with the given address in memory, in place of any earlier one.
func (m *Modem) Connect(host homeplug.MAC) plc.Conn { return m.attach(host, false) }

func (m *Modem) attach(host homeplug.MAC, everything bool) *port {
	p := &port{modem: m, mac: host, everything: everything, queue: make(chan plc.Frame, queueLength), closed: make(chan struct{})}
	m.line.change(func() { m.host, m.hostMAC = p, host })
	return p
}

// deliver drops the frame if the host does not keep up, as a socket would.
func (p *port) deliver(data []byte, latency time.Duration) {
	if due := time.Now().Add(latency); due.After(p.last) {
		p.last = due
	}
	select {
	case p.queue <- plc.Frame{Data: bytes.Clone(data), Stamp: plc.Stamp{Time: p.last}}:
	default:
	}
}

func (p *port) ReadFrame() (plc.Frame, error) {
	select {
	case f := <-p.queue:
		select {
		case <-time.After(time.Until(f.Time)):
			return f, nil
		case <-p.closed:
		}
	case <-p.closed:
	}
	return plc.Frame{}, net.ErrClosed
}

func (p *port) WriteFrame(data []byte) (plc.Stamp, error) {
	select {
	case <-p.closed:
		return plc.Stamp{}, net.ErrClosed
	default:
	}
	if len(data) < ethernetHeader {
		return plc.Stamp{}, fmt.Errorf("a frame of %d bytes has no Ethernet header", len(data))
	}
	stamp := plc.Stamp{Time: time.Now()}
	p.modem.line.change(func() { p.modem.fromHost(data) })
	return stamp, nil
}

func (p *port) MAC() homeplug.MAC { return p.mac }

func (p *port) Close() error {
	p.close.Do(func() { close(p.closed) })
	return nil
}
