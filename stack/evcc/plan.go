package evcc

import (
	"cmp"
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
		watts := s.maxWatts(s.Vehicle.Status())
		for _, tuple := range list.SAScheduleTuple[1:] {
			if meanPrice(tuple, watts) < meanPrice(chosen, watts) { // V2G2-325
				chosen = tuple
			}
		}
	}
	s.plan.schedule, s.plan.since = dialect.Schedule(chosen), s.answered
}

// meanPrice returns a tuple's price for a vehicle of a power, weighted by time. One that cannot be compared is infinitely dear.
func meanPrice(tuple iso2.SAScheduleTupleType, watts stack.Watts) float64 {
	tariff, limits := tuple.SalesTariff, dialect.Schedule(tuple)
	if tariff == nil {
		return math.Inf(1)
	}
	var sum, total float64
	for i, entry := range tariff.SalesTariffEntry {
		start, end := dialect.Interval(entry.TimeInterval)
		if i+1 < len(tariff.SalesTariffEntry) {
			end, _ = dialect.Interval(tariff.SalesTariffEntry[i+1].TimeInterval)
		}
		seconds := max(1, (end - start).Seconds())
		sum, total = sum+seconds*price(entry, min(watts, limits.At(start).MaxWatts)), total+seconds
	}
	return sum / total
}

// price is the relative price of the block that a power falls in (V2G2-339), or else the price level.
func price(entry iso2.SalesTariffEntryType, watts stack.Watts) float64 {
	found := math.Inf(1)
	if entry.EPriceLevel != nil {
		found = float64(*entry.EPriceLevel)
	}
	for _, block := range entry.ConsumptionCost {
		for _, c := range block.Cost {
			if c.CostKind == iso2.CostKind_relativePricePercentage && dialect.Value[stack.Watts](block.StartValue) <= watts {
				found = float64(c.Amount) * math.Pow10(int(*cmp.Or(c.AmountMultiplier, new(int8))))
			}
		}
	}
	return found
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
