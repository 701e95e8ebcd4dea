package slac_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/plc"
	"v2gbench/plc/homeplug"
	"v2gbench/plc/modem"
	"v2gbench/plc/modememu"
	"v2gbench/plc/slac"
)

var carMAC, postMAC = homeplug.MAC{2, 0, 0, 0, 0, 1}, homeplug.MAC{2, 0, 0, 0, 0, 2}

// A fault may change the nth frame of its type, and says how many copies go out.
type fault func(f *homeplug.Frame, nth int) (copies int)

func drop(t homeplug.MMType, first int) fault {
	return func(f *homeplug.Frame, nth int) int {
		if f.Type() == t && nth <= first {
			return 0
		}
		return 1
	}
}

const always = 1 << 30

func set(t homeplug.MMType, field, value string) fault {
	return func(f *homeplug.Frame, _ int) int {
		if f.Type() == t {
			if err := f.Set(field, value); err != nil {
				panic(err)
			}
		}
		return 1
	}
}

type setup struct {
	line      modememu.Config
	vehicle   slac.VehicleConfig
	charger   slac.ChargerConfig
	fault     fault
	neighbour homeplug.Decibels
}

// A pair is both sides, prepared and plugged in.
type pair struct {
	*testing.T
	line     *modememu.Line
	vehicle  *slac.Vehicle
	charger  *slac.Charger
	fault    fault
	routines sync.WaitGroup

	mu     sync.Mutex
	sent   map[homeplug.MMType]int
	resets int
}

type spoiled struct {
	plc.Conn
	p *pair
}

func (s spoiled) WriteFrame(data []byte) (stamp plc.Stamp, err error) {
	f, _ := homeplug.Parse(data)
	s.p.mu.Lock()
	s.p.sent[f.Type()]++
	nth := s.p.sent[f.Type()]
	s.p.mu.Unlock()
	if s.p.fault == nil {
		return s.Conn.WriteFrame(data)
	}
	for range s.p.fault(&f, nth) {
		stamp, err = s.Conn.WriteFrame(f.Marshal())
	}
	return stamp, err
}

func (p *pair) count(t homeplug.MMType) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.sent[t]
}

func withPair(t *testing.T, s setup, test func(*pair)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		p := &pair{T: t, line: modememu.NewLine(s.line), fault: s.fault, sent: map[homeplug.MMType]int{}}
		t.Cleanup(p.routines.Wait)
		open := func(emulated *modememu.Modem, host homeplug.MAC) *modem.Modem {
			m := modem.New(spoiled{emulated.Connect(host), p}, modem.Config{
				PulseReset: func(context.Context) error { emulated.Reset(); return nil },
				OnReset:    func(string) { p.resets++ },
			})
			t.Cleanup(func() { m.Close() })
			return m
		}
		p.vehicle = slac.NewVehicle(open(p.line.Vehicle(), carMAC), s.vehicle)
		p.charger = slac.NewCharger(open(p.line.Charger(), postMAC), s.charger)
		if s.neighbour != 0 {
			p.start(func(ctx context.Context) error { return p.line.RunNeighbour(ctx, s.neighbour) })
		}
		p.prepare()
		p.line.Plug(true)
		test(p)
	})
}

func (p *pair) prepare() {
	for _, side := range []slac.Side{p.vehicle, p.charger} {
		if _, err := side.Prepare(p.Context()); err != nil {
			p.Fatal(err)
		}
	}
}

func (p *pair) start(step func(context.Context) error) <-chan error {
	done := make(chan error, 1)
	p.routines.Go(func() { done <- step(p.Context()) })
	return done
}

type outcome struct {
	slac.Link
	err  error
	took time.Duration
}

func (p *pair) match() (vehicle, charger outcome) {
	began := time.Now()
	var both sync.WaitGroup
	for side, o := range map[slac.Side]*outcome{p.vehicle: &vehicle, p.charger: &charger} {
		both.Go(func() {
			o.Link, o.err = side.Match(p.Context())
			o.took = time.Since(began)
		})
	}
	both.Wait()
	return vehicle, charger
}

func (p *pair) mustMatch() (vehicle, charger outcome) {
	p.Helper()
	vehicle, charger = p.match()
	if vehicle.err != nil || charger.err != nil || vehicle.Peer != postMAC || charger.Peer != carMAC {
		p.Fatalf("vehicle %v: %v; charger %v: %v", vehicle.Link, vehicle.err, charger.Link, charger.err)
	}
	return vehicle, charger
}

// stepOf returns the step at which the peer failed, or 0 for any other outcome.
func stepOf(err error) slac.Step {
	if failed, ok := errors.AsType[*slac.Error](err); ok {
		return failed.Step
	}
	return 0
}
