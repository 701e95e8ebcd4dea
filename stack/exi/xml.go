package exi

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/encoding/charmap"
	unicodeenc "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"v2gbench/stack/internal/exischema"
)

// controlPictures is where Unicode has a symbol for each control character. XML cannot hold the characters themselves.
const controlPictures = 0x2400

// XML returns a tree as XML with namespaces: on one line, or indented if indent is not empty. A control character that
// XML cannot hold is shown as its symbol, U+2400 for NUL, which [ParseXML] turns back.
func (c *Codec) XML(root *Element, indent string) string {
	p := printer{schema: c.schema(), prefixes: map[string]string{"": "", exischema.XML: "xml"}}
	root.visitNames(p.declare)
	p.element(root, "\n", indent)
	return p.out.String()
}

func (e *Element) visitNames(f func(xml.Name)) {
	f(e.Name)
	for _, a := range e.Attrs {
		if f(a.Name); a.Name == xsiType {
			f(parseQName(a.Value))
		}
	}
	for _, child := range e.Children {
		child.visitNames(f)
	}
}

type printer struct {
	schema   *exischema.Schema
	out      strings.Builder
	prefixes map[string]string
	pending  []string // the namespaces that the root is to declare
}

func (p *printer) declare(name xml.Name) {
	if _, known := p.prefixes[name.Space]; known {
		return
	}
	prefix := p.schema.Prefix(name.Space)
	if name.Space == exischema.XSI {
		prefix = "xsi"
	} else if prefix == "" {
		prefix = "ns" + strconv.Itoa(len(p.pending))
	}
	p.prefixes[name.Space], p.pending = prefix, append(p.pending, name.Space)
}

func (p *printer) name(name xml.Name) string {
	if name.Space == "" {
		return name.Local
	}
	return p.prefixes[name.Space] + ":" + name.Local
}

func (p *printer) attribute(name, text string) {
	p.out.WriteString(" " + name + `="`)
	p.text(text)
	p.out.WriteByte('"')
}

func (p *printer) element(e *Element, newline, indent string) {
	if e.isText() {
		p.text(e.Text)
		return
	}
	name := p.name(e.Name)
	p.out.WriteString("<" + name)
	for _, uri := range p.pending {
		p.attribute("xmlns:"+p.prefixes[uri], uri)
	}
	p.pending = nil
	for _, a := range e.Attrs {
		if a.Name == xsiType {
			a.Value = p.name(parseQName(a.Value))
		}
		p.attribute(p.name(a.Name), a.Value)
	}
	if e.Text == "" && len(e.Children) == 0 {
		p.out.WriteString("/>")
		return
	}
	p.out.WriteByte('>')
	p.text(e.Text)
	if indent == "" || len(e.Children) == 0 || slices.ContainsFunc(e.Children, (*Element).isText) {
		newline, indent = "", ""
	}
	for _, child := range e.Children {
		p.out.WriteString(newline + indent)
		p.element(child, newline+indent, indent)
	}
	p.out.WriteString(newline + "</" + name + ">")
}

var entities = map[rune]string{'<': "&lt;", '>': "&gt;", '&': "&amp;", '"': "&quot;"}

func (p *printer) text(text string) {
	for _, r := range text {
		switch {
		case r <= '>' && entities[r] != "":
			p.out.WriteString(entities[r])
		case forbidden(r):
			p.out.WriteRune(controlPictures + r)
		case r == 0xfffe || r == 0xffff:
			p.out.WriteRune(unicode.ReplacementChar)
		case r < ' ' || r > '~' && unicode.In(r, unicode.Cc, unicode.Cf, unicode.Zl, unicode.Zp):
			fmt.Fprintf(&p.out, "&#%d;", r) // these would break the line, or act on a terminal
		default:
			p.out.WriteRune(r)
		}
	}
}

func forbidden(r rune) bool { return r >= 0 && r < ' ' && r != '\t' && r != '\n' && r != '\r' }

func restoreControls(text string) string {
	return strings.Map(func(r rune) rune {
		if forbidden(r - controlPictures) {
			return r - controlPictures
		}
		return r
	}, text)
}

// isName reports whether XML allows a local name.
func isName(name string) bool {
	ascii := true
	for i, r := range name {
		ascii = ascii && r <= unicode.MaxASCII
		if !unicode.IsLetter(r) && r != '_' && (i == 0 || !unicode.IsDigit(r) && !unicode.IsMark(r) && r != '-' && r != '.' && r != '·') {
			return false
		}
	}
	if ascii {
		return name != ""
	}
	// XML parsers take fewer letters than Unicode has.
	_, err := xml.NewDecoder(strings.NewReader("<" + name + "/>")).Token()
	return err == nil
}

