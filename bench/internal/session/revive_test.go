package session

import (
	"errors"
	"testing"
	"testing/synctest"

	"v2gbench/bench/internal/physics"
	"v2gbench/bench/internal/rig"
	"v2gbench/bench/internal/virtual"
	"v2gbench/instruments/emulator"
	"v2gbench/plc/modem"
	"v2gbench/stack"
)

func TestReviveWaitsForAPortAndResetsAModem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		plan, err := Load(Options{})
		check(t, err)
		world := virtual.New(stack.DC, plan.Charger, true)
		defer world.Close()
		config := plan.rigConfig()
		config.Emulation, err = world.Wire(config)
		check(t, err)
		check(t, revive(t.Context(), config))

		devices := world.Ends[physics.Vehicle]
		for _, fault := range []emulator.Fault{emulator.Gone, emulator.Silent} {
			devices.Stage.SetFault(fault)
			if failed, ok := errors.AsType[*rig.DeviceError](revive(t.Context(), config)); !ok || failed.Device != "power stage" {
				t.Errorf("fault %v of the stage gave %v", fault, failed)
			}
			devices.Stage.SetFault(emulator.Healthy)
			check(t, revive(t.Context(), config))
		}

		reset := config.Emulation.ResetModem
		world.Line.Vehicle().Hang()
		config.Emulation.ResetModem = func() {}
		if err := revive(t.Context(), config); !errors.Is(err, modem.ErrSilent) {
			t.Errorf("a hung modem with a broken reset line gave %v", err)
		}
		config.Emulation.ResetModem = reset
		check(t, revive(t.Context(), config))
		if s := world.Bus.State(); s.On[physics.Vehicle] || s.Closed[physics.Vehicle] {
			t.Errorf("left live: %+v", s)
		}
	})
}
