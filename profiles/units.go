package profiles

import (
	"encoding/hex"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Quantities are written as text with their unit, such as "400 V" or "50kW".
type (
	// Volts is a voltage.
	Volts float64
	// Amps is a current.
	Amps float64
	// AmpsPerSecond is how fast a current changes.
	AmpsPerSecond float64
	// Watts is an active power.
	Watts float64
	// Vars is a reactive power.
	Vars float64
	// WattHours is an energy.
	WattHours float64
	// Ohms is a resistance.
	Ohms float64
	// Hertz is a frequency.
	Hertz float64
	// Percent is a share of 100.
	Percent float64
	// Decibels is an attenuation.
	Decibels float64
	// Duration is a time, such as "250ms" or "1h 30min".
	Duration time.Duration
)

var quantityForm = regexp.MustCompile(`^([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(.*)$`)

// An m is always milli and an M always mega; all other letters may come in either case.
var prefixes = map[string]float64{"": 1, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6}

func readQuantity[T ~float64](v *T, text []byte, example string, units ...string) error {
	written := strings.ReplaceAll(strings.TrimSpace(string(text)), "−", "-")
	if strings.Contains(written, ",") {
		return fmt.Errorf("%q has a comma; write a decimal point, and no thousands separator", text)
	}
	if parts := quantityForm.FindStringSubmatch(written); parts != nil {
		number, _ := strconv.ParseFloat(parts[1], 64)
		for prefix, factor := range prefixes {
			rest, found := strings.CutPrefix(parts[2], prefix)
			for _, unit := range units {
				if found && strings.EqualFold(rest, unit) && !math.IsInf(number*factor, 0) {
					*v = T(number * factor)
					return nil
				}
			}
		}
	}
	return fmt.Errorf("%q is not a number with the unit %s; write it like %q", text, units[0], example)
}

func writeQuantity[T ~float64](v T, unit string) string {
	if math.Abs(float64(v)) >= 1e4 {
		v, unit = v/1000, "k"+unit
	}
	return strconv.FormatFloat(float64(v), 'f', -1, 64) + " " + unit
}

func (v Volts) String() string { return writeQuantity(v, "V") }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (v *Volts) UnmarshalText(text []byte) error { return readQuantity(v, text, "400 V", "V") }

func (v Amps) String() string { return writeQuantity(v, "A") }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (v *Amps) UnmarshalText(text []byte) error { return readQuantity(v, text, "125 A", "A") }

func (v AmpsPerSecond) String() string { return writeQuantity(v, "A/s") }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (v *AmpsPerSecond) UnmarshalText(text []byte) error {
	return readQuantity(v, text, "20 A/s", "A/s")
}

func (v Watts) String() string { return writeQuantity(v, "W") }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (v *Watts) UnmarshalText(text []byte) error { return readQuantity(v, text, "50 kW", "W") }

func (v Vars) String() string { return writeQuantity(v, "var") }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (v *Vars) UnmarshalText(text []byte) error { return readQuantity(v, text, "2 kvar", "var") }

func (v WattHours) String() string { return writeQuantity(v, "Wh") }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (v *WattHours) UnmarshalText(text []byte) error { return readQuantity(v, text, "60 kWh", "Wh") }

func (v Ohms) String() string { return writeQuantity(v, "ohm") }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (v *Ohms) UnmarshalText(text []byte) error {
	return readQuantity(v, text, "100 kohm", "ohm", "ohms", "Ω")
}

func (v Hertz) String() string { return writeQuantity(v, "Hz") }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (v *Hertz) UnmarshalText(text []byte) error { return readQuantity(v, text, "50 Hz", "Hz") }

func (v Percent) String() string { return writeQuantity(v, "%") }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (v *Percent) UnmarshalText(text []byte) error { return readQuantity(v, text, "80 %", "%") }

func (v Decibels) String() string { return writeQuantity(v, "dB") }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (v *Decibels) UnmarshalText(text []byte) error { return readQuantity(v, text, "20 dB", "dB") }

func (d Duration) String() string { return time.Duration(d).String() }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(strings.NewReplacer(" ", "", "+", "", "min", "m", "sec", "s").Replace(strings.ToLower(string(text))))
	if err != nil {
		return fmt.Errorf(`%q is not a time; write it like "250ms", "1.5s" or "2h30m"`, text)
	}
	*d = Duration(parsed)
	return nil
}

// Time returns the duration as package time has it.
func (d Duration) Time() time.Duration { return time.Duration(d) }

// Hex is bytes, written as hexadecimal digits with or without colons, dashes or spaces.
type Hex []byte

func (h Hex) String() string { return hex.EncodeToString(h) }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (h *Hex) UnmarshalText(text []byte) (err error) {
	digits := strings.NewReplacer("0x", "", ":", "", "-", "", " ", "").Replace(strings.ToLower(string(text)))
	if *h, err = hex.DecodeString(digits); err != nil {
		return fmt.Errorf(`%q is not pairs of hexadecimal digits; write it like "02:00:5e:10:00:01"`, text)
	}
	return nil
}
