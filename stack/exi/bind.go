package exi

import (
	"fmt"
	"math/big"
	"reflect"
	"slices"
	"strings"

	"v2gbench/stack/internal/exischema"
)

// Message turns a tree into a typed message. It fails, with an [*Error], where that would invent or lose something: on a
// missing or unknown element, and on a value that its Go type cannot hold.
func (c *Codec) Message(root *Element) (Message, error) {
	b := binder{Codec: c, open: trail{root}}
	decl := c.schema().Global(root.Name)
	body, envelope := c.schema().Body()
	var m Message
	if decl != nil && (envelope == nil || decl == envelope) && c.def.GoTypes[decl.Key] != nil {
		if envelope != nil {
			m = b.envelope(root, envelope, body)
		} else if m, _ = c.newValue(decl).Interface().(Message); m != nil {
			b.fields(root, decl.Type, reflect.ValueOf(m).Elem())
		}
	}
	if m == nil {
		b.fail("this is not a message of %s", c.Name())
	}
	if b.err != nil {
		return nil, b.err
	}
	return m, nil
}

// newValue returns a pointer to a new value of an element's Go type.
func (c *Codec) newValue(decl *exischema.Element) reflect.Value {
	return reflect.New(reflect.TypeOf(c.def.GoTypes[decl.Key]).Elem())
}

type binder struct {
	*Codec
	open trail
	err  *Error
}

func (b *binder) fail(format string, args ...any) {
	if b.err == nil {
		b.err = &Error{Bit: b.open[len(b.open)-1].bit, Path: b.open.String(), Reason: fmt.Sprintf(format, args...)}
	}
}

func (b *binder) envelope(root *Element, envelope *exischema.Element, body *exischema.Slot) Message {
	parts := envelope.Type.Slots
	if len(root.Children) != 2 || root.Children[0].Name != parts[0].Alts[0].Name || root.Children[1].Name != parts[1].Alts[0].Name {
		b.fail("there must be a Header and a Body")
		return nil
	}
	decl, content := envelope, root.Children[1].Children
	if len(content) > 0 {
		if decl = alternative(body, content[0]); decl == nil || len(content) > 1 {
			b.fail("the Body must hold one message")
			return nil
		}
	}
	m := b.newValue(decl)
	b.element(root.Children[0], parts[0].Alts[0].Type, m.Elem().FieldByName("Header"))
	if b.open = append(b.open, root.Children[1]); len(content) > 0 {
		b.element(content[0], decl.Type, m.Elem())
	}
	return m.Interface().(Message)
}

// alternative returns the slot's declaration for an element, or nil.
func alternative(slot *exischema.Slot, e *Element) *exischema.Element {
	for _, alt := range slot.Alts {
		if alt.Name == e.Name {
			return alt
		}
	}
	return nil
}

// place returns the index of the slot for an element or attribute, with its declaration. A wildcard takes any element.
func place(t *exischema.Type, role exischema.Role, e *Element) (int, *exischema.Element) {
	for i := range t.Slots {
		if decl := alternative(&t.Slots[i], e); decl != nil && t.Slots[i].Role == role {
			return i, decl
		}
	}
	return slices.IndexFunc(t.Slots, func(s exischema.Slot) bool { return s.Role == exischema.Any && role == exischema.Child }), nil
}

func (b *binder) element(e *Element, t *exischema.Type, v reflect.Value) {
	b.open = append(b.open, e)
	switch {
	case t.Opaque():
		v.Set(reflect.ValueOf(e))
	case t.Complex:
		b.fields(e, t, v)
	case len(e.Children) > 0:
		b.fail("elements where a value belongs")
	default:
		b.value(e.Text, t, v)
	}
	b.open = b.open[:len(b.open)-1]
}

