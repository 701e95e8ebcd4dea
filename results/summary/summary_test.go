package summary

import (
	"fmt"
	"math"
	"testing"
	"time"

	"v2gbench/results/timeline"
	"v2gbench/stack/message/din"
)

func at(d time.Duration) timeline.Stamp { return timeline.Stamp{T: d} }

func summarize(events ...timeline.Event) *Summary {
	tally := NewTally()
	for _, event := range events {
		tally.Observe(event)
	}
	return tally.Finish()
}

func demand(t time.Duration) *timeline.Message {
	return &timeline.Message{Stamp: at(t), Conn: 1, Party: timeline.EV, Schema: "din", Name: "CurrentDemandReq", Body: &din.CurrentDemandReq{}}
}

// supply reports 400 V and 90 A.
func supply(t time.Duration) *timeline.Message {
	body := &din.CurrentDemandRes{EVSEPresentVoltage: din.PhysicalValueType{Value: 400}, EVSEPresentCurrent: din.PhysicalValueType{Value: 9, Multiplier: 1}}
	return &timeline.Message{Stamp: at(t), Conn: 1, Party: timeline.EVSE, Schema: "din", Name: body.Name(), Body: body}
}

func TestLongSpreadStaysSmallAndClose(t *testing.T) {
	s := spread{counts: map[time.Duration]int{}}
	for n := range time.Duration(200_000) {
		s.add((n + 1) * time.Microsecond)
	}
	if got := s.times(); len(s.counts) > maxDistinct || got.Max != 200 || math.Abs(got.P50-100) > 1 || math.Abs(got.P99-198) > 2 {
		t.Errorf("%d buckets give %+v", len(s.counts), got)
	}
}

func TestNoResponseTimeAcrossWhatIsMissing(t *testing.T) {
	for _, between := range []timeline.Event{&timeline.TCPGap{Conn: 1, Party: timeline.EVSE}, &timeline.Damage{Flaw: timeline.ClockStep}} {
		if s := summarize(demand(0), between, supply(time.Second)); len(s.Responses) != 0 {
			t.Errorf("across %T: %+v", between, s.Responses)
		}
	}
}

func TestEnergyComesFromTheBestSource(t *testing.T) {
	watts := timeline.Some[timeline.Watts](-3600)
	for modelled, want := range map[bool]float64{false: -10, true: 100} {
		s := summarize(supply(0), &timeline.Sample{Watts: watts, Modelled: modelled},
			supply(10*time.Second), &timeline.Sample{Stamp: at(10 * time.Second), Watts: watts, Modelled: modelled})
		if got := s.Sessions[0].EnergyWh; got != want {
			t.Errorf("with samples that are modelled: %v, got %v Wh, want %v", modelled, got, want)
		}
	}
}

func ExampleTally() {
	tally := NewTally()
	tally.Observe(demand(0))
	tally.Observe(supply(12 * time.Millisecond))
	fmt.Println(tally.Finish().Responses["CurrentDemand"].Max)
	// Output: 12
}
