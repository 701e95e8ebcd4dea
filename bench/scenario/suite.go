package scenario

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"v2gbench/profiles"
	"v2gbench/results/rules"
)

// A Suite is the cases that apply to one device, in their order.
type Suite struct {
	name    string
	virtual bool
	cases   []*Case
	shard   string
}

// Selection narrows a suite. Every field may be left out.
type Selection struct {
	// Only holds patterns for ids, as [profiles.Matching] reads them.
	Only []string
	// Failed is the folder of an earlier run of the suite. Only what did not pass there is run.
	Failed string
	// Shard takes one of Shards parts, counted from 1. The parts depend on nothing but the list of cases.
	Shard, Shards int
}

// LoadSuite reads a built-in suite by its name, or a suite or case file, and checks each case that applies.
// It opens no device, and any error is in the user's input.
func LoadSuite(name string, o Options, selection Selection) (*Suite, error) {
	file, err := profiles.LoadSuite(name)
	if err != nil {
		return nil, err
	}
	choice, err := newChoice(o, file)
	if err != nil {
		return nil, err
	}
	files := file.All()
	for _, pattern := range selection.Only {
		if len(profiles.Matching(files, pattern)) == 0 {
			return nil, fmt.Errorf("--only %q fits no case of %s; --list shows their ids, and * stands for any text", pattern, file.Name)
		}
	}
	if len(selection.Only) > 0 {
		files = profiles.Matching(files, selection.Only...)
	}
	s := &Suite{name: file.Name, virtual: choice.virtual, cases: choice.pick(files)}
	if len(s.cases) == 0 {
		reason := "it has none"
		if len(files) > 0 {
			reason = "as for " + files[0].ID + ", " + choice.objection(files[0])
		}
		return nil, fmt.Errorf("no case of %s applies (%s); declare what the device can do with --supports", file.Name, reason)
	}
	if err := errors.Join(s.keepFailed(selection.Failed), s.keepShard(selection.Shard, selection.Shards)); err != nil {
		return nil, err
	}
	for _, c := range s.cases {
		if err := c.bind(); err != nil {
			return nil, err
		}
	}
	return s, nil
}

func (s *Suite) keepFailed(dir string) error {
	if dir == "" {
		return nil
	}
	earlier, err := ReadIndex(dir)
	if err != nil {
		return err
	}
	verdicts := map[string]rules.Verdict{}
	for _, r := range earlier.Cases {
		verdicts[r.ID] = r.Verdict
	}
	if len(verdicts) > 0 && !slices.ContainsFunc(s.cases, func(c *Case) bool { return verdicts[c.ID()] != "" }) {
		return fmt.Errorf("%s is a run of %s, and shares no case with this one; give the same suite and flags", dir, earlier.Name)
	}
	s.cases = slices.DeleteFunc(s.cases, func(c *Case) bool {
		return !slices.Contains([]rules.Verdict{rules.Fail, rules.Error, rules.Inconclusive}, verdicts[c.ID()])
	})
	return nil
}

func (s *Suite) keepShard(shard, of int) error {
	if of == 0 && shard == 0 {
		return nil
	}
	if shard < 1 || shard > of {
		return fmt.Errorf("--shard %d/%d: the first number counts from 1 up to the second", shard, of)
	}
	var kept []*Case
	for i, c := range s.cases {
		if i%of == shard-1 {
			kept = append(kept, c)
		}
	}
	s.cases, s.shard = kept, fmt.Sprintf("%d/%d", shard, of)
	return nil
}

// Name is the built-in's name, or the file's.
func (s *Suite) Name() string { return s.name }

// Cases returns the cases that are to run.
func (s *Suite) Cases() []*Case { return slices.Clone(s.cases) }

// folders gives each case a folder of its own, also on a file system that takes no heed of letter case.
func folders(ids []string) (names []string) {
	const longest = 120
	taken := map[string]bool{}
	for _, id := range ids {
		stem := strings.TrimLeft(folderName(id), ".")
		stem = "cases/" + stem[:min(len(stem), longest)]
		name := stem
		for n := 2; taken[strings.ToLower(name)] || name == "cases/"; n++ {
			name = fmt.Sprintf("%s-%d", stem, n)
		}
		names, taken[strings.ToLower(name)] = append(names, name), true
	}
	return names
}
