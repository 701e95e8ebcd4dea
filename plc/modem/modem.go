// Package modem drives the host's own Green PHY modem: identity, keys, link status, health and reset. It is the one
// reader of a plc.Conn, and passes on the frames that are no replies to its own queries.
package modem

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"syscall"
	"time"

	"v2gbench/plc"
	"v2gbench/plc/homeplug"
)

// Config says how to reach a modem. The zero value detects the chip.
type Config struct {
	Name string // for errors, such as the interface
	Chip Chip
	// ReplyTimeout is the wait for one reply, 250 ms by default. Real modems take under 1 ms.
	ReplyTimeout time.Duration
	// RestartTimeout is how long a modem may stay silent after a reset or a new key, 10 s by default.
	RestartTimeout time.Duration
	// PulseReset pulses the modem's reset pin. Without it Reset sends the chip's command, which a hung modem misses.
	PulseReset func(context.Context) error
	// OnReset is told of each reset, and how it was made.
	OnReset func(how string)
}

// The errors that an Error wraps, besides those of the connection.
var (
	ErrSilent      = errors.New("no reply")
	ErrRefused     = errors.New("refused")
	ErrWrongRole   = errors.New("wrong role")
	ErrUnsupported = errors.New("not supported")
)

// An Error is a fault of the host's own modem or of the way to it. It says nothing about the peer.
type Error struct {
	Modem  string
	Op     string
	Err    error
	Advice string // how to mend it
}

func (e *Error) Error() string {
	text := fmt.Sprintf("modem %s: %s: %v", e.Modem, e.Op, e.Err)
	if e.Advice != "" {
		text += "; " + e.Advice
	}
	return text
}

func (e *Error) Unwrap() error { return e.Err }

// Received is a frame and the moment it arrived.
type Received struct {
	homeplug.Frame
	plc.Stamp
}

const backlog = 256

// A Modem is safe for concurrent use.
type Modem struct {
	conn    plc.Conn
	config  Config
	frames  chan Received
	turn    chan struct{} // held for the length of a query
	done    chan struct{}
	readErr error // set before done is closed

	mu    sync.Mutex
	query *query
	known knowledge
}

type knowledge struct {
	identity      Identity
	address       homeplug.MAC // where it takes requests
	key           homeplug.Key
	byNetworkInfo bool // its firmware has no link status query
}

type query struct {
	request homeplug.Message
	from    homeplug.MAC // zero for any
	reply   chan homeplug.Frame
}

// New starts to read conn, which now belongs to the Modem. It sends nothing.
func New(conn plc.Conn, config Config) *Modem {
	config.Name = cmp.Or(config.Name, "of "+conn.MAC().String())
	config.ReplyTimeout = cmp.Or(config.ReplyTimeout, 250*time.Millisecond)
	config.RestartTimeout = cmp.Or(config.RestartTimeout, 10*time.Second)
	m := &Modem{
		conn: conn, config: config, known: knowledge{address: homeplug.LocalModem},
		frames: make(chan Received, backlog), turn: make(chan struct{}, 1), done: make(chan struct{}),
	}
	go m.read()
	return m
}

// Close closes the connection and waits for its reader.
func (m *Modem) Close() error {
	err := m.conn.Close()
	<-m.done
	return err
}

// Host returns the host's address, which is the one that SLAC messages carry.
func (m *Modem) Host() homeplug.MAC { return m.conn.MAC() }

// Send writes a message from the host.
func (m *Modem) Send(to homeplug.MAC, message homeplug.Message) error {
	_, err := m.conn.WriteFrame(homeplug.NewFrame(to, m.Host(), message).Marshal())
	// A restarting modem takes the carrier away, and then a frame is only lost.
	if err != nil && !errors.Is(err, syscall.ENOBUFS) {
		return m.fail("send", err, "check that the interface is up")
	}
	return nil
}

