package profiles

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Party is what a vehicle's and a charger's profile have in common.
type Party struct {
	Header

	Service string `toml:"service" of:"dc,ac,dc-bpt,ac-bpt,mcs,mcs-bpt,der-iec,der-sae"`
	// Protocols is in order of preference. With none, AC charges by the pilot's duty cycle alone.
	Protocols   []string `toml:"protocols" of:"din,j2847,iso2,iso20"`
	Payment     string   `toml:"payment" of:"external,contract"`
	TLS         string   `toml:"tls" of:"auto,on,off"`
	ControlMode string   `toml:"control_mode" of:"scheduled,dynamic"`

	// ChargeTime ends the charge loop; 0 leaves that to the other end or to the battery.
	ChargeTime Duration `toml:"charge_time" max:"1000h"`
	// Wait is how long the other end may take to be plugged in or started.
	Wait Duration `toml:"wait" min:"1s" max:"1000h"`

	// Strict refuses what the standards forbid and real devices do all the same.
	Strict bool `toml:"strict"`
	// Internet offers, or selects, the internet access service.
	Internet bool `toml:"internet,omitempty"`

	// Quirks names habits of real devices to act out.
	Quirks []string `toml:"quirks,omitempty"`
	// Imitates names the real device whose ways the profile copies, so that its fields are no injected faults.
	Imitates string `toml:"imitates,omitempty"`

	Limits       Limits       `toml:"limits"`
	SLAC         SLAC         `toml:"slac,omitempty"`
	Fields       []Field      `toml:"field,omitempty"`
	Certificates Certificates `toml:"certificates"`
	Events       []Event      `toml:"event,omitempty"`
	Accepted     []Deviation  `toml:"accept,omitempty"`

	quirks []*Quirk
}

// Limits is what an end says that it can do. For AC, MaxVoltage is the nominal voltage and currents are per phase.
type Limits struct {
	MinVoltage          Volts `toml:"min_voltage" max:"1500 V"`
	MaxVoltage          Volts `toml:"max_voltage" min:"1 V" max:"1500 V"`
	MinCurrent          Amps  `toml:"min_current" max:"3000 A"`
	MaxCurrent          Amps  `toml:"max_current" min:"0.1 A" max:"3000 A"`
	MaxPower            Watts `toml:"max_power" min:"1 W" max:"4.5 MW"`
	MaxDischargeCurrent Amps  `toml:"max_discharge_current" max:"3000 A"`
	MaxDischargePower   Watts `toml:"max_discharge_power" max:"4.5 MW"`
	Phases              int   `toml:"phases" min:"1" max:"3"`
}

// Certificates says which an end presents and trusts. Without a folder, it makes a test hierarchy for the run.
type Certificates struct {
	Folder Path `toml:"folder,omitempty"`
	// PasswordFile holds the password of the folder's keys, which so stays out of the record.
	PasswordFile Path     `toml:"password_file,omitempty"`
	Family       string   `toml:"family,omitempty" of:"p521,ed448,p256"`
	Flaws        []string `toml:"flaws,omitempty"`
	Policy       string   `toml:"policy,omitempty" of:"tolerant,strict,lenient"`

	// A charger's back end: the EMAID prefixes that it accepts, the EMAIDs that it does not, the vehicles that it knows.
	Providers []string `toml:"providers,omitempty"`
	Canceled  []string `toml:"canceled,omitempty"`
	PCIDs     []string `toml:"pcids,omitempty"`

	Private     bool     `toml:"private,omitempty"`
	Wide        bool     `toml:"wide,omitempty"`
	MaxFragment int      `toml:"max_fragment,omitempty" max:"4096"`
	Suites      []string `toml:"suites,omitempty"`
	Groups      []string `toml:"groups,omitempty"`
	Schemes     []string `toml:"schemes,omitempty"`
	Omit        []string `toml:"omit,omitempty"`
}

// SLAC is how an end matches.
type SLAC struct {
	Timers       map[string]Duration `toml:"timers,omitempty" max:"1h"` // by the standard's names
	AmplitudeMap []int               `toml:"amplitude_map,omitempty" max:"15"`

	// A vehicle's.
	RunID    Hex      `toml:"run_id,omitempty"`
	Validate string   `toml:"validate,omitempty" of:"never,when-unsure,always"`
	Limit    Decibels `toml:"limit,omitempty" max:"100 dB"`
	// A charger's.
	ReceiveLoss Decibels `toml:"receive_loss,omitempty" max:"100 dB"`
}

// A Field sets or omits one field in every message of a name that an end sends.
type Field struct {
	Message string `toml:"message"`
	Path    string `toml:"path"`
	Value   string `toml:"value,omitempty"`
	Omit    bool   `toml:"omit,omitempty"`
	// Protocol narrows it to one message set; by default it holds in all that have the path.
	Protocol string `toml:"protocol,omitempty" of:"din,iso2,iso20"`
}

