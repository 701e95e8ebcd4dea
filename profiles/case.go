package profiles

import (
	"fmt"
	"slices"
	"strings"
)

// A Case is one test: what the bench does in a session, and what it expects of the device. One file may hold many,
// one for each row of its matrix.
type Case struct {
	Header
	// ID is the file's name, and after it the row's.
	ID string `toml:"-"`

	Requirement string `toml:"requirement,omitempty"`
	// Unconfirmed says that the requirement is known only at second hand, so that breaking it warns.
	Unconfirmed bool `toml:"unconfirmed,omitempty"`

	// These stand for the session flags. What a case leaves out is the user's choice.
	Role     string   `toml:"role,omitempty" of:"evcc,secc"`
	Profile  string   `toml:"profile,omitempty"`
	Protocol string   `toml:"protocol,omitempty" of:"din,j2847,iso2,iso20"`
	Settings []string `toml:"settings,omitempty"`
	// Needs lists what the device must support, beyond the profile and the protocol.
	Needs []string `toml:"needs,omitempty"`
	// TLSFeatures lists what it takes of this binary's TLS, which a stock build lacks.
	TLSFeatures []string `toml:"tls_features,omitempty"`

	Steps  []Step  `toml:"step"`
	Sweep  *Sweep  `toml:"sweep"`
	Defect *Defect `toml:"defect"`

	pattern *pattern
	row     row
}

// A Step waits for its trigger, does its action and checks its expectation. Each of the three may be left out.
type Step struct {
	// Key is where the step stands in its file, such as "step.2", for [Header.Errorf].
	Key string `toml:"-"`

	After   string   `toml:"after,omitempty"` // a message that has passed
	On      string   `toml:"on,omitempty"`    // a message that is about to, and that the action may change
	When    string   `toml:"when,omitempty"`  // a state or a measurement
	Nth     int      `toml:"nth,omitempty" min:"1" max:"10000000"`
	At      Duration `toml:"at,omitempty" max:"1000h"`   // since the run began
	Wait    Duration `toml:"wait,omitempty" max:"1000h"` // after the other trigger, or the step before
	Timeout Duration `toml:"timeout,omitempty" max:"1000h"`

	MessageAction
	RigAction

	// An action goes on for this many messages, for this long, or until the case is decided.
	Times   int      `toml:"times,omitempty" min:"1" max:"10000000"`
	Lasting Duration `toml:"lasting,omitempty" max:"1000h"`
	Always  bool     `toml:"always,omitempty"`

	Expect    string   `toml:"expect,omitempty"`
	Within    Duration `toml:"within,omitempty" max:"1000h"`
	NotBefore Duration `toml:"not_before,omitempty" max:"1000h"`
	For       Duration `toml:"for,omitempty" max:"1000h"`
	Never     string   `toml:"never,omitempty"`
	Except    string   `toml:"except,omitempty"`

	Requirement string `toml:"requirement,omitempty"`
	Unconfirmed bool   `toml:"unconfirmed,omitempty"`
	// Optional leaves this step out on a rig that cannot do it, where else the whole case is skipped.
	Optional bool `toml:"optional,omitempty"`
}

// A MessageAction is what a step does to a message, a datagram or a SLAC frame, or to the connection.
type MessageAction struct {
	Replace  string   `toml:"replace,omitempty"`
	Set      []string `toml:"set,omitempty"` // each "path = value"
	Omit     []string `toml:"omit,omitempty"`
	Corrupt  []string `toml:"corrupt,omitempty"`
	Tamper   bool     `toml:"tamper,omitempty"` // change it only after it is signed
	Truncate int      `toml:"truncate,omitempty" min:"1" max:"1048576"`
	Raw      Hex      `toml:"raw,omitempty"`

	Delay   Duration `toml:"delay,omitempty" max:"1h"`
	Drop    bool     `toml:"drop,omitempty"`
	Repeat  int      `toml:"repeat,omitempty" min:"1" max:"1000"`
	Reorder bool     `toml:"reorder,omitempty"`
	Split   []int    `toml:"split,omitempty" min:"1" max:"1048576"` // the places at which it is cut
	Gap     Duration `toml:"gap,omitempty" max:"1h"`                // between parts and repeats

	Send string `toml:"send,omitempty"`
	TCP  string `toml:"tcp,omitempty" of:"close,reset"`
	// Hold keeps the end from going on with its session, so that what follows is the other end's own doing.
	Hold bool `toml:"hold,omitempty"`
}

