package compare

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"v2gbench/results/timeline"
	"v2gbench/stack/exi"
	"v2gbench/stack/message/din"
	"v2gbench/stack/v2gtp"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A script is a stream of DIN 70121 messages: a name and "path=value" settings, or a time to let pass.
type script struct {
	lines   []string
	now     time.Duration
	conn    timeline.Conn
	decoder timeline.Decoder
}

func (s *script) Next() (timeline.Event, error) {
	if len(s.lines) == 0 {
		return nil, io.EOF
	}
	words := strings.Fields(s.lines[0])
	s.lines, s.now = s.lines[1:], s.now+10*time.Millisecond
	if pause, err := time.ParseDuration(words[0]); err == nil {
		s.now += pause
		return s.Next()
	} else if words[0] == "open" {
		s.conn++
		return &timeline.TCPOpen{Stamp: timeline.Stamp{T: s.now}, Conn: s.conn}, nil
	}
	root := must(din.Codec.Element(must(din.Codec.New(words[0]))))
	for _, setting := range words[1:] {
		path, value, _ := strings.Cut(setting, "=")
		must(0, din.Codec.Set(root, path, value))
	}
	m := &timeline.Message{
		Stamp: timeline.Stamp{T: s.now}, Conn: s.conn, Wire: v2gtp.Append(nil, v2gtp.EXI, must(din.Codec.AppendElement(nil, root, exi.Document))),
	}
	s.decoder.Decode(m)
	return m, nil
}

func outline(text string, session int) *Outline {
	return must(Read(&script{lines: strings.Split("open, "+text, ", ")}, session))
}

func TestCompare(t *testing.T) {
	const loop, stop = "CurrentDemandReq, CurrentDemandRes, ", "SessionStopReq, SessionStopRes"
	for name, c := range map[string]struct {
		a, b string
		want []string
	}{
		"what always differs": {
			loop + stop, loop + loop + "CurrentDemandReq Header.SessionID=AB, CurrentDemandRes EVSEPresentVoltage.Value=9, " + stop, nil,
		},
		"a step left out": {loop + "WeldingDetectionReq, WeldingDetectionRes, " + stop, loop + stop, []string{"CurrentDemand||WeldingDetection|"}},
		"no response":     {loop + stop, loop + "CurrentDemandReq", []string{"CurrentDemandReq||OK|no response", "CurrentDemand||SessionStop|"}},
		"a failure": {
			stop, stop + " ResponseCode=FAILED", []string{"SessionStopReq||OK|FAILED", "SessionStopRes|ResponseCode|OK|FAILED"},
		},
		"one value spelt two ways": {
			"CurrentDemandReq EVMaximumCurrentLimit.Value=200", "CurrentDemandReq EVMaximumCurrentLimit.Value=20 EVMaximumCurrentLimit.Multiplier=1", nil,
		},
		"a field": {
			"CurrentDemandReq EVMaximumCurrentLimit.Value=200", "CurrentDemandReq", []string{"CurrentDemandReq|EVMaximumCurrentLimit|200|absent"},
		},
		"a flag late in a loop": {
			loop + "CurrentDemandReq", loop + "CurrentDemandReq ChargingComplete=true", []string{"last CurrentDemandReq|ChargingComplete|false|true"},
		},
		"a slow response":        {stop, "SessionStopReq, 1s, SessionStopRes", []string{"SessionStop|longest response|10.0 ms|1020.0 ms"}},
		"a little slower":        {stop, "SessionStopReq, 50ms, SessionStopRes", nil},
		"the last session alone": {stop, loop + "open, " + stop, nil},
	} {
		t.Run(name, func(t *testing.T) {
			var got []string
			result := Compare(outline(c.a, 0), outline(c.b, 0))
			for _, list := range [][]Difference{result.Sequence, result.Fields, result.Timing} {
				for _, d := range list {
					got = append(got, strings.Join([]string{d.Step, d.Field, d.A, d.B}, "|"))
				}
			}
			if diff := cmp.Diff(c.want, got); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func ExampleCompare() {
	const twoSessions = "CableCheckReq, CableCheckRes, PreChargeReq, open, CableCheckReq, CableCheckRes, SessionStopReq"
	parting := Compare(outline(twoSessions, 1), outline(twoSessions, 2)).Parting
	fmt.Printf("after %s: %s or %s\n", parting.Step, parting.A, parting.B)
	// Output: after CableCheck: PreCharge or SessionStop
}
