package vehicle

import (
	"math"
	"time"

	"v2gbench/bench/internal/rig"
	"v2gbench/bench/internal/safety"
	"v2gbench/instruments"
	"v2gbench/stack"
)

// This file is the battery and what it asks for. All of it runs with the vehicle locked.

const (
	preChargeAmps = 2
	fastestFall   = 200 // A/s: a demand falls at least this fast
)

func (v *Vehicle) soc() stack.Percent {
	b := v.profile.Battery
	gained := 100 * float64(v.state.Charged-v.state.Discharged) / float64(b.Capacity)
	// Rounded, or the few milliamps of pre-charge would show as 39 % for 40.
	return stack.Percent(math.Round(min(max(float64(b.SoC)+gained, 0), 100)*100) / 100)
}

func (v *Vehicle) full() bool { return v.soc() >= stack.Percent(v.profile.Battery.TargetSoC) }

// done says that the battery wants no more, or that the charger has gone past its voltage.
func (v *Vehicle) done() bool {
	if !v.profile.IsAC() && v.state.Pins.Volts > v.limits.MaxVolts*1.05 {
		return true
	}
	return v.full() && !v.script.Discharging && !v.offer.Dynamic
}

func (v *Vehicle) restVolts() stack.Volts {
	b := v.profile.Battery
	return stack.Volts(float64(b.EmptyVoltage) + float64(b.FullVoltage-b.EmptyVoltage)*float64(v.soc())/100)
}

// terminalVolts is rounded, so that a stage gets a new set point only for a change that matters.
func (v *Vehicle) terminalVolts() stack.Volts {
	volts := float64(v.restVolts()) + math.Round(float64(v.state.Pins.Amps))*float64(v.profile.Battery.Resistance)
	return min(stack.Volts(math.Round(volts*10)/10), v.limits.MaxVolts)
}

// targetVolts leaves the charger room to push current into a battery. A load has no voltage of its own, so there the
// charger must hold the battery's.
func (v *Vehicle) targetVolts() stack.Volts {
	switch {
	case v.phase <= stack.PreCharge && !v.state.Closed:
		return stack.Volts(math.Round(float64(v.restVolts())))
	case v.seat.End.Stage != nil && !v.seat.End.StandsForBattery():
		return v.terminalVolts()
	case v.amps < 0:
		return max(v.limits.MinVolts, stack.Volts(v.profile.Battery.EmptyVoltage)*0.95)
	default:
		top := float64(v.profile.Battery.FullVoltage) + float64(v.limits.MaxAmps)*float64(v.profile.Battery.Resistance)
		return min(stack.Volts(top), v.limits.MaxVolts, above0(v.offer.Limits.MaxVolts))
	}
}

// inletVolts falls back on the charger's word where the rig cannot see past its open contactor.
func (v *Vehicle) inletVolts() stack.Volts {
	if v.seat.End.SeesPins() {
		return v.state.Pins.Volts
	}
	return v.offer.Present.Volts
}

func (v *Vehicle) batteryReady() bool {
	return !v.seat.End.StandsForBattery() || abs(v.state.Own-v.restVolts()) <= matchVolts
}

// above0 reads a limit that was not given as no limit.
func above0[T ~float64](limit T) T {
	if limit > 0 {
		return limit
	}
	return T(math.Inf(1))
}

// perAmp is the power that one amp carries.
func (v *Vehicle) perAmp() float64 {
	if !v.profile.IsAC() {
		return float64(v.terminalVolts())
	}
	volts := v.state.Pins.Volts
	if volts < 1 {
		volts = v.limits.MaxVolts
	}
	return float64(volts) * float64(v.profile.Limits.Phases)
}

// room returns the most current in each direction that the battery, the cable and the charger allow.
func (v *Vehicle) room() (charge, discharge stack.Amps) {
	own, their, perAmp := v.limits, v.offer.Limits, v.perAmp()
	charge = min(own.MaxAmps*v.taper(), stack.Amps(float64(min(own.MaxWatts, above0(their.MaxWatts)))/perAmp), above0(their.MaxAmps))
	discharge = min(own.MaxDischargeAmps, stack.Amps(float64(min(own.MaxDischargeWatts, their.MaxDischargeWatts))/perAmp),
		above0(their.MaxDischargeAmps))
	if v.offer.Suspended || v.soc() >= 100 {
		charge = 0
	}
	if v.soc() <= stack.Percent(v.profile.Battery.MinSoC) {
		discharge = 0
	}
	most := v.outletAmps()
	return min(charge, most), min(discharge, most)
}

