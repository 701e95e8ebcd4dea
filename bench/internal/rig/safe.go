package rig

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"v2gbench/cp"
	"v2gbench/cp/frontend"
	"v2gbench/instruments"
	"v2gbench/instruments/catalog"
	"v2gbench/stack"
)

const (
	// quitTime is how long the owner of a rig has to leave it by itself.
	quitTime = 3 * time.Second
	// dropTime is how long a contactor may take to show that it is open.
	dropTime = 500 * time.Millisecond
	askEvery = 50 * time.Millisecond
)

// Safe puts every output of the ends in its safe state, whatever an earlier process left, and then looks whether the
// power path is dead. A process that owns one of the outputs is ended first. No failure keeps it from the other devices.
func Safe(ctx context.Context, ends ...Config) (findings []Finding) {
	var mu sync.Mutex
	tell := func(f Finding) {
		mu.Lock()
		defer mu.Unlock()
		findings = append(findings, f)
	}
	defer seize(ends, witness{device: "owner", tell: tell}).Close()

	// Devices go at once, so that a dead one delays no other; what the ends share goes in turn.
	lanes := map[string][]*output{}
	for _, config := range ends {
		for _, out := range outputs(config, tell) {
			lanes[out.lane] = append(lanes[out.lane], out)
		}
	}
	var halting sync.WaitGroup
	for _, lane := range lanes {
		halting.Go(func() { haltInTurn(ctx, lane) })
	}
	halting.Wait()
	for _, config := range ends {
		confirmDead(ctx, config, tell)
	}
	order := []string{"owner", "dead-man", "relays", "power stage", "insulation monitor", "pilot", "contactor", "voltage"}
	slices.SortStableFunc(findings, func(a, b Finding) int {
		rank := func(f Finding) int {
			return slices.Index([]string{"", "vehicle", "charger"}, f.End)*len(order) + slices.Index(order, f.Device)
		}
		return rank(a) - rank(b)
	})
	return findings
}

// seize takes the outputs from their owner, which would otherwise keep its pins and ports, and could switch on again.
func seize(ends []Config, w witness) *claim {
	held, tried := &claim{open: true}, map[int]bool{}
	for _, config := range ends {
		wired, _ := config.Wired()
		for _, u := range uses(wired) {
			if !u.output || !slices.Contains(config.things(), u.thing) || slices.Contains(held.things, u.thing) {
				continue
			}
			err := held.add(u.thing)
			if busy, ok := errors.AsType[*BusyError](err); ok && !tried[busy.PID] {
				tried[busy.PID] = true
				evict(busy, func() bool { return held.add(u.thing) == nil }, w)
			} else if !ok && err != nil {
				w.warnf("%v", err)
			}
		}
	}
	return held
}

func evict(busy *BusyError, taken func() bool, w witness) {
	holder := busy.holder()
	if busy.PID == 0 || busy.PID == os.Getpid() {
		w.failf("%s has %s, and may switch it on again; end it there", holder, busy.Device)
		return
	}
	process, err := os.FindProcess(busy.PID)
	if err == nil {
		defer func() { _ = process.Release() }()
		// SIGQUIT opens the power path at once and closes the record. SIGCONT lets a stopped process see it.
		err = errors.Join(process.Signal(syscall.SIGQUIT), process.Signal(syscall.SIGCONT))
	}
	switch {
	case errors.Is(err, os.ErrPermission):
		w.failf("%s has %s, is another user's, and may switch it on again; run this again with sudo", holder, busy.Device)
	case within(quitTime, taken):
		w.warnf("%s had the rig, and was told to quit", holder)
	case err == nil && process.Kill() == nil && within(quitTime, taken):
		w.warnf("%s had the rig, did not quit in %v, and was killed", holder, quitTime)
	default:
		w.failf("%s has %s and cannot be ended; press the emergency stop", holder, busy.Device)
	}
}

func within(limit time.Duration, done func() bool) bool {
	for deadline := time.Now().Add(limit); !done(); time.Sleep(askEvery) {
		if !time.Now().Before(deadline) {
			return false
		}
	}
	return true
}

// An output is a device with a safe state.
type output struct {
	witness
	config Config
	lane   string // the same for all that cannot be open together
	state  string
	halt   func(*opener, context.Context) error
}

func outputs(config Config, tell func(Finding)) (list []*output) {
	wired, key := config.Wired()
	add := func(fitted bool, device, lane, state string, halt func(*opener, context.Context) error) {
		if fitted {
			list = append(list, &output{witness{key, device, tell}, config, device + lane, state, halt})
		}
	}
	add(wired.DeadMan.Pin != "", "dead-man", "", "at rest", (*opener).deadMan)
	add(wired.Relays.Driver.Fitted(), "relays", thingAt(wired.Relays.Address), "released", (*opener).relays)
	add(wired.Power.Fitted(), "power stage", thingAt(wired.Power.Address), "off", (*opener).haltStage)
	add(wired.Insulation.Driver.Fitted(), "insulation monitor", thingAt(wired.Insulation.Address), "not measuring", (*opener).haltInsulation)
	add(wired.Pilot.Driver.Fitted(), "pilot", thingAt(wired.Pilot.Address)+wired.Pilot.Direct.SPI,
		map[string]string{"vehicle": "state A", "charger": "offers no power"}[key], (*opener).haltPilot)
	return list
}

