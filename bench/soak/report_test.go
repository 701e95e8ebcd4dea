package soak

import (
	"encoding/json"
	"encoding/xml"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"v2gbench/bench/internal/session"
	"v2gbench/profiles"
	"v2gbench/results"
	"v2gbench/results/rules"
)

func seriesOf(n int, value func(i int) float64) Timing {
	var s series
	for i := 1; i <= n; i++ {
		s.add(i, value(i))
	}
	return s.timing(n/5, n-n/5)
}

func TestPercentilesGoByNearestRank(t *testing.T) {
	got := seriesOf(200, func(i int) float64 { return float64(i * 77 % 200) })
	if got.Min != 0 || got.P50 != 99 || got.P90 != 179 || got.P99 != 197 || got.Max != 199 || got.Slowest*77%200 != 199 {
		t.Errorf("%+v", got)
	}
	long := seriesOf(100_001, func(i int) float64 { return float64(i) })
	if long.N != 100_001 || long.Max != 100_001 || long.P90 != 90_000 || math.Abs(*long.Drift-80_000) > 200 {
		t.Errorf("%+v, drift %v", long, *long.Drift)
	}
}

func TestALongSeriesStillShowsEverySecondCycle(t *testing.T) {
	var s series
	for i := range 50_000 {
		s.add(i+1, float64(i%2))
	}
	values := sortedValues(s.points)
	if n := len(values); n > maxPoints || values[n*45/100] != 0 || values[n*55/100] != 1 {
		t.Errorf("%d points, from %v to %v about their middle", n, values[n*45/100], values[n*55/100])
	}
}

func TestDriftIsToldFromNoise(t *testing.T) {
	chance := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		if noisy := seriesOf(200, func(int) float64 { return 100 * chance.ExpFloat64() }); noisy.Drifting {
			t.Fatalf("noise alone drifts: %v", *noisy.Drift)
		}
	}
	if slow := seriesOf(200, func(i int) float64 { return 100 + float64(i)/8 + 10*chance.NormFloat64() }); !slow.Drifting || math.Abs(*slow.Drift-20) > 8 {
		t.Errorf("a rise of 20 ms under 10 ms of noise: %v, %v", slow.Drifting, *slow.Drift)
	}
	if slight := seriesOf(200, func(i int) float64 { return 100 + float64(i)/100 }); slight.Drifting {
		t.Error("2 % is no drift")
	}
	if few := seriesOf(9, func(i int) float64 { return float64(i) }); few.Drift != nil {
		t.Error("nine values have a drift")
	}
}

// rounds tallies a suite of 100 cases, each slower than the one before, in which the last fails.
func rounds(n int) *tally {
	t := newTally()
	t.add(&entry{Start: &start{Spec: &Spec{Suite: "long"}}})
	for i := range 100 * n {
		c := &Cycle{Number: i + 1, Take: 1, Verdict: rules.Pass, Variant: fmt.Sprintf("case-%02d", i%100), Timings: []Measurement{{"SLAC", float64(i % 100)}}}
		if i%100 == 99 {
			c.Verdict, c.Cause = rules.Fail, &Cause{}
		}
		t.add(&entry{Cycle: c})
	}
	return t
}

func TestTheOrderOfASuiteIsNoDrift(t *testing.T) {
	for n := 1; n <= 7; n++ {
		if got := rounds(n).summary().Timings[0]; got.Drifting || (got.Drift != nil) != (n >= 5) {
			t.Errorf("%d rounds: %+v", n, got)
		}
	}
}

func TestALongSuiteShowsWhatFailedAndFoldsTheRest(t *testing.T) {
	var html strings.Builder
	tally := rounds(2)
	check(t, writeReport(&html, tally.summary(), tally, &store{dir: t.TempDir()}))
	if !regexp.MustCompile(`(?s)<th>case-99</th>.*<details><summary>99 that always passed.*<th>case-00</th>`).MatchString(html.String()) {
		t.Error(html.String())
	}
}

func TestOnlyACleanSheetReads100(t *testing.T) {
	if got := rate(9999, 10000).String() + ", " + rate(7, 7).String(); got != "99.9 %, 100 %" {
		t.Error(got)
	}
}

func TestTheReportLinksWhatIsKeptAndTrustsNoText(t *testing.T) {
	const hostile = `<script>alert("x")</script>`
	dir, config := t.TempDir(), short(5)
	config.Spec.DUTName, config.Limits.KeepPasses = hostile, new(0)
	soakIn(t, dir, config, failing(3, 4))
	file := func(name string) []byte {
		text, err := os.ReadFile(filepath.Join(dir, name))
		check(t, err)
		return text
	}
	html := string(file(ReportFile))
	for _, want := range []string{"The device failed 2 of 5 cycles.", "60 %", "<b>2×</b>", `class="example" href="cycles/000003/report.html"`, "Simulated", "v2gbench run --rig"} {
		if !strings.Contains(html, want) {
			t.Errorf("no %q in the report", want)
		}
	}
	if strings.Contains(html, "<script") || strings.Contains(html, "://") || strings.Contains(html, "ZgotmplZ") {
		t.Error("the report has a script, an address or a refused value")
	}
	for _, link := range regexp.MustCompile(`href="(cycles[^"]*)"`).FindAllStringSubmatch(html, -1) {
		file(link[1])
	}

	var summary struct {
		Verdict        rules.Verdict
		Cycles, Passed int
		Failures       []struct{ Cycle int }
	}
	if check(t, json.Unmarshal(file(summaryFile), &summary)); summary.Verdict != rules.Fail || summary.Cycles != 5 || summary.Passed != 3 || summary.Failures[1].Cycle != 4 {
		t.Errorf("%+v", summary)
	}
	var junit struct {
		Failures int `xml:"failures,attr"`
		Cases    []struct {
			Name    string `xml:"name,attr"`
			Failure string `xml:"failure"`
		} `xml:"testsuite>testcase"`
	}
	if check(t, xml.Unmarshal(file(junitFile), &junit)); junit.Failures != 2 || junit.Cases[1].Name != "dc" || !strings.Contains(junit.Cases[1].Failure, "Cycle 4") {
		t.Errorf("%+v", junit)
	}
}

func TestALongSoakHasAReportMeanwhile(t *testing.T) {
	dir, config := t.TempDir(), short(3)
	config.Limits.Rest = new(profiles.Duration(reportEvery))
	var meanwhile []byte
	soakIn(t, dir, config, whileCharging(func(*session.Controls) { meanwhile, _ = os.ReadFile(filepath.Join(dir, results.SummaryFile)) }, 3))
	if text := string(meanwhile); !strings.Contains(text, `"stop": null`) || !strings.Contains(text, `"cycles": 2`) {
		t.Error(text)
	}
	soakIn(t, dir, resumed(4), whileCharging(func(*session.Controls) { meanwhile, _ = os.ReadFile(filepath.Join(dir, results.SummaryFile)) }, 4))
	if text := string(meanwhile); !strings.Contains(text, `"stop": null`) {
		t.Errorf("a resumed soak still reads as stopped: %s", text)
	}
}
