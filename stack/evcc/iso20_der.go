package evcc

import (
	"cmp"
	"fmt"
	"math"
	"time"

	"v2gbench/stack"
	"v2gbench/stack/der"
	"v2gbench/stack/internal/rational"
	"v2gbench/stack/message/deriec"
	"v2gbench/stack/message/dersae"
	"v2gbench/stack/message/iso20"
	"v2gbench/stack/message/iso20ac"
)

// The voltages within which the inverter runs without a limit on time, per unit (IEEE 1547).
const lowestVolts, highestVolts = 0.88, 1.1

// spare is the energy above the minimum state of charge.
func spare(v Status) float64 {
	return math.Round(float64(max(v.SoC-v.MinSoC, 0)) / 100 * float64(v.Capacity))
}

func (s *sequence20) iecCapability(v Status, base iso20ac.AC_CPDReqEnergyTransferModeType) iso20ac.AC_CPDReqEnergyTransferMode {
	return &deriec.DER_AC_CPDReqEnergyTransferModeType{
		AC_CPDReqEnergyTransferModeType: base, EVProcessing: s.processing(),
		EVMaximumDischargePower: s.discharge(v.Limits.MaxDischargeWatts), EVSessionTotalDischargeEnergyAvailable: new(rational.Of(spare(v))),
		EVReactivePowerLimits: &deriec.EVReactivePowerLimitsType{
			EVMaximumChargeReactivePower: rational.Of(v.MaxVars), EVMaximumDischargeReactivePower: s.discharge(stack.Watts(v.MaxVars)),
		},
	}
}

// iecDemand reports no grid event, since the codes for them are not public.
func (s *sequence20) iecDemand(v Status, m iso20ac.Scheduled_AC_CLReqControlModeType, d iso20ac.Dynamic_AC_CLReqControlModeType) iso20.CLReqControlMode {
	watts, absorbed, injected := s.discharge(v.Limits.MaxDischargeWatts), rational.Of(v.MaxVars), s.discharge(stack.Watts(v.MaxVars))
	if s.dynamic() {
		return &deriec.DER_Dynamic_AC_CLReqControlModeType{
			Dynamic_AC_CLReqControlModeType: d, EVMaximumDischargePower: watts, EVMaximumChargeReactivePower: &absorbed, EVMaximumDischargeReactivePower: &injected,
		}
	}
	return &deriec.DER_Scheduled_AC_CLReqControlModeType{
		Scheduled_AC_CLReqControlModeType: m, EVMaximumDischargePower: watts, EVMaximumChargeReactivePower: &absorbed, EVMaximumDischargeReactivePower: &injected,
	}
}

// enabled echoes the functions that the charger has turned on and the vehicle has.
func (s *sequence20) enabled() uint32 { return (s.grid.Enabled() &^ s.ISO20.Lacks).SAE() }

