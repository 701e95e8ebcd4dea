package export

import (
	"bytes"
	"encoding/csv"
	"encoding/xml"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"v2gbench/results/rules"
	"v2gbench/results/summary"
	"v2gbench/results/timeline"
	"v2gbench/stack/message/din"
)

func TestJUnit(t *testing.T) {
	const hostile = "]]></failure><x a=\"\x00\x1b"
	var runs []*summary.Summary
	for _, verdict := range []rules.Verdict{rules.Pass, rules.Warn, rules.Fail, rules.Error, rules.Inconclusive} {
		runs = append(runs, &summary.Summary{
			Name: hostile, Verdict: verdict, Duration: 1.1, Findings: []rules.Finding{{Rule: "a/b", Verdict: verdict, Text: hostile}},
		})
	}
	var out bytes.Buffer
	var got junitFile
	if err := JUnit(&out, "suite", runs...); err != nil {
		t.Fatal(err)
	}
	if err := xml.Unmarshal(out.Bytes(), &got); err != nil {
		t.Fatal(err)
	}
	failure := got.Suite.Cases[2].Failure
	if got.junitCounts != (junitCounts{5, 1, 1, 1, 5.5}) || failure.Type != "a/b" || !strings.HasPrefix(failure.Message, `]]></failure><x a="`) {
		t.Errorf("got %s", &out)
	}
}

type events []timeline.Event

func (e *events) Next() (event timeline.Event, err error) {
	if len(*e) == 0 {
		return nil, io.EOF
	}
	event, *e = (*e)[0], (*e)[1:]
	return event, nil
}

// cells returns the rows after the header, by column name.
func cells(t *testing.T, write func(io.Writer, timeline.Stream) error, stream ...timeline.Event) (rows []map[string]string) {
	t.Helper()
	var out bytes.Buffer
	if err := write(&out, new(events(stream))); err != nil {
		t.Fatal(err)
	}
	records, err := csv.NewReader(&out).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	for _, record := range records[1:] {
		row := map[string]string{}
		for i, cell := range record {
			row[records[0][i]] = cell
		}
		rows = append(rows, row)
	}
	return rows
}

func TestSamples(t *testing.T) {
	rows := cells(t, Samples, &timeline.Start{Power: timeline.Emulated},
		&timeline.Sample{Volts: timeline.Some[timeline.Volts](400.1), Amps: timeline.Some[timeline.Amps](-10)},
		&timeline.Pilot{State: timeline.StateC, Duty: timeline.Some[timeline.Percent](5), Frequency: timeline.Some[timeline.Hertz](1000)})
	if r := rows[0]; r["volts"] != "400.1" || r["amps"] != "-10" || r["watts"] != "-4001" || r["simulated"] != "true" || r["vars"] != "" {
		t.Errorf("got %v", r)
	}
	if r := rows[1]; r["pilot_state"] != "C" || r["duty_percent"] != "5" || r["frequency_hz"] != "1000" || r["simulated"] != "false" {
		t.Errorf("got %v", r)
	}
}

func TestMessages(t *testing.T) {
	rows := cells(t, Messages,
		&timeline.Message{Name: "SessionStopReq", Body: &din.SessionStopReq{}, Wire: []byte{0x01, 0xe5}},
		&timeline.Message{Stamp: timeline.Stamp{T: 12500 * time.Microsecond}, Name: "SessionStopRes", Body: &din.SessionStopRes{}})
	if rows[0]["hex"] != "0x01e5" || rows[1]["response_ms"] != "12.500" || rows[1]["response_code"] != "OK" {
		t.Errorf("got %v", rows)
	}
}

func TestNoCellIsAFormula(t *testing.T) {
	for given, want := range map[string]string{
		"=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@SUM(A1)": "'@SUM(A1)", "\t=1": "' =1", "a;=1": "a,=1", "a\r\n=1": "a  =1", "load": "load",
	} {
		if got := cells(t, Samples, &timeline.Sample{Device: given})[0]["device"]; got != want {
			t.Errorf("%q became %q", given, got)
		}
	}
}

func ExampleJUnit() {
	_ = JUnit(os.Stdout, "nightly", &summary.Summary{Name: "dc", Verdict: rules.Pass, Duration: 15})
	// Output:
	// <?xml version="1.0" encoding="UTF-8"?>
	// <testsuites tests="1" failures="0" errors="0" skipped="0" time="15">
	//   <testsuite name="nightly" tests="1" failures="0" errors="0" skipped="0" time="15">
	//     <properties>
	//       <property name="simulated" value="false"></property>
	//     </properties>
	//     <testcase name="dc" classname="v2gbench" time="15"></testcase>
	//   </testsuite>
	// </testsuites>
}
