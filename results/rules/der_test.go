package rules

import (
	"time"

	"v2gbench/results/timeline"
	"v2gbench/stack/exi"
	"v2gbench/stack/message/dersae"
	common "v2gbench/stack/message/iso20"
	"v2gbench/stack/message/iso20ac"
)

// feedsGrid writes five seconds in which a vehicle of 8000 W and 4000 var, on a grid of 240 V and 60 Hz, gives the same power.
func feedsGrid(s *script, command func(*dersae.DERControlCPDResType), volts, hertz, watts, vars float64) {
	request := &dersae.DER_AC_CPDReqEnergyTransferModeType{EVMaximumDischargePower: whole20(-8000)}
	request.EVReactivePowerLimits.EVMaximumVarAbsorptionDuringDischarging = whole20(4000)
	response := &dersae.DER_AC_CPDResEnergyTransferModeType{}
	response.GridLimits.GridNominalVoltage, response.GridLimits.GridNominalFrequency = whole20(240), whole20(60)
	response.DERControlCPDRes.EnterServiceCPDRes.PermitService = true
	command(&response.DERControlCPDRes)
	loop := &dersae.DER_Scheduled_AC_CLResControlModeType{}
	loop.DERControlCLRes.EnterServiceCLRes.PermitService = response.DERControlCPDRes.EnterServiceCPDRes.PermitService
	for i, m := range []exi.Message{
		&iso20ac.AC_ChargeParameterDiscoveryReq{AC_CPDReqEnergyTransferMode: request},
		&iso20ac.AC_ChargeParameterDiscoveryRes{AC_CPDResEnergyTransferMode: response}, &iso20ac.AC_ChargeLoopRes{CLResControlMode: loop},
	} {
		s.add(&timeline.Message{Conn: 1, Party: pick(i == 0, timeline.EV, timeline.EVSE), Name: m.Name(), Schema: "der-sae", PayloadType: 0x8011, Body: m})
	}
	for range 50 {
		s.wait(100 * time.Millisecond).add(&timeline.Sample{
			Volts: timeline.Some(timeline.Volts(volts)), Frequency: timeline.Some(timeline.Hertz(hertz)),
			Watts: timeline.Some(timeline.Watts(watts)), Vars: timeline.Some(timeline.Vars(vars)),
		})
	}
}

func whole20(v int16) common.RationalNumberType { return common.RationalNumberType{Value: v} }

func line20(x1, y1, x2, y2 int16) dersae.CurveDataPointsListType {
	return dersae.CurveDataPointsListType{CurveDataPoint: []dersae.DataTupleType{{XValue: whole20(x1), YValue: whole20(y1)}, {XValue: whole20(x2), YValue: whole20(y2)}}}
}

func init() {
	const percentOfVars, percentOfWatts = dersae.DerUnit_PercentageEVMaximumConfiguredReactivePower, dersae.DerUnit_PercentageEVMaximumConfiguredActivePower
	trial(derReactive, "volt-var", func(s *script, broken bool) { // 252 V is 105 %: half of 4000 var
		feedsGrid(s, func(c *dersae.DERControlCPDResType) {
			c.ReactivePowerSupportCPDRes.VoltVar = dersae.VoltVarType{Enable: true, XUnit: dersae.DerUnit_PercentageV, YUnit: percentOfVars, CurveDataPoints: line20(102, 0, 108, 100)}
		}, 252, 60, -6000, pick(broken, 1590.0, 1610))
	})
	trial(derReactive, "power factor", func(s *script, broken bool) {
		feedsGrid(s, func(c *dersae.DERControlCPDResType) {
			c.ReactivePowerSupportCPDRes.ConstantPowerFactor = dersae.ConstantPowerFactorType{Enable: true, PowerFactorValue: common.RationalNumberType{Value: 8, Exponent: -1}}
		}, 240, 60, -4000, pick(broken, 3000.0, -3000))
	})
	trial(derActive, "volt-watt", func(s *script, broken bool) {
		feedsGrid(s, func(c *dersae.DERControlCPDResType) {
			c.ActivePowerSupportCPDRes.VoltWatt = dersae.VoltWattType{Enable: true, YUnit: percentOfWatts, CurveDataPoints: line20(250, 100, 260, 0)}
		}, 255, 60, pick(broken, -4410.0, -4390), 0)
	})
	trial(derActive, "droop", func(s *script, broken bool) { // 1.5 Hz of the 3 Hz that take all
		feedsGrid(s, func(c *dersae.DERControlCPDResType) {
			droop := &dersae.FrequencyDroopSettingsType{DroopFactor: common.RationalNumberType{Value: 5, Exponent: -2}}
			c.ActivePowerSupportCPDRes.FrequencyDroop = dersae.FrequencyDroopType{Enable: true, OverFrequencyDroop: droop}
		}, 240, 61.5, pick(broken, -4410.0, -4390), 0)
	})
	trial(derCease, "must trip", func(s *script, broken bool) {
		feedsGrid(s, func(c *dersae.DERControlCPDResType) {
			c.VoltageTrip.OverVoltageMustTripCurve = dersae.DERCurveType{Enable: true, XUnit: dersae.DerUnit_s, CurveDataPoints: line20(pick[int16](broken, 3, 4), 264, 100, 264)}
		}, 270, 60, -4000, 0)
	})
	trial(derCease, "no permission", func(s *script, broken bool) {
		feedsGrid(s, func(c *dersae.DERControlCPDResType) { c.EnterServiceCPDRes.PermitService = false }, 240, 60, pick(broken, -410.0, 7000), 0)
	})
}
