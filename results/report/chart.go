package report

import (
	"fmt"
	"math"
	"strings"
)

// The plotting area within a chart's 480 by 250 units.
const (
	plotLeft, plotRight = 44, 468
	plotTop, plotBottom = 24, 212
)

// A chart is a figure of lines and dots, ready for the template.
type chart struct {
	Title, Caption string
	XTitle, YTitle string
	XTicks, YTicks []tick
	Plots          []plot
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
	low, high := xy{math.Inf(1), math.Inf(1)}, xy{math.Inf(-1), math.Inf(-1)}
	for _, p := range append([]plot{{points: besides}}, c.Plots...) {
		for _, at := range p.points {
			low, high = xy{min(low.x, at.x), min(low.y, at.y)}, xy{max(high.x, at.x), max(high.y, at.y)}
		}
	}
	var x, y func(float64) float64
	x, c.XTicks = axis(low.x, high.x, plotLeft, plotRight, 8)
	y, c.YTicks = axis(low.y, high.y, plotBottom, plotTop, 5)
	for i, p := range c.Plots {
		var path strings.Builder
		dots := strings.Contains(p.Pen, "dots")
		for j, at := range p.points {
			fmt.Fprintf(&path, choose(dots, "M%.1f %.1fh0", choose(j == 0, "M%.1f %.1f", "L%.1f %.1f")), x(at.x), y(at.y))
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
