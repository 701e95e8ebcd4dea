package scenario

import (
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"v2gbench/bench"
	"v2gbench/results"
	"v2gbench/results/rules"
)

func ids(t *testing.T, name string, o Options, s Selection) (list []string) {
	t.Helper()
	suite, err := LoadSuite(name, o, s)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range suite.Cases() {
		list = append(list, c.ID())
	}
	return list
}

func TestWhatTheDeviceSupportsPicksTheCases(t *testing.T) {
	only := Selection{Only: []string{"*-charges", "*-resumes"}}
	for want, o := range map[string]Options{
		"charger-charges/din-dc vehicle-charges/din-dc":   {Supports: []string{"dc", "din"}},
		"charger-charges/iso2-ac charger-resumes/iso2-ac": {Options: bench.Options{Role: "evcc"}, Supports: []string{"AC", "iso2", "pause"}},
		"charger-charges/din-dc charger-charges/iso2-dc":  {Options: bench.Options{Rig: "network", Interface: "lo"}},
		"vehicle-charges/iso20-mcs":                       {Options: bench.Options{Role: "secc", Profile: "mcs"}},
	} {
		if got := strings.Join(ids(t, "conformance", o, only), " "); got != want {
			t.Errorf("%+v\ngot  %s\nwant %s", o, got, want)
		}
	}
}

func runSuite(t *testing.T, name string, o Options, s Selection) (dir string, index *Index) {
	t.Helper()
	suite, err := LoadSuite(name, o, s)
	if err != nil {
		t.Fatal(err)
	}
	dir, told := t.TempDir(), 0
	synctest.Test(t, func(t *testing.T) {
		index, err = suite.Run(t.Context(), Batch{Session: Session{Dir: dir}, Jobs: 2, Progress: func(Progress) { told++ }})
	})
	if err != nil || told != len(suite.Cases()) {
		t.Fatalf("told of %d cases: %v", told, err)
	}
	return dir, index
}

func TestShardsRepeatsAndReports(t *testing.T) {
	const hostile = `<script>&"`
	mine := write(t, "mine.toml", fmt.Sprintf("title = %q\nstep = [{prompt = 'Look'}]\ndefect = {title = 'none'}", hostile))
	suite := write(t, "three.toml", fmt.Sprintf("cases = ['example', 'charger-sdp-again', %q]", mine))
	one, first := runSuite(t, suite, Options{Defect: true}, Selection{Shard: 1, Shards: 2})
	two, _ := runSuite(t, suite, Options{}, Selection{Shard: 2, Shards: 2})
	again, repeated := runSuite(t, suite, Options{}, Selection{Failed: one})
	if first.Verdict != rules.Fail || len(repeated.Cases) != 1 || repeated.Cases[0].ID != "example" {
		t.Fatalf("%+v, then %+v", first, repeated)
	}
	if part, err := Merge(t.TempDir(), two); err != nil || part.Verdict != rules.Inconclusive {
		t.Errorf("with a shard missing: %+v, %v", part, err)
	}
	out := t.TempDir()
	all, err := Merge(out, one, two, again)
	if err != nil || all.Verdict != rules.Pass || all.Counts[rules.Pass] != 2 || all.Counts[Skipped] != 1 {
		t.Fatalf("%+v, %v", all, err)
	}
	read := func(name string) []byte {
		data, err := os.ReadFile(filepath.Join(out, name))
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	var junit struct {
		Tests   int `xml:"tests,attr"`
		Skipped int `xml:"skipped,attr"`
	}
	var ctrf struct {
		Results struct{ Summary map[string]int64 }
	}
	err = errors.Join(xml.Unmarshal(read("junit.xml"), &junit), json.Unmarshal(read("ctrf.json"), &ctrf))
	if err != nil || junit.Tests != 3 || junit.Skipped != 1 || ctrf.Results.Summary["passed"] != 2 || ctrf.Results.Summary["skipped"] != 1 {
		t.Errorf("%+v, %+v, %v", junit, ctrf, err)
	}
	if page := string(read("report.html")); strings.Contains(page, hostile) || !strings.Contains(page, `href="./cases/example/report.html"`) {
		t.Error(page)
	}
	read("cases/example/timeline.jsonl")
	if _, err := Merge(out, one); !errors.Is(err, results.ErrOccupied) {
		t.Errorf("a second merge into the folder gave %v", err)
	}
}

func ExampleLoadSuite() {
	suite, err := LoadSuite("conformance", Options{Supports: []string{"dc", "din"}}, Selection{Only: []string{"*-charges"}})
	if err != nil {
		panic(err)
	}
	for _, c := range suite.Cases() {
		fmt.Println(c.ID())
	}
	// Output:
	// charger-charges/din-dc
	// vehicle-charges/din-dc
}
