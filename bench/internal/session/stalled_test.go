package session

import (
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"v2gbench/instruments/emulator"
	"v2gbench/results/timeline"
	"v2gbench/stack"
)

// BenchmarkStalled times the virtual charger's replies in real time, from when its disk hangs and its stage falls
// silent until the supervisor trips for that, a second later.
func BenchmarkStalled(b *testing.B) {
	plan, err := Load(Options{Role: "secc", Set: []string{"dut.pace=1ms"}})
	if err != nil {
		b.Fatal(err)
	}
	var replies []time.Duration
	for b.Loop() {
		replies = append(replies, stalledReplies(b, plan)...)
	}
	slices.Sort(replies)
	b.ReportMetric(float64(len(replies)), "replies")
	b.ReportMetric(float64(replies[len(replies)/2])/1e3, "p50-µs")
	b.ReportMetric(float64(replies[len(replies)*99/100])/1e3, "p99-µs")
}

func stalledReplies(b *testing.B, plan *Plan) (replies []time.Duration) {
	drain, pipe, err := os.Pipe()
	if err != nil {
		b.Fatal(err)
	}
	defer pipe.Close()
	_ = pipe.SetWriteDeadline(time.Now().Add(100 * ms))
	_, _ = pipe.Write(make([]byte, 1<<22)) // until it is full

	tr := &trial{dir: b.TempDir()}
	var mu sync.Mutex
	var asked time.Duration
	measuring := false
	stall := func() {
		tr.redirect(pipe)
		tr.devices().Stage.SetFault(emulator.Silent)
		mu.Lock()
		defer mu.Unlock()
		measuring = true
	}
	observe := func(event timeline.Event) {
		mu.Lock()
		defer mu.Unlock()
		switch e := event.(type) {
		case *timeline.Phase:
			if e.Name == stack.Charging.String() {
				time.AfterFunc(time.Second, stall)
			}
		case *timeline.BenchFault:
			measuring = false
			drain.Close()
		case *timeline.Message:
			if e.Party == timeline.EV {
				asked = e.T
			} else if measuring {
				replies = append(replies, e.T-asked)
			}
		}
	}
	begin := func(c *Controls) func() {
		tr.Controls = c
		return nil
	}
	if _, err := plan.Run(b.Context(), Session{Dir: tr.dir, Bench: Intervention{Observe: observe, Begin: begin}}); err != nil || len(replies) == 0 {
		b.Fatal("nothing was measured: ", err)
	}
	return replies
}
