package rules

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"v2gbench/.ci/need"
	"v2gbench/results/internal/capture"
	"v2gbench/results/timeline"
)

func slacJudge(t *testing.T, path string) Result {
	t.Helper()
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	reader, err := capture.NewReader(file, capture.Options{})
	if err != nil {
		t.Fatal(err)
	}
	j := New()
	for e, err := reader.Next(); err == nil; e, err = reader.Next() {
		j.Observe(e)
	}
	return j.Result()
}

// The expectations are from each capture's story, and from reading its frames.
func TestSLACOnTheReferenceCaptures(t *testing.T) {
	causes := map[string]*Rule{
		"porsche-taycan-slac-fails": slacNoMatch, "listener-broadcast-only": slacPartial,
	}
	shows := map[string]*Rule{
		"bench-iso2-dc-multi-evse-slac-vlan": slacCrosstalk, "mercedes-eqe-iso2-ac-two-sessions": slacCrosstalk,
		"tesla-model3-din": slacDecisionTime, "hyundai-ioniq-compleo-din": slacRetries, "byd-atto3-din-cut": slacAttempts,
		"audi-q4-din-three-attempts": slacKey, "hyundai-ioniq-din": slacNotMeasured,
	}
	paths, _ := filepath.Glob(filepath.Join(need.Shared(t, "reference/captures"), "*.pcap*"))
	if len(paths) == 0 {
		t.Fatal("no captures")
	}
	for _, path := range paths {
		name := strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
		r := slacJudge(t, path)
		if want := causes[name]; want != nil && (r.Cause == nil || r.Cause.Rule != want.ID) ||
			want == nil && r.Cause != nil && strings.HasPrefix(r.Cause.Rule, "slac/") {
			t.Errorf("%s: the cause is %+v", name, r.Cause)
		}
		if want := shows[name]; want != nil && len(r.of(want)) == 0 {
			t.Errorf("%s: no finding of %s", name, want.ID)
		}
		found := slacFindings(r)
		// That charger builds the RunID from the car's address instead of echoing it.
		guilty := name == "porsche-taycan-slac-fails"
		if slices.ContainsFunc(found, func(f Finding) bool { return f.Verdict == Fail }) != guilty ||
			guilty && (r.Cause == nil || r.Cause.Party != timeline.EVSE || !strings.Contains(r.Cause.Text, "RunID")) {
			t.Errorf("%s: %v", name, r)
		}
		for _, f := range found {
			t.Logf("%s: %s %s %v ×%d: %s", name, f.Rule, f.Verdict, f.Party, f.Count, f.Text)
		}
	}
}
