package main

import (
	"fmt"
	"slices"

	"v2gbench/stack/internal/exischema"
)

func (g *generator) decodeDocument() {
	g.p("func decode(data []byte, pool *exibits.Pool) (exi.Message, bool) {")
	if len(g.messages) == 0 {
		g.p("return nil, false\n}\n")
		return
	}
	g.p("var m exi.Message\nr := new(exibits.Reader)\nr.Start(data, pool)")
	width, _ := g.opening(g.messages[0])
	header := ""
	if g.envelope != nil {
		_, code := g.opening(g.envelope)
		g.p("if r.Bits(%d) != %#x {\nreturn nil, false\n}", width, code)
		g.p("var h MessageHeaderType\ndecode%s(r, 1, &h)", funcName(g.header().Name))
		width, header = 1+exischema.Width(len(g.messages)+2), "\nv.Header = h"
	}
	g.p("switch r.Bits(%d) {", width)
	for i, m := range g.messages {
		if m.Type.Abstract {
			continue // not valid, so left to the general codec
		}
		code := i
		if g.envelope == nil {
			_, code = g.opening(m)
		}
		g.p("case %#x:\nr.Begin(%d)\nv := exibits.Make[%s](r)%s\ndecode%s(r, 0, v)\nm = v", code, i, g.qualify(m.Key), header, funcName(m.Key))
	}
	g.p("}")
	if g.envelope != nil {
		g.p("r.Zeros(2) // the ends of Body and V2G_Message")
	}
	g.p("if !r.OK() {\nreturn nil, false\n}\nreturn m, r.Suspect\n}\n")
}

// A decoder writes the body of one decoding function. While coded is set, the variable c holds the number of the
// production that was read last and is still to be acted on.
type decoder struct {
	*generator
	layout
	zeros           zeros
	coded, declared bool
	stocks          []*exischema.Type
}

func (d *decoder) next(slot int, again bool) string {
	code := fmt.Sprintf("r.Bits(%s)%s", d.zeros.plus(d.width(slot, again)), offset(int64(d.number(slot))))
	d.zeros = zeros{}
	return code
}

func (d *decoder) slots() {
	for i, slot := range d.t.Slots {
		d.supported(slot)
		d.slot(i, slot)
	}
	switch end := len(d.t.Slots); {
	case d.coded:
		d.p("r.Need(c == %d)", d.number(end))
	case d.t.Kind == exischema.None: // a value reads the end of its element
		d.p("r.Zeros(%s)", d.zeros.plus(d.width(end, false)))
	}
}

func (d *decoder) slot(i int, slot exischema.Slot) {
	field := "v." + slot.Field
	if plain(slot) {
		z := d.zeros.plus(d.width(i, false))
		if d.coded {
			d.p("r.Need(c == %d)", d.number(i))
			z = zeros{}
		}
		d.element(slot, field, z)
		d.zeros, d.coded = zeros{}, false
		return
	}
	if !d.declared {
		d.p("c := %s", d.next(i, false))
	} else if !d.coded {
		d.p("c = %s", d.next(i, false))
	}
	d.coded, d.declared = true, true
	switch {
	case general(slot):
	case slot.Repeats():
		d.list(i, slot, field)
	case len(slot.Alts) > 1:
		d.choice(i, slot, field)
	default:
		allocation := d.allocate(i, slot.Alts[0].Type)
		d.p("if c == %d {", d.number(i))
		if !d.nilable(slot.Alts[0].Type) {
			d.p("%s = %s", field, allocation)
			field = "*" + field
		}
		d.element(slot, field, zeros{})
		d.p("c = %s\n}", d.next(i+1, false))
	}
}

// allocate returns the cheapest way to make an optional value.
func (d *decoder) allocate(slot int, t *exischema.Type) string {
	if d.pointerFree(t) {
		return fmt.Sprintf("exibits.New[%s](r)", d.goType(t))
	}
	left := 0
	for _, s := range d.t.Slots[slot:] {
		if s.Min == 0 && s.Max == 1 && len(s.Alts) == 1 && s.Alts[0].Type == t && t.Complex {
			left++
		}
	}
	if left > 1 && !slices.Contains(d.stocks, t) {
		d.p("var stock%d *[%d]%s", len(d.stocks), left, d.goType(t))
		d.stocks = append(d.stocks, t)
	}
	if n := slices.Index(d.stocks, t); n >= 0 {
		return fmt.Sprintf("&exibits.Stock(r, &stock%d)[%d]", n, left-1)
	}
	return fmt.Sprintf("exibits.Make[%s](r)", d.goType(t))
}

