package scenario

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"v2gbench/results/rules"
	"v2gbench/results/timeline"
)

// Batch says how a suite is run. Every field may be left out. Dir is the suite's folder.
type Batch struct {
	Session
	// Jobs is how many cases run at once, on the virtual rig alone; 0 suits the machine.
	Jobs int
	// Rest is the time that a real device gets between two cases to become idle.
	Rest time.Duration
	// Progress is told of each case as it ends, one at a time.
	Progress func(Progress)
}

// Progress is how far a suite has come.
type Progress struct {
	Result      *Result
	Done, Total int
	Left        time.Duration // an estimate
}

// ErrJobs says that a rig with real devices was asked to run cases side by side.
var ErrJobs = errors.New("--jobs is for the virtual rig; a real one runs one case at a time, so spread a suite over benches with --shard")

const (
	// A virtual session mostly waits, so a core can carry many.
	jobsPerCore = 12
	// plainSession is about what a case takes besides its own waiting. Only its share of the whole matters.
	plainSession = 8 * time.Second
	saveEvery    = 5 * time.Second
)

type batch struct {
	Batch
	suite *Suite
	ctx   context.Context
	index *Index
	dirs  []string
	began time.Time
	stall atomic.Int64 // the latest, in nanoseconds since began

	mu          sync.Mutex
	done        int
	spent, left time.Duration // of the estimates
	saved       time.Time
	halted      string // why no more cases begin
	err         error
}

// Run plays the cases, each on a rig that is opened for it and left safe. It writes summary.json, report.html, junit.xml
// and ctrf.json as it goes. It fails only if those cannot be written, or another process has the rig.
func (s *Suite) Run(ctx context.Context, how Batch) (*Index, error) {
	if how.Jobs > 1 && !s.virtual {
		return nil, ErrJobs
	}
	b := &batch{Batch: how, suite: s, ctx: ctx, began: time.Now()}
	b.index = &Index{Format: indexFormat, Name: s.name, Version: how.Version, Shard: s.shard, Started: b.began.UTC(), Cases: []*Result{}}
	var ids []string
	var waiting []int
	for i, c := range s.cases {
		ids, waiting, b.left = append(ids, c.ID()), append(waiting, i), b.left+c.estimate()
		b.index.Cases, b.index.DUTName = append(b.index.Cases, c.blank()), c.plan.DUTName
		b.index.Cases[i].Reason = "It was not run."
	}
	if len(s.cases) > 0 { // also between its cases the rig is this suite's
		release, err := s.cases[0].plan.Reserve()
		if err != nil {
			return nil, err
		}
		defer release()
	}
	b.dirs = folders(ids)
	if err := b.index.create(how.Dir); err != nil {
		return nil, err
	}
	jobs := 1
	if s.virtual {
		jobs = cmp.Or(how.Jobs, jobsPerCore*runtime.GOMAXPROCS(0))
		defer b.watchForStalls()()
	}
	if jobs > 1 { // the long ones first, so that none is left running alone
		slices.SortStableFunc(waiting, func(i, j int) int { return cmp.Compare(s.cases[j].estimate(), s.cases[i].estimate()) })
	}
	// Whatever went wrong while the machine stalled is tried again with less beside it, and lastly alone.
	for again := s.virtual; len(waiting) > 0; jobs, again = max(jobs/4, 1), jobs > 1 {
		waiting = b.round(waiting, jobs, again)
	}
	for _, r := range b.index.Cases {
		if r.Summary == nil && b.halted != "" {
			r.Reason = "It was not run: " + b.halted + "."
		}
	}
	b.index.Duration = time.Since(b.began).Seconds()
	return b.index, errors.Join(b.err, b.index.save(how.Dir))
}

func (c *Case) estimate() time.Duration {
	one := plainSession + c.script.Waits()
	if sweep := c.file.Sweep; sweep != nil {
		return one * time.Duration(min(sweep.Len(), 10))
	}
	return one
}

