package seat

import (
	"v2gbench/profiles"
	"v2gbench/stack"
	"v2gbench/stack/der"
)

// ControlMode returns a profile's.
func ControlMode(p *profiles.Party) stack.ControlMode {
	if p.ControlMode == "dynamic" {
		return stack.Dynamic
	}
	return stack.Scheduled
}

// Conventions returns those that both ends have.
func Conventions(c profiles.Conventions) stack.Conventions {
	return stack.Conventions{PositiveDischarge: c.PositiveDischarge, Seconds: c.TimestampSeconds, SlopeIsDroop: c.SlopeIsDroop}
}

var functions = map[string]der.Function{
	"frequency-watt": der.FrequencyWatt, "volt-watt": der.VoltWatt, "volt-var": der.VoltVar, "watt-var": der.WattVar,
	"watt-cos-phi": der.WattCosPhi, "trip": der.Trip, "enter-service": der.Service, "ride-through": der.FaultSupport,
	"zero-current": der.NoCurrent, "power-factor": der.CosPhi, "reactive-power": der.ConstantVar,
	"active-power": der.ConstantWatt, "max-discharge": der.LimitPower,
}

// Functions returns the grid-support functions that a profile names.
func Functions(names []string) (set der.Function) {
	for _, name := range names {
		set |= functions[name]
	}
	return set
}
