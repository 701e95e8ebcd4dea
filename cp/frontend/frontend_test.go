package frontend_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/cp"
	"v2gbench/cp/circuit"
	"v2gbench/cp/frontend"
	"v2gbench/cp/internal/linktest"
)

var (
	vehicles = []string{frontend.Ideal, frontend.EVAcharge, frontend.Direct, frontend.Yeti}
	chargers = frontend.Drivers()
)

var must = linktest.Must

func Example() {
	ctx := context.Background()
	config := frontend.Config{Driver: frontend.EVAcharge}
	emulator, _ := frontend.Emulate(&config, circuit.New(circuit.Nominal()), circuit.ChargerSide) // or set config.Port
	defer emulator.Close()

	charger, err := frontend.OpenCharger(ctx, config)
	if err != nil {
		panic(err)
	}
	defer charger.Close()
	fmt.Println(charger.Capabilities().Device)
	// Output: EVAcharge SE, hardware 2, firmware 3 build 117
}

func TestNoiseIsNoChange(t *testing.T) {
	eachDriver(t, func(r rig) {
		r.set(cp.C, cp.Digital)
		r.settled(r.tested)
		ctx, stop := context.WithTimeout(r.Context(), time.Minute)
		defer stop()
		changes := 0
		err := cp.Watch(ctx, r.tested, 0, func(_ cp.Reading, changed bool) {
			if changed {
				changes++
			}
		})
		if !errors.Is(err, context.DeadlineExceeded) || changes != 1 {
			r.Errorf("%d changes on a pilot that had none; %v", changes-1, err)
		}
	})
}

func open[F cp.FrontEnd](t testing.TB, driver string, c *circuit.Circuit, side circuit.Side,
	opener func(context.Context, frontend.Config) (F, error)) (F, frontend.Emulator) {
	t.Helper()
	config := frontend.Config{Driver: driver}
	emulator, err := frontend.Emulate(&config, c, side)
	must(t, err)
	t.Cleanup(func() { emulator.Close() })
	f, err := opener(t.Context(), config)
	must(t, err)
	t.Cleanup(func() { f.Close() })
	return f, emulator
}

// rig is a cable with a front end at each end.
type rig struct {
	*testing.T
	circuit  *circuit.Circuit
	vehicle  cp.Vehicle
	charger  cp.Charger
	tested   cp.FrontEnd
	emulator frontend.Emulator
}

func newRig(t *testing.T, parts circuit.Parts, vehicle, charger string) rig {
	r := rig{T: t, circuit: circuit.New(parts)}
	r.vehicle, r.emulator = open(t, vehicle, r.circuit, circuit.VehicleSide, frontend.OpenVehicle)
	var emulator frontend.Emulator
	r.charger, emulator = open(t, charger, r.circuit, circuit.ChargerSide, frontend.OpenCharger)
	if r.tested = r.vehicle; charger != frontend.Ideal {
		r.tested, r.emulator = r.charger, emulator
	}
	return r
}

// eachDriver runs a test for each driver on each side that it has, with an ideal front end opposite.
func eachDriver(t *testing.T, test func(rig)) {
	run := func(name, vehicle, charger string) {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(newRig(t, circuit.Nominal(), vehicle, charger)) })
		})
	}
	for _, driver := range vehicles {
		run(driver+" vehicle", driver, frontend.Ideal)
	}
	for _, driver := range chargers {
		if driver != frontend.Ideal {
			run(driver+" charger", frontend.Ideal, driver)
		}
	}
}

func (r rig) set(state cp.State, o cp.Output) {
	r.Helper()
	must(r, r.vehicle.SetLoad(r.Context(), cp.Load{State: state}))
	must(r, r.charger.SetOutput(r.Context(), o))
}

func (r rig) settled(f cp.FrontEnd) cp.Reading {
	r.Helper()
	time.Sleep(1100 * time.Millisecond)
	reading, err := f.Read(r.Context())
	must(r, err)
	return reading
}

func near[T ~float64](a, b, tolerance T) bool {
	return math.Abs(float64(a-b)) <= float64(tolerance)+1e-9
}