// outletAmps is the most that the profile's events, the cable and the pilot allow.
func (v *Vehicle) outletAmps() stack.Amps {
	most := v.script.Limit
	if pilot := v.state.Pilot; v.profile.IsAC() && v.seat.End.Pilot != nil {
		most = min(most, above0(stack.Amps(pilot.Cable)))
		if !pilot.Digital() || v.offer.Protocol == "" {
			most = min(most, stack.Amps(pilot.Offer()))
		}
	}
	return most
}

func (v *Vehicle) taper() stack.Amps {
	from, soc := float64(v.profile.Battery.TaperSoC), float64(v.soc())
	if soc <= from {
		return 1
	}
	return stack.Amps(1 - 0.9*(soc-from)/(100-from))
}

func (v *Vehicle) wantedAmps() stack.Amps {
	charge, discharge := v.room()
	switch {
	case !v.drawing() || !v.state.Closed:
		return 0
	case v.offer.Dynamic && v.profile.IsAC():
		return min(max(stack.Amps(float64(v.offer.TargetWatts)/v.perAmp()), -discharge), charge)
	case v.offer.Dynamic:
		return 0 // the charger chooses
	case v.script.Discharging:
		return -discharge
	default:
		return charge
	}
}

func (v *Vehicle) ramp(elapsed time.Duration) {
	want := stack.Amps(math.Trunc(float64(v.wantedAmps())*10) / 10)
	rate := float64(v.profile.Ramp)
	if abs(want) < abs(v.amps) || want*v.amps < 0 {
		rate = max(2*rate, fastestFall)
	}
	reach := stack.Amps(rate * elapsed.Seconds())
	v.amps = min(max(want, v.amps-reach), v.amps+reach)
	if v.phase != stack.Charging {
		v.amps = 0
	}
	if v.idle += elapsed; v.amps != 0 || v.drawing() {
		v.idle = 0
	}
}

func (v *Vehicle) dcRequest(elapsed time.Duration) safety.Request {
	r := safety.Request{Closed: v.closed, CheckWeld: v.phase == stack.WeldingDetection, Expect: v.offer.Present}
	if v.state.Closed && v.offer.Present.Volts == 0 {
		r.Expect.Volts = v.terminalVolts()
	}
	if v.phase < stack.Parameters && !v.closed || v.phase >= stack.Ending {
		return r
	}
	r.Stage = instruments.SetPoint{
		Mode: instruments.Battery, Volts: instruments.Volts(v.terminalVolts()),
		SinkAmps:   instruments.Amps(v.limits.MaxAmps * 1.1),
		SourceAmps: instruments.Amps(max(v.limits.MaxDischargeAmps*1.1, preChargeAmps)),
	}
	if v.seat.End.Stage != nil && !v.seat.End.StandsForBattery() {
		r.Stage.Mode, r.Stage.SinkAmps = instruments.Sink, instruments.Amps(v.loadAmps(elapsed))
	}
	return r
}

// loadAmps keeps a load just under what the charger has been asked for, and backs off when the voltage sags:
// two current regulators on one wire would otherwise pull it down to nothing.
func (v *Vehicle) loadAmps(elapsed time.Duration) stack.Amps {
	most := max(min(v.amps, v.heard)*0.99, 0)
	if v.offer.Dynamic && v.drawing() {
		most, _ = v.room()
	}
	if v.state.Pins.Volts < 0.9*v.terminalVolts() {
		v.load = min(v.load, max(v.state.Pins.Amps*0.8, 0))
	} else {
		v.load += stack.Amps(float64(v.profile.Ramp) * elapsed.Seconds())
	}
	v.load = min(v.load, most)
	return v.load
}

func (v *Vehicle) acRequest(elapsed time.Duration) safety.Request {
	draw := rig.Draw{Watts: stack.Watts(float64(v.amps) * v.perAmp()), Phases: v.profile.Limits.Phases}
	if v.drawing() {
		draw.Vars = v.offer.TargetVars
	}
	draw = v.supportGrid(draw, elapsed)
	r := safety.Request{Closed: v.closed, Draw: draw}
	if v.closed {
		r.Expect = stack.Flow{Volts: v.limits.MaxVolts, Amps: stack.Amps(math.Hypot(float64(draw.Watts), float64(draw.Vars)) / v.perAmp()), Watts: draw.Watts, Vars: draw.Vars}
		if v.offer.DER != nil {
			r.Expect.Frequency = v.offer.DER.Ratings.Hertz
		}
		v.grid.Model(&r.Expect)
	}
	return r
}
