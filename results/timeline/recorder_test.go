package timeline

import (
	"encoding/hex"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/stack/message/appprotocol"
	"v2gbench/stack/message/din"
	"v2gbench/stack/v2gtp"
)

func drain(feed *Feed) (all []Event) {
	for events := feed.Next(); events != nil; events = feed.Next() {
		all = append(all, events...)
	}
	return all
}

func TestRecorderOrdersManySources(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const sources, each = 8, 200
		r := NewRecorder(nil)
		feed := r.Feed(Stored)
		var writers sync.WaitGroup
		for source := range sources {
			writers.Go(func() {
				for range each {
					at := r.Now()
					time.Sleep(time.Duration(1+source*55) * time.Millisecond)
					r.Record(&Sample{Stamp: at})
				}
			})
		}
		go func() { writers.Wait(); r.Close(Completed, "") }()
		var all []Event
		for events := feed.Next(); events != nil; events = feed.Next() {
			if delay := r.Now().T - events[0].When().T; delay > time.Second/2 {
				t.Fatalf("an event was held for %v", delay)
			}
			all = append(all, events...)
		}
		if len(all) != sources*each+1 || all[len(all)-1].(*End).How != Completed {
			t.Fatalf("%d events, the last %v", len(all), all[len(all)-1])
		}
		for i, event := range all[1:] {
			if at := event.When(); at.T < all[i].When().T || at.Uncertainty != 0 {
				t.Fatalf("%+v follows %+v", at, all[i].When())
			}
		}
	})
}

func TestLateEventKeepsItsTimeInsideItsErrorBar(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := NewRecorder(nil)
		feed := r.Feed(Stored)
		r.Record(&Phase{Stamp: Stamp{T: time.Second}})
		time.Sleep(2 * time.Second)
		late := &Sample{Stamp: Stamp{T: 300 * time.Millisecond, Uncertainty: time.Millisecond}}
		r.Record(late)
		r.Close(Completed, "")
		r.Record(&Note{})
		events := drain(feed)
		if got := events[1].When(); len(events) != 3 || got != (Stamp{time.Second, 701 * time.Millisecond}) || late.T != 300*time.Millisecond {
			t.Errorf("%d events; the late one is at %+v, and its original at %v", len(events), got, late.T)
		}
		if r.Feed(Stored).Next() != nil {
			t.Error("a feed of a closed recorder has events")
		}
	})
}

func TestStalledReaderLosesSamplesFirstAndCountsAll(t *testing.T) {
	for _, each := range []int{backlogLimit / 2, backlogLimit} {
		synctest.Test(t, func(t *testing.T) {
			r := NewRecorder(nil)
			stalled, keen := r.Feed(Stored), r.Feed(Stored)
			seen := make(chan int)
			go func() { seen <- len(drain(keen)) }()
			for i := range each {
				r.Record(&Sample{Stamp: r.Now()})
				r.Record(&Phase{Stamp: r.Now()})
				if i%1000 == 0 {
					time.Sleep(time.Second)
				}
			}
			r.Close(Completed, "")
			if n := <-seen; n != 2*each+1 {
				t.Errorf("the other reader got %d of %d events", n, 2*each+1)
			}
			var kept, lost Dropped
			events := drain(stalled)
			for _, event := range events[:len(events)-1] {
				switch e := event.(type) {
				case *Sample:
					kept.Samples++
				case *Dropped:
					lost.Samples, lost.Others = lost.Samples+e.Samples, lost.Others+e.Others
				default:
					kept.Others++
				}
			}
			if kept.Samples+lost.Samples != each || kept.Others+lost.Others != each || lost.Samples == 0 || (lost.Others > 0) != (each == backlogLimit) {
				t.Errorf("of %d each, kept %+v and lost %+v", each, kept, lost)
			}
			if _, ok := events[len(events)-1].(*End); !ok {
				t.Error("the End was lost")
			}
		})
	}
}

func TestDecoderFollowsTheHandshake(t *testing.T) {
	encode := func(payload []byte, err error) []byte {
		if err != nil {
			t.Fatal(err)
		}
		return v2gtp.Append(nil, v2gtp.EXI, payload)
	}
	offer := encode(appprotocol.Codec.Encode(&appprotocol.SupportedAppProtocolReq{AppProtocol: []appprotocol.AppProtocolType{
		{ProtocolNamespace: "urn:din:70121:2012:MsgDef", SchemaID: 1, Priority: 1},
		{ProtocolNamespace: "urn:iso:15118:2:2013:MsgDef", SchemaID: 2, Priority: 2},
		{ProtocolNamespace: "urn:private", SchemaID: 3, Priority: 3},
	}}))
	choose := func(id uint8) []byte {
		return encode(appprotocol.Codec.Encode(&appprotocol.SupportedAppProtocolRes{SchemaID: &id}))
	}
	stop := encode(din.Codec.Encode(&din.SessionStopReq{}))
	var d Decoder
	for conn, c := range []struct {
		wires [][]byte
		want  string
	}{
		{[][]byte{offer, choose(1), stop}, "din SessionStopReq false false"},
		{[][]byte{offer, choose(2), stop}, "iso2  false true"},
		{[][]byte{offer, choose(3), stop}, "din SessionStopReq false false"},
		{[][]byte{offer, choose(1), offer}, "appprotocol supportedAppProtocolReq false false"},
		{[][]byte{stop}, "din SessionStopReq true false"},
		{[][]byte{v2gtp.Append(nil, 0x7777, stop[8:])}, "  false true"},
		{[][]byte{stop[:5]}, "  false true"},
	} {
		var m Message
		for _, wire := range c.wires {
			m = Message{Conn: Conn(conn), Wire: slices.Clone(wire)}
			d.Decode(&m)
		}
		if got := fmt.Sprintf("%s %s %v %v", m.Schema, m.Name, m.Guessed, m.Error != ""); got != c.want {
			t.Errorf("connection %d: got %q (%s), want %q", conn, got, m.Error, c.want)
		}
	}
}

func ExampleRecorder() {
	recorder := NewRecorder(nil)
	feed := recorder.Feed(Stored)
	wire, _ := hex.DecodeString("01fe80010000000480400040")
	recorder.Record(&Message{Stamp: Stamp{T: 20 * time.Millisecond}, Conn: 1, Party: EVSE, Wire: wire})
	recorder.Record(&Pilot{Stamp: Stamp{T: 25 * time.Millisecond}, State: StateB})
	recorder.Close(Completed, "")
	for events := feed.Next(); events != nil; events = feed.Next() {
		for _, event := range events {
			fmt.Println(event.Kind().Layer, event.Kind().Name)
		}
	}
	// Output:
	// v2g message
	// pilot reading
	// bench end
}

func TestAPanicOfAParserLosesNoEvent(t *testing.T) {
	r := NewRecorder(func([]Event, Event) []Event { panic("on purpose") })
	feed, note := r.Feed(func(Event) bool { return true }), &Note{Text: "kept"}
	r.Record(note)
	r.Close(Completed, "")
	events := feed.Next()
	if fault, ok := events[0].(*BenchFault); !ok || fault.Device != "recorder" || events[1] != note {
		t.Errorf("%+v", events)
	}
}
