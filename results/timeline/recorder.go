package timeline

import (
	"fmt"
	"reflect"
	"runtime/debug"
	"slices"
	"sort"
	"sync"
	"time"
)

const (
	// holdBack is how long an event waits for earlier ones that are still on their way, such as an instrument's reading.
	holdBack = 400 * time.Millisecond
	// releaseEvery is how often events are passed on. With holdBack it leaves a disk half a second to store them in.
	releaseEvery = 100 * time.Millisecond
)

// A Recorder takes events from any goroutine and passes them to its feeds in time order, at most half a second later.
// On the way it runs messages through a [Decoder].
type Recorder struct {
	origin  time.Time
	derive  func([]Event, Event) []Event
	decoder Decoder
	wake    chan struct{}
	done    chan struct{}

	mu       sync.Mutex
	pending  backlog // in time order
	released time.Duration
	feeds    []*Feed
	end      *End
}

// NewRecorder starts a clock at T = 0. Close ends the recorder's goroutine. If derive is not nil, that goroutine calls it
// with each event in order, to append any events that follow from it, at the same time.
func NewRecorder(derive func([]Event, Event) []Event) *Recorder {
	r := &Recorder{origin: time.Now(), derive: derive, wake: make(chan struct{}, 1), done: make(chan struct{})}
	go r.run()
	return r
}

// Origin returns the moment of T = 0.
func (r *Recorder) Origin() time.Time { return r.origin }

// Now returns the present moment.
func (r *Recorder) Now() Stamp { return Stamp{T: time.Since(r.origin)} }

// At places a moment on the recorder's clock. For a step of the wall clock to change nothing, t must come from time.Now.
func (r *Recorder) At(t time.Time, uncertainty time.Duration) Stamp {
	return Stamp{T: t.Sub(r.origin), Uncertainty: uncertainty}
}

// Record adds a stamped event, which nobody may change afterwards. It never waits for a reader. An event that comes too
// late for its place takes the earliest one left, and its uncertainty grows by the difference. After Close it does nothing.
func (r *Recorder) Record(event Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.end != nil || !r.pending.admit(event) {
		r.rouse()
		return
	}
	stamp := event.When()
	if late := r.released - stamp.T; late > 0 {
		stamp = Stamp{T: r.released, Uncertainty: stamp.Uncertainty + late}
		event = Restamp(event, stamp)
	}
	r.pending.events = slices.Insert(r.pending.events, r.until(stamp.T), event)
	if len(r.pending.events) == 1 || r.crowded() {
		r.rouse()
	}
}

// Restamp returns a copy of an event at another time.
func Restamp(event Event, stamp Stamp) Event {
	value := reflect.ValueOf(event).Elem()
	moved := reflect.New(value.Type())
	moved.Elem().Set(value)
	event = moved.Interface().(Event)
	*event.stamp() = stamp
	return event
}

// Feed returns a new feed of the events that are passed on from now, as far as wants them.
func (r *Recorder) Feed(wants func(Event) bool) *Feed {
	feed := &Feed{wants: wants}
	feed.ready.L = &feed.mu
	r.mu.Lock()
	defer r.mu.Unlock()
	if feed.closed = r.end != nil; !feed.closed {
		r.feeds = append(r.feeds, feed)
	}
	return feed
}

// Close passes on what is held back and then an [End], which ends each feed. Only the first call counts.
func (r *Recorder) Close(how Ending, text string) {
	r.mu.Lock()
	if r.end == nil {
		r.end = &End{Stamp: r.Now(), How: how, Text: text}
	}
	r.rouse()
	r.mu.Unlock()
	<-r.done
}

func (r *Recorder) rouse() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

// crowded says that events come so fast that it is better to pass them on early than to lose them.
func (r *Recorder) crowded() bool { return r.pending.weight > backlogLimit/4 }

// until counts the pending events at or before t.
func (r *Recorder) until(t time.Duration) int {
	events := r.pending.events
	if n := len(events); n == 0 || events[n-1].When().T <= t { // as nearly always, and on the reply path
		return n
	}
	return sort.Search(len(events), func(i int) bool { return events[i].When().T > t })
}

func (r *Recorder) run() {
	defer close(r.done)
	timer := time.NewTimer(releaseEvery)
	defer timer.Stop()
	for {
		select {
		case <-r.wake:
		case <-timer.C:
		}
		events, feeds, waiting, last := r.release()
		events = r.complete(events)
		for _, feed := range feeds {
			if !feed.put(events) || last {
				feed.Close()
				r.remove(feed)
			}
		}
		if last {
			return
		}
		if waiting {
			timer.Reset(releaseEvery)
		}
	}
}

// complete does the work that is kept off the goroutines that record.
func (r *Recorder) complete(recorded []Event) []Event {
	events := make([]Event, 0, len(recorded))
	for _, event := range recorded {
		events = r.completeOne(events, event)
	}
	return events
}

// completeOne keeps an event that makes a parser panic, and the process, which may have a power path to open.
func (r *Recorder) completeOne(before []Event, event Event) (events []Event) {
	defer func(recorded Event) {
		if cause := recover(); cause != nil {
			text := fmt.Sprintf("panic: %v; please report this\n%s", cause, debug.Stack())
			events = append(before, &BenchFault{Stamp: recorded.When(), Device: "recorder", Text: text}, recorded)
		}
	}(event)
	if m, ok := event.(*Message); ok {
		decoded := *m // its sender may still be reading it
		r.decoder.Decode(&decoded)
		event = &decoded
	}
	if events = append(before, event); r.derive != nil {
		events = r.derive(events, event)
	}
	return events
}

// release takes the events whose time has come, and says whether others still wait and whether these are the last.
func (r *Recorder) release() (events []Event, feeds []*Feed, waiting, last bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	n := r.until(r.Now().T - holdBack)
	if last = r.end != nil; last {
		n = len(r.pending.events)
	} else if r.crowded() {
		n = max(n, (len(r.pending.events)+1)/2)
	}
	events = slices.Clone(r.pending.events[:n])
	r.pending.events = slices.Delete(r.pending.events, 0, n)
	for _, event := range events {
		r.pending.weight -= weigh(event)
		r.released = event.When().T
	}
	if lost := r.pending.loss(Stamp{T: r.released}); lost != nil {
		events = append(events, lost)
	}
	if last {
		r.end.T = max(r.end.T, r.released)
		events = append(events, r.end)
	}
	if len(events) > 0 {
		feeds = slices.Clone(r.feeds)
	}
	return events, feeds, len(r.pending.events) > 0, last
}

func (r *Recorder) remove(feed *Feed) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.feeds = slices.DeleteFunc(r.feeds, func(f *Feed) bool { return f == feed })
}
