// Package capture turns pcap and pcapng files into timeline events, and events into pcapng.
// It reads a file as a stream, reassembles TCP, and decrypts TLS where it has the secrets.
package capture

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"v2gbench/plc/homeplug"
	"v2gbench/results/timeline"
)

const (
	// A clock that goes back or leaps ahead by more than these has been set.
	maxDisorder = time.Second
	maxSilence  = 30 * 24 * time.Hour

	// maxAhead is how many packets are searched for a secret that was published after its handshake.
	maxAhead = 256
	maxNoted = 64
)

// Options say how a capture is read.
type Options struct {
	Name string  // for the Start event
	Keys *KeyLog // secrets besides those in the capture
	// Frames asks for each frame, and each secret that was used, as an event too: what a [Writer] needs to copy the capture.
	Frames bool
}

// A Reader makes the events of a capture, from a Start to an End, with its messages decoded.
type Reader struct {
	options Options
	file    *file
	ahead   []record
	fileErr error // what comes after the records in ahead
	frame   []byte

	origin time.Time // what is T = 0 by the capturing clock as it now stands
	now    timeline.Stamp
	events []timeline.Event
	taken  int
	ended  bool
	noted  map[string]bool

	stations  map[homeplug.MAC]timeline.Party
	announced map[netip.AddrPort]bool // by SDP
	conns     map[connKey]*conn
	talking   *conn // the latest of ours to carry data, and when
	talked    time.Duration
	lastConn  timeline.Conn
	packets   int
	decoder   timeline.Decoder
	embedded  KeyLog
}

// NewReader reads pcap or pcapng from r, which may be gzipped. For anything else its error wraps [ErrFormat].
func NewReader(in io.Reader, options Options) (*Reader, error) {
	file, err := openFile(in)
	if err != nil {
		return nil, err
	}
	r := &Reader{
		options: options, file: file, noted: map[string]bool{}, stations: map[homeplug.MAC]timeline.Party{},
		announced: map[netip.AddrPort]bool{}, conns: map[connKey]*conn{},
	}
	start := &timeline.Start{Source: timeline.Capture, Name: options.Name, Link: timeline.Measured, Redacted: file.redacted}
	if r.readAhead() {
		first := r.ahead[0]
		if _, known := asEthernet(first.link, nil); !known && len(file.interfaces) == 1 {
			return nil, fmt.Errorf("its link type is %d; capture on an Ethernet interface, or on Linux's \"any\"", first.link)
		}
		r.origin, start.Wall = first.time, first.time.UTC()
	}
	if start.Simulated = file.simulated; file.simulated {
		start.Link = timeline.Emulated
	}
	r.emit(start)
	if file.rebuilt {
		r.note(rebuiltComment)
	}
	return r, nil
}

// Next returns the next event, or io.EOF after the End. Damage to the file is an event, and never an error.
func (r *Reader) Next() (timeline.Event, error) {
	for r.taken == len(r.events) {
		if r.ended {
			return nil, io.EOF
		}
		r.events, r.taken = r.events[:0], 0
		if packet, err := r.nextPacket(); err != nil {
			r.end(err)
		} else {
			r.packet(packet)
		}
	}
	r.taken++
	return r.events[r.taken-1], nil
}

func (r *Reader) emit(event timeline.Event) { r.events = append(r.events, event) }

// once reports whether this is the first time that there is reason to say a text.
func (r *Reader) once(text string) bool {
	if r.noted[text] || len(r.noted) == maxNoted {
		return false
	}
	r.noted[text] = true
	return true
}

func (r *Reader) note(text string) {
	if r.once(text) {
		r.emit(&timeline.Note{Stamp: timeline.Stamp{T: r.now.T}, Warning: true, Text: text})
	}
}

func (r *Reader) damage(flaw timeline.Flaw, text string) {
	r.emit(&timeline.Damage{Stamp: timeline.Stamp{T: r.now.T}, Flaw: flaw, Text: text})
}

