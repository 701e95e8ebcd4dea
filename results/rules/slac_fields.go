package rules

import (
	"fmt"
	"strings"

	"v2gbench/plc/homeplug"
	"v2gbench/results/timeline"
)

// A slacFrame is a frame between the two hosts.
type slacFrame struct {
	homeplug.Frame
	timeline.Stamp
	party timeline.Party // the sender
}

// Words that stand for a value in slacLayouts.
const (
	slacZero        = "zero"
	slacSource      = "the sender's address"
	slacDestination = "the receiver's address"
)

// slacLayouts gives each message's sender and fixed fields. Application and Security are zero wherever they occur.
var slacLayouts = map[homeplug.MMType]struct {
	sender    timeline.Party
	broadcast bool
	fixed     [][2]string
}{
	homeplug.TypeSlacParmReq: {timeline.EV, true, nil},
	homeplug.TypeSlacParmCnf: {timeline.EVSE, false, [][2]string{
		{"SoundTarget", "ff:ff:ff:ff:ff:ff"}, {"Sounds", "10"}, {"Timeout", "6"}, {"ResponseType", "1"}, {"ForwardingMAC", slacDestination},
	}},
	homeplug.TypeStartAttenCharInd: {timeline.EV, true, [][2]string{
		{"Sounds", "10"}, {"Timeout", "6"}, {"ResponseType", "1"}, {"ForwardingMAC", slacSource},
	}},
	homeplug.TypeMNBCSoundInd: {timeline.EV, true, [][2]string{{"SenderID", slacZero}}},
	homeplug.TypeAttenCharInd: {timeline.EVSE, false, [][2]string{
		{"VehicleMAC", slacDestination}, {"SourceID", slacZero}, {"ResponderID", slacZero}, {"Groups", "58"},
	}},
	homeplug.TypeAttenCharRsp: {timeline.EV, false, [][2]string{
		{"VehicleMAC", slacSource}, {"SourceID", slacZero}, {"ResponderID", slacZero}, {"Result", "0"},
	}},
	homeplug.TypeValidateReq: {timeline.EV, false, [][2]string{{"SignalType", "0"}, {"Result", "1"}}},
	homeplug.TypeValidateCnf: {timeline.EVSE, false, [][2]string{{"SignalType", "0"}}},
	homeplug.TypeSlacMatchReq: {timeline.EV, false, [][2]string{
		{"Length", "62"}, {"VehicleID", slacZero}, {"VehicleMAC", slacSource}, {"ChargerID", slacZero}, {"ChargerMAC", slacDestination},
	}},
	homeplug.TypeSlacMatchCnf: {timeline.EVSE, false, [][2]string{
		{"Length", "86"}, {"VehicleID", slacZero}, {"VehicleMAC", slacDestination}, {"ChargerID", slacZero}, {"ChargerMAC", slacSource},
	}},
}

// vehicle returns the address of the vehicle whose run the frame belongs to.
func (f slacFrame) vehicle() homeplug.MAC {
	if f.party == timeline.EV {
		return f.Src
	}
	if named, err := f.Get("VehicleMAC"); f.Dst == homeplug.Broadcast && err == nil {
		_ = f.Dst.UnmarshalText([]byte(named))
	} else if m, ok := f.Message.(*homeplug.SlacParmCnf); ok && f.Dst == homeplug.Broadcast {
		return m.ForwardingMAC
	}
	return f.Dst
}

// flaws yields each wrong field, and what is wrong with it as the end of a sentence.
func (f slacFrame) flaws(yield func(field, flaw string) bool) {
	if _, cut := f.Message.(*homeplug.Raw); cut {
		yield("size", "ends before its last field")
		return
	}
	layout := slacLayouts[f.Type()]
	// The second request of validation goes to all.
	if toAll := f.Dst == homeplug.Broadcast; toAll != layout.broadcast && f.Type() != homeplug.TypeValidateReq {
		want := map[bool]string{true: "all stations", false: "one station"}[layout.broadcast]
		if !yield("Dst", fmt.Sprintf("goes to %v instead of %s", f.Dst, want)) {
			return
		}
	}
	if m, ok := f.Message.(*homeplug.AttenCharInd); ok && m.Sounds == 0 && !yield("Sounds", "rests on 0 sounds") {
		return
	}
	for _, field := range append([][2]string{{"Version", "1"}, {"Application", "0"}, {"Security", "0"}}, layout.fixed...) {
		got, err := f.Get(field[0])
		if err == nil && !f.holds(got, field[1]) && !yield(field[0], fmt.Sprintf("has %s %s instead of %s", field[0], got, field[1])) {
			return
		}
	}
}

func (f slacFrame) holds(got, want string) bool {
	switch want {
	case slacZero:
		return strings.Trim(got, "0") == ""
	case slacSource:
		return got == f.Src.String()
	case slacDestination:
		return got == f.Dst.String() || f.Dst == homeplug.Broadcast
	}
	return got == want
}