// round runs cases, and returns those that deserve another try.
func (b *batch) round(waiting []int, jobs int, again bool) (doubtful []int) {
	var next atomic.Int64
	var workers sync.WaitGroup
	for job := range min(jobs, len(waiting)) {
		workers.Go(func() {
			const stagger = 100 * time.Millisecond // sessions cost most as they begin
			for pause := time.Duration(job) * stagger; b.rest(pause); pause = 0 {
				n := int(next.Add(1)) - 1
				if n >= len(waiting) {
					return
				}
				if i := waiting[n]; !b.one(i, again) {
					b.mu.Lock()
					doubtful = append(doubtful, i)
					b.mu.Unlock()
				}
			}
		})
	}
	workers.Wait()
	return doubtful
}

// rest waits, and reports whether another case may begin.
func (b *batch) rest(d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-b.Stop:
	case <-b.ctx.Done():
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if stopped(b.ctx, b.Stop) {
		b.halted = cmp.Or(b.halted, "the operator ended the suite")
	}
	return b.halted == ""
}

// one runs a case, and reports whether its result stands.
func (b *batch) one(i int, again bool) bool {
	c, how := b.suite.cases[i], b.Session
	playable := c.obstacle(how) == ""
	if how.Dir = ""; b.Dir != "" && playable {
		how.Dir = filepath.Join(b.Dir, filepath.FromSlash(b.dirs[i]))
	}
	if playable && !b.suite.virtual && b.spent > 0 && !b.rest(b.Rest) {
		return true
	}
	began := time.Since(b.began)
	result, err := c.Run(b.ctx, how)
	if err == nil && again && b.stall.Load() > int64(began) && !stopped(b.ctx, b.Stop) &&
		slices.Contains([]rules.Verdict{rules.Fail, rules.Error, rules.Inconclusive}, result.Verdict) {
		if err = os.RemoveAll(how.Dir); err == nil {
			return false
		}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if err != nil {
		b.err, b.halted = errors.Join(b.err, err), "the results could not be written"
		return true
	}
	if result.Dir != "" {
		result.Dir = b.dirs[i]
	}
	// After an emergency stop or a broken device, nothing may switch the rig on again by itself.
	if end := result.Summary.Ending; !b.suite.virtual && result.Verdict == rules.Error && (end == timeline.Tripped || end == timeline.Faulted) {
		b.halted = "the rig failed in " + c.ID()
	}
	b.index.Cases[i] = result
	b.report(c, result, playable)
	return true
}

func (b *batch) report(c *Case, result *Result, played bool) {
	b.done, b.left = b.done+1, b.left-c.estimate()
	if played {
		b.spent += c.estimate()
	}
	if b.Progress != nil {
		left := b.left
		if b.spent > 0 {
			left = time.Duration(float64(time.Since(b.began)) * float64(b.left) / float64(b.spent))
		}
		b.Progress(Progress{Result: result, Done: b.done, Total: len(b.suite.cases), Left: left})
	}
	if time.Since(b.saved) >= saveEvery {
		b.saved, b.index.Duration = time.Now(), time.Since(b.began).Seconds()
		if err := b.index.save(b.Dir); err != nil {
			b.err, b.halted = errors.Join(b.err, err), "the results could not be written"
		}
	}
}

// watchForStalls notes when the machine keeps a goroutine waiting for long enough to spoil a virtual device's timing.
func (b *batch) watchForStalls() (stop func()) {
	const pace, stall = 20 * time.Millisecond, 10 * time.Millisecond
	done := make(chan struct{})
	var watcher sync.WaitGroup
	watcher.Go(func() {
		timer := time.NewTimer(pace)
		defer timer.Stop()
		for {
			due := time.Now().Add(pace)
			timer.Reset(pace)
			select {
			case <-done:
				return
			case <-timer.C:
			}
			if time.Since(due) > stall {
				b.stall.Store(int64(time.Since(b.began)))
			}
		}
	})
	return func() {
		close(done)
		watcher.Wait()
	}
}
