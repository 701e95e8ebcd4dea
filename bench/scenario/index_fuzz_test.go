package scenario_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"v2gbench/bench/scenario"
)

func FuzzIndex(f *testing.F) {
	f.Add(`{"format":1,"name":"smoke","shard":"1/2","cases":[{"id":"a","verdict":"fail","findings":[{"rule":"v2g/order","party":"ev"}]}]}`)
	f.Add(`{"format":1,"cases":[null]}`)
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, text string) {
		if err := os.WriteFile(filepath.Join(dir, "summary.json"), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		merged, err := scenario.Merge("", dir)
		if err == nil && merged.Verdict == "" {
			t.Error("no verdict and no error")
		} else if err != nil && !strings.Contains(err.Error(), dir) {
			t.Errorf("no place in %q", err)
		}
	})
}
