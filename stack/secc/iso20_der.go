package secc

import (
	"cmp"
	"math"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/der"
	"v2gbench/stack/internal/dialect"
	"v2gbench/stack/internal/rational"
	"v2gbench/stack/message/deriec"
	"v2gbench/stack/message/iso20"
	"v2gbench/stack/message/iso20ac"
)

// gridSupport is the state of AC DER.
type gridSupport struct {
	vehicle   der.Settings  // for its ratings
	supported der.Function  // SAE: by the vehicle
	sent      *der.Settings // SAE: the charger's, as the vehicle last got them
}

// settings returns the charger's, as far as the vehicle supports them, with the ratings that they refer to.
func (s *sequence20) settings(c Status) der.Settings {
	var settings der.Settings
	if c.DER != nil {
		settings = c.DER.Only(s.grid.supported)
	}
	settings.Ratings = s.grid.vehicle.Ratings
	settings.Ratings.Volts, settings.Ratings.Hertz = c.Limits.MaxVolts, cmp.Or(c.NominalHertz, defaultHertz)
	return settings
}

// iecCapability has the nominal powers at the maximum (V2G20-3228, V2G20-3229).
func (s *sequence20) iecCapability(c Status, base iso20ac.AC_CPDResEnergyTransferModeType) iso20ac.AC_CPDResEnergyTransferMode {
	d, back := s.settings(c), s.discharge(s.limits().MaxDischargeWatts)
	m := &deriec.DER_AC_CPDResEnergyTransferModeType{
		AC_CPDResEnergyTransferModeType: base,
		EVSENominalChargePower:          base.EVSEMaximumChargePower, EVSENominalDischargePower: back, EVSEMaximumDischargePower: back,
		DERControl: deriec.DERControlType{
			OvervoltageFaultRideThrough: rideThrough(d.OverVoltsRideThrough), UndervoltageFaultRideThrough: rideThrough(d.UnderVoltsRideThrough),
			ZeroCurrent: zeroCurrent(d.OverVoltsZero, d.UnderVoltsZero), ReactivePowerSupport: reactiveSupport(&d),
		},
	}
	active := deriec.ActivePowerSupportType{
		OverFrequencyWatt: s.frequencyWatt(d.OverFrequency, d.Ratings), UnderFrequencyWatt: s.frequencyWatt(d.UnderFrequency, d.Ratings),
	}
	if r := d.VoltWatt; r != nil && len(r.Curve) > 0 { // this variant has a straight line from all to nothing
		active.VoltWatt = &deriec.VoltWattType{
			UStart: rational.Of(r.Curve[0].X), UStop: rational.Of(r.Curve[len(r.Curve)-1].X), IntentionalDelayPowerControl: wholeSeconds[uint32](r.Delay),
			PT1ResponseActivePower: r.Time > 0, StepResponseTimeConstantActivePower: timeConstant(r.Time),
		}
	}
	if active != (deriec.ActivePowerSupportType{}) {
		m.DERControl.ActivePowerSupport = &active
	}
	return m
}

// timeConstant writes that of a first-order response which reaches 90 % in a time.
func timeConstant(response time.Duration) rational.Number {
	return rational.Of(response.Seconds() / math.Ln10)
}

func wholeSeconds[T uint16 | uint32](d time.Duration) *T {
	if d <= 0 {
		return nil
	}
	return new(T(min(dialect.Seconds(d), math.MaxUint16)))
}

func unlessZero[T ~float64](v T) *rational.Number {
	if v == 0 {
		return nil
	}
	return new(rational.Of(v))
}

func rideThrough(r *der.RideThrough) *deriec.FaultRideThroughType {
	if r == nil {
		return nil
	}
	return &deriec.FaultRideThroughType{VoltageLimitStartFRT: rational.Of(r.Start), VoltageRideThroughPositiveCurveKFactor: new(rational.Of(r.K))}
}

func zeroCurrent(over, under *der.ZeroCurrent) *deriec.ZeroCurrentType {
	if over == nil && under == nil {
		return nil
	}
	high, low := cmp.Or(over, &der.ZeroCurrent{}), cmp.Or(under, &der.ZeroCurrent{})
	return &deriec.ZeroCurrentType{
		OverVoltageLimit: unlessZero(high.Limit), OverVoltageRecoveryLimit: unlessZero(high.Recovery),
		UnderVoltageLimit: unlessZero(low.Limit), UnderVoltageRecoveryLimit: unlessZero(low.Recovery),
	}
}

