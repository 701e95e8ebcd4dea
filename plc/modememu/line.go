// Package modememu emulates Green PHY modems and the pilot wire between them, frame by frame. Hosts attach in memory,
// which works under testing/synctest, or through a network interface such as one end of a veth pair.
package modememu

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"v2gbench/plc/homeplug"
	"v2gbench/plc/modem"
	"v2gbench/plc/slac"
)

// Config describes a cable with a modem at each end. The zero value is a good one with QCA7005 modems.
type Config struct {
	Vehicle, Charger ModemConfig
	Attenuation      homeplug.Decibels // as the charger's modem measures it, 8 dB by default; nothing passes above 70
	JoinTime         time.Duration     // from a shared key to the link, 400 ms by default
	Loss             float64           // the share of HomePlug frames that the wire loses
	Seed             uint64            // for loss and noise
	// OnLink is told when the two ends' logical network comes up or goes down. It must not block or call the Line.
	OnLink func(up bool)
}

// Above this a neighbour misses some frames; at 51 dB a real one heard 8 sounds of 10.
const (
	faint     homeplug.Decibels = 50
	faintLoss                   = 0.2
	inaudible homeplug.Decibels = 70
)

// A Line is one charging cable and whatever leaks into it. It starts unplugged, and is safe for concurrent use.
type Line struct {
	mu      sync.Mutex // guards the modems too
	config  Config
	random  *rand.Rand
	modems  []*Modem // the vehicle's, the charger's, then neighbours
	plugged bool
	up      bool
}

// NewLine makes a line. It runs no goroutine and needs no closing.
func NewLine(config Config) *Line {
	config.Attenuation = cmp.Or(config.Attenuation, 8)
	config.JoinTime = cmp.Or(config.JoinTime, 400*time.Millisecond)
	config.Vehicle.Role = cmp.Or(config.Vehicle.Role, modem.Vehicle)
	config.Charger.Role = cmp.Or(config.Charger.Role, modem.Charger)
	l := &Line{config: config, random: rand.New(rand.NewPCG(config.Seed, 0))}
	l.add(config.Vehicle, 0)
	l.add(config.Charger, 0)
	return l
}

// Vehicle returns the modem at the vehicle's end.
func (l *Line) Vehicle() *Modem { return l.modem(0) }

// Charger returns the modem at the charger's end.
func (l *Line) Charger() *Modem { return l.modem(1) }

func (l *Line) modem(i int) *Modem {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.modems[i]
}

// Plug joins the two ends, or parts them. The link falls with the plug and returns if the keys still agree.
func (l *Line) Plug(in bool) { l.change(func() { l.plugged = in }) }

// Linked reports whether the two ends share a logical network.
func (l *Line) Linked() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.up
}

// RunNeighbour plays a charger at the next outlet until the context ends. It answers every vehicle that it hears.
func (l *Line) RunNeighbour(ctx context.Context, attenuation homeplug.Decibels) error {
	emulated := l.add(ModemConfig{Role: modem.Charger}, attenuation)
	defer emulated.Hang()
	host := emulated.mac
	host[1]++
	m := modem.New(emulated.Connect(host), modem.Config{Name: "of the neighbour"})
	defer m.Close()
	charger := slac.NewCharger(m, slac.ChargerConfig{InStateC: func() bool { return false }})
	for {
		_, err := charger.Match(ctx)
		if err == nil {
			err = charger.Watch(ctx)
		}
		if _, peers := errors.AsType[*slac.Error](err); !peers {
			return err
		}
	}
}

func (l *Line) add(config ModemConfig, crosstalk homeplug.Decibels) *Modem {
	config.Chip = cmp.Or(config.Chip, modem.Qualcomm)
	config.BootTime = cmp.Or(config.BootTime, time.Second)
	m := &Modem{line: l, config: config, crosstalk: crosstalk, key: homeplug.NewKey()}
	l.change(func() {
		m.mac = homeplug.MAC{0x02, 0xE0, 0x52, 0x00, 0x00, byte(len(l.modems) + 1)}
		m.neighbour = len(l.modems) >= 2
		l.modems = append(l.modems, m)
	})
	return m
}

// change makes a change under the lock, and then lets the networks follow it.
func (l *Line) change(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	f()
	for _, m := range l.modems {
		if m.config.Role == modem.Vehicle {
			l.associate(m)
		}
	}
	if up := len(l.modems) >= 2 && l.modems[0].linkedTo(l.modems[1]); up != l.up {
		if l.up = up; l.config.OnLink != nil {
			l.config.OnLink(up)
		}
	}
}

// associate starts a station joining the coordinator that has its key, or drops it from one that no longer does.
func (l *Line) associate(station *Modem) {
	var coordinator *Modem
	for _, m := range l.modems {
		if _, heard := l.path(station, m); heard && m.config.Role == modem.Charger && m.key == station.key {
			coordinator = m
		}
	}
	if coordinator == station.coordinator {
		return
	}
	station.coordinator, station.joined = coordinator, false
	station.attempt++
	if attempt := station.attempt; coordinator != nil {
		time.AfterFunc(l.config.JoinTime, func() {
			l.change(func() { station.joined = station.joined || station.attempt == attempt })
		})
	}
}

func (l *Line) path(a, b *Modem) (attenuation homeplug.Decibels, heard bool) {
	if a == b || !a.running() || !b.running() || a.neighbour && b.neighbour {
		return 0, false
	}
	if a.neighbour || b.neighbour {
		attenuation = a.crosstalk + b.crosstalk
		// An unplugged vehicle is far from everything.
		return attenuation, attenuation <= inaudible && (l.plugged || a != l.modems[0] && b != l.modems[0])
	}
	return l.config.Attenuation, l.plugged && l.config.Attenuation <= inaudible
}

// transmit puts a HomePlug frame on the wire. Only SLAC passes between modems that share no network.
func (l *Line) transmit(from *Modem, f homeplug.Frame, data []byte) {
	for _, to := range l.modems {
		attenuation, heard := l.path(from, to)
		if !heard || !f.Type().IsSLAC() && !from.linkedTo(to) {
			continue
		}
		if l.random.Float64() < l.config.Loss || attenuation > faint && l.random.Float64() < faintLoss {
			continue
		}
		to.fromWire(f, data, attenuation)
	}
}

// profile is one sound as measured: a ripple over the band, and noise.
func (l *Line) profile(mean homeplug.Decibels) homeplug.Profile {
	p := make(homeplug.Profile, homeplug.Groups)
	for i := range p {
		level := float64(mean) + 2*math.Sin(4*math.Pi*float64(i)/homeplug.Groups) + l.random.NormFloat64()
		p[i] = uint8(min(max(math.Round(level), 0), math.MaxUint8))
	}
	return p
}
