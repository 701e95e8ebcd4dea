package script

import (
	"encoding"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"v2gbench/profiles"
	"v2gbench/results/timeline"
)

// A source is where facts of one kind come from. The latest of each, messages aside, is the state of things.
type source uint8

const (
	fromMessage source = iota
	fromPilot
	fromMeter
	fromLink
	fromTCP
	fromPhase
	fromContactor // the bench's own
	sources
)

// The states of a connection. Whoever closes first decides.
const (
	tcpOpen   = "open"
	tcpClosed = "closed" // by the other end
	tcpEnded  = "ended"  // by this one
)

// garbage is the name of whatever arrives on a connection and is no message.
const garbage = "garbage"

// A fact is an event, as conditions read it.
type fact struct {
	timeline.Stamp
	source source
	pilot  *timeline.Pilot
	sample *timeline.Sample
	word   string
	parcel *parcel
	theirs bool // the parcel came from the other end
}

// A subject is a state or a measurement that a condition can name.
type subject struct {
	name   string
	source source
	unit   string   // of a measurement
	words  []string // of a state; none for any
	read   func(*fact) (string, bool)
}

func measured[T ~float64](o timeline.Optional[T]) (string, bool) {
	return strconv.FormatFloat(float64(o.Value), 'f', 2, 64), o.Valid
}

func word(f *fact) (string, bool) { return f.word, true }

var subjects = []subject{
	{"pilot", fromPilot, "", []string{"A", "B", "C", "D", "E", "F", "B0", "EC", "invalid"}, func(f *fact) (string, bool) {
		return string(f.pilot.State), f.pilot.State != ""
	}},
	{"pwm", fromPilot, "", []string{"on", "off"}, func(f *fact) (string, bool) {
		return map[bool]string{true: "on", false: "off"}[f.pilot.PWM.Value], f.pilot.PWM.Valid
	}},
	{"duty", fromPilot, "%", nil, func(f *fact) (string, bool) {
		if pwm, known := f.pilot.PWM.Get(); known && !pwm {
			return map[bool]string{true: "0", false: "100"}[f.pilot.State == timeline.StateE || f.pilot.State == timeline.StateF], true
		}
		return measured(f.pilot.Duty)
	}},
	{"frequency", fromPilot, "Hz", nil, func(f *fact) (string, bool) { return measured(f.pilot.Frequency) }},
	{"pilot_high", fromPilot, "V", nil, func(f *fact) (string, bool) { return measured(f.pilot.High) }},
	{"pilot_low", fromPilot, "V", nil, func(f *fact) (string, bool) { return measured(f.pilot.Low) }},
	{"proximity", fromPilot, "", []string{"unplugged", "plugged", "pressed", "invalid"}, func(f *fact) (string, bool) {
		return string(f.pilot.Proximity), f.pilot.Proximity != ""
	}},
	{"voltage", fromMeter, "V", nil, func(f *fact) (string, bool) { return measured(f.sample.Volts) }},
	{"current", fromMeter, "A", nil, func(f *fact) (string, bool) { return measured(f.sample.Amps) }},
	{"power", fromMeter, "W", nil, func(f *fact) (string, bool) {
		watts, ok := f.sample.Power()
		return measured(timeline.Optional[timeline.Watts]{Value: watts, Valid: ok})
	}},
	{"link", fromLink, "", []string{"up", "down"}, word},
	{"tcp", fromTCP, "", []string{tcpOpen, tcpClosed, tcpEnded}, word},
	{"phase", fromPhase, "", phaseNames(), word},
}

// A condition is "current < 5 A", or "CableCheckRes with ResponseCode = OK and EVSEProcessing = Finished".
type condition struct {
	text    string
	subject *subject // nil for messages
	names   []string
	tests   []test
}

// A test compares one value.
type test struct {
	path, operator string
	words          []string // any of these, with * for any text
	low, high      float64
	numeric        bool
}

func (c *condition) source() source {
	if c.subject == nil {
		return fromMessage
	}
	return c.subject.source
}

// about reports whether a fact has anything to say on the condition.
func (c *condition) about(f *fact) bool {
	switch {
	case c == nil || f.source != c.source():
		return false
	case c.subject == nil:
		return slices.Contains(c.names, f.parcel.name)
	}
	_, known := c.subject.read(f)
	return known
}

// holds also says what was found, where it does not.
func (c *condition) holds(f *fact) (found string, ok bool) {
	if !c.about(f) {
		return "", false
	}
	if c.subject != nil {
		value, _ := c.subject.read(f)
		return strings.TrimSpace(fmt.Sprintf("%s was %s %s", c.subject.name, value, c.subject.unit)), c.tests[0].passes(value, true)
	}
	for _, t := range c.tests {
		if value, err := f.parcel.get(t.path); err != nil && !t.passes("", false) {
			return fmt.Sprintf("%s came without %s", f.parcel.name, t.path), false
		} else if err == nil && !t.passes(value, true) {
			return fmt.Sprintf("%s came with %s = %.80s", f.parcel.name, t.path, value), false
		}
	}
	return f.parcel.name + " came", true
}

func (t *test) passes(value string, present bool) bool {
	n, isNumber := number(value)
	equal := present && slices.ContainsFunc(t.words, func(w string) bool { return profiles.Fits(w, value) })
	switch equal = equal || t.numeric && isNumber && t.low <= n && n <= t.high; t.operator {
	case "=":
		return equal
	case "!=":
		return !equal
	case "<":
		return isNumber && n < t.low
	case "<=":
		return isNumber && n <= t.low
	case ">":
		return isNumber && n > t.low
	}
	return isNumber && n >= t.low
}

