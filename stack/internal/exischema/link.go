package exischema

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"math/big"
	"math/bits"
	"slices"
	"strings"
	"sync"
)

// A Kind is the EXI representation of a value (EXI 1.0, 7.1).
type Kind uint8

// The kinds. None is that of a type whose content is elements.
const (
	None Kind = iota
	String
	Boolean
	Hex
	Base64
	Enum
	Bounded // an n-bit offset from the minimum
	Unsigned
	Signed
)

// A Type is a declaration with all that it inherits.
type Type struct {
	TypeDecl
	Parent    *Type
	Builtin   string // the XML Schema type at the root of a simple value
	Kind      Kind
	Low, High *big.Int // nil where there is no bound
	Width     uint     // of a Bounded or Enum value
	Slots     []Slot

	schema  *Schema
	once    sync.Once
	grammar *State
}

// An Element is the declaration of an element or an attribute.
type Element struct {
	Name     xml.Name
	Key      string // unique in the schema
	Type     *Type
	Abstract bool
	Head     *Element
	Group    []*Element // itself and all that may stand for it, in event code order
}

// A Schema is a linked set of namespaces.
type Schema struct {
	Namespaces []Namespace
	Globals    []*Element // in event code order
	Types      map[string]*Type

	globals map[string]*Element
	uris    map[string]string
	locals  map[*Particle]*Element
	once    sync.Once
	names   *Names
}

var builtins = map[string]struct {
	kind     Kind
	min, max string
}{
	"string": {kind: String}, "anyURI": {kind: String}, "ID": {kind: String}, "IDREF": {kind: String},
	"boolean": {kind: Boolean}, "hexBinary": {kind: Hex}, "base64Binary": {kind: Base64}, "integer": {kind: Signed},
	"byte": {Signed, "-128", "127"}, "unsignedByte": {Signed, "0", "255"},
	"short": {Signed, "-32768", "32767"}, "unsignedShort": {Signed, "0", "65535"},
	"int": {Signed, "-2147483648", "2147483647"}, "unsignedInt": {Signed, "0", "4294967295"},
	"long": {Signed, "-9223372036854775808", "9223372036854775807"}, "unsignedLong": {Signed, "0", "18446744073709551615"},
}

// Link resolves the names in a set of namespaces.
func Link(namespaces []Namespace) (*Schema, error) {
	s := &Schema{
		Namespaces: namespaces, Types: map[string]*Type{}, globals: map[string]*Element{},
		uris: map[string]string{"xs": XSD}, locals: map[*Particle]*Element{},
	}
	for name, b := range builtins {
		s.Types["xs:"+name] = &Type{TypeDecl: TypeDecl{Name: "xs:" + name, Min: b.min, Max: b.max}, Builtin: name, Kind: b.kind, schema: s}
	}
	for _, ns := range namespaces {
		s.uris[ns.Prefix] = ns.URI
		for _, decl := range ns.Types {
			s.Types[decl.Name] = &Type{TypeDecl: decl, schema: s}
		}
	}
	if err := s.linkGlobals(); err != nil {
		return nil, err
	}
	done := map[*Type]bool{}
	for _, t := range s.Types {
		if err := s.linkType(t, done); err != nil {
			return nil, fmt.Errorf("type %s: %w", t.Name, err)
		}
	}
	return s, nil
}

func (s *Schema) linkGlobals() error {
	heads := map[*Element]string{}
	for _, ns := range s.Namespaces {
		for _, p := range ns.Elements {
			e := &Element{Name: s.expand(p.Name), Key: p.Name, Type: s.Types[p.Type], Abstract: p.Abstract}
			if e.Type == nil {
				return fmt.Errorf("element %s: unknown type %q", p.Name, p.Type)
			}
			s.globals[p.Name], heads[e] = e, p.Head
			s.Globals = append(s.Globals, e)
		}
	}
	slices.SortFunc(s.Globals, byName)
	for e, head := range heads {
		if e.Head = s.globals[head]; e.Head == nil && head != "" {
			return fmt.Errorf("element %s: unknown substitution group %s", e.Key, head)
		}
	}
	for _, e := range s.Globals {
		for head := e; head != nil; head = head.Head {
			if slices.Contains(head.Group, e) {
				return fmt.Errorf("element %s: circular substitution group", e.Key)
			}
			head.Group = append(head.Group, e)
		}
	}
	return nil
}