// ParseXML reads one XML document: in UTF-8, in UTF-16 with a byte-order mark, or in the encoding that it declares.
// White space between elements, comments and xsi:schemaLocation are dropped.
func ParseXML(data []byte) (*Element, error) {
	if len(data) > MaxXMLSize {
		return nil, fmt.Errorf("the XML has %d bytes; the limit is %d", len(data), MaxXMLSize)
	}
	text, _, err := transform.Bytes(unicodeenc.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, err
	}
	d := xml.NewDecoder(bytes.NewReader(text))
	d.CharsetReader = func(label string, r io.Reader) (io.Reader, error) {
		if len(text) != len(data) || strings.HasPrefix(strings.ToLower(label), "utf") {
			return r, nil // a byte-order mark outranks the declaration, which could not have been read in UTF-16
		}
		switch strings.ToLower(label) {
		case "us-ascii", "ascii", "iso-8859-1", "latin1", "windows-1252", "cp1252":
			return charmap.Windows1252.NewDecoder().Reader(r), nil
		case "iso-8859-15":
			return charmap.ISO8859_15.NewDecoder().Reader(r), nil
		}
		return nil, errors.New("not supported; save the file as UTF-8")
	}
	var p parser
	for {
		token, err := d.Token()
		if errors.Is(err, io.EOF) && p.root != nil {
			return p.root, nil
		} else if errors.Is(err, io.EOF) {
			err = errors.New("there is no XML element")
		} else if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			err = errors.New(syntax.Msg)
		} else if err == nil {
			err = p.token(token)
		}
		if err != nil {
			line, column := d.InputPos()
			return nil, fmt.Errorf("XML line %d, column %d: %w", line, column, err)
		}
	}
}

type parser struct {
	root   *Element
	open   trail
	scopes [][]xml.Attr
	text   []byte
	nodes  int
}

func (p *parser) token(token xml.Token) error {
	switch token := token.(type) {
	case xml.CharData:
		if len(p.open) > 0 {
			p.text = append(p.text, token...)
		} else if !blank(string(token)) {
			return fmt.Errorf("text outside the root element: %q", clip(strings.TrimSpace(string(token))))
		}
	case xml.StartElement:
		return p.start(token)
	case xml.EndElement:
		last := len(p.open) - 1
		p.flush(len(p.open[last].Children) > 0)
		p.open[last].settle()
		p.open, p.scopes = p.open[:last], p.scopes[:last]
	}
	return nil
}

// flush adds the text that has gathered to the open element.
func (p *parser) flush(besideElement bool) {
	if text := string(p.text); text != "" && (!besideElement || !blank(text)) {
		e := p.open[len(p.open)-1]
		e.Children = append(e.Children, &Element{Text: restoreControls(text)})
	}
	p.text = p.text[:0]
}

func (p *parser) start(token xml.StartElement) error {
	p.nodes += 1 + len(token.Attr)
	e := &Element{Name: token.Name}
	switch {
	case len(p.open) == maxDepth:
		return fmt.Errorf("elements nested more than %d deep", maxDepth)
	case p.nodes > maxElements || len(token.Attr) > maxLearned:
		return fmt.Errorf("more than %d elements, or %d attributes on one", maxElements, maxLearned)
	case len(p.open) > 0:
		p.flush(true)
		parent := p.open[len(p.open)-1]
		parent.Children = append(parent.Children, e)
	case p.root != nil:
		return errors.New("a second root element")
	default:
		p.root = e
	}
	p.open, p.scopes = append(p.open, e), append(p.scopes, token.Attr)
	for _, a := range token.Attr {
		switch {
		case a.Name.Space == "xmlns", a.Name == xml.Name{Local: "xmlns"}:
		case slices.ContainsFunc(e.Attrs, func(b xml.Attr) bool { return b.Name == a.Name }):
			return fmt.Errorf("the attribute %s comes twice", clip(a.Name.Local))
		case a.Name == xsiType:
			e.setAttr(a.Name, formatQName(p.resolve(strings.TrimSpace(a.Value))))
		case a.Name.Space != exischema.XSI || !strings.HasSuffix(a.Name.Local, "chemaLocation"):
			e.setAttr(a.Name, restoreControls(a.Value))
		}
	}
	return nil
}

// resolve looks up the prefix of a name in an attribute's value.
func (p *parser) resolve(qname string) xml.Name {
	declaration, local := xml.Name{Local: "xmlns"}, qname
	if prefix, rest, ok := strings.Cut(qname, ":"); ok {
		declaration, local = xml.Name{Space: "xmlns", Local: prefix}, rest
	}
	for _, scope := range slices.Backward(p.scopes) {
		for _, a := range scope {
			if a.Name == declaration {
				return xml.Name{Space: a.Value, Local: local}
			}
		}
	}
	return xml.Name{Local: qname}
}
