package timeline

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"io"
	"math"
	"net/netip"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

// fill gives every stored field a value of its own, so that one which the codec forgets or mixes up is seen.
func fill(v reflect.Value, n *int) {
	*n++
	switch p := v.Addr().Interface().(type) {
	case *Party:
		*p = EVSE
	case *time.Time:
		*p = time.Date(2026, 1, 2, 3, 4, 5, *n, time.UTC)
	case *netip.AddrPort:
		*p = netip.AddrPortFrom(netip.MustParseAddr("fe80::1"), uint16(*n))
	case *[]byte:
		*p = []byte{0, byte(*n)}
	case *[]string:
		*p = []string{"a", `"]`}
	default:
		fillKind(v, n)
	}
}

func fillKind(v reflect.Value, n *int) {
	switch {
	case v.Kind() == reflect.Struct:
		for field, value := range v.Fields() {
			if field.Name != "Body" && field.Name != "Violations" && field.Name != "Namespace" {
				fill(value, n)
			}
		}
	case v.Kind() == reflect.Array:
		for i := range v.Len() {
			fill(v.Index(i), n)
		}
	case v.Kind() == reflect.String:
		v.SetString("ü\"\\\n\x00}" + strings.Repeat("x", *n%50))
	case v.Kind() == reflect.Bool:
		v.SetBool(true)
	case v.CanInt():
		v.SetInt(int64(*n))
	case v.CanUint():
		v.SetUint(uint64(*n%255 + 1))
	default:
		v.SetFloat(-float64(*n) / 7)
	}
}

func everyEvent() (events []Event) {
	n := 0
	for _, blank := range eventTypes {
		event := blank()
		fill(reflect.ValueOf(event).Elem(), &n)
		events = append(events, event)
	}
	return events
}

func store(t testing.TB, events ...Event) []byte {
	t.Helper()
	var file bytes.Buffer
	w := NewWriter(&file)
	for _, event := range events {
		if err := w.Write(event); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Flush(); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func load(file []byte) (events []Event, err error) {
	r, err := NewReader(bytes.NewReader(file))
	for err == nil {
		var event Event
		if event, err = r.Next(); err == nil {
			events = append(events, event)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return events, err
}

func TestEveryFieldIsStored(t *testing.T) {
	want := everyEvent()
	file := store(t, want...)
	var zipped bytes.Buffer
	z := gzip.NewWriter(&zipped)
	if _, err := z.Write(file); errors.Join(err, z.Close()) != nil {
		t.Fatal(err)
	}
	windows := append([]byte("\ufeff"), bytes.ReplaceAll(file, []byte("\n"), []byte("\r\n"))...)
	for _, file := range [][]byte{file, zipped.Bytes(), windows} {
		got, err := load(file)
		if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.AddrPort{})); diff != "" || err != nil {
			t.Errorf("%v\n%s", err, diff)
		}
	}
}

func TestEveryLineIsJSONAndDocumented(t *testing.T) {
	manual, err := os.ReadFile("../../docs/record.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, event := range append(everyEvent(), &Sample{Volts: Some(Volts(math.NaN())), VoltsTolerance: Volts(math.Inf(1))}) {
		var fields map[string]any
		if err := json.Unmarshal(store(t, event), &fields); err != nil {
			t.Fatalf("%T: %v", event, err)
		}
		_, row, found := strings.Cut(string(manual), "| `"+string(event.Kind().Layer)+"` | `"+event.Kind().Name+"` |")
		row, _, _ = strings.Cut(row, "\n")
		for key := range fields {
			common := strings.Contains(" t layer event uncertainty ", " "+key+" ") || strings.HasPrefix(key, "l2_") || strings.HasPrefix(key, "l3_")
			if !found || !common && !strings.Contains(row, "`"+key+"`") {
				t.Errorf("docs/record.md lacks %q of %v", key, event.Kind())
			}
		}
	}
}

func TestStoredForm(t *testing.T) {
	got := store(t, &Frame{Data: []byte{1}}, &Secret{Lines: []byte("key")},
		&Sample{Stamp: Stamp{T: 12*time.Hour + 1, Uncertainty: 5 * time.Millisecond}, Volts: Some[Volts](0)})
	if want := `{"t":43200.000000001,"layer":"power","event":"sample","uncertainty":0.005,"volts":0}` + "\n"; string(got) != want {
		t.Errorf("got %s", got)
	}
}

func TestTornLastLine(t *testing.T) {
	first := store(t, &Start{})
	last := store(t, &Note{Text: "a } in the text"})
	for n := 1; n < len(last)-1; n++ {
		for _, tail := range []string{"", "\x00\x00\x00"} {
			events, err := load([]byte(string(first) + string(last[:n]) + tail))
			if _, ok := events[len(events)-1].(*Damage); !ok || len(events) != 2 || err != nil {
				t.Fatalf("cut at %d: %v, %v", n, events, err)
			}
		}
	}
}

func TestReadingOtherVersions(t *testing.T) {
	events, err := load([]byte(`{"t":2,"layer":"bench","event":"start","new":{"a":["}"]}}
		{"t":3,"layer":"radio","event":"ping"}
		not JSON
		{ "event" : "phase", "name": "x", "layer": "bench", "t": 1 }`))
	if len(events) != 3 || err != nil || events[1].(*Damage).Flaw != Corrupt || events[2].When().T != 2*time.Second {
		t.Errorf("got %v, %v", events, err)
	}
	if _, err := load([]byte(`{"t":0,"layer":"bench","event":"start","format":2}`)); !errors.Is(err, ErrNewer) {
		t.Errorf("a later format: %v", err)
	}
	if _, err := load([]byte(`{"name":"x"}`)); err == nil {
		t.Error("other JSON was taken for a timeline")
	}
}

func FuzzReader(f *testing.F) {
	for _, event := range everyEvent() {
		f.Add(store(f, event))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		events, _ := load(file)
		again, err := load(store(t, events...))
		if err != nil || len(again) != len(events) {
			t.Errorf("%d events came back as %d: %v", len(events), len(again), err)
		}
	})
}
