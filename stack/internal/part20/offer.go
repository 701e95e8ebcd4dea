package part20

import (
	"cmp"

	"v2gbench/stack"
	"v2gbench/stack/der"
	"v2gbench/stack/message/iso20"
)

// Pricing is the kind of price schedule that a parameter set announces.
type Pricing int32

// The kinds.
const (
	NoPrices Pricing = iota
	AbsolutePrices
	PriceLevels
)

// A Choice is a service with one of its parameter sets.
type Choice struct {
	Service   stack.Service
	SetID     uint16
	Mode      stack.ControlMode
	Pricing   Pricing
	Phases    int          // AC
	Volts     stack.Volts  // AC: nominal
	Functions der.Function // IEC DER: those that the charger demands
}

// Write returns the parameter set. It leaves the needs to the vehicle, and discharges through one channel, following the grid.
func (c Choice) Write(conventions stack.Conventions) iso20.ParameterSetType {
	set := iso20.ParameterSetType{ParameterSetID: c.SetID}
	add := func(wanted bool, name string, value int32) {
		if wanted {
			set.Parameter = append(set.Parameter, iso20.ParameterType{Name: name, Value: iso20.Parameter_intValue(value)})
		}
	}
	connector := int32(2) // extended DC, or three phases
	if c.Service.IsMCS() || c.Service.IsAC() && c.Phases == 1 {
		connector = 1
	}
	bpt := c.Service.Discharges() && !IsDER(c.Service)
	add(true, "Connector", cmp.Or(conventions.Connector, connector))
	add(true, "ControlMode", int32(c.Mode))
	add(c.Service.IsAC(), "EVSENominalVoltage", int32(c.Volts))
	add(true, "MobilityNeedsMode", 1)
	add(true, "Pricing", int32(c.Pricing))
	add(bpt, "BPTChannel", 1)
	add(bpt, "GeneratorMode", 1)
	add(c.Service == stack.ACBPT, cmp.Or(conventions.IslandingName, "GridCodeIslandingDetectionMethod"), 1)
	add(c.Service == stack.DERIEC, "DERControlFunctions", int32(c.Functions.IEC()))
	return set
}

// ReadChoice reads a parameter set, whose numbers may be of any width. What it leaves out is the commonest case.
func ReadChoice(service stack.Service, set iso20.ParameterSetType) Choice {
	c := Choice{Service: service, SetID: set.ParameterSetID, Mode: stack.Scheduled, Phases: 3}
	for _, p := range set.Parameter {
		var n int32
		switch v := p.Value.(type) {
		case iso20.Parameter_intValue:
			n = int32(v)
		case iso20.Parameter_shortValue:
			n = int32(v)
		case iso20.Parameter_byteValue:
			n = int32(v)
		}
		switch {
		case p.Name == "Connector" && n == 1:
			c.Phases = 1
		case p.Name == "ControlMode" && n == int32(stack.Dynamic):
			c.Mode = stack.Dynamic
		case p.Name == "EVSENominalVoltage":
			c.Volts = stack.Volts(max(n, 0))
		case p.Name == "Pricing":
			c.Pricing = Pricing(n)
		case p.Name == "DERControlFunctions":
			c.Functions = der.FromIEC(uint32(n))
		}
	}
	return c
}
