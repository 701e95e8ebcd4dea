package report

import (
	"cmp"
	"encoding/json"
	"io"
	"iter"
	"slices"
	"time"

	"v2gbench/results/rules"
	"v2gbench/results/summary"
)

// formatVersion is the version of [Data].
const formatVersion = 1

// Data is what the view's append takes, as JSON. It replaces what the view holds from its start on.
type Data struct {
	// Next is the time to ask from for what follows.
	Next time.Duration `json:"-"`
	// Findings and Cause are for the caller to fill in. With nil Findings the view keeps those that it has.
	Findings []rules.Finding `json:"findings"`
	Cause    *rules.Cause    `json:"cause,omitempty"`
	drawing
}

type drawing struct {
	Format int        `json:"format"`
	From   float64    `json:"from"`
	Until  float64    `json:"until"`
	Series []series   `json:"series"`
	Items  []item     `json:"items,omitzero"`
	Shapes [][]string `json:"shapes"` // the names of fields, which many items share
}

// Data returns what has been kept from a time on. It shares nothing that the Builder will change.
func (b *Builder) Data(from time.Duration) *Data {
	from = from.Truncate(time.Microsecond)
	d, describer := b.curvesFrom(from), newDescriber()
	d.Items = slices.AppendSeq([]item{}, b.items(from, describer))
	d.Shapes = describer.shapes
	return d
}

// writeData writes all of the Data with one item in memory at a time: together they would outweigh the rest of a run.
// The encoder escapes <, so the text cannot close an element.
func (b *Builder) writeData(w io.Writer, s *summary.Summary, seen func(*item)) error {
	if _, err := io.WriteString(w, `{"items":[`); err != nil {
		return err
	}
	describer, encoder, separator := newDescriber(), json.NewEncoder(w), ""
	for it := range b.items(0, describer) {
		seen(&it)
		if _, err := io.WriteString(w, separator); err != nil {
			return err
		}
		if err := encoder.Encode(&it); err != nil {
			return err
		}
		separator = ","
	}
	rest := b.curvesFrom(0)
	rest.Findings, rest.Cause, rest.Shapes = s.Findings, s.Cause, describer.shapes
	text, err := json.Marshal(rest)
	if err == nil {
		_, err = io.WriteString(w, "],")
	}
	if err == nil {
		_, err = w.Write(text[len("{"):])
	}
	return err
}

func (b *Builder) curvesFrom(from time.Duration) *Data {
	d := &Data{Next: b.now, drawing: drawing{Format: formatVersion, From: seconds(from), Until: seconds(b.now), Series: []series{}}}
	for id, c := range b.curves {
		lists := [][]point{c.points}
		for _, near := range b.closeUps {
			if id < len(near.points) {
				lists = append(lists, near.points[id])
			}
		}
		if list := merged(from, lists...); len(list) > 0 {
			d.Series = append(d.Series, series{id, c.trace, slices.Clone(c.states), c.bucket.Seconds(), list})
		}
	}
	return d
}

// items describes the entries of all lanes, in order of time.
func (b *Builder) items(from time.Duration, describer *describer) iter.Seq[item] {
	type placed struct {
		*entry
		lane string
	}
	var all []placed
	for i := range b.lanes {
		var claimed [][]entry
		for _, near := range b.closeUps {
			claimed = append(claimed, near.entries[i])
		}
		kept := b.lanes[i].kept(from, claimed...)
		for j := range kept {
			all = append(all, placed{&kept[j], laneNames[i]})
		}
	}
	slices.SortStableFunc(all, func(a, b placed) int { return cmp.Compare(seconds(a.t), seconds(b.t)) })
	return func(yield func(item) bool) {
		for _, e := range all {
			if !yield(describer.item(e.lane, *e.entry)) {
				return
			}
		}
	}
}
