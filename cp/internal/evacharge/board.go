// Package evacharge drives the pilot co-processor of an EVAcharge SE, on either side of the cable, over its UART or a
// raw TCP bridge to that. It has been run against the Emulator here, and not yet against the real board.
package evacharge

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
const Line = "57600 8N1"

// Config says how a board is reached and wired.
type Config struct {
	Port cp.Port
	cp.Wiring
	// Timeout is how long a reply may take; a request is tried twice. 0 stands for 100 ms.
	Timeout time.Duration
}

// Board is what the two sides have in common.
type Board struct {
	config   Config
	line     *link.Line
	caps     cp.Capabilities
	extended bool

	turn    link.Turn // guards the fields below
	request []byte
	inStep  bool // no reply to an earlier request can still come
	setUp   bool // the board has not restarted since it was given its role
	lost    bool // it has, and its outputs have not been set since
	state   cp.State
	plug    cp.Ohms
	plugAt  time.Time
}

var errRestarted = fmt.Errorf("%w: the board restarted and lost its settings; check its power supply", cp.ErrGone)

func open(ctx context.Context, config Config) (*Board, error) {
	config.Timeout = cmp.Or(config.Timeout, 100*time.Millisecond)
	b := &Board{config: config, line: link.NewLine(config.Port, split), turn: link.NewTurn(), inStep: true}
	if err := b.identify(ctx); err != nil {
		return nil, errors.Join(err, b.Close())
	}
	return b, nil
}

func (b *Board) identify(ctx context.Context) error {
	version, err := b.ask(ctx, test)
	if err != nil {
		return err
	}
	b.caps = cp.Capabilities{
		Device:   fmt.Sprintf("EVAcharge SE, hardware %d, firmware %d", version[1], version[0]),
		Measures: cp.Levels | cp.Duty | cp.Frequency | cp.Diode,
		// No accuracy is published: these are five counts, and two, of what the board reports.
		VoltsTolerance: 0.15, DutyTolerance: 0.2, FrequencyTolerance: 2,
		Poll: 10 * time.Millisecond, Uncertainty: 12 * time.Millisecond,
	}
	if build, err := b.ask(ctx, testExtended); err == nil {
		b.extended = true
		b.caps.Device += fmt.Sprintf(" build %d", int(build[0])|int(build[1])<<8)
	} else if !errors.Is(err, errUnknownService) {
		return err
	}
	// Another program may have left periodic data on.
	if _, err := b.ask(ctx, periodic, 0); err != nil && !errors.Is(err, errUnknownService) {
		return err
	}
	return nil
}

// Capabilities implements cp.FrontEnd.
func (b *Board) Capabilities() cp.Capabilities { return b.caps }

// Close implements cp.FrontEnd.
func (b *Board) Close() error { return b.line.Close() }

// ask sends a request and returns the reply's payload, which is valid until the next.
func (b *Board) ask(ctx context.Context, s service, payload ...byte) ([]byte, error) {
	var reply []byte
	var err error
	for range 2 {
		if reply, err = b.attempt(ctx, s, payload); err == nil {
			return reply, nil
		} else if errors.Is(err, cp.ErrRefused) {
			break
		}
		b.inStep = false
		b.line.Discard()
		if ctx.Err() != nil {
			break
		}
	}
	if errors.Is(err, cp.ErrNoReply) {
		err = fmt.Errorf("%w in %v; check that the port runs at %s, that no other program reads it, and that a TCP bridge is raw (no crlf option)",
			err, b.config.Timeout, Line)
	}
	return nil, b.fail(s, err)
}

func (b *Board) fail(s service, err error) error {
	return fmt.Errorf("EVAcharge SE %s: %s: %w", b.config.Port.Name, services[s].name, err)
}

// attempt first asks for the version if an earlier reply may still be on its way. Replies come in order, so a late
// one is then never taken for the next.
func (b *Board) attempt(ctx context.Context, s service, payload []byte) ([]byte, error) {
	b.request = b.request[:0]
	marked := !b.inStep && s != test
	if marked {
		b.request = appendFrame(b.request, test)
		if err := b.line.Send(ctx, b.request); err != nil {
			return nil, err
		}
		if _, err := b.await(test, b.config.Timeout); err != nil {
			return nil, err
		}
	}
	b.inStep = true
	b.request = appendFrame(b.request[:0], s, payload...)
	if err := b.line.Send(ctx, b.request); err != nil {
		return nil, err
	}
	return b.await(s, b.config.Timeout)
}

