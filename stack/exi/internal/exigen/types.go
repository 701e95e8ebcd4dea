package main

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"v2gbench/stack/internal/exischema"
)

// types writes the structs, interfaces and enums of the namespaces that the package declares.
func (g *generator) types() {
	g.messageInterface()
	for _, m := range g.messages {
		if g.owns(m.Key) {
			g.message(m.Name.Local, m.Type)
		}
	}
	if g.envelope != nil {
		g.message("V2G_Message", new(exischema.Type))
	}
	for _, ns := range g.schema.Namespaces {
		if !slices.Contains(g.declares, ns.Prefix) {
			continue
		}
		for _, decl := range ns.Types {
			if t := g.schema.Types[decl.Name]; t.Kind == exischema.Enum && !t.Complex {
				g.enum(t)
			} else if g.hasStruct(t) {
				g.p("// %s is the schema type of that name.", bare(t.Name))
				g.structure(bare(t.Name), t, false)
			}
		}
	}
	for _, e := range g.schema.Globals {
		if g.owns(e.Key) && g.isHead(e) {
			g.group(e)
		}
	}
}

// hasStruct is true of every type that a message can hold, in this set or in one that imports it.
func (g *generator) hasStruct(t *exischema.Type) bool {
	if slices.Contains(g.reached, t) || slices.ContainsFunc(g.reached, func(r *exischema.Type) bool { return embedded(r) == t }) {
		return true
	}
	if !strings.HasPrefix(t.Name, "ct:") || !t.Complex {
		return false
	}
	return !t.Abstract || slices.ContainsFunc(g.schema.Globals, func(e *exischema.Element) bool { return e.Type == t })
}

// isHead reports whether a slot can refer to the element's substitution group.
func (g *generator) isHead(e *exischema.Element) bool {
	if strings.HasPrefix(e.Key, "ct:") {
		return e.Type.Abstract
	}
	return len(e.Group) > 1 && e.Head == nil && slices.Contains(g.reached, e.Type)
}

func (g *generator) messageInterface() {
	if !slices.Contains([]string{"din", "iso2", "iso20"}, g.pkg) {
		return
	}
	g.p("// Message is any message with this package's header.\ntype Message interface {\nexi.Message\nGetHeader() *MessageHeaderType\n}")
}

func (g *generator) message(name string, t *exischema.Type) {
	goName := exischema.Exported(name)
	if t.Name == "" || t.Abstract {
		g.p("// %s stands for a message whose body holds no request or response.", goName)
	} else {
		g.p("// %s is the message of that name.", goName)
	}
	g.structure(goName, t, g.envelope != nil)
	method := func(signature, format string, args ...any) {
		g.p("func (m *%s) %s { %s }", goName, signature, fmt.Sprintf(format, args...))
	}
	method("Name() string", "return %q", name)
	method("Schema() string", "return %q", g.name)
	if g.name == "appprotocol" {
		method("GetSessionID() []byte", "return nil")
		method("SetSessionID([]byte)", "")
	} else {
		header := "MessageHeaderType"
		if g.envelope == nil {
			header = g.qualify("ct:" + header)
		}
		method("GetHeader() *"+header, "return &m.Header")
		method("GetSessionID() []byte", "return m.Header.SessionID")
		method("SetSessionID(id []byte)", "m.Header.SessionID = id")
	}
	if slices.ContainsFunc(t.Slots, func(s exischema.Slot) bool { return s.Field == "ResponseCode" }) {
		method("GetResponseCode() string", "return m.ResponseCode.String()")
		method("SetResponseCode(code string) bool", "return m.ResponseCode.Set(code)")
	}
	g.p("")
}

func (g *generator) structure(name string, t *exischema.Type, withHeader bool) {
	g.p("type %s struct {", name)
	if withHeader {
		g.p("Header MessageHeaderType")
	}
	base := embedded(t)
	if base != nil {
		g.p("%s", g.goType(base))
	} else if head := g.foreignHead(t); head != nil {
		g.p("%s // empty; makes this a %s", g.goType(head.Type), g.qualify(head.Key))
	}
	var own []exischema.Slot
	for _, slot := range t.Slots {
		if base == nil || slot.Owner == t {
			own = append(own, slot)
			g.p("%s %s%s", slot.Field, g.fieldType(slot), limits(slot))
		}
	}
	g.p("}\n")
	if g.isBase(t) {
		g.p("// Base returns the part that the type's extensions share with it.\nfunc (v *%s) Base() *%[1]s { return v }\n", name)
	}
	for _, slot := range own {
		if len(slot.Alts) > 1 && slot.Head == nil {
			g.choice(slot)
		}
	}
}

