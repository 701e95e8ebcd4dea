package seat

import (
	"cmp"
	"math"
	"time"

	"v2gbench/profiles"
	"v2gbench/stack"
)

// A Script follows a profile's charge time and events. Its owner locks it.
type Script struct {
	Wish        stack.Wish
	Discharging bool
	Limit       stack.Amps    // in either direction
	Rest        time.Duration // of the latest pause or standby
	Elapsed     time.Duration // in the charge loop

	events     []profiles.Event
	chargeTime time.Duration
	stoodBy    time.Duration
}

const defaultRest = 5 * time.Second

// NewScript returns a profile's script at its start.
func NewScript(p *profiles.Party) Script {
	return Script{Limit: stack.Amps(math.Inf(1)), events: p.Events, chargeTime: p.ChargeTime.Time()}
}

// Advance lets time pass in a phase.
func (s *Script) Advance(phase stack.Phase, elapsed time.Duration) {
	if phase != stack.Charging && phase != stack.StandingBy {
		return
	}
	s.Elapsed += elapsed
	if s.Wish == stack.Standby {
		if s.stoodBy += elapsed; s.stoodBy >= s.Rest {
			s.Wish = stack.Continue
		}
	}
	for len(s.events) > 0 && s.events[0].At.Time() <= s.Elapsed && s.Wish == stack.Continue {
		s.Do(s.events[0])
		s.events = s.events[1:]
	}
	if s.chargeTime > 0 && s.Elapsed >= s.chargeTime {
		s.Wish = stack.Stop
	}
}

var wishes = map[string]stack.Wish{
	"renegotiate": stack.Renegotiate, "renegotiate-service": stack.RenegotiateService,
	"pause": stack.Pause, "standby": stack.Standby, "stop": stack.Stop,
}

// Do makes an event happen now.
func (s *Script) Do(event profiles.Event) {
	if event.Current != nil {
		s.Limit = stack.Amps(*event.Current)
	}
	if event.Do == "discharge" || event.Do == "charge" {
		s.Discharging = event.Do == "discharge"
	}
	if wish, ok := wishes[event.Do]; ok && s.Wish != stack.Stop {
		s.Wish, s.Rest, s.stoodBy = wish, cmp.Or(event.For.Time(), defaultRest), 0
	}
}

// Entered drops a wish that the session has now acted on.
func (s *Script) Entered(phase stack.Phase) {
	switch {
	case s.Wish == stack.Renegotiate && (phase == stack.Renegotiating || phase == stack.Parameters),
		s.Wish == stack.RenegotiateService && (phase == stack.Handshake || phase == stack.Parameters),
		s.Wish == stack.Pause && phase == stack.Discovery:
		s.Wish = stack.Continue
	}
}
