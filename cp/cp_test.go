package cp_test

import (
	"context"
	"fmt"
	"math"
	"testing"

	"pgregory.net/rapid"

	"v2gbench/cp"
	"v2gbench/cp/circuit"
)

func Example() {
	ctx := context.Background()
	cable := circuit.New(circuit.Nominal())
	vehicle, charger := cable.Vehicle(cp.Type2), cable.Charger(cp.Type2)

	_ = vehicle.SetLoad(ctx, cp.Load{State: cp.C})
	_ = charger.SetOutput(ctx, cp.Output{Duty: cp.DutyOf(16)})

	r, _ := vehicle.Read(ctx)
	fmt.Printf("state %s at %.1f V, %.1f %% offers %.0f A through a %.0f A cable\n", r.State, r.High, r.Duty, r.Offer(), r.Cable)
	// Output: state C at 6.0 V, 26.7 % offers 16 A through a 32 A cable
}

func TestStateOf(t *testing.T) {
	for _, c := range []struct {
		high           cp.Volts
		previous, want cp.State
	}{
		{13.1, cp.A, cp.Invalid}, {13, "", cp.A}, {11, cp.B, cp.A}, {10.5, cp.A, cp.A}, {10.5, cp.B, cp.B}, {10.5, cp.C, cp.B},
		{10, cp.A, cp.B}, {8, cp.C, cp.B}, {7.5, cp.B, cp.B}, {7.5, cp.C, cp.C}, {7, cp.B, cp.C}, {5, cp.D, cp.C},
		{4.5, cp.C, cp.C}, {4.5, cp.D, cp.D}, {4, cp.C, cp.D}, {2, cp.C, cp.D}, {1.9, cp.D, cp.E}, {-1, cp.C, cp.E},
		{-6, cp.C, cp.Invalid}, {-11, cp.C, cp.F}, {-13.1, cp.F, cp.Invalid}, {cp.Volts(math.NaN()), cp.C, cp.Invalid},
	} {
		if got := cp.StateOf(c.high, c.previous); got != c.want {
			t.Errorf("%g V after %q is %s, want %s", c.high, c.previous, got, c.want)
		}
	}
}

func TestDutyAndCurrent(t *testing.T) {
	for amps, duty := range map[cp.Amps]cp.Percent{5.9: 100, 6: 10, 13: 21.7, 16: 26.7, 32: 53.3, 48: 80, 52: 85, 63: 89.2, 80: 96, 500: 96} {
		if got := cp.DutyOf(amps); math.Abs(float64(got-duty)) > 0.05 {
			t.Errorf("%g A is %g %%, want %g", amps, got, duty)
		}
	}
	for duty, amps := range map[cp.Percent]cp.Amps{0: 0, 5: 0, 7.9: 0, 8: 6, 9.9: 6, 50: 30, 85: 51, 86: 55, 96.5: 80, 97.1: 0, 100: 0} {
		if got := cp.CurrentOf(duty); got != amps {
			t.Errorf("%g %% is %g A, want %g", duty, got, amps)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		limit := cp.Amps(rapid.Float64Range(0, 100).Draw(t, "limit"))
		if offer := cp.CurrentOf(cp.DutyOf(limit)); offer > limit+1e-9 || limit >= 6 && offer < min(limit, 80)-1.5 {
			t.Fatalf("a limit of %g A offers %g A", limit, offer)
		}
	})
}

func TestProximityFromVolts(t *testing.T) {
	for _, c := range []struct {
		connector cp.Connector
		inlet     cp.Ohms
		pp        cp.Volts
		want      cp.Proximity
		cable     cp.Amps
	}{
		{cp.Type2, 0, 5, cp.Unplugged, 0}, {cp.Type2, 0, 4.10, cp.Plugged, 13}, {cp.Type2, 0, 3.37, cp.Plugged, 20},
		{"", 0, 2.00, cp.Plugged, 32}, {cp.Type2, 0, 1.16, cp.Plugged, 63}, {cp.Type2, 0, 0.3, cp.ProximityInvalid, 0},
		{cp.Type2, 0, 2.57, cp.Plugged, 20}, // 350 ohms, between two codings
		{cp.Type2, 0, -0.1, cp.ProximityInvalid, 0}, {cp.Type2, 4700, 4.67, cp.Unplugged, 0},
		{cp.Type1, 2700, 4.46, cp.Unplugged, 0}, {cp.Type1, 2700, 2.76, cp.LatchPressed, 0},
		{cp.Type1, 2700, 1.51, cp.Plugged, 0}, {cp.Type1, 2700, 2.1, cp.ProximityInvalid, 0},
	} {
		if got, cable := c.connector.Decode(cp.PlugOhms(c.pp, c.inlet)); got != c.want || cable != c.cable {
			t.Errorf("%+v: got %s, %g A", c, got, cable)
		}
	}
	for amps, want := range map[cp.Amps]cp.Ohms{10: 1500, 16: 680, 32: 220, 80: 100} {
		if got := cp.PlugFor(amps); got != want {
			t.Errorf("the plug for %g A is %g ohms, want %g", amps, got, want)
		}
	}
}
