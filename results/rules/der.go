package rules

import (
	"math"
	"slices"
	"time"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
	"v2gbench/stack/der"
)

const derSource = "ISO 15118-20 Amendment 1, 3.75 to 3.88 and its schemas; Annexes L and M are not public"

var (
	derReactive = declare(Rule{
		ID: "der/reactive-power", Title: "A vehicle that feeds the grid gives the reactive power that the charger's set point or curve commands.",
		Party: timeline.EV, Severity: Warn, Limits: "5 % of its rating, once settled", Unit: "var", Source: derSource,
	})
	derActive = declare(Rule{
		ID: "der/active-power", Title: "A vehicle feeds in no more than volt-watt, over-frequency droop and the charger's limit leave.",
		Party: timeline.EV, Severity: Warn, Limits: "5 % of its rating, once settled", Unit: "W", Source: derSource,
	})
	derCease = declare(Rule{
		ID: "der/cease", Title: "A vehicle does not feed the grid without permission, or in a region of trip, momentary cessation or zero current.",
		Party: timeline.EV, Severity: Warn, Limits: "5 % of its rating, a second past the region's time", Unit: "W", Source: derSource,
	})
)

const (
	derTolerance = 0.05
	derGrace     = time.Second
)

// A derExcess is a measurement that has been off one and the same command for some time.
type derExcess struct {
	since timeline.Optional[timeline.Stamp]
	want  float64
}

func (e *derExcess) lasts(p signals.GridPoint, off bool, want, tolerance float64, settle time.Duration) bool {
	if !off {
		*e = derExcess{}
	} else if !e.since.Valid || math.Abs(want-e.want) > tolerance/2 {
		*e = derExcess{timeline.Some(p.Stamp), want}
	}
	return off && p.T-e.since.Value.T > settle+derGrace+p.Uncertainty+e.since.Value.Uncertainty
}

type derChecker struct {
	*Judge
	grid                    signals.GridSupport
	reactive, active, cease derExcess
	service                 derService
	last                    time.Duration
}

func init() { register(func(j *Judge) checker { return &derChecker{Judge: j} }) }

func (c *derChecker) observe(e timeline.Event) {
	p, ok := c.grid.Observe(e)
	if !ok {
		return
	}
	if p.T-c.last > 2*derGrace { // what lay between is not known
		c.reactive, c.active, c.cease = derExcess{}, derExcess{}, derExcess{}
		c.service = derService{entered: c.service.entered || c.last > 0}
	}
	s, _ := c.grid.Settings()
	tolerance := derTolerance * s.Ratings.Watts()
	if c.last = p.T; tolerance == 0 {
		return
	}
	fed, feeding := measurement{value: -p.Watts}, -p.Watts > tolerance

	c.judgeDroop(&s, p, tolerance)
	c.judgeEntering(&s, p, tolerance)
	c.judgeRiding(&s, p, tolerance)
	why, after := derForbids(&s, p)
	if c.cease.lasts(p, feeding && why != "", after.Seconds(), 0, after) {
		c.report(breach{rule: derCease, party: timeline.EV, at: c.cease.since.Value.T, subject: why, measure: fed.atMost(tolerance)},
			"The vehicle still fed in %.0f W %s, at %.1f V and %.2f Hz.", -p.Watts, why, p.Volts, p.Hertz)
	}
	by, most, settle := derMostWatts(&s, p)
	if c.active.lasts(p, feeding && -p.Watts > most+tolerance, most, tolerance, settle) {
		c.report(breach{rule: derActive, party: timeline.EV, at: c.active.since.Value.T, subject: by, measure: fed.atMost(most + tolerance)},
			"The vehicle fed in %.0f W at %.1f V and %.2f Hz, where %s leaves %.0f W.", -p.Watts, p.Volts, p.Hertz, by, most)
	}
	by, want, settle := derVars(&s, p)
	want = min(max(want, -float64(s.Ratings.Vars)), float64(s.Ratings.Vars))
	off := measurement{value: float64(p.Vars.Value)}.within(want-tolerance, want+tolerance)
	if c.reactive.lasts(p, feeding && by != "" && p.Vars.Valid && off.certain(), want, tolerance, settle) {
		c.report(breach{rule: derReactive, party: timeline.EV, at: c.reactive.since.Value.T, subject: by, measure: off},
			"The vehicle's reactive power was %.0f var at %.1f V and %.0f W, where %s commands %.0f var.", off.value, p.Volts, p.Watts, by, want)
	}
}

