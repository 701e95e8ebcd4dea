package seat

import (
	"context"
	"slices"

	"v2gbench/bench/internal/virtual"
	"v2gbench/profiles"
	"v2gbench/results/timeline"
	"v2gbench/stack"
)

// An Intervention reaches into one end. Any part may be nil.
type Intervention struct {
	Seams Seams
	// Observe sees each of the end's events at once; see journal.Journal.
	Observe func(timeline.Event)
	// Begin is called once the end is open and under supervision, before it plays. What it returns is called afterwards.
	Begin func(*Controls) (end func())
}

// Controls are the handles of an end that is being played.
type Controls struct {
	*Seat
	Player Player
	World  *virtual.World // nil on a real rig
}

// A Player is a vehicle or a charger.
type Player interface {
	Play(context.Context) error
	Do(profiles.Event)
}

// Then joins two interventions. The second lies nearer to the cable, and so has the last word on what goes out.
func (a Intervention) Then(b Intervention) Intervention {
	x, y := a.Seams, b.Seams
	return Intervention{
		Seams: Seams{
			Messages: stack.Injector{
				Edit: inTurn(x.Messages.Edit, y.Messages.Edit), Tamper: inTurn(x.Messages.Tamper, y.Messages.Tamper),
				Send: sendThrough(x.Messages, y.Messages), Receive: receiveThrough(y.Messages, x.Messages),
			},
			Frames: piped(y.Frames, x.Frames), Load: piped(x.Load, y.Load), Output: piped(x.Output, y.Output), Power: piped(x.Power, y.Power),
		},
		Observe: func(event timeline.Event) {
			for _, observe := range [...]func(timeline.Event){a.Observe, b.Observe} {
				if observe != nil {
					observe(event)
				}
			}
		},
		Begin: func(c *Controls) func() {
			var ends []func()
			for _, begin := range [...]func(*Controls) func(){a.Begin, b.Begin} {
				if begin != nil {
					ends = append(ends, begin(c))
				}
			}
			return func() {
				for _, end := range slices.Backward(ends) {
					if end != nil {
						end()
					}
				}
			}
		},
	}
}

func piped[T any](first, second func(T) T) func(T) T {
	switch {
	case first == nil:
		return second
	case second == nil:
		return first
	}
	return func(v T) T { return second(first(v)) }
}

func inTurn(first, second func(*stack.Outgoing) error) func(*stack.Outgoing) error {
	switch {
	case first == nil:
		return second
	case second == nil:
		return first
	}
	return func(out *stack.Outgoing) error {
		if err := first(out); err != nil {
			return err
		}
		return second(out)
	}
}

func sendThrough(first, second stack.Injector) func(context.Context, *stack.Outgoing, stack.Line) error {
	switch {
	case first.Send == nil:
		return second.Send
	case second.Send == nil:
		return first.Send
	}
	return func(ctx context.Context, out *stack.Outgoing, line stack.Line) error {
		return first.Send(ctx, out, relay{line, func(data []byte) error {
			out.Wire = data
			return second.Send(ctx, out, line)
		}})
	}
}

// A relay is a line whose writes go to the next injector.
type relay struct {
	stack.Line
	write func([]byte) error
}

func (r relay) Write(data []byte) error { return r.write(data) }

func receiveThrough(first, second stack.Injector) func(context.Context, *stack.Frame, stack.Line) (bool, error) {
	switch {
	case first.Receive == nil:
		return second.Receive
	case second.Receive == nil:
		return first.Receive
	}
	return func(ctx context.Context, in *stack.Frame, line stack.Line) (bool, error) {
		if keep, err := first.Receive(ctx, in, line); !keep || err != nil {
			return keep, err
		}
		return second.Receive(ctx, in, line)
	}
}
