package modememu

import (
	"v2gbench/plc/homeplug"
	"v2gbench/plc/modem"
)

// answerVendor returns the body of the reply from the end of the OUI on, or nil for none. It shares no table with
// package modem, so that a wrong offset there does not pass.
func (m *Modem) answerVendor(request *homeplug.Vendor) []byte {
	var link byte
	if len(m.peers()) > 0 {
		link = 1
	}
	type command struct {
		chip   modem.Chip
		oui    homeplug.OUI
		mmtype homeplug.MMType
	}
	status := func(body []byte) []byte {
		if m.config.NoLinkStatus {
			return nil
		}
		return append(body, link)
	}
	switch (command{m.config.Chip, request.OUI, request.MMType}) {
	case command{modem.Qualcomm, homeplug.Qualcomm, 0xA000}:
		const version = "MAC-QCA7005-1.2.5.3207-00-20180927-EMULATED"
		return padded(append([]byte{0, 0x22, byte(len(version) + 1)}, version...), 277)
	case command{modem.Qualcomm, homeplug.Qualcomm, 0xA0B8}:
		return status([]byte{0})
	case command{modem.Qualcomm, homeplug.Qualcomm, 0xA038}:
		return m.networkInfo()
	case command{modem.Qualcomm, homeplug.Qualcomm, 0xA01C}, command{modem.Vertexcom, homeplug.Vertexcom, 0xA008}:
		m.reset()
		return []byte{0}
	case command{modem.Lumissil, homeplug.Lumissil, 0xAC6C}:
		return append(make([]byte, 19), 2, 0, 5, 0, 1, 0, 0, 0)
	case command{modem.Lumissil, homeplug.Lumissil, 0xAC9C}:
		return status(make([]byte, 19))
	case command{modem.Lumissil, homeplug.Lumissil, 0xAC70}:
		m.reset()
	case command{modem.Vertexcom, homeplug.Vertexcom, 0xA000}:
		return padded(append(padded([]byte("\x00\x21\x10\x001.0"), 20), "EMULATED"...), 84)
	case command{modem.Vertexcom, homeplug.Vertexcom, 0xA030}:
		return status(make([]byte, 7))
	}
	return nil
}

func padded(b []byte, size int) []byte { return append(b, make([]byte, size-len(b))...) }

// networkInfo shows a coordinator's network always, and a station's once it has joined.
func (m *Modem) networkInfo() []byte {
	coordinator, tei, role := m, byte(1), byte(2)
	if m.config.Role != modem.Charger {
		if !m.joined {
			return []byte{0}
		}
		coordinator, tei, role = m.coordinator, 2, 0
	}
	peers := m.peers()
	b := append(append([]byte{1}, m.key.NID[:]...), 1, tei, role)
	b = append(append(b, coordinator.mac[:]...), 1, byte(len(peers)))
	for _, peer := range peers {
		b = append(append(b, peer.mac[:]...), 3-tei)
		b = append(append(b, peer.hostMAC[:]...), 9, 9)
	}
	return b
}
