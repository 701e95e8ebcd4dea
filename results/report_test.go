package results

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"v2gbench/results/timeline"
)

func TestAReportWrittenLaterIsTheSame(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		path := filepath.Join(dir, ReportFile)
		run := must(Create(dir, timeline.Start{Name: "dc"}, Manifest{Version: "1.0"}))
		run.Identify(Instrument{"load", "ACME,1"})
		charge(run, 100)
		must(run.Close(timeline.Completed, ""))
		first := must(os.ReadFile(path))
		must(0, errors.Join(os.Remove(path), WriteReport(dir)))
		if !bytes.Equal(first, must(os.ReadFile(path))) || !bytes.Contains(first, []byte("ACME,1")) {
			t.Error("the two reports differ, or lack the instrument")
		}
	})
}

func TestOmitReport(t *testing.T) {
	dir := t.TempDir()
	run := must(Create(dir, timeline.Start{}, Manifest{}))
	if must(0, WriteReport(dir)); !strings.Contains(string(must(os.ReadFile(filepath.Join(dir, ReportFile)))), "The record has no end") {
		t.Error("the report of an unfinished run does not say so")
	}
	must(0, os.Remove(filepath.Join(dir, ReportFile)))
	run.OmitReport()
	must(run.Close(timeline.Completed, ""))
	if _, err := os.Stat(filepath.Join(dir, ReportFile)); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the omitted report: %v", err)
	}
}

func TestAnAnalysisOfARunKeepsItsInstrumentsAndTheNameOfItsDevice(t *testing.T) {
	dir := t.TempDir()
	run := must(Create(dir, timeline.Start{Name: "dc", Role: timeline.EV}, Manifest{DUTName: "prototype-7"}))
	run.Identify(Instrument{"load", "ACME,1"})
	must(run.Close(timeline.Completed, ""))
	check := func(when string, redact, want bool) {
		out := t.TempDir()
		must(Analyze(dir, Options{Out: out, Redact: redact}))
		for _, name := range []string{ReportFile, ManifestFile} {
			for _, word := range []string{"prototype-7", "ACME,1"} {
				if got := bytes.Contains(must(os.ReadFile(filepath.Join(out, name))), []byte(word)); got != want {
					t.Errorf("%s: %s has %s: %v", when, name, word, got)
				}
			}
		}
	}
	check("plain", false, true)
	check("redacted", true, false)
	for when, text := range map[string]string{"damaged": "{", "of another run": `{"dut_name": "prototype-7", "wall": "2001-01-01T00:00:00Z"}`} {
		must(0, os.WriteFile(filepath.Join(dir, ManifestFile), []byte(text), 0o600))
		check(when, false, false)
	}
}
