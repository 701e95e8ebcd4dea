package exi

import (
	"fmt"
	"math/big"
	"slices"
	"strings"
	"unicode/utf8"

	"v2gbench/stack/internal/exischema"
)

// A Violation is a place where a message breaks its schema.
type Violation struct {
	Path   string // as in a [Field]
	Reason string
	// Undeclared says that only EXI's productions for undeclared content can carry this. Most devices cannot decode those.
	Undeclared bool
}

func (v Violation) String() string { return v.Path + ": " + v.Reason }

// maxViolations keeps a report of a hostile message short.
const maxViolations = 100

// Check returns the first hundred places where a document or fragment breaks the schema: lengths, ranges, enumerations,
// list sizes, and elements or attributes that are missing, unknown, abstract or out of order. It does not check the
// spelling of identifiers and URIs, nor look inside a signature's KeyInfo and Object.
func (c *Codec) Check(root *Element) []Violation {
	var fewest []Violation
	declared := false
	for _, decl := range c.roots(root) {
		var k checker
		if k.element(root, decl); !declared || len(k.found) < len(fewest) {
			fewest, declared = k.found, true
		}
	}
	if !declared {
		return []Violation{{root.Name.Local, fmt.Sprintf("%s has no element %s", c.Name(), formatQName(root.Name)), true}}
	}
	return fewest
}

// roots returns the declarations that could be the root's. That of a fragment can have several.
func (c *Codec) roots(root *Element) []*exischema.Element {
	if decl := c.schema().Global(root.Name); decl != nil {
		return []*exischema.Element{decl}
	}
	return slices.DeleteFunc(c.schema().Declarations(root.Name.Local), func(e *exischema.Element) bool { return e.Name != root.Name })
}

type checker struct {
	open  trail
	found []Violation
}

// report notes a violation in the open element, or in its named part.
func (k *checker) report(part, format string, args ...any) { k.note(true, part, format, args...) }

func (k *checker) note(undeclared bool, part, format string, args ...any) {
	if len(k.found) < maxViolations {
		k.found = append(k.found, Violation{join(k.open.String(), clip(part)), fmt.Sprintf(format, args...), undeclared})
	}
}

func (k *checker) element(e *Element, decl *exischema.Element) {
	k.open = append(k.open, e)
	defer func() { k.open = k.open[:len(k.open)-1] }()
	t := decl.Type
	if t.Opaque() {
		return
	}
	if decl.Abstract || t.Abstract {
		k.note(false, "", "is abstract: a member of its substitution group belongs here")
	}
	counts := make([]int, len(t.Slots))
	for _, a := range e.Attrs {
		if i, attr := place(t, exischema.Attribute, &Element{Name: a.Name}); i >= 0 {
			counts[i]++
			k.value(a.Name.Local, attr.Type, a.Value)
		} else if a.Name.Space != exischema.XSI || a.Name == xsiNil {
			k.unknown(t, "attribute", a.Name.Local)
		}
	}
	if t.Kind != exischema.None {
		k.value("", t, e.Text)
	} else if !t.Mixed && (!blank(e.Text) || slices.ContainsFunc(e.Children, func(c *Element) bool { return c.isText() && !blank(c.Text) })) {
		k.report("", "holds text where only elements belong")
	}
	k.children(e, t, counts)
	k.counts(t, counts)
}

func (k *checker) children(e *Element, t *exischema.Type, counts []int) {
	last := 0
	for _, child := range e.Children {
		i, decl := place(t, exischema.Child, child)
		switch {
		case child.isText():
		case i < 0:
			k.unknown(t, "element", child.Name.Local)
		case decl != nil:
			if i < last {
				k.report(child.Name.Local, "must come before %s", t.Slots[last].Field)
			}
			counts[i]++
			last = max(last, i)
			k.element(child, decl)
		}
	}
}

func (k *checker) counts(t *exischema.Type, counts []int) {
	for i, slot := range t.Slots {
		switch n := counts[i]; {
		case slot.Role == exischema.Value:
		case n == 0 && slot.Min > 0:
			k.report(slot.Field, "is missing")
		case n < slot.Min:
			k.report(slot.Field, "has %d of at least %d entries", n, slot.Min)
		case n > slot.Max && slot.Max != exischema.Unbounded:
			k.report(slot.Field, "occurs %d times; the most is %d", n, slot.Max)
		}
	}
}

func (k *checker) unknown(t *exischema.Type, kind, local string) {
	if len(k.found) < maxViolations { // a hint is costly
		k.report(local, "is not an %s of %s%s", kind, k.open[len(k.open)-1].Name.Local, namespaceHint(t, local))
	}
}

// namespaceHint helps with a name that a type does not have.
func namespaceHint(t *exischema.Type, local string) string {
	var names []string
	for _, slot := range t.Slots {
		for _, alt := range slot.Alts {
			if alt.Name.Local == local {
				return fmt.Sprintf("; its namespace must be %q", alt.Name.Space)
			}
			names = append(names, alt.Name.Local)
		}
	}
	return suggest(local, names)
}

func (k *checker) value(part string, t *exischema.Type, text string) {
	_, carried := typed(t, text)
	v, ok := parseValue(t, text)
	if !ok || t.Kind == exischema.Enum && v.number.Cmp(big.NewInt(int64(len(t.Enum)))) >= 0 {
		k.note(!carried, part, "%q is not %s", clip(text), expectation(t))
		return
	}
	length, unit := len(v.octets), "bytes"
	if t.Kind == exischema.String {
		length, unit = utf8.RuneCountInString(text), "characters"
	}
	switch {
	case t.Kind == exischema.Enum:
	case length < t.MinLen:
		k.note(!carried, part, "has %d %s; the least is %d", length, unit, t.MinLen)
	case length > t.MaxLen && t.MaxLen > 0:
		k.note(!carried, part, "has %d %s; the most is %d", length, unit, t.MaxLen)
	case t.Low != nil && v.number.Cmp(t.Low) < 0:
		k.note(!carried, part, "is %s; the least is %s", clip(strings.TrimSpace(text)), t.Min)
	case t.High != nil && v.number.Cmp(t.High) > 0:
		k.note(!carried, part, "is %s; the most is %s", clip(strings.TrimSpace(text)), t.Max)
	}
}