var (
	comparison = regexp.MustCompile(`^\s*(.*?)\s*(!=|<=|>=|==|=|<|>)\s*(.*?)\s*$`)
	keywordAnd = regexp.MustCompile(`(?i)\s+and\s+`)
	keywordTo  = regexp.MustCompile(`(?i)\s+to\s+`)
	keywordOf  = regexp.MustCompile(`(?i)\s+with\s+`)
)

func parseTest(text string) (test, error) {
	parts := comparison.FindStringSubmatch(strings.NewReplacer("≤", "<=", "≥", ">=", "≠", "!=").Replace(text))
	if parts == nil || parts[1] == "" || parts[3] == "" {
		return test{}, fmt.Errorf(`%q is no comparison; write it like "current < 5 A" or "ResponseCode = OK"`, text)
	}
	t := test{path: parts[1], operator: strings.Replace(parts[2], "==", "=", 1)}
	for w := range strings.SplitSeq(parts[3], "|") {
		t.words = append(t.words, strings.TrimSpace(w))
	}
	ends := keywordTo.Split(parts[3], 2)
	low, okLow := number(ends[0])
	high, okHigh := number(ends[len(ends)-1])
	t.low, t.high, t.numeric = min(low, high), max(low, high), okLow && okHigh
	if ordered := t.operator != "=" && t.operator != "!="; ordered && (!t.numeric || len(ends) > 1) {
		return t, fmt.Errorf("%s needs one number, and %q is none", t.operator, parts[3])
	}
	return t, nil
}

// parseState reads a condition on a state or a measurement.
func parseState(text string) (*condition, error) {
	t, err := parseTest(text)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, s := range subjects {
		names = append(names, s.name)
	}
	name, err := profiles.Choose(t.path, names)
	if err != nil {
		return nil, fmt.Errorf(`%w; for a field of a message, write "NAME with %s"`, err, strings.TrimSpace(text))
	}
	s := &subjects[slices.Index(names, name)]
	for i := range t.words {
		if s.unit == "" {
			t.words[i], err = profiles.Choose(t.words[i], s.words)
		} else {
			err = checkUnit(t.words[i], s.unit, t.operator)
		}
		if err != nil {
			return nil, err
		}
	}
	return &condition{text: strings.TrimSpace(text), subject: s, tests: []test{t}}, nil
}

func checkUnit(text, unit, operator string) error {
	ends := keywordTo.Split(text, 2)
	for _, end := range ends {
		if into, _ := quantity(unit); into.UnmarshalText([]byte(end)) != nil {
			return into.UnmarshalText([]byte(end))
		}
	}
	if len(ends) == 1 && strings.HasSuffix(operator, "=") && operator != "<=" && operator != ">=" {
		return fmt.Errorf(`no measurement is exactly %s; give a range, such as "= 4 %s to 6 %s"`, text, unit, unit)
	}
	return nil
}

var units = []string{"V", "A", "W", "Wh", "Hz", "%"}

// quantity returns the reader of a unit, and where it leaves the number.
func quantity(unit string) (encoding.TextUnmarshaler, *float64) {
	v := new(float64)
	return map[string]encoding.TextUnmarshaler{
		"V": (*profiles.Volts)(v), "A": (*profiles.Amps)(v), "W": (*profiles.Watts)(v), "Wh": (*profiles.WattHours)(v),
		"Hz": (*profiles.Hertz)(v), "%": (*profiles.Percent)(v),
	}[unit], v
}

// checkFieldUnit finds a value whose unit is not the one that the name of its field implies.
func checkFieldUnit(path, value string) error {
	var unit string
	at := -1 // in EVSEPeakCurrentRipple and EVMaximumPowerLimit alike, the last such word tells
	for word, implied := range map[string]string{"voltage": "V", "current": "A", "power": "W", "energy": "Wh", "frequency": "Hz"} {
		if i := strings.LastIndex(strings.ToLower(path[strings.LastIndexAny(path, "./")+1:]), word); i > at {
			at, unit = i, implied
		}
	}
	for _, end := range keywordTo.Split(value, 2) {
		_, isNumber := number(end)
		if _, bare := strconv.ParseFloat(end, 64); unit == "" || !isNumber || bare == nil || strings.ContainsAny(end, "xX") {
			continue
		}
		if into, _ := quantity(unit); into.UnmarshalText([]byte(end)) != nil {
			return fmt.Errorf("%s is in %s, and %q is not", path, unit, end)
		}
	}
	return nil
}

// number reads a decimal, a whole number in hexadecimal with 0x, or a quantity with its unit.
func number(text string) (float64, bool) {
	if text = strings.TrimSpace(text); text == "" || !strings.ContainsAny(text[:1], "+-.0123456789") && !strings.HasPrefix(text, "−") {
		return 0, false
	}
	if n, err := strconv.ParseInt(text, 0, 64); err == nil && strings.ContainsAny(text, "xX") {
		return float64(n), true
	}
	if v, err := strconv.ParseFloat(text, 64); err == nil {
		return v, v-v == 0 // neither infinite nor NaN
	}
	for _, unit := range units {
		if into, v := quantity(unit); into.UnmarshalText([]byte(text)) == nil {
			return *v, true
		}
	}
	return 0, false
}
