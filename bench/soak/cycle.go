package soak

import (
	"cmp"
	"fmt"
	"math"
	"path"
	"slices"
	"strings"
	"time"

	"v2gbench/bench/internal/session"
	"v2gbench/results"
	"v2gbench/results/rules"
	"v2gbench/results/timeline"
)

// A Cycle is what the ledger keeps of one plug-in, also after its record is thinned out.
type Cycle struct {
	Number int `json:"number"` // from 1
	// Take rises each time that this number is run again after an interruption.
	Take int `json:"take"`
	// Interrupted says that the cycle was cut short from outside. It has no verdict, and counts for nothing.
	Interrupted bool          `json:"interrupted,omitempty"`
	Verdict     rules.Verdict `json:"verdict,omitempty"`
	Cause       *Cause        `json:"cause,omitempty"` // of any verdict but pass

	// Variant is the profile and the protocol, or the case.
	Variant string `json:"variant"`
	// Command runs this one cycle again. A pass has none.
	Command   string  `json:"command,omitempty"`
	Seconds   float64 `json:"duration_s"`
	Simulated bool    `json:"simulated,omitempty"`

	// Begun says that the rig opened, and RigFault that a part of it failed.
	Begun    bool `json:"begun,omitempty"`
	RigFault bool `json:"rig_fault,omitempty"`
	// Trip is why the safety supervisor acted, unless a case asked for it.
	Trip        string `json:"trip,omitempty"`
	ModemResets int    `json:"modem_resets,omitempty"`

	// Attempt says that this was an honest try to charge: no case, injection, stop or error of the bench.
	Attempt  bool    `json:"attempt,omitempty"`
	Powered  bool    `json:"powered,omitempty"`
	Ended    bool    `json:"ended,omitempty"` // for a valid reason
	EnergyWh float64 `json:"energy_wh,omitempty"`
	// Timings are in the order of the session. After an injection or an error of the bench there are none.
	Timings []Measurement `json:"timings,omitempty"`
}

// A Cause is why a cycle did not simply pass.
type Cause struct {
	Rule  string         `json:"rule"`
	Party timeline.Party `json:"party"`
	// Where is the bench's device that failed, or else the case or the phase.
	Where string `json:"where,omitempty"`
	Text  string `json:"text"`
}

// A Measurement is one timing of one cycle.
type Measurement struct {
	Name string  `json:"name"`
	MS   float64 `json:"ms"`
}

// Folder is where the cycle's record is or was, from the soak's folder.
func (c *Cycle) Folder() string { return folderOf(c.Number, c.Take) }

func folderOf(number, take int) string {
	name := fmt.Sprintf("%06d", number)
	if take > 1 {
		name += fmt.Sprint("-", take)
	}
	return path.Join(cyclesDir, name)
}

// Passed reports whether the verdict is pass or warn.
func (c *Cycle) Passed() bool { return c.Verdict == rules.Pass || c.Verdict == rules.Warn }

const (
	timeToPower = "time to power"
	// flowing is the least power that counts as delivery: above an idle on-board charger, and far below 6 A at 120 V.
	flowing = 100
	// maxPhases bounds what a session that renegotiates all night takes.
	maxPhases = 1000
	maxText   = 600
)

// timedPhases are those whose length is up to the devices.
var timedPhases = []string{
	"plug in", "SLAC", "discovery", "handshake", "authorization", "parameters", "cable check", "pre-charge", "power on",
	"power off", "welding detection",
}

// A reading is what a cycle's record says beyond its summary.
type reading struct {
	modelled, virtual bool
	phases            []timeline.Phase
	attempted, power  timeline.Optional[time.Duration]
	injected, stopped bool
	device, trip      string
	resets            int
	last              time.Duration
}

// read takes what it can from a stored record, so that a live cycle and one found after a crash are measured alike.
func read(dir string) (r reading) {
	source, err := results.Open(dir, "")
	if err != nil {
		return r
	}
	defer source.Close()
	for event, err := source.Next(); err == nil; event, err = source.Next() {
		r.observe(event)
	}
	return r
}

func (r *reading) observe(event timeline.Event) {
	r.last = event.When().T
	now := timeline.Some(r.last)
	switch e := event.(type) {
	case *timeline.Start:
		r.modelled, r.virtual = e.Power == timeline.Modelled, e.Power == timeline.Emulated || e.Pilot == timeline.Emulated
	case *timeline.Phase:
		if len(r.phases) < maxPhases {
			r.phases = append(r.phases, *e)
		}
		if e.Name == "plug in" || e.Name == "handshake" {
			r.attempted = cmp.Or(r.attempted, now)
		}
		if e.Name == "charging" && r.modelled {
			r.power = cmp.Or(r.power, now)
		}
	case *timeline.HomePlug:
		// Without a pilot, the vehicle's first word stands for plugging in.
		if e.Name == "CM_SLAC_PARM.REQ" {
			r.attempted = cmp.Or(r.attempted, now)
		}
	case *timeline.SDPRequest:
		r.attempted = cmp.Or(r.attempted, now)
	case *timeline.Sample:
		// Pre-charge draws power too, and delivers none.
		if watts, _ := e.Power(); math.Abs(float64(watts)) >= flowing && r.phaseAt(r.last) == "charging" {
			r.power = cmp.Or(r.power, now)
		}
	case *timeline.Injection:
		r.injected = true
	case *timeline.OperatorStop:
		r.stopped = true
	case *timeline.BenchFault:
		r.device = cmp.Or(r.device, e.Device)
	case *timeline.ModemReset:
		r.resets++
	case *timeline.SafetyTrip:
		r.tripped(e)
	}
}

