package safety

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"v2gbench/instruments"
	"v2gbench/results/timeline"
	"v2gbench/stack"
)

// Each device has a goroutine of its own, so that one that falls silent delays no other.

const (
	beatEvery      = 25 * time.Millisecond
	inputPoll      = 20 * time.Millisecond
	stagePoll      = 50 * time.Millisecond
	meterPoll      = 100 * time.Millisecond
	insulationPoll = 500 * time.Millisecond
	checkEvery     = time.Second
	// blindTime is how long an insulation monitor that has been measuring may give no value, as while it settles.
	blindTime = 10 * time.Second

	// A held relay drops out, and a stage's watchdog bites, this long after the last word from the bench, or later
	// on a rig that allows staler readings.
	holdTime     = 600 * time.Millisecond
	holdEvery    = 150 * time.Millisecond
	watchdogTime = time.Second
)

func (s *Supervisor) startWorkers() {
	end := s.end
	jobs := [sources]func(){}
	if end.Pilot != nil {
		jobs[pilotSource] = s.watchPilot
	}
	if end.Stage != nil {
		jobs[stageSource] = s.repeat(stageSource, stagePoll, s.wakeStage, s.stageJob())
	} else if end.Inverter != nil {
		jobs[stageSource] = s.repeat(stageSource, stagePoll, s.wakeStage, s.serveInverter)
	}
	if end.Meter != nil {
		jobs[meterSource] = s.repeat(meterSource, meterPoll, s.wakeMeter, s.readMeter)
	} else if end.ACMeter != nil && end.Inverter == nil {
		jobs[meterSource] = s.repeat(meterSource, meterPoll, nil, s.readACMeter)
	}
	if end.Inputs != nil {
		jobs[inputSource] = s.repeat(inputSource, inputPoll, nil, s.readInputs)
	}
	if end.Relays != nil {
		jobs[relaySource] = s.repeat(relaySource, holdEvery, s.wakeRelays, s.relayJob())
	}
	if end.Insulation != nil && end.Party == timeline.EVSE {
		jobs[insulationSource] = s.repeat(insulationSource, insulationPoll, nil, s.insulationJob())
	}
	for source, job := range jobs {
		s.seen.expected[source] = job != nil
	}
	for _, job := range append(jobs[:], s.loop) {
		if job != nil {
			s.workers.Go(func() {
				defer s.Contain()
				job()
			})
		}
	}
}

// loop keeps time for the checks, and the dead-man is fed from nowhere else.
func (s *Supervisor) loop() {
	ticker := time.NewTicker(beatEvery)
	defer ticker.Stop()
	for round := 0; ; round++ {
		select {
		case <-s.watching.Done():
			return
		case <-ticker.C:
		}
		s.update(func() {
			s.timers.beat = time.Now()
			if round%4 == 0 && s.end.Modelled() {
				s.sampleModel()
			}
		})
		if s.end.Heartbeat != nil && s.acting.Err() == nil {
			if err := s.end.Heartbeat.Beat(); err != nil {
				s.Fail("dead-man", err)
			}
		}
	}
}

// repeat makes a worker that runs a job at a pace, and when woken. It goes on after a fault, for the record's sake.
func (s *Supervisor) repeat(from source, pace time.Duration, woken <-chan struct{}, job func() error) func() {
	return func() {
		ticker := time.NewTicker(pace)
		defer ticker.Stop()
		for {
			err := job()
			if s.watching.Err() != nil {
				return
			}
			s.update(func() {
				if s.seen.lost[from] = err != nil && !errors.Is(err, instruments.ErrHalted); s.seen.lost[from] {
					s.faulted(sourceNames[from], err)
				}
				s.seen.heard[from] = time.Now()
			})
			select {
			case <-s.watching.Done():
				return
			case <-ticker.C:
			case <-woken:
			}
		}
	}
}

func (s *Supervisor) currentOrders() orders {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.orders
}