func (s *sequence20) saeCapability(v Status, base iso20ac.AC_CPDReqEnergyTransferModeType) iso20ac.AC_CPDReqEnergyTransferMode {
	l, volts := v.Limits, cmp.Or(s.choice.Volts, v.Limits.MaxVolts)
	charging, discharging := rational.Of(l.MaxWatts), rational.Of(l.MaxDischargeWatts)
	absorbed, injected := rational.Of(v.MaxVars), s.discharge(stack.Watts(v.MaxVars))
	share := min(float64(v.MaxVars)/max(float64(l.MaxDischargeWatts), 1), 1)
	factor := math.Sqrt(1 - share*share)
	excited := s.discharge(l.MaxDischargeWatts * stack.Watts(factor))
	return &dersae.DER_AC_CPDReqEnergyTransferModeType{
		AC_CPDReqEnergyTransferModeType: base, EVProcessing: s.processing(),
		EVMaximumDischargePower: s.discharge(l.MaxDischargeWatts), EVSessionTotalDischargeEnergyAvailable: new(rational.Of(spare(v))),
		EVApparentPowerLimits: dersae.EVApparentPowerLimitsType{
			EVMaximumApparentPowerDuringChargingAndVarAbsorption: charging, EVMaximumApparentPowerDuringChargingAndVarInjection: charging,
			EVMaximumApparentPowerDuringDischargingAndVarAbsorption: discharging, EVMaximumApparentPowerDuringDischargingAndVarInjection: discharging,
		},
		EVReactivePowerLimits: dersae.EVReactivePowerLimitsType{
			EVMaximumVarAbsorptionDuringCharging: absorbed, EVMaximumVarInjectionDuringCharging: injected,
			EVMaximumVarAbsorptionDuringDischarging: absorbed, EVMaximumVarInjectionDuringDischarging: injected,
		},
		EVExcitationLimits: dersae.EVExcitationLimitsType{
			EVSpecifiedOverExcitedPowerFactor: rational.Of(factor), EVSpecifiedOverExcitedDischargePower: excited,
			EVSpecifiedUnderExcitedPowerFactor: rational.Of(factor), EVSpecifiedUnderExcitedDischargePower: excited,
		},
		EVInverterDetails: dersae.EVInverterDetailsType{
			EVInverterSwVersion: "1", EVInverterManufacturer: "v2gbench", EVInverterModel: "modelled", EVInverterSerialNumber: fmt.Sprintf("%.16X", s.EVCCID),
		},
		IEEE1547NormalCategory: dersae.Ieee1547NormalCategory_CategoryB, IEEE1547AbnormalCategory: dersae.Ieee1547AbnormalCategory_CategoryIII,
		EVNominalVoltage: rational.Of(volts), EVMaximumVoltage: rational.Of(volts * highestVolts), EVMinimumVoltage: rational.Of(volts * lowestVolts),
		EVUseableWattHours: uint32(v.Capacity), EVUpdateTime: s.clock.At(s.PluggedIn),
		SupportedModes: (der.All &^ s.ISO20.Lacks).SAE(), EnabledModes: s.enabled(),
	}
}

// saeDemand raises no alarm, since the bits for them are not public. A trip shows as disconnected.
func (s *sequence20) saeDemand(v Status, m iso20ac.Scheduled_AC_CLReqControlModeType, d iso20ac.Dynamic_AC_CLReqControlModeType) iso20.CLReqControlMode {
	state, connection := dersae.DerOperationalState_On, dersae.DerConnectionStatus_Connected
	if v.DER == der.Tripped {
		connection = dersae.DerConnectionStatus_Disconnected
	}
	if v.DER == der.Tripped || v.DER == der.Waiting {
		state = dersae.DerOperationalState_Off
	}
	watts, volts, hertz := s.discharge(v.Limits.MaxDischargeWatts), rational.Of(v.Present.Volts), rational.Of(v.Present.Frequency)
	if !s.dynamic() {
		return &dersae.DER_Scheduled_AC_CLReqControlModeType{
			Scheduled_AC_CLReqControlModeType: m, EVPresentVoltage: volts, EVPresentFrequency: hertz, EVMaximumDischargePower: &watts,
			DEROperationalState: state, DERConnectionStatus: connection, EVUpdateTime: s.clock.At(s.PluggedIn), EnabledModes: s.enabled(),
		}
	}
	lasts := func(wattHours float64, at stack.Watts) uint32 {
		return uint32(min(wattHours*time.Hour.Seconds()/max(float64(at), 1), math.MaxInt32))
	}
	return &dersae.DER_Dynamic_AC_CLReqControlModeType{
		Dynamic_AC_CLReqControlModeType: d, EVPresentVoltage: volts, EVPresentFrequency: hertz, EVMaximumDischargePower: watts,
		DEROperationalState: state, DERConnectionStatus: connection, EVUpdateTime: s.clock.At(s.PluggedIn), EnabledModes: s.enabled(),
		EVMinimumChargingDuration:      lasts(float64(energyTo(v, v.TargetSoC)), v.Limits.MaxWatts),
		EVDurationMaximumChargeRate:    lasts(float64(energyTo(v, 100)), v.Limits.MaxWatts),
		EVDurationMaximumDischargeRate: lasts(spare(v), v.Limits.MaxDischargeWatts),
	}
}
