package web

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"v2gbench/bench"
	"v2gbench/results/rules"
)

// safeWait is how long the request waits for the devices' word. The work goes on without it.
const safeWait = 30 * time.Second

// safeState is there from the safe-state request until its release. It latches as an emergency stop does: a script in
// a loop must not switch the rig on again under the hands of whoever pressed the button.
type safeState struct {
	By    string    `json:"by"`
	Since time.Time `json:"since"`
	// Verdict is empty while the outputs are being switched off, and error if any did not confirm.
	Verdict rules.Verdict `json:"verdict,omitempty"`
	Rigs    []safeRig     `json:"rigs"`

	settled chan struct{}
}

type safeRig struct {
	Name string `json:"name"`
	*bench.Report
	Error string `json:"error,omitempty"`
}

func (s *Server) postSafe(w http.ResponseWriter, r *http.Request) error {
	s.mu.Lock()
	job := s.running()
	if job != nil {
		job.abort(fmt.Errorf("safe state asked for by %s", sender(r)))
		job.state.Status = stopping
	}
	// A request that comes while the rigs are being made safe joins that work.
	if s.safe == nil || s.safe.Verdict != "" {
		fresh := &safeState{By: sender(r), Since: time.Now().UTC(), Rigs: []safeRig{}, settled: make(chan struct{})}
		s.safe = fresh
		go s.makeSafe(fresh, job)
	}
	safe := s.safe
	s.publish()
	s.mu.Unlock()
	s.logf("%s asked for the safe state.", sender(r))

	await(r, safe.settled, safeWait)
	s.mu.Lock()
	now := *safe
	s.mu.Unlock()
	switch now.Verdict {
	case "":
		return reply(w, http.StatusAccepted, now)
	case rules.Error: // a script that looks only at the status must not take this for safe
		return reply(w, http.StatusInternalServerError, now)
	default:
		return reply(w, http.StatusOK, now)
	}
}

// makeSafe follows the job's own supervisor, which has opened the path, and covers whatever else left a rig live.
func (s *Server) makeSafe(safe *safeState, job *Job) {
	defer close(safe.settled)
	if job != nil {
		<-job.ended
	}
	verdict, rigs := rules.Pass, []safeRig{}
	for _, rig := range s.catalog.wired() { // one by one, since two rig files may name the same devices
		report, err := bench.Safe(context.Background(), s.catalog.on(rig))
		if err != nil {
			verdict, rigs = rules.Error, append(rigs, safeRig{Name: rig.Name, Error: err.Error()})
		} else {
			verdict, rigs = rules.Worse(verdict, report.Verdict), append(rigs, safeRig{Name: rig.Name, Report: report})
		}
	}
	if verdict == rules.Error {
		s.logf("Warning: not every output confirmed its safe state. Treat the rig as live until you have checked it.")
	}
	s.change(func() { safe.Verdict, safe.Rigs = verdict, rigs })
}

func (s *Server) postRelease(w http.ResponseWriter, r *http.Request) error {
	s.mu.Lock()
	held, busy := s.safe != nil, s.safe != nil && s.safe.Verdict == ""
	if held && !busy {
		s.safe = nil
		s.publish()
		s.logf("%s released the safe state.", sender(r))
	}
	s.mu.Unlock()
	if busy {
		return refuse(http.StatusConflict, "the outputs are still being switched off")
	}
	return s.getState(w, r)
}
