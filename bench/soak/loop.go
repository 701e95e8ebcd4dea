package soak

import (
	"context"
	"fmt"
	"sync"
	"time"

	"v2gbench/bench/internal/session"
	"v2gbench/results/timeline"
)

const (
	// reportEvery keeps a report at hand that is never much older than a crash.
	reportEvery = 5 * time.Minute
	// diskEvery is how often a long cycle is checked for filling the disk.
	diskEvery    = 10 * time.Second
	longestRetry = 30 * time.Second
)

func (s *Soak) loop(ctx context.Context) (*Stop, error) {
	for first, reported := true, time.Now(); ; first = false {
		if stop := s.due(ctx); stop != nil {
			return stop, nil
		}
		d, err := s.drawer.draw(s.tally.number)
		if err != nil {
			return &Stop{BadFiles, fmt.Sprintf("Cycle %d cannot be loaded: %v.", s.tally.number, err)}, nil
		}
		if s.tally.rigFault {
			if stop, err := s.recover(ctx, d); stop != nil || err != nil {
				return stop, err
			}
		}
		if rest := s.tally.limits.Rest; rest != nil {
			d.rest = rest.Time()
		}
		if !first {
			s.wait(ctx, d.rest)
		}
		if stop := s.due(ctx); stop != nil {
			return stop, nil
		}
		if first { // an earlier report would say that the soak has stopped
			if err := s.publish(s.tally.summary()); err != nil {
				return nil, err
			}
		}
		if stop, err := s.cycle(ctx, d); stop != nil || err != nil {
			return stop, err
		}
		if time.Since(reported) >= reportEvery {
			if err := s.publish(s.tally.summary()); err != nil {
				return nil, err
			}
			reported = time.Now()
		}
	}
}

func (s *Soak) askedToStop() bool {
	select {
	case <-s.hooks.Stop:
		return true
	default:
		return false
	}
}

// due returns why no more cycles may begin, or nil.
func (s *Soak) due(ctx context.Context) *Stop {
	t := s.tally
	switch cycles, length := *t.limits.Cycles, t.limits.For.Time(); {
	case t.held() != nil:
		return t.held()
	case cycles > 0 && t.totals.Cycles >= cycles:
		return &Stop{Done, fmt.Sprintf("It ran its %s.", plural(cycles, "cycle"))}
	case length > 0 && s.elapsed() >= length.Seconds():
		return &Stop{Done, fmt.Sprintf("It ran for its %v.", length)}
	case ctx.Err() != nil || s.askedToStop():
		return &Stop{Operator, "The operator ended it."}
	}
	// A cycle needs room for its record, and for that record's compressed twin.
	if why := s.store.short(t.limits, 2*s.store.largest); why != "" {
		return &Stop{NoDisk, why}
	}
	return nil
}

// wait ends early on a stop, and when the soak's time is up.
func (s *Soak) wait(ctx context.Context, d time.Duration) {
	if length := s.tally.limits.For.Time(); length > 0 {
		d = min(d, length-time.Duration(s.elapsed()*float64(time.Second))+time.Millisecond)
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-s.hooks.Stop:
	case <-ctx.Done():
	}
}

// recover tries the rig until it answers, so that an outage costs one cycle however long it lasts.
func (s *Soak) recover(ctx context.Context, d *draw) (*Stop, error) {
	began, patience, said := time.Now(), s.tally.limits.Recover.Time(), ""
	for tries, retry := 1, time.Second; ; tries, retry = tries+1, min(2*retry, longestRetry) {
		err := s.revive(ctx, d)
		if err == nil {
			s.note("The rig is ready again.")
			return nil, s.record(&entry{Recovery: &recovery{Tries: tries, Seconds: rounded(time.Since(began).Seconds())}})
		}
		left := patience - time.Since(began)
		switch stop := s.due(ctx); {
		case stop != nil && stop.Reason != Done:
			return stop, nil
		case !s.tally.rigWorked:
			return &Stop{RigLost, clip(fmt.Sprintf("The rig cannot be opened: %v.", err))}, nil
		case left <= 0 || stop != nil:
			return &Stop{RigLost, clip(fmt.Sprintf("The rig did not come back in %v: %v.", time.Since(began).Round(time.Second), err))}, nil
		case err.Error() != said:
			said = err.Error()
			s.note("Waiting up to %v for the rig: %v.", left.Round(time.Second), err)
		}
		s.wait(ctx, min(retry, left))
	}
}

func (s *Soak) cycle(ctx context.Context, d *draw) (*Stop, error) {
	folder := folderOf(s.tally.number, s.tally.take)
	dir := s.store.path(folder)
	var (
		guard        sync.WaitGroup
		full         *Stop
		leave, ended = make(chan struct{}), make(chan struct{})
	)
	guard.Go(func() {
		defer close(leave)
		for ticks := time.Tick(diskEvery); full == nil; {
			select {
			case <-ended:
				return
			case <-s.hooks.Stop:
				return
			case <-ticks:
				if why := s.store.short(s.tally.limits, 2*s.store.size(folder)); why != "" {
					full = &Stop{NoDisk, why}
				}
			}
		}
	})
	how := session.Session{Dir: dir, Version: s.config.Version, Stop: leave, Unreported: true}
	if s.hooks.Watch != nil {
		how.Watch = func(feed *timeline.Feed) { s.hooks.Watch(dir, feed) }
	}
	summary, err := s.play(ctx, d, how)
	close(ended)
	if guard.Wait(); err != nil {
		return nil, err
	}
	r := read(dir)
	// A stop leaves no mark in the record if it comes while the reset command runs.
	if ctx.Err() != nil || len(r.phases) == 0 && (full != nil || s.askedToStop()) {
		r.stopped = true
	}
	return full, s.enter(d, r, summary)
}
