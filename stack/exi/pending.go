package exi

import (
	"encoding/xml"
	"errors"
)

// An Element is a node of a message's tree.
type Element struct {
	Name     xml.Name
	Attrs    []xml.Attr
	Text     string
	Children []*Element
}

// A Violation is a place where a message breaks its schema.
type Violation struct{ Path, Reason string }

var errPending = errors.New("exi: not implemented yet")

func (c *Codec) DecodeElement([]byte, Grammar) (*Element, error)         { return nil, errPending }
func (c *Codec) AppendElement([]byte, *Element, Grammar) ([]byte, error) { return nil, errPending }
func (c *Codec) Message(*Element) (Message, error)                       { return nil, errPending }
func (c *Codec) Element(Message) (*Element, error)                       { return nil, errPending }
func (c *Codec) New(string) (Message, error)                             { return nil, errPending }
func (c *Codec) Check(*Element) []Violation                              { return nil }
func (c *Codec) EncodeFragment(string, any) ([]byte, error)              { return nil, errPending }
func (c *Codec) XML(*Element, string) string                             { return "" }
func ParseXML([]byte) (*Element, error)                                  { return nil, errPending }
func (e *Element) ByID(string) []*Element                                { return nil }
func (e *Element) Get(string) (string, error)                            { return "", errPending }
func (e *Element) Omit(string) error                                     { return errPending }
func (e *Element) Fields() []Field                                       { return nil }
func (c *Codec) Set(*Element, string, string) error                      { return errPending }

// A Field is a value in a tree.
type Field struct{ Path, Value string }
