package bench_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"v2gbench/bench"
	"v2gbench/results/rules"
)

// sluggish is a charger whose contactor opens some milliseconds after it has seen state B.
const sluggish = `side = "charger"
[[step]]
when = "current > 5 A"
contactor = "welded"
[[step]]
when = "pilot = B"
wait = "%dms"
contactor = "free"
`

func TestTheVirtualRigTellsWhetherAnACChargerOpenedInTime(t *testing.T) {
	for lag, late := range map[int]bool{70: false, 125: true} {
		quirk := filepath.Join(t.TempDir(), "sluggish.toml")
		if err := os.WriteFile(quirk, fmt.Appendf(nil, sluggish, lag), 0o600); err != nil {
			t.Fatal(err)
		}
		for ms := 1000; ms < 1100; ms += 23 { // so that state B falls anywhere between two samples
			p := play(t, bench.Options{Profile: "basic-ac", Set: []string{fmt.Sprintf("charge_time=%dms", ms), "dut.quirks=" + quirk}})
			if f := p.finding("power/ac-opened-late"); late != (f != nil) || late && f.Verdict != rules.Fail {
				t.Errorf("a lag of %d ms after %d ms: %v", lag, ms, p)
			}
		}
	}
}
