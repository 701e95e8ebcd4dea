package modbus_test

import (
	"bufio"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/instruments"
	"v2gbench/instruments/emulator"
	"v2gbench/instruments/internal/modbus"
	"v2gbench/instruments/internal/modbus/modbusemu"
	"v2gbench/instruments/internal/rtu"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func unhex(s string) []byte { return must(hex.DecodeString(strings.ReplaceAll(s, " ", ""))) }

// framed adds the checksum to a frame that no vendor prints.
func framed(s string) string {
	b := unhex(s)
	return fmt.Sprintf("% X", rtu.Frame(b[0], b[1], b[2:]))
}

func at(t *testing.T, p *emulator.Port) modbus.Config {
	t.Cleanup(func() { p.Close() })
	return modbus.Config{Name: "device", Dial: p.Dial}
}

// script is a device that knows only the given requests. Each must come, and an empty reply is an echo.
func script(t *testing.T, replies map[string]string) modbus.Config {
	seen := map[string]bool{}
	t.Cleanup(func() {
		for request := range replies {
			if !seen[request] {
				t.Errorf("%s was never sent", request)
			}
		}
	})
	return at(t, emulator.New(emulator.Protocol{
		Split: func(data []byte, _ bool) (int, []byte, error) { return len(data), append([]byte(nil), data...), nil },
		Answer: func(frame []byte) []byte {
			request := fmt.Sprintf("% X", frame)
			reply, ok := replies[request]
			if seen[request] = true; !ok {
				t.Errorf("unexpected request %s", request)
			}
			if reply == "" {
				reply = request
			}
			return unhex(reply)
		},
	}))
}

const (
	version   = "01 03 80 00 00 01 AD CA"
	readEight = "01 01 00 00 00 08 3D CC"
)

func TestWaveshareFrames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx := t.Context()
		replies := map[string]string{
			version:                   framed("01 03 02 01 2C"),
			readEight:                 "00 FF 01 01 01 01 90 48", // with noise before it
			"01 05 00 00 FF 00 8C 3A": "",
			"01 05 00 00 00 00 CD CA": "",
			"01 05 00 FF 00 00 FD FA": "",
			"01 05 02 00 00 07 8D B0": "01 85 03 02 91",
			"01 02 00 00 00 08 79 CC": framed("01 02 01 04"),
		}
		w := must(modbus.OpenWaveshare(ctx, script(t, replies), 8))
		if got := w.Identity().String(); got != "Waveshare Modbus RTU Relay V3.00" {
			t.Error(got)
		}
		is(t, w.Set(ctx, 1, true), nil)
		if must(w.Input(ctx, 2)) || !must(w.Input(ctx, 3)) {
			t.Error("wrong input")
		}
		if err := w.Hold(ctx, 1, 650*time.Millisecond); !errors.Is(err, instruments.ErrRefused) || !strings.Contains(err.Error(), "illegal value") {
			t.Error(err)
		}
		replies[readEight] = framed("01 01 01 00")
		is(t, w.Set(ctx, 1, false), nil)
		is(t, w.Set(ctx, 1, true), instruments.ErrRefused)
		is(t, w.Close(), nil)
	})
}

func TestEmulatedWaveshareFrames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn := must(at(t, modbusemu.Waveshare{Switched: func(int, bool) {}}.Start()).Dial(t.Context()))
		replies := bufio.NewScanner(conn)
		replies.Split(rtu.Replies(1))
		for _, exchange := range [][2]string{
			{"01 05 00 FF FF 00 BC 0A", "01 05 00 FF FF 00 BC 0A"},
			{readEight, framed("01 01 01 FF")},
			{"01 05 00 FF 00 00 FD FA", "01 05 00 FF 00 00 FD FA"},
			{"01 05 02 00 00 07 8D B0", "01 05 02 00 00 07 8D B0"},
			{readEight, "01 01 01 01 90 48"},
			{framed("01 05 00 00 12 34"), "01 85 03 02 91"},
			{"01 05 04 01 00 06 1D 38", "01 05 04 01 00 06 1D 38"},
			{readEight, framed("01 01 01 00")},
			{version, framed("01 03 02 01 2C")},
			{readEight, framed("01 01 01 02")},
		} {
			time.Sleep(210 * time.Millisecond)
			must(conn.Write(unhex(exchange[0])))
			if replies.Scan(); fmt.Sprintf("% X", replies.Bytes()) != exchange[1] {
				t.Errorf("%s gives % X, want %s", exchange[0], replies.Bytes(), exchange[1])
			}
		}
	})
}

