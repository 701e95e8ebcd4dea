package homeplug

import (
	"encoding/binary"
	"fmt"
	"iter"
	"reflect"
)

// A message's struct is its layout: little-endian integers and byte arrays in wire order. A byte slice takes the rest
// of the frame, or as many bytes as the message's listSize method says. Fields tagged `homeplug:"-"` are not payload.

type listSizer interface{ listSize() int }

func payloadFields(m Message) iter.Seq2[string, reflect.Value] {
	return func(yield func(string, reflect.Value) bool) {
		v := reflect.Indirect(reflect.ValueOf(m))
		if v.Kind() != reflect.Struct {
			return
		}
		for i := range v.NumField() {
			field := v.Type().Field(i)
			if field.Tag == "" && v.Field(i).CanSet() && !yield(field.Name, v.Field(i)) {
				return
			}
		}
	}
}

func appendMessage(b []byte, m Message) []byte {
	for _, v := range payloadFields(m) {
		if v.CanUint() {
			b = binary.LittleEndian.AppendUint64(b, v.Uint())[:len(b)+int(v.Type().Size())]
		} else {
			b = append(b, v.Bytes()...)
		}
	}
	return b
}

func unmarshal(m Message, payload []byte) (rest []byte, err error) {
	for name, v := range payloadFields(m) {
		size := int(v.Type().Size())
		if v.Kind() == reflect.Slice {
			size = len(payload)
			if sized, ok := m.(listSizer); ok {
				size = sized.listSize()
			}
		}
		if len(payload) < size {
			return nil, fmt.Errorf("%w: %s needs %d bytes and has %d", ErrShort, name, size, len(payload))
		}
		switch {
		case v.CanUint():
			var word [8]byte
			copy(word[:], payload[:size])
			v.SetUint(binary.LittleEndian.Uint64(word[:]))
		case v.Kind() == reflect.Slice:
			v.SetBytes(payload[:size:size])
		default:
			copy(v.Bytes(), payload)
		}
		payload = payload[size:]
	}
	return payload, nil
}
