package profiles

import (
	"fmt"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
)

// A Quirk is one habit of a real device, which a profile switches on by name. It is made of the profile's own keys,
// of fields, and of steps as a case has them.
type Quirk struct {
	Header

	// Number is the field report that it acts out, such as Q32. Quirks may share one.
	Number string `toml:"number,omitempty"`
	Side   string `toml:"side" of:"vehicle,charger"`
	Seen   string `toml:"seen,omitempty"`
	// Rule is the one that names it in a record. With Clone, a finding of that rule is proof of the quirk.
	Rule  string `toml:"rule,omitempty"`
	Clone bool   `toml:"clone,omitempty"`

	// It shows only with a service of this kind, and in one of these protocols.
	Service   string   `toml:"service,omitempty" of:"dc,ac,bpt"`
	Protocols []string `toml:"protocols,omitempty" of:"din,j2847,iso2,iso20"`

	Fields []Field `toml:"field,omitempty"`
	Steps  []Step  `toml:"step,omitempty"`

	keys *document // its table [profile]
}

// LoadQuirk reads a built-in by its name, or else a file.
func LoadQuirk(name string) (*Quirk, error) { return loadQuirk(name, "") }

func loadQuirk(name, dir string) (*Quirk, error) {
	doc, err := open(Quirks, name, dir)
	if err != nil {
		return nil, err
	}
	q := &Quirk{keys: &document{source: doc.source, lines: map[string]int{}}}
	for key, value := range doc.tree {
		if table, ok := value.(map[string]any); ok && fold(key) == "profile" {
			q.keys.tree = table
			delete(doc.tree, key)
		}
	}
	for path, line := range doc.lines {
		if key, ok := strings.CutPrefix(path, "profile."); ok {
			q.keys.lines[key] = line
		}
	}
	d := &decoder{doc: doc, origins: map[string]origin{}}
	d.decode("", reflect.ValueOf(q).Elem(), "", doc.tree)
	q.Name, q.label, q.origins = doc.name, doc.label, d.origins
	if d.err() == nil {
		q.check(d)
	}
	return q, d.err()
}

func (q *Quirk) check(d *decoder) {
	if q.Format > Format {
		d.rejectf("format", "this version of v2gbench reads format %d, not %d; a higher one needs a newer version", Format, q.Format)
	}
	if q.Side == "" {
		d.rejectf("side", `say whose quirk this is: side = "vehicle" or "charger"`)
	}
	if q.Base != "" || q.keys.top("base") != nil || q.keys.top("quirks") != nil {
		d.rejectf("base", "a quirk builds on no other file; list both in the profile's quirks")
	}
	for i := range q.Steps {
		s := &q.Steps[i]
		s.Key = fmt.Sprintf("step.%d", i+1)
		if s.check(d); s.Expects() || s.Prompt+s.Plug != "" || s.Reset || s.Pilot == "unseen" {
			d.rejectf(s.Key, "a quirk only acts at its own end; for an expectation or an operator, write a case")
		}
	}
}

// Fits reports whether the quirk can show in a profile, and if not, what it needs.
func (q *Quirk) Fits(p *Party) (needs string, ok bool) {
	plain := p.Service == "dc" || p.Service == "ac" || p.Service == "mcs"
	switch {
	case q.Service == "bpt" && plain:
		return "a profile that can discharge, such as dc-bpt", false
	case q.Service == "ac" && !p.IsAC(), q.Service == "dc" && p.IsAC():
		return "a profile for " + strings.ToUpper(q.Service) + ", such as " + q.Service, false
	case len(q.Protocols) > 0 && !slices.ContainsFunc(q.Protocols, func(s string) bool { return slices.Contains(p.Protocols, s) }):
		return "the protocol " + strings.Join(q.Protocols, " or "), false
	}
	return "", true
}

// ActiveQuirks returns the quirks that the profile switches on.
func (p *Party) ActiveQuirks() []*Quirk { return p.quirks }

func (p *Party) party() *Party { return p }

var quirkNumber = regexp.MustCompile(`^[Qq]0?(\d{1,2})$`)

// layQuirks puts the keys of a profile's quirks just under the layer that lists them, or under all settings if one
// of those does: so a key that is written beside the list tunes its quirk.
func (d *decoder) layQuirks(into file, kind Kind, layers []*document, files, next int) {
	profile, ok := into.(interface{ party() *Party })
	last := len(layers) - 1
	for last >= 0 && layers[last].top("quirks") == nil {
		last--
	}
	if !ok || last < 0 || next != min(last, files) {
		return
	}
	p, listing := profile.party(), layers[last]
	d.doc = listing
	d.decode("quirks", reflect.ValueOf(&p.Quirks).Elem(), "", listing.top("quirks"))
	for _, name := range p.Quirks {
		q, err := findQuirk(strings.TrimSpace(name), kind.one(), listing.dir)
		if d.doc = listing; err != nil {
			d.failf("quirks", "%v", err)
		} else if !slices.ContainsFunc(p.quirks, func(other *Quirk) bool { return other.label == q.label }) {
			p.quirks, d.doc = append(p.quirks, q), q.keys
			d.decode("", reflect.ValueOf(into).Elem(), "", q.keys.tree)
		}
	}
}

// findQuirk takes a number for the first quirk of the side that has it.
func findQuirk(name, side, dir string) (*Quirk, error) {
	number := quirkNumber.FindStringSubmatch(name)
	if number == nil {
		q, err := loadQuirk(name, dir)
		if err != nil {
			return nil, err
		}
		return q, q.ownedBy(side)
	}
	wanted := fmt.Sprintf("Q%02s", number[1])
	err := fmt.Errorf("no quirk acts out %s; v2gbench list quirks shows those that there are, and docs/quirks.md why others are missing", wanted)
	for _, builtIn := range Names(Quirks) {
		if q, _ := loadQuirk(builtIn, ""); q != nil && q.Number == wanted {
			if err = q.ownedBy(side); err == nil {
				return q, nil
			}
		}
	}
	return nil, err
}

func (q *Quirk) ownedBy(side string) error {
	if q.Side == side {
		return nil
	}
	return fmt.Errorf(`%s is a quirk of a %s, and this is a %s; change --role, or give it to the virtual device with --set dut.quirks=%s`,
		q.Name, q.Side, side, q.Name)
}

// checkQuirks also spells the list as the record is to have it.
func (p *Party) checkQuirks(d *decoder) {
	p.Quirks = nil
	for _, q := range p.quirks {
		if needs, ok := q.Fits(p); !ok {
			d.rejectf("quirks", "%s needs %s", q.Name, needs)
		}
		name := q.Name
		if path, err := filepath.Abs(q.label); q.keys.dir != "" && err == nil {
			name = path
		}
		p.Quirks = append(p.Quirks, name)
	}
}
