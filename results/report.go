package results

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"v2gbench/results/report"
	"v2gbench/results/summary"
)

// WriteReport writes report.html into the folder of a run, in place of any that it has. The verdict and the findings are
// those of its summary.json, unless a crash left it without one.
func WriteReport(dir string) error {
	var manifest Manifest
	var stored *Summary
	if err := readJSON(dir, ManifestFile, &manifest); err != nil {
		return err
	}
	if err := readJSON(dir, SummaryFile, &stored); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	source, err := Open(dir, "")
	if err != nil {
		return err
	}
	defer source.Close()

	// Judging again tells the drawing where to keep the detail.
	drawing, tally := report.NewBuilder(), summary.NewTally()
	tally.Watch(drawing.Mark)
	for {
		event, err := source.Next()
		if errors.Is(err, io.EOF) {
			if stored == nil {
				stored = tally.Finish()
			}
			return (&folder{dir: dir}).report(stored, &manifest, drawing)
		} else if err != nil {
			return err
		}
		drawing.Observe(event)
		tally.Observe(event)
	}
}

func readJSON(dir, name string, into any) error {
	path := filepath.Join(dir, name)
	text, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(text, into)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, bare(err))
	}
	return nil
}

func (f *folder) report(s *Summary, manifest *Manifest, drawing *report.Builder) error {
	if drawing == nil {
		return nil
	}
	about := report.About{Version: manifest.Version, DUT: manifest.DUTName}
	for _, instrument := range manifest.Instruments {
		about.Instruments = append(about.Instruments, report.Instrument(instrument))
	}
	return f.replace(ReportFile, func(w io.Writer) error {
		out := bufio.NewWriterSize(w, 1<<16)
		return errors.Join(drawing.WriteHTML(out, s, about), out.Flush())
	})
}
