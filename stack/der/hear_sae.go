package der

import (
	"math"

	"v2gbench/stack"
	"v2gbench/stack/internal/rational"
	"v2gbench/stack/message/dersae"
)

// whole returns the first settings as a change of everything.
func whole(c *dersae.DERControlCPDResType) *dersae.DERControlCLResType {
	e, q, p := &c.EnterServiceCPDRes, &c.ReactivePowerSupportCPDRes, &c.ActivePowerSupportCPDRes
	return &dersae.DERControlCLResType{
		VoltageTrip: &c.VoltageTrip, FrequencyTrip: &c.FrequencyTrip,
		EnterServiceCLRes: dersae.EnterServiceCLResType{
			PermitService:           e.PermitService,
			EnterServiceVoltageHigh: &e.EnterServiceVoltageHigh, EnterServiceVoltageLow: &e.EnterServiceVoltageLow,
			EnterServiceFrequencyHigh: &e.EnterServiceFrequencyHigh, EnterServiceFrequencyLow: &e.EnterServiceFrequencyLow,
			EnterServiceDelay: e.EnterServiceDelay, EnterServiceRandomizedDelay: e.EnterServiceRandomizedDelay, EnterServiceRampTime: e.EnterServiceRampTime,
		},
		ReactivePowerSupportCLRes: &dersae.ReactivePowerSupportCLResType{
			ConstantPowerFactor: &q.ConstantPowerFactor, VoltVar: &q.VoltVar, WattVar: &q.WattVar, ConstantVar: &q.ConstantVar,
		},
		ActivePowerSupportCLRes: &dersae.ActivePowerSupportCLResType{
			FrequencyDroop: &p.FrequencyDroop, VoltWatt: &p.VoltWatt, ConstantWatt: &p.ConstantWatt, LimitMaxDischargePower: &p.LimitMaxDischargePower,
		},
	}
}

// hearSAE changes what the response has, and keeps the rest.
func (s *Settings) hearSAE(c *dersae.DERControlCLResType) {
	if t := c.VoltageTrip; t != nil {
		s.OverVolts = Regions{s.boundary(&t.OverVoltageMustTripCurve), s.boundary(t.OverVoltageMomentaryCessationTripCurve), s.boundary(t.OverVoltageMayTripCurve)}
		s.UnderVolts = Regions{s.boundary(&t.UnderVoltageMustTripCurve), s.boundary(t.UnderVoltageMomentaryCessationTripCurve), s.boundary(t.UnderVoltageMayTripCurve)}
	}
	if t := c.FrequencyTrip; t != nil {
		s.OverHertz = Regions{MustTrip: s.boundary(&t.OverFrequencyMustTripCurve), MayTrip: s.boundary(t.OverFrequencyMayTripCurve)}
		s.UnderHertz = Regions{MustTrip: s.boundary(&t.UnderFrequencyMustTripCurve), MayTrip: s.boundary(t.UnderFrequencyMayTripCurve)}
	}
	s.hearEnterService(&c.EnterServiceCLRes)
	if c.ReactivePowerSupportCLRes != nil {
		s.hearReactive(c.ReactivePowerSupportCLRes)
	}
	if c.ActivePowerSupportCLRes != nil {
		s.hearActive(c.ActivePowerSupportCLRes)
	}
}

func (s *Settings) hearEnterService(m *dersae.EnterServiceCLResType) {
	s.Forbidden = !m.PermitService
	if *m == (dersae.EnterServiceCLResType{PermitService: m.PermitService}) {
		return
	}
	var e EnterService
	if s.EnterService != nil {
		e = *s.EnterService
	}
	rational.Limit(&e.MinVolts, m.EnterServiceVoltageLow)
	rational.Limit(&e.MaxVolts, m.EnterServiceVoltageHigh)
	rational.Limit(&e.MinHertz, m.EnterServiceFrequencyLow)
	rational.Limit(&e.MaxHertz, m.EnterServiceFrequencyHigh)
	if m.EnterServiceDelay != nil {
		e.Delay = rational.Duration(m.EnterServiceDelay)
	}
	if m.EnterServiceRandomizedDelay != nil {
		e.RandomDelay = rational.Duration(m.EnterServiceRandomizedDelay)
	}
	if m.EnterServiceRampTime != nil {
		e.Ramp = rational.Duration(m.EnterServiceRampTime)
	}
	s.EnterService = &e
}

func enabled[T any](on bool, v T) *T {
	if !on {
		return nil
	}
	return &v
}

