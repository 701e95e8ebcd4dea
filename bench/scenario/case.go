// Package scenario runs test cases: sessions in which the bench injects faults and checks what the device does next.
// It also runs suites of them, and sweeps a case's parameter to find a device's limit.
package scenario

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"v2gbench/bench"
	"v2gbench/bench/internal/script"
	"v2gbench/bench/internal/session"
	"v2gbench/profiles"
	"v2gbench/results"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
	"v2gbench/stack/v2gtls"
)

// Options are the session flags, and what else picks and sets up cases. An empty role leaves the choice to each case.
type Options struct {
	bench.Options
	// Supports declares what the device can do, in the words of [profiles.Features].
	Supports []string
	// Defect gives the virtual device the fault that each case is meant to find.
	Defect bool
}

// An Operator is a person at the rig.
type Operator interface {
	// Prompt shows a request, and returns nil once it is done or an error if it is declined. The end of the context
	// takes the request back.
	Prompt(ctx context.Context, text string) error
}

// Session says how a case is kept, watched and helped. Every field may be left out.
type Session struct {
	Dir     string // with none, nothing is stored
	Version string // of the program, for the record
	// Unreported leaves out report.html, for a run that may not be kept.
	Unreported bool
	// Stop is closed to end in good order. The end of the context opens the power path at once.
	Stop <-chan struct{}
	// Watch gets each session's folder and events, on a goroutine of its own.
	Watch func(dir string, feed *timeline.Feed)
	// Without an Operator, a case that prompts is skipped.
	Operator Operator
	// Reset brings the device back to idle. It is called before each session, and by a step that asks for it.
	Reset func(context.Context) error
}

// Skipped is the verdict of a case that the rig or this binary cannot perform.
const Skipped rules.Verdict = "skipped"

// A Result is how one case went.
type Result struct {
	ID          string        `json:"id"`
	Verdict     rules.Verdict `json:"verdict"`
	Title       string        `json:"title"`
	Requirement string        `json:"requirement"`
	Role        string        `json:"role"`
	// Reason says why it did not pass; of a sweep, also what was found.
	Reason    string          `json:"reason,omitempty"`
	Duration  float64         `json:"duration_s"`
	Simulated bool            `json:"simulated"`
	Dir       string          `json:"dir,omitempty"`      // in a suite, within the suite's folder
	Findings  []rules.Finding `json:"findings,omitempty"` // those that count

	// Summary is the session's. A skipped case has one too, which is inconclusive.
	Summary *results.Summary `json:"-"`

	steps     []timeline.Step
	defective bool // every step of the defect was done
}

// A Case is one test, checked against a rig and its profiles. It can be run any number of times.
type Case struct {
	file    *profiles.Case
	options Options

	plan           *session.Plan
	script, defect *script.Script
	unsupported    string // why this binary cannot run it
}

// LoadCase reads a built-in case by its id, or a file. Of a matrix, the name and the options must leave one row.
// It opens no device, and any error is in the user's input.
func LoadCase(name string, o Options) (*Case, error) {
	files, err := profiles.LoadCases(name)
	if err != nil {
		return nil, err
	}
	choice, err := newChoice(o, nil)
	if err != nil {
		return nil, err
	}
	choice.named = true
	cases := choice.pick(files)
	switch {
	case len(cases) == 0:
		return nil, fmt.Errorf("the case %s does not apply: %s", files[0].ID, choice.objection(files[0]))
	case len(cases) > 1:
		file := files[0].Name
		if end := strings.LastIndex(name, ".toml"); end >= 0 {
			file = name[:end] + ".toml"
		}
		return nil, fmt.Errorf("%s holds %d cases; add a row's name, as in %s, or run them all with v2gbench suite",
			name, len(cases), file+strings.TrimPrefix(cases[0].ID(), files[0].Name))
	}
	return cases[0], cases[0].bind()
}