func (g *generator) isBase(t *exischema.Type) bool {
	return slices.ContainsFunc(g.reached, func(r *exischema.Type) bool { return embedded(r) == t })
}

// foreignHead returns the head of the type's substitution group if another package has it.
func (g *generator) foreignHead(t *exischema.Type) *exischema.Element {
	for _, e := range g.schema.Globals {
		if e.Type == t && e.Head != nil && !g.owns(e.Head.Key) {
			return e.Head
		}
	}
	return nil
}

// limits is the comment that gives a field's facets.
func limits(slot exischema.Slot) string {
	var notes []string
	if slot.Max > 1 {
		notes = append(notes, fmt.Sprintf("%d to %d items", slot.Min, slot.Max))
	} else if slot.Min == 0 {
		notes = append(notes, "optional")
	}
	if len(slot.Alts) == 1 {
		switch t := slot.Alts[0].Type; {
		case t.Complex:
		case t.MaxLen > 0:
			notes = append(notes, fmt.Sprintf("length %d to %d", t.MinLen, t.MaxLen))
		case t.Parent != nil && (t.Min != t.Parent.Min || t.Max != t.Parent.Max):
			notes = append(notes, t.Min+" to "+t.Max)
		}
	}
	if notes == nil {
		return ""
	}
	return " // " + strings.Join(notes, ", ")
}

func (g *generator) group(head *exischema.Element) {
	name := bare(head.Key)
	var members []string
	for _, e := range head.Group {
		if !e.Type.Abstract {
			members = append(members, "*"+g.goType(e.Type))
		}
	}
	if members == nil {
		members = []string{"a type of iso20ac, iso20dc, deriec or dersae that embeds " + g.goType(head.Type)}
	}
	g.p("// %s is a substitution group: %s.\ntype %[1]s interface {\nis%[1]s()", name, strings.Join(members, ", "))
	if g.isBase(head.Type) {
		g.p("Base() *%s", g.goType(head.Type))
	}
	g.p("}\n")
	for _, e := range head.Group {
		if embedded(e.Type) == nil {
			g.p("func (*%s) is%s() {}", g.goType(e.Type), name)
		}
	}
	g.p("")
}

func (g *generator) choice(slot exischema.Slot) {
	name := bare(choiceName(slot))
	var members []string
	for _, e := range slot.Alts {
		alt, own := g.altType(slot, e)
		if own {
			g.p("// %s is the alternative %s.\ntype %[1]s %[3]s\n", alt, e.Name.Local, g.goType(e.Type))
		}
		if e.Type.Complex {
			alt = "*" + alt
		}
		members = append(members, alt)
	}
	g.p("// %s is a choice: %s.\ntype %[1]s interface{ is%[1]s() }\n", name, strings.Join(members, ", "))
	for _, member := range members {
		g.p("func (%s) is%s() {}", member, name)
	}
	g.p("")
}

var notInName = regexp.MustCompile(`\W`)

func (g *generator) enum(t *exischema.Type) {
	name := bare(t.Name)
	g.p("// %s is the enumeration of that name.\ntype %[1]s uint8\n\nconst (", name)
	for i, value := range t.Enum {
		constant := strings.TrimSuffix(name, "Type") + "_" + notInName.ReplaceAllString(value, "_")
		if i == 0 {
			constant += " " + name + " = iota"
		}
		g.p("%s", constant)
	}
	g.p(")\n\nvar names%s = %#v\n", name, t.Enum)
	g.p("// String returns the value as the schema spells it.")
	g.p("func (v %s) String() string { return exischema.EnumName(names%[1]s, uint8(v)) }\n", name)
	g.p("// Set takes a value as the schema spells it, and reports whether there is one.")
	g.p("func (v *%s) Set(name string) bool { return exischema.SetEnum(names%[1]s, (*uint8)(v), name) }\n", name)
}
