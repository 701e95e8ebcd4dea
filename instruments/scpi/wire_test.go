package scpi_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"v2gbench/instruments"
	"v2gbench/instruments/emulator"
	"v2gbench/instruments/scpi"
	"v2gbench/instruments/scpi/scpiemu"
)

func scripted(t *testing.T, family string, answer func(line string) string) (*scpi.Stage, error) {
	p := emulator.New(emulator.Protocol{Split: bufio.ScanLines, Answer: func(line []byte) []byte { return []byte(answer(string(line))) }})
	t.Cleanup(func() { p.Close() })
	table, err := scpi.Load(family)
	if err != nil {
		t.Fatal(err)
	}
	return scpi.Open(t.Context(), "load", table, p.Dial)
}

func TestRealIdentities(t *testing.T) {
	for _, c := range []struct{ family, reply, want string }{
		{"itech-it6000c", "Itech Electronics,IT6642C-1200-200,8001,1.0", "IT6642C-1200-200 {1200 200 42000}"},
		{"itech-it6000c", "ITECH Ltd.,IT6018C-1500-40,8001,1.0", "IT6018C-1500-40 {1500 40 18000}"},
		{"itech-it6000c", "ITECH Ltd.,IT6108C-800-450,8001,1.0", "IT6108C-800-450 {800 450 108000}"},
		{"itech-it6000c", "ITECH Ltd.,IT6012D-300-150,8001,1.0", "does not list"},
		{"chroma-63200a", "Chroma,63206A-600-420,1,1.0", "63206A-600-420 {600 420 6000}"},
		{"rigol-dl3000", "RIGOL TECHNOLOGIES,DL3021,DL3A204800938,00.01.05.00.01", "DL3021 {150 40 200}"},
		{"rigol-dl3000", "12.5\n0,\"No error\"\nRIGOL TECHNOLOGIES,DL3031A,1,1", "DL3031A {150 60 350}"},
		{"siglent-sdl1000x", "Siglent Technologies,SDL1020X,SDL13GCXA00453,1.1.1.23R4", "SDL1020X {150 30 200}"},
		{"delta-sm15k", "DELTA ELEKTRONIKA BV,SM500-CP-90,000010207248,H0_P0150,0", "no reply to SOURce:VOLtage:MAXimum? in 1s"},
		{"ea-ps", "EA Elektro-Automatik, PSB 10750-120, 1, V3", "does not list"},
		{"ea-ps", "\xfe\x80\x00", "baud rate"},
	} {
		synctest.Test(t, func(t *testing.T) {
			s, err := scripted(t, c.family, func(line string) string { return map[string]string{"*IDN?": c.reply + "\n"}[line] })
			got := fmt.Sprint(err)
			if err == nil {
				got = fmt.Sprint(s.Identity().Model, " ", s.Ratings().Limits)
				s.Close()
			}
			if !strings.Contains(got, c.want) {
				t.Errorf("%q gives %s, want %s", c.reply, got, c.want)
			}
		})
	}
}

func TestAnotherInstrumentOnThePort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		serial := "1"
		s, err := scripted(t, "rigol-dl3000", func(line string) string {
			if line != "*IDN?" && serial == "2" {
				t.Errorf("the stranger was sent %s", line)
			}
			return map[string]string{"*IDN?": "RIGOL,DL3021," + serial + ",1\n"}[line]
		})
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()
		_, _ = s.Measure(t.Context())
		synctest.Wait()
		serial = "2"
		if err := s.Apply(t.Context(), instruments.SetPoint{Mode: instruments.Sink}); err == nil || !strings.Contains(err.Error(), "in place of") {
			t.Error(err)
		}
	})
}

// tap notes what is written, and reads byte by byte as from a slow serial line.
type tap struct {
	instruments.Conn
	sent *[]string
}

func (c tap) Read(p []byte) (int, error) { return c.Conn.Read(p[:1]) }

func (c tap) Write(p []byte) (int, error) {
	*c.sent = append(*c.sent, string(p))
	return c.Conn.Write(p)
}

