package rules

import (
	"slices"
	"time"

	"v2gbench/results/internal/agreed"
	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

const (
	scheduleClause = "ISO 15118-2 8.5.2.10 to 8.5.2.18"
	// scheduleSlack is how far apart the two ends' clocks may be (V2G2-833, V2G2-834).
	scheduleSlack = 120 * time.Second
)

var (
	scheduleForm = declare(Rule{
		ID: "v2g/schedule", Title: "Schedules have ids of their own, entries in order and no more than the vehicle takes, and a duration only in the last.",
		Party: timeline.EVSE, Severity: Warn, Source: scheduleClause, Explains: true, momentary: true,
		Requirement: Requirements{ISO2: "V2G2-300, V2G2-329, V2G2-331, V2G2-784", DIN: "V2G-DC-329"},
	})
	scheduleSpan = declare(Rule{
		ID: "v2g/schedule-span", Title: "A schedule reaches the departure time, or covers a day if there is none.",
		Party: timeline.EVSE, Severity: Warn, Limits: "the departure time or 24 h, less a minute", Unit: "s", Source: scheduleClause,
		Requirement: Requirements{ISO2: "V2G2-303, V2G2-304", ISO20: "V2G20-1563", DIN: "V2G-DC-559"},
	})
	profileLimit = declare(Rule{
		ID: "v2g/profile", Title: "The vehicle's power profile stays within the schedule that it selected.",
		Party: timeline.EV, Severity: Fail, Limits: "the schedule's power", Unit: "W", Source: scheduleClause,
		Unconfirmed: DIN | J2847 | ISO20, Explains: true, momentary: true,
		Requirement: Requirements{ISO2: "V2G2-293", ISO20: "V2G20-478", DIN: "V2G-DC-399", J2847: "J2847/2 5.3.3.12"},
	})
)

type scheduleChecker struct {
	endless
	*session
	departure  timeline.Optional[time.Duration]
	maxEntries int
	schedules  []signals.Schedule
	applied    timeline.Optional[int] // stays valid through a renegotiation (V2G2-675)
}

func init() {
	registerSession(func(s *session) sessionChecker { return &scheduleChecker{session: s} })
}

func (c *scheduleChecker) request() {
	req := &c.req
	switch req.Step {
	case signals.Parameters, signals.ScheduleExchange:
		c.departure, c.maxEntries = req.Departure, either(req.MaxEntries.Value > 0, req.MaxEntries.Value, 12)
	case signals.PowerDelivery:
		if req.Progress == signals.Start && req.TupleID.Valid && len(c.schedules) > 0 && !req.Processing.Busy() {
			c.profile(req.TupleID.Value)
		}
	}
}

func (c *scheduleChecker) profile(id int) {
	i := slices.IndexFunc(c.schedules, func(s signals.Schedule) bool { return s.ID == id })
	renewed := c.applied == timeline.Some(id)
	c.applied = timeline.Some(id)
	if renewed {
		c.doubtful = true
		return
	}
	if i < 0 {
		c.refuse(selection, Requirements{ISO2: "V2G2-479", ISO20: "V2G20-479", DIN: "V2G-DC-400", J2847: "J2847/2 5.3.3.13"},
			either[signals.Code](c.protocol == ISO20, "FAILED_ScheduleSelectionInvalid", "FAILED_TariffSelectionInvalid"),
			"The vehicle selected schedule %d, which was not offered.", id)
		return
	}
	for _, entry := range c.req.Profile {
		allowed, ok := agreed.Around(c.schedules[i].Slots, entry.Start, scheduleSlack)
		if over := (measurement{value: float64(entry.Watts)}).atMost(float64(allowed)); ok && over.certain() {
			c.report(breach{rule: profileLimit, party: timeline.EV, at: c.req.T, measure: over},
				"The vehicle's profile takes %s W from second %.0f, where schedule %d allows %s W.",
				decimal(over.value, 0), entry.Start.Seconds(), id, decimal(over.limit, 0))
			if c.due.rule == nil {
				c.due = refusal{profileLimit, []signals.Code{either[signals.Code](c.protocol == ISO20, "FAILED_EVPowerProfileInvalid", "FAILED_ChargingProfileInvalid")},
					Requirements{ISO2: "V2G2-478", ISO20: "V2G20-478", DIN: "V2G-DC-399", J2847: "J2847/2 5.3.3.12"}}
			}
			return
		}
	}
}

func (c *scheduleChecker) response() {
	if len(c.res.Schedules) == 0 || c.res.Processing.Busy() {
		return
	}
	c.schedules = c.res.Schedules
	for i, s := range c.schedules {
		if slices.ContainsFunc(c.schedules[:i], func(other signals.Schedule) bool { return other.ID == s.ID }) {
			c.malformed("V2G2-300", "Two schedules have id %d.", s.ID)
		}
		if len(s.Slots) > c.maxEntries {
			c.malformed("V2G2-784", "Schedule %d has %d entries; the vehicle takes %d.", s.ID, len(s.Slots), c.maxEntries)
		}
		for k := 1; k < len(s.Slots) && c.protocol != ISO20; k++ {
			if s.Slots[k].Start <= s.Slots[k-1].Start {
				c.malformed("V2G2-329", "The entries of schedule %d are not in order of time.", s.ID)
			} else if s.Slots[k-1].Duration.Valid {
				c.malformed("V2G2-331", "Schedule %d has a duration in an entry other than the last.", s.ID)
			}
		}
		c.covers(s)
		if len(s.Slots) > 0 && !slices.ContainsFunc(s.Slots, func(slot signals.Slot) bool { return slot.Watts != 0 }) {
			c.flag(limitZero, timeline.EVSE, c.res.T, "The charger offered 0 W in all of schedule %d.", s.ID)
		}
	}
	c.tariffs()
}

func (c *scheduleChecker) malformed(requirement, format string, args ...any) {
	c.report(breach{rule: scheduleForm, party: timeline.EVSE, at: c.res.T, subject: requirement,
		requirement: either(c.protocol == ISO2, requirement, "")}, format, args...)
}

func (c *scheduleChecker) covers(s signals.Schedule) {
	// A last entry without a duration has no end, and later schedules are short by the time that has passed (V2G2-741).
	if len(s.Slots) == 0 || !s.Slots[len(s.Slots)-1].Duration.Valid || c.resumed || c.delivered || c.protocol == J2847 {
		return
	}
	last, want := s.Slots[len(s.Slots)-1], either(c.departure.Value > 0, c.departure.Value, 24*time.Hour)
	reach := measurement{value: (last.Start + last.Duration.Value).Seconds()}
	if short := reach.atLeast((want - time.Minute).Seconds()); short.certain() {
		c.report(breach{rule: scheduleSpan, party: timeline.EVSE, at: c.res.T, measure: short},
			"Schedule %d ends after %.0f s; it should reach %.0f s.", s.ID, short.value, want.Seconds())
	}
}
