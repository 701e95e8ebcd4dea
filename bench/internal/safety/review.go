package safety

import (
	"fmt"
	"math"
	"time"

	"v2gbench/bench/internal/rig"
	"v2gbench/cp"
	"v2gbench/instruments"
	"v2gbench/results/timeline"
	"v2gbench/stack"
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
	beat      time.Time // the loop's last round
	switched  time.Time // the contactor's coil last changed
	unloading time.Time // the current has been told to fall
	pilotLost time.Time
	joined    time.Time // the inlet has followed the battery since
	closed    bool      // the supervision is over
}

func (s *Supervisor) review(now time.Time) {
	s.derive(now)
	if s.state.Trip == nil && !s.timers.closed {
		s.checkFreshness(now)
		s.checkInputs(now)
		s.checkLimits()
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
	next.dump = s.end.Discharge != 0 && next.stage.Mode == instruments.Off && !s.state.Closed && !next.closed &&
		s.seen.stage.Volts >= s.end.Limits.SafeVolts/2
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

func (s *Supervisor) checkFreshness(now time.Time) {
	limit := s.end.Limits.StaleAfter
	for source, heard := range s.seen.heard {
		if s.seen.expected[source] && !heard.IsZero() && now.Sub(heard) > limit+slack[source] {
			s.seen.lost[source] = true
			s.faulted(sourceNames[source], fmt.Errorf("no reading for %v; check its cable and its power", limit+slack[source]))
		}
	}
	if now.Sub(s.timers.beat) > limit {
		s.faulted("supervisor", fmt.Errorf("its loop has not run for %v; is the machine overloaded?", limit))
	}
}

func (s *Supervisor) checkInputs(now time.Time) {
	moved := now.Sub(s.timers.switched) > feedbackTime
	switch in := s.seen.inputs; {
	case in.stopped:
		s.trip(timeline.SafetyTrip{Party: timeline.Bench, Cause: emergencyStop, Text: "The emergency stop is pressed, or its wire is broken."})
	case in.unlocked:
		s.trip(timeline.SafetyTrip{Party: timeline.Bench, Cause: interlockOpen, Text: "The interlock is open."})
	case !s.seen.coil && moved && (in.closed || s.amps() > s.end.Limits.OpeningAmps && s.end.Contactor != 0 && s.flowsPastOpenContactor()):
		s.trip(timeline.SafetyTrip{Party: timeline.Bench, Cause: welded, Text: weldedText})
	case s.seen.coil && moved && s.end.Feedback != 0 && !in.closed:
		s.trip(timeline.SafetyTrip{Party: timeline.Bench, Cause: stuck, Text: "The bench's contactor is open although its coil is on. Check its supply and the dead-man."})
	case s.state.Insulation == instruments.InsulationFault:
		s.trip(timeline.SafetyTrip{Cause: insulationFault, Text: "The insulation monitor reports a fault."})
	}
}

// flowsPastOpenContactor rules out the currents that a stage has by itself: into its own capacitors and the discharge
// resistor, or in a reading from before the contactor opened.
func (s *Supervisor) flowsPastOpenContactor() bool {
	return !s.orders.dump && s.seen.flowAt.After(s.timers.switched.Add(feedbackTime))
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

// plan turns the request into orders: it closes only across a small voltage, and opens only once the current is gone.
func (s *Supervisor) plan(now time.Time) orders {
	next := orders{stage: s.toWire(s.request.Stage), insulation: s.request.WatchInsulation}
	switch want := s.request.Closed && !s.state.Withdrawn; {
	case want:
		s.timers.unloading = time.Time{}
		next.closed = s.orders.closed || s.consent() && s.matched()
	case s.orders.closed:
		next.closed = !s.unloaded(now)
	}
	if next.closed && s.state.Closed && s.timers.unloading.IsZero() {
		most := stack.Watts(s.end.Limits.Watts)
		next.draw = s.request.Draw
		next.draw.Watts = min(max(next.draw.Watts, -most), most)
		return next
	}
	// Until the path is closed, and from when it is to open, a stage may do no more than stand for a battery at rest.
	if s.end.Party == timeline.EV && next.stage.Mode == instruments.Battery && s.end.Contactor != 0 && (s.consent() || next.closed) {
		if s.probing(now) {
			next.stage.Volts *= probe
		}
		next.stage.SinkAmps, next.stage.SourceAmps = min(next.stage.SinkAmps, restAmps), min(next.stage.SourceAmps, restAmps)
	} else {
		next.stage = instruments.SetPoint{}
	}
	return next
}

// restAmps keeps up the voltage of a stage that stands for a battery.
const restAmps = 0.5

func (s *Supervisor) matched() bool {
	switch {
	case s.end.Stage == nil || s.end.Contactor == 0:
		return true
	case s.end.Party == timeline.EV && s.request.Stage.Mode != instruments.Battery:
		return true // a load that is off has no voltage of its own
	default:
		return abs(s.seen.meter.Volts-s.seen.stage.Volts) <= s.end.Limits.ClosingVolts
	}
}

func (s *Supervisor) unloaded(now time.Time) bool {
	if s.timers.unloading.IsZero() {
		s.timers.unloading = now
	}
	switch overdue := now.Sub(s.timers.unloading) > unloadTime; {
	case !s.end.HasPower(), s.end.AC && (overdue || !s.consent() || s.end.Inverter == nil && s.end.Party == timeline.EV):
		return true // an AC contactor is made to break its load, and must within 100 ms of state B
	case s.amps() <= s.end.Limits.OpeningAmps && (s.end.AC || s.seen.flowAt.After(s.timers.unloading)):
		return true
	case overdue:
		s.exceeded(timeline.Unknown, currentStays, float64(s.amps()), float64(s.end.Limits.OpeningAmps), "A")
	}
	return false
}

// toWire scales a set point and keeps it inside the rig's limits.
func (s *Supervisor) toWire(p instruments.SetPoint) instruments.SetPoint {
	if p.Mode == instruments.Off || s.end.Stage == nil {
		return instruments.SetPoint{}
	}
	limits := s.end.StageLimits()
	p.Volts = within(p.Volts/instruments.Volts(s.end.VoltsScale), limits.Volts)
	volts := max(s.seen.stage.Volts, 1)
	// Whole volts keep noise in the reading from causing a new set point each time.
	most := min(limits.Amps, instruments.Amps(float64(limits.Watts)/math.Ceil(float64(volts))))
	p.SourceAmps = within(p.SourceAmps/instruments.Amps(s.end.AmpsScale), most)
	p.SinkAmps = within(p.SinkAmps/instruments.Amps(s.end.AmpsScale), most)
	return p
}

// within also turns NaN, which a device's message could lead to, into 0.
func within[T ~float64](v, most T) T {
	if v > 0 {
		return min(v, most)
	}
	return 0
}

func abs[T ~float64](v T) T { return T(math.Abs(float64(v))) }