func TestCommandsOnASlowLine(t *testing.T) {
	for family, want := range map[string][]string{
		"ea-el":            {"SYST:LOCK ON\n", "CURR 7.5\n", "POW 30000\n", "INP ON\n", "INP OFF\n"},
		"ea-ps":            {"VOLT 24\n", "OUTP ON\n", "SYST:COMM:MON:TIM 1\n", "SYST:COMM:MON:ACT ON\n", "POW:STAG:AFT:REM OFF\n"},
		"ea-psb":           {"SINK:CURR 0\n", "SINK:POW 30000\n", "SYST:COMM:MON:ACT OFF\n"},
		"delta-sm15k":      {"SYSTem:REMote:CV Remote\n", "SOURce:POWer:NEGative -15000\n", "SYSTem:COMmunicate:WATchdog SET,500\n"},
		"itech-it6000c":    {"SYST:REM\n", "FUNC VOLT\n", "CURR:LIM:NEG 0\n", "OUTP 1\n", "OUTP:PROT:WDOG ON\n", "SYST:LOC\n"},
		"itech-it8800":     {"FUNC CURR\n", "INP 1\n"},
		"keysight-rp7900":  {"SOUR:VOLT:LEV 24\n", "SOUR:CURR:LIM 7.5\n", "OUTP:STAT 1\n"},
		"chroma-63200a":    {"CONF:REM ON\n", "MODE CCH\n", "CURR:STAT:L1 7.5\n", "LOAD ON\n"},
		"rigol-dl3000":     {":SOUR:CURR:RANG 40\r\n", ":SOUR:INP:STAT ON\r\n"},
		"siglent-sdl1000x": {":SOUR:CURR:IRANG 30\n", ":SOUR:CURR:VRANG 150\n", "*ESR?\n"},
	} {
		synctest.Test(t, func(t *testing.T) {
			var sent []string
			r := newRig(t, family, func(p *emulator.Port) instruments.Dial {
				return func(ctx context.Context) (instruments.Conn, error) {
					conn, err := p.Dial(ctx)
					return tap{conn, &sent}, err
				}
			})
			_, err := r.Measure(t.Context())
			r.ok(errors.Join(err, r.Check(t.Context())))
			if i := slices.IndexFunc(sent, func(s string) bool { return !strings.Contains(s, "?") }); i >= 0 {
				t.Errorf("%s: looking at it sent %q", family, sent[i])
			}
			_, err = r.ArmWatchdog(t.Context(), 500*time.Millisecond)
			r.ok(err)
			r.start()
			r.ok(r.Close())
			for _, command := range want {
				if !slices.Contains(sent, command) {
					t.Errorf("%s: %q is not among %q", family, command, sent)
				}
			}
		})
	}
}

func TestProtectionNamesItsAlarm(t *testing.T) {
	for _, family := range []string{"ea-el", "ea-ps", "ea-psb", "keysight-rp7900"} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, family, inMemory)
			r.ok(r.Protect(t.Context(), instruments.Limits{Volts: 50}))
			r.start()
			r.circuit.setVolts(60)
			if err := r.Check(t.Context()); err == nil || !strings.Contains(err.Error(), "overvoltage") {
				t.Errorf("%s: %v", family, err)
			}
			r.drives(off)
		})
	}
}

func TestContextEndsAWait(t *testing.T) {
	eachFamily(t, func(t *testing.T, r *rig) {
		r.device.SetFault(emulator.Late)
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		from := time.Now()
		_, err := r.Measure(ctx)
		if r.fails(err, context.DeadlineExceeded); time.Since(from) != 200*time.Millisecond {
			t.Errorf("it took %v", time.Since(from))
		}
	})
}

