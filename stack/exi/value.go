package exi

import (
	"encoding/base64"
	"encoding/hex"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"v2gbench/stack/internal/exibits"
	"v2gbench/stack/internal/exischema"
)

// A value is a text parsed as its type: a number (also for booleans and enumerations) or bytes. A string needs neither.
type value struct {
	number *big.Int
	octets []byte
}

// parseValue reports whether text has the form of the type. It does not look at the facets.
func parseValue(t *exischema.Type, text string) (v value, ok bool) {
	var err error
	switch text = strings.Trim(text, xmlSpace); t.Kind {
	case exischema.String:
		return v, true
	case exischema.Hex:
		v.octets, err = hex.DecodeString(text)
		return v, err == nil
	case exischema.Base64:
		v.octets, err = base64.StdEncoding.DecodeString(strings.Join(strings.Fields(text), ""))
		return v, err == nil
	case exischema.Boolean:
		i := slices.Index([]string{"false", "true", "0", "1"}, text)
		return value{number: big.NewInt(int64(i % 2))}, i >= 0
	case exischema.Enum:
		i := slices.Index(t.Enum, text)
		if digits, found := strings.CutPrefix(text, "#"); found {
			n, err := strconv.ParseUint(digits, 10, 8)
			return value{number: big.NewInt(int64(n))}, err == nil
		}
		return value{number: big.NewInt(int64(i))}, i >= 0
	}
	if len(text) > 3*exibits.MaxIntegerOctets {
		return v, false
	}
	v.number, ok = new(big.Int).SetString(text, 10)
	return v, ok
}

// typed parses a text, and reports whether the type's representation can carry it. The rest travels as a string.
func typed(t *exischema.Type, text string) (value, bool) {
	v, ok := parseValue(t, text)
	if !ok || v.number == nil {
		return v, ok
	}
	if t.Kind == exischema.Bounded {
		v.number.Sub(v.number, t.Low)
	}
	switch t.Kind {
	case exischema.Bounded, exischema.Enum:
		ok = v.number.BitLen() <= int(t.Width)
	default:
		ok = v.number.BitLen() <= 7*exibits.MaxIntegerOctets
	}
	return v, ok && (v.number.Sign() >= 0 || t.Kind == exischema.Signed)
}

func formatOctets(t *exischema.Type, octets []byte) string {
	if t.Kind == exischema.Hex {
		return strings.ToUpper(hex.EncodeToString(octets))
	}
	return base64.StdEncoding.EncodeToString(octets)
}

// expectation says what a type's values look like.
func expectation(t *exischema.Type) string {
	switch t.Kind {
	case exischema.Hex:
		return "hex digits in pairs"
	case exischema.Base64:
		return "base64"
	case exischema.Boolean:
		return "true or false"
	case exischema.Enum:
		return "one of " + strings.Join(t.Enum, ", ")
	}
	return "a whole number"
}