func (b *binder) fields(e *Element, t *exischema.Type, v reflect.Value) {
	counts := make([]int, len(t.Slots))
	store := func(role exischema.Role, item *Element) {
		i, decl := place(t, role, item)
		switch {
		case i < 0:
			b.fail("%s does not belong here", clip(item.Name.Local))
		case counts[i] > 0 && !t.Slots[i].Repeats():
			b.fail("more than one %s", t.Slots[i].Field)
		default:
			counts[i]++
			b.store(item, decl, v.FieldByName(t.Slots[i].Field))
		}
	}
	for _, a := range e.Attrs {
		if a.Name.Space != exischema.XSI {
			store(exischema.Attribute, &Element{Name: a.Name, Text: a.Value, bit: e.bit})
		}
	}
	for _, child := range e.Children {
		if !child.isText() || t.Mixed {
			store(exischema.Child, child)
		}
	}
	if t.Mixed && e.Text != "" {
		store(exischema.Child, &Element{Text: e.Text})
	}
	for i, slot := range t.Slots {
		if slot.Role == exischema.Value {
			b.value(e.Text, t, v.FieldByName(slot.Field))
		} else if counts[i] == 0 && slot.Min > 0 {
			b.fail("%s is missing", slot.Field)
		}
	}
}

// store puts an element into a field, whichever form that has.
func (b *binder) store(e *Element, decl *exischema.Element, field reflect.Value) {
	switch {
	case b.err != nil:
	case decl == nil:
		field.Set(reflect.Append(field, reflect.ValueOf(e)))
	case field.Kind() == reflect.Interface:
		v := b.newValue(decl)
		if b.element(e, decl.Type, v.Elem()); !decl.Type.Complex {
			v = v.Elem()
		}
		field.Set(v)
	case isList(field.Type(), decl.Type):
		field.Set(reflect.Append(field, reflect.Zero(field.Type().Elem())))
		b.element(e, decl.Type, field.Index(field.Len()-1))
	case isOptional(field.Type(), decl.Type):
		field.Set(reflect.New(field.Type().Elem()))
		b.element(e, decl.Type, field.Elem())
	default:
		b.element(e, decl.Type, field)
	}
}

func isList(field reflect.Type, t *exischema.Type) bool {
	binary := !t.Complex && (t.Kind == exischema.Hex || t.Kind == exischema.Base64)
	return field.Kind() == reflect.Slice && (!binary || field.Elem().Kind() == reflect.Slice)
}

func isOptional(field reflect.Type, t *exischema.Type) bool {
	return field.Kind() == reflect.Pointer && !t.Opaque() && t.Builtin != "integer"
}

func (b *binder) value(text string, t *exischema.Type, v reflect.Value) {
	parsed, ok := parseValue(t, text)
	switch n := parsed.number; {
	case !ok:
		b.fail("%q is not %s", clip(text), expectation(t))
	case v.Kind() == reflect.String:
		v.SetString(text)
	case v.Kind() == reflect.Slice:
		v.SetBytes(append([]byte{}, parsed.octets...))
	case v.Kind() == reflect.Bool:
		v.SetBool(n.Sign() != 0)
	case v.Kind() == reflect.Pointer:
		v.Set(reflect.ValueOf(n))
	case v.CanInt() && n.IsInt64() && !v.OverflowInt(n.Int64()):
		v.SetInt(n.Int64())
	case v.CanUint() && n.IsUint64() && !v.OverflowUint(n.Uint64()):
		v.SetUint(n.Uint64())
	default:
		b.fail("%s does not fit xs:%s", clip(text), t.Builtin)
	}
}

// Element turns a typed message into a tree.
func (c *Codec) Element(m Message) (*Element, error) {
	v := reflect.ValueOf(m)
	body, envelope := c.schema().Body()
	decl := c.declarationOf(v, c.schema().Globals)
	if decl == nil {
		return nil, fmt.Errorf("%T is nil or not a message of %s", m, c.Name())
	}
	if body == nil {
		return c.tree(decl, v.Elem())
	}
	parts := envelope.Type.Slots
	header, err := c.tree(parts[0].Alts[0], v.Elem().FieldByName("Header"))
	content := &Element{Name: parts[1].Alts[0].Name}
	if err == nil && decl != envelope {
		content.Children = make([]*Element, 1)
		content.Children[0], err = c.tree(decl, v.Elem())
	}
	if err != nil {
		return nil, err
	}
	return &Element{Name: envelope.Name, Children: []*Element{header, content}}, nil
}