// A RigAction is what a step does at the pilot, on the power path or through the operator.
type RigAction struct {
	Pilot     string   `toml:"pilot,omitempty" of:"open,A,B,C,D,E,F,short,steady,auto,unseen"`
	Duty      *Percent `toml:"duty" max:"100 %"`
	Frequency Hertz    `toml:"frequency,omitempty" min:"100 Hz" max:"10 kHz"`
	Diode     string   `toml:"diode,omitempty" of:"missing,fitted,unseen"`
	Proximity string   `toml:"proximity,omitempty"`
	Plug      string   `toml:"plug,omitempty" of:"out,in"`
	Link      string   `toml:"link,omitempty" of:"down,up"`

	Contactor     string `toml:"contactor,omitempty" of:"welded,stuck,free"`
	Insulation    *Ohms  `toml:"insulation"`
	Output        string `toml:"output,omitempty"` // a voltage or current that the stage keeps to, whatever is asked
	GridVoltage   *Volts `toml:"grid_voltage" max:"500 V"`
	GridFrequency *Hertz `toml:"grid_frequency" min:"40 Hz" max:"70 Hz"`

	Do     string `toml:"do,omitempty" of:"discharge,charge,renegotiate,renegotiate-service,pause,standby,stop"`
	Demand *Amps  `toml:"demand" max:"3000 A"`

	Prompt string `toml:"prompt,omitempty"`
	// Emulate is what a virtual device does in the operator's place.
	Emulate string `toml:"emulate,omitempty" of:"nothing,discharge,charge,renegotiate,renegotiate-service,pause,standby,stop"`
	Reset   bool   `toml:"reset,omitempty"`
}

// A Defect is a fault of the virtual device that the case must find.
type Defect struct {
	Title    string   `toml:"title"`
	Settings []string `toml:"settings,omitempty"`
	Steps    []Step   `toml:"step,omitempty"`
	// Breaks is the number of the step that finds it; by default the first with an expectation.
	Breaks int `toml:"breaks,omitempty" min:"1"`
	// Rule is the id of the rule that finds it, where no step does.
	Rule string `toml:"rule,omitempty"`
}

// LoadCases reads a built-in by its name, or else a file. A name may go on with a row's, or be a pattern with *.
func LoadCases(name string) ([]*Case, error) {
	file, _, _ := strings.Cut(strings.ToLower(name), "/")
	if builtIn := slices.Contains(Names(Cases), file); builtIn && strings.Contains(name, "/") && !exists(name) {
		all, err := loadPattern(file, "")
		if found := Matching(all, name); err != nil || len(found) > 0 {
			return found, err
		}
		return nil, fmt.Errorf("there is no case %q; %s", name, suggest(name, idsOf(all)))
	}
	if end := strings.LastIndex(name, ".toml/"); end >= 0 && !exists(name) { // a folder's name may end so too
		path, row := name[:end], name[end+len(".toml/"):]
		all, err := loadPattern(path+".toml", "")
		if err != nil {
			return nil, err
		}
		if found := Matching(all, all[0].Name+"/"+row); len(found) > 0 {
			return found, nil
		}
		return nil, fmt.Errorf("%s.toml has no row %q; %s", path, row, suggest(all[0].Name+"/"+row, idsOf(all)))
	}
	return loadPattern(name, "")
}

func idsOf(cases []*Case) (ids []string) {
	for _, c := range cases {
		ids = append(ids, c.ID)
	}
	return ids
}

// Matching returns the cases whose id, or a part of it up to a slash, fits any of the patterns. In those, * stands for
// any text, slashes included, and ? for one character. Letter case does not matter.
func Matching(cases []*Case, patterns ...string) []*Case {
	return slices.DeleteFunc(slices.Clone(cases), func(c *Case) bool {
		return !slices.ContainsFunc(patterns, func(p string) bool { return Fits(p, c.ID) || Fits(p+"/*", c.ID) })
	})
}

// Fits reports whether all of a text fits a pattern as [Matching] reads it.
func Fits(pattern, text string) bool {
	p, t := []rune(strings.ToLower(pattern)), []rune(strings.ToLower(text))
	i, j, star, resume := 0, 0, -1, 0
	for j < len(t) {
		switch {
		case i < len(p) && p[i] == '*':
			star, resume = i, j
			i++
		case i < len(p) && (p[i] == '?' || p[i] == t[j]):
			i, j = i+1, j+1
		case star < 0:
			return false
		default:
			resume++
			i, j = star+1, resume
		}
	}
	return strings.Trim(string(p[i:]), "*") == ""
}

func (c *Case) fallback(func(string) string) string { return "" }

func (c *Case) check(d *decoder) {
	if len(c.Steps) == 0 {
		d.rejectf("step", "a case needs at least one [[step]]; v2gbench show cases/example prints one to copy")
	}
	checkSettings(d, "settings", c.Settings)
	checkFeatures(d, "needs", c.Needs)
	for i := range c.Steps {
		if c.Steps[i].check(d); c.Steps[i].Blinds() {
			d.rejectf(c.Steps[i].Key, "only a defect can blind an end to its pilot; the bench always watches its own")
		}
	}
	if c.Sweep != nil {
		c.Sweep.check(d)
	}
	if c.Defect == nil {
		return
	}
	checkSettings(d, "defect.settings", c.Defect.Settings)
	for i := range c.Defect.Steps {
		c.Defect.Steps[i].check(d)
	}
	if n := c.Defect.Breaks; n > 0 && !slices.ContainsFunc(c.Steps, func(s Step) bool { return s.Number() == n && s.Expects() }) {
		d.rejectf("defect.breaks", "step %d expects nothing", n)
	}
}

