package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"v2gbench/.ci/need"
	"v2gbench/plc/modememu"
	"v2gbench/results"
	"v2gbench/results/rules"
)

// patient keeps a busy machine from ending a session by the 250 ms timeout of the charge loop.
const patient = "--set=timers.responses={CurrentDemand='5s'}"

// lateOnly reports whether a run passed but for times, which tests do not judge on a shared machine.
func lateOnly(s *results.Summary) bool {
	for _, f := range s.Findings {
		if f.Verdict != rules.Pass && f.Unit != "ms" && f.Unit != "s" {
			return false
		}
	}
	return true
}

// wholeRun checks a run's folder, and that analysing it and its capture again gives the same counts.
// A charger's capture may also hold SDP requests from before it listened, up to all that the vehicle asked.
func wholeRun(t *testing.T, dir string, asked int) *results.Summary {
	t.Helper()
	read := func(data []byte, err error) *results.Summary {
		s := new(results.Summary)
		if json.Unmarshal(data, s) != nil {
			t.Fatalf("%v: %s", err, data)
		}
		return s
	}
	stored := read(os.ReadFile(filepath.Join(dir, "summary.json")))
	if n := len(stored.Sessions); n != 1 || stored.Sessions[0].LastMessage != "SessionStopRes" || stored.Messages["CurrentDemandRes"] == 0 || !lateOnly(stored) {
		t.Fatalf("%s: %+v", dir, stored)
	}
	for _, path := range []string{dir, filepath.Join(dir, "capture.pcapng")} {
		again := read(exec.CommandContext(t.Context(), "v2gbench", "analyze", "--json", path).Output())
		if n := again.SDP.Requests; path != dir && stored.SDP.Requests < n && n <= asked {
			again.SDP.Requests = stored.SDP.Requests
		}
		if !maps.Equal(again.Messages, stored.Messages) || again.SDP != stored.SDP {
			t.Errorf("%s has %v and %v, the run %v and %v", path, again.Messages, again.SDP, stored.Messages, stored.SDP)
		}
	}
	for _, name := range []string{"run.json", "timeline.jsonl", "junit.xml", "report.html"} {
		if info, err := os.Stat(filepath.Join(dir, name)); err != nil || info.Size() == 0 {
			t.Errorf("%s: %v", name, err)
		}
	}
	return stored
}

func TestInterruptEndsTheSessionInGoodOrder(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "run")
	run := exec.CommandContext(t.Context(), "v2gbench", "run", "--charge-time=1h", "--out", dir, patient)
	pipe, err := run.StdoutPipe()
	if err != nil || run.Start() != nil {
		t.Fatal(err)
	}
	var shown strings.Builder
	for lines, loops := bufio.NewScanner(io.TeeReader(pipe, &shown)), 0; lines.Scan(); {
		if strings.Contains(lines.Text(), " charging ") {
			if loops++; loops == 2 {
				_ = run.Process.Signal(os.Interrupt)
			}
		}
	}
	_ = run.Wait() // the summary says more than the exit code
	for _, want := range []string{"virtual run", "SLAC", "B 5 %", "cable check", "C 5 %", "welding detection", "unplug", "CurrentDemand", "Verdict: ", dir} {
		if !strings.Contains(shown.String(), want) {
			t.Errorf("no %q in\n%s", want, &shown)
		}
	}
	if s := wholeRun(t, dir, 0); !s.Simulated || s.HomePlug["0x607d"] != 1 {
		t.Errorf("%+v", s)
	}
}

// neighbour starts a process that holds a network namespace, and moves an interface into it.
func neighbour(t testing.TB, iface string) (enter []string) {
	holder := exec.CommandContext(t.Context(), need.Tool(t, "unshare", "util-linux"), "-n", "sh", "-c", "echo; exec sleep 300")
	ready, err := holder.StdoutPipe()
	if err != nil || holder.Start() != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = holder.Wait() })
	if _, err := ready.Read(make([]byte, 1)); err != nil {
		t.Fatal(err)
	}
	need.IP(t, fmt.Sprintf("link set %s netns %d", iface, holder.Process.Pid))
	enter = []string{need.Tool(t, "nsenter", "util-linux"), "-n", "-t", fmt.Sprint(holder.Process.Pid)}
	if out, err := within(t, enter, need.Tool(t, "ip", "iproute2"), "link", "set", iface, "up").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return enter
}

func within(t testing.TB, enter []string, args ...string) *exec.Cmd {
	return exec.CommandContext(t.Context(), enter[0], append(enter[1:len(enter):len(enter)], args...)...)
}

// chargeAcross runs two processes, each in a network namespace of its own, on the interfaces ev and evse.
func chargeAcross(t *testing.T, flags ...string) (vehicle, charger *results.Summary) {
	dir := t.TempDir()
	var runs []*exec.Cmd
	for _, end := range [][]string{{"evse", "--role=secc", "--set=wait=1m"}, {"ev", "--charge-time=1s", patient}} {
		args := append([]string{"v2gbench", "run", "--out", filepath.Join(dir, end[0]), "--interface"}, end...)
		run := within(t, neighbour(t, end[0]), append(args, flags...)...)
		out := new(bytes.Buffer)
		run.Stdout, run.Stderr, run.WaitDelay = out, out, time.Second
		runs = append(runs, run)
	}
	for _, run := range runs {
		if err := run.Start(); err != nil {
			t.Fatal(err)
		}
	}
	for _, run := range runs {
		t.Logf("%v\n%s", run.Wait(), run.Stdout)
	}
	vehicle = wholeRun(t, filepath.Join(dir, "ev"), 0)
	charger = wholeRun(t, filepath.Join(dir, "evse"), vehicle.SDP.Requests)
	if !maps.Equal(vehicle.Messages, charger.Messages) || charger.SDP.Responses == 0 || !vehicle.Simulated {
		t.Errorf("the vehicle has %+v\nthe charger %+v", vehicle, charger)
	}
	return vehicle, charger
}

func TestTwoProcessesChargeOverEthernet(t *testing.T) {
	t.Parallel()
	if need.Network(t) {
		need.Veth(t, "ev", "evse")
		chargeAcross(t, "--rig=network")
	}
}

func TestTwoProcessesChargeThroughModems(t *testing.T) {
	t.Parallel()
	if !need.Network(t) {
		return
	}
	need.Veth(t, "ev", "ev-modem")
	need.Veth(t, "evse", "evse-modem")
	line := modememu.NewLine(modememu.Config{})
	line.Plug(true)
	for name, modem := range map[string]*modememu.Modem{"ev-modem": line.Vehicle(), "evse-modem": line.Charger()} {
		need.IP(t, "address flush dev "+name)
		bridge, err := modem.Bridge(name)
		if err != nil {
			t.Fatal(err)
		}
		defer bridge.Close()
	}
	if vehicle, charger := chargeAcross(t, "--rig=modem", "--protocol=din"); vehicle.HomePlug["0x607d"] == 0 || charger.HomePlug["0x6076"] < 10 {
		t.Errorf("HomePlug frames: %v and %v", vehicle.HomePlug, charger.HomePlug)
	}
}
