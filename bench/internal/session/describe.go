package session

import (
	"bytes"
	"sync"
	"time"

	"v2gbench/plc"
	"v2gbench/profiles"
	"v2gbench/results"
	"v2gbench/results/timeline"
	"v2gbench/stack"
	"v2gbench/stack/v2gtls"
)

// describe says what is about to run, for the head of the record.
func (p *Plan) describe(version string) (timeline.Start, results.Manifest) {
	config := p.rigConfig()
	wired, _ := config.Wired()
	profile := p.Party(p.Role)
	seen := timeline.Measured
	if p.Rig.Emulated {
		seen = timeline.Emulated
	}
	start := timeline.Start{Name: p.Name(), Role: p.Role, Power: timeline.Modelled, Coupling: timeline.DC, Protocols: profile.Protocols}
	start.StockTLS = v2gtls.Build() == "stock"
	if config.Digital {
		start.Link = seen
	}
	if wired.Pilot.Driver.Fitted() {
		start.Pilot = seen
	}
	switch service := stack.Service(profile.Service); {
	case service.IsAC():
		start.Coupling = timeline.AC
		if wired.ACMeter.Driver.Fitted() {
			start.Power = seen
		}
	case service.IsMCS():
		start.Coupling = timeline.MCS
		fallthrough
	default:
		if wired.Power.Fitted() {
			start.Power, start.VoltageScale = seen, wired.Power.VoltageScale
		}
	}
	start.Simulated = p.Rig.Emulated || start.Power == timeline.Modelled

	manifest := results.Manifest{Version: version, Build: v2gtls.Build(), Rig: profiles.Resolved(p.Rig), DUTName: p.DUTName}
	if name := config.Interface(); name != "" && canTap(name) {
		manifest.Interface = name
	}
	manifest.Profile = p.resolved(p.Role)
	if p.Rig.Emulated {
		manifest.DUT = p.resolved(p.Role.Peer())
	}
	return start, manifest
}

func (p *Plan) resolved(party timeline.Party) map[string]any {
	if party == timeline.EV {
		return profiles.Resolved(p.Vehicle)
	}
	return profiles.Resolved(p.Charger)
}

// announce records what the reader must know before the session begins.
func (r *runner) announce() {
	j := r.journal
	wired, _ := r.rigConfig().Wired()
	switch {
	case r.Rig.Emulated:
		j.Notef("This is a virtual run: the rig and the device under test are emulated.")
	case !wired.HasPower() && r.Role == timeline.EVSE && !r.Charger.IsAC():
		j.Warnf("Power is modelled, but a real car may believe the voltage that the bench reports and close its contactors: " +
			"treat the DC pins as live with battery voltage.")
	case !wired.HasPower():
		j.Notef("Power is modelled: no voltage or current in this record was measured.")
	}
	r.announceHabits()
	for _, deviation := range r.Party(r.Role).Accepted {
		j.Record(&timeline.Deviation{Stamp: j.Now(), Rule: deviation.Rule, Reason: deviation.Reason})
	}
}

// canTap reports whether this process may capture on an interface. If not, the capture is rebuilt from the events.
func canTap(name string) bool {
	tap, err := plc.OpenTap(name)
	return err == nil && tap.Close() == nil
}

// capture records every frame of an interface until the returned function is called.
func (r *runner) capture(name string) (stop func()) {
	tap, err := plc.OpenTap(name)
	if err != nil {
		return func() {}
	}
	var reader sync.WaitGroup
	reader.Go(func() {
		defer r.contain()
		for {
			frame, sent, err := tap.ReadFrame()
			if err != nil {
				return
			}
			r.run.Record(&timeline.Frame{Stamp: r.run.At(frame.Time, frame.Uncertainty), Data: bytes.Clone(frame.Data), Sent: sent})
		}
	})
	return func() {
		time.Sleep(lastFrames)
		if lost := tap.Dropped(); lost > 0 {
			r.journal.Warnf("The capture lacks %d frames that the kernel dropped; the timeline is whole.", lost)
		}
		_ = tap.Close() // only read from
		reader.Wait()
	}
}

// lastFrames lets the end of TCP reach the capture.
const lastFrames = 50 * time.Millisecond
