package main

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"

	"v2gbench/results"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
)

// showSummary prints the summary, as JSON or for people, and returns what the command should: nil or its exit code.
// The run's folder is dir, if it has one.
func showSummary(w io.Writer, s *results.Summary, dir string, asJSON bool) error {
	if asJSON {
		if err := s.WriteJSON(w); err != nil {
			return benchError{err}
		}
		return verdictExit(s.Verdict)
	}
	printTraffic(w, s)
	printResponseTimes(w, s)
	printFindings(w, s.Findings)
	printCause(w, s.Cause)
	fmt.Fprintln(w)
	for _, note := range s.Notes {
		fmt.Fprintln(w, "Note:", printable(note))
	}
	printVerdict(w, s.Verdict, s.Simulated)
	if dir != "" {
		fmt.Fprintln(w, "Folder:", printable(dir))
	}
	return verdictExit(s.Verdict)
}

func printVerdict(w io.Writer, verdict rules.Verdict, simulated bool) {
	remark := ""
	if simulated {
		remark = " (simulated: a part of the rig was emulated or modelled)"
	}
	fmt.Fprintf(w, "Verdict: %s%s\n", verdict, remark)
}

// verdictExit returns the exit code of a verdict as an error, which is nil for one that passes.
func verdictExit(verdict rules.Verdict) error {
	switch verdict {
	case rules.Pass, rules.Warn:
		return nil
	case rules.Fail:
		return exitFail
	case rules.Inconclusive:
		return exitInconclusive
	default:
		return exitBench
	}
}

// printable writes out control characters, so that text from a device or a file cannot steer the terminal.
func printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return b.String()
}

func printTraffic(w io.Writer, s *results.Summary) {
	const maxSessions = 20
	fmt.Fprintf(w, "\n%s: %.1f s, %d HomePlug frames, SDP asked %d and answered %d times, %d V2G messages\n",
		printable(cmp.Or(s.Name, "Run")), s.Duration, total(s.HomePlug), s.SDP.Requests, s.SDP.Responses, total(s.Messages))
	first := max(0, len(s.Sessions)-maxSessions)
	if first > 0 {
		fmt.Fprintf(w, "The first %d sessions are listed only with --json.\n", first)
	}
	for i, session := range s.Sessions[first:] {
		facts := []string{"no protocol seen"}
		if session.Protocol != nil {
			facts[0] = *session.Protocol
		}
		if session.TLS != nil {
			facts = append(facts, "TLS "+string(*session.TLS))
		}
		if session.EnergyWh != 0 {
			facts = append(facts, fmt.Sprintf("%.1f Wh", session.EnergyWh))
		}
		if session.LastMessage != "" {
			facts = append(facts, "ends with "+session.LastMessage)
		}
		fmt.Fprintf(w, "Session %d, %.1f to %.1f s: %s\n", first+i+1, session.Start, session.End, printable(strings.Join(facts, ", ")))
	}
}

func total(counts map[string]int) (sum int) {
	for _, n := range counts {
		sum += n
	}
	return sum
}

func printResponseTimes(w io.Writer, s *results.Summary) {
	if len(s.Responses) == 0 {
		return
	}
	names := slices.SortedFunc(maps.Keys(s.Responses), func(a, b string) int {
		return cmp.Or(cmp.Compare(s.Responses[a].First, s.Responses[b].First), cmp.Compare(a, b))
	})
	table := tabwriter.NewWriter(w, 0, 0, 1, ' ', 0)
	fmt.Fprintf(table, "\nResponse time, ms\t%7s %9s %9s %9s\n", "n", "p50", "p99", "max")
	for _, name := range names {
		t := s.Responses[name]
		fmt.Fprintf(table, "  %s\t%7d %9.1f %9.1f %9.1f\n", printable(name), t.N, t.P50, t.P99, t.Max)
	}
	table.Flush()
}

func printFindings(w io.Writer, findings []rules.Finding) {
	if len(findings) > 0 {
		fmt.Fprintln(w, "\nFindings")
	}
	for _, f := range findings {
		weight := string(f.Verdict)
		if f.Verdict == rules.Pass {
			weight = "remark"
		}
		facts := []string{partyName(f.Party), fmt.Sprintf("at %.3f s", f.T), f.Requirement, f.Excuse}
		if f.Count > 1 {
			facts[1] = fmt.Sprintf("%d times from %.3f s", f.Count, f.T)
		}
		fmt.Fprintf(w, "  %-6s %s (%s)\n         %s\n", weight, f.Rule, listed(facts), printable(f.Text))
	}
}

func printCause(w io.Writer, c *rules.Cause) {
	if c == nil {
		return
	}
	facts := []string{partyName(c.Party), fmt.Sprintf("at %.3f s", c.T), c.Rule, c.Requirement, c.ChargeX}
	fmt.Fprintf(w, "\nCause: %s\n       (%s)\n", printable(c.Text), listed(facts))
	for _, e := range c.Evidence {
		fmt.Fprintf(w, "  %9.3f s  %s\n", e.T, printable(e.Text))
	}
}

func listed(facts []string) string {
	return printable(strings.Join(slices.DeleteFunc(facts, func(fact string) bool { return fact == "" }), ", "))
}

func partyName(p timeline.Party) string { return cmp.Or(p.Noun(), "party unknown") }
