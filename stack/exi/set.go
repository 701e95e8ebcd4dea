package exi

import (
	"encoding/xml"
	"errors"
	"fmt"
	"slices"

	"v2gbench/stack/internal/exischema"
)

// Set stores a value at a path, whether or not the schema allows the value. A field that the schema has but the tree
// lacks is added, with the least content that makes its parents valid: an optional field, another alternative of a
// choice, or an entry past the end of a list, which is filled up with copies of its last entry. An element that holds
// other fields takes only the empty value, which adds it.
func (c *Codec) Set(root *Element, path, text string) error {
	s, err := root.find(path)
	if errors.Is(err, ErrAbsent) {
		s, err = c.add(root, path, text)
	}
	switch {
	case err != nil:
		return err
	case s.attr >= 0:
		s.e.Attrs[s.attr].Value = text
	case len(s.e.Children) == 0:
		s.e.Text = text
	case text != "":
		return noValue(s.path(), s.e.Children[0].Name.Local)
	}
	return nil
}

func noValue(path, field string) error {
	return fmt.Errorf("%s holds fields, such as %s, and no value", path, field)
}

// CheckPath returns nil if a path names a field that the message can have, and else an error with the nearest that does.
func (c *Codec) CheckPath(message, path string) error {
	m, err := c.New(message)
	if err != nil {
		return err
	}
	root, err := c.Element(m)
	if err != nil {
		return err
	}
	want, err := parsePath(path)
	if err != nil {
		return err
	}
	if routes, ends := c.routes(root, want); len(routes) == 0 {
		return fmt.Errorf("%w: %s%s", ErrAbsent, clip(path), suggest(path, ends))
	}
	return nil
}

// A hop is one step of a way down the schema.
type hop struct {
	pathStep
	parent *exischema.Type
	slot   int
	decl   *exischema.Element
}

// A route leads to a field that may not be there yet.
type route struct {
	hops []hop
	cost int // how much of the tree must change
}

func (r route) steps() []pathStep {
	steps := make([]pathStep, len(r.hops))
	for i, h := range r.hops {
		steps[i] = pathStep{h.name, -1}
	}
	return steps
}

// routes returns the ways through the schema that end as wanted, and the ends of all the others.
func (c *Codec) routes(root *Element, want []pathStep) (found []route, ends []string) {
	names := route{hops: make([]hop, len(want))}
	for i, s := range want {
		names.hops[i].pathStep = s
	}
	body, _ := c.schema().Body()
	var descend func(r route, e *Element)
	descend = func(r route, e *Element) {
		if steps := r.steps(); endsWith(steps, names.steps()) {
			found = append(found, route{slices.Clone(r.hops), r.cost})
		} else {
			ends = append(ends, formatPath(steps[max(len(steps)-len(want), 0):]))
		}
		t := r.hops[len(r.hops)-1].decl.Type
		for i := range t.Slots {
			slot := &t.Slots[i]
			for _, alt := range slot.Alts {
				child, cost := occupant(e, slot, alt)
				if slot.Role != exischema.Value && !t.Opaque() && (slot != body || child != nil) {
					descend(route{append(r.hops, hop{pathStep{alt.Name.Local, -1}, t, i, alt}), r.cost + cost}, child)
				}
			}
		}
	}
	for _, decl := range c.roots(root) {
		descend(route{hops: []hop{{pathStep: pathStep{root.Name.Local, -1}, decl: decl}}}, root)
	}
	return found, ends
}

// occupant returns the first child that is alt, or else the cost of adding it. Ousting another alternative costs most.
func occupant(e *Element, slot *exischema.Slot, alt *exischema.Element) (*Element, int) {
	cost := 1
	if e != nil {
		for _, child := range e.Children {
			if child.Name == alt.Name {
				return child, 0
			}
			if alternative(slot, child) != nil {
				cost = maxDepth
			}
		}
	}
	return nil, cost
}

// add makes the field at a path, if one route to it changes less than any other.
func (c *Codec) add(root *Element, path, text string) (spot, error) {
	want, _ := parsePath(path)
	routes, ends := c.routes(root, want)
	if len(routes) == 0 {
		return spot{}, fmt.Errorf("%w: %s%s", ErrAbsent, clip(path), suggest(path, ends))
	}
	slices.SortStableFunc(routes, func(a, b route) int { return a.cost - b.cost })
	best := routes[0]
	if len(routes) > 1 && routes[1].cost == best.cost {
		return spot{}, ambiguous(path, len(routes), formatPath(best.steps()), formatPath(routes[1].steps()))
	}
	if t := best.hops[len(best.hops)-1].decl.Type; t.Kind == exischema.None && len(t.Slots) > 0 && text != "" {
		return spot{}, noValue(formatPath(best.steps()), t.Slots[len(t.Slots)-1].Field)
	}
	for i, s := range want {
		best.hops[len(best.hops)-len(want)+i].index = s.index
	}
	s := spot{steps: best.steps(), e: root, attr: -1}
	for _, h := range best.hops[1:] {
		var err error
		if h.parent.Slots[h.slot].Role == exischema.Attribute {
			if s.attr = slices.IndexFunc(s.e.Attrs, func(a xml.Attr) bool { return a.Name == h.decl.Name }); s.attr < 0 {
				s.attr = len(s.e.Attrs)
				s.e.setAttr(h.decl.Name, "")
			}
		} else if s.e, err = h.take(s.e); err != nil {
			return s, err
		}
	}
	return s, nil
}

// take returns the child that the hop leads to, adding what is missing.
func (h hop) take(e *Element) (*Element, error) {
	slot := &h.parent.Slots[h.slot]
	e.Children = slices.DeleteFunc(e.Children, func(c *Element) bool { return c.Name != h.decl.Name && alternative(slot, c) != nil })
	var entries []*Element
	at := 0
	for n, child := range e.Children {
		if child.Name == h.decl.Name {
			entries = append(entries, child)
		}
		if i, _ := place(h.parent, exischema.Child, child); i <= h.slot {
			at = n + 1
		}
	}
	if h.index < 0 && len(entries) > 1 {
		return nil, fmt.Errorf("%s has %d entries; say which, as in %[1]s[0]", h.name, len(entries))
	}
	index, had := max(h.index, 0), len(entries)
	if had == 0 {
		entries = append(entries, minimal(h.decl))
	}
	last := entries[len(entries)-1]
	if (index+1-len(entries))*len(last.Fields()) > maxElements {
		return nil, fmt.Errorf("%s would make more than %d elements", h.pathStep, maxElements)
	}
	for len(entries) <= index {
		entries = append(entries, last.clone())
	}
	e.Children = slices.Insert(e.Children, at, entries[had:]...)
	return entries[index], nil
}

func (e *Element) clone() *Element {
	c := &Element{Name: e.Name, Attrs: slices.Clone(e.Attrs), Text: e.Text}
	for _, child := range e.Children {
		c.Children = append(c.Children, child.clone())
	}
	return c
}
