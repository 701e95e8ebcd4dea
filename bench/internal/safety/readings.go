package safety

import (
	"errors"
	"math"
	"time"

	"v2gbench/instruments"
	"v2gbench/results/timeline"
	"v2gbench/stack"
)

// A source is a device whose readings must keep coming.
type source uint8

const (
	pilotSource source = iota
	stageSource
	meterSource
	inputSource
	relaySource
	insulationSource
	sources
)

var sourceNames = [sources]string{"pilot", "power stage", "meter", "inputs", "relays", "insulation monitor"}

// slack is added to the rig's limit for staleness, for devices that are slow by nature.
var slack = [sources]time.Duration{meterSource: meterPoll, relaySource: holdEvery, insulationSource: 2 * insulationPoll}

// readings are the devices' latest words, in the units of the wire.
type readings struct {
	expected, lost [sources]bool
	heard          [sources]time.Time

	stage, meter instruments.Reading
	setTo        instruments.SetPoint // what the stage had confirmed when it was measured
	ac           instruments.ACReading
	vars         stack.Vars
	flowAt       time.Time // when the current was last measured
	inputs       inputs
	coil         bool

	model   stack.Flow // stands in for all readings on a rig with no power path
	derived time.Time
}

type inputs struct {
	at                        time.Time // their reading began
	closed, stopped, unlocked bool
}

func takenSince(reading instruments.Stamp, moment time.Time) bool {
	return !reading.Time.Add(-reading.Uncertainty).Before(moment)
}

// errNoNumber keeps out a reading that would pass every comparison with a limit.
var errNoNumber = errors.New("it gave a reading that is no number")

func checkNumbers(volts instruments.Volts, amps instruments.Amps) error {
	if sum := float64(volts) + float64(amps); math.IsNaN(sum) || math.IsInf(sum, 0) {
		return errNoNumber
	}
	return nil
}

func (r *readings) complete() bool {
	for source, expected := range r.expected {
		if expected && r.heard[source].IsZero() {
			return false
		}
	}
	return true
}

// modelSlew is how fast modelled voltage moves, in volts per second.
const modelSlew = 2000

// derive works out the State from the readings.
func (s *Supervisor) derive(now time.Time) {
	seen, state := &s.seen, &s.state
	elapsed := time.Duration(0)
	if !seen.derived.IsZero() {
		elapsed = now.Sub(seen.derived)
	}
	seen.derived = now
	energy := stack.WattHours(float64(state.Pins.Watts) * elapsed.Hours())
	state.Charged += max(energy, 0)
	state.Discharged += max(-energy, 0)

	state.Closed = seen.coil
	if s.end.Feedback != 0 {
		state.Closed = seen.inputs.closed
	}
	switch {
	case s.end.Modelled():
		s.follow(elapsed)
		state.Pins, state.Own = seen.model, stack.Volts(s.request.Stage.Volts)
	case s.end.AC:
		state.Pins = stack.Flow{
			Volts: stack.Volts(seen.ac.Phases[0].Volts), Amps: stack.Amps(seen.ac.Phases[0].Amps),
			Watts: stack.Watts(seen.ac.Watts()), Vars: seen.vars, Frequency: stack.Hertz(seen.ac.Frequency),
		}
	default:
		pins, _ := s.pins()
		state.Pins.Volts = stack.Volts(float64(pins.Volts) * s.end.VoltsScale)
		state.Pins.Amps = stack.Amps(float64(pins.Amps) * s.end.AmpsScale)
		state.Pins.Watts = stack.Watts(float64(state.Pins.Volts) * float64(state.Pins.Amps))
		state.Own = stack.Volts(float64(seen.stage.Volts) * s.end.VoltsScale)
	}
}

func (s *Supervisor) follow(elapsed time.Duration) {
	want, model := s.request.Expect, &s.seen.model
	if s.state.Trip != nil || s.state.Withdrawn {
		want = stack.Flow{}
	}
	if !s.state.Closed {
		want.Amps, want.Watts, want.Vars = 0, 0, 0
	}
	if !s.end.AC {
		reach := stack.Volts(modelSlew * elapsed.Seconds())
		if s.end.Party == timeline.EVSE { // a vehicle has the charger's word, and must see no voltage on the way to it
			want.Volts = min(max(want.Volts, model.Volts-reach), model.Volts+reach)
		}
		want.Watts = stack.Watts(float64(want.Volts) * float64(want.Amps))
	}
	*model = want
}

