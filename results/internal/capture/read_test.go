package capture

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket/layers"
	"pgregory.net/rapid"

	"v2gbench/plc/homeplug"
	"v2gbench/results/timeline"
	"v2gbench/stack/sdp"
)

const (
	asked    = "ev CableCheckReq"
	answered = "evse CableCheckRes"
	opened   = "connect, open, "
	whole    = opened + asked + ", " + answered
)

func checkStory(t *testing.T, file []byte, want string) {
	t.Helper()
	if got := strings.Join(story(readAll(t, file, Options{})), ", "); got != want {
		t.Errorf("\n got %s\nwant %s", got, want)
	}
}

func TestReassembly(t *testing.T) {
	q, s := len(request), len(response)
	gap := func(party string, n int) string { return fmt.Sprint(party, " gap ", n, ", ") }
	elsewhere := func(p *tape, from, to string) *tape {
		p.ends = [2]netip.AddrPort{netip.MustParseAddrPort(from), netip.MustParseAddrPort(to)}
		return p
	}
	for name, c := range map[string]struct {
		tape *tape
		want string
	}{
		"plain":              {newTape().exchange(), whole},
		"split in a header":  {newTape().connect().data(client, 0, 0, request[:3]).data(client, 3, 0, request[3:]), opened + asked},
		"two in one segment": {newTape().connect().data(client, 0, 0, request, request), opened + asked + ", " + asked},
		"sent again":         {newTape().exchange().data(server, 0, q, response), whole + ", retransmission"},
		"sent again with more": {
			newTape().connect().data(client, 0, 0, request[:9]).data(client, 0, 0, request), opened + "retransmission, " + asked,
		},
		"first half lost on the wire": {
			newTape().connect().data(client, 9, 0, request[9:]).data(client, 0, 0, request[:9]), opened + asked + " resent",
		},
		"keep-alive":           {newTape().exchange().data(client, q-1, s, []byte{0}), whole},
		"request not captured": {newTape().connect().data(server, 0, q, response), opened + gap("ev", q) + answered},
		"half a request not captured": {
			newTape().connect().data(client, 9, 0, request[9:]).data(server, 0, q, response).data(client, q, s, request),
			opened + gap("ev", 9) + answered + ", " + asked,
		},
		"a whole exchange not captured": {newTape().connect().data(client, q, s, request), opened + gap("evse", s) + gap("ev", q) + asked},
		"ACK captured before its data": {
			newTape().connect().data(server, 0, q).data(client, 0, 0, request), opened + gap("ev", q) + asked + " resent",
		},
		"held to the end of the file": {newTape().connect().data(client, q, 0, request), opened + gap("ev", q) + asked},
		"begins with a response":      {newTape().data(server, 0, q, response).data(client, q, s, request), "open before, " + answered + ", " + asked},
		"begins inside a message":     {newTape().data(client, 9, 0, request[9:], request), "open before, " + asked},
		"one direction": {
			newTape().data(server, 0, q, response).data(server, s, 2*q, response), "open before, " + answered + ", " + gap("ev", q) + answered,
		},
		"garbage between messages": {
			newTape().connect().data(client, 0, 0, request, []byte("\x01\x02 junk"), request), opened + asked + ", ev garbage 7, " + asked,
		},
		"closed inside a message": {newTape().connect().tcp(client, flagFIN|flagACK, 0, 0, request[:10]), opened + "ev garbage 10, ev close false"},
		"closed by both": {
			newTape().exchange().tcp(client, flagFIN|flagACK, q, s, nil).tcp(client, flagFIN|flagACK, q, s, nil).
				tcp(server, flagFIN|flagACK, s, q+1, nil).data(client, q+1, s+1),
			whole + ", ev close false, evse close false",
		},
		"reset twice":       {newTape().exchange().tcp(server, flagRST, s, 0, nil).tcp(server, flagRST, s, 0, nil), whole + ", evse close true"},
		"refused":           {newTape().tcp(client, flagSYN, -1, 0, nil).tcp(server, flagRST|flagACK, 0, 0, nil).exchange(), "connect, refused, " + whole},
		"SYN repeated":      {newTape().tcp(client, flagSYN, -1, 0, nil).exchange(), whole},
		"half-open charger": {newTape().tcp(client, flagSYN, -1, 0, nil).data(server, 77, 4000).tcp(client, flagRST, 4000, 0, nil), "connect, refused"},
		"same ports again":  {newTape().exchange().exchange(), whole + ", " + whole},
		"SSH":               {elsewhere(newTape(), "[fe80::1]:50000", "[fe80::2]:22").connect().data(server, 0, 0, []byte("SSH-2.0-x")), ""},
		"a service beside the session": {
			elsewhere(newTape().exchange(), "[fe80::1]:50001", "[fe80::2]:60001").connect().data(client, 0, 0, []byte("\xa1\x04 battery")), whole,
		},
		"IPv4 loopback": {elsewhere(newTape(), "127.0.0.1:50000", "127.0.0.1:15118").exchange(), "open, " + asked + ", " + answered},
	} {
		t.Run(name, func(t *testing.T) { checkStory(t, c.tape.pcap(), c.want) })
	}
}

