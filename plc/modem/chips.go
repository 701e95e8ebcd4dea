package modem

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"

	"v2gbench/plc/homeplug"
)

// A Chip is a family of modems with the same vendor messages.
type Chip string

// The families. A Generic modem takes keys but answers no vendor query, so its link status is not known.
const (
	Detect    Chip = ""
	Qualcomm  Chip = "qualcomm"
	Lumissil  Chip = "lumissil"
	Vertexcom Chip = "vertexcom"
	Generic   Chip = "generic"
)

// ParseChip reads a family's name in any case; "auto" and the empty string mean Detect.
func ParseChip(name string) (Chip, error) {
	switch chip := Chip(strings.ToLower(strings.TrimSpace(name))); chip {
	case "auto":
		return Detect, nil
	case Detect, Qualcomm, Lumissil, Vertexcom, Generic:
		return chip, nil
	}
	return Detect, fmt.Errorf("no modem chip %q; write auto, qualcomm, lumissil, vertexcom or generic", name)
}

// A Role is the end of the cable that a modem's stored configuration lets it serve.
type Role string

// The roles. A modem does not always show its own.
const (
	UnknownRole Role = ""
	Vehicle     Role = "vehicle"
	Charger     Role = "charger"
)

// Identity is what a modem says of itself.
type Identity struct {
	Chip     Chip
	Model    string // such as QCA7005
	Firmware string
	MAC      homeplug.MAC
}

func (i Identity) String() string {
	return strings.Join(strings.Fields(fmt.Sprintf("%s %s %s at %v", i.Chip, i.Model, i.Firmware, i.MAC)), " ")
}

// A dialect is one family's vendor messages. Offsets count from the end of the OUI.
type dialect struct {
	chip                 Chip
	oui                  homeplug.OUI
	addresses            []homeplug.MAC
	header               int // zeros that begin every request
	version, link, reset homeplug.MMType
	linkAt               int
	describe             func(body) (model, firmware string)
}

const qualcommNetworkInfo homeplug.MMType = 0xA038

var dialects = []dialect{
	{
		chip: Qualcomm, oui: homeplug.Qualcomm, addresses: []homeplug.MAC{homeplug.LocalModem},
		version: 0xA000, link: 0xA0B8, reset: 0xA01C, linkAt: 1,
		describe: func(b body) (string, string) {
			// The device byte is the same for the QCA7000 and 7005; the text tells them apart.
			firmware := b.text(3, int(b.at(2)))
			if parts := strings.Split(firmware, "-"); len(parts) > 2 {
				return parts[1], firmware
			}
			return fmt.Sprintf("device 0x%02x", b.at(1)), firmware
		},
	},
	{
		chip: Lumissil, oui: homeplug.Lumissil, addresses: []homeplug.MAC{homeplug.LocalModem}, header: 19,
		version: 0xAC6C, link: 0xAC9C, reset: 0xAC70, linkAt: 19,
		describe: func(b body) (string, string) {
			return "CG5317", fmt.Sprintf("%d.%d.%d.%d", b.word(19), b.word(21), b.word(23), b.word(25))
		},
	},
	{
		chip: Vertexcom, oui: homeplug.Vertexcom,
		addresses: []homeplug.MAC{homeplug.LocalModem, {0x00, 0x13, 0xD7, 0x00, 0x00, 0x01}, {0x00, 0x13, 0xD7, 0x11, 0x00, 0x01}},
		version:   0xA000, link: 0xA030, reset: 0xA008, linkAt: 7,
		describe: func(b body) (string, string) {
			return fmt.Sprintf("device 0x%04x", b.word(1)), strings.TrimSpace(b.text(4, 16) + " " + b.text(20, 64))
		},
	},
}

func dialectOf(chip Chip) (dialect, bool) {
	for _, d := range dialects {
		if d.chip == chip {
			return d, true
		}
	}
	return dialect{}, false
}

func (d dialect) request(t homeplug.MMType) *homeplug.Vendor {
	return &homeplug.Vendor{MMType: t, OUI: d.oui, Body: make([]byte, d.header)}
}

// A body is a vendor reply. Past its end it reads as zeros, like padding.
type body []byte

func bodyOf(f homeplug.Frame) body { return f.Message.(*homeplug.Vendor).Body }

func (b body) at(i int) byte {
	if i >= len(b) {
		return 0
	}
	return b[i]
}

func (b body) word(i int) uint16 { return binary.LittleEndian.Uint16([]byte{b.at(i), b.at(i + 1)}) }

// text keeps to printable ASCII, since it ends up on terminals.
func (b body) text(at, size int) string {
	text, _, _ := bytes.Cut(b[min(at, len(b)):min(at+size, len(b))], []byte{0})
	return strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, string(text))
}

// networkInfo reads a Qualcomm VS_NW_INFO.CNF. A charger's modem always coordinates, and a vehicle's never.
func networkInfo(f homeplug.Frame) (role Role, linked bool) {
	const coordinator = 2
	b, networks, roleAt, stations := bodyOf(f), 0, 10, 18
	if f.Version != 0 {
		networks, roleAt, stations = 5, 21, 32
	}
	switch {
	case b.at(networks) == 0:
		return UnknownRole, false
	case b.at(roleAt) == coordinator:
		return Charger, b.at(stations) > 0
	}
	return Vehicle, b.at(stations) > 0
}
