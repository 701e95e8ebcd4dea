package soak

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"v2gbench/results/rules"
)

// A tally is the state of a soak: the sum of its ledger's entries.
type tally struct {
	spec    *Spec
	limits  Limits
	version string
	began   time.Time
	elapsed float64
	starts  int

	number, take int // of the next cycle
	inARow       int
	trip         *Stop // until it is acknowledged
	rigWorked    bool
	rigFault     bool // the last cycle had one, and the rig has not come back since
	sieve        sieve

	totals                   Summary
	attempts, powered, ended int
	outcomes                 []outcome // of the finished cycles
	interrupted              []Cycle
	variants                 map[string]*Variant
	groups                   map[groupKey]*Group
	series                   []*series
}

type outcome uint8

// The outcomes, from the least grave.
const (
	passed outcome = iota
	warned
	undecided
	benchFault
	failed
)

func outcomeOf(verdict rules.Verdict) outcome {
	switch verdict {
	case rules.Pass:
		return passed
	case rules.Warn:
		return warned
	case rules.Error:
		return benchFault
	case rules.Fail:
		return failed
	default:
		return undecided
	}
}

type groupKey struct {
	verdict rules.Verdict
	cause   Cause // less its text
}

func newTally() *tally {
	return &tally{number: 1, take: 1, limits: defaultLimits(), variants: map[string]*Variant{}, groups: map[groupKey]*Group{}}
}

// add returns the records that the entry decides on.
func (t *tally) add(e *entry) sorting {
	t.elapsed = max(t.elapsed, e.Elapsed)
	switch {
	case e.Start != nil:
		if t.spec == nil {
			t.spec, t.began = new(e.Start.Spec.withDefaults()), e.Wall
		}
		if e.Start.Acknowledged {
			t.trip, t.inARow = nil, 0
		}
		t.limits, t.version, t.totals.Stop = e.Start.Limits.or(t.limits), e.Start.Version, nil
		t.starts++
	case e.Cycle != nil:
		example := t.addCycle(e.Cycle)
		return t.sieve.add(e.Cycle, example, *t.limits.KeepPasses)
	case e.Recovery != nil:
		t.rigFault = false
		t.totals.Recoveries++
	case e.Stop != nil:
		t.totals.Stop = e.Stop
	}
	return sorting{}
}

// addCycle reports whether the cycle is the example of a cause.
func (t *tally) addCycle(c *Cycle) (example bool) {
	t.totals.ModemResets += c.ModemResets
	t.rigWorked = t.rigWorked || c.Begun
	if c.Trip != "" {
		t.trip = &Stop{Tripped, fmt.Sprintf("The safety supervisor tripped in cycle %d (%s).", c.Number, c.Trip)}
	}
	if c.Interrupted {
		t.number, t.take, t.interrupted = c.Number, c.Take+1, append(t.interrupted, *c)
		return false
	}
	t.number, t.take, t.rigFault = c.Number+1, 1, c.RigFault
	if t.inARow++; c.Passed() {
		t.inARow = 0
	}
	t.totals.add(c.Verdict)
	t.totals.Simulated = t.totals.Simulated || c.Simulated
	t.totals.EnergyWh = rounded(t.totals.EnergyWh + c.EnergyWh)
	t.outcomes = append(t.outcomes, outcomeOf(c.Verdict))
	v := t.variants[c.Variant]
	if v == nil {
		v = &Variant{Name: c.Variant}
		t.variants[c.Variant] = v
	}
	v.add(c.Verdict)
	v.Seconds = rounded(v.Seconds + c.Seconds)
	t.addAttempt(c)
	return c.Cause != nil && t.addCause(c)
}

func (t *tally) addAttempt(c *Cycle) {
	if c.Attempt {
		t.attempts++
	}
	if c.Powered {
		t.powered++
	}
	if c.Ended {
		t.ended++
	}
	// A timing that is new goes after the one that preceded it, which keeps the order of a session.
	after := -1
	for _, m := range c.Timings {
		i := slices.IndexFunc(t.series, func(s *series) bool { return s.Name == m.Name })
		if i < 0 {
			i = after + 1
			t.series = slices.Insert(t.series, i, &series{Timing: Timing{Name: m.Name}})
		}
		t.series[i].add(c.Number, m.MS)
		after = i
	}
}

func (t *tally) addCause(c *Cycle) (first bool) {
	const listed = 20
	f := Failure{Cycle: c.Number, Verdict: c.Verdict, Cause: *c.Cause, Variant: c.Variant, Folder: c.Folder(), Command: c.Command}
	if !c.Passed() {
		t.totals.Failures = append(t.totals.Failures, f)
	}
	key := groupKey{c.Verdict, *c.Cause}
	key.cause.Text = ""
	g := t.groups[key]
	if first = g == nil; first {
		g = &Group{Example: f}
		t.groups[key] = g
	}
	if g.Count, g.Last = g.Count+1, c.Number; g.Count <= listed {
		g.Cycles = append(g.Cycles, c.Number)
	}
	return first
}

// held returns why the soak has stopped for good, or nil.
func (t *tally) held() *Stop {
	if most := *t.limits.InARow; t.trip == nil && most > 0 && t.inARow >= most {
		return &Stop{InARow, fmt.Sprintf("%s in a row did not pass (--max-failures).", plural(t.inARow, "cycle"))}
	}
	return t.trip
}

func (t *tally) summary() *Summary {
	s := t.totals
	s.DUTName, s.Started = t.spec.DUTName, t.began.UTC()
	s.Format, s.Seed, s.Seconds, s.Interrupted = format, *t.spec.Seed, t.elapsed, len(t.interrupted)
	s.ChargeX = ChargeX{StartSuccess: rate(t.powered, t.attempts), EndSuccess: rate(t.ended, t.powered), SessionSuccess: rate(t.ended, t.attempts)}
	s.Variants, s.Timings, s.Causes = []Variant{}, []Timing{}, []Group{}
	if s.Failures == nil {
		s.Failures = []Failure{}
	}
	for _, v := range t.variants {
		s.Variants = append(s.Variants, *v)
	}
	slices.SortFunc(s.Variants, func(a, b Variant) int { return cmp.Compare(a.Name, b.Name) })
	// Of a suite only whole rounds are compared, since its cases differ by themselves.
	fifth := s.Cycles / 5
	if (t.spec.Suite != "" || t.spec.Case != "") && fifth > 0 {
		fifth -= fifth % len(s.Variants)
	}
	for _, series := range t.series {
		timing := series.timing(fifth, s.Cycles-fifth)
		if s.Timings = append(s.Timings, timing); timing.Name == timeToPower {
			s.ChargeX.StartTime = &timing
		}
	}
	for _, g := range t.groups {
		s.Causes = append(s.Causes, *g)
	}
	slices.SortFunc(s.Causes, func(a, b Group) int {
		return cmp.Or(cmp.Compare(outcomeOf(b.Example.Verdict), outcomeOf(a.Example.Verdict)), b.Count-a.Count, a.Example.Cycle-b.Example.Cycle)
	})
	if s.Verdict = s.verdict(); s.Verdict != rules.Fail && s.Stop != nil {
		s.Verdict = rules.Worse(s.Verdict, t.verdictOf(s.Stop.Reason))
	}
	return &s
}

// verdictOf is the least that a soak comes to which stops for a reason.
func (t *tally) verdictOf(reason Reason) rules.Verdict {
	switch reason {
	case Done, Operator:
		return rules.Pass
	case Tripped, InARow:
		if n := len(t.outcomes); n == 0 || t.outcomes[n-1] != benchFault {
			return rules.Inconclusive
		}
	}
	return rules.Error
}
