package results

import (
	"errors"
	"io"
	"path/filepath"

	"v2gbench/results/export"
	"v2gbench/results/internal/redact"
	"v2gbench/results/report"
	"v2gbench/results/timeline"
)

// The files that [Options.CSV] adds.
const (
	SamplesFile  = "samples.csv"
	MessagesFile = "messages.csv"
)

// An analysis is the folder that Analyze writes.
type analysis struct {
	folder   *folder
	manifest Manifest
	drawing  *report.Builder // of the events as they are written, so that it has nothing that was redacted
	csv      bool
	redactor *redact.Redactor // nil unless asked for
}

func newAnalysis(source *Source, start *timeline.Start, options Options) (*analysis, error) {
	manifest := Manifest{
		Version: options.Version, Build: options.Build, Name: start.Name, Wall: start.Wall, Simulated: start.Simulated, Source: source.path,
	}
	a := &analysis{csv: options.CSV, drawing: report.NewBuilder()}
	switch {
	case options.Redact: // also keeps back the device's name and the instruments' serial numbers
		a.redactor, manifest.Name, manifest.Source = redact.New(), redact.Name, ""
		start = a.redactor.Event(start).(*timeline.Start)
	case source.stored:
		manifest.inherit(filepath.Dir(source.path))
	default:
		manifest.Interface = "capture"
	}
	var err error
	if a.folder, err = createFolder(options.Out, &manifest, start); err != nil {
		return nil, err
	}
	a.manifest = manifest
	a.drawing.Observe(start)
	return a, nil
}

// inherit takes over what only the run.json beside a timeline says, if there is one and it is of the same run.
func (m *Manifest) inherit(dir string) {
	var run Manifest
	if readJSON(dir, ManifestFile, &run) == nil && run.Wall.Equal(m.Wall) {
		m.DUTName, m.Instruments = run.DUTName, run.Instruments
		m.Rig, m.Profile, m.DUT, m.Case = run.Rig, run.Profile, run.DUT, run.Case
	}
}

func (a *analysis) write(event timeline.Event) error {
	if a.redactor != nil {
		if event = a.redactor.Event(event); event == nil {
			return nil
		}
	}
	a.drawing.Observe(event)
	if err := a.folder.write(event); err != nil {
		return WriteError{err}
	}
	return nil
}

// abandon takes back an analysis that could not be completed. It may be called on nil.
func (a *analysis) abandon() {
	if a != nil {
		a.folder.abandon()
	}
}

func (a *analysis) finish(s *Summary) error {
	if a.redactor != nil {
		a.redactor.Summary(s)
	}
	err := a.folder.close()
	if err == nil && a.csv {
		err = errors.Join(a.spreadsheet(SamplesFile, export.Samples), a.spreadsheet(MessagesFile, export.Messages))
	}
	if err == nil {
		err = a.folder.finish(s, &a.manifest, a.drawing)
	}
	if err != nil {
		return WriteError{err}
	}
	return nil
}

func (a *analysis) spreadsheet(name string, write func(io.Writer, timeline.Stream) error) error {
	source, err := Open(a.folder.dir, "")
	if err != nil {
		return err
	}
	defer source.Close()
	return a.folder.replace(name, func(w io.Writer) error { return write(w, source) })
}
