package yeti

import (
	"cmp"
	"context"
	"slices"
	"time"

	"v2gbench/cp"
	"v2gbench/cp/internal/link"
)

// Vehicle is a board with the EV firmware.
type Vehicle struct {
	board
	state    cp.State
	measured bool
	pwm      bool
	duty     cp.Percent
}

// OpenVehicle resets the board, opens its relay and goes to state A.
func OpenVehicle(ctx context.Context, config Config) (*Vehicle, error) {
	config.Latency, config.DutyPerUnit = cmp.Or(config.Latency, 120*time.Millisecond), cmp.Or(config.DutyPerUnit, 100)
	v := &Vehicle{board: board{config: config}}
	v.caps = cp.Capabilities{Device: "Pionix Yeti with the EV firmware", StateD: true, StateE: true, Measures: cp.Duty, DutyTolerance: 1}
	keepAlive := pack(nested(toVehicleKeepAlive))
	talker := link.Talker{Tick: func() []byte { return keepAlive }, Heard: v.heard, Report: v.report}
	if err := v.start(ctx, talker, nested(toVehicleReset)); err != nil {
		return nil, err
	}
	if err := v.settle(ctx, v.Halt, func() bool { return v.state != "" && v.measured }); err != nil {
		return nil, err
	}
	return v, nil
}

func (v *Vehicle) heard(message []byte) {
	switch f, _ := next(message); f.number {
	case fromVehicleReset:
		v.heardReset()
		v.state, v.measured = "", false
	case fromVehicleMeasurements:
		v.heardLevels(f.get(2), f.get(3))
		v.duty = cp.Percent(f.get(1).real()) * v.config.DutyPerUnit
		v.measured, v.pwm, v.relay = true, f.get(4).value != 0, f.get(5).value != 0
	case fromVehicleEvent:
		switch event := f.get(1).value; {
		case event < uint64(len(states)):
			v.state = states[event]
		case event == eventEOrF, event == eventUnplugged: // all three are 0 V behind the diode
			v.state, v.pwm = cp.E, false
		case event == eventRelayOn, event == eventRelayOff:
			v.relay = event == eventRelayOn
		}
	}
}

func (v *Vehicle) report() (cp.Reading, error) {
	r := cp.Reading{State: v.state, PWM: v.pwm && v.state != cp.E && v.state != cp.F}
	if r.PWM && v.duty > 0 && v.duty < 100 {
		r.Duty, r.Measured = v.duty, cp.Duty
	}
	return v.complete(r)
}

// SetLoad implements cp.Vehicle.
func (v *Vehicle) SetLoad(ctx context.Context, l cp.Load) error {
	if err := v.caps.CheckLoad(l); err != nil {
		return err
	}
	return v.send(ctx, func() { v.restarted = false }, nested(toVehicleEnable), stateRequest(l.State))
}

func stateRequest(s cp.State) []byte {
	return nested(toVehicleState, integer(1, uint64(slices.Index(states, s))))
}

// Halt implements cp.FrontEnd. It also opens the board's relay.
func (v *Vehicle) Halt(ctx context.Context) error {
	return v.send(ctx, func() { v.restarted = false },
		nested(toVehicleAllowPower, boolean(1, false)), nested(toVehicleEnable), stateRequest(cp.A))
}

// AllowPower lets the board close its relay while the pilot is in state C. It stays closed if the host dies.
func (v *Vehicle) AllowPower(ctx context.Context, allow bool) error {
	return v.send(ctx, func() {}, nested(toVehicleAllowPower, boolean(1, allow)))
}
