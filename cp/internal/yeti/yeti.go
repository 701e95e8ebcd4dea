// Package yeti drives a Pionix Yeti board: with its usual firmware as a charger, with its EV firmware as a vehicle.
// It has been run against the Emulator here, and not yet against the real board.
package yeti

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"v2gbench/cp"
	"v2gbench/cp/internal/link"
)

// Line is the UART's settings.
const Line = "115200 8N1"

// Config says how a board is reached, and what its maker does not document.
type Config struct {
	Port cp.Port
	// VoltsPerUnit is the unit of the board's CP levels. While it is 0 they are not reported, so that no device is
	// judged by a guess; find it by comparing with an oscilloscope.
	VoltsPerUnit cp.Volts
	// DutyPerUnit is the unit of the duty that the EV firmware reports. 0 stands for 100 %: a fraction.
	DutyPerUnit cp.Percent
	// Latency is the longest that the board takes to report a change. 0 stands for 50 ms as a charger, and for
	// 120 ms as a vehicle, which learns the duty from periodic measurements.
	Latency time.Duration
}

// board is what the two firmwares have in common. The stream's lock guards the last group of fields.
type board struct {
	config Config
	caps   cp.Capabilities
	stream *link.Stream

	booted    bool // it has answered the reset
	restarted bool // it has done so again, unasked, and its outputs have not been set since
	relay     bool
	high, low cp.Volts
	levels    bool
}

var errRestarted = fmt.Errorf("%w: the board restarted and lost its settings; check its power supply", cp.ErrGone)

// start resets the board, since it reports only changes and a reset makes it report everything.
func (b *board) start(ctx context.Context, t link.Talker, reset []byte) (err error) {
	t.Name = "Yeti " + b.config.Port.Name
	t.Advice = fmt.Sprintf("check that the port runs at %s, that EVerest is not running, and that this is a %s", Line, b.caps.Device)
	t.Split, t.Period, t.Silence, t.Latency = split, time.Second, 5*time.Second, b.config.Latency
	b.caps.Poll, b.caps.Uncertainty = 10*time.Millisecond, t.Latency/2
	if b.config.VoltsPerUnit != 0 {
		b.caps.Measures, b.caps.VoltsTolerance = b.caps.Measures|cp.Levels, 0.3
	}
	if b.stream, err = link.NewStream(ctx, b.config.Port, t); err != nil {
		return err
	}
	// The first zero ends whatever half a packet the board may hold.
	if err = b.stream.Send(ctx, func() []byte { return append([]byte{0}, pack(reset)...) }); err == nil {
		err = b.stream.Await(ctx, 3*time.Second, func() bool { return b.booted })
	}
	if err != nil {
		return errors.Join(err, b.Close())
	}
	return nil
}

// settle halts a board that has just started, and waits until it has reported the pilot.
func (b *board) settle(ctx context.Context, halt func(context.Context) error, reported func() bool) error {
	err := halt(ctx)
	if err == nil {
		err = b.stream.Await(ctx, 2*time.Second, reported)
	}
	if err != nil {
		return errors.Join(err, b.Close())
	}
	return nil
}

func (b *board) heardReset() { b.booted, b.restarted = true, b.booted }

func (b *board) heardLevels(high, low field) {
	unit := b.config.VoltsPerUnit
	b.high, b.low, b.levels = cp.Volts(high.real())*unit, cp.Volts(low.real())*unit, unit != 0
}

// complete adds the levels, unless they are older than the state that they would be held against.
func (b *board) complete(r cp.Reading) (cp.Reading, error) {
	if b.restarted {
		return cp.Reading{}, errRestarted
	}
	if b.levels && cp.StateOf(b.high, r.State) == r.State && r.PWM == (b.high-b.low > 2) {
		r.High, r.Low, r.Measured = b.high, b.low, r.Measured|cp.Levels
	}
	return r, nil
}

func (b *board) send(ctx context.Context, note func(), messages ...[]byte) error {
	return b.stream.Command(ctx, func() (packets []byte) {
		note()
		for _, m := range messages {
			packets = append(packets, pack(m)...)
		}
		return packets
	})
}

// Capabilities implements cp.FrontEnd.
func (b *board) Capabilities() cp.Capabilities { return b.caps }

// Read implements cp.FrontEnd.
func (b *board) Read(context.Context) (cp.Reading, error) { return b.stream.Read() }

