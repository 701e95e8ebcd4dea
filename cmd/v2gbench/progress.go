package main

import (
	"fmt"
	"io"
	"strings"
	"time"

	"v2gbench/results/timeline"
)

// showProgress prints each phase as it begins, and the charge as it goes on, with the pilot, volts and amps.
func showProgress(w io.Writer, feed *timeline.Feed) {
	p := newProgress(w)
	for events := feed.Next(); events != nil; events = feed.Next() {
		for _, event := range events {
			p.observe(event)
		}
	}
}

func newProgress(w io.Writer) *progress { return &progress{w: w, pilot: "-"} }

type progress struct {
	w            io.Writer
	headed       bool
	phase, pilot string
	sample       *timeline.Sample
	began, last  time.Duration // of the phase, and of the last line
}

func (p *progress) observe(event timeline.Event) {
	t := event.When().T
	switch e := event.(type) {
	case *timeline.Pilot:
		p.pilot = pilotText(e)
	case *timeline.Sample:
		// Lines come ever more slowly, so that a night's charge does not fill the terminal.
		if p.sample = e; p.phase == "charging" && t-p.last >= min(max((t-p.began)/10, time.Second), 5*time.Minute) {
			p.line(t)
		}
	case *timeline.Phase:
		p.phase, p.began = e.Name, t
		p.line(t)
	case *timeline.Note:
		if e.Warning {
			p.say("Warning: " + e.Text)
		} else {
			p.say(e.Text)
		}
	case *timeline.Injection:
		if e.Action == timeline.Imitate {
			p.say("Imitated: " + e.Text)
		} else {
			p.say("Injected: " + e.Text)
		}
	case *timeline.Step:
		if e.Index == 0 {
			p.say(e.Text)
		} else {
			p.say(fmt.Sprintf("Step %d, %s: %s", e.Index, e.Outcome, e.Text))
		}
	case *timeline.SafetyTrip:
		p.say("Safety trip: " + e.Text)
	case *timeline.BenchFault:
		p.say("Bench fault: " + e.Device + ": " + e.Text)
	case *timeline.End:
		if e.How == timeline.Aborted {
			p.say("The session broke off: " + e.Text)
		}
	}
}

func (p *progress) say(text string) {
	for line := range strings.Lines(text) {
		fmt.Fprintln(p.w, printable(strings.TrimRight(line, "\n")))
	}
}

func (p *progress) line(t time.Duration) {
	if !p.headed {
		p.headed = true
		fmt.Fprintf(p.w, "\n%9s  %-22s %-10s %9s %9s\n", "time", "phase", "pilot", "voltage", "current")
	}
	volts, amps := "-", "-"
	if s := p.sample; s != nil {
		volts, amps = fmt.Sprintf("%.1f V", s.Volts.Value), fmt.Sprintf("%.1f A", s.Amps.Value+0)
	}
	p.last = t
	fmt.Fprintf(p.w, "%7.2f s  %-22s %-10s %9s %9s\n", t.Seconds(), p.phase, p.pilot, volts, strings.Replace(amps, "-0.0 ", "0.0 ", 1))
}

func pilotText(e *timeline.Pilot) string {
	if duty, ok := e.Duty.Get(); ok {
		return fmt.Sprintf("%s %.0f %%", e.State, duty)
	}
	return string(e.State)
}
