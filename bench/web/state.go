package web

import (
	"encoding/json"
	"net/http"
	"time"
)

// state is all that is going on, so that one request brings a client up to date.
type state struct {
	Format  int           `json:"format"`
	Event   uint64        `json:"event"` // the id of the stream's latest event
	Job     *jobState     `json:"job"`
	Session *sessionState `json:"session"`
	Prompts []*prompt     `json:"prompts"`
	Safe    *safeState    `json:"safe"`
}

// stateJSON is for a caller that holds the lock.
func (s *Server) stateJSON() json.RawMessage {
	now := state{Format: apiFormat, Event: s.stream.newest(), Prompts: append([]*prompt{}, s.prompts...), Safe: s.safe}
	if n := len(s.jobs); n > 0 {
		now.Job = &s.jobs[n-1].state
	}
	if s.session != nil {
		now.Session = &s.session.state
	}
	data, _ := json.Marshal(now) // readings are made finite as they come in
	return data
}

// publish sends the state down the stream. The caller holds the lock.
func (s *Server) publish() { s.stream.add("state", "", s.stateJSON()) }

func (s *Server) change(edit func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	edit()
	s.publish()
}

func (s *Server) getState(w http.ResponseWriter, _ *http.Request) error {
	s.mu.Lock()
	now := s.stateJSON()
	s.lastLook = time.Now()
	s.mu.Unlock()
	return reply(w, http.StatusOK, now)
}
