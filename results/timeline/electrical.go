package timeline

// A PilotState is a control pilot state by its letter; with MCS, the state of the charge enable line, such as "B0".
// It is empty when not known.
type PilotState string

// The states of IEC 61851-1.
const (
	StateA       PilotState = "A"
	StateB       PilotState = "B"
	StateC       PilotState = "C"
	StateD       PilotState = "D"
	StateE       PilotState = "E"
	StateF       PilotState = "F"
	StateInvalid PilotState = "invalid"
)

// A Proximity is what the proximity pilot, or MCS's insertion detection, says. It is empty when not measured.
type Proximity string

// The proximities.
const (
	Unplugged        Proximity = "unplugged"
	Plugged          Proximity = "plugged"
	LatchPressed     Proximity = "pressed"
	ProximityInvalid Proximity = "invalid"
)

// Pilot is a reading of the pilot lines. It holds until the next one.
type Pilot struct {
	Stamp
	State      PilotState
	High, Low  Optional[Volts]
	PWM        Optional[bool]
	Duty       Optional[Percent]
	Frequency  Optional[Hertz]
	DiodeFault Optional[bool]

	Proximity Proximity
	PP        Optional[Ohms]
	Cable     Optional[Amps] // the rating that PP codes

	CE, ID Optional[Volts] // MCS: charge enable and insertion detection

	Modelled bool // computed, not measured
	// How far the true values may be from the readings; 0 when the front end does not say.
	VoltsTolerance     Volts
	DutyTolerance      Percent
	FrequencyTolerance Hertz
}

// PilotDrive is the bench changing what its own end puts on the pilot lines. Absent fields stay as they were.
type PilotDrive struct {
	Stamp
	Party      Party
	State      PilotState        // a vehicle's resistors, or a charger's E or F
	Duty       Optional[Percent] // a charger's oscillator; 100 is a steady level
	Frequency  Optional[Hertz]
	DiodeFault Optional[bool]
	Proximity  Proximity
}

// Sample is a reading of the power pins at the connector, in the volts and amps that messages speak of.
type Sample struct {
	Stamp
	Modelled bool   // computed, not measured
	Device   string // the instrument that measured it
	Volts    Optional[Volts]
	Amps     Optional[Amps]
	Watts    Optional[Watts] // for AC, the sum of the phases

	WireVolts Optional[Volts] // what a scaled bench really has on the wire
	WireAmps  Optional[Amps]

	Lines     [3]Line // AC: L1, L2, L3
	Frequency Optional[Hertz]
	Vars      Optional[Vars]

	BatteryVolts Optional[Volts] // behind the vehicle's contactors
	SoC          Optional[Percent]

	// How far the true values may be from the readings; 0 when the instrument does not say.
	VoltsTolerance Volts
	AmpsTolerance  Amps
}

// A Line is one phase of an AC sample.
type Line struct {
	Volts Optional[Volts]
	Amps  Optional[Amps]
	Watts Optional[Watts]
	Vars  Optional[Vars]
}

// Power returns the active power, working it out where the instrument did not.
func (s *Sample) Power() (Watts, bool) {
	if s.Watts.Valid {
		return s.Watts.Value, true
	}
	var sum Watts
	found := false
	for _, line := range s.Lines {
		if watts, ok := line.power(); ok {
			sum, found = sum+watts, true
		}
	}
	if found {
		return sum, true
	}
	return Line{Volts: s.Volts, Amps: s.Amps}.power()
}

func (l Line) power() (Watts, bool) {
	if l.Watts.Valid {
		return l.Watts.Value, true
	}
	return Watts(float64(l.Volts.Value) * float64(l.Amps.Value)), l.Volts.Valid && l.Amps.Valid
}

// SetPoint is the bench telling its load or supply what to do.
type SetPoint struct {
	Stamp
	Party  Party
	Device string
	On     bool
	Volts  Optional[Volts]
	Amps   Optional[Amps]
	Watts  Optional[Watts]
	Vars   Optional[Vars]
}

// Insulation is a reading of the insulation monitor.
type Insulation struct {
	Stamp
	Modelled   bool
	Resistance Optional[Ohms]
	Alarm      bool
}

// Contactor is the name of the relay that joins the bench's end to the power pins.
const Contactor = "contactor"

// RelayCommand is the bench switching a relay.
type RelayCommand struct {
	Stamp
	Party  Party
	Name   string
	Closed bool
}

// RelayFeedback is a relay's contact being seen to move.
type RelayFeedback struct {
	Stamp
	Party  Party
	Name   string
	Closed bool
}