func (s *Schema) linkType(t *Type, done map[*Type]bool) error {
	if done[t] {
		return nil
	}
	done[t] = true
	for _, own := range [][]Particle{t.Attrs, t.Content} {
		if err := s.linkParticles(t, own); err != nil {
			return err
		}
	}
	if t.Base != "" {
		if t.Parent = s.Types[t.Base]; t.Parent == nil {
			return fmt.Errorf("unknown base %s", t.Base)
		}
		if err := s.linkType(t.Parent, done); err != nil {
			return err
		}
		t.inherit()
	}
	t.represent()
	t.Slots = t.slots()
	return nil
}

func (s *Schema) linkParticles(t *Type, particles []Particle) error {
	for i := range particles {
		switch p := &particles[i]; p.Term {
		case Local:
			e := &Element{Name: s.expand(p.Name), Key: t.Name + "/" + p.Name, Type: s.Types[p.Type]}
			if e.Type == nil {
				return fmt.Errorf("%s: unknown type %q", p.Name, p.Type)
			}
			e.Group, s.locals[p] = []*Element{e}, e
		case Ref:
			if s.locals[p] = s.globals[p.Name]; s.locals[p] == nil {
				return fmt.Errorf("unknown element %s", p.Name)
			}
		default:
			if err := s.linkParticles(t, p.Items); err != nil {
				return err
			}
		}
	}
	return nil
}

func (t *Type) inherit() {
	p := t.Parent
	t.Builtin, t.Kind = p.Builtin, p.Kind
	t.MinLen, t.MaxLen = cmp.Or(t.MinLen, p.MinLen), cmp.Or(t.MaxLen, p.MaxLen)
	t.Min, t.Max = cmp.Or(t.Min, p.Min), cmp.Or(t.Max, p.Max)
	if t.Enum == nil {
		t.Enum = p.Enum
	}
}

// represent picks the representation that the facets call for (7.1.5 and 7.2).
func (t *Type) represent() {
	t.Low, _ = new(big.Int).SetString(t.Min, 10)
	t.High, _ = new(big.Int).SetString(t.Max, 10)
	if t.Enum != nil {
		t.Kind, t.Width = Enum, Width(len(t.Enum))
		return
	}
	if t.Low == nil {
		return
	}
	if t.Low.Sign() >= 0 {
		t.Kind = Unsigned
	}
	if t.High != nil {
		if span := new(big.Int).Sub(t.High, t.Low); span.Cmp(big.NewInt(4096)) < 0 {
			t.Kind, t.Width = Bounded, Width(int(span.Int64())+1)
		}
	}
}

// Width is the number of bits that tell n things apart.
func Width(n int) uint { return uint(bits.Len(uint(max(n, 1) - 1))) }

func (s *Schema) expand(name string) xml.Name {
	if prefix, local, ok := strings.Cut(name, ":"); ok {
		return xml.Name{Space: s.uris[prefix], Local: local}
	}
	return xml.Name{Local: name}
}

// Prefix returns the prefix of one of the schema's namespaces, or "".
func (s *Schema) Prefix(uri string) string {
	for prefix, u := range s.uris {
		if u == uri {
			return prefix
		}
	}
	return ""
}

// Global returns the global element of that name, or nil.
func (s *Schema) Global(name xml.Name) *Element {
	if i, ok := slices.BinarySearchFunc(s.Globals, &Element{Name: name}, byName); ok {
		return s.Globals[i]
	}
	return nil
}

// Body returns the slot for the message within V2G_Message, and that element. Both are nil in a set without one.
func (s *Schema) Body() (*Slot, *Element) {
	root := s.globals["d:V2G_Message"]
	if root == nil {
		return nil, nil
	}
	return &root.Type.Slots[1].Alts[0].Type.Slots[0], root
}

// Messages returns the requests and responses, sorted by name.
func (s *Schema) Messages() []*Element {
	return slices.DeleteFunc(slices.Clone(s.Globals), func(e *Element) bool {
		return !strings.HasSuffix(e.Name.Local, "Req") && !strings.HasSuffix(e.Name.Local, "Res")
	})
}

func byName(a, b *Element) int {
	return cmp.Or(cmp.Compare(a.Name.Local, b.Name.Local), cmp.Compare(a.Name.Space, b.Name.Space))
}
