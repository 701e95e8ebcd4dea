package signals_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"v2gbench/.ci/need"
	"v2gbench/results/signals"
	"v2gbench/results/timeline"
	"v2gbench/stack/message"
	"v2gbench/stack/message/din"
	"v2gbench/stack/message/iso20"
	"v2gbench/stack/message/iso20ac"
)

func ExampleReading_Read() {
	var r signals.Reading
	r.Read(&din.CurrentDemandReq{
		DC_EVStatus:     din.DC_EVStatusType{EVRESSSOC: 62},
		EVTargetVoltage: din.PhysicalValueType{Multiplier: -1, Value: 4128},
		EVTargetCurrent: din.PhysicalValueType{Value: 125},
	})
	fmt.Println(r.Step, r.Coupling, r.Target.Volts.Value, r.Target.Amps.Value, r.SoC.Value, r.Limits.MaxAmps.Valid)
	// Output: the charge loop dc 412.8 125 62 false
}

func TestPhasesAddUp(t *testing.T) {
	kilo := func(value int16) iso20.RationalNumberType { return iso20.RationalNumberType{Exponent: 3, Value: value} }
	mode := &iso20ac.BPT_Dynamic_AC_CLReqControlModeType{EVMaximumDischargePower: kilo(-11)}
	mode.EVPresentActivePower, mode.EVPresentActivePower_L2, mode.EVPresentActivePower_L3 = kilo(-1), new(kilo(-2)), new(kilo(-4))
	var r signals.Reading
	r.Read(&iso20ac.AC_ChargeLoopReq{CLReqControlMode: mode})
	if r.Present.Watts.Value != -7000 || r.Limits.MaxDischargeWatts.Value != -11000 || !r.BPT || r.Mode != signals.Dynamic || r.Coupling != timeline.AC {
		t.Errorf("%+v", r)
	}
}

func TestEntriesFollowEachOther(t *testing.T) {
	var offered iso20.ScheduleTupleType
	offered.ScheduleTupleID = 7
	offered.ChargingSchedule.PowerSchedule.PowerScheduleEntries.PowerScheduleEntry = []iso20.PowerScheduleEntryType{
		{Duration: 60, Power: iso20.RationalNumberType{Value: 500}}, {Duration: 30},
	}
	var r signals.Reading
	r.Read(&iso20.ScheduleExchangeRes{SEResControlMode: &iso20.Scheduled_SEResControlModeType{ScheduleTuple: []iso20.ScheduleTupleType{offered}}})
	want := signals.Setup{Schedules: []signals.Schedule{{ID: 7, Slots: []signals.Slot{
		{Duration: timeline.Some(time.Minute), Watts: 500}, {Start: time.Minute, Duration: timeline.Some(30 * time.Second)},
	}}}}
	if diff := cmp.Diff(want, r.Setup); diff != "" {
		t.Error(diff)
	}
}

// Each reference vector is read, and set against the XML that another codec made of it.
func TestReferenceVectors(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join(need.Shared(t, "reference/exi"), "*.jsonl"))
	compared := 0
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for line := range bytes.Lines(data) {
			var row struct{ Name, Schema, Grammar, Hex, XML string }
			if err := json.Unmarshal(line, &row); err != nil {
				t.Fatal(err)
			}
			stream, _ := hex.DecodeString(row.Hex)
			m, err := message.ByName(row.Schema).Decode(stream)
			if row.Grammar != "document" || err != nil {
				continue
			}
			var r signals.Reading
			r.Read(m)
			if r.Step == signals.Other && row.Schema != "wpt" && row.Schema != "acdp" && !strings.HasPrefix(m.Name(), "Vehicle") {
				t.Errorf("%s: %s has no step", row.Name, m.Name())
			}
			if r.Step != signals.Other && len(row.XML) < 1<<14 {
				compared += compare(t, row.Name, row.XML, &r)
			}
		}
	}
	if compared < 2000 {
		t.Errorf("only %d values compared", compared)
	}
}

var (
	numeric = regexp.MustCompile(`:(\w+)><\w+:(?:Multiplier|Exponent)>(-?\d+)<[^>]*>(?:<\w+:Unit>[^>]*>)?<\w+:Value>(-?\d+)<`)
	worded  = regexp.MustCompile(`[<:](ResponseCode|EVSEProcessing|EVProcessing|EVSEStatusCode|EVSEIsolationStatus)>(\w+)<`)
)

func compare(t *testing.T, name, xml string, r *signals.Reading) (compared int) {
	numbers := map[string]float64{
		"EVTargetVoltage": float64(r.Target.Volts.Value), "EVTargetCurrent": float64(r.Target.Amps.Value),
		"EVSEPresentVoltage": float64(r.Present.Volts.Value), "EVSEPresentCurrent": float64(r.Present.Amps.Value),
		"EVMaximumVoltageLimit": float64(r.Limits.MaxVolts.Value), "EVSEMaximumVoltage": float64(r.Limits.MaxVolts.Value),
		"EVSEMaximumPowerLimit": float64(r.Limits.MaxWatts.Value), "EVSEMaxCurrent": float64(r.Limits.MaxAmps.Value),
		"EVMaximumDischargeCurrent": float64(r.Limits.MaxDischargeAmps.Value), "EVPresentFrequency": float64(r.Present.Frequency.Value),
		"EVTargetEnergyRequest": r.Energy.Target.Value,
	}
	for _, m := range numeric.FindAllStringSubmatch(xml, -1) {
		want, _ := strconv.ParseFloat(m[3]+"e"+m[2], 64)
		if got, ok := numbers[m[1]]; ok {
			if compared++; math.Abs(got-want) > math.Abs(want)*1e-12 {
				t.Errorf("%s: %s is %v, want %v", name, m[1], got, want)
			}
		}
	}
	words := map[string]string{"ResponseCode": string(r.Code), "EVSEProcessing": string(r.Processing),
		"EVProcessing": string(r.Processing), "EVSEStatusCode": r.Status, "EVSEIsolationStatus": r.Isolation}
	for _, m := range worded.FindAllStringSubmatch(xml, -1) {
		if compared++; words[m[1]] != m[2] {
			t.Errorf("%s: %s is %q, want %q", name, m[1], words[m[1]], m[2])
		}
	}
	return compared
}
