package exischema

import (
	"encoding/xml"
	"maps"
	"slices"
	"strings"
)

// The namespaces that every schema-informed stream knows.
const (
	XML = "http://www.w3.org/XML/1998/namespace"
	XSI = "http://www.w3.org/2001/XMLSchema-instance"
	XSD = "http://www.w3.org/2001/XMLSchema"
)

const xsdTypes = `ENTITIES ENTITY ID IDREF IDREFS NCName NMTOKEN NMTOKENS NOTATION Name QName anySimpleType anyType anyURI
base64Binary boolean byte date dateTime decimal double duration float gDay gMonth gMonthDay gYear gYearMonth hexBinary int
integer language long negativeInteger nonNegativeInteger nonPositiveInteger normalizedString positiveInteger short string
time token unsignedByte unsignedInt unsignedLong unsignedShort`

// Names is what EXI derives from all the names in a schema.
type Names struct {
	// URIs and Locals are the initial string table (EXI 1.0, appendix D).
	URIs   []string
	Locals [][]string
	// Elements has each element name once, in the order of the fragment grammar (8.5.2). A name that is declared with
	// several types has the relaxed element fragment grammar (8.5.3).
	Elements []*Element
}

// Names returns the schema's names.
func (s *Schema) Names() *Names {
	s.once.Do(func() { s.names = s.collect() })
	return s.names
}

func (s *Schema) collect() *Names {
	relaxed := &Type{TypeDecl: TypeDecl{Name: "#fragment", Complex: true}}
	elements, attrs := map[xml.Name]*Element{}, map[xml.Name]*Element{}
	locals := map[string][]string{"": nil}
	add := func(to map[xml.Name]*Element, e *Element, ambiguous *Type) {
		if seen := to[e.Name]; seen != nil && seen.Type != e.Type {
			e = &Element{Name: e.Name, Type: ambiguous}
		}
		to[e.Name] = e
		locals[e.Name.Space] = append(locals[e.Name.Space], e.Name.Local)
	}
	for _, e := range s.Globals {
		add(elements, e, relaxed)
	}
	for _, t := range s.Types {
		if name := s.expand(t.Name); name.Space != XSD && name.Local[0] != '#' {
			locals[name.Space] = append(locals[name.Space], name.Local)
		}
		walk(t.Attrs, func(p *Particle) { add(attrs, s.locals[p], s.Types["xs:string"]) })
		walk(t.Content, func(p *Particle) {
			if p.Term == Local {
				add(elements, s.locals[p], relaxed)
			}
		})
	}
	n := &Names{Elements: slices.SortedFunc(maps.Values(elements), byName)}
	n.URIs = append([]string{"", XML, XSI, XSD}, slices.Sorted(maps.Keys(locals))[1:]...)
	locals[XML], locals[XSI], locals[XSD] = []string{"base", "id", "lang", "space"}, []string{"nil", "type"}, strings.Fields(xsdTypes)
	for _, uri := range n.URIs {
		slices.Sort(locals[uri])
		n.Locals = append(n.Locals, slices.Clip(slices.Compact(locals[uri])))
	}
	relaxed.once.Do(func() { relaxed.grammar = relaxedGrammar(slices.SortedFunc(maps.Values(attrs), byName), n.Elements) })
	return n
}

func relaxedGrammar(attrs, elements []*Element) *State {
	tag, content := new(State), new(State)
	tag.Content, content.Content = content, content
	for _, e := range elements {
		content.Declared = append(content.Declared, Production{Event: Start, Element: e, Next: content})
	}
	content.Declared = append(content.Declared,
		Production{Event: AnyStart, Next: content}, Production{Event: End}, Production{Event: Chars, Next: content})
	for _, a := range attrs {
		tag.Declared = append(tag.Declared, Production{Event: Attr, Element: a, Next: tag})
	}
	tag.Declared = append(append(tag.Declared, Production{Event: AnyAttr, Next: tag}), content.Declared...)
	tag.addUndeclared(true, true)
	content.addUndeclared(false, false)
	return tag
}

// NamedType returns the type that an xsi:type attribute names, or nil.
func (s *Schema) NamedType(name xml.Name) *Type { return s.Types[s.Prefix(name.Space)+":"+name.Local] }

// Declarations returns every declaration, global or local, of elements and attributes with that local name.
func (s *Schema) Declarations(local string) []*Element {
	all := slices.AppendSeq(slices.Clone(s.Globals), maps.Values(s.locals))
	all = slices.DeleteFunc(all, func(e *Element) bool { return e.Name.Local != local })
	slices.SortFunc(all, func(a, b *Element) int { return strings.Compare(a.Key, b.Key) })
	return slices.Compact(all)
}
