package modbus

import (
	"context"
	"fmt"
	"math"
	"time"

	"v2gbench/instruments"
	"v2gbench/instruments/internal/rtu"
)

// eastronRefresh is how old a value in an Eastron's registers can be.
const eastronRefresh = time.Second

// Eastron is an SDM630 or SDM120 AC meter.
type Eastron struct {
	client
	phases int
}

var _ instruments.ACMeter = (*Eastron)(nil)

// OpenEastron checks that a meter answers. It has 3 phases (SDM630) or 1 (SDM120).
func OpenEastron(ctx context.Context, cfg Config, phases int) (*Eastron, error) {
	model := map[int]string{1: "SDM120", 3: "SDM630"}[phases]
	if model == "" {
		return nil, fmt.Errorf("%s: a meter of %d phases is %w", cfg.Name, phases, instruments.ErrUnsupported)
	}
	m := &Eastron{phases: phases}
	m.identity = instruments.Identity{Maker: "Eastron", Model: model}
	if err := m.open(ctx, cfg, span{rtu.ReadMeasured, 0x48, 4}, 0, nil); err != nil {
		return nil, err
	}
	return m, nil
}

// MeasureAC implements instruments.ACMeter.
func (m *Eastron) MeasureAC(ctx context.Context) (reading instruments.ACReading, err error) {
	err = m.dialog.Read(ctx, func() error {
		from := time.Now()
		// An SDM120 has no registers between those of its one phase, so each quantity is read apart.
		var v [5][3]float64
		for i, start := range []uint16{0x00, 0x06, 0x0C, 0x46, 0x18} {
			count := m.phases
			if start == 0x46 {
				count = 3
			}
			r, err := m.read(span{rtu.ReadMeasured, start, uint16(2 * count)})
			if err != nil {
				return err
			}
			for j := range count {
				v[i][j] = r.float(2 * j)
			}
			if err := finite(v[i][:]...); err != nil {
				return err
			}
		}
		reading = instruments.ACReading{
			Stamp:     instruments.Between(from.Add(-eastronRefresh), time.Now()),
			Frequency: instruments.Hertz(v[3][0]),
			Imported:  instruments.WattHours(1000 * v[3][1]),
			Exported:  instruments.WattHours(1000 * v[3][2]),
		}
		for i := range m.phases {
			reading.Phases[i] = instruments.Phase{
				Volts: instruments.Volts(v[0][i]), Amps: instruments.Amps(v[1][i]), Watts: instruments.Watts(v[2][i]), Vars: instruments.Vars(v[4][i]),
			}
		}
		return nil
	})
	return reading, err
}

// Acrel is a DJSF1352-RN DC meter.
type Acrel struct{ client }

var _ instruments.DCMeter = (*Acrel)(nil)

// OpenAcrel checks that a meter answers.
func OpenAcrel(ctx context.Context, cfg Config) (*Acrel, error) {
	m := &Acrel{}
	m.identity = instruments.Identity{Maker: "Acrel", Model: "DJSF1352-RN"}
	if err := m.open(ctx, cfg, span{rtu.ReadHolding, 0, 20}, 0, nil); err != nil {
		return nil, err
	}
	return m, nil
}

// Measure implements instruments.DCMeter.
func (m *Acrel) Measure(ctx context.Context) (reading instruments.Reading, err error) {
	err = m.dialog.Read(ctx, func() error {
		from := time.Now()
		r, err := m.read(span{rtu.ReadHolding, 0, 4})
		if err != nil {
			return err
		}
		value := func(i int) float64 { return float64(int16(r.word(i))) * math.Pow10(int(r.word(i+1))) / 1000 }
		if err := finite(value(0), value(2)); err != nil {
			return err
		}
		reading = instruments.Reading{
			Stamp: instruments.Between(from, time.Now()), Volts: instruments.Volts(value(0)), Amps: instruments.Amps(value(2)),
		}
		return nil
	})
	return reading, err
}
