package safety

import (
	"fmt"
	"time"

	"v2gbench/bench/internal/rig"
	"v2gbench/cp"
	"v2gbench/instruments"
	"v2gbench/results/timeline"
)

// This file decides; it talks to no device. All of it runs with the supervisor locked.

const (
	// feedbackTime is how long a contactor and its feedback may take to move.
	feedbackTime = time.Second
	// unloadTime is how long the current may take to fall before the contactor opens.
	unloadTime = 3 * time.Second
	// vehicleGrace lets a charger cut its current first when the pilot is lost, as it must within 30 ms. The vehicle's
	// contactor then opens without load, and the record shows the charger's reaction and not the bench's.
	vehicleGrace = 200 * time.Millisecond
	// A stage may take slewTime to reach a new set point, and regulationTime to hold a battery's against a charger.
	slewTime       = 2 * time.Second
	regulationTime = 300 * time.Millisecond
	// leeway is how far a reading may pass a limit, since a stage that is set to the limit reads around it.
	leeway = 1.01
)

// orders are what the devices are to do, in the units of the wire.
type orders struct {
	stage        instruments.SetPoint
	draw         rig.Draw
	closed, dump bool
	insulation   bool
}

type timers struct {
	began     time.Time
	beat      time.Time // the loop's last round
	matched   time.Time // the voltages have allowed closing since
	ordered   time.Time // the contactor was last told to move
	dumping   time.Time // the discharge resistor has been on since
	switched  time.Time // the contactor's coil last changed
	unloading time.Time // the current has been told to fall
	obeyed    time.Time // the stage was last seen inside its set point
	pilotLost time.Time
	joined    time.Time // the inlet has followed the battery since
	closed    bool      // the supervision is over
}

func (s *Supervisor) review(now time.Time) {
	s.derive(now)
	if !s.timers.closed {
		s.checkFreshness(now)
		s.checkInputs()
		s.checkContactor(now)
	}
	if s.state.Trip == nil && !s.timers.closed {
		s.checkLimits()
		s.checkObedience()
		s.checkPilot(now)
		s.checkWeld(now)
	}
	next := orders{}
	if s.state.Trip == nil {
		next = s.plan(now)
	}
	if s.state.Trip != nil { // also by plan
		next = orders{}
	}
	next.dump = s.dumps(next, now)
	s.give(next, now)
}

func (s *Supervisor) give(next orders, now time.Time) {
	was := s.orders
	s.orders = next
	if next.stage != was.stage || next.draw != was.draw {
		wake(s.wakeStage)
	}
	if next.closed != was.closed || next.dump != was.dump {
		wake(s.wakeRelays)
	}
	if next.insulation && !was.insulation {
		s.state.Insulation = instruments.InsulationUnknown // an earlier cable check's result says nothing of this one
	}
	if next.closed != was.closed {
		s.timers.ordered = now
	}
	if next.closed != was.closed && s.end.Contactor == 0 {
		s.seen.coil, s.timers.switched = next.closed, now
		s.derive(now)
	}
}

func wake(worker chan struct{}) {
	select {
	case worker <- struct{}{}:
	default:
	}
}

func (s *Supervisor) checkBeat() {
	if limit := s.end.Limits.StaleAfter; time.Since(s.timers.beat) > limit && s.watching.Err() == nil {
		s.faulted("supervisor", fmt.Errorf("its loop has not run for %v; is the machine overloaded?", limit))
	}
}

func (s *Supervisor) checkFreshness(now time.Time) {
	for source, heard := range s.seen.heard {
		limit := s.end.Limits.StaleAfter + slack[source]
		if heard.IsZero() {
			heard, limit = s.timers.began, limit+hungAfter // a first reading may have to wake its device
		}
		if s.seen.expected[source] && !s.seen.lost[source] && now.Sub(heard) > limit {
			s.seen.lost[source] = true
			s.faulted(sourceNames[source], fmt.Errorf("no reading for %v; check its cable and its power", limit))
		}
	}
}

