package summary

import (
	"cmp"
	"math"
	"time"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

// maxHold is the longest that a reading of power is taken to last. Across a longer silence no energy is counted.
const maxHold = time.Minute

// A meter sums readings of power over time, by the trapezoid rule.
type meter struct {
	read      bool
	at        time.Duration
	watts     float64
	wattHours float64
}

func (m *meter) add(at time.Duration, power timeline.Watts) {
	watts := float64(power)
	if !(math.Abs(watts) < 1e12) { // also what is no number
		return
	}
	if m.read && at-m.at <= maxHold {
		m.wattHours += (m.watts + watts) / 2 * (at - m.at).Hours()
	}
	m.read, m.at, m.watts = true, at, watts
}

// energy holds a session's meters, the most trusted first.
type energy struct {
	measured, reported, claimed, modelled meter // reported by the charger, claimed by the vehicle
	// The first and the latest reading of the charger's own meter, which is all that AC under ISO 15118-2 has.
	firstWh, lastWh timeline.Optional[float64]
}

// chargeLoop takes what a message of the charge loop says.
func (e *energy) chargeLoop(at time.Duration, r *signals.Reading) {
	flow := timeline.Sample{Volts: r.Present.Volts, Amps: r.Present.Amps, Watts: r.Present.Watts}
	if power, ok := flow.Power(); ok && r.Request {
		e.claimed.add(at, power)
	} else if ok {
		e.reported.add(at, power)
	}
	if r.MeterWh.Valid && !r.Request {
		e.firstWh, e.lastWh = cmp.Or(e.firstWh, r.MeterWh), r.MeterWh
	}
}

func (e *energy) sample(s *timeline.Sample) {
	if power, ok := s.Power(); ok && s.Modelled {
		e.modelled.add(s.T, power)
	} else if ok {
		e.measured.add(s.T, power)
	}
}

func (e *energy) wattHours() float64 {
	metered := meter{read: e.firstWh != e.lastWh, wattHours: e.lastWh.Value - e.firstWh.Value}
	for _, m := range []meter{e.measured, e.reported, metered, e.claimed, e.modelled} {
		if m.read {
			return math.Round(m.wattHours*1000) / 1000
		}
	}
	return 0
}
