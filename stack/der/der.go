// Package der holds the grid-support settings of AC DER (ISO 15118-20 Amendment 1), the same for its IEC and SAE variants.
// [Settings.Hear] reads them from messages, and an [Inverter] works out the power that follows them.
//
// Signs are those of the standard: negative active power feeds the grid, and negative reactive power is injected.
package der

import (
	"cmp"
	"math"
	"slices"
	"time"

	"v2gbench/stack"
)

// Ratings are what the percentages of [Settings] refer to.
type Ratings struct {
	Volts stack.Volts // the grid's nominal values
	Hertz stack.Hertz

	ChargeWatts, DischargeWatts stack.Watts // the vehicle's most
	Vars                        stack.Vars
}

// Watts is the vehicle's rated power, active and apparent: what it can discharge, or else what it can charge.
func (r Ratings) Watts() float64 { return float64(cmp.Or(r.DischargeWatts, r.ChargeWatts)) }

// Settings are what a charger commands. A nil function is off. Percentages are of [Ratings.Watts].
// What a field points to is never changed, so a copy of the struct is a snapshot.
type Settings struct {
	Ratings Ratings

	OverFrequency, UnderFrequency *Droop
	VoltWatt                      *Response // volts to the percentage that may be fed in
	Watts                         *stack.Watts
	MaxDischarge                  *stack.Percent

	// Of the functions for reactive power, the first that is on applies.
	PowerFactor *PowerFactor
	Vars        *stack.Vars
	VoltVar     *Response // volts to percent
	WattVar     *Response // percent to percent
	WattCosPhi  *Response // percent to 1 - cos φ, which is negative for injection

	// SAE alone.
	Forbidden                                    bool // PermitService is false
	EnterService                                 *EnterService
	OverVolts, UnderVolts, OverHertz, UnderHertz Regions

	// IEC alone.
	OverVoltsRideThrough, UnderVoltsRideThrough *RideThrough
	OverVoltsZero, UnderVoltsZero               *ZeroCurrent

	// SlopeIsDroop is that of [stack.Conventions].
	SlopeIsDroop bool
}

// A Point is one of a curve.
type Point struct{ X, Y float64 }

// A Curve joins its points, in order of X, with straight lines, and is flat beyond its ends.
type Curve []Point

// At returns the curve's value at x.
func (c Curve) At(x float64) float64 {
	i := slices.IndexFunc(c, func(p Point) bool { return p.X > x })
	switch {
	case len(c) == 0:
		return 0
	case i == 0:
		return c[0].Y
	case i < 0:
		return c[len(c)-1].Y
	}
	a, b := c[i-1], c[i]
	return a.Y + (b.Y-a.Y)*(x-a.X)/(b.X-a.X)
}

// Scale returns the curve with each axis multiplied by a factor, in order of X.
func (c Curve) Scale(x, y float64) Curve {
	scaled := make(Curve, len(c))
	for i, p := range c {
		scaled[i] = Point{p.X * x, p.Y * y}
	}
	slices.SortStableFunc(scaled, func(a, b Point) int { return cmp.Compare(a.X, b.X) })
	return scaled
}

// A Response is a curve, and how the vehicle follows it.
type Response struct {
	Curve Curve
	Time  time.Duration // to 90 % of a step

	// IEC alone; zero for none.
	Delay     time.Duration
	MinCosPhi float64
	// The curve applies from LockIn up, until the value falls below LockOut: volts, or the size of the power if LockByWatts.
	LockIn, LockOut float64
	LockByWatts     bool
}

// A Droop shifts the active power once the frequency has passed Start: toward charging when it is high.
type Droop struct {
	Start stack.Hertz
	// Droop is the deviation, of the nominal frequency, that shifts the power by all of its reference.
	Droop     stack.Percent
	Momentary bool // the reference is the power when Start was passed, not the rating
	Time      time.Duration

	// IEC alone. With a Stop, the largest shift holds until the frequency has been back past it for Hold.
	Stop        stack.Hertz
	Hold, Delay time.Duration
}

// Slope returns the shift in percent per hertz.
func (d Droop) Slope(nominal stack.Hertz) float64 { return invert(float64(d.Droop), nominal) }

// invert turns a droop into a slope, and a slope into a droop.
func invert(v float64, nominal stack.Hertz) float64 {
	if v == 0 || nominal <= 0 {
		return 0
	}
	return 1e4 / math.Abs(v) / float64(nominal)
}

// A PowerFactor is a set point for cos φ.
type PowerFactor struct {
	Value     float64
	Injecting bool // over-excited
}

// EnterService says when a vehicle may begin to feed the grid, at first and after a trip.
type EnterService struct {
	MinVolts, MaxVolts stack.Volts
	MinHertz, MaxHertz stack.Hertz
	// The grid must be in range for Delay, and a random part of RandomDelay. The power then rises over Ramp.
	Delay, RandomDelay, Ramp time.Duration
}

// Regions bound a disturbance. Each curve gives, over its length in seconds, the volts or hertz beyond which it applies.
// The inverter rides through MayTrip.
type Regions struct{ MustTrip, Cease, MayTrip Curve }

// Steps returns the boundary of a region that begins at each point's level once its time has passed.
func Steps(thresholds ...Point) (c Curve) {
	sorted := Curve(thresholds).Scale(1, 1)
	for i, p := range sorted {
		end := 2*p.X + 1
		if i+1 < len(sorted) {
			end = sorted[i+1].X
		}
		c = append(c, p, Point{end, p.Y})
	}
	return c
}

// RideThrough answers a voltage past Start with a reactive current of K times its deviation, both per unit.
type RideThrough struct {
	Start stack.Volts
	K     float64
}

// ZeroCurrent keeps the vehicle connected, with no current, from a voltage past Limit until it is back past Recovery.
type ZeroCurrent struct{ Limit, Recovery stack.Volts }
