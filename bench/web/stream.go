package web

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"v2gbench/results/timeline"
)

const (
	streamBytes = 2 << 20 // kept for clients that are behind, or that come back
	streamBatch = 256
	heartbeat   = 5 * time.Second
)

// A stream holds the latest server-sent events. Each client reads at its own pace, and the writer waits for none.
type stream struct {
	mu      sync.Mutex
	entries []entry
	bytes   int
	last    uint64        // the id of the newest entry; the first is 1
	grown   chan struct{} // closed and replaced with each entry
}

type entry struct {
	layer timeline.Layer // empty for a state
	text  []byte         // as it is sent
}

func newStream() *stream { return &stream{grown: make(chan struct{})} }

// add takes one line of JSON.
func (s *stream) add(name string, layer timeline.Layer, data []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.last++
	text := fmt.Appendf(nil, "id: %d\nevent: %s\ndata: %s\n\n", s.last, name, bytes.TrimSpace(data))
	s.entries, s.bytes = append(s.entries, entry{layer, text}), s.bytes+len(text)
	for s.bytes > streamBytes && len(s.entries) > 1 {
		s.bytes -= len(s.entries[0].text)
		s.entries[0], s.entries = entry{}, s.entries[1:]
	}
	close(s.grown)
	s.grown = make(chan struct{})
}

func (s *stream) newest() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.last
}

// after returns some of the entries that follow an id, and how many before them are gone.
func (s *stream) after(id uint64) (entries []entry, lost uint64, grown <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	gone := s.last - uint64(len(s.entries))
	if id < gone {
		lost, id = gone-id, gone
	}
	entries = s.entries[id-gone:]
	return slices.Clone(entries[:min(len(entries), streamBatch)]), lost, s.grown
}

var layers = []timeline.Layer{
	timeline.LayerBench, timeline.LayerPilot, timeline.LayerPower, timeline.LayerRelay, timeline.LayerSLAC,
	timeline.LayerSDP, timeline.LayerTCP, timeline.LayerTLS, timeline.LayerV2G,
}

// A subscription is one client's place in the stream.
type subscription struct {
	id     uint64
	layers []timeline.Layer
}

func subscribe(r *http.Request, newest uint64) (sub subscription, err error) {
	sub = subscription{newest, layers}
	query := r.URL.Query()
	if query.Has("layer") {
		sub.layers = nil
		for name := range strings.FieldsFuncSeq(query.Get("layer"), func(r rune) bool { return r == ',' }) {
			if sub.layers = append(sub.layers, timeline.Layer(name)); !slices.Contains(layers, timeline.Layer(name)) {
				return sub, badRequest("layer: there is no %q; take any of %v", name, layers)
			}
		}
	}
	for _, text := range []string{query.Get("after"), r.Header.Get("Last-Event-ID")} {
		if text == "" {
			continue
		}
		if sub.id, err = strconv.ParseUint(text, 10, 64); err != nil {
			return sub, badRequest("after: %q is not the id of an event", text)
		}
	}
	if sub.id > newest { // it is from before a restart
		sub.id = 0
	}
	return sub, nil
}

func (s *Server) getEvents(w http.ResponseWriter, r *http.Request) error {
	s.mu.Lock()
	now, newest := s.stateJSON(), s.stream.newest()
	s.mu.Unlock()
	sub, err := subscribe(r, newest)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "text/event-stream")
	out := bytes.NewBufferString("retry: 1000\n\n")
	if sub.id == newest {
		fmt.Fprintf(out, "id: %d\nevent: state\ndata: %s\n\n", newest, now)
	}
	beat := time.NewTicker(heartbeat)
	defer beat.Stop()
	for closed := false; ; out.Reset() {
		entries, lost, grown := s.stream.after(sub.id)
		if sub.id += lost + uint64(len(entries)); lost > 0 {
			s.metrics.lost.Add(float64(lost))
			s.mu.Lock()
			fmt.Fprintf(out, "event: lost\ndata: {\"events\":%d,\"state\":%s}\n\n", lost, s.stateJSON())
			s.mu.Unlock()
		}
		for _, e := range entries {
			if e.layer == "" || slices.Contains(sub.layers, e.layer) {
				out.Write(e.text)
			}
		}
		if !send(w, out.Bytes()) || closed && len(entries) == 0 {
			return nil
		}
		if len(entries) > 0 {
			continue
		}
		select {
		case <-grown:
		case <-beat.C:
			send(w, []byte(":\n\n")) // a failure ends the request's context
		case <-s.closed:
			closed = true
		case <-r.Context().Done():
			return nil
		}
	}
}

// send reports whether the client is still there.
func send(w http.ResponseWriter, data []byte) bool {
	if len(data) == 0 {
		return true
	}
	_, err := w.Write(data)
	return err == nil && http.NewResponseController(w).Flush() == nil
}
