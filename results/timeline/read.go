package timeline

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/klauspost/compress/gzip"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxLine leaves room for the hex digits of the largest message that is recorded.
const maxLine = 8 << 20

// maxBadLines is how many lines in a row may be unreadable before the rest is given up.
const maxBadLines = 100

// ErrNewer says that a timeline has a format that this program does not know.
var ErrNewer = errors.New("a later v2gbench wrote it")

var (
	errNotJSON  = errors.New("it is not a JSON object")
	errLongLine = fmt.Errorf("it is longer than %d MiB", maxLine>>20)
)

// A Reader reads stored events. It passes over events and fields that it does not know.
type Reader struct {
	lines *bufio.Scanner
	line  int
	codec codec
	types map[Kind]func() Event

	last    time.Duration
	started bool
	bad     int
	done    bool
}

// NewReader reads from r, which may be gzipped.
func NewReader(r io.Reader) (*Reader, error) {
	const bufferSize = 64 << 10
	in := bufio.NewReader(r)
	if magic, _ := in.Peek(2); string(magic) == "\x1f\x8b" {
		unzipped, err := gzip.NewReader(in)
		if err != nil {
			return nil, fmt.Errorf("gzip header: %w", err)
		}
		in = bufio.NewReader(unzipped)
	}
	r = in
	if first, _ := in.Peek(1); len(first) == 1 && first[0] >= 0xef { // an editor or a shell has added a byte order mark
		r = transform.NewReader(in, unicode.BOMOverride(transform.Nop))
	}
	reader := &Reader{lines: bufio.NewScanner(r), types: map[Kind]func() Event{}}
	reader.lines.Buffer(make([]byte, bufferSize), maxLine)
	reader.codec.words = map[string]string{}
	for _, blank := range eventTypes {
		reader.types[blank().Kind()] = blank
	}
	return reader, nil
}

// Next returns the next event, or io.EOF. A torn or unreadable line becomes a [Damage] event, unless it is the
// first: then this is no timeline. Time never runs backwards in what Next returns.
func (r *Reader) Next() (Event, error) {
	for !r.done && r.lines.Scan() {
		r.line++
		line := r.lines.Bytes()
		if len(bytes.TrimSpace(line)) == 0 {
			continue
		}
		event, err := r.parse(line)
		if err != nil {
			return r.damage(err)
		}
		if r.started, r.bad = true, 0; event != nil {
			r.last = max(r.last, event.stamp().T)
			event.stamp().T = r.last
			return event, nil
		}
	}
	err := r.lines.Err()
	if r.done || err == nil {
		return nil, io.EOF
	}
	if errors.Is(err, bufio.ErrTooLong) {
		err = errLongLine
	}
	r.line++
	r.done = true
	return r.damage(err)
}

func (r *Reader) damage(err error) (Event, error) {
	if !r.started || errors.Is(err, ErrNewer) {
		r.done = true
		return nil, fmt.Errorf("line %d is no timeline event: %w", r.line, err)
	}
	damage := &Damage{Stamp: Stamp{T: r.last}, Flaw: Corrupt, Text: fmt.Sprintf("Line %d was passed over: %v.", r.line, err)}
	if r.bad++; r.bad == maxBadLines {
		r.done = true
	}
	if errors.Is(err, errNotJSON) && torn(r.lines.Bytes()) || errors.Is(err, io.ErrUnexpectedEOF) {
		damage.Flaw, damage.Text = Cut, fmt.Sprintf("Line %d breaks off.", r.line)
	}
	if r.done && damage.Flaw == Corrupt {
		damage.Text += " Nothing after it was read."
	}
	return damage, nil
}

// torn reports whether a line was still being written. After a power cut, a file can also end in zeros.
func torn(line []byte) bool {
	line = bytes.Trim(line, " \r\x00")
	return len(line) == 0 || line[0] == '{' && line[len(line)-1] != '}'
}

// parse returns nil for an event of a later version.
func (r *Reader) parse(line []byte) (Event, error) {
	c := &r.codec
	if c.err = nil; !c.in.split(line) {
		return nil, errNotJSON
	}
	var stamp Stamp
	var kind Kind
	timed := c.in.get("t") != nil
	c.in.next = 0
	c.seconds("t", &stamp.T)
	word(c, "layer", &kind.Layer)
	word(c, "event", &kind.Name)
	if !timed || kind.Layer == "" || kind.Name == "" {
		return nil, errors.New(`it lacks "t", "layer" or "event"`)
	}
	blank := r.types[kind]
	if blank == nil {
		return nil, nil
	}
	event := blank()
	c.seconds("uncertainty", &stamp.Uncertainty)
	*event.stamp() = stamp
	event.fields(c)
	return event, c.err
}
