package homeplug

import (
	"encoding/hex"
)

// OUI names the chip maker in a vendor message. Makers reuse each other's type numbers.
type OUI [3]byte

// The makers of Green PHY chips.
var (
	Qualcomm  = OUI{0x00, 0xB0, 0x52}
	Lumissil  = OUI{0x00, 0x16, 0xE8}
	Vertexcom = OUI{0x00, 0x13, 0xD7}
)

func (o OUI) String() string {
	switch o {
	case Qualcomm:
		return "Qualcomm"
	case Lumissil:
		return "Lumissil"
	case Vertexcom:
		return "Vertexcom"
	}
	return hex.EncodeToString(o[:])
}

// Vendor is a chip maker's own message. Package modem knows what the bodies hold.
type Vendor struct {
	MMType MMType `homeplug:"-"`
	OUI    OUI
	Body   []byte // with the frame's padding, since only the maker knows where it ends
}

// Type implements Message.
func (m *Vendor) Type() MMType { return m.MMType }

func vendorOf(m Message) (OUI, bool) {
	if v, ok := m.(*Vendor); ok {
		return v.OUI, true
	}
	return OUI{}, false
}

func newMessage(t MMType) Message {
	if t.IsVendor() {
		return &Vendor{MMType: t}
	}
	return New(t)
}
