package der

import (
	"cmp"
	"math"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/internal/rational"
	"v2gbench/stack/message/deriec"
	"v2gbench/stack/message/dersae"
	"v2gbench/stack/message/iso20ac"
)

// Hear takes in the next message of a session, in either direction, and reports whether it belongs to AC DER.
// The vehicle's request gives the ratings, the charger's response the settings, and its charge loop their changes.
// Only SAE gives the nominal voltage there; for IEC the caller sets it. Of settings for each phase, the first's count.
func (s *Settings) Hear(m exi.Message) bool {
	switch m := m.(type) {
	case *iso20ac.AC_ChargeParameterDiscoveryReq:
		return s.hearRatings(m.AC_CPDReqEnergyTransferMode)
	case *iso20ac.AC_ChargeParameterDiscoveryRes:
		return s.hearSettings(m.AC_CPDResEnergyTransferMode)
	case *iso20ac.AC_ChargeLoopRes:
		switch mode := m.CLResControlMode.(type) {
		case *deriec.DER_Scheduled_AC_CLResControlModeType:
			s.hearOperator(mode.DSOQSetpoint, mode.DSOCosPhiSetpoint, mode.DSOMaximumDischargePower, mode.DSOMaximumDischargePower_L2, mode.DSOMaximumDischargePower_L3)
		case *deriec.DER_Dynamic_AC_CLResControlModeType:
			s.hearOperator(mode.DSOQSetpoint, mode.DSOCosPhiSetpoint, mode.DSOMaximumDischargePower, mode.DSOMaximumDischargePower_L2, mode.DSOMaximumDischargePower_L3)
		case *dersae.DER_Scheduled_AC_CLResControlModeType:
			s.hearSAE(&mode.DERControlCLRes)
		case *dersae.DER_Dynamic_AC_CLResControlModeType:
			s.hearSAE(&mode.DERControlCLRes)
		default:
			return false
		}
		return true
	}
	return false
}

func (s *Settings) hearRatings(mode iso20ac.AC_CPDReqEnergyTransferMode) bool {
	r := &s.Ratings
	switch m := mode.(type) {
	case *deriec.DER_AC_CPDReqEnergyTransferModeType:
		rational.Limit(&r.DischargeWatts, &m.EVMaximumDischargePower, m.EVMaximumDischargePower_L2, m.EVMaximumDischargePower_L3)
		if q := m.EVReactivePowerLimits; q != nil {
			rational.Limit(&r.Vars, &q.EVMaximumChargeReactivePower, q.EVMaximumChargeReactivePower_L2, q.EVMaximumChargeReactivePower_L3)
		}
	case *dersae.DER_AC_CPDReqEnergyTransferModeType:
		q := &m.EVReactivePowerLimits
		rational.Limit(&r.DischargeWatts, &m.EVMaximumDischargePower, m.EVMaximumDischargePower_L2, m.EVMaximumDischargePower_L3)
		rational.Limit(&r.Vars, &q.EVMaximumVarAbsorptionDuringDischarging, q.EVMaximumVarAbsorptionDuringDischarging_L2, q.EVMaximumVarAbsorptionDuringDischarging_L3)
	default:
		return false
	}
	base := mode.Base()
	rational.Limit(&r.ChargeWatts, &base.EVMaximumChargePower, base.EVMaximumChargePower_L2, base.EVMaximumChargePower_L3)
	return true
}

func (s *Settings) hearSettings(mode iso20ac.AC_CPDResEnergyTransferMode) bool {
	fresh := Settings{Ratings: s.Ratings, SlopeIsDroop: s.SlopeIsDroop}
	switch m := mode.(type) {
	case *deriec.DER_AC_CPDResEnergyTransferModeType:
		rational.Limit(&fresh.Ratings.Hertz, &m.EVSENominalFrequency)
		fresh.hearIEC(&m.DERControl)
	case *dersae.DER_AC_CPDResEnergyTransferModeType:
		rational.Limit(&fresh.Ratings.Hertz, &m.GridLimits.GridNominalFrequency)
		rational.Limit(&fresh.Ratings.Volts, &m.GridLimits.GridNominalVoltage)
		fresh.hearSAE(whole(&m.DERControlCPDRes))
	default:
		return false
	}
	*s = fresh
	return true
}

// responseTime returns the time to 90 % of a step for a first-order time constant.
func responseTime(constant time.Duration) time.Duration {
	return time.Duration(float64(constant) * math.Ln10)
}

func pt1(on bool, constant rational.Number) time.Duration {
	if !on {
		return 0
	}
	return responseTime(rational.Duration(&constant))
}

func seconds[T uint16 | uint32](n *T) time.Duration {
	if n == nil {
		return 0
	}
	return time.Duration(*n) * time.Second
}

