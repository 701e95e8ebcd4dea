package profiles

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
)

// Plans is the kind of a soak's plan.
const Plans Kind = "plans"

// A Plan says what varies between the cycles of a soak. Each cycle draws evenly from each list and range; name an entry
// twice to draw it twice as often.
type Plan struct {
	Header

	// Profiles holds built-ins and files. A file counts from the plan's folder.
	Profiles []string `toml:"profiles,omitempty"`
	// Protocols are drawn from as far as the profile's service and payment allow.
	Protocols []string `toml:"protocols,omitempty" of:"din,j2847,iso2,iso20"`

	SoC        *PercentRange `toml:"soc"`
	ChargeTime *TimeRange    `toml:"charge_time"`
	// Rest is the time from unplugging to the next cycle.
	Rest *TimeRange `toml:"rest"`

	Pause  *PlannedPause  `toml:"pause"`
	Faults []PlannedFault `toml:"fault,omitempty"`
	Vary   []Variation    `toml:"vary,omitempty"`
}

// A PercentRange includes both of its ends.
type PercentRange struct {
	From Percent `toml:"from" max:"100 %"`
	To   Percent `toml:"to" max:"100 %"`
}

// A TimeRange includes both of its ends.
type TimeRange struct {
	From Duration `toml:"from" max:"1000h"`
	To   Duration `toml:"to" max:"1000h"`
}

// A PlannedPause makes a share of the cycles pause while they charge, for a time from its range.
type PlannedPause struct {
	Share Percent `toml:"share" max:"100 %"`
	TimeRange
}

// A PlannedFault makes a share of the cycles run one of some cases.
type PlannedFault struct {
	Share Percent `toml:"share" max:"100 %"`
	// Cases holds names as --case takes them, or patterns of them.
	Cases []string `toml:"cases"`
}

// A Variation gives a key of the profile, or with "dut." before it of the virtual device, one of its values.
type Variation struct {
	Key    string   `toml:"key"`
	Values []string `toml:"values"`
}

// LoadPlan reads a built-in by its name, or else a file.
func LoadPlan(name string) (*Plan, error) {
	p := new(Plan)
	return p, load(p, Plans, name, nil)
}

func (p *Plan) fallback(func(string) string) string { return "" }

func (p *Plan) check(d *decoder) {
	anchor(d, "profiles", p.Profiles)
	if r := p.SoC; r != nil && r.To < r.From {
		d.rejectf("soc", `from, %v, is above to, %v; write it like { from = "20 %%", to = "80 %%" }`, r.From, r.To)
	}
	p.ChargeTime.check(d, "charge_time")
	p.Rest.check(d, "rest")
	if p.ChargeTime != nil && p.ChargeTime.From == 0 {
		d.rejectf("charge_time", `give from, such as from = "5s": a charge time of 0 charges until the battery is full`)
	}
	if p.Pause != nil {
		if p.Pause.check(d, "pause"); p.Pause.From == 0 {
			d.rejectf("pause", `say how long a pause lasts, such as from = "5s" and to = "20s"`)
		}
	}
	var shares Percent
	for i, fault := range p.Faults {
		key := fmt.Sprintf("fault.%d", i+1)
		if len(fault.Cases) == 0 {
			d.rejectf(key, "list the cases that inject it; v2gbench list cases shows the built-in ones")
		}
		if shares += fault.Share; shares > 100.001 {
			d.rejectf(key+".share", "the shares add up to %v, and a cycle has at most one fault", shares)
		}
		anchor(d, key+".cases", fault.Cases)
	}
	for i, v := range p.Vary {
		key := fmt.Sprintf("vary.%d", i+1)
		switch s, err := ParseSettings([]string{v.Key + "="}); {
		case err != nil || strings.Contains(v.Key, "=") || len(v.Values) == 0:
			d.rejectf(key, `give a key as --set takes it, and its values, such as key = "ramp" and values = ["20 A/s", "80 A/s"]`)
		case len(s.Rig) > 0:
			d.rejectf(key+".key", "%q is a key of the rig, which only the rig's file and --set can change", v.Key)
		case slices.ContainsFunc(p.Vary[:i], func(other Variation) bool { return strings.EqualFold(other.Key, v.Key) }):
			d.rejectf(key+".key", "%q is varied twice", v.Key)
		}
	}
}

func (r *TimeRange) check(d *decoder, key string) {
	if r != nil && r.To < r.From {
		d.rejectf(key, `from, %v, is above to, %v; write it like { from = "5s", to = "20s" }`, r.From, r.To)
	}
}

// anchor makes the files in a list count from the folder of the file that lists them.
func anchor(d *decoder, key string, names []string) {
	at := d.origins[key].at
	dir := filepath.Dir(at[:max(strings.LastIndex(at, ":"), 0)])
	for i, name := range names {
		if strings.Contains(strings.ToLower(name), ".toml") && !filepath.IsAbs(name) {
			names[i] = filepath.Join(dir, name)
		}
	}
}

// MarshalText implements [encoding.TextMarshaler].
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }
