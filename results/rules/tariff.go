package rules

import (
	"math"
	"slices"

	"v2gbench/results/timeline"
	msg2 "v2gbench/stack/message/iso2"
)

var tariffForm = declare(Rule{
	ID: "v2g/tariff", Title: "Sales tariffs keep to their count of price levels, and their costs start at zero and have one structure.",
	Party: timeline.EVSE, Severity: Warn, Source: "ISO 15118-2 8.5.2.16 to 8.5.2.20", momentary: true,
	Requirement: Requirements{ISO2: "V2G2-317, V2G2-324, V2G2-333, V2G2-334, V2G2-772, V2G2-775"},
})

// tariffs judges those of the response at hand.
func (c *scheduleChecker) tariffs() {
	var ids []uint8
	var first *msg2.SalesTariffEntryType
	for _, s := range c.schedules {
		t := s.Tariff
		if t == nil {
			continue
		}
		flaw := func(requirement, what string) {
			c.report(breach{rule: tariffForm, party: timeline.EVSE, at: c.res.T, subject: requirement, requirement: requirement},
				"The sales tariff of schedule %d %s.", s.ID, what)
		}
		if slices.Contains(ids, t.SalesTariffID) {
			flaw("V2G2-317", "has the id of another")
		}
		ids = append(ids, t.SalesTariffID)
		for _, entry := range t.SalesTariffEntry {
			if entry.EPriceLevel != nil && t.NumEPriceLevels != nil && *entry.EPriceLevel > *t.NumEPriceLevels {
				flaw("V2G2-324", "has a price level above NumEPriceLevels")
			}
			if first == nil {
				first = &entry
			}
			if !slices.EqualFunc(entry.ConsumptionCost, first.ConsumptionCost, sameCostKinds) {
				flaw("V2G2-772", "has other blocks or kinds of cost than the first entry of all")
			}
			judgeCosts(entry.ConsumptionCost, flaw)
		}
	}
}

func costKinds(block msg2.ConsumptionCostType) (kinds []msg2.CostKindType) {
	for _, cost := range block.Cost {
		kinds = append(kinds, cost.CostKind)
	}
	slices.Sort(kinds)
	return slices.Compact(kinds)
}

func sameCostKinds(a, b msg2.ConsumptionCostType) bool {
	return slices.Equal(costKinds(a), costKinds(b))
}

func judgeCosts(blocks []msg2.ConsumptionCostType, flaw func(requirement, what string)) {
	for i, block := range blocks {
		if i == 0 && block.StartValue.Value != 0 {
			flaw("V2G2-333", "has costs that do not start at zero")
		}
		if len(costKinds(block)) < len(block.Cost) {
			flaw("V2G2-334", "gives a kind of cost twice")
		}
		for _, cost := range block.Cost {
			most := 100.0
			if cost.AmountMultiplier != nil {
				most *= math.Pow10(-int(*cost.AmountMultiplier))
			}
			if cost.CostKind == msg2.CostKind_relativePricePercentage && float64(cost.Amount) > most {
				flaw("V2G2-775", "has a relative price above 100 %")
			}
		}
	}
}
