package soak

import (
	"math"
	"slices"
)

// A Timing is one time over all attempts, in milliseconds. Percentiles go by nearest rank.
type Timing struct {
	Name string  `json:"name"`
	N    int     `json:"n"`
	Min  float64 `json:"min"`
	P50  float64 `json:"p50"`
	P90  float64 `json:"p90"`
	P99  float64 `json:"p99"`
	Max  float64 `json:"max"`
	// Slowest is the cycle that took Max.
	Slowest int `json:"slowest_cycle"`
	// Drift is the median of the last fifth less that of the first. It is nil with fewer than 10 values.
	Drift *float64 `json:"drift"`
	// Drifting says that the drift is over a tenth and over 1 ms, and too steady to be chance.
	Drifting bool `json:"drifting"`
}

// maxPoints is how many values of a timing are kept. Past it every second one goes, and so on.
const maxPoints = 1 << 14

type point struct {
	cycle int32
	ms    float32
}

// A series is a timing by cycle, in bounded memory. Its count and its extremes stay exact.
type series struct {
	Timing
	points []point
	stride int
}

func (s *series) add(cycle int, ms float64) {
	if s.N == 0 {
		s.Min, s.stride = ms, 1
	}
	if s.Min = min(s.Min, ms); s.N == 0 || ms > s.Max {
		s.Max, s.Slowest = ms, cycle
	}
	if len(s.points) == maxPoints {
		for i := range maxPoints / 2 {
			s.points[i] = s.points[2*i]
		}
		s.points, s.stride = s.points[:maxPoints/2], s.stride*2
	}
	if s.N%s.stride == 0 {
		s.points = append(s.points, point{int32(cycle), float32(ms)})
	}
	s.N++
}

func sortedValues(points []point) []float64 {
	values := make([]float64, len(points))
	for i, p := range points {
		values[i] = float64(p.ms)
	}
	slices.Sort(values)
	return values
}

func percentile(sorted []float64, p int) float64 { return rounded(sorted[(len(sorted)*p+99)/100-1]) }

func (s *series) timing() Timing {
	t, all := s.Timing, sortedValues(s.points)
	t.P50, t.P90, t.P99 = percentile(all, 50), percentile(all, 90), percentile(all, 99)
	if fifth := len(all) / 5; fifth >= 2 {
		// With some thirty timings in a report, four standard deviations cry wolf about once in 500 soaks.
		const sure = 4
		early, late := sortedValues(s.points[:fifth]), sortedValues(s.points[len(all)-fifth:])
		drift := rounded(percentile(late, 50) - percentile(early, 50))
		t.Drift, t.Drifting = &drift, math.Abs(drift) > max(percentile(early, 50)/10, 1) && math.Abs(rankScore(early, late)) > sure
	}
	return t
}

// rankScore is the Mann-Whitney statistic of two sorted samples, in standard deviations.
func rankScore(a, b []float64) float64 {
	var u float64
	below, upTo := 0, 0
	for _, x := range b {
		for below < len(a) && a[below] < x {
			below++
		}
		for upTo < len(a) && a[upTo] <= x {
			upTo++
		}
		u += float64(below+upTo) / 2
	}
	n, m := float64(len(a)), float64(len(b))
	return (u - n*m/2) / math.Sqrt(n*m*(n+m+1)/12)
}
