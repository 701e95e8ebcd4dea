package web

import (
	"bytes"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"strings"
)

// apiFormat is the version of the JSON. It rises only when a field changes its meaning.
const apiFormat = 1

const (
	filesPath    = "/runs/"
	archivesPath = "/zip/"
)

//go:embed page
var pageFiles embed.FS

func (s *Server) routes() http.Handler {
	waiting, reading := make(quota, maxWaiting), make(quota, maxReading)
	mux := http.NewServeMux()
	for pattern, h := range map[string]handler{
		"GET /api/state":         s.getState,
		"GET /api/bench":         s.getBench,
		"GET /api/events":        waiting.limit(s.getEvents),
		"GET /api/timeline":      reading.limit(s.getTimeline),
		"POST /api/jobs":         s.postJob,
		"GET /api/jobs/{id}":     waiting.limit(s.getJob),
		"POST /api/stop":         s.postStop,
		"POST /api/safe":         s.postSafe,
		"POST /api/release":      s.postRelease,
		"POST /api/prompts/{id}": s.postAnswer,
		"POST /api/login":        s.guard.login,
		"GET /metrics":           s.metrics.serve,

		"GET /api/runs":                    reading.limit(s.getRuns),
		"GET /api/runs/{run...}":           reading.limit(s.getRun),
		"GET " + filesPath + "{file...}":   reading.limit(s.archive.getFile),
		"GET " + archivesPath + "{run...}": reading.limit(s.archive.getZip),
	} {
		mux.Handle(pattern, handler(func(w http.ResponseWriter, r *http.Request) error {
			if err := s.guard.authorise(w, r); err != nil {
				return err
			}
			s.lobby.trust(r)
			defer paced{w}.extend() // for the reply of a handler that waited
			return h(paced{w}, r)
		}))
		// The mux's own refusals are not JSON.
		method, path, _ := strings.Cut(pattern, " ")
		mux.Handle(path, handler(func(w http.ResponseWriter, _ *http.Request) error {
			w.Header().Set("Allow", method)
			return refuse(http.StatusMethodNotAllowed, "this route takes %s", method)
		}))
	}
	mux.Handle("/api/", handler(func(http.ResponseWriter, *http.Request) error {
		return refuse(http.StatusNotFound, "there is no such route; docs/api.md lists them")
	}))
	// The page itself holds nothing of the bench, and is where a browser is asked for the token.
	page, _ := fs.Sub(pageFiles, "page")
	mux.Handle("GET /{$}", http.FileServerFS(page))
	mux.Handle("GET /page/{file}", http.FileServerFS(pageFiles))
	mux.Handle("GET /view/{file}", handler(getViewFile))
	return mux
}

// A handler's error becomes the reply, so it returns one only before it has written.
type handler func(http.ResponseWriter, *http.Request) error

func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	err := h(w, r)
	if err == nil {
		return
	}
	status := http.StatusInternalServerError
	if refused, ok := errors.AsType[*refusal](err); ok {
		status = refused.status
	}
	_ = reply(w, status, struct { // a string always encodes
		Error string `json:"error"`
	}{err.Error()})
}

type refusal struct {
	status int
	text   string
}

func (r *refusal) Error() string { return r.text }

func refuse(status int, format string, args ...any) error {
	return &refusal{status, fmt.Sprintf(format, args...)}
}

func badRequest(format string, args ...any) error {
	return refuse(http.StatusBadRequest, format, args...)
}

func reply[T any](w http.ResponseWriter, status int, value T) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(data, '\n')) // the client has left
	return nil
}

// readBody takes one JSON object with known fields. An empty body is an empty object.
func readBody[T any](w http.ResponseWriter, r *http.Request) (value T, err error) {
	data, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
	if errors.As(err, new(*http.MaxBytesError)) {
		return value, refuse(http.StatusRequestEntityTooLarge, "the body is larger than the limit of %d KiB", maxBody>>10)
	} else if err != nil {
		return value, badRequest("reading the body: %v", err)
	}
	return decode[T](data)
}

func decode[T any](data []byte) (value T, err error) {
	data = bytes.TrimSpace(bytes.TrimPrefix(data, []byte("\ufeff")))
	if len(data) == 0 {
		return value, nil
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(&value)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
		return value, badRequest("%s cannot be a JSON %s; docs/api.md lists the fields", wrong.Field, wrong.Value)
	}
	switch {
	case err != nil:
		return value, badRequest("the body: %s; docs/api.md lists the fields", strings.TrimPrefix(err.Error(), "json: "))
	case decoder.InputOffset() < int64(len(data)):
		return value, badRequest("the body must be one JSON object")
	}
	return value, nil
}
