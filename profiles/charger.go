package profiles

import (
	"cmp"
	"fmt"
	"slices"
)

// Charger is a charger that the bench plays.
type Charger struct {
	Party

	// AuthorizeAfter is how long external payment takes.
	AuthorizeAfter Duration `toml:"authorize_after" max:"1h"`
	// CableCheckTime is the least that the cable check takes.
	CableCheckTime Duration `toml:"cable_check_time" max:"1h"`
	// Fallback is how long an AC charger waits at 5 % duty for SLAC before it offers current by the duty cycle.
	Fallback Duration `toml:"fallback" min:"1s" max:"1h"`
	// NominalDuty makes an AC charger one that was paid before the plug-in: it offers current by the duty cycle
	// throughout, with the digital link beside it.
	NominalDuty bool `toml:"nominal_duty,omitempty"`

	// ParametersTime is how long ChargeParameterDiscovery is answered with Ongoing.
	ParametersTime Duration `toml:"parameters_time,omitempty" max:"1h"`

	// Receipts is how often a vehicle that pays by contract must sign the meter reading; 0 asks for none.
	Receipts Duration `toml:"receipts,omitempty" max:"1000h"`

	// ExplainFailures gives the reason for a FAILED response of ISO 15118-2 in its header.
	ExplainFailures bool `toml:"explain_failures,omitempty"`

	ID        string `toml:"id,omitempty"` // the EVSEID of ISO 15118
	DINID     Hex    `toml:"din_id,omitempty"`
	SessionID Hex    `toml:"session_id,omitempty"`
	Port      int    `toml:"port,omitempty" max:"65535"`
	// Delay holds each response back, and Delays does so by the pair's name, such as PowerDelivery.
	Delay  Duration            `toml:"delay,omitempty" max:"10m"`
	Delays map[string]Duration `toml:"delays,omitempty" max:"10m"`
	Timers ChargerTimers       `toml:"timers,omitempty"`

	Schedules []Schedule   `toml:"schedule,omitempty"`
	Grid      Grid         `toml:"grid"`
	ISO20     ChargerISO20 `toml:"iso20,omitempty"`
	MCS       MCSLevels    `toml:"mcs,omitempty"`
	DER       DER          `toml:"der,omitempty"`
}

// ChargerTimers say how long a charger waits. One that is left out has the protocol's value.
type ChargerTimers struct {
	Setup    Duration `toml:"setup,omitempty"`
	Sequence Duration `toml:"sequence,omitempty"`
	Ongoing  Duration `toml:"ongoing,omitempty"`
	Stop     Duration `toml:"stop,omitempty"`
	Close    Duration `toml:"close,omitempty"`

	// ISO 15118-20: for the next request of the charge loop, and for a vehicle that says Ongoing.
	Loop           Duration `toml:"loop,omitempty"`
	VehicleOngoing Duration `toml:"vehicle_ongoing,omitempty"`
}

// A Schedule limits the power over time. Schedules are numbered from 1, in their order.
type Schedule struct {
	Duration Duration `toml:"duration,omitempty" max:"1000h"`
	Slots    []Slot   `toml:"slots"`
}

// A Slot lasts until the next one starts.
type Slot struct {
	Start Duration `toml:"start" max:"1000h"`
	Power Watts    `toml:"power" max:"4.5 MW"`
	Price *int     `toml:"price" max:"255"` // a level; lower is cheaper
	Costs []Cost   `toml:"costs,omitempty"`
}

// A Cost is that of a kilowatt-hour from a power upward, in a sales tariff of ISO 15118-2.
type Cost struct {
	From      Watts    `toml:"from" max:"4.5 MW"`
	Price     *Percent `toml:"price" max:"100 %"` // of the highest
	Renewable *Percent `toml:"renewable" max:"100 %"`
	CO2       *float64 `toml:"co2" max:"100000"` // in grams
}

// Grid is the modelled mains: those of the virtual rig, or those that a vehicle sees on a rig with modelled power.
type Grid struct {
	Frequency Hertz      `toml:"frequency,omitempty" min:"40 Hz" max:"70 Hz"`
	Steps     []GridStep `toml:"step,omitempty"`
}

// A GridStep changes the mains at a time in the charge loop. What it does not give stays as it was.
type GridStep struct {
	At        Duration `toml:"at" max:"1000h"`
	Voltage   *Volts   `toml:"voltage" max:"500 V"`
	Frequency *Hertz   `toml:"frequency" min:"40 Hz" max:"70 Hz"`
}

// LoadCharger reads a built-in by its name, or else a file.
func LoadCharger(name string, settings ...Setting) (*Charger, error) {
	c := new(Charger)
	return c, load(c, Chargers, name, settings)
}

func (c *Charger) check(d *decoder) {
	c.Party.check(d)
	c.checkISO20(d)
	c.checkDER(d)
	if len(c.SessionID) > 8 {
		d.rejectf("session_id", "a SessionID has at most 8 bytes, not %d", len(c.SessionID))
	}
	if len(c.Schedules) > 3 {
		d.rejectf("schedule.4", "a charger offers at most 3 schedules")
	}
	for i, schedule := range c.Schedules {
		path := fmt.Sprintf("schedule.%d.slots", i+1)
		if len(schedule.Slots) == 0 || schedule.Slots[0].Start != 0 {
			d.rejectf(path, `the first slot starts at once, as in slots = [{ start = "0s", power = "11 kW" }]`)
		}
		for j := 1; j < len(schedule.Slots); j++ {
			if schedule.Slots[j].Start <= schedule.Slots[j-1].Start {
				d.rejectf(path, "slot %d does not start after slot %d", j+1, j)
			}
		}
		for _, slot := range schedule.Slots {
			if flaw := slot.costFlaw(c.Schedules[0].Slots); flaw != "" {
				d.rejectf(path, "%s", flaw)
				break
			}
		}
	}
	c.Grid.sort()
	if c.NominalDuty && (c.Service != "ac" || !slices.Equal(c.Protocols, []string{"iso2"})) {
		d.rejectf("nominal_duty", `only AC by ISO 15118-2 runs beside a nominal duty cycle; set service = "ac" and protocols = ["iso2"]`)
	}
}

func (g *Grid) sort() {
	slices.SortStableFunc(g.Steps, func(a, b GridStep) int { return cmp.Compare(a.At, b.At) })
}

// costFlaw holds a slot's costs against those of the first slot of all, since a vehicle can compare only like with like.
func (s Slot) costFlaw(first []Slot) string {
	kinds := func(c Cost) [3]bool { return [3]bool{c.Price != nil, c.Renewable != nil, c.CO2 != nil} }
	for i, cost := range s.Costs {
		switch {
		case i == 3:
			return "a slot has at most 3 costs"
		case kinds(cost) == [3]bool{}:
			return "a cost needs a price, renewable or co2"
		case i == 0 && cost.From != 0, i > 0 && cost.From <= s.Costs[i-1].From:
			return `a slot's first cost is from "0 W", and each further one from a higher power`
		}
	}
	if len(first) > 0 && !slices.EqualFunc(s.Costs, first[0].Costs, func(a, b Cost) bool { return kinds(a) == kinds(b) }) {
		return "every slot of every schedule needs as many costs as the first, with the same keys"
	}
	return ""
}