// derForbids says why a vehicle may not feed the grid at a point, and how long that must have held.
func derForbids(s *der.Settings, p signals.GridPoint) (why string, after time.Duration) {
	switch over, under := s.OverVoltsZero, s.UnderVoltsZero; {
	case s.Forbidden:
		return "without permission", 0
	case over != nil && p.Volts > float64(over.Limit), under != nil && p.Volts < float64(under.Limit):
		return "in the region of zero current", 0
	}
	trip := derSoonest(s, p, func(r der.Regions) der.Curve { return r.MustTrip })
	if cease := derSoonest(s, p, func(r der.Regions) der.Curve { return r.Cease }); cease.Valid && !reached(trip, cease.Value) {
		return "in the region of momentary cessation", cease.Value
	}
	return either(trip.Valid, "in the region of must trip", ""), trip.Value
}

// derMostWatts returns the tightest limit on feeding in. The droop counts from the rating, since no more can have flowed before.
// An IEC slope is left out, as its unit is unconfirmed.
func derMostWatts(s *der.Settings, p signals.GridPoint) (by string, most float64, settle time.Duration) {
	percent := math.Inf(1)
	lower := func(name string, limit float64, response time.Duration) {
		if limit < percent {
			by, percent, settle = name, max(limit, 0), response
		}
	}
	if s.MaxDischarge != nil {
		lower("the charger's limit", float64(*s.MaxDischarge), 0)
	}
	if r := s.VoltWatt; r != nil {
		lower("volt-watt", r.Curve.At(p.Volts), 2*r.Time+r.Delay)
	}
	if d := s.OverFrequency; d != nil && d.Droop > 0 && s.EnterService != nil && p.Hertz > float64(d.Start) {
		lower("the frequency droop", 100-1e4*(p.Hertz-float64(d.Start))/float64(s.Ratings.Hertz)/float64(d.Droop), 2*d.Time)
	}
	return by, percent / 100 * s.Ratings.Watts(), settle
}

// derVars returns the reactive power that is commanded. The order of functions is not public, so it needs exactly one to be on.
func derVars(s *der.Settings, p signals.GridPoint) (by string, vars float64, settle time.Duration) {
	rated, on := s.Ratings.Watts(), 0
	byFactor := func(factor, sign float64) float64 {
		return math.Copysign(p.Watts*math.Sqrt(max(1-factor*factor, 0))/max(factor, 0.01), sign)
	}
	if f := s.PowerFactor; f != nil {
		on, by, vars = on+1, "the power factor", byFactor(f.Value, either(f.Injecting, -1.0, 1))
	}
	if s.Vars != nil {
		on, by, vars = on+1, "the set point", float64(*s.Vars)
	}
	if r := s.VoltVar; r != nil {
		on, by, vars = on+1, "volt-var", r.Curve.At(p.Volts)/100*rated
	}
	if r := s.WattVar; r != nil {
		on, by, vars = on+1, "watt-var", r.Curve.At(100*p.Watts/rated)/100*rated
	}
	if r := s.WattCosPhi; r != nil {
		y := r.Curve.At(100 * p.Watts / rated)
		on, by, vars = on+1, "watt-cos φ", byFactor(1-math.Abs(y), y)
	}
	curves := slices.DeleteFunc([]*der.Response{s.VoltVar, s.WattVar, s.WattCosPhi}, func(r *der.Response) bool { return r == nil })
	switch {
	case on != 1 || derFaulty(s, p):
	case len(curves) == 0:
		return by, vars, 0
	case curves[0].LockIn == 0 && curves[0].MinCosPhi == 0:
		return by, vars, 2*curves[0].Time + curves[0].Delay
	}
	return "", 0, 0
}
