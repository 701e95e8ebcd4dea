// Package exibits reads and writes the bits and values of an EXI stream a word at a time.
//
// The methods that take zeros serve the generated codecs. Where a schema leaves no choice, event codes are all zero bits:
// one call checks or writes that many of them (up to 16), then the value, then the zero bit that ends its element. Errors
// are sticky and say nothing: the general codec goes over such a stream again and explains.
package exibits

import (
	"encoding/binary"
	"math/big"
	"unicode/utf8"
	"unsafe"
)

// MaxIntegerOctets bounds an integer at 896 bits. A certificate's serial number has 160.
const MaxIntegerOctets = 128

// A Reader reads zeros past the end of its data, and is then no longer OK.
type Reader struct {
	data    []byte
	pos     uint
	safe    uint   // below this position a whole word can be loaded
	tail    uint64 // the bits from safe on
	bad     uint64
	Suspect bool // a string or binary had a length outside its limits

	room   []byte
	free   int // bytes at the start of room
	pool   *Pool
	values *[]any
	made   int
}

// Start gives a new Reader its data, and a pool or nil.
func (r *Reader) Start(data []byte, pool *Pool) {
	r.data, r.pool = data, pool
	if pool != nil {
		r.free = len(pool.room) * 8
		r.room = unsafe.Slice((*byte)(unsafe.Pointer(&pool.room)), r.free)
	}
	if n := len(data) - 8; n >= 0 {
		r.safe, r.tail = uint(n)*8, binary.BigEndian.Uint64(data[n:])
		return
	}
	for i, b := range data {
		r.tail |= uint64(b) << (56 - 8*i)
	}
}

// peek returns at least the next 57 bits, in the top of a word.
func (r *Reader) peek() uint64 {
	if r.pos < r.safe {
		return binary.BigEndian.Uint64(r.data[r.pos>>3:]) << (r.pos & 7)
	}
	return r.tail << (r.pos - r.safe)
}

// Pos returns how many bits have been read.
func (r *Reader) Pos() int { return int(r.pos) }

// Left returns how many bits remain. It is negative past the end.
func (r *Reader) Left() int { return len(r.data)*8 - int(r.pos) }

// OK reports whether all has gone well.
func (r *Reader) OK() bool { return r.bad == 0 && r.Left() >= 0 }

// Need fails the reader unless ok.
func (r *Reader) Need(ok bool) {
	if !ok {
		r.bad = 1
	}
}

// Bits reads up to 57 bits.
func (r *Reader) Bits(n uint) uint64 {
	w := r.peek() >> 1 >> ((63 - n) & 63)
	r.pos += n
	return w
}

// Zeros reads n bits, at least one, that must be zero.
func (r *Reader) Zeros(n uint) {
	r.bad |= r.peek() >> (-n & 63)
	r.pos += n
}

// Varint reads an unsigned integer (EXI 1.0, 7.1.6) that must fit 64 bits.
func (r *Reader) Varint() (v uint64) {
	for shift := uint(0); shift < 64; shift += 7 {
		b := r.Bits(8)
		v |= b & 0x7f << shift
		if b < 0x80 {
			r.Need(shift < 63 || b < 2)
			return v
		}
	}
	r.bad = 1
	return 0
}

// Magnitude reads an unsigned integer of up to MaxIntegerOctets.
func (r *Reader) Magnitude() *big.Int {
	v, octet := new(big.Int), new(big.Int)
	for i := range uint(MaxIntegerOctets) {
		b := r.Bits(8)
		v.Or(v, octet.Lsh(octet.SetUint64(b&0x7f), 7*i))
		if b < 0x80 {
			return v
		}
	}
	r.bad = 1
	return v
}

// Integer reads a sign and a magnitude (7.1.5).
func (r *Reader) Integer() *big.Int {
	negative := r.Bits(1) == 1
	v := r.Magnitude()
	if negative {
		v.Not(v)
	}
	return v
}

