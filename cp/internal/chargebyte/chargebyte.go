// Package chargebyte drives the safety controller of a chargebyte Charge SOM (CCS) or Charge Control Y (MCS), on the
// charger's side. It has been run against the Emulator here, and not yet against the real board.
package chargebyte

import (
	"context"
	"errors"
	"fmt"
	"time"

	"v2gbench/cp"
	"v2gbench/cp/internal/link"
)

// Line is the UART's settings.
const Line = "115200 8N1"

const (
	period   = 100 * time.Millisecond
	bootTime = 300 * time.Millisecond
	latency  = period + 10*time.Millisecond
)

// Config says how a board is reached.
type Config struct {
	Port cp.Port
	MCS  bool
	// Reset pulses the controller's reset line. Any fault, a host that has exited included, latches a safe state that
	// nothing else clears. If Reset is set, OpenCharger and Halt use it when they find that state.
	Reset func(context.Context) error
}

// Charger is a board. It sends the frame that the board expects every 100 ms until it is closed.
type Charger struct {
	config Config
	caps   cp.Capabilities
	stream *link.Stream

	// The stream's lock guards these.
	output    cp.Output
	status    status
	heard     bool
	resetting bool
	version   string
}

// OpenCharger identifies the board and puts out a steady +12 V or, with MCS, "not ready".
func OpenCharger(ctx context.Context, config Config) (*Charger, error) {
	c := &Charger{config: config, output: cp.Steady}
	c.caps = cp.Capabilities{
		Device: "chargebyte Charge Control Y", MCS: config.MCS, StateF: true,
		Poll: 10 * time.Millisecond, Uncertainty: latency / 2,
	}
	if !config.MCS {
		c.caps.Device, c.caps.StateE, c.caps.Measures = "chargebyte Charge SOM", true, cp.Diode
	}
	var err error
	c.stream, err = link.NewStream(ctx, config.Port, link.Talker{
		Name: c.caps.Device + " " + config.Port.Name,
		Advice: "check that the port runs at " + Line + ", that EVerest is not running, that the controller is out of reset, " +
			"and that the rig says MCS only for a Charge Control Y",
		Split: split, Period: period, Silence: 10 * period, Latency: latency,
		Tick: c.control, Heard: c.hear, Report: c.report,
	})
	if err != nil {
		return nil, err
	}
	if err := c.start(ctx); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Charger) start(ctx context.Context) error {
	if err := c.stream.Await(ctx, 2*time.Second, c.reported); err != nil {
		return err
	}
	if err := c.Halt(ctx); err != nil {
		return err
	}
	if err := c.latched(); err != nil {
		return err
	}
	if err := c.stream.Send(ctx, func() []byte { return frame(inquiry, wanted.with(versionID)) }); err != nil {
		return err
	}
	return c.stream.Await(ctx, time.Second, func() bool {
		c.caps.Device += c.version
		return c.version != ""
	})
}

func (c *Charger) reported() bool { return c.heard && c.status.reading().State != "" }

func (c *Charger) control() []byte {
	switch o := c.output; {
	case !c.config.MCS:
		return frame(controlCCS, pwmOn.when(!o.Off)|duty.with(uint64(o.Duty*10+1e-6)))
	case o.PWM():
		return frame(controlMCS, readiness.with(ready))
	case o.Duty == 0:
		return frame(controlMCS, readiness.with(emergencyStop))
	}
	return frame(controlMCS, readiness.with(notReady))
}

func (c *Charger) hear(frame []byte) {
	switch id, data := parse(frame); {
	case id == stateMCS && c.config.MCS, id == stateCCS && !c.config.MCS:
		c.status, c.heard = status{c.config.MCS, data}, true
	case id == versionID:
		c.version = fmt.Sprintf(", firmware %d.%d.%d", major.of(data), minor.of(data), release.of(data))
	}
}

// report goes on when the other end caused a safe state: the record needs to show what that end did.
func (c *Charger) report() (cp.Reading, error) {
	if why, byCable := c.status.stopped(); why != "" && !byCable && !c.resetting {
		return cp.Reading{}, safeState(why)
	}
	return c.status.reading(), nil
}

func safeState(why string) error {
	return fmt.Errorf("%w: the controller is in its safe state after %s; only a reset or a power cycle clears that", cp.ErrRefused, why)
}

func (c *Charger) latched() error {
	var why string
	if c.stream.Locked(func() bool { why, _ = c.status.stopped(); return why != "" }) {
		return c.stream.Named(safeState(why))
	}
	return nil
}

// Capabilities implements cp.FrontEnd.
func (c *Charger) Capabilities() cp.Capabilities { return c.caps }

// Read implements cp.FrontEnd.
func (c *Charger) Read(context.Context) (cp.Reading, error) { return c.stream.Read() }

// Changed implements cp.Notifier.
func (c *Charger) Changed() <-chan struct{} { return c.stream.Changed() }

// Close implements cp.FrontEnd. The board then finds its host silent and goes to its safe state.
func (c *Charger) Close() error { return c.stream.Close() }

// SetPlug implements cp.Charger. The board cannot.
func (c *Charger) SetPlug(_ context.Context, r cp.Ohms) error { return c.caps.CheckPlug(r) }

// SetOutput implements cp.Charger. In the safe state it refuses to offer a charge.
func (c *Charger) SetOutput(ctx context.Context, o cp.Output) error {
	if err := c.caps.CheckOutput(o); err != nil {
		return err
	}
	if err := c.latched(); err != nil && o.PWM() {
		return err
	}
	return c.stream.Command(ctx, func() []byte {
		c.output = o
		return c.control()
	})
}

// Halt implements cp.FrontEnd. If it must reset the controller, it takes half a second.
func (c *Charger) Halt(ctx context.Context) error {
	if err := c.SetOutput(ctx, cp.Steady); err != nil || c.config.Reset == nil || c.latched() == nil {
		return err
	}
	c.stream.Locked(func() bool { c.resetting = true; return true })
	defer c.stream.Locked(func() bool { c.resetting = false; return true })
	if err := c.config.Reset(ctx); err != nil {
		return c.stream.Named(fmt.Errorf("resetting the controller: %w", err))
	}
	err := c.stream.Await(ctx, bootTime+10*period, func() bool {
		why, _ := c.status.stopped()
		return why == "" && c.reported()
	})
	if errors.Is(err, cp.ErrNoReply) {
		return c.latched() // the fault is still there
	}
	return err
}
