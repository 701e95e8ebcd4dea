package web

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"v2gbench/results/timeline"
)

const token = "0123456789abcdef-token"

// A client talks to a server of its own on loopback.
type client struct {
	testing.TB
	*Server
	web *http.Client
}

func serve(t testing.TB, c Config) client {
	t.Helper()
	if c.Listen = "127.0.0.1:0"; c.Runs == "" {
		c.Runs = filepath.Join(t.TempDir(), "runs")
	}
	// A busy machine must not end a session by the 250 ms timeout of the charge loop.
	c.Set = append(c.Set, "timers.responses={CurrentDemand='5s'}")
	s, err := Listen(c)
	if err != nil {
		t.Fatal(err)
	}
	web := &http.Client{Transport: &http.Transport{}}
	t.Cleanup(func() {
		web.CloseIdleConnections()
		s.Close(t.Context()) // which has ended, and so ends any job at once
	})
	return client{t, s, web}
}

// send takes headers as "Name: value", and shows the token unless one of them is Authorization.
func (c client) send(line, body string, headers ...string) *http.Response {
	c.Helper()
	method, path, _ := strings.Cut(line, " /")
	r := must(http.NewRequestWithContext(c.Context(), method, c.URL()+path, strings.NewReader(body)))
	r.Header.Set("Authorization", "Bearer "+c.config.Token)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if r.Header.Set(name, value); name == "Host" {
			r.Host = value
		}
	}
	response, err := c.web.Do(r)
	if err != nil {
		c.Fatal(err)
	}
	c.Cleanup(func() { response.Body.Close() })
	return response
}

// want returns the body of a reply that has the status.
func (c client) want(status int, line, body string, headers ...string) string {
	c.Helper()
	response := c.send(line, body, headers...)
	text := string(must(io.ReadAll(response.Body)))
	if response.StatusCode != status {
		c.Fatalf("%s %.100s %q: status %d, want %d: %s", line, body, headers, response.StatusCode, status, text)
	}
	return text
}

func parse[T any](text string) (value T) {
	must(0, json.Unmarshal([]byte(text), &value))
	return value
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (c client) state() state { return parse[state](c.want(200, "GET /api/state", "")) }

func (c client) until(what string, holds func(state) bool) state {
	c.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		if now := c.state(); holds(now) {
			return now
		} else if time.Now().After(deadline) {
			c.Fatalf("waited in vain for %s: %s", what, c.want(200, "GET /api/state", ""))
		}
	}
}

func charging(s state) bool {
	return s.Session != nil && s.Session.Power != nil && s.Session.Power.Amps != nil && *s.Session.Power.Amps > 50
}

func (c client) finish(id string) jobState {
	c.Helper()
	job := parse[jobState](c.want(200, "GET /api/jobs/"+id+"?wait=2m", ""))
	if job.Status != done {
		c.Fatalf("%+v", job)
	}
	return job
}

// play passes made-up events through a job as one session.
func (c client) play(events ...timeline.Event) {
	job := must(c.Begin(context.Background(), nil, Description{Kind: Run}))
	w := c.newWatcher("")
	for _, event := range events {
		w.observe(event)
	}
	w.close()
	job.End("pass", nil)
}

type sent struct{ id, name, data string }

// events yields what a stream sends.
func events(body io.Reader) func(func(sent) bool) {
	return func(yield func(sent) bool) {
		var e sent
		for lines := bufio.NewScanner(body); lines.Scan(); {
			switch field, value, _ := strings.Cut(lines.Text(), ": "); {
			case field == "id":
				e.id = value
			case field == "event":
				e.name = value
			case field == "data":
				e.data = value
			case field == "" && e.name != "":
				if !yield(e) {
					return
				}
				e = sent{}
			}
		}
	}
}

// write makes files, given as a path and its text, and returns their folder.
func write(dir string, files ...string) string {
	for i := 0; i < len(files); i += 2 {
		path := filepath.Join(dir, files[i])
		must(0, os.MkdirAll(filepath.Dir(path), 0o777))
		must(0, os.WriteFile(path, []byte(files[i+1]), 0o666))
	}
	return dir
}

func has(t testing.TB, text string, pieces ...string) {
	t.Helper()
	for _, piece := range pieces {
		if !strings.Contains(text, piece) {
			t.Errorf("no %q in %.3000s", piece, text)
		}
	}
}

const promptCase = `title = "Somebody presses a button"
role = "evcc"
[[step]]
after = "SessionSetupRes"
prompt = "Press the <b>green</b> button."
[[step]]
expect = "CableCheckRes"
within = "1m"
`
