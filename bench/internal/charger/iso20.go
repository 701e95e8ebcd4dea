package charger

import (
	"cmp"
	"math"

	"v2gbench/bench/internal/seat"
	"v2gbench/profiles"
	"v2gbench/stack"
	"v2gbench/stack/der"
	"v2gbench/stack/secc"
)

func iso20Config(p *profiles.Charger) secc.ISO20 {
	o := p.ISO20
	c := secc.ISO20{
		Mode: seat.ControlMode(&p.Party), OnlyMode: o.OnlyControlMode, Conventions: seat.Conventions(o.Conventions),
		Prices: o.Prices, Currency: o.Currency, NoPrices: o.NoPrices, PowerTolerance: stack.Watts(o.PowerTolerance),
		NoServiceRenegotiation: o.NoServiceRenegotiation, Standby: o.MaxStandby.Time(), StrictPause: o.StrictPause,
		LoopTimeout: p.Timers.Loop.Time(), VehicleOngoing: p.Timers.VehicleOngoing.Time(),
	}
	if c.Connector, c.IslandingName = int32(o.Connector), o.IslandingName; o.NoStandby {
		c.Standby = -1
	}
	for _, change := range p.DER.Changes {
		c.LaterFunctions |= withSetPoints(der.Settings{}, change.SetPoints).Enabled()
	}
	return c
}

// gridSupport returns the settings with which a session begins, or nil if the service has none.
func gridSupport(p *profiles.Charger) *der.Settings {
	if service := stack.Service(p.Service); service != stack.DERIEC && service != stack.DERSAE {
		return nil
	}
	g := &p.DER
	s := der.Settings{
		OverFrequency: droop(g.OverFrequency), UnderFrequency: droop(g.UnderFrequency),
		VoltWatt: response(g.VoltWatt), VoltVar: response(g.VoltVar), WattVar: response(g.WattVar), WattCosPhi: response(g.WattCosPhi),
		OverVolts: regions(p, true, true), UnderVolts: regions(p, true, false), OverHertz: regions(p, false, true), UnderHertz: regions(p, false, false),
	}
	if e := g.EnterService; e != nil {
		s.EnterService = &der.EnterService{
			MinVolts: stack.Volts(e.MinVoltage), MaxVolts: stack.Volts(e.MaxVoltage), MinHertz: stack.Hertz(e.MinFrequency), MaxHertz: stack.Hertz(e.MaxFrequency),
			Delay: e.Delay.Time(), RandomDelay: e.RandomDelay.Time(), Ramp: e.Ramp.Time(),
		}
	}
	for _, r := range g.RideThrough {
		*side(r.Voltage > p.Limits.MaxVoltage, &s.OverVoltsRideThrough, &s.UnderVoltsRideThrough) = &der.RideThrough{Start: stack.Volts(r.Voltage), K: r.K}
	}
	for _, z := range g.ZeroCurrent {
		*side(z.Voltage > p.Limits.MaxVoltage, &s.OverVoltsZero, &s.UnderVoltsZero) =
			&der.ZeroCurrent{Limit: stack.Volts(z.Voltage), Recovery: stack.Volts(cmp.Or(z.Recovery, z.Voltage))}
	}
	return withSetPoints(s.Only(seat.Functions(g.Functions)), g.SetPoints)
}

func side[T any](over bool, high, low T) T {
	if over {
		return high
	}
	return low
}

func droop(d *profiles.Droop) *der.Droop {
	if d == nil {
		return nil
	}
	return &der.Droop{
		Start: stack.Hertz(d.Start), Droop: stack.Percent(d.Droop), Momentary: d.Momentary, Time: d.Response.Time(),
		Stop: stack.Hertz(d.Stop), Hold: d.Hold.Time(), Delay: d.Delay.Time(),
	}
}

func response(c *profiles.Curve) *der.Response {
	if c == nil {
		return nil
	}
	r := &der.Response{Time: c.Response.Time(), Delay: c.Delay.Time(), MinCosPhi: c.MinCosPhi, LockIn: float64(c.LockIn), LockOut: float64(c.LockOut)}
	for _, p := range c.Points {
		values, _ := p.Values()
		if p.PowerFactor != nil {
			values[1] = math.Copysign(1-math.Abs(values[1]), values[1])
		}
		r.Curve = append(r.Curve, der.Point{X: values[0], Y: values[1]})
	}
	return r
}

func regions(p *profiles.Charger, byVolts, over bool) der.Regions {
	levels := map[string][]der.Point{}
	for _, t := range p.DER.Trips {
		if (t.Voltage != nil) == byVolts && p.Over(t) == over {
			level := *cmp.Or((*float64)(t.Voltage), (*float64)(t.Frequency))
			levels[t.Do] = append(levels[t.Do], der.Point{X: t.After.Time().Seconds(), Y: level})
		}
	}
	return der.Regions{MustTrip: der.Steps(levels["trip"]...), Cease: der.Steps(levels["cease"]...), MayTrip: der.Steps(levels["may-trip"]...)}
}

func withSetPoints(s der.Settings, p profiles.SetPoints) *der.Settings {
	if p.PermitService != nil {
		s.Forbidden = !*p.PermitService
	}
	s.Watts, s.MaxDischarge = cmp.Or((*stack.Watts)(p.ActivePower), s.Watts), cmp.Or((*stack.Percent)(p.MaxDischarge), s.MaxDischarge)
	if p.ReactivePower != nil {
		s.Vars, s.PowerFactor = (*stack.Vars)(p.ReactivePower), nil
	}
	if f := p.PowerFactor; f != nil {
		s.Vars, s.PowerFactor = nil, &der.PowerFactor{Value: math.Abs(*f), Injecting: *f < 0}
	}
	return &s
}

// changeSetPoints follows the profile's changes. It runs with the charger locked.
func (c *Charger) changeSetPoints() {
	for c.der != nil && len(c.derChanges) > 0 && c.phase == stack.Charging && c.derChanges[0].At.Time() <= c.script.Elapsed {
		s := *c.der
		if c.derChanges[0].Release {
			s.Watts, s.MaxDischarge, s.Vars, s.PowerFactor = nil, nil, nil, nil
		}
		c.der, c.derChanges = withSetPoints(s, c.derChanges[0].SetPoints), c.derChanges[1:]
	}
}
