package timeline

import "sync"

// A Feed is one reader's copy of a [Recorder]'s stream. A reader that falls behind holds nobody up: it loses samples
// first, then anything but the [End], and finds a [Dropped] event in their place.
type Feed struct {
	wants func(Event) bool

	mu      sync.Mutex
	ready   sync.Cond
	backlog backlog
	last    Stamp
	closed  bool
}

// Next waits for events and returns all that there are. It returns nil after the End, or once the feed is closed.
func (f *Feed) Next() []Event {
	f.mu.Lock()
	defer f.mu.Unlock()
	for {
		f.reportLoss()
		if len(f.backlog.events) > 0 || f.closed {
			events := f.backlog.events
			f.backlog = backlog{}
			return events
		}
		f.ready.Wait()
	}
}

// Close takes the feed off its recorder. Next still returns what was waiting.
func (f *Feed) Close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
	f.ready.Broadcast()
}

// put reports whether the feed is still open.
func (f *Feed) put(events []Event) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return false
	}
	for _, event := range events {
		if !f.wants(event) {
			continue
		}
		if f.backlog.admit(event) {
			// A loss of samples alone is reported once, when the reader returns.
			if _, end := event.(*End); end || f.backlog.lost.Others > 0 {
				f.reportLoss()
			}
			f.backlog.events = append(f.backlog.events, event)
		}
		f.last = event.When()
	}
	f.ready.Broadcast()
	return true
}

func (f *Feed) reportLoss() {
	if lost := f.backlog.loss(f.last); lost != nil {
		f.backlog.events = append(f.backlog.events, lost)
	}
}
