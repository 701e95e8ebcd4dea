package script

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"v2gbench/plc"
	"v2gbench/plc/homeplug"
	"v2gbench/results/timeline"
	"v2gbench/stack"
	"v2gbench/stack/message"
)

// This file runs on the goroutines of the end's own session, and carries out orders there.

var errDecided = errors.New("the case is decided")

type seams struct {
	mu       sync.Mutex
	orders   map[*stack.Outgoing]*order // from Edit until Send
	heldBack map[timeline.Layer][]byte  // until the next one has gone
	// session is the charger's SessionID, which an end that is held has not learnt.
	session string
}

// consult asks the run's goroutine what to do with a parcel.
func (r *Run) consult(p *parcel, theirs bool) *order {
	o := &offer{fact: fact{parcel: p, theirs: theirs}, answer: make(chan *order, 1)}
	r.queue.post(func() { r.consider(o) })
	select {
	case answer := <-o.answer:
		return answer
	case <-r.gone:
		return nil
	}
}

// edit makes a step's changes before the message is signed, where the message can hold them.
func (r *Run) edit(out *stack.Outgoing) error {
	p, err := parcelOf(out.Message, message.ByName(out.Schema))
	if err != nil {
		return nil // the session says so itself
	}
	o := r.consult(p, false)
	if o == nil {
		return nil
	}
	late := func(c change) bool { return isHeader(c.path) }
	if len(o.changes) > 0 && !o.Tamper && o.Send+o.Replace == "" && !slices.ContainsFunc(o.changes, late) && p.applyAll(o.changes) == nil {
		if m, err := p.typed(); err == nil {
			out.Message, o.edited = m, true
		}
	}
	r.seams.mu.Lock()
	defer r.seams.mu.Unlock()
	if r.seams.orders == nil {
		r.seams.orders = map[*stack.Outgoing]*order{}
	}
	r.seams.orders[out] = o
	return nil
}

func (p *parcel) applyAll(changes []change) error {
	for _, c := range changes {
		if err := p.apply(c); err != nil {
			return fmt.Errorf("%v: %w", c, err)
		}
	}
	return nil
}

func (r *Run) send(ctx context.Context, out *stack.Outgoing, line stack.Line) error {
	p := &parcel{layer: layerOf(out.Name), name: out.Name, schema: out.Schema, wire: out.Wire}
	r.seams.mu.Lock()
	o := r.seams.orders[out]
	delete(r.seams.orders, out)
	r.seams.mu.Unlock()
	if p.layer == timeline.LayerSDP {
		o = r.consult(p, false)
	}
	_, err := (&passage{Run: r, ctx: ctx, line: line, write: line.Write, parcel: p, outgoing: true}).follow(o)
	return err
}

func (r *Run) receive(ctx context.Context, in *stack.Frame, line stack.Line) (bool, error) {
	p := &parcel{layer: timeline.LayerV2G, name: cmp.Or(in.Name, garbage), schema: in.Schema, wire: in.Wire}
	if in.Datagram {
		p.layer, p.name = timeline.LayerSDP, map[bool]string{true: stack.SDPResponse, false: stack.SDPRequest}[r.party == timeline.EV]
	}
	o := r.consult(p, true)
	if o == nil {
		return true, nil
	}
	p, err := (&passage{Run: r, ctx: ctx, line: line, write: line.Write, parcel: p}).follow(o)
	if p != nil && o.Edits() && o.Send == "" {
		if in.Wire = p.wire; p.layer == timeline.LayerV2G {
			in.Name, in.Schema = p.name, p.schema
			in.Message, in.Err = p.typed()
		}
	}
	return p != nil, err
}

// frameSeam stands between a SLAC state machine and its modem.
type frameSeam struct {
	plc.Conn
	run    *Run
	ctx    context.Context
	cancel context.CancelFunc
}

func (r *Run) frames(conn plc.Conn) plc.Conn {
	ctx, cancel := context.WithCancel(r.ctx)
	return &frameSeam{conn, r, ctx, cancel}
}

