package exischema

import (
	"slices"
	"strings"
)

// A Role says what a slot holds.
type Role uint8

// The roles.
const (
	Child     Role = iota // one of Alts
	Attribute             // Alts[0]
	Value                 // the simple content of a type with attributes; Alts[0] gives its type
	Any                   // what a wildcard matches
)

// A Slot is a place in a type's content, and a field of its Go struct.
type Slot struct {
	Role     Role
	Field    string
	Min, Max int
	Alts     []*Element // in event code order
	Head     *Element   // of the substitution group, if the alternatives are one
	Owner    *Type      // the type that declares it
}

// Repeats reports whether the slot is a list.
func (s *Slot) Repeats() bool { return s.Max != 1 }

// Opaque reports whether the type's content is too free for slots to describe: its Go form is a tree of elements.
func (t *Type) Opaque() bool {
	switch t.Name {
	case "ds:KeyInfoType", "ds:ObjectType", "ds:KeyValueType", "ds:X509DataType", "ds:PGPDataType", "ds:SPKIDataType",
		"ds:DSAKeyValueType", "ds:SignaturePropertyType":
		return true
	}
	return false
}

// slots lists the attributes by name and then the content, which is the order of a stream.
func (t *Type) slots() []Slot {
	if !t.Complex {
		return nil
	}
	var attrs, content []Slot
	if t.Parent != nil {
		for _, slot := range t.Parent.Slots {
			if slot.Role == Attribute {
				attrs = append(attrs, slot)
			} else {
				content = append(content, slot)
			}
		}
		if !t.Parent.Complex {
			content = append(content, Slot{Role: Value, Field: "Value", Min: 1, Max: 1, Alts: []*Element{{Type: t.Parent}}, Owner: t})
		}
	}
	for i := range t.Attrs {
		e := t.schema.locals[&t.Attrs[i]]
		attrs = append(attrs, Slot{Role: Attribute, Field: Exported(e.Name.Local), Min: t.Attrs[i].Min, Max: 1, Alts: e.Group, Owner: t})
	}
	slices.SortFunc(attrs, func(a, b Slot) int { return byName(a.Alts[0], b.Alts[0]) })
	return slices.Concat(attrs, content, t.flatten(t.Content))
}

func (t *Type) flatten(particles []Particle) (slots []Slot) {
	for i := range particles {
		p := &particles[i]
		slot := Slot{Min: p.Min, Max: p.Max, Owner: t}
		switch {
		case p.Term == Wildcard:
			slot.Role, slot.Field = Any, "Any"
		case p.Term == Local || p.Term == Ref:
			e := t.schema.locals[p]
			slot.Field, slot.Alts = Exported(e.Name.Local), e.Group
			if len(e.Group) > 1 {
				slot.Head = e
			}
		case p.Term == Sequence && p.Min == 1 && p.Max == 1:
			slots = append(slots, t.flatten(p.Items)...)
			continue
		case p.Term == Choice && p.Max == 1:
			for _, item := range t.flatten(p.Items) {
				slot.Alts = append(slot.Alts, item.Alts...)
			}
			slot.Field = choiceField(slot.Alts)
		default:
			slots = append(slots, repeated(t.flatten(p.Items))...)
			continue
		}
		slots = append(slots, slot)
	}
	return slots
}

// repeated makes a list of each member of a repeating group. The wildcard goes last, as its event code does.
func repeated(slots []Slot) []Slot {
	for i := range slots {
		slots[i].Min, slots[i].Max = 0, Unbounded
	}
	slices.SortStableFunc(slots, func(a, b Slot) int { return int(a.Role) - int(b.Role) })
	return slots
}

// choiceField names a choice by the words that end all its alternatives, as in Dynamic_SEReqControlMode.
func choiceField(alts []*Element) string {
	first := alts[0].Name.Local
	for i, c := range first {
		starts := c >= 'A' && c <= 'Z'
		if starts && !slices.ContainsFunc(alts, func(e *Element) bool { return !strings.HasSuffix(e.Name.Local, first[i:]) }) {
			return first[i:]
		}
	}
	if strings.HasSuffix(first, "Value") {
		return "Value"
	}
	return "Choice"
}

// Exported turns a schema name into an exported Go name.
func Exported(name string) string { return strings.ToUpper(name[:1]) + name[1:] }
