package main

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"v2gbench/stack/internal/exischema"
)

// A generator writes the package of one set.
type generator struct {
	set
	schema *exischema.Schema
	out    bytes.Buffer
	err    error

	body     *exischema.Slot // nil unless messages travel in a V2G_Message
	envelope *exischema.Element
	messages []*exischema.Element
	reached  []*exischema.Type // the complex types within messages, in the order met
}

func newGenerator(s set, schema *exischema.Schema) *generator {
	g := &generator{set: s, schema: schema, messages: schema.Messages()}
	if g.body, g.envelope = schema.Body(); g.body != nil {
		g.messages = g.body.Alts
		g.reach(g.header())
	}
	for _, m := range g.messages {
		g.reachWithin(m.Type)
	}
	if s.name == "xmldsig" {
		g.reach(schema.Types["ds:SignatureType"])
		g.reach(schema.Types["ds:X509IssuerSerialType"])
	}
	return g
}

func (g *generator) p(format string, args ...any) { fmt.Fprintf(&g.out, format+"\n", args...) }

func (g *generator) header() *exischema.Type { return g.envelope.Type.Slots[0].Alts[0].Type }

func (g *generator) reach(t *exischema.Type) {
	if t.Complex && !t.Opaque() && !slices.Contains(g.reached, t) {
		g.reached = append(g.reached, t)
		g.reachWithin(t)
	}
}

func (g *generator) reachWithin(t *exischema.Type) {
	for _, slot := range t.Slots {
		for _, e := range slot.Alts {
			g.reach(e.Type)
		}
	}
}

// home returns the package that holds the Go form of a prefixed name.
func (g *generator) home(name string) string {
	prefix, _, _ := strings.Cut(name, ":")
	for _, s := range append([]set{g.set}, sets...) {
		if slices.Contains(s.declares, prefix) {
			return s.pkg
		}
	}
	return ""
}

func (g *generator) owns(name string) bool { return g.home(name) == g.pkg }

// qualify returns the Go name for a prefixed name, as this package must write it.
func (g *generator) qualify(name string) string {
	if g.owns(name) {
		return bare(name)
	}
	return g.home(name) + "." + bare(name)
}

func bare(name string) string {
	return exischema.Exported(strings.TrimPrefix(name[strings.Index(name, ":")+1:], "#"))
}

var goBuiltins = map[string]string{
	"boolean": "bool", "hexBinary": "[]byte", "base64Binary": "[]byte", "integer": "*big.Int",
	"byte": "int8", "short": "int16", "int": "int32", "long": "int64",
	"unsignedByte": "uint8", "unsignedShort": "uint16", "unsignedInt": "uint32", "unsignedLong": "uint64",
}

func (g *generator) goType(t *exischema.Type) string {
	switch {
	case t.Opaque():
		return "*exi.Element"
	case t.Complex || t.Kind == exischema.Enum:
		return g.qualify(t.Name)
	case t.Kind == exischema.String:
		return "string"
	}
	return goBuiltins[t.Builtin]
}

// nilable reports whether the Go form of a type has a nil of its own to mean "absent".
func (g *generator) nilable(t *exischema.Type) bool { return strings.ContainsAny(g.goType(t), "*[") }

func (g *generator) fieldType(slot exischema.Slot) string {
	switch {
	case slot.Role == exischema.Any:
		return "[]*exi.Element"
	case slot.Head != nil:
		return g.qualify(slot.Head.Key)
	case len(slot.Alts) > 1:
		return g.qualify(choiceName(slot))
	}
	t := slot.Alts[0].Type
	if slot.Repeats() {
		return "[]" + g.goType(t)
	}
	if slot.Min == 0 && !g.nilable(t) {
		return "*" + g.goType(t)
	}
	return g.goType(t)
}

func choiceName(slot exischema.Slot) string {
	return strings.TrimSuffix(slot.Owner.Name, "Type") + "Choice"
}

// altType returns the Go type that stands for one alternative of a slot, without its star. An alternative of a choice
// gets a type of its own when its schema type would not tell it from the others.
func (g *generator) altType(slot exischema.Slot, e *exischema.Element) (name string, own bool) {
	twin := slices.ContainsFunc(slot.Alts, func(other *exischema.Element) bool { return other != e && other.Type == e.Type })
	if slot.Head != nil || e.Type.Complex && !twin && g.home(e.Type.Name) == g.home(slot.Owner.Name) {
		if twin {
			g.err = fmt.Errorf("%s shares its type within its substitution group", e.Key)
		}
		return g.goType(e.Type), false
	}
	return g.qualify(strings.TrimSuffix(slot.Owner.Name, "Type") + "_" + e.Name.Local), true
}

// embedded returns the base that a type's struct embeds, if any. Abstract bases are written out instead, to keep
// literals flat.
func embedded(t *exischema.Type) *exischema.Type {
	if t.Parent != nil && t.Parent.Complex && !t.Parent.Abstract {
		return t.Parent
	}
	return nil
}
