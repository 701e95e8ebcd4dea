package direct

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/warthog618/go-gpiocdev"
	"periph.io/x/conn/v3/spi"

	"v2gbench/cp"
	"v2gbench/cp/circuit"
	"v2gbench/cp/internal/linktest"
)

var must = linktest.Must

func Example() {
	ctx := context.Background()
	config := Reference()
	config.Board = NewEmulator(circuit.New(circuit.Nominal()), circuit.ChargerSide, config) // on a Pi, leave this out

	charger, err := OpenCharger(ctx, config)
	if err != nil {
		panic(err)
	}
	defer charger.Close()
	_ = charger.SetOutput(ctx, cp.Digital)
	r, _ := charger.Read(ctx)
	fmt.Printf("%s, %.0f %%\n", r.State, r.Duty)
	// Output: A, 5 %
}

func newVehicle(t *testing.T, config Config) (*circuit.Circuit, *Emulator, *Vehicle) {
	c := circuit.New(circuit.Nominal())
	e := NewEmulator(c, circuit.VehicleSide, config)
	config.Board = e
	v, err := OpenVehicle(t.Context(), config)
	must(t, err)
	t.Cleanup(func() { must(t, v.Close()) })
	return c, e, v
}

type fixedSPI struct {
	SPI
	sent, reply []byte
}

func (f *fixedSPI) TxPackets(packets []spi.Packet) error {
	f.sent = packets[0].W[:3]
	copy(packets[0].R, f.reply)
	return nil
}

func TestLiteralTransfers(t *testing.T) {
	for _, c := range []struct {
		adc         ADC
		channel     int
		sent, reply string
		counts      int
	}{
		{MCP3008, 5, "01 D0 00", "FF FA 34", 0x234}, {MCP3202, 1, "01 E0 00", "FF EA 34", 0xA34},
		{MCP3208, 0, "06 00 00", "FF E0 01", 1}, {MCP3208, 6, "07 80 00", "00 0F FF", 0xFFF},
	} {
		bus, b := &fixedSPI{reply: linktest.Hex(c.reply)}, newBurst(c.adc, c.channel, 1)
		if answered, _ := b.take(bus); !answered || fmt.Sprintf("% X", bus.sent) != c.sent || b.median() != c.counts {
			t.Errorf("%+v: sent % X, read %d", c, bus.sent, b.median())
		}
	}
}

// At 1 MHz a plain transfer takes 24 µs, so most of these gaps would keep plain ones in step with the pilot.
func TestFivePercentIsReadEveryTime(t *testing.T) {
	for _, adc := range []ADC{MCP3008, MCP3202, MCP3208} {
		for _, gap := range []time.Duration{1, 16, 26, 76, 101, 176, 22, 72} {
			synctest.Test(t, func(t *testing.T) {
				config := Reference()
				config.ADC, config.Clock = adc, 1e6
				c, e, v := newVehicle(t, config)
				e.gap = gap * time.Microsecond
				c.Drive(cp.Digital)
				must(t, v.SetLoad(t.Context(), cp.Load{State: cp.B}))
				for i := range 200 {
					time.Sleep(time.Duration(i) * 37 * time.Microsecond)
					r, err := v.Read(t.Context())
					if err != nil || r.State != cp.B || r.DiodeFault || math.Abs(float64(r.High-8.98)) > 0.2 || math.Abs(float64(r.Duty-5)) > 0.25 {
						t.Fatalf("%s with gaps of %d µs, read %d: %+v, %v", adc, gap, i, r, err)
					}
				}
			})
		}
	}
}

func TestAPulseTooShortToSampleIsNotStateF(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, _, v := newVehicle(t, Reference())
		c.Drive(cp.Output{Duty: 0.1})
		if r, err := v.Read(t.Context()); err != nil || r.State.Connected() || r.State == cp.F || !r.PWM {
			t.Errorf("got %+v, %v", r, err)
		}
		c.Drive(cp.Unavailable)
		if r, err := v.Read(t.Context()); err != nil || r.State != cp.F || r.PWM {
			t.Errorf("got %+v, %v", r, err)
		}
	})
}

func TestTwoPointCalibration(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := Reference()
		c, _, v := newVehicle(t, config)
		for i, known := range []cp.Output{cp.Unavailable, cp.Steady} {
			c.Drive(known)
			counts, _, err := v.Counts(t.Context())
			must(t, err)
			config.CP.Calibration[i] = Point{c.At(circuit.VehicleSide).High, counts}
		}
		offBy := func(c *circuit.Circuit, v *Vehicle) float64 {
			c.Drive(cp.Digital)
			r, err := v.Read(t.Context())
			must(t, err)
			return math.Abs(float64(r.Low + 12))
		}
		calibratedCircuit, _, calibrated := newVehicle(t, config)
		if before, after := offBy(c, v), offBy(calibratedCircuit, calibrated); before < 0.1 || after > 0.02 {
			t.Errorf("off by %.3f V before and %.3f V after", before, after)
		}
	})
}

func TestTimingIgnoresLateAndLostEdges(t *testing.T) {
	var edges []Edge
	for i, us := range []time.Duration{0, 50, 1000, 1090, 2000, -1, 3000, 3050, -1, 4050, 5000, 5050, 6030, 6050, 7000, 7050, 8000, 8050, 9000} {
		if us >= 0 {
			edges = append(edges, Edge{us * time.Microsecond, i%2 == 0})
		}
	}
	if duty, frequency, ok := timing(edges); !ok || duty != 5 || frequency != 1000 {
		t.Errorf("got %g %% at %g Hz", duty, frequency)
	}
}