// filePacket reads the file's next packet, and takes in the secrets on the way.
func (r *Reader) filePacket() (packet record, ok bool) {
	for r.fileErr == nil {
		if packet, r.fileErr = r.file.next(); r.fileErr == nil && !packet.secrets {
			return packet, true
		} else if r.fileErr == nil {
			r.embedded.add(packet.data)
		}
	}
	return packet, false
}

func (r *Reader) nextPacket() (record, error) {
	if len(r.ahead) > 0 {
		packet := r.ahead[0]
		r.ahead = r.ahead[1:]
		return packet, nil
	}
	packet, _ := r.filePacket()
	packet.data = append(r.frame[:0], packet.data...) // reading ahead must not overwrite it
	r.frame = packet.data
	return packet, r.fileErr
}

// readAhead queues one more packet if it may, and takes any secrets that the packet publishes.
func (r *Reader) readAhead() bool {
	if len(r.ahead) == maxAhead {
		return false
	}
	packet, ok := r.filePacket()
	if !ok {
		return false
	}
	packet.data = bytes.Clone(packet.data)
	r.ahead = append(r.ahead, packet)
	if frame, _ := asEthernet(packet.link, packet.data); untag(frame) != nil {
		if s, ok := dissect(untag(frame)); ok && s.proto == protoUDP {
			r.embedded.publish(s.payload)
		}
	}
	return true
}

func (r *Reader) end(err error) {
	r.ended = true
	r.flushConns()
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		r.damage(timeline.Cut, fmt.Sprintf("The file is cut off: it ends inside a packet, after %d whole ones.", r.packets))
	case !errors.Is(err, io.EOF):
		r.damage(timeline.Corrupt, fmt.Sprintf("The file is damaged after %d packets: %v. Nothing after it was read.", r.packets, err))
	case r.packets == 0:
		r.note("The capture holds no packets.")
	}
	r.emit(&timeline.End{Stamp: timeline.Stamp{T: r.now.T}, How: timeline.EndOfInput})
}

// tick moves the clock to a packet. Time never runs backwards, and a packet that makes no sense cannot make it jump.
func (r *Reader) tick(packet record, sensible bool) {
	if r.now.Uncertainty = packet.tick; packet.time.IsZero() {
		return
	}
	t := packet.time.Sub(r.origin)
	switch {
	case t < r.now.T-maxDisorder || t > min(r.now.T+maxSilence, timeline.Longest):
		if !sensible {
			return
		}
		step := packet.time.Sub(r.origin.Add(r.now.T))
		r.origin = packet.time.Add(-r.now.T)
		r.damage(timeline.ClockStep, fmt.Sprintf("The capturing clock jumps by %v at packet %d.", step.Round(time.Millisecond), r.packets))
	case t < r.now.T:
		r.now.Uncertainty += r.now.T - t
	default:
		r.now.T = t
	}
}

func (r *Reader) packet(packet record) {
	r.packets++
	frame, known := asEthernet(packet.link, packet.data)
	body := untag(frame)
	r.tick(packet, body != nil && slices.Contains([]uint16{homeplug.EtherType, etherIPv6, etherIPv4}, binary.BigEndian.Uint16(body)))
	if !known {
		r.note(fmt.Sprintf("Packets of link type %d were passed over.", packet.link))
	}
	if body != nil && r.body(frame, body) && packet.snapped {
		if text := "Some frames were captured only in part; capture with a snap length of 0."; r.once(text) {
			r.damage(timeline.Snapped, text)
		}
	}
	if r.options.Frames && frame != nil {
		r.emit(&timeline.Frame{Stamp: r.now, Data: bytes.Clone(frame)})
	}
}

// body reads a frame, and reports whether it is of a kind that matters.
func (r *Reader) body(frame, body []byte) bool {
	if binary.BigEndian.Uint16(body) == homeplug.EtherType {
		r.homePlug(append(frame[:etherTypeAt:etherTypeAt], body...))
		return true
	}
	s, ok := dissect(body)
	switch {
	case !ok:
		return s.proto == protoTCP
	case s.proto == protoUDP:
		return r.datagram(&s)
	default:
		return r.segment(&s)
	}
}
