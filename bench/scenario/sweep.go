package scenario

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"v2gbench/results/rules"
	"v2gbench/results/timeline"
)

// A search tries a sweep's values. They go by number, from 0 at the easy end.
type search struct {
	*Case
	ctx     context.Context
	how     Session
	tried   []string
	elapsed float64
	// The hardest value that passed below the easiest that did not; -1 and the number of values where there is none.
	passed, failed int
	// stuck is a trial that said nothing of the device, and so ends the search.
	stuck *Result
}

// sweep finds where the device stops passing. Each trial has a folder of its own within the case's, which then gets the
// session that shows the verdict: the first failure if the requirement covers it, and else the last success.
func (c *Case) sweep(ctx context.Context, how Session) (*Result, error) {
	sweep := c.file.Sweep
	s := &search{Case: c, ctx: ctx, how: how, passed: -1, failed: sweep.Len()}
	if err := s.search(); err != nil {
		return nil, err
	}
	found, shown := s.account(), s.passed
	if s.failed < sweep.Len() && sweep.Binding(s.failed) {
		shown = s.failed
	}
	var result *Result
	var err error
	if s.stuck != nil || shown < 0 {
		result, err = c.unplayed(how, &timeline.Step{Case: c.ID(), Outcome: timeline.StepInconclusive, Text: found})
	} else {
		result, err = s.session(shown, how, found)
	}
	if err != nil {
		return nil, err
	}
	if s.stuck != nil && s.stuck.Verdict == rules.Error {
		result.Verdict, result.Summary.Verdict = rules.Error, rules.Error
	}
	result.Reason, result.Duration = found, result.Duration+s.elapsed
	result.Summary.Notes = append(result.Summary.Notes, found)
	return result, nil
}

func (s *search) search() (err error) {
	sweep := s.file.Sweep
	if sweep.Method == "each" {
		for i := 0; i < sweep.Len() && s.stuck == nil && err == nil; i++ {
			err = s.try(i)
		}
		return err
	}
	// The ends come first, since bisection takes it that the device passes at one and not at the other.
	for i := 0; s.failed-s.passed > 1 && s.stuck == nil && err == nil; {
		if err = s.try(i); s.failed == sweep.Len() {
			i = sweep.Len() - 1
		} else {
			i = (s.passed + s.failed) / 2
		}
	}
	return err
}

func (s *search) try(i int) error {
	how, value := s.how, s.file.Sweep.Value(i)
	if stopped(s.ctx, how.Stop) {
		s.stuck = &Result{Verdict: rules.Inconclusive, Reason: "the operator ended the run"}
		return nil
	}
	if how.Dir != "" {
		how.Dir = filepath.Join(how.Dir, "trials", fmt.Sprintf("%02d-%s", len(s.tried)+1, folderName(strings.ReplaceAll(value, " ", ""))))
	}
	result, err := s.session(i, how, fmt.Sprintf("Trial %d of the sweep: %s = %s.", len(s.tried)+1, s.file.Sweep.Name, value))
	if err != nil {
		return err
	}
	s.elapsed += result.Duration
	went := func(outcomes ...timeline.Outcome) bool {
		return slices.ContainsFunc(result.steps, func(step timeline.Step) bool { return slices.Contains(outcomes, step.Outcome) })
	}
	outcome := "pass"
	switch {
	case result.Verdict == rules.Error || len(result.steps) == 0 || went(timeline.StepInconclusive, timeline.StepSkipped):
		outcome, s.stuck = "no result", result
	case went(timeline.StepFailed, timeline.StepWarned):
		outcome, s.failed = "fail", min(s.failed, i)
	case i < s.failed:
		s.passed = i
	}
	s.tried = append(s.tried, value+" "+outcome)
	return nil
}

func (s *search) session(i int, how Session, note string) (*Result, error) {
	file, err := s.file.Trial(i)
	if err != nil {
		return nil, err
	}
	trial := &Case{file: file, options: s.options}
	// The case's own settings come last, and may hold the swept value.
	trial.options.Set = slices.Clone(s.options.Set)
	for j, setting := range s.file.Settings {
		if at := slices.Index(trial.options.Set, setting); at >= 0 && j < len(file.Settings) {
			trial.options.Set[at] = file.Settings[j]
		}
	}
	if err := trial.bind(); err != nil {
		return nil, err
	}
	return trial.play(s.ctx, how, note)
}

func (s *search) account() string {
	sweep := s.file.Sweep
	what := cmp.Or(sweep.Title, "The limit of "+sweep.Name+" is")
	var text string
	switch {
	case s.stuck != nil:
		text = "The sweep broke off: " + strings.TrimSuffix(s.stuck.Reason, ".")
	case s.passed < 0:
		text = fmt.Sprintf("The device fails even with %s = %s", sweep.Name, sweep.Value(0))
	case s.failed == sweep.Len():
		text = fmt.Sprintf("The device passes all the way to %s = %s", sweep.Name, sweep.Value(s.passed))
	default:
		text = fmt.Sprintf("%s %s to %s", what, sweep.Value(s.passed), sweep.Value(s.failed))
	}
	if sweep.Required != "" {
		text += "; " + sweep.Required + " is required"
	}
	return text + ". Trials: " + strings.Join(s.tried, ", ") + "."
}

func stopped(ctx context.Context, stop <-chan struct{}) bool {
	select {
	case <-stop:
		return true
	default:
		return ctx.Err() != nil
	}
}

// folderName keeps what every file system takes.
func folderName(text string) string {
	return strings.Map(func(r rune) rune {
		if r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' || r >= '0' && r <= '9' || r == '-' || r == '.' {
			return r
		}
		return '_'
	}, text)
}
