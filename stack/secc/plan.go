package secc

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/internal/dialect"
	"v2gbench/stack/message/iso2"
)

const (
	maxTuples      = 3  // the schema's limit
	defaultEntries = 12 // V2G2-784, V2G2-786
	day            = 24 * time.Hour
)

// plan is the schedules of a session. It outlasts a pause.
type plan struct {
	asked time.Time // when the present round of ChargeParameterDiscovery began
	epoch time.Time // where the configured schedules begin
	watts stack.Watts
	round int // how often the charger's limit has changed

	offered []stack.Schedule
	sent    time.Time
	chosen  stack.Schedule
	since   time.Time // when chosen was sent
}

// limit returns what the chosen schedule allows now.
func (p *plan) limit() stack.Watts { return p.chosen.At(time.Since(p.since)).MaxWatts }

func checkSchedules(schedules []stack.Schedule) error {
	if len(schedules) > maxTuples {
		return fmt.Errorf("%d schedules; a charger can offer %d", len(schedules), maxTuples)
	}
	for i, s := range schedules {
		ordered := slices.IsSortedFunc(s.Slots, func(a, b stack.Slot) int { return cmp.Compare(a.Start, b.Start) })
		if len(s.Slots) == 0 || s.Slots[0].Start != 0 || !ordered {
			return fmt.Errorf("schedule %d: its slots must start at 0 and be in order of time", i+1)
		}
	}
	return nil
}

// maxWatts is the charger's own limit; for AC at the nominal voltage (V2G2-708).
func (s *sequence) maxWatts(status Status) stack.Watts {
	watts := stack.Watts(status.Limits.MaxVolts) * stack.Watts(status.Limits.MaxAmps)
	if s.isAC() && s.mode == iso2.EnergyTransferMode_AC_three_phase_core && status.Phases != 1 {
		watts *= 3
	}
	return min(watts, cmp.Or(status.Limits.MaxWatts, watts))
}

func (s *sequence) makeSchedules(maxEntries *uint16) {
	entries := defaultEntries
	if maxEntries != nil { // V2G2-785
		entries = min(int(*maxEntries), 1024)
	}
	s.plan.make(s.Schedules, s.maxWatts(s.status()), s.demand.Departure, entries)
}

// make fits the schedules to the charger's limit and the vehicle's stay (V2G2-301, V2G2-303, V2G2-304, V2G2-761).
// Time that has passed is taken off them (V2G2-741). A new limit makes new tuples with ids of their own (V2G2-300, V2G2-672).
func (p *plan) make(configured []stack.Schedule, watts stack.Watts, stay time.Duration, entries int) {
	if p.sent = time.Now(); p.epoch.IsZero() {
		p.epoch = p.sent
	} else if watts != p.watts {
		p.round++
	}
	if len(configured) == 0 {
		configured = []stack.Schedule{{Slots: []stack.Slot{{MaxWatts: watts}}}}
	}
	p.watts, p.offered = watts, nil
	for i, schedule := range configured {
		schedule = trim(schedule.From(p.sent.Sub(p.epoch)), watts, cmp.Or(stay, day)).Fold(entries)
		schedule.ID = uint8((cmp.Or(int(schedule.ID), i+1)-1+p.round*len(configured))%255 + 1) // V2G2-773
		p.offered = append(p.offered, schedule)
	}
}

func trim(s stack.Schedule, watts stack.Watts, stay time.Duration) stack.Schedule {
	s.Duration = min(cmp.Or(s.Duration, stay), stay)
	s.Slots = slices.DeleteFunc(s.Slots, func(slot stack.Slot) bool { return slot.Start >= s.Duration })
	// The schema lets the last slot last a day at most.
	for last := s.Slots[len(s.Slots)-1]; s.Duration-last.Start > day && len(s.Slots) < defaultEntries; {
		last.Start += day
		s.Slots = append(s.Slots, last)
	}
	for i := range s.Slots {
		s.Slots[i].MaxWatts = dialect.Value[stack.Watts](dialect.Watts(min(s.Slots[i].MaxWatts, watts))) // as the vehicle reads it
	}
	return s
}

// acceptProfile checks the vehicle's choice against the offer, or against the schedule in force (V2G2-224, V2G2-676).
// DIN cannot write the power of a DC charge in its schedule, so cars put anything there.
func (s *sequence) acceptProfile(m *iso2.PowerDeliveryReq) error {
	p := &s.plan
	i := slices.IndexFunc(p.offered, func(schedule stack.Schedule) bool { return schedule.ID == m.SAScheduleTupleID })
	lenient := s.isDIN() && (m.ChargingProfile == nil || !s.Strict)
	switch {
	case i >= 0 || lenient:
		p.chosen, p.since = p.offered[max(i, 0)], p.sent
	case p.since.IsZero() || m.SAScheduleTupleID != p.chosen.ID: // V2G2-479
		return refuse(stack.ErrBreach, "FAILED_TariffSelectionInvalid", "schedule %d was not offered", m.SAScheduleTupleID)
	}
	if m.ChargingProfile == nil || lenient {
		return nil
	}
	var profile stack.Schedule
	for _, e := range m.ChargingProfile.ProfileEntry {
		profile.Slots = append(profile.Slots, stack.Slot{
			Start: time.Duration(e.ChargingProfileEntryStart) * time.Second, MaxWatts: dialect.Value[stack.Watts](e.ChargingProfileEntryMaxPower),
		})
	}
	limits := dialect.Schedule(dialect.Tuple(p.chosen)) // in whole seconds
	for _, edge := range slices.Concat(profile.Slots, limits.Slots) {
		wanted, allowed := profile.At(edge.Start), limits.At(edge.Start)
		if wanted.Start <= edge.Start && wanted.MaxWatts > allowed.MaxWatts { // V2G2-225, V2G2-478
			return refuse(stack.ErrBreach, "FAILED_ChargingProfileInvalid",
				"the profile takes %.0f W after %v, where the schedule allows %.0f W", wanted.MaxWatts, edge.Start, allowed.MaxWatts)
		}
	}
	return nil
}

// scheduleList writes the offer. Its tariffs share one count of price levels (V2G2-318, V2G2-324, V2G2-802, V2G2-905).
func (s *sequence) scheduleList() *iso2.SAScheduleListType {
	var levels uint8
	for _, schedule := range s.plan.offered {
		for _, slot := range schedule.Slots {
			levels = max(levels, slot.PriceLevel)
		}
	}
	list := &iso2.SAScheduleListType{}
	for _, schedule := range s.plan.offered {
		tuple := dialect.Tuple(schedule)
		if tuple.SalesTariff != nil {
			tuple.SalesTariff.Id = new(fmt.Sprint("tariff", schedule.ID))
		}
		if schedule.Priced {
			tuple.SalesTariff.NumEPriceLevels = &levels
		}
		list.SAScheduleTuple = append(list.SAScheduleTuple, tuple)
	}
	return list
}
