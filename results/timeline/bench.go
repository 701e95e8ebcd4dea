package timeline

import "time"

// Start is the first event of every stream.
type Start struct {
	Stamp
	Source Source
	Wall   time.Time // the wall time of T = 0; the only tie between the two clocks
	Name   string    // of the run or the captured file
	Role   Party     // the end that the bench plays; Unknown in a capture

	Pilot, Power, Link Fidelity
	// Simulated says that some part of the rig, or the device under test, was emulated or modelled.
	Simulated bool

	Coupling     Coupling
	Protocols    []string // as offered: din, j2847, iso2, iso20
	VoltageScale float64  // volts in messages for each volt on the wire; 0 on a bench that does not scale

	// StockTLS says that the build lacks parts of the TLS profiles, for the bench and for a virtual device under test.
	StockTLS bool
	// Redacted says that identifiers, certificates, keys and signatures are stand-ins, so none of them can be judged.
	Redacted bool
}

// RedactedNote says to a reader what Redacted means.
const RedactedNote = "Redacted: addresses, identifiers, certificates, keys and signatures are stand-ins, and any TLS is taken off."

// A Source is where a stream came from.
type Source string

// The sources.
const (
	Live    Source = "live"
	Capture Source = "capture"
)

// Fidelity is how a part of the record came about.
type Fidelity string

// The fidelities.
const (
	Absent   Fidelity = ""         // not seen at all
	Measured Fidelity = "measured" // by real hardware
	Emulated Fidelity = "emulated" // by the real driver, from an emulated device on the physical model
	Modelled Fidelity = "modelled" // computed by the bench; says nothing of the device under test
)

// Coupling is the kind of connector in use; empty when not known.
type Coupling string

// The couplings.
const (
	AC  Coupling = "ac"
	DC  Coupling = "dc"
	MCS Coupling = "mcs"
)

// Phase says that the bench's end has entered a part of the session, such as "cable check".
type Phase struct {
	Stamp
	Name string
}

// OperatorStop is a person or a signal asking the bench to end the session early.
type OperatorStop struct {
	Stamp
	Text string
}

// BenchFault is a failure of the bench or its rig, which says nothing of the device under test.
type BenchFault struct {
	Stamp
	Device string
	Text   string
}

// SafetyTrip is the safety supervisor opening the power path.
type SafetyTrip struct {
	Stamp
	Party           Party // whose doing it was, where the supervisor can tell
	Cause           string
	Text            string
	Measured, Limit Optional[float64]
	Unit            string
}

// Injection is a fault that the bench made on purpose. It precedes what it causes, which the rules then excuse.
type Injection struct {
	Stamp
	Party  Party  // the end that is made to misbehave
	Layer  Layer  // where
	Action string // such as "delay", "drop" or "set"
	Target string // the message, frame, relay or quantity
	Text   string
}

// Imitate is the action of an injection that copies a real device. The other end must cope with it as with that device.
const Imitate = "imitate"

// Step is the result of a step or an expectation of a test case.
type Step struct {
	Stamp
	Case        string
	Index       int // from 1; 0 speaks of the case as a whole
	Outcome     Outcome
	Party       Party // of whom something was expected
	Requirement string
	Text        string

	Measured, Limit Optional[float64]
	Unit            string
}

// An Outcome is how a step went.
type Outcome string

// The outcomes.
const (
	StepDone         Outcome = "done" // an action was carried out
	StepPassed       Outcome = "pass"
	StepWarned       Outcome = "warn" // not met, but the requirement is known only at second hand
	StepFailed       Outcome = "fail"
	StepInconclusive Outcome = "inconclusive"
	StepSkipped      Outcome = "skipped"
)

// Deviation is the user's word that findings of a rule are accepted. It is recorded so that a stored run is judged alike.
type Deviation struct {
	Stamp
	Rule   string
	Reason string
}

// Note is a remark for the reader.
type Note struct {
	Stamp
	Warning bool
	Text    string
}

// Dropped counts events that the recorder had no room for.
type Dropped struct {
	Stamp
	Samples int // pilot readings and power samples
	Others  int // with any of these, absence proves nothing
}

// Damage says that the input is not whole at this point.
type Damage struct {
	Stamp
	Flaw Flaw
	Text string
}

// A Flaw is a kind of Damage.
type Flaw string

// The flaws.
const (
	Cut       Flaw = "cut"        // the file ends in the middle of something
	Corrupt   Flaw = "corrupt"    // a part of the file makes no sense
	Snapped   Flaw = "snapped"    // frames were captured only in part
	ClockStep Flaw = "clock_step" // the capturing clock jumped, so no interval across this event is known
)

// End is the last event. A stream without it is an interrupted run.
type End struct {
	Stamp
	How  Ending
	Text string
}

// An Ending is why a stream ends.
type Ending string

// The endings.
const (
	Completed  Ending = "completed"    // the bench's end went through its whole sequence
	Aborted    Ending = "aborted"      // the session broke off
	Stopped    Ending = "stopped"      // by the operator
	Tripped    Ending = "tripped"      // by the safety supervisor
	Faulted    Ending = "bench_fault"  // by a failure of the bench
	EndOfInput Ending = "end_of_input" // a capture ends; the session may have gone on
)
