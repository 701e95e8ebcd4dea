// Package session runs one plug-in: it opens the rig, plays the bench's end, and on a virtual rig the other end too,
// and keeps the record.
package session

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"v2gbench/bench/internal/charger"
	"v2gbench/bench/internal/rig"
	"v2gbench/bench/internal/vehicle"
	"v2gbench/profiles"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
	"v2gbench/stack"
)

const maxDUTName = 100

// Options name what to run, as the session flags do. What is left empty has the flag's default.
type Options struct {
	Rig, Interface string
	Role           string // evcc or secc
	Profile, DUT   string
	Protocols      []string
	TLS            string
	ChargeTime     *time.Duration
	Set            []string // KEY=VALUE
	// DUTName is what the user calls the device under test, to find its runs by.
	DUTName string
}

// A Plan is a checked rig and its profiles. Running it does not change it.
type Plan struct {
	Rig     *profiles.Rig
	Role    timeline.Party
	DUTName string
	// The profile of the end that is not played is there only on a virtual rig.
	Vehicle *profiles.Vehicle
	Charger *profiles.Charger
}

// Load reads and checks all that the options name. Any error is in the user's input.
func Load(o Options) (*Plan, error) {
	settings, err := profiles.ParseSettings(o.Set)
	if err != nil {
		return nil, err
	}
	p := &Plan{DUTName: strings.TrimSpace(o.DUTName)}
	if !utf8.ValidString(p.DUTName) || utf8.RuneCountInString(p.DUTName) > maxDUTName || strings.ContainsFunc(p.DUTName, unicode.IsControl) {
		return nil, fmt.Errorf("--dut-name: take one line of text, of at most %d characters", maxDUTName)
	}
	switch strings.ToLower(o.Role) {
	case "", "evcc":
		p.Role = timeline.EV
	case "secc":
		p.Role = timeline.EVSE
	default:
		return nil, fmt.Errorf("--role %q: take evcc to play the vehicle, or secc to play the charger", o.Role)
	}
	if p.Rig, err = LoadRig(o.Rig, o.Interface, settings.Rig); err != nil {
		return nil, err
	}
	if err := p.load(p.Role, cmp.Or(o.Profile, "dc"), append(o.settings(), settings.Profile...)); err != nil {
		return nil, err
	}
	switch {
	case p.Rig.Emulated:
		err = p.loadDUT(o.DUT, settings.DUT)
	case o.DUT != "" || len(settings.DUT) > 0:
		err = errors.New("--dut and dut. settings are for the virtual rig; on this one the device under test is real")
	}
	if err != nil {
		return nil, err
	}
	return p, p.rigConfig().Fit()
}

// LoadRig reads and checks a rig.
func LoadRig(name, iface string, settings []profiles.Setting) (*profiles.Rig, error) {
	if iface != "" {
		for _, key := range []string{"interface", "vehicle.interface", "charger.interface"} {
			settings = append(settings, profiles.Setting{Key: key, Value: iface, Flag: "--interface"})
		}
	}
	r, err := profiles.LoadRig(cmp.Or(name, "virtual"), settings...)
	if err != nil {
		return nil, err
	}
	if iface != "" && r.Emulated {
		return nil, errors.New("--interface: the virtual rig uses no interface; add --rig network or --rig modem")
	}
	return r, rig.Check(r)
}

func (o Options) settings() (list []profiles.Setting) {
	if len(o.Protocols) > 0 {
		list = append(list, profiles.Setting{Key: "protocols", Value: strings.Join(o.Protocols, ","), Flag: "--protocol"})
	}
	if o.TLS != "" {
		list = append(list, profiles.Setting{Key: "tls", Value: o.TLS, Flag: "--tls"})
	}
	if o.ChargeTime != nil {
		list = append(list, profiles.Setting{Key: "charge_time", Value: o.ChargeTime.String(), Flag: "--charge-time"})
	}
	return list
}

