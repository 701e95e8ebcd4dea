package script

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"v2gbench/bench/internal/seat"
	"v2gbench/profiles"
	"v2gbench/results/timeline"
	"v2gbench/stack"
)

// Help is what lies outside the end that a script runs at. Any part may be nil.
type Help struct {
	Prompt func(ctx context.Context, text string) error
	Reset  func(context.Context) error
	// Device makes the virtual device do something of its own accord.
	Device func(profiles.Event)
	// Stop is the operator's wish to end the session.
	Stop <-chan struct{}
}

// A Run is a script at work in one session. One goroutine takes the steps in turn; events, and messages on their way,
// reach it through one queue, so that a step is always ready for whatever follows the one before.
type Run struct {
	*Script
	ctx  context.Context
	help Help
	end  *seat.Controls

	queue   queue
	decided chan struct{}
	gone    chan struct{} // closed when the goroutine has ended
	others  sync.WaitGroup
	pins    pins
	seams   seams

	// The rest belongs to the goroutine.
	origin  time.Time
	decoder timeline.Decoder
	conn    timeline.Conn
	tcp     string
	before  [sources]*fact // the state at the mark
	history []*fact        // since the mark
	mark    timeline.Stamp // the latest trigger or action

	armed    *armed
	standing []*standing
	holder   *holder
	over     bool   // the end has finished its session
	trouble  string // why no step can go on
	results  []timeline.Step
}

// New returns a run that begins with its intervention.
func (s *Script) New(ctx context.Context, help Help) *Run {
	r := &Run{Script: s, ctx: ctx, help: help, decided: make(chan struct{}), gone: make(chan struct{})}
	r.queue.wake = make(chan struct{}, 1)
	return r
}

// Intervention is how the run reaches its end of the session.
func (r *Run) Intervention() seat.Intervention {
	return seat.Intervention{
		Seams: seat.Seams{
			Messages: stack.Injector{Edit: r.edit, Send: r.send, Receive: r.receive}, Frames: r.frames,
			Load: r.pins.load, Output: r.pins.output, Power: r.pins.power,
		},
		Observe: func(event timeline.Event) {
			now := time.Now()
			r.queue.post(func() { r.note(event, now) })
		},
		Begin: r.begin,
	}
}

// Decided is closed once the steps need the session no longer.
func (r *Run) Decided() <-chan struct{} { return r.decided }

// Results returns how each step went, once the session is over.
func (r *Run) Results() []timeline.Step { return r.results }

// Complete reports whether every step was taken, once the session is over.
func (r *Run) Complete() bool {
	last := len(r.steps) - 1
	return last < 0 || slices.ContainsFunc(r.results, func(s timeline.Step) bool {
		return s.Index == r.steps[last].Number() && s.Outcome != timeline.StepInconclusive
	})
}

func (r *Run) begin(end *seat.Controls) func() {
	r.end, r.origin = end, time.Now().Add(-end.Journal.Now().T)
	r.mark = r.now()
	go func() {
		defer close(r.gone)
		defer end.Safety.Contain()
		if r.perform() && !r.defect {
			r.decide()
		}
		for !r.over {
			r.pump(forever)
			r.moveMark(len(r.history), r.mark)
		}
	}()
	return func() {
		r.queue.post(func() { r.over = true })
		<-r.gone
		r.others.Wait()
	}
}

// perform takes the steps, and reports whether the session is now of no more use.
func (r *Run) perform() (decided bool) {
	if why := r.beyondFrontEnd(); why != "" {
		r.record(timeline.Step{Outcome: timeline.StepSkipped, Text: "skipped: " + why})
		return true
	}
	for _, s := range r.steps {
		result := r.take(s)
		result.Index, result.Requirement = s.Number(), cmp.Or(s.Requirement, r.of.Requirement)
		if result.Outcome == timeline.StepFailed && (s.Unconfirmed || r.of.Unconfirmed) {
			result.Outcome, result.Text = timeline.StepWarned, result.Text+" (the requirement is known only at second hand)"
		}
		// What follows an unconfirmed step may be firm; what follows any other that went wrong would only repeat it.
		switch r.record(result); result.Outcome {
		case timeline.StepFailed, timeline.StepInconclusive:
			return true
		case timeline.StepWarned:
			if !s.Unconfirmed {
				return true
			}
		}
	}
	// A case that ends with no expectation leaves the rest of the session to the rules.
	return len(r.steps) > 0 && (r.steps[len(r.steps)-1].Expects() || r.holder != nil && r.holder.endless)
}

