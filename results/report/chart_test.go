package report

import (
	"math"
	"strings"
	"testing"

	"v2gbench/results/signals"
	"v2gbench/stack/der"
)

func TestResponseLiesOverTheCommandedCurve(t *testing.T) {
	on, passing := der.Point{X: 250, Y: 2000}, der.Point{X: 250, Y: 500}
	c := gridCharts([]signals.GridChart{{
		Commanded: []signals.GridCurve{{Name: "commanded", Points: der.Curve{{X: 230}, on, {X: 270, Y: 4000}}}},
		Measured:  []der.Point{passing, {X: math.NaN()}, on, on, on, on, on},
	}})[0]
	var paths []string
	for _, p := range c.Plots {
		paths = append(paths, p.Path)
	}
	if got := strings.Join(paths, " | "); got != "M56.0 212.0L258.0 118.0L460.0 24.0 | M258 189h0M258 118h0 | M258 118h0" {
		t.Errorf("the curve, the response and its steady part are %s", got)
	}
}

func TestAnyRangeGetsAnAxis(t *testing.T) {
	for _, r := range [][2]float64{{0, 0}, {50, 50}, {-7200, 3600}, {49.8, 51.2}, {1e130, 1e130}, {-1e130, 1e130}} {
		place, ticks := axis(r[0], r[1], 0, 100, 5)
		if low, high := place(r[0]), place(r[1]); len(ticks) < 2 || len(ticks) > 11 || !(low >= 0 && low <= high && high <= 100) {
			t.Errorf("%v lies from %v to %v, with ticks %v", r, low, high, ticks)
		}
	}
}
