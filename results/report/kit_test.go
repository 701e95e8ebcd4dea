package report_test

import (
	"bytes"
	"encoding/json"
	"math"
	"strconv"
	"testing"
	"time"

	"v2gbench/results/report"
	"v2gbench/results/summary"
	. "v2gbench/results/timeline" //nolint:revive // the tests are made of its events
	"v2gbench/stack/exi"
	"v2gbench/stack/message/iso2"
	"v2gbench/stack/v2gtp"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// said returns an ISO 15118-2 message with these fields and values, decoded.
func said(name string, settings ...string) Message {
	root := must(iso2.Codec.Element(must(iso2.Codec.New(name))))
	for i := 0; i < len(settings); i += 2 {
		must(0, iso2.Codec.Set(root, settings[i], settings[i+1]))
	}
	m := Message{Conn: 1, Party: EVSE, Schema: "iso2", Wire: v2gtp.Append(nil, v2gtp.EXI, must(iso2.Codec.AppendElement(nil, root, exi.Document)))}
	if name[len(name)-1] == 'q' {
		m.Party = EV
	}
	new(Decoder).Decode(&m)
	return m
}

func demand(amps int) Message {
	return said("CurrentDemandReq", "EVTargetCurrent.Value", strconv.Itoa(amps), "EVTargetCurrent.Unit", "A",
		"EVTargetVoltage.Value", "410", "EVTargetVoltage.Unit", "V")
}

func supply(settings ...string) Message {
	return said("CurrentDemandRes", append([]string{
		"EVSEPresentVoltage.Value", "400", "EVSEPresentCurrent.Value", "100", "EVSEStatusCode", "EVSE_Ready",
		"EVSEPresentVoltage.Unit", "V", "EVSEPresentCurrent.Unit", "A",
	}, settings...)...)
}

// A record draws and judges events, as a run does.
type record struct {
	*report.Builder
	tally *summary.Tally
}

func newRecord(start Start) record {
	r := record{report.NewBuilder(), summary.NewTally()}
	r.tally.Watch(r.Mark)
	r.add(&start)
	return r
}

func (r record) add(events ...Event) {
	for _, e := range events {
		r.Observe(e)
		r.tally.Observe(e)
	}
}

func (r record) say(t time.Duration, m Message) {
	m.T = t
	r.add(&m)
}

func (r record) page(about report.About) []byte {
	var out bytes.Buffer
	must(0, r.WriteHTML(&out, r.tally.Finish(), about))
	return out.Bytes()
}

// What happens once in a long charge, as shares of its length.
const (
	spikeAt, dipAt, glitchAt, lateAt, laterAt, warningAt = 0.31, 0.47, 0.53, 0.2, 0.6, 0.77

	spikeAmps, dipVolts = 187.5, 311.25
	round               = 100 * time.Millisecond
)

// charge plays a noisy charge loop, with a sample and an exchange in each round.
func charge(rounds int, observe func(Event)) {
	requests, response, warning := []Message{demand(100), demand(101)}, supply(), supply("EVSEIsolationStatus", "Warning")
	for n := range rounds {
		at, is := Stamp{T: time.Duration(n) * round}, func(share float64) bool { return n == int(share*float64(rounds)) }
		noise := math.Sin(float64(n) * 1.7)
		sample := &Sample{Stamp: at, Volts: Some(Volts(400 + noise/3)), Amps: Some(Amps(100 + noise))}
		pilot := &Pilot{Stamp: at, State: StateC, High: Some(Volts(6 + noise/50)), Low: Some(Volts(-12 + noise/50)), Duty: Some(Percent(5))}
		req, res, took := requests[n%2], response, 5*time.Millisecond+time.Duration(noise*1e6)
		switch {
		case is(spikeAt):
			sample.Amps.Value = spikeAmps
		case is(dipAt):
			sample.Volts.Value = dipVolts
		case is(glitchAt):
			pilot.State = StateE
		case is(lateAt):
			took = 40 * time.Millisecond
		case is(laterAt):
			took = 90 * time.Millisecond
		case is(warningAt):
			res = warning
		}
		req.T, res.T = at.T+time.Millisecond, at.T+time.Millisecond+took
		for _, e := range []Event{sample, pilot, &req, &res} {
			observe(e)
		}
	}
}

func moment(share float64, rounds int) float64 {
	return float64(int(share*float64(rounds))) * round.Seconds()
}

// drawn is [report.Data] as the view reads it.
type drawn struct {
	Series []struct {
		Lane, Label string
		States      []string
		Points      []*float64
	}
	Items []struct {
		Lane, Name, Brief, Wire string
		N, Shape                int
		T                       float64
		Values, Problems        []string
	}
	Shapes [][]string
}

func read(data *report.Data) (d drawn) {
	must(0, json.Unmarshal(must(json.Marshal(data)), &d))
	return d
}

// curve returns a curve's times and values, with NaN for a break.
func (d drawn) curve(t *testing.T, lane, label string) (times, values []float64) {
	t.Helper()
	for _, s := range d.Series {
		for i := 0; s.Lane == lane && s.Label == label && i < len(s.Points); i += 2 {
			times, values = append(times, *s.Points[i]), append(values, math.NaN())
			if v := s.Points[i+1]; v != nil {
				values[len(values)-1] = *v
			}
		}
	}
	if len(times) == 0 {
		t.Fatalf("there is no curve %s %q", lane, label)
	}
	return times, values
}