// Octets reads n bytes. The result is nil only on failure.
func (r *Reader) Octets(n uint64) []byte {
	if n > uint64(max(r.Left(), 0))/8 {
		r.pos = uint(len(r.data))*8 + 1
		return nil
	}
	out := r.take(int(n), 1)
	rest := out
	for ; len(rest) >= 4; rest = rest[4:] {
		binary.BigEndian.PutUint32(rest, uint32(r.Bits(32)))
	}
	for i := range rest {
		rest[i] = byte(r.Bits(8))
	}
	return out
}

// Runes reads n code points.
func (r *Reader) Runes(n uint64) string {
	start, seen := r.pos, byte(0)
	out := r.Octets(n)
	for _, b := range out {
		seen |= b
	}
	if seen >= utf8.RuneSelf {
		r.pos, out = start, out[:0]
		for ; n > 0 && r.OK(); n-- {
			c := r.Varint()
			r.Need(c <= utf8.MaxRune && utf8.ValidRune(rune(c)))
			out = utf8.AppendRune(out, rune(c))
		}
	}
	return r.text(out)
}

// Small reads zeros and then an n-bit value, width bits in all.
func (r *Reader) Small(width uint, limit uint64) uint64 {
	w := r.peek() >> ((63 - width) & 63)
	r.pos += width + 1
	if w&1 != 0 || w>>1 > limit {
		r.bad = 1
	}
	return w >> 1
}

// Index is Small for an attribute, which has no end bit.
func (r *Reader) Index(width uint, limit uint64) uint64 {
	v := r.Bits(width)
	r.Need(v <= limit)
	return v
}

// Uint reads an unsigned integer.
func (r *Reader) Uint(zeros uint, limit uint64) uint64 {
	r.Zeros(zeros)
	v := r.Varint()
	r.Zeros(1)
	r.Need(v <= limit)
	return v
}

// Int reads an integer from -limit-1 to limit, where limit is at least 32767.
func (r *Reader) Int(zeros uint, limit uint64) int64 {
	w := r.peek()
	r.bad |= w >> (-zeros & 63)
	w <<= zeros & 63
	sign := int64(w) >> 63
	switch {
	case w&(1<<62|1<<54) == 0: // one octet, and the end
		r.pos += zeros + 10
		return int64(w>>55&0x7f) ^ sign
	case w&(1<<62|1<<54|1<<46) == 1<<62: // two
		r.pos += zeros + 18
		return int64(w>>55&0x7f|w>>40&0x3f80) ^ sign
	}
	r.pos += zeros + 1
	v := r.Varint()
	r.Zeros(1)
	r.Need(v <= limit)
	return int64(v) ^ sign
}

// Big reads an integer of any size.
func (r *Reader) Big(zeros uint) *big.Int {
	r.Zeros(zeros)
	v := r.Integer()
	r.Zeros(1)
	return v
}

func (r *Reader) length(n, minLen, maxLen uint64) uint64 {
	if n < minLen || n > maxLen && maxLen > 0 {
		r.Suspect = true
	}
	return n
}

// Attr reads the string of an attribute, which has no end bit. A maxLen of 0 is no limit.
func (r *Reader) Attr(zeros uint, minLen, maxLen uint64) string {
	r.bad |= r.Bits(zeros)
	// 0 and 1 are string table hits, and wrap round to lengths that fail.
	return r.Runes(r.length(r.Varint()-2, minLen, maxLen))
}

// Text reads a string.
func (r *Reader) Text(zeros uint, minLen, maxLen uint64) string {
	s := r.Attr(zeros, minLen, maxLen)
	r.Zeros(1)
	return s
}

// Binary reads a binary value.
func (r *Reader) Binary(zeros uint, minLen, maxLen uint64) []byte {
	r.bad |= r.Bits(zeros)
	b := r.Octets(r.length(r.Varint(), minLen, maxLen))
	r.Zeros(1)
	return b
}
