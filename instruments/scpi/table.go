package scpi

import (
	"embed"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/BurntSushi/toml"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	maxTableSize = 64 << 10
	maxNesting   = 8
)

//go:embed tables/*.toml
var tables embed.FS

// Table holds the commands of one family of instruments. docs/instruments.md describes its file.
type Table struct {
	name string
	spec spec
}

type spec struct {
	Format   int     `toml:"format"`
	Title    string  `toml:"title"`
	Sources  bool    `toml:"sources"`
	Sinks    bool    `toml:"sinks"`
	Serial   string  `toml:"serial"`
	CRLF     bool    `toml:"crlf"`
	Gap      string  `toml:"gap"`
	Timeout  string  `toml:"timeout"`
	Remote   []step  `toml:"remote"`
	Local    []step  `toml:"local"`
	Clear    []step  `toml:"clear"`
	Protect  []step  `toml:"protect"`
	Levels   []step  `toml:"levels"`
	Models   []model `toml:"model"`
	Output   output  `toml:"output"`
	Measure  measure `toml:"measure"`
	Status   status  `toml:"status"`
	Watchdog dog     `toml:"watchdog"`

	gap, timeout time.Duration
}

type model struct {
	Match string `toml:"match"`
	Volts rating `toml:"volts"`
	Amps  rating `toml:"amps"`
	Watts rating `toml:"watts"`

	match *regexp.Regexp
}

func (m *model) ratings() []string { return []string{string(m.Volts), string(m.Amps), string(m.Watts)} }

// rating is text that may also be written as a bare number.
type rating string

func (r *rating) UnmarshalText(text []byte) error {
	*r = rating(text)
	return nil
}

type output struct {
	On   string `toml:"on"`
	Off  string `toml:"off"`
	Read string `toml:"read"`
}

type measure struct {
	Volts string `toml:"volts"`
	Amps  string `toml:"amps"`
}

type status struct {
	Errors    string            `toml:"errors"`
	ErrorMask uint32            `toml:"error_mask"`
	Alarms    string            `toml:"alarms"`
	Bits      map[string]string `toml:"bits"`

	bits [32]string
}

type dog struct {
	Min    string `toml:"min"`
	Max    string `toml:"max"`
	Arm    []step `toml:"arm"`
	Disarm []step `toml:"disarm"`

	min, max time.Duration
}

// Families lists the names of the built-in tables.
func Families() []string {
	files, _ := tables.ReadDir("tables")
	names := make([]string, len(files))
	for i, f := range files {
		names[i] = strings.TrimSuffix(f.Name(), ".toml")
	}
	return names
}

// Source returns the file of a built-in table, for a user to copy.
func Source(family string) ([]byte, error) {
	text, err := tables.ReadFile("tables/" + strings.ToLower(family) + ".toml")
	if err != nil {
		return nil, fmt.Errorf("no SCPI family %q; give the path of a .toml table, or one of %s",
			family, strings.Join(Families(), ", "))
	}
	return text, nil
}

var builtIn sync.Map // of *Table, by family

// Load returns a built-in table by its name, or reads a file: anything with a slash or a dot is a path.
func Load(name string) (*Table, error) {
	if strings.ContainsAny(name, "/.") {
		f, err := os.Open(name)
		if err != nil {
			return nil, fmt.Errorf("SCPI table: %w", err)
		}
		defer f.Close()
		text, err := io.ReadAll(io.LimitReader(f, maxTableSize+1))
		if err != nil {
			return nil, fmt.Errorf("SCPI table: %w", err)
		}
		return parseTable(name, text)
	}
	if t, ok := builtIn.Load(name); ok {
		return t.(*Table), nil
	}
	text, err := Source(name)
	if err != nil {
		return nil, err
	}
	t, err := parseTable(name, text)
	if err == nil {
		builtIn.Store(name, t)
	}
	return t, err
}

// Title says which instruments the table is for.
func (t *Table) Title() string { return t.spec.Title }

// Serial returns the family's usual serial settings, for port.Parse.
func (t *Table) Serial() string { return t.spec.Serial }

func parseTable(name string, raw []byte) (*Table, error) {
	if len(raw) > maxTableSize {
		return nil, fmt.Errorf("%s: a table may have at most %d KiB", name, maxTableSize>>10)
	}
	raw, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w; save it as UTF-8", name, err)
	}
	// Commands that are pasted from a manual bring no-break spaces with them.
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n", "\u00a0", " ").Replace(string(raw))
	c := checker{name: name, lines: strings.Split(text, "\n")}
	if c.shape(); c.err != nil {
		return nil, c.err
	}
	t := &Table{name: name, spec: spec{Serial: "9600 8N1", Gap: "0s", Timeout: "1s"}}
	meta, err := toml.Decode(text, &t.spec)
	if syntax := (toml.ParseError{}); errors.As(err, &syntax) {
		return nil, fmt.Errorf("%s:%d: %s", name, syntax.Position.Line, syntax.Message)
	}
	if err != nil {
		message := strings.TrimPrefix(err.Error(), "toml: ")
		if strings.Contains(message, "incompatible types") {
			message += "; text and values with a unit go in quotes, and plain numbers, true and false do not"
		}
		if rest, ok := strings.CutPrefix(message, "line "); ok {
			line, rest, _ := strings.Cut(rest, " ")
			return nil, fmt.Errorf("%s:%s: %s", name, line, rest)
		}
		return nil, fmt.Errorf("%s: %s", name, message)
	}
	if unknown := meta.Undecoded(); len(unknown) > 0 && t.spec.Format <= 1 {
		c.unknown(unknown[0])
	}
	if c.spec(&t.spec); c.err != nil {
		return nil, c.err
	}
	return t, nil
}

func bitNumber(key string) (int, bool) {
	n, err := strconv.Atoi(key)
	return n, err == nil && n >= 0 && n < 32
}
