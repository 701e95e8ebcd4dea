package timeline

import (
	"bytes"
	"encoding/json"
)

// An object is a line split into its members, whose values are left as they were written.
// Splitting without reflection is several times as fast as encoding/json, and skips unknown members for free.
type object struct {
	members []member
	next    int // fields are asked for in the order they were written
}

type member struct{ key, value []byte }

const maxMembers = 256

// get returns a member's value, or nil when it is absent or null.
func (o *object) get(key string) []byte {
	for i, n := 0, len(o.members); i < n; i++ {
		at := o.next + i
		if at >= n {
			at -= n
		}
		if m := &o.members[at]; string(m.key) == key {
			o.next = at + 1
			if string(m.value) == "null" {
				return nil
			}
			return m.value
		}
	}
	return nil
}

// split reports whether line is one whole JSON object.
func (o *object) split(line []byte) bool {
	o.members, o.next = o.members[:0], 0
	rest, ok := skip(line, '{')
	for ok && len(o.members) < maxMembers {
		var key, value []byte
		if key, rest = cutValue(rest); len(key) < 2 || key[0] != '"' {
			return false
		}
		if rest, ok = skip(rest, ':'); !ok {
			return false
		}
		if value, rest = cutValue(rest); len(value) == 0 {
			return false
		}
		o.members = append(o.members, member{key[1 : len(key)-1], value})
		if after, closed := skip(rest, '}'); closed {
			return len(after) == 0
		}
		rest, ok = skip(rest, ',')
	}
	return false
}

// skip passes over one expected character and the space around it.
func skip(b []byte, want byte) ([]byte, bool) {
	if b = trimSpace(b); len(b) == 0 || b[0] != want {
		return b, false
	}
	return trimSpace(b[1:]), true
}

func trimSpace(b []byte) []byte {
	for len(b) > 0 && isSpace(b[0]) {
		b = b[1:]
	}
	return b
}

func isSpace(c byte) bool { return c == ' ' || c == '\t' || c == '\r' || c == '\n' }

// cutValue splits b after its first value, which is empty when it does not end.
func cutValue(b []byte) (value, rest []byte) {
	depth := 0
	for i := 0; i < len(b); i++ {
		switch c := b[i]; {
		case c == '"':
			n := stringLength(b[i:])
			if n < 0 {
				return nil, nil
			}
			if i += n - 1; depth == 0 {
				return b[:i+1], b[i+1:]
			}
		case c == '{' || c == '[':
			depth++
		case depth > 0:
			if c == '}' || c == ']' {
				depth--
			}
		case c == ',' || c == '}' || isSpace(c):
			return b[:i], b[i:]
		}
	}
	return nil, nil
}

// stringLength counts up to and including the closing quote, or returns -1.
func stringLength(b []byte) int {
	for end := 1; ; end++ {
		n := bytes.IndexByte(b[end:], '"')
		if n < 0 {
			return -1
		}
		end += n
		backslashes := 0
		for b[end-1-backslashes] == '\\' {
			backslashes++
		}
		if backslashes%2 == 0 {
			return end + 1
		}
	}
}

func unquote(raw []byte) ([]byte, bool) {
	if len(raw) < 2 || raw[0] != '"' {
		return nil, false
	}
	if bytes.IndexByte(raw, '\\') < 0 {
		return raw[1 : len(raw)-1], true
	}
	var text string
	err := json.Unmarshal(raw, &text)
	return []byte(text), err == nil
}
