package cp

import (
	"context"
	"math"
	"time"
)

// Quantity is a set of things that can be measured.
type Quantity uint8

// The quantities, and the fields of a Reading that each one vouches for.
const (
	Levels    Quantity = 1 << iota // High and Low; on a steady pilot they are the same
	Duty                           // Duty, while there is PWM
	Frequency                      // Frequency, while there is PWM
	Diode                          // DiodeFault, while there is PWM
	PP                             // PP, which is finite
	CE                             // CE
	ID                             // ID
)

// Reading is the state of the lines at one moment.
type Reading struct {
	// The moment lies within Uncertainty either side of Time.
	Time        time.Time
	Uncertainty time.Duration

	State     State
	PWM       bool // with MCS, never
	Proximity Proximity
	Cable     Amps // the rating that PP codes, or 0
	MCS       bool

	Measured   Quantity // which of the fields below hold a value
	High, Low  Volts
	Duty       Percent
	Frequency  Hertz
	DiodeFault bool
	PP         Ohms
	CE, ID     Volts
}

// Has reports whether all of q was measured.
func (r Reading) Has(q Quantity) bool { return r.Measured&q == q }

// Digital reports whether the charger asks for digital communication: by 5 % duty or, with MCS, by being ready.
func (r Reading) Digital() bool {
	if r.MCS {
		return r.State == B || r.State == C
	}
	return r.PWM && r.Has(Duty) && needsDigital(r.Duty)
}

// Offer returns the current that the duty cycle allows without digital communication.
func (r Reading) Offer() Amps {
	if !r.PWM || !r.Has(Duty) {
		return 0
	}
	return CurrentOf(r.Duty)
}

// SetSpan dates the reading to some moment between two others.
func (r *Reading) SetSpan(from, to time.Time) {
	r.Uncertainty = to.Sub(from) / 2
	r.Time = from.Add(r.Uncertainty)
}

// SetLevels fills in what follows from the pilot's two levels: state, PWM and diode check.
func (r *Reading) SetLevels(high, low Volts, previous State) {
	r.Measured |= Levels
	r.High, r.Low = high, low
	r.State = StateOf(high, previous)
	r.PWM = high-low > 2 && low < -1 && high > -1
	if r.PWM && r.State.Connected() {
		r.Measured |= Diode
		r.DiodeFault = DiodeMissing(high, low)
	}
}

// SetPlug fills in what follows from the plug's resistance.
func (r *Reading) SetPlug(plug Ohms, c Connector) {
	r.Proximity, r.Cable = c.Decode(plug)
	if plug < Open {
		r.Measured |= PP
		r.PP = plug
	}
}

// Differs reports whether two readings differ by more than noise.
func (r Reading) Differs(o Reading) bool {
	return r.State != o.State || r.PWM != o.PWM || r.Proximity != o.Proximity || r.Cable != o.Cable ||
		r.Measured != o.Measured || r.DiodeFault != o.DiodeFault ||
		apart(r.High, o.High, 0.2) || apart(r.Low, o.Low, 0.2) || apart(r.CE, o.CE, 0.2) || apart(r.ID, o.ID, 0.2) ||
		apart(r.Duty, o.Duty, 0.25) || apart(r.Frequency, o.Frequency, 3) || apart(r.PP, o.PP, o.PP/5)
}

func apart[T ~float64](a, b, noise T) bool { return math.Abs(float64(a-b)) > float64(noise) }

// Notifier is a front end that knows when it has something new, so that Watch need not poll it.
type Notifier interface {
	// Changed returns a channel that is closed once Read may give something else than it does now.
	Changed() <-chan struct{}
}

// Watch calls seen with every reading that it takes, until the context ends or a read fails, and returns why.
// changed is true for the first reading and for each that Differs from the last such one; the time of those is the
// time of the change, with an uncertainty that reaches back to the reading before.
// A poll of 0 stands for the front end's own. A Notifier is read when it changes, and at least every 100 ms.
func Watch(ctx context.Context, f FrontEnd, poll time.Duration, seen func(r Reading, changed bool)) error {
	notifier, notifies := f.(Notifier)
	if notifies {
		poll = 100 * time.Millisecond
	} else if poll <= 0 {
		poll = f.Capabilities().Poll
	}
	pause := time.NewTimer(poll)
	defer pause.Stop()
	var reported, last Reading
	for first := true; ; first = false {
		var news <-chan struct{}
		if notifies {
			news = notifier.Changed()
		}
		r, err := f.Read(ctx)
		if ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			return err
		}
		since := last.Time.Add(-last.Uncertainty)
		last = r
		changed := first || r.Differs(reported)
		if changed {
			if !first && !notifies {
				r.SetSpan(since, r.Time.Add(r.Uncertainty))
			}
			reported = r
		}
		seen(r, changed)
		pause.Reset(poll)
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-news:
		case <-pause.C:
		}
	}
}
