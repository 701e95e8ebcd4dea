package exi

import (
	"encoding/xml"
	"slices"

	"v2gbench/stack/internal/exischema"
)

var (
	xsiType = xml.Name{Space: exischema.XSI, Local: "type"}
	xsiNil  = xml.Name{Space: exischema.XSI, Local: "nil"}
	boolean = &exischema.Type{Kind: exischema.Boolean}
)

// maxLearned bounds the names and the productions that one stream can add, since both are searched in turn.
const maxLearned = 1024

// A memory is what a stream teaches its reader and its writer alike, once it strays from the schema: new names
// (EXI 1.0, 7.3) and the built-in grammars of elements that the schema does not declare (8.4.3).
type memory struct {
	schema   *exischema.Schema
	uris     []string
	locals   [][]string
	builtins map[xml.Name]*builtin
	learned  int
}

// A builtin holds the productions learned for an element, the newest first.
type builtin struct{ tag, content []lesson }

type lesson struct {
	event exischema.Event
	name  xml.Name
}

// builtinEvents are the second-level productions in a start tag. In content only the last two remain.
var builtinEvents = []exischema.Event{exischema.End, exischema.AnyAttr, exischema.AnyStart, exischema.UntypedChars}

func (m *memory) loadNames() {
	if m.uris == nil {
		names := m.schema.Names()
		m.uris, m.locals = slices.Clone(names.URIs), slices.Clone(names.Locals)
	}
}

func (m *memory) addURI(uri string) int {
	m.uris, m.locals = append(m.uris, uri), append(m.locals, nil)
	m.learned++
	return len(m.uris) - 1
}

func (m *memory) addLocal(uri int, local string) {
	m.locals[uri] = append(m.locals[uri], local)
	m.learned++
}

func (m *memory) builtin(name xml.Name) *builtin {
	if m.builtins == nil {
		m.builtins = map[xml.Name]*builtin{}
	}
	if m.builtins[name] == nil {
		m.builtins[name] = &builtin{content: []lesson{{event: exischema.End}}}
	}
	return m.builtins[name]
}

// state returns the first-level and the second-level productions.
func (b *builtin) state(inTag bool) (*[]lesson, []exischema.Event) {
	if inTag {
		return &b.tag, builtinEvents
	}
	return &b.content, builtinEvents[2:]
}

func (m *memory) learn(lessons *[]lesson, l lesson) {
	if !slices.Contains(*lessons, l) {
		*lessons = slices.Insert(*lessons, 0, l)
		m.learned++
	}
}

// A cursor is the place in an element's grammar: a state of the schema's, or one of the two built-in states.
type cursor struct {
	t       *exischema.Type
	state   *exischema.State
	builtin *builtin
	inTag   bool
}

// enter starts on an element. Without a declaration, its name decides.
func (m *memory) enter(name xml.Name, decl *exischema.Element) cursor {
	if decl == nil {
		decl = m.schema.Global(name)
	}
	if decl == nil {
		return cursor{builtin: m.builtin(name), inTag: true}
	}
	return cursor{t: decl.Type, state: decl.Type.Grammar()}
}

// cast follows an xsi:type attribute, if the schema has the type.
func (m *memory) cast(c *cursor, name xml.Name) {
	if t := m.schema.NamedType(name); t != nil {
		*c = cursor{t: t, state: t.Grammar()}
	}
}

// roots returns the elements that have an event code at the top of a stream, and the width of that code.
func (m *memory) roots(g Grammar) ([]*exischema.Element, uint) {
	if g == Fragment {
		elements := m.schema.Names().Elements
		return elements, exischema.Width(len(elements) + 2)
	}
	return m.schema.Globals, exischema.Width(len(m.schema.Globals) + 1)
}
