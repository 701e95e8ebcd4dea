package exi

import (
	"fmt"
	"slices"
	"strings"

	"v2gbench/stack/internal/exischema"
)

// New returns the least message of that name that the schema allows: no optional field, the shortest lists, numbers as
// near zero as they may be, the first value of each enumeration, and the DC alternative where there is one.
func (c *Codec) New(name string) (Message, error) {
	messages := c.schema().Messages()
	i := slices.IndexFunc(messages, func(e *exischema.Element) bool { return e.Name.Local == name })
	if i < 0 {
		return nil, fmt.Errorf("%s has no message %q%s", c.Name(), name, suggest(name, c.Messages()))
	}
	root := minimal(messages[i])
	if _, envelope := c.schema().Body(); envelope != nil {
		message := root
		root = minimal(envelope)
		root.Children[1].Children = []*Element{message}
	}
	return c.Message(root)
}

func minimal(decl *exischema.Element) *Element {
	e := &Element{Name: decl.Name, Text: minimalValue(decl.Type)}
	for _, slot := range decl.Type.Slots {
		for range slot.Min {
			switch slot.Role {
			case exischema.Attribute:
				text := minimalValue(slot.Alts[0].Type)
				if strings.HasPrefix(slot.Alts[0].Type.Builtin, "ID") {
					text = decl.Name.Local // an Id must be a name, and unique
				}
				e.setAttr(slot.Alts[0].Name, text)
			case exischema.Child:
				e.Children = append(e.Children, minimalAlternative(slot.Alts))
			}
		}
	}
	return e
}

func minimalAlternative(alts []*exischema.Element) (least *Element) {
	for _, alt := range alts {
		if alt.Abstract || alt.Type.Abstract {
			continue
		}
		e := minimal(alt)
		if strings.HasPrefix(alt.Name.Local, "DC_") {
			return e
		}
		// BPT_X and DER_X extend X.
		if least == nil || len(e.Children) < len(least.Children) || strings.HasSuffix(least.Name.Local, alt.Name.Local) {
			least = e
		}
	}
	return least
}

func minimalValue(t *exischema.Type) string {
	switch t.Kind {
	case exischema.None:
		return ""
	case exischema.String:
		return strings.Repeat("0", max(t.MinLen, 1))
	case exischema.Hex, exischema.Base64:
		return formatOctets(t, make([]byte, max(t.MinLen, 1)))
	case exischema.Boolean:
		return "false"
	case exischema.Enum:
		return t.Enum[0]
	}
	if t.Low != nil && t.Low.Sign() > 0 {
		return t.Min
	}
	return "0"
}
