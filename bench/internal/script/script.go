// Package script carries out the steps of a test case at one end of the cable, from outside that end's state machines.
// The same steps make a virtual device defective.
package script

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"v2gbench/cp"
	"v2gbench/profiles"
	"v2gbench/results/timeline"
)

// A Script is steps whose names, paths and units have been checked for the end that is to do them.
type Script struct {
	of         *profiles.Case
	party      timeline.Party
	defect     bool
	quirk      bool
	vocabulary *vocabulary
	steps      []*step
}

type step struct {
	profiles.Step
	trigger, expect, never, except *condition

	changes []change
	plug    cp.Ohms
	// What output keeps the stage to.
	volts, amps *float64
}

// Compile checks a case's steps for the bench's end. Its errors name the file and the line.
func Compile(c *profiles.Case, party timeline.Party) (*Script, error) {
	return compile(&Script{of: c, party: party}, c.Steps)
}

// CompileDefect does the same with the defect's steps, for the virtual device at the other end.
func CompileDefect(c *profiles.Case, party timeline.Party) (*Script, error) {
	return compile(&Script{of: c, party: party, defect: true}, c.Defect.Steps)
}

func compile(s *Script, steps []profiles.Step) (*Script, error) {
	s.vocabulary = vocabularyOf(s.of.Protocol)
	var errs []error
	for _, written := range steps {
		c := compiler{Script: s, step: &step{Step: written}}
		c.conditions()
		if len(c.errs) == 0 {
			c.messageAction()
		}
		c.rigAction()
		s.steps, errs = append(s.steps, c.step), append(errs, c.errs...)
	}
	return s, errors.Join(errs...)
}

type compiler struct {
	*Script
	*step
	errs []error
}

func (c *compiler) failf(key, format string, args ...any) {
	c.errs = append(c.errs, c.of.Errorf(c.Key+"."+key, format, args...))
}

func (c *compiler) check(key string, err error) {
	if err != nil {
		c.failf(key, "%v", err)
	}
}

func (c *compiler) parse(key, text string) *condition {
	if text == "" {
		return nil
	}
	parsed, err := c.vocabulary.parse(text)
	c.check(key, err)
	return parsed
}

func (c *compiler) conditions() {
	key := map[bool]string{true: "after", false: "on"}[c.After != ""]
	if c.trigger = c.parse(key, c.After+c.On); c.trigger != nil && c.trigger.subject != nil {
		c.failf(key, "%s takes a message; for a state or a measurement, write when", key)
	}
	if c.When != "" {
		if c.trigger = c.parse("when", c.When); c.trigger != nil && c.trigger.subject == nil {
			c.failf("when", `when takes a comparison, such as "pilot = C"; for a message, write after`)
		}
	}
	c.expect, c.never, c.except = c.parse("expect", c.Expect), c.parse("never", c.Never), c.parse("except", c.Except)
	for key, judged := range map[string]*condition{"expect": c.expect, "never": c.never} {
		if judged != nil && judged.subject == nil && !slices.ContainsFunc(judged.names, func(name string) bool { return senderOf(name) != c.party }) {
			c.failf(key, "the bench plays the %s, and sends %s itself; is the role right?", noun(c.party), judged.names[0])
		}
	}
}

func (c *compiler) messageAction() {
	var targets []string
	if c.On != "" {
		targets = c.trigger.names
	}
	for key, name := range map[string]*string{"send": &c.Send, "replace": &c.Replace} {
		if *name == "" {
			continue
		}
		var err error
		if *name, err = c.vocabulary.name(*name); err != nil {
			c.failf(key, "the message %v", err)
			return
		}
		if layer := layerOf(*name); layer == timeline.LayerSDP || *name == garbage {
			c.failf(key, "%s cannot be made up; use repeat, or raw", *name)
		} else if len(targets) > 0 && layer != layerOf(targets[0]) || len(targets) == 0 && layer != timeline.LayerV2G {
			c.failf(key, "%s needs on, with a message of its own layer", *name)
		}
		targets = []string{*name}
	}
	if c.On != "" && layerOf(c.trigger.names[0]) != timeline.LayerV2G && c.TCP != "" {
		c.failf("tcp", "%s does not go over TCP", c.trigger.names[0])
	}
	if c.On != "" && c.Send == "" && senderOf(c.trigger.names[0]) == c.party.Peer() && (c.Reorder || c.Repeat+len(c.Split) > 0) {
		c.failf("on", "only what the %s sends can be repeated, reordered or split, and it receives %s", noun(c.party), c.On)
	}
	c.readChanges(targets)
}

