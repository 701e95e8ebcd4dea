package web

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"
)

// The limits on clients. The safe-state request counts against none of them.
const (
	maxConnections = 128
	maxWaiting     = 32 // event streams, and requests that wait for a job
	maxReading     = 16 // requests that read the runs folder or draw the timeline
	maxBody        = 16 << 10
	maxHeader      = 16 << 10
	// patience is how long a client may take over its request, or over taking one piece of the reply.
	patience = 10 * time.Second
)

// A lobby bounds the connections. It makes room instead of turning a newcomer away, who may be the one who has to
// switch the bench off.
type lobby struct {
	mu     sync.Mutex
	guests []*guest // the oldest first
}

type guest struct {
	conn          net.Conn
	trusted, busy bool
}

// standing orders the guests: one who never showed the token leaves first, and one who is being served last.
func (g *guest) standing() int {
	switch {
	case !g.trusted:
		return 0
	case !g.busy:
		return 1
	default:
		return 2
	}
}

type guestKey struct{}

func (l *lobby) enter(ctx context.Context, conn net.Conn) context.Context {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.guests) >= maxConnections {
		out := slices.MinFunc(l.guests, func(a, b *guest) int { return a.standing() - b.standing() })
		l.guests = slices.DeleteFunc(l.guests, func(g *guest) bool { return g == out })
		if secure, ok := out.conn.(*tls.Conn); ok {
			secure.NetConn().Close() // its own Close would wait to send an alert
		} else {
			out.conn.Close()
		}
	}
	g := &guest{conn: conn}
	l.guests = append(l.guests, g)
	return context.WithValue(ctx, guestKey{}, g)
}

func (l *lobby) track(conn net.Conn, state http.ConnState) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch i := slices.IndexFunc(l.guests, func(g *guest) bool { return g.conn == conn }); {
	case i < 0:
	case state == http.StateClosed:
		l.guests = slices.Delete(l.guests, i, i+1)
	default:
		l.guests[i].busy = state == http.StateActive
	}
}

func (l *lobby) trust(r *http.Request) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if g, ok := r.Context().Value(guestKey{}).(*guest); ok {
		g.trusted = true
	}
}

// A quota bounds how many requests of one kind are served at a time.
type quota chan struct{}

func (q quota) limit(next handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		select {
		case q <- struct{}{}:
			defer func() { <-q }()
			return next(w, r)
		default:
			w.Header().Set("Retry-After", "1")
			return refuse(http.StatusServiceUnavailable, "the bench serves %d requests of this kind at a time; try again", cap(q))
		}
	}
}

// paced gives each write its own deadline, so that a long reply may take long and a stalled client is dropped.
type paced struct{ http.ResponseWriter }

func (p paced) Write(data []byte) (written int, err error) {
	for piece := range slices.Chunk(data, 32<<10) {
		p.extend()
		n, err := p.ResponseWriter.Write(piece)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}

func (p paced) extend() {
	_ = http.NewResponseController(p.ResponseWriter).SetWriteDeadline(time.Now().Add(patience)) // a dead connection fails the write
}

func (p paced) Unwrap() http.ResponseWriter { return p.ResponseWriter }
