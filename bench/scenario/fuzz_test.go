package scenario

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"v2gbench/profiles"
)

// FuzzLoad reads a text as a suite, which may also be a case file, and checks the steps of its first cases.
func FuzzLoad(f *testing.F) {
	f.Add(sketch)
	f.Add("cases = ['example', 'pilot-d*']\nexcept = ['pilot-duty/1*']\nsupports = ['dc', 'din']\nsettings = ['charge_time=1s']")
	f.Add("base = 'pilot'")
	for _, name := range []string{"example", "limit-cable-check", "charger-handshake", "charger-slac-ignores", "pilot-diode", "vehicle-tls-hello"} {
		text, _ := profiles.Text(profiles.Cases, name)
		f.Add(text)
	}
	choice, err := newChoice(Options{}, nil)
	if err != nil {
		f.Fatal(err)
	}
	path := filepath.Join(f.TempDir(), "fuzzed.toml")
	f.Fuzz(func(t *testing.T, text string) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		suite, err := profiles.LoadSuite(path)
		if err != nil {
			if !strings.Contains(err.Error(), ".toml") {
				t.Errorf("the error names no file: %v", err)
			}
			return
		}
		files := suite.All()
		for _, c := range choice.pick(files[:min(len(files), 2)]) {
			if err := c.bind(); err == nil && c.file.Sweep != nil {
				_, _ = c.file.Trial(c.file.Sweep.Len() - 1) // it may be refused
			}
		}
	})
}
