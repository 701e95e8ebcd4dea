// Package export writes results for other programs: JUnit XML for CI, and CSV for spreadsheets.
// Text that came from a device or a user stays text in both.
package export

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"io"
	"strings"

	"v2gbench/results/rules"
	"v2gbench/results/summary"
)

type junitCounts struct {
	Tests    int     `xml:"tests,attr"`
	Failures int     `xml:"failures,attr"`
	Errors   int     `xml:"errors,attr"`
	Skipped  int     `xml:"skipped,attr"`
	Time     float64 `xml:"time,attr"`
}

type junitFile struct {
	XMLName xml.Name `xml:"testsuites"`
	junitCounts
	Suite junitSuite `xml:"testsuite"`
}

type junitSuite struct {
	Name string `xml:"name,attr"`
	junitCounts
	Properties []junitProperty `xml:"properties>property"`
	Cases      []junitCase     `xml:"testcase"`
}

type junitProperty struct {
	Name  string `xml:"name,attr"`
	Value string `xml:"value,attr"`
}

type junitCase struct {
	Name    string        `xml:"name,attr"`
	Class   string        `xml:"classname,attr"`
	Time    float64       `xml:"time,attr"`
	Failure *junitOutcome `xml:"failure"`
	Error   *junitOutcome `xml:"error"`
	Skipped *junitOutcome `xml:"skipped"`
	Output  string        `xml:"system-out,omitempty"`
}

type junitOutcome struct {
	Message string `xml:"message,attr"`
	Type    string `xml:"type,attr,omitempty"`
	Text    string `xml:",chardata"`
}

// JUnit writes one test suite with a test case for each run, so that a case keeps its name whatever is found.
// A fail is a failure, an error an error, and an inconclusive run, or one without a verdict, is skipped.
func JUnit(w io.Writer, name string, runs ...*summary.Summary) error {
	suite := junitSuite{Name: name}
	simulated := false
	for _, run := range runs {
		suite.add(run)
		simulated = simulated || run.Simulated
	}
	suite.Properties = []junitProperty{{"simulated", fmt.Sprint(simulated)}}
	text, err := xml.MarshalIndent(junitFile{junitCounts: suite.junitCounts, Suite: suite}, "", "  ")
	if err == nil {
		_, err = fmt.Fprintf(w, "%s%s\n", xml.Header, text)
	}
	return err
}

func (s *junitSuite) add(run *summary.Summary) {
	c := junitCase{Name: cmp.Or(run.Name, "session"), Class: "v2gbench", Time: float64(int64(run.Duration*1000)) / 1000, Output: account(run)}
	outcome := &junitOutcome{Message: string(run.Verdict), Text: c.Output}
	for _, f := range run.Findings {
		if f.Verdict == run.Verdict {
			outcome.Message, outcome.Type = f.Text, f.Rule
			break
		}
	}
	switch run.Verdict {
	case rules.Pass, rules.Warn:
	case rules.Fail:
		c.Failure = outcome
		s.Failures++
	case rules.Error:
		c.Error = outcome
		s.Errors++
	default:
		c.Skipped = &junitOutcome{Message: cmp.Or(outcome.Message, strings.Join(run.Notes, " "))}
		s.Skipped++
	}
	s.Tests++
	s.Time = float64(int64((s.Time+c.Time)*1000+0.5)) / 1000
	s.Cases = append(s.Cases, c)
}

func account(run *summary.Summary) string {
	var b strings.Builder
	if run.Simulated {
		b.WriteString("Simulated: a part of the rig was emulated or modelled.\n")
	}
	if c := run.Cause; c != nil {
		fmt.Fprintf(&b, "Cause (%v, %.3f s, %s): %s\n", c.Party, c.T, c.Rule, c.Text)
	}
	for _, f := range run.Findings {
		fmt.Fprintf(&b, "%s (%v, %.3f s, %s, count %d): %s\n",
			f.Verdict, f.Party, f.T, strings.TrimSpace(f.Rule+" "+f.Requirement), f.Count, f.Text)
	}
	for _, note := range run.Notes {
		b.WriteString(note + "\n")
	}
	return b.String()
}
