package session

import (
	"context"
	"slices"
	"strings"

	"v2gbench/bench/internal/script"
	"v2gbench/results/timeline"
)

// Abilities says what steps can count on at one end.
func (p *Plan) Abilities(party timeline.Party) script.Rig {
	wired := &p.Rig.Vehicle // the bench's, which a virtual device's is made to suit
	if p.Role == timeline.EVSE {
		wired = &p.Rig.Charger
	}
	profile, meter := p.Party(party), wired.Power.Fitted()
	if profile.IsAC() {
		meter = wired.ACMeter.Driver.Fitted()
	}
	return script.Rig{
		Virtual: p.Rig.Emulated, Pilot: wired.Pilot.Driver.Fitted(), Meter: meter,
		Modem: wired.Modem.Driver.Fitted() && len(profile.Protocols) > 0 && !strings.HasPrefix(profile.Service, "mcs"),
	}
}

// quirkScripts returns the steps of an end's quirks, or why the rig cannot do one.
func (p *Plan) quirkScripts(party timeline.Party) (scripts []*script.Script, err error) {
	for _, q := range p.Party(party).ActiveQuirks() {
		if len(q.Steps) == 0 {
			continue
		}
		compiled, err := script.CompileQuirk(q, party)
		if err != nil {
			return nil, err
		}
		fitted, obstacle := compiled.Fit(p.Abilities(party))
		if obstacle != "" {
			return nil, p.Party(party).Errorf("quirks", "%s: %s", q.Name, obstacle)
		}
		scripts = append(scripts, fitted)
	}
	return scripts, nil
}

// withQuirks puts an end's quirks under an intervention, so that a case acts on the quirky device.
func (p *Plan) withQuirks(ctx context.Context, party timeline.Party, in Intervention) Intervention {
	scripts, _ := p.quirkScripts(party) // checked with the profile
	for _, s := range slices.Backward(scripts) {
		in = s.New(ctx, script.Help{}).Intervention().Then(in)
	}
	return in
}

// announceHabits marks what the bench's end does on purpose all through the session.
func (r *runner) announceHabits() {
	j, profile := r.journal, r.Party(r.Role)
	mark := func(layer timeline.Layer, action, target, text string) {
		j.Record(&timeline.Injection{Stamp: j.Now(), Party: r.Role, Layer: layer, Action: action, Target: target, Text: text})
	}
	for _, q := range profile.ActiveQuirks() {
		mark(timeline.LayerBench, timeline.Imitate, q.Name, strings.TrimSuffix("quirk "+q.Name+": "+q.Title, ": "))
	}
	if profile.Imitates != "" {
		mark(timeline.LayerBench, timeline.Imitate, profile.Name, profile.Imitates)
		return
	}
	for _, field := range profile.Fields {
		mark(timeline.LayerV2G, "set", field.Message, "The profile changes "+field.Path+" in "+field.Message+".")
	}
}
