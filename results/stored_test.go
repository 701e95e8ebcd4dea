package results

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"v2gbench/.ci/need"
	"v2gbench/results/compare"
	"v2gbench/results/timeline"
)

// format1 is a run that the first release stored. Users have such folders, so it is never made again.
const format1 = "testdata/format1"

func stored(name string) []byte { return must(os.ReadFile(filepath.Join(format1, name))) }

func document(text []byte) (v any) {
	must(0, json.Unmarshal(text, &v))
	return v
}

func TestFormat1KeepsEveryField(t *testing.T) {
	for name, into := range map[string]any{ManifestFile: &Manifest{}, SummaryFile: &Summary{}} {
		must(0, readJSON(format1, name, into))
		need.Kept(t, name, document(stored(name)), document(must(json.Marshal(into))))
	}

	source := must(Open(format1, ""))
	defer source.Close()
	var again bytes.Buffer
	w := timeline.NewWriter(&again)
	for line := range bytes.Lines(stored(TimelineFile)) {
		again.Reset()
		must(0, errors.Join(w.Write(must(source.Next())), w.Flush()))
		need.Kept(t, string(line[:40]), document(line), document(again.Bytes()))
	}
	if event, err := source.Next(); !errors.Is(err, io.EOF) {
		t.Errorf("after the last line: %v, %v", event, err)
	}
}

func TestFormat1IsJudgedAndReported(t *testing.T) {
	var want Summary
	must(0, readJSON(format1, SummaryFile, &want))
	got := must(Analyze(format1, Options{}))
	if got.Verdict != want.Verdict || !got.Simulated || got.Cause != nil || len(got.Sessions) != 1 {
		t.Errorf("verdict %s, simulated %t, cause %v, %d sessions", got.Verdict, got.Simulated, got.Cause, len(got.Sessions))
	}
	if diff := cmp.Diff(want.Responses, got.Responses); diff != "" {
		t.Error(diff)
	}
	for _, got := range []*Summary{got, must(Analyze(filepath.Join(format1, CaptureFile), Options{}))} {
		if diff := cmp.Diff([]any{want.Messages, want.HomePlug, want.SDP}, []any{got.Messages, got.HomePlug, got.SDP}); diff != "" {
			t.Error(diff)
		}
	}

	dir := t.TempDir()
	must(0, os.CopyFS(dir, os.DirFS(format1)))
	must(0, WriteReport(dir))
	if page := must(os.ReadFile(filepath.Join(dir, ReportFile))); !bytes.Contains(page, []byte("WeldingDetection")) {
		t.Error("the report lacks the end of the session")
	}
}

// FuzzStoredRun takes a damaged folder through everything that reads one.
func FuzzStoredRun(f *testing.F) {
	lines := slices.Collect(bytes.Lines(stored(TimelineFile)))
	for part := range slices.Chunk(lines[1:], 40) {
		f.Add(slices.Concat(lines[0], bytes.Join(part, nil)), []byte(`{"format":1}`), len(part)%2 == 0)
	}
	f.Add(slices.Concat(lines[0], lines[len(lines)-1]), stored(SummaryFile), false)
	dir := f.TempDir()
	out := filepath.Join(dir, "out")
	f.Fuzz(func(t *testing.T, events, summary []byte, redact bool) {
		for name, data := range map[string][]byte{TimelineFile: events, SummaryFile: summary, ManifestFile: summary} {
			must(0, os.WriteFile(filepath.Join(dir, name), data, 0o600))
		}
		must(0, os.RemoveAll(out))
		_, err := Analyze(dir, Options{Out: out, CSV: true, Redact: redact})
		for _, err := range []error{err, WriteReport(dir)} {
			if _, ours := errors.AsType[WriteError](err); ours || err != nil && !strings.Contains(err.Error(), dir) {
				t.Errorf("the error does not blame a file of the run: %v", err)
			}
		}
		if source, err := Open(dir, ""); err == nil {
			defer source.Close()
			if outline, err := compare.Read(source, 0); err == nil {
				compare.Compare(outline, outline)
			}
		}
	})
}
