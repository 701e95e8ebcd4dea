package slac

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"

	"v2gbench/plc/homeplug"
	"v2gbench/plc/modem"
)

// ChargerConfig is Config and what only a charger decides.
type ChargerConfig struct {
	Config
	// ReceiveLoss is the loss between the socket and the modem, which is taken off what the modem measures.
	ReceiveLoss homeplug.Decibels
	// StandIn is the attenuation reported when the modem hears sounds but measures nothing, 9 dB by default. Every
	// vehicle in earshot is told the same, so such a modem suits only a bench with one cable.
	StandIn homeplug.Decibels
	// InStateC reports at once whether the pilot is in state C or D. Without it validation is declined.
	InStateC func() bool
}

// A Charger is the side that measures and hands out the key. It serves several vehicles' runs at once.
type Charger struct {
	station
	config    ChargerConfig
	committed atomic.Bool

	listening bool // for new runs
	runs      []*run
	started   int
	offer     *run // whose vehicle has the key
	worst     *Error
}

// NewCharger returns the charger's side on a modem.
func NewCharger(m *modem.Modem, config ChargerConfig) *Charger {
	config.StandIn = cmp.Or(config.StandIn, 9)
	c := &Charger{config: config}
	c.station = newStation(m, modem.Charger, config.Config, c)
	return c
}

// Match implements Side. It takes new runs for Timers.Init, and returns the failure that got furthest.
func (c *Charger) Match(ctx context.Context) (Link, error) {
	if c.key == (homeplug.Key{}) {
		if _, err := c.Prepare(ctx); err != nil {
			return Link{}, err
		}
	}
	c.committed.Store(false)
	c.runs, c.started = nil, 0
	return c.match(ctx, c.Timers.Init)
}

// Commit says that V2G traffic has begun. Until then Watch lets the vehicle match again, as some do. It may be called
// from any goroutine.
func (c *Charger) Commit() { c.committed.Store(true) }

// Watch implements Side.
func (c *Charger) Watch(ctx context.Context) error {
	for {
		lost := c.watch(ctx)
		if _, peers := errors.AsType[*Error](lost); !peers || c.committed.Load() {
			return lost
		}
		_, err := c.match(ctx, c.Timers.Resetup)
		if failed, ok := errors.AsType[*Error](err); ok && failed.Step == StepParameters {
			return lost
		}
		if err != nil {
			return err
		}
	}
}

func (c *Charger) match(ctx context.Context, patience time.Duration) (Link, error) {
	deadline := time.Now().Add(patience)
	if c.worst = nil; c.offer != nil && c.find(c.offer.link.Peer) != c.offer {
		c.offer = nil
	}
	defer func() { c.listening = false }()
	for {
		c.listening = time.Now().Before(deadline)
		if !c.listening && len(c.runs) == 0 {
			nobody := failure(StepParameters, homeplug.MAC{}, "no vehicle sent CM_SLAC_PARM.REQ in %v", patience)
			return Link{}, c.blame(ctx, cmp.Or(c.worst, nobody))
		}
		if err := c.pause(ctx, c.Timers.JoinPoll); err != nil {
			return Link{}, err
		}
		if c.offer == nil {
			continue
		}
		up, assumed, err := c.poll(ctx)
		if err != nil {
			return Link{}, err
		}
		if up {
			link := c.offer.link
			link.Assumed, link.Runs = assumed, c.started
			c.listening, c.runs = false, []*run{c.offer}
			c.offer.enter(joined, time.Now().Add(c.Timers.Sequence))
			c.setLink(true)
			return link, c.exchangeMaps(ctx)
		}
	}
}
