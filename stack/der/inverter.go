package der

import (
	"math"
	"math/rand/v2"
	"time"

	"v2gbench/stack"
)

// A State is where an inverter stands with the grid.
type State uint8

// The states.
const (
	Waiting   State = iota // to enter service: it may charge, and nothing else
	InService              // it follows the settings
	Ceased                 // momentary cessation: it may charge, and resumes at once
	Tripped                // no current, until it has entered service again
	Blocked                // IEC zero current: none until the voltage recovers
)

func (s State) String() string {
	return [...]string{"waiting to enter service", "in service", "in momentary cessation", "tripped", "at zero current"}[min(s, Blocked)]
}

// Input is what an inverter measures and what the vehicle wants of it.
type Input struct {
	Volts stack.Volts
	Hertz stack.Hertz
	// Watts and Vars would flow without grid support.
	Watts stack.Watts
	Vars  stack.Vars
	// The most that the battery, the cable and the charger allow now.
	MaxCharge, MaxDischarge stack.Watts
	MaxApparent             float64
}

// An Inverter follows [Settings]. The zero value has not yet entered service.
type Inverter struct {
	// Latency is how long it takes from a change of the grid to that of the current. It trips so much earlier.
	Latency time.Duration

	state       State
	healthy     time.Duration // for how long the grid has been fit to enter service
	luck        float64       // the part of the random delay that applies
	served      time.Duration
	trip, cease [4]watch
	zero        [2]bool
	over, under shift
	feed, vars  lag
	capped      time.Duration // for how long volt-watt has asked for less
	asked       time.Duration // for how long a curve has asked for reactive power
	locked      bool
}

// State returns the state after the last step.
func (inv *Inverter) State() State { return inv.state }

// Step lets time pass, and returns the power to draw. Trip and cessation rank first, then reactive power,
// then the limits on feeding in, then frequency droop, then a constant power.
func (inv *Inverter) Step(s *Settings, in Input, elapsed time.Duration) (stack.Watts, stack.Vars) {
	inv.protect(s, in, elapsed)
	if inv.state != InService {
		inv.over, inv.under, inv.vars, inv.feed = shift{}, shift{}, lag{}, lag{}
		if inv.state == Tripped || inv.state == Blocked {
			return 0, 0
		}
		return min(max(in.Watts, 0), in.MaxCharge), 0
	}
	watts := inv.active(s, in, elapsed)
	if factor, ok := inv.factor(s, watts); ok { // the ratio must hold at the limits too
		most := in.MaxApparent * factor
		if factor < 1 && s.Ratings.Vars > 0 {
			most = min(most, float64(s.Ratings.Vars)/tangent(factor))
		}
		watts = clamp(watts, most)
	}
	vars := clamp(inv.reactive(s, in, watts, elapsed), min(float64(s.Ratings.Vars), in.MaxApparent))
	return stack.Watts(clamp(watts, math.Sqrt(in.MaxApparent*in.MaxApparent-vars*vars))), stack.Vars(vars)
}

func clamp(v, size float64) float64 { return min(max(v, -size), size) }

// tangent returns the reactive power for each watt at a power factor.
func tangent(factor float64) float64 { return math.Tan(math.Acos(min(max(factor, 0.01), 1))) }

// protect moves the state.
func (inv *Inverter) protect(s *Settings, in Input, elapsed time.Duration) {
	var trips, ceases bool
	volts, hertz := float64(in.Volts), float64(in.Hertz)
	for i, side := range []struct {
		Regions
		value, sign float64
	}{{s.OverVolts, volts, 1}, {s.UnderVolts, volts, -1}, {s.OverHertz, hertz, 1}, {s.UnderHertz, hertz, -1}} {
		trips = inv.trip[i].within(side.MustTrip, side.value, side.sign, elapsed, inv.Latency) || trips
		ceases = inv.cease[i].within(side.Cease, side.value, side.sign, elapsed, inv.Latency) || ceases
	}
	inv.zero = [2]bool{s.OverVoltsZero.holds(inv.zero[0], in.Volts, 1), s.UnderVoltsZero.holds(inv.zero[1], in.Volts, -1)}
	inv.served += elapsed
	switch {
	case trips:
		inv.state, inv.healthy = Tripped, 0
	case s.Forbidden:
		if inv.healthy = 0; inv.state != Tripped {
			inv.state = Waiting
		}
	case inv.zero[0] || inv.zero[1]:
		inv.state = Blocked
	case inv.state == Waiting || inv.state == Tripped:
		if inv.mayEnter(s.EnterService, in, elapsed) {
			inv.state, inv.served = InService, 0
		}
	case ceases:
		inv.state = Ceased
	default:
		inv.state = InService
	}
}

