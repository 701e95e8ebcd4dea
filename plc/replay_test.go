package plc_test

import (
	"context"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"v2gbench/.ci/need"
	"v2gbench/plc/homeplug"
	"v2gbench/plc/modem"
	"v2gbench/plc/modememu"
	"v2gbench/plc/slac"
)

// A matching is the SLAC frames of a capture's first run that ended with a key.
type matching struct {
	frames []timedFrame
	key    *homeplug.SlacMatchCnf
}

type timedFrame struct {
	homeplug.Frame
	at time.Time
}

func firstMatching(t *testing.T, name string) (m matching, found bool) {
	for data, at := range packets(t, name) {
		f, err := homeplug.Parse(data)
		if err != nil || !f.Type().IsSLAC() {
			continue
		}
		if f.Type() == homeplug.TypeSlacParmReq {
			m.frames, found = nil, true
		}
		m.frames = append(m.frames, timedFrame{f, at})
		if key, ok := f.Message.(*homeplug.SlacMatchCnf); ok {
			m.key = key
			return m, found
		}
	}
	return m, false
}

func eachMatching(t *testing.T, test func(t *testing.T, m matching, vehicle, charger *modem.Modem, peer *sync.WaitGroup)) {
	paths, _ := filepath.Glob(filepath.Join(need.Shared(t, "reference/captures"), "*.pcap*"))
	tried := 0
	for _, path := range paths {
		m, found := firstMatching(t, filepath.Base(path))
		if !found {
			continue
		}
		tried++
		t.Run(filepath.Base(path), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				line := modememu.NewLine(modememu.Config{})
				line.Plug(true)
				last := m.frames[len(m.frames)-1]
				vehicle := modem.New(line.Vehicle().Connect(last.Dst), modem.Config{})
				charger := modem.New(line.Charger().Connect(last.Src), modem.Config{})
				var peer sync.WaitGroup
				test(t, m, vehicle, charger, &peer)
				vehicle.Close()
				charger.Close()
				peer.Wait()
			})
		})
	}
	if tried == 0 {
		t.Error("no capture holds a matching")
	}
	t.Logf("%d matchings", tried)
}

// heard yields what a replayed device receives, until its modem is closed.
func heard(m *modem.Modem) func(func(homeplug.Frame) bool) {
	return func(yield func(homeplug.Frame) bool) {
		for {
			if f, ok, _ := m.Receive(context.Background(), time.Now().Add(time.Hour)); !ok || !yield(f.Frame) {
				return
			}
		}
	}
}

func TestOurChargerMatchesTheCapturedVehicles(t *testing.T) {
	eachMatching(t, func(t *testing.T, m matching, vehicle, charger *modem.Modem, peer *sync.WaitGroup) {
		peer.Go(func() {
			began := time.Now().Add(time.Second)
			for _, f := range m.frames {
				if f.Src == vehicle.Host() {
					time.Sleep(time.Until(began.Add(f.at.Sub(m.frames[0].at))))
					_ = vehicle.Send(f.Dst, f.Message)
				}
			}
			for f := range heard(vehicle) {
				if reply, ok := f.Message.(*homeplug.SlacMatchCnf); ok && reply.RunID == m.key.RunID {
					_ = vehicle.SetKey(t.Context(), homeplug.Key{NID: reply.NID, NMK: reply.NMK})
				}
			}
		})
		if link, err := slac.NewCharger(charger, slac.ChargerConfig{}).Match(t.Context()); err != nil || link.Peer != vehicle.Host() {
			t.Errorf("%+v, %v", link, err)
		}
	})
}

func TestOurVehicleMatchesTheCapturedChargers(t *testing.T) {
	eachMatching(t, func(t *testing.T, m matching, vehicle, charger *modem.Modem, peer *sync.WaitGroup) {
		first := func(mmtype homeplug.MMType) timedFrame {
			return m.frames[slices.IndexFunc(m.frames, func(f timedFrame) bool { return f.Type() == mmtype })]
		}
		replies := map[homeplug.MMType]homeplug.MMType{
			homeplug.TypeSlacParmReq:       homeplug.TypeSlacParmCnf,
			homeplug.TypeStartAttenCharInd: homeplug.TypeAttenCharInd,
			homeplug.TypeSlacMatchReq:      homeplug.TypeSlacMatchCnf,
		}
		peer.Go(func() {
			_ = charger.SetKey(t.Context(), homeplug.Key{NID: m.key.NID, NMK: m.key.NMK})
			for f := range heard(charger) {
				if mmtype, ok := replies[f.Type()]; ok {
					delete(replies, f.Type())
					reply := first(mmtype)
					time.Sleep(reply.at.Sub(first(f.Type()).at))
					_ = charger.Send(reply.Dst, reply.Message)
				}
			}
		})
		// Some of these chargers report their modem's raw figure, up to 48 dB.
		config := slac.VehicleConfig{RunID: m.key.RunID, Limit: 50}
		if link, err := slac.NewVehicle(vehicle, config).Match(t.Context()); err != nil || link.NID != m.key.NID {
			t.Errorf("%+v, %v", link, err)
		}
	})
}
