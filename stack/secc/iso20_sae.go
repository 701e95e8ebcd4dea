package secc

import (
	"cmp"
	"math"
	"reflect"

	"v2gbench/stack"
	"v2gbench/stack/der"
	"v2gbench/stack/internal/rational"
	"v2gbench/stack/message/dersae"
	"v2gbench/stack/message/iso20"
	"v2gbench/stack/message/iso20ac"
)

// The range of the grid that the charger states, per unit (IEEE 1547).
const lowestVolts, highestVolts = 0.88, 1.1

const (
	ofVolts    = dersae.DerUnit_PercentageV
	ofWatts    = dersae.DerUnit_PercentageEVMaximumConfiguredActivePower
	ofApparent = dersae.DerUnit_PercentageEVMaximumConfiguredApparentPower
)

func (s *sequence20) saeCapability(c Status, base iso20ac.AC_CPDResEnergyTransferModeType) iso20ac.AC_CPDResEnergyTransferMode {
	d, l := s.settings(c), s.limits()
	absorbed, injected, volts := rational.Of(l.MaxWatts), s.discharge(l.MaxWatts), d.Ratings.Volts
	s.grid.sent = c.DER
	return &dersae.DER_AC_CPDResEnergyTransferModeType{
		AC_CPDResEnergyTransferModeType: base, DERControlCPDRes: s.saeControl(&d),
		EVSEMaximumDischargePower: s.discharge(l.MaxDischargeWatts), EVSEUpdateTime: s.anchor(),
		EVSEReactivePowerLimits: dersae.EVSEReactivePowerLimitsType{
			EVSEMaximumVarAbsorptionDuringCharging: absorbed, EVSEMaximumVarInjectionDuringCharging: injected,
			EVSEMaximumVarAbsorptionDuringDischarging: absorbed, EVSEMaximumVarInjectionDuringDischarging: injected,
		},
		GridLimits: dersae.GridLimitsType{
			GridNominalFrequency: base.EVSENominalFrequency, GridNominalVoltage: rational.Of(volts),
			GridMaximumVoltage: rational.Of(volts * highestVolts), GridMinimumVoltage: rational.Of(volts * lowestVolts),
		},
		RequiredDEROperatingMode: dersae.RequiredDEROperatingMode_GridFollowing, GridConnectionMode: dersae.GridConnectionMode_GridConnected,
	}
}

// saeCommand sends PermitService every time, and of the other settings those that have changed.
func (s *sequence20) saeCommand(c Status, m iso20ac.Scheduled_AC_CLResControlModeType, dynamic iso20ac.Dynamic_AC_CLResControlModeType) iso20.CLResControlMode {
	d, l := s.settings(c), s.loopLimits()
	control := dersae.DERControlCLResType{EnterServiceCLRes: dersae.EnterServiceCLResType{PermitService: !d.Forbidden}}
	if c.DER != s.grid.sent {
		before := c
		before.DER, s.grid.sent = s.grid.sent, c.DER
		control = changes(s.saeControl(new(s.settings(before))), s.saeControl(&d))
	}
	watts, back := new(rational.Of(l.MaxWatts)), new(s.discharge(l.MaxDischargeWatts))
	if s.dynamic() {
		return &dersae.DER_Dynamic_AC_CLResControlModeType{
			Dynamic_AC_CLResControlModeType: dynamic, DERControlCLRes: control, EVSEMaximumChargePower: watts, EVSEMaximumDischargePower: back,
		}
	}
	return &dersae.DER_Scheduled_AC_CLResControlModeType{
		Scheduled_AC_CLResControlModeType: m, DERControlCLRes: control, EVSEMaximumChargePower: watts, EVSEMaximumDischargePower: back,
	}
}

// changed returns now, or nil if that is as it was.
func changed[T any](was, now T) *T {
	if reflect.DeepEqual(was, now) {
		return nil
	}
	return &now
}