func (s *Supervisor) stageJob() func() error {
	var told, applied instruments.SetPoint
	var checked time.Time
	return func() error {
		if order := s.currentOrders().stage; order != applied {
			if order != told {
				told = order
				s.recordSetPoint(order)
			}
			// Until it has switched off, nothing else is sent that could feed its watchdog.
			if err := s.applyStage(order); err != nil {
				applied.Mode = instruments.Battery // not known
				return err
			}
			applied = order
		}
		r, err := s.end.Stage.Measure(s.watching)
		if err = cmp.Or(err, checkNumbers(r.Volts, r.Amps)); err != nil {
			return err
		}
		s.update(func() {
			s.seen.stage, s.seen.setTo, s.seen.flowAt = r, applied, r.Time
			s.sampleDC(stageSource)
		})
		if time.Since(checked) < checkEvery || s.acting.Err() != nil {
			return nil
		}
		checked = time.Now()
		return s.unlessTripped(s.end.Stage.Check(s.acting))
	}
}

func (s *Supervisor) applyStage(order instruments.SetPoint) error {
	if order.Mode == instruments.Off {
		return s.end.Stage.Halt(s.watching)
	}
	return s.unlessTripped(s.end.Stage.Apply(s.acting, order))
}

// unlessTripped drops the error of a command that a trip cut short.
func (s *Supervisor) unlessTripped(err error) error {
	if s.acting.Err() != nil {
		return nil
	}
	return err
}

func (s *Supervisor) recordSetPoint(p instruments.SetPoint) {
	event := &timeline.SetPoint{Stamp: s.record.Now(), Party: s.end.Party, Device: sourceNames[stageSource], On: p.Mode != instruments.Off}
	if event.On {
		amps := p.SourceAmps
		if s.end.Party == timeline.EV {
			amps = p.SinkAmps
		}
		event.Volts = timeline.Some(timeline.Volts(float64(p.Volts) * s.end.VoltsScale))
		event.Amps = timeline.Some(timeline.Amps(float64(amps) * s.end.AmpsScale))
	}
	s.record.Record(event)
}

func (s *Supervisor) serveInverter() error {
	s.end.Inverter.Draw(s.currentOrders().draw)
	r, vars := s.end.Inverter.Measure()
	s.update(func() {
		s.seen.ac, s.seen.vars, s.seen.flowAt = r, vars, r.Time
		s.sampleAC("inverter")
	})
	return nil
}

func (s *Supervisor) readMeter() error {
	r, err := s.end.Meter.Measure(s.watching)
	if err = cmp.Or(err, checkNumbers(r.Volts, r.Amps)); err == nil {
		s.update(func() {
			s.seen.meter = r
			s.sampleDC(meterSource)
		})
	}
	return err
}

func (s *Supervisor) readACMeter() error {
	r, err := s.end.ACMeter.MeasureAC(s.watching)
	for _, phase := range r.Phases {
		err = cmp.Or(err, checkNumbers(phase.Volts, phase.Amps))
	}
	if err == nil {
		s.update(func() {
			s.seen.ac, s.seen.vars, s.seen.flowAt = r, stack.Vars(r.Vars()), r.Time.Add(-r.Uncertainty)
			s.sampleAC(sourceNames[meterSource])
		})
	}
	return err
}

