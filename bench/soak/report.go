package soak

import (
	"cmp"
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"math"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"v2gbench/results"
	"v2gbench/results/report"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
)

var (
	//go:embed report.html
	reportText string
	//go:embed report.css
	reportStyle string
)

var reportTemplate = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("").Funcs(template.FuncMap{
		"ms": Milliseconds, "party": partyName, "plural": plural,
		"share": func(c Counts) Rate { return rate(c.Passed, c.Cycles-c.BenchFaults) },
	}).Parse(reportText))
})

// A page is report.html. It holds no script.
type page struct {
	*Summary
	Style                      template.CSS
	Version, Command, Headline string
	Length                     time.Duration
	Resumed                    int
	Interruptions              []Cycle
	Grid                       grid
	Rows                       []timingRow
	Drifting                   []Timing
	Charts                     []timingRow
	// Shown are the variants, those with the most failures first. Of a long list, the ones that always passed are Folded.
	Shown, Folded []Variant

	folder *store
	links  map[int]string // to the records that are kept, by cycle
}

type timingRow struct {
	Timing
	Chart chart
}

// A grid has a cell for each cycle, or for each so many. Its rows have an even length, so that a failure of every second
// cycle shows as stripes.
type grid struct {
	PerCell, Columns int
	Rows             []gridRow
}

type gridRow struct {
	First int
	Cells []cell
}

type cell struct {
	Verdict     rules.Verdict
	Title, Link string
}

func writeReport(w io.Writer, s *Summary, t *tally, folder *store) error {
	const maxCharts = 6
	p := &page{
		Summary: s, Style: template.CSS(report.Style() + report.PageStyle() + reportStyle),
		Version: t.version, Command: commandLine("soak", t.spec.flags()), Headline: headline(s),
		Length: time.Duration(s.Seconds * float64(time.Second)).Round(time.Second), Resumed: t.starts - 1,
		Interruptions: t.interrupted, folder: folder, links: map[int]string{},
	}
	for number, dir := range folder.kept() {
		p.links[number] = p.Record(dir)
	}
	p.Grid = p.grid(t.outcomes)
	p.Shown, p.Folded = foldVariants(s.Variants)
	for i, timing := range s.Timings {
		row := timingRow{timing, t.series[i].chart(max(t.number-1, 1))}
		p.Rows = append(p.Rows, row)
		if timing.Drifting {
			p.Drifting = append(p.Drifting, timing)
		}
		if (timing.Drifting || timing.Name == timeToPower) && timing.N > 1 && len(p.Charts) < maxCharts {
			p.Charts = append(p.Charts, row)
		}
	}
	return reportTemplate().Execute(w, p)
}

func foldVariants(all []Variant) (shown, folded []Variant) {
	const screenful = 20
	shown = slices.Clone(all)
	slices.SortStableFunc(shown, func(a, b Variant) int { return cmp.Or(b.Failed-a.Failed, (b.Cycles-b.Passed)-(a.Cycles-a.Passed)) })
	if clean := slices.IndexFunc(shown, func(v Variant) bool { return v.Passed == v.Cycles }); clean >= 0 && len(shown) > screenful {
		return shown[:clean], shown[clean:]
	}
	return shown, nil
}

// Link returns the way to a cycle's record, or nothing if it was thinned out.
func (p *page) Link(cycle int) ref { return ref{cycle, p.links[cycle]} }

// Record returns the way to a folder's report, or to the folder if it has none.
func (p *page) Record(dir string) string {
	if page := path.Join(dir, results.ReportFile); p.folder.has(page) {
		return page
	}
	return dir + "/"
}

type ref struct {
	Cycle int
	Link  string
}

func headline(s *Summary) string {
	all := plural(s.Cycles, "cycle")
	switch {
	case s.Cycles == 0:
		return "No cycle was finished."
	case s.Failed > 0:
		return fmt.Sprintf("The device failed %d of %s.", s.Failed, all)
	case s.Passed == s.Cycles:
		return fmt.Sprintf("The device passed %d of %s.", s.Passed, all)
	default:
		return fmt.Sprintf("The device passed %d of %s, and the rest could not be judged.", s.Passed, all)
	}
}

