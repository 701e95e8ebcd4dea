package homeplug

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"net"
)

// MAC is an Ethernet address.
type MAC [6]byte

var (
	// Broadcast reaches every station.
	Broadcast = MAC{0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF}
	// LocalModem reaches the host's own modem and no other.
	LocalModem = MAC{0x00, 0xB0, 0x52, 0x00, 0x00, 0x01}
)

func (m MAC) String() string { return net.HardwareAddr(m[:]).String() }

// MarshalText implements encoding.TextMarshaler.
func (m MAC) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText reads hex, with or without separators.
func (m *MAC) UnmarshalText(text []byte) error { return fill(m[:], string(text)) }

// RunID ties the messages of one matching run together. The vehicle picks it, and it means nothing to anyone else.
type RunID [8]byte

func (r RunID) String() string { return hex.EncodeToString(r[:]) }

// MarshalText implements encoding.TextMarshaler.
func (r RunID) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads hex, with or without separators.
func (r *RunID) UnmarshalText(text []byte) error { return fill(r[:], string(text)) }

// StationID is an identifier that ISO 15118-3 leaves at zero.
type StationID [17]byte

// NID names a logical network.
type NID [7]byte

func (n NID) String() string { return hex.EncodeToString(n[:]) }

// NMK is the network membership key.
type NMK [16]byte

// NID derives the network identifier from the key, at security level 0.
func (k NMK) NID() NID {
	sum := sha256.Sum256(k[:])
	for range 4 {
		sum = sha256.Sum256(sum[:])
	}
	sum[6] >>= 4
	return NID(sum[:])
}

// A Key is what two modems must share to form a network. A vehicle takes both parts as sent, derived or not.
type Key struct {
	NID NID
	NMK NMK
}

// NewKey makes a random key.
func NewKey() Key {
	var nmk NMK
	rand.Read(nmk[:])
	return Key{NID: nmk.NID(), NMK: nmk}
}

// Decibels is an attenuation.
type Decibels float64

// Groups is the number of carrier groups in a Green PHY attenuation profile.
const Groups = 58

// A Profile holds the attenuation of each carrier group in dB.
type Profile []byte

// Mean averages the groups; it is 0 for an empty profile.
func (p Profile) Mean() Decibels {
	sum := 0
	for _, group := range p {
		sum += int(group)
	}
	return Decibels(sum) / Decibels(max(1, len(p)))
}
