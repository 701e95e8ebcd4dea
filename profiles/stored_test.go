package profiles_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/BurntSushi/toml"

	"v2gbench/.ci/need"
	"v2gbench/profiles"
)

// format1 lists files that the first release wrote. Users have such files, so they are never made again.
func format1(t *testing.T, kind profiles.Kind) []string {
	t.Helper()
	paths, _ := filepath.Glob(filepath.Join("testdata", "format1", string(kind), "*.toml"))
	if len(paths) == 0 {
		t.Fatalf("no stored %s", kind)
	}
	return paths
}

func TestFormat1KeepsEveryKey(t *testing.T) {
	for _, kind := range kinds {
		for _, path := range format1(t, kind) {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			resolved, err := resolve(kind, path)
			if err != nil {
				t.Fatal(err)
			}
			var old, now map[string]any
			for into, text := range map[*map[string]any]string{&old: string(text), &now: resolved} {
				if _, err := toml.Decode(text, into); err != nil {
					t.Fatal(err)
				}
			}
			need.Kept(t, path, old, now)
		}
	}
}

func opens[T any](t *testing.T, kind profiles.Kind, load func(string) (T, error), whole func(T) bool) {
	t.Helper()
	for _, path := range format1(t, kind) {
		if file, err := load(path); err != nil || !whole(file) {
			t.Errorf("%s gives %+v, %v", path, file, err)
		}
	}
}

func TestFormat1OfTheOtherKindsOpens(t *testing.T) {
	opens(t, profiles.Cases, profiles.LoadCases, func(c []*profiles.Case) bool { return len(c[0].Steps) > 0 && c[0].Defect != nil })
	opens(t, profiles.Suites, profiles.LoadSuite, func(s *profiles.Suite) bool { return len(s.All()) >= len(s.Cases) })
	opens(t, profiles.Plans, profiles.LoadPlan, func(p *profiles.Plan) bool { return len(p.Protocols) == 2 })
	opens(t, profiles.Quirks, profiles.LoadQuirk, func(q *profiles.Quirk) bool { return len(q.Fields) > 0 })
}
