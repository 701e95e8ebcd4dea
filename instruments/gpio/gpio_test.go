package gpio_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/instruments"
	"v2gbench/instruments/gpio"
	"v2gbench/instruments/gpio/gpioemu"
)

var high, low = gpio.Pin{Name: "GPIO17"}, gpio.Pin{Name: "GPIO27", ActiveLow: true}

func is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func TestRelays(t *testing.T) {
	ctx := t.Context()
	var board gpioemu.Board
	var moves []string
	for _, pin := range []gpio.Pin{high, low} {
		board.Relay(pin, func(on bool) { moves = append(moves, fmt.Sprint(pin.Name, " ", on)) })
	}
	moved := func(want ...string) {
		t.Helper()
		if !slices.Equal(moves, want) {
			t.Fatalf("got %q, want %q", moves, want)
		}
		moves = nil
	}
	r, err := gpio.OpenRelays(&board, high, low)
	is(t, err, nil)
	moved()
	is(t, errors.Join(r.Set(ctx, 1, true), r.Set(ctx, 2, true), r.Halt(ctx), r.Set(ctx, 2, true)), nil)
	moved("GPIO17 true", "GPIO27 true", "GPIO17 false", "GPIO27 false", "GPIO27 true")
	is(t, r.Set(ctx, 3, true), instruments.ErrUnsupported)
	ended, end := context.WithCancel(ctx)
	end()
	is(t, r.Set(ended, 1, true), context.Canceled)
	board.SetBroken(true)
	is(t, r.Halt(ctx), instruments.ErrGone)
	board.SetBroken(false)

	// After a crash, a misspelt pin does not keep the others on.
	board.Abandon()
	moved()
	if _, err := gpio.OpenRelays(&board, gpio.Pin{Name: "GPIO99"}, low); err == nil || !strings.Contains(err.Error(), "GPIO99") {
		t.Fatal(err)
	}
	moved("GPIO27 false")

	r, err = gpio.OpenRelays(&board, low)
	is(t, err, nil)
	is(t, errors.Join(r.Set(ctx, 1, true), r.Close()), nil)
	moved("GPIO27 true", "GPIO27 false")
	is(t, r.Set(ctx, 1, true), instruments.ErrGone)
}

func TestInputs(t *testing.T) {
	for _, pin := range []gpio.Pin{high, low} {
		var board gpioemu.Board
		var active bool
		board.Contact(pin, func() bool { return active })
		cut := gpio.Pin{Name: "GPIO5", ActiveLow: pin.ActiveLow}
		board.Relay(cut, func(bool) {}) // nothing drives it
		in, err := gpio.OpenInputs(&board, pin, cut)
		is(t, err, nil)
		for _, active = range []bool{false, true} {
			if got, err := in.Input(t.Context(), 1); got != active || err != nil {
				t.Errorf("%+v reads %v, %v", pin, got, err)
			}
		}
		if got, err := in.Input(t.Context(), 2); got || err != nil {
			t.Errorf("a broken wire reads %v, %v", got, err)
		}
		board.SetBroken(true)
		_, err = in.Input(t.Context(), 1)
		is(t, err, instruments.ErrGone)
		is(t, in.Close(), nil)
	}
}

func TestHeartbeat(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var board gpioemu.Board
		defer board.Close()
		var changes atomic.Int32
		board.Monostable(low, 100*time.Millisecond, func(bool) { changes.Add(1) })
		h, err := gpio.OpenHeartbeat(&board, low)
		is(t, err, nil)
		defer h.Close()
		for range 21 {
			is(t, h.Beat(), nil)
			time.Sleep(40 * time.Millisecond)
		}
		before := changes.Load()
		time.Sleep(61 * time.Millisecond) // frozen, with the pin active
		if before != 1 || changes.Load() != 2 {
			t.Errorf("%d changes while beating, %d in all", before, changes.Load())
		}
	})
}

func ExampleOpenRelays() {
	var board gpioemu.Board // on a Raspberry Pi: gpio.Host{}
	pin := gpio.Pin{Name: "GPIO17", ActiveLow: true}
	board.Relay(pin, func(on bool) { fmt.Println("contactor", on) })
	relays, err := gpio.OpenRelays(&board, pin)
	if err != nil {
		panic(err)
	}
	defer relays.Close()
	_ = relays.Set(context.Background(), 1, true)
	// Output:
	// contactor true
	// contactor false
}