func TestMessageIsTimedByItsLastByte(t *testing.T) {
	file := newTape().connect().data(client, 0, 0, request[:9]).data(client, 9, 0, request[9:]).data(client, 9, 0, request[9:]).pcap()
	m := readAll(t, file, Options{})[3].(*timeline.Message)
	if m.T != 4*time.Millisecond || m.Spread != time.Millisecond || m.Segments != 2 || m.Uncertainty != time.Microsecond || !m.Guessed {
		t.Errorf("got %+v", m)
	}
}

// However the network cuts, repeats and reorders a stream, each message comes out once.
func TestAnySegmentation(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		const count = 5
		stream := bytes.Repeat(request, count)
		var parts [][2]int
		for at := 0; at < len(stream); {
			end := min(len(stream), at+rapid.IntRange(3, 40).Draw(rt, "size"))
			parts = append(parts, [2]int{at, end})
			if rapid.Bool().Draw(rt, "overlap") {
				parts = append(parts, [2]int{at / 2, end})
			}
			at = end
		}
		p := newTape().connect()
		for _, part := range rapid.Permutation(parts).Draw(rt, "order") {
			p.data(client, part[0], 0, stream[part[0]:part[1]])
		}
		var got []byte
		for _, event := range readAll(t, p.pcap(), Options{}) {
			if m, ok := event.(*timeline.Message); ok {
				got = append(got, m.Wire...)
			}
		}
		if !bytes.Equal(got, stream) {
			rt.Fatalf("got %d of %d bytes", len(got), len(stream))
		}
	})
}

// everyLayer is a tape of a SLAC request, an SDP request and an exchange.
func everyLayer() *tape {
	p := newTape().frame(homeplug.NewFrame(homeplug.Broadcast, homeplug.MAC{2, 5: 1}, &homeplug.SlacParmReq{}).Marshal())
	return p.udp(client, new(sdp.Request).Append(nil)).exchange()
}

func TestFileFormats(t *testing.T) {
	p := everyLayer()
	var zipped bytes.Buffer
	z := gzip.NewWriter(&zipped)
	must(z.Write(p.pcap()))
	must(0, z.Close())

	bigEndian := p.pcap()
	swap := func(at int, sizes ...int) {
		for _, size := range sizes {
			slices.Reverse(bigEndian[at : at+size])
			at += size
		}
	}
	swap(0, 4, 2, 2, 4, 4, 4, 4)
	for at, i := 24, 0; at < len(bigEndian); at, i = at+16+len(p.frames[i]), i+1 {
		swap(at, 4, 4, 4, 4)
	}

	for name, file := range map[string][]byte{
		"gzip": zipped.Bytes(), "big-endian": bigEndian, "pcapng": copied(t, p.pcap(), nil),
		"two VLAN tags": p.as(layers.LinkTypeEthernet, func(f []byte) []byte {
			return slices.Concat(f[:12], []byte{0x88, 0xa8, 0, 1, 0x81, 0, 0, 2}, f[12:])
		}),
		"frame check sequence": p.as(layers.LinkTypeEthernet, func(f []byte) []byte { return slices.Concat(f, []byte{1, 2, 3, 4}) }),
		"cooked": p.as(linkCooked, func(f []byte) []byte {
			return slices.Concat([]byte{0, 0, 0, 1, 0, 6}, f[6:12], []byte{0, 0}, f[12:])
		}),
		"cooked v2": p.as(linkCooked2, func(f []byte) []byte {
			return slices.Concat(f[12:14], []byte{0, 0, 0, 0, 0, 2, 0, 1, 0, 6}, f[6:12], []byte{0, 0}, f[14:])
		}),
	} {
		t.Run(name, func(t *testing.T) {
			checkStory(t, file, "frame, request, "+whole)
			events := readAll(t, file, Options{})
			if start, end := events[0].(*timeline.Start), events[len(events)-1].When(); !start.Wall.Equal(epoch) || end.T != 6*time.Millisecond {
				t.Errorf("it runs from %v for %v", start.Wall, end.T)
			}
			if e := events[1].(*timeline.HomePlug); e.Party != timeline.EV || e.Name != "CM_SLAC_PARM.REQ" || !bytes.HasPrefix(e.Frame[6:], p.frames[0][6:]) {
				t.Errorf("got %+v", e)
			}
		})
	}
}

