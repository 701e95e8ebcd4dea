package journal

import (
	"bytes"
	"net/netip"
	"strings"
	"sync/atomic"

	"v2gbench/plc"
	"v2gbench/plc/homeplug"
	"v2gbench/results/timeline"
	"v2gbench/stack"
	"v2gbench/stack/transport"
)

// Frame records a HomePlug frame between the bench and its modem.
func (j *Journal) Frame(f plc.Frame, sent bool) {
	kind, ok := homeplug.TypeOf(f.Data)
	if !ok {
		return
	}
	event := &timeline.HomePlug{Stamp: j.At(f.Time, f.Uncertainty), Type: uint16(kind), Name: kind.String(), Frame: bytes.Clone(f.Data)}
	switch {
	case sent:
		event.Party = j.Party
	case kind.IsSLAC() && kind != homeplug.TypeAttenProfileInd, strings.HasPrefix(event.Name, "CM_AMP_MAP"):
		event.Party = j.Party.Peer()
	}
	j.Record(event)
}

// Hooks returns the hooks that record V2G sessions. Call it once for a run, since it numbers the connections.
func (j *Journal) Hooks() stack.Hooks {
	var count atomic.Int64
	hooks := stack.Hooks{
		Datagram: j.datagram,
		Connection: func() stack.ConnHooks {
			c := &connection{Journal: j, id: timeline.Conn(count.Add(1))}
			return c.hooks()
		},
	}
	if j.To != nil {
		hooks.KeyLog = j.To.KeyLog()
	}
	return hooks
}

func (j *Journal) stamp(at transport.Stamp) timeline.Stamp { return j.At(at.Time, at.Uncertainty) }

func (j *Journal) sender(d stack.Direction) timeline.Party {
	if d == stack.Sent {
		return j.Party
	}
	return j.Party.Peer()
}

func (j *Journal) datagram(d stack.Direction, g transport.Datagram) {
	if j.sender(d) == timeline.EV {
		j.Record(&timeline.SDPRequest{Stamp: j.stamp(g.Stamp), From: g.From, To: g.To, Wire: g.Data})
	} else {
		j.Record(&timeline.SDPResponse{Stamp: j.stamp(g.Stamp), From: g.From, To: g.To, Wire: g.Data})
	}
}

type connection struct {
	*Journal
	id timeline.Conn
	// opening is the first byte on the connection, plus 256; TLS begins with a handshake record.
	opening atomic.Int32
}

const (
	tlsHandshake = 22
	garbageKept  = 256
)

func (c *connection) hooks() stack.ConnHooks {
	return stack.ConnHooks{
		Dialing: func(at transport.Stamp, server netip.AddrPort) {
			c.Record(&timeline.TCPConnect{Stamp: c.stamp(at), Conn: c.id, Server: server})
		},
		Refused: func(at transport.Stamp, err error) {
			c.Record(&timeline.TCPRefused{Stamp: c.stamp(at), Conn: c.id, Text: err.Error()})
		},
		Opened: func(at transport.Stamp, client, server netip.AddrPort) {
			c.Record(&timeline.TCPOpen{Stamp: c.stamp(at), Conn: c.id, Client: client, Server: server})
		},
		Closed: func(at transport.Stamp, d stack.Direction, reset bool) {
			c.Record(&timeline.TCPClose{Stamp: c.stamp(at), Conn: c.id, Party: c.sender(d), Reset: reset})
		},
		Segment: c.segment,
		Message: c.message,
		Garbage: func(at transport.Stamp, d stack.Direction, data []byte, why error) {
			c.Record(&timeline.Garbage{
				Stamp: c.stamp(at), Conn: c.id, Party: c.sender(d), Bytes: len(data), Wire: data[:min(len(data), garbageKept)], Text: why.Error(),
			})
		},
	}
}

func (c *connection) message(d stack.Direction, f stack.Frame) {
	c.Record(&timeline.Message{
		Stamp: c.stamp(f.Stamp), Conn: c.id, Party: c.sender(d), Name: f.Name, Wire: f.Wire, Spread: f.Spread, Segments: f.Segments,
	})
}

// segment records ciphertext, from which the record decodes the handshake and rebuilds a capture.
func (c *connection) segment(at transport.Stamp, d stack.Direction, data []byte) {
	if len(data) > 0 {
		c.opening.CompareAndSwap(0, int32(data[0])+256)
	}
	if c.opening.Load() == tlsHandshake+256 {
		c.Record(&timeline.Segment{Stamp: c.stamp(at), Conn: c.id, Party: c.sender(d), Data: bytes.Clone(data)})
	}
}
