package script

import (
	"cmp"
	"fmt"
	"iter"
	"time"

	"v2gbench/results/timeline"
)

const (
	// lateNews is how long after a limit the bench still listens, since a reading arrives later than it is taken.
	lateNews   = 250 * time.Millisecond
	lateSample = 3 * time.Second
	// A limit below tight has the power stage read at the pace of haste, or as fast as it answers.
	tight, haste = 250 * time.Millisecond, 2 * time.Millisecond
)

// A judgement follows one expectation. Its times count from the run's mark.
type judgement struct {
	*Run
	*step
	read      int           // facts of the history
	found     string        // the latest that did not fit
	unmet     time.Duration // a measurement did not fit at least until then
	benchLeft bool          // this end closed the connection
	benchCut  bool          // or its own power path
	yielded   bool          // the vehicle under test is in state B, so that opening the path is only the answer to it
}

func (r *Run) judge(s *step) timeline.Step {
	j := &judgement{Run: r, step: s, read: -int(sources)}
	result, from := timeline.Step{Outcome: timeline.StepPassed}, time.Duration(0)
	if s.expect != nil {
		if result, from = j.await(); result.Outcome != timeline.StepPassed {
			return result
		}
	}
	if s.For > 0 {
		if broken := j.keep(from); broken != nil {
			return *broken
		}
		if s.expect == nil {
			result.Text = "no " + s.never.text
		} else {
			result.Text += ", and so it stayed"
		}
		result.Text += " for " + s.For.String()
	}
	return result
}

// facts gives the state at the mark and then what follows, up to a time after the mark. It goes on where it left off.
func (j *judgement) facts(limit time.Duration, states bool) iter.Seq[*fact] {
	return func(yield func(*fact) bool) {
		for j.read < 0 {
			j.read++
			if f := j.before[-j.read]; f != nil && f.source != fromContactor {
				was := *f
				if was.Stamp = (timeline.Stamp{T: j.mark.T}); !yield(&was) {
					return
				}
			}
		}
		for j.more(j.mark.T+limit, states) {
			f := j.history[j.read]
			j.read++
			if f.source == fromTCP {
				j.benchLeft = f.word == tcpEnded && j.since(f) < limit-lateNews
			}
			if f.source == fromPilot {
				j.yielded = j.party == timeline.EVSE && f.pilot.State == timeline.StateB
			}
			j.benchCut = j.benchCut || f.source == fromContactor && !j.yielded
			if (f.source != fromMessage || f.theirs) && !yield(f) {
				return
			}
		}
	}
}

// more waits for the next fact. The pilot and the power pins are still watched when the session is over.
func (j *judgement) more(deadline time.Duration, states bool) bool {
	there := func() bool { return j.read < len(j.history) || j.over && !states }
	hurry := j.expect != nil && j.expect.source() == fromMeter && j.Within.Time() < tight
	for hurry && j.trouble == "" && j.now().T < j.mark.T+2*j.Within.Time() && !j.until(j.now().T+haste, there) {
		j.end.Safety.Refresh()
	}
	return j.until(deadline, there) && j.read < len(j.history) && j.history[j.read].T <= deadline
}

func (j *judgement) since(f *fact) time.Duration { return f.T - j.mark.T }

func electrical(c *condition) bool {
	return c != nil && (c.source() == fromPilot || c.source() == fromMeter)
}

func (j *judgement) forbidden(f *fact) (string, bool) {
	if _, excepted := j.except.holds(f); excepted {
		return "", false
	}
	return j.never.holds(f)
}

func resultf(outcome timeline.Outcome, format string, args ...any) timeline.Step {
	return timeline.Step{Outcome: outcome, Text: fmt.Sprintf(format, args...)}
}

