package evcc

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/internal/wire"
)

// session is the frame that every protocol runs in: the connection, the phase and the timers.
type session struct {
	Config
	ctx    context.Context
	conn   *wire.Conn
	timers Timers
	result Result

	namespace string // the one that the handshake chose
	phase     stack.Phase
	request   string    // the name of the last one sent
	answered  time.Time // when its response came
	running   []*timer
	setup     *timer // the protocol stops it at SessionSetupRes
	ready     bool   // the pilot is in state C

	wish     stack.Wish // Stop or Pause, once the session is on its way out
	fault    error      // why, if that is not a good reason
	mustStop bool       // the way out leads through PowerDelivery

	// aside, if set, is offered each message while a response is awaited, and may take it.
	aside func(stack.Frame) (taken bool, err error)
}

// A timer bounds a stretch of the session, over any number of exchanges.
type timer struct {
	what    string
	limit   time.Duration
	due     time.Time
	stopped bool
}

func (t *timer) stop() { t.stopped = true }

func (t *timer) expired() error {
	return stack.Errorf(stack.ErrTimeout, "%s took more than %v", t.what, t.limit)
}

// start starts a timer, unless its limit is zero or negative.
func (s *session) start(what string, limit time.Duration) *timer {
	t := &timer{what: what, limit: limit, due: time.Now().Add(limit), stopped: limit <= 0}
	s.running = append(slices.DeleteFunc(s.running, func(t *timer) bool { return t.stopped }), t)
	return t
}

// soonest returns the running timer that expires first. Without any, its time is zero.
func (s *session) soonest() *timer {
	first := &timer{}
	for _, t := range s.running {
		if !t.stopped && (first.due.IsZero() || t.due.Before(first.due)) {
			first = t
		}
	}
	return first
}

// overdue returns the error of a timer that has expired.
func (s *session) overdue() error {
	if t := s.soonest(); !t.due.IsZero() && !time.Now().Before(t.due) {
		return t.expired()
	}
	return nil
}

// excuse moves the timers on by the time since began, which this end has used up and the charger has not.
func (s *session) excuse(began time.Time) {
	lost := time.Since(began)
	for _, t := range s.running {
		t.due = t.due.Add(lost)
	}
}

func (s *session) configure() error {
	if s.Network == nil || s.Vehicle == nil {
		return errors.New("evcc.Config needs a Network and a Vehicle")
	}
	if len(s.Protocols) == 0 {
		s.Protocols = []stack.Protocol{stack.ISO2, stack.DIN}
	}
	if len(s.Services) == 0 {
		s.Services = []stack.Service{stack.DC}
	}
	if s.Resume != nil {
		s.Protocols, s.Services = []stack.Protocol{s.Resume.outcome.Protocol}, []stack.Service{s.Resume.outcome.Service}
	}
	for _, p := range s.Protocols {
		if protocols[p].run == nil {
			return stack.Errorf(stack.ErrLocal, "unknown protocol %q", p)
		}
	}
	if len(s.EVCCID) == 0 {
		s.EVCCID = []byte{2, 0, 0, 0, 0, 1}
	}
	s.Pace, s.PluggedIn = cmp.Or(s.Pace, 100*time.Millisecond), cmp.Or(s.PluggedIn, time.Now())
	s.timers = s.Timers.or(baseTimers)
	return wire.CheckTLS(&s.TLS, s.Security, s.Protocols)
}

func (s *session) run() error {
	s.setup = s.start("communication setup", s.timers.Setup) // V2G2-446, V2G2-448
	if err := s.enter(stack.Discovery); err != nil {
		return err
	}
	if err := s.connect(); err != nil {
		return err
	}
	if err := s.enter(stack.Handshake); err != nil {
		return err
	}
	if err := s.negotiate(); err != nil {
		return err
	}
	agreed := protocols[s.result.Protocol]
	s.timers = s.Timers.or(agreed.timers).or(baseTimers)
	return agreed.run(s) // V2G2-024
}

// close leaves the vehicle in state B and ends the connection (V2G2-025, V2G2-508, V2G2-728).
func (s *session) close(err error) {
	if s.ready {
		_ = s.Vehicle.SetReady(context.WithoutCancel(s.ctx), false) // the first error is the one to report
	}
	if err != nil && s.ctx.Err() == nil && (s.result.Charged || s.phase > stack.Parameters) && s.phase < stack.Ending {
		_ = s.Vehicle.Enter(s.ctx, stack.Ending) // the contactors do not wait for the connection
	}
	if s.conn == nil {
		return
	}
	if errors.Is(err, stack.ErrTimeout) {
		s.conn.Drain(s.ctx, s.timers.Linger)
	}
	s.conn.Close(s.ctx, s.timers.Linger)
}

