package rules

import (
	"math"
	"strconv"
	"time"

	"v2gbench/results/timeline"
)

// A measurement is a value in the unit of its rule. The truth lies within uncertainty of it, either way.
type measurement struct{ value, uncertainty float64 }

// A comparison is a measurement set against a limit.
type comparison struct {
	measurement
	limit  float64
	excess float64 // how far the value lies on the wrong side; negative on the right one
	made   bool
}

func (m measurement) atMost(limit float64) comparison {
	return comparison{m, limit, m.value - limit, true}
}

func (m measurement) atLeast(limit float64) comparison {
	return comparison{m, limit, limit - m.value, true}
}

// within compares with the nearer of two limits.
func (m measurement) within(low, high float64) comparison {
	if m.value-low < high-m.value {
		return m.atLeast(low)
	}
	return m.atMost(high)
}

// suspect says that the limit was or may have been crossed, so there is something to report.
func (c comparison) suspect() bool { return c.excess+c.uncertainty > rounding }

// certain says that the limit was crossed by more than the error bar.
func (c comparison) certain() bool { return c.excess-c.uncertainty > rounding }

// rounding keeps a value that equals its limit on the right side of it.
const rounding = 1e-9

// elapsed measures from one stamp to another in milliseconds.
// Across a step of the capturing clock it gives a value that is suspect of nothing.
func (j *Judge) elapsed(from, to timeline.Stamp) measurement {
	if j.clockStep.Valid && j.clockStep.Value >= from.T {
		return measurement{value: math.NaN()}
	}
	return measurement{ms(to.T - from.T), ms(from.Uncertainty + to.Uncertainty)}
}

func ms(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// inSeconds divides once, so that 10.8225 s prints as that.
func inSeconds(d time.Duration) float64 { return float64(d) / float64(time.Second) }

// span writes milliseconds as people say them: 312 ms, 25.4 ms, 19.4 s.
func span(milliseconds float64) string {
	switch size := math.Abs(milliseconds); {
	case size >= 10_000:
		return decimal(milliseconds/1000, 1) + " s"
	case size >= 1000:
		return decimal(milliseconds/1000, 3) + " s"
	case size >= 100:
		return decimal(milliseconds, 0) + " ms"
	}
	return decimal(milliseconds, 1) + " ms"
}

// decimal writes a value with at most so many places.
func decimal(value float64, places int) string {
	return strconv.FormatFloat(rounded(value, places), 'f', -1, 64)
}

func rounded(value float64, places int) float64 {
	scale := math.Pow10(places)
	if r := math.Round(value*scale) / scale; !math.IsInf(r, 0) {
		return r
	}
	return value
}
