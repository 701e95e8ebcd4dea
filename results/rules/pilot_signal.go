package rules

import (
	"cmp"
	"math"
	"time"

	"v2gbench/results/timeline"
)

var (
	pilotGenerator = declare(Rule{
		ID: "pilot/generator", Title: "The charger's unloaded levels are +12 V and -12 V.",
		Party: timeline.EVSE, Severity: Fail, Limits: "11.4 to 12.6 V", Unit: "V", Source: pilotSourceIEC, ChargeX: "CX014",
		Requirement: Requirements{Any: "IEC 61851-1 Annex A"}, Explains: true, Reaction: true,
	})
	pilotLevel = declare(Rule{
		ID: "pilot/level", Title: "The high level in states B, C and D is one that parts within their tolerances give.",
		Severity: Warn, Limits: "B 8.36 to 9.56 V; C 5.48 to 6.49 V; D 2.62 to 3.25 V", Unit: "V", ChargeX: "CX014",
		Source: "SAE J1772, as Argonne's Remote Test Harness applies it", Requirement: Requirements{Any: "SAE J1772"}, Reaction: true,
	})
	pilotFrequency = declare(Rule{
		ID: "pilot/frequency", Title: "The pilot runs at 1 kHz.",
		Party: timeline.EVSE, Severity: Fail, Limits: "980 to 1020 Hz", Unit: "Hz", Source: pilotSourceIEC, ChargeX: "CX014",
		Requirement: Requirements{Any: "IEC 61851-1 Annex A"}, Explains: true,
	})
	pilotDuty = declare(Rule{
		ID: "pilot/duty", Title: "The duty cycle is one that a vehicle may charge on.",
		Party: timeline.EVSE, Severity: Fail, Limits: "3 to 7 %, or 8 to 97 %", Unit: "%", Source: pilotSourceIEC, ChargeX: "CX014",
		Requirement: Requirements{Any: "IEC 61851-1 Annex A"}, Explains: true,
	})
	pilotDutyAccuracy = declare(Rule{
		ID: "pilot/duty-accuracy", Title: "The duty cycle is within 0.5 % of one that a charger may generate.",
		Party: timeline.EVSE, Severity: Warn, Limits: "4.5 to 5.5 %, or 9.5 to 96.5 %", Unit: "%", Source: pilotSourceIEC,
		Requirement: Requirements{Any: "IEC 61851-1 Annex A"}, Unconfirmed: everyProtocol,
	})
	pilotDutyCable = declare(Rule{
		ID: "pilot/duty-over-cable", Title: "The duty cycle offers no more current than the cable is coded for.",
		Party: timeline.EVSE, Severity: Fail, Limits: "the cable's rating", Unit: "A", Source: pilotSourceIEC,
		Requirement: Requirements{Any: "IEC 61851-1"}, Unconfirmed: everyProtocol,
	})
	pilotPace = declare(Rule{
		ID: "pilot/duty-pace", Title: "The charger leaves a vehicle time between changes of the pilot.",
		Party: timeline.EVSE, Severity: Warn, Limits: "5 s between duties; 3 s before PWM restarts", Unit: "ms", Source: pilotSourceIEC,
		Requirement: Requirements{Any: "IEC 61851-1 Table A.6"},
	})
	pilotDiode = declare(Rule{
		ID: "pilot/diode", Title: "The vehicle has its diode, and so leaves the pilot's negative half unloaded.",
		Party: timeline.EV, Severity: Fail, Source: pilotSourceIEC, ChargeX: "CX014",
		Requirement: Requirements{Any: "IEC 61851-1 Annex A"}, Explains: true,
	})
	pilotProximity = declare(Rule{
		ID: "pilot/proximity", Title: "While a vehicle is connected, PP shows a plug with a valid coding.",
		Severity: Warn, Source: pilotSourceIEC, ChargeX: "CX023", Quirks: []string{"Q02"},
		Requirement: Requirements{Any: "IEC 61851-1"}, Explains: true, Reaction: true,
	})
)

