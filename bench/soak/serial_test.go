package soak

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"v2gbench/cp/circuit"
	"v2gbench/cp/frontend"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
)

// plugPilot puts an emulated front end behind a link to a new pseudo-terminal, as udev does for a USB serial port.
func plugPilot(t *testing.T, link string) (unplug func()) {
	board, err := frontend.Emulate(&frontend.Config{Driver: frontend.EVAcharge}, circuit.New(circuit.Nominal()), circuit.VehicleSide)
	check(t, err)
	blocking, slave, err := pty.Open()
	check(t, err)
	// Only a descriptor that does not block can be closed under a read.
	fd, err := unix.Dup(int(blocking.Fd()))
	check(t, err)
	check(t, blocking.Close())
	check(t, unix.SetNonblock(fd, true))
	master := os.NewFile(uintptr(fd), "master")
	check(t, os.Symlink(slave.Name(), link))
	go board.Serve(master)
	unplug = sync.OnceFunc(func() {
		os.Remove(link)
		master.Close()
		slave.Close()
		board.Close()
	})
	t.Cleanup(unplug)
	return unplug
}

// Nothing is on the cable here, so a cycle with a sound rig ends when the vehicle has waited in vain.
func TestASerialPortThatComesBack(t *testing.T) {
	link := filepath.Join(t.TempDir(), "ttyUSB0")
	rig := writeFile(t, "rig.toml", fmt.Sprintf("safety = {stale_after = '3s'}\nvehicle.pilot = {driver = 'evacharge', address = %q, timeout = '3s'}", link))
	config := Config{Spec: Spec{Rig: rig, Profile: "basic-ac", Set: []string{"wait=2s"}}, Limits: Limits{Cycles: new(2)}}
	run := func(hooks Hooks) *Summary {
		s, err := Open(t.TempDir(), config)
		check(t, err)
		defer s.Close()
		summary, err := s.Run(t.Context(), hooks)
		check(t, err)
		return summary
	}
	if s := run(Hooks{}); s.Stop.Reason != RigLost || s.Verdict != rules.Error || !strings.Contains(s.Stop.Text, link) {
		t.Errorf("a rig that never worked is not waited for: %+v", s.Stop)
	}

	unplug, replug := plugPilot(t, link), sync.OnceFunc(func() { plugPilot(t, link) })
	s := run(Hooks{
		Watch: func(_ string, feed *timeline.Feed) {
			for events := feed.Next(); events != nil; events = feed.Next() {
				for _, event := range events {
					if _, ok := event.(*timeline.Phase); ok {
						unplug()
					}
				}
			}
		},
		Note: func(text string) {
			if strings.HasPrefix(text, "Waiting") {
				replug()
			}
		},
	})
	if s.Stop.Reason != Done || s.BenchFaults != 1 || s.Recoveries != 1 || s.Failures[0].Where != "pilot" {
		t.Errorf("%v, %+v, %+v", s.Counts, s.Stop, s.Failures)
	}
}