// EncodeFragment returns the fragment of the named element, given a pointer to its Go value.
func (c *Codec) EncodeFragment(name string, value any) ([]byte, error) {
	v := reflect.ValueOf(value)
	if v.Kind() == reflect.Pointer && !v.IsNil() {
		for _, decl := range c.schema().Declarations(name) {
			_, typeName, _ := strings.Cut(decl.Type.Name, ":")
			named := v.Elem().Type().Name() == exischema.Exported(typeName) || c.declarationOf(v, []*exischema.Element{decl}) != nil
			if named && decl.Type.Complex && hasFields(v.Elem(), decl.Type) {
				root, err := c.tree(decl, v.Elem())
				if err != nil {
					return nil, err
				}
				return c.AppendElement(nil, root, Fragment)
			}
		}
	}
	return nil, fmt.Errorf("%s has no element %s of type %T", c.Name(), name, value)
}

// hasFields tells a type from its namesake in another set.
func hasFields(v reflect.Value, t *exischema.Type) bool {
	return v.Kind() == reflect.Struct && !slices.ContainsFunc(t.Slots, func(s exischema.Slot) bool { return !v.FieldByName(s.Field).IsValid() })
}

// declarationOf returns the candidate that has the value's Go type, or nil.
func (c *Codec) declarationOf(v reflect.Value, candidates []*exischema.Element) *exischema.Element {
	if !v.IsValid() || v.Kind() == reflect.Pointer && v.IsNil() {
		return nil
	}
	for _, decl := range candidates {
		if t := reflect.TypeOf(c.def.GoTypes[decl.Key]); t != nil && (t == v.Type() || t.Elem() == v.Type()) {
			return decl
		}
	}
	return nil
}

func (c *Codec) tree(decl *exischema.Element, v reflect.Value) (*Element, error) {
	if v.Kind() == reflect.Pointer && v.IsNil() {
		return nil, fmt.Errorf("%s is nil", decl.Name.Local)
	}
	if decl.Type.Opaque() {
		e := *v.Interface().(*Element)
		e.Name = decl.Name
		return &e, nil
	}
	e := &Element{Name: decl.Name}
	if !decl.Type.Complex {
		e.Text = formatValue(decl.Type, v)
	}
	for i := range decl.Type.Slots {
		slot := &decl.Type.Slots[i]
		items, err := c.items(slot, v.FieldByName(slot.Field))
		switch {
		case err != nil:
			return nil, fmt.Errorf("%s.%w", decl.Name.Local, err)
		case len(items) == 0 && slot.Min > 0:
			return nil, fmt.Errorf("%s.%s is required, but nil or empty", decl.Name.Local, slot.Field)
		case slot.Role == exischema.Value:
			e.Text = items[0].Text
		case slot.Role != exischema.Attribute:
			e.Children = append(e.Children, items...)
		case len(items) > 0:
			e.setAttr(items[0].Name, items[0].Text)
		}
	}
	return e, nil
}

// items returns the elements in a field.
func (c *Codec) items(slot *exischema.Slot, field reflect.Value) ([]*Element, error) {
	if slot.Role == exischema.Any {
		return field.Interface().([]*Element), nil
	}
	decl, values := slot.Alts[0], []reflect.Value{field}
	switch {
	case (slot.Min == 0 || field.Kind() == reflect.Interface) && field.IsNil():
		return nil, nil
	case field.Kind() == reflect.Interface:
		if decl = c.declarationOf(field.Elem(), slot.Alts); decl == nil {
			return nil, fmt.Errorf("%s: %s is nil or not of the set %s", slot.Field, field.Elem().Type(), c.Name())
		}
		values[0] = reflect.Indirect(field.Elem())
	case slot.Repeats():
		values = values[:0]
		for i := range field.Len() {
			values = append(values, field.Index(i))
		}
	case isOptional(field.Type(), decl.Type):
		values[0] = field.Elem()
	}
	items := make([]*Element, len(values))
	for i, v := range values {
		var err error
		if items[i], err = c.tree(decl, v); err != nil {
			return nil, err
		}
	}
	return items, nil
}

func formatValue(t *exischema.Type, v reflect.Value) string {
	switch v.Kind() {
	case reflect.Slice:
		return formatOctets(t, v.Bytes())
	case reflect.Pointer:
		return v.Interface().(*big.Int).String()
	}
	return fmt.Sprint(v.Interface())
}
