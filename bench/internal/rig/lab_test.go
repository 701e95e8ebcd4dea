package rig_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"v2gbench/bench/internal/rig"
	"v2gbench/bench/internal/virtual"
	"v2gbench/cp"
	"v2gbench/cp/frontend"
	"v2gbench/instruments"
	"v2gbench/instruments/catalog"
	"v2gbench/profiles"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
	"v2gbench/stack"
)

const holderVariable = "V2GBENCH_TEST_HOLDER"

// TestMain lets this binary be another process that owns a rig, and leaves it live.
func TestMain(m *testing.M) {
	file := os.Getenv(holderVariable)
	if file == "" {
		os.Exit(m.Run())
	}
	quit := make(chan os.Signal, 1)
	signal.Notify(quit, syscall.SIGQUIT)
	r, err := profiles.LoadRig(file)
	if err == nil {
		err = energise(context.Background(), rig.Config{Rig: r, Party: timeline.EVSE, Service: stack.DC})
	}
	fmt.Println(err)
	if !slices.Contains(os.Args, "deaf") {
		select {
		case <-quit:
			return
		case <-time.After(time.Minute):
		}
	}
	time.Sleep(time.Minute)
}

var leftOpen []*rig.End // keeps the collector from closing their files

// energise switches all of a charger on, and walks away.
func energise(ctx context.Context, config rig.Config) error {
	end, err := rig.Open(ctx, config)
	if err != nil {
		return err
	}
	leftOpen = append(leftOpen, end)
	if err := end.Stage.Apply(ctx, instruments.SetPoint{Mode: instruments.Source, Volts: 400, SourceAmps: 5}); err != nil {
		return err
	}
	if err := end.Relays.Set(ctx, end.Contactor, true); err != nil {
		return err
	}
	return end.Pilot.(cp.Charger).SetOutput(ctx, cp.Digital)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func load(t *testing.T, name string, party timeline.Party, set ...string) rig.Config {
	t.Helper()
	r, err := profiles.LoadRig(name, must(profiles.ParseSettings(set)).Rig...)
	check(t, err)
	check(t, rig.Check(r))
	return rig.Config{Rig: r, Party: party, Service: stack.DC}
}

// A lab is one end's emulators on the physical model.
type lab struct {
	*virtual.World
	*virtual.Devices
	config rig.Config
	file   string
}

func emulate(t *testing.T, config rig.Config) *lab {
	l := &lab{World: virtual.New(config.Service, must(profiles.LoadCharger("dc")), config.Powerline()), config: config}
	t.Cleanup(func() { l.Close() })
	l.config.Emulation = must(l.Wire(config))
	l.Devices = l.Ends[virtual.SideOf(config.Party)]
	return l
}

const servedRig = `safety = {max_voltage = "500 V", max_current = "20 A", max_power = "10 kW", stale_after = "10s"}
[charger]
pilot = {driver = "evacharge", address = %q, timeout = "3s"}
power = {driver = "delta-sm15k", address = %q}
relays = {driver = "waveshare", address = %q, contactor = 1}
meter = {driver = "acrel-djsf1352", address = %q}
inputs = {driver = "relays", contactor = 1, emergency_stop = 2}
`

// serve puts a charger's emulators on loopback, behind a rig file that takes them for real.
func serve(t *testing.T) *lab {
	var listeners [4]net.Listener
	var addresses []any
	for i := range listeners {
		listeners[i] = must(net.Listen("tcp", "127.0.0.1:0"))
		t.Cleanup(func() { listeners[i].Close() })
		addresses = append(addresses, "tcp://"+listeners[i].Addr().String())
	}
	file := filepath.Join(t.TempDir(), "rig.toml")
	check(t, os.WriteFile(file, fmt.Appendf(nil, servedRig, addresses...), 0o600))
	l := emulate(t, load(t, file, timeline.EVSE))
	check(t, l.config.Emulation.Pilot(&frontend.Config{Driver: frontend.EVAcharge}))
	l.config.Emulation, l.file = nil, file
	for i, answer := range []func(io.ReadWriteCloser){l.Pilot.Serve, l.Stage.Serve, l.Ports[catalog.Relays].Serve, l.Ports[catalog.DCMeter].Serve} {
		go func() {
			for conn, err := listeners[i].Accept(); err == nil; conn, err = listeners[i].Accept() {
				go answer(conn)
			}
		}()
	}
	return l
}

// hold starts a process that owns the served rig and has switched it on.
func (l *lab) hold(t *testing.T, args ...string) *exec.Cmd {
	holder := exec.CommandContext(t.Context(), os.Args[0], args...)
	holder.Env = append(os.Environ(), holderVariable+"="+l.file)
	out := must(holder.StdoutPipe())
	check(t, holder.Start())
	t.Cleanup(func() { _ = holder.Wait() })
	if line, _ := bufio.NewReader(out).ReadString('\n'); line != "<nil>\n" || l.dead() {
		t.Fatalf("the holder says %q, and the bus is %+v", line, l.Bus.State())
	}
	return holder
}

func (l *lab) dead() bool {
	s, side := l.Bus.State(), virtual.SideOf(l.config.Party)
	return !s.On[side] && !s.Closed[side] && !l.Mains.State().Closed[side]
}

type findings []rig.Finding

func examine(t *testing.T, config rig.Config, demand rig.Demand) (found findings) {
	rig.Examine(t.Context(), config, demand, func(f rig.Finding) { found = append(found, f) })
	return found
}

// expect wants each of "verdict device: part of the text", and no error besides.
func (found findings) expect(t *testing.T, wanted ...string) {
	t.Helper()
	fits := func(f rig.Finding, want string) bool {
		head, text, _ := strings.Cut(want, ": ")
		return head == fmt.Sprint(f.Verdict, " ", f.Device) && strings.Contains(f.Text, text)
	}
	for _, want := range wanted {
		if !slices.ContainsFunc(found, func(f rig.Finding) bool { return fits(f, want) }) {
			t.Errorf("no %q in %+v", want, found)
		}
	}
	for _, f := range found {
		if f.Verdict == rules.Error && !slices.ContainsFunc(wanted, func(want string) bool { return fits(f, want) }) {
			t.Errorf("unexpected %+v", f)
		}
	}
}
