package script

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"math/big"
	"net/netip"
	"strconv"
	"strings"

	"v2gbench/plc/homeplug"
	"v2gbench/results/timeline"
	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	"v2gbench/stack/v2gtp"
)

// A parcel is a V2G message, an SDP datagram or a SLAC frame, whose fields can be read and changed by name.
type parcel struct {
	layer  timeline.Layer
	name   string
	schema string
	wire   []byte
	root   *exi.Element // of a V2G message, once it is asked for
}

// A span is a field at a fixed place in a datagram or a V2GTP header.
type span struct {
	name         string
	offset, size int
}

var (
	headerSpans = []span{{"V2GTP.Version", 0, 1}, {"V2GTP.InverseVersion", 1, 1}, {"V2GTP.PayloadType", 2, 2}, {"V2GTP.Length", 4, 4}}
	sdpSpans    = map[string][]span{
		stack.SDPRequest:  {{"Security", 8, 1}, {"Transport", 9, 1}},
		stack.SDPResponse: {{"Address", 8, 16}, {"Port", 24, 2}, {"Security", 26, 1}, {"Transport", 27, 1}},
	}
)

func (p *parcel) spans() []span {
	if p.layer == timeline.LayerSLAC {
		return nil
	}
	return append(headerSpans[:len(headerSpans):len(headerSpans)], sdpSpans[p.name]...)
}

func (p *parcel) span(path string) (span, bool) {
	for _, s := range p.spans() {
		if strings.EqualFold(s.name, path) {
			return s, s.offset+s.size <= len(p.wire)
		}
	}
	return span{}, false
}

func (p *parcel) noSpan(path string) error {
	var names []string
	for _, s := range p.spans() {
		names = append(names, s.name)
	}
	return fmt.Errorf("%s has no field %q; there are %s", p.name, path, strings.Join(names, ", "))
}

func isHeader(path string) bool { return strings.HasPrefix(strings.ToUpper(path), "V2GTP.") }

func (p *parcel) tree() (_ *exi.Element, err error) {
	if codec := message.ByName(p.schema); p.root == nil && (codec == nil || len(p.wire) < v2gtp.HeaderLen) {
		return nil, fmt.Errorf("%s does not decode", p.name)
	} else if p.root == nil {
		p.root, err = codec.DecodeElement(p.wire[v2gtp.HeaderLen:], exi.Document)
	}
	return p.root, err
}

// get gives a physical value as one number.
func (p *parcel) get(path string) (string, error) {
	if s, ok := p.span(path); ok {
		return new(big.Int).SetBytes(p.wire[s.offset : s.offset+s.size]).String(), nil
	}
	if p.layer == timeline.LayerSLAC {
		frame, err := homeplug.Parse(p.wire)
		if err != nil {
			return "", err
		}
		return frame.Get(path)
	}
	if p.layer == timeline.LayerSDP || isHeader(path) {
		return "", p.noSpan(path)
	}
	root, err := p.tree()
	if err != nil {
		return "", err
	}
	for _, exponent := range exponents {
		power, err1 := root.Get(path + "." + exponent)
		value, err2 := root.Get(path + ".Value")
		if v, _ := number(value + "e" + power); err1 == nil && err2 == nil {
			return strconv.FormatFloat(v, 'f', -1, 64), nil
		}
	}
	return root.Get(path)
}

// exponents are what DIN 70121 with ISO 15118-2, and ISO 15118-20, call a physical value's power of ten.
var exponents = []string{"Multiplier", "Exponent"}

func (p *parcel) set(path, value string) error {
	if s, ok := p.span(path); ok {
		return p.setSpan(s, value)
	}
	if p.layer == timeline.LayerSLAC {
		frame, err := homeplug.Parse(p.wire)
		if err == nil {
			err = frame.Set(path, value)
			p.wire = frame.Marshal()
		}
		return err
	}
	if p.layer == timeline.LayerSDP || isHeader(path) {
		return p.noSpan(path)
	}
	return p.changeTree(func(codec *exi.Codec, root *exi.Element) error {
		for _, exponent := range exponents {
			if v, ok := number(value); ok && codec.CheckPath(p.name, path+"."+exponent) == nil {
				digits, power := scaled(v)
				return errors.Join(codec.Set(root, path+".Value", digits), codec.Set(root, path+"."+exponent, power))
			}
		}
		return codec.Set(root, path, value)
	})
}

// scaled writes a number in 16 bits and a power of ten.
func scaled(v float64) (digits, power string) {
	exponent := 0
	if v != math.Round(v) {
		exponent = -2
	}
	for math.Abs(v/math.Pow10(exponent)) > math.MaxInt16 {
		exponent++
	}
	return strconv.Itoa(int(math.Round(v / math.Pow10(exponent)))), strconv.Itoa(exponent)
}

