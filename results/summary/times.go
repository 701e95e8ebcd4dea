package summary

import (
	"maps"
	"slices"
	"time"
)

// maxDistinct is how many different times are kept to the microsecond. Past it they are cut to three digits.
const maxDistinct = 1 << 13

// A spread is a bounded histogram of response times.
type spread struct {
	first   time.Duration
	n       int
	longest time.Duration
	counts  map[time.Duration]int
	coarse  bool
}

func (s *spread) add(d time.Duration) {
	d = d.Round(time.Microsecond)
	s.n++
	s.longest = max(s.longest, d)
	s.counts[s.bucket(d)]++
	if len(s.counts) > maxDistinct && !s.coarse {
		fine := s.counts
		s.coarse, s.counts = true, map[time.Duration]int{}
		for d, n := range fine {
			s.counts[s.bucket(d)] += n
		}
	}
}

func (s *spread) bucket(d time.Duration) time.Duration {
	step := time.Microsecond
	for s.coarse && d/step >= 1000 {
		step *= 10
	}
	return d.Truncate(step)
}

func (s *spread) times() ResponseTimes {
	sorted := slices.Sorted(maps.Keys(s.counts))
	percentile := func(p int) float64 {
		rank := (s.n*p + 99) / 100
		for _, d := range sorted {
			if rank -= s.counts[d]; rank <= 0 {
				return milliseconds(d)
			}
		}
		return 0
	}
	return ResponseTimes{N: s.n, P50: percentile(50), P99: percentile(99), Max: milliseconds(s.longest), First: s.first.Seconds()}
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
