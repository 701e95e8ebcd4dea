package web

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"v2gbench/results/rules"
)

const (
	keptJobs = 100
	maxWait  = 10 * time.Minute
)

// A Kind is a sort of job, named as its command.
type Kind string

// The kinds.
const (
	Run   Kind = "run"
	Suite Kind = "suite"
	Soak  Kind = "soak"
)

// A Description says what a job is.
type Description struct {
	Kind    Kind
	Name    string
	DUTName string
	Dir     string // its folder
	Total   int    // of its cases or cycles; 0 when not known

	rig string // by default the first on offer
}

// A Job is a run, a suite or a soak that clients can watch, stop and answer.
type Job struct {
	server    *Server
	ctx       context.Context
	abort     context.CancelCauseFunc
	stop      chan struct{}
	askToStop func()
	ended     chan struct{}
	state     jobState // under the server's lock
}

type jobStatus string

const (
	running  jobStatus = "running"
	stopping jobStatus = "stopping"
	done     jobStatus = "done"
)

type jobState struct {
	ID      int       `json:"id"`
	Kind    Kind      `json:"kind"`
	Name    string    `json:"name"`
	DUTName string    `json:"dut_name"`
	Virtual bool      `json:"virtual"`
	Run     string    `json:"run"`
	Began   time.Time `json:"began"`
	Status  jobStatus `json:"status"`

	Total    int                   `json:"total"`
	Verdicts map[rules.Verdict]int `json:"verdicts"` // of the cases or cycles so far

	Verdict rules.Verdict `json:"verdict,omitempty"`
	Note    string        `json:"note,omitempty"`
	Error   string        `json:"error,omitempty"`
}

// Begin shows a job that the program runs itself. That job must heed the Context and Stop of what is returned, which
// follow ctx and stop as well as the clients, and must call End.
func (s *Server) Begin(ctx context.Context, stop <-chan struct{}, d Description) (*Job, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.free(); err != nil {
		return nil, err
	}
	rig, _ := s.catalog.rig(d.rig)
	j := &Job{server: s, stop: make(chan struct{}), ended: make(chan struct{}), state: jobState{
		ID: 1, Kind: d.Kind, Name: d.Name, DUTName: d.DUTName, Run: s.archive.idOf(d.Dir), Began: time.Now().UTC(),
		Virtual: rig.Virtual, Status: running, Total: d.Total, Verdicts: map[rules.Verdict]int{},
	}}
	j.ctx, j.abort = context.WithCancelCause(ctx)
	j.askToStop = sync.OnceFunc(func() {
		close(j.stop)
		s.change(func() {
			if j.state.Status == running {
				j.state.Status = stopping
			}
		})
	})
	if n := len(s.jobs); n > 0 {
		j.state.ID = s.jobs[n-1].state.ID + 1
	}
	s.jobs = append(slices.Delete(s.jobs, 0, max(0, len(s.jobs)+1-keptJobs)), j)
	s.session = nil
	s.publish()
	go func() {
		select {
		case <-stop:
			j.askToStop()
		case <-j.ended:
		}
	}()
	return j, nil
}

// free says why no job can begin. The caller holds the lock.
func (s *Server) free() error {
	switch job := s.running(); {
	case s.closing:
		return refuse(http.StatusServiceUnavailable, "the bench is shutting down")
	case s.safe != nil:
		return refuse(http.StatusConflict, "the bench is held in its safe state; release it on the page, or with POST /api/release")
	case job != nil:
		return refuse(http.StatusConflict, "the bench is busy with job %d, %s; wait for it or stop it", job.state.ID, job.state.Name)
	}
	return nil
}

// running returns the job that has not ended, or nil. The caller holds the lock.
func (s *Server) running() *Job {
	if n := len(s.jobs); n > 0 && s.jobs[n-1].state.Status != done {
		return s.jobs[n-1]
	}
	return nil
}

// Context ends when the power path must open at once.
func (j *Job) Context() context.Context { return j.ctx }

// Stop is closed when the job is to end in good order.
func (j *Job) Stop() <-chan struct{} { return j.stop }

// Count adds a case or a cycle that has ended.
func (j *Job) Count(verdict rules.Verdict) {
	j.server.metrics.steps.WithLabelValues(string(j.state.Kind), string(verdict)).Inc()
	j.server.change(func() { j.state.Verdicts[verdict]++ })
}

// Note says in a sentence what the job does between sessions. It stands until the next note or session.
func (j *Job) Note(text string) { j.server.change(func() { j.state.Note = text }) }

// End frees the bench. With an error the verdict is that of a failed bench.
func (j *Job) End(verdict rules.Verdict, err error) {
	text := ""
	if err != nil {
		verdict, text = rules.Error, err.Error()
	}
	j.server.metrics.jobs.WithLabelValues(string(j.state.Kind), string(verdict)).Inc()
	j.server.change(func() { j.state.Status, j.state.Verdict, j.state.Error = done, verdict, text })
	j.abort(nil)
	close(j.ended)
}

func (s *Server) getJob(w http.ResponseWriter, r *http.Request) error {
	wait, err := time.ParseDuration(cmp.Or(r.URL.Query().Get("wait"), "0s"))
	if err != nil || wait < 0 || wait > maxWait {
		return badRequest("wait: write a time of at most %v, such as 30s", maxWait)
	}
	s.mu.Lock()
	var job *Job
	if i := slices.IndexFunc(s.jobs, func(j *Job) bool { return strconv.Itoa(j.state.ID) == r.PathValue("id") }); i >= 0 {
		job = s.jobs[i]
	}
	s.mu.Unlock()
	if job == nil {
		return refuse(http.StatusNotFound, "there is no such job among the last %d; /api/runs lists what is stored", keptJobs)
	}
	await(r, job.ended, wait)
	return reply(w, http.StatusOK, job.json())
}

func await(r *http.Request, event <-chan struct{}, atMost time.Duration) {
	select {
	case <-event:
	case <-time.After(atMost):
	case <-r.Context().Done():
	}
}

func (j *Job) json() json.RawMessage {
	j.server.mu.Lock()
	defer j.server.mu.Unlock()
	data, _ := json.Marshal(j.state) // nothing in it can fail
	return data
}

func (s *Server) postStop(w http.ResponseWriter, r *http.Request) error {
	s.mu.Lock()
	job := s.running()
	s.mu.Unlock()
	if job != nil {
		job.askToStop()
		s.logf("%s asked to stop job %d.", sender(r), job.state.ID)
	}
	return s.getState(w, r)
}

func sender(r *http.Request) string { return hostOf(r.RemoteAddr) }
