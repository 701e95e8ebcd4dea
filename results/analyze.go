package results

import (
	"errors"
	"io"

	"v2gbench/results/summary"
	"v2gbench/results/timeline"
)

// Options say what Analyze does besides judging.
type Options struct {
	KeyLog string // a file of TLS secrets
	// Out is a folder to make, like a run's. With none, nothing is written.
	Out string
	// CSV adds the samples and messages to Out as spreadsheets.
	CSV bool
	// Redact replaces addresses, identifiers, certificates and keys in Out and in the summary.
	Redact bool
	// Version and Build go into Out's manifest.
	Version, Build string
}

// A WriteError is a failure to write an analysis, as opposed to a fault in what was analysed.
type WriteError struct{ Err error }

func (e WriteError) Error() string { return "the analysis cannot be written: " + e.Err.Error() }
func (e WriteError) Unwrap() error { return e.Err }

// Analyze judges a capture, a run's folder or a timeline, as [Open] reads them.
func Analyze(path string, options Options) (*Summary, error) {
	source, err := open(path, options.KeyLog, options.Out != "" && !options.Redact)
	if err != nil {
		return nil, err
	}
	defer source.Close()

	if options.Out == "" && (options.Redact || options.CSV) {
		return nil, errors.New("--csv and --redact write files: name a folder for them with --out")
	}

	var out *analysis
	tally := summary.NewTally()
	for {
		event, err := source.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err == nil && out == nil && options.Out != "" {
			if out, err = newAnalysis(source, event.(*timeline.Start), options); err == nil {
				tally.Watch(out.drawing.Mark)
			}
		} else if err == nil && out != nil {
			err = out.write(event)
		}
		if err != nil {
			out.abandon()
			return nil, err
		}
		if timeline.Stored(event) {
			tally.Observe(event)
		}
	}
	s := tally.Finish()
	if out != nil {
		err = out.finish(s)
	}
	return s, err
}
