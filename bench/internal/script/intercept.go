package script

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"v2gbench/results/timeline"
)

// This file is the goroutine's side of the seams: it says which step, if any, a message on its way is for.

// An offer is a message whose seam waits to hear what to do with it.
type offer struct {
	fact
	answer chan *order
}

// An order is a step's action for one message.
type order struct {
	*step
	// done, if set, is told when the action took effect. The goroutine calls it.
	done   func(timeline.Stamp, error)
	edited bool // its changes are made
}

// armed is the step that waits for a message; with no condition, for any on the connection.
type armed struct {
	condition *condition
	left      int
	claimed   *offer
}

// standing is an action that goes on after its step.
type standing struct {
	*step
	left  int
	until time.Duration
}

// A holder is a seam that keeps its end still, and sends what later steps tell it to.
type holder struct {
	orders  chan *order
	endless bool
}

func (r *Run) consider(o *offer) {
	if a := r.armed; a != nil {
		_, fits := a.condition.holds(&o.fact)
		if fits || a.condition == nil && o.parcel.layer == timeline.LayerV2G {
			if a.left--; a.left == 0 {
				a.claimed, r.armed = o, nil
				return
			}
		}
	}
	r.standing = slices.DeleteFunc(r.standing, func(s *standing) bool { return s.left == 0 || r.now().T > s.until })
	for _, s := range slices.Backward(r.standing) {
		if _, fits := s.trigger.holds(&o.fact); fits {
			s.left--
			o.answer <- &order{step: s.step}
			return
		}
	}
	o.answer <- nil
}

func (r *Run) intercept(c *condition, nth int, deadline time.Duration) *offer {
	a := &armed{condition: c, left: nth}
	r.armed = a
	r.until(deadline, func() bool {
		r.moveMark(len(r.history), r.now())
		return a.claimed != nil || r.over || c == nil && r.holder != nil
	})
	r.armed = nil
	return a.claimed
}

func (r *Run) act(ctx context.Context, s *step, claimed *offer) error {
	if s.RigAction.Any() {
		if err := r.actOnRig(ctx, s); err != nil {
			if claimed != nil {
				claimed.answer <- nil
			}
			return err
		}
	}
	if !s.MessageAction.Any() {
		if claimed != nil {
			claimed.answer <- nil
		}
		return nil
	}
	finished, failure := false, error(nil)
	o := &order{step: s, done: func(at timeline.Stamp, err error) { finished, failure, r.mark = true, err, at }}
	if claimed == nil && r.holder == nil {
		claimed = r.intercept(nil, 1, r.now().T+cmp.Or(s.Timeout.Time(), patience))
	}
	switch r.moveMark(len(r.history), r.now()); {
	case claimed != nil:
		claimed.answer <- o
	case r.holder != nil:
		r.holder.orders <- o
	default:
		return errors.New(cmp.Or(r.trouble, "the connection carried no more messages"))
	}
	switch {
	case s.On == "" || s.Hold:
	case s.Times > 1:
		r.standing = append(r.standing, &standing{s, s.Times - 1, forever})
	case s.Always || s.Lasting > 0:
		r.standing = append(r.standing, &standing{s, -1, r.now().T + cmp.Or(s.Lasting.Time(), forever)})
	}
	if r.until(forever, func() bool { return finished || r.over }); !finished {
		return errors.New(cmp.Or(r.trouble, "the session ended"))
	}
	return failure
}

// messageDeeds says in words what the step does to a message.
func (s *step) messageDeeds() (deeds []string) {
	add := func(does bool, format string, args ...any) {
		if does {
			deeds = append(deeds, fmt.Sprintf(format, args...))
		}
	}
	add(s.Delay > 0, "delay by %v", s.Delay)
	add(s.Replace != "", "replace with %s", s.Replace)
	add(s.Send != "", "send %s", s.Send)
	for _, c := range s.changes {
		add(true, "%s%v", map[bool]string{true: "set "}[strings.HasSuffix(c.verb, "=")], c)
	}
	add(len(s.Raw) > 0, "send %d raw bytes", len(s.Raw))
	add(s.Truncate > 0, "truncate by %d bytes", s.Truncate)
	add(s.Drop, "drop")
	add(s.Repeat > 0, "repeat %d times", s.Repeat)
	add(s.Reorder, "reorder")
	add(len(s.Split) > 0, "split at %v", s.Split)
	add(s.TCP != "", "%s TCP", s.TCP)
	add(s.Hold, "hold the session")
	return deeds
}

// inject marks the record, before the fault is made. It may be called from any goroutine.
func (r *Run) inject(layer timeline.Layer, target string, deeds []string) {
	if len(deeds) == 0 {
		return
	}
	verb, _, _ := strings.Cut(deeds[0], " ")
	text := target + ": " + strings.Join(deeds, ", ")
	if r.quirk {
		verb, target, text = timeline.Imitate, r.of.ID, "quirk "+r.of.ID+": "+text
	}
	at := r.end.Journal.Now()
	if layer == timeline.LayerPilot {
		// A poll that is under way is stamped at its middle, and may show the fault. The mark must come before it.
		const halfPoll = 25 * time.Millisecond
		at.T, at.Uncertainty = max(at.T-halfPoll, 0), halfPoll
	}
	r.end.Journal.Record(&timeline.Injection{
		Stamp: at, Party: r.party, Layer: layer, Action: verb, Target: target, Text: text,
	})
}
