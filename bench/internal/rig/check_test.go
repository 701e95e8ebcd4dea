package rig_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"v2gbench/bench/internal/rig"
	"v2gbench/profiles"
)

func TestCheckNamesTheLine(t *testing.T) {
	dir := t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, "tty"), nil, 0o600))
	check(t, os.Symlink("tty", filepath.Join(dir, "by-id")))
	for _, c := range [][3]string{
		{"evacharge-load", "vehicle.relays.address = 'DIR/tty'\nvehicle.meter.address = 'DIR/by-id 19200'", ":3: vehicle.meter.address: DIR/tty is also vehicle.relays.address"},
		{"evacharge-load", "vehicle.power.address = 'tcp://192.0.2.5:2020/'", ":2: vehicle.power.address: tcp://192.0.2.5:2020 is also"},
		{"evacharge-load", "vehicle.relays.driver = 'numato'", "vehicle.inputs.driver: only a waveshare"},
		{"evacharge-load", "vehicle.pilot.driver = 'chargebyte'", ":2: vehicle.pilot.driver: a chargebyte board is a charger's"},
		{"evacharge-load", "vehicle.pilot.driver = 'direct'", "name the converter"},
		{"pi-direct", "charger.dead_man.pin = 'gpio6'", "GPIO6 is also charger.dead_man.pin"},
		{"pi-direct", "charger.relays.address = '/dev/serial/by-id/usb-METER'\ncharger.meter.driver = 'none'", ":2: charger.relays.address: /dev/serial/by-id/usb-METER is the port of waveshare here"},
		{"pi-direct", "vehicle.pilot.direct.generator = ''", "needs the pin generator"},
		{"pi-direct", "charger.insulation.warning = '50 kohm'", "warning is below fault"},
	} {
		file := filepath.Join(dir, "rig.toml")
		check(t, os.WriteFile(file, []byte("base = '"+c[0]+"'\n"+strings.ReplaceAll(c[1], "DIR", dir)), 0o600))
		r, err := profiles.LoadRig(file)
		check(t, err)
		if err := rig.Check(r); err == nil || !strings.Contains(err.Error(), strings.ReplaceAll(c[2], "DIR", dir)) {
			t.Errorf("%s gives %v, want %s", c[1], err, c[2])
		}
	}
}

func TestASettingCannotInvertARealRelay(t *testing.T) {
	_, err := profiles.LoadRig("pi-direct", profiles.Setting{Key: "charger.relays.active_low", Value: "true", Flag: "--set"})
	if err == nil || !strings.Contains(err.Error(), "only tighten") {
		t.Error(err)
	}
}