func (s *Supervisor) checkInputs() {
	switch in := s.seen.inputs; {
	case in.stopped:
		s.trip(timeline.SafetyTrip{Party: timeline.Bench, Cause: emergencyStop, Text: "The emergency stop is pressed, or its wire is broken."})
	case in.unlocked:
		s.trip(timeline.SafetyTrip{Party: timeline.Bench, Cause: interlockOpen, Text: "The interlock is open."})
	case s.state.Insulation == instruments.InsulationFault:
		s.trip(timeline.SafetyTrip{Cause: insulationFault, Text: "The insulation monitor reports a fault."})
	}
}

// checkContactor compares the contactor with its coil, once both have had the time to move. The feedback can be ahead
// of the relay board's reply, so the order counts too.
func (s *Supervisor) checkContactor(now time.Time) {
	seen := &s.seen
	settled := func(at time.Time) bool {
		return at.Sub(s.timers.switched) > feedbackTime && at.Sub(s.timers.ordered) > feedbackTime
	}
	if s.end.Contactor == 0 || s.orders.closed != seen.coil || !settled(now) {
		return
	}
	sensed := s.end.Feedback != 0 && settled(seen.inputs.at)
	switch {
	case !seen.coil && (sensed && seen.inputs.closed || s.amps() > s.end.Limits.OpeningAmps && s.flowsPastOpenContactor()):
		s.trip(timeline.SafetyTrip{Party: timeline.Bench, Cause: welded, Text: weldedText})
	case seen.coil && sensed && !seen.inputs.closed:
		s.trip(timeline.SafetyTrip{Party: timeline.Bench, Cause: stuck, Text: "The bench's contactor is open although its coil is on. Check its supply and the dead-man."})
	}
}

// flowsPastOpenContactor rules out the currents that a stage has by itself: into its own capacitors and the discharge
// resistor, or in a reading from before the contactor opened or from an instrument that has since fallen silent.
func (s *Supervisor) flowsPastOpenContactor() bool {
	return !s.orders.dump && !s.seen.lost[stageSource] && !s.seen.lost[meterSource] &&
		s.seen.flowAt.After(s.timers.switched.Add(feedbackTime))
}

func (s *Supervisor) checkLimits() {
	limits, seen := s.end.Limits, &s.seen
	// Passing a limit of the rig breaks no requirement, so it is nobody's fault unless only the bench can have done it.
	party := timeline.Unknown
	if !s.state.Closed && s.end.Contactor != 0 && seen.stage.Volts > seen.meter.Volts {
		party = timeline.Bench
	}
	volts := max(abs(seen.stage.Volts), abs(seen.meter.Volts))
	watts := max(abs(seen.stage.Watts()), abs(seen.meter.Watts()), abs(seen.ac.Watts()))
	for _, phase := range seen.ac.Phases {
		volts = max(volts, phase.Volts)
	}
	switch {
	case volts > limits.Volts*leeway:
		s.exceeded(party, overvoltage, float64(volts), float64(limits.Volts), "V")
	case s.amps() > limits.Amps*leeway:
		s.exceeded(party, overcurrent, float64(s.amps()), float64(limits.Amps), "A")
	case watts > limits.Watts*leeway:
		s.exceeded(party, overpower, float64(watts), float64(limits.Watts), "W")
	}
}

// checkObedience finds a stage that pushes or draws more than it was set to, or a battery that does not hold its voltage
// down. Either would pass for a fault of the device under test. A stage that gives too little shows in the rules.
func (s *Supervisor) checkObedience() {
	r, set := s.seen.stage, s.seen.setTo
	margin, patience := max(s.end.Limits.ClosingVolts, set.Volts*0.03), slewTime
	least, most := -set.SinkAmps, set.SourceAmps
	switch {
	case set.Mode == instruments.Sink:
	case r.Volts > set.Volts+margin && s.end.Party == timeline.EV:
		most, patience = -set.SinkAmps/2, regulationTime
	case r.Volts > set.Volts+margin:
		most = 0
	case r.Volts < set.Volts-margin:
		least = 0
	}
	slack := 1 + max(set.SourceAmps, set.SinkAmps)/10
	if set.Mode == instruments.Off || r.Amps >= least-slack && r.Amps <= most+slack {
		s.timers.obeyed = r.Time
	} else if r.Time.Sub(s.timers.obeyed) > patience {
		s.faulted(sourceNames[stageSource], fmt.Errorf("it shows %.1f V and %.1f A while set to %.1f V, giving at most %.1f A and drawing at most %.1f A; "+
			"check the limits on its panel, and that its table fits it", r.Volts, r.Amps, set.Volts, set.SourceAmps, set.SinkAmps))
	}
}

