// Package exi reads and writes the EXI streams of V2G communication: schema-informed, bit-packed and non-strict.
// A [Codec] gives a stream either as a typed [Message], which is fast, or as a tree of [Element], which holds anything
// that the format can carry and can be edited by path, checked against the schema, and turned into XML and back.
package exi

import (
	"fmt"
	"slices"
	"sync"

	"v2gbench/stack/internal/exibits"
	"v2gbench/stack/internal/exischema"
)

// The limits on what is decoded or parsed.
const (
	MaxSize     = 1 << 20 // bytes of a stream
	maxDepth    = 64      // nested elements
	maxElements = 1 << 18 // elements, attributes and pieces of text in a tree
	MaxXMLSize  = 1 << 25 // bytes of an XML document, and of the names and text in a tree
)

// A Message is a request or response of any schema set, with its header.
type Message interface {
	// Name is the name of the message's element, such as "CurrentDemandReq".
	Name() string
	// Schema is the name of the set that declares the message, such as "iso20-dc".
	Schema() string
	// GetSessionID gives nil, and SetSessionID does nothing, in the handshake, which has no header.
	GetSessionID() []byte
	SetSessionID(id []byte)
}

// A Response is a message with a response code.
type Response interface {
	Message
	// GetResponseCode gives the code as the schema spells it.
	GetResponseCode() string
	// SetResponseCode reports false, and changes nothing, if the message's schema has no such code.
	SetResponseCode(code string) bool
}

// A Grammar says what a stream holds.
type Grammar uint8

// Messages are documents. What is signed is a fragment.
const (
	Document Grammar = iota
	Fragment
)

// An Error says where a stream could not be decoded.
type Error struct {
	Bit    int    // counted from the start of the stream
	Path   string // of the element that was open, if any
	Reason string
}

func (e *Error) Error() string {
	if e.Path == "" {
		return fmt.Sprintf("bit %d: %s", e.Bit, e.Reason)
	}
	return fmt.Sprintf("bit %d, in %s: %s", e.Bit, e.Path, e.Reason)
}

// A Codec reads and writes one schema set. It is safe for concurrent use.
type Codec struct {
	def    *exischema.Definition[Message]
	schema func() *exischema.Schema
}

// NewCodec is for the generated packages, each of which has a variable Codec.
func NewCodec(def *exischema.Definition[Message], imports ...*Codec) *Codec {
	return &Codec{def: def, schema: sync.OnceValue(func() *exischema.Schema {
		namespaces := slices.Clone(def.Declares)
		for _, c := range imports {
			for _, ns := range c.def.Declares {
				if slices.Contains(def.Uses, ns.Prefix) {
					namespaces = append(namespaces, ns)
				}
			}
		}
		schema, err := exischema.Link(namespaces)
		if err != nil {
			panic(err) // the generator linked the same declarations
		}
		return schema
	})}
}

// Name returns the name of the schema set, such as "iso2".
func (c *Codec) Name() string { return c.def.Name }

// Namespace returns the namespace by which the handshake names the set.
func (c *Codec) Namespace() string { return c.def.Namespace }

// PayloadType returns the V2GTP payload type of the set's messages, or 0 if it has none.
func (c *Codec) PayloadType() uint16 { return c.def.PayloadType }

// Messages returns the names of the set's requests and responses.
func (c *Codec) Messages() []string {
	var names []string
	for _, e := range c.schema().Messages() {
		names = append(names, e.Name.Local)
	}
	return names
}

// Decode reads a message, which shares no memory with data. Bytes after its end are ignored. A value past a schema limit
// is taken if its Go type can hold it. The error is an [*Error].
// It meets V2G2-097, V2G2-098, V2G2-099, V2G2-100, V2G2-101, V2G2-102, V2G2-171, V2G2-600, V2G2-809.
func (c *Codec) Decode(data []byte) (Message, error) { return c.decode(data, nil) }

func (c *Codec) decode(data []byte, pool *exibits.Pool) (Message, error) {
	if len(data) <= MaxSize {
		if m, _ := c.def.Decode(data, pool); m != nil {
			return m, nil
		}
	}
	root, err := c.DecodeElement(data, Document)
	if err != nil {
		return nil, err
	}
	return c.Message(root)
}

// DecodeChecked is Decode and Check in one, and as fast as Decode for a valid message. A stream that is well formed but
// does not fit the Go types gives both its violations and an error.
func (c *Codec) DecodeChecked(data []byte) (Message, []Violation, error) {
	if len(data) <= MaxSize {
		if m, suspect := c.def.Decode(data, nil); m != nil && !suspect {
			return m, nil, nil
		}
	}
	root, err := c.DecodeElement(data, Document)
	if err != nil {
		return nil, nil, err
	}
	m, err := c.Message(root)
	return m, c.Check(root), err
}

// A Decoder decodes like a Codec, but into the memory of its earlier messages, so that a charge loop allocates nothing.
// A message, with its slices and pointers, is valid only until the next call; its strings stay valid. The zero Decoder is
// ready for use, by one goroutine at a time.
type Decoder struct{ pool exibits.Pool }

// Decode is [Codec.Decode].
func (d *Decoder) Decode(c *Codec, data []byte) (Message, error) { return c.decode(data, &d.pool) }

// Append appends the stream of a message to buf. Strings, numbers and lists past the schema's limits are written as they
// are. A required list, choice or number that is empty or nil is an error: to leave one out, use [Element.Omit].
func (c *Codec) Append(buf []byte, m Message) ([]byte, error) {
	if out, ok := c.def.Append(buf, m); ok {
		return out, nil
	}
	root, err := c.Element(m)
	if err != nil {
		return buf, err
	}
	return c.AppendElement(buf, root, Document)
}

// Encode returns the stream of a message in a new slice.
func (c *Codec) Encode(m Message) ([]byte, error) { return c.Append(make([]byte, 0, 128), m) }
