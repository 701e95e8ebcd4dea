package exibits

import "unsafe"

const (
	roomSize = 64
	// maxPooled bounds the values that are kept for one kind of message. Only schedules have more.
	maxPooled = 16
)

// A Pool holds the memory of earlier messages for a Reader to use again.
type Pool struct {
	room  [4 * roomSize / 8]uint64
	kinds [64][]any // the values of the last message of each kind, in the order made
	texts [4]string
	next  int
}

// Begin says which kind of message follows.
func (r *Reader) Begin(kind int) {
	if r.pool != nil {
		r.values = &r.pool.kinds[kind%len(r.pool.kinds)]
	}
}

// Make is new(T), from the pool if there is one.
func Make[T any](r *Reader) *T {
	place := r.place()
	if place == nil {
		return new(T)
	}
	v, ok := (*place).(*T)
	if !ok {
		v = new(T)
		*place = v
	}
	var zero T
	*v = zero
	return v
}

func (r *Reader) place() *any {
	if r.values == nil || r.made == maxPooled {
		return nil
	}
	if r.made == len(*r.values) {
		*r.values = append(*r.values, nil)
	}
	r.made++
	return &(*r.values)[r.made-1]
}

// Stock makes an array on first use, so that several optional fields share one allocation.
func Stock[Array any](r *Reader, stock **Array) *Array {
	if *stock == nil {
		*stock = Make[Array](r)
	}
	return *stock
}

// New returns a T, not zeroed, from the allocation that small values share. T must hold no pointers, and not be empty.
func New[T any](r *Reader) *T {
	var zero T
	return (*T)(unsafe.Pointer(&r.take(int(unsafe.Sizeof(zero)), int(unsafe.Alignof(zero)))[0]))
}

// take returns n bytes at a multiple of align.
func (r *Reader) take(n, align int) []byte {
	if n > roomSize/2 || n == 0 {
		return make([]byte, n)
	}
	if r.free < n {
		r.room, r.free = make([]byte, roomSize), roomSize
	}
	r.free = (r.free - n) &^ (align - 1)
	return r.room[r.free : r.free+n : r.free+n]
}

// text turns bytes from take into a string. A string must never change, so it cannot stay in a pool's room; but the
// few strings of a charge loop repeat.
func (r *Reader) text(b []byte) string {
	p := r.pool
	if p == nil {
		return unsafe.String(unsafe.SliceData(b), len(b))
	}
	for _, s := range p.texts {
		if s == string(b) {
			return s
		}
	}
	p.next = (p.next + 1) % len(p.texts)
	p.texts[p.next] = string(b)
	return p.texts[p.next]
}