// amps is the largest current that any instrument shows.
func (s *Supervisor) amps() instruments.Amps {
	amps := max(abs(s.seen.stage.Amps), abs(s.seen.meter.Amps))
	for _, phase := range s.seen.ac.Phases {
		amps = max(amps, abs(phase.Amps))
	}
	return amps
}

// consent says whether the pilot allows power.
func (s *Supervisor) consent() bool {
	r := s.state.Pilot
	switch {
	case s.end.Pilot == nil:
		return true
	case s.end.Party == timeline.EV:
		// A vehicle opens by itself after it has gone back to B, and AC may ramp down while the pilot is steady.
		return r.State.Connected() && r.State != cp.EC && r.State != cp.B0 && (r.PWM || r.MCS || s.end.AC && s.state.Closed)
	default:
		return r.State.Ready() && !r.DiodeFault && (r.PWM || r.MCS || s.state.Closed)
	}
}

func (s *Supervisor) checkPilot(now time.Time) {
	if s.consent() {
		s.timers.pilotLost = time.Time{}
		s.state.Withdrawn = s.state.Withdrawn && s.request.Closed
		return
	}
	if s.timers.pilotLost.IsZero() {
		if !s.orders.closed {
			s.state.Withdrawn = s.state.Withdrawn && s.request.Closed
			return
		}
		s.timers.pilotLost = now
	}
	if s.end.Party == timeline.EV && now.Sub(s.timers.pilotLost) < vehicleGrace {
		return
	}
	s.state.Withdrawn = s.request.Closed
	r := s.state.Pilot
	// State B is how a vehicle stops AC, and some go there early in DC. It is an emergency only under a DC load.
	orderly := r.State == cp.B || r.State == cp.B0 || s.end.Party == timeline.EV && r.State.Connected()
	loaded := !s.end.AC && abs(s.state.Pins.Amps) > 5 && s.request.Closed
	if !orderly || loaded {
		text := fmt.Sprintf("The pilot went to state %s while the power path was closed.", r.State)
		if r.State.Ready() {
			text = "The pilot's oscillator stopped, or its diode failed, while the power path was closed."
		}
		s.trip(timeline.SafetyTrip{Cause: pilotLost, Text: text})
	}
	if !s.orders.closed {
		s.timers.pilotLost = time.Time{}
	}
}

// checkWeld is for a vehicle with no feedback from its contactor: plan lowers the battery's voltage, and if the inlet
// comes down with it and stays there, the two are still joined.
func (s *Supervisor) checkWeld(now time.Time) {
	own, pins := s.seen.stage.Volts, s.seen.meter.Volts
	lowered := own < s.toWire(s.request.Stage).Volts*(1+probe)/2
	if !s.probing(now) || !lowered || abs(pins-own) > own/100 {
		s.timers.joined = now
	} else if now.Sub(s.timers.joined) > 2*feedbackTime {
		s.trip(timeline.SafetyTrip{Party: timeline.Bench, Cause: welded, Text: weldedText})
	}
}

const (
	probe      = 0.85
	weldedText = "The bench's contactor conducts although its coil is off. Replace it before the next run."
)

func (s *Supervisor) probing(now time.Time) bool {
	return s.request.CheckWeld && s.end.StandsForBattery() && !s.seen.coil && now.Sub(s.timers.switched) > feedbackTime &&
		s.seen.meter.Volts > s.end.Limits.SafeVolts
}
