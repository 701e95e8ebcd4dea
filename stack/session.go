package stack

import "time"

// Security says when a session uses TLS.
type Security uint8

// The choices.
const (
	TLSAuto Security = iota // as the protocols and the payment demand, and the peer allows
	TLSOn                   // or no session at all
	TLSOff                  // never, not even for ISO 15118-20
)

// AppProtocol is one entry of a vehicle's offer in the handshake.
type AppProtocol struct {
	Namespace    string
	Major, Minor uint32
	SchemaID     uint8
	Priority     uint8 // 1 is best, 20 worst
}

// Outcome is what a session came to, whether or not it ended in good order.
type Outcome struct {
	Protocol  Protocol // empty if none was agreed
	Service   Service
	Mode      ControlMode // in ISO 15118-20
	TLS       uint16      // the version, as crypto/tls numbers them; 0 for plain TCP
	SessionID []byte
	Resumed   bool // it joined a paused session
	Contract  bool // Plug and Charge was selected
	Charged   bool // it reached the charge loop
}

// A Schedule limits the power over time. Its times count from when it is sent.
type Schedule struct {
	ID       uint8
	Slots    []Slot // by Start, the first at 0
	Duration time.Duration
	Priced   bool // the slots' price levels go out as a sales tariff
}

// A Slot lasts until the next one starts, and the last until its schedule ends.
type Slot struct {
	Start      time.Duration
	MaxWatts   Watts
	PriceLevel uint8 // lower is cheaper
	// Costs go into the sales tariff of ISO 15118-2: up to three blocks, the first from 0 W.
	Costs []Cost
}

// A Cost is that of a kilowatt-hour from a power upward. What is nil is not stated.
type Cost struct {
	From      Watts
	Price     *Percent // of the highest in any schedule
	Renewable *Percent
	CO2       *float64 // in grams
}

// At returns the slot in force at a time. The last stays in force after the schedule's end.
func (s Schedule) At(t time.Duration) Slot {
	var current Slot
	for i, slot := range s.Slots {
		if i == 0 || slot.Start <= t {
			current = slot
		}
	}
	return current
}

// From returns what is left of the schedule after some time has passed.
func (s Schedule) From(elapsed time.Duration) Schedule {
	first := s.At(elapsed)
	first.Start = 0
	left := Schedule{ID: s.ID, Slots: []Slot{first}, Duration: max(s.Duration-elapsed, 0), Priced: s.Priced}
	for _, slot := range s.Slots {
		if slot.Start > elapsed {
			slot.Start -= elapsed
			left.Slots = append(left.Slots, slot)
		}
	}
	return left
}

// Fold returns the schedule in n slots at most. The last takes the lowest limit of those that it stands for.
func (s Schedule) Fold(n int) Schedule {
	if n = max(n, 1); len(s.Slots) > n {
		rest := s.Slots[n:]
		s.Slots = append([]Slot(nil), s.Slots[:n]...)
		for _, slot := range rest {
			s.Slots[n-1].MaxWatts = min(s.Slots[n-1].MaxWatts, slot.MaxWatts)
		}
	}
	return s
}

// A Field changes one field of every message of a name that this end sends, to imitate a real device.
type Field struct {
	Message string // such as CurrentDemandReq
	Schema  string // only in this set, such as din; empty for all
	Path    string // as package exi reads it, such as EVMaximumPowerLimit
	Value   string
	Omit    bool // leave an optional field out, instead of setting it
}