func (s *Settings) hearIEC(c *deriec.DERControlType) {
	if f := c.OvervoltageFaultRideThrough; f != nil {
		s.OverVoltsRideThrough = rideThrough(f)
	}
	if f := c.UndervoltageFaultRideThrough; f != nil {
		s.UnderVoltsRideThrough = rideThrough(f)
	}
	if z := c.ZeroCurrent; z != nil {
		s.OverVoltsZero, s.UnderVoltsZero = zeroCurrent(z.OverVoltageLimit, z.OverVoltageRecoveryLimit), zeroCurrent(z.UnderVoltageLimit, z.UnderVoltageRecoveryLimit)
	}
	if p := c.ActivePowerSupport; p != nil {
		s.OverFrequency, s.UnderFrequency = s.frequencyWatt(p.OverFrequencyWatt), s.frequencyWatt(p.UnderFrequencyWatt)
		if v := p.VoltWatt; v != nil {
			s.VoltWatt = &Response{
				Curve: Curve{{rational.Value[float64](v.UStart), 100}, {rational.Value[float64](v.UStop), 0}}.Scale(1, 1),
				Time:  pt1(v.PT1ResponseActivePower, v.StepResponseTimeConstantActivePower), Delay: seconds(v.IntentionalDelayPowerControl),
			}
		}
	}
	if c.ReactivePowerSupport == nil {
		return
	}
	switch curve := c.ReactivePowerSupport.Choice.(type) {
	case *deriec.ReactivePowerSupport_VoltVar:
		s.VoltVar = iecResponse((*deriec.DERCurveType)(curve), 1, s.percent(1))
	case *deriec.ReactivePowerSupport_WattVar:
		s.WattVar = iecResponse((*deriec.DERCurveType)(curve), s.percent(1), s.percent(1))
	case *deriec.ReactivePowerSupport_WattCosPhi:
		s.WattCosPhi = iecResponse((*deriec.DERCurveType)(curve), s.percent(1), 0)
	}
}

func rideThrough(f *deriec.FaultRideThroughType) *RideThrough {
	k := rational.Sum[float64](cmp.Or(f.VoltageRideThroughPositiveCurveKFactor, f.VoltageRideThroughNegativeCurveKFactor))
	return &RideThrough{Start: rational.Value[stack.Volts](f.VoltageLimitStartFRT), K: math.Abs(k)}
}

func zeroCurrent(limit, recovery *rational.Number) *ZeroCurrent {
	if limit == nil {
		return nil
	}
	return &ZeroCurrent{Limit: rational.Sum[stack.Volts](limit), Recovery: rational.Sum[stack.Volts](cmp.Or(recovery, limit))}
}

func (s *Settings) frequencyWatt(f *deriec.FrequencyWattType) *Droop {
	if f == nil {
		return nil
	}
	d := &Droop{
		Start: rational.Value[stack.Hertz](f.Fstart), Momentary: f.PowerReference == deriec.PowerReference_MomentaryPower,
		Time: pt1(f.PT1ResponseActivePower, f.StepResponseTimeConstantActivePower), Delay: seconds(f.IntentionalDelayPowerControl),
	}
	if rational.Limit(&d.Droop, &f.Slope); !s.SlopeIsDroop {
		d.Droop = stack.Percent(invert(float64(d.Droop), s.Ratings.Hertz))
	}
	if f.HysteresisControl {
		d.Stop, d.Hold = rational.Value[stack.Hertz](f.Fstop), seconds(f.IntentionalDelayFstop)
	}
	return d
}

// iecResponse reads a curve and scales its axes. Without a scale for y, its values are power factors.
func iecResponse(c *deriec.DERCurveType, xScale, yScale float64) *Response {
	r := &Response{
		Time: pt1(c.PT1ResponseReactivePower, c.StepResponseTimeConstantReactivePower), Delay: rational.Duration(c.IntentionalDelay),
		MinCosPhi: rational.Sum[float64](c.MinCosPhi), LockByWatts: c.LockValueUnit != nil && *c.LockValueUnit == deriec.LockValueUnit_W,
	}
	if r.LockByWatts || c.LockValueUnit == nil || *c.LockValueUnit == deriec.LockValueUnit_V {
		rational.Limit(&r.LockIn, c.LockInValue)
		rational.Limit(&r.LockOut, cmp.Or(c.LockOutValue, c.LockInValue))
	}
	for _, p := range c.CurveDataPoints.CurveDataPoint {
		y := rational.Value[float64](p.YValue.SetpointValue)
		if yScale == 0 {
			y = math.Copysign(1-min(math.Abs(y), 1), y)
		}
		if e := p.YValue.Excitation; e != nil && *e == deriec.PowerFactorExcitation_OverExcited {
			y = -math.Abs(y)
		} else if e != nil {
			y = math.Abs(y)
		}
		r.Curve = append(r.Curve, Point{rational.Value[float64](p.XValue), y})
	}
	r.Curve = r.Curve.Scale(xScale, cmp.Or(yScale, 1))
	return r
}

// hearOperator takes the grid operator's set points, which hold for as long as each response has them.
func (s *Settings) hearOperator(q *deriec.DSOQSetpointType, factor *deriec.DSOCosPhiSetpointType, limit ...*rational.Number) {
	s.Vars, s.PowerFactor, s.MaxDischarge = nil, nil, nil
	if q != nil {
		s.Vars = new(rational.Sum[stack.Vars](&q.DSOQSetpointValue, q.DSOQSetpointValue_L2, q.DSOQSetpointValue_L3))
	}
	if factor != nil {
		s.PowerFactor = &PowerFactor{Injecting: factor.Excitation == deriec.PowerFactorExcitation_OverExcited}
		rational.Limit(&s.PowerFactor.Value, &factor.DSOCosPhiSetpointValue)
	}
	if limit[0] != nil {
		s.MaxDischarge = new(stack.Percent(s.percent(math.Abs(rational.Sum[float64](limit...)))))
	}
}
