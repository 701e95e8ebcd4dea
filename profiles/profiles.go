// Package profiles reads the TOML that users write: rigs, vehicles, chargers, cases and suites.
// The built-in ones are embedded, and every mistake is reported with its file, its line and the nearest valid name.
package profiles

import (
	"embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Format is the version of the files that this program reads and writes.
const Format = 1

const maxFileSize = 1 << 20

//go:embed */*.toml
var builtIn embed.FS

// A Kind is a sort of file, named as its folder of built-ins.
type Kind string

// The kinds.
const (
	Rigs     Kind = "rigs"
	Vehicles Kind = "vehicles"
	Chargers Kind = "chargers"
	Quirks   Kind = "quirks"
	Cases    Kind = "cases"
	Suites   Kind = "suites"
	Tables   Kind = "tables" // rows for the matrices of cases
)

// Kinds lists the kinds.
func Kinds() []Kind { return []Kind{Rigs, Vehicles, Chargers, Quirks, Cases, Suites, Tables, Plans} }

func (k Kind) one() string { return strings.TrimSuffix(string(k), "s") }

// Header is what every file may begin with.
type Header struct {
	Format int    `toml:"format"`
	Title  string `toml:"title,omitempty"`
	// Base names the built-in or file whose keys hold wherever this file is silent.
	Base string `toml:"base,omitempty"`

	// Name is the built-in's name, or the file's without its folder and extension.
	Name string `toml:"-"`

	label   string
	origins map[string]origin
}

// Errorf blames the line that set a key, such as "vehicle.pilot.driver" or "event.2.at". It is for the checks that
// need more than this package knows.
func (h *Header) Errorf(key, format string, args ...any) error {
	d := decoder{doc: &document{source: source{label: h.label}}, origins: h.origins}
	d.rejectf(key, format, args...)
	return d.err()
}

// OneOf returns a key's value as valid spells it, or an error with the line and the nearest valid name.
func (h *Header) OneOf(key, value string, valid []string) (string, error) {
	name, err := choose(value, valid)
	if err != nil {
		return "", h.Errorf(key, "%v", err)
	}
	return name, nil
}

func (h *Header) header() *Header { return h }

// Names returns the built-ins of a kind, sorted.
func Names(kind Kind) []string {
	entries, _ := builtIn.ReadDir(string(kind))
	var names []string
	for _, entry := range entries {
		if name, ok := strings.CutSuffix(entry.Name(), ".toml"); ok {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// Text returns a built-in's file, to read or to copy.
func Text(kind Kind, name string) (string, error) {
	data, err := builtIn.ReadFile(string(kind) + "/" + strings.ToLower(name) + ".toml")
	if err != nil {
		return "", fmt.Errorf("there is no built-in %s %q; %s", kind.one(), name, suggest(name, Names(kind)))
	}
	return string(data), nil
}

// Title returns a built-in's one line about itself.
func Title(kind Kind, name string) string {
	doc, err := open(kind, name, "")
	if err != nil {
		return ""
	}
	title, _ := doc.tree["title"].(string)
	return title
}

// open finds a built-in by its name, or else a file, relative to dir.
func open(kind Kind, name, dir string) (*document, error) {
	text, noBuiltIn := Text(kind, name)
	if noBuiltIn == nil {
		name = strings.ToLower(name)
		return parse(source{label: string(kind) + "/" + name, name: name}, []byte(text))
	}
	path := name
	if !filepath.IsAbs(path) {
		path = filepath.Join(dir, path)
	}
	data, err := readFile(path)
	if errors.Is(err, fs.ErrNotExist) && !strings.ContainsAny(name, "./") {
		return nil, noBuiltIn
	}
	if err != nil {
		return nil, fmt.Errorf("reading the %s: %w", kind.one(), err)
	}
	stem := strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	return parse(source{label: path, name: stem, dir: filepath.Dir(path)}, data)
}

func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s is larger than the limit of 1 MiB; is it the right file?", path)
	}
	return data, err
}
