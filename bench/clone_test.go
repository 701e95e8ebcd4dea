package bench_test

import (
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"v2gbench/.ci/need"
	"v2gbench/bench"
	"v2gbench/results"
	"v2gbench/results/rules"
	"v2gbench/results/signals"
	"v2gbench/results/timeline"
	"v2gbench/stack/message"
)

// A portrait is what a listener notes of one end, on the connection with the longest charge loop.
type portrait struct {
	protocol string
	first    map[signals.Step]signals.Reading
	elements map[string][]string // the children of the parameters and of the loop's message
	waits    []time.Duration     // before each of its messages in the loop
	peak     float64             // of its demand
	began    time.Duration       // the loop
	demand   []demand
	breaches []rules.Finding // of a clone
}

type demand struct {
	at   time.Duration // in the loop
	amps float64
}

func portray(events []timeline.Event, party timeline.Party) *portrait {
	best, all := &portrait{}, map[timeline.Conn]*portrait{}
	var last time.Duration
	var decoder timeline.Decoder
	for _, event := range events {
		heard, ok := event.(*timeline.Message)
		if !ok {
			continue
		}
		m := *heard
		if m.Body == nil {
			decoder.Decode(&m)
		}
		wait := m.T - last
		if last = m.T; m.Party != party || m.Body == nil {
			continue
		}
		if all[m.Conn] == nil {
			all[m.Conn] = &portrait{first: map[signals.Step]signals.Reading{}, elements: map[string][]string{}}
		}
		p := all[m.Conn]
		if p.note(&m, wait); len(p.waits) > len(best.waits) && len(p.elements) > 1 {
			best = p
		}
	}
	return best
}

func (p *portrait) note(m *timeline.Message, wait time.Duration) {
	var r signals.Reading
	r.Read(m.Body)
	if r.Step == signals.ChargeLoop {
		if p.protocol, _, _ = strings.Cut(m.Schema, "-"); len(p.waits) == 0 {
			p.began = m.T
		}
		p.demand = append(p.demand, demand{m.T - p.began, float64(r.Target.Amps.Value)})
		p.waits, p.peak = append(p.waits, wait), max(p.peak, float64(r.Target.Amps.Value))
	}
	if first, seen := p.first[r.Step]; !seen || first.Processing.Busy() {
		p.first[r.Step] = r
	}
	if r.Step != signals.Parameters && (r.Step != signals.ChargeLoop || len(p.waits) > 20) || r.Code.Failed() {
		return
	}
	root, _ := message.ByName(m.Schema).Element(m.Body)
	for _, f := range root.Fields() {
		_, path, _ := strings.Cut(f.Path, m.Name+".")
		dialogue := strings.Contains(path, "SASchedule") || strings.Contains(path, "Header") || strings.Contains(path, "EVSEStatus.") ||
			strings.Contains(path, "Receipt") || strings.Contains(path, "MeterInfo")
		if path != "" && !dialogue && !slices.Contains(p.elements[m.Name], path) {
			p.elements[m.Name] = append(p.elements[m.Name], path)
		}
	}
	slices.Sort(p.elements[m.Name])
}

func (p *portrait) pace() time.Duration { return slices.Sorted(slices.Values(p.waits))[len(p.waits)/2] }

func eventsIn(t *testing.T, path string) (events []timeline.Event) {
	t.Helper()
	source, err := results.Open(path, "")
	if err != nil {
		t.Fatal(err)
	}
	defer source.Close()
	for {
		event, err := source.Next()
		if errors.Is(err, io.EOF) {
			return events
		} else if err != nil {
			t.Fatal(err)
		}
		events = append(events, event)
	}
}

func TestEveryReferenceDeviceThatChargedIsCloned(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join(need.Shared(t, "reference/captures"), "*.pcap*"))
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			events := eventsIn(t, path)
			for role, party := range map[string]timeline.Party{"evcc": timeline.EV, "secc": timeline.EVSE} {
				t.Run(role, func(t *testing.T) { checkClone(t, path, role, party, portray(events, party)) })
			}
		})
	}
}

