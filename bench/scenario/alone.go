package scenario

import (
	"slices"

	"v2gbench/bench"
	"v2gbench/profiles"
)

// LoadCases is [LoadCase] for all rows that apply, which may be none.
func LoadCases(name string, o Options) ([]*Case, error) {
	files, err := profiles.LoadCases(name)
	if err != nil {
		return nil, err
	}
	choice, err := newChoice(o, nil)
	if err != nil {
		return nil, err
	}
	choice.named = true
	cases := choice.pick(files)
	for _, c := range cases {
		if err := c.bind(); err != nil {
			return nil, err
		}
	}
	return cases, nil
}

// Alone returns the name and the options with which [LoadCase] gives this case outside its suite.
func (c *Case) Alone() (name string, o bench.Options) {
	o = c.options.Options
	o.Set = slices.DeleteFunc(slices.Clone(o.Set), func(s string) bool { return slices.Contains(c.file.Settings, s) })
	return c.file.Source(), o
}

// Unattended reports whether the case is one session that the rig can play with no operator, given any reset of how.
func (c *Case) Unattended(how Session) bool {
	return c.file.Sweep == nil && c.obstacle(Session{Reset: how.Reset}) == ""
}
