package report

import (
	"slices"
	"time"

	"v2gbench/plc/homeplug"
	"v2gbench/results/internal/agreed"
	"v2gbench/results/rules"
	"v2gbench/results/signals"
	"v2gbench/results/timeline"
)

// The lanes that hold events.
const (
	slacLane = iota
	networkLane
	messageLane
	injectedLane
	benchLane
	laneCount
)

var laneNames = [laneCount]string{"slac", "network", "messages", "injected", "bench"}

// A Builder turns one stream of events into the view's data and into report.html. It is for one goroutine at a time.
type Builder struct {
	start  timeline.Start
	now    time.Duration
	curves []*curve // by traceID; the relays follow
	relays map[relay]*curve
	lanes  [laneCount]lane
	talk   talk
	facts  facts
	grid   signals.GridSupport

	agreed agreed.Power

	closeUps map[closeUpKey]*closeUp
	due      []*closeUp
	granted  [2]int // close-ups of slight and of grave findings
}

// NewBuilder returns a Builder that has seen nothing.
func NewBuilder() *Builder {
	b := &Builder{relays: map[relay]*curve{}, closeUps: map[closeUpKey]*closeUp{}}
	for _, t := range traces {
		b.curves = append(b.curves, &curve{trace: t})
	}
	b.talk.kinds = map[string]*exchange{}
	b.lanes[slacLane].repeats.limit, b.lanes[networkLane].repeats.limit = maxChatter, maxChatter
	return b
}

// Observe takes the next event, and may keep it. Messages must have been through a [timeline.Decoder].
func (b *Builder) Observe(event timeline.Event) {
	if !timeline.Stored(event) {
		return
	}
	b.now = max(b.now, event.When().T)
	b.takeCloseUps()
	b.expire()
	if p, ok := b.grid.Observe(event); ok {
		b.gridSetPoints(p)
	}
	if b.electrical(event) {
		return
	}
	b.facts.observe(event)
	switch e := event.(type) {
	case *timeline.Start:
		if b.start = *e; e.Coupling == timeline.MCS {
			b.curves[pilotState].Lane, b.curves[proximity].Lane = "enable", "insertion"
		}
	case *timeline.Phase:
		b.curves[phase].enter(b.now, e.Name)
	case *timeline.Message:
		b.message(e)
	case *timeline.HomePlug:
		kind := homeplug.MMType(e.Type)
		b.keep(slacLane, e, len(e.Frame), kind.IsSLAC() || kind == homeplug.TypeSetKeyReq || kind == homeplug.TypeSetKeyCnf)
	case *timeline.Link:
		b.curves[link].enter(b.now, choose(e.Up, "link up", ""))
		b.keep(slacLane, e, 0, true)
	case *timeline.TLSHandshake:
		b.keep(networkLane, e, len(e.Wire), true)
	case *timeline.TLSEncrypted, *timeline.TCPRetransmission, *timeline.TCPGap:
		b.keep(networkLane, e, 0, false)
	case *timeline.TCPClose:
		if e.Conn == b.talk.conn {
			b.silence(b.now)
		}
		b.keep(networkLane, e, 0, true)
	case *timeline.End:
		if e.How != timeline.EndOfInput {
			b.keep(benchLane, e, 0, true)
		}
	case *timeline.Injection:
		b.keep(injectedLane, e, len(e.Text), true)
	default:
		b.other(event)
	}
}

func (b *Builder) other(event timeline.Event) {
	switch event.Kind().Layer {
	case timeline.LayerSLAC:
		b.keep(slacLane, event, 0, true)
	case timeline.LayerSDP, timeline.LayerTCP, timeline.LayerTLS, timeline.LayerV2G:
		b.keep(networkLane, event, len(wireOf(event)), true)
	default:
		b.keep(benchLane, event, 0, true)
	}
}

func (b *Builder) keep(lane int, event timeline.Event, size int, changed bool) {
	b.lanes[lane].add(entry{t: b.now, event: event, size: min(size, maxWire)}, alone, changed)
}

func choose[T any](condition bool, yes, no T) T {
	if condition {
		return yes
	}
	return no
}

// A closeUp is the record in full around the first or the worst repeat of a finding.
type closeUp struct {
	after    time.Duration // it is taken then, or once the messages have reached
	messages int
	points   [][]point
	entries  [laneCount][]entry
}

type closeUpKey struct {
	rule  string
	party timeline.Party
	first float64
	worst bool
}

const maxCloseUps = 32 // of slight findings, and as many of grave ones

// Mark asks that what surrounds the present moment be kept in full. It is for a judge's OnFinding and OnWorse.
func (b *Builder) Mark(f rules.Finding) {
	key := closeUpKey{f.Rule, f.Party, f.T, f.Count > 1}
	c := b.closeUps[key]
	if c == nil {
		granted := &b.granted[choose(f.Verdict == rules.Pass || f.Verdict == rules.Warn, 0, 1)]
		if *granted == maxCloseUps {
			return
		}
		*granted++
		c = &closeUp{}
		b.closeUps[key] = c
	}
	c.after, c.messages = b.now+time.Second, b.lanes[messageLane].count+recentEntries/2
	if !slices.Contains(b.due, c) {
		b.due = append(b.due, c)
	}
}

func (b *Builder) takeCloseUps() {
	if len(b.due) == 0 {
		return
	}
	b.due = slices.DeleteFunc(b.due, func(c *closeUp) bool {
		if b.now < c.after && b.lanes[messageLane].count < c.messages {
			return false
		}
		c.points = c.points[:0]
		for _, curve := range b.curves {
			c.points = append(c.points, curve.recent())
		}
		for i := range b.lanes {
			c.entries[i] = append(c.entries[i][:0], b.lanes[i].recent[:]...)
		}
		return true
	})
}

// An exchange is what is known of one kind of request and its responses.
type exchange struct {
	performance, timeout      float64 // milliseconds
	first, slowest, slowestAt time.Duration
}

// talk is where the exchange of messages stands.
type talk struct {
	reading  signals.Reading
	conn     timeline.Conn
	heard    timeline.Optional[time.Duration] // the latest message, while what it said is still drawn
	request  string                           // the one that waits for its response, less Req
	asked    time.Duration
	schema   string // and coupling, of that request
	coupling timeline.Coupling
	gists    [2]gist // of the vehicle's and the charger's latest message
	kinds    map[string]*exchange
}
