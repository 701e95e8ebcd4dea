package exi

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"slices"
	"strings"

	"v2gbench/stack/internal/exibits"
	"v2gbench/stack/internal/exischema"
)

// AppendElement appends the stream of a tree to buf. What the schema does not allow is written too: in the schema's own
// productions as far as they can carry it, and else in those that EXI keeps for undeclared content. An enumeration
// value "#n" is written as the number n.
func (c *Codec) AppendElement(buf []byte, root *Element, g Grammar) ([]byte, error) {
	e := encoder{memory: memory{schema: c.schema()}, w: exibits.Writer{Buf: buf}}
	roots, width := e.roots(g)
	code := slices.IndexFunc(roots, func(r *exischema.Element) bool { return r.Name == root.Name })
	if code < 0 {
		return buf, fmt.Errorf("%s has no root element %s", c.Name(), formatQName(root.Name))
	}
	e.w.Bits(8, 0x80)
	e.w.Bits(width, uint64(code))
	e.element(root, roots[code], 1)
	if g == Fragment {
		e.w.Bits(width, uint64(len(roots)+1))
	}
	if e.err != nil {
		return buf, e.err
	}
	out, _ := e.w.Finish()
	return out, nil
}

type encoder struct {
	memory
	w   exibits.Writer
	err error
}

func (e *encoder) index(i, n int) { e.w.Bits(exischema.Width(n), uint64(i)) }

func (e *encoder) element(el *Element, decl *exischema.Element, depth int) {
	if depth > maxDepth {
		e.err = fmt.Errorf("elements nested more than %d deep", maxDepth)
	} else if e.learned > maxLearned {
		e.err = fmt.Errorf("more than %d names and productions that the schema does not have", maxLearned)
	}
	if e.err != nil {
		return
	}
	c := e.enter(el.Name, decl)
	for _, a := range slices.SortedFunc(slices.Values(el.Attrs), attributeOrder) {
		e.attribute(&c, a)
	}
	if len(el.Children) == 0 {
		e.characters(&c, el.Text)
	}
	for _, child := range el.Children {
		if child.isText() {
			e.characters(&c, child.Text)
		} else {
			e.element(child, e.start(&c, child.Name), depth+1)
		}
	}
	if c.builtin != nil {
		e.builtinEvent(&c, lesson{event: exischema.End})
	} else if e.declared(&c, exischema.End, xml.Name{}) == nil {
		e.undeclared(&c, exischema.End)
	}
}

// attributeOrder is that of a stream (EXI 1.0, section 6).
func attributeOrder(a, b xml.Attr) int {
	rank := func(a xml.Attr) int { return -slices.Index([]xml.Name{xsiNil, xsiType}, a.Name) }
	return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.Name.Local, b.Name.Local), cmp.Compare(a.Name.Space, b.Name.Space))
}

func find(s *exischema.State, event exischema.Event, name xml.Name) int {
	return slices.IndexFunc(s.Declared, func(p exischema.Production) bool {
		return p.Event == event && (p.Element == nil || p.Element.Name == name)
	})
}

// declared takes the first-level production for an event, or returns nil.
func (e *encoder) declared(c *cursor, event exischema.Event, name xml.Name) *exischema.Production {
	i := find(c.state, event, name)
	if i < 0 {
		return nil
	}
	e.index(i, len(c.state.Declared)+1)
	p := &c.state.Declared[i]
	c.state = p.Next
	return p
}

func (e *encoder) undeclared(c *cursor, event exischema.Event) {
	s := c.state
	e.index(len(s.Declared), len(s.Declared)+1)
	e.index(slices.Index(s.Undeclared, event), len(s.Undeclared))
	if event == exischema.AnyStart || event == exischema.UntypedChars {
		c.state = s.Content
	}
}

func (e *encoder) builtinEvent(c *cursor, l lesson) {
	lessons, events := c.builtin.state(c.inTag)
	c.inTag = l.event == exischema.AnyAttr
	if i := slices.Index(*lessons, l); i >= 0 {
		e.index(i, len(*lessons)+1)
		return
	}
	e.index(len(*lessons), len(*lessons)+1)
	e.index(slices.Index(events, l.event), len(events))
	if l.event == exischema.AnyAttr || l.event == exischema.AnyStart {
		e.qname(l.name)
	}
	e.learn(lessons, l)
}

