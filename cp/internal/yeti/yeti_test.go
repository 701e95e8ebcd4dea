package yeti

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"v2gbench/cp"
	"v2gbench/cp/circuit"
	"v2gbench/cp/internal/link"
	"v2gbench/cp/internal/linktest"
)

var must, unhex = linktest.Must, linktest.Hex

func Example() {
	ctx := context.Background()
	board := NewEmulator(circuit.New(circuit.Nominal()), circuit.ChargerSide)
	defer board.Close()

	charger, err := OpenCharger(ctx, Config{Port: cp.Port{Name: "emulator", Dial: board.Dial}})
	if err != nil {
		panic(err)
	}
	defer charger.Close()
	r, _ := charger.Read(ctx)
	fmt.Println(r.State)
	// Output: A
}

func TestChecksumIsJAMCRC(t *testing.T) {
	if got := checksum([]byte("123456789")); got != 0x340BC6D9 {
		t.Errorf("the catalogue's check value is 340BC6D9, got %08X", got)
	}
}

func TestPacketsSurviveStuffing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		run := bytes.Repeat([]byte{7}, rapid.SampledFrom([]int{1, 249, 250, 253, 254, 255}).Draw(t, "run"))
		message := append(run, rapid.SliceOfN(rapid.ByteRange(0, 2), 0, 20).Draw(t, "tail")...)
		packet := pack(message)
		if used, got := split(packet); used != len(packet) || !bytes.Equal(got, message) || bytes.Count(packet, []byte{0}) != 1 {
			t.Fatalf("% X came back as % X", packet, got)
		}
	})
}

// The bytes were worked out apart from this package, with zlib's CRC.
func TestLiteralPackets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var tap linktest.Tap
		board := NewEmulator(circuit.New(circuit.Nominal()), circuit.ChargerSide)
		defer board.Close()
		charger, err := OpenCharger(t.Context(), Config{Port: tap.Port(board.Dial)})
		must(t, err)
		defer charger.Close()
		for output, want := range map[cp.Output]string{cp.Digital: "09 B8 06 F4 03 27 4F 29 EB 00", cp.Unavailable: "03 B8 06 05 C3 2E A9 9D 00"} {
			tap.Take()
			must(t, charger.SetOutput(t.Context(), output))
			if got := tap.Take(); !bytes.Equal(got, unhex(want)) {
				t.Errorf("%+v: % X, want %s", output, got, want)
			}
		}
	})
	if got := pack(stateRequest(cp.A)); !bytes.Equal(got, unhex("05 CA 01 02 08 05 9B C1 99 E9 00")) {
		t.Errorf("state A: % X", got)
	}
}

func TestOverAPseudoTerminal(t *testing.T) {
	c := circuit.New(circuit.Nominal())
	near, far := NewEmulator(c, circuit.VehicleSide), NewEmulator(c, circuit.ChargerSide)
	defer near.Close()
	defer far.Close()
	vehicle, err := OpenVehicle(t.Context(), Config{Port: linktest.Serial(t, 115200, near.Serve)})
	must(t, err)
	defer vehicle.Close()
	charger, err := OpenCharger(t.Context(), Config{Port: linktest.Serial(t, 115200, far.Serve)})
	must(t, err)
	defer charger.Close()

	ctx := t.Context()
	must(t, errors.Join(vehicle.SetLoad(ctx, cp.Load{State: cp.C}), vehicle.AllowPower(ctx, true),
		charger.SetOutput(ctx, cp.Digital), charger.AllowPower(ctx, true), charger.SetLock(ctx, true)))
	linktest.Await(t, vehicle, func(r cp.Reading) bool { return r.Digital() && !r.Has(cp.Levels) && vehicle.RelayClosed() })
	linktest.Await(t, charger, func(r cp.Reading) bool { return r.State == cp.C && r.Cable == 32 && charger.RelayClosed() })
	must(t, charger.Halt(ctx))
	linktest.Await(t, charger, func(r cp.Reading) bool { return !r.PWM && !charger.RelayClosed() })
}

func TestARestartIsNoticedAndMended(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		board := NewEmulator(circuit.New(circuit.Nominal()), circuit.VehicleSide)
		defer board.Close()
		vehicle, err := OpenVehicle(t.Context(), Config{Port: cp.Port{Dial: board.Dial}})
		must(t, err)
		defer vehicle.Close()
		board.Restart()
		if err := cp.Watch(t.Context(), vehicle, 0, func(cp.Reading, bool) {}); !errors.Is(err, errRestarted) {
			t.Errorf("got %v", err)
		}
		must(t, vehicle.SetLoad(t.Context(), cp.Load{State: cp.B}))
		linktest.Await(t, vehicle, func(r cp.Reading) bool { return r.State == cp.B })
	})
}

func TestTheWrongFirmwareIsNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		board := NewEmulator(circuit.New(circuit.Nominal()), circuit.ChargerSide)
		defer board.Close()
		start := time.Now()
		_, err := OpenVehicle(t.Context(), Config{Port: cp.Port{Name: "/dev/serial0", Dial: board.Dial}})
		if !errors.Is(err, cp.ErrNoReply) || !strings.Contains(err.Error(), "/dev/serial0") || !strings.Contains(err.Error(), "EV firmware") {
			t.Errorf("after %v: %v", time.Since(start), err)
		}
	})
}

func FuzzPackets(f *testing.F) {
	f.Add(integer(fromChargerState, 2))
	f.Add(nested(fromVehicleMeasurements, float(1, 0.05), float(2, 6), float(3, -12), boolean(4, true)))
	f.Add(pack(integer(fromChargerPP, 1<<40)))
	f.Fuzz(func(t *testing.T, data []byte) {
		if used, message := split(data); message == nil && len(data)-used > link.MaxFrame {
			t.Fatalf("%d bytes left over", len(data)-used)
		}
		b := board{config: Config{VoltsPerUnit: 1, DutyPerUnit: 100}}
		charger, vehicle := Charger{board: b}, Vehicle{board: b}
		charger.heard(data)
		vehicle.heard(data)
		for _, report := range []func() (cp.Reading, error){charger.report, vehicle.report} {
			if r, _ := report(); r.Differs(r) || !(r.Duty >= 0 && r.Duty < 100) {
				t.Fatalf("%+v", r)
			}
		}
	})
}
