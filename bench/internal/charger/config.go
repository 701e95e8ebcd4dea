package charger

import (
	"cmp"

	"v2gbench/bench/internal/seat"
	"v2gbench/plc/homeplug"
	"v2gbench/plc/modem"
	"v2gbench/plc/slac"
	"v2gbench/profiles"
	"v2gbench/stack"
	"v2gbench/stack/secc"
)

// Check finds the mistakes of a profile that only the lower layers know of.
func Check(p *profiles.Charger) error {
	if err := seat.Check(&p.Party); err != nil {
		return err
	}
	return seat.CheckPairs(&p.Party, "delays", p.Delays)
}

// config turns the profile into the settings of its V2G sessions.
func (c *Charger) config() (secc.Config, error) {
	p, t, end := c.profile, c.profile.Timers, c.seat.End
	config := secc.Config{
		Network: end.Network, Charger: c, Hooks: c.seat.Journal.Hooks(), Injector: c.seat.Seams.Messages,
		Protocols: seat.Protocols(&p.Party), Services: seat.Services(&p.Party), Security: seat.Security(&p.Party),
		EVSEID: p.ID, DINEVSEID: p.DINID, SessionID: p.SessionID, Port: uint16(p.Port),
		Contracts: p.Payment == "contract", Receipts: p.Receipts.Time(),
		Internet: p.Internet, Explain: p.ExplainFailures, Fields: seat.Fields(&p.Party), Strict: p.Strict,
		Delay: p.Delay.Time(), Delays: seat.Durations(p.Delays), ParametersTime: p.ParametersTime.Time(),
		ISO20: iso20Config(p),
		Timers: secc.Timers{
			Setup: t.Setup.Time(), Sequence: t.Sequence.Time(), Ongoing: t.Ongoing.Time(), Stop: t.Stop.Time(), Close: t.Close.Time(),
		},
	}
	// With nothing below SDP, nobody knows when the link came up.
	if end.Modem == nil && end.Pilot == nil {
		config.Timers.Setup = cmp.Or(t.Setup, p.Wait).Time()
	}
	for i, s := range p.Schedules {
		schedule := stack.Schedule{ID: uint8(i + 1), Duration: s.Duration.Time()}
		for _, slot := range s.Slots {
			converted := stack.Slot{Start: slot.Start.Time(), MaxWatts: stack.Watts(slot.Power)}
			if slot.Price != nil {
				converted.PriceLevel, schedule.Priced = uint8(*slot.Price), true
			}
			for _, cost := range slot.Costs { // V2G2-333, V2G2-772, V2G2-775, V2G2-806 and V2G2-807 hold for a profile that loads
				converted.Costs = append(converted.Costs, stack.Cost{
					From: stack.Watts(cost.From), Price: (*stack.Percent)(cost.Price), Renewable: (*stack.Percent)(cost.Renewable), CO2: cost.CO2,
				})
			}
			schedule.Slots = append(schedule.Slots, converted)
		}
		config.Schedules = append(config.Schedules, schedule)
	}
	var err error
	config.TLS, err = c.seat.TLS(&p.Party)
	return config, err
}

func (c *Charger) slac(m *modem.Modem, shared slac.Config) slac.Side {
	config := slac.ChargerConfig{Config: shared, ReceiveLoss: homeplug.Decibels(c.profile.SLAC.ReceiveLoss)}
	switch {
	case c.seat.End.Pilot == nil: // nobody knows when the vehicle is plugged in
		config.Timers.Init = cmp.Or(config.Timers.Init, c.profile.Wait.Time())
	case c.profile.IsAC():
		config.Timers.Init = cmp.Or(config.Timers.Init, c.profile.Fallback.Time())
		fallthrough
	default:
		config.InStateC = func() bool { return c.seat.Safety.State().Pilot.State.Ready() }
	}
	return slac.NewCharger(m, config)
}