// Receive waits for a standard message to this host or to all. At the deadline it returns false.
func (m *Modem) Receive(ctx context.Context, deadline time.Time) (Received, bool, error) {
	if err := ctx.Err(); err != nil {
		return Received{}, false, err
	}
	// What came in time counts, however late the caller looks.
	select {
	case f := <-m.frames:
		return f, true, nil
	default:
	}
	timer := time.NewTimer(time.Until(deadline))
	defer timer.Stop()
	select {
	case f := <-m.frames:
		return f, true, nil
	case <-timer.C:
		return Received{}, false, nil
	case <-m.done:
		return Received{}, false, m.readErr
	case <-ctx.Done():
		return Received{}, false, ctx.Err()
	}
}

func (m *Modem) read() {
	defer close(m.done)
	defer func() { // nobody else could recover it, and the process may have a power path to open
		if cause := recover(); cause != nil {
			m.readErr = m.fail("receive", fmt.Errorf("panic: %v\n%s", cause, debug.Stack()), "please report this")
		}
	}()
	for {
		raw, err := m.conn.ReadFrame()
		if err != nil {
			m.readErr = m.fail("receive", err, "check that the interface is up")
			return
		}
		f, err := homeplug.Parse(raw.Data)
		forUs := f.Dst == m.Host() || f.Dst == homeplug.Broadcast
		if err != nil || !forUs || m.answers(f) || f.Type().IsVendor() {
			continue
		}
		// Nobody listens between sessions, and then the oldest frame is worth least.
		if len(m.frames) == backlog {
			select {
			case <-m.frames:
			default:
			}
		}
		m.frames <- Received{f, raw.Stamp}
	}
}

// answers hands a frame to the open query if it is the reply.
func (m *Modem) answers(f homeplug.Frame) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	q := m.query
	if q == nil || f.Type() != q.request.Type()+1 || q.from != (homeplug.MAC{}) && f.Src != q.from {
		return false
	}
	if request, ok := q.request.(*homeplug.Vendor); ok && f.Message.(*homeplug.Vendor).OUI != request.OUI {
		return false
	}
	q.reply <- f
	m.query = nil
	return true
}

// ask sends a request once and waits for the reply, or returns a bare ErrSilent.
func (m *Modem) ask(ctx context.Context, to homeplug.MAC, request homeplug.Message, wait time.Duration) (homeplug.Frame, error) {
	select {
	case m.turn <- struct{}{}:
		defer func() { <-m.turn }()
	case <-ctx.Done():
		return homeplug.Frame{}, ctx.Err()
	}
	q := &query{request: request, from: m.knowledge().identity.MAC, reply: make(chan homeplug.Frame, 1)}
	m.setQuery(q)
	defer m.setQuery(nil)
	if err := m.Send(to, request); err != nil {
		return homeplug.Frame{}, err
	}
	select {
	case f := <-q.reply:
		return f, nil
	case <-time.After(wait):
		return homeplug.Frame{}, ErrSilent
	case <-m.done:
		return homeplug.Frame{}, m.readErr
	case <-ctx.Done():
		return homeplug.Frame{}, ctx.Err()
	}
}

func (m *Modem) setQuery(q *query) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.query = q
}

func (m *Modem) knowledge() knowledge {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.known
}

func (m *Modem) learn(change func(*knowledge)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change(&m.known)
}

func (m *Modem) fail(op string, err error, advice string) error {
	return &Error{Modem: m.config.Name, Op: op, Err: err, Advice: advice}
}

// explain turns silence into an Error, and leaves other errors as they are.
func (m *Modem) explain(op string, err error) error {
	if !errors.Is(err, ErrSilent) {
		return err
	}
	if m.knowledge().identity.Chip == Detect {
		return m.fail(op, err, "check that the modem has power and is on this interface, and on SPI that its overlay is loaded")
	}
	return m.fail(op, err, "it answered before, so reset it or cycle its power")
}

// persist repeats an exchange for as long as a restart could explain the silence.
func (m *Modem) persist(op string, exchange func() error) error {
	deadline := time.Now().Add(m.config.RestartTimeout)
	for {
		if err := exchange(); !errors.Is(err, ErrSilent) || !time.Now().Before(deadline) {
			return m.explain(op, err)
		}
	}
}
