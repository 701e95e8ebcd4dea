package vehicle

import (
	"cmp"
	"context"

	"v2gbench/bench/internal/seat"
	"v2gbench/plc/homeplug"
	"v2gbench/plc/modem"
	"v2gbench/plc/slac"
	"v2gbench/profiles"
	"v2gbench/stack"
	"v2gbench/stack/evcc"
)

// Check finds the mistakes of a profile that only the lower layers know of.
func Check(p *profiles.Vehicle) error {
	if err := seat.Check(&p.Party); err != nil {
		return err
	}
	return seat.CheckPairs(&p.Party, "timers.responses", p.Timers.Responses)
}

// config turns the profile into the settings of its V2G sessions.
func (v *Vehicle) config() (evcc.Config, error) {
	p, t := v.profile, v.profile.Timers
	c := evcc.Config{
		Network: v.seat.End.Network, Vehicle: v, Hooks: v.seat.Journal.Hooks(), Injector: v.seat.Seams.Messages,
		Protocols: seat.Protocols(&p.Party), Services: seat.Services(&p.Party), Security: seat.Security(&p.Party),
		EVCCID: p.ID, Fields: seat.Fields(&p.Party), Pace: p.Pace.Time(), Gap: p.Gap.Time(),
		Strict: p.Strict, NoWeldingDetection: p.SkipWeldingDetection, StopAfterFailure: p.StopAfterFailure,
		Cheapest: p.CheapestSchedule, Internet: p.Internet,
		ISO20: iso20Config(p),
		Timers: evcc.Timers{
			SDP: t.SDP.Time(), SDPAttempts: t.SDPAttempts, Setup: t.Setup.Time(),
			Response: t.Response.Time(), Responses: seat.Durations(t.Responses), Ongoing: t.Ongoing.Time(),
			CableCheck: t.CableCheck.Time(), PreCharge: t.PreCharge.Time(), ReadyToCharge: t.ReadyToCharge.Time(),
			WeldingDetection: t.WeldingDetection.Time(),
		},
	}
	if len(c.EVCCID) == 0 {
		c.EVCCID = v.seat.End.MAC[:]
	}
	for _, entry := range p.Offer {
		c.Offer = append(c.Offer, stack.AppProtocol{
			Namespace: entry.Namespace, Major: uint32(entry.Major), Minor: uint32(entry.Minor),
			SchemaID: uint8(entry.SchemaID), Priority: uint8(entry.Priority),
		})
	}
	if p.Payment == "contract" {
		c.Contract = cmp.Or(contractUses[p.Contract], evcc.UseContract)
	}
	var err error
	c.TLS, err = v.seat.TLS(&p.Party)
	return c, err
}

var contractUses = map[string]evcc.ContractUse{"install": evcc.InstallContract, "update": evcc.UpdateContract}

var validations = map[string]slac.Validation{"when-unsure": slac.ValidateWhenUnsure, "always": slac.ValidateAlways}

func (v *Vehicle) slac(m *modem.Modem, shared slac.Config) slac.Side {
	p := v.profile.SLAC
	c := slac.VehicleConfig{Config: shared, Limit: homeplug.Decibels(p.Limit), Validate: validations[p.Validate]}
	copy(c.RunID[:], p.RunID)
	if v.seat.End.Pilot != nil {
		c.SetStateC = func(on bool) error { return v.SetReady(context.Background(), on) }
	}
	return slac.NewVehicle(m, c)
}