// An Event is something that an end does of its own accord while it charges.
type Event struct {
	// At counts time in the charge loop.
	At Duration `toml:"at" max:"1000h"`
	Do string   `toml:"do" of:"limit,discharge,charge,renegotiate,renegotiate-service,pause,standby,stop"`
	// For is how long a pause or a standby lasts.
	For Duration `toml:"for,omitempty" max:"1000h"`
	// Current is the most that flows from then on, in either direction.
	Current *Amps `toml:"current" max:"3000 A"`
}

// A Deviation is a rule whose findings the user accepts.
type Deviation struct {
	Rule   string `toml:"rule"`
	Reason string `toml:"reason"`
}

// IsAC reports whether the service transfers alternating current.
func (p *Party) IsAC() bool {
	return strings.HasPrefix(p.Service, "ac") || strings.HasPrefix(p.Service, "der")
}

// Speaks reports whether a protocol can carry the profile's service.
func (p *Party) Speaks(protocol string) bool {
	switch protocol {
	case "iso20":
		return true
	case "iso2":
		return p.Service == "dc" || p.Service == "ac"
	default:
		return p.Service == "dc"
	}
}

// A file that names no base builds on the built-in of its service.
func (p *Party) fallback(keys func(string) string) string {
	if service := strings.ToLower(keys("service")); slices.Contains(Names(Vehicles), service) {
		return service
	}
	return "dc"
}

func (p *Party) check(d *decoder) {
	for i, protocol := range p.Protocols {
		if slices.Contains(p.Protocols[:i], protocol) {
			d.rejectf("protocols", "%s is listed twice", protocol)
		}
	}
	switch {
	case len(p.Protocols) == 0 && p.Service != "ac":
		d.rejectf("protocols", "only the service ac works without a protocol; list one of din, j2847, iso2, iso20")
	case len(p.Protocols) > 0 && !slices.ContainsFunc(p.Protocols, p.Speaks):
		d.rejectf("protocols", "%s cannot carry the service %s; add iso20, or take another profile", strings.Join(p.Protocols, ", "), p.Service)
	case p.Payment == "contract" && !slices.Contains(p.Protocols, "iso2") && !slices.Contains(p.Protocols, "iso20"):
		d.rejectf("protocols", "payment by contract needs iso2 or iso20")
	case p.Payment == "contract" && p.TLS == "off":
		d.rejectf("tls", `payment by contract needs TLS; set tls to "auto", or payment to "external"`)
	case p.TLS == "on" && !slices.Contains(p.Protocols, "iso2") && !slices.Contains(p.Protocols, "iso20"):
		d.rejectf("tls", "only iso2 and iso20 run over TLS; add one of them, or leave TLS off")
	}
	p.Limits.check(d)
	p.checkQuirks(d)
	if n := len(p.SLAC.RunID); n != 0 && n != 8 {
		d.rejectf("slac.run_id", "a RunID has 8 bytes, not %d", n)
	}
	if n := len(p.SLAC.AmplitudeMap); n != 0 && n != 58 {
		d.rejectf("slac.amplitude_map", "give a level for each of the 58 carrier groups, not %d", n)
	}
	for i, event := range p.Events {
		path := fmt.Sprintf("event.%d", i+1)
		switch {
		case event.Do == "":
			d.rejectf(path, `say what happens, such as do = "renegotiate"`)
		case event.Do == "limit" && event.Current == nil:
			d.rejectf(path, `give the limit, such as current = "50 A"`)
		case event.Do == "discharge" && (p.Service == "dc" || p.Service == "ac" || p.Service == "mcs"):
			d.rejectf(path+".do", "the service %s cannot discharge; take %s-bpt", p.Service, p.Service)
		}
	}
	slices.SortStableFunc(p.Events, func(a, b Event) int { return cmp.Compare(a.At, b.At) })
	for i, deviation := range p.Accepted {
		if deviation.Rule == "" || strings.TrimSpace(deviation.Reason) == "" {
			d.rejectf(fmt.Sprintf("accept.%d", i+1), "an accepted deviation needs a rule and a reason")
		}
	}
}

func (l Limits) check(d *decoder) {
	if l.MinVoltage > l.MaxVoltage {
		d.rejectf(d.later("limits.min_voltage", "limits.max_voltage"), "max_voltage, %v, is below min_voltage, %v", l.MaxVoltage, l.MinVoltage)
	}
	if l.MinCurrent > l.MaxCurrent {
		d.rejectf(d.later("limits.min_current", "limits.max_current"), "max_current, %v, is below min_current, %v", l.MaxCurrent, l.MinCurrent)
	}
	if l.Phases == 2 {
		d.rejectf("limits.phases", "2 is not possible; take 1 or 3")
	}
}
