package profiles

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"
)

const maxBases = 8

// A file is a pointer to one of this package's top-level structs.
type file interface {
	header() *Header
	// fallback names the built-in under a chain of files that names none. It may look at their keys.
	fallback(keys func(string) string) string
	// check reports what is wrong across keys.
	check(*decoder)
}

func load(into file, kind Kind, name string, settings []Setting) error {
	docs, err := withBases(into, kind, name)
	if err != nil {
		return err
	}
	if err := otherEnds(docs[0], kind); err != nil {
		return err
	}
	d := &decoder{origins: map[string]origin{}}
	root := reflect.ValueOf(into).Elem()
	layers := slices.Clone(docs)
	slices.Reverse(layers)
	for _, setting := range settings {
		layers = append(layers, setting.document())
	}
	for i, layer := range layers {
		if d.layQuirks(into, kind, layers, len(docs), i); i < len(docs) {
			into.header().Title = ""
		}
		d.doc = layer
		d.decode("", root, "", layer.tree)
	}
	d.doc = docs[0]
	header := into.header()
	header.Format, header.Base, header.Name = Format, "", docs[0].name
	header.label, header.origins = docs[0].label, d.origins
	if d.err() == nil {
		into.check(d)
	}
	return d.err()
}

// otherEnds refuses in one line a profile that is plainly of the other role, in place of an error for each key.
func otherEnds(doc *document, kind Kind) error {
	own, other, name := reflect.TypeFor[Vehicle](), reflect.TypeFor[Charger](), Chargers
	if kind == Chargers {
		own, other, name = other, own, Vehicles
	} else if kind != Vehicles {
		return nil
	}
	only := func(a, b reflect.Type) (n int) {
		for _, key := range keysOf(fieldsOf(a)) {
			if doc.top(key) != nil && !slices.Contains(keysOf(fieldsOf(b)), key) {
				n++
			}
		}
		return n
	}
	if only(other, own) < 2 || only(own, other) > 0 {
		return nil
	}
	return fmt.Errorf("%s: this is a %s's profile, and a %s's is needed here; change --role, or swap --profile and --dut", doc.label, name.one(), kind.one())
}

// withBases returns the named document, then its base, and so on.
func withBases(into file, kind Kind, name string) (docs []*document, err error) {
	keys := func(key string) string {
		for _, doc := range docs {
			if text, ok := doc.top(key).(string); ok {
				return text
			}
		}
		return ""
	}
	doc, err := open(kind, name, "")
	for err == nil {
		docs = append(docs, doc)
		if format, ok := doc.top("format").(int64); ok && (format < 1 || format > Format) {
			return nil, fmt.Errorf("%s: format: this version of v2gbench reads format %d, not %d; a higher one needs a newer version",
				doc.at("format"), Format, format)
		}
		base, _ := doc.top("base").(string)
		if base == "" && doc.dir != "" {
			base = into.fallback(keys)
		}
		if base == "" {
			return docs, nil
		}
		at := doc.at("base")
		if len(docs) > maxBases {
			return nil, fmt.Errorf("%s: base: more than %d files build on each other; does one name itself?", at, maxBases)
		}
		if doc, err = open(kind, base, doc.dir); err != nil {
			err = fmt.Errorf("%s: base: %w", at, err)
		}
	}
	return nil, err
}

func (d *document) top(key string) any {
	for written, value := range d.tree {
		if fold(written) == key {
			return value
		}
	}
	return nil
}

// A Setting overrides one key, as --set does.
type Setting struct {
	Key, Value string
	// Flag is how the user wrote it, for messages.
	Flag string
}

func (s Setting) document() *document {
	var value any = word(strings.TrimSpace(s.Value))
	if strings.ContainsAny(s.Value, `"'[{`) {
		if doc, err := parse(source{}, []byte("value = "+s.Value)); err == nil && len(doc.tree) == 1 {
			value = doc.tree["value"]
		}
	}
	for _, part := range slices.Backward(keyParts(s.Key)) {
		value = map[string]any{part: value}
	}
	return &document{source: source{label: s.Flag}, tree: value.(map[string]any)}
}

// Settings are overrides, sorted by the file that they are for.
type Settings struct {
	Rig, Profile, DUT []Setting
}

// ParseSettings sorts the KEY=VALUE words of --set. A key may begin with "rig.", "profile." or "dut."; without that,
// it goes to the rig if rigs have such a key, and to the profile otherwise.
func ParseSettings(words []string) (Settings, error) {
	var s Settings
	rigKeys := slices.DeleteFunc(keysOf(fieldsOf(reflect.TypeFor[Rig]())), func(key string) bool { return key == "title" })
	for _, text := range words {
		key, value, ok := strings.Cut(text, "=")
		parts := keyParts(key)
		if !ok || slices.Contains(parts, "") {
			return s, fmt.Errorf(`--set %q: write KEY=VALUE, such as --set "battery.soc=50 %%"`, text)
		}
		list := &s.Profile
		if named, ok := map[string]*[]Setting{"rig": &s.Rig, "profile": &s.Profile, "dut": &s.DUT}[parts[0]]; ok && len(parts) > 1 {
			list, parts = named, parts[1:]
		} else if slices.Contains(rigKeys, parts[0]) {
			list = &s.Rig
		}
		if parts[0] == "base" || parts[0] == "format" {
			return s, fmt.Errorf("--set %q: %s can be set only in a file", text, parts[0])
		}
		*list = append(*list, Setting{Key: strings.Join(parts, "."), Value: value, Flag: fmt.Sprintf("--set %q", text)})
	}
	return s, nil
}

// Resolved returns every key of a loaded file, for JSON and TOML encoders. Loading it again gives the same.
func Resolved(f interface{ header() *Header }) map[string]any {
	return tree(reflect.ValueOf(f)).(map[string]any)
}

// Encode writes a loaded file as TOML.
func Encode(f interface{ header() *Header }) ([]byte, error) {
	var text strings.Builder
	encoder := toml.NewEncoder(&text)
	encoder.Indent = ""
	err := encoder.Encode(Resolved(f))
	return []byte(text.String()), err
}

func tree(v reflect.Value) any {
	v = reflect.Indirect(v)
	if quantity, ok := v.Interface().(fmt.Stringer); ok {
		return quantity.String()
	}
	switch v.Kind() {
	case reflect.Struct:
		table := map[string]any{}
		for _, f := range fieldsOf(v.Type()) {
			value := v.FieldByIndex(f.Index)
			if !value.IsZero() || value.Kind() != reflect.Pointer && !strings.HasSuffix(f.Tag.Get("toml"), ",omitempty") {
				table[f.key] = tree(value)
			}
		}
		return table
	case reflect.Slice:
		list := make([]any, v.Len())
		for i := range list {
			list[i] = tree(v.Index(i))
		}
		return list
	case reflect.Map:
		table := map[string]any{}
		for key, value := range v.Seq2() {
			table[key.String()] = tree(value)
		}
		return table
	default:
		return v.Interface()
	}
}
