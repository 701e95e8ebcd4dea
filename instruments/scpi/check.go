package scpi

import (
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/BurntSushi/toml"

	"v2gbench/instruments/port"
)

const maxCommand = 120

// checker keeps the first fault of a table. The TOML library gives no positions after parsing, so it finds a line by
// its text.
type checker struct {
	name  string
	lines []string
	err   error
}

func (c *checker) failAt(line int, format string, args ...any) {
	if c.err == nil {
		c.err = fmt.Errorf("%s:%d: %s", c.name, line, fmt.Sprintf(format, args...))
	}
}

// find returns the line of a dotted key whose value starts like value, or else that of the nearest table around it.
func (c *checker) find(key, value string) int {
	if end := strings.IndexFunc(value, func(r rune) bool { return r < ' ' || r > '~' || r == '"' || r == '\\' }); end >= 0 {
		value = value[:end]
	}
	found := 0
	parts := strings.Split(key, ".")
	for i, part := range parts {
		pattern := `^[^#]*?(?i:(^|[\s\[{,."'])` + regexp.QuoteMeta(part) + `["']?\s*[=\].])`
		if i == len(parts)-1 && value != "" {
			pattern += `\s*["']*` + regexp.QuoteMeta(value)
		}
		if re, err := regexp.Compile(pattern); err == nil {
			found += max(0, slices.IndexFunc(c.lines[found:], re.MatchString))
		}
	}
	return found + 1
}

func (c *checker) fail(key, value, format string, args ...any) {
	if c.err == nil {
		c.failAt(c.find(key, value), "%s %s", key, fmt.Sprintf(format, args...))
	}
}

var notStructure = regexp.MustCompile(`"(\\.|[^"\\])*"|'[^']*'|#.*`)

// shape refuses what would make the parser slow or its message obscure.
func (c *checker) shape() {
	depth := 0
	for i, line := range c.lines {
		if !utf8.ValidString(line) || strings.ContainsRune(line, 0) {
			c.failAt(i+1, "this is not UTF-8 text; save the file as UTF-8")
		}
		if strings.HasPrefix(line, "```") {
			c.failAt(i+1, "take out the lines of backquotes, which are Markdown")
		}
		dots := 0
		for _, r := range notStructure.ReplaceAllString(line, "") {
			switch r {
			case '[', '{':
				depth++
			case ']', '}':
				depth = max(0, depth-1)
			case '.':
				dots++
			}
			if depth > maxNesting || dots > maxNesting {
				c.failAt(i+1, "nested more than %d deep", maxNesting)
				return
			}
		}
	}
}

func (c *checker) unknown(key toml.Key) {
	var known []string
	for t, i := reflect.TypeFor[spec](), 0; i < len(key) && t.Kind() == reflect.Struct; i++ {
		known = nil
		next := reflect.TypeFor[string]()
		for f := range t.Fields() {
			if tag := f.Tag.Get("toml"); tag != "" {
				known = append(known, tag)
				if strings.EqualFold(tag, key[i]) {
					next = f.Type
				}
			}
		}
		if t = next; t.Kind() == reflect.Slice {
			t = t.Elem()
		}
	}
	c.failAt(c.find(strings.Join(key, "."), ""), "unknown key %q; the keys here are %s", key.String(), strings.Join(known, ", "))
}

func (c *checker) spec(s *spec) {
	if s.Format != 1 {
		c.fail("format", "", "must be 1, the only format that this version reads")
	}
	if !s.Sources && !s.Sinks {
		c.fail("sources", "", "or sinks must be true")
	}
	if strings.ContainsFunc(s.Title, func(r rune) bool { return r < ' ' }) {
		c.fail("title", s.Title, "must be one line of text")
	}
	if _, err := port.Parse("/dev/ttyUSB0", s.Serial); err != nil {
		c.fail("serial", s.Serial, "is %q; give a baud rate and framing, such as \"9600 8N1\"", s.Serial)
	}
	s.gap = c.duration("gap", s.Gap, 0, time.Second)
	s.timeout = c.duration("timeout", s.Timeout, 10*time.Millisecond, 30*time.Second)
	c.steps("remote", s.Remote)
	c.steps("local", s.Local)
	c.steps("clear", s.Clear)
	limits := []quantity{maxVolts, maxAmps, maxWatts, ratedVolts, ratedAmps, ratedWatts}
	c.steps("protect", s.Protect, limits...)
	c.steps("levels", s.Levels, append(limits, volts, sourceAmps, sinkAmps)...)
	c.uses("levels", s.Levels, s.Sources, volts)
	c.uses("levels", s.Levels, s.Sources, sourceAmps)
	c.uses("levels", s.Levels, s.Sinks, sinkAmps)
	c.models(s.Models)
	c.command("output.on", s.Output.On, false)
	c.command("output.off", s.Output.Off, false)
	c.command("output.read", s.Output.Read, true)
	c.command("measure.volts", s.Measure.Volts, true)
	c.command("measure.amps", s.Measure.Amps, true)
	c.status(&s.Status)
	if w := &s.Watchdog; len(w.Arm) > 0 || w.Min != "" {
		w.min = c.duration("watchdog.min", w.Min, time.Millisecond, time.Hour)
		w.max = c.duration("watchdog.max", w.Max, w.min, 24*time.Hour)
		c.steps("watchdog.arm", w.Arm, seconds, milliseconds)
		c.steps("watchdog.disarm", w.Disarm)
		c.uses("watchdog.arm", w.Arm, true, seconds, milliseconds)
	}
}