// pilotSettling is how long a reading must hold before its values are judged. One taken across an edge is a mixture.
const pilotSettling = 150 * time.Millisecond

type pilotSignal struct {
	judged  bool
	duty    timeline.Percent // the latest nominal duty, and since when
	dutyAt  timeline.Stamp
	resting bool // PWM has stopped with the vehicle connected
}

// settle judges the latest reading once it has held.
func (c *pilotChecker) settle(now time.Duration) {
	p := &c.lines
	if c.signal.judged || now-p.T < pilotSettling+p.Uncertainty {
		return
	}
	c.signal.judged = true
	if p.DiodeFault.Value {
		c.flag(pilotDiode, timeline.EV, p.T, "The vehicle loads both halves of the pilot, so its diode is missing or shorted.")
	} else {
		c.levels()
	}
	if p.offering() && (p.connected() || p.State == timeline.StateA) {
		c.timing()
	}
	c.proximity()
}

// band judges a value against a range.
func (c *pilotChecker) band(b breach, value, tolerance, low, high float64, what string) {
	b.at, b.subject, b.measure = c.lines.T, what, measurement{value, tolerance}.within(low, high)
	unit := b.rule.Unit
	c.weigh(b, high-low, "The pilot's %s was %s %s; it belongs between %s and %s %s.",
		what, decimal(value, 2), unit, decimal(low, 2), decimal(high, 2), unit)
}

func (c *pilotChecker) levels() {
	p := &c.lines
	if !p.High.Valid {
		return
	}
	high, tolerance := float64(p.High.Value), float64(p.VoltsTolerance)
	generator := breach{rule: pilotGenerator, party: timeline.EVSE}
	// The level comes of both ends' parts, and the bench's are taken to be sound.
	loaded := breach{rule: pilotLevel, party: c.start.Role.Peer()}
	switch invalid := p.State == timeline.StateInvalid; {
	case p.State == timeline.StateA && high < 12 && c.start.Role != timeline.EV:
		generator.severity = Warn // a vehicle or a wet cable may be pulling it down
		fallthrough
	case p.State == timeline.StateA, invalid && high > 0:
		c.band(generator, high, tolerance, 11.4, 12.6, "high level in state A")
	case p.State == timeline.StateF, invalid:
		c.band(generator, high, tolerance, -12.6, -11.4, "level in state F")
	case p.State == timeline.StateB:
		c.band(loaded, high, tolerance, 8.36, 9.56, "high level in state B")
	case p.State == timeline.StateC:
		c.band(loaded, high, tolerance, 5.48, 6.49, "high level in state C")
	case p.State == timeline.StateD && c.start.Role != timeline.EV: // some front ends have an odd resistor for D
		c.band(loaded, high, tolerance, 2.62, 3.25, "high level in state D")
	}
	if !p.Low.Valid || !p.offering() || !p.connected() && p.State != timeline.StateA {
		return
	}
	low := breach{rule: pilotGenerator, party: timeline.EVSE}
	if p.Low.Value > -12 && p.connected() && c.start.Role != timeline.EV {
		low = loaded // a leaking diode looks the same
	}
	c.band(low, float64(p.Low.Value), tolerance, -12.6, -11.4, "low level")
}

