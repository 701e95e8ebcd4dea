package physics

import (
	"math"
	"sync"
	"time"
)

// Mains is the AC path: a stiff grid behind the charger's contactor, and the vehicle's inverter behind its own.
type Mains struct {
	mu           sync.Mutex
	at           time.Time
	volts, hertz float64
	contactors   [2]contactor

	phases        int
	wanted, drawn power
	runaway       float64 // watts that the inverter draws beyond its orders

	imported, exported float64 // Wh
	stress             Stress
}

type power struct{ watts, vars float64 }

// inverterLag is the time constant with which the inverter follows its orders.
const inverterLag = 20 * time.Millisecond

// NewMains returns a grid with both contactors open.
func NewMains(volts, hertz float64) *Mains {
	return &Mains{at: time.Now(), volts: volts, hertz: hertz, phases: 3}
}

func (m *Mains) change(apply func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.advance()
	apply()
	for side := range m.contactors {
		c := &m.contactors[side]
		was := c.closed
		if c.settle(); was && !c.closed {
			m.stress.OpenedUnder[side] = max(m.stress.OpenedUnder[side], m.amps())
			m.drawn = power{}
		}
	}
}

// SetGrid steps the voltage and the frequency; 0 Hz leaves the frequency as it is, and a negative voltage likewise.
func (m *Mains) SetGrid(volts, hertz float64) {
	m.change(func() {
		if volts >= 0 {
			m.volts = volts
		}
		if hertz > 0 {
			m.hertz = hertz
		}
	})
}

// Switch powers the coil of a side's contactor.
func (m *Mains) Switch(side Side, on bool) { m.change(func() { m.contactors[side].coil = on }) }

// SetJam breaks or mends a side's contactor.
func (m *Mains) SetJam(side Side, jam Jam) { m.change(func() { m.contactors[side].jam = jam }) }

// Draw gives the inverter its orders. Negative watts feed the grid.
func (m *Mains) Draw(watts, vars float64, phases int) {
	m.change(func() { m.wanted, m.phases = power{watts, vars}, min(max(phases, 1), 3) })
}

// Runaway makes the inverter draw this much more than it is told to.
func (m *Mains) Runaway(watts float64) { m.change(func() { m.runaway = watts }) }

// MainsState is the cable at one moment. The load is shared evenly by the phases in use.
type MainsState struct {
	Volts, Hertz       float64 // 0 while the charger's contactor is open
	Amps               float64 // of each phase in use
	Phases             int
	Watts, Vars        float64
	Imported, Exported float64 // Wh
	Closed             [2]bool
	Stress
}

// State measures everything.
func (m *Mains) State() MainsState {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.advance()
	s := MainsState{
		Amps: m.amps(), Phases: m.phases, Watts: m.drawn.watts, Vars: m.drawn.vars, Imported: m.imported, Exported: m.exported,
		Closed: [2]bool{m.contactors[Charger].closed, m.contactors[Vehicle].closed}, Stress: m.stress,
	}
	if s.Closed[Charger] {
		s.Volts, s.Hertz = m.volts, m.hertz
	}
	return s
}

func (m *Mains) amps() float64 {
	return math.Hypot(m.drawn.watts, m.drawn.vars) / float64(m.phases) / max(m.volts, 1)
}

func (m *Mains) advance() {
	elapsed := time.Since(m.at)
	m.at = m.at.Add(elapsed)
	if !m.contactors[Charger].closed || !m.contactors[Vehicle].closed || m.volts == 0 {
		m.drawn = power{}
		return
	}
	share := 1 - math.Exp(-elapsed.Seconds()/inverterLag.Seconds())
	before := m.drawn.watts
	m.drawn.watts += (m.wanted.watts + m.runaway - m.drawn.watts) * share
	m.drawn.vars += (m.wanted.vars - m.drawn.vars) * share
	energy := (before + m.drawn.watts) / 2 * elapsed.Hours()
	m.imported += max(energy, 0)
	m.exported += max(-energy, 0)
}
