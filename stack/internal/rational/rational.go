// Package rational reads and writes the numbers of ISO 15118-20: an int16 times a power of ten, without a unit.
package rational

import (
	"math"
	"time"

	"v2gbench/stack/message/iso20"
)

// Number is a number on the wire.
type Number = iso20.RationalNumberType

const (
	finest   = -4
	coarsest = 12
)

// Of returns the number nearest to v, with no more decimals than it needs.
func Of[T ~float64](v T) Number {
	x := float64(v)
	if math.IsNaN(x) {
		return Number{}
	}
	exponent := finest
	for exponent < coarsest && math.Abs(math.Round(x/math.Pow10(exponent))) > math.MaxInt16 {
		exponent++
	}
	value := int16(max(-math.MaxInt16, min(math.MaxInt16, math.Round(x/math.Pow10(exponent)))))
	for exponent < 0 && value%10 == 0 {
		value, exponent = value/10, exponent+1
	}
	return Number{Exponent: int8(exponent), Value: value}
}

// AtMost is [Of], but never rounds up.
func AtMost[T ~float64](v T) Number {
	n := Of(v)
	if Value[T](n) > v {
		n.Value--
	}
	return n
}

// Value reads a number.
func Value[T ~float64](n Number) T {
	if n.Exponent < 0 {
		return T(float64(n.Value) / math.Pow10(-int(n.Exponent)))
	}
	return T(float64(n.Value) * math.Pow10(int(n.Exponent)))
}

// Sum adds the phases that are there. A lone first element is their sum already (V2G20-1817, V2G20-1818).
func Sum[T ~float64](phases ...*Number) (sum T) {
	for _, n := range phases {
		if n != nil {
			sum += Value[T](*n)
		}
	}
	return sum
}

// Limit stores the size of a limit in dst, if it is there. Devices give discharge limits either sign (Q48).
func Limit[T ~float64](dst *T, first *Number, others ...*Number) {
	if first != nil {
		*dst = T(math.Abs(Value[float64](*first) + Sum[float64](others...)))
	}
}

// Duration reads seconds. An absent or negative number is none, and nothing is longer than a year.
func Duration(n *Number) time.Duration {
	const year = 365 * 24 * 3600
	return time.Duration(min(max(Sum[float64](n), 0), year) * float64(time.Second))
}