func changes(was, now dersae.DERControlCPDResType) dersae.DERControlCLResType {
	e, q, p := now.EnterServiceCPDRes, now.ReactivePowerSupportCPDRes, now.ActivePowerSupportCPDRes
	e0, q0, p0 := was.EnterServiceCPDRes, was.ReactivePowerSupportCPDRes, was.ActivePowerSupportCPDRes
	m := dersae.DERControlCLResType{
		VoltageTrip: changed(was.VoltageTrip, now.VoltageTrip), FrequencyTrip: changed(was.FrequencyTrip, now.FrequencyTrip),
		EnterServiceCLRes: dersae.EnterServiceCLResType{PermitService: e.PermitService},
		ReactivePowerSupportCLRes: changed(dersae.ReactivePowerSupportCLResType{}, dersae.ReactivePowerSupportCLResType{
			ConstantPowerFactor: changed(q0.ConstantPowerFactor, q.ConstantPowerFactor), ConstantVar: changed(q0.ConstantVar, q.ConstantVar),
			VoltVar: changed(q0.VoltVar, q.VoltVar), WattVar: changed(q0.WattVar, q.WattVar),
		}),
		ActivePowerSupportCLRes: changed(dersae.ActivePowerSupportCLResType{}, dersae.ActivePowerSupportCLResType{
			FrequencyDroop: changed(p0.FrequencyDroop, p.FrequencyDroop), VoltWatt: changed(p0.VoltWatt, p.VoltWatt),
			ConstantWatt: changed(p0.ConstantWatt, p.ConstantWatt), LimitMaxDischargePower: changed(p0.LimitMaxDischargePower, p.LimitMaxDischargePower),
		}),
	}
	if e0.PermitService = e.PermitService; changed(e0, e) != nil {
		m.EnterServiceCLRes = dersae.EnterServiceCLResType{
			PermitService: e.PermitService, EnterServiceVoltageHigh: &e.EnterServiceVoltageHigh, EnterServiceVoltageLow: &e.EnterServiceVoltageLow,
			EnterServiceFrequencyHigh: &e.EnterServiceFrequencyHigh, EnterServiceFrequencyLow: &e.EnterServiceFrequencyLow,
			EnterServiceDelay: e.EnterServiceDelay, EnterServiceRandomizedDelay: e.EnterServiceRandomizedDelay, EnterServiceRampTime: e.EnterServiceRampTime,
		}
	}
	return m
}

// saeControl writes every function, as the schema demands. One that is off has neutral values.
func (s *sequence20) saeControl(d *der.Settings) dersae.DERControlCPDResType {
	r := d.Ratings
	perVolt := 100 / max(float64(r.Volts), 1)
	volts := func(c der.Curve) dersae.DERCurveType { return boundary(c, perVolt, ofVolts) }
	hertz := func(c der.Curve) dersae.DERCurveType { return boundary(c, 1, dersae.DerUnit_Hz) }
	e := cmp.Or(d.EnterService, &der.EnterService{MinVolts: r.Volts * lowestVolts, MaxVolts: r.Volts * highestVolts, MinHertz: r.Hertz * 0.95, MaxHertz: r.Hertz * 1.05})
	return dersae.DERControlCPDResType{
		VoltageTrip: dersae.VoltageTripType{
			OverVoltageMustTripCurve: volts(d.OverVolts.MustTrip), UnderVoltageMustTripCurve: volts(d.UnderVolts.MustTrip),
			OverVoltageMomentaryCessationTripCurve: ifOn(volts(d.OverVolts.Cease)), UnderVoltageMomentaryCessationTripCurve: ifOn(volts(d.UnderVolts.Cease)),
			OverVoltageMayTripCurve: ifOn(volts(d.OverVolts.MayTrip)), UnderVoltageMayTripCurve: ifOn(volts(d.UnderVolts.MayTrip)),
		},
		FrequencyTrip: dersae.FrequencyTripType{
			OverFrequencyMustTripCurve: hertz(d.OverHertz.MustTrip), UnderFrequencyMustTripCurve: hertz(d.UnderHertz.MustTrip),
			OverFrequencyMayTripCurve: ifOn(hertz(d.OverHertz.MayTrip)), UnderFrequencyMayTripCurve: ifOn(hertz(d.UnderHertz.MayTrip)),
		},
		EnterServiceCPDRes: dersae.EnterServiceCPDResType{
			PermitService: !d.Forbidden, EnterServiceVoltageHigh: rational.Of(e.MaxVolts), EnterServiceVoltageLow: rational.Of(e.MinVolts),
			EnterServiceFrequencyHigh: rational.Of(e.MaxHertz), EnterServiceFrequencyLow: rational.Of(e.MinHertz),
			EnterServiceDelay: new(rational.Of(e.Delay.Seconds())), EnterServiceRandomizedDelay: unlessZero(e.RandomDelay.Seconds()),
			EnterServiceRampTime: new(rational.Of(e.Ramp.Seconds())),
		},
		ReactivePowerSupportCPDRes: saeReactive(d, perVolt), ActivePowerSupportCPDRes: s.saeActive(d, perVolt),
	}
}

