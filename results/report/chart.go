package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"v2gbench/results/signals"
	"v2gbench/stack/der"
)

// The plotting area within a chart's 480 by 250 units.
const (
	plotLeft, plotRight = 56, 460
	plotTop, plotBottom = 24, 212
)

// A chart is a figure of lines and dots, ready for the template.
type chart struct {
	Title, Caption string
	XTitle, YTitle string
	XTicks, YTicks []tick
	Plots          []plot
	durations      bool // x is in seconds, over several powers of ten
}

type tick struct {
	At   float64
	Text string
}

type xy struct{ x, y float64 }

// A plot is one line of a chart, or with the pen "dots" its points.
type plot struct {
	Label, Pen string
	Path       string
	points     []xy
}

// draw fits the axes to the plots, and to the points that they must take in besides.
func (c chart) draw(besides ...xy) chart {
	for _, p := range c.Plots {
		besides = append(besides, p.points...)
	}
	low, high := bounds(besides)
	var x, y func(float64) float64
	x, c.XTicks = axis(low.x, high.x, plotLeft, plotRight, 8)
	if c.durations {
		x, c.XTicks = durationAxis(high.x)
	}
	y, c.YTicks = axis(low.y, high.y, plotBottom, plotTop, 5)
	for i, p := range c.Plots {
		var path strings.Builder
		dots := strings.Contains(p.Pen, "dots")
		drawn := map[xy]bool{}
		for j, at := range p.points {
			if !dots {
				fmt.Fprintf(&path, "%s%.1f %.1f", choose(j == 0, "M", "L"), x(at.x), y(at.y))
			} else if at = (xy{math.Round(x(at.x)), math.Round(y(at.y))}); !drawn[at] {
				drawn[at] = true
				fmt.Fprintf(&path, "M%.0f %.0fh0", at.x, at.y)
			}
		}
		c.Plots[i].Path = path.String()
	}
	return c
}

// axis widens a range to round numbers, about so many steps apart, and maps it onto the units from first to last.
func axis(low, high, first, last, steps float64) (place func(float64) float64, ticks []tick) {
	wanted := max(high-low, 1e-3, 1e-6*math.Abs(high)) / steps
	step := math.Pow(10, math.Floor(math.Log10(wanted)))
	for _, factor := range []float64{2, 2.5, 2} {
		if step < wanted {
			step *= factor
		}
	}
	from := math.Floor(low / step)
	count := max(1, math.Ceil(high/step)-from)
	place = func(v float64) float64 { return first + (v/step-from)/count*(last-first) }
	for i := 0.0; i <= min(count, 2*steps); i++ {
		ticks = append(ticks, tick{math.Round(place((from + i) * step)), number((from + i) * step)})
	}
	return place, ticks
}

// durationAxis is logarithmic from a tenth of a second on, and still has a place for zero.
func durationAxis(longest float64) (place func(float64) float64, ticks []tick) {
	stretch := func(s float64) float64 { return math.Log1p(max(s, 0) / 0.03) }
	place = func(s float64) float64 { return plotLeft + stretch(s)/stretch(max(longest, 1))*(plotRight-plotLeft) }
	for _, s := range []float64{0, 0.1, 1, 10, 100, 1000} {
		if s <= max(longest, 1) {
			ticks = append(ticks, tick{math.Round(place(s)), number(s)})
		}
	}
	return place, ticks
}

// attenuation draws what the chargers reported in SLAC, the latest first.
func (f *facts) attenuation() []chart {
	if len(f.profiles) == 0 {
		return nil
	}
	c := chart{
		Title: "Attenuation by carrier group", XTitle: "carrier group", YTitle: "dB",
		Caption: "From each CM_ATTEN_CHAR.IND. The lower it is, the better that charger hears the vehicle.",
	}
	if f.profileCount > len(f.profiles) {
		c.Caption += fmt.Sprintf(" These are the last %d of %d.", len(f.profiles), f.profileCount)
	}
	for i, pen := range [maxProfiles]string{"evse", "l2", "l3", "measured", "l2 dashed", "l3 dashed"} {
		if i == len(f.profiles) {
			break
		}
		p := f.profiles[len(f.profiles)-1-i]
		line := plot{Pen: pen, Label: fmt.Sprintf("%v at %s: mean %.1f dB", p.charger, clock(p.t.Seconds()), p.groups.Mean())}
		for group, decibels := range p.groups {
			line.points = append(line.points, xy{float64(group + 1), float64(decibels)})
		}
		c.Plots = append(c.Plots, line)
	}
	return []chart{c.draw(xy{0, 0}, xy{0, 40})}
}

// gridCharts draws each function of AC DER: the commanded curves as lines, and the response as dots.
func gridCharts(functions []signals.GridChart) (charts []chart) {
	pens := map[string]string{"must trip": "fails", "may trip": "l2 dashed", "momentary cessation": "l3 dashed"}
	for _, f := range functions {
		c := chart{Title: f.Title, XTitle: f.XLabel, YTitle: f.YLabel, durations: strings.HasSuffix(f.XLabel, "(s)")}
		for _, line := range f.Commanded {
			named := slices.ContainsFunc(c.Plots, func(p plot) bool { return p.Label == line.Name })
			c.Plots = append(c.Plots, plot{Label: choose(named, "", line.Name), Pen: cmp.Or(pens[line.Name], "evse"), points: finite(line.Points)})
		}
		switch measured := finite(f.Measured); {
		case len(measured) == 0:
			c.Caption = "The record has no response to put on this chart."
		case c.durations:
			c.Plots = append(c.Plots, plot{Label: "response", Pen: "ev dots", points: measured})
		default:
			c.Plots = append(c.Plots, plot{Label: "response on its way", Pen: "ev dots passing", points: measured},
				plot{Label: "where it stayed", Pen: "ev dots", points: steady(measured)})
		}
		charts = append(charts, c.draw())
	}
	return charts
}

func finite(points []der.Point) (list []xy) {
	for _, p := range points {
		if sum := p.X + p.Y; !math.IsNaN(sum) && !math.IsInf(sum, 0) {
			list = append(list, xy{p.X, p.Y})
		}
	}
	return list
}

// steady returns the points that lie, with the three before them, within a fiftieth of the whole spread.
func steady(points []xy) (list []xy) {
	low, high := bounds(points)
	for i := 3; i < len(points); i++ {
		if from, to := bounds(points[i-3 : i+1]); to.x-from.x <= (high.x-low.x)/50 && to.y-from.y <= (high.y-low.y)/50 {
			list = append(list, points[i])
		}
	}
	return list
}

// bounds returns the corners of the box around the points.
func bounds(points []xy) (low, high xy) {
	for i, at := range points {
		if i == 0 {
			low, high = at, at
		}
		low, high = xy{min(low.x, at.x), min(low.y, at.y)}, xy{max(high.x, at.x), max(high.y, at.y)}
	}
	return low, high
}
