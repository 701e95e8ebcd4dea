package profiles_test

import (
	"os"
	"strings"
	"testing"

	"v2gbench/profiles"
)

func FuzzPlan(f *testing.F) {
	for _, name := range profiles.Names(profiles.Plans) {
		text, _ := profiles.Text(profiles.Plans, name)
		f.Add([]byte(text))
	}
	path := write(f, "fuzz.toml", nil)
	f.Fuzz(func(t *testing.T, text []byte) {
		if err := os.WriteFile(path, text, 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := profiles.LoadPlan(path); err != nil && !strings.Contains(err.Error(), ":") {
			t.Errorf("no place in %q", err)
		}
	})
}
