package part20

import (
	"time"

	"v2gbench/stack"
	"v2gbench/stack/internal/rational"
	"v2gbench/stack/message/iso20"
)

// Lengths returns how many seconds each slot of a schedule lasts.
func Lengths(s stack.Schedule) []uint32 {
	lengths := make([]uint32, len(s.Slots))
	for i, slot := range s.Slots {
		end := s.Duration
		if i+1 < len(s.Slots) {
			end = s.Slots[i+1].Start
		}
		lengths[i] = uint32(max(end.Round(time.Second)-slot.Start.Round(time.Second), 0) / time.Second)
	}
	return lengths
}

// Entries writes a schedule or a vehicle's profile, with the power that a function gives for each slot's.
func Entries(s stack.Schedule, power func(stack.Watts) rational.Number) (entries []iso20.PowerScheduleEntryType) {
	for i, length := range Lengths(s) {
		entries = append(entries, iso20.PowerScheduleEntryType{Duration: length, Power: power(s.Slots[i].MaxWatts)})
	}
	return entries
}

// Schedule reads a schedule or a profile. Power keeps its sign.
func Schedule(entries []iso20.PowerScheduleEntryType) (s stack.Schedule) {
	const longest = 10 * 365 * 24 * time.Hour // so that the sum cannot overflow
	for _, e := range entries {
		s.Slots = append(s.Slots, stack.Slot{Start: s.Duration, MaxWatts: rational.Sum[stack.Watts](&e.Power, e.Power_L2, e.Power_L3)})
		s.Duration = min(s.Duration+time.Duration(e.Duration)*time.Second, longest)
	}
	return s
}
