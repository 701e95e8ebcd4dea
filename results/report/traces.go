package report

import (
	"math"
	"strings"
	"time"

	"v2gbench/results/rules"
	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

// The curves that any record may have. Those of an AC line are followed by the other two.
const (
	phase = iota
	pilotState
	proximity
	pilotHigh
	pilotLow
	chargeEnable
	insertion
	duty
	link
	step
	measuredVolts
	l1Volts
	_
	_
	demandedVolts
	chargerVolts
	vehicleVolts
	measuredAmps
	l1Amps
	_
	_
	demandedAmps
	chargerAmps
	allowedAmps
	measuredWatts
	targetWatts
	scheduledWatts
	chargerWatts
	vehicleWatts
	measuredVars
	targetVars
	gridWatts
	gridVars
	vehicleVars
	measuredHertz
	vehicleHertz
	stateOfCharge
	insulation
	responseTime
)

var traces = [...]trace{
	phase:          {"phase", "", "state"},
	pilotState:     {"state", "", "pilot"},
	proximity:      {"proximity", "", "state"},
	pilotHigh:      {"level", "high", "measured"},
	pilotLow:       {"level", "low", "l2"},
	chargeEnable:   {"level", "charge enable", "measured"},
	insertion:      {"level", "insertion", "l2"},
	duty:           {"duty", "", "measured"},
	link:           {"slac", "", "on"},
	step:           {"messages", "", "state"},
	measuredVolts:  {"volts", "measured", "measured"},
	l1Volts:        {"volts", "L1", "measured"},
	l1Volts + 1:    {"volts", "L2", "l2"},
	l1Volts + 2:    {"volts", "L3", "l3"},
	demandedVolts:  {"volts", "demanded", "ev dashed"},
	chargerVolts:   {"volts", "reported", "evse"},
	vehicleVolts:   {"volts", "vehicle reports", "ev"},
	measuredAmps:   {"amps", "measured", "measured"},
	l1Amps:         {"amps", "L1", "measured"},
	l1Amps + 1:     {"amps", "L2", "l2"},
	l1Amps + 2:     {"amps", "L3", "l3"},
	demandedAmps:   {"amps", "demanded", "ev dashed"},
	chargerAmps:    {"amps", "reported", "evse"},
	allowedAmps:    {"amps", "allowed", "evse dashed"},
	measuredWatts:  {"watts", "measured", "measured"},
	targetWatts:    {"watts", "set point", "evse dashed"},
	scheduledWatts: {"watts", "schedule", "l2 dashed"},
	chargerWatts:   {"watts", "reported", "evse"},
	vehicleWatts:   {"watts", "vehicle reports", "ev"},
	measuredVars:   {"vars", "measured", "measured"},
	targetVars:     {"vars", "set point", "evse dashed"},
	gridWatts:      {"watts", "grid set point", "l3 dashed"},
	gridVars:       {"vars", "grid set point", "l3 dashed"},
	vehicleVars:    {"vars", "vehicle reports", "ev"},
	measuredHertz:  {"hertz", "measured", "measured"},
	vehicleHertz:   {"hertz", "vehicle reports", "ev"},
	stateOfCharge:  {"soc", "", "ev"},
	insulation:     {"ohms", "", "measured"},
	responseTime:   {"response", "", "evse stems"},
}

// spoken are the curves that only messages give.
var spoken = [...]int{
	step, demandedVolts, chargerVolts, vehicleVolts, demandedAmps, chargerAmps, allowedAmps,
	targetWatts, scheduledWatts, chargerWatts, vehicleWatts, targetVars, gridWatts, gridVars, vehicleVars, vehicleHertz, stateOfCharge,
}

// set draws a value, or breaks the curve off where there is none.
func set[T ~float64](b *Builder, id int, value timeline.Optional[T]) {
	b.curves[id].hold(b.now, choose(value.Valid, float64(value.Value), math.NaN()))
}

// update draws a value if there is one: another instrument or message may be the one that gives it.
func update[T ~float64](b *Builder, id int, value timeline.Optional[T]) {
	if value.Valid {
		b.curves[id].hold(b.now, float64(value.Value))
	}
}

// electrical draws an event of the pilot, the relays or the power pins, and says whether that is all there is to it.
func (b *Builder) electrical(event timeline.Event) bool {
	switch e := event.(type) {
	case *timeline.Pilot:
		b.pilot(e)
	case *timeline.Sample:
		b.sample(e)
	case *timeline.Insulation:
		set(b, insulation, e.Resistance)
	case *timeline.RelayCommand:
		b.relay(relay{e.Party, e.Name, false}, e.Closed)
		return false
	case *timeline.RelayFeedback:
		b.relay(relay{e.Party, e.Name, true}, e.Closed)
		return false
	case *timeline.SetPoint:
	default:
		return false
	}
	return true
}

func (b *Builder) pilot(e *timeline.Pilot) {
	state := string(e.State)
	if len(state) == 1 && state >= "B" && state <= "D" && e.PWM.Valid && b.start.Coupling != timeline.MCS {
		state += choose(e.PWM.Value, "2", "1")
	}
	b.curves[pilotState].enter(b.now, state)
	b.curves[pilotState].Label = choose(e.Modelled, "modelled", "")
	b.curves[proximity].enter(b.now, string(e.Proximity))
	set(b, pilotHigh, e.High)
	set(b, pilotLow, e.Low)
	set(b, chargeEnable, e.CE)
	set(b, insertion, e.ID)
	set(b, duty, e.Duty)
}

func (b *Builder) sample(e *timeline.Sample) {
	if e.Modelled {
		for _, id := range [...]int{measuredVolts, measuredAmps, measuredWatts, measuredVars, measuredHertz} {
			b.curves[id].Label = "modelled"
		}
	}
	for i, line := range e.Lines {
		update(b, l1Volts+i, line.Volts)
		update(b, l1Amps+i, line.Amps)
	}
	if !e.Lines[0].Volts.Valid {
		update(b, measuredVolts, e.Volts)
		update(b, measuredAmps, e.Amps)
	}
	if watts, ok := e.Power(); ok {
		update(b, measuredWatts, timeline.Some(watts))
	}
	update(b, measuredVars, e.Vars)
	if hertz, ok := e.Frequency.Get(); ok { // a meter says 0 of a dead line
		set(b, measuredHertz, timeline.Optional[timeline.Hertz]{Value: hertz, Valid: hertz > 0})
	}
}

// gridSetPoints draws those of AC DER, which have no curve to be charted against.
func (b *Builder) gridSetPoints(p signals.GridPoint) {
	s, _ := b.grid.Settings()
	watts, vars := math.NaN(), math.NaN()
	if s.Watts != nil {
		watts = float64(*s.Watts)
	} else if s.MaxDischarge != nil && *s.MaxDischarge < 100 {
		watts = -float64(*s.MaxDischarge) / 100 * s.Ratings.Watts()
	}
	if f := s.PowerFactor; f != nil {
		vars = math.Round(math.Copysign(p.Watts*math.Tan(math.Acos(min(max(f.Value, 0.01), 1))), choose(f.Injecting, -1.0, 1)))
	} else if s.Vars != nil {
		vars = float64(*s.Vars)
	}
	b.curves[gridWatts].hold(b.now, watts)
	b.curves[gridVars].hold(b.now, vars)
}

type relay struct {
	party timeline.Party
	name  string
	seen  bool
}

func (b *Builder) relay(key relay, closed bool) {
	const maxRelays = 16
	c := b.relays[key]
	if c == nil {
		if len(b.relays) == maxRelays {
			return
		}
		label := strings.ReplaceAll(shorten(key.name, 40), "_", " ") + choose(key.seen, " feedback", "")
		c = &curve{trace: trace{"relays", label, "on"}}
		b.relays[key], b.curves = c, append(b.curves, c)
	}
	c.enter(b.now, choose(closed, "closed", "open"))
}

// A gist is what a message says besides its numbers. A message with another gist than its sender's last is a change.
type gist struct {
	conn                       timeline.Conn
	name, problem              string
	code                       signals.Code
	processing                 signals.Processing
	progress                   signals.Progress
	notification               signals.Notification
	status, isolation, evError string
	ready, complete, permit    timeline.Optional[bool]
	atLimit, rcd, receipt      bool
	soc                        timeline.Optional[timeline.Percent]
	violations                 int
}

func (b *Builder) message(m *timeline.Message) {
	t, r := &b.talk, &b.talk.reading
	r.Read(m.Body)
	b.facts.message(m, r)
	t.conn, t.heard = m.Conn, timeline.Some(b.now)

	e, role, record := entry{t: b.now, event: m, size: min(len(m.Wire), maxWire)}, alone, false
	if name, ok := strings.CutSuffix(m.Name, "Req"); ok {
		t.request, t.asked, role = name, b.now, request
		b.curves[step].enter(b.now, name)
		if t.kinds[name] == nil {
			t.kinds[name] = &exchange{first: b.now}
		}
		t.schema, t.coupling = m.Schema, r.Coupling
	} else if name, ok := strings.CutSuffix(m.Name, "Res"); ok && name == t.request {
		t.request, role, e.took = "", response, timeline.Some(b.now-t.asked)
		b.curves[responseTime].add(b.now, milliseconds(e.took.Value))
		if kind := t.kinds[name]; e.took.Value > kind.slowest || kind.timeout == 0 {
			record, kind.slowest, kind.slowestAt = true, e.took.Value, b.now
			kind.performance, kind.timeout = rules.ResponseLimits(t.schema, r.Step, t.coupling)
		}
	} else if ok {
		b.curves[step].enter(b.now, name)
	}

	said := gist{
		m.Conn, m.Name, m.Error, r.Code, r.Processing, r.Progress, r.Notification, r.Status, r.Isolation, r.EVError,
		r.Ready, r.Complete, r.PermitService, r.AtLimit, r.RCD, r.ReceiptRequired, r.SoC, len(m.Violations),
	}
	last := &t.gists[choose(m.Party == timeline.EV, 0, 1)]
	b.lanes[messageLane].add(e, role, said != *last || record)
	*last = said
	b.agreed.Hear(b.now, r)
	if m.Body != nil && r.Step != signals.Metering {
		b.spoke(r)
	}
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// spoke draws the numbers of a message.
func (b *Builder) spoke(r *signals.Reading) {
	update(b, stateOfCharge, r.SoC)
	if r.Request {
		set(b, demandedVolts, r.Target.Volts)
		set(b, demandedAmps, r.Target.Amps)
		set(b, vehicleVolts, r.Present.Volts)
		set(b, vehicleWatts, r.Present.Watts)
		set(b, vehicleVars, r.Present.Vars)
		set(b, vehicleHertz, r.Present.Frequency)
		return
	}
	set(b, chargerVolts, r.Present.Volts)
	set(b, chargerAmps, r.Present.Amps)
	watts, ok := (&timeline.Sample{Volts: r.Present.Volts, Amps: r.Present.Amps, Watts: r.Present.Watts}).Power()
	set(b, chargerWatts, timeline.Optional[timeline.Watts]{Value: watts, Valid: ok})
	// A set point holds until the charger gives another.
	update(b, targetWatts, r.Target.Watts)
	update(b, targetVars, r.Target.Vars)
	// A schedule that only repeats the charger's limit would squeeze the lane for nothing.
	scheduled := b.agreed.Scheduled(b.now, 0)
	scheduled.Valid = scheduled.Valid && b.agreed.Binds(b.facts.vehicle.limits)
	set(b, scheduledWatts, scheduled)
	if r.Coupling == timeline.AC {
		update(b, allowedAmps, r.Limits.MaxAmps)
	}
}

// expire ends the curves of messages when those have stopped, lest an old value pass for a present one.
func (b *Builder) expire() {
	const fresh = 5 * time.Second
	if heard := b.talk.heard; heard.Valid && b.now-heard.Value > fresh {
		b.silence(heard.Value + fresh)
	}
}

func (b *Builder) silence(t time.Duration) {
	b.talk.heard.Valid = false
	for _, id := range spoken {
		b.curves[id].end(t)
	}
}
