package rules

import (
	"fmt"
	"math"
	"strings"

	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

const valueTable = "ISO 15118-2 Table 68"

var (
	valueUnit = declare(Rule{
		ID: "v2g/unit", Title: "A physical value has the unit of its element. For a time a warning; in DIN 70121 a remark.",
		Severity: Fail, Source: valueTable, Requirement: Requirements{ISO2: "V2G2-832"}, Quirks: []string{"Q35"}, Explains: true, momentary: true,
	})
	valueNegative = declare(Rule{
		ID: "v2g/negative-value", Title: "Before ISO 15118-20, no physical value is negative.",
		Severity: Warn, Source: valueTable, Requirement: Requirements{ISO2: "V2G2-832"}, Quirks: []string{"Q37"}, Explains: true, momentary: true,
	})
	valueRange = declare(Rule{
		ID: "v2g/value-range", Title: "A value exceeds the range of ISO 15118-2 or of MCS, as those of fast chargers often do.",
		Severity: Pass, Limits: "1000 V, 400 A, 200 kW, 200 kWh, 48 h; MCS 1250 V, 3000 A", Source: valueTable,
		Requirement: Requirements{ISO2: "V2G2-832"},
	})
	limitOrder = declare(Rule{
		ID: "v2g/limit-order", Title: "A minimum, target or nominal value does not exceed the maximum in the same message.",
		Severity: Warn, Limits: "the maximum", Source: "the meaning of the elements; ISO 15118-20 Amendment 1 for DER", Explains: true, momentary: true,
	})
	limitZero = declare(Rule{
		ID: "v2g/zero-limit", Title: "The charger offered no current or power, on which some vehicles give up.",
		Party: timeline.EVSE, Severity: Pass, Source: "field reports", Quirks: []string{"Q38"}, Explains: true,
		lawful: true,
	})
	targetBeyond = declare(Rule{
		ID: "v2g/target-beyond-limit", Title: "The vehicle's target stays within its own limits.",
		Party: timeline.EV, Severity: Warn, Limits: "as announced", Source: "the meaning of the elements; field reports",
		Quirks: []string{"Q37"}, Explains: true,
	})
	voltageMismatch = declare(Rule{
		ID: "v2g/voltage-mismatch", Title: "The voltage that the vehicle needs for pre-charge lies in the charger's range.",
		Severity: Warn, Limits: "as announced", Unit: "V", Source: "the meaning of the elements; field reports", ChargeX: "CX012",
		Quirks: []string{"Q37"}, Explains: true,
	})
	outputBeyond = declare(Rule{
		ID: "v2g/output-beyond-limit", Title: "The voltage and current that the charger reports stay within the vehicle's limits.",
		Party: timeline.EVSE, Severity: Warn, Limits: "the vehicle's maximum and 2 %, or 5 % and 1.5 A", Source: "the meaning of the elements; field reports",
		Quirks: []string{"Q45"}, Explains: true,
	})
	limitsWidened = declare(Rule{
		ID: "v2g/limit-widened", Title: "In the ISO 15118-20 DC loop, limits stay inside those of parameter discovery.",
		Severity: Warn, Limits: "as announced", Source: "ISO 15118-20 by public implementations", Unconfirmed: ISO20,
		Requirement: Requirements{ISO20: "V2G20-2654, V2G20-2655"},
	})
	dischargeSign = declare(Rule{
		ID: "v2g/discharge-sign", Title: "Discharge limits are sent as positive numbers. Either sign is accepted.",
		Severity: Pass, Source: "field reports", Requirement: Requirements{ISO20: "V2G20-1213"}, Quirks: []string{"Q48"},
	})
)

// A dimension is a unit with the largest value that Table 68 gives it.
type dimension struct {
	unit string
	most float64
}

// dimensionOf tells an element's dimension from its name.
func dimensionOf(name string) dimension {
	for _, d := range [...]struct {
		word string
		dimension
	}{
		{"Voltage", dimension{"V", 1000}}, {"Current", dimension{"A", 400}}, {"Power", dimension{"W", 200_000}},
		{"PMax", dimension{"W", 200_000}}, {"Energy", dimension{"Wh", 200_000}}, {"EAmount", dimension{"Wh", 200_000}},
		{"Time", dimension{"s", 172_800}},
	} {
		if strings.Contains(name, d.word) {
			return d.dimension
		}
	}
	return dimension{}
}

type valueChecker struct {
	endless
	*session
	dimensions map[string]dimension
	announced  [timeline.Bench]signals.Limits // in parameter discovery
	discharged bool                           // the test voltage of the cable check has gone from the pins
	vehicle    signals.Limits                 // the latest
}

func init() {
	registerSession(func(s *session) sessionChecker { return &valueChecker{session: s, dimensions: map[string]dimension{}} })
}

func (c *valueChecker) request() {
	req := &c.req
	c.common(req, timeline.EV)
	update(&c.vehicle.MaxVolts, req.Limits.MaxVolts)
	update(&c.vehicle.MaxAmps, req.Limits.MaxAmps)
	if !req.Target.Volts.Valid {
		return
	}
	volts, amps, charger := float64(req.Target.Volts.Value), float64(req.Target.Amps.Value), c.announced[timeline.EVSE]
	c.bound(targetBeyond, timeline.EV, req, "The target voltage", volts, "the vehicle's own maximum", plain(c.vehicle.MaxVolts), "V")
	c.bound(targetBeyond, timeline.EV, req, "The target current", amps, "the vehicle's own maximum", plain(c.vehicle.MaxAmps), "A")
	if req.Step != signals.PreCharge || volts <= 0 || charger.MaxVolts.Value <= 0 {
		return
	}
	if off := (measurement{value: volts}).within(float64(charger.MinVolts.Value), float64(charger.MaxVolts.Value)); off.certain() {
		c.report(breach{rule: voltageMismatch, at: req.T, measure: off},
			"The vehicle needs %s V for pre-charge, and the charger's range is %s to %s V.",
			decimal(volts, 1), decimal(float64(charger.MinVolts.Value), 1), decimal(float64(charger.MaxVolts.Value), 1))
	}
}

func update[T any](kept *timeline.Optional[T], latest timeline.Optional[T]) {
	if latest.Valid {
		*kept = latest
	}
}

func plain[T ~float64](o timeline.Optional[T]) timeline.Optional[float64] {
	return timeline.Optional[float64]{Value: float64(o.Value), Valid: o.Valid}
}

// bound reports a value above a limit, if there is a limit.
func (c *valueChecker) bound(rule *Rule, p timeline.Party, t *turn, what string, value float64, whose string, limit timeline.Optional[float64], unit string) {
	if limit.Valid && value > limit.Value+rounding {
		c.report(breach{rule: rule, party: p, at: t.T, subject: what + whose, unit: unit, measure: measurement{value: value}.atMost(limit.Value)},
			"%s of %s %s in %s is above %s of %s %s.", what, decimal(value, 1), unit, t.name, whose, decimal(limit.Value, 1), unit)
	}
}

func (c *valueChecker) response() {
	res := &c.res
	if res.Step == signals.Parameters && res.Processing.Busy() {
		return // the values do not count yet
	}
	c.common(res, timeline.EVSE)
	if l := res.Limits; res.Step == signals.Parameters && (l.MaxAmps == timeline.Some[timeline.Amps](0) || l.MaxWatts == timeline.Some[timeline.Watts](0)) {
		c.flag(limitZero, timeline.EVSE, res.T, "The charger offered %s in %s.", either(l.MaxAmps.Valid && l.MaxAmps.Value == 0, "0 A", "0 W"), res.name)
	}
	if res.Coupling != timeline.DC {
		return
	}
	if l, most := res.Limits, c.vehicle.MaxVolts; res.Step == signals.Parameters && l.MaxVolts.Valid && most.Valid {
		c.ranges = fmt.Sprintf("The charger's range is %s to %s V, and the vehicle's maximum %s V.",
			decimal(float64(l.MinVolts.Value), 1), decimal(float64(l.MaxVolts.Value), 1), decimal(float64(most.Value), 1))
	}
	volts, amps := float64(res.Present.Volts.Value), float64(res.Present.Amps.Value)
	if most := float64(c.vehicle.MaxVolts.Value); most > 0 && volts > most*1.02 {
		if c.discharged || res.Step == signals.ChargeLoop {
			c.beyond("CX005", volts, most, "V")
		}
	} else if res.Present.Volts.Valid {
		c.discharged = true
	}
	// The current takes time to follow a limit that falls, so only the first one counts.
	if most := float64(max(c.announced[timeline.EV].MaxAmps.Value, c.vehicle.MaxAmps.Value)); most > 0 && amps > most*1.05+1.5 {
		c.beyond("CX004", amps, most, "A")
	}
}

func (c *valueChecker) beyond(chargeX string, value, limit float64, unit string) {
	c.report(breach{rule: outputBeyond, party: timeline.EVSE, at: c.res.T, subject: unit, unit: unit, chargeX: chargeX,
		measure: measurement{value: value}.atMost(limit)},
		"The charger reported %s %s in %s; the vehicle's maximum is %s %s.", decimal(value, 1), unit, c.res.name, decimal(limit, 1), unit)
}

// common applies what holds for the messages of both ends.
func (c *valueChecker) common(t *turn, p timeline.Party) {
	for _, q := range t.Quantities {
		c.quantity(t, p, q)
	}
	l := &t.Limits
	if *l == (signals.Limits{}) && !t.Energy.Max.Valid {
		return
	}
	c.bound(limitOrder, p, t, "The minimum voltage", float64(l.MinVolts.Value), "the maximum", offered(l.MaxVolts), "V")
	c.bound(limitOrder, p, t, "The minimum current", float64(l.MinAmps.Value), "the maximum", offered(l.MaxAmps), "A")
	c.bound(limitOrder, p, t, "The minimum power", float64(l.MinWatts.Value), "the maximum", offered(l.MaxWatts), "W")
	if c.protocol == ISO20 {
		c.bidirectional(t, p)
	}
	if t.Step == signals.Parameters {
		c.announced[p] = *l
	}
}

// offered is a maximum, unless it is the zero by which an end says that it has nothing at present.
func offered[T ~float64](most timeline.Optional[T]) timeline.Optional[float64] {
	return timeline.Optional[float64]{Value: math.Abs(float64(most.Value)), Valid: most.Value != 0}
}

func (c *valueChecker) bidirectional(t *turn, p timeline.Party) {
	l := &t.Limits
	c.bound(limitOrder, p, t, "The minimum discharge power", math.Abs(float64(l.MinDischargeWatts.Value)), "the maximum", offered(l.MaxDischargeWatts), "W")
	c.bound(limitOrder, p, t, "The nominal power", float64(t.Nominal.Watts.Value), "the maximum", offered(l.MaxWatts), "W")
	if e := t.Energy; e.Target.Valid && e.Min.Valid {
		c.bound(limitOrder, p, t, "The target energy", e.Target.Value, "the maximum", e.Max, "Wh")
		c.bound(limitOrder, p, t, "The minimum energy", e.Min.Value, "the maximum", e.Max, "Wh")
	}
	switch first := c.announced[p]; {
	case t.Step == signals.Parameters:
		if l.MaxDischargeWatts.Value > 0 {
			c.flag(dischargeSign, p, t.T, "The %s sends its discharge limits as positive numbers.", noun(p))
		}
		if serviceKindOf(c.service).name == "MCS" || serviceKindOf(c.service).name == "MCS_BPT" {
			c.bound(valueRange, p, t, "The maximum voltage", float64(l.MaxVolts.Value), "MCS's range", timeline.Some(1250.0), "V")
			c.bound(valueRange, p, t, "The maximum current", float64(l.MaxAmps.Value), "MCS's range", timeline.Some(3000.0), "A")
		}
	case t.Step == signals.ChargeLoop && t.Coupling == timeline.DC:
		c.bound(limitsWidened, p, t, "The maximum voltage", float64(l.MaxVolts.Value), "the one announced", plain(first.MaxVolts), "V")
		c.bound(limitsWidened, p, t, "The maximum current", float64(l.MaxAmps.Value), "the one announced", plain(first.MaxAmps), "A")
		c.bound(limitsWidened, p, t, "The maximum power", float64(l.MaxWatts.Value), "the one announced", plain(first.MaxWatts), "W")
	}
}

func (c *valueChecker) quantity(t *turn, p timeline.Party, q signals.Quantity) {
	d, known := c.dimensions[q.Name]
	if !known {
		d = dimensionOf(q.Name)
		c.dimensions[q.Name] = d
	}
	if d.unit == "" {
		return
	}
	if q.Unit != d.unit {
		b := breach{rule: valueUnit, party: p, at: t.T, subject: q.Name}
		if c.protocol != ISO2 {
			b.severity, b.subject, b.harmless = Pass, "", true
		} else if d.unit == "s" {
			b.severity = Warn // the remaining time is only for display
		}
		if q.Unit == "" {
			c.report(b, "%s in %s has no unit, which DIN 70121 allows.", q.Name, t.name)
		} else {
			c.report(b, "%s in %s has the unit %s instead of %s.", q.Name, t.name, q.Unit, d.unit)
		}
	}
	if q.Value < 0 {
		c.report(breach{rule: valueNegative, party: p, at: t.T, subject: q.Name, unit: d.unit, measure: measurement{value: q.Value}.atLeast(0)},
			"%s in %s is %s %s.", q.Name, t.name, decimal(q.Value, 3), d.unit)
	} else if c.protocol == ISO2 {
		c.bound(valueRange, p, t, q.Name, q.Value, "the standard's range", timeline.Some(d.most), d.unit)
	}
}
