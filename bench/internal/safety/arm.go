package safety

import (
	"context"
	"errors"

	"v2gbench/results/timeline"
)

// errNoDeadMan names the ways out.
var errNoDeadMan = errors.New("this rig has a power path and no dead-man, so a killed process would leave it live; " +
	"wire a heartbeat pin, a Waveshare relay board or a stage with a watchdog, or else write accept_no_dead_man = true under [safety]")

func (s *Supervisor) arm(ctx context.Context) error {
	end := s.end
	deadMan := end.Contactor != 0 && (end.Heartbeat != nil || end.Holder != nil)
	s.deadManTime = max(watchdogTime, end.Limits.StaleAfter)
	if end.Stage != nil {
		if err := errors.Join(end.Stage.Halt(ctx), end.Stage.Protect(ctx, end.Protection())); err != nil {
			return err
		}
		bites, err := end.Stage.ArmWatchdog(ctx, s.deadManTime)
		if err != nil {
			return err
		}
		deadMan, s.deadManTime = deadMan || bites > 0, max(s.deadManTime, bites)
	}
	if end.HasPower() && !deadMan && !end.Limits.AcceptNoDeadMan {
		return errNoDeadMan
	}
	s.warnOfGaps(deadMan)
	if end.Insulation != nil {
		// Two monitors on one circuit disturb each other, so it rests until a charger's cable check.
		return errors.Join(end.Insulation.SetMeasuring(ctx, false), end.Insulation.SetThresholds(ctx, end.InsulationWarning, end.InsulationFault))
	}
	return nil
}

// warnOfGaps names what this rig's wiring keeps the supervisor from doing.
func (s *Supervisor) warnOfGaps(deadMan bool) {
	end := s.end
	blind := end.Stage != nil && end.Contactor != 0 && end.Meter == nil
	for _, gap := range []struct {
		open bool
		text string
	}{
		{end.HasPower() && !deadMan, "This rig has no dead-man: a killed or frozen process would leave it live."},
		{deadMan && end.Contactor != 0 && end.Heartbeat == nil && end.Holder == nil,
			"The stage's watchdog is this rig's only dead-man: a killed or frozen process would leave the contactor closed."},
		{end.HasPower() && end.Modelled(), "This rig switches the mains and has no meter, so nothing watches its limits."},
		{blind && end.Party == timeline.EVSE, "This rig has no meter at the connector, so its contactor would close onto a live cable."},
		{blind && end.Party == timeline.EV && end.Stage.Ratings().Sources,
			"This rig has no meter at the connector, so its contactor closes the charger's voltage onto the stage's empty capacitors."},
	} {
		if gap.open {
			s.record.Warnf("%s", gap.text)
		}
	}
}
