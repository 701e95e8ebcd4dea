package soak

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// format is the version of the ledger and of summary.json.
const format = 1

// The files of a soak's folder.
const (
	LedgerFile  = "ledger.jsonl"
	summaryFile = "summary.json"
	ReportFile  = "report.html"
	junitFile   = "junit.xml"
	cyclesDir   = "cycles"
)

const maxLine = 1 << 20

// An entry is a line of the ledger, with one of its parts. All that a soak knows follows from its entries, so a resumed
// soak is in the state of one that was never stopped.
type entry struct {
	Format int `json:"format,omitempty"` // in the first
	// Elapsed is the soak's own clock, which is monotonic and stands still while the soak does not run.
	Elapsed float64 `json:"elapsed_s"`
	// Wall is for people. Nothing is worked out from it.
	Wall time.Time `json:"wall"`

	Start    *start    `json:"start,omitempty"`
	Cycle    *Cycle    `json:"cycle,omitempty"`
	Recovery *recovery `json:"recovery,omitempty"`
	Stop     *Stop     `json:"stop,omitempty"`
}

// A start begins a soak, or resumes it.
type start struct {
	Version string `json:"version"`
	Spec    *Spec  `json:"spec,omitempty"` // in the first
	Limits  Limits `json:"limits"`
	// Acknowledged lifts a stop for good.
	Acknowledged bool `json:"acknowledged,omitempty"`
}

// A recovery is the rig's coming back after a fault.
type recovery struct {
	Tries   int     `json:"tries"`
	Seconds float64 `json:"duration_s"`
}

// A ledger is only ever appended to, and synced after each line, so a crash can tear its last line and no other.
type ledger struct {
	file *os.File
	size int64 // of its whole lines
}

// openLedger makes or opens the ledger, locks it against other processes, and passes on its entries.
func openLedger(dir string, each func(*entry)) (*ledger, error) {
	file, err := os.OpenFile(filepath.Join(dir, LedgerFile), os.O_RDWR|os.O_CREATE, 0o666)
	if err != nil {
		return nil, err
	}
	l := &ledger{file: file}
	if errors.Is(syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK) {
		err = errors.New("this soak is still running in another process")
	} else {
		l.size, err = readLedger(file, each)
	}
	if err != nil {
		file.Close()
		return nil, fmt.Errorf("%s: %w", file.Name(), err)
	}
	return l, nil
}

// readLedger returns the size of the whole lines.
func readLedger(r io.Reader, each func(*entry)) (size int64, err error) {
	in := bufio.NewReaderSize(r, maxLine)
	for n := 1; ; n++ {
		line, err := in.ReadSlice('\n')
		switch {
		case errors.Is(err, io.EOF) && (n > 1 || torn(line)):
			return size, nil
		case errors.Is(err, bufio.ErrBufferFull):
			return 0, fmt.Errorf("line %d is longer than 1 MiB; is it a soak's ledger?", n)
		case err != nil && !errors.Is(err, io.EOF):
			return 0, err
		}
		e, err := parseEntry(line, n == 1)
		if err != nil {
			// A power cut can store the end of a line and leave zeros for its beginning.
			if _, end := in.Peek(1); errors.Is(end, io.EOF) && bytes.IndexByte(line, 0) >= 0 {
				return size, nil
			}
			return 0, fmt.Errorf("line %d: %w", n, err)
		}
		each(e)
		size += int64(len(line))
	}
}

// torn tells the remains of a first line from another program's file.
func torn(line []byte) bool {
	const opening = `{"format":`
	line = bytes.TrimRight(line, "\x00")
	return bytes.HasPrefix([]byte(opening), line[:min(len(line), len(opening))])
}

func parseEntry(line []byte, first bool) (*entry, error) {
	e := new(entry)
	err := json.Unmarshal(line, e)
	switch {
	case e.Format > format:
		return nil, fmt.Errorf("it has format %d, and this v2gbench reads %d; resume it with the version that wrote it", e.Format, format)
	case first && (err != nil || e.Start == nil || e.Start.Spec == nil):
		return nil, errors.New("this is not the beginning of a soak's ledger")
	case err != nil:
		return nil, fmt.Errorf("it is damaged (%w); delete that line to resume without it", err)
	case e.Cycle != nil && (e.Cycle.Number < 1 || e.Cycle.Take < 1):
		return nil, errors.New("its cycle has no number; delete that line to resume without it")
	case e.Start != nil:
		return e, e.Start.Limits.check()
	}
	return e, nil
}

// append returns once the entry is beyond the reach of a power cut. It overwrites a torn line.
func (l *ledger) append(e *entry) error {
	if l.size == 0 {
		e.Format = format
	}
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(e); err != nil {
		return err
	}
	if line.Len() > maxLine {
		return errors.New("a line of the ledger would be longer than 1 MiB")
	}
	if err := l.file.Truncate(l.size); err != nil {
		return err
	}
	if _, err := l.file.WriteAt(line.Bytes(), l.size); err != nil {
		return err
	}
	if err := l.file.Sync(); err != nil {
		return err
	}
	if l.size == 0 {
		dir := filepath.Dir(l.file.Name())
		syncDir(dir)
		syncDir(filepath.Dir(dir))
	}
	l.size += int64(line.Len())
	return nil
}

// Unfinished returns the folders in a folder of runs whose soaks have not reached their end.
func Unfinished(runs string) (dirs []string) {
	folders, _ := os.ReadDir(runs)
	for _, folder := range folders {
		dir := filepath.Join(runs, folder.Name())
		file, err := os.Open(filepath.Join(dir, LedgerFile))
		if err != nil {
			continue
		}
		done := false
		_, _ = readLedger(file, func(e *entry) { done = e.Stop != nil && e.Stop.Reason == Done }) // resuming reports any damage
		if file.Close(); !done {
			dirs = append(dirs, dir)
		}
	}
	return dirs
}
