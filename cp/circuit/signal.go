package circuit

import "v2gbench/cp"

// Signal is what is on the lines at one end. CP is tapped before the vehicle's diode.
type Signal struct {
	High, Low cp.Volts   // the same when the pilot is steady
	Duty      cp.Percent // 0 when steady
	Frequency cp.Hertz   // 0 when steady

	Plug    cp.Ohms  // the plug's resistor, or cp.Open
	PPVolts cp.Volts // on PP, with 330 ohms to 5 V and, at the vehicle's end, the inlet's resistor

	CE cp.State     // MCS only
	ID cp.Proximity // MCS only
}

func (c *Circuit) solve(side Side) Signal {
	p := &c.parts
	if p.MCS {
		return c.solveMCS(side)
	}
	s := Signal{Plug: p.Plug}
	if c.ownPlug {
		s.Plug = c.plug
	}
	// PP does not run through the cable: each end has its own plug, and only the vehicle's is ever pulled.
	if p.BrokenPP || p.Unplugged && side == VehicleSide {
		s.Plug = cp.Open
	}
	siemens := 1 / s.Plug
	if side == VehicleSide && p.Inlet > 0 {
		siemens += 1 / p.Inlet
	}
	s.PPVolts = cp.Volts(5 / (1 + 330*siemens))

	joined := !p.Unplugged && !p.BrokenCP && !p.BrokenPE
	if c.output.Off || side == VehicleSide && !joined {
		return s
	}
	var load Switches
	if joined {
		load = c.switches
	}
	s.High, s.Low = p.level(p.Positive, load), p.level(p.Negative, load)
	switch {
	case c.output.Duty >= 100:
		s.Low = s.High
	case c.output.Duty <= 0:
		s.High = s.Low
	case s.High != s.Low:
		s.Duty = min(max(c.output.Duty+p.DutyError, 0.1), 99.9)
		s.Frequency = max(c.output.Hertz()+p.FrequencyError, 1)
	}
	return s
}

// level solves the one node that the circuit has, for one half of the generator's period.
func (p *Parts) level(generator cp.Volts, s Switches) cp.Volts {
	if s.Short || p.Leak <= 0 {
		return 0
	}
	var load float64
	if s.Permanent {
		load += conductance(p.Permanent)
	}
	if s.C {
		load += conductance(p.SwitchedC)
	}
	if s.D {
		load += conductance(p.SwitchedD)
	}
	fixed := conductance(p.Source) + conductance(p.Leak)
	amps := float64(generator) * conductance(p.Source)
	drop := float64(p.DiodeDrop)
	if p.NoDiode || s.DiodeShort {
		drop = 0
	} else if amps/fixed <= drop {
		load = 0
	}
	return cp.Volts((amps + drop*load) / (fixed + load))
}

// conductance takes a dead short for a milliohm, which keeps the sums finite.
func conductance(r cp.Ohms) float64 { return 1 / max(float64(r), 1e-3) }

func (c *Circuit) solveMCS(side Side) Signal {
	p, sw := &c.parts, c.switches
	s := Signal{Plug: cp.Open, ID: cp.Plugged}
	if p.Unplugged || p.BrokenPP || p.BrokenPE || side == ChargerSide && !sw.Permanent && !sw.Short {
		s.ID = cp.Unplugged
	}
	joined := !p.Unplugged && !p.BrokenCP && !p.BrokenPE
	ss3, sv3 := c.output.PWM(), sw.C || sw.D
	switch {
	case c.output.Off, p.Leak < 100, joined && sw.Short, side == VehicleSide && !joined:
		s.CE = cp.E
	case !joined || !sw.Permanent:
		s.CE = cp.A
	case ss3 && sv3:
		s.CE = cp.C
	case ss3:
		s.CE = cp.B
	case sv3:
		s.CE = cp.EC
	default:
		s.CE = cp.B0
	}
	return s
}
