package scpi

import (
	"math"
	"regexp"
	"strconv"
	"strings"
)

// quantity is a value that a command can carry.
type quantity uint8

const (
	none quantity = iota
	volts
	sourceAmps
	sinkAmps
	maxVolts
	maxAmps
	maxWatts
	ratedVolts
	ratedAmps
	ratedWatts
	seconds
	milliseconds
	quantities
)

var quantityNames = [quantities]string{
	"", "volts", "source_amps", "sink_amps", "max_volts", "max_amps", "max_watts",
	"rated_volts", "rated_amps", "rated_watts", "seconds", "milliseconds",
}

func (q quantity) String() string { return "{" + quantityNames[q] + "}" }

// fullScale names the rating against which an instrument rounds a quantity.
var fullScale = [quantities]quantity{
	volts: ratedVolts, maxVolts: ratedVolts, ratedVolts: ratedVolts,
	sourceAmps: ratedAmps, sinkAmps: ratedAmps, maxAmps: ratedAmps, ratedAmps: ratedAmps,
	maxWatts: ratedWatts, ratedWatts: ratedWatts,
}

// resolution is the share of its rating by which a setting may read back differently.
const resolution = 0.001

type values [quantities]float64

// step is a command and the query that proves it.
type step struct {
	Send   string `toml:"send"`
	Read   string `toml:"read"`
	Expect string `toml:"expect"`

	before, after string
	value         quantity
	negative      bool
	expect        *regexp.Regexp
}

var placeholder = regexp.MustCompile(`^([^{]*?)(-?)\{(\w*)\}([^{]*)$`)

func (s *step) number(v *values) float64 {
	// Rounding down keeps a limit at the rating from landing just above it.
	n := math.Floor(v[s.value]*1e4+1e-3) / 1e4
	if s.negative && n != 0 {
		return -n
	}
	return n
}

func (s *step) command(v *values) string {
	if s.value == none {
		return s.Send
	}
	return s.before + strconv.FormatFloat(s.number(v), 'f', -1, 64) + s.after
}

func (s *step) agrees(reply string, v *values) bool {
	if s.expect != nil {
		return s.expect.MatchString(reply)
	}
	got, ok := parseNumber(reply)
	return ok && math.Abs(got-s.number(v)) <= 1e-3+resolution*v[fullScale[s.value]]
}

// parseNumber reads a number with an optional unit, such as "+1.25E+01", "12.5V" or "1.2 kW". It refuses the huge
// values by which SCPI says "overflow" and "not a number".
func parseNumber(text string) (float64, bool) {
	text = strings.TrimRight(strings.TrimSpace(text), "VAWSvaws")
	scale := 1.0
	switch {
	case strings.HasSuffix(text, "k"), strings.HasSuffix(text, "K"):
		text, scale = text[:len(text)-1], 1e3
	case strings.HasSuffix(text, "m"):
		text, scale = text[:len(text)-1], 1e-3
	}
	v, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	return v * scale, err == nil && math.Abs(v) < 1e30 && !strings.ContainsAny(text, "xX_")
}

func parseSwitch(text string) (on, ok bool) {
	if on = strings.EqualFold(text, "ON"); on || strings.EqualFold(text, "OFF") {
		return on, true
	}
	v, ok := parseNumber(text)
	return v == 1, ok && (v == 0 || v == 1)
}

// parseRegister reads a status register, or the code that begins an entry of the error queue.
func parseRegister(text string) (int64, bool) {
	code, _, _ := strings.Cut(text, ",")
	n, err := strconv.ParseInt(strings.TrimSpace(code), 10, 64)
	return n, err == nil
}
