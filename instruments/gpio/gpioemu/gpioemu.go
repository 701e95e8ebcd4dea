// Package gpioemu emulates a board's pins and what is wired to them: relays, contacts and a monostable.
// As on a Raspberry Pi, an output stays at its last level when it is released.
package gpioemu

import (
	"errors"
	"sync"
	"time"

	periph "periph.io/x/conn/v3/gpio"

	"v2gbench/instruments/gpio"
)

// Board is a gpio.Board that has the pins that were wired on it. Its zero value is ready for use.
// Callbacks run with the board locked, so they must neither block nor call it.
type Board struct {
	mu     sync.Mutex
	lines  map[string]*line
	broken bool
}

type line struct {
	level  periph.Level
	holder *claim
	moved  func(periph.Level)  // outputs
	sensed func() periph.Level // inputs
	timer  *time.Timer         // monostables
}

var _ gpio.Board = (*Board)(nil)

// Relay wires a relay, at rest, to a pin. It calls switched on every change.
func (b *Board) Relay(pin gpio.Pin, switched func(on bool)) {
	rest := periph.Level(pin.ActiveLow)
	b.wire(pin.Name, &line{level: rest, moved: func(l periph.Level) { switched(l != rest) }})
}

// Contact wires a contact to a pin. It calls active on every read.
func (b *Board) Contact(pin gpio.Pin, active func() bool) {
	b.wire(pin.Name, &line{sensed: func() periph.Level { return active() != pin.ActiveLow }})
}

// Monostable wires a retriggerable monostable to a pin. Its output is on for the given time after each edge from rest
// to active, and it calls switched on every change.
func (b *Board) Monostable(pin gpio.Pin, hold time.Duration, switched func(on bool)) {
	rest := periph.Level(pin.ActiveLow)
	l := &line{level: rest}
	var on bool
	var until time.Time
	expire := func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		if on && !time.Now().Before(until) {
			on = false
			switched(false)
		}
	}
	l.moved = func(level periph.Level) {
		if level == rest {
			return
		}
		until = time.Now().Add(hold)
		if l.timer == nil {
			l.timer = time.AfterFunc(hold, expire)
		}
		l.timer.Reset(hold)
		if !on {
			on = true
			switched(true)
		}
	}
	b.wire(pin.Name, l)
}

func (b *Board) wire(name string, l *line) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.lines == nil {
		b.lines = map[string]*line{}
	}
	b.lines[name] = l
}

// SetBroken makes every read and write fail, or work again. The levels stay as they are.
func (b *Board) SetBroken(broken bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.broken = broken
}

// Abandon releases every pin at its present level, as the death of a process does.
func (b *Board) Abandon() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, l := range b.lines {
		l.holder = nil
	}
}

// Close stops the monostables' timers.
func (b *Board) Close() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, l := range b.lines {
		if l.timer != nil {
			l.timer.Stop()
		}
	}
	return nil
}

// Output implements gpio.Board.
func (b *Board) Output(name string, initial periph.Level) (gpio.OutputPin, error) {
	c, err := b.claim(name)
	if err != nil {
		return nil, err
	}
	if err := c.Out(initial); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Input implements gpio.Board.
func (b *Board) Input(name string, pull periph.Pull) (gpio.InputPin, error) {
	c, err := b.claim(name)
	if err != nil {
		return nil, err
	}
	c.floating = pull == periph.PullUp
	return c, nil
}

func (b *Board) claim(name string) (*claim, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	l := b.lines[name]
	switch {
	case l == nil:
		return nil, errors.New("no such pin on the emulated board")
	case l.holder != nil:
		return nil, errors.New("the pin is in use")
	}
	l.holder = &claim{board: b, line: l}
	return l.holder, nil
}

type claim struct {
	board    *Board
	line     *line
	floating periph.Level
}

var errIO = errors.New("the emulated pin does not respond")

func (c *claim) Out(level periph.Level) error {
	c.board.mu.Lock()
	defer c.board.mu.Unlock()
	if c.board.broken || c.line.holder != c {
		return errIO
	}
	if c.line.level != level && c.line.moved != nil {
		c.line.level = level
		c.line.moved(level)
	}
	return nil
}

func (c *claim) Read() (periph.Level, error) {
	c.board.mu.Lock()
	defer c.board.mu.Unlock()
	switch {
	case c.board.broken || c.line.holder != c:
		return periph.Low, errIO
	case c.line.sensed == nil:
		return c.floating, nil
	}
	return c.line.sensed(), nil
}

func (c *claim) Close() error {
	c.board.mu.Lock()
	defer c.board.mu.Unlock()
	if c.line.holder == c {
		c.line.holder = nil
	}
	return nil
}
