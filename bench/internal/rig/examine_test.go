package rig_test

import (
	"errors"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"v2gbench/.ci/need"
	"v2gbench/bench/internal/physics"
	"v2gbench/bench/internal/rig"
	"v2gbench/cp/circuit"
	"v2gbench/instruments/catalog"
	"v2gbench/instruments/emulator"
	"v2gbench/plc/modememu"
	"v2gbench/profiles"
	"v2gbench/results/timeline"
	"v2gbench/stack"
)

func demandOf(profile string) rig.Demand {
	v := must(profiles.LoadVehicle(profile))
	return rig.Demand{Profile: profile, Limits: v.Limits, Battery: v.Battery.FullVoltage}
}

func TestExamineEnergisesNothing(t *testing.T) {
	for _, name := range []string{"virtual", "evacharge-load", "pi-direct", "low-voltage", "yeti-ac", "chargebyte-mcs"} {
		for _, party := range []timeline.Party{timeline.EV, timeline.EVSE} {
			config := load(t, name, party, "emulated=true")
			if wired, _ := config.Wired(); !wired.HasPower() {
				continue
			}
			config.Digital = true
			if name == "yeti-ac" {
				config.Service = stack.AC
			}
			synctest.Test(t, func(t *testing.T) {
				l := emulate(t, config)
				done := make(chan findings)
				go func() { done <- examine(t, l.config, rig.Demand{}) }()
				for {
					if s := l.Bus.State(); !l.dead() || s.StageVolts != [2]float64{} || l.Mains.State().Volts != 0 {
						t.Errorf("%s, %s: live: %+v", name, party, s)
					}
					select {
					case found := <-done:
						found.expect(t, "pass pilot: state ", "pass dead-man: ", "pass relays: ")
						return
					case <-time.After(500 * time.Microsecond):
					}
				}
			})
		}
	}
}

func TestExamineSaysWhatToMend(t *testing.T) {
	const load150 = "vehicle.power.driver=rigol-dl3000"
	for _, c := range []struct {
		set   string
		spoil func(*lab)
		want  []string
	}{
		{"", func(l *lab) { l.EmergencyStop.Store(true) }, []string{"error emergency stop: input 3 is open"}},
		{"", func(l *lab) { l.InterlockOpen.Store(true) }, []string{"error interlock: input 4 is open"}},
		{"", func(l *lab) { l.Bus.Force(400) }, []string{"error voltage: 400 V on the DC pins"}},
		{"", func(l *lab) {
			l.Bus.SetJam(physics.Vehicle, physics.Welded)
			l.Bus.Switch(physics.Vehicle, true)
		}, []string{"error contactor: DC contactor closed"}},
		{"", func(l *lab) { l.Stage.SetFault(emulator.Silent) }, []string{"error power stage: no reply", "pass pilot: EVAcharge"}},
		{"vehicle.power.driver=ea-ps", nil, []string{"error power stage: a vehicle needs a load"}},
		{load150, nil, []string{"error profile: needs 405 V", "warn power stage: lower max_voltage"}},
		{"safety.max_current=20 A", nil, []string{"warn profile: 20 A of 100 A"}},
		{"vehicle.power.driver=chroma-63200a;vehicle.dead_man.pin=", nil, []string{"error dead-man: accept_no_dead_man"}},
		{"vehicle.inputs.driver=none", nil, []string{"warn emergency stop: no input", "warn contactor: no feedback"}},
		{"vehicle.pilot.driver=direct", nil, []string{"warn calibration: counts = "}},
	} {
		t.Run(c.want[0], func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				l := emulate(t, load(t, "virtual", timeline.EV, strings.FieldsFunc(c.set, func(r rune) bool { return r == ';' })...))
				if c.spoil != nil {
					c.spoil(l)
				}
				examine(t, l.config, demandOf("dc")).expect(t, c.want...)
			})
		})
	}
}

func TestALoadsRatingBoundsTheVoltage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		end := must(rig.Open(t.Context(), emulate(t, load(t, "virtual", timeline.EV, "vehicle.power.driver=rigol-dl3000")).config))
		if err := end.Close(); err != nil || end.Limits.Volts != 150 {
			t.Errorf("the limit is %g V; %v", end.Limits.Volts, err)
		}
	})
}

func TestExamineFindsAStageLeftOnAndAShortedPilot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := emulate(t, load(t, "virtual", timeline.EVSE))
		check(t, energise(t.Context(), l.config))
		defer leftOpen[len(leftOpen)-1].Close()
		l.Board.Abandon()
		l.Circuit.Alter(func(p *circuit.Parts) { p.Leak = 0 })
		examine(t, l.config, rig.Demand{}).expect(t, "error power stage: the output is on", "error pilot: short from CP to PE")
		if !l.dead() {
			t.Errorf("still live: %+v", l.Bus.State())
		}
	})
}

// deaf is a device's end of a serial line, which makes nothing of what is sent at another rate.
type deaf struct {
	*os.File
	terminal int
	rate     uint32
}

func (d deaf) Read(b []byte) (int, error) {
	for {
		n, err := d.File.Read(b)
		if mode, bad := unix.IoctlGetTermios(d.terminal, unix.TCGETS); err != nil || bad != nil || mode.Cflag&unix.CBAUD == d.rate {
			return n, errors.Join(err, bad)
		}
	}
}

func TestExamineFindsTheBaudRate(t *testing.T) {
	t.Parallel()
	l := serve(t)
	master, slave, err := pty.Open()
	check(t, err)
	defer slave.Close()
	// Closing a file interrupts its reads only if it was non-blocking from the start.
	fd := must(unix.Dup(int(master.Fd())))
	check(t, errors.Join(master.Close(), unix.SetNonblock(fd, true)))
	go l.Ports[catalog.DCMeter].Serve(deaf{os.NewFile(uintptr(fd), "master"), fd, unix.B115200})

	l.config.Rig.Charger.Meter.Address = slave.Name()
	examine(t, l.config, rig.Demand{}).expect(t, `error meter: write address = "`+slave.Name()+` 115200 8N1"`, "pass power stage: DELTA")
	l.config.Rig.Charger.Meter.Address += " 115200 8N1"
	examine(t, l.config, rig.Demand{}).expect(t, "pass meter: Acrel", "pass dead-man: timed pulse, the stage's watchdog")
}

func TestExamineTheLink(t *testing.T) {
	t.Parallel()
	if !need.Network(t) {
		return
	}
	need.Veth(t, "host", "modem")
	on := func(party timeline.Party) rig.Config {
		config := load(t, "modem", party, "interface=host")
		config.Digital = true
		return config
	}
	examine(t, on(timeline.EV), rig.Demand{}).expect(t, "pass interface: host, fe80::", "error modem: overlay")

	bridge := must(modememu.NewLine(modememu.Config{}).Charger().Bridge("modem"))
	defer bridge.Close()
	examine(t, on(timeline.EVSE), rig.Demand{}).expect(t, "pass modem: QCA7005", "warn power: treat them as live")

	// An interface serves one process in each role.
	end := must(rig.Open(t.Context(), on(timeline.EVSE)))
	examine(t, on(timeline.EVSE), rig.Demand{}).expect(t, "error owner: interface host")
	need.IP(t, "address flush dev host")
	examine(t, on(timeline.EV), rig.Demand{}).expect(t, "error interface: no link-local", "error modem: wrong role")
	check(t, end.Close())
}