func (c *checker) duration(key, text string, least, most time.Duration) time.Duration {
	d, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
	if err != nil || d < least || d > most {
		c.fail(key, text, "is %q; give a time from %v to %v, such as \"100ms\"", text, least, most)
	}
	return d
}

// command admits one command of printable ASCII, so that no text can carry a second one.
func (c *checker) command(key, text string, query bool) {
	bare := text
	if strings.HasSuffix(key, ".send") {
		bare = placeholder.ReplaceAllString(text, "$1$4")
	}
	switch {
	case strings.TrimSpace(bare) == "":
		c.fail(key, "", "is missing")
	case len(text) > maxCommand:
		c.fail(key, text, "is longer than %d characters", maxCommand)
	case strings.ContainsFunc(bare, func(r rune) bool { return r < ' ' || r > '~' || strings.ContainsRune(";{}", r) }):
		c.fail(key, text, "is %+q; give one command in plain ASCII, without a semicolon, line break or stray brace", text)
	case query && !strings.Contains(text, "?"):
		c.fail(key, text, "is %q; give a query, with a question mark", text)
	case !query && strings.Contains(text, "?"):
		c.fail(key, text, "is %q, a query, whose reply nobody would read", text)
	}
}

func (c *checker) steps(key string, steps []step, allowed ...quantity) {
	for i := range steps {
		s := &steps[i]
		s.before = s.Send
		if m := placeholder.FindStringSubmatch(s.Send); m != nil {
			s.before, s.negative, s.after = m[1], m[2] != "", m[4]
			s.value = quantity(max(0, slices.Index(quantityNames[:], strings.ToLower(m[3]))))
			if !slices.Contains(allowed, s.value) {
				c.fail(key+".send", s.Send, "cannot use %q; here there are: %v", m[3], allowed)
			}
		}
		c.command(key+".send", s.Send, false)
		if s.Read != "" || s.Expect != "" {
			c.command(key+".read", s.Read, true)
		}
		if s.Expect != "" {
			s.expect = c.pattern(key+".expect", s.Expect, `^(?:%s)$`)
		} else if s.Read != "" && s.value == none {
			c.fail(key+".read", s.Read, "needs expect, since the command holds no {value} to compare with")
		}
	}
}

func (c *checker) uses(key string, steps []step, needed bool, oneOf ...quantity) {
	if needed && !slices.ContainsFunc(steps, func(s step) bool { return slices.Contains(oneOf, s.value) }) {
		c.fail(key, "", "has no command that sets %v", oneOf[0])
	}
}

func (c *checker) pattern(key, text, frame string) *regexp.Regexp {
	re, err := regexp.Compile(text)
	if err == nil {
		re, err = regexp.Compile("(?i)" + fmt.Sprintf(frame, text))
	}
	if err != nil || text == "" {
		c.fail(key, text, "is %q, which is no regular expression", text)
	}
	return re
}

var group = regexp.MustCompile(`\$(\d|\{\d\})`)

func (c *checker) models(models []model) {
	if len(models) == 0 {
		c.fail("model", "", "is missing: add a [[model]] with match, volts, amps and watts")
	}
	for i := range models {
		m := &models[i]
		m.match = c.pattern("model.match", m.Match, "%s")
		for j, text := range m.ratings() {
			key := "model." + [...]string{"volts", "amps", "watts"}[j]
			if strings.Contains(text, "?") {
				c.command(key, text, true)
			} else if v, ok := parseNumber(group.ReplaceAllString(text, "1")); !ok || v <= 0 ||
				strings.ContainsAny(strings.ToUpper(text), [...]string{"AWS", "VWS", "VAS"}[j]) {
				c.fail(key, text, "is %q; give a rating such as \"150\", a group of match such as \"$1\", or a query", text)
			}
		}
	}
}

func (c *checker) status(s *status) {
	if s.Errors != "" || s.ErrorMask != 0 {
		c.command("status.errors", s.Errors, true)
	}
	if s.Alarms != "" || len(s.Bits) > 0 {
		c.command("status.alarms", s.Alarms, true)
		if len(s.Bits) == 0 {
			c.fail("status.bits", "", "is missing: name the bits that are alarms")
		}
	}
	for _, key := range slices.Sorted(maps.Keys(s.Bits)) {
		name := s.Bits[key]
		if n, ok := bitNumber(key); ok && name != "" && !strings.ContainsFunc(name, func(r rune) bool { return r < ' ' }) {
			s.bits[n] = name
		} else {
			c.failAt(c.find("status.bits."+key, ""), "status.bits has %q; give a bit from 0 to 31 and its name", key)
		}
	}
}
