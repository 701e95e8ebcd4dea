package soak

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"v2gbench/bench/internal/session"
	"v2gbench/bench/scenario"
)

// A kind is what a cycle is before the plan varies it: a profile and a protocol, and perhaps a case.
type kind struct {
	options  session.Options
	caseName string
	// faults has, for each of the plan's faults, the cases that suit this kind.
	faults [][]kind
}

// unattended leaves out the cases that a soak cannot run: sweeps, prompts, and what the rig cannot do.
func (d *drawer) unattended(cases []*scenario.Case) (kinds []kind) {
	for _, c := range cases {
		if c.Unattended(scenario.Session{Reset: resetter(d.spec.Reset, nil)}) {
			name, options := c.Alone()
			kinds = append(kinds, kind{options: options, caseName: name})
		}
	}
	return kinds
}

// loadRound finds the cases of --suite or --case.
func (d *drawer) loadRound() (err error) {
	var cases []*scenario.Case
	o := scenario.Options{Options: d.spec.options(), Supports: d.spec.Supports}
	switch {
	case d.spec.Suite != "" && d.spec.Case != "":
		return errors.New("take one of --suite and --case")
	case d.spec.Suite != "":
		suite, err := scenario.LoadSuite(d.spec.Suite, o, scenario.Selection{Only: d.spec.Only})
		if err != nil {
			return err
		}
		cases = suite.Cases()
	default:
		if cases, err = scenario.LoadCases(d.spec.Case, o); err == nil && len(cases) == 0 {
			_, err = scenario.LoadCase(d.spec.Case, o) // which says why none applies
		}
		if err != nil {
			return err
		}
	}
	if d.round = d.unattended(cases); len(d.round) == 0 {
		return fmt.Errorf("%s has no case for a soak, which leaves out sweeps, prompts and what the rig cannot do", cmp.Or(d.spec.Suite, d.spec.Case))
	}
	d.leftOut = len(cases) - len(d.round)
	d.base, err = session.Load(d.round[0].options)
	return err
}

// loadFaults finds the cases of each fault for each kind. They keep its profile and protocols, and so suit the device.
func (d *drawer) loadFaults() error {
	for i, fault := range d.plan.Faults {
		key, found := fmt.Sprintf("fault.%d.cases", i+1), false
		for _, kinds := range d.kinds {
			for j := range kinds {
				suited, err := d.faultsFor(kinds[j].options, fault.Cases)
				if err != nil {
					return d.plan.Errorf(key, "%v", err)
				}
				kinds[j].faults, found = append(kinds[j].faults, suited), found || len(suited) > 0
			}
		}
		if !found {
			return d.plan.Errorf(key, "none of them suits this rig, role, profile and protocol with nobody there")
		}
	}
	return nil
}

func (d *drawer) faultsFor(o session.Options, names []string) (suited []kind, err error) {
	plain, err := session.Load(o)
	if err != nil {
		return nil, err
	}
	o.Profile, o.Protocols = cmp.Or(o.Profile, "dc"), plain.Party(plain.Role).Protocols
	for _, name := range names {
		cases, err := scenario.LoadCases(name, scenario.Options{Options: o})
		if err != nil {
			return nil, err
		}
		suited = append(suited, slices.DeleteFunc(d.unattended(cases), func(k kind) bool { return k.options.Profile != o.Profile })...)
	}
	return suited, nil
}

// kindOf draws what a cycle is.
func (d *drawer) kindOf(number int) kind {
	if len(d.round) > 0 {
		return d.round[(number-1)%len(d.round)]
	}
	k := pick(d.dice(number, "protocol"), pick(d.dice(number, "profile"), d.kinds))
	chance := d.dice(number, "fault")
	roll := chance.Float64() * 100
	for i, fault := range d.plan.Faults {
		if roll -= float64(fault.Share); roll < 0 {
			if len(k.faults[i]) > 0 {
				return pick(chance, k.faults[i])
			}
			break
		}
	}
	return k
}
