package rules

import (
	"v2gbench/plc/homeplug"
	"v2gbench/results/timeline"
)

var pilotReadyUnasked = declare(Rule{
	ID: "pilot/ready-before-session", Title: "The vehicle showed state C before it had spoken, on which some chargers go to fault.",
	Party: timeline.EV, Severity: Pass, Source: "field reports", Quirks: []string{"Q01", "Q03"}, lawful: true,
})

// toggleChecker watches the pilot from plugging in until there is a reason for state C.
type toggleChecker struct {
	j           *Judge
	spoke, wasC bool
}

func init() { register(func(j *Judge) checker { return &toggleChecker{j: j} }) }

func (c *toggleChecker) observe(event timeline.Event) {
	switch e := event.(type) {
	case *timeline.Message, *timeline.TLSEncrypted:
		c.spoke = true
	case *timeline.HomePlug:
		c.spoke = c.spoke || homeplug.MMType(e.Type) == homeplug.TypeValidateReq
	case *timeline.Pilot:
		ready := e.State == timeline.StateC || e.State == timeline.StateD
		digital := c.j.start.Coupling == timeline.DC || e.Duty.Value >= 3 && e.Duty.Value <= 7
		if ready && !c.wasC && digital && !c.spoke {
			c.j.flag(pilotReadyUnasked, timeline.EV, e.T, "The vehicle was in state %s before any V2G message.", e.State)
		}
		c.wasC, c.spoke = ready && digital, c.spoke && e.State != timeline.StateA
	}
}
