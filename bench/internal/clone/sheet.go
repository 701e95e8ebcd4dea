package clone

import (
	"fmt"
	"math"
	"strings"
	"time"
	"unicode"
)

// A sheet is TOML with comments, which no encoder writes.
type sheet struct{ strings.Builder }

// A raw is a value that is TOML already.
type raw string

// quote writes any text as a string that neither a parser nor a terminal takes for more.
func quote(text string) string {
	var b strings.Builder
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			b.WriteString(`\` + string(r))
		case unicode.IsPrint(r):
			b.WriteRune(r)
		case r > math.MaxUint16:
			fmt.Fprintf(&b, `\U%08X`, r)
		default:
			fmt.Fprintf(&b, `\u%04X`, r)
		}
	}
	return `"` + b.String() + `"`
}

// plain makes any text fit for one line of a comment.
func plain(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return '?'
	}, text)
}

func literal(value any) string {
	switch v := value.(type) {
	case raw:
		return string(v)
	case []string:
		items := make([]string, len(v))
		for i, item := range v {
			items[i] = quote(item)
		}
		return "[" + strings.Join(items, ", ") + "]"
	case time.Duration:
		return quote(round(v).String())
	case string, fmt.Stringer:
		return quote(fmt.Sprint(v))
	}
	return fmt.Sprint(value)
}

func round(d time.Duration) time.Duration {
	if d >= 2*time.Second {
		return d.Round(100 * time.Millisecond)
	}
	return d.Round(time.Millisecond)
}

func (s *sheet) key(name string, value any, remark ...string) {
	fmt.Fprintf(s, "%s = %s", name, literal(value))
	if text := strings.Join(remark, ""); text != "" {
		s.WriteString(" # " + plain(text))
	}
	s.WriteString("\n")
}

func (s *sheet) commentf(format string, args ...any) {
	s.WriteString("# " + plain(fmt.Sprintf(format, args...)) + "\n")
}

func (s *sheet) table(name string) { s.WriteString("\n[" + name + "]\n") }

// list writes tables, one a line, under a comment. It writes nothing if there are none.
func (s *sheet) list(name, comment string, rows []raw) {
	if len(rows) == 0 {
		return
	}
	s.WriteString("\n")
	s.commentf("%s", comment)
	s.WriteString(name + " = [\n")
	for _, row := range rows {
		s.WriteString("  " + string(row) + ",\n")
	}
	s.WriteString("]\n")
}

// inline makes a table of keys and values in turn.
func inline(pairs ...any) raw {
	var parts []string
	for i := 0; i < len(pairs); i += 2 {
		parts = append(parts, fmt.Sprint(pairs[i], " = ", literal(pairs[i+1])))
	}
	return raw("{ " + strings.Join(parts, ", ") + " }")
}

// tenths holds a value to what a profile takes, and rounds it.
func tenths[T ~float64](v T, least, most float64) float64 {
	return math.Round(min(max(float64(v), least), most)*10) / 10
}
