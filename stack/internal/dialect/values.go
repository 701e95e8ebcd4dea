package dialect

import (
	"math"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/message/iso2"
)

// Physical writes a value with its unit (V2G2-832).
func Physical[T ~float64](v T, unit iso2.UnitSymbolType) iso2.PhysicalValueType {
	value, multiplier := scale(float64(v))
	return iso2.PhysicalValueType{Multiplier: multiplier, Unit: unit, Value: value}
}

// Volts writes a voltage.
func Volts(v stack.Volts) iso2.PhysicalValueType { return Physical(v, iso2.UnitSymbol_V) }

// Amps writes a current.
func Amps(v stack.Amps) iso2.PhysicalValueType { return Physical(v, iso2.UnitSymbol_A) }

// Watts writes a power.
func Watts(v stack.Watts) iso2.PhysicalValueType { return Physical(v, iso2.UnitSymbol_W) }

// Value reads a value. The field decides its unit, since devices omit that or get it wrong.
func Value[T ~float64](p iso2.PhysicalValueType) T { return T(unscale(p.Value, p.Multiplier)) }

// Limit reads a value that cannot be negative into dst, if it is there.
func Limit[T ~float64](dst *T, p *iso2.PhysicalValueType) {
	if p != nil {
		*dst = max(0, Value[T](*p))
	}
}

// Seconds writes a time as whole seconds.
func Seconds(d time.Duration) uint32 { return uint32(d.Round(time.Second) / time.Second) }

// Tuple writes a schedule. Only its last interval has a duration (V2G2-314, V2G2-328, V2G2-329, V2G2-330, V2G2-331).
func Tuple(s stack.Schedule) iso2.SAScheduleTupleType {
	tuple := iso2.SAScheduleTupleType{SAScheduleTupleID: s.ID}
	tariff := iso2.SalesTariffType{SalesTariffID: s.ID} // V2G2-317
	for i, slot := range s.Slots {
		interval := &iso2.RelativeTimeIntervalType{Start: Seconds(slot.Start)}
		if i == len(s.Slots)-1 {
			interval.Duration = new(min(Seconds(s.Duration)-min(interval.Start, Seconds(s.Duration)), 86400))
		}
		tuple.PMaxSchedule.PMaxScheduleEntry = append(tuple.PMaxSchedule.PMaxScheduleEntry,
			iso2.PMaxScheduleEntryType{TimeInterval: interval, PMax: Watts(slot.MaxWatts)}) // V2G2-315
		entry := iso2.SalesTariffEntryType{TimeInterval: interval, ConsumptionCost: consumptionCosts(slot.Costs)} // V2G2-322
		if s.Priced {                                                                                             // V2G2-803, V2G2-805
			entry.EPriceLevel = new(slot.PriceLevel)
		}
		if tariff.SalesTariffEntry = append(tariff.SalesTariffEntry, entry); s.Priced || len(slot.Costs) > 0 {
			tuple.SalesTariff = &tariff
		}
	}
	return tuple
}

// consumptionCosts writes each kind of cost once, to a tenth (V2G2-332, V2G2-334, V2G2-335, V2G2-336, V2G2-337,
// V2G2-338, V2G2-340, V2G2-615, V2G2-616).
func consumptionCosts(costs []stack.Cost) (blocks []iso2.ConsumptionCostType) {
	for _, c := range costs {
		block := iso2.ConsumptionCostType{StartValue: Watts(c.From)}
		for kind, amount := range [...]*float64{
			iso2.CostKind_relativePricePercentage: (*float64)(c.Price), iso2.CostKind_RenewableGenerationPercentage: (*float64)(c.Renewable),
			iso2.CostKind_CarbonDioxideEmission: c.CO2,
		} {
			if amount == nil {
				continue
			}
			cost := iso2.CostType{CostKind: iso2.CostKindType(kind), Amount: uint32(*amount)}
			if float64(cost.Amount) != *amount {
				cost.Amount, cost.AmountMultiplier = uint32(math.Round(*amount*10)), new(int8(-1))
			}
			block.Cost = append(block.Cost, cost)
		}
		blocks = append(blocks, block)
	}
	return blocks
}

// Interval reads the start of an entry, and its end if it gives one.
func Interval(t iso2.TimeInterval) (start, end time.Duration) {
	if t, ok := t.(*iso2.RelativeTimeIntervalType); ok {
		start = time.Duration(t.Start) * time.Second
		if t.Duration != nil && *t.Duration > 0 {
			end = start + time.Duration(*t.Duration)*time.Second
		}
	}
	return start, end
}

// Schedule reads the power limits of a tuple. Its duration is zero if the last entry has none.
func Schedule(tuple iso2.SAScheduleTupleType) stack.Schedule {
	s := stack.Schedule{ID: tuple.SAScheduleTupleID}
	for _, entry := range tuple.PMaxSchedule.PMaxScheduleEntry {
		var slot stack.Slot
		slot.Start, s.Duration = Interval(entry.TimeInterval)
		Limit(&slot.MaxWatts, &entry.PMax)
		s.Slots = append(s.Slots, slot)
	}
	return s
}
