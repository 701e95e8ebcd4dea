package chargebyte

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/cp"
	"v2gbench/cp/circuit"
	"v2gbench/cp/internal/linktest"
)

var must, unhex = linktest.Must, linktest.Hex

func mcsCable() *circuit.Circuit {
	parts := circuit.Nominal()
	parts.MCS = true
	c := circuit.New(parts)
	c.Switch(circuit.Switches{Permanent: true})
	return c
}

func Example() {
	ctx := context.Background()
	board := NewEmulator(mcsCable())
	defer board.Close()

	charger, err := OpenCharger(ctx, Config{Port: cp.Port{Name: "emulator", Dial: board.Dial}, MCS: true})
	if err != nil {
		panic(err)
	}
	defer charger.Close()
	r, _ := charger.Read(ctx)
	fmt.Println(charger.Capabilities().Device, "-", r.State, r.Proximity)
	// Output: chargebyte Charge Control Y, firmware 0.2.9 - B0 plugged
}

func TestLiteralFrames(t *testing.T) {
	if got := crc([]byte("123456789")); got != 0x4B {
		t.Errorf("the catalogue's check value is 4B, got %02X", got)
	}
	ccs, mcs := Charger{output: cp.Digital}, Charger{output: cp.Digital, config: Config{MCS: true}}
	if got := ccs.control(); !bytes.Equal(got, unhex("A5 06 80 32 00 00 00 00 00 00 EF 03")) {
		t.Errorf("5 %%: % X", got)
	}
	if got := mcs.control(); !bytes.HasPrefix(got, unhex("A5 11 10 00 00 00 00 00 00 00")) {
		t.Errorf("ready: % X", got)
	}
	for s, want := range map[status]cp.Reading{
		{false, 0x8032_0303_4000_0000}: {State: cp.C, PWM: true, Proximity: cp.Plugged, Cable: 32, Measured: cp.Diode},
		{false, 0x0400_1206_0000_0E00}: {State: cp.B, Proximity: cp.LatchPressed, DiodeFault: true, Measured: cp.Diode},
		{true, 0x6200_0000_0000_0000}:  {State: cp.EC, Proximity: cp.Plugged, MCS: true},
	} {
		if got := s.reading(); got != want {
			t.Errorf("%X: %+v", s.data, got)
		}
	}
}

func TestOverAPseudoTerminal(t *testing.T) {
	c := mcsCable()
	board := NewEmulator(c)
	defer board.Close()
	charger, err := OpenCharger(t.Context(), Config{Port: linktest.Serial(t, 115200, board.Serve), MCS: true})
	must(t, err)
	defer charger.Close()
	must(t, charger.SetOutput(t.Context(), cp.Digital))
	linktest.Await(t, charger, cp.Reading.Digital)
	c.Switch(circuit.Switches{Permanent: true, C: true})
	linktest.Await(t, charger, func(r cp.Reading) bool { return r.State == cp.C })
}

func TestADeadHostLatchesTheSafeState(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := mcsCable()
		board := NewEmulator(c)
		defer board.Close()
		config := Config{Port: cp.Port{Dial: board.Dial}, MCS: true}
		charger, err := OpenCharger(t.Context(), config)
		must(t, err)
		must(t, charger.SetOutput(t.Context(), cp.Digital))
		time.Sleep(time.Minute)
		if got := c.At(circuit.VehicleSide).CE; got != cp.B {
			t.Errorf("with the host alive: %s", got)
		}
		charger.Close()
		time.Sleep(1200 * time.Millisecond)
		if got := c.At(circuit.VehicleSide).CE; got != cp.B0 {
			t.Errorf("with the host gone: %s", got)
		}
		if _, err := OpenCharger(t.Context(), config); err == nil || !strings.Contains(err.Error(), "silence from the host; only a reset") {
			t.Fatalf("with no reset line: %v", err)
		}
		config.Reset = board.Reset
		charger, err = OpenCharger(t.Context(), config)
		must(t, err)
		defer charger.Close()
		must(t, charger.SetOutput(t.Context(), cp.Digital))
		linktest.Await(t, charger, cp.Reading.Digital)
	})
}

func TestAnEmergencyStopHoldsUntilHalt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		board := NewEmulator(mcsCable())
		defer board.Close()
		charger, err := OpenCharger(t.Context(), Config{Port: cp.Port{Dial: board.Dial}, MCS: true, Reset: board.Reset})
		must(t, err)
		defer charger.Close()
		must(t, charger.SetOutput(t.Context(), cp.Unavailable))
		time.Sleep(time.Second)
		if err := charger.SetOutput(t.Context(), cp.Digital); !errors.Is(err, cp.ErrRefused) {
			t.Errorf("in the safe state: %v", err)
		}
		must(t, charger.Halt(t.Context()))
		must(t, charger.SetOutput(t.Context(), cp.Digital))
		linktest.Await(t, charger, cp.Reading.Digital)
	})
}

func TestTheWrongKindOfBoardIsNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		board := NewEmulator(mcsCable())
		defer board.Close()
		_, err := OpenCharger(t.Context(), Config{Port: cp.Port{Name: "/dev/ttyLP2", Dial: board.Dial}})
		if !errors.Is(err, cp.ErrNoReply) || !strings.Contains(err.Error(), "/dev/ttyLP2") || !strings.Contains(err.Error(), "MCS") {
			t.Errorf("got %v", err)
		}
	})
}

func FuzzFrames(f *testing.F) {
	f.Add(unhex("A5 A5 06 80 32 00 00 00 00 00 00 EF 03"), uint64(0x8032_0303_4000_0000))
	f.Add([]byte{startByte}, ^uint64(0))
	f.Fuzz(func(t *testing.T, data []byte, word uint64) {
		if used, got := split(data); got == nil && len(data)-used >= frameSize || got != nil && !bytes.Equal(frame(parse(got)), got) {
			t.Fatalf("used %d, found % X", used, got)
		}
		for _, s := range []status{{false, word}, {true, word}} {
			if why, byCable := s.stopped(); why == "" && byCable || s.reading().MCS != s.mcs {
				t.Fatalf("%+v", s)
			}
		}
	})
}
