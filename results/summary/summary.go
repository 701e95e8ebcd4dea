// Package summary boils a timeline down to summary.json: counts, response times, sessions and the judgement.
// It reads one event at a time, in memory that does not grow with the length of a session.
package summary

import (
	"encoding/json"
	"fmt"
	"io"

	"v2gbench/results/rules"
	"v2gbench/results/timeline"
)

// formatVersion is the version of summary.json.
const formatVersion = 1

// A Summary is what a run or a capture comes to. Times are seconds since the start unless a name says otherwise.
type Summary struct {
	Format  int           `json:"format"`
	Verdict rules.Verdict `json:"verdict"`
	// Simulated is true when any part of the rig was emulated or modelled.
	Simulated bool            `json:"simulated"`
	Name      string          `json:"name"`
	Duration  float64         `json:"duration_s"`
	Ending    timeline.Ending `json:"ending"`

	HomePlug  map[string]int           `json:"homeplug"` // frames by MMTYPE, such as 0x6064
	SDP       SDP                      `json:"sdp"`
	Messages  map[string]int           `json:"messages"`    // by name; those that do not decode have none
	Responses map[string]ResponseTimes `json:"response_ms"` // by name, less Req and Res
	Sessions  []Session                `json:"sessions"`

	Cause    *rules.Cause    `json:"cause"` // why the last session did not end properly; nil when it did
	Findings []rules.Finding `json:"findings"`
	// Notes say what the record lacks, and what else the reader should know of it.
	Notes []string `json:"notes"`
}

// SDP counts discovery datagrams.
type SDP struct {
	Requests  int `json:"requests"`
	Responses int `json:"responses"`
}

// ResponseTimes are the milliseconds from a request's last byte to its response's. Percentiles go by nearest rank.
type ResponseTimes struct {
	N   int     `json:"n"`
	P50 float64 `json:"p50"`
	P99 float64 `json:"p99"`
	Max float64 `json:"max"`
	// First is when the first of these requests was sent, in seconds, which gives the order of the sequence.
	First float64 `json:"first_t"`
}

// A Session is a connection that carried V2G data.
type Session struct {
	Protocol    *string              `json:"protocol"` // the namespace that was agreed; nil when none was seen
	TLS         *timeline.TLSVersion `json:"tls"`
	LastMessage string               `json:"last_message"`
	// EnergyWh is what went to the vehicle: from samples of the power pins, or else from what the charger reported.
	EnergyWh float64 `json:"energy_wh"`
	Start    float64 `json:"start_t"`
	End      float64 `json:"end_t"`
	Messages int     `json:"messages"`
}

// WriteJSON writes summary.json.
func (s *Summary) WriteJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(s)
}

// NoteUnstored adds that events were judged, but that the disk was too slow to store them.
func (s *Summary) NoteUnstored(lost timeline.Dropped) {
	if lost.Samples+lost.Others > 0 {
		s.Notes = append(s.Notes, fmt.Sprintf("The disk fell behind: the stored record lacks %d samples and %d other events.",
			lost.Samples, lost.Others))
	}
}

// Fault adds a failure of the bench that may have come too late for the timeline.
func (s *Summary) Fault(err error) {
	s.Verdict = rules.Error
	s.Notes = append(s.Notes, fmt.Sprintf("The bench failed: %v.", err))
}