func TestDeadMan(t *testing.T) {
	for _, stubborn := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			ctx := t.Context()
			var changes atomic.Int32
			board := modbusemu.Waveshare{Stubborn: stubborn, Switched: func(int, bool) { changes.Add(1) }}
			w := must(modbus.OpenWaveshare(ctx, at(t, board.Start()), 8))
			defer w.Close()
			changed := func(want int32) {
				t.Helper()
				if changes.Load() != want {
					t.Fatalf("the relay moved %d times, want %d", changes.Load(), want)
				}
			}
			for range 20 {
				is(t, w.Hold(ctx, 3, 300*time.Millisecond), nil)
				time.Sleep(100 * time.Millisecond)
			}
			changed(1)
			is(t, w.Set(ctx, 3, true), instruments.ErrUnsupported)
			time.Sleep(201 * time.Millisecond)
			changed(2)
			is(t, w.Hold(ctx, 3, time.Second), instruments.ErrTripped)
			changed(2)
			is(t, w.Set(ctx, 3, false), nil)
			is(t, w.Hold(ctx, 3, 0), instruments.ErrUnsupported)
			is(t, w.Hold(ctx, 3, time.Minute), nil)
			is(t, w.Halt(ctx), nil)
			changed(4)
		})
	}
}

func TestMeterFrames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx := t.Context()
		replies := map[string]string{
			framed("01 04 00 48 00 04"): framed("01 04 08 3FC00000 3E800000"),
			"01 04 00 00 00 02 71 CB":   framed("01 04 04 43668000"),
			framed("01 04 00 06 00 02"): framed("01 04 04 41800000"),
			framed("01 04 00 0C 00 02"): framed("01 04 04 C5660000"),
			framed("01 04 00 18 00 02"): framed("01 04 04 447A0000"),
			framed("01 04 00 46 00 06"): framed("01 04 0C 42480000 3FC00000 3E800000"),
		}
		ac := must(modbus.OpenEastron(ctx, script(t, replies), 1))
		defer ac.Close()
		got := must(ac.MeasureAC(ctx))
		want := instruments.ACReading{Stamp: got.Stamp, Frequency: 50, Imported: 1500, Exported: 250}
		want.Phases[0] = instruments.Phase{Volts: 230.5, Amps: 16, Watts: -3680, Vars: 1000}
		if got != want || got.Uncertainty < time.Second/2 {
			t.Errorf("got %+v", got)
		}
		replies["01 04 00 00 00 02 71 CB"] = framed("01 04 04 7FC00000")
		_, err := ac.MeasureAC(ctx)
		is(t, err, instruments.ErrRefused)

		dc := must(modbus.OpenAcrel(ctx, script(t, map[string]string{
			framed("01 03 00 00 00 14"): framed("01 03 28" + strings.Repeat("00", 40)),
			framed("01 03 00 00 00 04"): framed("01 03 08 1F45 0002 FB1E 0001"),
		})))
		defer dc.Close()
		if r := must(dc.Measure(ctx)); r.Volts != 800.5 || r.Amps != -12.5 {
			t.Errorf("got %+v", r)
		}
	})
}

func TestThreePhases(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		want := instruments.ACReading{Frequency: 60, Imported: 2000, Phases: [3]instruments.Phase{
			{Volts: 230, Amps: 1, Watts: 200}, {Volts: 231, Amps: 2, Watts: 400}, {Volts: 232, Amps: 3, Watts: 600, Vars: -300},
		}}
		cfg := at(t, modbusemu.Eastron(7, 3, func() instruments.ACReading { return want }))
		_, err := modbus.OpenEastron(t.Context(), cfg, 3)
		if !errors.Is(err, instruments.ErrNoReply) || !strings.Contains(err.Error(), "Modbus address 1") {
			t.Errorf("at the wrong address: %v", err)
		}
		cfg.Unit = 7
		_, err = modbus.OpenAcrel(t.Context(), cfg)
		is(t, err, instruments.ErrRefused)
		m := must(modbus.OpenEastron(t.Context(), cfg, 3))
		defer m.Close()
		got := must(m.MeasureAC(t.Context()))
		if got.Stamp = want.Stamp; got != want || got.Watts() != 1200 {
			t.Errorf("got %+v", got)
		}
	})
}

func TestBenderFrames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		replies := map[string]string{
			framed("03 03 26 48 00 0A"): framed(fmt.Sprintf("03 03 14 %X", fmt.Sprintf("%-20s", "isoCHA425HV"))),
			framed("03 03 26 5C 00 01"): framed("03 03 02 01 F4"),
			framed("03 03 0B D2 00 01"): framed("03 03 02 00 01"),
			framed("03 03 03 F0 00 04"): framed("03 03 08 43FA0000 0004 004C"),
		}
		b := must(modbus.OpenBender(t.Context(), script(t, replies)))
		defer b.Close()
		for status, want := range map[string]instruments.InsulationState{
			"0002": instruments.InsulationGood, "0082": instruments.InsulationGood,
			"0102": instruments.InsulationWarning, "0402": instruments.InsulationWarning, "0502": instruments.InsulationFault,
			"00C2": instruments.InsulationUnknown, "4002": instruments.InsulationUnknown, "8502": instruments.InsulationUnknown,
		} {
			replies["03 03 03 E8 00 04 C5 9B"] = framed("03 03 08 48F42400" + status + "0047")
			time.Sleep(time.Second)
			got := must(b.MeasureInsulation(t.Context()))
			if got.State != want || got.Volts != 500 || (got.Resistance == 500e3) == (want == instruments.InsulationUnknown) {
				t.Errorf("status %s gives %+v", status, got)
			}
		}
	})
}