func (b *Board) await(s service, timeout time.Duration) ([]byte, error) {
	for deadline := time.Now().Add(timeout); ; {
		frame, err := b.line.Next(deadline)
		if err != nil {
			return nil, err
		}
		if got, _ := parse(frame); got == reset|replyBit {
			b.setUp, b.lost = false, true
		}
		if payload, matches, err := match(s, frame); matches {
			return payload, err
		} else if time.Now().After(deadline) {
			return nil, cp.ErrNoReply
		}
	}
}

// set sends a request whose reply must be the given byte.
func (b *Board) set(ctx context.Context, s service, want byte, payload ...byte) error {
	reply, err := b.ask(ctx, s, payload...)
	if err == nil && reply[0] != want {
		err = b.fail(s, fmt.Errorf("%w: the board answered %d to % X, and not %d", cp.ErrRefused, reply[0], payload, want))
	}
	return err
}

// one takes the turn for a single request, and returns the first byte of the reply.
func (b *Board) one(ctx context.Context, s service, payload ...byte) (byte, error) {
	if err := b.turn.Take(ctx); err != nil {
		return 0, err
	}
	defer b.turn.Give()
	reply, err := b.ask(ctx, s, payload...)
	if err != nil {
		return 0, err
	}
	return reply[0], nil
}

// LockState is the position of a connector lock.
type LockState uint8

// The positions.
const (
	Unlocked LockState = iota
	Locked
	NoLock // no motor is connected
)

const motorTime = 500 * time.Millisecond

// SetLock moves lock 1 or 2, and returns once it has been seen to arrive. The pilot can be read meanwhile.
func (b *Board) SetLock(ctx context.Context, number int, locked bool) error {
	want := LockState(bit(locked))
	if _, err := b.lock(ctx, number, byte(want)); err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(motorTime + 50*time.Millisecond):
	}
	got, err := b.Lock(ctx, number)
	if err != nil || got == want {
		return err
	}
	why := "the lock did not arrive; check that the plug is fully in"
	if got == NoLock {
		why = "no lock is connected"
	} else if fault, err := b.one(ctx, motorFault); err == nil && fault != 0 {
		why = "the motor driver reports a fault; check the motor's wiring"
	}
	return b.fail(lock1+service(number-1), fmt.Errorf("%w: %s", cp.ErrRefused, why))
}

// Lock returns the position of lock 1 or 2.
func (b *Board) Lock(ctx context.Context, number int) (LockState, error) {
	return b.lock(ctx, number, query)
}

func (b *Board) lock(ctx context.Context, number int, command byte) (LockState, error) {
	if number != 1 && number != 2 {
		return NoLock, fmt.Errorf("%s: lock %d is %w: the locks are 1 and 2", b.caps.Device, number, cp.ErrUnsupported)
	}
	state, err := b.one(ctx, lock1+service(number-1), command)
	return min(LockState(state), NoLock), err
}

// PressPairingButton presses the modem's pairing button, with a delay of 1 to 255 ms.
func (b *Board) PressPairingButton(ctx context.Context, delay time.Duration) error {
	if delay < time.Millisecond || delay > 255*time.Millisecond {
		return b.fail(pairingButton, fmt.Errorf("a delay of %v is %w: the range is 1 to 255 ms", delay, cp.ErrUnsupported))
	}
	if err := b.turn.Take(ctx); err != nil {
		return err
	}
	defer b.turn.Give()
	return b.set(ctx, pairingButton, 0, byte(delay.Milliseconds()))
}

// Reset restarts the co-processor and waits for it. Call Halt afterwards, which gives it its role again.
func (b *Board) Reset(ctx context.Context) error {
	if err := b.turn.Take(ctx); err != nil {
		return err
	}
	defer b.turn.Give()
	err := b.line.Send(ctx, appendFrame(nil, reset))
	if err == nil {
		_, err = b.await(reset, 2*time.Second)
	}
	if err != nil {
		return b.fail(reset, err)
	}
	return nil
}

func bit(on bool) byte {
	if on {
		return 1
	}
	return 0
}
