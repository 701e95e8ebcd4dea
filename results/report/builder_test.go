package report_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"v2gbench/results/report"
	"v2gbench/results/summary"
	"v2gbench/results/timeline"
)

const eightHours = int(8 * time.Hour / round)

func TestOneSampleSurvivesEightHours(t *testing.T) {
	b := report.NewBuilder() // with no judge, so that no finding claims the samples
	charge(eightHours, b.Observe)
	data := b.Data(0)
	d := read(data)

	for _, peak := range []struct {
		lane, label  string
		value, share float64
	}{{"amps", "measured", spikeAmps, spikeAt}, {"volts", "measured", dipVolts, dipAt}, {"state", "", 1, glitchAt}} {
		times, values := d.curve(t, peak.lane, peak.label)
		i := slices.Index(values, peak.value)
		if i < 0 || math.Abs(times[i]-moment(peak.share, eightHours)) > 1e-6 || math.Abs(times[i+1]-times[i]-round.Seconds()) > 1e-6 {
			t.Errorf("%s: the peak %v is lost, moved or widened (point %d)", peak.lane, peak.value, i)
		}
	}
	if _, took := d.curve(t, "response", ""); slices.Max(took) != 90 {
		t.Errorf("the slowest response is drawn as %v ms", slices.Max(took))
	}
	var warned []string
	for _, it := range d.Items {
		if since := it.T - moment(warningAt, eightHours); since > 0 && since < 0.2 {
			warned = append(warned, fmt.Sprintf("%s %v", it.Name, slices.Contains(it.Values, "Warning")))
		}
	}
	if got := strings.Join(warned, ", "); got != "CurrentDemandReq false, CurrentDemandRes true, CurrentDemandReq false, CurrentDemandRes false" {
		t.Errorf("of a change of status and back, it kept: %s", got)
	}
	if last := d.Items[len(d.Items)-1]; last.N != 2*eightHours {
		t.Errorf("the last message is number %d", last.N)
	}
	if size := len(must(json.Marshal(data))); size > 2<<20 {
		t.Errorf("the data take %d bytes", size)
	}
}

func TestEveryExtremeSurvives(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b, at := report.NewBuilder(), time.Duration(0)
		count, step := rapid.IntRange(7000, 15000).Draw(t, "count"), rapid.Int64Range(0, 1e10).Draw(t, "step")
		peaks := rapid.SliceOfNDistinct(rapid.IntRange(0, count-1), 2, 2, rapid.ID).Draw(t, "peaks")
		for n := range count {
			amps := []float64{1, 2, math.NaN(), 3, math.Inf(1)}[n*n%7%5]
			if i := slices.Index(peaks, n); i >= 0 {
				amps = []float64{-77, 99}[i]
			}
			at += time.Duration(step)
			b.Observe(&timeline.Sample{Stamp: timeline.Stamp{T: at}, Amps: timeline.Some(timeline.Amps(amps))})
		}
		if text := must(json.Marshal(b.Data(0))); !bytes.Contains(text, []byte(",-77")) || !bytes.Contains(text, []byte(",99,")) && !bytes.Contains(text, []byte(",99]")) {
			t.Fatal("a peak is lost")
		}
	})
}

func TestTheFirstAndWorstOfAFindingAreKeptInFull(t *testing.T) {
	const rounds = 40000
	r := newRecord(timeline.Start{})
	charge(rounds, func(e timeline.Event) { r.add(e) })
	d := read(r.Data(0))
	samples, _ := d.curve(t, "volts", "measured")
	var messages []float64
	for _, it := range d.Items {
		messages = append(messages, it.T)
	}
	near := func(times []float64, share float64) int {
		return len(slices.DeleteFunc(slices.Clone(times), func(t float64) bool { return math.Abs(t-moment(share, rounds)) > 0.55 }))
	}
	for _, share := range []float64{lateAt, laterAt} {
		if near(samples, share) != 11 || near(messages, share) != 22 {
			t.Errorf("at %v it kept %d of 11 samples and %d of 22 messages", share, near(samples, share), near(messages, share))
		}
	}
	if near(samples, 0.1) == 11 || near(messages, 0.1) == 22 {
		t.Error("nothing was thinned, so the test shows nothing")
	}
}

