package rig

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"v2gbench/cp/frontend"
	"v2gbench/instruments/catalog"
	"v2gbench/instruments/port"
	"v2gbench/profiles"
	"v2gbench/stack"
)

// A portOf finds a device's address in an end, and the serial settings that the device is shipped with.
type portOf func(*profiles.End) (address *string, shipped string)

func pilotPort(e *profiles.End) (*string, string) {
	return &e.Pilot.Address, frontend.Line(string(e.Pilot.Driver))
}

func stagePort(e *profiles.End) (*string, string) {
	return &e.Power.Address, catalog.Line(catalog.Stage, string(stageDevice(e.Power).Driver))
}

func relaysPort(e *profiles.End) (*string, string)  { return portAt(catalog.Relays, &e.Relays.Device) }
func meterPort(e *profiles.End) (*string, string)   { return portAt(catalog.DCMeter, &e.Meter) }
func acMeterPort(e *profiles.End) (*string, string) { return portAt(catalog.ACMeter, &e.ACMeter) }
func insulationPort(e *profiles.End) (*string, string) {
	return portAt(catalog.Insulation, &e.Insulation.Device)
}

func portAt(kind catalog.Kind, d *profiles.Device) (*string, string) {
	return &d.Address, catalog.Line(kind, string(d.Driver))
}

var (
	usualRates    = []string{"9600", "19200", "115200", "38400", "57600", "4800", "2400"}
	usualFramings = []string{"8N1", "8E1"}
)

// search opens a silent device in the other ways that it may be set to, and says what came of it.
func (x *examiner) search(ctx context.Context, at portOf, step func(*opener, context.Context) error) (advice string) {
	wired := *x.wired
	answers := func(service stack.Service) bool {
		o := newOpener(x.Config)
		defer o.end.Close()
		o.wired, o.Service, o.end.AC = &wired, service, false
		return ctx.Err() == nil && step(o, ctx) == nil
	}
	address, shipped := at(&wired)
	isPilot := address == &wired.Pilot.Address
	if isPilot && wired.Pilot.Driver == frontend.Chargebyte && !x.Service.IsMCS() && answers(stack.MCS) {
		return "It answers as an MCS board: give --profile mcs"
	}
	written, err := port.Parse(*address, shipped)
	if err != nil || written.Baud() == 0 || x.Emulation != nil {
		return ""
	}
	parts := strings.Fields(written.String()) // path, rate, framing
	lines := []string{shipped}
	if !isPilot { // a front end's settings are fixed
		for _, rate := range usualRates {
			lines = append(lines, rate+" "+parts[2])
		}
		for _, framing := range usualFramings {
			lines = append(lines, parts[1]+" "+framing)
		}
	}
	tried := []string{parts[1] + " " + parts[2]}
	for _, line := range lines {
		if slices.Contains(tried, line) {
			continue
		}
		if *address, tried = parts[0]+" "+line, append(tried, line); answers(x.Service) {
			return fmt.Sprintf("It answers at %s: write address = %q", line, *address)
		}
	}
	if len(tried) == 1 {
		return ""
	}
	return "It is also silent at " + strings.Join(tried[1:], ", ")
}
