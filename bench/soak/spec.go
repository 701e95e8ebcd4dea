package soak

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"v2gbench/bench"
	"v2gbench/profiles"
)

// A Spec says what the cycles of a soak are. It is stored, and a resumed soak keeps it. What is left empty has its default.
type Spec struct {
	Rig        string             `json:"rig,omitempty"`
	Interface  string             `json:"interface,omitempty"`
	Role       string             `json:"role,omitempty"`
	Profile    string             `json:"profile,omitempty"`
	DUT        string             `json:"dut,omitempty"`
	Protocols  []string           `json:"protocols,omitempty"`
	TLS        string             `json:"tls,omitempty"`
	ChargeTime *profiles.Duration `json:"charge_time,omitempty"`
	Set        []string           `json:"set,omitempty"`
	DUTName    string             `json:"dut_name,omitempty"`

	// Plan varies whatever the fields above leave open.
	Plan string  `json:"plan,omitempty"`
	Seed *uint64 `json:"seed,omitempty"`
	// Suite gives each cycle its next case, round and round. Case does the same for one case, or a pattern of them.
	Suite string `json:"suite,omitempty"`
	Case  string `json:"case,omitempty"`
	// Supports declares what the device can do, and so picks the suite's cases.
	Supports []string `json:"supports,omitempty"`
	// Only keeps the suite's cases whose ids fit one of these patterns.
	Only []string `json:"only,omitempty"`
	// Reset is a shell command that brings the device back to idle before each cycle. A resumed soak must be given it again.
	Reset string `json:"reset,omitempty"`
}

// SpecOf returns the spec of a soak that repeats one session.
func SpecOf(o bench.Options) Spec {
	return Spec{
		Rig: o.Rig, Interface: o.Interface, Role: o.Role, Profile: o.Profile, DUT: o.DUT,
		Protocols: o.Protocols, TLS: o.TLS, ChargeTime: (*profiles.Duration)(o.ChargeTime), Set: o.Set, DUTName: o.DUTName,
	}
}

func (s Spec) options() bench.Options {
	return bench.Options{
		Rig: s.Rig, Interface: s.Interface, Role: s.Role, Profile: s.Profile, DUT: s.DUT,
		Protocols: s.Protocols, TLS: s.TLS, ChargeTime: (*time.Duration)(s.ChargeTime), Set: slices.Clone(s.Set), DUTName: s.DUTName,
	}
}

// Options returns the session flags of the soak; of a resumed one, those that it began with.
func (s *Soak) Options() bench.Options { return s.drawer.spec.options() }

// anchored names each file by its whole path, so that the soak resumes, and a cycle repeats, from any folder.
func (s Spec) anchored() Spec {
	for _, file := range []struct {
		name *string
		kind profiles.Kind
	}{
		{&s.Rig, profiles.Rigs}, {&s.Profile, profiles.Vehicles}, {&s.DUT, profiles.Vehicles},
		{&s.Plan, profiles.Plans}, {&s.Suite, profiles.Suites}, {&s.Case, profiles.Cases},
	} {
		if slices.Contains(profiles.Names(file.kind), strings.ToLower(*file.name)) {
			*file.name = strings.ToLower(*file.name)
		} else if _, err := os.Stat(*file.name); err == nil || strings.Contains(*file.name, ".toml/") {
			path, _ := filepath.Abs(*file.name)
			*file.name = cmp.Or(path, *file.name)
		}
	}
	s.Role = strings.ToLower(s.Role)
	return s
}

func (s Spec) withDefaults() Spec {
	if s.Rig = cmp.Or(s.Rig, "virtual"); s.Suite == "" && s.Case == "" { // cases have their own
		s.Role = cmp.Or(s.Role, "evcc")
	}
	if s.Seed == nil {
		s.Seed = new(rand.Uint64N(1_000_000)) // short enough to type
	}
	return s
}

// A flag is one word of a command line and its value.
type flag struct{ name, value string }

func sessionFlags(o bench.Options) []flag {
	flags := []flag{
		{"rig", o.Rig}, {"interface", o.Interface}, {"role", o.Role}, {"profile", o.Profile}, {"dut", o.DUT},
		{"protocol", strings.Join(o.Protocols, ",")}, {"tls", o.TLS}, {"dut-name", o.DUTName},
	}
	if o.ChargeTime != nil {
		flags = append(flags, flag{"charge-time", o.ChargeTime.String()})
	}
	for _, setting := range o.Set {
		flags = append(flags, flag{"set", setting})
	}
	return flags
}