func (s *frameSeam) Close() error {
	s.cancel()
	return s.Conn.Close()
}

// pass returns what is left of a frame that arrives, and when one that leaves did.
func (s *frameSeam) pass(data []byte, outgoing bool) (_ []byte, stamp plc.Stamp, err error) {
	stamp.Time = time.Now()
	write := func(wire []byte) (err error) {
		stamp, err = s.Conn.WriteFrame(wire)
		return err
	}
	kind, _ := homeplug.TypeOf(data)
	if _, crosses := frameSenders[kind]; !crosses {
		if outgoing {
			err = write(data)
		}
		return data, stamp, err
	}
	p := &parcel{layer: timeline.LayerSLAC, name: kind.String(), wire: data}
	p, err = (&passage{Run: s.run, ctx: s.ctx, write: write, parcel: p, outgoing: outgoing}).follow(s.run.consult(p, !outgoing))
	if errors.Is(err, errDecided) { // an error here would pass for the modem's
		err = nil
	}
	if p == nil {
		return nil, stamp, err
	}
	return p.wire, stamp, err
}

func (s *frameSeam) WriteFrame(data []byte) (plc.Stamp, error) {
	_, stamp, err := s.pass(data, true)
	return stamp, err
}

func (s *frameSeam) ReadFrame() (plc.Frame, error) {
	for {
		frame, err := s.Conn.ReadFrame()
		if err == nil {
			frame.Data, _, err = s.pass(frame.Data, false)
		}
		if err != nil || frame.Data != nil {
			return frame, err
		}
	}
}

// A passage is one parcel's way through a seam.
type passage struct {
	*Run
	ctx      context.Context
	line     stack.Line // nil for SLAC
	write    func([]byte) error
	parcel   *parcel
	outgoing bool
}

// follow carries out an order, or none. It returns what the session is to see of a parcel that arrives.
func (w *passage) follow(o *order) (*parcel, error) {
	if o == nil && w.outgoing {
		return nil, w.emit(w.parcel, &step{})
	} else if o == nil {
		return w.parcel, nil
	}
	var h *holder
	if o.Hold {
		h = &holder{orders: make(chan *order, 1), endless: o.Lasting == 0}
		w.queue.post(func() { w.holder = h })
		defer w.queue.post(func() { w.holder = nil })
	}
	p, err := w.carryOut(o)
	if h != nil && err == nil && o.TCP == "" {
		err = w.hold(h, o.Lasting.Time())
	}
	return p, err
}

// carryOut fails only where the session must end. That an action was not possible goes to the step.
func (w *passage) carryOut(o *order) (p *parcel, err error) {
	layer, target := w.parcel.layer, w.parcel.name
	if o.On == "" {
		target = "the connection"
	}
	if o.TCP != "" {
		layer = timeline.LayerTCP
	}
	w.inject(layer, target, o.messageDeeds())
	err = w.sleep(o.Delay.Time())
	at := w.now()
	made, failure := w.make(o)
	if o.done != nil {
		defer w.queue.post(func() { o.done(at, failure) })
	}
	extra := o.Send != "" || o.On == ""
	p = w.parcel
	switch {
	case err != nil || failure != nil:
	case !extra:
		p = made
	case made != nil:
		err = w.emit(made, o.step)
	}
	if o.Drop || o.TCP != "" && o.On == "" {
		p = nil
	}
	if how := o.step; w.outgoing && p != nil && err == nil {
		if extra {
			how = &step{}
		}
		err = w.emit(p, how)
	}
	switch {
	case err != nil:
	case o.TCP == "close":
		err = w.line.Close()
	case o.TCP == "reset":
		err = w.line.Reset()
	}
	return p, err
}

