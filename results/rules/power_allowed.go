package rules

import (
	"math"
	"time"

	"v2gbench/results/internal/agreed"
	"v2gbench/results/timeline"
)

const (
	allowedLimits = "10 % more, after 5 s"
	allowedShare  = 0.1
	allowedTime   = 5 * time.Second // V2G2-777
	allowedSource = "ISO 15118-20 control modes; the margins are those of V2G2-777"
)

var (
	powerSchedule = declare(Rule{
		ID: "power/schedule", Title: "The vehicle takes no more power than the schedule that it selected allows. In DC, a warning.",
		Party: timeline.EV, Severity: Fail, Limits: allowedLimits + "; slots may be 120 s early or late", Unit: "W", Source: scheduleClause,
		Requirement: Requirements{ISO2: "V2G2-777, V2G2-833, V2G2-834, V2G2-844"}, Unconfirmed: ISO20, Explains: true,
	})
	powerACLimit = declare(Rule{
		ID: "power/ac-limit", Title: "An AC vehicle keeps to the charger's limits on power in both directions, and discharges only in a service for that.",
		Party: timeline.EV, Severity: Warn, Limits: allowedLimits, Unit: "W", Source: allowedSource, Explains: true,
	})
	powerACSetPoint = declare(Rule{
		ID: "power/ac-set-point", Title: "In dynamic control mode an AC vehicle's power lies between zero and the charger's set point.",
		Party: timeline.EV, Severity: Warn, Limits: allowedLimits, Unit: "W", Source: allowedSource,
		Requirement: Requirements{ISO20: "V2G20-2179"}, Explains: true,
	})
	powerStandby = declare(Rule{
		ID: "power/standby", Title: "No power flows in standby.",
		Severity: Warn, Limits: "1 A, after 5 s", Unit: "W", Source: allowedSource, Explains: true,
	})
)

// An allowedChecker holds the measured power against what the messages have agreed.
type allowedChecker struct {
	*Judge
	agreed.Power
	schedule, limit, target, standby powerExcess
	last                             time.Duration
}

func init() { register(func(j *Judge) checker { return &allowedChecker{Judge: j} }) }

func (c *allowedChecker) observe(event timeline.Event) {
	switch e := event.(type) {
	case *timeline.Message:
		if c.reading != nil {
			c.Hear(e.T, c.reading)
		}
	case *timeline.Sample:
		watts, ok := e.Power()
		if !ok || e.Modelled {
			return
		}
		if s := c.session; s == nil || s.over || !c.Delivering || !c.whole(s.began.T) || e.T-c.last > powerFresh {
			c.schedule, c.limit, c.target, c.standby = powerExcess{}, powerExcess{}, powerExcess{}, powerExcess{}
		} else {
			c.sample(e.Stamp, float64(watts), powerIdleAmps*max(float64(e.Volts.Value), powerSafeVolts))
		}
		c.last = e.T
	}
}

// sample takes a power, and the one that counts as none at its voltage.
func (c *allowedChecker) sample(at timeline.Stamp, watts, idle float64) {
	ac, endless := c.session.alternating(), math.Inf(1)
	keeps := func(x *powerExcess, b breach, low, high float64, what string) {
		b.measure = measurement{value: watts}.within(low-max(-low*allowedShare, idle), high+max(high*allowedShare, idle))
		if x.lasts(at, b.measure.certain(), allowedTime) {
			b.at = x.since.T
			c.report(b, "%.0f W flowed %s the vehicle for more than 5 s; %s allows %.0f W.",
				math.Abs(watts), either(watts < 0, "out of", "into"), what, math.Abs(either(watts < 0, low, high)))
		}
	}
	given := func(limit timeline.Optional[timeline.Watts]) float64 {
		return either(limit.Valid, max(float64(limit.Value), 0), endless)
	}
	// Grid support ranks above schedules and set points.
	keeps(&c.schedule, breach{rule: powerSchedule, party: timeline.EV, severity: either(ac, Fail, Warn)},
		-endless, either(c.DER, endless, given(c.Scheduled(at.T, scheduleSlack))), "the schedule")
	rest := either(c.StandingBy, 0, endless)
	keeps(&c.standby, breach{rule: powerStandby, party: either(ac, timeline.EV, timeline.EVSE)}, -rest, rest, "standby")
	if !ac { // power/current-demand has the rest of DC
		return
	}
	keeps(&c.limit, breach{rule: powerACLimit, party: timeline.EV}, either(c.BPT || c.DER, -given(c.MaxDischarge), 0), given(c.MaxCharge), "the charger")
	if target := float64(c.Target.Value); c.Target.Valid && !c.DER {
		keeps(&c.target, breach{rule: powerACSetPoint, party: timeline.EV}, min(target, 0), max(target, 0), "the set point")
	}
}