func (r *reading) tripped(e *timeline.SafetyTrip) {
	switch {
	case strings.HasPrefix(e.Text, session.OpenedAtOnce):
		r.stopped = true
	case r.injected && e.Party != timeline.Bench && (e.Cause == "pilot lost" || r.virtual):
		// A case may open the pilot on purpose. No other trip is ever asked of real hardware.
	default:
		r.trip = cmp.Or(r.trip, e.Cause+": "+strings.TrimSuffix(e.Text, "."))
	}
}

func (r *reading) phaseAt(t time.Duration) string {
	for _, phase := range slices.Backward(r.phases) {
		if phase.T <= t {
			return phase.Name
		}
	}
	return ""
}

// measure fills in a cycle from its record. With no summary it is an interrupted one; a stop hides no failure.
func (c *Cycle) measure(r reading, s *results.Summary, caseID string) {
	c.Seconds, c.Begun, c.ModemResets, c.Trip = rounded(r.last.Seconds()), len(r.phases) > 0, r.resets, clip(r.trip)
	if c.Interrupted = s == nil || r.stopped && s.Verdict != rules.Fail; c.Interrupted {
		return
	}
	c.Verdict, c.Simulated, c.RigFault = s.Verdict, s.Simulated, r.device != "" || s.Ending == timeline.Faulted
	for _, conn := range s.Sessions {
		c.EnergyWh = rounded(c.EnergyWh + conn.EnergyWh)
	}
	if c.Verdict == rules.Pass {
		if c.Trip == "" {
			c.Command = ""
		}
	} else {
		c.Cause = causeOf(r, s, caseID)
	}
	if r.injected || s.Verdict == rules.Error {
		return
	}
	c.Timings = timingsOf(r, s)
	// A case ends its session when it has seen enough, so it says nothing of success.
	if c.Attempt = caseID == "" && r.attempted.Valid && !r.stopped; c.Attempt {
		c.Powered = r.power.Valid
		c.Ended = c.Powered && s.Cause == nil && s.Ending == timeline.Completed
	}
}

// causeOf prefers why the session broke off, as long as that is also what gave the verdict.
func causeOf(r reading, s *results.Summary, caseID string) *Cause {
	cause := &Cause{Party: timeline.Unknown, Rule: "none", Text: cmp.Or(strings.Join(s.Notes, " "), "The record names no cause.")}
	at := s.Duration
	weighty := slices.DeleteFunc(slices.Clone(s.Findings), func(f rules.Finding) bool { return f.Verdict != s.Verdict })
	explains := func(f rules.Finding) bool { return f.Rule == s.Cause.Rule }
	if b := s.Cause; b != nil && (len(weighty) == 0 || slices.ContainsFunc(weighty, explains)) {
		cause, at = &Cause{Rule: b.Rule, Party: b.Party, Text: b.Text}, b.T
	} else if len(weighty) > 0 {
		f := weighty[0]
		cause, at = &Cause{Rule: f.Rule, Party: f.Party, Text: f.Text}, f.T
	}
	cause.Where = cmp.Or(caseID, r.phaseAt(time.Duration(at*float64(time.Second))))
	if s.Verdict == rules.Error {
		cause.Party, cause.Where = timeline.Bench, cmp.Or(r.device, cause.Where)
	}
	cause.Text = clip(cause.Text)
	return cause
}

func timingsOf(r reading, s *results.Summary) (timings []Measurement) {
	add := func(name string, ms float64) {
		if !slices.ContainsFunc(timings, func(m Measurement) bool { return m.Name == name }) {
			timings = append(timings, Measurement{name, rounded(ms)})
		}
	}
	if r.power.Valid {
		add(timeToPower, (r.power.Value-r.attempted.Value).Seconds()*1000)
	}
	broke := r.last + 1
	if s.Cause != nil {
		broke = time.Duration(s.Cause.T * float64(time.Second))
	}
	for i := 1; i < len(r.phases) && r.phases[i].T < broke; i++ {
		if phase := r.phases[i-1]; slices.Contains(timedPhases, phase.Name) {
			add(phase.Name, (r.phases[i].T-phase.T).Seconds()*1000)
		}
	}
	var names []string
	for name := range s.Responses {
		names = append(names, name)
	}
	slices.SortFunc(names, func(a, b string) int { return cmp.Compare(s.Responses[a].First, s.Responses[b].First) })
	for _, name := range names {
		add(name+"Res", s.Responses[name].Max)
	}
	return timings
}

func rounded(x float64) float64 { return math.Round(x*1000) / 1000 }

func clip(text string) string {
	if len(text) <= maxText {
		return text
	}
	return strings.ToValidUTF8(text[:maxText], "") + "…"
}