// ID is the case's name, and after a slash its row's.
func (c *Case) ID() string { return c.file.ID }

// bind loads the rig and the profiles as the case wants them, and checks its steps.
func (c *Case) bind() (err error) {
	if c.plan != nil {
		return nil
	}
	o, defect := c.options.Options, c.file.Defect
	if c.options.Defect && defect == nil {
		return fmt.Errorf("--defect: the case %s has no [defect]", c.ID())
	}
	if c.options.Defect {
		for _, setting := range defect.Settings {
			o.Set = append(slices.Clip(o.Set), "dut."+setting)
		}
	}
	if defect != nil && defect.Rule != "" {
		if _, known := rules.Lookup(defect.Rule); !known {
			return c.file.Errorf("defect.rule", "there is no rule %q; v2gbench list rules shows them", defect.Rule)
		}
	}
	plan, err := session.Load(o)
	if lacking, ok := errors.AsType[*v2gtls.UnsupportedError](err); ok {
		c.unsupported = lacking.Error()
		o.Set = slices.DeleteFunc(slices.Clone(o.Set), func(s string) bool { return strings.Contains(s, "certificates.") })
		plan, err = session.Load(o)
	}
	if err != nil {
		return fmt.Errorf("the case %s: %w", c.ID(), err)
	}
	for _, feature := range c.file.TLSFeatures {
		if err := v2gtls.Require(v2gtls.Feature(feature)); errors.As(err, new(*v2gtls.UnsupportedError)) {
			c.unsupported = err.Error()
		} else if err != nil {
			return c.file.Errorf("tls_features", "%v", err)
		}
	}
	if c.script, err = script.Compile(c.file, plan.Role); defect != nil {
		var failure error
		c.defect, failure = script.CompileDefect(c.file, plan.Role.Peer())
		err = errors.Join(err, failure)
	}
	if err == nil {
		c.plan = plan
	}
	return err
}

func (c *Case) obstacle(how Session) string {
	_, why := c.script.Fit(c.rig(how))
	// A device that trusts none of the bench's roots refuses every chain, and would pass whatever it checks.
	if own := c.plan.Party(c.plan.Role).Certificates; why == "" && len(own.Flaws) > 0 && own.Folder == "" && !c.plan.Rig.Emulated {
		why = "a flawed certificate shows nothing unless the device trusts the sound one; set certificates.folder"
	}
	return cmp.Or(c.unsupported, why)
}

func (c *Case) rig(how Session) script.Rig {
	can := c.plan.Abilities(c.plan.Role)
	can.Operator, can.Reset = how.Operator != nil, how.Reset != nil
	return can
}

// Run plays the case and leaves the rig safe. It fails only if its folder cannot be made: all else is in the result.
func (c *Case) Run(ctx context.Context, how Session) (*Result, error) {
	if err := c.bind(); err != nil {
		return nil, err
	}
	if why := c.obstacle(how); why != "" {
		return c.unplayed(how, &timeline.Step{Case: c.ID(), Outcome: timeline.StepSkipped, Text: "skipped: " + why})
	}
	if c.file.Sweep != nil {
		return c.sweep(ctx, how)
	}
	return c.play(ctx, how, "")
}

// unplayed makes the record of a case for which the rig was never opened.
func (c *Case) unplayed(how Session, why timeline.Event) (*Result, error) {
	start := timeline.Start{Name: c.ID(), Role: c.plan.Role, Simulated: c.plan.Rig.Emulated}
	run, err := results.Create(how.Dir, start, results.Manifest{Version: how.Version, Case: profiles.Resolved(c.file), DUTName: c.plan.DUTName})
	if err != nil {
		return nil, err
	}
	run.Record(why)
	summary, _ := run.Close(timeline.Completed, "") // a failure to store is in the summary
	var steps []timeline.Step
	if step, ok := why.(*timeline.Step); ok {
		steps = append(steps, *step)
	}
	return c.result(how.Dir, summary, steps), nil
}