func (s *sequence20) frequencyWatt(d *der.Droop, r der.Ratings) *deriec.FrequencyWattType {
	if d == nil {
		return nil
	}
	m := &deriec.FrequencyWattType{
		Fstart: rational.Of(d.Start), Fstop: rational.Of(cmp.Or(d.Stop, d.Start)), HysteresisControl: d.Stop != 0, Slope: rational.Of(d.Slope(r.Hertz)),
		IntentionalDelayFstop: wholeSeconds[uint16](d.Hold), IntentionalDelayPowerControl: wholeSeconds[uint16](d.Delay),
		PT1ResponseActivePower: d.Time > 0, StepResponseTimeConstantActivePower: timeConstant(d.Time),
	}
	if s.ISO20.SlopeIsDroop {
		m.Slope = rational.Of(d.Droop)
	}
	if d.Momentary {
		m.PowerReference = deriec.PowerReference_MomentaryPower
	}
	return m
}

// reactiveSupport writes the one curve that the schema has room for, in volts, watts and vars.
func reactiveSupport(d *der.Settings) *deriec.ReactivePowerSupportType {
	r, perPercent := cmp.Or(d.VoltVar, d.WattVar, d.WattCosPhi), d.Ratings.Watts()/100
	if r == nil {
		return nil
	}
	m := &deriec.DERCurveType{
		XUnit: deriec.CurveDataPointsUnit_W, YUnit: deriec.CurveDataPointsUnit_var, MinCosPhi: unlessZero(r.MinCosPhi),
		LockInValue: unlessZero(r.LockIn), LockOutValue: unlessZero(r.LockOut), IntentionalDelay: unlessZero(r.Delay.Seconds()),
		PT1ResponseReactivePower: r.Time > 0, StepResponseTimeConstantReactivePower: timeConstant(r.Time),
	}
	if r.LockByWatts {
		m.LockValueUnit = new(deriec.LockValueUnit_W)
	} else if r.LockIn != 0 {
		m.LockValueUnit = new(deriec.LockValueUnit_V)
	}
	support := &deriec.ReactivePowerSupportType{Choice: (*deriec.ReactivePowerSupport_WattCosPhi)(m)}
	curve := r.Curve.Scale(perPercent, 1)
	switch r {
	case d.VoltVar:
		support.Choice, m.XUnit, curve = (*deriec.ReactivePowerSupport_VoltVar)(m), deriec.CurveDataPointsUnit_V, r.Curve.Scale(1, perPercent)
	case d.WattVar:
		support.Choice, curve = (*deriec.ReactivePowerSupport_WattVar)(m), r.Curve.Scale(perPercent, perPercent)
	}
	for _, p := range curve {
		y := deriec.SetpointExcitationType{SetpointValue: rational.Of(p.Y)}
		if r == d.WattCosPhi {
			y = deriec.SetpointExcitationType{SetpointValue: rational.Of(1 - math.Abs(p.Y)), Excitation: new(excitation(p.Y < 0))}
		}
		m.CurveDataPoints.CurveDataPoint = append(m.CurveDataPoints.CurveDataPoint, deriec.DataTupleType{XValue: rational.Of(p.X), YValue: y})
	}
	return support
}

func excitation(injecting bool) deriec.PowerFactorExcitationType {
	if injecting {
		return deriec.PowerFactorExcitation_OverExcited
	}
	return deriec.PowerFactorExcitation_UnderExcited
}

// iecCommand repeats the grid operator's set points in every response.
func (s *sequence20) iecCommand(c Status, m iso20ac.Scheduled_AC_CLResControlModeType, dynamic iso20ac.Dynamic_AC_CLResControlModeType) iso20.CLResControlMode {
	d, l := s.settings(c), s.loopLimits()
	out := &deriec.DER_Scheduled_AC_CLResControlModeType{
		Scheduled_AC_CLResControlModeType: m, EVSEMaximumChargePower: rational.Of(l.MaxWatts), EVSEMaximumDischargePower: s.discharge(l.MaxDischargeWatts),
	}
	if d.MaxDischarge != nil {
		out.DSOMaximumDischargePower = new(s.discharge(stack.Watts(float64(*d.MaxDischarge) / 100 * d.Ratings.Watts())))
	}
	if f := d.PowerFactor; f != nil {
		out.DSOCosPhiSetpoint = &deriec.DSOCosPhiSetpointType{DSOCosPhiSetpointValue: rational.Of(f.Value), Excitation: excitation(f.Injecting)}
	} else if d.Vars != nil {
		out.DSOQSetpoint = &deriec.DSOQSetpointType{DSOQSetpointValue: rational.Of(*d.Vars)}
	}
	if !s.dynamic() {
		return out
	}
	return &deriec.DER_Dynamic_AC_CLResControlModeType{
		Dynamic_AC_CLResControlModeType: dynamic, EVSEMaximumChargePower: out.EVSEMaximumChargePower, EVSEMaximumDischargePower: out.EVSEMaximumDischargePower,
		DSOMaximumDischargePower: out.DSOMaximumDischargePower, DSOQSetpoint: out.DSOQSetpoint, DSOCosPhiSetpoint: out.DSOCosPhiSetpoint,
	}
}
