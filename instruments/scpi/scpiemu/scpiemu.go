// Package scpiemu emulates SCPI loads and supplies, with the habits of each family.
// It shares nothing with the driver's tables, so that a slip in either shows up.
package scpiemu

import (
	"bufio"
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"v2gbench/instruments"
	"v2gbench/instruments/emulator"
)

// Terminals is the circuit to which an instrument is wired. Its methods run with the instrument locked, so they must
// neither block nor call it.
type Terminals interface {
	// Drive is called whenever the power stage changes what it does. Power limits are already in the currents.
	Drive(instruments.SetPoint)
	// Sense returns the voltage at the terminals, and the current: positive when the instrument gives.
	Sense() (instruments.Volts, instruments.Amps)
}

// Alarm is a reason for an instrument to switch itself off.
type Alarm uint8

// The alarms.
const (
	Overvoltage Alarm = iota
	Overcurrent
	Overtemperature
	starved // of messages, so that the watchdog acted
	alarms
)

// Instrument is an emulated load or supply. Its Port carries its link and the faults of that.
type Instrument struct {
	*emulator.Port
	family    *family
	terminals Terminals
	rated     instruments.Limits

	mu sync.Mutex
	state
	commands map[string]command
	driven   instruments.SetPoint
	dog      *time.Timer
	fed      time.Time
	settings int // received, for the family that drops some
}

// state is what a power cut loses.
type state struct {
	on, remote, locked        bool
	otherMode                 bool // it regulates something else than the bench needs
	volts, giveAmps, drawAmps float64
	giveWatts, drawWatts      float64
	tripVolts, tripAmps       float64
	ampRange, voltRange       float64
	watching, offAfterRemote  bool
	patience                  float64 // of the watchdog, in seconds
	raised                    [alarms]bool
	errors                    []failure
}

// familyNames lists the families that New knows.
func familyNames() []string { return slices.Sorted(maps.Keys(families)) }

// New returns an instrument that has just been switched on. It has the given ratings as far as the family's models
// vary freely (EA, Delta, ITECH, Chroma); a zero field gives that of a typical model. Close it when done.
func New(name string, rated instruments.Limits, terminals Terminals) (*Instrument, error) {
	f := families[strings.ToLower(name)]
	if f == nil {
		return nil, fmt.Errorf("no emulator for the SCPI family %q; there are %s", name, strings.Join(familyNames(), ", "))
	}
	if f.fixed {
		rated = f.rated
	}
	in := &Instrument{family: f, terminals: terminals, commands: map[string]command{}}
	in.rated = instruments.Limits{
		Volts: cmp.Or(rated.Volts, f.rated.Volts), Amps: cmp.Or(rated.Amps, f.rated.Amps), Watts: cmp.Or(rated.Watts, f.rated.Watts),
	}
	in.powerUp()
	in.define()
	in.Port = emulator.New(emulator.Protocol{Split: f.split(), Answer: in.answer, Gap: f.gap, Idle: f.idle, Stop: in.stop})
	return in, nil
}

func (f *family) split() bufio.SplitFunc {
	return func(data []byte, _ bool) (int, []byte, error) {
		n, line, err := bufio.ScanLines(data, false)
		if f.crlf && n == len(line)+1 {
			line = line[:0] // a bare LF ends nothing that it understands
		}
		return n, line, err
	}
}

func (in *Instrument) powerUp() {
	v, a, w := in.limits()
	in.state = state{tripVolts: 1.1 * v, tripAmps: 1.1 * a, ampRange: a, voltRange: v, giveWatts: w, drawWatts: w, patience: 5}
	if in.family.powerUp != nil {
		in.family.powerUp(&in.state)
	}
}

func (in *Instrument) limits() (volts, amps, watts float64) {
	return float64(in.rated.Volts), float64(in.rated.Amps), float64(in.rated.Watts)
}

// change runs f as something that happens to the instrument from outside.
func (in *Instrument) change(f func()) {
	in.mu.Lock()
	defer in.mu.Unlock()
	f()
	in.drive()
}

// Trip raises an alarm, which stops the power stage.
func (in *Instrument) Trip(a Alarm) { in.change(func() { in.trip(a) }) }

// PowerCycle loses all settings and switches the output off.
func (in *Instrument) PowerCycle() { in.change(in.powerUp) }

// LockPanel blocks remote control at the panel, or allows it again. Queries still work.
func (in *Instrument) LockPanel(locked bool) {
	in.change(func() { in.locked, in.remote = locked, in.remote && !locked })
}

func (in *Instrument) stop() {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.watching = false; in.dog != nil {
		in.dog.Stop()
	}
}

func (in *Instrument) trip(a Alarm) {
	in.raised[a] = true
	in.on = in.on && in.family.readsOnWhenTripped
}

func (in *Instrument) tripped() bool { return slices.Contains(in.raised[:], true) }

func (in *Instrument) answer(request []byte) []byte {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.on {
		// The margin stands for the protection's delay, which lets a stage sit at its limit.
		switch v, a := in.terminals.Sense(); {
		case float64(v) > in.tripVolts*1.001:
			in.trip(Overvoltage)
		case math.Abs(float64(a)) > in.tripAmps*1.001:
			in.trip(Overcurrent)
		}
		in.drive()
	}
	var replies []string
	for text := range strings.SplitSeq(string(request), ";") {
		if reply := in.execute(text); reply != "" {
			replies = append(replies, reply)
		}
	}
	in.feed()
	in.drive()
	if replies == nil {
		return nil
	}
	return []byte(strings.Join(replies, ";") + cmp.Or(in.family.ending, "\n"))
}

func (in *Instrument) timeout() time.Duration {
	return time.Duration(in.patience * float64(time.Second))
}

func (in *Instrument) feed() {
	switch in.fed = time.Now(); {
	case !in.watching:
	case in.dog == nil:
		in.dog = time.AfterFunc(in.timeout(), func() { in.change(in.starve) })
	default:
		in.dog.Reset(in.timeout())
	}
}

func (in *Instrument) starve() {
	switch {
	case !in.watching || time.Since(in.fed) < in.timeout():
	case in.family.starve != nil:
		in.family.starve(&in.state)
	default:
		in.trip(starved)
	}
}

func (in *Instrument) drive() {
	var p instruments.SetPoint
	if f := in.family; in.on && !in.tripped() {
		sensed, _ := in.terminals.Sense()
		at := max(float64(sensed), 1)
		give, draw := min(in.giveAmps, in.giveWatts/at), min(in.drawAmps, in.drawWatts/at, in.ampRange)
		if in.otherMode {
			give, draw = 0, 0
		}
		switch {
		case f.sinks && (!f.sources || in.volts == 0 && draw > 0):
			p = instruments.SetPoint{Mode: instruments.Sink, SinkAmps: instruments.Amps(draw)}
		case f.sinks && draw > 0:
			p = instruments.SetPoint{Mode: instruments.Battery, SinkAmps: instruments.Amps(draw)}
		default:
			p.Mode = instruments.Source
		}
		if p.Mode != instruments.Sink {
			p.Volts, p.SourceAmps = instruments.Volts(in.volts), instruments.Amps(give)
		}
	}
	if p != in.driven {
		in.driven = p
		in.terminals.Drive(p)
	}
}
