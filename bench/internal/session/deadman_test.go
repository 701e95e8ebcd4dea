package session

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"v2gbench/.ci/need"
	"v2gbench/bench/internal/journal"
	"v2gbench/bench/internal/rig"
	"v2gbench/bench/internal/safety"
	"v2gbench/bench/internal/seat"
	"v2gbench/bench/internal/virtual"
	"v2gbench/cp/frontend"
	"v2gbench/instruments/catalog"
	"v2gbench/results"
	"v2gbench/results/timeline"
	"v2gbench/stack"
	"v2gbench/stack/transport"
)

const benchVariable = "V2GBENCH_TEST_BENCH"

// TestMain lets this binary be the bench whose process is killed: it plays a rig file.
func TestMain(m *testing.M) {
	args := strings.Fields(os.Getenv(benchVariable))
	if len(args) == 0 {
		os.Exit(m.Run())
	}
	plan, err := Load(Options{Rig: args[0], Role: args[1], Set: unhurried(args[1])})
	if err == nil {
		_, err = plan.Run(context.Background(), Session{Dir: args[2]})
	}
	if err != nil {
		fmt.Println(err)
	}
}

// unhurried makes each phase last, and keeps a busy machine from ending the session by a timeout.
func unhurried(role string) []string {
	if role == "secc" {
		return nil
	}
	return []string{"gap=300ms", "charge_time=2s", "timers.responses={CurrentDemand='5s'}"}
}

// The rig's dead-men are the relay board's timed pulse and the stage's watchdog, which follow stale_after.
const (
	staleAfter = 3 * time.Second
	remoteRig  = `interface = %[1]q
safety = {max_voltage = "1000 V", max_current = "200 A", max_power = "150 kW", stale_after = "3s"}
[%[2]s]
pilot = {driver = "evacharge", address = %[3]q, timeout = "3s"}
power = {driver = "delta-sm15k", address = %[4]q}
relays = {driver = "waveshare", address = %[5]q, contactor = 1}
meter = {driver = "acrel-djsf1352", address = %[6]q}
`
)

func TestAKilledOrFrozenBenchLeavesTheRigDead(t *testing.T) {
	if !need.Network(t) {
		return
	}
	n := 0
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		var trials sync.WaitGroup
		for _, role := range []string{"evcc", "secc"} {
			for _, phase := range []string{"parameters", "cable check", "pre-charge", "power on", "charging", "power off", "welding detection"} {
				n++
				need.Veth(t, fmt.Sprint("bench", n), fmt.Sprint("dut", n))
				r := remote{n: n, role: role, phase: phase, signal: signal}
				trials.Go(func() { t.Run(fmt.Sprintf("%v/%s/%s", signal, role, phase), r.try) })
			}
		}
		trials.Wait()
	}
}

// A remote is a bench in a process of its own, whose devices and whose peer are emulated in this one.
type remote struct {
	n           int
	role, phase string
	signal      syscall.Signal
}

func (r remote) try(t *testing.T) {
	dir := t.TempDir()
	plan, world, file := r.build(t, dir)
	side := virtual.SideOf(plan.Role)
	reached := make(chan struct{})
	r.playDUT(t, plan, world, sync.OnceFunc(func() { close(reached) }))

	run := filepath.Join(dir, "run")
	bench := exec.CommandContext(t.Context(), os.Args[0])
	bench.Env, bench.Stdout, bench.Stderr = append(os.Environ(), benchVariable+"="+file+" "+r.role+" "+run), t.Output(), t.Output()
	check(t, bench.Start())
	select {
	case <-reached:
	case <-time.After(time.Minute):
		t.Fatal("the phase was never reached")
	}
	time.Sleep(150 * ms)
	was := world.Bus.State()
	check(t, bench.Process.Signal(r.signal))
	if r.phase == "charging" && (!was.On[side] || !was.Closed[side]) {
		t.Errorf("it was not live: %+v", was)
	}

	dead := func() bool {
		s := world.Bus.State()
		return !s.On[side] && !s.Closed[side] && s.StageVolts[side] < safeVolts
	}
	time.Sleep(staleAfter + time.Second)
	if !dead() {
		t.Errorf("still live: %+v", world.Bus.State())
	}
	// A bench that thaws must not go on where it was.
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_ = bench.Wait() // it was killed, or has tripped
	}()
	_ = bench.Process.Signal(syscall.SIGCONT)
	for running := true; running; {
		select {
		case <-ended:
			running = false
		case <-time.After(5 * ms):
			if !dead() {
				t.Fatalf("live again: %+v", world.Bus.State())
			}
		}
	}
	summary, err := results.Analyze(run, results.Options{})
	check(t, err)
	if summary.Cause == nil || summary.Cause.Party == plan.Role.Peer() {
		t.Errorf("verdict %s, cause %+v", summary.Verdict, summary.Cause)
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// build serves the bench's emulated devices on loopback, and writes the rig file that leads to them.
func (r remote) build(t *testing.T, dir string) (*Plan, *virtual.World, string) {
	end, peer := "vehicle", "secc"
	if r.role == "secc" {
		end, peer = "charger", "evcc"
	}
	var listeners [4]net.Listener
	words := []any{fmt.Sprint("bench", r.n), end}
	for i := range listeners {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		check(t, err)
		t.Cleanup(func() { l.Close() })
		listeners[i], words = l, append(words, "tcp://"+l.Addr().String())
	}
	file := filepath.Join(dir, "rig.toml")
	check(t, os.WriteFile(file, fmt.Appendf(nil, remoteRig, words...), 0o600))
	set := []string{"emulated=true"}
	for _, setting := range unhurried(peer) {
		set = append(set, "dut."+setting)
	}
	plan, err := Load(Options{Rig: file, Role: r.role, Set: set})
	check(t, err)

	world := virtual.New(stack.DC, plan.Charger, false)
	t.Cleanup(func() { world.Close() })
	emulation, err := world.Wire(plan.rigConfig())
	check(t, err)
	check(t, emulation.Pilot(&frontend.Config{Driver: frontend.EVAcharge}))
	d := world.Ends[virtual.SideOf(plan.Role)]
	for i, serve := range []func(io.ReadWriteCloser){d.Pilot.Serve, d.Stage.Serve, d.Ports[catalog.Relays].Serve, d.Ports[catalog.DCMeter].Serve} {
		go func() {
			for conn, err := listeners[i].Accept(); err == nil; conn, err = listeners[i].Accept() {
				go serve(conn)
			}
		}()
	}
	return plan, world, file
}

// playDUT plays the other end on the model, with a real interface for its link.
func (r remote) playDUT(t *testing.T, plan *Plan, world *virtual.World, reached func()) {
	own, err := (&runner{Plan: plan}).dutRig()
	check(t, err)
	config := plan.configOn(own, plan.Role.Peer())
	config.Emulation, err = world.Wire(config)
	check(t, err)
	config.Emulation.Network, err = transport.Open(fmt.Sprint("dut", r.n))
	check(t, err)
	end, err := rig.Open(t.Context(), config)
	check(t, err)
	j := &journal.Journal{Party: config.Party, Observe: func(event timeline.Event) {
		if phase, ok := event.(*timeline.Phase); ok && phase.Name == r.phase {
			reached()
		}
	}}
	supervisor, err := safety.Start(t.Context(), end, j)
	check(t, err)
	dut := &played{plan: plan, seat: &seat.Seat{End: end, Safety: supervisor, Journal: j}}
	var playing sync.WaitGroup
	playing.Go(func() { _, _ = dut.close(dut.play(t.Context()), func() {}) }) // its session is bound to break off
	t.Cleanup(playing.Wait)
}
