package seat

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"v2gbench/bench/internal/safety"
	"v2gbench/cp"
	"v2gbench/plc"
	"v2gbench/plc/modem"
	"v2gbench/plc/slac"
	"v2gbench/profiles"
	"v2gbench/results/timeline"
)

// A Link is the powerline link of one plug-in. On a rig with no modem, and with MCS, all of its steps do nothing.
type Link struct {
	seat    *Seat
	modem   *modem.Modem
	side    slac.Side
	matched bool
}

// leaveTime covers a modem that restarts for a new key.
const leaveTime = 12 * time.Second

// OpenLink checks the modem and readies it for matching. side makes this end's part of SLAC from the shared settings.
func (s *Seat) OpenLink(ctx context.Context, p *profiles.Party, side func(*modem.Modem, slac.Config) slac.Side) (*Link, error) {
	l := &Link{seat: s}
	if s.End.Modem == nil {
		return l, nil
	}
	conn, err := s.End.Modem.Connect()
	if err != nil {
		return nil, &modem.Error{Modem: s.End.Modem.Name, Op: "open", Err: err}
	}
	if conn = plc.Observe(conn, s.Journal.Frame); s.Seams.Frames != nil {
		conn = s.Seams.Frames(conn)
	}
	j, config := s.Journal, s.End.Modem.Config
	config.OnReset = func(how string) { j.Record(&timeline.ModemReset{Stamp: j.Now(), Party: j.Party, Text: how}) }
	l.modem = modem.New(conn, config)
	shared, _ := slacConfig(p) // checked with the profile
	shared.Trace.Link = func(up bool) { j.Record(&timeline.Link{Stamp: j.Now(), Party: j.Party, Up: up}) }
	l.side = side(l.modem, shared)
	identity, err := l.side.Prepare(ctx)
	if err != nil {
		return nil, errors.Join(cause(ctx, err), l.modem.Close())
	}
	s.End.Identified("modem", identity.String())
	return l, nil
}

// cause prefers the reason for which a context ended to the bare word that it did.
func cause(ctx context.Context, err error) error {
	if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		if why := context.Cause(ctx); why != nil {
			return why
		}
	}
	return err
}

// Join matches with the peer, or after a pause finds it again.
func (l *Link) Join(ctx context.Context) error {
	if l.side == nil {
		return nil
	}
	l.seat.Phase("SLAC")
	if l.matched && l.side.Rejoin(ctx) == nil {
		return nil
	}
	link, err := l.match(ctx)
	// A charger asks for a new run through state E or F.
	for tries := 0; tries < restarts && errors.Is(err, errPilotDown); tries++ {
		if err = l.seat.Await(ctx, restartTime, err, func(s safety.State) bool { return s.Pilot.State.Connected() }); err != nil {
			break
		}
		link, err = l.match(ctx)
	}
	if l.matched = err == nil; link.StandIn {
		l.seat.Journal.Notef("The modem measures no attenuation; the profile that the bench sent is a stand-in.")
	}
	if link.Assumed {
		l.seat.Journal.Notef("The modem cannot report its link, so the time of joining is not known.")
	}
	return cause(ctx, err)
}

const (
	restarts    = 3
	restartTime = 30 * time.Second // well above T_step_EF
)

var errPilotDown = errors.New("the pilot went to state E or F during SLAC")

// ErrUnplugged ends a charger's wait for the link.
var ErrUnplugged = errors.New("the vehicle was unplugged during SLAC")

// match breaks off when the pilot says that the peer has gone.
func (l *Link) match(ctx context.Context) (slac.Link, error) {
	gone, why := []cp.State{cp.A}, ErrUnplugged
	if l.seat.Journal.Party == timeline.EV {
		gone, why = []cp.State{cp.E, cp.F}, errPilotDown
	}
	ctx, cancel := context.WithCancelCause(ctx)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer cancel(nil)
	watcher.Go(func() {
		if l.seat.End.Pilot != nil && l.seat.Safety.Await(ctx, func(s safety.State) bool { return slices.Contains(gone, s.Pilot.State) }) == nil {
			cancel(why)
		}
	})
	link, err := l.side.Match(ctx)
	return link, cause(ctx, err)
}

// Commit says that V2G traffic has begun, so a vehicle may no longer match anew.
func (l *Link) Commit() {
	if charger, ok := l.side.(*slac.Charger); ok {
		charger.Commit()
	}
}

// Carry runs a V2G session, and ends it if the link is lost.
func (l *Link) Carry(ctx context.Context, session func(context.Context) error) error {
	ctx, cancel := l.seat.Busy(ctx)
	defer cancel()
	if l.side == nil {
		return session(ctx)
	}
	ctx, lose := context.WithCancelCause(ctx)
	watched := make(chan struct{})
	go func() {
		defer close(watched)
		defer l.seat.Safety.Contain()
		lose(l.side.Watch(ctx))
	}()
	defer func() {
		lose(nil)
		<-watched
	}()
	return session(ctx)
}

// Close leaves the network and lets go of the modem.
// It meets V2G2-717, V2G2-724.
func (l *Link) Close(ctx context.Context) error {
	if l.side == nil {
		return nil
	}
	var err error
	if l.matched && ctx.Err() == nil {
		ctx, cancel := context.WithTimeout(ctx, leaveTime)
		defer cancel()
		err = l.side.Leave(ctx)
	}
	return errors.Join(err, l.modem.Close())
}