// agrees holds a reading against the circuit, within what the front end claims of itself.
func (r rig) agrees(f cp.FrontEnd, side circuit.Side, state cp.State) {
	r.Helper()
	got, truth, caps := r.settled(f), r.circuit.At(side), f.Capabilities()
	promised := caps.Measures & (cp.Levels | cp.Duty | cp.Frequency)
	if !got.PWM {
		promised &= cp.Levels
	}
	if got.State != state || got.PWM != (truth.Frequency > 0) || got.DiodeFault || !got.Has(promised) ||
		got.Has(cp.Levels) && !(near(got.High, truth.High, caps.VoltsTolerance) && near(got.Low, truth.Low, caps.VoltsTolerance)) ||
		got.Has(cp.Duty) && !near(got.Duty, truth.Duty, caps.DutyTolerance) ||
		got.Has(cp.Frequency) && !near(got.Frequency, truth.Frequency, caps.FrequencyTolerance) ||
		got.Proximity != "" && (got.Proximity != cp.Plugged || got.Cable != 32) {
		r.Errorf("%s read %+v\nwant state %s and %+v", caps.Device, got, state, truth)
	}
}

func TestEveryVehicleMeetsEveryCharger(t *testing.T) {
	for _, vehicle := range vehicles {
		for _, charger := range chargers {
			t.Run(vehicle+" at "+charger, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					r := newRig(t, circuit.Nominal(), vehicle, charger)
					r.agrees(r.charger, circuit.ChargerSide, cp.A)
					for _, step := range []struct {
						state cp.State
						duty  cp.Percent
					}{{cp.B, 100}, {cp.B, 5}, {cp.C, 5}, {cp.C, 26.7}, {cp.D, 96}, {cp.C, 100}, {cp.A, 5}, {cp.B, 10}} {
						r.set(step.state, cp.Output{Duty: step.duty})
						r.agrees(r.vehicle, circuit.VehicleSide, step.state)
						r.agrees(r.charger, circuit.ChargerSide, step.state)
						if made := r.circuit.At(circuit.ChargerSide).Duty; step.duty < 100 && !near(made, step.duty, 0.001) {
							t.Errorf("asked for %g %%, and %g %% was made", step.duty, made)
						}
					}
				})
			})
		}
	}
}

func TestChargersMakeTheStatesThatTheyClaim(t *testing.T) {
	eachDriver(t, func(r rig) {
		r.set(cp.B, cp.Digital)
		caps := r.charger.Capabilities()
		for _, c := range []struct {
			output cp.Output
			can    bool
			want   circuit.Signal
		}{
			{cp.Unavailable, caps.StateF, circuit.Signal{Low: -12}},
			{cp.Unpowered, caps.StateE, circuit.Signal{}},
			{cp.Output{Duty: 50, Frequency: 1250}, caps.SetFrequency, circuit.Signal{Low: -12, Frequency: 1250}},
			{cp.Steady, true, circuit.Signal{Low: 8.98}},
			{cp.Output{Duty: 101}, false, circuit.Signal{}},
			{cp.Output{Duty: cp.Percent(math.NaN())}, false, circuit.Signal{}},
		} {
			err := r.charger.SetOutput(r.Context(), c.output)
			got := r.circuit.At(circuit.VehicleSide)
			if c.can && (err != nil || !near(got.Low, c.want.Low, 0.01) || got.Frequency != c.want.Frequency) || !c.can && !errors.Is(err, cp.ErrUnsupported) {
				r.Errorf("%+v gave %+v, %v", c.output, got, err)
			}
		}
		if err := r.charger.SetPlug(r.Context(), 1500); caps.SetPlug != (err == nil) {
			r.Errorf("SetPlug: %v", err)
		} else if got := r.settled(r.vehicle); caps.SetPlug && got.Proximity != "" && got.Cable != 13 {
			r.Errorf("a 13 A plug reads as %+v", got)
		}
	})
}

func TestFaultsOfTheCircuitShow(t *testing.T) {
	for name, c := range map[string]struct {
		fault func(*circuit.Parts)
		shows func(r rig, got cp.Reading) bool
	}{
		"short":          {func(p *circuit.Parts) { p.Leak = 80 }, func(_ rig, got cp.Reading) bool { return got.State == cp.E || got.State == cp.F }},
		"broken wire":    {func(p *circuit.Parts) { p.BrokenCP = true }, func(_ rig, got cp.Reading) bool { return got.State == cp.A || got.State == cp.E }},
		"wrong resistor": {func(p *circuit.Parts) { p.SwitchedC = 13000 }, func(_ rig, got cp.Reading) bool { return got.State == cp.B }},
		"no diode": {func(p *circuit.Parts) { p.NoDiode = true }, func(r rig, got cp.Reading) bool {
			return got.DiodeFault == (r.tested.Capabilities().Measures&cp.Diode != 0)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			eachDriver(t, func(r rig) {
				r.set(cp.C, cp.Digital)
				r.circuit.Alter(c.fault)
				if got := r.settled(r.tested); !c.shows(r, got) {
					r.Errorf("read %+v", got)
				}
			})
		})
	}
}

