package scpi

import (
	"bufio"
	"bytes"
	"fmt"
	"strings"

	"v2gbench/instruments"
	"v2gbench/instruments/internal/link"
)

// dialog exchanges lines. Its probe is the identity, which also proves that a port that came back leads to the same
// instrument.
type dialog struct {
	link.Dialog
	terminator string
	identity   string
}

func (d *dialog) init(name string, t *spec, dial instruments.Dial) {
	d.Name, d.Dial, d.Timeout, d.Gap, d.terminator = name, dial, t.timeout, t.gap, "\n"
	if t.CRLF {
		d.terminator = "\r\n"
	}
	d.Split, d.Probe, d.IsProbe, d.Silence = splitLines, []byte("*IDN?"+d.terminator), d.isIdentity, d.silence
}

func splitLines(data []byte, _ bool) (int, []byte, error) {
	n, line, err := bufio.ScanLines(data, false)
	if len(bytes.TrimSpace(line)) == 0 {
		line = nil
	}
	return n, line, err
}

// isIdentity allows for junk left over from the reply before.
func (d *dialog) isIdentity(raw []byte) bool {
	if len(raw) < len(d.identity) {
		return false
	}
	reply := link.Printable(raw)
	if d.identity == "" && looksLikeIdentity(reply) {
		d.identity = strings.TrimLeft(reply, "0")
	}
	return d.identity != "" && strings.HasSuffix(reply, d.identity)
}

// looksLikeIdentity tells an identity from a reply that an earlier process left unread.
func looksLikeIdentity(reply string) bool {
	first, _, _ := strings.Cut(reply, ",")
	_, numeric := parseNumber(first)
	return len(reply) >= 8 && !numeric && strings.ContainsAny(reply, ", ")
}

func (d *dialog) silence(query, other []byte) error {
	if stranger := link.Printable(other); looksLikeIdentity(stranger) {
		return fmt.Errorf("%w: %.80q answers in place of %q; name serial ports by /dev/serial/by-id",
			instruments.ErrRefused, stranger, d.identity)
	}
	return fmt.Errorf("%w to %s in %v; check the cable, the baud rate or port set on the instrument, and that the table fits it",
		instruments.ErrNoReply, link.Printable(query), d.Timeout)
}

func (d *dialog) send(command string) error { return d.Send([]byte(command + d.terminator)) }

func (d *dialog) query(query string) (string, error) {
	reply, err := d.Ask([]byte(query + d.terminator))
	if bytes.HasPrefix(reply, []byte("0-")) {
		reply = reply[1:] // a Rigol's stray 0, which does no harm before a digit
	}
	return link.Printable(reply), err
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
		d.Distrust()
		return value, fmt.Errorf("%w: %s gave %.60q, which is no valid value; check that the table fits the instrument",
			instruments.ErrRefused, query, reply)
	}
	return value, nil
}