func saeReactive(d *der.Settings, perVolt float64) dersae.ReactivePowerSupportCPDResType {
	factor := cmp.Or(d.PowerFactor, &der.PowerFactor{Value: 1})
	byVolts, byWatts := cmp.Or(d.VoltVar, &der.Response{}), cmp.Or(d.WattVar, &der.Response{})
	m := dersae.ReactivePowerSupportCPDResType{
		ConstantPowerFactor: dersae.ConstantPowerFactorType{Enable: d.PowerFactor != nil, PowerFactorValue: rational.Of(factor.Value)},
		ConstantVar:         dersae.ConstantVarType{Enable: d.Vars != nil, VarSetpoint: rational.Of(*cmp.Or(d.Vars, new(stack.Vars))), Unit: dersae.DerUnit_var},
		VoltVar: dersae.VoltVarType{
			Enable: d.VoltVar != nil, XUnit: ofVolts, YUnit: ofApparent, CurveDataPoints: points(byVolts.Curve, perVolt, 1),
			OpenLoopResponseTime: rational.Of(byVolts.Time.Seconds()), ReferenceVoltage: rational.Of(d.Ratings.Volts),
		},
		WattVar: dersae.WattVarType{
			Enable: d.WattVar != nil, XUnit: ofWatts, YUnit: ofApparent, CurveDataPoints: points(byWatts.Curve, 1, 1),
			OpenLoopResponseTime: unlessZero(byWatts.Time.Seconds()),
		},
	}
	if !factor.Injecting {
		m.ConstantPowerFactor.PowerFactorExcitation = dersae.PowerFactorExcitation_UnderExcited
	}
	return m
}

func (s *sequence20) saeActive(d *der.Settings, perVolt float64) dersae.ActivePowerSupportCPDResType {
	byVolts, sign := cmp.Or(d.VoltWatt, &der.Response{}), rational.Value[float64](s.discharge(1))
	return dersae.ActivePowerSupportCPDResType{
		FrequencyDroop: dersae.FrequencyDroopType{
			Enable:             d.OverFrequency != nil || d.UnderFrequency != nil,
			OverFrequencyDroop: droop(d.OverFrequency, d.Ratings), UnderFrequencyDroop: droop(d.UnderFrequency, d.Ratings),
		},
		VoltWatt: dersae.VoltWattType{
			Enable: d.VoltWatt != nil, XUnit: ofVolts, YUnit: ofWatts, CurveDataPoints: points(byVolts.Curve, perVolt, sign),
			OpenLoopResponseTime: rational.Of(byVolts.Time.Seconds()),
		},
		ConstantWatt: dersae.ConstantWattType{Enable: d.Watts != nil, WattSetpoint: rational.Of(*cmp.Or(d.Watts, new(stack.Watts))), Unit: dersae.DerUnit_W},
		LimitMaxDischargePower: dersae.LimitMaxDischargePowerType{
			Enable: d.MaxDischarge != nil, PercentageValue: uint16(*cmp.Or(d.MaxDischarge, new(stack.Percent(100)))),
		},
	}
}

func droop(d *der.Droop, r der.Ratings) *dersae.FrequencyDroopSettingsType {
	if d == nil {
		return nil
	}
	m := &dersae.FrequencyDroopSettingsType{
		Db: rational.Of(math.Abs(float64(d.Start - r.Hertz))), DroopFactor: rational.Of(d.Droop / 100), OpenLoopResponseTime: rational.Of(d.Time.Seconds()),
	}
	if d.Momentary {
		m.PowerReference = dersae.PowerReference_MomentaryPower
	}
	return m
}

// points writes a curve with its axes scaled. The schema wants two points even of one that is off.
func points(c der.Curve, x, y float64) (m dersae.CurveDataPointsListType) {
	if len(c) == 0 {
		c, x = der.Curve{{}, {X: 100}}, 1
	}
	for _, p := range c {
		m.CurveDataPoint = append(m.CurveDataPoint, dersae.DataTupleType{XValue: rational.Of(p.X * x), YValue: rational.Of(p.Y * y)})
	}
	return m
}

func boundary(c der.Curve, scale float64, unit dersae.DerUnitType) dersae.DERCurveType {
	return dersae.DERCurveType{Enable: len(c) > 0, XUnit: dersae.DerUnit_s, YUnit: unit, CurveDataPoints: points(c, 1, scale)}
}

func ifOn(m dersae.DERCurveType) *dersae.DERCurveType {
	if !m.Enable {
		return nil
	}
	return &m
}