func (r *Run) record(result timeline.Step) {
	result.Stamp, result.Case, result.Party = r.now(), r.of.ID, r.party.Peer()
	if r.results = append(r.results, result); r.quirk {
		r.remark(result)
		return
	}
	r.end.Journal.Record(&result)
}

func (r *Run) decide() {
	r.standing = nil
	r.end.Journal.Record(&timeline.Step{Stamp: r.now(), Case: r.of.ID, Outcome: timeline.StepDone, Text: "The case is decided, and the bench ends the session."})
	r.withdraw()
	close(r.decided)
}

func (r *Run) take(s *step) timeline.Step {
	ctx, cancel := context.WithCancel(r.ctx)
	defer cancel()
	claimed, err := r.await(s)
	if err != nil {
		return timeline.Step{Outcome: timeline.StepInconclusive, Text: "its precondition was not reached: " + err.Error()}
	}
	if err := r.act(ctx, s, claimed); err != nil {
		return timeline.Step{Outcome: timeline.StepInconclusive, Text: "its action could not be done: " + err.Error()}
	}
	if s.Expects() {
		return r.judge(s)
	}
	return timeline.Step{Outcome: timeline.StepDone, Text: s.account()}
}

func (s *step) account() string {
	var parts []string
	if s.trigger != nil {
		parts = append(parts, s.trigger.text)
	}
	if s.At+s.Wait > 0 {
		parts = append(parts, "waited "+(s.At+s.Wait).String())
	}
	return strings.Join(slices.Concat(parts, s.rigDeeds(), s.messageDeeds()), "; ")
}

// patience is how long a trigger may take, unless its step says otherwise.
const patience = 15 * time.Minute

// await waits for a step's trigger. For one with on, it returns the message, whose seam waits for an answer.
func (r *Run) await(s *step) (claimed *offer, err error) {
	limit := cmp.Or(s.Timeout.Time(), patience)
	deadline := r.now().T + limit
	switch {
	case s.On != "":
		if claimed = r.intercept(s.trigger, max(s.Nth, 1), deadline); claimed == nil {
			return nil, r.missed(s, limit)
		}
	case s.trigger != nil:
		if !r.watchFor(s, deadline) {
			return nil, r.missed(s, limit)
		}
	}
	if s.At+s.Wait > 0 {
		from := r.now().T
		if s.trigger != nil {
			from = r.mark.T
		}
		until := max(from, s.At.Time()) + s.Wait.Time()
		if r.until(until, func() bool { return r.over }); r.now().T < until {
			return nil, fmt.Errorf("%s before its time had come", cmp.Or(r.trouble, "the session ended"))
		}
		r.moveMark(len(r.history), r.now())
	}
	return claimed, nil
}

func (r *Run) watchFor(s *step, deadline time.Duration) bool {
	if s.trigger.subject != nil { // a state counts as it is now, not as it was
		r.moveMark(len(r.history), r.now())
		if f := r.before[s.trigger.source()]; f != nil {
			if _, ok := s.trigger.holds(f); ok {
				return true
			}
		}
	}
	for left := max(s.Nth, 1); r.until(deadline, func() bool { return len(r.history) > 0 || r.over }) && len(r.history) > 0; {
		f := r.history[0]
		r.moveMark(1, f.Stamp)
		if _, ok := s.trigger.holds(f); ok {
			if left--; left == 0 {
				return true
			}
		}
	}
	return false
}

func (r *Run) missed(s *step, limit time.Duration) error {
	what := s.trigger.text
	if s.Nth > 1 {
		what += fmt.Sprintf(" number %d", s.Nth)
	}
	if r.over || r.trouble != "" {
		return fmt.Errorf("%s before %s", cmp.Or(r.trouble, "the session ended"), what)
	}
	return fmt.Errorf("%s did not come within %v", what, limit)
}

// moveMark makes the first n facts of the history a thing of the past.
func (r *Run) moveMark(n int, to timeline.Stamp) {
	for _, f := range r.history[:n] {
		if f.source != fromMessage {
			r.before[f.source] = f
		}
	}
	r.history, r.mark = r.history[n:], to
}

func (r *Run) now() timeline.Stamp { return timeline.Stamp{T: time.Since(r.origin)} }
