// Package journal turns what the lower layers report into the events of a run's record.
package journal

import (
	"fmt"
	"io"
	"time"

	"v2gbench/results/timeline"
)

// A Record takes the events of one run. A *results.Run is one.
type Record interface {
	At(t time.Time, uncertainty time.Duration) timeline.Stamp
	Record(timeline.Event)
	KeyLog() io.Writer
}

// A Journal writes for one end of the cable. None of its methods waits.
type Journal struct {
	Party timeline.Party
	// To is nil for a virtual device under test, of which the bench may know only what crosses the cable.
	To Record
	// Observe, if set, sees each event at once, on the goroutine that made it. It must not wait or call the supervisor.
	Observe func(timeline.Event)
}

// Now returns the present moment on the run's clock.
func (j *Journal) Now() timeline.Stamp { return j.At(time.Now(), 0) }

// At places a moment on the run's clock.
func (j *Journal) At(t time.Time, uncertainty time.Duration) timeline.Stamp {
	if j.To == nil {
		return timeline.Stamp{Uncertainty: uncertainty}
	}
	return j.To.At(t, uncertainty)
}

// Record adds a stamped event, which nobody may change afterwards.
func (j *Journal) Record(event timeline.Event) {
	if j.To != nil {
		j.To.Record(event)
	}
	if j.Observe != nil {
		j.Observe(event)
	}
}

// Notef records a remark.
func (j *Journal) Notef(format string, args ...any) {
	j.Record(&timeline.Note{Stamp: j.Now(), Text: fmt.Sprintf(format, args...)})
}

// Warnf records a remark that the user must not miss.
func (j *Journal) Warnf(format string, args ...any) {
	j.Record(&timeline.Note{Stamp: j.Now(), Warning: true, Text: fmt.Sprintf(format, args...)})
}
