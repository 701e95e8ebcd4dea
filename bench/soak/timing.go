package soak

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
)

// A Timing is one time over all cycles, in milliseconds. Percentiles go by nearest rank, to three digits.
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
	// Drift is the median of the last fifth less that of the first. It is nil unless each has two values.
	Drift *float64 `json:"drift"`
	// Drifting says that the drift is over a tenth and over 1 ms, and too steady to be chance.
	Drifting bool `json:"drifting"`
}

// maxPoints is how many values of a timing are kept by cycle. Past it one of each two goes, and so on.
const maxPoints = 1 << 11

type point struct {
	cycle int32
	ms    float32
}

// A series is a timing in bounded memory: every value counted to three digits, and a sample of them by cycle.
type series struct {
	Timing
	counts map[float32]int32
	points []point
	stride int
	// The sample is drawn, since every second value would miss what happens in every other cycle.
	chance *rand.Rand
}

func (s *series) add(cycle int, ms float64) {
	if s.N == 0 {
		s.Min, s.stride, s.counts, s.chance = ms, 1, map[float32]int32{}, rand.New(rand.NewPCG(1, 1))
	}
	if s.Min = min(s.Min, ms); s.N == 0 || ms > s.Max {
		s.Max, s.Slowest = ms, cycle
	}
	cut, _ := strconv.ParseFloat(strconv.FormatFloat(ms, 'g', 3, 64), 32)
	s.counts[float32(cut)]++
	if s.N == maxPoints*s.stride {
		for i := range maxPoints / 2 {
			s.points[i] = s.points[2*i+s.chance.IntN(2)]
		}
		s.points, s.stride = s.points[:maxPoints/2], s.stride*2
	}
	if p, place := (point{int32(cycle), float32(ms)}), s.N%s.stride; place == 0 {
		s.points = append(s.points, p)
	} else if s.chance.IntN(place+1) == 0 {
		s.points[len(s.points)-1] = p
	}
	s.N++
}

func (s *series) percentile(p int) float64 {
	rank := (s.N*p + 99) / 100
	for _, ms := range slices.Sorted(maps.Keys(s.counts)) {
		if rank -= int(s.counts[ms]); rank <= 0 {
			return min(max(rounded(float64(ms)), s.Min), s.Max)
		}
	}
	return s.Max
}

func sortedValues(points []point) []float64 {
	values := make([]float64, len(points))
	for i, p := range points {
		values[i] = float64(p.ms)
	}
	slices.Sort(values)
	return values
}

func median(sorted []float64) float64 { return sorted[(len(sorted)-1)/2] }

// timing takes the drift between the cycles up to earlyUntil and those past lateAfter.
func (s *series) timing(earlyUntil, lateAfter int) Timing {
	t := s.Timing
	t.P50, t.P90, t.P99 = s.percentile(50), s.percentile(90), s.percentile(99)
	past := func(cycle int) int {
		i, _ := slices.BinarySearchFunc(s.points, cycle+1, func(p point, cycle int) int { return int(p.cycle) - cycle })
		return i
	}
	if early, late := sortedValues(s.points[:past(earlyUntil)]), sortedValues(s.points[past(lateAfter):]); min(len(early), len(late)) >= 2 {
		// With some thirty timings in a report, four standard deviations cry wolf about once in 500 soaks.
		const sure = 4
		drift := rounded(median(late) - median(early))
		t.Drift, t.Drifting = &drift, math.Abs(drift) > max(median(early)/10, 1) && math.Abs(rankScore(early, late)) > sure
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
