package cp

import "math"

// Proximity is what the proximity pilot, or MCS's insertion detection, says. It is empty when not measured.
type Proximity string

// The proximities.
const (
	Unplugged        Proximity = "unplugged"
	Plugged          Proximity = "plugged"
	LatchPressed     Proximity = "pressed"
	ProximityInvalid Proximity = "invalid"
)

// Open is the resistance of an open circuit.
var Open = Ohms(math.Inf(1))

// Connector says how PP is to be read. The zero value stands for Type2.
type Connector string

// The connectors.
const (
	Type1 Connector = "type1" // and CCS1: PP tells of the latch
	Type2 Connector = "type2" // and CCS2: PP codes the cable's rating
)

// The resistances of a Type 1 plug.
const (
	Latched Ohms = 150
	Pressed Ohms = 480
)

// cables holds the Type 2 codings, weakest first, each with the lowest resistance that must be read as it.
// A resistance between two codings so falls to the weaker cable.
var cables = []struct {
	rating         Amps
	nominal, above Ohms
}{{13, 1500, 936}, {20, 680, 308}, {32, 220, 140}, {63, 100, 60}}

// PlugFor returns the resistor of the weakest Type 2 cable that carries a current, or else of the strongest.
func PlugFor(current Amps) Ohms {
	for _, c := range cables {
		if current <= c.rating {
			return c.nominal
		}
	}
	return cables[len(cables)-1].nominal
}

// Decode says what the plug's resistance from PP to PE means. The rating is 0 unless a Type 2 cable codes one.
func (c Connector) Decode(r Ohms) (_ Proximity, rating Amps) {
	switch {
	case r > 4500:
		return Unplugged, 0
	case c != Type1:
		for _, cable := range cables {
			if r > cable.above {
				return Plugged, cable.rating
			}
		}
	// SAE J1772's windows of 0.80 to 1.72 V and 2.51 to 3.01 V, with the inlet's 330 and 2700 ohms taken out.
	case r >= 64 && r <= 185:
		return Plugged, 0
	case r >= 379 && r <= 613:
		return LatchPressed, 0
	}
	return ProximityInvalid, 0
}

// PlugOhms returns the plug's resistance from the voltage on PP, which the inlet pulls up to 5 V through 330 ohms.
// inlet is the inlet's own resistor to PE; 0 stands for none.
func PlugOhms(pp Volts, inlet Ohms) Ohms {
	if pp <= 0 {
		return 0
	}
	siemens := float64((5 - pp) / (330 * pp))
	if inlet > 0 {
		siemens -= float64(1 / inlet)
	}
	if siemens < 1/20e3 { // beyond what a converter can tell from an open circuit
		return Open
	}
	return Ohms(1 / siemens)
}

// Wiring says how a front end's PP terminal is wired.
type Wiring struct {
	Connector Connector
	// Inlet is the resistor from PP to PE in a vehicle's inlet: 2700 ohms in Type 1, often 4700 in Type 2, 0 for none.
	Inlet Ohms
	// Socket says that a charger takes a loose cable and reads its coding. Otherwise it does not measure PP, since
	// its pull-up would falsify what the vehicle reads.
	Socket bool
}