func haltInTurn(ctx context.Context, lane []*output) {
	passive := false
	for _, out := range lane {
		// A front end of both ends stays a vehicle in state A, which drives nothing.
		if passive {
			out.passf("the vehicle's, in state A")
			continue
		}
		if err := out.try(ctx); err != nil {
			out.failf("not confirmed: %v", err)
			continue
		}
		out.passf("%s", out.state)
		passive = out.device == "pilot" && out.config.Emulation == nil
	}
}

func (out *output) try(ctx context.Context) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v; please report this", cause)
		}
	}()
	o := newOpener(out.config)
	err = out.halt(o, ctx)
	return errors.Join(err, o.end.Close())
}

func (o *opener) haltStage(ctx context.Context) error {
	return catalog.HaltStage(ctx, o.reach(catalog.Stage, stageDevice(o.wired.Power)))
}

func (o *opener) haltInsulation(ctx context.Context) error {
	if err := o.insulation(ctx); err != nil {
		return err
	}
	return o.end.Insulation.SetMeasuring(ctx, false)
}

// haltPilot only opens the front end, which leaves it halted.
func (o *opener) haltPilot(ctx context.Context) error {
	if o.wired.Pilot.Driver != frontend.Chargebyte {
		return o.pilot(ctx)
	}
	// The rig file does not say which of the two boards it is, and one that has latched its safe state is left in it.
	wired := *o.wired
	o.wired, wired.Pilot.ResetPin = &wired, ""
	err := o.pilot(ctx)
	if errors.Is(err, cp.ErrNoReply) {
		o.Service = stack.MCS
		err = o.pilot(ctx)
	}
	if errors.Is(err, cp.ErrRefused) {
		return nil
	}
	return err
}

// confirmDead asks the feedback contacts and the voltmeters.
func confirmDead(ctx context.Context, config Config, tell func(Finding)) {
	o := newOpener(config)
	defer o.end.Close()
	w := witness{o.key, "contactor", tell}
	if in := o.wired.Inputs; in.Driver.Fitted() && in.Contactor+in.ACContactor > 0 {
		var err error
		if in.Driver != GPIO {
			err = o.relays(ctx)
		}
		if !w.failed(err) && !w.failed(o.inputs(ctx)) {
			o.checkFeedback(ctx, w)
		}
	} else if o.wired.Relays.Driver == muteRelays {
		w.failf("not confirmed: an LCUS board never replies, and no feedback input is wired; look at the contactors")
	}

	w.device = "voltage"
	// A stage that cannot be opened has been reported.
	if o.stage(ctx) == nil && o.end.Stage != nil {
		o.checkDead(ctx, o.end.Stage, "the stage's terminals", o.end.Limits.DischargeTime, w)
	}
	if !w.failed(o.meters(ctx)) && o.end.Meter != nil {
		o.checkDead(ctx, o.end.Meter, "the DC pins", o.end.Limits.DischargeTime, w)
	}
}

func (o *opener) checkFeedback(ctx context.Context, w witness) {
	for i, channel := range []int{o.wired.Inputs.Contactor, o.wired.Inputs.ACContactor} {
		if channel == 0 {
			continue
		}
		var err error
		var closed bool
		within(dropTime, func() bool {
			closed, err = o.end.Inputs.Input(ctx, channel)
			return err != nil || !closed
		})
		switch kind := [...]string{"DC", "AC"}[i]; {
		case w.failed(err):
		case closed:
			w.failf("input %d shows the %s contactor closed while its relay is off: it is welded, "+
				"or its feedback is a normally closed contact, or active_low is wrong; treat the pins as live", channel, kind)
		default:
			w.passf("the %s contactor is open", kind)
		}
	}
}

func (o *opener) checkDead(ctx context.Context, meter instruments.DCMeter, where string, patience time.Duration, w witness) {
	var err error
	var volts float64
	dead := within(patience, func() bool {
		var r instruments.Reading
		r, err = meter.Measure(ctx)
		volts = math.Abs(float64(r.Volts))
		return err != nil || volts < float64(o.end.Limits.SafeVolts)
	})
	switch {
	case w.failed(err):
	case dead:
		w.passf("%.1f V on %s", volts, where)
	default:
		w.failf("%.0f V on %s, above safe_voltage (%.0f V); do not touch them, and switch off or unplug what feeds them", volts, where, o.end.Limits.SafeVolts)
	}
}
