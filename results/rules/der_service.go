package rules

import (
	"math"
	"time"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
	"v2gbench/stack/der"
)

var (
	derDroop = declare(Rule{
		ID: "der/droop", Title: "Past the dead band a vehicle feeds in less on a high frequency, and charges less on a low one, than it did before.",
		Party: timeline.EV, Severity: Warn, Limits: "5 % of its rating, once settled; the weaker reading of an IEC slope", Unit: "W", Source: derSource,
	})
	derEnter = declare(Rule{
		ID: "der/enter-service", Title: "At first and after a trip, a vehicle feeds the grid only when that has been in range for the delay.",
		Party: timeline.EV, Severity: Warn, Limits: "5 % of its rating, a second early", Unit: "W", Source: derSource,
		Requirement: Requirements{ISO20: "V2G20-3364"},
	})
	derRideThrough = declare(Rule{
		ID: "der/ride-through", Title: "A vehicle that fed the grid goes on through a disturbance that lets it neither trip nor cease.",
		Party: timeline.EV, Severity: Warn, Limits: "5 % of its rating, for 2 s", Unit: "W", Source: derSource,
	})
)

// derService is what the rules need to remember of a vehicle's way through disturbances.
type derService struct {
	before timeline.Optional[float64] // the last power inside the dead band
	droop  derExcess

	entered bool
	fit     moment // since when the grid has been fit to enter service
	barred  derExcess
	early   derExcess

	riding    bool   // it fed the grid when the disturbance began, and may not have tripped since
	disturbed moment // since when
	dropped   derExcess
}

// judgeDroop asks for no more than going to zero, since the battery may forbid the other direction.
func (c *derChecker) judgeDroop(s *der.Settings, p signals.GridPoint, tolerance float64) {
	v := &c.service
	d, sign := s.OverFrequency, 1.0
	if d == nil || p.Hertz <= float64(d.Start) {
		d, sign = s.UnderFrequency, -1
	}
	if d == nil || sign*(p.Hertz-float64(d.Start)) <= 0 {
		v.before, v.droop = timeline.Some(p.Watts), derExcess{}
		return
	}
	slope, before := d.Slope(s.Ratings.Hertz), -sign*v.before.Value
	if s.EnterService == nil { // IEC
		slope = min(slope, float64(d.Droop))
	}
	most := max(before-math.Abs(p.Hertz-float64(d.Start))*slope/100*either(d.Momentary, before, s.Ratings.Watts()), 0)
	over := measurement{value: -sign * p.Watts}.atMost(most + tolerance)
	if v.droop.lasts(p, before > tolerance && over.certain(), most, tolerance, 2*d.Time+d.Delay) {
		c.report(breach{rule: derDroop, party: timeline.EV, at: v.droop.since.Value.T, subject: either(sign > 0, "over", "under"), measure: over},
			"The vehicle %s %.0f W at %.2f Hz, where the droop leaves %.0f W of the %.0f W before.", either(sign > 0, "fed in", "drew"), over.value, p.Hertz, most, before)
	}
}

// derInRange says that the grid is in the range for entering service, widened by a share.
func derInRange(e *der.EnterService, p signals.GridPoint, share float64) bool {
	return p.Volts >= float64(e.MinVolts)*(1-share) && p.Volts <= float64(e.MaxVolts)*(1+share) &&
		p.Hertz >= float64(e.MinHertz)*(1-share/10) && p.Hertz <= float64(e.MaxHertz)*(1+share/10)
}

func (c *derChecker) judgeEntering(s *der.Settings, p signals.GridPoint, tolerance float64) {
	const meters = 0.005 // the vehicle's and ours may differ
	v, e := &c.service, s.EnterService
	if e == nil {
		return
	}
	after := derSoonest(s, p, func(r der.Regions) der.Curve { return r.MustTrip })
	if v.barred.lasts(p, after.Valid, after.Value.Seconds(), 0, after.Value) || s.Forbidden {
		v.entered, v.fit = false, moment{}
	}
	if !derInRange(e, p, meters) || s.Forbidden {
		v.fit = moment{}
	} else if !v.fit.Valid {
		v.fit = timeline.Some(p.T - p.Uncertainty)
	}
	v.entered = v.entered || reached(v.fit, p.T+p.Uncertainty-e.Delay)
	fed := measurement{value: -p.Watts}.atMost(tolerance)
	if v.early.lasts(p, !v.entered && !after.Valid && !s.Forbidden && fed.certain(), 0, 0, 0) { // der/cease has the other two
		c.report(breach{rule: derEnter, party: timeline.EV, at: v.early.since.Value.T, measure: fed},
			"The vehicle fed in %.0f W at %.1f V and %.2f Hz, before the grid had been in range for %v.", fed.value, p.Volts, p.Hertz, e.Delay)
	}
}

// derSoonest returns after how long a point lies in a kind of region, if it ever does.
func derSoonest(s *der.Settings, p signals.GridPoint, kind func(der.Regions) der.Curve) (soonest moment) {
	for _, side := range []struct {
		der.Regions
		value, sign float64
	}{{s.OverVolts, p.Volts, 1}, {s.UnderVolts, p.Volts, -1}, {s.OverHertz, p.Hertz, 1}, {s.UnderHertz, p.Hertz, -1}} {
		for _, corner := range kind(side.Regions) {
			if after := time.Duration(min(corner.X, 1e6) * float64(time.Second)); side.sign*side.value > side.sign*corner.Y && !reached(soonest, after) {
				soonest = timeline.Some(after)
			}
		}
	}
	return soonest
}

// judgeRiding goes by apparent power, since a reactive current may leave nothing for the active one.
func (c *derChecker) judgeRiding(s *der.Settings, p signals.GridPoint, tolerance float64) {
	v := &c.service
	if !derFaulty(s, p) && (s.EnterService == nil || derInRange(s.EnterService, p, 0)) {
		v.riding, v.disturbed, v.dropped = -p.Watts > 4*tolerance, moment{}, derExcess{}
		return
	}
	if !v.disturbed.Valid {
		v.disturbed = timeline.Some(p.T - p.Uncertainty)
	}
	lasted := p.T + p.Uncertainty + derGrace - v.disturbed.Value
	mayTrip := reached(derSoonest(s, p, func(r der.Regions) der.Curve { return r.MustTrip }), lasted) ||
		reached(derSoonest(s, p, func(r der.Regions) der.Curve { return r.MayTrip }), lasted)
	v.riding = v.riding && !mayTrip && !s.Forbidden && s.Watts == nil
	why, after := derForbids(s, p)
	_, most, _ := derMostWatts(s, p)
	drooping := s.OverFrequency != nil && p.Hertz > float64(s.OverFrequency.Start)
	due := v.riding && (why == "" || after > lasted) && most > 4*tolerance && !drooping
	left := measurement{value: math.Hypot(p.Watts, float64(p.Vars.Value))}.atLeast(tolerance)
	if v.dropped.lasts(p, due && left.certain(), 0, 0, derGrace) {
		c.report(breach{rule: derRideThrough, party: timeline.EV, at: v.dropped.since.Value.T, measure: left},
			"The vehicle stopped feeding the grid at %.1f V and %.2f Hz, which it was to ride through.", p.Volts, p.Hertz)
	}
}

// derFaulty says that the voltage is past a start of IEC fault ride-through.
func derFaulty(s *der.Settings, p signals.GridPoint) bool {
	over, under := s.OverVoltsRideThrough, s.UnderVoltsRideThrough
	return over != nil && p.Volts > float64(over.Start) || under != nil && p.Volts < float64(under.Start)
}