func TestTheErrorBarHoldsTheMomentOfAChange(t *testing.T) {
	eachDriver(t, func(r rig) {
		r.set(cp.B, cp.Digital)
		time.Sleep(time.Second)
		ctx, stop := context.WithCancel(r.Context())
		changes, done := make(chan cp.Reading, 1000), make(chan error)
		go func() {
			state := cp.B
			done <- cp.Watch(ctx, r.tested, 0, func(got cp.Reading, changed bool) {
				if changed && got.State != state {
					state = got.State
					changes <- got
				}
			})
		}()
		for i := range 40 {
			time.Sleep(200*time.Millisecond + time.Duration(i)*731*time.Microsecond)
			want, at := []cp.State{cp.C, cp.B}[i%2], time.Now()
			r.circuit.Switch(circuit.SwitchesFor(cp.Load{State: want}))
			got, claimed := <-changes, r.tested.Capabilities().Uncertainty
			if got.State != want || got.Time.Sub(at).Abs() > got.Uncertainty || got.Uncertainty > claimed*5/4 {
				r.Errorf("change %d to %s: read %s, %v off, ±%v; the claim is ±%v", i, want, got.State, got.Time.Sub(at), got.Uncertainty, claimed)
			}
		}
		stop()
		if err := <-done; !errors.Is(err, context.Canceled) {
			r.Errorf("Watch ended with %v", err)
		}
	})
}

func TestALostDeviceEndsTheWatchAndCanBeHaltedOnceItIsBack(t *testing.T) {
	for fault, want := range map[circuit.Fault]error{frontend.Silent: cp.ErrNoReply, frontend.Gone: cp.ErrGone} {
		eachDriver(t, func(r rig) {
			r.set(cp.C, cp.Digital)
			start := time.Now()
			r.emulator.SetFault(fault)
			err := cp.Watch(r.Context(), r.tested, 0, func(cp.Reading, bool) {})
			if !errors.Is(err, want) || time.Since(start) > 6100*time.Millisecond {
				r.Errorf("after %v: %v; want %v", time.Since(start), err, want)
			}
			time.Sleep(2 * time.Second)
			r.emulator.SetFault(frontend.Healthy)
			time.Sleep(3 * time.Second)
			must(r, r.tested.Halt(r.Context()))
			if got := r.settled(r.tested); got.State.Ready() && got.PWM {
				r.Errorf("after Halt: %+v", got)
			}
		})
	}
}

func TestHaltGoesOutOnAnEndedContext(t *testing.T) {
	eachDriver(t, func(r rig) {
		r.set(cp.C, cp.Digital)
		ctx, cancel := context.WithCancel(r.Context())
		cancel()
		must(r, errors.Join(r.vehicle.Halt(ctx), r.charger.Halt(ctx)))
		if got := r.circuit.At(circuit.ChargerSide); got.Low != 12 {
			r.Errorf("after Halt: %+v", got)
		}
	})
}

func TestMCS(t *testing.T) {
	for _, charger := range []string{frontend.Ideal, frontend.Chargebyte} {
		synctest.Test(t, func(t *testing.T) {
			parts := circuit.Nominal()
			parts.MCS = true
			r := newRig(t, parts, frontend.Ideal, charger)
			for _, step := range []struct {
				load   cp.State
				output cp.Output
				want   cp.State
			}{{cp.A, cp.Steady, cp.A}, {cp.B, cp.Steady, cp.B0}, {cp.B, cp.Digital, cp.B}, {cp.C, cp.Digital, cp.C}, {cp.C, cp.Unavailable, cp.EC}} {
				r.set(step.load, step.output)
				for _, end := range []cp.FrontEnd{r.vehicle, r.charger} {
					if got := r.settled(end); got.State != step.want || got.Digital() != step.output.PWM() || !got.MCS {
						t.Errorf("%s read %+v, want %s", end.Capabilities().Device, got, step.want)
					}
				}
			}
		})
	}
}

func TestWhatCannotBeOpenedSaysWhy(t *testing.T) {
	for want, config := range map[string]frontend.Config{
		"none of evacharge, direct": {Driver: "evachrage"},
		"is a charger's":            {Driver: frontend.Chargebyte},
		"MCS is not possible":       {Driver: frontend.Yeti, MCS: true},
		"only in a virtual rig":     {Driver: frontend.Ideal},
		"no port is given":          {Driver: frontend.EVAcharge},
		"a vehicle needs pins":      {Driver: frontend.Direct},
	} {
		if v, err := frontend.OpenVehicle(t.Context(), config); v != nil || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
