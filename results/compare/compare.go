// Package compare says where two sessions part ways, in sequence, fields and timing.
// It leaves out what differs between any two: session ids, clocks, nonces, measurements, and how often a loop went round.
package compare

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"v2gbench/results/rules"
)

// formatVersion is the version of a [Comparison]'s JSON.
const formatVersion = 1

// A Comparison is the differences between sessions A and B, each list in the order of the session.
type Comparison struct {
	Format int  `json:"format"`
	A      Side `json:"a"`
	B      Side `json:"b"`
	// Parting is the first difference in sequence that a session did not get over, or else the first of all. It is nil when
	// both went through the same steps.
	Parting  *Difference  `json:"parting"`
	Sequence []Difference `json:"sequence"`
	Fields   []Difference `json:"fields"`
	Timing   []Difference `json:"timing"`
}

// A Side is one of the two records. Its verdict and cause are those of the whole record.
type Side struct {
	Name      string        `json:"name"`
	Simulated bool          `json:"simulated"`
	Session   int           `json:"session"` // which was compared, from 1; 0 if it has none
	Sessions  int           `json:"sessions"`
	Verdict   rules.Verdict `json:"verdict"`
	Cause     *rules.Cause  `json:"cause"`
	Notes     []string      `json:"notes"`
}

// A Difference is what each side has at one place. A side that has nothing there is empty.
type Difference struct {
	// Step is the message or event; for a difference in sequence, the last that both have.
	Step  string `json:"step"`
	Field string `json:"field,omitempty"` // a path in the message, or what was timed
	A     string `json:"a"`
	B     string `json:"b"`
	// When it was on each side, in seconds since its start.
	TA float64 `json:"t_a"`
	TB float64 `json:"t_b"`

	decisive bool // the two sessions did not come together again
}

// Compare lines up two outlines.
func Compare(a, b *Outline) *Comparison {
	c := &Comparison{Format: formatVersion, A: a.side, B: b.side, Sequence: []Difference{}, Fields: []Difference{}, Timing: []Difference{}}
	for lane := range a.lanes {
		// A record that could not see a layer says nothing of it.
		if a.sees[lane] && b.sees[lane] {
			decides := lane == laneMessages || lane < laneMessages && (a.side.Session == 0 || b.side.Session == 0)
			c.lane(a.lanes[lane], b.lanes[lane], [2]*step{a.before(lane), b.before(lane)}, decides)
		}
	}
	for _, list := range [][]Difference{c.Sequence, c.Fields, c.Timing} {
		slices.SortStableFunc(list, func(x, y Difference) int { return cmp.Compare(x.TA+x.TB, y.TA+y.TB) })
	}
	if len(c.Sequence) > 0 {
		c.Parting = &c.Sequence[max(0, slices.IndexFunc(c.Sequence, func(d Difference) bool { return d.decisive }))]
	}
	return c
}

// lane walks the longest sequence of steps that both sides have.
func (c *Comparison) lane(a, b []*step, last [2]*step, decides bool) {
	common := make([][]uint16, len(a)+1)
	for i := len(a); i >= 0; i-- {
		common[i] = make([]uint16, len(b)+1)
		for j := len(b) - 1; j >= 0 && i < len(a); j-- {
			if common[i][j] = max(common[i+1][j], common[i][j+1]); a[i].key == b[j].key {
				common[i][j] = common[i+1][j+1] + 1
			}
		}
	}
	fromA, fromB, i, j := 0, 0, 0, 0
	for i < len(a) && j < len(b) {
		switch {
		case a[i].key == b[j].key:
			c.apart(last, a[fromA:i], b[fromB:j], decides && a[i].key == "SessionStop")
			c.together(a[i], b[j])
			last = [2]*step{a[i], b[j]}
			i, j = i+1, j+1
			fromA, fromB = i, j
		case common[i+1][j] >= common[i][j+1]:
			i++
		default:
			j++
		}
	}
	c.apart(last, a[fromA:], b[fromB:], decides)
}

// apart reports the steps that each side took alone, after the last that both took.
func (c *Comparison) apart(last [2]*step, a, b []*step, decisive bool) {
	if len(a)+len(b) == 0 {
		return
	}
	c.Sequence = append(c.Sequence, Difference{
		Step: last[0].name, A: names(a), B: names(b), TA: moment(last[0], a), TB: moment(last[1], b), decisive: decisive,
	})
}

func moment(last *step, next []*step) float64 {
	if len(next) > 0 {
		return next[0].first.Seconds()
	}
	return last.last.Seconds()
}

func names(steps []*step) (text string) {
	const shown = 6
	for i, s := range steps {
		switch {
		case i == shown:
			return fmt.Sprintf("%s and %d more", text, len(steps)-shown)
		case i > 0:
			text += ", "
		}
		text += s.name
	}
	return text
}

// together compares one step that both sides took.
func (c *Comparison) together(a, b *step) {
	if a.request == nil && a.response == nil {
		return
	}
	if a.outcome() != b.outcome() {
		c.Sequence = append(c.Sequence, Difference{
			Step: a.name + "Req", A: a.outcome(), B: b.outcome(), TA: a.last.Seconds(), TB: b.last.Seconds(), decisive: true,
		})
	}
	c.fields(a, b)
	// Smaller differences than these are found between any two sessions of the same devices.
	c.timing(a, b, "wait before the request", a.wait, b.wait, time.Second/2)
	c.timing(a, b, "longest response", a.longest, b.longest, 100*time.Millisecond)
	if !a.charging() && max(a.count, b.count) > 1 {
		c.timing(a, b, "duration of the loop", a.last-a.first, b.last-b.first, 2*time.Second)
	}
}

// timing reports two times if one is at least twice the other, and more than a margin longer. Zero is not known.
func (c *Comparison) timing(a, b *step, what string, timeA, timeB, margin time.Duration) {
	if short, long := min(timeA, timeB), max(timeA, timeB); short > 0 && long >= 2*short && long-short > margin {
		text := func(d time.Duration) string { return fmt.Sprintf("%.1f ms", d.Seconds()*1000) }
		c.Timing = append(c.Timing, Difference{Step: a.name, Field: what, A: text(timeA), B: text(timeB), TA: a.first.Seconds(), TB: b.first.Seconds()})
	}
}