func (p *Plan) load(party timeline.Party, name string, settings []profiles.Setting) (err error) {
	if party == timeline.EV {
		if p.Vehicle, err = profiles.LoadVehicle(name, settings...); err == nil {
			err = vehicle.Check(p.Vehicle)
		}
	} else if p.Charger, err = profiles.LoadCharger(name, settings...); err == nil {
		err = charger.Check(p.Charger)
	}
	if err != nil {
		return err
	}
	if _, err := p.quirkScripts(party); err != nil {
		return err
	}
	profile := p.Party(party)
	var ids []string
	for _, rule := range rules.All() {
		ids = append(ids, rule.ID)
	}
	for i := range profile.Accepted {
		deviation := &profile.Accepted[i]
		if deviation.Rule, err = profile.OneOf(fmt.Sprintf("accept.%d.rule", i+1), deviation.Rule, ids); err != nil {
			return err
		}
	}
	return nil
}

// loadDUT makes a built-in device under test follow the bench, so that one flag is enough to try a protocol.
// A file is taken as it is written.
func (p *Plan) loadDUT(name string, settings []profiles.Setting) error {
	ours, party := p.Party(p.Role), p.Role.Peer()
	named := name != ""
	if err := p.load(party, cmp.Or(name, kindOf(ours)), nil); err != nil {
		return err
	}
	var follow []profiles.Setting
	add := func(key, value string) {
		follow = append(follow, profiles.Setting{Key: key, Value: value, Flag: "the virtual device under test"})
	}
	if theirs := p.Party(party); !named || slices.Contains(profiles.Names(profiles.Vehicles), strings.ToLower(name)) {
		shared := slices.ContainsFunc(ours.Protocols, func(s string) bool { return slices.Contains(theirs.Protocols, s) })
		first := len(ours.Protocols) > 0 && slices.Contains(theirs.Protocols, ours.Protocols[0])
		if len(theirs.Protocols) > 0 && slices.ContainsFunc(ours.Protocols, theirs.Speaks) && (!shared || !named && !first) {
			add("protocols", strings.Join(ours.Protocols, ","))
		}
	}
	if !named {
		add("strict", strconv.FormatBool(ours.Imitates == "" && len(ours.Quirks) == 0)) // a real device meets a tolerant one
		add("tls", ours.TLS)
		add("control_mode", ours.ControlMode)
		add("limits.phases", fmt.Sprint(ours.Limits.Phases))
		for key, value := range map[string]string{
			"folder": string(ours.Certificates.Folder), "password_file": string(ours.Certificates.PasswordFile), "family": ours.Certificates.Family,
		} {
			if value != "" {
				add("certificates."+key, value)
			}
		}
	}
	if !named && party == timeline.EV && ours.ChargeTime > 0 {
		add("charge_time", "0s")
	}
	return p.load(party, cmp.Or(name, kindOf(ours)), append(follow, settings...))
}

// kindOf names the built-in that is most like a profile.
func kindOf(p *profiles.Party) string {
	switch {
	case len(p.Protocols) == 0:
		return "basic-ac"
	case p.Payment == "contract" && (p.Service == "dc" || p.Service == "ac"):
		return p.Service + "-pnc"
	default:
		return p.Service
	}
}

// Party returns the shared part of an end's profile.
func (p *Plan) Party(party timeline.Party) *profiles.Party {
	if party == timeline.EV {
		return &p.Vehicle.Party
	}
	return &p.Charger.Party
}

// Name is a word for the run's folder.
func (p *Plan) Name() string {
	role := "evcc"
	if p.Role == timeline.EVSE {
		role = "secc"
	}
	return role + "-" + p.Party(p.Role).Name
}

func (p *Plan) rigConfig() rig.Config { return p.configOn(p.Rig, p.Role) }

func (p *Plan) configOn(r *profiles.Rig, party timeline.Party) rig.Config {
	profile := p.Party(party)
	return rig.Config{Rig: r, Party: party, Service: stack.Service(profile.Service), Digital: len(profile.Protocols) > 0}
}

// Kind names the built-in profile that is most like an end's.
func (p *Plan) Kind(party timeline.Party) string { return kindOf(p.Party(party)) }
