package charger

import (
	"math"
	"time"

	"v2gbench/bench/internal/safety"
	"v2gbench/instruments"
	"v2gbench/results/timeline"
	"v2gbench/stack"
	"v2gbench/stack/secc"
)

// This file is what the charger does with its power path. All of it runs with the charger locked.

const (
	preChargeAmps = 2  // IEC 61851-23
	deadVolts     = 20 // the cable check ends below this, so that pre-charge starts from nothing
	// dynamicRampTime is how long the charger takes to reach full current when it chooses the current itself.
	dynamicRampTime = 2 * time.Second
)

type cableCheck uint8

const (
	unchecked cableCheck = iota
	applying
	discharging
	checked
)

// offered is the profile's limits, less what its events and the cable take away.
func (c *Charger) offered() stack.Limits {
	l, most := c.limits, c.script.Limit
	if c.profile.IsAC() {
		most = min(most, above0(stack.Amps(c.state.Pilot.Cable)))
		watts := stack.Watts(float64(most) * float64(l.MaxVolts) * float64(c.profile.Limits.Phases))
		l.MaxWatts, l.MaxDischargeWatts = min(l.MaxWatts, watts), min(l.MaxDischargeWatts, watts)
	}
	l.MaxAmps, l.MaxDischargeAmps = min(l.MaxAmps, most), min(l.MaxDischargeAmps, most)
	l.MinAmps = min(l.MinAmps, l.MaxAmps)
	return l
}

// above0 reads a limit that was not given as no limit.
func above0[T ~float64](limit T) T {
	if limit > 0 {
		return limit
	}
	return T(math.Inf(1))
}

func (c *Charger) insulation() secc.Insulation {
	switch {
	case c.state.Insulation == instruments.InsulationFault:
		return secc.InsulationFault
	case c.check != checked:
		return secc.InsulationUnchecked
	case c.state.Insulation == instruments.InsulationWarning:
		return secc.InsulationWarning
	default:
		return secc.InsulationValid
	}
}

// testVolts is formula CC.1 of IEC 61851-23.
func (c *Charger) testVolts() stack.Volts {
	vehicle := min(above0(c.demand.Limits.MaxVolts), c.limits.MaxVolts)
	if vehicle <= 500 {
		return min(vehicle+50, c.limits.MaxVolts, 500)
	}
	return min(vehicle*1.1, c.limits.MaxVolts)
}

func (c *Charger) checkCable() {
	end, j := c.seat.End, c.seat.Journal
	if c.check == unchecked && c.state.Closed {
		c.check = applying
	}
	measured := end.Insulation == nil || c.state.Insulation != instruments.InsulationUnknown
	if c.check == applying && (end.Stage == nil || c.state.Pins.Volts >= 0.95*c.testVolts() && measured) {
		if c.check = discharging; end.Insulation == nil {
			j.Record(&timeline.Insulation{Stamp: j.Now(), Modelled: true})
		}
	}
	if c.check == discharging && c.state.Pins.Volts < deadVolts && time.Since(c.entered) >= c.profile.CableCheckTime.Time() {
		c.check = checked
	}
}

// room returns the most current in each direction that both ends allow.
func (c *Charger) room() (charge, discharge stack.Amps) {
	own, their := c.offered(), c.demand.Limits
	volts := math.Ceil(float64(max(c.state.Pins.Volts, own.MinVolts, 1)))
	charge = min(own.MaxAmps, above0(their.MaxAmps), stack.Amps(float64(min(own.MaxWatts, above0(their.MaxWatts)))/volts))
	discharge = min(own.MaxDischargeAmps, their.MaxDischargeAmps, stack.Amps(float64(min(own.MaxDischargeWatts, their.MaxDischargeWatts))/volts))
	if c.demand.Suspended {
		charge = 0
	}
	return charge, discharge
}

