package modememu

import (
	"bytes"
	"time"

	"v2gbench/plc/homeplug"
	"v2gbench/plc/modem"
)

// ModemConfig describes one modem and its oddities.
type ModemConfig struct {
	Chip         modem.Chip    // Qualcomm by default; Generic answers no vendor query
	Role         modem.Role    // as stored in the modem; by default the one that its end needs
	Profiles     Profiles      // what a charger's modem reports for each sound
	BootTime     time.Duration // silence after a reset, 1 s by default
	KeyRestart   time.Duration // silence after a new key; about 5 s on a QCA7420
	NoLinkStatus bool          // its firmware lacks the link status query
}

// Profiles is how a charger's modem reports sounds.
type Profiles int

// The ways seen in the field.
const (
	FullProfiles   Profiles = iota
	EmptyProfiles           // CM_ATTEN_PROFILE.IND without groups, as on a QCA7420
	VendorProfiles          // only the vendor message 0xA14E, as on an AR7420
)

const (
	replyLatency = 500 * time.Microsecond
	wireLatency  = time.Millisecond
)

// A Modem is an emulated modem. It runs no SLAC of its own, and knows nothing of the pilot.
type Modem struct {
	line      *Line
	config    ModemConfig
	mac       homeplug.MAC
	neighbour bool
	crosstalk homeplug.Decibels

	host    *port
	hostMAC homeplug.MAC
	key     homeplug.Key
	levels  []uint8
	hung    bool
	boots   int // restarts under way

	coordinator *Modem // that it is joining or has joined
	joined      bool
	attempt     int
}

// Hang makes the modem deaf and mute until Reset.
func (m *Modem) Hang() { m.line.change(func() { m.hung = true }) }

// Reset is a pulse on the reset pin. The modem forgets its key and is silent for its boot time.
func (m *Modem) Reset() { m.line.change(m.reset) }

// AmplitudeMap returns the levels that the host last set.
func (m *Modem) AmplitudeMap() []uint8 {
	m.line.mu.Lock()
	defer m.line.mu.Unlock()
	return bytes.Clone(m.levels)
}

func (m *Modem) reset() {
	m.hung, m.key, m.levels = false, homeplug.NewKey(), nil
	m.restart(m.config.BootTime)
}

func (m *Modem) restart(silence time.Duration) {
	if silence > 0 {
		m.boots++
		time.AfterFunc(silence, func() { m.line.change(func() { m.boots-- }) })
	}
}

func (m *Modem) running() bool { return !m.hung && m.boots == 0 }

func (m *Modem) linkedTo(other *Modem) bool {
	return m.joined && m.coordinator == other || other.joined && other.coordinator == m
}

func (m *Modem) peers() (peers []*Modem) {
	for _, other := range m.line.modems {
		if m.linkedTo(other) {
			peers = append(peers, other)
		}
	}
	return peers
}

// senderOf says which role may send a SLAC message.
func senderOf(t homeplug.MMType) modem.Role {
	switch t {
	case homeplug.TypeSlacParmCnf, homeplug.TypeAttenCharInd, homeplug.TypeValidateCnf, homeplug.TypeSlacMatchCnf:
		return modem.Charger
	}
	return modem.Vehicle
}

func (m *Modem) fromHost(data []byte) {
	if !m.running() {
		return
	}
	m.hostMAC = homeplug.MAC(data[len(m.mac):])
	// A message that is too short still travels, as a Raw one.
	f, _ := homeplug.Parse(data)
	switch {
	case f.Message == nil:
		for _, peer := range m.peers() {
			if peer.host != nil && peer.host.everything {
				peer.toHost(data, wireLatency)
			}
		}
	case f.Type().IsSLAC():
		if senderOf(f.Type()) == m.config.Role {
			m.line.transmit(m, f, data)
		}
	case f.Dst == homeplug.LocalModem || f.Dst == m.mac:
		m.answer(f)
	case f.Dst == homeplug.Broadcast:
		m.answer(f)
		fallthrough
	default:
		m.line.transmit(m, f, data)
	}
}

func (m *Modem) fromWire(f homeplug.Frame, data []byte, attenuation homeplug.Decibels) {
	if f.Type().IsSLAC() && senderOf(f.Type()) == m.config.Role {
		return
	}
	m.toHost(data, wireLatency)
	if f.Type() != homeplug.TypeMNBCSoundInd {
		return
	}
	profile := m.line.profile(attenuation)
	var report homeplug.Message = &homeplug.AttenProfileInd{VehicleMAC: f.Src, Groups: homeplug.Groups, Attenuation: profile}
	switch m.config.Profiles {
	case EmptyProfiles:
		report = &homeplug.AttenProfileInd{VehicleMAC: f.Src}
	case VendorProfiles:
		body := make([]byte, 16, 16+len(profile))
		copy(body, f.Src[:])
		report = &homeplug.Vendor{MMType: 0xA14E, OUI: homeplug.Qualcomm, Body: append(body, profile...)}
	}
	m.toHost(homeplug.NewFrame(homeplug.Broadcast, m.mac, report).Marshal(), wireLatency+replyLatency)
}

// toHost never delivers other stations' unicast traffic.
func (m *Modem) toHost(data []byte, latency time.Duration) {
	if to := homeplug.MAC(data); m.host != nil && (to[0]&1 == 1 || to == m.hostMAC) {
		m.host.deliver(data, latency)
	}
}

func (m *Modem) reply(to homeplug.Frame, message homeplug.Message) {
	m.toHost(homeplug.NewFrame(to.Src, m.mac, message).Marshal(), replyLatency)
}

func (m *Modem) answer(f homeplug.Frame) {
	switch request := f.Message.(type) {
	case *homeplug.SetKeyReq:
		reply := &homeplug.SetKeyCnf{MyNonce: m.line.random.Uint32(), YourNonce: request.MyNonce, ProtocolID: request.ProtocolID, MessageNumber: 0xFF}
		if m.config.Chip == modem.Qualcomm {
			reply.Result = 1
		}
		m.reply(f, reply)
		if key := (homeplug.Key{NID: request.NID, NMK: request.NMK}); key != m.key {
			m.key = key
			m.restart(m.config.KeyRestart)
		}
	case *homeplug.AmpMapReq:
		m.levels = request.Levels()
		m.reply(f, &homeplug.AmpMapCnf{})
	case *homeplug.Vendor:
		if body := m.answerVendor(request); body != nil {
			m.reply(f, &homeplug.Vendor{MMType: request.MMType + 1, OUI: request.OUI, Body: body})
		}
	}
}