func (s Spec) flags() []flag {
	flags := append(sessionFlags(s.options()), flag{"plan", s.Plan}, flag{"suite", s.Suite}, flag{"case", s.Case},
		flag{"supports", strings.Join(s.Supports, ",")}, flag{"reset", s.Reset})
	for _, pattern := range s.Only {
		flags = append(flags, flag{"only", pattern})
	}
	if s.Seed != nil {
		flags = append(flags, flag{"seed", fmt.Sprint(*s.Seed)})
	}
	return flags
}

// agrees refuses flags that would make one ledger count two different tests.
func (s Spec) agrees(stored Spec) error {
	if s.Reset == "" && stored.Reset != "" { // a folder may come from anyone
		return fmt.Errorf("this soak began with --reset %s, and no command is run from a file; give that flag again", quote(stored.Reset))
	}
	have := append(stored.flags(), flag{"profile", cmp.Or(stored.Profile, "dc")})
	for _, f := range s.flags() {
		if f.value != "" && !slices.Contains(have, f) {
			return fmt.Errorf("--%s %s is not how this soak began, which was %s; leave it out, or begin a new soak with another --out",
				f.name, quote(f.value), commandLine("soak", stored.flags()))
		}
	}
	return nil
}

func commandLine(command string, flags []flag) string {
	words := []string{"v2gbench", command}
	for _, f := range flags {
		if f.value != "" {
			words = append(words, "--"+f.name, quote(f.value))
		}
	}
	return strings.Join(words, " ")
}

// quote makes a text one word for a POSIX shell.
func quote(word string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+=.,/:@"
	if word != "" && strings.Trim(word, plain) == "" {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

// Limits say when a soak ends, and what it keeps. One that is nil stays as it was on a resumed soak, and else has its default.
type Limits struct {
	// Cycles and For count from the first start; 0 is no limit. For counts only the time in which the soak ran.
	Cycles *int               `json:"cycles,omitempty"`
	For    *profiles.Duration `json:"for,omitempty"`
	// InARow is how many cycles in a row may go without a pass; 0 is no limit.
	InARow *int `json:"in_a_row,omitempty"`
	// Rest is the time between cycles. It overrules the plan's.
	Rest *profiles.Duration `json:"rest,omitempty"`
	// Recover is how long to try to bring a failed rig back.
	Recover *profiles.Duration `json:"recover,omitempty"`

	KeepPasses *int `json:"keep_passes,omitempty"`
	MaxDiskMB  *int `json:"max_disk_mb,omitempty"` // of the soak's folder; 0 is no limit
	MinFreeMB  *int `json:"min_free_mb,omitempty"` // of its file system
}

// The defaults of [Limits].
const (
	DefaultInARow     = 10
	DefaultRecover    = 10 * time.Minute
	DefaultKeepPasses = 20
	DefaultMaxDiskMB  = 4000
	DefaultMinFreeMB  = 100
)

func defaultLimits() Limits {
	return Limits{
		Cycles: new(0), For: new(profiles.Duration), InARow: new(DefaultInARow), Recover: new(profiles.Duration(DefaultRecover)),
		KeepPasses: new(DefaultKeepPasses), MaxDiskMB: new(DefaultMaxDiskMB), MinFreeMB: new(DefaultMinFreeMB),
	}
}

func (l Limits) or(old Limits) Limits {
	return Limits{
		Cycles: cmp.Or(l.Cycles, old.Cycles), For: cmp.Or(l.For, old.For), InARow: cmp.Or(l.InARow, old.InARow),
		Rest: cmp.Or(l.Rest, old.Rest), Recover: cmp.Or(l.Recover, old.Recover), KeepPasses: cmp.Or(l.KeepPasses, old.KeepPasses),
		MaxDiskMB: cmp.Or(l.MaxDiskMB, old.MaxDiskMB), MinFreeMB: cmp.Or(l.MinFreeMB, old.MinFreeMB),
	}
}

func (l Limits) check() error {
	return errors.Join(
		notNegative("cycles", l.Cycles), notNegative("for", l.For), notNegative("max-failures", l.InARow),
		notNegative("rest", l.Rest), notNegative("recover-for", l.Recover), notNegative("keep-passes", l.KeepPasses),
		notNegative("max-disk-mb", l.MaxDiskMB), notNegative("min-free-mb", l.MinFreeMB),
	)
}

func notNegative[T int | profiles.Duration](name string, value *T) error {
	if value != nil && *value < 0 {
		return fmt.Errorf("--%s %v: it cannot be negative", name, *value)
	}
	return nil
}
