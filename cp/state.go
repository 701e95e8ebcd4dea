package cp

import "math"

// State is a state of the control pilot, or of MCS's charge enable line. It is empty when not known.
type State string

// The states. B0 and EC exist in MCS only, where B and C mean that the charger is ready too.
const (
	A       State = "A"       // no vehicle
	B       State = "B"       // connected
	C       State = "C"       // ready to charge
	D       State = "D"       // ready, and needs ventilation
	E       State = "E"       // shorted, or the charger has no power
	F       State = "F"       // the charger is not available
	B0      State = "B0"      // mated, and the charger is not ready
	EC      State = "EC"      // the charger withdrew while the vehicle was ready
	Invalid State = "invalid" // a level that belongs to no state
)

// Connected reports whether a vehicle is seen to be there.
func (s State) Connected() bool { return s == B || s == B0 || s == EC || s.Ready() }

// Ready reports whether the state allows power.
func (s State) Ready() bool { return s == C || s == D }

// StateOf returns the state for the pilot's high level. In the gaps between the bands of IEC 61851-1 Table A.4 either
// neighbour is right; it takes the one on the side of the previous state, so that a level there does not flicker.
func StateOf(high Volts, previous State) State {
	switch {
	case !(high >= -13 && high <= 13):
		return Invalid
	case high >= 11, high > 10 && !previous.Connected():
		return A
	case high >= 8, high > 7 && !previous.Ready():
		return B
	case high >= 5, high > 4 && previous != D:
		return C
	case high >= 2:
		return D
	case high >= -2:
		return E
	case high > -10:
		return Invalid
	}
	return F
}

// DiodeMissing reports whether the two levels of a running PWM are loaded alike, as by a resistor with no diode.
func DiodeMissing(high, low Volts) bool {
	return high > 2 && low > -11 && math.Abs(float64(high+low)) <= 1.2
}

// needsDigital reports whether a duty cycle asks for digital communication.
func needsDigital(duty Percent) bool { return duty >= 3 && duty <= 7 }

// CurrentOf returns the current that a duty cycle allows without digital communication, which may be none.
func CurrentOf(duty Percent) Amps {
	switch {
	case !(duty >= 8 && duty <= 97):
		return 0
	case duty < 10:
		return 6
	case duty <= 85:
		return Amps(duty * 6 / 10)
	}
	return Amps(min((duty-64)*2.5, 80))
}

// DutyOf returns the duty cycle that offers the most current not above a limit. Below 6 A that is a steady level.
func DutyOf(limit Amps) Percent {
	switch {
	case !(limit >= 6):
		return 100
	case limit <= 52.5: // no duty stands for more than 51 A and up to 52.5 A
		return Percent(min(limit, 51) * 10 / 6)
	}
	return Percent(min(limit, 80)/2.5 + 64)
}
