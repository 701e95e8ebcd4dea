package soak

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"v2gbench/bench/internal/session"
	"v2gbench/results"
	"v2gbench/results/timeline"
)

// counting returns a reset command that fails at its second call, and what counts the calls.
func counting(t *testing.T) (string, func() int) {
	log := filepath.Join(t.TempDir(), "calls")
	return "echo >> " + quote(log) + "; test $(wc -l < " + quote(log) + ") -ne 2", func() int {
		text, _ := os.ReadFile(log)
		return len(text)
	}
}

func TestTheResetComesBeforeEachCycleAndItsFailureIsTheBenchs(t *testing.T) {
	for _, testCase := range []string{"", "example"} {
		dir, config := t.TempDir(), short(3)
		command, calls := counting(t)
		if config.Spec.Reset, config.Spec.Case = command, testCase; testCase != "" {
			config.Spec.ChargeTime = nil
		}
		n := soakIn(t, dir, config)
		n.must(t, "pass error pass", Done, "warn")
		if cause := n.cycles[1].Cause; calls() != 3 || cause.Party != timeline.Bench || cause.Where != "the reset command" {
			t.Errorf("%q: %d calls, %+v", testCase, calls(), cause)
		}

		if _, err := Open(dir, resumed(4)); err == nil || !strings.Contains(err.Error(), "give that flag again") {
			t.Errorf("a stored command would be run: %v", err)
		}
		again := resumed(4)
		again.Spec.Reset = command
		if soakIn(t, dir, again).must(t, "pass", Done, "warn"); calls() != 4 {
			t.Errorf("%d calls", calls())
		}
	}
}

func TestACaseThatAsksForTheResetJoinsTheRound(t *testing.T) {
	spec := Spec{Case: writeFile(t, "own.toml", "[[step]]\nafter = 'SessionSetupRes'\nreset = true")}
	if err := (Config{Spec: spec}).Check(); err == nil || !strings.Contains(err.Error(), "no case for a soak") {
		t.Errorf("with no --reset: %v", err)
	}
	spec.Reset = "./power cycle"
	if command := drawsOf(t, spec, 1)[0].command(); !strings.HasSuffix(command, "own.toml --reset './power cycle'") {
		t.Error(command)
	}
}

func TestAStopEndsTheResetAndCountsNothing(t *testing.T) {
	config, stop := short(1), make(chan struct{})
	config.Spec.Reset = "sleep 600"
	s, err := Open(t.TempDir(), config)
	check(t, err)
	defer s.Close()
	s.play = func(ctx context.Context, d *draw, how session.Session) (*results.Summary, error) {
		time.AfterFunc(50*time.Millisecond, func() { close(stop) })
		return d.run(ctx, how)
	}
	summary, err := s.Run(t.Context(), Hooks{Stop: stop})
	if check(t, err); summary.Cycles != 0 || summary.Interrupted != 1 || summary.Stop.Reason != Operator {
		t.Errorf("%+v", summary)
	}
}
