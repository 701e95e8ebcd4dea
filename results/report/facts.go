package report

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"v2gbench/plc/homeplug"
	"v2gbench/results/signals"
	"v2gbench/results/timeline"
	"v2gbench/stack/v2gtp"
)

// A fact is a line of a card.
type fact struct{ Name, Value string }

// A device is what one end has said of itself, most lately.
type device struct {
	mac, address, id string
	limits           signals.Limits
	modes            []string
}

// facts are what the top of the report says of the devices and of the last session.
type facts struct {
	vehicle, charger  device
	offered           []string
	firstSoC, lastSoC timeline.Optional[timeline.Percent]
	capacity          timeline.Optional[float64]
	payment           signals.Payment
	coupling          timeline.Coupling
	mode              signals.ControlMode
	bpt, der          bool
	variant           string // of grid support
	extras            extras
	security          string
	profiles          []profile
	steps             []*timeline.Step
	stepCount         int
	profileCount      int
}

// A profile is one charger's report of how well it heard the vehicle.
type profile struct {
	t       time.Duration
	charger homeplug.MAC
	groups  homeplug.Profile
}

const (
	maxProfiles = 6
	maxSteps    = 100
)

func (f *facts) observe(event timeline.Event) {
	switch e := event.(type) {
	case *timeline.HomePlug:
		f.frame(e)
	case *timeline.SDPRequest:
		if e.From.IsValid() {
			f.vehicle.address = e.From.Addr().WithZone("").String()
		}
	case *timeline.TCPOpen:
		f.security = ""
		if e.Client.IsValid() && e.Server.IsValid() {
			f.vehicle.address, f.charger.address = e.Client.Addr().WithZone("").String(), e.Server.Addr().WithZone("").String()
		}
	case *timeline.Step:
		f.stepCount++
		f.steps = append(f.steps[max(0, len(f.steps)+1-maxSteps):], e)
	case *timeline.TLSEstablished:
		f.security = security(e)
	}
}

func (f *facts) frame(e *timeline.HomePlug) {
	if !homeplug.MMType(e.Type).IsSLAC() {
		return
	}
	frame, _ := homeplug.Parse(e.Frame) // one that does not parse has none of these types
	switch m := frame.Message.(type) {
	case *homeplug.SlacParmReq:
		f.vehicle.mac = frame.Src.String()
	case *homeplug.SlacParmCnf:
		f.charger.mac = cmp.Or(f.charger.mac, frame.Src.String())
	case *homeplug.SlacMatchReq:
		f.vehicle.mac, f.charger.mac = frame.Src.String(), frame.Dst.String()
	case *homeplug.AttenCharInd:
		repeat := func(p profile) bool { return p.charger == frame.Src && slices.Equal(p.groups, m.Attenuation) }
		if len(m.Attenuation) > 0 && !slices.ContainsFunc(f.profiles, repeat) {
			f.profileCount++
			f.profiles = append(f.profiles[max(0, len(f.profiles)+1-maxProfiles):], profile{e.T, frame.Src, m.Attenuation})
		}
	}
}

func (f *facts) message(m *timeline.Message, r *signals.Reading) {
	if r.SoC.Valid && (r.SoC.Value > 0 || r.Step == signals.ChargeLoop) { // some vehicles send 0 until they know
		f.firstSoC, f.lastSoC = cmp.Or(f.firstSoC, r.SoC), r.SoC
	}
	if r.Code.Failed() { // its other fields are only there because the schema wants them
		return
	}
	f.extras.message(r)
	f.mode = cmp.Or(r.Mode, f.mode)
	d := choose(r.Request, &f.vehicle, &f.charger)
	if len(r.TransferModes) > 0 {
		d.modes = r.TransferModes
	}
	switch r.Step {
	case signals.Handshake:
		if r.Request {
			f.offered = f.offered[:0]
		}
		for _, offer := range r.Offers {
			f.offered = append(f.offered, protocolName(offer.Namespace))
		}
	case signals.SessionSetup:
		d.id = r.ID
	case signals.ServiceSelection, signals.Authorization:
		if r.Request && len(r.Payments) > 0 {
			f.payment = r.Payments[0]
		}
	case signals.Parameters:
		d.limits = r.Limits
		if r.Request {
			f.coupling, f.bpt, f.der, f.capacity = r.Coupling, r.BPT, r.DER || strings.Contains(m.Schema, "der"), r.Energy.Capacity
			f.variant = map[v2gtp.PayloadType]string{v2gtp.DERIEC: " (IEC)", v2gtp.DERSAE: " (SAE)"}[v2gtp.PayloadType(m.PayloadType)]
		}
	}
}

// protocolName gives a namespace as people say it, and one that it does not know as it is.
func protocolName(namespace string) string {
	if rest, ok := strings.CutPrefix(namespace, "urn:iso:std:iso:15118:-20:"); ok {
		return "ISO 15118-20 " + shorten(rest, 40)
	}
	switch namespace {
	case "urn:din:70121:2012:MsgDef":
		return "DIN 70121"
	case "urn:iso:15118:2:2013:MsgDef":
		return "ISO 15118-2"
	case "urn:iso:15118:2:2010:MsgDef":
		return "ISO 15118-2 (2010 draft)"
	}
	return shorten(namespace, 100)
}

func (d *device) facts(id string) []fact {
	l := d.limits
	return []fact{
		{id, shorten(d.id, 260)}, {"MAC", d.mac}, {"Address", d.address},
		{"Maximum", join(", ", amount(l.MaxVolts, 1, "V"), amount(l.MaxAmps, 1, "A"), amount(l.MaxWatts, 1000, "kW"))},
		{"Discharge", join(", ", amount(l.MaxDischargeAmps, 1, "A"), amount(l.MaxDischargeWatts, 1000, "kW"))},
		{"Transfer", shorten(strings.Join(d.modes, ", "), 200)},
	}
}

func (f *facts) ofVehicle() []fact {
	charge := amount(f.lastSoC, 1, "%")
	if f.firstSoC != f.lastSoC {
		charge = number(float64(f.firstSoC.Value)) + " to " + charge
	}
	return known(append(f.vehicle.facts("EVCCID"),
		fact{"Battery", join(" of ", charge, choose(f.capacity.Value > 0, amount(f.capacity, 1000, "kWh"), ""))},
		fact{"Offers", shorten(strings.Join(f.offered, ", "), 400)}))
}

func (f *facts) ofCharger() []fact { return known(f.charger.facts("EVSEID")) }

func known(list []fact) []fact {
	return slices.DeleteFunc(list, func(f fact) bool { return f.Value == "" })
}
