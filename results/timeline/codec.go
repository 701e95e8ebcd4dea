package timeline

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"time"

	"github.com/rs/zerolog"
)

// formatVersion is the version of the stored lines. It rises only when a field changes its meaning.
const formatVersion = 1

// A codec moves an event's fields to a line when out is set, and from one otherwise. Zero values are not stored.
type codec struct {
	out     *zerolog.Event
	scratch []byte

	in    object
	words map[string]string // names recur on every line; this keeps one copy of each
	err   error
}

func (c *codec) check(key string, ok bool) {
	if !ok && c.err == nil {
		c.err = fmt.Errorf("field %q has an impossible value", key)
	}
}

// text returns a stored string, or nil.
func (c *codec) text(key string) []byte {
	raw := c.in.get(key)
	if raw == nil {
		return nil
	}
	text, ok := unquote(raw)
	c.check(key, ok)
	return text
}

func (c *codec) float(key string) (float64, bool) {
	raw := c.in.get(key)
	if raw == nil {
		return 0, false
	}
	value, err := strconv.ParseFloat(string(raw), 64)
	ok := err == nil && finite(value)
	c.check(key, ok)
	return value, ok
}

func finite(value float64) bool { return !math.IsNaN(value) && !math.IsInf(value, 0) }

func word[T ~string](c *codec, key string, v *T) {
	if c.out != nil {
		if *v != "" {
			c.out.Str(key, string(*v))
		}
		return
	}
	const maxWords, maxWordLength = 1024, 64
	text := c.text(key)
	known, ok := c.words[string(text)]
	if !ok {
		known = string(text)
		if len(c.words) < maxWords && len(known) <= maxWordLength {
			c.words[known] = known
		}
	}
	*v = T(known)
}

func integer[T ~int | ~uint8](c *codec, key string, v *T) {
	if c.out != nil {
		if *v != 0 {
			c.out.Int(key, int(*v))
		}
	} else if raw := c.in.get(key); raw != nil {
		n, err := strconv.Atoi(string(raw))
		*v = T(n)
		c.check(key, err == nil && int(*v) == n)
	}
}

func number[T ~float64](c *codec, key string, v *T) {
	optional := Optional[T]{*v, *v != 0}
	quantity(c, key, &optional)
	if c.out == nil {
		*v = optional.Value
	}
}

func quantity[T ~float64](c *codec, key string, v *Optional[T]) {
	if c.out == nil {
		value, ok := c.float(key)
		*v = Optional[T]{T(value), ok}
	} else if v.Valid && finite(float64(v.Value)) {
		c.out.Float64(key, float64(v.Value))
	}
}

func (c *codec) maybe(key string, v *Optional[bool]) {
	if c.out != nil {
		if v.Valid {
			c.out.Bool(key, v.Value)
		}
	} else if raw := c.in.get(key); raw != nil {
		*v = Some(string(raw) == "true")
		c.check(key, v.Value || string(raw) == "false")
	}
}

// flag is stored only when set.
func (c *codec) flag(key string, v *bool) {
	if c.out == nil || *v {
		c.state(key, v)
	}
}

// state is stored either way.
func (c *codec) state(key string, v *bool) {
	optional := Some(*v)
	c.maybe(key, &optional)
	if c.out == nil {
		*v = optional.Value
	}
}

func (c *codec) party(key string, v *Party) {
	if c.out != nil {
		c.out.Str(key, v.String())
	} else {
		_ = v.UnmarshalText(c.text(key)) // takes any name
	}
}

// code is a number that people know in hexadecimal.
func (c *codec) code(key string, v *uint16) {
	if c.out != nil {
		c.scratch = hex.AppendEncode(append(c.scratch[:0], "0x"...), []byte{byte(*v >> 8), byte(*v)})
		c.out.Bytes(key, c.scratch)
	} else if text := c.text(key); text != nil {
		n, err := strconv.ParseUint(string(text), 0, 16)
		*v = uint16(n)
		c.check(key, err == nil)
	}
}

func (c *codec) bytes(key string, v *[]byte) {
	if c.out != nil {
		if len(*v) > 0 {
			c.out.Hex(key, *v)
		}
	} else if text := c.text(key); len(text) > 0 {
		*v = make([]byte, len(text)/2)
		_, err := hex.Decode(*v, text)
		c.check(key, err == nil)
	}
}

func (c *codec) address(key string, v *netip.AddrPort) {
	if c.out != nil {
		if v.IsValid() {
			c.out.Str(key, v.String())
		}
	} else {
		c.check(key, v.UnmarshalText(c.text(key)) == nil)
	}
}

func (c *codec) list(key string, v *[]string) {
	if c.out != nil {
		if len(*v) > 0 {
			c.out.Strs(key, *v)
		}
	} else if raw := c.in.get(key); raw != nil {
		c.check(key, json.Unmarshal(raw, v) == nil)
	}
}

func (c *codec) wall(key string, v *time.Time) {
	if c.out != nil {
		if !v.IsZero() {
			c.out.Str(key, v.UTC().Format(time.RFC3339Nano))
		}
	} else if text := c.text(key); text != nil {
		c.check(key, v.UnmarshalText(text) == nil)
	}
}

func (c *codec) format() {
	format := formatVersion
	integer(c, "format", &format)
	if format > formatVersion {
		c.err = fmt.Errorf("%w: it has format %d, and this one reads %d", ErrNewer, format, formatVersion)
	}
}

func (c *codec) seconds(key string, v *time.Duration) {
	if c.out != nil {
		if *v != 0 {
			c.putSeconds(key, *v)
		}
	} else if raw := c.in.get(key); raw != nil {
		var ok bool
		*v, ok = parseSeconds(raw)
		c.check(key, ok)
	}
}

// putSeconds writes decimal digits straight from the nanoseconds, so that they read back exactly.
func (c *codec) putSeconds(key string, d time.Duration) {
	b := c.scratch[:0]
	if d < 0 {
		b, d = append(b, '-'), -max(d, -math.MaxInt64)
	}
	b = strconv.AppendInt(b, int64(d/time.Second), 10)
	if fraction := d % time.Second; fraction != 0 {
		point := len(b)
		b = strconv.AppendInt(b, int64(time.Second+fraction), 10)
		b[point] = '.'
		for b[len(b)-1] == '0' {
			b = b[:len(b)-1]
		}
	}
	c.scratch = b
	c.out.RawJSON(key, b)
}

// parseSeconds is exact up to 26 days, where a float64 of seconds stops holding every nanosecond.
func parseSeconds(raw []byte) (time.Duration, bool) {
	seconds, err := strconv.ParseFloat(string(raw), 64)
	if err != nil || !(math.Abs(seconds) <= Longest.Seconds()) {
		return 0, false
	}
	return time.Duration(math.Round(seconds * 1e9)), true
}

// Longest bounds T, so that sums and differences of times cannot overflow.
const Longest = 100 * 365 * 24 * time.Hour