// mayEnter waits for the grid to be in range for the fixed and the random delay (V2G20-3364).
func (inv *Inverter) mayEnter(e *EnterService, in Input, elapsed time.Duration) bool {
	if e == nil {
		return true
	}
	if inv.healthy == 0 {
		inv.luck = rand.Float64()
	}
	fit := in.Volts >= e.MinVolts && in.Volts <= e.MaxVolts && in.Hertz >= e.MinHertz && in.Hertz <= e.MaxHertz
	return lasts(&inv.healthy, fit, elapsed, e.Delay+time.Duration(inv.luck*float64(e.RandomDelay)))
}

// lasts keeps the time for which a condition has held, and reports whether that has reached a limit.
func lasts(held *time.Duration, holds bool, elapsed, limit time.Duration) bool {
	if *held += elapsed; !holds {
		*held = 0
	}
	return holds && *held >= limit
}

func (z *ZeroCurrent) holds(held bool, volts, sign stack.Volts) bool {
	return z != nil && (sign*volts > sign*z.Limit || held && sign*volts > sign*z.Recovery)
}

// A watch times how long a value has been past each level of a region's boundary.
type watch []time.Duration

// within looks at each point of the boundary, and at some between two that are joined by a slope.
func (w *watch) within(boundary Curve, value, sign float64, elapsed, latency time.Duration) (inside bool) {
	const parts = 16
	if len(*w) != len(boundary)*parts {
		*w = make(watch, len(boundary)*parts)
	}
	for i := range *w {
		a, b, part := boundary[i/parts], boundary[min(i/parts+1, len(boundary)-1)], float64(i%parts)/parts
		limit := time.Duration(min(a.X+(b.X-a.X)*part, 1e9) * float64(time.Second))
		inside = lasts(&(*w)[i], sign*value > sign*(a.Y+(b.Y-a.Y)*part), elapsed, limit-latency) || inside
	}
	return inside
}

// A lag is a first-order response.
type lag struct{ value float64 }

// follow moves toward a target, covering 90 % of a step in the response time.
func (l *lag) follow(target float64, response, elapsed time.Duration) float64 {
	if response <= 0 {
		l.value = target
	} else {
		l.value += (target - l.value) * (1 - math.Pow(10, -elapsed.Seconds()/response.Seconds()))
	}
	return l.value
}

// A shift is the change of power by one side of the frequency droop.
type shift struct {
	lag
	reference, peak float64
	past, back      time.Duration
}

func (sh *shift) step(d *Droop, r Ratings, hertz, sign stack.Hertz, watts float64, elapsed time.Duration) float64 {
	if d == nil {
		*sh = shift{}
		return 0
	}
	if sh.peak == 0 {
		if sh.reference = r.Watts(); d.Momentary {
			sh.reference = math.Abs(watts)
		}
	}
	excess := float64(sign * (hertz - d.Start))
	if !lasts(&sh.past, excess > 0, elapsed, d.Delay) {
		excess = 0
	}
	if d.Stop != 0 && !lasts(&sh.back, sign*hertz <= sign*d.Stop, elapsed, d.Hold) {
		excess = max(excess, sh.peak)
	}
	sh.peak = excess
	return sh.follow(float64(sign)*excess*d.Slope(r.Hertz)/100*sh.reference, d.Time, elapsed)
}

