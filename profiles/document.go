package profiles

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/BurntSushi/toml"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxNesting = 16

// A source is where a document came from.
type source struct {
	label string // for messages
	name  string
	dir   string // against which its paths count; empty for a built-in
}

// A document is a parsed file that still knows the line of each key.
type document struct {
	source
	tree  map[string]any
	lines map[string]int // by path, such as "step.2.after"
}

func parse(from source, data []byte) (*document, error) {
	text, err := decodeText(data)
	if err != nil {
		return nil, fmt.Errorf("%s:%w", from.label, err)
	}
	doc := &document{source: from}
	if doc.lines, err = locate(text); err != nil {
		return nil, fmt.Errorf("%s:%w", from.label, err)
	}
	if _, err := toml.Decode(text, &doc.tree); err != nil {
		if syntax, ok := errors.AsType[toml.ParseError](err); ok {
			line := syntax.Position.Line
			return nil, fmt.Errorf("%s:%d: %s%s", from.label, line, syntax.Message, syntaxHint(text, line))
		}
		return nil, fmt.Errorf("%s: %w", from.label, err)
	}
	// A copy that failed must not pass for a rig with nothing to switch off, or for the default profile.
	if len(doc.tree) == 0 {
		return nil, fmt.Errorf("%s:1: the file has no keys; v2gbench show prints one to start from", from.label)
	}
	return doc, nil
}

// syntaxHint knows the slips of people who do not write TOML every day.
func syntaxHint(text string, line int) string {
	lines := strings.Split(text, "\n")
	if line < 1 || line > len(lines) {
		return ""
	}
	_, value, _ := strings.Cut(lines[line-1], "=")
	value, _, _ = strings.Cut(value, "#")
	switch value = strings.TrimSpace(value); {
	case strings.HasPrefix(lines[line-1], "```"):
		return "; take out the lines of backquotes, which are Markdown"
	case strings.ContainsAny(value, "“”„‘’"):
		return `; use straight quotes (")`
	case strings.EqualFold(value, "true") || strings.EqualFold(value, "false"):
		return "; write true and false in lower case"
	case value != "" && !strings.ContainsAny(value, `"'[{`):
		return fmt.Sprintf("; text and values with a unit go in quotes: %q", value)
	}
	return ""
}

// decodeText takes UTF-8 and UTF-16, with any line ends. Its errors begin with the line.
func decodeText(data []byte) (string, error) {
	var fallback transform.Transformer = transform.Nop
	if len(data) >= 2 && (data[0] == 0) != (data[1] == 0) { // UTF-16 without a mark
		order := unicode.LittleEndian
		if data[0] == 0 {
			order = unicode.BigEndian
		}
		fallback = unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder()
	}
	data, _, err := transform.Bytes(unicode.BOMOverride(fallback), data)
	if err != nil {
		return "", fmt.Errorf("1: %w; save the file as UTF-8", err)
	}
	data = bytes.TrimRight(data, "\x1a")
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n", "\u00a0", " ", "\ufeff", "").Replace(string(data))
	for i, line := range strings.Split(text, "\n") {
		if !utf8.ValidString(line) {
			return "", fmt.Errorf("%d: this line is not UTF-8; save the file as UTF-8", i+1)
		}
	}
	return text, nil
}

// locate finds the line of each table and key, which the TOML library does not tell, and refuses deep nesting before
// that library meets it. Its errors begin with the line.
func locate(text string) (map[string]int, error) {
	lines, counts := map[string]int{}, map[string]int{}
	var table string
	var value valueScanner
	for i, line := range strings.Split(text, "\n") {
		line = strings.TrimSpace(line)
		path := ""
		switch {
		case value.open() || line == "" || line[0] == '#':
		case line[0] == '[':
			table = tablePath(line, counts)
			path = table
		default:
			key, _, _ := strings.Cut(line, "=")
			path = join(table, keyParts(key)...)
		}
		if value.scan(line); value.deepest > maxNesting || strings.Count(path, ".") > 2*maxNesting {
			return nil, fmt.Errorf("%d: nested deeper than the limit of %d", i+1, maxNesting)
		}
		for ; path != "" && lines[path] == 0; path = parent(path) {
			lines[path] = i + 1
		}
	}
	return lines, nil
}

// tablePath numbers the entries of arrays of tables, as in "step.2".
func tablePath(line string, counts map[string]int) (path string) {
	name, _, _ := strings.Cut(strings.TrimLeft(line, "["), "]")
	parts := keyParts(name)
	for i, part := range parts {
		path = join(path, part)
		if i == len(parts)-1 && strings.HasPrefix(line, "[[") {
			counts[path]++
		}
		if n := counts[path]; n > 0 {
			path = join(path, strconv.Itoa(n))
		}
	}
	return path
}

func keyParts(key string) []string {
	parts := strings.SplitN(key, ".", 4*maxNesting)
	for i, part := range parts {
		parts[i] = fold(strings.Trim(part, " \t\"'"))
	}
	return parts
}

// A valueScanner follows strings and brackets from line to line.
type valueScanner struct {
	quote          string
	depth, deepest int
}

func (s *valueScanner) open() bool { return s.quote != "" || s.depth > 0 }

func (s *valueScanner) scan(line string) {
	for i := 0; i < len(line); i++ {
		switch c, rest := line[i], line[i:]; {
		case s.quote != "" && s.quote[0] == '"' && c == '\\':
			i++
		case s.quote != "":
			if strings.HasPrefix(rest, s.quote) {
				i, s.quote = i+len(s.quote)-1, ""
			}
		case c == '#':
			return
		case strings.HasPrefix(rest, `"""`) || strings.HasPrefix(rest, "'''"):
			i, s.quote = i+2, rest[:3]
		case c == '"' || c == '\'':
			s.quote = rest[:1]
		case c == '[' || c == '{':
			s.depth++
			s.deepest = max(s.deepest, s.depth)
		case c == ']' || c == '}':
			s.depth = max(s.depth-1, 0)
		}
	}
	if len(s.quote) == 1 {
		s.quote = ""
	}
}

// at returns "file:line" for a path, or for the nearest table around it.
func (d *document) at(path string) string {
	for ; path != ""; path = parent(path) {
		if line := d.lines[path]; line > 0 {
			return fmt.Sprintf("%s:%d", d.label, line)
		}
	}
	return d.label
}

func join(path string, parts ...string) string {
	return strings.TrimPrefix(path+"."+strings.Join(parts, "."), ".")
}

func parent(path string) string { return path[:max(strings.LastIndex(path, "."), 0)] }

// fold makes keys alike that differ only in letter case, or in - for _.
func fold(key string) string { return strings.ReplaceAll(strings.ToLower(key), "-", "_") }
