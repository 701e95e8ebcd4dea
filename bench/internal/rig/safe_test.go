package rig_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/bench/internal/physics"
	"v2gbench/bench/internal/rig"
	"v2gbench/instruments/catalog"
	"v2gbench/instruments/emulator"
	"v2gbench/results/timeline"
)

func TestSafeAfterACrash(t *testing.T) {
	for name, c := range map[string]struct {
		set   []string
		spoil func(*lab)
		want  []string
	}{
		"healthy":   {nil, func(*lab) {}, []string{"pass power stage: off", "pass contactor: DC contactor is open", "pass voltage: DC pins", "pass pilot: "}},
		"waveshare": {[]string{"charger.relays.driver=waveshare", "charger.inputs.driver=relays"}, func(*lab) {}, []string{"pass contactor: open"}},
		"a stage that hears and does not answer": {
			nil, func(l *lab) { l.Stage.SetFault(emulator.Mute) }, []string{"error power stage: not confirmed", "pass relays: released"},
		},
		"other devices gone": {nil, func(l *lab) {
			l.Ports[catalog.Insulation].SetFault(emulator.Gone)
			l.Ports[catalog.DCMeter].SetFault(emulator.Silent)
		}, []string{"error insulation monitor: not confirmed", "error voltage: no reply", "pass power stage: off"}},
		"voltage from outside": {nil, func(l *lab) { l.Bus.Force(380) }, []string{"error voltage: 380 V on the DC pins"}},
		"relays that never reply": {
			[]string{"charger.relays.driver=lcus", "charger.inputs.driver=none"}, func(*lab) {}, []string{"error contactor: LCUS"},
		},
		"welded": {nil, func(l *lab) { l.Bus.SetJam(physics.Charger, physics.Welded) }, []string{"error contactor: welded"}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				l := emulate(t, load(t, "virtual", timeline.EVSE, append(c.set, "charger.dead_man.pin=")...))
				check(t, energise(t.Context(), l.config))
				defer leftOpen[len(leftOpen)-1].Close()
				time.Sleep(time.Second)
				if s := l.Bus.State(); s.Volts < 390 {
					t.Fatalf("not live: %+v", s)
				}
				l.Board.Abandon()
				c.spoil(l)
				findings(rig.Safe(t.Context(), l.config)).expect(t, c.want...)
				if s := l.Bus.State(); s.On[physics.Charger] || s.Closed[physics.Charger] != (name == "welded") {
					t.Errorf("still live: %+v", s)
				}
			})
		})
	}
}

func TestSafeAgainstAnotherProcess(t *testing.T) {
	for _, c := range []struct {
		name   string
		signal syscall.Signal
		want   string
	}{
		{"live", 0, "warn owner: was told to quit"},
		{"frozen", syscall.SIGSTOP, "warn owner: was told to quit"},
		{"deaf", 0, "warn owner: was killed"},
		{"killed", syscall.SIGKILL, "pass relays: released"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			l := serve(t)
			holder := l.hold(t, c.name)
			if check(t, holder.Process.Signal(c.signal)); c.signal == syscall.SIGKILL {
				_ = holder.Wait()
			} else {
				_, err := rig.Open(t.Context(), l.config)
				if want := fmt.Sprintf("process %d (%s %s)", holder.Process.Pid, os.Args[0], c.name); err == nil || !strings.Contains(err.Error(), want) {
					t.Errorf("a second owner gets %v, want %s", err, want)
				}
				examine(t, l.config, rig.Demand{}).expect(t, "error owner: is in use by process")
				if l.dead() {
					t.Error("a process that was refused has touched the rig")
				}
			}
			findings(rig.Safe(t.Context(), l.config)).expect(t, c.want, "pass power stage: off", "pass voltage: DC pins")
			if !l.dead() {
				t.Errorf("still live: %+v", l.Bus.State())
			}
			check(t, must(rig.Open(t.Context(), l.config)).Close())
		})
	}
}

func TestOneSessionAtATimeOwnsADevice(t *testing.T) {
	l := serve(t)
	release := must(rig.Reserve(l.config))
	defer release()
	end := must(rig.Open(t.Context(), l.config))

	// Another file, another role, and one device in common by another name.
	other := filepath.Join(t.TempDir(), "other.toml")
	address := strings.Replace(l.config.Rig.Charger.Pilot.Address, "tcp://127.0.0.1", "TCP://localhost", 1)
	check(t, os.WriteFile(other, fmt.Appendf(nil, `vehicle.pilot = {driver = "evacharge", address = %q}`, address), 0o600))
	if _, err := rig.Open(t.Context(), load(t, other, timeline.EV)); !errors.As(err, new(*rig.BusyError)) {
		t.Errorf("a second session gets %v", err)
	}
	check(t, end.Close())
	check(t, must(rig.Open(t.Context(), l.config)).Close())
}
