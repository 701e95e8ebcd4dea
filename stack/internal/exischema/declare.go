// Package exischema is the part of XML Schema that the V2G schemas use, and the EXI grammars that follow from it.
// The generator reads XSD files into its declarations and writes them out as Go; the codecs link them on first use.
package exischema

import "v2gbench/stack/internal/exibits"

// Unbounded is the Max of a particle that may repeat without limit.
const Unbounded = -1

// A Namespace holds the declarations of one target namespace. They refer to each other as "prefix:name".
type Namespace struct {
	URI, Prefix string
	Elements    []Particle
	Types       []TypeDecl
}

// A TypeDecl is a simple or complex type as the schema declares it. The name of an anonymous type starts with '#'.
type TypeDecl struct {
	Name, Base               string
	Complex, Abstract, Mixed bool
	Attrs, Content           []Particle
	MinLen, MaxLen           int    // a MaxLen of 0 is no limit
	Min, Max                 string // decimal and inclusive
	Enum                     []string
}

// A Term says what a particle is.
type Term uint8

// The terms. Local also serves for attributes and for the declarations of global elements.
const (
	Local Term = iota
	Ref
	Wildcard
	Sequence
	Choice
)

// A Particle is an element, an attribute, a wildcard or a group, with how often it may occur.
type Particle struct {
	Term       Term
	Name, Type string
	Min, Max   int
	Items      []Particle
	Head       string // of the substitution group
	Abstract   bool
}

// A Definition is all that the generator writes about one schema set.
type Definition[Message any] struct {
	Name, Namespace string
	PayloadType     uint16
	Declares        []Namespace
	Uses            []string // the prefixes of the set's namespaces, wherever they are declared

	// GoTypes has a value of the Go type of each message and of each alternative of a slot, under its Element.Key.
	GoTypes map[string]any

	// Decode and Append are the generated fast paths. They take only what follows the schema's own productions, and
	// give nil or false for the rest. Suspect is set when a value may break a facet.
	Decode func(data []byte, pool *exibits.Pool) (m Message, suspect bool)
	Append func(buf []byte, m Message) ([]byte, bool)
}
