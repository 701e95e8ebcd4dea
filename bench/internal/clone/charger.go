package clone

import (
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"v2gbench/profiles"
	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

// longestPayment cuts short a wait that was a person's, and not the charger's.
const longestPayment = 5 * time.Second

func (d *draft) charger() {
	offered := slices.Concat(d.own.said(signals.ServiceDiscovery).Payments, d.own.said(signals.AuthorizationSetup).Payments)
	if !d.tls || d.protocol == "din" {
		d.key("tls", "off")
	} else if slices.Contains(offered, signals.Contract) {
		d.key("payment", "contract", "with the bench's own test certificates")
	} else if d.protocol != "iso20" {
		d.key("tls", "on")
	}
	d.writeQuirks()
	d.writeConventions()
	d.chargerIDs()
	d.chargerTiming()
	d.writeFields()
	l, curve := d.findLimits(), d.own.loop
	if slices.ContainsFunc(curve, func(s sample) bool { return s.amps > 0 }) &&
		slices.ContainsFunc(curve, func(s sample) bool { return s.amps < 0.98*l.maxAmps }) && !slices.ContainsFunc(curve, func(s sample) bool { return s.amps < 0 }) {
		// A limit holds from the first turn of the loop, since before it the charger stated another.
		d.list("event", "Its current limit, from the start of the charge loop.", steps(curve))
	} else if d.service.Discharges() {
		d.key("event", raw("[]"))
	}
	d.schedules(l)
	d.writeLimits(l)
}

func (d *draft) chargerIDs() {
	setup := d.own.said(signals.SessionSetup)
	if bytes, err := hex.DecodeString(setup.ID); d.protocol != "din" && setup.ID != "" {
		d.key("id", setup.ID)
	} else if err == nil && len(bytes) > 0 {
		d.key("din_id", profiles.Hex(bytes))
	}
	fixed := slices.ContainsFunc(d.ranked(), func(t *talk) bool {
		other := t.ends[timeline.EVSE].said(signals.SessionSetup)
		return t != d.talk && other.Code == setup.Code && slices.Equal(other.SessionID, setup.SessionID)
	})
	if n := len(setup.SessionID); n > 0 && (n < 8 || n == 8 && fixed) {
		d.key("session_id", profiles.Hex(setup.SessionID))
	}
	if d.port >= 1024 {
		d.key("port", d.port)
	}
}

func (d *draft) chargerTiming() {
	d.WriteString("\n")
	if took := d.busy[signals.Authorization]; took > longestPayment {
		d.key("authorize_after", longestPayment, fmt.Sprintf("it took %v in the record", round(took)))
	} else if took > 0 {
		d.key("authorize_after", took)
	}
	if took := d.busy[signals.Parameters]; took > 0 {
		d.key("parameters_time", min(took, time.Hour))
	}
	if took := d.busy[signals.CableCheck]; took > 0 {
		d.key("cable_check_time", min(took, time.Hour), d.tooSlow("v2g/cable-check-timeout"))
	}
	var medians []time.Duration
	for _, series := range d.delays {
		medians = append(medians, median(series))
	}
	if remark := d.tooSlow("v2g/response-timeout"); remark != "" {
		d.commentf("Some of its responses were %s.", remark)
	}
	usual := min(median(medians), time.Minute)
	d.key("delay", usual, "before most responses")
	for _, pair := range slices.Sorted(maps.Keys(d.delays)) {
		own, loop := min(median(d.delays[pair]), time.Minute), pair == "CurrentDemand" || strings.Contains(pair, "Charging") || strings.HasSuffix(pair, "Loop")
		if off := (own - usual).Abs(); !strings.HasSuffix(pair, "Req") && (off > usual/2+20*time.Millisecond || loop && off > time.Millisecond) {
			d.key("delays."+pair, max(own, time.Millisecond))
		}
	}
}

// tooSlow warns of a clone with which a sound vehicle does not get to charge.
func (d *draft) tooSlow(rule string) string {
	if !d.found(rule) {
		return ""
	}
	return "past the standard's timeout, where a vehicle may give up"
}

// schedules copies those that hold the vehicle below the charger's own limit. DIN's are not binding.
func (d *draft) schedules(l limits) {
	const maxSchedules, maxSlots = 3, 12
	offered := slices.Concat(d.own.said(signals.Parameters).Schedules, d.own.said(signals.ScheduleExchange).Schedules)
	var rows []raw
	binding := false
	for _, schedule := range offered[:min(len(offered), maxSchedules)] {
		var slots []string
		for i, slot := range schedule.Slots[:min(len(schedule.Slots), maxSlots)] {
			if i == 0 {
				slot.Start = 0
			} else if slot.Start <= max(schedule.Slots[i-1].Start, 0) || slot.Start > 1000*time.Hour {
				break
			}
			binding = binding || float64(slot.Watts) < 0.98*l.maxWatts
			slots = append(slots, string(inline("start", slot.Start, "power", profiles.Watts(tenths(slot.Watts, 0, 4.5e6)))))
		}
		if len(slots) > 0 && schedule.Slots[0].Watts > 0 {
			rows = append(rows, inline("slots", raw("["+strings.Join(slots, ", ")+"]")))
		}
	}
	if binding && d.protocol != "din" {
		d.list("schedule", "The power that it offered over time.", rows)
	}
}