func (p *parcel) setSpan(s span, value string) error {
	n, ok := new(big.Int).SetString(value, 0)
	if address, err := netip.ParseAddr(value); err == nil {
		n, ok = new(big.Int).SetBytes(address.AsSlice()), true
	}
	if !ok || n.Sign() < 0 || n.BitLen() > 8*s.size {
		return fmt.Errorf("%s: %q is not a number of %d bits", s.name, value, 8*s.size)
	}
	p.wire = bytes.Clone(p.wire)
	n.FillBytes(p.wire[s.offset : s.offset+s.size])
	return nil
}

func (p *parcel) changeTree(change func(*exi.Codec, *exi.Element) error) error {
	root, err := p.tree()
	if err != nil {
		return err
	}
	codec := message.ByName(p.schema)
	if err := change(codec, root); err != nil {
		return err
	}
	payload, err := codec.AppendElement(nil, root, exi.Document)
	p.repack(payload)
	return err
}

// repack puts another payload behind the header, whose length it mends.
func (p *parcel) repack(payload []byte) {
	wire := v2gtp.Append(nil, 0, payload)
	copy(wire[:4], p.wire)
	p.wire = wire
}

// corrupt spoils a field in a way that doing it again undoes: it inverts bytes, or the low eight bits of a number.
func (p *parcel) corrupt(path string) error {
	value, err := p.get(path)
	if err != nil {
		return err
	}
	_, fixed := p.span(path)
	n, isNumber := new(big.Int).SetString(value, 10)
	digits, notHex := hex.DecodeString(strings.ReplaceAll(value, ":", ""))
	data, notBase64 := base64.StdEncoding.DecodeString(value)
	switch {
	case isNumber && (fixed || len(value) < 6):
		value = n.Xor(n, big.NewInt(0xFF)).String()
	case notHex == nil && len(digits) > 0:
		for i := range digits {
			digits[i] ^= 0xFF
		}
		value = hex.EncodeToString(digits)
	case notBase64 == nil && len(data) > 0:
		data[len(data)-1] ^= 0xFF
		value = base64.StdEncoding.EncodeToString(data)
	default:
		return fmt.Errorf("%s is %q, neither bytes nor a number; use set", path, value)
	}
	return p.set(path, value)
}

// A change is one entry of set, omit or corrupt.
type change struct {
	verb        string // "=", "+=", "omit" or "corrupt"
	path, value string
}

func (c change) String() string {
	if c.verb == "omit" || c.verb == "corrupt" {
		return c.verb + " " + c.path
	}
	return c.path + " " + c.verb + " " + c.value
}

func (p *parcel) apply(c change) error {
	switch {
	case c.verb == "=":
		return p.set(c.path, c.value)
	case c.verb == "corrupt":
		return p.corrupt(c.path)
	case c.verb == "+=":
		text, err := p.get(c.path)
		was, ok := number(text)
		more, _ := number(c.value)
		if err != nil || !ok {
			return fmt.Errorf("%s holds no number to add to", c.path)
		}
		return p.set(c.path, strconv.FormatFloat(was+more, 'f', -1, 64))
	case p.layer != timeline.LayerV2G || isHeader(c.path):
		return fmt.Errorf("%s has a fixed place, and cannot be left out; use truncate", c.path)
	}
	return p.changeTree(func(_ *exi.Codec, root *exi.Element) error {
		if err := root.Omit(c.path); !errors.Is(err, exi.ErrAbsent) {
			return err
		}
		return nil
	})
}

// truncate takes bytes off the end. A V2GTP header stays true, so that it is the payload which is broken.
func (p *parcel) truncate(n int) {
	p.wire, p.root = p.wire[:max(len(p.wire)-n, 0)], nil
	if p.layer != timeline.LayerSLAC && len(p.wire) >= v2gtp.HeaderLen {
		p.repack(p.wire[v2gtp.HeaderLen:])
	}
}

// typed returns a V2G parcel as a session wants it.
func (p *parcel) typed() (exi.Message, error) {
	_, payload, err := v2gtp.Parse(p.wire)
	if codec := message.ByName(p.schema); err == nil && codec != nil {
		return codec.Decode(payload)
	}
	return nil, fmt.Errorf("%s does not decode", p.name)
}

func parcelOf(m exi.Message, codec *exi.Codec) (*parcel, error) {
	payload, err := codec.Encode(m)
	wire := v2gtp.Append(nil, v2gtp.PayloadType(codec.PayloadType()), payload)
	return &parcel{layer: timeline.LayerV2G, name: m.Name(), schema: codec.Name(), wire: wire}, err
}

// frameOf returns an empty SLAC frame of a name, with the addresses and the fields that it shares with another.
func frameOf(name string, like *parcel) *parcel {
	kind, _ := homeplug.ParseMMType(name) // checked with the case
	frame := homeplug.NewFrame(homeplug.MAC{}, homeplug.MAC{}, homeplug.New(kind))
	if frame.Message == nil {
		frame.Message = &homeplug.Raw{MMType: kind}
	}
	if other, err := homeplug.Parse(like.wire); err == nil {
		frame.Dst, frame.Src = other.Dst, other.Src
		for _, field := range other.Fields() {
			_ = frame.Set(field.Name, field.Value) // most are not shared
		}
	}
	return &parcel{layer: timeline.LayerSLAC, name: name, wire: frame.Marshal()}
}
