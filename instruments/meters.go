package instruments

import "context"

// Reading is a DC measurement. A meter's current has the sign of its wiring; for a stage's, see Stage.
type Reading struct {
	Stamp
	Volts Volts
	Amps  Amps
}

// Watts returns the power, with the sign of the current.
func (r Reading) Watts() Watts { return Watts(float64(r.Volts) * float64(r.Amps)) }

// DCMeter measures a DC circuit.
type DCMeter interface {
	Device
	Measure(context.Context) (Reading, error)
}

// Vars is a reactive power, positive when the load absorbs it.
type Vars float64

// Phase is one line of an AC measurement: RMS values against neutral, and active and reactive power.
type Phase struct {
	Volts Volts
	Amps  Amps
	Watts Watts
	Vars  Vars
}

// ACReading is an AC measurement. A single-phase meter fills only the first phase.
type ACReading struct {
	Stamp
	Phases             [3]Phase
	Frequency          Hertz
	Imported, Exported WattHours
}

// Watts returns the active power of all phases.
func (r ACReading) Watts() Watts { return r.Phases[0].Watts + r.Phases[1].Watts + r.Phases[2].Watts }

// Vars returns the reactive power of all phases.
func (r ACReading) Vars() Vars { return r.Phases[0].Vars + r.Phases[1].Vars + r.Phases[2].Vars }

// ACMeter measures an AC circuit.
type ACMeter interface {
	Device
	MeasureAC(context.Context) (ACReading, error)
}

// InsulationState is what an insulation monitor makes of its measurement.
type InsulationState uint8

// The states of an insulation monitor.
const (
	InsulationUnknown InsulationState = iota // stopped, testing itself or not settled: the resistance means nothing
	InsulationGood
	InsulationWarning
	InsulationFault
)

// Insulation is a measurement of the resistance between the DC poles and earth.
type Insulation struct {
	Stamp
	State      InsulationState
	Resistance Ohms
	Volts      Volts // between the poles
}

// InsulationMonitor watches a DC circuit's insulation.
type InsulationMonitor interface {
	Device
	// SetThresholds sets the resistances below which the state is a warning and a fault.
	SetThresholds(ctx context.Context, warning, fault Ohms) error
	// SetMeasuring starts or stops measuring. Two monitors on one circuit may disturb each other.
	SetMeasuring(ctx context.Context, on bool) error
	// SelfTest runs the monitor's own test and waits for its result, which can take half a minute.
	SelfTest(context.Context) error
	MeasureInsulation(context.Context) (Insulation, error)
}
