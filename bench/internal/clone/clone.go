// Package clone writes the profile of a vehicle or a charger from a record of it. The profile holds the device's
// settings and habits and none of its messages, so the clone adapts to its peer as any profile does.
package clone

import (
	"cmp"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"v2gbench/profiles"
	"v2gbench/results/signals"
	"v2gbench/results/timeline"
	"v2gbench/stack"
	"v2gbench/stack/exi"
)

// A draft is a profile in the making.
type draft struct {
	sheet
	*record
	*talk
	party     timeline.Party
	side      string
	own, peer *end
	service   stack.Service
	protocols []string
	departure time.Duration
	fields    []profiles.Field
	quirks    []string
}

// Profile reads a capture or a stored run, and returns the profile of one end as TOML.
func Profile(path, keyLog string, party timeline.Party) ([]byte, error) {
	r, err := read(path, keyLog)
	if err != nil {
		return nil, err
	}
	d := &draft{record: r, party: party, side: map[timeline.Party]string{timeline.EV: "vehicle", timeline.EVSE: "charger"}[party]}
	if err := d.choose(); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if err := d.compare(); err != nil {
		return nil, fmt.Errorf("%s: trying out %s with %s: %w", path, d.service, d.protocol, err)
	}
	d.head(strings.ToValidUTF8(filepath.Base(filepath.Clean(path)), "?"))
	if party == timeline.EV {
		d.vehicle()
	} else {
		d.charger()
	}
	return []byte(d.String()), nil
}

// choose takes the session that got furthest.
func (d *draft) choose() error {
	talks, reached := d.ranked(), signals.Other
	for _, t := range talks {
		if r := t.ends[d.party].first[signals.Parameters]; r != nil && (r.Request || !r.Processing.Busy()) {
			d.talk, d.own, d.peer = t, &t.ends[d.party], &t.ends[d.party.Peer()]
			d.service, d.protocols = d.findService(), d.findProtocols()
			return nil
		}
		for step := range t.ends[d.party].first {
			reached = max(reached, step)
		}
	}
	switch {
	case reached == signals.Other && d.encrypted:
		return fmt.Errorf("the %s's messages are encrypted; give their TLS secrets with --keylog", d.side)
	case reached == signals.Other:
		return fmt.Errorf("there is no V2G message of a %s to clone; v2gbench analyze says what the record holds", d.side)
	}
	return fmt.Errorf("there is not enough to clone: the %s is seen up to %v, and never states its limits in parameter discovery; "+
		"take a capture of a whole session", d.side, reached)
}

func (d *draft) findService() stack.Service {
	r, ev := d.own.said(signals.Parameters), &d.ends[timeline.EV]
	service := string(cmp.Or(r.Coupling, ev.said(signals.Parameters).Coupling, timeline.DC))
	if chosen := ev.said(signals.ServiceSelection).Services; d.protocol == "iso20" && len(chosen) > 0 && (chosen[0].ID == 8 || chosen[0].ID == 9) {
		service = "mcs" // by the amendment's service ids
	}
	if i := slices.IndexFunc(d.schemas, func(s string) bool { return strings.Contains(s, "der") }); i >= 0 {
		return stack.Service("der-" + d.schemas[i][len(d.schemas[i])-3:])
	} else if r.BPT {
		service += "-bpt"
	}
	return stack.Service(service)
}

func (d *draft) mode() stack.ControlMode {
	if d.ends[timeline.EV].said(signals.ScheduleExchange).Mode == signals.Dynamic {
		return stack.Dynamic
	}
	return stack.Scheduled
}

// compare finds the fields in which the device differs from the bench, and the quirks that stand for some of them.
func (d *draft) compare() error {
	for _, step := range []signals.Step{signals.Parameters, signals.ScheduleExchange} {
		d.departure = cmp.Or(d.departure, min(d.ends[timeline.EV].said(step).Departure.Value, 1000*time.Hour))
	}
	service := d.service
	if strings.HasPrefix(string(service), "der") {
		service = stack.Service("ac-bpt") // only the fields that grid support shares with it are compared
	}
	ours, err := rehearse(d.party, d.protocol, service, d.mode(), d.departure)
	if err != nil {
		return err
	}
	var twin map[string]*specimen // the other of DIN and ISO 15118-2, in which most habits carry over
	if other := map[string]string{"din": "iso2", "iso2": "din"}[d.protocol]; other != "" && !d.service.IsAC() {
		if twin, err = rehearse(d.party, other, service, d.mode(), d.departure); err != nil {
			return err
		}
	}
	order := func(a, b string) int { return cmp.Or(cmp.Compare(stepOf(ours[a]), stepOf(ours[b])), cmp.Compare(a, b)) }
	for _, f := range differences(d.own.shapes, ours, order) {
		if d.protocol == "iso20" && f.Omit && f.Path == "MeterInfo" && !d.found("v2g/required-field") {
			continue // it is sent on request, and this charger left none unanswered
		}
		f = shorten(f, ours[f.Message])
		if other := twin[f.Message]; d.protocol == "iso20" || other != nil && other.codec.CheckPath(f.Message, f.Path) == nil && !other.takes([]profiles.Field{f}) {
			f.Protocol = d.protocol
		}
		d.fields = append(d.fields, f)
	}
	if setup := d.own.first[signals.SessionSetup]; d.party == timeline.EV && setup != nil && setup.ID == "" {
		d.fields = slices.Insert(d.fields, 0, profiles.Field{Message: "SessionSetupReq", Path: "EVCCID"}) // the key id cannot be empty
	}
	d.findQuirks()
	return nil
}

