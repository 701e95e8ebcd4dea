package exi

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"slices"
	"strconv"

	"v2gbench/stack/internal/exibits"
	"v2gbench/stack/internal/exischema"
)

// DecodeElement reads any document of the set, or a fragment of one element, valid or not. Bytes after its end are
// ignored. The error is an [*Error].
func (c *Codec) DecodeElement(data []byte, g Grammar) (*Element, error) {
	if len(data) > MaxSize {
		return nil, &Error{Reason: fmt.Sprintf("the stream has %d bytes; the limit is %d", len(data), MaxSize)}
	}
	d := decoder{memory: memory{schema: c.schema()}}
	d.r.Start(data, nil)
	if bytes.HasPrefix(data, []byte("$EXI")) {
		d.r.Bits(32)
	}
	root := d.stream(g)
	if d.err != nil {
		return nil, d.err
	}
	return root, nil
}

// A decoder follows the grammars event by event. After its first error it does no more work.
type decoder struct {
	memory
	r     exibits.Reader
	at    int // where the item being read began
	open  trail
	err   *Error
	nodes int
	size  int

	// V2G streams should not refer back to earlier values, but some encoders do.
	values []string
	byName map[xml.Name][]string
}

func (d *decoder) fail(format string, args ...any) {
	if d.err != nil {
		return
	}
	d.err = &Error{Bit: d.at, Path: d.open.String(), Reason: fmt.Sprintf(format, args...)}
	if d.r.Left() < 0 {
		d.err.Bit, d.err.Reason = min(d.at, d.r.Pos()+d.r.Left()), "the stream ends too early"
	}
}

// index reads a number below n.
func (d *decoder) index(n int, what string) (int, bool) {
	d.at = d.r.Pos()
	i := int(d.r.Bits(exischema.Width(n)))
	if i >= n || !d.r.OK() {
		d.fail("there is no %s %d here", what, i)
	}
	return i, d.err == nil
}

// count keeps the tree within the limits, given the size of one more node.
func (d *decoder) count(size int) {
	d.nodes++
	d.size += size
	switch {
	case d.nodes > maxElements:
		d.fail("more than %d elements", maxElements)
	case d.size > MaxXMLSize:
		d.fail("more than %d bytes of names and text", MaxXMLSize)
	case d.learned > maxLearned:
		d.fail("more than %d names and productions that the schema does not have", maxLearned)
	}
}

func (d *decoder) stream(g Grammar) *Element {
	switch header := d.r.Bits(8); {
	case header&0xe0 == 0xa0:
		d.fail("the EXI header carries options, which V2G streams do not")
	case header != 0x80:
		d.fail("the EXI header is 0x%02x, not 0x80", header)
	}
	roots, _ := d.roots(g)
	codes := len(roots) + 1 + int(g) // any other element; the end of a fragment
	var root *Element
	switch code, ok := d.index(codes, "root element with event code"); {
	case !ok:
	case code < len(roots):
		root = d.element(roots[code].Name, roots[code])
	case code == len(roots):
		root = d.element(d.qname(), nil)
	default:
		d.fail("the fragment is empty")
	}
	if g == Fragment {
		if code, ok := d.index(codes, "event code"); ok && code != codes-1 {
			d.fail("the fragment holds more than one element")
		}
	}
	return root
}

func (d *decoder) element(name xml.Name, decl *exischema.Element) *Element {
	e := &Element{Name: name, bit: d.at}
	if len(d.open) == maxDepth {
		d.fail("elements nested more than %d deep", maxDepth)
	} else if !isName(name.Local) {
		d.fail("%q cannot be the name of an element", clip(name.Local))
	}
	d.count(len(name.Space) + len(name.Local))
	if n := len(d.open); n > 0 {
		d.open[n-1].Children = append(d.open[n-1].Children, e)
	}
	d.open = append(d.open, e)
	c := d.enter(name, decl)
	for more := true; more && d.err == nil; {
		if c.builtin != nil {
			more = d.builtinEvent(e, &c)
		} else {
			more = d.event(e, &c)
		}
	}
	e.settle()
	d.open = d.open[:len(d.open)-1]
	return e
}

// event reads one event of a schema-informed grammar, and reports whether the element goes on.
func (d *decoder) event(e *Element, c *cursor) bool {
	s := c.state
	code, ok := d.index(len(s.Declared)+1, "event code")
	if !ok {
		return false
	}
	if code == len(s.Declared) {
		return d.undeclaredEvent(e, c)
	}
	p := s.Declared[code]
	c.state = p.Next
	switch p.Event {
	case exischema.Attr:
		d.attribute(e, p.Element.Name, d.value(p.Element.Name, p.Element.Type))
	case exischema.AnyAttr:
		d.anyAttribute(e, d.qname(), c)
	case exischema.Start:
		d.element(p.Element.Name, p.Element)
	case exischema.AnyStart:
		d.element(d.qname(), nil)
	case exischema.Chars:
		d.characters(e, p.Type)
	}
	return p.Event != exischema.End
}

