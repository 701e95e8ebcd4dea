package script

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"v2gbench/plc/homeplug"
	"v2gbench/profiles"
	"v2gbench/results/timeline"
	"v2gbench/stack"
	"v2gbench/stack/exi"
	"v2gbench/stack/message"
	"v2gbench/stack/sdp"
)

// This file knows what there is to name, so that a slip shows when a case is loaded and not in the night.

func phaseNames() []string {
	names := []string{"waiting for a vehicle", "plug in", "link requested", "SLAC", "pause", "wake up", "unplug"}
	for phase := stack.Discovery; phase <= stack.Ending; phase++ {
		names = append(names, phase.String())
	}
	return names
}

// frameSenders lists the frames that cross the cable.
var frameSenders = map[homeplug.MMType]timeline.Party{
	homeplug.TypeSlacParmReq: timeline.EV, homeplug.TypeSlacParmCnf: timeline.EVSE,
	homeplug.TypeStartAttenCharInd: timeline.EV, homeplug.TypeMNBCSoundInd: timeline.EV,
	homeplug.TypeAttenCharInd: timeline.EVSE, homeplug.TypeAttenCharRsp: timeline.EV,
	homeplug.TypeValidateReq: timeline.EV, homeplug.TypeValidateCnf: timeline.EVSE,
	homeplug.TypeSlacMatchReq: timeline.EV, homeplug.TypeSlacMatchCnf: timeline.EVSE,
	homeplug.TypeAmpMapReq: timeline.Unknown, homeplug.TypeAmpMapCnf: timeline.Unknown,
}

func layerOf(name string) timeline.Layer {
	switch {
	case strings.HasPrefix(name, "CM_"):
		return timeline.LayerSLAC
	case name == stack.SDPRequest || name == stack.SDPResponse:
		return timeline.LayerSDP
	}
	return timeline.LayerV2G
}

// senderOf is Unknown for what either end may send.
func senderOf(name string) timeline.Party {
	switch {
	case layerOf(name) == timeline.LayerSLAC:
		kind, _ := homeplug.ParseMMType(name) // it is one of frameSenders
		return frameSenders[kind]
	case name == garbage:
		return timeline.Unknown
	case name == stack.SDPRequest || strings.HasSuffix(name, "Req"):
		return timeline.EV
	}
	return timeline.EVSE
}

// A vocabulary is the messages of the protocols that a case may meet.
type vocabulary struct {
	codecs []*exi.Codec
	names  []string
}

// vocabularyOf takes the empty protocol for all.
func vocabularyOf(protocol string) *vocabulary {
	v, known := vocabularies.Load(protocol)
	if !known {
		v, _ = vocabularies.LoadOrStore(protocol, newVocabulary(protocol))
	}
	return v.(*vocabulary)
}

var vocabularies sync.Map

func newVocabulary(protocol string) *vocabulary {
	v := &vocabulary{names: []string{stack.SDPRequest, stack.SDPResponse, garbage}}
	for kind := range frameSenders {
		v.names = append(v.names, kind.String())
	}
	set := strings.Replace(protocol, "j2847", "din", 1)
	for _, codec := range message.Codecs() {
		if name := codec.Name(); name == "appprotocol" || set == "" || name == set || strings.HasPrefix(name, set+"-") {
			v.codecs, v.names = append(v.codecs, codec), append(v.names, codec.Messages()...)
		}
	}
	slices.Sort(v.names)
	v.names = slices.Compact(v.names)
	return v
}

func (v *vocabulary) name(text string) (string, error) {
	if kind, err := homeplug.ParseMMType(text); err == nil {
		text = kind.String()
	}
	return profiles.Choose(text, v.names)
}