func (p *page) grid(outcomes []outcome) grid {
	const maxCells = 2000
	verdicts := [...]rules.Verdict{passed: rules.Pass, warned: rules.Warn, undecided: rules.Inconclusive, benchFault: rules.Error, failed: rules.Fail}
	g := grid{PerCell: int(niceStep(max(float64(len(outcomes))/maxCells, 1))), Columns: 50}
	if len(outcomes) > 400 {
		g.Columns = 100
	}
	first := 1
	for part := range slices.Chunk(outcomes, g.PerCell) {
		worst := slices.Max(part)
		number := first + slices.Index(part, worst)
		c := cell{Verdict: verdicts[worst], Title: fmt.Sprintf("Cycle %d: %s", number, verdicts[worst]), Link: p.links[number]}
		if len(part) > 1 {
			var counts Counts
			for _, o := range part {
				counts.add(verdicts[o])
			}
			c.Title = fmt.Sprintf("From cycle %d, %v", first, counts)
		}
		if (first-1)%(g.PerCell*g.Columns) == 0 {
			g.Rows = append(g.Rows, gridRow{First: first})
		}
		row := &g.Rows[len(g.Rows)-1]
		row.Cells, first = append(row.Cells, c), first+len(part)
	}
	return g
}

// A chart is a timing by cycle, as paths in a box of 1000 by 100: the median of each slice of the soak, in a band from its
// least to its most.
type chart struct {
	Band, Median string
	X, Y         []string // labels, evenly spaced from the left and from the top
}

func (s *series) chart(cycles int) (c chart) {
	const parts = 100
	var most float64
	for _, p := range s.points {
		most = max(most, float64(p.ms))
	}
	most = max(most*1.15, 0.004) // with room above
	yStep := niceStep(most / 5)
	yTicks := int(math.Ceil(most / yStep))
	for i := yTicks; i > 0; i-- {
		c.Y = append(c.Y, Milliseconds(float64(i)*yStep))
	}
	c.Y = append(c.Y, "0")
	last := float64(cycles)
	xStep := niceStep(max(last/8, 1))
	xTicks := int(math.Ceil(last / xStep))
	for i := range xTicks + 1 {
		c.X = append(c.X, fmt.Sprintf("%.0f", float64(i)*xStep))
	}
	var tops, middles, bottoms []string
	for rest, size := s.points, (len(s.points)+parts-1)/parts; len(rest) > 0; rest = rest[min(size, len(rest)):] {
		part := rest[:min(size, len(rest))]
		values, x := sortedValues(part), 1000*float64(part[len(part)/2].cycle)/(xStep*float64(xTicks))
		at := func(ms float64) string { return fmt.Sprintf("%.0f %.1f", x, 100-100*ms/(yStep*float64(yTicks))) }
		tops, middles = append(tops, at(values[len(values)-1])), append(middles, at(median(values)))
		bottoms = append([]string{at(values[0])}, bottoms...)
	}
	c.Band, c.Median = "M"+strings.Join(append(tops, bottoms...), "L")+"Z", "M"+strings.Join(middles, "L")+"h0"
	return c
}

// niceStep rounds up to 1, 2 or 5 times a power of ten.
func niceStep(x float64) float64 {
	unit := math.Pow(10, math.Floor(math.Log10(x)))
	for _, step := range []float64{1, 2, 5} {
		if x <= step*unit {
			return step * unit
		}
	}
	return 10 * unit
}

// Milliseconds writes a time of a [Timing] to three digits, with its unit.
func Milliseconds(ms float64) string {
	switch size := math.Abs(ms); {
	case size >= 99950:
		return fmt.Sprintf("%.0f s", ms/1000)
	case size >= 999.5:
		return fmt.Sprintf("%.3g s", ms/1000)
	default:
		return fmt.Sprintf("%.3g ms", ms)
	}
}

// DriftText writes the drift with its sign.
func (t Timing) DriftText() string {
	switch {
	case t.Drift == nil:
		return "–"
	case *t.Drift > 0:
		return "+" + Milliseconds(*t.Drift)
	default:
		return Milliseconds(*t.Drift + 0)
	}
}

func partyName(p timeline.Party) string { return cmp.Or(p.Noun(), "party unknown") }
