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
	commandsGrid(s, command).onGrid(5*time.Second, volts, hertz, watts, vars)
}

func commandsGrid(s *script, command func(*dersae.DERControlCPDResType)) *script {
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
	return s
}

func (s *script) onGrid(d time.Duration, volts, hertz, watts, vars float64) *script {
	for range d / (100 * time.Millisecond) {
		s.wait(100 * time.Millisecond).add(&timeline.Sample{
			Volts: timeline.Some(timeline.Volts(volts)), Frequency: timeline.Some(timeline.Hertz(hertz)),
			Watts: timeline.Some(timeline.Watts(watts)), Vars: timeline.Some(timeline.Vars(vars)),
		})
	}
	return s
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
	for name, sign := range map[string]float64{"feeding": -1, "charging": 1} {
		trial(derDroop, name, func(s *script, broken bool) { // 0.75 Hz takes a quarter of 8000 W
			commandsGrid(s, func(c *dersae.DERControlCPDResType) {
				droop := &dersae.FrequencyDroopSettingsType{DroopFactor: common.RationalNumberType{Value: 5, Exponent: -2}}
				c.ActivePowerSupportCPDRes.FrequencyDroop = dersae.FrequencyDroopType{Enable: true, OverFrequencyDroop: droop, UnderFrequencyDroop: droop}
			}).onGrid(time.Second, 240, 60, sign*5000, 0).onGrid(3*time.Second, 240, 60-sign*0.75, sign*pick(broken, 3410.0, 3390), 0)
		})
	}
	// It enters service after 5 s between 220 V and 252 V, and must trip after 10 s below 200 V.
	serves := func(s *script) *script {
		return commandsGrid(s, func(c *dersae.DERControlCPDResType) {
			e := &c.EnterServiceCPDRes
			e.EnterServiceVoltageLow, e.EnterServiceVoltageHigh, e.EnterServiceFrequencyLow, e.EnterServiceFrequencyHigh = whole20(220), whole20(252), whole20(59), whole20(61)
			e.EnterServiceDelay = new(whole20(5))
			c.VoltageTrip.UnderVoltageMustTripCurve = dersae.DERCurveType{Enable: true, XUnit: dersae.DerUnit_s, CurveDataPoints: line20(10, 200, 100, 200)}
		})
	}
	inService := func(s *script) *script {
		return serves(s).onGrid(5*time.Second, 240, 60, 0, 0).onGrid(time.Second, 240, 60, -4000, 0)
	}
	trial(derEnter, "at first", func(s *script, broken bool) {
		serves(s).onGrid(pick(broken, 3800*time.Millisecond, 3900*time.Millisecond), 240, 60, 0, 0).onGrid(3*time.Second, 240, 60, -4000, 0)
	})
	trial(derEnter, "after a trip", func(s *script, broken bool) {
		inService(s).onGrid(pick(broken, 12*time.Second, 9*time.Second), 190, 60, 0, 0).onGrid(3*time.Second, 240, 60, -4000, 0)
	})
	trial(derRideThrough, "a sag", func(s *script, broken bool) {
		inService(s).onGrid(3*time.Second, 210, 60, pick(broken, -390.0, -410), 0)
	})
	trial(derRideThrough, "an early trip", func(s *script, broken bool) {
		inService(s).onGrid(pick(broken, 6*time.Second, 7*time.Second), 190, 60, -4000, 0).onGrid(5*time.Second, 190, 60, 0, 0)
	})
	trial(derCease, "no permission", func(s *script, broken bool) {
		feedsGrid(s, func(c *dersae.DERControlCPDResType) { c.EnterServiceCPDRes.PermitService = false }, 240, 60, pick(broken, -410.0, 7000), 0)
	})
}
