package web

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"math"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"v2gbench/results/report"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
)

// A liveSession is one plug-in of a job, as the page shows it.
type liveSession struct {
	state sessionState // under the server's lock

	mu      sync.Mutex // drawing takes long, and commands must not wait for it
	view    *report.Builder
	judge   *rules.Judge
	outcome rules.Result
}

type sessionState struct {
	ID        int    `json:"id"`
	Name      string `json:"name"`
	Run       string `json:"run"`
	Role      string `json:"role"`
	Simulated bool   `json:"simulated"`
	// Live is false once the session has ended. Nothing is measured then, and the readings are gone.
	Live   bool            `json:"live"`
	T      float64         `json:"t"`
	Phase  string          `json:"phase"`
	Ending timeline.Ending `json:"ending,omitempty"`
	// Alarm is the first trip or fault of the bench.
	Alarm string `json:"alarm,omitempty"`

	Pilot    *pilotState `json:"pilot"`
	Power    *powerState `json:"power"`
	Message  string      `json:"message"`
	Messages int         `json:"messages"`
}

type pilotState struct {
	T        float64             `json:"t"`
	State    timeline.PilotState `json:"state"`
	Duty     *float64            `json:"duty"`
	Modelled bool                `json:"modelled"`
}

type powerState struct {
	T        float64  `json:"t"`
	Volts    *float64 `json:"volts"`
	Amps     *float64 `json:"amps"`
	Watts    *float64 `json:"watts"`
	SoC      *float64 `json:"soc"`
	Modelled bool     `json:"modelled"`
}

// reading makes a value fit for JSON.
func reading[T ~float64](value T, valid bool) *float64 {
	if rounded := math.Round(float64(value)*1e3) / 1e3; valid && !math.IsNaN(rounded) && !math.IsInf(rounded, 0) {
		return &rounded
	}
	return nil
}

// observe reports whether the event changes more than a reading.
func (s *sessionState) observe(event timeline.Event) bool {
	s.T = event.When().T.Seconds()
	switch e := event.(type) {
	case *timeline.Start:
		s.Name, s.Simulated, s.Role = e.Name, e.Simulated, "evcc"
		if e.Role == timeline.EVSE {
			s.Role = "secc"
		}
		return true
	case *timeline.Phase:
		s.Phase = e.Name
		return true
	case *timeline.SafetyTrip:
		s.Alarm = cmp.Or(s.Alarm, "Safety trip: "+e.Text)
		return true
	case *timeline.BenchFault:
		s.Alarm = cmp.Or(s.Alarm, "Bench fault: "+e.Device+": "+e.Text)
		return true
	case *timeline.End:
		s.Ending = e.How
	case *timeline.Pilot:
		s.Pilot = &pilotState{T: s.T, State: e.State, Duty: reading(e.Duty.Get()), Modelled: e.Modelled}
	case *timeline.Sample:
		line := e.Lines[0]
		s.Power = &powerState{
			T: s.T, Volts: cmp.Or(reading(e.Volts.Get()), reading(line.Volts.Get())), Amps: cmp.Or(reading(e.Amps.Get()), reading(line.Amps.Get())),
			Watts: reading(e.Power()), SoC: reading(e.SoC.Get()), Modelled: e.Modelled,
		}
	case *timeline.Message:
		s.Message = e.Name
		s.Messages++
	}
	return false
}

// Watch passes one session of the job to the clients, and returns at its end. Its folder is dir, if it has one.
func (j *Job) Watch(dir string, feed *timeline.Feed) { j.Share(dir, feed, func(timeline.Event) {}) }

// Share is Watch for a program that wants each event as well.
func (j *Job) Share(dir string, feed *timeline.Feed, observe func(timeline.Event)) {
	j.Note("")
	w := j.server.newWatcher(dir)
	defer w.close()
	for events := feed.Next(); events != nil; events = feed.Next() {
		for _, event := range events {
			w.observe(event)
			observe(event)
		}
	}
}

type watcher struct {
	*liveSession
	server *Server
	meter  meter
	line   bytes.Buffer
	writer *timeline.Writer
}

func (s *Server) newWatcher(dir string) *watcher {
	w := &watcher{server: s, meter: meter{metrics: s.metrics}, liveSession: &liveSession{view: report.NewBuilder(), judge: rules.New()}}
	w.judge.OnFinding, w.judge.OnWorse = w.view.Mark, w.view.Mark
	w.writer = timeline.NewWriter(&w.line)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sessions++
	w.state = sessionState{ID: s.sessions, Run: s.archive.idOf(dir), Live: true}
	return w
}

func (w *watcher) observe(event timeline.Event) {
	w.draw(event)
	w.meter.observe(event)
	w.line.Reset()
	_, _ = w.writer.Write(event), w.writer.Flush() // into memory
	line := fmt.Appendf(nil, `{"session":%d,%s`, w.state.ID, bytes.TrimPrefix(w.line.Bytes(), []byte("{")))

	s := w.server
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stream.add("timeline", event.Kind().Layer, line)
	changed := w.state.observe(event)
	// Of sessions that run side by side, the page stays with one until it ends.
	if s.session == nil || !s.session.state.Live {
		s.session, changed = w.liveSession, true
	}
	if changed && s.session == w.liveSession {
		s.publish()
	}
}

func (s *liveSession) draw(event timeline.Event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.view.Observe(event)
	s.judge.Observe(event)
	if _, ended := event.(*timeline.End); ended {
		s.outcome = s.judge.Result()
	}
}

func (w *watcher) close() {
	w.server.change(func() { w.state.Live, w.state.Pilot, w.state.Power = false, nil, nil })
}

// getTimeline gives the data of the report's view. A client that names another session than the shown one gets all.
func (s *Server) getTimeline(w http.ResponseWriter, r *http.Request) error {
	query := r.URL.Query()
	from, err := strconv.ParseInt(cmp.Or(query.Get("from"), "0"), 10, 64)
	if err != nil || from < 0 {
		return badRequest("from: give the next of an earlier reply")
	}
	s.mu.Lock()
	shown := s.session
	s.mu.Unlock()
	if shown == nil {
		return refuse(http.StatusNotFound, "no session has begun")
	}
	if query.Get("session") != strconv.Itoa(shown.state.ID) {
		from = 0
	}
	shown.mu.Lock()
	data := shown.view.Data(time.Duration(from))
	data.Findings, data.Cause = shown.judge.Findings(), shown.outcome.Cause
	shown.mu.Unlock()
	return reply(w, http.StatusOK, struct {
		Session int          `json:"session"`
		Next    string       `json:"next"`
		View    *report.Data `json:"view"`
	}{shown.state.ID, strconv.FormatInt(int64(data.Next), 10), data})
}

// getViewFile serves the report's own script and style.
func getViewFile(w http.ResponseWriter, r *http.Request) error {
	kind, text := "text/css", ""
	switch r.PathValue("file") {
	case "view.js":
		kind, text = "text/javascript", report.Script()
	case "view.css":
		text = strings.Join([]string{report.Style(), report.PageStyle()}, "\n")
	default:
		return refuse(http.StatusNotFound, "there is no such file")
	}
	w.Header().Set("Content-Type", kind+"; charset=utf-8")
	_, _ = io.WriteString(w, text) // the client has left
	return nil
}
