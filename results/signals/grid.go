package signals

import (
	"cmp"
	"math"
	"slices"
	"time"

	"v2gbench/results/timeline"
	"v2gbench/stack"
	"v2gbench/stack/der"
	"v2gbench/stack/message/iso20"
	"v2gbench/stack/message/iso20ac"
)

// A GridChart is one function of AC DER: what the charger commanded, and what was measured.
type GridChart struct {
	Title          string
	XLabel, YLabel string // with the unit
	Commanded      []GridCurve
	Measured       []der.Point // in order of time, thinned evenly to maxGridPoints; on the way to the curve too
}

// A GridCurve is a line of a chart.
type GridCurve struct {
	Name   string
	Points der.Curve
}

const maxGridPoints = 2000

// A GridPoint is a measurement in the charge loop of AC DER.
type GridPoint struct {
	timeline.Stamp
	Volts, Hertz, Watts float64
	Vars                timeline.Optional[timeline.Vars]
}

// GridSupport follows AC DER through a stream of events, in flat memory. The zero value has seen nothing.
type GridSupport struct {
	settings         der.Settings
	known, looping   bool
	sampled          bool // there are samples, so the vehicle's own word is not needed
	own              bool // the bench is the vehicle, so a modelled sample is its response
	points           []GridPoint
	seen, keepsEvery int
}

// Settings returns what the charger commands now. Ok is false until it has said so.
func (g *GridSupport) Settings() (s der.Settings, ok bool) { return g.settings, g.known }

// Observe takes in the next event, and returns the measurement that it holds, if any: a sample of the charge loop or,
// in a record without samples, what an SAE vehicle reports.
func (g *GridSupport) Observe(event timeline.Event) (p GridPoint, ok bool) {
	switch e := event.(type) {
	case *timeline.Start:
		g.own = e.Role == timeline.EV
	case *timeline.Sample:
		if !g.looping {
			return p, false
		}
		watts, has := e.Power()
		p = GridPoint{e.Stamp, float64(e.Volts.Value), cmp.Or(float64(e.Frequency.Value), float64(g.settings.Ratings.Hertz)), float64(watts), e.Vars}
		ok = has && e.Volts.Valid && (!e.Modelled || g.own)
		g.sampled = g.sampled || ok
	case *timeline.Message:
		p, ok = g.message(e)
	}
	if ok {
		g.keep(p)
	}
	return p, ok
}

func (g *GridSupport) message(e *timeline.Message) (GridPoint, bool) {
	switch m := e.Body.(type) {
	case *iso20.ServiceDetailRes:
		for _, set := range m.ServiceParameterList.ParameterSet {
			for _, parameter := range set.Parameter {
				if volts, ok := parameter.Value.(iso20.Parameter_intValue); ok && parameter.Name == "EVSENominalVoltage" {
					g.settings.Ratings.Volts = stack.Volts(volts)
				}
			}
		}
	case *iso20.PowerDeliveryReq, *iso20.SessionStopReq, *iso20.SessionSetupReq:
		g.looping = false
	case *iso20ac.AC_ChargeParameterDiscoveryReq:
		g.settings.Hear(m)
	case *iso20ac.AC_ChargeParameterDiscoveryRes:
		g.known = g.settings.Hear(m) || g.known
	case *iso20ac.AC_ChargeLoopRes:
		g.looping = g.settings.Hear(m) && g.known
	case *iso20ac.AC_ChargeLoopReq:
		if g.looping && !g.sampled {
			var r Reading
			r.Read(m)
			now := r.Present // a vehicle that says 0 Hz has not measured it
			hertz := cmp.Or(float64(now.Frequency.Value), float64(g.settings.Ratings.Hertz))
			return GridPoint{e.Stamp, float64(now.Volts.Value), hertz, float64(now.Watts.Value), now.Vars}, now.Volts.Valid
		}
	}
	return GridPoint{}, false
}

