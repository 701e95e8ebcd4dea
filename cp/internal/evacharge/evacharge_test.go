package evacharge

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/cp"
	"v2gbench/cp/circuit"
	"v2gbench/cp/internal/link"
	"v2gbench/cp/internal/linktest"
)

var must, unhex = linktest.Must, linktest.Hex

func Example() {
	ctx := context.Background()
	board := NewEmulator(circuit.New(circuit.Nominal()), circuit.VehicleSide, Quirks{})
	defer board.Close()

	vehicle, err := OpenVehicle(ctx, Config{Port: cp.Port{Name: "emulator", Dial: board.Dial}})
	if err != nil {
		panic(err)
	}
	defer vehicle.Close()
	_ = vehicle.SetLoad(ctx, cp.Load{State: cp.B})
	r, _ := vehicle.Read(ctx)
	fmt.Println(r.State, r.High)
	// Output: B 8.99
}

type bench struct {
	circuit *circuit.Circuit
	board   *Emulator
	tap     linktest.Tap
}

func newBench[F cp.FrontEnd](t testing.TB, side circuit.Side, quirks Quirks, open func(context.Context, Config) (F, error)) (*bench, F) {
	b := &bench{circuit: circuit.New(circuit.Nominal())}
	b.board = NewEmulator(b.circuit, side, quirks)
	f, err := open(t.Context(), Config{Port: b.tap.Port(b.board.Dial)})
	must(t, err)
	t.Cleanup(func() { must(t, errors.Join(f.Close(), b.board.Close())) })
	return b, f
}

func TestLiteralFrames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, charger := newBench(t, circuit.ChargerSide, Quirks{}, OpenCharger)
		if got := b.tap.Take(); !bytes.Contains(got, unhex("02 04 00 12 01 15  02 07 00 11 E8 03 E8 03 14")) {
			t.Errorf("the generator must go on before its duty is set: % X", got)
		}
		must(t, charger.SetOutput(t.Context(), cp.Digital))
		_, err := charger.Read(t.Context())
		must(t, err)
		if got := b.tap.Take(); !bytes.Equal(got, unhex("02 07 00 11 E8 03 32 00 CD  02 03 00 14 15  02 03 00 10 11")) {
			t.Errorf("5 %% and a reading: % X", got)
		}
		b, vehicle := newBench(t, circuit.VehicleSide, Quirks{}, OpenVehicle)
		b.tap.Take()
		must(t, vehicle.SetLoad(t.Context(), cp.Load{State: cp.C}))
		if got := b.tap.Take(); !bytes.Equal(got, unhex("02 04 00 15 03 10")) {
			t.Errorf("state C: % X", got)
		}
	})
}

func TestLiteralReplyAmongGarbage(t *testing.T) {
	_, frame := split(unhex("FF 02 02 03 00 14 00  02 07 00 94 CF 00 62 FE C2"))
	levels, matches, err := match(measureCP, frame)
	if !matches || err != nil || volts(levels) != 6.003 || volts(levels[2:]) != -12.006 {
		t.Errorf("got % X, %v, %v", levels, matches, err)
	}
}

func TestOverRealLinks(t *testing.T) {
	for name, connect := range map[string]func(*testing.T, func(io.ReadWriteCloser)) cp.Port{
		"pseudo-terminal": func(t *testing.T, serve func(io.ReadWriteCloser)) cp.Port { return linktest.Serial(t, 57600, serve) },
		"TCP":             linktest.TCP,
	} {
		t.Run(name, func(t *testing.T) {
			c := circuit.New(circuit.Nominal())
			near, far := NewEmulator(c, circuit.VehicleSide, Quirks{}), NewEmulator(c, circuit.ChargerSide, Quirks{})
			defer near.Close()
			defer far.Close()
			vehicle, err := OpenVehicle(t.Context(), Config{Port: connect(t, near.Serve), Timeout: 3 * time.Second})
			must(t, err)
			defer vehicle.Close()
			charger, err := OpenCharger(t.Context(), Config{Port: connect(t, far.Serve), Timeout: 3 * time.Second})
			must(t, err)
			defer charger.Close()
			must(t, vehicle.SetLoad(t.Context(), cp.Load{State: cp.C}))
			// The last two put LF and CR on the wire, and each request holds XON; a cooked terminal would spoil them.
			for _, duty := range []cp.Percent{5, 26.6, 26.9} {
				must(t, charger.SetOutput(t.Context(), cp.Output{Duty: duty}))
				if r, err := vehicle.Read(t.Context()); err != nil || r.State != cp.C || r.Duty != duty || r.Cable != 32 {
					t.Errorf("at %g %%: %+v, %v", duty, r, err)
				}
			}
		})
	}
}

func TestOldFirmwareThatRefusesFullDuty(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, charger := newBench(t, circuit.ChargerSide, Quirks{OldFirmware: true, NoFullDuty: true}, OpenCharger)
		if err := charger.SetOutput(t.Context(), cp.Unpowered); !errors.Is(err, cp.ErrUnsupported) {
			t.Errorf("state E: %v", err)
		}
		if err := charger.Reset(t.Context()); !errors.Is(err, errUnknownService) {
			t.Errorf("reset: %v", err)
		}
		if r, err := charger.Read(t.Context()); err != nil || r.PWM || r.State != cp.A || b.circuit.At(circuit.ChargerSide).Duty != 99.9 {
			t.Errorf("99.9 %% must read as steady: %+v, %v", r, err)
		}
	})
}