// parse reads any condition.
func (v *vocabulary) parse(text string) (*condition, error) {
	parts := keywordOf.Split(text, 2)
	if len(parts) == 1 && strings.ContainsAny(text, "<>=≤≥≠") {
		return parseState(text)
	}
	c := &condition{text: strings.TrimSpace(text)}
	for written := range strings.SplitSeq(parts[0], "|") {
		written = strings.TrimSpace(written)
		if slices.Contains(v.names, written) {
			c.names = append(c.names, written)
			continue
		}
		fitting := slices.DeleteFunc(slices.Clone(v.names), func(name string) bool {
			// "*Req" is not meant to take in CM_SLAC_PARM.REQ.
			return !profiles.Fits(written, name) || written[0] == '*' && len(written) > 1 && layerOf(name) != timeline.LayerV2G
		})
		if len(fitting) == 0 {
			name, err := v.name(written)
			if err != nil {
				return nil, fmt.Errorf("the message %w", err)
			}
			fitting = []string{name}
		}
		c.names = append(c.names, fitting...)
	}
	for _, clause := range parts[1:] {
		for _, text := range keywordAnd.Split(clause, -1) {
			t, err := parseTest(text)
			if err == nil {
				err = v.onAny(c.names, t.check)
			}
			if err != nil {
				return nil, err
			}
			c.tests = append(c.tests, t)
		}
	}
	return c, nil
}

// onAny passes if a check does on a specimen of any of the names, in any schema set.
func (v *vocabulary) onAny(names []string, check func(*parcel) error) (err error) {
	for _, name := range names {
		for _, p := range v.specimens(name) {
			if err = check(p); err == nil {
				return nil
			}
		}
	}
	return cmp.Or(err, fmt.Errorf("%s has no fields", names[0]))
}

// specimens returns the least parcels of a name.
func (v *vocabulary) specimens(name string) (all []*parcel) {
	switch {
	case layerOf(name) == timeline.LayerSLAC:
		return []*parcel{frameOf(name, &parcel{})}
	case name == stack.SDPRequest:
		return []*parcel{{layer: timeline.LayerSDP, name: name, wire: new(sdp.Request).Append(nil)}}
	case name == stack.SDPResponse:
		return []*parcel{{layer: timeline.LayerSDP, name: name, wire: new(sdp.Response).Append(nil)}}
	}
	for _, codec := range v.codecs {
		if !slices.Contains(codec.Messages(), name) {
			continue
		}
		if m, err := codec.New(name); err == nil {
			if p, err := parcelOf(m, codec); err == nil {
				all = append(all, p)
			}
		}
	}
	return all
}

func (p *parcel) checkPath(path string) error {
	if p.layer != timeline.LayerV2G || isHeader(path) {
		_, err := p.get(path)
		return err
	}
	return message.ByName(p.schema).CheckPath(p.name, path)
}

// check finds a path that the message cannot have, and a word that it cannot hold there: either would fail any device.
func (t *test) check(p *parcel) error {
	if err := cmp.Or(p.checkPath(t.path), checkFieldUnit(t.path, t.words[0])); err != nil || t.numeric || p.layer != timeline.LayerV2G || isHeader(t.path) {
		return err
	}
	for _, w := range t.words {
		if strings.ContainsAny(w, "*?") || p.set(t.path, w) != nil {
			continue
		}
		leaf := t.path[strings.LastIndexAny(t.path, "./")+1:]
		for _, violation := range message.ByName(p.schema).Check(p.root) {
			if profiles.Fits("*"+leaf, violation.Path) {
				return errors.New(violation.String())
			}
		}
	}
	return nil
}

// check finds a change that cannot be made. A value past the schema can.
func (c change) check(p *parcel) error {
	if err := cmp.Or(p.checkPath(c.path), checkFieldUnit(c.path, c.value)); err != nil {
		return err
	}
	if _, ok := number(c.value); c.verb == "+=" && !ok {
		return fmt.Errorf("%q is no number to add", c.value)
	}
	if c.verb == "=" && (p.layer != timeline.LayerV2G || isHeader(c.path)) || c.verb == "omit" {
		return p.apply(c)
	}
	return nil
}