// enter moves the vehicle into a phase.
func (s *session) enter(phase stack.Phase) error {
	s.phase = phase
	return wire.Classify(s.ctx, stack.ErrLocal, s.Vehicle.Enter(s.ctx, phase))
}

// enterCableCheck goes to state C, unless the vehicle finds that the charger's limits do not suit it. That is no reason
// to drop the connection: the session is then leaving (V2G-DC-648, V2G20-2644).
func (s *session) enterCableCheck() error {
	err := s.enter(stack.CableCheck)
	if errors.Is(err, stack.ErrIncompatible) {
		s.wish, s.fault = stack.Stop, cmp.Or(s.fault, err)
		return nil
	}
	if err != nil {
		return err
	}
	return s.setReady(true) // V2G2-912, V2G2-914, V2G20-912, V2G20-914
}

// setReady moves the pilot to state C or B, if it is not there.
func (s *session) setReady(ready bool) error {
	if ready == s.ready {
		return nil
	}
	s.ready = ready
	return wire.Classify(s.ctx, stack.ErrLocal, s.Vehicle.SetReady(s.ctx, ready))
}

// pace waits before a request is put together, so that it holds fresh values.
func (s *session) pace(repeat bool) error {
	wait := s.Gap
	if repeat {
		wait = s.Pace
	}
	return wire.Sleep(s.ctx, time.Until(s.answered.Add(wait)))
}

// exchange sends a request and returns its response.
func (s *session) exchange(request wire.Message) (exi.Message, error) {
	return s.exchangeWithPilot(request, s.ready)
}

// exchangeWithPilot moves the pilot to state C or B between a request and its response.
func (s *session) exchangeWithPilot(request wire.Message, ready bool) (exi.Message, error) {
	if err := s.send(request); err != nil {
		return nil, err
	}
	sent := time.Now()
	if err := s.setReady(ready); err != nil {
		return nil, err
	}
	return s.await(sent)
}

func (s *session) send(request wire.Message) error {
	if err := s.overdue(); err != nil {
		return err
	}
	defer s.excuse(time.Now())
	s.request = request.Body.Name()
	_, err := s.conn.Send(s.ctx, request)
	return err
}

// await waits for the response to the request that was last sent (V2G2-436, V2G2-437, V2G2-438, V2G2-439).
func (s *session) await(sent time.Time) (exi.Message, error) {
	pair := strings.TrimSuffix(s.request, "Req")
	response := s.start(pair+"Res", cmp.Or(s.timers.Responses[pair], s.timers.Response))
	response.due = sent.Add(response.limit)
	defer response.stop()
	for {
		first, taken := s.soonest(), false
		frame, err := s.conn.Receive(s.ctx, first.due)
		if err == nil && s.aside != nil {
			taken, err = s.aside(frame)
		}
		s.answered = time.Now()
		switch {
		case errors.Is(err, wire.ErrDeadline):
			return nil, first.expired()
		case err != nil:
			return nil, err
		case taken:
		case frame.Name != response.what: // V2G2-482
			return nil, stack.Errorf(stack.ErrBreach, "the charger answered %s with %s", s.request, frame.Name)
		default:
			return frame.Message, nil
		}
	}
}

// refused returns the error for a negative response code to the last request.
func (s *session) refused(code string) error {
	err := stack.Errorf(stack.ErrFailed, "the charger answered %s with %s", s.request, code)
	err.Code = code
	return err
}

// leaving reports whether the vehicle or the charger has wished the session to end. There is no way back.
func (s *session) leaving() bool {
	if s.wish == stack.Continue {
		if wish := s.Vehicle.Status().Wish; wish == stack.Stop || wish == stack.Pause && s.mustStop {
			s.wish = wish
		}
	}
	return s.wish != stack.Continue
}

// giveUp makes the session leave in good order, and then end with an error.
func (s *session) giveUp(kind error, format string, args ...any) {
	if s.wish = stack.Stop; s.fault == nil {
		s.fault = stack.Errorf(kind, format, args...)
	}
}

func (s *session) unlessLeaving(steps ...func() error) error {
	for _, step := range steps {
		if s.leaving() {
			break
		}
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}