func (c *compiler) readChanges(targets []string) {
	add := func(key string, one change) {
		if one.path = strings.TrimSpace(one.path); len(targets) == 0 {
			c.failf(key, "raw bytes have no fields")
			return
		}
		c.check(key, c.vocabulary.onAny(targets, one.check))
		c.changes = append(c.changes, one)
	}
	for _, text := range c.Set {
		path, value, ok := strings.Cut(text, "=")
		one := change{verb: "=", value: strings.TrimSpace(value)}
		if one.path, _ = strings.CutSuffix(path, "+"); one.path != path {
			one.verb = "+="
		}
		if !ok {
			c.failf("set", `%q: write "path = value", such as "ResponseCode = FAILED"`, text)
			continue
		}
		add("set", one)
	}
	for _, path := range c.Omit {
		add("omit", change{verb: "omit", path: path})
	}
	for _, path := range c.Corrupt {
		add("corrupt", change{verb: "corrupt", path: path})
	}
	// The header comes last, since a change of the payload mends its length.
	slices.SortStableFunc(c.changes, func(a, b change) int { return rank(isHeader(a.path)) - rank(isHeader(b.path)) })
}

func rank(late bool) int {
	if late {
		return 1
	}
	return 0
}

var plugs = map[string]cp.Ohms{"open": cp.Open, "latched": cp.Latched, "pressed": cp.Pressed, "short": 0}

func (c *compiler) rigAction() {
	vehicle := c.party == timeline.EV
	for _, wrong := range []struct {
		made bool
		key  string
	}{
		{vehicle && (c.Pilot == "F" || c.Pilot == "steady") || !vehicle && slices.Contains([]string{"A", "B", "C", "D"}, c.Pilot), "pilot"},
		{vehicle && c.Duty != nil, "duty"}, {vehicle && c.Frequency != 0, "frequency"}, {c.Diode != "" && vehicle == (c.Diode == "unseen"), "diode"},
	} {
		if wrong.made {
			c.failf(wrong.key, "only a %s can do that, and this end is the %s; is the role right?", noun(c.party.Peer()), noun(c.party))
		}
	}
	if c.Proximity != "" {
		var ohms profiles.Ohms
		var known bool
		if c.plug, known = plugs[strings.ToLower(c.Proximity)]; !known {
			if err := ohms.UnmarshalText([]byte(c.Proximity)); err != nil || ohms < 0 {
				c.failf("proximity", `%q is none of open, short, latched and pressed, and no resistance such as "680 ohm"`, c.Proximity)
			}
			c.plug = cp.Ohms(ohms)
		}
	}
	if c.Output != "" {
		if into, v := quantity("V"); into.UnmarshalText([]byte(c.Output)) == nil {
			c.volts = v
		} else if into, v := quantity("A"); into.UnmarshalText([]byte(c.Output)) == nil {
			c.amps = v
		} else {
			c.failf("output", `%q is neither a voltage nor a current, such as "450 V" or "20 A"`, c.Output)
		}
	}
}

func noun(p timeline.Party) string {
	if p == timeline.EV {
		return "vehicle"
	}
	return "charger"
}

// Rig is what a script can count on before any device is open.
type Rig struct {
	Virtual, Pilot, Modem, Meter bool
	Operator, Reset              bool
}

// Fit returns the script less the optional steps that a rig cannot do, or says why it cannot do another.
func (s *Script) Fit(r Rig) (_ *Script, obstacle string) {
	fitted := *s
	fitted.steps = nil
	for _, st := range s.steps {
		if lack := st.lacks(r); lack == "" {
			fitted.steps = append(fitted.steps, st)
		} else if !st.Optional {
			return nil, fmt.Sprintf("step %d needs %s", st.Number(), lack)
		}
	}
	return &fitted, ""
}

func (s *step) lacks(r Rig) string {
	pilot := s.Pilot+s.Diode+s.Proximity != "" || s.Duty != nil || s.Frequency != 0
	modelled := s.Contactor+s.Output+s.Link != "" || s.Insulation != nil || s.GridVoltage != nil || s.GridFrequency != nil
	modem, meter := s.Link != "", false
	for _, c := range []*condition{s.trigger, s.expect, s.never} {
		if c != nil {
			pilot = pilot || c.source() == fromPilot
			modem = modem || c.source() == fromLink || c.subject == nil && layerOf(c.names[0]) == timeline.LayerSLAC
			meter = meter || c.source() == fromMeter && c != s.trigger
		}
	}
	switch {
	case pilot && !r.Pilot:
		return "a pilot front end, which this rig lacks"
	case modem && !r.Modem:
		return "a powerline modem, which this rig lacks"
	case meter && !r.Meter:
		return "a measurement of the power pins, which this rig only models"
	case modelled && !r.Virtual:
		return "a fault that only the virtual rig can make"
	case !r.Operator && (s.Prompt != "" && (!r.Virtual || s.Emulate == "") || s.Plug != "" && !r.Virtual):
		return "an operator, and there is no terminal at which to ask one"
	case s.Reset && !r.Reset:
		return "a command that resets the device; give one with --reset"
	}
	return ""
}

// Waits is about how much longer than a plain session the steps take.
func (s *Script) Waits() (sum time.Duration) {
	for _, st := range s.steps {
		sum += (st.At + st.Wait + st.Delay + st.For + st.NotBefore).Time()
	}
	return sum
}