func TestAFloodOfChangesStaysBounded(t *testing.T) {
	b := report.NewBuilder()
	huge := make([]byte, 1<<20)
	for n := range 30000 {
		at := timeline.Stamp{T: time.Duration(n) * time.Millisecond}
		b.Observe(&timeline.Message{Stamp: at, Conn: timeline.Conn(n), Wire: huge, Error: "it is too long"})
		b.Observe(&timeline.Phase{Stamp: at, Name: fmt.Sprint("phase ", n)})
		b.Observe(&timeline.RelayCommand{Stamp: at, Name: fmt.Sprint("relay ", n), Closed: true})
	}
	data := b.Data(0)
	if size := len(must(json.Marshal(data))); size > 3<<20 {
		t.Errorf("the data take %d bytes", size)
	}
	if first := read(data).Items[0]; !strings.Contains(strings.Join(first.Problems, ""), "Only the first 16384 of 1048576 bytes") {
		t.Errorf("a message was cut without a word: %q", first.Problems)
	}
}

func TestWhatWasSaidIsNotDrawnForEver(t *testing.T) {
	r := newRecord(timeline.Start{})
	r.say(time.Second, demand(100))
	r.add(&timeline.Note{Stamp: timeline.Stamp{T: time.Minute}})
	if times, values := read(r.Data(0)).curve(t, "amps", "demanded"); fmt.Sprint(times, values) != "[1 6] [100 NaN]" {
		t.Errorf("the demand is %v at %v", values, times)
	}
}

func TestItSaysWhatWasNotReal(t *testing.T) {
	for want, start := range map[string]timeline.Start{
		"Virtual run.": {Simulated: true, Pilot: timeline.Emulated, Power: timeline.Emulated, Link: timeline.Emulated},
		"Partly simulated. Pilot not seen, power modelled, link measured.": {Simulated: true, Power: timeline.Modelled, Link: timeline.Measured},
		"": {Pilot: timeline.Measured, Power: timeline.Measured, Link: timeline.Measured},
	} {
		_, banner, found := strings.Cut(string(newRecord(start).page(report.About{})), `id="virtual">`)
		if found != (want != "") || !strings.HasPrefix(banner, want) {
			t.Errorf("want %q, got %.80q", want, banner)
		}
	}
}

// BenchmarkBuilder draws a million messages and as many readings an operation, and writes their report.
func BenchmarkBuilder(b *testing.B) {
	var drawing *report.Builder
	for b.Loop() {
		drawing = report.NewBuilder()
		charge(500_000, drawing.Observe)
		must(0, drawing.WriteHTML(io.Discard, &summary.Summary{}, report.About{}))
	}
	var memory runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&memory)
	b.ReportMetric(float64(memory.HeapAlloc)/1e6, "held-MB")
	runtime.KeepAlive(drawing)
}

// A live page sends all that there is, and from then on what is new.
func ExampleBuilder_Data() {
	b := report.NewBuilder()
	sample := func(t time.Duration, volts timeline.Volts) {
		b.Observe(&timeline.Sample{Stamp: timeline.Stamp{T: t}, Volts: timeline.Some(volts)})
	}
	sample(time.Second, 398)
	sample(2*time.Second, 399)
	all := b.Data(0)
	sample(3*time.Second, 400)
	text, _ := json.Marshal(b.Data(all.Next))
	fmt.Println(string(text))
	// Output: {"findings":null,"format":1,"from":2,"until":3,"series":[{"id":10,"lane":"volts","label":"measured","pen":"measured","points":[2,399,3,400]}],"items":[],"shapes":[]}
}
