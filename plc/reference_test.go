package plc_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"iter"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"

	"v2gbench/.ci/need"
	"v2gbench/plc"
	"v2gbench/plc/homeplug"
	"v2gbench/plc/modem"
	"v2gbench/plc/modememu"
)

// packets yields a capture's frames up to its end or its damage.
func packets(t *testing.T, name string) iter.Seq2[[]byte, time.Time] {
	t.Helper()
	data, err := os.ReadFile(need.Shared(t, "reference/captures/"+name))
	if err != nil {
		t.Fatal(err)
	}
	var source gopacket.PacketDataSource
	if filepath.Ext(name) == ".pcapng" {
		source, err = pcapgo.NewNgReader(bytes.NewReader(data), pcapgo.NgReaderOptions{WantMixedLinkType: true})
	} else {
		source, err = pcapgo.NewReader(bytes.NewReader(data))
	}
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return func(yield func([]byte, time.Time) bool) {
		for {
			if frame, info, err := source.ReadPacketData(); err != nil || !yield(frame, info.Timestamp) {
				return
			}
		}
	}
}

func TestEveryCapturedFrameReadsAndWritesBack(t *testing.T) {
	text, err := os.ReadFile(need.Shared(t, "reference/captures/expected.json"))
	if err != nil {
		t.Fatal(err)
	}
	var expected map[string]struct {
		Counts map[string]int `json:"homeplug_by_mmtype"`
	}
	if err := json.Unmarshal(text, &expected); err != nil {
		t.Fatal(err)
	}
	total := 0
	for name, want := range expected {
		counts := map[string]int{}
		for data := range packets(t, name) {
			f, err := homeplug.Parse(data)
			if errors.Is(err, homeplug.ErrNotHomePlug) {
				continue
			}
			if got := f.Marshal(); err != nil || !bytes.HasPrefix(got, data) {
				t.Errorf("%s: %v: read %x, wrote %x", name, err, data, got)
			}
			counts[f.Type().Hex()]++
			total++
		}
		if !maps.Equal(counts, want.Counts) {
			t.Errorf("%s: counted %v, tshark %v", name, counts, want.Counts)
		}
	}
	t.Logf("%d frames in %d captures", total, len(expected))
}

// replayed puts a real modem's replies in place of the emulator's.
type replayed struct {
	plc.Conn
	replies map[homeplug.MMType]homeplug.Frame
}

func (r replayed) ReadFrame() (plc.Frame, error) {
	raw, err := r.Conn.ReadFrame()
	if f, _ := homeplug.Parse(raw.Data); r.replies[f.Type()].Message != nil {
		f.Version, f.Message = r.replies[f.Type()].Version, r.replies[f.Type()].Message
		raw.Data = f.Marshal()
	}
	return raw, err
}

func TestTheDriverReadsRealModems(t *testing.T) {
	for _, tt := range []struct {
		capture, mac, model, version string
		role, other                  modem.Role
		linked                       bool
	}{
		{"abb-din-aborted", "98:48:27:5a:3c:e6", "QCA7420", "1.4.0.20", modem.Vehicle, modem.Charger, true},
		{"abb-din-aborted", "bc:f2:af:f1:c8:11", "QCA7000", "1.1.0.727", modem.Charger, modem.Vehicle, true},
		{"alpitronic-din-sequence-error", "98:de:d0:65:0e:f7", "QCA7420", "1.3.0.2134", modem.Vehicle, modem.Charger, true},
		{"alpitronic-din-sequence-error", "bc:f2:af:f3:13:74", "QCA7000", "1.1.0.727", modem.Charger, modem.Vehicle, true},
		{"tesla-modely-din-stops-in-precharge", "98:48:27:5a:3c:e4", "QCA7420", "1.4.0.20", modem.Charger, modem.Vehicle, false},
	} {
		replies := map[homeplug.MMType]homeplug.Frame{}
		for data := range packets(t, tt.capture+".pcapng") {
			if f, err := homeplug.Parse(data); err == nil && f.Src.String() == tt.mac {
				replies[f.Type()] = f
			}
		}
		synctest.Test(t, func(t *testing.T) {
			line := modememu.NewLine(modememu.Config{Vehicle: modememu.ModemConfig{NoLinkStatus: true}})
			m := modem.New(replayed{line.Vehicle().Connect(homeplug.MAC{2}), replies}, modem.Config{})
			defer m.Close()
			identity, err := m.Check(t.Context(), tt.role)
			if err != nil || identity.Model != tt.model || !strings.Contains(identity.Firmware, "-"+tt.version+"-") {
				t.Errorf("%s: %v, %v", tt.mac, identity, err)
			}
			if _, err := m.Check(t.Context(), tt.other); !errors.Is(err, modem.ErrWrongRole) {
				t.Errorf("%s as a %s: %v", tt.mac, tt.other, err)
			}
			if linked, err := m.Linked(t.Context()); err != nil || linked != tt.linked {
				t.Errorf("%s: linked %v, %v", tt.mac, linked, err)
			}
		})
	}
}
