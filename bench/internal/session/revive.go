package session

import (
	"context"
	"errors"

	"v2gbench/bench/internal/rig"
	"v2gbench/plc/modem"
	"v2gbench/results/timeline"
)

// Revive opens every device anew, switches its outputs off, resets a modem that has gone silent, and lets go again.
// It energises nothing, and says why a session could not begin now. A virtual rig is built anew for each session, so it
// is always ready.
func (p *Plan) Revive(ctx context.Context) error {
	if p.Rig.Emulated {
		return nil
	}
	return revive(ctx, p.rigConfig())
}

func revive(ctx context.Context, config rig.Config) (err error) {
	end, err := rig.Open(ctx, config)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, end.Close()) }()
	if end.Stage != nil {
		if err := end.Stage.Halt(ctx); err != nil {
			return err
		}
	}
	if end.Modem == nil {
		return nil
	}
	conn, err := end.Modem.Connect()
	if err != nil {
		return &modem.Error{Modem: end.Modem.Name, Op: "open", Err: err}
	}
	role := modem.Vehicle
	if config.Party == timeline.EVSE {
		role = modem.Charger
	}
	m := modem.New(conn, end.Modem.Config)
	_, err = m.Recover(ctx, role)
	return errors.Join(err, m.Close())
}
