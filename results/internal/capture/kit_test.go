package capture

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"v2gbench/results/timeline"
	"v2gbench/stack/exi"
	"v2gbench/stack/message/din"
	"v2gbench/stack/v2gtp"
)

var (
	epoch    = time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	vehicle  = netip.MustParseAddrPort("[fe80::1]:50000")
	charger  = netip.MustParseAddrPort("[fe80::2]:60000")
	request  = wire("CableCheckReq")
	response = wire("CableCheckRes")
)

func wire(name string) []byte {
	return v2gtp.Append(nil, v2gtp.EXI, must(din.Codec.Encode(must[exi.Message](din.Codec.New(name)))))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A tape is a pcap that a test writes, with gopacket, a packet every millisecond.
type tape struct {
	ends   [2]netip.AddrPort
	first  [2]uint32 // the sequence number of each end's first byte
	now    time.Time
	frames [][]byte
	times  []time.Time
}

func newTape() *tape {
	return &tape{ends: [2]netip.AddrPort{vehicle, charger}, first: [2]uint32{1000, 1<<32 - 10}, now: epoch}
}

func (p *tape) frame(data []byte) *tape {
	p.frames, p.times, p.now = append(p.frames, data), append(p.times, p.now), p.now.Add(time.Millisecond)
	return p
}

// tcp adds a segment. Its numbers count from each stream's first byte.
func (p *tape) tcp(from int, flags uint8, seq, ack int, payload []byte) *tape {
	return p.ip(from, layers.IPProtocolTCP, &layers.TCP{
		SrcPort: layers.TCPPort(p.ends[from].Port()), DstPort: layers.TCPPort(p.ends[1-from].Port()),
		Seq: p.first[from] + uint32(seq), Ack: p.first[1-from] + uint32(ack),
		SYN: flags&flagSYN != 0, ACK: flags&flagACK != 0, FIN: flags&flagFIN != 0, RST: flags&flagRST != 0,
	}, payload)
}

func (p *tape) udp(from int, payload []byte) *tape {
	return p.ip(from, layers.IPProtocolUDP, &layers.UDP{SrcPort: layers.UDPPort(p.ends[from].Port()), DstPort: layers.UDPPort(p.ends[1-from].Port())}, payload)
}

func (p *tape) ip(from int, proto layers.IPProtocol, header gopacket.SerializableLayer, payload []byte) *tape {
	src, dst := p.ends[from].Addr().AsSlice(), p.ends[1-from].Addr().AsSlice()
	ether := &layers.Ethernet{SrcMAC: []byte{2, 0, 0, 0, 0, byte(from)}, DstMAC: make([]byte, 6), EthernetType: etherIPv6}
	var ip gopacket.SerializableLayer = &layers.IPv6{Version: 6, NextHeader: proto, SrcIP: src, DstIP: dst}
	if len(src) == 4 {
		ether.EthernetType, ip = etherIPv4, &layers.IPv4{Version: 4, Protocol: proto, SrcIP: src, DstIP: dst}
	}
	buf := gopacket.NewSerializeBuffer()
	must(0, gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true}, ether, ip, header, gopacket.Payload(payload)))
	return p.frame(buf.Bytes())
}

func (p *tape) connect() *tape {
	return p.tcp(client, flagSYN, -1, 0, nil).tcp(server, flagSYN|flagACK, -1, 0, nil).tcp(client, flagACK, 0, 0, nil)
}

func (p *tape) data(from, seq, ack int, payload ...[]byte) *tape {
	return p.tcp(from, flagACK, seq, ack, bytes.Join(payload, nil))
}

// exchange is a connection with one request and its response.
func (p *tape) exchange() *tape {
	return p.connect().data(client, 0, 0, request).data(server, 0, len(request), response)
}

func (p *tape) pcap() []byte { return p.as(layers.LinkTypeEthernet, bytes.Clone) }

func (p *tape) as(link layers.LinkType, convert func([]byte) []byte) []byte {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	must(0, w.WriteFileHeader(maxPacket, link))
	binary.LittleEndian.PutUint32(file.Bytes()[20:], uint32(link))
	for i, frame := range p.frames {
		data := convert(frame)
		must(0, w.WritePacket(gopacket.CaptureInfo{Timestamp: p.times[i], CaptureLength: len(data), Length: max(len(frame), len(data))}, data))
	}
	return file.Bytes()
}

func readAll(t testing.TB, file []byte, options Options) []timeline.Event {
	t.Helper()
	r, err := NewReader(bytes.NewReader(file), options)
	if err != nil {
		t.Fatal(err)
	}
	return drain(t, r)
}

// drain also checks what every stream promises.
func drain(t testing.TB, r *Reader) (events []timeline.Event) {
	t.Helper()
	var now time.Duration
	for {
		event, err := r.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			t.Fatal(err)
		}
		if event.When().T < now {
			t.Fatalf("%T at %v follows %v", event, event.When().T, now)
		}
		events, now = append(events, event), event.When().T
	}
	if first, last := events[0].Kind().Name, events[len(events)-1].Kind().Name; first != "start" || last != "end" {
		t.Fatalf("the stream runs from %s to %s", first, last)
	}
	return events
}

// story tells the events between the Start and the End in a few words each.
func story(events []timeline.Event) (told []string) {
	for _, event := range events[1 : len(events)-1] {
		text := event.Kind().Name
		switch e := event.(type) {
		case *timeline.Message:
			if text = fmt.Sprint(e.Party, " ", e.Name); e.Retransmitted {
				text += " resent"
			}
		case *timeline.TCPOpen:
			if e.NoSYN {
				text = "open before"
			}
		case *timeline.TCPGap:
			text = fmt.Sprint(e.Party, " gap ", e.Bytes)
		case *timeline.Garbage:
			text = fmt.Sprint(e.Party, " garbage ", e.Bytes)
		case *timeline.TCPClose:
			text = fmt.Sprint(e.Party, " close ", e.Reset)
		case *timeline.Damage:
			text = string(e.Flaw)
		case *timeline.TLSHandshake:
			text = e.Name
		case *timeline.TLSAlert:
			text = e.Name
		}
		told = append(told, text)
	}
	return told
}
