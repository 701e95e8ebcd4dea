package profiles

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
)

// A Suite names the cases to run against one device.
type Suite struct {
	Header

	// Cases holds patterns for the ids of built-in cases, and case files, which end in .toml.
	Cases  []string `toml:"cases"`
	Except []string `toml:"except,omitempty"`
	// Supports declares what the device can do, and so picks the cases that apply.
	Supports []string `toml:"supports,omitempty"`
	// Settings are for every case, as --set would give them.
	Settings []string `toml:"settings,omitempty"`

	cases []*Case
}

// Options lists what a device may support besides protocols and the kinds of built-in profile.
func Options() []string {
	return []string{
		"tls", "pause", "renegotiation", "standby", "dynamic", "validation", "amplitude-map", "welding-detection", "certificates", "revocation",
	}
}

// Features lists all that a case can need, and that a device can be declared to support.
func Features() []string {
	return slices.Concat([]string{"din", "j2847", "iso2", "iso20"}, Names(Vehicles), Options())
}

func checkFeatures(d *decoder, key string, names []string) {
	for i, name := range names {
		var err error
		if names[i], err = choose(name, Features()); err != nil {
			d.rejectf(fmt.Sprintf("%s.%d", key, i+1), "%v", err)
		}
	}
}

// LoadSuite reads a built-in by its name, or else a file, and all of its cases. A case file is a suite of its rows.
func LoadSuite(name string) (*Suite, error) {
	s := new(Suite)
	if doc, err := open(Suites, name, ""); err == nil && doc.top("step") != nil {
		s.Name, s.Title = doc.name, doc.name
		s.cases, err = loadPattern(name, "")
		return s, err
	}
	return s, load(s, Suites, name, nil)
}

// All returns the suite's cases in their order, whether or not they apply to a device.
func (s *Suite) All() []*Case { return slices.Clone(s.cases) }

func (s *Suite) fallback(func(string) string) string { return "" }

func (s *Suite) check(d *decoder) {
	checkFeatures(d, "supports", s.Supports)
	checkSettings(d, "settings", s.Settings)
	if len(s.Cases) == 0 {
		d.rejectf("cases", `list the cases, as in cases = ["charger-order", "mine/*.toml"], or write base = "conformance"`)
	}
	loaded, from := map[string][]*Case{}, map[string]string{}
	for i, entry := range s.Cases {
		key := fmt.Sprintf("cases.%d", i+1)
		found, err := s.find(key, entry, loaded)
		if err != nil {
			d.errs = append(d.errs, err)
		}
		for _, c := range found {
			switch id := strings.ToLower(c.ID); from[id] {
			case "":
				s.cases, from[id] = append(s.cases, c), c.label
			case c.label:
			default:
				d.rejectf(key, "%s and %s both hold a case %s; rename one", from[id], c.label, c.ID)
				return
			}
		}
	}
	for i, pattern := range s.Except {
		left := Matching(s.cases, pattern)
		if len(left) == 0 && d.err() == nil {
			d.rejectf(fmt.Sprintf("except.%d", i+1), "no case fits %q; %s", pattern, suggest(pattern, idsOf(s.cases)))
		}
		s.cases = slices.DeleteFunc(s.cases, func(c *Case) bool { return slices.Contains(left, c) })
	}
}

// find returns the cases of one entry. It reads each file once, through loaded.
func (s *Suite) find(key, entry string, loaded map[string][]*Case) (found []*Case, err error) {
	files, pattern := Names(Cases), entry
	if strings.HasSuffix(strings.ToLower(entry), ".toml") {
		// The path counts from the file that lists it, which may be this one's base.
		at := s.origins[key].at
		if !filepath.IsAbs(entry) {
			entry = filepath.Join(filepath.Dir(at[:max(strings.LastIndex(at, ":"), 0)]), entry)
		}
		if files, _ = filepath.Glob(entry); exists(entry) {
			files = []string{entry}
		}
		pattern = "*"
	} else if stem, _, _ := strings.Cut(entry, "/"); !strings.HasPrefix(stem, "*") {
		files = slices.DeleteFunc(files, func(name string) bool { return !Fits(stem, name) })
	}
	for _, file := range files {
		if loaded[file] == nil {
			if loaded[file], err = loadPattern(file, ""); err != nil {
				return nil, err
			}
		}
		found = append(found, Matching(loaded[file], pattern)...)
	}
	if len(found) == 0 {
		return nil, s.Errorf(key, "no case fits %q; v2gbench list cases shows the built-in ones, and a file's name ends in .toml", entry)
	}
	return found, nil
}
