// Package results keeps the record of a run and makes a verdict of it.
// A live [Run], a stored one and a foreign capture all become one stream of events, which the same code judges.
package results

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"v2gbench/results/internal/capture"
	"v2gbench/results/report"
	"v2gbench/results/summary"
	"v2gbench/results/timeline"
)

// A Summary is summary.json.
type Summary = summary.Summary

// syncEvery spares an SD card. With the recorder's own delay it keeps what a power cut loses under a second.
const syncEvery = 400 * time.Millisecond

// A Run is the record of a session that is going on. Its methods may be called from any goroutine. Only Identify and
// Close wait for the disk, and they give up on one that hangs.
type Run struct {
	recorder *timeline.Recorder
	tally    *summary.Tally
	folder   *folder         // nil when nothing is stored
	drawing  *report.Builder // likewise
	undrawn  atomic.Bool
	readers  sync.WaitGroup
	closing  chan struct{}
	unstored timeline.Dropped
	disk     disk

	failOnce sync.Once
	failed   chan struct{}
	err      error

	describing sync.Mutex
	manifest   Manifest

	closeOnce sync.Once
	summary   *Summary
}

// Create starts a run's clock and records its start, whose source and wall time it fills in, as it does the manifest's
// format, name, wall time and Simulated. It makes the folder dir unless that holds a run. With no dir, nothing is stored.
func Create(dir string, start timeline.Start, manifest Manifest) (*Run, error) {
	r := &Run{
		recorder: timeline.NewRecorder(capture.NewWatcher().Derive), tally: summary.NewTally(),
		closing: make(chan struct{}), failed: make(chan struct{}),
	}
	start.Stamp, start.Source, start.Wall = timeline.Stamp{}, timeline.Live, r.recorder.Origin().UTC()
	manifest.Name, manifest.Wall, manifest.Simulated = start.Name, start.Wall, start.Simulated
	r.manifest = manifest
	if dir != "" {
		if err := r.disk.do(func() (err error) {
			r.folder, err = createFolder(dir, &r.manifest, &start)
			return err
		}); err != nil {
			r.recorder.Close(timeline.Faulted, "")
			if errors.Is(err, errDiskHung) {
				err = fmt.Errorf("run folder %s: %w", dir, err)
			}
			return nil, err
		}
		r.drawing = report.NewBuilder()
		r.tally.Watch(r.drawing.Mark)
		feed := r.recorder.Feed(func(event timeline.Event) bool { return event != &start })
		r.readers.Go(func() { r.store(feed) })
	}
	feed := r.Tap()
	r.readers.Go(func() { r.judge(feed) })
	r.Record(&start)
	return r, nil
}

// Now returns the present moment on the run's clock.
func (r *Run) Now() timeline.Stamp { return r.recorder.Now() }

// At places a moment that came from time.Now on the run's clock.
func (r *Run) At(t time.Time, uncertainty time.Duration) timeline.Stamp {
	return r.recorder.At(t, uncertainty)
}

// Record adds a stamped event without waiting. Nobody may change the event or its bytes afterwards.
func (r *Run) Record(event timeline.Event) { r.recorder.Record(event) }

// Tap returns the events from now on, in order and about half a second late. A reader that leaves early closes it.
func (r *Run) Tap() *timeline.Feed { return r.recorder.Feed(timeline.Stored) }

// KeyLog returns the place for tls.Config.KeyLogWriter, by which secrets are embedded in the capture.
func (r *Run) KeyLog() io.Writer { return keyLog{r} }

type keyLog struct{ run *Run }

// Write leaves the time at zero, which gives the earliest place left: a secret must precede the frames that need it.
func (k keyLog) Write(lines []byte) (int, error) {
	k.run.Record(&timeline.Secret{Lines: bytes.Clone(lines)})
	return len(lines), nil
}

// Identify adds instruments to run.json.
func (r *Run) Identify(instruments ...Instrument) {
	r.describing.Lock()
	defer r.describing.Unlock()
	r.manifest.Instruments = append(r.manifest.Instruments, instruments...)
	if r.folder != nil {
		manifest := r.manifest
		r.fail(r.disk.do(func() error { return r.folder.describe(&manifest) }))
	}
}

// OmitReport has Close leave out report.html, which [WriteReport] can add later.
func (r *Run) OmitReport() { r.undrawn.Store(true) }

// Failed is closed as soon as the record cannot be kept, as on a full or hung disk. The run has then recorded a bench fault.
func (r *Run) Failed() <-chan struct{} { return r.failed }

// Err returns why the record cannot be kept, or nil.
func (r *Run) Err() error {
	select {
	case <-r.failed:
		return r.err
	default:
		return nil
	}
}

// Close ends the record and completes the folder. It returns a summary even with an error, which is always a failure of
// the bench. Later calls return the same.
func (r *Run) Close(how timeline.Ending, text string) (*Summary, error) {
	r.closeOnce.Do(func() {
		r.recorder.Close(how, text)
		close(r.closing)
		r.readers.Wait()
		r.summary = r.tally.Finish()
		if r.folder != nil {
			r.summary.NoteUnstored(r.unstored)
			r.fail(r.disk.do(r.folder.close))
		}
		if r.Err() != nil {
			r.summary.Fault(r.err)
		}
		if r.folder == nil {
			return
		}
		if r.undrawn.Load() {
			r.drawing = nil
		}
		r.describing.Lock()
		defer r.describing.Unlock()
		summary, manifest := *r.summary, r.manifest // a call that hangs keeps them
		if err := r.disk.do(func() error { return r.folder.finish(&summary, &manifest, r.drawing) }); err != nil && r.Err() == nil {
			r.fail(err)
			r.summary.Fault(r.err)
		}
	})
	return r.summary, r.Err()
}

func (r *Run) fail(err error) {
	if err != nil {
		r.failAs("disk", fmt.Errorf("the record cannot be written: %w", err))
	}
}

func (r *Run) failAs(part string, err error) {
	r.failOnce.Do(func() {
		r.err = err
		r.Record(&timeline.BenchFault{Stamp: r.Now(), Device: part, Text: err.Error()})
		close(r.failed)
	})
}

// contain is deferred around work on what a device sent, since the process may have a power path to open.
func (r *Run) contain() {
	if cause := recover(); cause != nil {
		r.failAs("v2gbench", panicked(cause))
	}
}

func panicked(cause any) error {
	return fmt.Errorf("panic: %v; please report this\n%s", cause, debug.Stack())
}

func (r *Run) judge(feed *timeline.Feed) {
	for events := feed.Next(); events != nil; events = feed.Next() {
		for _, event := range events {
			r.observe(event)
		}
	}
}

func (r *Run) observe(event timeline.Event) {
	defer r.contain()
	if fault, ok := event.(*timeline.BenchFault); ok && fault.Device == "recorder" {
		r.failAs(fault.Device, errors.New(fault.Text))
	}
	if r.drawing != nil {
		r.drawing.Observe(event)
	}
	r.tally.Observe(event)
}

// store goes on after a failure, since one of the two files may still take more.
func (r *Run) store(feed *timeline.Feed) {
	for events := feed.Next(); events != nil; events = feed.Next() {
		rested := time.NewTimer(syncEvery)
		for _, event := range events {
			if lost, ok := event.(*timeline.Dropped); ok {
				r.unstored.Samples += lost.Samples
				r.unstored.Others += lost.Others
			}
		}
		r.fail(r.disk.do(func() error {
			for _, event := range events {
				r.fail(r.folder.write(event))
			}
			return r.folder.sync()
		}))
		select {
		case <-rested.C:
		case <-r.closing:
		}
	}
}
