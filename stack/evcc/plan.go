package evcc

import (
	"math"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/internal/dialect"
	"v2gbench/stack/message/iso2"
)

// maxProfileEntries is the schema's limit on a charging profile.
const maxProfileEntries = 24

// plan is the schedule that the vehicle follows. DIN 70121 has none.
type plan struct {
	asked    *iso2.ChargeParameterDiscoveryReq
	schedule stack.Schedule
	since    time.Time

	// ISO 15118-20 alone.
	tuple     uint32
	tolerant  bool // the schedule has a power tolerance
	discharge stack.Schedule
}

// limit returns the power that the schedule allows now, if there is one.
func (p *plan) limit() (stack.Watts, bool) {
	return p.schedule.At(time.Since(p.since)).MaxWatts, len(p.schedule.Slots) > 0
}

// chooseSchedule takes the first tuple, or the cheapest with a tariff that can be trusted (V2G2-296, V2G2-297, V2G2-298).
func (s *sequence) chooseSchedule() {
	response, _ := s.heard.last.(*iso2.ChargeParameterDiscoveryRes)
	if response == nil {
		return
	}
	list, _ := response.SASchedules.(*iso2.SAScheduleListType)
	if list == nil || len(list.SAScheduleTuple) == 0 {
		return
	}
	chosen := list.SAScheduleTuple[0] // V2G2-763
	if s.Cheapest && s.trustsTariffs(response) {
		for _, tuple := range list.SAScheduleTuple[1:] {
			if meanPrice(tuple.SalesTariff) < meanPrice(chosen.SalesTariff) { // V2G2-325
				chosen = tuple
			}
		}
	}
	s.plan.schedule, s.plan.since = dialect.Schedule(chosen), s.answered
}

// meanPrice returns a tariff's price level, weighted by time. One that cannot be compared is infinitely dear.
func meanPrice(tariff *iso2.SalesTariffType) float64 {
	if tariff == nil {
		return math.Inf(1)
	}
	var sum, total float64
	for i, entry := range tariff.SalesTariffEntry {
		if entry.EPriceLevel == nil {
			return math.Inf(1)
		}
		start, end := dialect.Interval(entry.TimeInterval)
		if i+1 < len(tariff.SalesTariffEntry) {
			end, _ = dialect.Interval(tariff.SalesTariffEntry[i+1].TimeInterval)
		}
		seconds := max(1, (end - start).Seconds())
		sum, total = sum+seconds*float64(*entry.EPriceLevel), total+seconds
	}
	return sum / total
}

// scheduleOver reports whether a new schedule is due: at the last slot of one that ends before the departure
// (V2G2-305), or else at its end. Until then the last slot stays in force (V2G2-291).
func (s *sequence) scheduleOver() bool {
	schedule, elapsed := s.plan.schedule, time.Since(s.plan.since)
	if schedule.Duration == 0 {
		return false
	}
	const rounding = 2 * time.Second
	last := schedule.Slots[len(schedule.Slots)-1].Start
	short := s.Vehicle.Status().Departure > schedule.Duration-elapsed+rounding
	return elapsed >= schedule.Duration || short && last > 0 && elapsed >= last
}

// profile takes all that the schedule and the vehicle allow (V2G2-289, V2G2-290, V2G2-292, V2G2-293, V2G2-673, V2G2-675).
// It keeps the schedule's own times, since that is how chargers compare the two.
func (s *sequence) profile(v Status) *iso2.ChargingProfileType {
	if len(s.plan.schedule.Slots) == 0 {
		return nil
	}
	profile := &iso2.ChargingProfileType{}
	for _, slot := range s.plan.schedule.Fold(maxProfileEntries).Slots {
		entry := iso2.ProfileEntryType{
			ChargingProfileEntryStart:    dialect.Seconds(slot.Start),
			ChargingProfileEntryMaxPower: dialect.Watts(min(slot.MaxWatts, s.maxWatts(v))),
		}
		if dialect.Value[stack.Watts](entry.ChargingProfileEntryMaxPower) > slot.MaxWatts {
			entry.ChargingProfileEntryMaxPower.Value-- // it was rounded up
		}
		if s.isAC() {
			entry.ChargingProfileEntryMaxNumberOfPhasesInUse = new(s.phases(v)) // V2G2-829
		}
		profile.ProfileEntry = append(profile.ProfileEntry, entry)
	}
	return profile
}
