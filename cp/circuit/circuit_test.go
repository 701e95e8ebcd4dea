package circuit_test

import (
	"fmt"
	"math"
	"testing"

	"v2gbench/cp"
	"v2gbench/cp/circuit"
)

func Example() {
	c := circuit.New(circuit.Nominal())
	c.Drive(cp.Digital)
	c.Switch(circuit.SwitchesFor(cp.Load{State: cp.B}))
	c.Alter(func(p *circuit.Parts) { p.NoDiode = true })

	s := c.At(circuit.ChargerSide)
	fmt.Printf("%.1f V and %.1f V\n", s.High, s.Low)
	// Output: 8.8 V and -8.8 V
}

func TestLevels(t *testing.T) {
	for name, c := range map[string]struct {
		state     cp.State
		alter     func(*circuit.Parts)
		side      circuit.Side
		high, low cp.Volts
	}{
		"A":                  {state: cp.A, high: 12, low: -12},
		"B":                  {state: cp.B, high: 8.98, low: -12},
		"C":                  {state: cp.C, high: 6.00, low: -12},
		"D":                  {state: cp.D, high: 2.93, low: -12},
		"E":                  {state: cp.E},
		"lowest resistor":    {state: cp.B, alter: func(p *circuit.Parts) { p.Permanent = 1870 }, high: 8.06, low: -12},
		"highest resistor":   {state: cp.B, alter: func(p *circuit.Parts) { p.Permanent = 4610 }, high: 9.99, low: -12},
		"no diode":           {state: cp.C, alter: func(p *circuit.Parts) { p.NoDiode = true }, high: 5.62, low: -5.62},
		"80 ohm short":       {state: cp.A, alter: func(p *circuit.Parts) { p.Leak = 80 }, high: 0.89, low: -0.89},
		"lost PE":            {state: cp.C, alter: func(p *circuit.Parts) { p.BrokenPE = true }, high: 12, low: -12},
		"unplugged, vehicle": {state: cp.C, alter: func(p *circuit.Parts) { p.Unplugged = true }, side: circuit.VehicleSide},
	} {
		parts := circuit.Nominal()
		if c.alter != nil {
			c.alter(&parts)
		}
		cable := circuit.New(parts)
		cable.Drive(cp.Digital)
		cable.Switch(circuit.SwitchesFor(cp.Load{State: c.state}))
		if s := cable.At(c.side); !(math.Abs(float64(s.High-c.high)) < 0.006 && math.Abs(float64(s.Low-c.low)) < 0.006) {
			t.Errorf("%s: %.3f V and %.3f V, want %g and %g", name, s.High, s.Low, c.high, c.low)
		}
	}
}

func TestStuckSwitchHoldsCUntilUnplugged(t *testing.T) {
	parts := circuit.Nominal()
	parts.StuckS2 = true
	c := circuit.New(parts)
	for _, step := range [][2]cp.State{{cp.B, cp.B}, {cp.C, cp.C}, {cp.B, cp.C}, {cp.A, cp.A}} {
		c.Switch(circuit.SwitchesFor(cp.Load{State: step[0]}))
		if got := cp.StateOf(c.At(circuit.ChargerSide).High, ""); got != step[1] {
			t.Errorf("asked for %s: got %s, want %s", step[0], got, step[1])
		}
	}
}

func TestOnlyAChangeNotifies(t *testing.T) {
	c := circuit.New(circuit.Nominal())
	changed := c.Changed()
	for _, o := range []cp.Output{cp.Steady, cp.Digital} {
		c.Drive(o)
		notified := false
		select {
		case <-changed:
			notified = true
		default:
		}
		if notified != o.PWM() {
			t.Errorf("%+v: notified is %v", o, notified)
		}
	}
}

func TestMCSVoltagesAreReportedOnlyWhereSet(t *testing.T) {
	parts := circuit.Nominal()
	parts.MCS, parts.CEVolts = true, map[cp.State]cp.Volts{cp.B0: 4.2}
	c := circuit.New(parts)
	charger := c.Charger("")
	if r, _ := charger.Read(t.Context()); r.State != cp.A || r.Proximity != cp.Unplugged || r.Measured != 0 {
		t.Errorf("unmated: %+v", r)
	}
	c.Switch(circuit.Switches{Permanent: true})
	if r, _ := charger.Read(t.Context()); r.State != cp.B0 || r.Proximity != cp.Plugged || r.Measured != cp.CE || r.CE != 4.2 {
		t.Errorf("mated: %+v", r)
	}
}
