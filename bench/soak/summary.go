package soak

import (
	"encoding/json"
	"fmt"
	"io"
	"time"

	"v2gbench/results/export"
	"v2gbench/results/rules"
	"v2gbench/results/summary"
)

// A Summary is a soak's summary.json.
type Summary struct {
	Format    int           `json:"format"`
	Verdict   rules.Verdict `json:"verdict"`
	Simulated bool          `json:"simulated"`
	DUTName   string        `json:"dut_name,omitempty"`
	Seed      uint64        `json:"seed"`
	Started   time.Time     `json:"started"`
	Seconds   float64       `json:"duration_s"`
	Stop      *Stop         `json:"stop"` // nil while the soak runs

	Counts
	Interrupted int     `json:"interrupted"`
	Recoveries  int     `json:"recoveries"`
	ModemResets int     `json:"modem_resets"`
	EnergyWh    float64 `json:"energy_wh"`

	ChargeX  ChargeX   `json:"chargex"`
	Variants []Variant `json:"variants"`
	Timings  []Timing  `json:"timings"`
	// Causes groups the failures and the warnings, the gravest and then the most frequent first.
	Causes []Group `json:"causes"`
	// Failures lists every finished cycle that did not pass.
	Failures []Failure `json:"failures"`
}

// Counts are finished cycles by verdict. Passed includes Warned.
type Counts struct {
	Cycles       int `json:"cycles"`
	Passed       int `json:"passed"`
	Warned       int `json:"warned"`
	Failed       int `json:"failed"`
	Inconclusive int `json:"inconclusive"`
	BenchFaults  int `json:"bench_faults"`
}

// ChargeX is the bench's reading of the ChargeX Consortium's key performance indicators.
type ChargeX struct {
	StartSuccess   Rate    `json:"charge_start_success"`
	EndSuccess     Rate    `json:"charge_end_success"`
	SessionSuccess Rate    `json:"session_success"`
	StartTime      *Timing `json:"charge_start_time_ms"` // nil when power never flowed
}

// A Rate is N of so many.
type Rate struct {
	N       int      `json:"n"`
	Of      int      `json:"of"`
	Percent *float64 `json:"percent"` // nil of none
}

// A Variant is the cycles of one profile and protocol, or of one case.
type Variant struct {
	Name string `json:"name"`
	Counts
	Seconds float64 `json:"duration_s"`
}

// A Failure is a cycle that did not pass.
type Failure struct {
	Cycle   int           `json:"cycle"`
	Verdict rules.Verdict `json:"verdict"`
	Cause
	Variant string `json:"variant"`
	Folder  string `json:"folder"`
	Command string `json:"command"`
}

// A Group is the cycles with one verdict, rule, party and place.
type Group struct {
	Count   int     `json:"count"`
	Example Failure `json:"example"` // the first
	Last    int     `json:"last_cycle"`
	Cycles  []int   `json:"cycles"` // the first twenty
}

// A Stop is why a soak does not go on.
type Stop struct {
	Reason Reason `json:"reason"`
	Text   string `json:"text"`
}

// Early reports whether something other than a limit or the operator ended the soak.
func (s Stop) Early() bool { return s.Reason != "" && s.Reason != Done && s.Reason != Operator }

// A Reason is a kind of Stop.
type Reason string

// The reasons. After Tripped and InARow, a soak resumes only when that is acknowledged.
const (
	Done     Reason = "done"
	Operator Reason = "operator"
	Tripped  Reason = "safety_trip"
	InARow   Reason = "failures_in_a_row"
	RigLost  Reason = "rig_lost"
	NoDisk   Reason = "disk"
	BadFiles Reason = "configuration" // a file that the soak reads has changed or gone
)

// WriteJSON writes summary.json.
func (s *Summary) WriteJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(s)
}

// writeJUnit writes a test for the soak as a whole and one for each variant, so that their names hold from night to night.
func (s *Summary) writeJUnit(w io.Writer) error {
	whole := &summary.Summary{Name: "soak", Verdict: s.Verdict, Simulated: s.Simulated, Notes: []string{fmt.Sprintf("%v.", s.Counts)}}
	if s.Stop != nil {
		whole.Notes = append(whole.Notes, s.Stop.Text)
	}
	for _, g := range s.Causes {
		whole.Findings = append(whole.Findings, g.Example.finding(g.Count))
	}
	runs := []*summary.Summary{whole}
	for _, v := range s.Variants {
		const most = 10
		run := &summary.Summary{Name: v.Name, Verdict: v.verdict(), Simulated: s.Simulated, Duration: v.Seconds, Notes: []string{v.String() + "."}}
		for _, f := range s.Failures {
			if f.Variant == v.Name && len(run.Findings) < most {
				run.Findings = append(run.Findings, f.finding(1))
			}
		}
		runs = append(runs, run)
	}
	return export.JUnit(w, "soak", runs...)
}

func (f Failure) finding(count int) rules.Finding {
	return rules.Finding{
		Rule: f.Rule, Verdict: f.Verdict, Party: f.Party, Count: count,
		Text: fmt.Sprintf("Cycle %d: %s Record: %s. Repeat: %s", f.Cycle, f.Text, f.Folder, f.Command),
	}
}

func (c *Counts) add(verdict rules.Verdict) {
	c.Cycles++
	switch verdict {
	case rules.Warn:
		c.Warned++
		fallthrough
	case rules.Pass:
		c.Passed++
	case rules.Fail:
		c.Failed++
	case rules.Error:
		c.BenchFaults++
	default:
		c.Inconclusive++
	}
}

// verdict is of the device. A bench fault does not hide its failure, and among passes is only a warning.
func (c Counts) verdict() rules.Verdict {
	switch {
	case c.Failed > 0:
		return rules.Fail
	case c.BenchFaults > c.Passed:
		return rules.Error
	case c.Inconclusive > 0 || c.Cycles == 0:
		return rules.Inconclusive
	case c.Warned+c.BenchFaults > 0:
		return rules.Warn
	default:
		return rules.Pass
	}
}

func (c Counts) String() string {
	text := fmt.Sprintf("%s: %d passed", plural(c.Cycles, "cycle"), c.Passed)
	if c.Warned > 0 {
		text += fmt.Sprintf(" (%d with a warning)", c.Warned)
	}
	text += fmt.Sprintf(", %d failed", c.Failed)
	if c.Inconclusive > 0 {
		text += fmt.Sprintf(", %d inconclusive", c.Inconclusive)
	}
	if c.BenchFaults > 0 {
		text += ", " + plural(c.BenchFaults, "bench fault")
	}
	return text
}

func plural(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

func rate(n, of int) Rate {
	r := Rate{N: n, Of: of}
	if of > 0 {
		r.Percent = new(rounded(100 * float64(n) / float64(of)))
	}
	return r
}

// String rounds down, so that only a clean sheet reads 100 %.
func (r Rate) String() string {
	if r.Of <= 0 {
		return "–"
	}
	return fmt.Sprintf("%g %%", float64(1000*int64(r.N)/int64(r.Of))/10)
}
