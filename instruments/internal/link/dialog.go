package link

import (
	"bufio"
	"errors"
	"fmt"
	"time"

	"v2gbench/instruments"
)

const (
	maxProbes = 32 // that can still be under way; older ones count as lost
	// forceWait is how long Force keeps the line quiet for the reply.
	forceWait = 100 * time.Millisecond
)

// Dialog pairs requests with replies that carry no tag but keep their order. After a request has gone unanswered, it
// sends a probe, whose reply looks like no other, and skips everything up to that.
type Dialog struct {
	Link
	Split   bufio.SplitFunc
	Probe   []byte
	IsProbe func(reply []byte) bool
	// Silence explains a missing reply. For a probe, other is the last thing that came in its place, if any.
	Silence func(request, other []byte) error

	inStep int // the value of Dials for which no reply is outstanding, or 0
	probes int // replies to probes that may still come
	ahead  int // of those, how many may come before an outstanding reply
}

// Ask sends a request and returns its reply, which is valid until the next call.
func (d *Dialog) Ask(request []byte) ([]byte, error) {
	if err := d.CatchUp(); err != nil {
		return nil, err
	}
	d.Discard()
	d.Distrust()
	if err := d.Send(request); err != nil {
		return nil, err
	}
	for by := time.Now().Add(d.Timeout); ; {
		reply, err := d.Receive(d.Split, by)
		if err != nil {
			return nil, d.missed(err, request, nil)
		}
		if !d.IsProbe(reply) {
			d.inStep, d.probes, d.ahead = d.Dials, 0, 0
			return reply, nil
		}
	}
}

// Force sends a request at once and ignores its reply, so it works even when only sending does.
func (d *Dialog) Force(request []byte) error {
	d.Distrust()
	if err := d.Send(request); err != nil {
		return err
	}
	if _, err := d.Receive(d.Split, time.Now().Add(forceWait)); !errors.Is(err, instruments.ErrNoReply) {
		return err
	}
	return nil
}

// Distrust makes the next request catch up first.
func (d *Dialog) Distrust() { d.inStep, d.ahead = 0, d.probes }

// CatchUp returns once no reply to an earlier request can come any more.
func (d *Dialog) CatchUp() error {
	if err := d.Open(); err != nil || d.inStep == d.Dials {
		return err
	}
	// A reply to an old probe proves nothing, so each that may be one is made up for with a new probe.
	for ; ; d.ahead-- {
		if err := d.probe(); err != nil {
			return err
		}
		if d.ahead == 0 {
			d.inStep = d.Dials
			return nil
		}
	}
}

func (d *Dialog) probe() error {
	d.probes = min(d.probes+1, maxProbes)
	if err := d.Send(d.Probe); err != nil {
		return err
	}
	var other []byte
	for by := time.Now().Add(d.Timeout); ; {
		reply, err := d.Receive(d.Split, by)
		if err != nil {
			return d.missed(err, d.Probe, other)
		}
		if d.IsProbe(reply) {
			d.probes--
			return nil
		}
		other = append(other[:0], reply...)
	}
}

func (d *Dialog) missed(err error, request, other []byte) error {
	if !errors.Is(err, instruments.ErrNoReply) {
		return err
	}
	// A socket whose far end has restarted would stay silent for minutes.
	d.Drop()
	return d.Silence(request, other)
}

// CheckChannel refuses a channel that a bank does not have.
func (l *Link) CheckChannel(channel, channels int) error {
	if channel < 1 || channel > channels {
		return fmt.Errorf("%s: channel %d is %w: the channels are 1 to %d", l.Name, channel, instruments.ErrUnsupported, channels)
	}
	return nil
}
