// Package redact takes what identifies a vehicle, a contract or a network out of a record, so that it can be handed on.
// Each identifier gets a numbered stand-in that is the same throughout, and what cannot be read is blanked.
package redact

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"reflect"

	"v2gbench/plc/homeplug"
	"v2gbench/results/timeline"
	"v2gbench/stack/sdp"
	"v2gbench/stack/transport"
	"v2gbench/stack/v2gtp"
)

// Name stands in for the name of a run or file, which often says whose vehicle it was.
const Name = "redacted"

// A Redactor redacts one stream and then its summary.
type Redactor struct {
	numbers   map[string]uint32 // of each identifier
	spellings map[string]string // in lower case, with what replaces each in free text
	matched   map[match]bool
	decoder   timeline.Decoder
}

// New returns a Redactor that has seen nothing.
func New() *Redactor {
	return &Redactor{numbers: map[string]uint32{}, spellings: map[string]string{}, matched: map[match]bool{}}
}

// Event returns a redacted copy of an event, or nil if it is to be left out. Messages must be decoded.
func (r *Redactor) Event(event timeline.Event) timeline.Event {
	if !timeline.Stored(event) {
		return nil
	}
	event = timeline.Restamp(event, event.When())
	switch e := event.(type) {
	case *timeline.Start:
		e.Name, e.Redacted = Name, true
	case *timeline.HomePlug:
		e.Frame = r.homePlug(e.Frame)
	case *timeline.SDPRequest:
		e.From, e.To, e.Wire = r.address(e.From), r.address(e.To), r.discovery(e.Wire)
	case *timeline.SDPResponse:
		e.From, e.To, e.Wire = r.address(e.From), r.address(e.To), r.discovery(e.Wire)
	case *timeline.TCPConnect:
		e.Client, e.Server = r.address(e.Client), r.address(e.Server)
	case *timeline.TCPOpen:
		e.Client, e.Server = r.address(e.Client), r.address(e.Server)
	case *timeline.TLSHandshake:
		e.Wire = nil
	case *timeline.Garbage:
		e.Wire = make([]byte, len(e.Wire))
	case *timeline.Message:
		e.Wire = r.message(e)
		r.decoder.Decode(e)
	}
	// Free text may quote anything. Going by the field's name takes in the event types that are added later.
	for _, name := range []string{"Text", "Reason"} {
		if field := reflect.ValueOf(event).Elem().FieldByName(name); field.IsValid() {
			field.SetString(r.text(field.String()))
		}
	}
	return event
}

// number counts identifiers in order of appearance, so that a stand-in says nothing of what it stands for.
func (r *Redactor) number(identifier string) uint32 {
	const maxKnown = 1 << 18
	n, known := r.numbers[identifier]
	if !known {
		if n = uint32(len(r.numbers) + 1); n <= maxKnown {
			r.numbers[identifier] = n
		}
	}
	return n
}

// replace overwrites bytes with their stand-in. A run of one value, such as all zeros, identifies nobody and stays.
func (r *Redactor) replace(b []byte) {
	if len(b) < 4 || bytes.Count(b, b[:1]) == len(b) {
		return
	}
	original := bytes.Clone(b)
	clear(b)
	binary.BigEndian.PutUint32(b[len(b)-4:], r.number(string(original)))
	if len(b) == len(homeplug.MAC{}) {
		b[0] = 2 // locally administered
	}
	r.learnBytes(original, b)
}

func (r *Redactor) mac(mac homeplug.MAC) homeplug.MAC {
	if mac != homeplug.LocalModem {
		r.replace(mac[:])
	}
	return mac
}

func (r *Redactor) address(address netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(r.ip(address.Addr()), address.Port())
}

// ip keeps an address's kind, and its tie to the MAC address that it was derived from.
func (r *Redactor) ip(ip netip.Addr) netip.Addr {
	if !ip.IsValid() || ip.IsUnspecified() || ip.IsLoopback() || ip.WithZone("") == netip.IPv6LinkLocalAllNodes() {
		return ip
	}
	b := ip.As16()
	standIn := [16]byte{0xfd}
	if ip.IsLinkLocalUnicast() || ip.IsMulticast() && ip.Is6() {
		copy(standIn[:], b[:2])
	}
	if b[11] == 0xff && b[12] == 0xfe {
		derived := transport.LinkLocal(r.mac(homeplug.MAC{b[8] ^ 2, b[9], b[10], b[13], b[14], b[15]})).As16()
		copy(standIn[8:], derived[8:])
	} else {
		binary.BigEndian.PutUint32(standIn[12:], r.number(string(b[:])))
	}
	r.learn(ip.WithZone("").String(), netip.AddrFrom16(standIn).String())
	return netip.AddrFrom16(standIn)
}

func (r *Redactor) discovery(wire []byte) []byte {
	switch m, _ := sdp.Parse(wire); m := m.(type) {
	case *sdp.Request:
		return wire
	case *sdp.Response:
		m.Address = r.address(m.Address)
		return m.Append(nil)
	default:
		return blanked(wire)
	}
}

// blanked keeps a V2GTP header and the length of what follows.
func blanked(wire []byte) []byte {
	blank := make([]byte, len(wire))
	copy(blank, wire[:min(len(wire), v2gtp.HeaderLen)])
	return blank
}

// homePlug replaces each address, identifier and key of a message. Bodies that only a chip's maker can read hold those too.
func (r *Redactor) homePlug(data []byte) []byte {
	frame, _ := homeplug.Parse(data)
	if frame.Message == nil {
		return make([]byte, len(data))
	}
	frame.Dst, frame.Src, frame.Trailer = r.mac(frame.Dst), r.mac(frame.Src), nil
	switch m := frame.Message.(type) {
	case *homeplug.Raw:
		clear(m.Payload)
	case *homeplug.Vendor:
		clear(m.Body)
	default:
		r.fields(reflect.ValueOf(m).Elem())
	}
	redacted := frame.Marshal()
	return append(redacted, make([]byte, max(0, len(data)-len(redacted)))...)[:len(data)]
}

func (r *Redactor) fields(message reflect.Value) {
	for _, field := range message.Fields() {
		if field.Kind() == reflect.Array && !bytes.Equal(field.Bytes(), homeplug.LocalModem[:]) {
			r.replace(field.Bytes())
		}
	}
	// The network's identifier follows from its key, and should still do so.
	if key, id := message.FieldByName("NMK"), message.FieldByName("NID"); key.IsValid() && id.IsValid() {
		id.Set(reflect.ValueOf(key.Interface().(homeplug.NMK).NID()))
	}
}
