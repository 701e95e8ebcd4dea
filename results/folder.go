package results

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"v2gbench/results/export"
	"v2gbench/results/internal/capture"
	"v2gbench/results/report"
	"v2gbench/results/timeline"
)

// The files of a run's folder.
const (
	ManifestFile = "run.json"
	TimelineFile = "timeline.jsonl"
	CaptureFile  = "capture.pcapng"
	SummaryFile  = "summary.json"
	JUnitFile    = "junit.xml"
	ReportFile   = "report.html"
)

// manifestFormat is the version of run.json.
const manifestFormat = 1

// A Manifest is run.json: what was run, by which program, on what.
type Manifest struct {
	Format    int       `json:"format"`
	Version   string    `json:"version"`
	Build     string    `json:"build,omitempty"` // the build profile
	Name      string    `json:"name"`
	Wall      time.Time `json:"wall"` // of t = 0
	Simulated bool      `json:"simulated"`
	// DUTName is what the user calls the device under test.
	DUTName string `json:"dut_name,omitempty"`
	// Interface is where the capture's frames are taken from. Without one they are rebuilt from the events.
	Interface string `json:"interface,omitempty"`
	// Source is the file that an analysis was made of.
	Source string `json:"source,omitempty"`

	// The configuration as resolved, in any form that encoding/json takes.
	Rig     any `json:"rig,omitempty"`
	Profile any `json:"profile,omitempty"`
	DUT     any `json:"dut,omitempty"`
	Case    any `json:"case,omitempty"`

	Instruments []Instrument `json:"instruments"`
}

// An Instrument is a device of the rig and what it says that it is.
type Instrument struct {
	Name     string `json:"name"`
	Identity string `json:"identity"`
}

// ErrOccupied says that a folder already holds a run.
var ErrOccupied = errors.New("it already holds a run; choose another folder with --out")

// A folder is a run's folder while its timeline and capture are being written.
type folder struct {
	dir      string
	files    []*os.File
	timeline *timeline.Writer
	capture  *capture.Writer
}

// createFolder stores the start at once, so that the folder opens however soon the run is killed.
func createFolder(dir string, manifest *Manifest, start *timeline.Start) (f *folder, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("run folder %s: %w", dir, err)
		}
	}()
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, err
	}
	for _, name := range []string{ManifestFile, TimelineFile + ".gz", SummaryFile, JUnitFile, ReportFile} {
		if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
			return nil, fmt.Errorf("%s is there: %w", name, ErrOccupied)
		}
	}
	f = &folder{dir: dir}
	// Creating the timeline claims the folder, so of two runs that start at once only one gets it.
	for _, name := range []string{TimelineFile, CaptureFile} {
		file, err := os.OpenFile(filepath.Join(dir, name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
		if errors.Is(err, fs.ErrExist) {
			err = fmt.Errorf("%s is there: %w", name, ErrOccupied)
		}
		if err != nil {
			f.abandon()
			return nil, err
		}
		f.files = append(f.files, file)
	}
	f.timeline, f.capture = timeline.NewWriter(f.files[0]), capture.NewWriter(f.files[1], manifest.Interface)
	if err := errors.Join(f.write(start), f.sync(), f.describe(manifest)); err != nil {
		f.abandon()
		return nil, err
	}
	return f, nil
}

// abandon takes back the files of a run that never began.
func (f *folder) abandon() {
	for _, file := range f.files {
		file.Close()
		os.Remove(file.Name())
	}
	if len(f.files) > 0 {
		os.Remove(filepath.Join(f.dir, ManifestFile))
	}
}

func (f *folder) describe(manifest *Manifest) error {
	manifest.Format = manifestFormat
	if manifest.Instruments == nil {
		manifest.Instruments = []Instrument{}
	}
	return f.replace(ManifestFile, func(w io.Writer) error {
		encoder := json.NewEncoder(w)
		encoder.SetIndent("", "  ")
		return encoder.Encode(manifest)
	})
}

func (f *folder) write(event timeline.Event) error {
	return errors.Join(f.timeline.Write(event), f.capture.Write(event))
}

// sync puts all that was written beyond the reach of a power cut.
func (f *folder) sync() error {
	err := errors.Join(f.timeline.Flush(), f.capture.Flush())
	for _, file := range f.files {
		if err == nil {
			err = file.Sync()
		}
	}
	return err
}

func (f *folder) close() error {
	err := f.sync()
	for _, file := range f.files {
		err = errors.Join(err, file.Close())
	}
	return err
}

// finish adds what is made of the closed timeline. The summary comes last: a folder that has one is whole.
// Without a drawing it has no report.
func (f *folder) finish(s *Summary, manifest *Manifest, drawing *report.Builder) error {
	return errors.Join(
		f.report(s, manifest, drawing),
		f.replace(JUnitFile, func(w io.Writer) error { return export.JUnit(w, s.Name, s) }),
		f.replace(SummaryFile, s.WriteJSON),
	)
}

func (f *folder) replace(name string, write func(io.Writer) error) error {
	return export.File(filepath.Join(f.dir, name), write)
}