// regulate follows the vehicle's targets, which it never takes on trust: real cars ask for impossible ones.
func (c *Charger) regulate(elapsed time.Duration) {
	top := min(c.limits.MaxVolts, above0(c.demand.Limits.MaxVolts))
	target := min(max(c.demand.TargetVolts, 0), top)
	charge, discharge := c.room()
	switch {
	case c.phase == stack.CableCheck && c.check == applying:
		c.volts, c.amps = c.testVolts(), preChargeAmps
	case c.phase == stack.PreCharge:
		c.volts, c.amps = target, min(preChargeAmps, c.limits.MaxAmps)
	case c.phase == stack.Charging && c.demand.Dynamic:
		want := charge
		if c.script.Discharging && c.demand.Service.Discharges() {
			want = -discharge
		}
		if c.script.Wish != stack.Continue && c.script.Wish != stack.Renegotiate {
			want = 0
		}
		reach := max(charge, discharge) * stack.Amps(elapsed.Seconds()/dynamicRampTime.Seconds())
		c.volts, c.amps = top, min(max(want, c.amps-reach, -discharge), c.amps+reach, charge)
	case c.phase == stack.Charging:
		c.volts, c.amps = target, min(max(c.demand.TargetAmps, -discharge), charge)
	case c.phase == stack.Starting:
	case !c.closed || c.phase == stack.CableCheck && c.check != checked:
		c.volts, c.amps = 0, 0
	default:
		c.amps = 0
	}
}

func (c *Charger) dcRequest(elapsed time.Duration) safety.Request {
	if c.phase == stack.CableCheck {
		c.checkCable()
	}
	c.regulate(elapsed)
	r := safety.Request{Closed: c.closed, WatchInsulation: c.closed, Expect: stack.Flow{Volts: c.volts}}
	if c.phase == stack.Charging {
		r.Expect.Amps = c.amps
		if c.demand.Present.Volts > 0 {
			r.Expect.Volts = min(c.demand.Present.Volts, c.limits.MaxVolts)
		}
	}
	switch {
	case c.amps < 0:
		floor := max(c.demand.Limits.MinVolts, c.limits.MinVolts)
		r.Stage = instruments.SetPoint{Mode: instruments.Battery, Volts: instruments.Volts(floor), SinkAmps: instruments.Amps(-c.amps)}
	case c.volts > 0:
		r.Stage = instruments.SetPoint{Mode: instruments.Source, Volts: instruments.Volts(c.volts), SourceAmps: instruments.Amps(c.amps)}
		// A stage that may have to sink keeps one mode throughout, since some switch off to change it.
		if c.limits.MaxDischargeAmps > 0 {
			r.Stage.Mode = instruments.Battery
		}
	}
	return r
}

// targetWatts is what an AC charger commands in dynamic control mode.
func (c *Charger) targetWatts() stack.Watts {
	own, their := c.offered(), c.demand.Limits
	if c.script.Discharging && c.demand.Service.Discharges() {
		return -min(own.MaxDischargeWatts, their.MaxDischargeWatts)
	}
	return min(own.MaxWatts, above0(their.MaxWatts))
}

func (c *Charger) acRequest() safety.Request {
	// At nominal duty a vehicle may take power before the digital link has asked for it.
	early := c.profile.NominalDuty && c.phase < stack.Starting && c.state.Pilot.State.Ready() && c.state.Pilot.Offer() > 0 && c.script.Wish != stack.Stop
	c.basic = c.basic || early
	r := safety.Request{Closed: c.closed || early}
	if c.state.Closed {
		r.Expect = stack.Flow{Volts: c.limits.MaxVolts, Frequency: stack.Hertz(c.profile.Grid.Frequency), Watts: c.demand.Present.Watts, Vars: c.demand.Present.Vars}
		r.Expect.Amps = stack.Amps(math.Abs(float64(r.Expect.Watts)) / float64(c.limits.MaxVolts) / float64(c.profile.Limits.Phases))
	}
	return r
}
