package catalog_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/creack/pty"
	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"v2gbench/instruments"
	"v2gbench/instruments/catalog"
	"v2gbench/instruments/emulator"
	"v2gbench/instruments/scpi/scpiemu"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// world is what the emulators are wired to. Every meter measures level.
type world struct {
	level  atomic.Int64
	relays atomic.Uint32
	driven atomic.Bool
}

func (w *world) Drive(p instruments.SetPoint) { w.driven.Store(p.Mode != instruments.Off) }

func (w *world) Sense() (instruments.Volts, instruments.Amps) {
	return instruments.Volts(w.level.Load()), 0
}

func (w *world) switched(channel int, on bool) {
	if w.relays.And(^(uint32(1) << channel)); on {
		w.relays.Or(1 << channel)
	}
}

// subject is a device of any kind. Its use fails with errWrong if the device and the world disagree.
type subject struct {
	port *emulator.Port
	open func(context.Context, catalog.Config) (instruments.Device, error)
	use  func(context.Context) error
}

var errWrong = errors.New("wrong value")

func (w *world) agrees(got float64, err error) error {
	if want := float64(w.level.Load()); err == nil && math.Abs(got-want) > 0.01 {
		return fmt.Errorf("%w: %v, want %v", errWrong, got, want)
	}
	return err
}

func bind[D instruments.Device](p *emulator.Port, open func(context.Context, catalog.Config) (D, error), use func(context.Context, D) error) subject {
	var device D
	return subject{
		port: p,
		open: func(ctx context.Context, c catalog.Config) (_ instruments.Device, err error) {
			device, err = open(ctx, c)
			return device, err
		},
		use: func(ctx context.Context) error { return use(ctx, device) },
	}
}

func newSubject(kind catalog.Kind, c catalog.Config, w *world) subject {
	switch kind {
	case catalog.Stage:
		return bind(must(scpiemu.New(c.Driver, instruments.Limits{}, w)).Port, catalog.OpenStage, func(ctx context.Context, d instruments.Stage) error {
			r, err := d.Measure(ctx)
			return w.agrees(float64(r.Volts), err)
		})
	case catalog.Relays:
		return bind(must(catalog.EmulateRelays(c, w.switched, nil)), catalog.OpenRelays, func(ctx context.Context, d instruments.Relays) error {
			on := w.level.Load()%2 == 1
			if err := d.Set(ctx, 2, on); err != nil {
				return err
			}
			// An LCUS does not say when it is done.
			for by := time.Now().Add(5 * time.Second); (w.relays.Load() == 1<<2) != on; time.Sleep(time.Millisecond) {
				if time.Now().After(by) {
					return errWrong
				}
			}
			return nil
		})
	case catalog.DCMeter:
		return bind(must(catalog.EmulateDCMeter(c, w.Sense)), catalog.OpenDCMeter, func(ctx context.Context, d instruments.DCMeter) error {
			r, err := d.Measure(ctx)
			return w.agrees(float64(r.Volts), err)
		})
	case catalog.ACMeter:
		sense := func() instruments.ACReading {
			return instruments.ACReading{Phases: [3]instruments.Phase{{Volts: instruments.Volts(w.level.Load())}}}
		}
		return bind(must(catalog.EmulateACMeter(c, sense)), catalog.OpenACMeter, func(ctx context.Context, d instruments.ACMeter) error {
			r, err := d.MeasureAC(ctx)
			return w.agrees(float64(r.Phases[0].Volts), err)
		})
	}
	sense := func() (instruments.Ohms, instruments.Volts) { return 1e6, instruments.Volts(w.level.Load()) }
	return bind(must(catalog.EmulateInsulation(c, sense)), catalog.OpenInsulation, func(ctx context.Context, d instruments.InsulationMonitor) error {
		r, err := d.MeasureInsulation(ctx)
		return w.agrees(float64(r.Volts), err)
	})
}