// Changed implements cp.Notifier.
func (b *board) Changed() <-chan struct{} { return b.stream.Changed() }

// Close implements cp.FrontEnd.
func (b *board) Close() error { return b.stream.Close() }

// RelayClosed returns what the board last said of its own relay.
func (b *board) RelayClosed() bool { return b.stream.Locked(func() bool { return b.relay }) }

func stateOf(code uint64) cp.State {
	if code < uint64(len(states)) {
		return states[code]
	}
	return cp.Invalid
}

// Charger is a board with the charger firmware.
type Charger struct {
	board
	pwm, diodeFault, locked bool
	state                   cp.State
	proximity               cp.Proximity
	cable                   cp.Amps
}

// OpenCharger resets the board, opens its relay and puts out a steady +12 V.
func OpenCharger(ctx context.Context, config Config) (*Charger, error) {
	config.Latency = cmp.Or(config.Latency, 50*time.Millisecond)
	c := &Charger{board: board{config: config}}
	c.caps = cp.Capabilities{Device: "Pionix Yeti with the charger firmware", StateF: true, Measures: cp.Diode}
	keepAlive := pack(nested(toChargerKeepAlive))
	talker := link.Talker{Tick: func() []byte { return keepAlive }, Heard: c.heard, Report: c.report}
	if err := c.start(ctx, talker, boolean(toChargerReset, true)); err != nil {
		return nil, err
	}
	if err := c.settle(ctx, c.Halt, func() bool { return c.state != "" }); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *Charger) heard(message []byte) {
	switch f, _ := next(message); f.number {
	case fromChargerReset:
		c.heardReset()
		c.state = ""
	case fromChargerState:
		c.state = stateOf(f.value)
	case fromChargerRelay:
		c.relay = f.value != 0
	case fromChargerErrors:
		c.diodeFault = f.get(1).value != 0
	case fromChargerTelemetry:
		c.heardLevels(f.get(1), f.get(2))
	case fromChargerLock:
		c.locked = f.value == 2
	case fromChargerPP:
		c.proximity, c.cable = cp.ProximityInvalid, 0
		if f.value == 0 {
			c.proximity = cp.Unplugged
		} else if f.value < uint64(len(cables)) {
			c.proximity, c.cable = cp.Plugged, cables[f.value]
		}
	}
}

func (c *Charger) report() (cp.Reading, error) {
	r := cp.Reading{State: c.state, PWM: c.pwm && c.state != cp.E && c.state != cp.F, Proximity: c.proximity, Cable: c.cable}
	if r.PWM && r.State.Connected() {
		r.DiodeFault, r.Measured = c.diodeFault, cp.Diode
	}
	return c.complete(r)
}

// SetOutput implements cp.Charger.
func (c *Charger) SetOutput(ctx context.Context, o cp.Output) error {
	if err := c.caps.CheckOutput(o); err != nil {
		return err
	}
	return c.send(ctx, func() { c.pwm, c.restarted = o.PWM(), false }, integer(toChargerDuty, uint64(o.Duty*100+1e-6)))
}

// SetPlug implements cp.Charger. The board cannot.
func (c *Charger) SetPlug(_ context.Context, r cp.Ohms) error { return c.caps.CheckPlug(r) }

// Halt implements cp.FrontEnd. It also opens the board's relay.
func (c *Charger) Halt(ctx context.Context) error {
	return c.send(ctx, func() { c.pwm, c.restarted = false, false }, boolean(toChargerAllowPower, false), integer(toChargerDuty, 10000))
}

// AllowPower lets the board close its relay while the pilot is in state C. It stays closed if the host dies.
func (c *Charger) AllowPower(ctx context.Context, allow bool) error {
	return c.send(ctx, func() {}, boolean(toChargerAllowPower, allow))
}

// SetLock moves the connector lock, and returns once the board says that it has arrived.
func (c *Charger) SetLock(ctx context.Context, locked bool) error {
	if err := c.send(ctx, func() {}, boolean(toChargerLock, locked)); err != nil {
		return err
	}
	err := c.stream.Await(ctx, 3*time.Second, func() bool { return c.locked == locked })
	if errors.Is(err, cp.ErrNoReply) {
		return c.stream.Named(fmt.Errorf("%w: the lock did not arrive in 3s; check that the plug is fully in", cp.ErrRefused))
	}
	return err
}
