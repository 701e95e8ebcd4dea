package main

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"v2gbench/stack/internal/exischema"
)

// An xsdNode is any element of a schema document.
type xsdNode struct {
	XMLName  xml.Name
	Attrs    []xml.Attr `xml:",any,attr"`
	Children []xsdNode  `xml:",any"`
}

func (n xsdNode) attr(name string) string {
	for _, a := range n.Attrs {
		if a.Name == (xml.Name{Local: name}) {
			return a.Value
		}
	}
	return ""
}

// load reads a schema and all that it imports. The entry's namespace comes first.
func load(entry string) ([]exischema.Namespace, error) {
	var namespaces []exischema.Namespace
	for paths := []string{entry}; len(namespaces) < len(paths); {
		path := paths[len(namespaces)]
		data, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		var p parser
		if err := xml.Unmarshal(data, &p.root); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		for _, location := range p.schema() {
			if next := filepath.Join(filepath.Dir(path), location); !slices.Contains(paths, next) {
				paths = append(paths, next)
			}
		}
		if p.err != nil {
			return nil, fmt.Errorf("%s: %w", path, p.err)
		}
		namespaces = append(namespaces, p.ns)
	}
	return namespaces, nil
}

// A parser reads one schema document. It refuses whatever it does not model, since that could change the grammar.
type parser struct {
	root xsdNode
	ns   exischema.Namespace
	err  error
}

func (p *parser) refuse(format string, args ...any) {
	p.err = cmp.Or(p.err, fmt.Errorf(format+" is not supported", args...))
}

func (p *parser) skip(n xsdNode) {
	if n.XMLName.Local != "annotation" {
		p.refuse("<%s> in this place", n.XMLName.Local)
	}
}

func (p *parser) prefix(uri string) string {
	prefix := prefixes[uri[strings.LastIndexAny(uri, ":/")+1:]]
	if prefix == "" {
		p.refuse("namespace %q", uri)
	}
	return prefix
}

// qname rewrites a reference with our prefix for its namespace.
func (p *parser) qname(ref string) string {
	if ref == "" {
		return ""
	}
	declaration := xml.Name{Local: "xmlns"}
	if prefix, local, ok := strings.Cut(ref, ":"); ok {
		declaration, ref = xml.Name{Space: "xmlns", Local: prefix}, local
	}
	for _, a := range p.root.Attrs {
		if a.Name == declaration {
			return p.prefix(a.Value) + ":" + ref
		}
	}
	return ref
}

func (p *parser) number(text string) int {
	if text == "unbounded" {
		return exischema.Unbounded
	}
	n, err := strconv.Atoi(text)
	p.err = cmp.Or(p.err, err)
	return n
}

func (p *parser) schema() (imports []string) {
	p.ns.URI = p.root.attr("targetNamespace")
	p.ns.Prefix = p.prefix(p.ns.URI)
	for _, n := range p.root.Children {
		switch n.XMLName.Local {
		case "import":
			imports = append(imports, n.attr("schemaLocation"))
		case "element":
			e := p.declaration(n, "", true)
			e.Head, e.Abstract = p.qname(n.attr("substitutionGroup")), n.attr("abstract") == "true"
			p.ns.Elements = append(p.ns.Elements, e)
		case "simpleType", "complexType":
			p.typeDecl(n, n.attr("name"))
		default:
			p.skip(n)
		}
	}
	return imports
}

// declaration reads an element or attribute that has a name and a type.
func (p *parser) declaration(n xsdNode, scope string, qualified bool) exischema.Particle {
	for _, name := range []string{"nillable", "form", "default", "fixed"} {
		if n.attr(name) != "" {
			p.refuse("the attribute %s", name)
		}
	}
	e := exischema.Particle{Name: n.attr("name"), Type: p.qname(n.attr("type"))}
	for _, child := range n.Children {
		if strings.HasSuffix(child.XMLName.Local, "Type") {
			e.Type = p.typeDecl(child, "#"+scope+e.Name)
		} else {
			p.skip(child)
		}
	}
	if qualified {
		e.Name = p.ns.Prefix + ":" + e.Name
	}
	return e
}

func (p *parser) typeDecl(n xsdNode, name string) string {
	t := exischema.TypeDecl{
		Name: p.ns.Prefix + ":" + name, Complex: n.XMLName.Local == "complexType",
		Abstract: n.attr("abstract") == "true", Mixed: n.attr("mixed") == "true",
	}
	p.typeBody(&t, n, name+"_")
	p.ns.Types = append(p.ns.Types, t)
	return t.Name
}

func (p *parser) typeBody(t *exischema.TypeDecl, parent xsdNode, scope string) {
	for _, n := range parent.Children {
		switch kind, value := n.XMLName.Local, n.attr("value"); kind {
		case "complexContent", "simpleContent":
			p.typeBody(t, n, scope)
		case "extension", "restriction":
			if t.Complex && kind == "restriction" {
				p.refuse("restriction of a complex type")
			}
			t.Base = p.qname(n.attr("base"))
			p.typeBody(t, n, scope)
		case "sequence", "choice":
			if group := p.particle(n, scope); kind == "sequence" && group.Min == 1 && group.Max == 1 {
				t.Content = group.Items
			} else {
				t.Content = []exischema.Particle{group}
			}
		case "attribute":
			a := p.declaration(n, scope, p.root.attr("attributeFormDefault") == "qualified")
			if a.Max = 1; n.attr("use") == "required" {
				a.Min = 1
			}
			t.Attrs = append(t.Attrs, a)
		case "enumeration":
			t.Enum = append(t.Enum, value)
		case "length":
			t.MinLen, t.MaxLen = p.number(value), p.number(value)
		case "minLength":
			t.MinLen = p.number(value)
		case "maxLength":
			t.MaxLen = p.number(value)
		case "minInclusive":
			t.Min = value
		case "maxInclusive":
			t.Max = value
		default:
			p.skip(n)
		}
	}
}

func (p *parser) particle(n xsdNode, scope string) (e exischema.Particle) {
	switch kind := n.XMLName.Local; {
	case kind == "element" && n.attr("ref") != "":
		e.Term, e.Name = exischema.Ref, p.qname(n.attr("ref"))
	case kind == "element":
		e = p.declaration(n, scope, p.root.attr("elementFormDefault") == "qualified")
	case kind == "any" && slices.Contains([]string{"", "##any", "##other"}, n.attr("namespace")):
		e.Term = exischema.Wildcard
	case kind == "sequence" || kind == "choice":
		if e.Term = exischema.Sequence; kind == "choice" {
			e.Term = exischema.Choice
		}
		for _, child := range n.Children {
			if child.XMLName.Local != "annotation" {
				e.Items = append(e.Items, p.particle(child, scope))
			}
		}
	default:
		p.skip(n)
	}
	e.Min, e.Max = p.number(cmp.Or(n.attr("minOccurs"), "1")), p.number(cmp.Or(n.attr("maxOccurs"), "1"))
	return e
}
