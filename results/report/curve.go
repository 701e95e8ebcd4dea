package report

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"time"
)

const (
	maxPoints    = 6144 // of one curve, before it is thinned to half of that
	recentPoints = 128  // are never thinned, so that a finding can still claim them
	maxStates    = 250  // different names on one curve
)

// A point holds until the next one. Its value is NaN where the curve breaks off.
type point struct {
	n int // orders points of the same time
	t time.Duration
	v float64
}

// A trace says where and how the view draws a curve.
type trace struct {
	Lane  string `json:"lane"`
	Label string `json:"label"`
	Pen   string `json:"pen"`
}

// A curve is a quantity over time, or a state, whose values then count into states.
type curve struct {
	trace
	states []string
	points []point
	count  int
	bucket time.Duration // within which only the extremes are left; 0 while nothing is left out
}

// hold sets the value from t on.
func (c *curve) hold(t time.Duration, v float64) {
	if math.IsInf(v, 0) {
		v = math.NaN()
	}
	last := math.NaN()
	if len(c.points) > 0 {
		last = c.points[len(c.points)-1].v
	}
	if v != last && (!math.IsNaN(v) || !math.IsNaN(last)) {
		c.add(t, v)
	}
}

func (c *curve) end(t time.Duration) { c.hold(t, math.NaN()) }

// enter sets the state from t on. An empty one ends the curve.
func (c *curve) enter(t time.Duration, state string) {
	state = shorten(state, 80)
	i := slices.Index(c.states, state)
	if state == "" || i < 0 && len(c.states) == maxStates {
		c.end(t)
		return
	}
	if i < 0 {
		i, c.states = len(c.states), append(c.states, state)
	}
	c.hold(t, float64(i))
}

func (c *curve) add(t time.Duration, v float64) {
	c.count++
	if c.points = append(c.points, point{c.count, t, v}); len(c.points) < maxPoints {
		return
	}
	// Buckets only ever double, so thinning again gives what thinning once would have.
	old, recent := c.points[:maxPoints-recentPoints], c.points[maxPoints-recentPoints:]
	c.bucket = max(c.bucket, time.Second/64)
	for old = extremes(old, c.bucket); len(old) > maxPoints/2; old = extremes(old, c.bucket) {
		c.bucket *= 2
	}
	c.points = append(old, recent...)
}

// extremes keeps, in place, each bucket's lowest, highest and last point and its first break.
// The point after each stays too, so that a spike is no wider than it was.
func extremes(points []point, bucket time.Duration) []point {
	kept, follows := points[:0], true
	for start, end := 0, 0; start < len(points); start = end {
		low, high, gap := -1, -1, -1
		for index := points[start].t / bucket; end < len(points) && points[end].t/bucket == index; end++ {
			switch v := points[end].v; {
			case math.IsNaN(v):
				if gap < 0 {
					gap = end
				}
			case low < 0:
				low, high = end, end
			case v < points[low].v:
				low = end
			case v > points[high].v:
				high = end
			}
		}
		for i := start; i < end; i++ {
			extreme := i == low || i == high || i == gap
			if extreme || follows || i == end-1 {
				kept = append(kept, points[i])
			}
			follows = extreme
		}
	}
	return kept
}

func (c *curve) recent() []point { return slices.Clone(c.points[max(0, len(c.points)-recentPoints):]) }

// A series is a curve as the view gets it.
type series struct {
	ID int `json:"id"`
	trace
	States []string `json:"states,omitempty"`
	Bucket float64  `json:"bucket,omitempty"`
	Points points   `json:"points"`
}

type points []point

// merged returns the points from a time on, in order and each once.
func merged(from time.Duration, lists ...[]point) points {
	var all points
	for _, list := range lists {
		first, _ := slices.BinarySearchFunc(list, from, func(p point, t time.Duration) int { return cmp.Compare(p.t, t) })
		all = append(all, list[first:]...)
	}
	slices.SortFunc(all, func(a, b point) int { return a.n - b.n })
	return slices.CompactFunc(all, func(a, b point) bool { return a.n == b.n })
}

// MarshalJSON writes times and values in turn.
func (list points) MarshalJSON() ([]byte, error) {
	out := append(make([]byte, 0, 16*len(list)+2), '[')
	for i, p := range list {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(strconv.AppendFloat(out, seconds(p.t), 'f', -1, 64), ',')
		if math.IsNaN(p.v) {
			out = append(out, "null"...)
		} else {
			out = strconv.AppendFloat(out, p.v, 'g', 6, 64)
		}
	}
	return append(out, ']'), nil
}

// seconds cuts a time to the microsecond, which is what the view is given.
func seconds(t time.Duration) float64 { return float64(t.Microseconds()) / 1e6 }
