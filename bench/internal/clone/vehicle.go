package clone

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"math"
	"slices"
	"time"

	"v2gbench/bench/internal/vehicle"
	"v2gbench/profiles"
	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

// A clone charges for as long as its original did, within these bounds.
const shortestCharge, longestCharge = 5 * time.Second, 30 * time.Second

// findProtocols lists first the one that was spoken; then what a vehicle offered, or a charger spoke at another time.
func (d *draft) findProtocols() []string {
	list := []string{d.protocol}
	add := func(protocol string) {
		if protocol != "" && !slices.Contains(list, protocol) {
			list = append(list, protocol)
		}
	}
	for _, o := range d.own.said(signals.Handshake).Offers {
		add(vehicle.ProtocolOf(o.Namespace))
	}
	for _, t := range d.ranked() {
		if d.party == timeline.EVSE {
			add(t.protocol)
		}
	}
	return list
}

func (d *draft) vehicle() {
	d.vehicleSecurity()
	d.writeQuirks()
	d.writeConventions()
	id := d.own.said(signals.SessionSetup).ID
	if bytes, err := hex.DecodeString(id); d.protocol == "iso20" && id != "" {
		d.key("iso20.evccid", id)
	} else if err == nil && len(bytes) > 0 && len(bytes) <= 8 {
		d.key("id", profiles.Hex(bytes))
	}
	if d.departure > 0 {
		d.key("departure", d.departure)
	}
	if ended := d.own.first[signals.SessionStop] != nil; ended && d.loops > 0 && !d.service.IsAC() && d.own.first[signals.WeldingDetection] == nil {
		d.key("skip_welding_detection", true)
	}
	l := d.findLimits()
	curve := d.demand(l)
	d.vehicleTiming(curve)
	d.offer()
	d.writeFields()
	comment := "Its demand, from the start of the charge loop. The clone asks for less where its charger gives less."
	if d.list("event", comment, steps(curve)); len(curve) == 0 && d.service.Discharges() {
		d.key("event", raw("[]"), "the record shows no demand to follow")
	}
	d.writeLimits(l)
	d.battery(l)
}

func (d *draft) vehicleSecurity() {
	switch contract := slices.Contains(d.own.said(signals.ServiceSelection).Payments, signals.Contract) ||
		slices.Contains(d.own.said(signals.Authorization).Payments, signals.Contract); {
	case d.tls && d.protocol != "din":
		if d.key("tls", "on"); contract {
			d.key("payment", "contract", "with the bench's own test certificates")
		}
		if contract && d.own.first[signals.CertificateInstallation] != nil {
			d.key("contract", "install")
		}
	case d.talk.wantsTLS && d.protocol != "iso20":
		d.quirks = append(d.quirks, "asks-for-tls")
	default:
		d.key("tls", "off")
	}
}

// demand is the current that the vehicle asked for; nothing if it never asked for any, or does not say.
func (d *draft) demand(l limits) (curve []sample) {
	asked := false
	for _, s := range d.own.loop {
		if d.service.IsAC() {
			s.amps = s.watts / l.maxVolts / float64(l.phases)
		}
		if !d.service.Discharges() {
			s.amps = max(s.amps, 0)
		}
		asked, curve = asked || math.Abs(s.amps) >= 1, append(curve, s)
	}
	if !asked {
		return nil
	}
	return curve
}

func (d *draft) vehicleTiming(curve []sample) {
	var lasted, idle time.Duration
	if n := len(d.own.loop); n > 0 {
		lasted = d.own.loop[n-1].at
	}
	if i := slices.IndexFunc(curve, func(s sample) bool { return math.Abs(s.amps) >= 1 }); i >= 0 {
		idle = min(curve[i].at, longestCharge)
	}
	d.WriteString("\n")
	d.key("charge_time", min(max(lasted, shortestCharge), longestCharge+idle).Round(time.Second),
		fmt.Sprintf("the original's loop lasted %v; --charge-time sets another", round(lasted)))
	if pace := cmp.Or(median(d.paces), median(d.repeats)); pace > 0 {
		d.key("pace", min(max(pace, time.Millisecond), time.Minute), "from a response to the same request again")
	}
	d.key("gap", min(median(d.gaps), time.Minute), "and to any other")
	steepest, last := 0.0, sample{} // many begin with their full demand
	for _, s := range curve {
		steepest, last = max(steepest, (s.amps-last.amps)/max((s.at-last.at).Seconds(), 0.05)), s
	}
	if steepest > 0 {
		d.key("ramp", profiles.AmpsPerSecond(math.Ceil(tenths(steepest, 10, 5000))), "its steepest rise")
	}
}

func (d *draft) offer() {
	var rows []raw
	for _, o := range d.own.said(signals.Handshake).Offers {
		if o.Namespace != "" {
			rows = append(rows, inline("namespace", o.Namespace, "major", o.Major, "minor", o.Minor,
				"schema_id", o.SchemaID, "priority", min(max(o.Priority, 1), 20)))
		}
	}
	d.list("offer", "Its handshake. --protocol takes the other standards out of it.", rows)
}

func (d *draft) battery(l limits) {
	var soc, target, capacity float64
	stated := false
	for _, step := range []signals.Step{signals.Parameters, signals.ScheduleExchange, signals.CableCheck, signals.ChargeLoop} {
		r := d.own.said(step)
		soc, stated = cmp.Or(soc, float64(r.SoC.Value)), stated || r.SoC.Valid
		target, capacity = cmp.Or(target, float64(r.TargetSoC.Value)), cmp.Or(capacity, r.Energy.Capacity.Value)
	}
	if !stated && d.service.IsAC() {
		return
	}
	d.table("battery")
	if capacity >= 1000 {
		d.key("capacity", profiles.WattHours(tenths(capacity, 1, 1e7)))
	}
	switch {
	case !stated:
		soc = 40
		d.key("soc", profiles.Percent(soc), "the record does not say")
	case soc > 99:
		soc = 99
		d.key("soc", profiles.Percent(soc), "it was full, and would not have charged")
	default:
		soc = tenths(soc, 0, 99)
		d.key("soc", profiles.Percent(soc))
	}
	if target > soc && target < 100 {
		d.key("target_soc", profiles.Percent(tenths(target, 0, 100)))
	}
	if d.key("taper_soc", profiles.Percent(100), "any taper is in the demand"); !d.service.IsAC() {
		d.cells(l, soc/100)
	}
}

// cells fits the battery to the two voltages that a record shows: that of pre-charge, and the target of the loop.
func (d *draft) cells(l limits, soc float64) {
	const headroom, swing = 5, 0.2 // volts that drive a current; the share by which a full battery is above an empty one
	var targets []float64
	for _, s := range d.own.loop {
		targets = append(targets, s.volts)
	}
	rest := 0.9 * l.maxVolts
	if r := d.own.latest[signals.PreCharge]; r != nil && r.Target.Volts.Value > 60 {
		rest = float64(r.Target.Volts.Value)
	}
	rest = min(rest, l.maxVolts-headroom)
	top := min(max(cmp.Or(median(targets), l.maxVolts), rest+headroom), l.maxVolts)
	span := min(swing*rest, (top-headroom-rest)/(1-soc))
	full := tenths(rest+span*(1-soc), 1, l.maxVolts)
	d.commentf("Fitted to its pre-charge at %.0f V and its target of %.0f V.", rest, top)
	d.key("empty_voltage", profiles.Volts(tenths(rest-span*soc, 1, full)))
	d.key("full_voltage", profiles.Volts(full))
	d.key("resistance", profiles.Ohms(math.Round(min((top-full)/l.maxAmps, 10)*1e4)/1e4))
}
