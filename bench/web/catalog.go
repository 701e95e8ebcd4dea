package web

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"v2gbench/bench"
	"v2gbench/bench/internal/session"
	"v2gbench/profiles"
)

// A catalog is what clients may pick from. A name from a client is only ever compared with these, never opened.
type catalog struct {
	config Config
	rigs   []rigItem // fixed at the start: the safe state must know every rig that was ever switched on
}

type item struct {
	Name  string `json:"name"`
	Title string `json:"title"`

	source string // what the loaders take: a built-in's name or a path
}

type rigItem struct {
	item
	Virtual bool `json:"virtual"`
}

func newCatalog(config Config) (*catalog, error) {
	c := &catalog{config: config}
	if _, err := os.ReadDir(config.Library); config.Library != "" && err != nil {
		return nil, fmt.Errorf("--library: %w", err)
	}
	settings, err := profiles.ParseSettings(config.Set)
	if err != nil {
		return nil, err
	}
	sources := slices.Clone(config.Rigs)
	if len(sources) == 0 || !config.Attached {
		sources = append(sources, "virtual")
	}
	for _, file := range c.files(profiles.Rigs) {
		sources = append(sources, file.source)
	}
	for _, source := range sources {
		if err := c.addRig(source, settings.Rig); err != nil {
			return nil, err
		}
	}
	if config.Interface != "" && c.wired()[0].Virtual {
		return nil, errors.New("--interface: the virtual rig uses no interface; add --rig network or --rig modem")
	}
	return c, nil
}

func (c *catalog) addRig(source string, settings []profiles.Setting) error {
	rig, err := profiles.LoadRig(source)
	if err == nil && !rig.Emulated {
		rig, err = session.LoadRig(source, c.config.Interface, settings)
	}
	if err != nil {
		return err
	}
	i := slices.IndexFunc(c.rigs, func(r rigItem) bool { return strings.EqualFold(r.Name, rig.Name) })
	switch {
	case i < 0:
		c.rigs = append(c.rigs, rigItem{item{rig.Name, rig.Title, source}, rig.Emulated})
	case source != "virtual" && !sameFile(c.rigs[i].source, source):
		return fmt.Errorf("the rigs %s and %s would both be offered as %q; rename one", c.rigs[i].source, source, rig.Name)
	}
	return nil
}

func sameFile(a, b string) bool {
	first, _ := os.Stat(a)
	second, _ := os.Stat(b)
	return a == b || os.SameFile(first, second)
}

// wired returns the rigs with real devices, or else the default one.
func (c *catalog) wired() []rigItem {
	if list := slices.DeleteFunc(slices.Clone(c.rigs), func(r rigItem) bool { return r.Virtual }); len(list) > 0 {
		return list
	}
	return c.rigs[:1]
}

// on returns the options that the bench's owner has fixed for a rig.
func (c *catalog) on(rig rigItem) bench.Options {
	o := bench.Options{Rig: rig.source, Set: slices.Clone(c.config.Set)}
	if !rig.Virtual {
		o.Interface = c.config.Interface
	}
	return o
}

// files lists the library's files of a kind. It is read each time, so a file can be added while the bench serves.
func (c *catalog) files(kind profiles.Kind) (list []item) {
	if c.config.Library == "" {
		return nil
	}
	dir := filepath.Join(c.config.Library, string(kind))
	entries, _ := os.ReadDir(dir) // a library need not have every kind
	for _, entry := range entries {
		name, ext := entry.Name(), filepath.Ext(entry.Name())
		if strings.EqualFold(ext, ".toml") && !hidden(name) && !entry.IsDir() {
			path := filepath.Join(dir, name)
			list = append(list, item{strings.TrimSuffix(name, ext), profiles.Title(kind, path), path})
		}
	}
	return list
}

// list returns the library's files, and then the built-ins whose names they have not taken.
func (c *catalog) list(kind profiles.Kind) []item {
	list := append([]item{}, c.files(kind)...)
	for _, name := range profiles.Names(kind) {
		list = add(list, item{name, profiles.Title(kind, name), name})
	}
	return list
}

func add(list []item, it item) []item {
	if slices.ContainsFunc(list, it.named) {
		return list
	}
	return append(list, it)
}

func (it item) named(other item) bool { return strings.EqualFold(it.Name, other.Name) }

// cases lists each row of each case by its id.
func (c *catalog) cases() []item {
	list := rowsOf(c.files(profiles.Cases))
	own := len(list)
	for _, it := range builtInCases() {
		if !slices.ContainsFunc(list[:own], it.named) {
			list = append(list, it)
		}
	}
	return list
}

var builtInCases = sync.OnceValue(func() []item { return rowsOf(new(catalog).list(profiles.Cases)) })

func rowsOf(files []item) []item {
	list := []item{}
	for _, file := range files {
		rows, err := profiles.LoadCases(file.source)
		if err != nil { // whoever picks it is told what is wrong
			list = append(list, file)
		}
		for _, row := range rows {
			list = append(list, item{row.ID, row.Title, file.source + strings.TrimPrefix(row.ID, row.Name)})
		}
	}
	return list
}

// pick returns the source of what a request's field names; of an empty name, none.
func pick(field, name string, list []item) (string, error) {
	if name == "" {
		return "", nil
	}
	if i := slices.IndexFunc(list, item{Name: name}.named); i >= 0 {
		return list[i].source, nil
	}
	return "", notOffered(field, name)
}

func notOffered(field, name string) error {
	return badRequest("%s: this bench offers no %q; GET /api/bench lists the names, and no file can be given", field, name)
}

func (c *catalog) rig(name string) (rigItem, error) {
	if i := slices.IndexFunc(c.rigs, func(r rigItem) bool { return name == "" || r.named(item{Name: name}) }); i >= 0 {
		return c.rigs[i], nil
	}
	return rigItem{}, notOffered("rig", name)
}

var protocols = []string{"din", "j2847", "iso2", "iso20"}

func (s *Server) getBench(w http.ResponseWriter, _ *http.Request) error {
	c := s.catalog
	host, _ := os.Hostname()
	offer := struct {
		Format    int       `json:"format"`
		Version   string    `json:"version"`
		Host      string    `json:"host"`
		Starts    bool      `json:"starts"`
		Rigs      []rigItem `json:"rigs"`
		Protocols []string  `json:"protocols,omitempty"`
		Vehicles  []item    `json:"vehicles,omitempty"`
		Chargers  []item    `json:"chargers,omitempty"`
		Cases     []item    `json:"cases,omitempty"`
		Suites    []item    `json:"suites,omitempty"`
		Plans     []item    `json:"plans,omitempty"`
		Features  []string  `json:"features,omitempty"`
	}{Format: apiFormat, Version: s.config.Version, Host: host, Starts: !s.config.Attached, Rigs: c.rigs}
	if offer.Starts {
		offer.Protocols, offer.Features, offer.Cases = protocols, profiles.Features(), c.cases()
		offer.Vehicles, offer.Chargers = c.list(profiles.Vehicles), c.list(profiles.Chargers)
		offer.Suites, offer.Plans = c.list(profiles.Suites), c.list("plans")
	}
	return reply(w, http.StatusOK, offer)
}
