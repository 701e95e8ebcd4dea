package plc_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"iter"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"

	"v2gbench/.ci/need"
	"v2gbench/plc"
	"v2gbench/plc/homeplug"
	"v2gbench/plc/modem"
	"v2gbench/plc/modememu"
)

// packets yields a capture's frames up to its end or its damage.
func packets(t *testing.T, name string) iter.Seq[[]byte] {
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
	return func(yield func([]byte) bool) {
		for {
			if frame, _, err := source.ReadPacketData(); err != nil || !yield(frame) {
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
	replies map[homeplug.MMType]homeplug.Message
}

func (r replayed) ReadFrame() (plc.Frame, error) {
	raw, err := r.Conn.ReadFrame()
	if f, _ := homeplug.Parse(raw.Data); r.replies[f.Type()] != nil {
		f.Message = r.replies[f.Type()]
		raw.Data = f.Marshal()
	}
	return raw, err
}

func TestTheDriverReadsRealModems(t *testing.T) {
	firmware := []string{
		"MAC-QCA7000-1.1.0.727-02-20130826-FINAL", "MAC-QCA7005-1.1.0.730-04-20140815-CS",
		"MAC-QCA7005-1.2.5.3207-00-20180927-CS", "MAC-QCA7420-1.4.0.20-00-20171027-CS",
	}
	for name, role := range map[string]modem.Role{
		"abb-din-aborted.pcapng": modem.Vehicle, "alpitronic-din-sequence-error.pcapng": modem.Vehicle,
		"tesla-modely-din-stops-in-precharge.pcapng": modem.Charger,
	} {
		replies := map[homeplug.MMType]homeplug.Message{}
		for data := range packets(t, name) {
			if f, err := homeplug.Parse(data); err == nil && f.Type().IsVendor() {
				replies[f.Type()] = f.Message
			}
		}
		synctest.Test(t, func(t *testing.T) {
			line := modememu.NewLine(modememu.Config{})
			m := modem.New(replayed{line.Vehicle().Connect(homeplug.MAC{2}), replies}, modem.Config{})
			defer m.Close()
			identity, err := m.Check(t.Context(), role)
			if err != nil || !slices.Contains(firmware, identity.Firmware) || identity.Model != identity.Firmware[4:11] {
				t.Errorf("%s: %v, %v", name, identity, err)
			}
			other := map[modem.Role]modem.Role{modem.Vehicle: modem.Charger, modem.Charger: modem.Vehicle}[role]
			if _, err := m.Check(t.Context(), other); !errors.Is(err, modem.ErrWrongRole) {
				t.Errorf("%s as a %s: %v; network info %x", name, other, err, replies[0xA039])
			}
		})
	}
}
