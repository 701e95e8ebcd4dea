package soak

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/bench/internal/session"
	"v2gbench/profiles"
	"v2gbench/results"
	"v2gbench/results/timeline"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// short is a soak of whole DC sessions that charge for half a second.
func short(cycles int, set ...string) Config {
	return Config{Spec: Spec{ChargeTime: new(profiles.Duration(time.Second / 2)), Set: set}, Limits: Limits{Cycles: &cycles}}
}

// unwilling makes the virtual charger fail each session.
const unwilling = `dut.field=[{message="ChargeParameterDiscoveryRes",path="ResponseCode",value="FAILED"}]`

func resumed(cycles int) Config { return Config{Resume: true, Limits: Limits{Cycles: &cycles}} }

// A night is one start of a soak, under simulated time.
type night struct {
	*Summary
	cycles []Cycle
	notes  []string
}

// soakIn runs a soak, which prepare may first reach into.
func soakIn(t *testing.T, dir string, config Config, prepare ...func(*Soak, *Hooks)) (n night) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		s, err := Open(dir, config)
		check(t, err)
		defer s.Close()
		hooks := Hooks{Cycle: func(c *Cycle) { n.cycles = append(n.cycles, *c) }, Note: func(text string) { n.notes = append(n.notes, text) }}
		for _, p := range prepare {
			p(s, &hooks)
		}
		n.Summary, err = s.Run(t.Context(), hooks)
		check(t, err)
	})
	if t.Failed() {
		t.FailNow()
	}
	return n
}

// whileCharging does something to the rig when some cycles begin to charge.
func whileCharging(do func(*session.Controls), numbers ...int) func(*Soak, *Hooks) {
	return inPhase("charging", do, numbers...)
}

func inPhase(name string, do func(*session.Controls), numbers ...int) func(*Soak, *Hooks) {
	return func(s *Soak, _ *Hooks) {
		play := s.play
		s.play = func(ctx context.Context, d *draw, how session.Session) (*results.Summary, error) {
			if slices.Contains(numbers, s.tally.number) {
				var controls *session.Controls
				how.Bench.Begin = func(c *session.Controls) func() {
					controls = c
					return nil
				}
				how.Bench.Observe = func(event timeline.Event) {
					if phase, ok := event.(*timeline.Phase); ok && phase.Name == name {
						time.AfterFunc(10*time.Millisecond, func() { do(controls) })
					}
				}
			}
			return play(ctx, d, how)
		}
	}
}

// failing gives some cycles a charger that refuses to charge.
func failing(numbers ...int) func(*Soak, *Hooks) {
	return func(s *Soak, _ *Hooks) {
		play := s.play
		s.play = func(ctx context.Context, d *draw, how session.Session) (_ *results.Summary, err error) {
			if slices.Contains(numbers, s.tally.number) {
				d.options.Set = append(d.options.Set, unwilling)
				if d.plan, err = session.Load(d.options); err != nil {
					return nil, err
				}
			}
			return play(ctx, d, how)
		}
	}
}

func (n night) verdicts() string {
	var words []string
	for _, c := range n.cycles {
		if words = append(words, string(c.Verdict)); c.Interrupted {
			words[len(words)-1] = "interrupted"
		}
	}
	return strings.Join(words, " ")
}

func (n night) must(t *testing.T, verdicts string, reason Reason, verdict string) {
	t.Helper()
	if n.verdicts() != verdicts || n.Stop.Reason != reason || string(n.Verdict) != verdict {
		t.Fatalf("got %q, %+v, %s; want %q, %s, %s\n%+v", n.verdicts(), n.Stop, n.Verdict, verdicts, reason, verdict, n.Causes)
	}
}

func folders(t *testing.T, dir string) (names []string) {
	t.Helper()
	list, err := os.ReadDir(filepath.Join(dir, cyclesDir))
	check(t, err)
	for _, folder := range list {
		names = append(names, folder.Name())
	}
	return names
}

func ledgerOf(t *testing.T, dir string) (entries []*entry) {
	t.Helper()
	file, err := os.Open(filepath.Join(dir, LedgerFile))
	check(t, err)
	defer file.Close()
	_, err = readLedger(file, func(e *entry) { entries = append(entries, e) })
	check(t, err)
	return entries
}

func writeFile(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}