func (g *GridSupport) keep(p GridPoint) {
	if g.seen++; g.seen%max(g.keepsEvery, 1) != 0 {
		return
	}
	if g.points = append(g.points, p); len(g.points) == maxGridPoints {
		for i := range maxGridPoints / 2 {
			g.points[i] = g.points[2*i+1]
		}
		g.points, g.keepsEvery = g.points[:maxGridPoints/2], 2*max(g.keepsEvery, 1)
	}
}

const (
	voltsLabel = "Voltage (V)"
	hertzLabel = "Frequency (Hz)"
	wattsLabel = "Active power (W); negative feeds the grid"
	varsLabel  = "Reactive power (var); negative is injected"
)

// Charts returns one for each curve that the charger last commanded.
func (g *GridSupport) Charts() (charts []GridChart) {
	s, perPercent := &g.settings, g.settings.Ratings.Watts()/100
	add := func(title, x, y string, curve der.Curve, point func(GridPoint) (der.Point, bool)) {
		chart := GridChart{Title: title, XLabel: x, YLabel: y, Commanded: []GridCurve{{"commanded", curve}}}
		for _, p := range g.points {
			if at, ok := point(p); ok {
				chart.Measured = append(chart.Measured, at)
			}
		}
		chart.Commanded[0].Points = widen(curve, chart.Measured)
		charts = append(charts, chart)
	}
	byWatts := func(p GridPoint) (der.Point, bool) {
		return der.Point{X: p.Watts, Y: float64(p.Vars.Value)}, p.Vars.Valid
	}
	if r := s.VoltVar; r != nil {
		add("Volt-var", voltsLabel, varsLabel, r.Curve.Scale(1, perPercent), func(p GridPoint) (der.Point, bool) {
			return der.Point{X: p.Volts, Y: float64(p.Vars.Value)}, p.Vars.Valid && g.ordinary(p)
		})
	}
	if r := s.VoltWatt; r != nil {
		add("Volt-watt: the most that may be fed in", voltsLabel, wattsLabel, r.Curve.Scale(1, -perPercent), func(p GridPoint) (der.Point, bool) {
			return der.Point{X: p.Volts, Y: p.Watts}, p.Watts <= 0 && g.ordinary(p) && !g.drooping(p)
		})
	}
	if r := s.WattVar; r != nil {
		add("Watt-var", wattsLabel, varsLabel, r.Curve.Scale(perPercent, perPercent), byWatts)
	}
	if r := s.WattCosPhi; r != nil {
		var curve der.Curve
		for percent := -100.0; percent <= 100; percent += 5 {
			y, watts := r.Curve.At(percent), percent*perPercent
			curve = append(curve, der.Point{X: watts, Y: math.Copysign(watts*math.Tan(math.Acos(max(1-math.Abs(y), 0.01))), y)})
		}
		add("Watt-cos φ", wattsLabel, varsLabel, curve, byWatts)
	}
	if curve, from := g.droop(); curve != nil {
		add("Frequency droop", hertzLabel, wattsLabel, curve, func(p GridPoint) (der.Point, bool) {
			capped := s.VoltWatt != nil && s.VoltWatt.Curve.At(p.Volts) < 100
			return der.Point{X: p.Hertz, Y: p.Watts}, p.T >= from && g.ordinary(p) && !capped
		})
	}
	charts = g.appendRegions(charts, "Voltage ride-through", voltsLabel, s.OverVolts, s.UnderVolts, func(p GridPoint) float64 { return p.Volts })
	return g.appendRegions(charts, "Frequency ride-through", hertzLabel, s.OverHertz, s.UnderHertz, func(p GridPoint) float64 { return p.Hertz })
}

// ordinary leaves out the deep sags, in which other functions rule and which would crowd a curve into a corner.
func (g *GridSupport) ordinary(p GridPoint) bool {
	return p.Volts > 0.8*float64(g.settings.Ratings.Volts)
}

