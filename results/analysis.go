package results

import (
	"errors"
	"io"
	"os"
	"path/filepath"

	"v2gbench/results/export"
	"v2gbench/results/timeline"
)

// The files that [Options.CSV] adds.
const (
	SamplesFile  = "samples.csv"
	MessagesFile = "messages.csv"
)

// An analysis is the folder that Analyze writes.
type analysis struct {
	folder *folder
	csv    bool
}

func newAnalysis(source *Source, start *timeline.Start, options Options) (*analysis, error) {
	manifest := Manifest{
		Version: options.Version, Build: options.Build, Name: start.Name, Wall: start.Wall, Simulated: start.Simulated, Source: source.path,
	}
	if !source.stored {
		manifest.Interface = "capture"
	}
	folder, err := createFolder(options.Out, &manifest)
	if err != nil {
		return nil, err
	}
	return &analysis{folder: folder, csv: options.CSV}, nil
}

func (a *analysis) write(event timeline.Event) error {
	if err := a.folder.write(event); err != nil {
		return WriteError{err}
	}
	return nil
}

// abandon takes back an analysis that could not be completed. It may be called on nil.
func (a *analysis) abandon() {
	if a != nil {
		a.folder.abandon()
		os.Remove(filepath.Join(a.folder.dir, ManifestFile))
	}
}

func (a *analysis) finish(s *Summary) error {
	err := a.folder.close()
	if err == nil && a.csv {
		err = errors.Join(a.spreadsheet(SamplesFile, export.Samples), a.spreadsheet(MessagesFile, export.Messages))
	}
	if err == nil {
		err = a.folder.finish(s)
	}
	if err != nil {
		return WriteError{err}
	}
	return nil
}

func (a *analysis) spreadsheet(name string, write func(io.Writer, export.Events) error) error {
	source, err := Open(a.folder.dir, "")
	if err != nil {
		return err
	}
	defer source.Close()
	return a.folder.replace(name, func(w io.Writer) error { return write(w, source) })
}