// copied returns the pcapng that a Writer makes of a capture's frames.
func copied(t testing.TB, file []byte, keys *KeyLog) []byte {
	var out bytes.Buffer
	w := NewWriter(&out, "eth0")
	for _, event := range readAll(t, file, Options{Frames: true, Keys: keys}) {
		must(0, w.Write(event))
	}
	must(0, w.Flush())
	return out.Bytes()
}

func TestDamage(t *testing.T) {
	file := newTape().exchange().pcap()
	last := len(file) - 16 - len(newTape().exchange().frames[4])
	huge := bytes.Clone(file)
	binary.LittleEndian.PutUint32(huge[last+8:], 1<<32-1)
	stepped := newTape().connect().data(client, 0, 0, request)
	stepped.now = stepped.now.Add(-time.Hour)
	snapped := newTape().exchange().as(layers.LinkTypeEthernet, func(f []byte) []byte { return f[:min(len(f), 84)] })

	checkStory(t, file[:len(file)-1], opened+asked+", cut")
	checkStory(t, huge, opened+asked+", corrupt")
	checkStory(t, append(file, make([]byte, 4096)...), whole+", corrupt")
	checkStory(t, stepped.data(server, 0, len(request), response).pcap(), opened+asked+", clock_step, "+answered)
	checkStory(t, snapped, fmt.Sprintf("%sev gap %d, snapped, evse gap %d", opened, len(request)-10, len(response)-10))
	checkStory(t, file[:24], "note")
}

func TestCutAnywhere(t *testing.T) {
	for _, file := range [][]byte{everyLayer().pcap(), copied(t, everyLayer().pcap(), nil)} {
		all, said := story(readAll(t, file, Options{})), 0
		for n := range file {
			r, err := NewReader(bytes.NewReader(file[:n]), Options{})
			if err != nil {
				said++
				continue
			}
			got := story(drain(t, r))
			if last := len(got) - 1; got[last] == "cut" || got[last] == "note" {
				got, said = got[:last], said+1
			}
			if diff := cmp.Diff(all[:len(got)], got); diff != "" {
				t.Fatalf("cut at %d:\n%s", n, diff)
			}
		}
		if between := len(everyLayer().frames) - 1; said != len(file)-between {
			t.Errorf("%d of %d cuts were noticed; only the %d between packets cannot be", said, len(file), between)
		}
	}
}

func TestNoCapture(t *testing.T) {
	for _, file := range []string{"", "ab", "not a capture at all"} {
		if _, err := NewReader(strings.NewReader(file), Options{}); !errors.Is(err, ErrFormat) {
			t.Errorf("%q: %v", file, err)
		}
	}
	usb := newTape().exchange().as(layers.LinkTypeLinuxUSB, bytes.Clone)
	if _, err := NewReader(bytes.NewReader(usb), Options{}); err == nil || !strings.Contains(err.Error(), "link type is 220") {
		t.Errorf("USB: %v", err)
	}
}

func TestSessionOutlastsAFloodOfConnections(t *testing.T) {
	p := newTape().connect().data(client, 0, 0, request[:9])
	for port := range uint16(3 * maxConns) {
		p.ends[client] = netip.AddrPortFrom(vehicle.Addr(), 2000+port)
		p.connect()
	}
	p.ends[client] = vehicle
	r := must(NewReader(bytes.NewReader(p.data(client, 9, 0, request[9:]).pcap()), Options{}))
	if got := story(drain(t, r)); got[len(got)-1] != asked || len(r.conns) > maxConns {
		t.Errorf("it ends with %q and remembers %d connections", got[len(got)-1], len(r.conns))
	}
}

func FuzzReader(f *testing.F) {
	f.Add(everyLayer().pcap())
	f.Add(copied(f, everyLayer().pcap(), nil))
	for _, c := range tlsCases {
		p, log := tlsTape(f, c.version, c.suite, c.curve)
		f.Add(copied(f, p.pcap(), must(ReadKeyLog(bytes.NewReader(log)))))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		if r, err := NewReader(bytes.NewReader(file), Options{Frames: true}); err == nil {
			w := NewWriter(new(bytes.Buffer), "")
			for _, event := range drain(t, r) {
				must(0, w.Write(event))
			}
		}
	})
}
