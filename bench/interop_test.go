package bench_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"v2gbench/bench"
	"v2gbench/results/rules"
	"v2gbench/stack/pki"
)

// These tests keep what other stacks have shown (docs/interop.md). The virtual device plays the peer's part.

// Josev's simulated charger offers 40 V and no more.
func TestAChargerThatDoesNotSuitIsLeftInGoodOrder(t *testing.T) {
	low := []string{"dut.limits.max_voltage=250V"}
	for name, c := range map[string]struct {
		bench.Options
		says string
	}{
		"din":     {bench.Options{Protocols: []string{"din"}, Set: low}, "to 250 V"},
		"iso2":    {bench.Options{Protocols: []string{"iso2"}, Set: low}, "to 250 V"},
		"iso20":   {bench.Options{Protocols: []string{"iso20"}, Set: low}, "to 250 V"},
		"service": {bench.Options{Protocols: []string{"iso2"}, Profile: "ac", DUT: "dc"}, "DC_extended"},
	} {
		t.Run(name, func(t *testing.T) {
			p := play(t, c.Options)
			if p.Verdict != rules.Inconclusive || p.Messages["SessionStopRes"] != 1 || p.Cause == nil || !strings.Contains(p.Cause.Text, c.says) {
				t.Errorf("cause %+v\n%v", p.Cause, p)
			}
		})
	}
}

// EvseV2G agrees to DIN's namespace, and then holds the vehicle to DIN's sequence.
func TestADINChargerMayRefuseAJ2847Vehicle(t *testing.T) {
	p := play(t, bench.Options{Protocols: []string{"j2847"}, Set: []string{`dut.protocols=["din"]`}})
	if p.Verdict != rules.Inconclusive || p.Cause == nil || !strings.Contains(p.Cause.Text, "ContractAuthenticationReq") {
		t.Errorf("cause %+v\n%v", p.Cause, p)
	}
}

// RISE V2G keeps its password twice in one file, as OpenSSL needs for -passin and -passout.
func TestAPasswordIsTheFirstLineOfItsFile(t *testing.T) {
	dir := t.TempDir()
	folder, file := filepath.Join(dir, "certs"), filepath.Join(dir, "passphrase.txt")
	store, err := pki.Open(pki.Options{})
	if err == nil {
		err = store.Save(folder, "123456")
	}
	if err == nil {
		err = os.Remove(filepath.Join(folder, "iso2", "contract.key")) // leaves the key in contract.p12 alone
	}
	if err != nil {
		t.Fatal(err)
	}
	for text, opens := range map[string]bool{"123456\r\n123456": true, "654321\n123456": false} {
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := bench.Load(bench.Options{Profile: "dc-pnc", Set: []string{"certificates.folder=" + folder, "certificates.password_file=" + file}})
		if (err == nil) != opens {
			t.Errorf("%q: %v", text, err)
		}
	}
}