func TestEdgeLogKeepsTheLatest(t *testing.T) {
	var log edgeLog
	for i := range 1000 {
		log.add(gpiocdev.LineEvent{Timestamp: time.Duration(i), Type: gpiocdev.LineEventRisingEdge})
	}
	if got := log.Drain(nil); len(got) > keptEdges || got[len(got)-1] != (Edge{999, true}) || len(log.Drain(nil)) != 0 {
		t.Errorf("got %v", got)
	}
}

func TestPWMIsProgrammedFromAnyState(t *testing.T) {
	c := circuit.New(circuit.Nominal())
	e := NewEmulator(c, circuit.ChargerSide, Config{})
	for _, left := range []map[string]string{
		{"period": "0", "duty_cycle": "0", "polarity": "inversed", "enable": "0"},
		{"period": "20000000", "duty_cycle": "15000000", "polarity": "inversed", "enable": "1"},
		{"period": "1000", "duty_cycle": "500", "polarity": "normal", "enable": "1"},
	} {
		e.files = left
		must(t, program(emulatedPWM{e}, 1e6, 5e4))
		if got := c.At(circuit.ChargerSide); got.Duty != 5 || got.Frequency != 1000 || e.files["polarity"] != "normal" {
			t.Errorf("got %+v from %v", got, e.files)
		}
	}
}

func TestHostFindsTheHeadersPWM(t *testing.T) {
	for name, c := range map[string]struct {
		devices   []string
		pin, want string
	}{
		"Pi 5, fan first": {[]string{"1f0009c000.pwm", "1f00098000.pwm"}, "GPIO18", "pwmchip1/pwm2"},
		"Pi 4":            {[]string{"fe20c000.pwm"}, "GPIO18", "pwmchip0/pwm0"},
		"by channel":      {[]string{"other"}, "pwmchip0:1", "pwmchip0/pwm1"},
		"no overlay":      {[]string{"1f0009c000.pwm"}, "GPIO12", "dtoverlay=pwm-2chan"},
		"wrong pin":       {[]string{"fe20c000.pwm"}, "GPIO17", "only GPIO12"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				class := t.TempDir()
				for i, device := range c.devices {
					chip := filepath.Join(class, fmt.Sprint("pwmchip", i))
					must(t, errors.Join(os.Mkdir(chip, 0o700), os.Symlink("../../../"+device, chip+"/device"), os.WriteFile(chip+"/export", nil, 0o600)))
				}
				channel := filepath.Join(class, c.want)
				defer time.AfterFunc(100*time.Millisecond, func() { // as udev does, a little after the export
					_ = os.Mkdir(channel, 0o700)
					for file, value := range map[string]string{"period": "0", "duty_cycle": "0", "polarity": "normal", "enable": "0"} {
						_ = os.WriteFile(filepath.Join(channel, file), []byte(value+"\n"), 0o600)
					}
				}).Stop()
				pwm, err := host{pwmClass: class}.PWM(c.pin)
				if !strings.HasPrefix(c.want, "pwmchip") {
					if err == nil || !strings.Contains(err.Error(), c.want) {
						t.Errorf("got %v, want %q", err, c.want)
					}
					return
				}
				must(t, err)
				must(t, program(pwm, 1e6, 5e4))
				exported, _ := os.ReadFile(filepath.Join(channel, "../export"))
				if pulse, _ := os.ReadFile(channel + "/duty_cycle"); string(pulse) != "50000" || "pwm"+string(exported) != filepath.Base(channel) {
					t.Errorf("exported %q, pulse %q", exported, pulse)
				}
			})
		})
	}
}

func TestBadWiringIsRefused(t *testing.T) {
	for want, spoil := range map[string]func(*Config){
		"none of MCP3008":        func(c *Config) { c.ADC = "ADS1115" },
		"has channels 0 to 1":    func(c *Config) { c.ADC, c.CP.Channel = "mcp3202", 2 },
		"both on channel 1":      func(c *Config) { c.CP.Channel = 1 },
		"two jobs":               func(c *Config) { c.D = "24" },
		"calibration of CP":      func(c *Config) { c.CP.Calibration = [2]Point{{12, 3000}, {9, 3000}} },
		"outside 400 kHz to 3.6": func(c *Config) { c.Clock = 1 },
	} {
		config := Reference()
		config.Board = NewEmulator(circuit.New(circuit.Nominal()), circuit.VehicleSide, config)
		spoil(&config)
		if _, err := OpenVehicle(t.Context(), config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

type deafBoard struct{ *Emulator }

func (deafBoard) Edges(string) (Edges, error) { return &edgeLog{Closer: io.NopCloser(nil)}, nil }

func TestADeadComparatorIsTheBenchsFault(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, config := circuit.New(circuit.Nominal()), Reference()
		config.Board = deafBoard{NewEmulator(c, circuit.VehicleSide, config)}
		v, err := OpenVehicle(t.Context(), config)
		must(t, err)
		c.Drive(cp.Digital)
		if err := cp.Watch(t.Context(), v, 0, func(cp.Reading, bool) {}); !strings.Contains(err.Error(), "GPIO6; check the comparator") {
			t.Errorf("got %v", err)
		}
	})
}
