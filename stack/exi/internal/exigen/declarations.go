package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"v2gbench/stack/internal/exischema"
)

// declarations writes the set's Codec, with the declarations that the general codec links on first use.
func (g *generator) declarations() {
	g.p("// Codec reads and writes the schema set %q.\nvar Codec = exi.NewCodec(&exischema.Definition[exi.Message]{", g.name)
	g.p("Name: %q, Namespace: %q, PayloadType: %#x,", g.name, g.schema.Namespaces[0].URI, g.payloadType)
	var uses, imports []string
	for _, ns := range g.schema.Namespaces {
		uses = append(uses, ns.Prefix)
		if home := g.home(ns.Prefix); home != g.pkg {
			imports = append(imports, home+".Codec")
		}
	}
	g.p("Declares: namespaces, Uses: %#v,\nDecode: decode, Append: encode,\nGoTypes: map[string]any{", uses)
	values := g.goTypes()
	for _, key := range slices.Sorted(maps.Keys(values)) {
		g.p("%q: (*%s)(nil),", key, values[key])
	}
	g.p("},\n}, %s)\n\ntype particles = []exischema.Particle\n\nvar namespaces = []exischema.Namespace{", strings.Join(imports, ", "))
	for _, ns := range g.schema.Namespaces {
		if !g.owns(ns.Prefix) {
			continue
		}
		g.p("{URI: %q, Prefix: %q, Elements: %s, Types: []exischema.TypeDecl{", ns.URI, ns.Prefix, particles(ns.Elements))
		for _, t := range ns.Types {
			g.p("{%s},", fields("Name", t.Name, "Base", t.Base, "Complex", t.Complex, "Abstract", t.Abstract, "Mixed", t.Mixed,
				"MinLen", t.MinLen, "MaxLen", t.MaxLen, "Min", t.Min, "Max", t.Max,
				"Enum", enumNames(t), "Attrs", particles(t.Attrs), "Content", particles(t.Content)))
		}
		g.p("}},")
	}
	g.p("}")
}

func (g *generator) goTypes() map[string]string {
	values := map[string]string{}
	types := slices.Clone(g.reached)
	for _, m := range g.messages {
		values[m.Key], types = g.qualify(m.Key), append(types, m.Type)
	}
	if g.envelope != nil {
		values[g.envelope.Key] = "V2G_Message"
	}
	for _, t := range types {
		for _, slot := range t.Slots {
			for _, e := range slot.Alts {
				if len(slot.Alts) > 1 {
					values[e.Key], _ = g.altType(slot, e)
				}
			}
		}
	}
	return values
}

// An expression is Go source.
type expression string

func (e expression) GoString() string { return string(e) }

func enumNames(t exischema.TypeDecl) expression {
	if t.Enum == nil {
		return ""
	}
	return expression("names" + bare(t.Name))
}

func particles(list []exischema.Particle) expression {
	if list == nil {
		return "nil"
	}
	terms := []expression{"", "exischema.Ref", "exischema.Wildcard", "exischema.Sequence", "exischema.Choice"}
	var b strings.Builder
	for _, p := range list {
		fmt.Fprintf(&b, "{%s},\n", fields("Term", terms[p.Term], "Name", p.Name, "Type", p.Type, "Min", p.Min, "Max", p.Max,
			"Head", p.Head, "Abstract", p.Abstract, "Items", particles(p.Items)))
	}
	return expression("particles{\n" + b.String() + "}")
}

// fields writes pairs of name and value as in a struct literal, leaving out zero values.
func fields(pairs ...any) string {
	var list []string
	for pair := range slices.Chunk(pairs, 2) {
		if value := fmt.Sprintf("%#v", pair[1]); !slices.Contains([]string{"", `""`, "0", "false", "nil"}, value) {
			list = append(list, fmt.Sprintf("%s: %s", pair[0], value))
		}
	}
	return strings.Join(list, ", ")
}