func (s *Supervisor) readInputs() (err error) {
	read := func(channel int, unwired bool) bool {
		if channel == 0 || err != nil {
			return unwired
		}
		var active bool
		active, err = s.end.Inputs.Input(s.watching, channel)
		return active
	}
	// The stop and the interlock are active while all is well, so that a broken wire stops the rig.
	// Each is acted on before the next is read, which on a relay board takes a round trip.
	in := inputs{at: time.Now()}
	if in.stopped = !read(s.end.EmergencyStop, true); in.stopped && err == nil {
		s.update(func() { s.seen.inputs.stopped = true })
	}
	if in.unlocked = !read(s.end.Interlock, true); in.unlocked && err == nil {
		s.update(func() { s.seen.inputs.unlocked = true })
	}
	if in.closed = read(s.end.Feedback, false); err != nil {
		return err
	}
	s.update(func() {
		if in.closed != s.seen.inputs.closed {
			stamp := instruments.Between(s.seen.heard[inputSource], time.Now())
			if s.seen.heard[inputSource].IsZero() {
				stamp = instruments.Stamp{Time: time.Now()}
			}
			s.record.Record(&timeline.RelayFeedback{
				Stamp: s.record.At(stamp.Time, stamp.Uncertainty), Party: s.end.Party, Name: timeline.Contactor, Closed: in.closed,
			})
		}
		s.seen.inputs = in
	})
	return nil
}

func (s *Supervisor) relayJob() func() error {
	// A relay counts as on from when it is told to be until it has confirmed that it is off: the reply may be all that is lost.
	var coil, dump, recorded bool
	end := s.end
	setDump := func(on bool) error {
		dump = true
		if err := end.Relays.Set(s.watching, end.Discharge, on); err != nil {
			return err
		}
		if dump = on; on != recorded {
			recorded = on
			s.record.Record(&timeline.RelayCommand{Stamp: s.record.Now(), Party: end.Party, Name: "discharge", Closed: on})
		}
		return nil
	}
	setCoil := func(on bool) (err error) {
		was := coil
		switch coil = coil || on; {
		case on && end.Holder != nil:
			err = s.unlessTripped(end.Holder.Hold(s.acting, end.Contactor, max(holdTime, end.Limits.StaleAfter*6/10)))
		case on && !was:
			err = s.unlessTripped(end.Relays.Set(s.acting, end.Contactor, true))
		case !on && was:
			err = end.Relays.Set(s.watching, end.Contactor, false)
		}
		if err == nil && on != was {
			coil = on
			s.update(func() {
				if !on || s.state.Trip == nil {
					s.coilMoved(on)
				}
			})
		}
		return err
	}
	// The resistor and the contactor are never on together.
	return func() (err error) {
		order := s.currentOrders()
		if dump && !order.dump {
			err = setDump(false)
		}
		if end.Contactor != 0 {
			err = cmp.Or(err, setCoil(order.closed && err == nil))
		}
		// After a trip the resistor is set anew each time, since halting the bank releases it.
		if err == nil && order.dump && (!dump || s.acting.Err() != nil) {
			err = setDump(true)
		}
		return err
	}
}

func (s *Supervisor) coilMoved(on bool) {
	if s.seen.coil != on {
		s.seen.coil, s.timers.switched = on, time.Now()
		s.record.Record(&timeline.RelayCommand{Stamp: s.record.Now(), Party: s.end.Party, Name: timeline.Contactor, Closed: on})
	}
}

func (s *Supervisor) insulationJob() func() error {
	measuring := false
	var known time.Time // when it last gave a value
	return func() error {
		if wanted := s.currentOrders().insulation; wanted != measuring {
			measuring, known = wanted, time.Time{}
			return s.end.Insulation.SetMeasuring(s.watching, wanted)
		}
		if !measuring {
			return nil
		}
		r, err := s.end.Insulation.MeasureInsulation(s.watching)
		switch {
		case err != nil:
			return err
		case r.State != instruments.InsulationUnknown:
			known = time.Now()
		case !known.IsZero() && time.Since(known) > blindTime:
			return fmt.Errorf("it has measured nothing for %v; see its display", blindTime)
		default:
			return nil
		}
		s.record.Record(&timeline.Insulation{
			Stamp: s.record.At(r.Time, r.Uncertainty), Resistance: timeline.Some(timeline.Ohms(r.Resistance)),
			Alarm: r.State == instruments.InsulationFault,
		})
		s.update(func() { s.state.Insulation = r.State })
		return nil
	}
}
