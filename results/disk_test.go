package results

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/results/rules"
	"v2gbench/results/timeline"
)

func TestAHungDiskIsAFaultAndHoldsUpNothing(t *testing.T) {
	for name, before := range map[string]time.Duration{"while running": diskPatience + time.Second, "at the end": 0} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			synctest.Test(t, func(t *testing.T) {
				run := must(Create(dir, timeline.Start{}, Manifest{}))
				never, hung := io.Pipe()
				defer never.Close()
				run.folder.timeline = timeline.NewWriter(hung)
				run.Record(&timeline.Note{Stamp: run.Now(), Text: "lost"})
				if time.Sleep(before); (run.Err() != nil) != (before > 0) {
					t.Errorf("after %v: %v", before, run.Err())
				}
				run.Identify(Instrument{Name: "meter"})
				s, err := run.Close(timeline.Completed, "")
				if !errors.Is(err, errDiskHung) || s.Verdict != rules.Error || run.Now().T > diskPatience+2*time.Second {
					t.Errorf("after %v: %s, %v", run.Now().T, s.Verdict, err)
				}
			})
		})
	}
}

func TestAPanicOfTheJudgeIsAFault(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		run := must(Create("", timeline.Start{}, Manifest{}))
		run.tally.Watch(func(f rules.Finding) {
			if f.Verdict == rules.Pass {
				panic("on purpose")
			}
		})
		run.Record(&timeline.OperatorStop{Stamp: run.Now()})
		<-run.Failed()
		if s, err := run.Close(timeline.Completed, ""); s.Verdict != rules.Error || !strings.Contains(err.Error(), "on purpose") {
			t.Errorf("%s, %v", s.Verdict, err)
		}
	})
}
