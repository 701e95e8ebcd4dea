package scpi

import (
	"bufio"
	"errors"
	"fmt"
	"strings"
	"time"

	"v2gbench/instruments"
	"v2gbench/instruments/internal/link"
)

const (
	identify  = "*IDN?"
	maxProbes = 32 // that can still be under way; older ones count as lost
)

// dialog pairs queries with replies. SCPI replies carry no tag but keep their order, so after a query has gone
// unanswered the dialog asks for the identity and skips everything up to that.
type dialog struct {
	link.Link
	terminator string
	identity   string
	inStep     int // the value of Dials for which no reply is outstanding, or 0
	probes     int // identity replies that may still come
	ahead      int // of those, how many may come before an outstanding reply
}

func (d *dialog) send(command string) error { return d.Send([]byte(command + d.terminator)) }

func (d *dialog) line(query string, by time.Time) (string, error) {
	for {
		raw, err := d.Receive(bufio.ScanLines, by)
		if errors.Is(err, instruments.ErrNoReply) {
			// A socket whose far end has restarted stays silent for minutes.
			d.Drop()
			return "", fmt.Errorf("%w to %s in %v; check the cable, the baud rate or port set on the instrument, "+
				"and that the table fits it", err, query, d.Timeout)
		}
		if err != nil {
			return "", err
		}
		if text := link.Printable(raw); text != "" {
			return text, nil
		}
	}
}

func (d *dialog) query(query string) (string, error) {
	if err := d.catchUp(); err != nil {
		return "", err
	}
	d.Discard()
	d.inStep, d.ahead = 0, d.probes
	if err := d.send(query); err != nil {
		return "", err
	}
	for by := time.Now().Add(d.Timeout); ; {
		reply, err := d.line(query, by)
		if err != nil {
			return "", err
		}
		if !d.isIdentity(reply) {
			d.inStep, d.probes, d.ahead = d.Dials, 0, 0
			return reply, nil
		}
	}
}

// isIdentity allows for junk left over from the reply before.
func (d *dialog) isIdentity(reply string) bool { return strings.HasSuffix(reply, d.identity) }

func (d *dialog) probe() error {
	d.probes = min(d.probes+1, maxProbes)
	return d.send(identify)
}

// catchUp returns once no earlier query's reply can come any more, and proves that the instrument is still the same.
func (d *dialog) catchUp() error {
	if err := d.Open(); err != nil || d.inStep == d.Dials {
		return err
	}
	if err := d.probe(); err != nil {
		return err
	}
	for by, other := time.Now().Add(d.Timeout), ""; ; {
		reply, err := d.line(identify, by)
		if d.identity == "" && looksLikeIdentity(reply) {
			d.identity = reply
		}
		switch {
		case errors.Is(err, instruments.ErrNoReply) && looksLikeIdentity(other):
			return fmt.Errorf("%w: %q answers in place of %q; name serial ports by /dev/serial/by-id",
				instruments.ErrRefused, other, d.identity)
		case err != nil:
			return err
		case d.identity == "" || !d.isIdentity(reply):
			d.ahead, other = 0, reply
		case d.ahead > 0:
			d.ahead--
			d.probes--
			if err := d.probe(); err != nil {
				return err
			}
			by = time.Now().Add(d.Timeout)
		default:
			d.probes--
			d.inStep = d.Dials
			return nil
		}
	}
}

// looksLikeIdentity tells an identity from a reply that an earlier process left unread.
func looksLikeIdentity(reply string) bool {
	first, _, _ := strings.Cut(reply, ",")
	_, numeric := parseNumber(first)
	return len(reply) >= 8 && !numeric && strings.ContainsAny(reply, ", ")
}

func parseIdentity(reply string) instruments.Identity {
	f := append(strings.Split(reply, ","), "", "", "")
	for i := range f {
		f[i] = strings.TrimSpace(f[i])
	}
	return instruments.Identity{Maker: f[0], Model: f[1], Serial: f[2], Firmware: f[3]}
}

// ask sends a query and parses its reply.
func ask[T any](d *dialog, query string, parse func(string) (T, bool)) (value T, err error) {
	reply, err := d.query(query)
	if err != nil {
		return value, err
	}
	value, ok := parse(reply)
	if !ok {
		d.inStep = 0
		return value, fmt.Errorf("%w: %s gave %.60q, which is no valid value; check that the table fits the instrument",
			instruments.ErrRefused, query, reply)
	}
	return value, nil
}
