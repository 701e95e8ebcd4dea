package script

import (
	"cmp"
	"math"
	"sync"
	"time"

	"v2gbench/results/timeline"
	"v2gbench/stack"
)

const forever = time.Duration(math.MaxInt64 / 2)

// A queue hands jobs to a run's goroutine, and never makes anyone wait.
type queue struct {
	mu   sync.Mutex
	jobs []func()
	wake chan struct{}
}

func (q *queue) post(job func()) {
	q.mu.Lock()
	q.jobs = append(q.jobs, job)
	q.mu.Unlock()
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

func (q *queue) next() (job func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.jobs) > 0 {
		job, q.jobs[0], q.jobs = q.jobs[0], nil, q.jobs[1:]
	}
	return job
}

// pump does one job, or waits for one until a time of the run.
func (r *Run) pump(deadline time.Duration) {
	if job := r.queue.next(); job != nil {
		job()
		return
	}
	timer := time.NewTimer(deadline - r.now().T)
	defer timer.Stop()
	stop, done := r.help.Stop, r.ctx.Done()
	if r.trouble != "" {
		stop, done = nil, nil
	}
	select {
	case <-r.queue.wake:
	case <-timer.C:
	case <-stop:
		r.trouble = "the operator ended the run"
	case <-done:
		r.trouble = "the run was broken off"
	}
}

// until does jobs until something is so. It reports false once the deadline has passed, or with trouble.
func (r *Run) until(deadline time.Duration, so func() bool) bool {
	for !so() {
		if r.trouble != "" {
			return false
		}
		if r.now().T < deadline {
			r.pump(deadline)
		} else if job := r.queue.next(); job != nil { // on a busy machine, what came in time may still be waiting
			job()
		} else {
			return false
		}
	}
	return true
}

// note turns an event into a fact, if it is one.
func (r *Run) note(event timeline.Event, at time.Time) {
	f := &fact{Stamp: event.When()}
	if r.defect { // a virtual device keeps no record, so its events have no time
		f.T = at.Sub(r.origin)
	}
	switch e := event.(type) {
	case *timeline.Pilot:
		f.source, f.pilot = fromPilot, e
	case *timeline.Sample:
		f.source, f.sample = fromMeter, e
	case *timeline.Link:
		f.source, f.word = fromLink, map[bool]string{true: "up", false: "down"}[e.Up]
	case *timeline.Phase:
		f.source, f.word = fromPhase, e.Name
	case *timeline.RelayCommand:
		if f.source = fromContactor; e.Closed || e.Name != timeline.Contactor {
			return
		}
	case *timeline.SafetyTrip:
		f.source = fromContactor
	case *timeline.TCPOpen:
		r.conn, r.tcp = e.Conn, tcpOpen
		f.source, f.word = fromTCP, r.tcp
	case *timeline.TCPClose:
		if e.Conn != r.conn || r.tcp != tcpOpen {
			return
		}
		r.tcp = map[bool]string{true: tcpEnded, false: tcpClosed}[e.Party == r.party]
		f.source, f.word = fromTCP, r.tcp
	case *timeline.BenchFault:
		r.trouble = cmp.Or(r.trouble, "the bench failed")
		return
	default:
		var sender timeline.Party
		if f.parcel, sender = r.parcelIn(event); f.parcel == nil {
			return
		}
		if f.theirs = sender != r.party; f.theirs && f.parcel.name == "SessionSetupRes" {
			r.seams.mu.Lock()
			r.seams.session, _ = f.parcel.get("Header.SessionID") // one that does not decode gives none
			r.seams.mu.Unlock()
		}
	}
	r.history = append(r.history, f)
}

func (r *Run) parcelIn(event timeline.Event) (*parcel, timeline.Party) {
	switch e := event.(type) {
	case *timeline.HomePlug:
		if e.Party != timeline.Unknown {
			return &parcel{layer: timeline.LayerSLAC, name: e.Name, wire: e.Frame}, e.Party
		}
	case *timeline.SDPRequest:
		return &parcel{layer: timeline.LayerSDP, name: stack.SDPRequest, wire: e.Wire}, timeline.EV
	case *timeline.SDPResponse:
		return &parcel{layer: timeline.LayerSDP, name: stack.SDPResponse, wire: e.Wire}, timeline.EVSE
	case *timeline.Garbage:
		return &parcel{layer: timeline.LayerV2G, name: garbage, wire: e.Wire}, e.Party
	case *timeline.Message:
		m := *e
		r.decoder.Decode(&m)
		return &parcel{layer: timeline.LayerV2G, name: cmp.Or(e.Name, m.Name, garbage), schema: m.Schema, wire: e.Wire}, e.Party
	}
	return nil, timeline.Unknown
}