// make returns the parcel that an order speaks of, with its changes.
func (w *passage) make(o *order) (p *parcel, err error) {
	p = &parcel{layer: w.parcel.layer, name: w.parcel.name, schema: w.parcel.schema, wire: w.parcel.wire}
	if name := o.Send + o.Replace; name != "" {
		if p, err = w.compose(name); err != nil {
			return nil, err
		}
	} else if o.On == "" && len(o.Raw) == 0 {
		return nil, nil
	}
	if len(o.Raw) > 0 {
		p.wire = o.Raw
	}
	if !o.edited {
		err = p.applyAll(o.changes)
	}
	if o.Truncate > 0 {
		p.truncate(o.Truncate)
	}
	return p, err
}

// compose gives a message as this end would send it now, or else the least that its schema allows.
func (w *passage) compose(name string) (*parcel, error) {
	if w.line == nil {
		return frameOf(name, w.parcel), nil
	}
	if out, err := w.line.Compose(name); err == nil {
		return w.inSession(&parcel{layer: timeline.LayerV2G, name: name, schema: out.Schema, wire: out.Wire}), nil
	}
	specimens := w.vocabulary.specimens(name)
	if len(specimens) == 0 {
		return nil, fmt.Errorf("no %s can be made", name)
	}
	p := specimens[max(slices.IndexFunc(specimens, func(p *parcel) bool { return p.schema == w.parcel.schema }), 0)]
	if id, err := w.parcel.get("Header.SessionID"); err == nil {
		_ = p.set("Header.SessionID", id) // the handshake has none
	}
	return w.inSession(p), nil
}

func (w *passage) inSession(p *parcel) *parcel {
	w.seams.mu.Lock()
	session := w.seams.session
	w.seams.mu.Unlock()
	if id, err := p.get("Header.SessionID"); err == nil && session != "" && strings.Trim(id, "0") == "" && p.name != "SessionSetupReq" {
		_ = p.set("Header.SessionID", session) // it has just been read
	}
	return p
}

func (w *passage) emit(p *parcel, how *step) error {
	w.seams.mu.Lock()
	earlier := w.seams.heldBack[p.layer]
	if delete(w.seams.heldBack, p.layer); how.Reorder && earlier == nil {
		defer w.seams.mu.Unlock()
		w.seams.heldBack = map[timeline.Layer][]byte{p.layer: p.wire}
		return nil
	}
	w.seams.mu.Unlock()
	var parts [][]byte
	for range how.Repeat + 1 {
		from := 0
		for _, to := range append(slices.Clone(how.Split), len(p.wire)) {
			if to = min(to, len(p.wire)); to > from {
				parts, from = append(parts, p.wire[from:to]), to
			}
		}
	}
	if earlier != nil {
		parts = append(parts, earlier)
	}
	for i, part := range parts {
		if i > 0 {
			if err := w.sleep(cmp.Or(how.Gap.Time(), defaultGap)); err != nil {
				return err
			}
		}
		if err := w.write(part); err != nil {
			return err
		}
	}
	return nil
}

// defaultGap keeps TCP from joining again what a step has split.
const defaultGap = 5 * time.Millisecond

func (w *passage) sleep(d time.Duration) error {
	if d == 0 {
		return nil
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-w.decided:
	case <-w.gone:
	case <-w.help.Stop:
	case <-w.ended():
	}
	return errDecided
}

// ended lets the bench's end wait on through a lost link or a trip, to see what the device does. Its supervisor needs
// no message to open the power path.
func (w *passage) ended() <-chan struct{} {
	if w.defect || w.line == nil || !w.judges() {
		return w.ctx.Done()
	}
	return w.Run.ctx.Done()
}

func (s *Script) judges() bool {
	return slices.ContainsFunc(s.steps, func(s *step) bool { return s.Expects() })
}

func (w *passage) hold(h *holder, lasting time.Duration) error {
	timer := time.NewTimer(cmp.Or(lasting, forever))
	defer timer.Stop()
	w.outgoing = false // what was on its way has gone
	for {
		select {
		case o := <-h.orders:
			if _, err := w.carryOut(o); err != nil || o.TCP != "" {
				return err
			}
			continue
		case <-timer.C:
			return nil
		case <-w.decided:
		case <-w.gone:
		case <-w.help.Stop:
		case <-w.ended():
		}
		return errDecided
	}
}
