package rules

import (
	"cmp"
	"math"
	"time"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

const (
	powerSafeVolts = 60
	powerIdleAmps  = 1
	// powerFresh is how far apart two samples may be for anything to be said of the time between them.
	powerFresh = 1500 * time.Millisecond
)

// A powerSample is a measured sample with its error bars. For AC it holds the highest of the phases.
type powerSample struct {
	timeline.Stamp
	volts, amps       measurement
	hasVolts, hasAmps bool
	battery           timeline.Optional[timeline.Volts]
}

func newPowerSample(e *timeline.Sample) powerSample {
	s := powerSample{Stamp: e.Stamp, hasVolts: e.Volts.Valid, hasAmps: e.Amps.Valid, battery: e.BatteryVolts}
	volts, amps := float64(e.Volts.Value), float64(e.Amps.Value)
	for _, line := range e.Lines {
		if line.Volts.Valid {
			s.hasVolts, volts = true, max(volts, float64(line.Volts.Value))
		}
		if line.Amps.Valid {
			s.hasAmps, amps = true, max(math.Abs(amps), math.Abs(float64(line.Amps.Value)))
		}
	}
	// An instrument that states no accuracy is taken for an ordinary one, not for a perfect one.
	s.volts = measurement{volts, cmp.Or(float64(e.VoltsTolerance), 0.5+math.Abs(volts)*0.002)}
	s.amps = measurement{amps, cmp.Or(float64(e.AmpsTolerance), 0.05+math.Abs(amps)*0.002)}
	return s
}

func (m measurement) size() measurement { return measurement{math.Abs(m.value), m.uncertainty} }

// above says that the size of the value is certainly more than a limit.
func (m measurement) above(limit float64) bool { return m.size().atMost(limit).certain() }

// powerRange is the least and the greatest value of the last second or two, in flat memory.
type powerRange struct {
	since          time.Duration
	low, high      [2]float64 // of this second, and of the one before
	valid, earlier bool
}

func (r *powerRange) add(at time.Duration, value float64) {
	switch {
	case !r.valid || at-r.since >= time.Second:
		r.earlier = r.valid
		r.low, r.high = [2]float64{value, r.low[0]}, [2]float64{value, r.high[0]}
		r.since, r.valid = at, true
	default:
		r.low[0], r.high[0] = min(r.low[0], value), max(r.high[0], value)
	}
}

func (r *powerRange) bounds() (low, high float64) {
	if !r.earlier {
		return r.low[0], r.high[0]
	}
	return min(r.low[0], r.low[1]), max(r.high[0], r.high[1])
}

// nearest returns the value of the range that is closest to x.
func (r *powerRange) nearest(x float64) float64 {
	low, high := r.bounds()
	return min(max(x, low), high)
}

// A powerTrace is what is known of a quantity over the last second or two.
type powerTrace struct {
	values, steps powerRange
	latest        measurement
}

func (t *powerTrace) add(at time.Duration, m measurement) {
	if t.values.valid {
		t.steps.add(at, math.Abs(m.value-t.latest.value))
	}
	t.values.add(at, m.value)
	t.latest = m
}

// stride is the largest step from one sample to the next. Between two of them the quantity may have strayed as far.
func (t *powerTrace) stride() float64 {
	_, largest := t.steps.bounds()
	return largest
}

// A powerExcess is a stretch of samples that are all over a limit.
type powerExcess struct {
	since      timeline.Stamp
	open, told bool
}

// lasts reports true once for a stretch, when it has certainly gone on for longer than d.
func (x *powerExcess) lasts(at timeline.Stamp, over bool, d time.Duration) bool {
	if !over || !x.open {
		*x = powerExcess{since: at, open: over}
		return false
	}
	if x.told || at.T-x.since.T-at.Uncertainty-x.since.Uncertainty <= d {
		return false
	}
	x.told = true
	return true
}

type powerPins struct {
	last     powerSample
	closed   bool // the bench's own contactor
	feedback bool // its contact is watched, so its command says less
}

// fresh says that the latest sample still speaks for a time.
func (c *pilotChecker) fresh(at time.Duration) bool {
	last := &c.pins.last
	return (last.hasVolts || last.hasAmps) && at-last.T <= powerFresh
}

func (c *pilotChecker) flowing() bool { return c.fresh(c.now) && c.pins.last.amps.above(powerIdleAmps) }

func (c *pilotChecker) takePower(event timeline.Event) {
	switch e := event.(type) {
	case *timeline.Sample:
		if e.Modelled {
			return
		}
		s := newPowerSample(e)
		if c.direct() {
			c.sampleDC(&s)
		} else if c.coupling() == timeline.AC {
			c.sampleAC(&s)
		}
		c.pins.last = s
	case *timeline.RelayCommand:
		if e.Name == timeline.Contactor {
			c.contactor(e.Stamp, e.Party, e.Closed, true)
		}
	case *timeline.RelayFeedback:
		if e.Name == timeline.Contactor {
			c.pins.feedback = true
			c.contactor(e.Stamp, e.Party, e.Closed, false)
		}
	}
}

func (c *pilotChecker) contactor(at timeline.Stamp, party timeline.Party, closed, command bool) {
	if party != c.start.Role {
		return
	}
	if c.direct() && command && closed != c.pins.closed {
		c.contactorDC(at, party, closed)
	}
	if command {
		c.pins.closed = closed
	}
	// Closing counts from the command, which is the charger's decision; opening from the contact, which may be welded.
	if c.coupling() == timeline.AC && party == timeline.EVSE && (closed || !command || !c.pins.feedback) {
		c.liveAC(at, closed)
	}
}

// followWait moves a sampled wait on: the thing happened between the last sample that lacked it and the first that has it.
func (c *pilotChecker) followWait(w *pilotWait, at timeline.Stamp, lacking bool) {
	switch {
	case !w.open:
	case lacking:
		w.still = at
	case at.T-w.still.T > powerFresh, at.T < w.from.T+w.from.Uncertainty: // the latter may have come before its cause
		c.drop(w)
	default:
		c.done(w, powerBetween(w.still, at))
	}
}

func powerBetween(before, after timeline.Stamp) timeline.Stamp {
	from, to := before.T-before.Uncertainty, after.T+after.Uncertainty
	return timeline.Stamp{T: (from + to) / 2, Uncertainty: (to - from) / 2}
}

func (c *pilotChecker) beginPower() {
	d := &c.dc
	d.step, d.limits, d.target = signals.Other, signals.Limits{}, signals.Flow{}
	c.ac.allowed.Valid = false
	c.drop(&c.ac.closing) // the charger now waits for PowerDeliveryReq
}

func (c *pilotChecker) powerRequest(req *turn) {
	if c.direct() {
		c.requestDC(req)
	} else if c.coupling() == timeline.AC {
		c.requestAC(req)
	}
}

func (c *pilotChecker) powerResponse(req, res *turn) {
	switch {
	case res.Code.Failed() || res.Step != req.Step: // a refusal's fields are placeholders
	case c.direct():
		c.responseDC(res)
	case c.coupling() == timeline.AC:
		c.responseAC(req, res)
	}
}