func TestARestartIsNoticedAndMended(t *testing.T) {
	for _, readFirst := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			b, charger := newBench(t, circuit.ChargerSide, Quirks{}, OpenCharger)
			b.board.Restart()
			time.Sleep(time.Second)
			if readFirst {
				if _, err := charger.Read(t.Context()); !errors.Is(err, errRestarted) {
					t.Errorf("a dead pilot after a restart must be the bench's fault: %v", err)
				}
			}
			must(t, charger.Halt(t.Context()))
			must(t, charger.Reset(t.Context()))
			must(t, charger.Halt(t.Context()))
			if r, err := charger.Read(t.Context()); err != nil || r.State != cp.A {
				t.Errorf("after Halt: %+v, %v", r, err)
			}
		})
	}
}

func TestLocksAndPairing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, v := newBench(t, circuit.VehicleSide, Quirks{}, OpenVehicle)
		_, jammed := newBench(t, circuit.VehicleSide, Quirks{JammedLock: true}, OpenVehicle)
		must(t, errors.Join(v.SetLock(t.Context(), 1, true), v.PressPairingButton(t.Context(), 10*time.Millisecond)))
		if state, err := v.Lock(t.Context(), 1); state != Locked {
			t.Errorf("lock 1: %v, %v", state, err)
		}
		for want, err := range map[string]error{
			"no lock is connected": v.SetLock(t.Context(), 2, true),
			"locks are 1 and 2":    v.SetLock(t.Context(), 3, true),
			"reports a fault":      jammed.SetLock(t.Context(), 1, true),
			"1 to 255 ms":          v.PressPairingButton(t.Context(), time.Second),
		} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	})
}

func TestPeriodicDataIsSkipped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, v := newBench(t, circuit.VehicleSide, Quirks{}, OpenVehicle)
		_, err := v.one(t.Context(), periodic, 1)
		must(t, err)
		time.Sleep(time.Second)
		if r, err := v.Read(t.Context()); err != nil || r.State != cp.A || r.Cable != 32 {
			t.Errorf("behind ten frames of periodic data: %+v, %v", r, err)
		}
	})
}

func TestALateReplyIsNotTakenForTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		defer near.Close()
		replies := make(chan []byte, 8)
		go func() { // the first measurement says 0 V, and all after it 12 V
			defer close(replies)
			level, request := cp.Volts(0), make([]byte, 5)
			for {
				if _, err := io.ReadFull(far, request); err != nil {
					return
				} else if s, _ := parse(request); s == test {
					replies <- appendFrame(nil, test|replyBit, 1, 1, 1)
				} else {
					replies <- appendFrame(nil, s|replyBit, appendVolts(nil, level)[0], appendVolts(nil, level)[1], 0, 0)
					level = 12
				}
			}
		}()
		go func() {
			time.Sleep(150 * time.Millisecond)
			for reply := range replies {
				_, _ = far.Write(reply)
			}
		}()
		port := cp.Port{Dial: func(context.Context) (cp.Conn, error) { return near, nil }}
		b := &Board{config: Config{Timeout: 100 * time.Millisecond}, line: link.NewLine(port, split), turn: link.NewTurn(), inStep: true}
		if r, err := b.Read(t.Context()); err != nil || r.State != cp.A {
			t.Errorf("got %+v, %v", r, err)
		}
	})
}

func TestSilenceNamesThePortAndTheRemedy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, v := newBench(t, circuit.VehicleSide, Quirks{}, OpenVehicle)
		b.board.SetFault(circuit.Silent)
		_, err := v.Read(t.Context())
		if err == nil || !strings.HasPrefix(err.Error(), "EVAcharge SE /dev/tapped: measuring CP: no reply in 100ms; check that the port runs at 57600 8N1") {
			t.Errorf("got %v", err)
		}
	})
}

// FuzzFrames feeds the same bytes to the driver as replies and to the emulator as requests.
func FuzzFrames(f *testing.F) {
	for _, seed := range []string{"02 07 00 94 CF 00 62 FE C2", "02 05 00 99 14 44 CE", "02 07 00 11 E8 03 32 00 CD", "02 03 00 94 95 02"} {
		f.Add(unhex(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		used, frame := split(data)
		if frame == nil && len(data)-used > link.MaxFrame {
			t.Fatalf("%d bytes left over", len(data)-used)
		} else if frame != nil {
			s, payload := parse(frame)
			if !bytes.Equal(appendFrame(nil, s, payload...), frame) {
				t.Fatalf("% X is no frame", frame)
			}
			if levels, matches, err := match(measureCP, frame); matches && err == nil && len(levels) < 4 {
				t.Fatalf("took the short reply % X", frame)
			}
		}
		board := NewEmulator(circuit.New(circuit.Nominal()), circuit.ChargerSide, Quirks{})
		defer board.Close()
		conn, _ := board.Dial(t.Context())
		_, _ = conn.Write(data)
	})
}