func stepOf(s *specimen) signals.Step {
	var r signals.Reading
	if s != nil {
		var m exi.Message
		m, _ = s.codec.Decode(s.wire) // nil reads as no step
		r.Read(m)
	}
	return r.Step
}

// findQuirks switches on those whose rule names this end. One that leaves fields out must leave out no more than the device.
func (d *draft) findQuirks() {
	profile := &profiles.Party{Service: string(d.service), Protocols: []string{d.protocol}}
	for _, name := range profiles.Names(profiles.Quirks) {
		q, err := profiles.LoadQuirk(name)
		if err != nil || !q.Clone || q.Side != d.side || !d.found(q.Rule) {
			continue
		}
		same := func(a profiles.Field) func(profiles.Field) bool {
			return func(b profiles.Field) bool { return a.Message == b.Message && a.Path == b.Path && a.Omit && b.Omit }
		}
		_, fits := q.Fits(profile)
		if fits && !slices.ContainsFunc(q.Fields, func(f profiles.Field) bool { return f.Omit && !slices.ContainsFunc(d.fields, same(f)) }) {
			d.quirks = append(d.quirks, name)
			d.fields = slices.DeleteFunc(d.fields, func(f profiles.Field) bool { return slices.ContainsFunc(q.Fields, same(f)) })
		}
	}
}

func (d *draft) found(rule string) bool {
	for _, f := range d.findings {
		if f.Rule == rule && f.Party == d.party {
			return true
		}
	}
	return false
}

func (d *draft) head(source string) {
	d.commentf("Written by v2gbench clone from %s, where the %s made %d turns of the charge loop in %s.", source, d.side, d.loops, d.protocol)
	if d.simulated {
		d.commentf("That run was simulated.")
	}
	var named []string
	for _, f := range d.findings {
		if f.Party == d.party && !slices.Contains(named, f.Rule) {
			named = append(named, f.Rule)
		}
	}
	for line := range slices.Chunk(named, 4) {
		d.commentf("The rules said of it: %s", strings.Join(line, ", "))
	}
	d.key("format", profiles.Format)
	d.key("title", "The "+d.side+" of "+source)
	d.key("imitates", "the "+d.side+" of "+source)
	d.WriteString("\n")
	d.key("service", string(d.service))
	d.key("protocols", d.protocols)
	if d.protocol == "iso20" {
		d.key("control_mode", map[stack.ControlMode]string{stack.Scheduled: "scheduled", stack.Dynamic: "dynamic"}[d.mode()])
	}
}

func (d *draft) writeQuirks() {
	if len(d.quirks) > 0 {
		d.key("quirks", d.quirks, "v2gbench show quirks/NAME prints one")
	}
}

func (d *draft) writeFields() {
	var rows []raw
	for _, f := range d.fields {
		pairs := []any{"message", f.Message, "path", f.Path, "value", f.Value}
		if f.Omit {
			pairs[4], pairs[5] = "omit", true
		}
		if f.Protocol != "" {
			pairs = append(pairs, "protocol", f.Protocol)
		}
		rows = append(rows, inline(pairs...))
	}
	d.list("field", "Where its messages differ from the bench's own. A value here stays as it was first seen.", rows)
}

// maxSteps keeps a curve readable.
const maxSteps = 20

