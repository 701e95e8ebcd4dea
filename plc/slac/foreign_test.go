package slac_test

import (
	"bytes"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"v2gbench/.ci/need"
	"v2gbench/plc"
	"v2gbench/plc/modem"
	"v2gbench/plc/modememu"
	"v2gbench/plc/slac"
)

// matchWith runs a program of open-plc-utils and our side, each on a veth pair with an emulated modem behind it.
func matchWith(t *testing.T, program string, ours func(*modem.Modem) slac.Side) {
	path := need.Tool(t, program, "plc-utils-extra")
	if !need.Network(t) {
		return
	}
	line := modememu.NewLine(modememu.Config{JoinTime: 50 * time.Millisecond})
	line.Plug(true)
	ends := map[string]*modememu.Modem{"ours": line.Charger(), "theirs": line.Vehicle()}
	if program == "evse" {
		ends["ours"], ends["theirs"] = ends["theirs"], ends["ours"]
	}
	for host, emulated := range ends {
		need.Veth(t, host, host+"-modem")
		bridge, err := emulated.Bridge(host + "-modem")
		if err != nil {
			t.Fatal(err)
		}
		defer bridge.Close()
	}
	conn, err := plc.Listen("ours")
	if err != nil {
		t.Fatal(err)
	}
	m := modem.New(conn, modem.Config{Name: "ours"})
	defer m.Close()
	side := ours(m)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if _, err := side.Prepare(ctx); err != nil {
		t.Fatal(err)
	}

	profile := filepath.Join(t.TempDir(), program+".ini")
	if err := os.WriteFile(profile, []byte("[default]\nsettle time = 1\ncharge time = 5\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	var output bytes.Buffer
	peer := exec.CommandContext(ctx, path, "-i", "theirs", "-p", profile)
	peer.Stdout, peer.Stderr = &output, &output
	if err := peer.Start(); err != nil {
		t.Fatal(err)
	}
	link, err := side.Match(ctx)
	linked := line.Linked()
	cancel()
	_ = peer.Wait() // it never ends by itself
	t.Logf("%+v\n%s", link, &output)
	if err != nil || !linked || link.StandIn || link.Assumed || link.Attenuation < 6 || link.Attenuation > 10 {
		t.Errorf("linked %v: %v", linked, err)
	}
}

func TestDebiansPEVMatchesOurCharger(t *testing.T) {
	matchWith(t, "pev", func(m *modem.Modem) slac.Side { return slac.NewCharger(m, slac.ChargerConfig{}) })
}

func TestOurVehicleMatchesDebiansEVSE(t *testing.T) {
	matchWith(t, "evse", func(m *modem.Modem) slac.Side { return slac.NewVehicle(m, slac.VehicleConfig{}) })
}
