package slac

import (
	"context"
	"errors"
	"time"

	"v2gbench/plc/homeplug"
	"v2gbench/plc/modem"
)

// One missed or odd answer from the modem is neither a lost link nor a hang.
const pollsToBelieve = 2

// A responder is what a side does in the background of every wait.
type responder interface {
	handle(modem.Received) error
	// tick acts on the timers that have run out, and says when the next one does: zero for never.
	tick(now time.Time) (time.Time, error)
}

// A station is what both sides share: waiting, keys, the link and the amplitude map.
type station struct {
	Config
	modem     *modem.Modem
	role      modem.Role
	responder responder
	key       homeplug.Key
	peer      homeplug.MAC // who has the key
	up        bool
}

func newStation(m *modem.Modem, role modem.Role, config Config, r responder) station {
	config.Timers = config.Timers.withDefaults()
	return station{Config: config, modem: m, role: role, responder: r}
}

// Prepare implements Side.
func (s *station) Prepare(ctx context.Context) (modem.Identity, error) {
	if identity, err := s.modem.Recover(ctx, s.role); err != nil {
		return identity, err
	}
	// Some modems restart on a new key, and some hang; a reset then loses the key.
	for retried := false; ; retried = true {
		if err := s.Leave(ctx); err != nil {
			return modem.Identity{}, err
		}
		identity, err := s.modem.Check(ctx, s.role)
		if retried || !errors.Is(err, modem.ErrSilent) {
			return identity, err
		}
		if err := s.modem.Reset(ctx); err != nil {
			return identity, err
		}
	}
}

// Leave implements Side.
func (s *station) Leave(ctx context.Context) error {
	s.key, s.peer = homeplug.Key{}, homeplug.MAC{}
	key := homeplug.NewKey()
	if err := s.modem.SetKey(ctx, key); err != nil {
		return err
	}
	s.key = key
	s.setLink(false)
	return nil
}

// Rejoin implements Side.
func (s *station) Rejoin(ctx context.Context) error {
	_, err := s.join(ctx, s.Timers.Resume)
	return err
}

func (s *station) setLink(up bool) {
	if s.up != up && s.Trace.Link != nil {
		s.Trace.Link(up)
	}
	s.up = up
}

func (s *station) runFailed(err *Error) {
	if s.Trace.RunFailed != nil {
		s.Trace.RunFailed(err)
	}
}

// blame returns the peer's failure only if this side's modem is sound.
func (s *station) blame(ctx context.Context, failed *Error) error {
	if _, err := s.modem.Check(ctx, s.role); err != nil {
		return err
	}
	return failed
}

// await serves frames until done accepts one, and returns false at the deadline. Done may be nil.
func (s *station) await(ctx context.Context, deadline time.Time, done func(homeplug.Frame) bool) (bool, error) {
	for {
		wake, err := s.responder.tick(time.Now())
		if err != nil {
			return false, err
		}
		if wake.IsZero() || wake.After(deadline) {
			wake = deadline
		}
		f, got, err := s.modem.Receive(ctx, wake)
		if err != nil {
			return false, err
		}
		if got && s.accepts(f) {
			if err := s.serve(ctx, f); err != nil {
				return false, err
			}
			if done != nil && done(f.Frame) {
				return true, nil
			}
		}
		if got && f.Time.After(deadline) || !got && !time.Now().Before(deadline) {
			return false, nil
		}
	}
}

func (s *station) accepts(f modem.Received) bool {
	ok, exact := usable(f.Frame)
	return ok && (exact || !s.Strict)
}

func (s *station) pause(ctx context.Context, d time.Duration) error {
	_, err := s.await(ctx, time.Now().Add(d), nil)
	return err
}

// request sends a message until done accepts a reply, and returns false if none came.
func (s *station) request(ctx context.Context, to homeplug.MAC, m homeplug.Message, done func(homeplug.Frame) bool) (bool, error) {
	for range s.Timers.Transmissions {
		if err := s.modem.Send(to, m); err != nil {
			return false, err
		}
		if ok, err := s.await(ctx, time.Now().Add(s.Timers.Response), done); ok || err != nil {
			return ok, err
		}
	}
	return false, nil
}

func (s *station) serve(ctx context.Context, f modem.Received) error {
	request, ok := f.Message.(*homeplug.AmpMapReq)
	if !ok {
		return s.responder.handle(f)
	}
	if f.Src != s.peer {
		return nil
	}
	// The peer must have its answer in half of Response, whatever the modem does.
	err := s.modem.SetAmplitudeMap(ctx, request.Levels(), s.Timers.Response/4)
	if s.Trace.AmplitudeMap != nil {
		s.Trace.AmplitudeMap(request.Levels(), false, err)
	}
	var reply homeplug.AmpMapCnf
	if err != nil {
		reply.Result = 1
	}
	return s.modem.Send(f.Src, &reply)
}

// poll asks for the link. A modem that is restarting has none, and one that cannot tell is taken to have it.
func (s *station) poll(ctx context.Context) (up, assumed bool, err error) {
	up, err = s.modem.Linked(ctx)
	switch {
	case errors.Is(err, modem.ErrUnsupported):
		return true, true, nil
	case errors.Is(err, modem.ErrSilent):
		return false, false, nil
	}
	return up, false, err
}

func (s *station) join(ctx context.Context, limit time.Duration) (assumed bool, err error) {
	for deadline := time.Now().Add(limit); time.Now().Before(deadline); {
		up, assumed, err := s.poll(ctx)
		if err != nil {
			return false, err
		}
		if s.setLink(up); up {
			return assumed, nil
		}
		if err := s.pause(ctx, s.Timers.JoinPoll); err != nil {
			return false, err
		}
	}
	return false, s.blame(ctx, failure(StepJoin, s.peer, "the modems formed no network in %v", limit))
}

// exchangeMaps sends this side's amplitude map, if it has one, and leaves the peer time to send its own.
func (s *station) exchangeMaps(ctx context.Context) error {
	deadline := time.Now().Add(s.Timers.AmplitudeMap)
	if len(s.AmplitudeMap) > 0 {
		var outcome error = failure(StepAmplitudeMap, s.peer, "%v did not answer CM_AMP_MAP.REQ", s.peer)
		_, err := s.request(ctx, s.peer, homeplug.NewAmpMapReq(s.AmplitudeMap), func(f homeplug.Frame) bool {
			reply, ok := f.Message.(*homeplug.AmpMapCnf)
			if !ok || f.Src != s.peer {
				return false
			}
			if outcome = nil; reply.Result != 0 {
				outcome = failure(StepAmplitudeMap, s.peer, "%v refused the map with result %d", s.peer, reply.Result)
			}
			return true
		})
		if err != nil {
			return err
		}
		if s.Trace.AmplitudeMap != nil {
			s.Trace.AmplitudeMap(s.AmplitudeMap, true, outcome)
		}
	}
	_, err := s.await(ctx, deadline, nil)
	return err
}

func (s *station) watch(ctx context.Context) error {
	for misses, wait := 0, s.Timers.LinkPoll; misses < pollsToBelieve; {
		if err := s.pause(ctx, wait); err != nil {
			return err
		}
		up, _, err := s.poll(ctx)
		switch {
		case err != nil:
			return err
		case up:
			misses, wait = 0, s.Timers.LinkPoll
		default:
			misses, wait = misses+1, s.Timers.JoinPoll
		}
	}
	s.setLink(false)
	// Waiting here for a silent modem would let it come back from a crash and pass the blame on.
	if _, err := s.modem.Linked(ctx); err != nil {
		return err
	}
	return failure(StepLinked, s.peer, "the link to %v was lost", s.peer)
}