// steps returns a curve of currents as events, as closely as their number allows. A current below zero discharges.
func steps(curve []sample) (rows []raw) {
	peak := 0.0
	for _, s := range curve {
		peak = max(peak, math.Abs(s.amps))
	}
	for tolerance := max(peak/50, 0.2); rows == nil || len(rows) > maxSteps; tolerance *= 1.3 {
		rows = []raw{}
		discharging := false
		for i := 0; i < len(curve); {
			var level []float64
			from := curve[i]
			for ; i < len(curve) && math.Abs(curve[i].amps-from.amps) <= tolerance; i++ {
				level = append(level, curve[i].amps)
			}
			amps, do := median(level), "limit"
			if amps != 0 && amps < 0 != discharging {
				discharging = !discharging
				do = map[bool]string{true: "discharge", false: "charge"}[discharging]
			}
			at := min(max(from.at, 0), 1000*time.Hour).Round(100 * time.Millisecond)
			rows = append(rows, inline("at", at, "do", do, "current", profiles.Amps(tenths(math.Abs(amps), 0, 3000))))
		}
	}
	return rows
}

// limits are those of a profile, with all that a message leaves out filled in.
type limits struct {
	minVolts, maxVolts, minAmps, maxAmps, maxWatts float64
	phases                                         int
}

const mainsVolts = 230

func (d *draft) findLimits() (l limits) {
	stated, loop := d.own.said(signals.Parameters).Limits, d.own.said(signals.ChargeLoop).Limits
	l.maxVolts = tenths(cmp.Or(max(stated.MaxVolts.Value, 0), max(loop.MaxVolts.Value, 0), 500), 10, 1500)
	l.phases = 1
	if d.service.IsAC() {
		l.maxVolts, l.phases = tenths(cmp.Or(max(d.ends[timeline.EVSE].said(signals.Parameters).Nominal.Volts.Value, 0), mainsVolts), 10, 500), d.findPhases()
	}
	watts, amps := float64(cmp.Or(max(stated.MaxWatts.Value, 0), max(loop.MaxWatts.Value, 0))), float64(stated.MaxAmps.Value)
	for _, s := range d.own.loop {
		if d.party == timeline.EVSE && stated.MaxAmps.Value <= 0 {
			amps = max(amps, s.amps)
		}
	}
	l.maxAmps = tenths(cmp.Or(max(amps, 0), float64(loop.MaxAmps.Value), watts/l.maxVolts/float64(l.phases), 16), 0.1, 3000)
	l.maxWatts = math.Ceil(tenths(cmp.Or(watts, l.maxVolts*l.maxAmps*float64(l.phases)), 1, 4.5e6))
	l.minVolts, l.minAmps = tenths(stated.MinVolts.Value, 0, l.maxVolts), tenths(stated.MinAmps.Value, 0, l.maxAmps)
	return l
}

func (d *draft) findPhases() int {
	modes := slices.Concat(d.own.said(signals.ServiceDiscovery).TransferModes, d.own.said(signals.Parameters).TransferModes)
	three := slices.ContainsFunc(modes, func(mode string) bool { return strings.Contains(mode, "three") })
	for _, s := range d.own.shapes {
		three = three || slices.ContainsFunc(s.fields, func(f exi.Field) bool { return strings.Contains(f.Path, "_L2") })
	}
	if three || d.protocol == "iso20" && d.own.said(signals.Parameters).Limits.MaxWatts.Value > 32*mainsVolts {
		return 3
	}
	return 1
}

func (d *draft) writeLimits(l limits) {
	d.table("limits")
	if d.service.IsAC() {
		d.key("phases", l.phases)
		d.key("max_voltage", profiles.Volts(l.maxVolts), "nominal")
	} else {
		d.key("min_voltage", profiles.Volts(l.minVolts))
		d.key("max_voltage", profiles.Volts(l.maxVolts))
	}
	d.key("min_current", profiles.Amps(l.minAmps))
	d.key("max_current", profiles.Amps(l.maxAmps))
	d.key("max_power", profiles.Watts(l.maxWatts))
	if stated := d.own.said(signals.Parameters).Limits; d.service.Discharges() {
		watts := math.Abs(float64(stated.MaxDischargeWatts.Value))
		amps := cmp.Or(math.Abs(float64(stated.MaxDischargeAmps.Value)), watts/l.maxVolts/float64(l.phases))
		d.key("max_discharge_current", profiles.Amps(tenths(amps, 0, 3000)))
		d.key("max_discharge_power", profiles.Watts(tenths(watts, 0, 4.5e6)))
	}
}

// writeConventions gives the ways in which ISO 15118-20 stacks differ.
func (d *draft) writeConventions() {
	if d.found("v2g/timestamp") {
		d.key("iso20.timestamp_seconds", true)
	}
	if d.found("v2g/discharge-sign") && !slices.Contains(d.quirks, "positive-discharge") {
		d.key("iso20.positive_discharge", true)
	}
}
