package need

import "testing"

// Kept fails the test for each value of a decoded JSON or TOML document that a later form of it has lost or changed.
func Kept(t testing.TB, where string, old, now any) {
	t.Helper()
	switch old := old.(type) {
	case map[string]any:
		now, _ := now.(map[string]any)
		for key, value := range old {
			Kept(t, where+"."+key, value, now[key])
		}
	case []map[string]any: // TOML's array of tables
		keptAll(t, where, old, now)
	case []any:
		keptAll(t, where, old, now)
	default:
		if old != now {
			t.Errorf("%s was %v and is %v", where, old, now)
		}
	}
}

func keptAll[T any](t testing.TB, where string, old []T, list any) {
	t.Helper()
	now, _ := list.([]T)
	if len(now) != len(old) {
		t.Fatalf("%s had %d entries and has %d", where, len(old), len(now))
	}
	for i := range old {
		Kept(t, where, old[i], now[i])
	}
}
