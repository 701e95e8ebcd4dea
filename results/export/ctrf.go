package export

import (
	"cmp"
	"encoding/json"
	"io"
	"strings"
	"time"

	"v2gbench/results/rules"
	"v2gbench/results/summary"
)

// A Suite is what a report says of its runs as a whole.
type Suite struct {
	Name, Version string
	Start, Stop   time.Time
}

type ctrfFile struct {
	ReportFormat string `json:"reportFormat"`
	SpecVersion  string `json:"specVersion"`
	Results      struct {
		Tool struct {
			Name    string `json:"name"`
			Version string `json:"version,omitempty"`
		} `json:"tool"`
		Summary     map[string]int64 `json:"summary"`
		Tests       []ctrfTest       `json:"tests"`
		Environment struct {
			ReportName string `json:"reportName"`
		} `json:"environment"`
	} `json:"results"`
}

type ctrfTest struct {
	Name      string   `json:"name"`
	Status    string   `json:"status"`
	RawStatus string   `json:"rawStatus"`
	Duration  int64    `json:"duration"` // milliseconds
	Message   string   `json:"message,omitempty"`
	Trace     string   `json:"trace,omitempty"`
	Tags      []string `json:"tags,omitempty"`
}

var ctrfStatus = map[rules.Verdict]string{rules.Pass: "passed", rules.Warn: "passed", rules.Fail: "failed", "": "skipped"}

// CTRF writes the runs in the Common Test Report Format. A run without a verdict is skipped, and one that says nothing
// of the device, by an error or by being inconclusive, has the status other. rawStatus keeps the verdict.
func CTRF(w io.Writer, suite Suite, runs ...*summary.Summary) error {
	file := ctrfFile{ReportFormat: "CTRF", SpecVersion: "0.0.0"}
	r := &file.Results
	r.Tool.Name, r.Tool.Version, r.Environment.ReportName, r.Tests = "v2gbench", suite.Version, suite.Name, []ctrfTest{}
	r.Summary = map[string]int64{
		"tests": int64(len(runs)), "passed": 0, "failed": 0, "pending": 0, "skipped": 0, "other": 0,
		"start": suite.Start.UnixMilli(), "stop": suite.Stop.UnixMilli(),
	}
	for _, run := range runs {
		test := ctrfTest{
			Name: cmp.Or(run.Name, "session"), Status: cmp.Or(ctrfStatus[run.Verdict], "other"), RawStatus: cmp.Or(string(run.Verdict), "skipped"),
			Duration: int64(run.Duration * 1000), Message: strings.Join(run.Notes, " "),
		}
		if len(run.Findings) > 0 {
			test.Trace = account(run)
		}
		if run.Simulated {
			test.Tags = []string{"simulated"}
		}
		r.Summary[test.Status]++
		r.Tests = append(r.Tests, test)
	}
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(file)
}
