package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"v2gbench/.ci/need"
	"v2gbench/results"
)

// Two processes play each profile at once, each pair on a link of its own.
func TestServicesOverEthernet(t *testing.T) {
	t.Parallel()
	if !need.Network(t) {
		return
	}
	dir, runs := t.TempDir(), map[string]*exec.Cmd{}
	profiles := []struct{ name, vehicle, shown string }{
		{"mcs-bpt", "event=[{at='0s', do='discharge'}]", "bidirectional"},
		{"der-sae", "grid.step=[{at='1s', frequency='61 Hz'}]", "Frequency droop"},
		{"ac-pnc", "contract=install", "contract installation"},
	}
	for i, profile := range profiles {
		need.Veth(t, fmt.Sprint("evcc", i), fmt.Sprint("secc", i))
		for role, set := range map[string][]string{
			"secc": {"--set=wait=1m", "--set=timers.loop=1m"},
			"evcc": {"--charge-time=2s", "--set=timers.response=20s", "--set=timers.responses={AC_ChargeLoop='20s', DC_ChargeLoop='20s'}", "--set=" + profile.vehicle},
		} {
			name := fmt.Sprint(role, i)
			args := []string{"v2gbench", "run", "--rig=network", "--interface", name, "--role", role, "--profile", profile.name, "--out", filepath.Join(dir, name)}
			runs[name] = within(t, neighbour(t, name), append(args, set...)...)
		}
	}
	for _, run := range runs {
		out := new(bytes.Buffer)
		if run.Stdout, run.Stderr = out, out; run.Start() != nil {
			t.Fatal(run)
		}
	}
	for name, run := range runs {
		err := run.Wait()
		var s results.Summary
		data, _ := os.ReadFile(filepath.Join(dir, name, "summary.json"))
		page, _ := os.ReadFile(filepath.Join(dir, name, "report.html"))
		profile := profiles[name[4]-'0']
		if json.Unmarshal(data, &s) != nil || len(s.Sessions) != 1 || s.Sessions[0].TLS == nil || s.Messages["PowerDeliveryRes"] != 2 || !lateOnly(&s) ||
			!strings.Contains(string(page), profile.shown) {
			t.Errorf("%s of %s: %v\n%s", name, profile.name, err, run.Stdout)
		}
	}
}