func (c *pilotChecker) timing() {
	p := &c.lines
	if p.Frequency.Valid {
		c.band(breach{rule: pilotFrequency, party: timeline.EVSE}, float64(p.Frequency.Value), float64(p.FrequencyTolerance), 980, 1020, "frequency")
	}
	if !p.Duty.Valid || p.Duty.Value >= 99.8 { // some chargers come no closer to a steady level
		return
	}
	duty := measurement{float64(p.Duty.Value), float64(p.DutyTolerance)}
	usable, exact := duty.within(8, 97), duty.within(9.5, 96.5)
	if duty.value < 7.5 {
		usable, exact = duty.within(3, 7), duty.within(4.5, 5.5)
	}
	b := breach{rule: pilotDuty, party: timeline.EVSE, at: p.T, measure: usable}
	if duty.value > 7 && duty.value < 8 {
		b.severity = Warn // vehicles differ on this gap
	}
	if usable.suspect() {
		c.weigh(b, 2, "The duty cycle was %s %%, on which a vehicle may not charge.", decimal(duty.value, 1))
	} else if exact.certain() {
		b.rule, b.measure = pilotDutyAccuracy, exact
		c.report(b, "The duty cycle was %s %%; a charger generates 5 %%, or 10 to 96 %%.", decimal(duty.value, 1))
	}
	if rating := float64(p.Cable.Value); p.Cable.Valid && p.connected() && c.coupling() == timeline.AC {
		if rating == 63 {
			rating = 70 // the same coding, on one phase
		}
		// A charger aims at the rating itself, so it has the duty's accuracy to spare.
		offer := measurement{value: pilotAmps(p.Duty.Value - p.DutyTolerance - 0.5)}.atMost(rating)
		if offer.certain() {
			offer = measurement{value: pilotAmps(p.Duty.Value)}.atMost(rating)
			c.report(breach{rule: pilotDutyCable, party: timeline.EVSE, at: p.T, measure: offer},
				"The duty cycle offered %s A through a cable coded for %s A.", decimal(offer.value, 1), decimal(rating, 0))
		}
	}
}

// pilotCodings are the resistances that must be read as a cable of 13, 20, 32 and 63 A.
var pilotCodings = [...][2]timeline.Ohms{{1100, 2460}, {400, 936}, {164, 308}, {80, 140}}

func (c *pilotChecker) proximity() {
	p := &c.lines
	if !p.connected() {
		return
	}
	coded := !p.PP.Valid || !p.Cable.Valid
	for _, coding := range pilotCodings {
		coded = coded || p.PP.Value >= coding[0]*0.97 && p.PP.Value <= coding[1]*1.03
	}
	b := breach{rule: pilotProximity, at: p.T, subject: string(p.Proximity)}
	switch {
	case p.Proximity == timeline.Unplugged:
		// Many rigs leave PP unwired, and many chargers do not mind; some do.
		b.severity, b.harmless = Pass, true
		c.report(b, "The pilot shows a vehicle, but PP shows no plug.")
	case p.PP.Valid && (p.Proximity == timeline.ProximityInvalid || !coded):
		b.harmless = p.Proximity != timeline.ProximityInvalid
		c.report(b, "PP showed %s ohms, which is no plug's coding.", decimal(float64(p.PP.Value), 0))
	case p.Proximity == timeline.ProximityInvalid:
		c.report(b, "The front end reported an invalid level on PP or, with MCS, on insertion detection.")
	}
}

// pace judges how soon one change of the charger's output follows another.
func (c *pilotChecker) pace(was *pilotLines) {
	p, s := &c.lines, &c.signal
	b := breach{rule: pilotPace, party: timeline.EVSE, at: p.T}
	if s.resting && p.offering() && p.connected() {
		if b.measure = c.elapsed(c.offerAt, p.Stamp).atLeast(3000); b.measure.certain() {
			b.subject = "restart"
			c.report(b, "The charger restarted its oscillator after %s; it must rest for 3 s.", span(b.measure.value))
		}
	}
	s.resting = p.connected() && !p.offering() && (s.resting || was.offering() && was.connected())
	if !p.nominal() || !p.connected() {
		s.duty = 0
		return
	}
	if math.Abs(float64(p.Duty.Value-s.duty)) <= 2*float64(cmp.Or(p.DutyTolerance, 0.25)) {
		return
	}
	// A reading taken across the step may lie between the two duties.
	if b.measure = c.elapsed(s.dutyAt, p.Stamp).atLeast(5000); s.duty != 0 && b.measure.certain() && p.T-s.dutyAt.T > pilotSettling {
		c.report(b, "The charger changed the duty cycle after %s; a vehicle has 5 s to follow.", span(b.measure.value))
	}
	s.duty, s.dutyAt = p.Duty.Value, p.Stamp
}
