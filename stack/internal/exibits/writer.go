package exibits

import (
	"encoding/binary"
	"math/big"
	"unicode/utf8"
)

// A Writer appends to Buf.
type Writer struct {
	Buf  []byte
	word uint64 // its low n bits are still to be appended
	n    uint
	bad  bool
}

// Need fails the writer unless ok, which it returns.
func (w *Writer) Need(ok bool) bool {
	if !ok {
		w.bad = true
	}
	return ok
}

// Finish pads the last byte, and reports whether all went well.
func (w *Writer) Finish() ([]byte, bool) {
	word := w.word << (64 - w.n)
	for n := int(w.n); n > 0; n -= 8 {
		w.Buf = append(w.Buf, byte(word>>56))
		word <<= 8
	}
	return w.Buf, !w.bad
}

// Bits writes v in n bits, at most 32.
func (w *Writer) Bits(n uint, v uint64) {
	w.word = w.word<<(n&63) | v
	if w.n += n; w.n >= 32 {
		w.n -= 32
		v = w.word >> (w.n & 63)
		w.Buf = append(w.Buf, byte(v>>24), byte(v>>16), byte(v>>8), byte(v))
	}
}

// Varint writes an unsigned integer.
func (w *Writer) Varint(v uint64) {
	for ; v >= 0x80; v >>= 7 {
		w.Bits(8, v&0x7f|0x80)
	}
	w.Bits(8, v)
}

// Magnitude writes an unsigned integer of any size.
func (w *Writer) Magnitude(v *big.Int) {
	for at, size := 0, v.BitLen(); at == 0 || at < size; at += 7 {
		var octet uint64
		for i := range 7 {
			octet |= uint64(v.Bit(at+i)) << i
		}
		if at+7 < size {
			octet |= 0x80
		}
		w.Bits(8, octet)
	}
}

// Integer writes a sign and a magnitude.
func (w *Writer) Integer(v *big.Int) {
	negative := v.Sign() < 0
	if negative {
		v = new(big.Int).Not(v)
	}
	w.Bits(1, Bit(negative))
	w.Magnitude(v)
}

// Octets writes a length and the bytes.
func (w *Writer) Octets(b []byte) {
	w.Varint(uint64(len(b)))
	for ; len(b) >= 4; b = b[4:] {
		w.Bits(32, uint64(binary.BigEndian.Uint32(b)))
	}
	for _, c := range b {
		w.Bits(8, uint64(c))
	}
}

// Runes writes the number of code points plus offset, and then the code points.
func (w *Writer) Runes(s string, offset uint64) {
	n := utf8.RuneCountInString(s)
	w.Varint(uint64(n) + offset)
	for len(s) >= 4 {
		four := uint64(s[0])<<24 | uint64(s[1])<<16 | uint64(s[2])<<8 | uint64(s[3])
		if four&0x80808080 != 0 {
			break
		}
		w.Bits(32, four)
		s = s[4:]
	}
	for _, c := range s {
		w.Varint(uint64(c))
	}
}

// Bit is 1 for true.
func Bit(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}

// Small writes zeros and then an n-bit value, width bits in all.
func (w *Writer) Small(width uint, v, limit uint64) {
	w.Need(v <= limit)
	w.Bits(width+1, v<<1)
}

// Uint writes an unsigned integer.
func (w *Writer) Uint(zeros uint, v uint64) {
	w.Bits(zeros, 0)
	w.Varint(v)
	w.Bits(1, 0)
}

// Int writes an integer.
func (w *Writer) Int(zeros uint, v int64) {
	sign, m := uint64(v)>>63, uint64(v^v>>63)
	switch {
	case m < 1<<7:
		w.Bits(zeros+10, sign<<9|m<<1)
	case m < 1<<14 && zeros <= 14:
		w.Bits(zeros+18, sign<<17|1<<16|m&0x7f<<9|m>>7<<1)
	default:
		w.Bits(zeros+1, sign)
		w.Varint(m)
		w.Bits(1, 0)
	}
}

// Big writes an integer of any size.
func (w *Writer) Big(zeros uint, v *big.Int) {
	if w.Need(v != nil) {
		w.Bits(zeros, 0)
		w.Integer(v)
		w.Bits(1, 0)
	}
}

// Attr writes the string of an attribute, which has no end bit.
func (w *Writer) Attr(zeros uint, s string) {
	w.Bits(zeros, 0)
	w.Runes(s, 2)
}

// Text writes a string.
func (w *Writer) Text(zeros uint, s string) {
	w.Attr(zeros, s)
	w.Bits(1, 0)
}

// Binary writes a binary value.
func (w *Writer) Binary(zeros uint, b []byte) {
	w.Bits(zeros, 0)
	w.Octets(b)
	w.Bits(1, 0)
}
