package secc

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"strings"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/internal/wire"
	"v2gbench/stack/v2gtls"
)

// How often the charger's status is read while a request is awaited, and while a response waits for it.
const (
	idlePoll  = 50 * time.Millisecond
	replyPoll = 5 * time.Millisecond
)

// session is the frame that every protocol runs in: the connection, the phase, the timers and the watch on the pilot.
type session struct {
	Config
	ctx    context.Context
	fail   context.CancelCauseFunc
	conn   *wire.Conn
	timers Timers
	result Result

	namespace string // the one that the handshake chose
	phase     stack.Phase
	request   string // the name of the last one received

	// When each timer started, or zero while it does not run.
	setup    time.Time // the protocol clears it at SessionSetupReq
	ongoing  time.Time
	dropped  time.Time
	stopping time.Time

	demand     Demand
	needsReady bool // the pilot must stay in state C
}

func (s *session) configure() error {
	if s.Network == nil || s.Charger == nil {
		return errors.New("secc.Config needs a Network and a Charger")
	}
	if len(s.Protocols) == 0 {
		s.Protocols = []stack.Protocol{stack.ISO2, stack.DIN}
	}
	if len(s.Services) == 0 {
		s.Services = []stack.Service{stack.DC}
	}
	for _, p := range s.Protocols {
		if protocols[p].run == nil {
			return stack.Errorf(stack.ErrLocal, "unknown protocol %q", p)
		}
	}
	if len(s.DINEVSEID) == 0 {
		s.DINEVSEID = []byte{0}
	}
	s.EVSEID = cmp.Or(s.EVSEID, "ZZ00000") // V2G2-192
	s.timers = s.Timers.or(baseTimers)
	return errors.Join(checkSchedules(s.Schedules), wire.CheckTLS(&s.TLS, s.Security, s.Protocols))
}

func (s *session) run() error {
	s.setup = time.Now() // V2G2-714
	if err := s.enter(stack.Discovery); err != nil {
		return err
	}
	door, err := s.open()
	if err != nil {
		return err
	}
	defer door.close()
	first, err := s.admit(door)
	if err != nil {
		return err
	}
	if err = s.negotiate(first); err == nil {
		agreed := protocols[s.result.Protocol]
		s.timers = s.Timers.or(agreed.timers).or(baseTimers)
		err = agreed.run(s)
	}
	s.close(err)
	return err
}

// close ends the connection (V2G2-034, V2G2-539, V2G2-571, V2G2-729). Some cars take it badly if the charger is first.
func (s *session) close(err error) {
	switch {
	case err == nil:
		s.conn.Drain(s.ctx, s.timers.Close)
	case s.phase != stack.Ending && (s.result.Charged || s.phase > stack.Parameters):
		_ = s.Charger.Enter(context.WithoutCancel(s.ctx), stack.Ending) // the power does not wait for the connection
	}
	s.conn.Close(s.ctx, s.timers.Linger)
}

// enter moves the charger into a phase, if it is not there.
func (s *session) enter(phase stack.Phase) error {
	if phase == s.phase {
		return nil
	}
	s.phase, s.ongoing = phase, time.Time{}
	return wire.Classify(s.ctx, stack.ErrLocal, s.Charger.Enter(s.ctx, phase))
}

// status reads the charger, and starts the timers that depend on it.
func (s *session) status() Status {
	status := s.Charger.Status()
	lost := status.Pilot == PilotLost || status.Pilot == PilotConnected && s.needsReady
	mark(&s.dropped, lost)
	mark(&s.stopping, status.Wish == stack.Stop || status.Wish == stack.Pause || status.Fault != Healthy)
	return status
}

// mark keeps the time since which a condition has held.
func mark(since *time.Time, holds bool) {
	if !holds {
		*since = time.Time{}
	} else if since.IsZero() {
		*since = time.Now()
	}
}

// receive waits for the next request (V2G2-441, V2G2-442, V2G2-443, V2G2-444, V2G2-537), and watches the charger meanwhile.
func (s *session) receive(limit time.Duration) (stack.Frame, error) {
	for began := time.Now(); ; {
		slice := idlePoll
		if limit > 0 {
			slice = min(slice, limit-time.Since(began))
		}
		frame, err := s.conn.Receive(s.ctx, time.Now().Add(slice))
		if err == nil && strings.HasSuffix(frame.Name, "Req") {
			s.request = frame.Name
			return frame, nil
		}
		if err != nil && !errors.Is(err, wire.ErrDeadline) {
			return frame, err
		}
		s.status()
		switch {
		case over(began, limit):
			return frame, stack.Errorf(stack.ErrTimeout, "no request within %v of the last response", limit)
		case over(s.setup, s.timers.Setup): // V2G2-715, V2G2-716
			return frame, stack.Errorf(stack.ErrTimeout, "no SessionSetupReq within %v", s.timers.Setup)
		case over(s.dropped, s.timers.PilotDrop):
			return frame, errPilot()
		case over(s.stopping, s.timers.Stop) && over(began, s.timers.PilotDrop):
			return frame, stack.Errorf(stack.ErrAborted, "the charger is to stop, and the vehicle is silent")
		}
	}
}

func errPilot() *stack.Error {
	return stack.Errorf(stack.ErrBreach, "the pilot left its state in mid-session")
}

// reply sends a response, and returns it as it went out.
func (s *session) reply(response wire.Message) (exi.Message, error) {
	delay := cmp.Or(s.Delays[strings.TrimSuffix(s.request, "Req")], s.Delay)
	if err := wire.Sleep(s.ctx, delay); err != nil {
		return nil, err
	}
	sent, err := s.conn.Send(s.ctx, response)
	if sent != nil && sent.Name() == "SessionStopRes" && s.conn.Finished() {
		return sent, nil // an injector that closes with the last response cuts nothing short
	}
	return sent, err
}

// newSessionID returns an id that is not zero (V2G2-750, V2G2-756). Its first byte is not, as some cars drop leading zeros.
func (s *session) newSessionID() []byte {
	if len(s.SessionID) > 0 {
		return s.SessionID
	}
	id := make([]byte, 8)
	for id[0] == 0 {
		rand.Read(id)
	}
	return id
}

// refuse returns the error that makes the response a negative one and ends the session.
func refuse(kind error, code, format string, args ...any) error {
	err := stack.Errorf(kind, format+"; answered %s", append(args, code)...)
	err.Code = code
	return err
}

// codeOf returns the response code for an error (V2G2-458).
func codeOf(err error) string {
	if known := (*stack.Error)(nil); errors.As(err, &known) && known.Code != "" {
		return known.Code
	}
	return "FAILED"
}

// trusting says that the vehicle's roots are not at hand, so that only its signatures can be checked.
func (s *session) trusting() bool { return s.TLS.Policy == v2gtls.Lenient }
