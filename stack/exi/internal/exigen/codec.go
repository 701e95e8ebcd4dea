package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"v2gbench/stack/internal/exischema"
)

// codec writes the fast paths: a decoding and an encoding function for each message and each type within one.
func (g *generator) codec() {
	g.decodeDocument()
	g.encodeDocument()
	for _, m := range g.messages {
		g.functions(funcName(m.Key), g.qualify(m.Key), m.Type)
	}
	for _, t := range g.reached {
		if len(g.messages) > 0 {
			g.functions(funcName(t.Name), g.goType(t), t)
		}
	}
}

func (g *generator) functions(name, goType string, t *exischema.Type) {
	l := layout{t}
	g.p("func decode%s(r *exibits.Reader, z uint, v *%s) {", name, goType)
	(&decoder{generator: g, layout: l, zeros: zeros{entry: true}}).slots()
	g.p("}\n\nfunc encode%s(w *exibits.Writer, z uint, v *%s) {", name, goType)
	(&encoder{generator: g, layout: l, zeros: zeros{entry: true}}).slots()
	g.p("}\n")
}

func funcName(name string) string {
	prefix, _, _ := strings.Cut(name, ":")
	return strings.ToUpper(prefix) + bare(name)
}

// opening returns the width and value of the bits that start a document of that element: the header and its event code.
func (g *generator) opening(e *exischema.Element) (uint, int) {
	width := exischema.Width(len(g.schema.Globals) + 1)
	return 8 + width, 0x80<<width | slices.Index(g.schema.Globals, e)
}

// A layout numbers the productions of a type in slot order, with the end of the element last. An event code is then a
// production's number less that of the first production that may come next.
type layout struct{ t *exischema.Type }

func (l layout) number(slot int) (n int) {
	for _, s := range l.t.Slots[:slot] {
		n += max(len(s.Alts), 1)
	}
	return n
}

// width returns that of the event code when slot is the first that may come. Again says that it has come often enough.
func (l layout) width(slot int, again bool) uint {
	last := slot
	for last < len(l.t.Slots) && (l.t.Slots[last].Min == 0 || again && last == slot) {
		last++
	}
	n, inContent := l.number(last)-l.number(slot)+1, true
	if last < len(l.t.Slots) {
		n, inContent = l.number(last+1)-l.number(slot), l.t.Slots[last].Role != exischema.Attribute
	}
	if l.t.Mixed && inContent {
		n++
	}
	return exischema.Width(n + 1) // and the way to the undeclared productions
}

// general reports whether the slot's content is left to the general codec.
func general(slot exischema.Slot) bool {
	return slot.Role == exischema.Any || slot.Alts[0].Type.Opaque()
}

func plain(slot exischema.Slot) bool { return slot.Min == 1 && slot.Max == 1 && len(slot.Alts) == 1 }

// zeros counts zero bits that are due before the next value. Entry adds those that the caller passed in z.
type zeros struct {
	n     uint
	entry bool
}

func (z zeros) plus(n uint) zeros { return zeros{z.n + n, z.entry} }

func (z zeros) String() string {
	if z.entry {
		return fmt.Sprintf("z+%d", z.n)
	}
	return strconv.Itoa(int(z.n))
}

// beforeValue adds the event code of the characters in a simple element.
func (z zeros) beforeValue(slot exischema.Slot) zeros {
	if slot.Role == exischema.Child {
		return z.plus(1)
	}
	return z
}

// span returns the lowest value of an n-bit type, and the highest offset from it.
func span(t *exischema.Type) (low, limit int64) {
	if t.Kind == exischema.Enum {
		return 0, int64(len(t.Enum) - 1)
	}
	return t.Low.Int64(), t.High.Int64() - t.Low.Int64()
}

// supported records an error for a slot that the fast paths would get wrong.
func (g *generator) supported(slot exischema.Slot) {
	ok := (!general(slot) || slot.Min == 0) && (!slot.Repeats() || len(slot.Alts) <= 1)
	for _, e := range slot.Alts {
		t := e.Type
		builtin := g.schema.Types["xs:"+t.Builtin]
		ok = ok && (slot.Role != exischema.Attribute || t.Kind == exischema.String || t.Kind == exischema.Enum)
		ok = ok && (slot.Role != exischema.Value || t.Kind != exischema.Signed && t.Kind != exischema.Unsigned)
		ok = ok && (t.Kind != exischema.Signed || t.Min == builtin.Min && t.Max == builtin.Max)
		ok = ok && (t.Kind != exischema.Unsigned || t.High != nil)
	}
	if !ok {
		g.err = fmt.Errorf("%s: the form of %s is not supported", slot.Owner.Name, slot.Field)
	}
}

func address(target string) string {
	if pointer, ok := strings.CutPrefix(target, "*"); ok {
		return pointer
	}
	return "&" + target
}

func offset(n int64) string {
	if n == 0 {
		return ""
	}
	return fmt.Sprintf("%+d", n)
}