func TestBender(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx := t.Context()
		var broken atomic.Bool
		device := modbusemu.Bender{Broken: broken.Load, Sense: func() (instruments.Ohms, instruments.Volts) { return 200e3, 500 }}
		b := must(modbus.OpenBender(ctx, at(t, device.Start())))
		defer b.Close()
		state := func(want instruments.InsulationState) {
			t.Helper()
			if got := must(b.MeasureInsulation(ctx)); got.State != want {
				t.Fatalf("got %+v, want state %d", got, want)
			}
		}
		state(instruments.InsulationWarning)
		is(t, b.SetThresholds(ctx, 100e3, 50e3), nil)
		state(instruments.InsulationGood)
		is(t, b.SetThresholds(ctx, 900e3, 700e3), nil)
		state(instruments.InsulationFault)
		is(t, b.SetThresholds(ctx, 1e3, 2e3), instruments.ErrUnsupported)
		is(t, b.SetMeasuring(ctx, false), nil)
		state(instruments.InsulationUnknown)
		is(t, b.SetMeasuring(ctx, true), nil)
		state(instruments.InsulationUnknown)
		is(t, b.SelfTest(ctx), nil)
		state(instruments.InsulationFault)
		broken.Store(true)
		is(t, b.SelfTest(ctx), instruments.ErrTripped)
		_, err := b.MeasureInsulation(ctx)
		is(t, err, instruments.ErrTripped)
		short, cancel := context.WithTimeout(ctx, 2*time.Second)
		defer cancel()
		is(t, b.SelfTest(short), context.DeadlineExceeded)
	})
}

// FuzzReplies answers each request with a frame of the fuzzer's, whose checksum holds.
func FuzzReplies(f *testing.F) {
	f.Add(unhex("03 02 012C"), unhex("01 01 00"))
	f.Add(unhex("04 08 0000000000000000"), unhex("04 04 7FC00000"))
	f.Add(append(unhex("03 28"), make([]byte, 40)...), unhex("03 08 7FFF FFFF 8000 0100"))
	f.Add(fmt.Appendf(unhex("03 14"), "%-20s", "isoCHA"), unhex("03 02 0001"))
	f.Add(unhex("83 02"), unhex("05"))
	f.Fuzz(func(t *testing.T, first, rest []byte) {
		if len(first) == 0 || len(rest) == 0 {
			return
		}
		synctest.Test(t, func(t *testing.T) {
			ctx := t.Context()
			device := func() modbus.Config {
				next := first
				cfg := at(t, emulator.New(emulator.Protocol{Split: rtu.Requests(1), Answer: func([]byte) []byte {
					defer func() { next = rest }()
					return rtu.Frame(1, next[0], next[1:])
				}}))
				cfg.Unit = 1
				return cfg
			}
			named := func(_ any, err error) {
				if err != nil && !strings.HasPrefix(err.Error(), "device: ") {
					t.Error(err)
				}
			}
			if d, err := modbus.OpenWaveshare(ctx, device(), 8); err == nil {
				named(d.Input(ctx, 8))
				named(nil, d.Halt(ctx))
			}
			if d, err := modbus.OpenEastron(ctx, device(), 1); err == nil {
				named(d.MeasureAC(ctx))
			}
			if d, err := modbus.OpenAcrel(ctx, device()); err == nil {
				named(d.Measure(ctx))
			}
			if d, err := modbus.OpenBender(ctx, device()); err == nil {
				named(d.MeasureInsulation(ctx))
			}
		})
	})
}

func ExampleWaveshare_Hold() {
	ctx, opened := context.Background(), make(chan struct{})
	device := modbusemu.Waveshare{Switched: func(channel int, on bool) {
		if fmt.Println("relay", channel, on); !on {
			close(opened)
		}
	}}.Start()
	defer device.Close()
	board := must(modbus.OpenWaveshare(ctx, modbus.Config{Name: "contactors", Dial: device.Dial}, 8))
	defer board.Close()
	if err := board.Hold(ctx, 1, 100*time.Millisecond); err == nil {
		<-opened // nobody renews the hold
	}
	// Output:
	// relay 1 true
	// relay 1 false
}
