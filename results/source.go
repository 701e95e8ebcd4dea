package results

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"v2gbench/results/internal/capture"
	"v2gbench/results/timeline"
)

// A Source is a stored stream of events. It always gives a Start first and an End last, and its messages are decoded.
type Source struct {
	path    string
	file    *os.File
	events  timeline.Stream
	stored  bool // a timeline, not a capture
	decoder timeline.Decoder
	queued  []timeline.Event
	now     time.Duration
	begun   bool
	ended   bool
}

// Open opens a capture, a run's folder, any file of that folder's record, or a timeline; each may be gzipped.
// The kind of a file is told by its content. keyLog names a file of TLS secrets, or is empty.
func Open(path, keyLog string) (*Source, error) { return open(path, keyLog, false) }

func open(path, keyLog string, frames bool) (*Source, error) {
	options := capture.Options{Name: filepath.Base(path), Frames: frames}
	var err error
	if options.Keys, err = readKeyLog(keyLog); err != nil {
		return nil, fmt.Errorf("key log %s: %w", keyLog, bare(err))
	}
	s := &Source{}
	if s.path, err = locate(path); err == nil {
		s.file, err = os.Open(s.path)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, bare(err))
	}
	if err := s.identify(options); err != nil {
		s.Close()
		return nil, fmt.Errorf("%s: %w", s.path, bare(err))
	}
	return s, nil
}

// bare leaves out the file's name, which the caller gives.
func bare(err error) error {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		return path.Err
	}
	return err
}

func readKeyLog(path string) (*capture.KeyLog, error) {
	if path == "" {
		return nil, nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return capture.ReadKeyLog(file)
}

// locate returns the file that holds the events of a path.
func locate(path string) (string, error) {
	info, err := os.Stat(path)
	if err != nil {
		return "", err
	}
	if name := filepath.Base(path); name == ManifestFile || name == SummaryFile {
		path = filepath.Dir(path)
	} else if !info.IsDir() {
		return path, nil
	}
	for _, name := range []string{TimelineFile, TimelineFile + ".gz", CaptureFile, CaptureFile + ".gz"} {
		if _, err := os.Stat(filepath.Join(path, name)); err == nil {
			return filepath.Join(path, name), nil
		}
	}
	return "", fmt.Errorf("the folder has no %s; name one run's folder, or a capture", TimelineFile)
}

// identify tries the file as a capture and then as a timeline. It does not seek, so that a pipe can be read.
func (s *Source) identify(options capture.Options) error {
	const head = 256 << 10
	in := bufio.NewReaderSize(s.file, head)
	start, err := in.Peek(head)
	if len(start) == 0 {
		if errors.Is(err, io.EOF) {
			return errors.New("it is empty")
		}
		return err
	}
	if capture.Recognize(start) {
		s.events, err = capture.NewReader(in, options)
		return err
	}
	stored, err := timeline.NewReader(in)
	var first timeline.Event
	if err == nil {
		first, err = stored.Next()
	}
	if errors.Is(err, timeline.ErrNewer) {
		return err
	} else if err != nil {
		return fmt.Errorf("it is not a pcap or pcapng capture, nor a run's %s", TimelineFile)
	}
	if _, ok := first.(*timeline.Start); !ok {
		s.queued = []timeline.Event{
			&timeline.Start{Source: timeline.Capture, Name: options.Name},
			&timeline.Damage{Flaw: timeline.Cut, Text: "The beginning of the timeline is missing."},
		}
	}
	s.events, s.stored, s.queued = stored, true, append(s.queued, first)
	return nil
}

// Next returns the next event, or io.EOF after the End.
func (s *Source) Next() (event timeline.Event, err error) {
	if s.ended {
		return nil, io.EOF
	}
	if len(s.queued) == 0 {
		event, err = s.events.Next()
	}
	if errors.Is(err, io.EOF) {
		at := timeline.Stamp{T: s.now}
		s.queued = []timeline.Event{
			&timeline.Damage{Stamp: at, Flaw: timeline.Cut, Text: "The record has no end: the run was interrupted, or is still going on."},
			&timeline.End{Stamp: at, How: timeline.EndOfInput},
		}
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", s.path, err)
	}
	if len(s.queued) > 0 {
		event, s.queued = s.queued[0], s.queued[1:]
	}
	s.now = event.When().T
	switch e := event.(type) {
	case *timeline.Start:
		if s.begun {
			return nil, fmt.Errorf("%s: it holds more than one run; give each its own file", s.path)
		}
		s.begun = true
	case *timeline.Message:
		if s.stored {
			s.decoder.Decode(e)
		}
	case *timeline.End:
		s.ended = true
	}
	return event, nil
}

// Close closes the file.
func (s *Source) Close() error { return s.file.Close() }