func eachDriver(t *testing.T, test func(*testing.T, catalog.Kind, catalog.Config)) {
	for _, kind := range []catalog.Kind{catalog.Stage, catalog.Relays, catalog.DCMeter, catalog.ACMeter, catalog.Insulation} {
		for _, name := range catalog.Drivers(kind) {
			t.Run(name, func(t *testing.T) { test(t, kind, catalog.Config{Driver: name, Name: "ours", Channels: 2}) })
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestFaultsAndRecovery(t *testing.T) {
	eachDriver(t, func(t *testing.T, kind catalog.Kind, c catalog.Config) {
		synctest.Test(t, func(t *testing.T) {
			w := &world{}
			s := newSubject(kind, c, w)
			defer s.port.Close()
			c.Dial = s.port.Dial
			defer must(s.open(t.Context(), c)).Close()
			next := func(f emulator.Fault) error {
				time.Sleep(time.Second) // some meters are no faster
				s.port.SetFault(f)
				w.level.Add(1)
				return s.use(t.Context())
			}
			for _, fault := range []emulator.Fault{emulator.Gone, emulator.Silent, emulator.Mute, emulator.Late} {
				want := instruments.ErrNoReply
				if fault == emulator.Gone {
					want = instruments.ErrGone
				} else if c.Driver == "lcus" {
					continue
				}
				for n := range 4 {
					for range n {
						if err := next(fault); !errors.Is(err, want) || !strings.HasPrefix(err.Error(), "ours: ") {
							t.Fatalf("fault %d gives %v", fault, err)
						}
					}
					check(t, next(emulator.Healthy))
				}
			}
		})
	})
}

// plug gives an emulator a pseudo-terminal, under a name that stays the same, as udev does.
func plug(t *testing.T, p *emulator.Port, name string) (unplug func()) {
	t.Helper()
	master, slave, err := pty.Open()
	if err != nil {
		t.Skipf("no pseudo-terminal: %v", err)
	}
	// Closing a file interrupts its reads only if it was non-blocking from the start.
	fd := must(unix.Dup(int(master.Fd())))
	master.Close()
	check(t, unix.SetNonblock(fd, true))
	wire, served := os.NewFile(uintptr(fd), "master"), make(chan struct{})
	check(t, os.Symlink(slave.Name(), name))
	go func() { p.Serve(wire); close(served) }()
	return func() {
		os.Remove(name)
		wire.Close()
		slave.Close()
		<-served
	}
}

func TestSerialPortThatComesBack(t *testing.T) {
	eachDriver(t, func(t *testing.T, kind catalog.Kind, c catalog.Config) {
		t.Parallel()
		w := &world{}
		w.level.Store(101)
		s := newSubject(kind, c, w)
		defer s.port.Close()
		c.Address = filepath.Join(t.TempDir(), "ttyUSB0")
		unplug := plug(t, s.port, c.Address)
		defer func() { unplug() }()
		device := must(s.open(t.Context(), c))
		defer device.Close()
		if device.Identity().Model == "" {
			t.Error("no identity")
		}
		unplug()
		if err := s.use(t.Context()); !errors.Is(err, instruments.ErrGone) || !strings.Contains(err.Error(), "plugged in") {
			t.Fatalf("unplugged: %v", err)
		}
		unplug = plug(t, s.port, c.Address)
		check(t, s.use(t.Context()))
	})
}

func TestTCP(t *testing.T) {
	eachDriver(t, func(t *testing.T, kind catalog.Kind, c catalog.Config) {
		t.Parallel()
		w := &world{}
		w.level.Store(101)
		s := newSubject(kind, c, w)
		defer s.port.Close()
		listener := must(net.Listen("tcp", "127.0.0.1:0"))
		defer listener.Close()
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				go s.port.Serve(conn)
			}
		}()
		c.Address = "tcp://" + listener.Addr().String()
		device := must(s.open(t.Context(), c))
		defer device.Close()
		check(t, s.use(t.Context()))
		if stage, ok := device.(instruments.Stage); ok {
			p := instruments.SetPoint{Mode: instruments.Source, Volts: 10, SourceAmps: 1, SinkAmps: 1}
			if !stage.Ratings().Sources {
				p.Mode = instruments.Sink
			}
			s.port.SetFault(emulator.Gone) // hangs up
			s.port.SetFault(emulator.Healthy)
			check(t, stage.Apply(t.Context(), p))
			if !w.driven.Load() {
				t.Error("the output is off")
			}
		}
	})
}

func TestRelaysHaltAfterACrashAndWithoutReplies(t *testing.T) {
	for _, name := range catalog.Drivers(catalog.Relays) {
		for _, fault := range []emulator.Fault{emulator.Healthy, emulator.Mute} {
			synctest.Test(t, func(t *testing.T) {
				w, c := &world{}, catalog.Config{Driver: name, Channels: 16}
				p := must(catalog.EmulateRelays(c, w.switched, nil))
				defer p.Close()
				c.Dial = p.Dial
				crashed := must(catalog.OpenRelays(t.Context(), c))
				check(t, crashed.Set(t.Context(), 1, true))
				check(t, crashed.Set(t.Context(), 16, true))
				for _, channel := range []int{0, 17} {
					if err := crashed.Set(t.Context(), channel, true); !errors.Is(err, instruments.ErrUnsupported) {
						t.Errorf("%s channel %d: %v", name, channel, err)
					}
				}
				relays := must(catalog.OpenRelays(t.Context(), c))
				defer relays.Close()
				if synctest.Wait(); w.relays.Load() != 1<<1|1<<16 {
					t.Fatalf("%s has relays %b", name, w.relays.Load())
				}
				p.SetFault(fault)
				err := relays.Halt(t.Context())
				if synctest.Wait(); w.relays.Load() != 0 || (err != nil) != (fault == emulator.Mute && name != "lcus") {
					t.Errorf("%s with fault %d has relays %b after a halt: %v", name, fault, w.relays.Load(), err)
				}
			})
		}
	}
}

func TestBadConfig(t *testing.T) {
	for want, c := range map[string]catalog.Config{
		"choose from waveshare, lcus, numato": {Driver: "acrel-djsf1352"},
		"lcus: address \"COM3\"":              {Driver: "lcus", Address: "COM3"},
		"give 1 to 32":                        {Driver: "numato", Channels: -1},
		"Modbus address 300":                  {Driver: "Waveshare", Address: filepath.Join(t.TempDir(), "tty"), Unit: 300},
	} {
		if d, err := catalog.OpenRelays(t.Context(), c); d != nil || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", c, err, want)
		}
	}
}

func Example() {
	ctx, c := context.Background(), catalog.Config{Driver: "acrel-djsf1352"}
	device := must(catalog.EmulateDCMeter(c, func() (instruments.Volts, instruments.Amps) { return 398.7, -125 }))
	defer device.Close()
	c.Dial = device.Dial // for a real one: c.Address = "/dev/ttyUSB0"
	meter := must(catalog.OpenDCMeter(ctx, c))
	defer meter.Close()
	r := must(meter.Measure(ctx))
	fmt.Println(meter.Identity(), r.Volts, r.Amps)
	// Output: Acrel DJSF1352-RN 398.7 -125
}
