package main

import (
	"fmt"

	"v2gbench/stack/internal/exischema"
)

func (g *generator) encodeDocument() {
	g.p("func encode(buf []byte, m exi.Message) ([]byte, bool) {")
	if len(g.messages) == 0 {
		g.p("return buf, false\n}\n")
		return
	}
	g.p("w := &exibits.Writer{Buf: buf}\nswitch v := m.(type) {")
	for i, m := range g.messages {
		g.p("case *%s:\nif w.Need(v != nil) {", g.qualify(m.Key))
		if g.envelope != nil {
			g.p("open(w, &v.Header, %d)", i)
		} else {
			width, code := g.opening(m)
			g.p("w.Bits(%d, %#x)", width, code)
		}
		g.p("encode%s(w, 0, v)\n}", funcName(m.Key))
	}
	g.p("default:\nreturn buf, false\n}")
	if g.envelope == nil {
		g.p("return w.Finish()\n}\n")
		return
	}
	width, code := g.opening(g.envelope)
	g.p("w.Bits(2, 0) // the ends of Body and V2G_Message\nreturn w.Finish()\n}\n")
	g.p("func open(w *exibits.Writer, h *MessageHeaderType, message uint64) {\nw.Bits(%d, %#x)", width, code)
	g.p("encode%s(w, 1, h)\nw.Bits(%d, message)\n}\n", funcName(g.header().Name), 1+exischema.Width(len(g.messages)+2))
}

// An encoder writes the body of one encoding function. While varying is set, the next event code depends on what was
// present: the variable n holds its width, and o the number of the first production that may come.
type encoder struct {
	*generator
	layout
	zeros             zeros
	varying, declared bool
}

func (e *encoder) state(slot int, again bool) string {
	state := fmt.Sprintf("%s, %d", e.zeros.plus(e.width(slot, again)), e.number(slot))
	e.zeros = zeros{}
	return state
}

func (e *encoder) slots() {
	for i, slot := range e.t.Slots {
		e.slot(i, slot)
	}
	switch end := len(e.t.Slots); {
	case e.varying:
		e.p("w.Bits(n, %d-o)", e.number(end))
	case e.t.Kind == exischema.None: // a value writes the end of its element
		e.p("w.Bits(%s, 0)", e.zeros.plus(e.width(end, false)))
	}
}

func (e *encoder) slot(i int, slot exischema.Slot) {
	field := "v." + slot.Field
	if plain(slot) {
		z := e.zeros.plus(e.width(i, false))
		if e.varying {
			e.p("w.Bits(n, %d-o)", e.number(i))
			z = zeros{}
		}
		e.element(slot, slot.Alts[0].Type, field, z)
		e.zeros, e.varying = zeros{}, false
		return
	}
	if !e.declared {
		e.p("var n uint\nvar o uint64")
	}
	if !e.varying {
		e.p("n, o = %s", e.state(i, false))
	}
	e.varying, e.declared = true, true
	switch {
	case general(slot):
		e.p("w.Need(%s == nil)", field)
	case slot.Repeats():
		e.list(i, slot, field)
	case len(slot.Alts) > 1:
		e.choice(i, slot, field)
	default:
		e.p("if %s != nil {\nw.Bits(n, %d-o)", field, e.number(i))
		if !e.nilable(slot.Alts[0].Type) {
			field = "*" + field
		}
		e.element(slot, slot.Alts[0].Type, field, zeros{})
		e.p("n, o = %s\n}", e.state(i+1, false))
	}
}

func (e *encoder) list(i int, slot exischema.Slot, field string) {
	if slot.Min > 0 {
		e.p("w.Need(len(%s) >= %d)", field, slot.Min)
	}
	e.p("for i := range %s {\nw.Bits(n, %d-o)", field, e.number(i))
	e.element(slot, slot.Alts[0].Type, field+"[i]", zeros{})
	e.p("n, o = %s", e.state(i, true))
	if slot.Min > 1 {
		e.p("if i+1 < %d {\nn = %d\n}", slot.Min, e.width(i, false))
	}
	e.p("}")
	if slot.Max != exischema.Unbounded {
		e.p("if len(%s) >= %d {\nw.Need(len(%[1]s) == %[2]d)\nn, o = %s\n}", field, slot.Max, e.state(i+1, false))
	}
}

func (e *encoder) choice(i int, slot exischema.Slot, field string) {
	e.p("switch x := %s.(type) {", field)
	for n, alt := range slot.Alts {
		name, own := e.altType(slot, alt)
		if !alt.Type.Complex {
			e.p("case %s:\nw.Bits(n, %d-o)", name, e.number(i)+n)
			e.element(slot, alt.Type, e.goType(alt.Type)+"(x)", zeros{})
			continue
		}
		value := "*x"
		if own {
			value = "*(*" + e.goType(alt.Type) + ")(x)"
		}
		e.p("case *%s:\nif w.Need(x != nil) {\nw.Bits(n, %d-o)", name, e.number(i)+n)
		e.element(slot, alt.Type, value, zeros{})
		e.p("}")
	}
	if slot.Min == 0 {
		e.p("default:\nw.Need(x == nil)\n}\nif %s != nil {\nn, o = %s\n}", field, e.state(i+1, false))
		return
	}
	e.p("default:\nw.Need(false)\n}")
	e.varying = false
}

func (e *encoder) element(slot exischema.Slot, t *exischema.Type, value string, z zeros) {
	if t.Complex {
		e.p("encode%s(w, %s, %s)", funcName(t.Name), z, address(value))
		return
	}
	z = z.beforeValue(slot)
	switch attribute := slot.Role == exischema.Attribute; {
	case t.Kind == exischema.Boolean:
		e.p("w.Small(%s, exibits.Bit(%s), 1)", z.plus(1), value)
	case t.Kind == exischema.Enum && attribute:
		e.p("w.Need(%s < %d)\nw.Bits(%s, uint64(%[1]s))", value, len(t.Enum), z.plus(t.Width))
	case t.Kind == exischema.Enum || t.Kind == exischema.Bounded:
		low, limit := span(t)
		e.p("w.Small(%s, uint64(%s)%s, %d)", z.plus(t.Width), value, offset(-low), limit)
	case t.Kind == exischema.Unsigned:
		e.p("w.Uint(%s, uint64(%s))", z, value)
	case t.Builtin == "integer":
		e.p("w.Big(%s, %s)", z, value)
	case t.Kind == exischema.Signed:
		e.p("w.Int(%s, int64(%s))", z, value)
	default:
		e.p("w.%s(%s, %s)", sequenceMethod(t, attribute), z, value)
	}
}
