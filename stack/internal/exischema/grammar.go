package exischema

import (
	"cmp"
	"fmt"
	"slices"
)

// An Event is the terminal of a production. The constants are in event code order (EXI 1.0, 8.5.4.3).
type Event uint8

// The events.
const (
	Attr Event = iota
	AnyAttr
	Start
	AnyStart
	End
	Chars

	// These occur only among the undeclared productions.
	XSIType
	XSINil
	UntypedAttr
	UntypedChars
)

// A Production is one way on from a state.
type Production struct {
	Event   Event
	Element *Element // of Attr and Start
	Type    *Type    // of Chars; nil when untyped
	Next    *State
}

// A State is a non-terminal of a normalised, non-strict element grammar.
type State struct {
	Declared []Production
	// Undeclared are the second-level productions (8.5.4.4.1), behind the event code len(Declared).
	Undeclared []Event
	// Content is where undeclared elements and characters lead.
	Content *State
}

// Attrs returns how many of the declared productions are named attributes. They come first.
func (s *State) Attrs() int {
	n := 0
	for n < len(s.Declared) && s.Declared[n].Event == Attr {
		n++
	}
	return n
}

func (s *State) addUndeclared(first, inTag bool) {
	if !slices.ContainsFunc(s.Declared, func(p Production) bool { return p.Event == End }) {
		s.Undeclared = append(s.Undeclared, End)
	}
	if first {
		s.Undeclared = append(s.Undeclared, XSIType, XSINil)
	}
	if inTag {
		s.Undeclared = append(s.Undeclared, AnyAttr, UntypedAttr)
	}
	s.Undeclared = append(s.Undeclared, AnyStart, UntypedChars)
}

// Grammar returns the first state of the type's grammar.
func (t *Type) Grammar() *State {
	t.once.Do(func() { t.grammar = t.build(false) })
	return t.grammar
}

// EmptyGrammar returns the grammar of an element with xsi:nil: the attributes and no content.
func (t *Type) EmptyGrammar() *State { return t.build(true) }

// A node is a state of the proto-grammar, which still has productions without a terminal.
type node struct {
	id    int
	edges []edge
	empty []*node
}

type edge struct {
	Production
	order int // the particle's place in the schema
	to    *node
}

type builder struct {
	t       *Type
	mixed   bool
	nodes   int
	order   map[*Particle]int
	states  map[string]*State
	content *node
}

func (b *builder) node(edges ...edge) *node {
	b.nodes++
	return &node{id: b.nodes, edges: edges}
}

func (t *Type) build(empty bool) *State {
	b := &builder{t: t, mixed: t.Mixed && !empty, order: map[*Particle]int{}, states: map[string]*State{}}
	next := b.node(edge{Production: Production{Event: End}})
	switch {
	case empty:
	case t.Kind != None:
		next = b.node(edge{Production: Production{Event: Chars, Type: t}, to: next})
	default:
		b.number(t)
		for owner := t; owner != nil; owner = owner.Parent {
			next = b.sequence(owner.Content, next)
		}
	}
	b.content = next
	for _, slot := range slices.Backward(t.Slots) {
		if slot.Role == Attribute {
			n := b.node(edge{Production{Event: Attr, Element: slot.Alts[0]}, -b.nodes, next})
			if slot.Min == 0 {
				n.empty = []*node{next}
			}
			next = n
		}
	}
	return b.state([]*node{next}, true, true)
}

func (b *builder) number(t *Type) {
	if t.Parent != nil {
		b.number(t.Parent)
	}
	walk(t.Content, func(p *Particle) { b.order[p] = len(b.order) })
}

func walk(particles []Particle, visit func(*Particle)) {
	for i := range particles {
		visit(&particles[i])
		walk(particles[i].Items, visit)
	}
}

func (b *builder) sequence(particles []Particle, next *node) *node {
	for i := len(particles) - 1; i >= 0; i-- {
		next = b.particle(&particles[i], next)
	}
	return next
}

func (b *builder) particle(p *Particle, exit *node) *node {
	next := exit
	if p.Max == Unbounded {
		next = b.node()
		next.empty = []*node{b.term(p, next), exit}
	}
	for range p.Max - p.Min {
		n := b.node()
		n.empty = []*node{b.term(p, next), exit}
		next = n
	}
	for range p.Min {
		next = b.term(p, next)
	}
	return next
}

func (b *builder) term(p *Particle, next *node) *node {
	if p.Term == Sequence {
		return b.sequence(p.Items, next)
	}
	n := b.node()
	switch p.Term {
	case Choice:
		for i := range p.Items {
			n.empty = append(n.empty, b.particle(&p.Items[i], next))
		}
	case Wildcard:
		n.edges = []edge{{Production: Production{Event: AnyStart}, to: next}}
	default:
		for _, e := range b.t.schema.locals[p].Group {
			n.edges = append(n.edges, edge{Production{Event: Start, Element: e}, b.order[p], next})
		}
	}
	return n
}

// closure returns the nodes that can be reached without an event.
func closure(nodes []*node) []*node {
	all := slices.Clone(nodes)
	for i := 0; i < len(all); i++ {
		for _, n := range all[i].empty {
			if !slices.Contains(all, n) {
				all = append(all, n)
			}
		}
	}
	return all
}

// state normalises a set of nodes (8.5.4.2): productions with the same terminal become one.
func (b *builder) state(nodes []*node, first, inTag bool) *State {
	all := closure(nodes)
	var ids []int
	var edges []edge
	for _, n := range all {
		ids, edges = append(ids, n.id), append(edges, n.edges...)
	}
	slices.Sort(ids)
	key := fmt.Sprint(ids, first, inTag)
	if s := b.states[key]; s != nil {
		return s
	}
	s := new(State)
	b.states[key], s.Content = s, s
	if inTag {
		s.Content = b.state([]*node{b.content}, false, false)
	}
	slices.SortStableFunc(edges, func(x, y edge) int { return cmp.Or(cmp.Compare(x.Event, y.Event), cmp.Compare(x.order, y.order)) })
	for len(edges) > 0 {
		p := edges[0].Production
		var targets []*node
		edges = slices.DeleteFunc(edges, func(e edge) bool {
			same := e.Event == p.Event && (p.Element == nil || e.Element.Name == p.Element.Name)
			if same && !slices.Contains(targets, e.to) {
				targets = append(targets, e.to)
			}
			return same
		})
		if p.Event != End {
			p.Next = b.state(targets, false, p.Event == Attr)
		}
		s.Declared = append(s.Declared, p)
	}
	if b.mixed && (!inTag || slices.Contains(all, b.content)) {
		s.Declared = append(s.Declared, Production{Event: Chars, Next: s.Content})
	}
	s.addUndeclared(first, inTag)
	return s
}