// drooping says that the frequency is outside the dead band, where the power belongs on the droop's chart.
func (g *GridSupport) drooping(p GridPoint) bool {
	over, under := g.settings.OverFrequency, g.settings.UnderFrequency
	return over != nil && p.Hertz > float64(over.Start) || under != nil && p.Hertz < float64(under.Start)
}

// widen continues a curve, which is flat beyond its ends, as far as the measurements go.
func widen(c der.Curve, measured []der.Point) der.Curve {
	if len(c) == 0 || len(measured) == 0 {
		return c
	}
	byX := func(a, b der.Point) int { return cmp.Compare(a.X, b.X) }
	if least := slices.MinFunc(measured, byX).X; least < c[0].X {
		c = slices.Insert(slices.Clone(c), 0, der.Point{X: least, Y: c[0].Y})
	}
	if most, last := slices.MaxFunc(measured, byX).X, c[len(c)-1]; most > last.X {
		c = append(c, der.Point{X: most, Y: last.Y})
	}
	return c
}

// droop returns the curve through the power that flowed when the frequency first left the dead band, and that time.
func (g *GridSupport) droop() (curve der.Curve, from time.Duration) {
	r, over, under := g.settings.Ratings, g.settings.OverFrequency, g.settings.UnderFrequency
	before := -r.Watts()
	for _, p := range g.points {
		if g.drooping(p) {
			break
		}
		before, from = p.Watts, p.T
	}
	for _, side := range []struct {
		*der.Droop
		end float64
	}{{under, -float64(r.DischargeWatts)}, {over, float64(r.ChargeWatts)}} {
		if side.Droop == nil {
			continue
		}
		reference := r.Watts()
		if side.Momentary {
			reference = math.Abs(before)
		}
		curve = append(curve, der.Point{X: float64(side.Start), Y: before})
		if perHertz := side.Slope(r.Hertz) / 100 * reference; perHertz > 0 {
			const shown = 3 // hertz past the start
			span := min(max((side.end-before)/perHertz, -shown), shown)
			curve = append(curve, der.Point{X: float64(side.Start) + span, Y: before + span*perHertz})
		}
	}
	if curve == nil {
		return nil, 0
	}
	return curve.Scale(1, 1), from
}

// appendRegions charts the boundaries, and how long into each disturbance the vehicle still fed the grid.
func (g *GridSupport) appendRegions(charts []GridChart, title, label string, over, under der.Regions, value func(GridPoint) float64) []GridChart {
	chart := GridChart{Title: title + ": while feeding the grid", XLabel: "Length of the disturbance (s)", YLabel: label}
	high, low := math.Inf(1), math.Inf(-1)
	for i, c := range []GridCurve{
		{"must trip", over.MustTrip}, {"momentary cessation", over.Cease}, {"may trip", over.MayTrip},
		{"must trip", under.MustTrip}, {"momentary cessation", under.Cease}, {"may trip", under.MayTrip},
	} {
		for _, p := range c.Points {
			if i < 3 {
				high = min(high, p.Y)
			} else {
				low = max(low, p.Y)
			}
		}
		if len(c.Points) > 0 {
			chart.Commanded = append(chart.Commanded, c)
		}
	}
	var began timeline.Optional[time.Duration]
	for _, p := range g.points {
		if v := value(p); v >= low && v <= high {
			began.Valid = false
			continue
		}
		if !began.Valid {
			began = timeline.Some(p.T)
		}
		if p.Watts < -g.settings.Ratings.Watts()/100 {
			chart.Measured = append(chart.Measured, der.Point{X: (p.T - began.Value).Seconds(), Y: value(p)})
		}
	}
	if chart.Commanded == nil {
		return charts
	}
	var longest der.Point // a region has no end in time
	for _, c := range chart.Commanded {
		longest.X = max(longest.X, c.Points[len(c.Points)-1].X)
	}
	for i, c := range chart.Commanded {
		chart.Commanded[i].Points = widen(slices.Clip(c.Points), []der.Point{c.Points[0], longest})
	}
	return append(charts, chart)
}