// Whatever the order of faults, a call that succeeds tells the truth, and a healthy instrument can be halted.
func TestRandomFaults(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		family := rapid.SampledFrom(scpi.Families()).Draw(rt, "family")
		moves := rapid.SliceOfN(rapid.IntRange(0, 13), 10, 60).Draw(rt, "moves")
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, family, inMemory)
			for i, move := range moves {
				switch volts := instruments.Volts(10 + i%10); {
				case move <= int(emulator.Gone):
					r.device.SetFault(emulator.Fault(move))
				case move == 5:
					r.device.SetFault(emulator.Healthy)
				case move == 6:
					time.Sleep(700 * time.Millisecond)
				case move == 7 && r.Halt(t.Context()) == nil:
					r.drives(off)
				case move == 8 || move == 9:
					amps := instruments.Amps(1 + i%7)
					r.point.SourceAmps, r.point.SinkAmps = min(amps, r.point.SourceAmps*8), min(amps, r.point.SinkAmps*8)
					if r.Apply(t.Context(), r.point) == nil {
						r.drives(r.point)
					}
				case move > 9:
					r.circuit.setVolts(volts)
					_, amps := r.circuit.Sense()
					if m, err := r.Measure(t.Context()); err == nil && (m.Volts != volts || m.Amps != amps) {
						t.Fatalf("%s, moves %v: read %+v at %v V and %v A", family, moves, m, volts, amps)
					}
				}
			}
			r.device.SetFault(emulator.Healthy)
			time.Sleep(emulator.LateBy)
			r.ok(r.Halt(t.Context()))
			r.drives(off)
		})
	})
}

func FuzzReplies(f *testing.F) {
	f.Add("RIGOL,DL3021,1,1", "0")
	f.Add("RIGOL,DL3021,1;:INP ON,\x1b[2J", "9.91E37")
	f.Add("RIGOL,DL3021,1,1", "-222,\"Data out of range\"\n1.5 kV")
	f.Fuzz(func(t *testing.T, identity, reply string) {
		synctest.Test(t, func(t *testing.T) {
			s, err := scripted(t, "rigol-dl3000", func(line string) string {
				switch {
				case strings.Contains(line, ";"):
					t.Errorf("sent %q", line)
				case line == "*IDN?":
					return identity + "\n"
				case strings.Contains(line, "?"):
					return reply + "\n"
				}
				return ""
			})
			text := fmt.Sprint(err)
			if err == nil {
				m, err := s.Measure(t.Context())
				if !(math.Abs(float64(m.Watts())) < math.Inf(1)) {
					t.Errorf("measured %+v", m)
				}
				text = fmt.Sprint(s.Identity(), err, s.Check(t.Context()), s.Apply(t.Context(), instruments.SetPoint{Mode: instruments.Sink}), s.Close())
			}
			if strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
				t.Errorf("%q is not printable", text)
			}
		})
	})
}

func emulated(family string, c *circuit) (*scpi.Stage, *scpiemu.Instrument) {
	table, _ := scpi.Load(family)
	device, _ := scpiemu.New(family, instruments.Limits{}, c)
	stage, err := scpi.Open(context.Background(), "load", table, device.Dial)
	if err != nil {
		panic(err)
	}
	return stage, device
}

func BenchmarkMeasure(b *testing.B) {
	stage, device := emulated("delta-sm15k", &circuit{volts: 400})
	defer device.Close()
	defer stage.Close()
	b.ReportAllocs()
	for b.Loop() {
		if _, err := stage.Measure(b.Context()); err != nil {
			b.Fatal(err)
		}
	}
}

func ExampleStage_Apply() {
	ctx := context.Background()
	load, device := emulated("siglent-sdl1000x", &circuit{volts: 48})
	defer device.Close()
	defer load.Close()
	fmt.Println(load.Apply(ctx, instruments.SetPoint{Mode: instruments.Sink, SinkAmps: 2.5}))
	reading, _ := load.Measure(ctx)
	fmt.Println(reading.Volts, reading.Amps)
	fmt.Println(load.Apply(ctx, instruments.SetPoint{Mode: instruments.Sink, SinkAmps: 50}))
	// Output:
	// <nil>
	// 48 -2.5
	// load: 50 A is not possible: the range is 0 to 30 A
}