func (s *Settings) hearReactive(q *dersae.ReactivePowerSupportCLResType) {
	if f := q.ConstantPowerFactor; f != nil {
		s.PowerFactor = enabled(f.Enable, PowerFactor{
			Value: math.Abs(rational.Value[float64](f.PowerFactorValue)), Injecting: f.PowerFactorExcitation == dersae.PowerFactorExcitation_OverExcited,
		})
	}
	if f := q.ConstantVar; f != nil {
		s.Vars = enabled(f.Enable, stack.Vars(s.setPoint(f.Unit, &f.VarSetpoint, f.VarSetpoint_L2, f.VarSetpoint_L3)))
	}
	if f := q.VoltVar; f != nil {
		s.VoltVar = enabled(f.Enable, Response{Curve: s.curve(f.CurveDataPoints, f.XUnit, f.YUnit), Time: rational.Duration(&f.OpenLoopResponseTime)})
	}
	if f := q.WattVar; f != nil {
		s.WattVar = enabled(f.Enable, Response{Curve: s.curve(f.CurveDataPoints, f.XUnit, f.YUnit), Time: rational.Duration(f.OpenLoopResponseTime)})
	}
}

func (s *Settings) hearActive(p *dersae.ActivePowerSupportCLResType) {
	if f := p.FrequencyDroop; f != nil {
		s.OverFrequency, s.UnderFrequency = s.droop(f.Enable, f.OverFrequencyDroop, 1), s.droop(f.Enable, f.UnderFrequencyDroop, -1)
	}
	if f := p.VoltWatt; f != nil {
		curve := s.curve(f.CurveDataPoints, f.XUnit, f.YUnit)
		if curve.At(0) < 0 { // what may be fed in comes with either sign, like any discharge limit
			curve = curve.Scale(1, -1)
		}
		s.VoltWatt = enabled(f.Enable, Response{Curve: curve, Time: rational.Duration(&f.OpenLoopResponseTime)})
	}
	if f := p.ConstantWatt; f != nil {
		s.Watts = enabled(f.Enable, stack.Watts(s.setPoint(f.Unit, &f.WattSetpoint, f.WattSetpoint_L2, f.WattSetpoint_L3)))
	}
	if f := p.LimitMaxDischargePower; f != nil {
		s.MaxDischarge = enabled(f.Enable, stack.Percent(f.PercentageValue))
	}
}

func (s *Settings) droop(on bool, f *dersae.FrequencyDroopSettingsType, sign stack.Hertz) *Droop {
	if !on || f == nil {
		return nil
	}
	var band stack.Hertz
	rational.Limit(&band, &f.Db)
	return &Droop{
		Start: s.Ratings.Hertz + sign*band, Droop: 100 * rational.Value[stack.Percent](f.DroopFactor),
		Momentary: f.PowerReference == dersae.PowerReference_MomentaryPower, Time: rational.Duration(&f.OpenLoopResponseTime),
	}
}

// scale returns what turns a value into volts, hertz, seconds, or for any power a percentage of the rating.
func (s *Settings) scale(unit dersae.DerUnitType) float64 {
	switch unit {
	case dersae.DerUnit_PercentageV:
		return float64(s.Ratings.Volts) / 100
	case dersae.DerUnit_W, dersae.DerUnit_var:
		return s.percent(1)
	case dersae.DerUnit_PercentageEVMaximumConfiguredReactivePower, dersae.DerUnit_PercentageEVMaximumAvailableReactivePower:
		return s.percent(float64(s.Ratings.Vars)) / 100
	default:
		return 1
	}
}

// setPoint returns watts or vars. Those of the phases add up, and percentages do not.
func (s *Settings) setPoint(unit dersae.DerUnitType, phases ...*rational.Number) float64 {
	if unit == dersae.DerUnit_W || unit == dersae.DerUnit_var {
		return rational.Sum[float64](phases...)
	}
	return rational.Sum[float64](phases[0]) * s.scale(unit) / 100 * s.Ratings.Watts()
}

func (s *Settings) curve(points dersae.CurveDataPointsListType, x, y dersae.DerUnitType) (c Curve) {
	for _, p := range points.CurveDataPoint {
		c = append(c, Point{rational.Value[float64](p.XValue), rational.Value[float64](p.YValue)})
	}
	return c.Scale(s.scale(x), s.scale(y))
}

// boundary reads a region's curve, whichever axis has the time. Its points stay in their order.
func (s *Settings) boundary(m *dersae.DERCurveType) Curve {
	if m == nil || !m.Enable {
		return nil
	}
	var c Curve
	for _, p := range m.CurveDataPoints.CurveDataPoint {
		x, y := rational.Value[float64](p.XValue)*s.scale(m.XUnit), rational.Value[float64](p.YValue)*s.scale(m.YUnit)
		if m.YUnit == dersae.DerUnit_s {
			x, y = y, x
		}
		c = append(c, Point{x, y})
	}
	return c
}
