package capture

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"v2gbench/results/timeline"
	"v2gbench/stack/v2gtp"
)

// The two ends of a connection.
const (
	client = iota
	server
)

var parties = [...]timeline.Party{client: timeline.EV, server: timeline.EVSE}

// maxConns is how many connections are followed at once. Past it, those that have long been quiet are forgotten.
const maxConns = 512

// A connKey holds the addresses of a connection, the lower first.
type connKey [2]netip.AddrPort

// A conn is a TCP connection. It makes events only while it is ours: likely to be V2G, and not the capturing machine's SSH.
type conn struct {
	r       *Reader
	id      timeline.Conn // 0 until its first event
	address [2]netip.AddrPort
	streams [2]stream
	framers [2]framer
	tls     *tlsConn
	touched int // the number of its latest packet

	firstSeq uint32
	syn      bool // seen from either end, so that the ends are known
	ours     bool
	opened   bool
	refused  bool
	carried  bool // it has had data
}

// segment reports whether a TCP segment belongs to a connection of ours.
func (r *Reader) segment(s *segment) bool {
	key := connKey{s.from, s.to}
	if s.from.Compare(s.to) > 0 {
		key = connKey{s.to, s.from}
	}
	c := r.conns[key]
	if c == nil || c.replacedBy(s) {
		// Without its SYN, a connection is taken up at the first thing that can be read.
		if s.flags&flagSYN == 0 && !startsRecord(s.payload) && findMessage(s.payload) == nil {
			return false
		}
		if c != nil {
			c.flush()
		}
		c = r.newConn(s)
		r.conns[key] = c
	}
	c.touched = r.packets
	if c.segment(s); c.ours && len(s.payload) > 0 {
		r.talking, r.talked = c, r.now.T
	}
	return c.ours
}

// replacedBy reports whether a segment begins a new connection between the same ports.
func (c *conn) replacedBy(s *segment) bool {
	switch {
	case s.flags&flagSYN == 0:
		return c.refused && len(s.payload) > 1
	case s.flags&flagACK != 0: // its SYN was not captured
		return !c.syn || c.carried && s.ack-1 != c.firstSeq
	default: // small stacks begin every connection at the same number
		return !c.syn || s.seq != c.firstSeq || c.refused || c.carried || c.streams[client].closed() || c.streams[server].closed()
	}
}

func (r *Reader) newConn(s *segment) *conn {
	if len(r.conns) >= maxConns {
		r.forgetConns()
	}
	c := &conn{r: r, address: [2]netip.AddrPort{s.from, s.to}, syn: s.flags&flagSYN != 0, firstSeq: s.seq}
	if c.syn && s.flags&flagACK != 0 || !c.syn && r.fromServer(s) {
		c.address, c.firstSeq = [2]netip.AddrPort{s.to, s.from}, s.ack-1
	}
	const firstUserPort = 1024
	to := c.address[server]
	c.ours = r.announced[to] || to.Addr().Is6() && to.Addr().IsLinkLocalUnicast() && to.Port() >= firstUserPort && !r.inSession(c)
	for end := range c.framers {
		c.framers[end].adrift = !c.syn
	}
	if c.ours && s.flags&(flagSYN|flagACK) == flagSYN {
		r.emit(&timeline.TCPConnect{Stamp: r.now, Conn: c.number(), Client: c.address[client], Server: to})
	}
	return c
}

// inSession reports whether a vehicle that opens a connection has just been talking V2G on another port. This one is
// then for a value-added service, unless its data shows otherwise.
func (r *Reader) inSession(c *conn) bool {
	const recent = time.Minute
	v2g := r.talking
	return v2g != nil && r.now.T-r.talked < recent && !v2g.streams[client].closed() && !v2g.streams[server].closed() &&
		v2g.address[client].Addr() == c.address[client].Addr() && v2g.address[server] != c.address[server]
}

// fromServer tells the ends of a connection whose beginning is missing.
func (r *Reader) fromServer(s *segment) bool {
	if r.announced[s.from] != r.announced[s.to] {
		return r.announced[s.from]
	}
	rest := findMessage(s.payload)
	if n, err := v2gtp.Cut(rest); n > 0 && err == nil {
		m := timeline.Message{Wire: rest[:n]}
		if new(timeline.Decoder).Decode(&m); m.Name != "" {
			return strings.HasSuffix(m.Name, "Res")
		}
	}
	if p := s.payload; startsRecord(p) && p[0] == recordHandshake && len(p) > recordHeaderLen {
		return p[recordHeaderLen] != clientHello
	}
	return s.from.Port() < s.to.Port()
}

