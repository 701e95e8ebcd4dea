package modem_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/plc"
	"v2gbench/plc/homeplug"
	"v2gbench/plc/modem"
	"v2gbench/plc/modememu"
)

func Example() {
	line := modememu.NewLine(modememu.Config{})
	m := modem.New(line.Vehicle().Connect(homeplug.MAC{2}), modem.Config{Name: "eth1"})
	defer m.Close()
	identity, err := m.Check(context.Background(), modem.Vehicle)
	fmt.Println(identity.Chip, identity.Model, err)
	// Output: qualcomm QCA7005 <nil>
}

func open(t *testing.T, emulated *modememu.Modem, config modem.Config) *modem.Modem {
	m := modem.New(emulated.Connect(homeplug.MAC{2}), config)
	t.Cleanup(func() { m.Close() })
	return m
}

func TestEachChip(t *testing.T) {
	for want, config := range map[string]modememu.ModemConfig{
		"qualcomm QCA7005 MAC-QCA7005-1.2.5":   {},
		"qualcomm QCA7005":                     {NoLinkStatus: true},
		"lumissil CG5317 2.5.1.0":              {Chip: modem.Lumissil},
		"vertexcom device 0x1021 1.0 EMULATED": {Chip: modem.Vertexcom},
	} {
		synctest.Test(t, func(t *testing.T) {
			line := modememu.NewLine(modememu.Config{Vehicle: config})
			line.Plug(true)
			m, peer := open(t, line.Vehicle(), modem.Config{}), open(t, line.Charger(), modem.Config{})
			if identity, err := m.Check(t.Context(), modem.Vehicle); err != nil || !strings.HasPrefix(identity.String(), want) {
				t.Fatalf("%v, %v; want %s", identity, err, want)
			}
			after := func(step string, err error, linked bool) {
				time.Sleep(time.Second)
				if got, statusErr := m.Linked(t.Context()); err != nil || statusErr != nil || got != linked {
					t.Errorf("%s after %s: %v; linked %v, %v", want, step, err, got, statusErr)
				}
			}
			key := homeplug.NewKey()
			after("one key", m.SetKey(t.Context(), key), false)
			after("both keys", peer.SetKey(t.Context(), key), true)
			after("a reset", m.Reset(t.Context()), false)
		})
	}
}

func TestAModemWithoutVendorQueries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		line := modememu.NewLine(modememu.Config{Vehicle: modememu.ModemConfig{Chip: modem.Generic}})
		m := open(t, line.Vehicle(), modem.Config{})
		if identity, err := m.Check(t.Context(), modem.Vehicle); err != nil || identity.Chip != modem.Generic {
			t.Errorf("%v, %v", identity, err)
		}
		_, err := m.Linked(t.Context())
		if !errors.Is(err, modem.ErrUnsupported) || !errors.Is(m.Reset(t.Context()), modem.ErrUnsupported) {
			t.Errorf("link status and reset should be unsupported: %v", err)
		}
	})
}

func TestErrorsSayHowToMend(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		line := modememu.NewLine(modememu.Config{})
		expect := func(err, kind error, advice string) {
			t.Helper()
			if _, ours := errors.AsType[*modem.Error](err); !ours || !errors.Is(err, kind) || !strings.Contains(err.Error(), advice) {
				t.Errorf("%v; want %v and %q", err, kind, advice)
			}
		}
		m := open(t, line.Charger(), modem.Config{})
		_, err := m.Check(t.Context(), modem.Vehicle)
		expect(err, modem.ErrWrongRole, "PIB to 1")
		line.Charger().Hang()
		_, err = m.Recover(t.Context(), modem.Charger)
		expect(err, modem.ErrSilent, "wire its reset pin")
		m.Close()
		expect(m.SetKey(t.Context(), homeplug.NewKey()), net.ErrClosed, "interface is up")

		line.Vehicle().Hang()
		_, err = open(t, line.Vehicle(), modem.Config{}).Recover(t.Context(), modem.Vehicle)
		expect(err, modem.ErrSilent, "has power")
	})
}

func TestParseChip(t *testing.T) {
	for name, want := range map[string]modem.Chip{"Auto": modem.Detect, " QUALCOMM": modem.Qualcomm} {
		if got, err := modem.ParseChip(name); got != want || err != nil {
			t.Errorf("%q is %q, %v", name, got, err)
		}
	}
	if _, err := modem.ParseChip("qca"); err == nil {
		t.Error("an unknown chip was accepted")
	}
}

type garbled struct {
	plc.Conn
	body []byte
}

func (g garbled) ReadFrame() (plc.Frame, error) {
	raw, err := g.Conn.ReadFrame()
	if f, _ := homeplug.Parse(raw.Data); f.Type().IsVendor() {
		raw.Data = append(raw.Data[:len(raw.Data)-len(f.Message.(*homeplug.Vendor).Body)], g.body...)
	}
	return raw, err
}

func FuzzVendorReplies(f *testing.F) {
	f.Add([]byte{})
	f.Add([]byte("\x00\x22\xffMAC-\x1b[2J-\xff"))
	f.Fuzz(func(t *testing.T, body []byte) {
		for _, chip := range []modem.Chip{modem.Qualcomm, modem.Lumissil, modem.Vertexcom} {
			synctest.Test(t, func(t *testing.T) {
				line := modememu.NewLine(modememu.Config{Vehicle: modememu.ModemConfig{Chip: chip}})
				m := modem.New(garbled{line.Vehicle().Connect(homeplug.MAC{2}), body}, modem.Config{})
				defer m.Close()
				identity, _ := m.Check(t.Context(), modem.Vehicle)
				_, err := m.Linked(t.Context())
				if err != nil || strings.ContainsFunc(identity.String(), func(r rune) bool { return r < ' ' || r > '~' }) {
					t.Errorf("%q, %v", identity, err)
				}
			})
		}
	})
}

type panicking struct{ plc.Conn }

func (panicking) ReadFrame() (plc.Frame, error) { panic("on purpose") }

func TestAPanicOfTheReaderIsTheModemsError(t *testing.T) {
	m := modem.New(panicking{modememu.NewLine(modememu.Config{}).Vehicle().Connect(homeplug.MAC{2})}, modem.Config{})
	defer m.Close()
	if _, _, err := m.Receive(t.Context(), time.Now().Add(time.Minute)); !errors.As(err, new(*modem.Error)) || !strings.Contains(err.Error(), "on purpose") {
		t.Error(err)
	}
}
