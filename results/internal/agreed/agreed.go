// Package agreed follows what a charger's messages let a vehicle take or give: the selected schedule, the limits
// and the set point. The rules hold the measured power against it, and the report draws it.
package agreed

import (
	"cmp"
	"slices"
	"time"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

// Power is that of one session. The zero value has heard nothing.
type Power struct {
	// Delivering says that the charger has granted a start, and no stop has been asked for since.
	Delivering bool
	StandingBy bool
	// MaxCharge and MaxDischarge are the charger's, and both positive.
	MaxCharge, MaxDischarge timeline.Optional[timeline.Watts]
	// Target is the set point of AC in dynamic control mode.
	Target   timeline.Optional[timeline.Watts]
	BPT, DER bool

	offered     []signals.Schedule
	slots       []signals.Slot
	sent, since time.Duration // when offered was, and when slots was
	asked       signals.Progress
	tuple       timeline.Optional[int]
}

// Hear takes in a message of any stream.
func (a *Power) Hear(at time.Duration, r *signals.Reading) {
	switch {
	case r.Step == signals.Handshake, r.Step == signals.SessionStop, r.Code.Failed():
		*a = Power{}
	case r.Request && r.Step == signals.PowerDelivery:
		if a.asked, a.tuple = r.Progress, r.TupleID; r.Processing.Busy() {
			a.asked = ""
		}
		a.Delivering = a.Delivering && a.asked != signals.Stop
		a.StandingBy = a.StandingBy && a.asked == signals.Standby
	case r.Request || r.Code.Warning():
	case r.Step == signals.PowerDelivery:
		a.granted()
	default:
		a.offer(at, r)
	}
}

func (a *Power) offer(at time.Duration, r *signals.Reading) {
	if r.Step == signals.Parameters {
		a.BPT, a.DER = r.BPT, r.DER
	}
	if len(r.Schedules) > 0 {
		a.offered, a.sent = r.Schedules, at
	}
	a.MaxCharge = cmp.Or(r.Limits.MaxWatts, a.MaxCharge)
	if watts, ok := r.Limits.MaxDischargeWatts.Get(); ok {
		a.MaxDischarge = timeline.Some(max(watts, -watts))
	}
	if r.Mode == signals.Dynamic {
		a.Target = cmp.Or(r.Target.Watts, a.Target)
	}
}

// granted applies the schedule that the request named. One that was not offered again stays as it is (V2G2-675).
func (a *Power) granted() {
	if a.asked == "" || a.asked == signals.Stop {
		return
	}
	a.Delivering, a.StandingBy = true, a.asked == signals.Standby
	if i := slices.IndexFunc(a.offered, func(s signals.Schedule) bool { return a.tuple == timeline.Some(s.ID) }); i >= 0 {
		a.slots, a.since = a.offered[i].Slots, a.sent
	}
}

// Scheduled returns the most that the selected schedule allows within slack of a time. DIN 70121 selects none.
func (a *Power) Scheduled(at, slack time.Duration) timeline.Optional[timeline.Watts] {
	most, ok := Around(a.slots, at-a.since, slack)
	return timeline.Optional[timeline.Watts]{Value: most, Valid: ok && a.Delivering}
}

// Around returns the most that slots allow within slack of a time from their start.
func Around(slots []signals.Slot, t, slack time.Duration) (most timeline.Watts, ok bool) {
	for i, s := range slots {
		if s.Start <= t+slack && (i+1 == len(slots) || slots[i+1].Start >= t-slack) && (!ok || s.Watts > most) {
			most, ok = s.Watts, true
		}
	}
	return most, ok
}

// Binds reports whether the selected schedule ever allows less than the charger and a vehicle could do.
func (a *Power) Binds(vehicle signals.Limits) bool {
	most := a.MaxCharge
	if v := vehicle.MaxWatts; v.Valid && (!most.Valid || v.Value < most.Value) {
		most = v
	}
	return slices.ContainsFunc(a.slots, func(s signals.Slot) bool { return !most.Valid || s.Watts < most.Value })
}
