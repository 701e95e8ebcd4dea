package vehicle

import (
	"cmp"
	"time"

	"v2gbench/bench/internal/rig"
	"v2gbench/bench/internal/seat"
	"v2gbench/profiles"
	"v2gbench/stack"
	"v2gbench/stack/der"
	"v2gbench/stack/evcc"
)

// gridLatency is how long a change of the grid takes to reach the current: a reading, a tick and the inverter's lag.
const gridLatency = 3 * tick

func iso20Config(p *profiles.Vehicle) evcc.ISO20 {
	o := p.ISO20
	c := evcc.ISO20{Mode: seat.ControlMode(&p.Party), EVCCID: o.EVCCID, Lacks: seat.Functions(p.DER.Lacks), Conventions: seat.Conventions(o.Conventions)}
	c.MainStream, c.NoStopProfile, c.DERNamespace = o.MainStream, o.NoStopProfile, o.DERNamespace
	return c
}

// The rest of this file runs with the vehicle locked.

// drawing reports whether the vehicle wants power to flow. ISO 15118-20 renegotiates a schedule without a break.
func (v *Vehicle) drawing() bool {
	wish := v.script.Wish
	return v.phase == stack.Charging && (wish == stack.Continue || wish == stack.Renegotiate && v.offer.Protocol == stack.ISO20)
}

// fulfil drops the wishes that ISO 15118-20 answers within the charge loop.
func (v *Vehicle) fulfil() {
	if v.offer.Renegotiating {
		v.script.Entered(stack.Parameters)
	}
	if v.offer.StandbyOver && v.script.Wish == stack.Standby {
		v.script.Wish = stack.Continue
	}
}

// dynamicLimits are how a DC vehicle holds the current back while the charger chooses it.
func (v *Vehicle) dynamicLimits() stack.Limits {
	l := v.limits
	l.MaxAmps, l.MaxDischargeAmps = min(l.MaxAmps*v.taper(), v.script.Limit), min(l.MaxDischargeAmps, v.script.Limit)
	if !v.drawing() || v.soc() >= 100 {
		l.MaxAmps = 0
	}
	if !v.drawing() || v.soc() <= stack.Percent(v.profile.Battery.MinSoC) {
		l.MaxDischargeAmps = 0
	}
	return l
}

// supportGrid turns what the vehicle would draw into what the charger's settings make of it on the grid as measured.
func (v *Vehicle) supportGrid(wanted rig.Draw, elapsed time.Duration) rig.Draw {
	s, pins := v.offer.DER, v.state.Pins
	if s == nil || v.phase != stack.Charging && v.phase != stack.StandingBy && v.phase != stack.Renegotiating {
		v.inverter, v.live = der.Inverter{Latency: gridLatency}, false
		return wanted
	}
	// Until the meter has first seen the grid, its zeros are no disturbance.
	if v.live = v.live || pins.Volts > safeVolts; !v.live {
		return rig.Draw{Phases: wanted.Phases}
	}
	charge, discharge := v.room()
	perAmp, before := v.perAmp(), v.inverter.State()
	most := min(max(v.limits.MaxAmps, v.limits.MaxDischargeAmps), v.outletAmps(), above0(max(v.offer.Limits.MaxAmps, v.offer.Limits.MaxDischargeAmps)))
	wanted.Watts, wanted.Vars = v.inverter.Step(s, der.Input{
		Volts: pins.Volts, Hertz: cmp.Or(pins.Frequency, s.Ratings.Hertz), Watts: wanted.Watts, Vars: wanted.Vars,
		MaxCharge: stack.Watts(float64(charge) * perAmp), MaxDischarge: stack.Watts(float64(discharge) * perAmp),
		MaxApparent: min(float64(most)*perAmp, float64(max(v.limits.MaxWatts, v.limits.MaxDischargeWatts))),
	}, elapsed)
	if state := v.inverter.State(); state != before {
		v.seat.Journal.Notef("The inverter is %v, at %.1f V and %.2f Hz.", state, pins.Volts, pins.Frequency)
	}
	if !v.drawing() {
		return rig.Draw{Phases: wanted.Phases}
	}
	return wanted
}
