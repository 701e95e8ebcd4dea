package results_test

import (
	"encoding/json"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"v2gbench/.ci/need"
	"v2gbench/results"
	"v2gbench/results/rules"
	"v2gbench/results/summary"
)

// An expectation is what tshark and EXIficient found in a reference capture.
type expectation struct {
	KeyLog   string
	HomePlug map[string]int `json:"homeplug_by_mmtype"`
	SDP      summary.SDP
	Messages map[string]int
	Longest  map[string]float64 `json:"max_response_ms"`
	Sessions []sessionFacts
	Oddities struct {
		Cut     bool   `json:"file_ends_inside_a_packet"`
		Damaged string `json:"file_damaged"`
	}
}

type sessionFacts struct {
	Protocol    string
	TLS         struct{ Version string }
	Messages    int
	LastMessage string `json:"last_message"`
}

func expectations(t *testing.T) (dir string, all map[string]expectation) {
	t.Helper()
	dir = need.Shared(t, "reference/captures")
	text, err := os.ReadFile(filepath.Join(dir, "expected.json"))
	if err == nil {
		err = json.Unmarshal(text, &all)
	}
	if err != nil || len(all) == 0 {
		t.Fatalf("expected.json: %d captures, %v", len(all), err)
	}
	return dir, all
}

func (want expectation) check(t *testing.T, s *results.Summary) {
	t.Helper()
	got := expectation{KeyLog: want.KeyLog, Oddities: want.Oddities, HomePlug: s.HomePlug, SDP: s.SDP, Messages: s.Messages, Longest: map[string]float64{}}
	for name, times := range s.Responses {
		got.Longest[name] = times.Max
	}
	for _, session := range s.Sessions {
		facts := sessionFacts{Messages: session.Messages, LastMessage: session.LastMessage}
		if session.Protocol != nil {
			facts.Protocol = *session.Protocol
		}
		if session.TLS != nil {
			facts.TLS.Version = string(*session.TLS)
		}
		got.Sessions = append(got.Sessions, facts)
	}
	// A connection for a value-added service has payload, but is no session.
	want.Sessions = slices.DeleteFunc(slices.Clone(want.Sessions), func(s sessionFacts) bool { return s.Messages == 0 })
	toTheMicrosecond := cmp.Comparer(func(a, b float64) bool { return math.Abs(a-b) < 0.0011 })
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty(), toTheMicrosecond); diff != "" {
		t.Errorf("-expected.json +ours:\n%s", diff)
	}
}

func analyze(t *testing.T, path string, options results.Options) *results.Summary {
	t.Helper()
	s, err := results.Analyze(path, options)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestReferenceCaptures(t *testing.T) {
	dir, all := expectations(t)
	for name, want := range all {
		t.Run(name, func(t *testing.T) {
			var options results.Options
			if want.KeyLog != "" {
				options.KeyLog = filepath.Join(dir, want.KeyLog)
			}
			s := analyze(t, filepath.Join(dir, name), options)
			want.check(t, s)
			notes := strings.Join(s.Notes, "\n")
			if strings.Contains(notes, "cut off") != want.Oddities.Cut || strings.Contains(notes, "is damaged") != (want.Oddities.Damaged != "") {
				t.Errorf("oddities %+v, but notes %q", want.Oddities, notes)
			}
		})
	}
}

// A capture is analysed into a folder, and that folder into another, whose capture is rebuilt from the events.
func TestWhatWeWriteGivesTheSameCounts(t *testing.T) {
	dir, all := expectations(t)
	for _, name := range []string{
		"alpitronic-din-sequence-error.pcapng", "bench-iso2-dc-multi-evse-slac-vlan.pcapng", "bench-iso2-dc-pnc-cert-install-tls12.pcapng",
		"bench-iso20-dc-tls13.pcapng", "byd-atto3-iso2-dc.pcap", "listener-one-direction.pcapng",
	} {
		t.Run(name, func(t *testing.T) {
			want, first, second := all[name], t.TempDir(), t.TempDir()
			direct := analyze(t, filepath.Join(dir, name), results.Options{Out: first})
			want.check(t, analyze(t, filepath.Join(first, results.CaptureFile), results.Options{}))
			if diff := cmp.Diff(direct, analyze(t, first, results.Options{Out: second})); diff != "" {
				t.Errorf("-capture +its timeline:\n%s", diff)
			}
			rebuilt := filepath.Join(second, results.CaptureFile)
			want.inTheClear().check(t, analyze(t, rebuilt, results.Options{}))
			if want.KeyLog == "" {
				return
			}
			out, err := exec.Command(need.Tool(t, "tshark", "tshark"), "-r", rebuilt, "-o", "tcp.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE",
				"-Y", "(tcp || udp) && !(_ws.expert.severity >= warning)", "-T", "fields", "-e", "tcp.len").Output()
			if sound := len(strings.Fields(string(out))); err != nil || sound < want.Sessions[0].Messages+3 {
				t.Errorf("tshark finds only %d sound segments: %v", sound, err)
			}
		})
	}
}

func (want expectation) inTheClear() expectation {
	want.Sessions = slices.Clone(want.Sessions)
	for i := range want.Sessions {
		want.Sessions[i].TLS.Version = ""
	}
	return want
}

// filtered returns a copy of a capture with the frames that tshark's filter lets through.
func filtered(t *testing.T, path, filter string) string {
	t.Helper()
	out := filepath.Join(t.TempDir(), "filtered.pcapng")
	if err := exec.Command(need.Tool(t, "tshark", "tshark"), "-r", path, "-Y", filter, "-w", out).Run(); err != nil {
		t.Fatal(err)
	}
	return out
}

// The encrypted captures publish their own secrets, which have to go before the key log is put to the test.
func TestKeyLogOrNone(t *testing.T) {
	dir, all := expectations(t)
	for name, want := range all {
		if want.KeyLog == "" {
			continue
		}
		path := filtered(t, filepath.Join(dir, name), "!(udp.port == 52345)")
		whole := analyze(t, path, results.Options{KeyLog: filepath.Join(dir, want.KeyLog)})
		want.check(t, whole)
		s := analyze(t, path, results.Options{})
		for _, f := range s.Findings { // only the part of the handshake that is in the clear can fail
			visible := strings.HasPrefix(f.Rule, "tls/") || strings.HasPrefix(f.Rule, "certificate/")
			same := func(g rules.Finding) bool { return g.Rule == f.Rule && g.Party == f.Party && g.Verdict == f.Verdict }
			if f.Verdict == rules.Fail && (!visible || !slices.ContainsFunc(whole.Findings, same)) {
				t.Errorf("%s fails %s only without keys", name, f.Rule)
			}
		}
		if len(s.Messages) != 0 || s.SDP != want.SDP || !strings.Contains(s.Notes[0], "--keylog") ||
			len(s.Sessions) != 1 || string(*s.Sessions[0].TLS) != want.Sessions[0].TLS.Version {
			t.Errorf("%s without keys: %+v", name, s)
		}
	}
}
