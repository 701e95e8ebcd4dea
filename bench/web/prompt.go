package web

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
)

// A prompt waits for the operator.
type prompt struct {
	ID   int    `json:"id"`
	Text string `json:"text"`

	answer chan bool
}

// Prompt asks whoever is at the page or the API to do something. It returns nil once that is done, and an error if it
// is declined or if ctx takes it back.
func (j *Job) Prompt(ctx context.Context, text string) error {
	s, p := j.server, &prompt{Text: text, answer: make(chan bool, 1)}
	s.change(func() {
		s.asked++
		p.ID, s.prompts = s.asked, append(s.prompts, p)
	})
	select {
	case done := <-p.answer:
		if !done {
			return errors.New("the operator declined")
		}
		return nil
	case <-ctx.Done():
		s.withdraw(strconv.Itoa(p.ID))
		return context.Cause(ctx)
	}
}

// withdraw returns a prompt to the first who comes for it, and nil after that.
func (s *Server) withdraw(id string) *prompt {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.IndexFunc(s.prompts, func(p *prompt) bool { return strconv.Itoa(p.ID) == id })
	if i < 0 {
		return nil
	}
	p := s.prompts[i]
	s.prompts = slices.Delete(s.prompts, i, i+1)
	s.publish()
	return p
}

func (s *Server) postAnswer(w http.ResponseWriter, r *http.Request) error {
	answer, err := readBody[struct {
		Done *bool `json:"done"`
	}](w, r)
	if err != nil {
		return err
	}
	if answer.Done == nil {
		return badRequest(`answer {"done": true}, or false if it cannot be done`)
	}
	p := s.withdraw(r.PathValue("id"))
	if p == nil {
		return refuse(http.StatusNotFound, "that prompt is not waiting: it was answered or taken back")
	}
	p.answer <- *answer.Done
	s.logf("%s answered prompt %d (done: %v).", sender(r), p.ID, *answer.Done)
	return s.getState(w, r)
}
