package wire

import (
	"errors"
	"fmt"

	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	"v2gbench/stack/v2gtp"
)

// A Decoder reads the payload of a frame. It names the schema set that it tried, also when it fails.
type Decoder func(t v2gtp.PayloadType, payload []byte) (m exi.Message, schema string, err error)

// Only returns the decoder for a protocol of one schema set. Other payload types are ignored (V2G2-092, V2G2-800).
func Only(codec *exi.Codec) Decoder {
	return func(t v2gtp.PayloadType, payload []byte) (exi.Message, string, error) {
		if uint16(t) != codec.PayloadType() {
			return nil, "", fmt.Errorf("payload type %v is not in use", t)
		}
		m, err := codec.Decode(payload)
		return m, codec.Name(), err
	}
}

func decode(d Decoder, frame *stack.Frame, payload []byte) {
	var m exi.Message
	if m, frame.Schema, frame.Err = d(frame.Type, payload); frame.Err == nil {
		frame.Message, frame.Name = m, m.Name()
	}
}

func encode(out *stack.Outgoing) error {
	codec := message.ByName(out.Schema)
	if codec == nil || out.Message == nil {
		return stack.Errorf(stack.ErrLocal, "encode %s: no message, or no schema set %q", out.Name, out.Schema)
	}
	wire, err := codec.Append(make([]byte, v2gtp.HeaderLen, 128), out.Message)
	if err != nil {
		return stack.Errorf(stack.ErrLocal, "encode %s: %w", out.Name, err)
	}
	v2gtp.Header{Type: out.Type, Length: uint32(len(wire) - v2gtp.HeaderLen)}.Append(wire[:0])
	out.Wire = wire
	return nil
}

// applyFields makes the changes that the configuration has for this message.
func applyFields(out *stack.Outgoing, codec *exi.Codec, fields []stack.Field) (err error) {
	var root *exi.Element
	for _, f := range fields {
		if f.Message != out.Name || f.Schema != "" && f.Schema != out.Schema {
			continue
		}
		if root == nil {
			if root, err = codec.Element(out.Message); err != nil {
				return stack.Errorf(stack.ErrLocal, "%s: %w", out.Name, err)
			}
		}
		if !f.Omit {
			err = codec.Set(root, f.Path, f.Value)
		} else if err = root.Omit(f.Path); errors.Is(err, exi.ErrAbsent) {
			err = nil
		}
		if err != nil {
			return stack.Errorf(stack.ErrLocal, "field %s of %s: %w", f.Path, out.Name, err)
		}
	}
	if root != nil {
		if out.Message, err = codec.Message(root); err != nil {
			return stack.Errorf(stack.ErrLocal, "%s with the configured fields: %w", out.Name, err)
		}
	}
	return nil
}