func (d *decoder) pointerFree(t *exischema.Type) bool {
	if !t.Complex {
		return t.Kind != exischema.String && !d.nilable(t)
	}
	return len(t.Slots) > 0 && !slices.ContainsFunc(t.Slots, func(s exischema.Slot) bool { return !plain(s) || !d.pointerFree(s.Alts[0].Type) })
}

func (d *decoder) list(i int, slot exischema.Slot, field string) {
	t := slot.Alts[0].Type
	d.p("for c == %d && r.OK() {", d.number(i))
	if t.Complex {
		d.p("%s = append(%[1]s, %s{})", field, d.goType(t))
		d.element(slot, fmt.Sprintf("%s[len(%[1]s)-1]", field), zeros{})
	} else {
		d.p("%s = append(%[1]s, %s)", field, d.value(slot, t, zeros{}))
	}
	if slot.Min > 1 {
		d.p("if len(%s) < %d {\nr.Zeros(%d)\ncontinue\n}", field, slot.Min, d.width(i, false))
	}
	if slot.Max != exischema.Unbounded {
		d.p("if len(%s) == %d {\nc = %s\nbreak\n}", field, slot.Max, d.next(i+1, false))
	}
	d.p("c = %s\n}", d.next(i, true))
	if slot.Min > 0 {
		d.p("r.Need(%s != nil)", field)
	}
}

func (d *decoder) choice(i int, slot exischema.Slot, field string) {
	d.p("switch c {")
	for n, e := range slot.Alts {
		if e.Type.Abstract {
			continue // not valid, so left to the general codec
		}
		d.p("case %d:", d.number(i)+n)
		switch name, own := d.altType(slot, e); {
		case !e.Type.Complex:
			d.p("%s = %s(%s)", field, name, d.value(slot, e.Type, zeros{}))
		case own:
			d.p("x := exibits.Make[%s](r)\ndecode%s(r, 0, x)\n%s = (*%s)(x)", d.goType(e.Type), funcName(e.Type.Name), field, name)
		default:
			d.p("x := exibits.Make[%s](r)\ndecode%s(r, 0, x)\n%s = x", name, funcName(e.Type.Name), field)
		}
	}
	d.p("}")
	if slot.Min == 0 {
		d.p("if %s != nil {\nc = %s\n}", field, d.next(i+1, false))
		return
	}
	d.p("r.Need(%s != nil)", field)
	d.coded = false
}

func (d *decoder) element(slot exischema.Slot, target string, z zeros) {
	t := slot.Alts[0].Type
	if t.Complex {
		d.p("decode%s(r, %s, %s)", funcName(t.Name), z, address(target))
		return
	}
	d.p("%s = %s", target, d.value(slot, t, z))
	if t.Kind == exischema.Unsigned && t.Low.Sign() > 0 {
		d.p("r.Need(%s >= %s)", target, t.Min)
	}
}

// value returns the expression that reads a simple value.
func (d *decoder) value(slot exischema.Slot, t *exischema.Type, z zeros) string {
	z = z.beforeValue(slot)
	attribute := slot.Role == exischema.Attribute
	switch goType := d.goType(t); {
	case t.Kind == exischema.Boolean:
		return fmt.Sprintf("r.Small(%s, 1) == 1", z.plus(1))
	case t.Kind == exischema.Enum && attribute:
		return fmt.Sprintf("%s(r.Index(%s, %d))", goType, z.plus(t.Width), len(t.Enum)-1)
	case t.Kind == exischema.Enum || t.Kind == exischema.Bounded:
		low, limit := span(t)
		return fmt.Sprintf("%s(r.Small(%s, %d)%s)", goType, z.plus(t.Width), limit, offset(low))
	case t.Kind == exischema.Unsigned:
		return fmt.Sprintf("%s(r.Uint(%s, %s))", goType, z, t.Max)
	case t.Builtin == "integer":
		return fmt.Sprintf("r.Big(%s)", z)
	case t.Kind == exischema.Signed:
		return fmt.Sprintf("%s(r.Int(%s, %s))", goType, z, t.Max)
	}
	return fmt.Sprintf("r.%s(%s, %d, %d)", sequenceMethod(t, attribute), z, t.MinLen, t.MaxLen)
}

// sequenceMethod names the method that reads or writes a string or binary.
func sequenceMethod(t *exischema.Type, attribute bool) string {
	switch {
	case attribute:
		return "Attr"
	case t.Kind == exischema.String:
		return "Text"
	}
	return "Binary"
}