// play runs one session. A note goes into its record.
func (c *Case) play(ctx context.Context, how Session, note string) (*Result, error) {
	if how.Reset != nil {
		if err := how.Reset(ctx); err != nil {
			return c.unplayed(how, &timeline.BenchFault{Device: "the reset command", Text: err.Error()})
		}
	}
	var device atomic.Pointer[session.Controls]
	help := script.Help{Stop: how.Stop, Reset: how.Reset, Device: func(event profiles.Event) {
		if controls := device.Load(); controls != nil {
			controls.Player.Do(event)
		}
	}}
	if how.Operator != nil {
		help.Prompt = how.Operator.Prompt
	}
	steps, _ := c.script.Fit(c.rig(how)) // it met no obstacle
	run := steps.New(ctx, help)
	s := session.Session{
		Dir: how.Dir, Version: how.Version, Unreported: how.Unreported, Stop: how.Stop, Name: c.ID(), Case: profiles.Resolved(c.file),
		Bench: run.Intervention(), Decided: run.Decided(),
	}
	if how.Watch != nil {
		s.Watch = func(feed *timeline.Feed) { how.Watch(how.Dir, feed) }
	}
	var defect *script.Run
	if c.options.Defect {
		defect = c.defect.New(ctx, script.Help{})
		s.DUT, s.Impair = defect.Intervention(), defect.Impair
		note = strings.TrimSpace("The virtual device under test has a defect: " + c.file.Defect.Title + ". " + note)
	}
	s.DUT.Begin = first(device.Store, s.DUT.Begin)
	if note != "" {
		s.Bench.Begin = first(func(end *session.Controls) { end.Journal.Notef("%s", note) }, s.Bench.Begin)
	}
	summary, err := c.plan.Run(ctx, s)
	if err != nil {
		return nil, err
	}
	result := c.result(how.Dir, summary, run.Results())
	result.defective = defect != nil && defect.Complete()
	return result, nil
}

// first puts something before the beginning of an intervention, which may be nil.
func first(do func(*session.Controls), begin func(*session.Controls) func()) func(*session.Controls) func() {
	return func(end *session.Controls) func() {
		if do(end); begin == nil {
			return nil
		}
		return begin(end)
	}
}

func (c *Case) blank() *Result {
	return &Result{
		ID: c.ID(), Title: c.file.Title, Requirement: c.file.Requirement, Role: cmp.Or(strings.ToLower(c.options.Role), "evcc"),
		Verdict: rules.Inconclusive, Simulated: c.plan != nil && c.plan.Rig.Emulated,
	}
}

func (c *Case) result(dir string, summary *results.Summary, steps []timeline.Step) *Result {
	r := c.blank()
	r.Verdict, r.Duration, r.Simulated, r.Dir, r.Summary, r.steps = summary.Verdict, summary.Duration, summary.Simulated, dir, summary, steps
	if len(steps) == 1 && steps[0].Outcome == timeline.StepSkipped && r.Verdict != rules.Error {
		r.Verdict, r.Reason = Skipped, strings.TrimPrefix(steps[0].Text, "skipped: ")
		return r
	}
	for _, f := range summary.Findings {
		if f.Verdict == rules.Pass {
			continue
		}
		// The case's own word comes before that of the general rules.
		if r.Findings = append(r.Findings, f); f.Verdict == r.Verdict && (r.Reason == "" || strings.HasPrefix(f.Rule, "case/")) {
			r.Reason = strings.TrimPrefix(strings.TrimPrefix(f.Text, "Case "+c.ID()+", "), "Case "+c.ID()+": ")
			if f.Party == timeline.Bench && f.Verdict == rules.Warn {
				r.Reason += " That was the bench's own end."
			}
		}
	}
	if r.Reason == "" && r.Verdict != rules.Pass && summary.Cause != nil {
		r.Reason = summary.Cause.Text
	}
	return r
}