func (inv *Inverter) active(s *Settings, in Input, elapsed time.Duration) float64 {
	rated, watts, feed := s.Ratings.Watts(), float64(in.Watts), float64(in.MaxDischarge)
	if s.Watts != nil {
		watts = float64(*s.Watts)
	}
	if s.MaxDischarge != nil {
		feed = min(feed, float64(*s.MaxDischarge)/100*rated)
	}
	if e := s.EnterService; e != nil && inv.served < e.Ramp {
		feed = min(feed, rated*inv.served.Seconds()/e.Ramp.Seconds())
	}
	watts = min(max(watts, -feed), float64(in.MaxCharge))
	watts += inv.over.step(s.OverFrequency, s.Ratings, in.Hertz, 1, watts, elapsed) +
		inv.under.step(s.UnderFrequency, s.Ratings, in.Hertz, -1, watts, elapsed)
	if r := s.VoltWatt; r != nil {
		cut := 100 - r.Curve.At(float64(in.Volts))
		if !lasts(&inv.capped, cut > 0, elapsed, r.Delay) {
			cut = 0
		}
		feed = min(feed, (100-inv.feed.follow(cut, r.Time, elapsed))/100*rated)
	}
	return min(max(watts, -feed), float64(in.MaxCharge))
}

// factor returns the power factor that the settings fix at a power, if they do.
func (inv *Inverter) factor(s *Settings, watts float64) (float64, bool) {
	switch {
	case s.PowerFactor != nil:
		return min(max(s.PowerFactor.Value, 0.01), 1), true
	case s.Vars == nil && s.VoltVar == nil && s.WattVar == nil && s.WattCosPhi != nil && (inv.locked || s.WattCosPhi.LockIn == 0):
		return max(1-math.Abs(s.WattCosPhi.Curve.At(s.percent(watts))), 0.01), true
	}
	return 0, false
}

func (s *Settings) percent(watts float64) float64 { return 100 * watts / max(s.Ratings.Watts(), 1) }

func (inv *Inverter) reactive(s *Settings, in Input, watts float64, elapsed time.Duration) float64 {
	rated, perUnit := s.Ratings.Watts(), float64(in.Volts/max(s.Ratings.Volts, 1))
	var r *Response
	var vars float64
	switch over, under := s.OverVoltsRideThrough, s.UnderVoltsRideThrough; {
	case over != nil && in.Volts > over.Start:
		return over.K * (perUnit - 1) * perUnit * rated
	case under != nil && in.Volts < under.Start:
		return under.K * (perUnit - 1) * perUnit * rated
	case s.PowerFactor != nil && s.PowerFactor.Injecting:
		return -math.Abs(watts) * tangent(s.PowerFactor.Value)
	case s.PowerFactor != nil:
		return math.Abs(watts) * tangent(s.PowerFactor.Value)
	case s.Vars != nil:
		return float64(*s.Vars)
	case s.VoltVar != nil:
		r, vars = s.VoltVar, s.VoltVar.Curve.At(float64(in.Volts))/100*rated
	case s.WattVar != nil:
		r, vars = s.WattVar, s.WattVar.Curve.At(s.percent(watts))/100*rated
	case s.WattCosPhi != nil:
		y := s.WattCosPhi.Curve.At(s.percent(watts))
		r, vars = s.WattCosPhi, math.Copysign(watts*tangent(1-math.Abs(y)), y)
	default:
		return float64(in.Vars)
	}
	level := float64(in.Volts)
	if r.LockByWatts {
		level = math.Abs(watts)
	}
	inv.locked = level >= r.LockIn || inv.locked && level >= r.LockOut
	if !lasts(&inv.asked, inv.locked && vars != 0, elapsed, r.Delay) {
		vars = 0
	}
	if r.MinCosPhi > 0 {
		vars = clamp(vars, math.Abs(watts)*tangent(r.MinCosPhi))
	}
	return inv.vars.follow(clamp(vars, float64(s.Ratings.Vars)), r.Time, elapsed)
}
