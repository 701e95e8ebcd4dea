package exi

import (
	"encoding/xml"
	"slices"
	"strings"
)

// An Element is a node of a message's tree. Values are text, as in XML.
type Element struct {
	Name  xml.Name
	Attrs []xml.Attr
	// Text is the content of an element without children. Text between children is a child without a name.
	Text     string
	Children []*Element

	bit int // where it started in the stream that it was decoded from
}

// ByID returns the elements, this one included, whose Id attribute is id. A signature's reference must find exactly one.
func (e *Element) ByID(id string) []*Element {
	var found []*Element
	if slices.ContainsFunc(e.Attrs, func(a xml.Attr) bool { return a.Name.Local == "Id" && a.Value == id }) {
		found = append(found, e)
	}
	for _, child := range e.Children {
		found = append(found, child.ByID(id)...)
	}
	return found
}

func (e *Element) isText() bool { return e.Name.Local == "" }

// settle moves content that is nothing but text from Children to Text.
func (e *Element) settle() {
	if len(e.Children) == 1 && e.Children[0].isText() {
		e.Text, e.Children = e.Children[0].Text, nil
	} else if !slices.ContainsFunc(e.Children, func(c *Element) bool { return !c.isText() }) {
		var text strings.Builder
		for _, c := range e.Children {
			text.WriteString(c.Text)
		}
		e.Text, e.Children = text.String(), nil
	}
}

// A trail is the elements that are open, from the root down.
type trail []*Element

// String gives the path of the last element as Fields would.
func (t trail) String() string {
	var steps []string
	for i, e := range t {
		if i > 0 {
			steps = append(steps, step(t[i-1], e))
		} else if e.Name.Local != envelopeName || len(t) == 1 {
			steps = append(steps, e.Name.Local)
		}
	}
	return strings.Join(steps, ".")
}

// envelopeName is the root of DIN 70121 and ISO 15118-2 documents. Paths leave it out.
const envelopeName = "V2G_Message"

const xmlSpace = " \t\r\n"

func blank(text string) bool { return strings.Trim(text, xmlSpace) == "" }

// clip shortens a value for an error message.
func clip(text string) string {
	if runes := []rune(text[:min(len(text), 400)]); len(runes) > 60 {
		return string(runes[:60]) + "…"
	}
	return text
}
