package profiles

import (
	"math"
	"strconv"
	"strings"
	"time"
)

// A Sweep runs a case again and again with other values for one placeholder, to find where the device stops passing.
type Sweep struct {
	Name string `toml:"name"`
	// Title says what the limit is, such as "the vehicle gives up on the cable check after".
	Title  string `toml:"title,omitempty"`
	Method string `toml:"method,omitempty" of:"bisect,each"`

	// From is the easy end, and may be the higher. All four are written with the same kind of unit.
	From string `toml:"from"`
	To   string `toml:"to"`
	Step string `toml:"step"`
	// Required is the hardest value at which the device must still pass. Without it the sweep only measures.
	Required string `toml:"required,omitempty"`
}

// maxTrials bounds a sweep that tries each value.
const maxTrials = 1000

// reading takes a time, in seconds, or any number with a unit.
func reading(text string) (value float64, unit string, ok bool) {
	var d Duration
	if parts := quantityForm.FindStringSubmatch(strings.TrimSpace(text)); parts == nil {
		return 0, "", false
	} else if parts[2] == "" || d.UnmarshalText([]byte(text)) != nil {
		value, err := strconv.ParseFloat(parts[1], 64)
		return value, parts[2], err == nil
	}
	return time.Duration(d).Seconds(), "s", true
}

func (s *Sweep) check(d *decoder) {
	if !placeholder.MatchString("{" + s.Name + "}") {
		d.rejectf("sweep.name", `name the placeholder that is swept, as in name = "delay" for {delay}`)
	}
	_, unit, _ := reading(s.From)
	for _, key := range [][2]string{{"from", s.From}, {"to", s.To}, {"step", s.Step}, {"required", s.Required}} {
		if _, own, ok := reading(key[1]); (!ok || own != unit) && (key[0] != "required" || key[1] != "") {
			d.rejectf("sweep."+key[0], "%q is not a number with the same unit as from, to and step", key[1])
			return
		}
	}
	switch step, _, _ := reading(s.Step); {
	case !(step > 0) || s.steps(s.To) < 1 || s.steps(s.To) > 1e9:
		d.rejectf("sweep.step", "the step must be above 0, and fit between from and to from once to a billion times")
	case s.Method == "each" && s.Len() > maxTrials:
		d.rejectf("sweep.step", "that makes %d trials, and the limit is %d; take a larger step, or bisect", s.Len(), maxTrials)
	case s.Required != "" && (s.steps(s.Required) < 0 || s.steps(s.Required) > s.steps(s.To)):
		d.rejectf("sweep.required", "%s does not lie between from and to", s.Required)
	}
}

// stride is the step, with the sign that leads from From to To.
func (s *Sweep) stride() (from, step float64, unit string) {
	from, unit, _ = reading(s.From)
	to, _, _ := reading(s.To)
	step, _, _ = reading(s.Step)
	return from, math.Copysign(step, to-from), unit
}

func (s *Sweep) steps(text string) float64 {
	const rounding = 1e-6
	from, step, _ := s.stride()
	value, _, _ := reading(text)
	return math.Floor((value-from)/step + rounding)
}

// Len is the number of values.
func (s *Sweep) Len() int { return int(s.steps(s.To)) + 1 }

// Value returns one of the values with its unit, counted from 0 at From.
func (s *Sweep) Value(i int) string {
	from, step, unit := s.stride()
	return strings.TrimSpace(strconv.FormatFloat(math.Round((from+float64(i)*step)*1e6)/1e6, 'f', -1, 64) + " " + unit)
}

// Binding reports whether the device must pass at a value.
func (s *Sweep) Binding(i int) bool { return s.Required != "" && float64(i) <= s.steps(s.Required) }

// Trial returns the case with one of its sweep's values filled in.
func (c *Case) Trial(i int) (*Case, error) { return c.pattern.instance(c.ID, c.row, c.Sweep.Value(i)) }
