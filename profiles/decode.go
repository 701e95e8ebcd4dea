package profiles

import (
	"encoding"
	"errors"
	"fmt"
	"maps"
	"math"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// A Path names a file. One written in a file counts from that file's folder.
type Path string

// A word is a value from the command line, which has no TOML type: the key's type says how to read it.
type word string

// A decoder lays documents over a struct, one after another, and remembers where each key came from.
//
// Struct tags: `toml` is the key, `of` lists the valid words, and `min` and `max` bound a number. A number is at
// least 0 unless its tag says otherwise. An embedded struct's keys lie in the table of the struct around it.
type decoder struct {
	doc     *document
	origins map[string]origin // by path
	laid    int
	errs    []error
}

type origin struct {
	at    string // "file:line"
	order int
}

// later returns whichever of two clashing keys was set last, since that is the one that the user wrote.
func (d *decoder) later(a, b string) string {
	if d.origins[a].order > d.origins[b].order {
		return a
	}
	return b
}

const maxErrors = 20

func (d *decoder) failf(path, format string, args ...any) {
	d.report(d.doc.at(path), path, fmt.Sprintf(format, args...))
}

// rejectf is for checks across keys, made once all documents are laid: it blames the line that set the key.
func (d *decoder) rejectf(path, format string, args ...any) {
	at := d.doc.label
	for p := path; p != ""; p = parent(p) {
		if origin, ok := d.origins[p]; ok {
			at = origin.at
			break
		}
	}
	d.report(at, path, fmt.Sprintf(format, args...))
}

func (d *decoder) report(at, path, text string) {
	if len(d.errs) < maxErrors {
		d.errs = append(d.errs, fmt.Errorf("%s: %s: %s", at, strings.Trim(strconv.Quote(path), `"`), text))
	}
}

func (d *decoder) err() error { return errors.Join(d.errs...) }

func (d *decoder) decode(path string, into reflect.Value, tag reflect.StructTag, value any) {
	d.laid++
	d.origins[path] = origin{d.doc.at(path), d.laid}
	if into.Kind() == reflect.Pointer {
		if into.IsNil() {
			into.Set(reflect.New(into.Type().Elem()))
		}
		into = into.Elem()
	}
	var err error
	switch _, isText := into.Addr().Interface().(encoding.TextUnmarshaler); {
	case !isText && into.Kind() == reflect.Struct:
		err = d.table(path, into, value)
	case !isText && into.Kind() == reflect.Slice:
		d.list(path, into, tag, value)
	case !isText && into.Kind() == reflect.Map:
		err = d.dictionary(path, into, tag, value)
	default:
		if err = d.scalar(into, value); err == nil {
			err = constrain(into, tag)
		}
	}
	if err != nil {
		d.failf(path, "%v", err)
	}
}

// A field is one key of a table.
type field struct {
	key string
	reflect.StructField
}

// knownFields spares each row of a matrix the reflection.
var knownFields sync.Map

func fieldsOf(t reflect.Type) (fields []field) {
	if known, ok := knownFields.Load(t); ok {
		return known.([]field)
	}
	for _, f := range reflect.VisibleFields(t) {
		if key, _, _ := strings.Cut(f.Tag.Get("toml"), ","); key != "" && key != "-" {
			fields = append(fields, field{key, f})
		}
	}
	knownFields.Store(t, fields)
	return fields
}

func (d *decoder) table(path string, into reflect.Value, value any) error {
	entries, ok := value.(map[string]any)
	if !ok {
		return fmt.Errorf("this is a table, with keys such as %s", join(path, fieldsOf(into.Type())[0].key))
	}
	fields, seen := fieldsOf(into.Type()), map[string]bool{}
	byLine := func(a, b string) int { return d.doc.lines[join(path, fold(a))] - d.doc.lines[join(path, fold(b))] }
	for _, written := range slices.SortedStableFunc(slices.Values(slices.Sorted(maps.Keys(entries))), byLine) {
		key := fold(written)
		switch i := slices.IndexFunc(fields, func(f field) bool { return f.key == key }); {
		case i < 0 && len(d.errs) < maxErrors:
			d.failf(join(path, key), "unknown key; %s", suggest(key, keysOf(fields)))
		case i < 0:
		case seen[key]:
			d.failf(join(path, key), "given twice; remove one")
		default:
			d.decode(join(path, key), into.FieldByIndex(fields[i].Index), fields[i].Tag, entries[written])
		}
		seen[key] = true
	}
	return nil
}

func keysOf(fields []field) (keys []string) {
	for _, f := range fields {
		keys = append(keys, f.key)
	}
	return keys
}

// list replaces a list whole. A lone value stands for a list of one.
func (d *decoder) list(path string, into reflect.Value, tag reflect.StructTag, value any) {
	var items []any
	switch value := value.(type) {
	case []any:
		items = value
	case []map[string]any:
		for _, item := range value {
			items = append(items, item)
		}
	case word:
		for item := range strings.FieldsFuncSeq(string(value), func(r rune) bool { return r == ',' }) {
			items = append(items, word(strings.TrimSpace(item)))
		}
	default:
		items = []any{value}
	}
	into.Set(reflect.MakeSlice(into.Type(), len(items), len(items)))
	for i, item := range items {
		d.decode(join(path, strconv.Itoa(i+1)), into.Index(i), tag, item)
	}
}

// dictionary fills a table whose keys are the user's own.
func (d *decoder) dictionary(path string, into reflect.Value, tag reflect.StructTag, value any) error {
	entries, ok := value.(map[string]any)
	if !ok {
		return errors.New("this is a table: write { name = value }")
	}
	if into.IsNil() {
		into.Set(reflect.MakeMap(into.Type()))
	}
	for _, key := range slices.Sorted(maps.Keys(entries)) {
		item := reflect.New(into.Type().Elem()).Elem()
		d.decode(join(path, fold(key)), item, tag, entries[key])
		into.SetMapIndex(reflect.ValueOf(key).Convert(into.Type().Key()), item)
	}
	return nil
}

func (d *decoder) scalar(into reflect.Value, value any) error {
	switch value.(type) {
	case string, word, int64, float64, bool:
	default:
		return errors.New("this takes a single value, not a table, list or date")
	}
	text := fmt.Sprint(value)
	if quantity, ok := into.Addr().Interface().(encoding.TextUnmarshaler); ok {
		return quantity.UnmarshalText([]byte(text))
	}
	switch {
	case into.Kind() == reflect.Bool:
		state, err := strconv.ParseBool(strings.ToLower(text))
		if into.SetBool(state); err != nil {
			return fmt.Errorf("%q is neither true nor false", text)
		}
	case into.CanInt():
		n, err := strconv.ParseInt(text, 10, into.Type().Bits())
		if into.SetInt(n); err != nil {
			return fmt.Errorf("%q is not a whole number", text)
		}
	case into.CanFloat():
		x, err := strconv.ParseFloat(text, 64)
		if into.SetFloat(x); err != nil || math.IsNaN(x) || math.IsInf(x, 0) {
			return fmt.Errorf("%q is not a number", text)
		}
	case into.Type() == reflect.TypeFor[Path]() && text != "" && !filepath.IsAbs(text):
		into.SetString(filepath.Join(d.doc.dir, text))
	default:
		into.SetString(text)
	}
	return nil
}

func constrain(v reflect.Value, tag reflect.StructTag) error {
	if list, ok := tag.Lookup("of"); ok {
		name, err := choose(v.String(), strings.Split(list, ","))
		v.SetString(name)
		return err
	}
	if !v.CanInt() && !v.CanFloat() {
		return nil
	}
	if least := bound(v.Type(), tag.Get("min")); magnitude(v) < magnitude(least) {
		return fmt.Errorf("%v is not possible; the least is %v", v, least)
	}
	if text := tag.Get("max"); text != "" {
		if most := bound(v.Type(), text); magnitude(v) > magnitude(most) {
			return fmt.Errorf("%v is not possible; the most is %v", v, most)
		}
	}
	return nil
}

func bound(t reflect.Type, text string) reflect.Value {
	v := reflect.New(t).Elem()
	if text != "" {
		if err := new(decoder).scalar(v, text); err != nil {
			panic("profiles: bad bound in a struct tag: " + err.Error())
		}
	}
	return v
}

func magnitude(v reflect.Value) float64 {
	if v.CanInt() {
		return float64(v.Int())
	}
	return v.Float()
}
