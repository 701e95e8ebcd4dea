package direct

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"v2gbench/cp"
)

const (
	// At 5 % duty one sample in 25 falls on the settled high level, so a burst holds about ten of them.
	burstSize = 256
	maxBursts = 6

	wantedPeriods = 12
	edgeWait      = 40 * time.Millisecond
)

// Read implements cp.FrontEnd. If PWM runs but its high level was never caught, the state is empty and not F.
func (f *front) Read(ctx context.Context) (cp.Reading, error) {
	if err := f.reading.Take(ctx); err != nil {
		return cp.Reading{}, err
	}
	defer f.reading.Give()
	start := time.Now()
	r, err := f.readLevels()
	if err != nil {
		return cp.Reading{}, err
	}
	if r.PWM && f.edges != nil {
		if r, err = f.readDuty(r); err != nil {
			return cp.Reading{}, err
		}
	}
	if f.caps.Measures&cp.PP != 0 {
		if err := f.sample(f.ppBurst); err != nil {
			return cp.Reading{}, err
		}
		r.SetPlug(cp.PlugOhms(f.pp.volts(f.ppBurst.median()), f.config.Inlet), f.config.Connector)
	}
	f.state = r.State
	r.SetSpan(start, time.Now())
	return r, nil
}

// Counts returns the converter's raw readings of steady voltages on CP and PP, for Input.Calibration.
func (f *front) Counts(ctx context.Context) (onCP, onPP float64, err error) {
	if err := f.reading.Take(ctx); err != nil {
		return 0, 0, err
	}
	defer f.reading.Give()
	if f.ppBurst != nil {
		err = f.sample(f.ppBurst)
		onPP = float64(f.ppBurst.median())
	}
	err = errors.Join(err, f.sample(f.cpBurst))
	return float64(f.cpBurst.median()), onPP, err
}

func (f *front) sample(b *burst) error {
	if f.bus == nil {
		return f.fail(errClosed)
	}
	answered, err := b.take(f.bus)
	// CP's range is wider than any pilot, so nothing but zeros is a dead input as well.
	if err == nil && (!answered || b == f.cpBurst && b.sorted[len(b.sorted)-1] == 0) {
		return f.fail(fmt.Errorf("%w from the %s; check its supply, chip select and MISO wire", cp.ErrNoReply, f.config.ADC))
	} else if err != nil {
		return f.fail(fmt.Errorf("reading the %s: %w: %w", f.config.ADC, cp.ErrGone, err))
	}
	return nil
}

// readLevels samples until a burst shows two levels in turn, or one level with no sign of another.
func (f *front) readLevels() (r cp.Reading, err error) {
	b, oscillates := f.cpBurst, false
	for try := range maxBursts {
		f.seen = f.drain(f.seen[:0])[:0]
		if err := f.sample(b); err != nil {
			return r, err
		}
		f.seen = f.drain(f.seen)
		lowest, highest := b.plateaus()
		high, low := f.cp.volts(highest), f.cp.volts(lowest)
		r = cp.Reading{}
		r.SetLevels(max(high, low), min(high, low), f.state) // a divider may invert
		if r.PWM && b.crossings((lowest+highest)/2) >= 3 {
			return r, nil
		}
		level := f.cp.volts(b.median())
		r = cp.Reading{}
		r.SetLevels(level, level, f.state)
		oscillates = len(f.seen) > 4 || f.oscillating.Load() && r.State == cp.F
		flat := b.sorted[len(b.sorted)-1]-b.sorted[0] < b.adc.top()/16
		if flat && !oscillates && (r.State != cp.F || f.state == cp.F || try > 0) {
			return r, nil
		}
	}
	switch {
	case oscillates && r.State == cp.F:
		return cp.Reading{PWM: true}, nil
	case oscillates && r.State != cp.E: // a comparator may chatter at 0 V
		return cp.Reading{State: r.State, PWM: true}, nil
	}
	return r, nil
}

func (f *front) drain(into []Edge) []Edge {
	if f.edges == nil {
		return into
	}
	return f.edges.Drain(into)
}

func (f *front) readDuty(r cp.Reading) (cp.Reading, error) {
	for deadline := time.Now().Add(edgeWait); len(f.seen) <= 2*wantedPeriods && time.Now().Before(deadline); {
		time.Sleep(5 * time.Millisecond)
		f.seen = f.drain(f.seen)
	}
	var ok bool
	if r.Duty, r.Frequency, ok = timing(f.seen); ok {
		r.Measured, f.deaf = r.Measured|cp.Duty|cp.Frequency, 0
		return r, nil
	}
	// Either the PWM has just stopped, or the comparator does not work.
	again, err := f.readLevels()
	if err == nil && again.PWM && r.High > 2 && len(f.seen) == 0 {
		if f.deaf++; f.deaf >= 3 {
			err = f.fail(fmt.Errorf("the converter sees PWM, but there is %w on %s; check the comparator", cp.ErrNoReply, f.config.Edges))
		}
	} else {
		f.deaf = 0
	}
	return again, err
}

// timing works out duty and frequency from whole periods. An interrupt that came late, or an edge that was lost,
// spoils single periods, so those far from the median are left out.
func timing(edges []Edge) (duty cp.Percent, frequency cp.Hertz, ok bool) {
	periods, pulses := make([]time.Duration, 0, 64), make([]time.Duration, 0, 64)
	for i := 0; i+2 < len(edges); i++ {
		up, down, next := edges[i], edges[i+1], edges[i+2]
		if up.Rising && !down.Rising && next.Rising && up.At < down.At && down.At < next.At {
			periods, pulses = append(periods, next.At-up.At), append(pulses, down.At-up.At)
		}
	}
	if len(periods) < 3 {
		return 0, 0, false
	}
	period := typical(periods)
	return cp.Percent(100 * typical(pulses) / period), cp.Hertz(float64(time.Second) / period), true
}

// typical returns the mean of the durations that lie within 5 µs of their median.
func typical(d []time.Duration) float64 {
	slices.Sort(d)
	var sum, n float64
	for _, x := range d {
		if (x - d[len(d)/2]).Abs() <= 5*time.Microsecond {
			sum, n = sum+float64(x), n+1
		}
	}
	return sum / n
}
