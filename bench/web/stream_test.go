package web

import (
	"fmt"
	"math"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"v2gbench/bench"
	"v2gbench/results/timeline"
)

func sample(t time.Duration, volts timeline.Volts) *timeline.Sample {
	return &timeline.Sample{Stamp: timeline.Stamp{T: t}, Volts: timeline.Some(volts), Amps: timeline.Some(timeline.Amps(100 + math.Sin(t.Seconds())))}
}

func TestAStreamResumesAndFilters(t *testing.T) {
	c := serve(t, Config{})
	c.play(&timeline.Start{}, &timeline.Note{Text: "one\n\nevent: state"}, sample(1, timeline.Volts(math.NaN())), &timeline.Note{Text: "two"}, &timeline.End{})
	last := strconv.FormatUint(c.state().Event, 10)
	read := func(query string, headers ...string) (all []sent) {
		for e := range events(c.send("GET /api/events?"+query, "", headers...).Body) {
			if parse[map[string]any](e.data); e.name == "timeline" {
				all = append(all, e)
			}
			if e.id == last {
				break
			}
		}
		return all
	}
	all := read("after=0")
	if len(all) != 5 {
		t.Fatal(all)
	}
	has(t, all[1].data, `{"session":1,"t":0,"layer":"bench","event":"note","text":"one\n\nevent: state"}`)
	for what, c := range map[string]struct {
		got  []sent
		want int
	}{
		"resumed": {read("after=0", "Last-Event-ID: "+all[2].id), 2}, "from now": {read(""), 0}, "after a restart": {read("after=9999"), 5},
		"one layer": {read("after=0&layer=power"), 1}, "states alone": {read("after=0&layer="), 0},
	} {
		if len(c.got) != c.want {
			t.Errorf("%s: %v", what, c.got)
		}
	}
	c.want(400, "GET /api/events?layer=magic", "")
	c.want(400, "GET /api/events?after=x", "")
}

func TestASlowClientHoldsNothingBackAndIsTold(t *testing.T) {
	c := serve(t, Config{})
	stalled := c.send("GET /api/events", "").Body
	flood := []timeline.Event{&timeline.Start{}}
	for range 1000 { // more than the stream and the sockets hold
		flood = append(flood, &timeline.Note{Text: strings.Repeat("x", 20<<10)})
	}
	c.play(flood...)
	if c.stream.bytes > streamBytes {
		t.Errorf("the stream holds %d bytes", c.stream.bytes)
	}
	last, seen, lost := c.state().Event, uint64(0), uint64(0)
	for e := range events(stalled) {
		if e.name == "lost" {
			lost += parse[struct{ Events uint64 }](e.data).Events
		} else if e.id != "0" {
			seen++
		}
		if e.id == fmt.Sprint(last) {
			break
		}
	}
	if lost == 0 || seen+lost != last {
		t.Errorf("%d seen and %d lost of %d", seen, lost, last)
	}
}

// BenchmarkEightHourCharge reports what the server holds after a night's charge, and what a reloaded page then fetches.
func BenchmarkEightHourCharge(b *testing.B) {
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc) / 1e6
	}
	c := serve(b, Config{})
	loop := chargeLoop(b)
	for b.Loop() {
		before, w := heap(), c.newWatcher("")
		w.observe(&timeline.Start{Role: timeline.EV})
		for t := time.Duration(0); t < 8*time.Hour; t += 100 * time.Millisecond {
			w.observe(&timeline.Pilot{Stamp: timeline.Stamp{T: t}, State: timeline.StateC, High: timeline.Some(timeline.Volts(6))})
			w.observe(sample(t, timeline.Volts(350+t.Hours())))
			for i, m := range loop {
				w.observe(timeline.Restamp(m, timeline.Stamp{T: t + time.Duration(i)*10*time.Millisecond}))
			}
		}
		w.close()
		b.ReportMetric(heap()-before, "MB-held")
		b.ReportMetric(float64(len(c.want(200, "GET /api/timeline", "")))/1e6, "MB-reload")
	}
}

// chargeLoop returns a request and its response from a virtual session.
func chargeLoop(t testing.TB) (pair [2]timeline.Event) {
	setup := must(bench.Load(bench.Options{ChargeTime: new(time.Second)}))
	must(setup.Run(t.Context(), bench.Session{Watch: func(feed *timeline.Feed) {
		for events := feed.Next(); events != nil; events = feed.Next() {
			for _, event := range events {
				if m, ok := event.(*timeline.Message); ok && strings.HasPrefix(m.Name, "CurrentDemand") {
					pair[m.Party-timeline.EV] = m
				}
			}
		}
	}}))
	return pair
}
