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
