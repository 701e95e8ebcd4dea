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

	// ParametersTime is how long ChargeParameterDiscovery is answered with Ongoing.
	ParametersTime Duration `toml:"parameters_time,omitempty" max:"1h"`

	// Receipts is how often a vehicle that pays by contract must sign the meter reading; 0 asks for none.
	Receipts Duration `toml:"receipts,omitempty" max:"1000h"`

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
}

// Grid is the modelled mains behind a virtual AC charger.
type Grid struct {
	Frequency Hertz      `toml:"frequency" min:"40 Hz" max:"70 Hz"`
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
	}
	slices.SortStableFunc(c.Grid.Steps, func(a, b GridStep) int { return cmp.Compare(a.At, b.At) })
}
