package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"v2gbench/bench/internal/session"
	"v2gbench/profiles"
)

var protocols = []string{"iso20", "iso2", "din", "j2847"}

// A choice picks the cases that apply to a device, from what the user has said of it. A nil list leaves that open.
type choice struct {
	Options
	settings []string // the suite's
	virtual  bool
	// named says that the user asked for this very case, so only a flag that contradicts it speaks against it.
	named bool

	kind                      string // of the profile that the flags name
	kinds, protocols, options []string
}

func newChoice(o Options, suite *profiles.Suite) (*choice, error) {
	c := &choice{Options: o}
	var declared []string
	if suite != nil {
		c.settings, declared = suite.Settings, slices.Clone(suite.Supports)
	}
	for _, name := range o.Supports {
		feature, err := profiles.Choose(name, profiles.Features())
		if err != nil {
			return nil, fmt.Errorf("--supports: %w", err)
		}
		declared = append(declared, feature)
	}
	c.kinds = within(declared, profiles.Names(profiles.Vehicles))
	c.protocols, c.options = within(declared, protocols), within(declared, profiles.Options())

	// The flags are checked once by themselves, so that a slip in them is not laid at some case's door.
	base := o.Options
	if base.Profile == "" && len(c.kinds) > 0 {
		base.Profile = c.kinds[0]
	}
	plan, err := session.Load(base)
	if base.Role == "" && err != nil { // they may be meant for cases in which the bench is the charger
		base.Role = "secc"
		if other, failure := session.Load(base); failure == nil {
			plan, err = other, nil
		}
	}
	if err != nil {
		return nil, err
	}
	if c.virtual, c.kind = plan.Rig.Emulated, plan.Kind(plan.Role); o.Defect && !c.virtual {
		return nil, errors.New("--defect is for the virtual rig; on this one the device under test is real")
	}
	return c.complete(plan, len(declared) > 0), nil
}

// complete fills in what was not declared. A built-in virtual device can do everything; of any other, the profile tells.
func (c *choice) complete(plan *session.Plan, declared bool) *choice {
	known := plan.Role
	if c.DUT != "" {
		known = known.Peer()
	}
	own := c.Profile != "" || c.DUT != "" || !c.virtual
	if c.kinds == nil && (own || declared) {
		c.kinds = []string{plan.Kind(known)}
	}
	builtIn := slices.Contains(profiles.Names(profiles.Vehicles), strings.ToLower(cmp.Or(c.DUT, c.Profile, "dc")))
	switch {
	case len(c.Protocols) > 0:
		c.protocols = plan.Party(plan.Role).Protocols
	case c.protocols == nil && (!c.virtual || !builtIn):
		c.protocols = append([]string{}, plan.Party(known).Protocols...)
	}
	if c.options == nil && (declared || !c.virtual) {
		c.options = []string{}
	}
	if c.options != nil && strings.EqualFold(c.TLS, "on") {
		c.options = append(c.options, "tls")
	}
	return c
}

func within(list, kinds []string) (found []string) {
	for _, name := range list {
		if slices.Contains(kinds, name) {
			found = append(found, name)
		}
	}
	return found
}

// objection says why a case does not apply, or is empty.
func (c *choice) objection(file *profiles.Case) string {
	role := strings.ToLower(c.Role)
	if role == "" && !c.virtual && !c.named {
		role = "evcc" // a real rig faces one device
	}
	secure := slices.Contains(file.Needs, "tls") || strings.HasSuffix(file.Profile, "-pnc")
	switch {
	case file.Role != "" && role != "" && role != file.Role:
		return "in it the bench plays the " + file.Role + "; leave out --role"
	case secure && strings.EqualFold(c.TLS, "off"):
		return "it needs TLS; leave out --tls"
	case strings.EqualFold(c.TLS, "on") && (file.Protocol == "din" || file.Protocol == "j2847" || file.Profile == "basic-ac"):
		return "it runs without TLS; leave out --tls"
	}
	for _, need := range append([]string{file.Protocol, strings.ToLower(file.Profile)}, file.Needs...) {
		list, flagged := c.options, false
		if slices.Contains(protocols, need) {
			list, flagged = c.protocols, len(c.Protocols) > 0
		} else if slices.Contains(profiles.Names(profiles.Vehicles), need) {
			list, flagged = c.kinds, c.Profile != ""
		}
		if list != nil && slices.Contains(profiles.Features(), need) && !slices.Contains(list, need) && (flagged || !c.named) {
			return fmt.Sprintf("it needs %s, and the flags give %s", need, cmp.Or(strings.Join(list, ", "), "none"))
		}
	}
	return ""
}

func (c *choice) pick(files []*profiles.Case) (cases []*Case) {
	for _, file := range files {
		if c.objection(file) == "" {
			cases = append(cases, &Case{file: file, options: c.optionsFor(file)})
		}
	}
	return cases
}

// optionsFor lays a case over the user's flags. The user's own profile stands in for the built-in of its kind.
func (c *choice) optionsFor(file *profiles.Case) Options {
	o := c.Options
	o.Role = cmp.Or(file.Role, o.Role)
	switch {
	case file.Profile != "" && (o.Profile == "" || !strings.EqualFold(file.Profile, c.kind)):
		o.Profile = file.Profile
	case o.Profile == "" && len(c.kinds) > 0:
		o.Profile = c.kinds[0]
	}
	switch {
	case file.Protocol != "":
		o.Protocols = []string{file.Protocol}
	case strings.EqualFold(file.Profile, "basic-ac") || file.Profile == "" && c.kind == "basic-ac":
		o.Protocols = nil
	case o.Protocols == nil && c.protocols != nil:
		o.Protocols = c.protocols
	}
	o.Set = slices.Concat(c.settings, o.Set, file.Settings)
	if !c.virtual {
		o.Set = slices.DeleteFunc(o.Set, func(s string) bool { return profiles.Fits("dut.*", strings.TrimSpace(s)) })
	}
	return o
}