func (d *decoder) undeclaredEvent(e *Element, c *cursor) bool {
	s := c.state
	code, ok := d.index(len(s.Undeclared), "second-level event code")
	if !ok {
		return false
	}
	switch s.Undeclared[code] {
	case exischema.XSIType:
		d.anyAttribute(e, xsiType, c)
	case exischema.XSINil:
		d.anyAttribute(e, xsiNil, c)
	case exischema.AnyAttr:
		d.anyAttribute(e, d.qname(), c)
	case exischema.UntypedAttr:
		var name xml.Name
		if i, ok := d.index(s.Attrs()+1, "third-level event code"); ok && i < s.Attrs() {
			name, c.state = s.Declared[i].Element.Name, s.Declared[i].Next
		} else {
			name = d.qname()
		}
		d.attribute(e, name, d.value(name, nil))
	case exischema.AnyStart:
		c.state = s.Content
		d.element(d.qname(), nil)
	case exischema.UntypedChars:
		c.state = s.Content
		d.characters(e, nil)
	}
	return s.Undeclared[code] != exischema.End
}

func (d *decoder) builtinEvent(e *Element, c *cursor) bool {
	lessons, events := c.builtin.state(c.inTag)
	var l lesson
	if code, ok := d.index(len(*lessons)+1, "event code"); ok && code < len(*lessons) {
		l = (*lessons)[code]
	} else if code, ok = d.index(len(events), "second-level event code"); ok {
		if l.event = events[code]; l.event == exischema.AnyAttr || l.event == exischema.AnyStart {
			l.name = d.qname()
		}
		d.learn(lessons, l)
	} else {
		return false
	}
	c.inTag = l.event == exischema.AnyAttr
	switch l.event {
	case exischema.AnyAttr:
		d.anyAttribute(e, l.name, c)
	case exischema.AnyStart:
		d.element(l.name, nil)
	case exischema.UntypedChars:
		d.characters(e, nil)
	}
	return l.event != exischema.End
}

func (d *decoder) characters(e *Element, t *exischema.Type) {
	text := d.value(e.Name, t)
	if len(e.Children) == 0 {
		d.nodes-- // it will be the element's Text
	}
	d.count(len(text))
	e.Children = append(e.Children, &Element{Text: text})
}

func (d *decoder) attribute(e *Element, name xml.Name, text string) {
	if !isName(name.Local) || name == (xml.Name{Local: "xmlns"}) {
		d.fail("%q cannot be the name of an attribute", clip(name.Local))
	} else if slices.ContainsFunc(e.Attrs, func(a xml.Attr) bool { return a.Name == name }) {
		d.fail("the attribute %s comes twice", clip(name.Local))
	}
	d.count(len(name.Space) + len(name.Local) + len(text))
	e.Attrs = append(e.Attrs, xml.Attr{Name: name, Value: text})
}

// anyAttribute reads the value of an attribute that has no declaration. The V2G schemas have no global attributes.
func (d *decoder) anyAttribute(e *Element, name xml.Name, c *cursor) {
	switch {
	case name == xsiType:
		typeName := d.qname()
		d.attribute(e, name, formatQName(typeName))
		d.cast(c, typeName)
	case name == xsiNil && c.builtin == nil:
		text := d.value(name, boolean)
		d.attribute(e, name, text)
		if text == "true" {
			c.state = c.t.EmptyGrammar()
		}
	default:
		d.attribute(e, name, d.value(name, nil))
	}
}

// qname reads a name (7.1.7).
func (d *decoder) qname() (name xml.Name) {
	d.loadNames()
	uri, ok := d.index(len(d.uris)+1, "namespace number")
	if !ok {
		return name
	}
	if uri--; uri < 0 {
		uri = d.addURI(d.r.Runes(d.r.Varint()))
	}
	name.Space = d.uris[uri]
	if n := d.r.Varint(); n > 0 {
		name.Local = d.r.Runes(n - 1)
		d.addLocal(uri, name.Local)
	} else if i, ok := d.index(len(d.locals[uri]), "name number"); ok {
		name.Local = d.locals[uri][i]
	}
	if !d.r.OK() {
		d.fail("a name holds something that is not a character")
	}
	return name
}

// value reads a value of a type, or a string if there is no type.
func (d *decoder) value(name xml.Name, t *exischema.Type) (text string) {
	d.at = d.r.Pos()
	if t == nil || t.Kind == exischema.String {
		return d.string(name)
	}
	switch t.Kind {
	case exischema.Boolean:
		text = strconv.FormatBool(d.r.Bits(1) == 1)
	case exischema.Enum:
		if i, ok := d.index(len(t.Enum), "enumeration value"); ok {
			text = t.Enum[i]
		}
	case exischema.Bounded:
		text = strconv.FormatInt(int64(d.r.Bits(t.Width))+t.Low.Int64(), 10)
	case exischema.Unsigned:
		text = d.r.Magnitude().String()
	case exischema.Signed:
		text = d.r.Integer().String()
	default:
		text = formatOctets(t, d.r.Octets(d.r.Varint()))
	}
	if !d.r.OK() {
		d.fail("a number is too long")
	}
	return text
}

// string reads a literal or a reference to an earlier one (7.3.3).
func (d *decoder) string(name xml.Name) string {
	n := d.r.Varint()
	if n < 2 && d.r.OK() {
		table := d.values
		if n == 0 {
			table = d.byName[name]
		}
		if i, ok := d.index(len(table), "string table entry"); ok {
			return table[i]
		}
		return ""
	}
	text := d.r.Runes(n - 2)
	if !d.r.OK() {
		d.fail("a string holds something that is not a character")
	} else if text != "" {
		if d.byName == nil {
			d.byName = map[xml.Name][]string{}
		}
		d.values, d.byName[name] = append(d.values, text), append(d.byName[name], text)
	}
	return text
}
