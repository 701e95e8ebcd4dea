package homeplug

import (
	"encoding/hex"
	"fmt"
	"iter"
	"reflect"
	"strconv"
	"strings"
)

// A Field is one named value of a frame: a decimal number, a MAC address, or bytes in hex.
type Field struct {
	Name, Value string
}

// Fields lists the fields of the frame's message in wire order.
func (f Frame) Fields() []Field {
	var fields []Field
	for name, v := range payloadFields(f.Message) {
		fields = append(fields, Field{name, format(v)})
	}
	return fields
}

// Get returns a field of the message, or of the header: Dst, Src, Version or Fragment. Case, "_" and "-" in the name
// do not matter.
func (f Frame) Get(name string) (string, error) {
	v, err := f.field(name)
	if err != nil {
		return "", err
	}
	return format(v), nil
}

// Set changes the field that Get reads, and no other: a count does not follow its list. Numbers are decimal or begin
// with 0x. Bytes are hex, and one byte alone fills a field of fixed size.
func (f *Frame) Set(name, value string) error {
	v, err := f.field(name)
	if err != nil {
		return err
	}
	if v.CanUint() {
		err = setNumber(v, strings.ToLower(strings.TrimSpace(value)))
	} else {
		err = setBytes(v, value)
	}
	if err != nil {
		return fmt.Errorf("%s of %v: %w", name, f.Type(), err)
	}
	return nil
}

func (f *Frame) allFields() iter.Seq2[string, reflect.Value] {
	return func(yield func(string, reflect.Value) bool) {
		for name, v := range payloadFields(f.Message) {
			if !yield(name, v) {
				return
			}
		}
		for _, name := range []string{"Dst", "Src", "Version", "Fragment"} {
			if !yield(name, reflect.ValueOf(f).Elem().FieldByName(name)) {
				return
			}
		}
	}
}

func (f *Frame) field(want string) (reflect.Value, error) {
	var names []string
	for name, v := range f.allFields() {
		if fold(name) == fold(want) {
			return v, nil
		}
		names = append(names, name)
	}
	return reflect.Value{}, fmt.Errorf("%v has no field %q; it has %s", f.Type(), want, strings.Join(names, ", "))
}

func fold(name string) string { return strings.ToLower(without(name, "_-. ")) }

func without(s, characters string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune(characters, r) {
			return -1
		}
		return r
	}, s)
}

func format(v reflect.Value) string {
	if v.CanUint() {
		return strconv.FormatUint(v.Uint(), 10)
	}
	if mac, ok := v.Interface().(MAC); ok {
		return mac.String()
	}
	return hex.EncodeToString(v.Bytes())
}

func setNumber(v reflect.Value, text string) error {
	base := 10
	digits, isHex := strings.CutPrefix(text, "0x")
	if isHex {
		base = 16
	}
	n, err := strconv.ParseUint(digits, base, v.Type().Bits())
	if err != nil {
		return fmt.Errorf("%q is not a number from 0 to %d", text, uint64(1)<<v.Type().Bits()-1)
	}
	v.SetUint(n)
	return nil
}

func setBytes(v reflect.Value, text string) error {
	b, err := parseHex(text)
	switch {
	case err != nil:
		return err
	case v.Kind() == reflect.Slice:
		v.SetBytes(b)
	case len(b) == 1:
		for i := range v.Bytes() {
			v.Bytes()[i] = b[0]
		}
	default:
		return fill(v.Bytes(), text)
	}
	return nil
}

func parseHex(text string) ([]byte, error) {
	b, err := hex.DecodeString(strings.TrimPrefix(strings.ToLower(without(text, ":- ")), "0x"))
	if err != nil {
		return nil, fmt.Errorf("%q is not bytes in hex", text)
	}
	return b, nil
}

// fill sets dst from hex of exactly its size.
func fill(dst []byte, text string) error {
	b, err := parseHex(text)
	if err != nil {
		return err
	}
	if len(b) != len(dst) {
		return fmt.Errorf("%q has %d bytes, not %d", text, len(b), len(dst))
	}
	copy(dst, b)
	return nil
}