// start writes the start of a child, and returns its declaration if the grammar has one.
func (e *encoder) start(c *cursor, name xml.Name) *exischema.Element {
	if c.builtin != nil {
		e.builtinEvent(c, lesson{exischema.AnyStart, name})
		return nil
	}
	if p := e.declared(c, exischema.Start, name); p != nil {
		return p.Element
	}
	if e.declared(c, exischema.AnyStart, name) == nil {
		e.undeclared(c, exischema.AnyStart)
	}
	e.qname(name)
	return nil
}

// characters writes a text. An empty string or binary is a value of length zero, the form that devices expect.
func (e *encoder) characters(c *cursor, text string) {
	if c.builtin != nil {
		if text != "" {
			e.builtinEvent(c, lesson{event: exischema.UntypedChars})
			e.w.Runes(text, 2)
		}
		return
	}
	i := find(c.state, exischema.Chars, xml.Name{})
	if i >= 0 && c.state.Declared[i].Type != nil {
		t := c.state.Declared[i].Type
		if v, ok := typed(t, text); ok {
			e.declared(c, exischema.Chars, xml.Name{})
			e.value(t, v, text)
			return
		}
		i = -1
	}
	switch {
	case text == "" || i < 0 && blank(text):
		return
	case i >= 0:
		e.declared(c, exischema.Chars, xml.Name{})
	default:
		e.undeclared(c, exischema.UntypedChars)
	}
	e.w.Runes(text, 2)
}

func (e *encoder) attribute(c *cursor, a xml.Attr) {
	switch {
	case c.builtin != nil:
		e.builtinEvent(c, lesson{exischema.AnyAttr, a.Name})
	case a.Name == xsiType:
		e.undeclared(c, exischema.XSIType)
	default:
		e.schemaAttribute(c, a)
		return
	}
	if a.Name != xsiType {
		e.w.Runes(a.Value, 2)
		return
	}
	name := parseQName(a.Value)
	e.qname(name)
	e.cast(c, name)
}

func (e *encoder) schemaAttribute(c *cursor, a xml.Attr) {
	s := c.state
	i := find(s, exischema.Attr, a.Name)
	t := boolean
	if i >= 0 {
		t = s.Declared[i].Element.Type
	}
	switch v, ok := typed(t, a.Value); {
	case i >= 0 && ok:
		e.declared(c, exischema.Attr, a.Name)
		e.value(t, v, a.Value)
		return
	case i >= 0:
		e.undeclared(c, exischema.UntypedAttr)
		e.index(i, s.Attrs()+1)
		c.state = s.Declared[i].Next
	case a.Name == xsiNil && ok:
		e.undeclared(c, exischema.XSINil)
		e.value(t, v, a.Value)
		if v.number.Sign() != 0 {
			c.state = c.t.EmptyGrammar()
		}
		return
	case a.Name == xsiNil:
		e.undeclared(c, exischema.UntypedAttr)
		e.index(s.Attrs(), s.Attrs()+1)
		e.qname(a.Name)
	default:
		if e.declared(c, exischema.AnyAttr, a.Name) == nil {
			e.undeclared(c, exischema.AnyAttr)
		}
		e.qname(a.Name)
	}
	e.w.Runes(a.Value, 2)
}

func (e *encoder) value(t *exischema.Type, v value, text string) {
	switch t.Kind {
	case exischema.String:
		e.w.Runes(text, 2)
	case exischema.Boolean:
		e.w.Bits(1, v.number.Uint64())
	case exischema.Enum, exischema.Bounded:
		e.w.Bits(t.Width, v.number.Uint64())
	case exischema.Unsigned:
		e.w.Magnitude(v.number)
	case exischema.Signed:
		e.w.Integer(v.number)
	default:
		e.w.Octets(v.octets)
	}
}

func (e *encoder) qname(name xml.Name) {
	e.loadNames()
	uri := slices.Index(e.uris, name.Space)
	e.index(uri+1, len(e.uris)+1)
	if uri < 0 {
		e.w.Runes(name.Space, 0)
		uri = e.addURI(name.Space)
	}
	if i := slices.Index(e.locals[uri], name.Local); i >= 0 {
		e.w.Varint(0)
		e.index(i, len(e.locals[uri]))
		return
	}
	e.w.Runes(name.Local, 1)
	e.addLocal(uri, name.Local)
}

// formatQName writes a name as "{namespace}local", which is also how a tree holds the value of xsi:type.
func formatQName(name xml.Name) string { return "{" + name.Space + "}" + name.Local }

func parseQName(text string) xml.Name {
	if i := strings.LastIndexByte(text, '}'); i > 0 && text[0] == '{' {
		return xml.Name{Space: text[1:i], Local: text[i+1:]}
	}
	return xml.Name{Local: text}
}