func checkClone(t *testing.T, path, role string, party timeline.Party, original *portrait) {
	text, err := bench.Clone(path, "", role)
	if err != nil && len(original.waits) > 0 {
		t.Fatal(err)
	} else if err != nil {
		return
	}
	file := filepath.Join(t.TempDir(), "clone.toml")
	if err := os.WriteFile(file, text, 0o600); err != nil {
		t.Fatal(err)
	}
	o := bench.Options{Role: role, Profile: file}
	if _, err := bench.Load(o); err != nil {
		t.Fatal(err)
	} else if len(original.waits) == 0 {
		return
	}
	name := strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	if rule := slowChargers[name]; role == "secc" && rule != "" {
		if p := play(t, o); p.Cause == nil || p.Cause.Rule != rule || p.Verdict != rules.Pass {
			t.Errorf("a sound vehicle should give up on %s, and pass: %v", rule, p)
		}
		o.Set = []string{"dut.timers.cable_check=2m", "dut.timers.responses.CurrentDemand=1s"}
	}
	least := 1000.0
	if original.peak >= 1 { // some ask for no more than 1 A
		least = min(least, 300*original.peak)
	}
	if name == "bench-iso20-ac-bpt" && role == "secc" { // its schedule allows 123 W
		least = 50
	}
	copied := charge(t, o, party, least)
	if role == "evcc" && copied.protocol != original.protocol { // it prefers one that its own charger did not speak
		o.Set = []string{"dut.protocols=" + original.protocol}
		copied = charge(t, o, party, least)
	}
	analysis, err := results.Analyze(path, results.Options{})
	if err != nil {
		t.Fatal(err)
	}
	for _, f := range copied.breaches {
		if !slices.ContainsFunc(analysis.Findings, func(own rules.Finding) bool { return own.Rule == f.Rule }) {
			t.Errorf("unlike the original, it breaks %s: %s", f.Rule, f.Text)
		}
	}
	for what, read := range map[string]func(*portrait) any{
		"protocol": func(p *portrait) any { return p.protocol },
		"offer":    func(p *portrait) any { return p.first[signals.Handshake].Offers },
		"id":       func(p *portrait) any { return p.first[signals.SessionSetup].ID },
		"limits":   func(p *portrait) any { return p.limits(original) },
		"elements": func(p *portrait) any { return p.elements },
	} {
		if diff := cmp.Diff(read(original), read(copied)); diff != "" {
			t.Errorf("%s (-original +clone):\n%s", what, diff)
		}
	}
	if want, got := original.pace(), copied.pace(); len(original.waits) > 4 && (want-got).Abs() > want/10+5*time.Millisecond {
		t.Errorf("waits %v in the loop, and the original %v", got, want)
	}
	if original.peak >= 1 && copied.peak > original.peak+0.2 {
		t.Errorf("asks for %v A, and the original for at most %v A", copied.peak, original.peak)
	}
	if near, all := copied.follows(original); original.peak >= 1 && near < all*9/10 {
		t.Errorf("only %d of %d requests follow the original's demand", near, all)
	}
}

// slowChargers overran a timeout, and so do their clones.
var slowChargers = map[string]string{
	"hyundai-kona-din": "v2g/cable-check-timeout", "tesla-model3-din": "v2g/cable-check-timeout", "tesla-modely-din": "v2g/cable-check-timeout",
	"opel-mokka-din-aborted": "v2g/response-timeout", "opel-mokka-iso2-dc-aborted": "v2g/response-timeout",
	"polestar2-iso2-dc-josev": "v2g/response-timeout", "vw-id3-iso2-dc-josev": "v2g/response-timeout",
}

func charge(t *testing.T, o bench.Options, party timeline.Party, watts float64) *portrait {
	t.Helper()
	p := play(t, o)
	copied := portray(p.events, party)
	if _, most := p.watts(); p.Verdict != rules.Pass && p.Verdict != rules.Warn || p.end().How != timeline.Completed || most < watts || len(copied.waits) == 0 {
		t.Fatalf("reached %.0f W in %.0f s: %v", most, p.Duration, p)
	}
	for _, f := range p.Findings {
		if rule, _ := rules.Lookup(f.Rule); f.Party == timeline.Bench && rule.Severity != rules.Pass {
			copied.breaches = append(copied.breaches, f)
		}
	}
	return copied
}

// follows counts the requests that are within 10 % of the original's peak, or 1 A, of what that asked within a second.
func (p *portrait) follows(original *portrait) (near, all int) {
	for _, own := range p.demand {
		low, high := math.Inf(1), math.Inf(-1)
		for _, d := range original.demand {
			if (d.at - own.at).Abs() <= time.Second {
				low, high = min(low, d.amps), max(high, d.amps)
			}
		}
		if band := max(original.peak/10, 1); low <= high {
			if all++; own.amps >= low-band && own.amps <= high+band {
				near++
			}
		}
	}
	return near, all
}

// limits leaves out those that the original gave as zero, with which nothing could charge.
func (p *portrait) limits(original *portrait) (values []float64) {
	read := func(l signals.Limits) []float64 {
		return []float64{float64(l.MaxVolts.Value), float64(l.MaxAmps.Value), float64(l.MaxWatts.Value) / 1000, float64(l.MinAmps.Value)}
	}
	stated := read(original.first[signals.Parameters].Limits)
	for i, v := range read(p.first[signals.Parameters].Limits) {
		if stated[i] > 0 {
			values = append(values, math.Round(v))
		}
	}
	return values
}
