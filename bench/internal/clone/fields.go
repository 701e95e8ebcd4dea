package clone

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"v2gbench/bench/internal/seat"
	"v2gbench/profiles"
	"v2gbench/stack/exi"
)

// live names the elements that belong to a dialogue, so that a copy of them would be a lie or break the session.
var live = []string{
	"ServiceList", "VASList", "SASchedules", "SAScheduleList", "GenChallenge", "Id", "ParameterSetID", "ServiceParameterList",
	"ReceiptRequired", "Receipt", "SigMeterReading", "MeterSignature", "EVSEStatus", "EVPowerProfile", "SupportedServiceIDs",
	"Scheduled_SEResControlMode", "Dynamic_SEResControlMode", "EVEnergyOffer", "TimeAnchor", "GoToPause", "DepartureTime",
	"PnC_AReqAuthorizationMode", "PnC_ASResAuthorizationMode",
}

// constant names the elements whose value says something of the device, and that no key of a profile gives.
var constant = []string{
	"MaxEntriesSAScheduleTuple", "MaximumSupportingPoints", "BulkSOC", "FullSOC", "EVMaxVoltage", "EAmount", "EVEnergyRequest",
	"EVSEPeakCurrentRipple", "MeterID", "FreeService",
}

// differences lists what turns the bench's messages into the device's, in the order of a session.
func differences(theirs map[string]*shape, ours map[string]*specimen, order func(a, b string) int) (fields []profiles.Field) {
	for _, name := range slices.SortedFunc(maps.Keys(theirs), order) {
		own := ours[name]
		if own == nil || own.codec != theirs[name].codec || name == "supportedAppProtocolReq" {
			continue
		}
		for _, change := range changes(name, theirs[name].fields, own.fields) {
			if own.takes(change) && !own.conjures(change[0]) {
				fields = append(fields, change...)
			}
		}
	}
	return fields
}

// changes returns a group of fields for each element that is to be left out, added or given another value.
func changes(name string, theirs, ours []exi.Field) (groups [][]profiles.Field) {
	for _, path := range beyond(ours, theirs) {
		groups = append(groups, []profiles.Field{{Message: name, Path: path, Omit: true}})
	}
	added := beyond(theirs, ours)
	for _, f := range values(theirs) {
		same := slices.Contains(values(ours), f) && !strings.HasSuffix(f.Path, "SOC") // those follow the battery's keys
		// Beside limits for L2 and L3, that of the whole becomes the one for L1.
		perPhase := strings.Contains(leaf(f.Path), "imum") && slices.Contains(added, f.Path+"_L2")
		if (perPhase || slices.Contains(constant, leaf(f.Path))) && has(ours, f.Path) && !same {
			added = append(added, f.Path)
		}
	}
	for _, path := range added {
		var group []profiles.Field
		for _, f := range values(theirs) {
			if within(f.Path, path) {
				group = append(group, profiles.Field{Message: name, Path: f.Path, Value: f.Value})
			}
		}
		groups = append(groups, group)
	}
	return slices.DeleteFunc(groups, func(group []profiles.Field) bool {
		return len(group) == 0 || slices.ContainsFunc(group, func(f profiles.Field) bool {
			parts := strings.Split(f.Path, ".")
			harmless := f.Omit && slices.Contains([]string{"ReceiptRequired", "EVPowerProfile"}, f.Path) ||
				leaf(f.Path) == "DepartureTime" && (f.Omit || f.Value == "0") // zero is how many cars say that they do not know
			return !harmless && slices.ContainsFunc(parts, func(part string) bool { return slices.Contains(live, part) })
		})
	})
}

// beyond returns the outermost elements that a has and b lacks.
func beyond(a, b []exi.Field) (paths []string) {
	for _, f := range a {
		parts := strings.Split(f.Path, ".")
		for i := range parts {
			if path := strings.Join(parts[:i+1], "."); !has(b, path) {
				if !slices.Contains(paths, path) {
					paths = append(paths, path)
				}
				break
			}
		}
	}
	return paths
}

func within(path, element string) bool {
	return path == element || strings.HasPrefix(path, element+".")
}

func has(fields []exi.Field, element string) bool {
	return slices.ContainsFunc(fields, func(f exi.Field) bool { return within(f.Path, element) })
}

func leaf(path string) string { return path[strings.LastIndex(path, ".")+1:] }

// values joins the parts of each physical value into one field, such as "412.8 V".
func values(fields []exi.Field) (joined []exi.Field) {
	get := func(path string) string {
		if i := slices.IndexFunc(fields, func(f exi.Field) bool { return f.Path == path }); i >= 0 {
			return fields[i].Value
		}
		return ""
	}
	for _, f := range fields {
		parent := strings.TrimSuffix(f.Path, "."+leaf(f.Path))
		switch exponent := get(parent+".Multiplier") + get(parent+".Exponent"); {
		case exponent == "":
			joined = append(joined, f)
		case leaf(f.Path) == "Value":
			v, _ := strconv.ParseFloat(f.Value+"e"+exponent, 64) // both are integers by the schema
			text := fmt.Sprint(strconv.FormatFloat(math.Round(v*1000)/1000, 'f', -1, 64), " ", get(parent+".Unit"))
			joined = append(joined, exi.Field{Path: parent, Value: strings.TrimSpace(text)})
		}
	}
	return joined
}

// takes reports whether a message stays valid with a change, and loses nothing else by it, as it would with another
// alternative of a choice.
func (s *specimen) takes(change []profiles.Field) bool {
	root, err := s.tree()
	if err != nil {
		return false
	}
	before := fieldsOf(root, change[0].Message)
	for _, f := range change {
		if s.codec.CheckPath(f.Message, f.Path) != nil {
			return false
		}
		if f.Omit {
			_ = root.Omit(f.Path) // only a later message of the name may have it
			continue
		}
		for _, part := range seat.Spell(s.codec, f) {
			if s.codec.Set(root, part.Path, part.Value) != nil {
				return false
			}
		}
	}
	return len(s.codec.Check(root)) == 0 && (change[0].Omit || len(beyond(before, fieldsOf(root, change[0].Message))) == 0)
}

// conjures reports whether a field lies in an element that only some messages of the name have, such as a charging
// profile. Setting it would give the others that element too, full of zeros.
func (s *specimen) conjures(f profiles.Field) bool {
	for path := f.Path; !f.Omit && path != leaf(path); {
		path = strings.TrimSuffix(path, "."+leaf(path))
		if has(s.fields, path) {
			return slices.ContainsFunc(s.each, func(fields []exi.Field) bool { return fields != nil && !has(fields, path) })
		}
	}
	return false
}

// shorten gives each path the shortest end that names the same field, and drops no word that a reader needs.
func shorten(f profiles.Field, s *specimen) profiles.Field {
	if head, rest, ok := strings.Cut(f.Path, "."); ok && strings.HasSuffix(head, "ChargeParameter") && f.Omit && s.codec.CheckPath(f.Message, rest) == nil {
		f.Path = rest
	}
	return f
}