// checkSettings keeps a case, which may come from anyone, away from the rig and its safety limits.
func checkSettings(d *decoder, key string, words []string) {
	for i, text := range words {
		switch s, err := ParseSettings([]string{text}); {
		case err != nil:
			d.rejectf(fmt.Sprintf("%s.%d", key, i+1), "%q: write KEY=VALUE, as for --set", text)
		case len(s.Rig) > 0:
			d.rejectf(fmt.Sprintf("%s.%d", key, i+1), "%q is a key of the rig, which only the rig's file and --set can change", text)
		}
	}
}

// Number is the step's place in its file, from 1.
func (s *Step) Number() (n int) {
	_, _ = fmt.Sscan(s.Key[strings.LastIndex(s.Key, ".")+1:], &n) // a key always ends in one
	return n
}

// Expects reports whether the step judges the device.
func (s *Step) Expects() bool { return s.Expect != "" || s.Never != "" }

// Edits reports whether the action changes what a message says.
func (a *MessageAction) Edits() bool {
	return len(a.Set)+len(a.Omit)+len(a.Corrupt)+len(a.Raw)+a.Truncate > 0 || a.Replace != ""
}

// Any reports whether there is an action.
func (a *MessageAction) Any() bool {
	return a.Edits() || a.Delay > 0 || a.Drop || a.Repeat > 0 || a.Reorder || len(a.Split) > 0 || a.Send != "" || a.TCP != "" || a.Hold
}

// Any reports whether there is an action.
func (a *RigAction) Any() bool { return *a != RigAction{} }

// Blinds reports whether the action keeps a virtual device from seeing its pilot, or a missing diode.
func (a *RigAction) Blinds() bool { return a.Pilot == "unseen" || a.Diode == "unseen" }

// triggered reports whether the step waits for anything.
func (s *Step) triggered() bool { return s.After+s.On+s.When != "" || s.At+s.Wait > 0 }

func (s *Step) check(d *decoder) {
	acts := s.MessageAction.Any() || s.RigAction.Any()
	own := s.Send != "" || len(s.Raw) > 0
	for _, mistake := range []struct {
		made      bool
		key, text string
	}{
		{!s.triggered() && !acts && !s.Expects(), "", "this step has no trigger, action or expectation"},
		{count(s.After != "", s.On != "", s.When != "", s.At > 0) > 1, "", "a step has one of after, on, when and at; make a step for each"},
		{s.Nth > 0 && s.After+s.On == "", ".nth", "nth counts the messages of after or on; add one"},
		{s.On != "" && s.Wait > 0, ".wait", "to hold this message back, write delay; to let time pass first, put wait in a step of its own"},
		{
			s.On == "" && (s.Edits() && !own || s.Delay > 0 || s.Drop || s.Reorder || s.Replace != "" || !own && s.Repeat+len(s.Split) > 0), "",
			`this action works on a message; name it, as in on = "CurrentDemandReq"`,
		},
		{s.Drop && (s.Edits() && s.Send == "" || s.Reorder), ".drop", "a message that is dropped cannot also be changed"},
		{s.Send != "" && s.Replace != "", ".send", "take one of send and replace"},
		{count(s.Times > 0, s.Lasting > 0, s.Always) > 1, "", "take one of times, lasting and always"},
		{(s.Times > 0 || s.Always) && s.On == "", "", "times and always repeat the action on later messages, so they need on"},
		{s.Lasting > 0 && !acts, ".lasting", "lasting is how long an action goes on; for an expectation, write for"},
		{!slices.IsSorted(s.Split), ".split", "list the places of the cuts in rising order"},
		{s.Emulate != "" && s.Prompt == "", ".emulate", "emulate stands in for a prompt; add one"},
		{s.Expect != "" && s.Within+s.For == 0, ".expect", `give the time limit, such as within = "2s"`},
		{s.Expect == "" && s.Within+s.NotBefore > 0, "", "within and not_before bound an expectation; add expect"},
		{s.Expect == "" && s.Never != "" && s.For == 0, ".never", `say for how long, such as for = "2s"`},
		{s.For > 0 && !s.Expects(), ".for", "for is how long an expectation must hold; for an action, write lasting"},
		{s.Except != "" && s.Never == "", ".except", "except narrows never; add one"},
		{s.NotBefore > s.Within, ".not_before", "not_before is later than within"},
	} {
		if mistake.made {
			d.rejectf(s.Key+mistake.key, "%s", mistake.text)
		}
	}
}

func count(facts ...bool) (n int) {
	for _, fact := range facts {
		if fact {
			n++
		}
	}
	return n
}
