package evcc

import (
	"cmp"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/internal/part20"
	"v2gbench/stack/internal/wire"
	"v2gbench/stack/message/iso20"
	"v2gbench/stack/v2gtp"
)

// sideStreams is what runs beside the charge loop. Each stream has one request open at most, with a timer of its own
// (V2G20-1041, V2G20-1042).
type sideStreams struct {
	next part20.Step // of the schedule renegotiation; empty while there is none
	open map[v2gtp.PayloadType]*timer
	slow *timer // for a charger that answers Ongoing
}

// chargeLoop runs until either end wishes to leave it (V2G20-2010, V2G20-2013).
func (s *sequence20) chargeLoop() error {
	defer s.dropSide()
	if err := s.enter(stack.Charging); err != nil {
		return err
	}
	for {
		if err := s.ask(part20.ChargeLoop); err != nil {
			return err
		}
		s.result.Charged = true
		wish := cmp.Or(s.heard.wish, s.Vehicle.Status().Wish)
		if wish == stack.RenegotiateService && s.renewable && !s.leaving() { // V2G20-1931, V2G20-1932
			s.wish = wish
		}
		if s.leaving() {
			return nil
		}
		renegotiate := wish == stack.Renegotiate || wish == stack.RenegotiateService || s.planOver()
		err := s.confirmMeter()
		if err == nil {
			err = s.renegotiate(renegotiate)
		}
		if err == nil {
			err = s.standBy()
		}
		if err != nil {
			return err
		}
	}
}

// planOver reports whether the schedule has run out before the departure, so that a new one is due.
func (s *sequence20) planOver() bool {
	over := s.plan.schedule.Duration > 0 && time.Since(s.plan.since) >= s.plan.schedule.Duration
	left := s.Vehicle.Status().Departure
	return over && (left == 0 || left > time.Second)
}

// enterLooping keeps the charge loop going while the vehicle gets fit for a phase, since the charger waits only half a second.
func (s *sequence20) enterLooping(phase stack.Phase) error {
	if s.step != part20.ChargeLoop {
		return s.enter(phase)
	}
	s.phase = phase
	entered := make(chan error, 1)
	go func() {
		var err error
		defer func() { entered <- err }()
		defer wire.Contain(&err)
		err = s.Vehicle.Enter(s.ctx, phase)
	}()
	for {
		select {
		case err := <-entered:
			return wire.Classify(s.ctx, stack.ErrLocal, err)
		case <-time.After(max(time.Until(s.answered.Add(s.Pace)), time.Millisecond)):
		}
		if err := s.ask(part20.ChargeLoop); err != nil {
			return cmp.Or(err, <-entered)
		}
	}
}

// standBy enters and leaves standby (V2G20-1380, V2G20-1381, V2G20-1393). A refusal or the charger's call to come back
// holds until the vehicle's wish has passed (V2G20-1387, V2G20-1854).
func (s *sequence20) standBy() error {
	wished := s.Vehicle.Status().Wish == stack.Standby
	s.awake = wished && (s.awake || s.heard.exitStandby)
	switch want := wished && !s.awake; {
	case want == s.standing:
		return nil
	case want:
		if err := s.enterLooping(stack.StandingBy); err != nil {
			return err
		}
		err := s.deliver(iso20.ChargeProgress_Standby, true)
		if s.standing, s.awake = !s.heard.warned(), s.heard.warned(); err != nil || s.standing {
			return err
		}
	default:
		if err := s.deliver(iso20.ChargeProgress_Start, true); err != nil {
			return err
		}
		s.standing = false
	}
	s.offer()
	return s.enter(stack.Charging)
}

// confirmMeter signs the reading that the charger has asked for (V2G20-1084, V2G20-1085, V2G20-2704).
func (s *sequence20) confirmMeter() error {
	switch {
	case !s.heard.confirm || !s.result.Contract || s.side.open[v2gtp.MeteringConfirmation] != nil:
		return nil
	case s.ISO20.MainStream:
		defer func() { s.step = part20.ChargeLoop }() // the loop keeps its pace
		return s.ask(part20.Metering)
	}
	return s.sendSide(v2gtp.MeteringConfirmation, part20.Metering)
}

// renegotiate begins or continues the exchange of a new schedule (V2G20-1045, V2G20-1046, V2G20-1052, V2G20-1846).
func (s *sequence20) renegotiate(begin bool) error {
	if s.ISO20.MainStream && begin && !s.standing {
		return s.renegotiateInLine()
	}
	if begin && s.side.next == "" && !s.ISO20.MainStream {
		s.side.next, s.side.slow = part20.Parameters, s.start("the schedule renegotiation", s.timers.Ongoing)
		s.offer()
	}
	if s.side.next == "" || s.side.open[v2gtp.ScheduleRenegotiation] != nil {
		return nil
	}
	s.progress = iso20.ChargeProgress_ScheduleRenegotiation
	defer func() { s.progress = iso20.ChargeProgress_Start }()
	return s.sendSide(v2gtp.ScheduleRenegotiation, s.side.next)
}

// renegotiateInLine leaves the loop for a new schedule, as the stacks without side streams do.
func (s *sequence20) renegotiateInLine() error {
	if err := s.enterLooping(stack.Renegotiating); err != nil {
		return err
	}
	if err := s.deliver(iso20.ChargeProgress_ScheduleRenegotiation, true); err != nil {
		return err
	}
	s.side.next = part20.ScheduleExchange
	s.offer()
	s.side.next = ""
	return s.unlessLeaving(s.scheduleExchange, s.powerOn, func() error { return s.enter(stack.Charging) })
}

func (s *sequence20) sendSide(stream v2gtp.PayloadType, step part20.Step) error {
	pair := step.Pair(s.choice.Service)
	request, err := s.compose(pair + "Req")
	if err != nil {
		return err
	}
	request.Type = stream
	if err := s.send(request); err != nil {
		return err
	}
	if s.side.open == nil {
		s.side.open = map[v2gtp.PayloadType]*timer{}
	}
	s.side.open[stream] = s.start(pair+"Res", cmp.Or(s.timers.Responses[pair], s.timers.Response))
	return nil
}

// hearSide takes a response of a side stream. The new schedule holds once the charger has taken the profile
// (V2G20-1048, V2G20-1050, V2G20-2316); after a warning the old one stays (V2G20-2235).
func (s *sequence20) hearSide(frame stack.Frame) (bool, error) {
	open := s.side.open[frame.Type]
	if !part20.Side(frame.Type) || open == nil {
		return part20.Side(frame.Type), nil
	}
	if frame.Name != open.what {
		return true, stack.Errorf(stack.ErrBreach, "the charger sent %s on side stream %v, where %s was due", frame.Name, frame.Type, open.what)
	}
	open.stop()
	delete(s.side.open, frame.Type)
	if err := s.hear(frame.Message); err != nil || frame.Type != v2gtp.ScheduleRenegotiation {
		return true, err
	}
	switch {
	case s.heard.warned():
		s.side.next = ""
	case s.heard.ongoing:
	case s.side.next == part20.Parameters:
		s.side.next = part20.ScheduleExchange
	case s.side.next == part20.ScheduleExchange:
		s.side.next = part20.PowerDelivery
	default:
		s.side.next, s.plan = "", s.heard.plan
	}
	if s.side.next == "" {
		s.side.slow.stop()
	}
	return true, nil
}

// dropSide gives up what is still open when the loop ends. A late response is ignored.
func (s *sequence20) dropSide() {
	for _, open := range s.side.open {
		open.stop()
	}
	if s.side.slow != nil {
		s.side.slow.stop()
	}
	s.side = sideStreams{}
}