// forgetConns makes room by dropping half of the connections: first those without V2G data, then the longest quiet.
func (r *Reader) forgetConns() {
	worth := func(c *conn) int {
		if c.ours && c.carried && !c.streams[client].closed() {
			return 1
		}
		return 0
	}
	keys := slices.SortedFunc(maps.Keys(r.conns), func(a, b connKey) int {
		return cmp.Or(worth(r.conns[a])-worth(r.conns[b]), r.conns[a].touched-r.conns[b].touched)
	})
	for _, key := range keys[:len(keys)/2] {
		r.conns[key].flush()
		delete(r.conns, key)
	}
}

func (r *Reader) flushConns() {
	for _, c := range slices.SortedFunc(maps.Values(r.conns), func(a, b *conn) int { return a.touched - b.touched }) {
		c.flush()
	}
}

func (c *conn) number() timeline.Conn {
	if c.id == 0 {
		c.r.lastConn++
		c.id = c.r.lastConn
	}
	return c.id
}

func (c *conn) open() {
	if c.ours && !c.opened {
		c.opened = true
		c.r.emit(&timeline.TCPOpen{Stamp: c.r.now, Conn: c.number(), Client: c.address[client], Server: c.address[server], NoSYN: !c.syn})
	}
}

func (c *conn) segment(s *segment) {
	from := client
	if s.from != c.address[client] {
		from = server
	}
	stream := &c.streams[from]
	if s.flags&flagSYN != 0 {
		if s.seq++; !c.carried {
			stream.begun, stream.next = true, s.seq
		}
	}
	if len(s.payload) > 0 && s.flags&flagRST == 0 {
		c.classify(s, from)
	}
	switch {
	case !c.ours || c.refused:
	case s.flags&flagRST != 0:
		c.reset(from)
	case c.syn && !c.opened && from == server && s.flags == flagACK && len(s.payload) == 0 && s.ack != c.firstSeq+1:
		c.refuse("The SYN was answered as if an earlier connection between these ports were still open.")
	default:
		if s.flags&flagACK != 0 || len(s.payload) > 0 {
			c.open()
		}
		c.receive(from, s)
	}
}

// classify decides by its data whether a connection is ours, and whether it is TLS.
func (c *conn) classify(s *segment, from int) {
	first := !c.carried
	c.carried = true
	switch {
	case startsMessage(s.payload):
		if !c.ours {
			c.ours, c.streams = true, [2]stream{}
		}
	case !first:
	case startsRecord(s.payload):
		c.tls = &tlsConn{conn: c}
	case c.syn && from == client && len(s.payload) >= v2gtp.HeaderLen && !c.r.announced[c.address[server]]:
		c.ours = c.ours && !isText(s.payload[:v2gtp.HeaderLen]) // such as HTTP or SSH
	}
}

func isText(b []byte) bool {
	return !slices.ContainsFunc(b, func(c byte) bool { return c < ' ' || c > '~' })
}

func (c *conn) refuse(why string) {
	c.refused = true
	c.r.emit(&timeline.TCPRefused{Stamp: c.r.now, Conn: c.number(), Text: why})
}

func (c *conn) reset(from int) {
	if !c.opened && from == server {
		c.refuse("The SYN was answered with a reset.")
	} else if stream := &c.streams[from]; c.opened && !stream.reset {
		c.flush()
		stream.reset = true
		c.r.emit(&timeline.TCPClose{Stamp: c.r.now, Conn: c.id, Party: parties[from], Reset: true})
	}
}

// deliver passes on the next bytes of a stream.
func (c *conn) deliver(from int, p piece) {
	if c.tls != nil {
		c.tls.feed(from, p)
	} else {
		c.frame(from, p)
	}
}

// gap says that the next bytes of a stream are not in the capture.
func (c *conn) gap(from, size int) {
	c.r.emit(&timeline.TCPGap{Stamp: c.r.now, Conn: c.id, Party: parties[from], Bytes: size})
	c.framers[from].lose()
	if c.tls != nil {
		c.tls.lose(from)
	}
}
