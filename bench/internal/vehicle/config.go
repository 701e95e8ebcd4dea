package vehicle

import (
	"cmp"
	"context"
	"slices"
	"strings"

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
		Cheapest: p.CheapestSchedule, Internet: p.Internet, PreferTLS: p.PreferTLS,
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
		if protocol := ProtocolOf(entry.Namespace); protocol != "" && !speaks(p, protocol) {
			continue // so that --protocol narrows the offer too
		}
		c.Offer = append(c.Offer, stack.AppProtocol{
			Namespace: entry.Namespace, Major: uint32(entry.Major), Minor: uint32(entry.Minor),
			SchemaID: uint8(entry.SchemaID), Priority: uint8(entry.Priority),
		})
	}
	if p.Payment == "contract" {
		c.Contract = cmp.Or(contractUses[p.Contract], evcc.UseContract)
	}
	party := p.Party
	if p.PreferTLS && p.TLS == "auto" {
		party.TLS = "on" // it needs certificates, in case the charger agrees
	}
	var err error
	c.TLS, err = v.seat.TLS(&party)
	return c, err
}

// ProtocolOf returns the protocol behind a namespace of the handshake, or nothing for one that the bench does not speak.
func ProtocolOf(namespace string) string {
	if strings.HasPrefix(namespace, "urn:iso:std:iso:15118:-20:") {
		return "iso20"
	}
	return map[string]string{
		"urn:din:70121:2012:MsgDef": "din", "urn:sae:SAE_J2847-2:2012:MsgDef": "j2847", "urn:iso:15118:2:2013:MsgDef": "iso2",
	}[namespace]
}

func speaks(p *profiles.Vehicle, protocol string) bool {
	return slices.Contains(p.Protocols, protocol) || protocol == "din" && slices.Contains(p.Protocols, "j2847")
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