// await waits for what is expected, and says when it came.
func (j *judgement) await() (timeline.Step, time.Duration) {
	limit, late, sampled := j.Within.Time(), lateNews, j.expect.source() == fromMeter
	if sampled {
		late = lateSample
	}
	wanted := fmt.Sprintf("expected %s within %v", j.expect.text, j.Within)
	for f := range j.facts(limit+late, electrical(j.expect)) {
		found, ok := j.expect.holds(f)
		if ok {
			return j.timed(f, wanted), max(j.since(f), 0)
		}
		if what, bad := j.forbidden(f); bad {
			return resultf(timeline.StepFailed, "%s, but %s after %v", wanted, what, round(j.since(f))), 0
		}
		if found != "" {
			j.found, j.unmet = found, j.since(f)-f.Uncertainty-j.mark.Uncertainty
		}
		if sampled && j.unmet > limit || j.benchLeft && j.expect.source() == fromTCP {
			break
		}
	}
	found := cmp.Or(j.found, "it did not come")
	switch early := j.now().T < j.mark.T+limit; {
	case j.trouble != "":
		return resultf(timeline.StepInconclusive, "%s, but %s", wanted, j.trouble), 0
	case sampled && j.unmet > limit:
		return resultf(timeline.StepFailed, "%s, but after %v %s", wanted, round(j.unmet), found), 0
	case sampled, electrical(j.expect) && j.found == "":
		return resultf(timeline.StepInconclusive, "%s, but the rig gave no reading of it", wanted), 0
	case j.found != "" && j.expect.subject == nil:
	case !electrical(j.expect) && j.benchLeft, early && j.tcp != tcpClosed:
		return resultf(timeline.StepInconclusive, "%s, but the bench's end left the session first", wanted), 0
	case j.tcp == tcpClosed && j.expect.subject == nil:
		found = "the " + noun(j.party.Peer()) + " closed the connection"
	}
	return resultf(timeline.StepFailed, "%s, but %s", wanted, found), 0
}

// timed weighs the time at which the expectation was met, with its error bar.
func (j *judgement) timed(f *fact, wanted string) timeline.Step {
	took, bar := max(j.since(f), 0), f.Uncertainty+j.mark.Uncertainty
	earliest, latest := took-bar, took+bar
	if f.source == fromMeter {
		earliest = min(earliest, j.unmet) // it came about between two readings
	}
	result, limit := resultf(timeline.StepPassed, "%s after %v", j.expect.text, round(took)), j.Within.Time()
	switch {
	case j.since(f) <= 0 && j.NotBefore == 0:
	case earliest > limit:
		result = resultf(timeline.StepFailed, "%s, but it took %v", wanted, round(took))
	case latest > limit:
		result = resultf(timeline.StepInconclusive, "%s; it took between %v and %v, and this rig cannot tell more closely",
			wanted, round(max(earliest, 0)), round(latest))
	case latest < j.NotBefore.Time():
		limit = j.NotBefore.Time()
		result = resultf(timeline.StepFailed, "expected %s no sooner than %v, but it took only %v", j.expect.text, j.NotBefore, round(took))
	case j.benchCut && f.source == fromMeter && j.expect.subject.name != "voltage":
		result = resultf(timeline.StepInconclusive, "%s, but the bench opened its own power path first", wanted)
	}
	result.Measured, result.Limit, result.Unit = timeline.Some(milliseconds(took)), timeline.Some(milliseconds(limit)), "ms"
	return result
}

// keep sees that nothing forbidden happens, and that a state stays, from a time on.
func (j *judgement) keep(from time.Duration) *timeline.Step {
	limit := from + j.For.Time()
	for f := range j.facts(limit, electrical(j.expect) || electrical(j.never)) {
		if what, bad := j.forbidden(f); bad {
			return new(resultf(timeline.StepFailed, "expected no %s for %v, but %s after %v", j.never.text, j.For, what, round(j.since(f))))
		}
		if found, ok := j.expect.holds(f); !ok && found != "" && f.source != fromMessage {
			if f.word == tcpEnded || j.benchCut && f.source == fromMeter {
				return new(resultf(timeline.StepInconclusive, "the bench's end left the session before %v were over", j.For))
			}
			return new(resultf(timeline.StepFailed, "expected %s for %v, but after %v %s", j.expect.text, j.For, round(j.since(f)-from), found))
		}
	}
	if j.trouble != "" || j.now().T < j.mark.T+limit && j.tcp != tcpClosed {
		return new(resultf(timeline.StepInconclusive, "%s before %v were over", cmp.Or(j.trouble, "the session ended"), j.For))
	}
	return nil
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

func round(d time.Duration) time.Duration {
	if d < time.Second {
		return d.Round(100 * time.Microsecond)
	}
	return d.Round(10 * time.Millisecond)
}