// pins picks the instrument that sees the connector: the stage while it is joined to it, since it is the faster.
// The current is positive from charger to vehicle.
func (s *Supervisor) pins() (instruments.Reading, source) {
	if s.end.Contactor != 0 && (!s.state.Closed || s.seen.stage.Time.Before(s.timers.switched)) {
		r := s.seen.meter
		if !s.state.Closed && r.Time.Before(s.timers.switched) {
			r.Amps = 0
		}
		return r, meterSource
	}
	r := s.seen.stage
	if s.end.Party == timeline.EV {
		r.Amps = -r.Amps
	}
	return r, stageSource
}

// sampleDC records a source's new reading, if it is the one that sees the connector.
func (s *Supervisor) sampleDC(from source) {
	pins, source := s.pins()
	if from != source {
		return
	}
	sample := &timeline.Sample{
		Stamp: s.record.At(pins.Time, pins.Uncertainty), Device: sourceNames[source],
		Volts: timeline.Some(timeline.Volts(float64(pins.Volts) * s.end.VoltsScale)),
		Amps:  timeline.Some(timeline.Amps(float64(pins.Amps) * s.end.AmpsScale)),
	}
	s.addTolerances(sample, pins.Volts, pins.Amps)
	if s.end.VoltsScale != 1 || s.end.AmpsScale != 1 {
		sample.WireVolts, sample.WireAmps = timeline.Some(timeline.Volts(pins.Volts)), timeline.Some(timeline.Amps(pins.Amps))
	}
	if s.end.Party == timeline.EV && s.request.Stage.Volts > 0 {
		sample.BatteryVolts = timeline.Some(timeline.Volts(s.request.Stage.Volts))
	}
	s.record.Record(sample)
}

// addTolerances takes readings on the wire, since a scale enlarges their errors too.
func (s *Supervisor) addTolerances(sample *timeline.Sample, volts instruments.Volts, amps instruments.Amps) {
	a := s.end.Accuracy
	tolerance := func(reading, offset, scale float64) float64 {
		return math.Round((math.Abs(reading)*float64(a.Reading)/100+offset)*scale*1000) / 1000
	}
	sample.VoltsTolerance = timeline.Volts(tolerance(float64(volts), float64(a.Voltage), s.end.VoltsScale))
	sample.AmpsTolerance = timeline.Amps(tolerance(float64(amps), float64(a.Current), s.end.AmpsScale))
}

func (s *Supervisor) sampleAC(device string) {
	r := s.seen.ac
	sample := &timeline.Sample{
		Stamp: s.record.At(r.Time, r.Uncertainty), Device: device,
		Watts: timeline.Some(timeline.Watts(r.Watts())), Frequency: timeline.Some(timeline.Hertz(r.Frequency)),
	}
	var most instruments.Phase
	for i, phase := range r.Phases {
		most.Volts, most.Amps = max(most.Volts, phase.Volts), max(most.Amps, abs(phase.Amps))
		sample.Lines[i] = timeline.Line{
			Volts: timeline.Some(timeline.Volts(phase.Volts)), Amps: timeline.Some(timeline.Amps(phase.Amps)),
			Watts: timeline.Some(timeline.Watts(phase.Watts)),
		}
	}
	s.addTolerances(sample, most.Volts, most.Amps)
	sample.Volts, sample.Amps = sample.Lines[0].Volts, sample.Lines[0].Amps
	sample.Vars = timeline.Some(timeline.Vars(s.seen.vars))
	s.record.Record(sample)
}

func (s *Supervisor) sampleModel() {
	flow := s.seen.model
	sample := &timeline.Sample{
		Stamp: s.record.Now(), Modelled: true, Volts: timeline.Some(timeline.Volts(flow.Volts)),
		Amps: timeline.Some(timeline.Amps(flow.Amps)), Watts: timeline.Some(timeline.Watts(flow.Watts)),
	}
	if s.end.AC {
		sample.Vars, sample.Frequency = timeline.Some(timeline.Vars(flow.Vars)), timeline.Some(timeline.Hertz(flow.Frequency))
	}
	s.record.Record(sample)
}
